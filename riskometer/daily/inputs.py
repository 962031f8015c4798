"""The context that a run gives an instrument's forecasts: other instruments' closes, and earnings dates."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from riskometer.config.instrument import InstrumentConfig
from riskometer.config.model import Config
from riskometer.daily.context import RunContext
from riskometer.daily.earnings import update_earnings
from riskometer.market.fetch_window import FetchWindow
from riskometer.memo import digest
from riskometer.store.earnings import EarningsDate, known_dates, load_earnings
from riskometer.store.forecasts import LiveContext
from riskometer.studies.context import NO_INPUTS, ContextInputs
from riskometer.studies.context_use import Firm


@dataclass(frozen=True, eq=False)
class StoredInputs:
    """An instrument's context as it is stored now, from which that of an earlier run can be rebuilt."""

    sources: dict[str, str | bool] = field(default_factory=dict)  # by input, an id; True for earnings
    current: ContextInputs = NO_INPUTS  # empty, as is `sources`, unless a method reads it
    earnings: tuple[EarningsDate, ...] = ()
    firms: tuple[Firm, ...] = ()  # whose reports its page names
    warnings: tuple[str, ...] = ()
    digest: str = ""  # of all the above

    def with_holidays(self, window: FetchWindow) -> "StoredInputs":
        """Return the inputs with the holidays of its exchange, if they matter and are known."""
        if not self.earnings:
            return self
        first = date(self.earnings[0].day.year - 1, 1, 1)
        calendar = window.closing_times(first)
        if calendar is None:
            return self
        holidays = tuple(calendar.holidays(first, self.earnings[-1].day).date)
        return replace(self, current=replace(self.current, holidays=holidays))

    def as_known(self, live: LiveContext | None) -> ContextInputs:
        """Return the inputs that the run of a live forecast had, or for a backfilled one the current ones."""
        if live is None or live.last_closes is None:
            return self.current
        earnings = None if self.current.earnings is None else known_dates(self.earnings, live.run)
        return replace(self.current.cut_to(json.loads(live.last_closes)), earnings=earnings)


def context_ids(config: Config) -> set[str]:
    """Return the instruments whose closes must be stored before any forecast is made."""
    return {name for entry in config.instrument for name in _closes_read_by(config, entry).values()}


def _is_read(config: Config) -> bool:
    return any(method.reads_context for method in config.model.settings.methods)


def _closes_read_by(config: Config, entry: InstrumentConfig) -> dict[str, str]:
    """Return, by input, the id of each instrument whose closes the entry's forecasts read."""
    named = {"market": config.model.market, "vix": config.model.vix, "implied": entry.implied}
    return {name: source for name, source in named.items() if source and _is_read(config)}


def stored_inputs(context: RunContext, entries: Sequence[InstrumentConfig]) -> Iterator[StoredInputs]:
    """Bring the entries' earnings dates up to date, and yield each one's inputs."""
    config = context.config
    faults = update_earnings(context, entries)
    closes = {name: context.closes(name) for name in context_ids(config)}
    digests = {name: digest(one.index.to_numpy(), one.to_numpy()) for name, one in closes.items()}
    for entry in entries:
        ids = _closes_read_by(config, entry)
        inputs = StoredInputs(dict(ids), ContextInputs(**{name: closes[ids[name]] for name in ids}))
        if entry.earnings is not None:
            inputs = _with_earnings(context, entry, inputs, faults.get(entry.id))
        parts = (inputs.sources, [digests[name] for name in ids.values()], inputs.earnings, inputs.warnings)
        yield replace(inputs, digest=digest(*parts))


def _with_earnings(
    context: RunContext, entry: InstrumentConfig, inputs: StoredInputs, fault: str | None
) -> StoredInputs:
    stored = load_earnings(context.db, entry.id)
    dates = known_dates(stored)
    inputs = replace(inputs, earnings=stored, firms=(Firm(entry.id, entry.name or entry.id, dates),))
    if fault:
        outcome = "The stored ones are used." if dates else "None is known."
        inputs = replace(inputs, warnings=(f"Its earnings dates could not be had. {fault} {outcome}",))
    if not _is_read(context.config):
        return inputs
    current = replace(inputs.current, earnings=dates)
    return replace(inputs, sources=inputs.sources | {"earnings": True}, current=current)


def stored_firms(context: RunContext) -> tuple[Firm, ...]:
    """Return the instruments that have earnings dates, of which a book names those that it holds."""
    return tuple(
        Firm(entry.id, entry.name or entry.id, known_dates(load_earnings(context.db, entry.id)))
        for entry in context.config.instrument
        if entry.earnings is not None
    )
