"""The demo's files: the prices that the arch package ships, and a configuration for them."""

from datetime import date
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from riskometer.config.model import Config
from riskometer.display import formats
from riskometer.errors import InputError
from riskometer.site import summary
from riskometer.studies.summary_row import headline_figure

LAST_CLOSE = date(2018, 12, 28)  # the last day that all three series have

_BAR = {"Open": "open", "High": "high", "Low": "low", "Close": "close"}
_COLUMNS = {"sp500": _BAR, "nasdaq": _BAR, "wti": {"DCOILWTICO": "close"}}
_FIRST_LINE = "# Written by `riskometer demo`, which replaces it. Remove this line to keep your changes.\n"
_CONFIG = """
title = "Riskometer demo"
notice = "Historical data, for demonstration: closes from 1999 to 2018, as shipped with the arch package."

[model]
challengers = ["gjr-evt", "pooled"]
confidence = 0.9

[[instrument]]
id = "spx"
name = "S&P 500"
group = "Equity indices"
calendar = "XNYS"
sources = ["file:sp500.csv"]

[[instrument]]
id = "nasdaq"
name = "Nasdaq Composite"
group = "Equity indices"
calendar = "XNYS"
sources = ["file:nasdaq.csv"]

[[instrument]]
id = "wti"
name = "WTI crude oil"
group = "Commodities"
sources = ["file:wti.csv"]

[[book]]
id = "macro"
name = "Example book"
currency = "USD"
limit = 400_000
positions = { spx = 10_000_000, nasdaq = -4_000_000, wti = 1_500_000 }

[[book]]
id = "fund"
name = "Example fund"
currency = "USD"
nav = 50_000_000
positions = { spx = 24_000_000, nasdaq = 12_000_000, wti = 4_000_000 }
benchmark = { spx = 0.8 }
rule = "ucits-absolute"
limit = "5%"
shocks = { "Shares fall by a fifth" = { spx = -20, nasdaq = -20 } }
"""


def lay_out_demo(folder: Path) -> Path:
    """Write the demo's prices and configuration, and return the configuration's path."""
    config = folder / "riskometer.toml"
    is_demo_folder = config.exists() and config.read_bytes().startswith(_FIRST_LINE.strip().encode())
    for name in (config.name, "riskometer.db", *(f"{series}.csv" for series in _COLUMNS)):
        if not is_demo_folder and (folder / name).exists():
            raise InputError(
                f"{folder / name} is not the demo's, which would overwrite it. Choose another --out."
            )
    folder.mkdir(parents=True, exist_ok=True)
    config.write_text(_FIRST_LINE + _CONFIG, encoding="utf-8")
    # Importing arch takes seconds, and only its files are needed.
    arch = find_spec("arch")
    assert arch is not None and arch.origin is not None
    for series, columns in _COLUMNS.items():
        packed = Path(arch.origin).parent / "data" / series / f"{series}.csv.gz"
        table = pd.read_csv(packed, index_col=0, parse_dates=True, date_format="%m/%d/%Y", na_values=".")
        table[list(columns)].dropna()["1999":"2018"].to_csv(
            folder / f"{series}.csv", header=list(columns.values()), index_label="date"
        )
    return config


def latest_figures(config: Config) -> pd.DataFrame:
    """Return each entry's one-day 99% figures as just published, formatted for the terminal."""
    rows = []
    for row in summary.load((config.site / "latest.json").read_text("utf-8"))["rows"]:
        assert row["forecast"]
        figure, unit = headline_figure(row["forecast"]), row["unit"]
        amounts = (
            formats.amount(value, unit, 2 if unit == "%" else 0) for value in (figure["var"], figure["es"])
        )
        rows.append((row["name"], *amounts, figure["status"]))
    return pd.DataFrame(rows, columns=["", "VaR", "ES", "status"])
