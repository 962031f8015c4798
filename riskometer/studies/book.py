"""The studies of a book: its risk today, what a trade would do to that, and its backtest."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskometer.backtesting.evaluate import evaluate
from riskometer.books import attribution, sensitivities, stress
from riskometer.books.book import Book
from riskometer.books.days import LONG_WEEKEND
from riskometer.books.flags import MOST_NAMED, proxy_flags, stale_cause, standalone_warnings
from riskometer.books.option_risk import OptionPnl
from riskometer.books.pnl import PnlSeries
from riskometer.books.positions import LEVEL, Position, netted, volatility_indices
from riskometer.errors import InputError
from riskometer.forecasting.frames import FORECAST_FIELDS, day_rows
from riskometer.forecasting.rolling import Progress, part_of, require_history
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import MEANINGS, worst_of
from riskometer.market.losses import require_daily, to_losses
from riskometer.market.quality import series_warnings, unscreened_warnings
from riskometer.pricing.currencies import main_unit, pair_of
from riskometer.pricing.options import Option
from riskometer.studies.backtest import BacktestStudy, days_without_weights
from riskometer.studies.book_checks import Reconciliation
from riskometer.studies.book_inputs import MarketData
from riskometer.studies.book_positions import Valuation, Valuer
from riskometer.studies.book_rows import StatedPositions
from riskometer.studies.cases import HIGH
from riskometer.studies.fund import Fund, FundTerms, Limit, study_fund, valued_rows
from riskometer.studies.level_bonds import level_bonds
from riskometer.studies.series import parse_day, warn
from riskometer.studies.shocks import aim_shock
from riskometer.studies.track_record import BookHistory, TrackRecord
from riskometer.version import VERSION
from riskometer.words import label, listed, plural

_NOTABLE_RATIO = (
    1.5  # Where the parts implied this much more, VaR was violated twice as often as it should be.
)
MODEL_OUTCOMES = (
    "On past days, options, bonds and forwards keep today's moneyness, implied volatility and time to run. "
    "Their outcomes there are the model's own prices and not the market's, so they cannot test the pricing."
)

_WORST_LISTED = 10  # days and periods, as many as a reader will look at
_ORDINARY_MOVE = 15  # percent; the checks of closes are slow, and question no smaller move of a price
_ROUNDING = 1e-12  # of the gross: a change in the positions that is no trade


@dataclass(frozen=True, eq=False)
class BookTerms:
    """What the user says of a book apart from its positions."""

    currency: str = ""
    limit: Limit | None = None  # on the one-day 99% VaR
    limits: Mapping[str, Limit] = field(default_factory=dict)  # likewise, by sub-book
    shocks: stress.Shocks = field(default_factory=dict)
    fund: FundTerms = field(default_factory=FundTerms)


class VarChange(NamedTuple):
    """The change in VaR since the day before. The market's part is that of unchanged positions."""

    since: pd.Timestamp
    before: float
    market: float
    trades: float


@dataclass(frozen=True, eq=False)
class BookStudy:
    """A book's risk today, in its own currency. All but `figures` is for one day at `level`.

    The library, the command, the report and the site all show this one result.
    """

    level: float
    positions: pd.DataFrame  # from `decompose`, with id, name and has_page; the largest contribution first
    var: float
    es: float
    diversification: float  # the sum of the standalone VaRs, less `var`
    longin_var: float
    worst_days: pd.DataFrame  # date, loss
    worst_periods: pd.DataFrame  # first, last, loss; ten days each, not overlapping
    limit: float | None  # on `var`
    notes: tuple[str, ...]
    currency: str = ""
    pnl: PnlSeries | None = None  # to show today's fit
    flags: tuple[str, ...] = ()  # a sentence for each position that lacks closes of its own
    sub_books: pd.DataFrame = field(default_factory=pd.DataFrame)  # from `sub_book_table`, with `limit`
    currencies: pd.DataFrame = field(default_factory=pd.DataFrame)  # from `decompose`
    scenarios: pd.DataFrame = field(default_factory=pd.DataFrame)  # from `scenario_table`
    stressed: stress.StressedYear | None = None
    greeks: pd.DataFrame = field(default_factory=pd.DataFrame)  # these three are from `sensitivities`
    profiles: pd.DataFrame = field(default_factory=pd.DataFrame)
    basis_points: pd.DataFrame = field(default_factory=pd.DataFrame)
    known_loss: float = 0.0  # the part of the next loss that follows from markets that closed later
    var_by_factor: float = 0.0  # a second opinion, from a filter of each position by itself
    bond_values: Mapping[str, float] = field(default_factory=dict)  # of the bonds held as levels, by id
    left_out: str = ""  # sentences on a risk that VaR lacks
    fund: Fund | None = None
    change: VarChange | None = None  # `book_history.py` adds these two, for a report
    record: TrackRecord | None = None
    rates: pd.DataFrame = field(default_factory=pd.DataFrame)  # id, date and close of each rate in use
    reconciliation: Reconciliation | None = None  # of a book whose positions were read from files
    old_file: tuple[str, ...] = ()  # a sentence if those files are older than the closes

    # Only a `BookRequest` sets the rest. The daily run has its figures and its status in the store.
    title: str = ""
    figures: pd.DataFrame = field(default_factory=pd.DataFrame)  # the fields of `forecast`, in money
    stale: str = ""  # why the figures are older than some of the prices, if they are
    trades: Mapping[str, float] = field(default_factory=dict)  # that were tried, and are in the positions
    before_trades: "BookStudy | None" = None

    @property
    def breaches(self) -> list[tuple[str, float, float]]:
        """Return the name, VaR and limit of each sub-book that is over its limit."""
        return [(row.Index, row.var, row.limit) for row in self.sub_books.itertuples() if row.var > row.limit]

    @property
    def second_opinion(self) -> str:
        """Return sentences on parts that imply far more risk than the book's own VaR, or else ""."""
        alone = self.sub_books["var"].clip(lower=0) if len(self.sub_books) > 1 else pd.Series([0.0])
        least = 2 * alone.max() - alone.sum()  # what is left of the largest if all the others hedge it
        if not 0 < _NOTABLE_RATIO * self.var < max(self.var_by_factor, least):
            return ""
        evidence = f"Taken position by position, VaR would be about {self.var_by_factor:,.0f}."
        if least > self.var_by_factor:
            evidence = (
                f"{alone.idxmax() or 'One sub-book'} alone has a VaR of {alone.max():,.0f}, and the other "
                f"sub-books' add up to only {alone.sum() - alone.max():,.0f}."
            )
        return (
            f"The parts imply more than the book's VaR of {self.var:,.0f}. {evidence} The lower figure "
            "relies on positions offsetting each other as they have of late."
        )

    @property
    def as_held(self) -> pd.DataFrame:
        """Return `positions` with each bond that is a level counted by its value, as a reader knows it."""
        table = self.positions
        values = table["id"].map(self.bond_values).astype(float)
        is_bond = values.notna() & (values != 0)
        return table.assign(
            exposure=table["exposure"].mask(is_bond, values),
            marginal_var=table["marginal_var"].mask(is_bond, table["var_contribution"] / values),
            per_basis_point=table["per_basis_point"] & ~is_bond,
        )

    @property
    def has_foreign_currency(self) -> bool:
        return any(code != self.currency.upper() for code in self.currencies.index)

    def largest(self, count: int) -> pd.DataFrame:
        """Return the rows of the `count` positions that add most to VaR or, as hedges, take most off it."""
        rows = self.positions["var_contribution"].abs().nlargest(count).index
        return self.as_held.loc[rows.sort_values()]

    @property
    def status(self) -> str:
        """Return the gravest status among the figures."""
        statuses = set(self.figures["status"])
        return next((status for status in MEANINGS if status in statuses), "ok")

    @property
    def status_meaning(self) -> str:
        """Return the sentence that explains the status, or "" if it is ok."""
        return MEANINGS.get(self.status, "")

    @property
    def comparison(self) -> pd.DataFrame:
        """Return VaR, ES and the use of the limit before and after the trades, for the book and its parts."""
        assert self.before_trades
        before = self.before_trades._limit_use().add_suffix("_before")
        table = before.join(self._limit_use().add_suffix("_after"), how="right")
        order = [f"{name}_{side}" for name in ("var", "es", "limit_use") for side in ("before", "after")]
        return table[order].fillna({"var_before": 0.0, "es_before": 0.0}).rename_axis("book").reset_index()

    def _limit_use(self) -> pd.DataFrame:
        whole = pd.DataFrame({"var": self.var, "es": self.es, "limit": self.limit}, ["whole"], dtype=float)
        table = pd.concat([whole, self.sub_books[whole.columns].astype(float).rename(index={"": "other"})])
        return table.assign(limit_use=table["var"] / table["limit"]).drop(columns="limit")


def study_book(
    market: MarketData,
    positions: Sequence[Position],
    settings: Settings,
    terms: BookTerms,
    notes: Sequence[str],
    reconciliation: Reconciliation | None = None,
) -> BookStudy:
    """Return the one-day 99% risk of the positions, where it comes from, and what would hurt them."""
    book = market.book(positions, settings)
    var, es, _ = book.pnl.next_day(settings, HIGH)
    table, currencies, var_by_factor = attribution.decompose(book, var, es, settings, HIGH)
    sub_books = attribution.sub_book_table(book, positions, table, settings, HIGH)
    rows = valued_rows(market, terms.fund.stated, terms.currency)
    fund = study_fund(market, book, rows, terms.currency, terms.fund, settings)
    bonds = level_bonds(positions, rows)
    bond_values = pd.DataFrame(bonds.values, columns=Position._fields)
    for totals, key in ((sub_books, "sub_book"), (currencies, "currency")):
        added = bond_values.groupby(key)["exposure"].sum()
        totals["exposure"] += added.reindex(totals.index, fill_value=0.0).astype(float)
    limits = {name.casefold(): limit for name, limit in terms.limits.items()}
    sub_books["limit"] = [fund.in_money(limits.get(name.casefold(), math.nan)) for name in sub_books.index]
    aimed = {name: aim_shock(market, positions, name, changes) for name, changes in terms.shocks.items()}
    shocks, shock_notes = _resolve_shocks(market, book, {name: aimed[name].changes for name in aimed})
    shock_notes += [note for shock in aimed.values() for note in shock.notes]
    as_cash = [bond._replace(id=f"{bond.id} in {bond.currency}") for bond in bonds.uncovered]
    scenarios = stress.scenario_table(market.book([*positions, *as_cash], settings), shocks)
    scenarios.loc[scenarios["first"].isna(), "loss"] += [shock.bond_loss for shock in aimed.values()]

    notes = [*notes, *standalone_warnings(book, table, var, es), *fund.notes, *bonds.notes, *shock_notes]
    notes += attribution.capping_warnings(table)
    held = {name.casefold() for name in sub_books.index}
    if unused := [name for name in terms.limits if name.casefold() not in held]:
        notes.append(f"No position is in the sub-book {listed(sorted(unused))}, so its limit has no effect.")
    code = main_unit(terms.currency)[0]
    names = {name: info.name for name, info in market.series.items()}
    # A reader knows an option by its market value, and not by the notional in which the engine counts it.
    units = [
        position.contract.value if isinstance(position.contract, Option) else 1.0
        for position in book.positions
    ]
    shown = table.assign(
        exposure=table["exposure"] * units,
        marginal_var=table["marginal_var"] / np.maximum(units, _ROUNDING),
        name=[names.get(name) or name for name in table.index],
        has_page=[name in names for name in table.index],
        currency=table["currency"].replace("", code),
    )
    return BookStudy(
        level=HIGH,
        positions=shown.sort_values("var_contribution", ascending=False, kind="stable").reset_index(),
        var=var,
        es=es,
        diversification=float(table["standalone_var"].sum() - var),
        longin_var=attribution.longin_var(book, table["standalone_var"].to_numpy()),
        worst_days=stress.worst_days(book, _WORST_LISTED),
        worst_periods=stress.worst_periods(book, _WORST_LISTED),
        limit=None if terms.limit is None else fund.in_money(terms.limit),
        notes=tuple(notes),
        currency=terms.currency,
        pnl=book.pnl,
        flags=proxy_flags(book),
        sub_books=sub_books,
        currencies=currencies.rename(index={"": code}),
        scenarios=scenarios,
        stressed=stress.stressed_year(book, HIGH),
        known_loss=float(book.known.of_book[-1]),
        var_by_factor=var_by_factor,
        bond_values=bond_values.groupby("id")["exposure"].sum().to_dict(),
        left_out=bonds.left_out,
        fund=fund,
        rates=_rates_in_use(market, positions, book.dates[-1]),
        reconciliation=reconciliation,
        old_file=tuple(reconciliation.age_warnings(book.dates[-1])) if reconciliation else (),
        greeks=sensitivities.greeks(book.positions),
        profiles=sensitivities.profiles(book.positions),
        basis_points=sensitivities.basis_point_values(book.positions),
    )


def _rates_in_use(market: MarketData, positions: Sequence[Position], day: pd.Timestamp) -> pd.DataFrame:
    """Return the id of each exchange rate that converts a position, with its last close up to `day`."""
    rows = []
    currencies = {currency for position in positions for currency, _ in position.currency_exposures}
    for name in sorted({name for currency in currencies for name, _ in currency.route}):
        closes = market.closes(name).loc[:day]
        rows.append((name, closes.index[-1], closes.iloc[-1]) if len(closes) else (name, pd.NaT, math.nan))
    return pd.DataFrame(rows, columns=["id", "date", "close"])


def _resolve_shocks(market: MarketData, book: Book, given: stress.Shocks) -> tuple[stress.Shocks, list[str]]:
    """Return the shocks under the names that the book knows, and a note on each that touches nothing."""
    yields = {stress.EVERY_CURVE, *map(stress.curve_name, book.factors.tenors)}
    known = {stress.EVERY_PRICE, *(yields if book.factors.tenors else [])}
    if isinstance(book.pnl, OptionPnl):
        known.add(stress.EVERY_VOLATILITY)
    for position in book.positions:
        known.update(position.series_names)
        known.update(currency.code for currency, _ in position.currency_exposures if currency.code)
        if not position.route:
            known.update(pair_of(position.id))
    shocks: dict[str, dict[str, float]] = {scenario: {} for scenario in given}
    notes = []
    for scenario, changes in given.items():
        for symbol, change in changes.items():
            name = market.find(symbol) or (symbol if symbol in known else symbol.upper())
            is_level = name in yields or (name in market.series and market.series[name].kind == LEVEL)
            if not is_level and not -100 < change < 1e6:
                raise InputError(
                    f"The scenario {scenario!r} moves {symbol} by {change:g}%. Give a percentage above −100."
                )
            if any(position.contract and position.id == symbol for position in book.positions):
                raise InputError(
                    f"The scenario {scenario!r} moves {symbol}, whose price follows from the market. Move "
                    "its underlying, `volatility`, `curve` or its sub-book in its place."
                )
            if name not in known:
                notes.append(f"The scenario {scenario!r} moves {symbol}, which plays no part in the book.")
            shocks[scenario][name] = change
    return shocks, notes


def var_without_trades(
    market: MarketData,
    old: Sequence[Position],
    new: Sequence[Position],
    splits: Mapping[str, float],
    settings: Settings,
) -> float | None:
    """Return today's one-day 99% VaR had the `old` positions been kept, or None if nothing was traded.

    `splits` has, by id, the new shares for each old one since the old positions were valued.
    """
    untraded = attribution.without_trades(old, new, splits)
    trades = netted([*new, *(position._replace(exposure=-position.exposure) for position in untraded)])
    turnover = sum(abs(trade.exposure) for trade in trades)
    if turnover <= _ROUNDING * sum(abs(position.exposure) for position in new):
        return None
    return market.book(untraded, settings).pnl.next_day(settings, HIGH)[0]


def require_days(book: Book, settings: Settings) -> None:
    """Refuse a book whose history is too short to forecast from, and name the positions that make it so."""
    require_daily(book.dates)
    context = book.pnl.context  # Its own error, about a bad close, must not be taken for a short history.
    try:
        require_history(len(book.dates), settings, context)
    except InputError as error:
        largest = [position.id for position, _ in book.largest_first()[:3]]
        raise InputError(
            f"The book's days are those of its main positions, such as {listed(largest)}, or of their "
            f"proxies. {error}"
        ) from None
    if book.first_scored >= len(book.dates):
        unpriced = [
            position.id for position in book.positions if book.factors.status(position)[0] == "no-prices"
        ]
        raise InputError(
            f"{listed(unpriced[:MOST_NAMED])} must have two closes by {label(book.dates[-1])}, since too "
            "much of the book would be a guess. Check the prices and rates, or name a proxy."
        )


@dataclass(frozen=True, eq=False)
class BookRequest:
    """A book that the library or the command line is asked about. Its methods log their warnings."""

    market: MarketData
    stated: StatedPositions
    terms: BookTerms
    settings: Settings
    title: str = "Book"
    screened: bool = False  # whether the closes have been through the daily run's checks
    history: Callable[[pd.Timestamp], BookHistory | None] | None = None  # what the runs stored before a close

    def today(self, confidence: float | None = None, trades: Mapping[str, float] | None = None) -> BookStudy:
        """Return the book's risk after its last close. With `trades`, it is the risk after those."""
        valuer = Valuer(self.market, self.stated, self.terms.currency)
        held = valuer.value()
        fund_terms = replace(self.terms.fund, stated=self.stated)
        study = self._study(held, fund_terms, confidence)
        if trades:
            added = valuer.trades(trades, held.positions)
            traded = held._replace(positions=held.positions + added.positions, notes=held.notes + added.notes)
            # A trade is paid for in cash, so it leaves the NAV as it was.
            nav = study.fund.nav if study.fund else None
            fund_terms = replace(fund_terms, nav=nav, lacks_nav=nav is None)
            study = replace(self._study(traded, fund_terms, confidence), trades=trades, before_trades=study)
        cautions = filter(None, [study.stale, study.left_out])
        warn([*cautions, *study.old_file, *study.notes, *_shortened(study.flags)])
        if study.status != "ok":
            warn([f"The book is flagged {study.status}. {study.status_meaning}"])
        return study

    def backtest(self, start: Any, progress: Progress | None = None) -> BacktestStudy:
        """Return the backtest from the date `start`, with the same amounts held on every day."""
        settings = self.settings
        positions, notes, _ = Valuer(self.market, self.stated, self.terms.currency).value()
        notes = [*self.stated.notes, *notes]
        book = self.market.book(positions, settings)
        require_days(book, settings)
        window = max(settings.needed(method, book.pnl.context) for method in settings.methods)
        first = _first_scored_day(book, window, start, notes)
        notes += _price_warnings(self.market, book, len(book.dates) - first + window)
        notes += _shortened(proxy_flags(book))
        if any(position.contract for position in book.positions):
            notes.append(MODEL_OUTCOMES)
        evaluation = evaluate(backtest_days(book, settings, first - 1, progress), seed=settings.seed)
        notes += days_without_weights(evaluation.cases)
        warn(notes)
        reproduction = _reproduction(book, settings, first)
        return BacktestStudy(
            "Backtest of a book", self.terms.currency, evaluation, reproduction, tuple(notes)
        )

    def _study(self, valuation: Valuation, fund_terms: FundTerms, confidence: float | None) -> BookStudy:
        positions, notes, reconciliation = valuation
        book = self.market.book(positions, self.settings)
        require_days(book, self.settings)
        notes = [*self.stated.notes, *notes]
        if not self.screened:
            notes += _price_warnings(self.market, book, book.factors.window)
        terms = replace(self.terms, fund=fund_terms)
        study = replace(
            study_book(self.market, positions, self.settings, terms, notes, reconciliation),
            title=self.title,
            figures=_figures(book.pnl, self.settings, confidence),
            stale=stale_cause(book, {}),
        )
        if study.fund and study.fund.fault:
            raise InputError(study.fund.fault)
        return _flagged_if_behind(study, book)


def _figures(pnl: PnlSeries, settings: Settings, confidence: float | None) -> pd.DataFrame:
    """Return the rows of `forecast` after the last close, in money."""
    if confidence is not None and settings.horizons[0] != 1:
        raise InputError("A confidence interval is for the one-day forecast. Add horizon 1.")
    if confidence is not None and isinstance(pnl, OptionPnl):
        raise InputError("A book with options has no confidence interval. Leave out the confidence.")
    frames = []
    for forecasts in pnl.roll(settings, np.array([len(pnl.dates) - 1])):
        rows = day_rows(forecasts, pnl.losses, settings)[[*FORECAST_FIELDS, "var_error", "es_error"]]
        if confidence is not None:
            from riskometer.forecasting.uncertainty import intervals

            bounds = intervals(pnl.losses.to_numpy(), forecasts.method, settings, confidence)
            rows = rows.join(pd.DataFrame(pnl.money(np.array(bounds)).T, columns=bounds._fields))
        frames.append(rows)
    return pd.concat(frames, ignore_index=True)


def _flagged_if_behind(study: BookStudy, book: Book) -> BookStudy:
    """Return the study, marked as stale if other prices go on for over a long weekend after the book's."""
    paths = book.factors.paths
    latest = max(path.index[-1] for path in paths.values() if len(path))
    recent = latest - pd.Timedelta(days=LONG_WEEKEND)
    if book.dates[-1] >= recent:
        return study
    ended = [name for name, path in paths.items() if path.loc[recent:].empty]
    table = study.positions
    is_stale = table["id"].isin(ended) & (table["status"] == "ok") & (table["share"] > 0)
    return replace(
        study,
        stale=f"The main positions stop on {label(book.dates[-1])}, but other prices reach {label(latest)}.",
        figures=study.figures.assign(status=worst_of(study.figures["status"].to_numpy(), "stale-prices")),
        positions=table.assign(status=table["status"].mask(is_stale, "stale")),
    )


def _price_warnings(market: MarketData, book: Book, days: int) -> list[str]:
    """Return warnings of suspect closes in the last `days`. Gaps get none, since the proxies fill them."""
    warnings = []
    names = {name for position in book.positions if position.exposure for name in position.factor_names}
    # An index of volatility can double in a day, which is no sign of a bad close.
    names -= {*volatility_indices(book.positions)} - {position.series for position in book.positions}
    for name in sorted(names):
        kind = market.series[name].kind
        losses = to_losses(market.closes(name).iloc[-days - 1 :], kind)
        if len(losses) > 1 and (kind != "price" or losses.abs().max() > _ORDINARY_MOVE):
            of_gaps = series_warnings(losses, "loss")
            warnings += [
                f"{name}: {text}" for text in unscreened_warnings(losses, kind) if text not in of_gaps
            ]
    if len(warnings) > MOST_NAMED:
        warnings[MOST_NAMED:] = [
            f"There are {plural(len(warnings) - MOST_NAMED, 'more warning')} like these."
        ]
    return warnings


def _shortened(flags: Sequence[str]) -> list[str]:
    """Return the first of a book's flags, and a count of the rest."""
    sentences = list(flags)
    if len(flags) > MOST_NAMED:
        sentences[MOST_NAMED:] = [
            f"{len(flags) - MOST_NAMED:,} smaller positions lack closes or have a flag too."
        ]
    return sentences


def _first_scored_day(book: Book, window: int, start: Any, notes: list[str]) -> int:
    """Return the index of a backtest's first outcome, and add to `notes` why it is late, if it is."""
    dates = book.dates
    asked = 0 if start is None else int(dates.searchsorted(parse_day(start, dates)))
    first = max(asked, window, book.first_scored + 1)
    cause = f"the first fit takes {window:,} days" if first == window else "the main positions need closes"
    if first >= len(dates):
        if first == asked:
            cause = f"the period starts on {start}"
        raise InputError(
            f"There is no day to score: the book's days end on {label(dates[-1])}, and {cause}. Supply "
            "more days, or set an earlier start or a shorter window."
        )
    if first > (window if start is None else asked):
        notes.append(f"Scoring starts on {label(dates[first])}, since {cause} before that.")
    return first


def backtest_days(
    book: Book, settings: Settings, first: int, progress: Progress | None = None
) -> pd.DataFrame:
    """Return the forecasts from the day with the index `first` on, each by its day's vintage, with losses."""
    frames = []
    stops = [*(vintage.first for vintage in book.vintages[1:]), len(book.dates) - 1]
    for vintage, stop in zip(book.vintages, stops, strict=True):
        ends = np.arange(max(vintage.first, first), stop)
        if not len(ends):
            continue
        advance = part_of(progress, int(ends[0]) - first, stops[-1] - first)
        for forecasts in vintage.pnl.roll(settings, ends, for_backtests=True, progress=advance):
            losses = np.column_stack(
                [book.realised(horizon)[forecasts.ends] for horizon in settings.horizons]
            )
            rows = day_rows(forecasts, vintage.pnl.losses, settings)
            frames.append(rows.assign(loss=losses.repeat(len(settings.levels))))
    return pd.concat(frames, ignore_index=True)


def _reproduction(book: Book, settings: Settings, first: int) -> dict[str, str]:
    """Return what a reader needs to repeat a backtest, by heading."""
    dates, methods = book.dates, settings.methods
    facts = {
        "Book": f"{plural(len(book.positions), 'position')}, held at the same amounts on every day",
        "Data": f"{len(dates):,} days from {label(dates[0])} to {label(dates[-1])}",
        "Scored": f"{label(dates[first])} to {label(dates[-1])}",
        "Methods (window)": ", ".join(
            f"{method.name} ({settings.window_of(method):,})" for method in methods
        ),
        "Levels": ", ".join(f"{level:g}" for level in settings.levels),
        "Horizons": ", ".join(map(str, settings.horizons)),
        "Paths": f"{settings.paths:,}",
        "Seed": str(settings.seed),
        "Version": f"riskometer {VERSION}",
    }
    if trained := [method for method in methods if method.reads_context]:
        facts["Weights"] = ", ".join(f"{method.name} ({method.weights.identity})" for method in trained)
    return facts
