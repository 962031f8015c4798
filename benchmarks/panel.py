"""The series on which forecasts are scored, read from a folder that holds NAME.csv for each."""

from pathlib import Path

import pandas as pd

from riskometer import read_prices
from riskometer.market.losses import to_losses

PANEL = (
    "sp500", "dji", "dax", "ftse100", "nikkei225", "nasdaq_composite", "gold", "brent", "usdjpy", "usdcad",
)  # fmt: skip
PANEL_START = "1980"
LAST_DESIGN_YEAR = 2012
UNSCORED = 2000  # losses at the start of each series, so that every member of `blend` has its window

# Series that played no part in the design of `blend`, and the kind of their values.
HELD_OUT = {
    "gbpusd": "price",
    "eurchf": "price",
    "usddem": "price",
    "usdfrf": "price",
    "btcusd": "price",
    "wti": "price",
    "mf_bmw": "return",
    "ust_3m_dtb3": "level",
    "ust_2y": "level",
    "ust_5y": "level",
    "ust_7y": "level",
}
_LAST_DAY = {"wti": "2020-04-17"}  # the next close is negative


def panel_losses(folder: Path, side: str = "long") -> dict[str, pd.Series]:
    return {name: to_losses(read_prices(folder / f"{name}.csv")[PANEL_START:], side=side) for name in PANEL}


def held_out_losses(folder: Path, side: str = "long") -> dict[str, pd.Series]:
    return {
        name: to_losses(read_prices(folder / f"{name}.csv")[: _LAST_DAY.get(name)], kind, side)
        for name, kind in HELD_OUT.items()
    }
