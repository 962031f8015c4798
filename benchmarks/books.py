"""Books: the row of `make bench`, and with `python -m benchmarks.books` the figures of the manual.

Those need the real series in ../shared/data.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import Row, fastest, peak_megabytes
from benchmarks.series import simulated_closes
from riskometer import backtest_book, forecast_book

SERIES = Path(__file__).resolve().parents[2] / "shared" / "data" / "series"
BOOKS = {
    "Long: 20 US shares": (None, {}),
    "Hedged: Nasdaq against S&P 500": ({"nasdaq_composite": 1, "sp500": -1.2}, {}),
    "Time zones: Nikkei against S&P 500": ({"nikkei225": 1, "sp500": -1}, {}),
    "Time zones: DAX against S&P 500": ({"dax": 1, "sp500": -1}, {}),
    "Currencies: Nikkei, FTSE, S&P 500 and gold, in sterling": (
        {"nikkei225": 1, "ftse100": 1, "sp500": 1, "gold": 0.5},
        {"currency": "GBP", "currencies": {"nikkei225": "JPY", "sp500": "USD", "gold": "USD"}},
    ),
    "Yields: 2-year and 7-year Treasuries with the S&P 500, to 2020": (
        {"ust_2y": -0.0004, "ust_7y": -0.0012, "sp500": 1},
        {"kind": {"ust_2y": "level", "ust_7y": "level"}, "end": "2020-12-31"},
    ),
}


def books() -> Iterator[Row]:
    """Yield the time for a book of 500 positions, beside that for one of 50."""
    logging.disable()
    prices = simulated_closes(2520, 501).rename(columns=str)
    prices = prices.iloc[:, 1:].mul(prices["0"] ** 0.7, axis=0)
    prices.iloc[::28, ::5] = np.nan  # a fifth have other holidays,
    prices.iloc[:2000, 3::25] = np.nan  # and one in 25 is a recent listing
    large, small = fastest(
        3,
        *(
            lambda part=prices.iloc[:, :count]: forecast_book(part, dict.fromkeys(part, 1e6))
            for count in (500, 50)
        ),
    )
    work = "A book of 500 positions over ten years, with its breakdown and scenarios"
    yield Row(work, large, "One of 50", small, peak_megabytes(), at_most=11, most_megabytes=1000)


def violation_rates() -> None:
    """Print how often the VaR of each of `BOOKS` was violated, as a Markdown table."""
    from skfolio.datasets import load_sp500_dataset

    def closes(name: str) -> pd.Series:
        return pd.read_csv(SERIES / f"{name}.csv", index_col=0, parse_dates=True)["close"].loc["1990":]

    print("| Book | Days | One day, 95% | One day, 99% | … after New York's worst tenth | Ten days, 99% |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, (millions, keywords) in BOOKS.items():
        prices = (
            {series: closes(series) for series in [*millions, "usdjpy", "gbpusd"]}
            if millions
            else load_sp500_dataset()
        )
        positions = pd.Series(millions or dict.fromkeys(prices, 1)) * 1e6
        period = {"start": "2000-01-01", "end": "2024-12-31"}
        days = backtest_book(prices, positions, "garch-evt", levels=[0.95, 0.99], **period | keywords).days
        cases = days.set_index("as_of").groupby(["horizon", "level"])["violation"]
        one_day = cases.get_group((1, 0.99))
        new_york = closes("sp500").pct_change().reindex(one_day.index)
        rates = cases.mean()
        shown = (
            rates[1, 0.95],
            rates[1, 0.99],
            one_day[new_york <= new_york.quantile(0.1)].mean(),
            rates[10, 0.99],
        )
        print(f"| {name} | {len(one_day):,} | {' | '.join(f'{rate:.2%}' for rate in shown)} |", flush=True)


def contribution_errors(samples: int = 200) -> None:
    """Print the error in the shares of ES on simulated books, whose true shares are known."""
    from tests.books.samples import risk, simulated

    for sizes in ((1, 1, 1, 1), (1, 1, 1, -1.5), (1, 1, -1, -1)):
        errors = []
        for seed in range(samples):
            prices, volatility = simulated(days=1100, seed=seed)
            table = risk(prices, dict(zip("abcd", np.array(sizes) * 1e6, strict=True))).positions.sort_index()
            parts = sizes * volatility * ((0.4 + 0.6 * np.eye(4)) @ (sizes * volatility))
            errors.append(table["es_contribution"] / table["es_contribution"].sum() - parts / parts.sum())
        print(
            f"Shares of ES for {sizes}: off by {100 * np.sqrt(np.mean(np.square(errors))):.1f} points (RMS)."
        )


if __name__ == "__main__":
    logging.disable()
    violation_rates()
    contribution_errors()
