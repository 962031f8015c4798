"""Add to a book's study what only its past can tell: the change, the track record and the days in breach."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from riskometer.backtesting.traffic_light import WINDOW
from riskometer.books.pnl import one_day_headline
from riskometer.books.positions import Position
from riskometer.forecasting.settings import Settings
from riskometer.studies.book import BookRequest, BookStudy, VarChange, backtest_days, var_without_trades
from riskometer.studies.book_inputs import MarketData
from riskometer.studies.book_positions import Valuer
from riskometer.studies.fund import Fund
from riskometer.studies.track_record import BookHistory, track_record


def with_history(
    study: BookStudy,
    market: MarketData,
    positions: Sequence[Position],
    history: BookHistory,
    settings: Settings,
) -> BookStudy:
    """Return the study of these positions with all that its report needs."""
    assert study.fund
    return replace(
        study,
        change=_change(study.var, positions, history, settings) if len(history.days) else None,
        record=track_record(market, history, settings),
        fund=_with_days_in_breach(study.fund, history, market.book(positions, settings).dates),
    )


def with_requested_history(request: BookRequest, study: BookStudy) -> BookStudy:
    """Return `with_history` by what the runs have stored, or else as if the positions had always been held.

    Trades that are only tried have no past, so the record is that of the book without them.
    """
    market, settings = request.market, request.settings
    positions = Valuer(market, request.stated, request.terms.currency).value().positions
    book = market.book(positions, settings)
    history = request.history(book.dates[-1]) if request.history else None
    if history is None:
        needed = settings.needed(settings.methods[0], book.pnl.context)
        first = max(len(book.dates) - WINDOW - 1, needed - 1, book.first_scored)
        days = pd.DataFrame(columns=["as_of", "date", "var", "loss"], dtype=float)
        if first < len(book.dates) - 1:
            days = backtest_days(book, one_day_headline(settings, study.level), first)
        history = BookHistory(days.assign(origin="backfill"), lambda day: positions, market)
    if study.before_trades:
        return replace(study, record=track_record(market, history, settings))
    return with_history(study, market, positions, history, settings)


def _change(var: float, positions: Sequence[Position], history: BookHistory, settings: Settings) -> VarChange:
    """Return the change from the last earlier VaR to `var`, split between the market and trades."""
    since, before = history.days[["as_of", "var"]].iloc[-1]
    old = history.positions_on(since)
    splits = {position.id: history.split_ratio(position.id, since) for position in old if position.quantity}
    untraded = var_without_trades(history.market, old, positions, splits, settings)
    if untraded is None:
        untraded = var
    return VarChange(since, float(before), float(untraded - before), float(var - untraded))


def _with_days_in_breach(fund: Fund, history: BookHistory, dates: pd.DatetimeIndex) -> Fund:
    """Return the fund with the business days that the breach of its rule has lasted, today included.

    A day without a run counts if the runs on both sides of it found a breach.
    """
    tests = []
    for test in fund.tests:
        if history.breached_since and test.breached and test.rule == fund.rule:
            days = (dates >= history.breached_since(test.rule)) & (dates.day_of_week < 5)
            test = test._replace(days_in_breach=max(int(days.sum()), 1))
        tests.append(test)
    return replace(fund, tests=tuple(tests))
