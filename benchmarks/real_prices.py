"""The violation rates in docs/reference/contracts.md: options and Treasuries, against real prices.

Each day's rows and marks go through the same code as those of `forecast_book`, with only that day's past.
It needs ../shared/data, and takes about 20 minutes.
`python -m benchmarks.real_prices 5` uses every fifth day.
"""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from riskometer.forecasting.settings import make_settings
from riskometer.market.files.positions.model import Holding
from riskometer.studies.book_inputs import MarketData, SeriesInfo
from riskometer.studies.book_positions import Valuer
from riskometer.studies.book_rows import StatedPositions

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
HORIZONS = (1, 10, 20)
SETTINGS = make_settings("garch-evt", 0.99, HORIZONS, paths=2000)
HISTORY = 1050  # closes; a window, and a few to spare for holidays
LAST_DAYS = 4  # before expiry, in which the rule for volatility was never tried


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / name, index_col=0, parse_dates=True)


def market_on(day: pd.Timestamp, closes: dict[str, pd.Series]) -> MarketData:
    """Return the market as it was known after a day's close."""
    series = {name: SeriesInfo("level" if name.startswith("USD") else "price") for name in closes}
    if "SPX" in series:
        series["SPX"] = SeriesInfo(implied="VIX")
    return MarketData(series, lambda name: closes[name].loc[:day].iloc[-HISTORY:])


def var(market: MarketData, rows: list[Holding]) -> np.ndarray:
    """Return the 99% VaR at each horizon, without the breakdown that `forecast_book` would add."""
    book = market.book(Valuer(market, StatedPositions(tuple(rows)), "USD").value().positions, SETTINGS)
    return book.pnl.roll(SETTINGS, np.array([len(book.dates) - 1]), threads=1)[0].var.ravel()


def option_days(step: int) -> Iterator[tuple]:
    """Yield the book, whether expiry is near, the horizon and whether VaR was violated, from 2004 on."""
    legs = table("pricing/spx_legs.csv.gz").query("date >= '2004'")
    # The prices are derived from indices, and a few fall just below zero.
    legs = legs.assign(expiry=pd.to_datetime(legs["expiry"]), price=legs["price"].clip(lower=0))
    calls, puts, low_puts = (legs[legs["leg"] == leg] for leg in ("BXM", "PUT", "PPUT"))
    by_parity = (calls["price"] - calls["df"] * (calls["forward"] - calls["strike"])).clip(lower=0)
    puts = pd.concat([puts, calls.assign(w=-1, price=by_parity)[calls.index > puts.index[-1]]])
    call, put, low_put = ({row.Index: row for row in leg.itertuples()} for leg in (calls, puts, low_puts))
    spot = calls["spot"].combine_first(table("series/sp500.csv")["close"])
    closes = {
        "SPX": spot,
        "VIX": table("pricing/vol_indices.csv.gz")["VIX"].dropna(),
        "USD_3M": table("pricing/ust_par_curve.csv.gz")["3 Mo"].dropna(),
    }
    books = {  # the units of the index, or None for a delta hedge, and the options
        "Short put": (0, [(-1, put)]),
        "Covered call": (1, [(-1, call)]),
        "Long straddle": (0, [(1, call), (1, put)]),
        "Hedged short straddle": (None, [(-1, call), (-1, put)]),
        "Put spread": (0, [(-1, put), (1, low_put)]),
    }

    def later_price(leg: dict, now: tuple, day: pd.Timestamp) -> float:
        if day >= now.expiry:
            return max(now.w * (spot.asof(now.expiry) - now.strike), 0)
        is_same = day in leg and (leg[day].expiry, leg[day].strike) == (now.expiry, now.strike)
        return leg[day].price if is_same else np.nan

    def delta(now: tuple) -> float:
        deviation = (now.iv if now.iv > 0 else now.fit) * np.sqrt(now.days / 252)
        return now.w * ndtr(now.w * (np.log(now.forward / now.strike) / deviation + deviation / 2))

    def holding(quantity: int, now: tuple) -> Holding:
        terms = {"right": "call" if now.w > 0 else "put", "strike": now.strike, "expiry": now.expiry.date()}
        return Holding(
            "SPX",
            "option",
            quantity,
            price=now.price,
            multiplier=1,
            underlying="SPX",
            style="european",
            **terms,
        )

    for day in calls.loc[: min(closes["VIX"].index[-1], spot.index[-max(HORIZONS) - 1])].index[::step]:
        market, ends = market_on(day, closes), spot.index[spot.index.get_loc(day) + np.array(HORIZONS)]
        for name, (units, held) in books.items():
            if not all(day in leg for _, leg in held):
                continue
            shares = -sum(quantity * delta(leg[day]) for quantity, leg in held) if units is None else units
            rows = [holding(quantity, leg[day]) for quantity, leg in held]
            limits = var(market, [*rows, Holding("SPX", "share", shares)] if shares else rows)
            for horizon, end, limit in zip(HORIZONS, ends, limits, strict=True):
                profit = shares * (spot[end] - spot[day])
                profit += sum(size * (later_price(leg, leg[day], end) - leg[day].price) for size, leg in held)
                if not np.isnan(profit):
                    # The greatest loss can equal VaR, which rounding must not make a violation.
                    yield name, call[day].days <= LAST_DAYS, horizon, -profit > limit + 1e-6


def treasury_days(step: int) -> Iterator[tuple]:
    """Yield the bond, False, the horizon and whether VaR was violated by the bond's total return."""
    curve = table("pricing/ust_par_curve.csv.gz").dropna(how="all")
    closes = {f"USD_{name.split()[0]}{name.split()[1][0]}": curve[name].dropna() for name in curve}
    bonds = table("pricing/ust_bond_history.csv.gz")
    growth = np.log1p(bonds["total_return"].fillna(0)).groupby([bonds["maturity"], bonds["coupon"]]).cumsum()
    by_bond = growth.groupby([bonds["maturity"], bonds["coupon"]])
    for horizon in HORIZONS:
        returns = np.expm1(by_bond.shift(-horizon).to_numpy() - growth.to_numpy())
        bonds[f"loss_{horizon}"] = -(bonds["clean"] + bonds["accrued"]) * returns
    bonds = bonds[bonds.index.isin(curve.index[HISTORY::step])].dropna(subset=f"loss_{max(HORIZONS)}")
    for day, quoted in bonds.groupby(level=0):
        market = market_on(day, closes)
        for bond in quoted.itertuples():
            maturity = pd.Timestamp(bond.maturity).date()
            row = Holding("Treasury", "bond", 100, price=bond.clean, coupon=bond.coupon, maturity=maturity)
            for horizon, limit in zip(HORIZONS, var(market, [row]), strict=True):
                yield (
                    f"{bond.coupon:g}% of {maturity}",
                    False,
                    horizon,
                    getattr(bond, f"loss_{horizon}") > limit,
                )


def report(days: Iterator[tuple]) -> None:
    results = pd.DataFrame(days, columns=["book", "near", "horizon", "violation"])
    print(
        "| Book | Days | One day | Ten days | Twenty days | One day, near expiry |\n|---|--:|--:|--:|--:|--:|"
    )
    for name, book in [*results.groupby("book", sort=False), ("All", results)]:
        rates = book.groupby(["near", "horizon"])["violation"].mean()
        cells = [
            f"{rates[key]:.2%}" if key in rates else ""
            for key in [*((False, h) for h in HORIZONS), (True, 1)]
        ]
        print(
            f"| {name} | {len(book.query('horizon == 1 and not near')):,} | {' | '.join(cells)} |", flush=True
        )


if __name__ == "__main__":
    logging.disable()
    step = int(sys.argv[1]) if sys.argv[1:] else 1
    report(option_days(step))
    report(treasury_days(step))
