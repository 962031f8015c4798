"""An entry's turn in a run, from its closes to its page. What has not changed is not done again."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any, NamedTuple

from riskometer.alerts import events
from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.daily.book_step import BookStep
from riskometer.daily.context import Condition, RunContext
from riskometer.daily.fetching import Fetched, sources_state
from riskometer.daily.instrument_step import InstrumentStep
from riskometer.daily.step import Step
from riskometer.daily.workers import Threads, Workers
from riskometer.forecasting.rolling import Progress
from riskometer.memo import Memo, digest
from riskometer.site.front import page_path
from riskometer.site.renderer import Page, PageRenderer
from riskometer.store.histories import stored_state
from riskometer.store.journal import StatusRow
from riskometer.studies.series_state import SeriesState, review_series

Last = dict[str, Any]  # what the cache keeps of an entry's last turn


class Job(NamedTuple):
    id: str
    before: StatusRow | None
    fetched: Fetched | Exception | None = None


class Shown(NamedTuple):
    page: Page
    standing: StatusRow
    news: list[events.Alert]


class Outcome(NamedTuple):
    id: str
    condition: Condition
    log: list[tuple[int, str]]
    shown: Shown | Exception


@dataclass(frozen=True)
class Turns:
    history: RunContext
    press: PageRenderer
    workers: Workers

    def take(self, job: Job, progress: Progress | None = None) -> Outcome:
        config = self.history.config
        if instrument := config.instruments.get(job.id):
            return self._instrument(instrument, job, progress)
        return self._book(next(book for book in config.book if book.id == job.id), job, progress)

    def _book(self, entry: BookConfig, job: Job, progress: Progress | None) -> Outcome:
        step = BookStep(self.history, entry)
        shown, kept = self._work(step, job, self._last(step), Threads(), progress)
        if step.cache and kept:
            step.cache.write("last", kept)
        return Outcome(entry.id, step.condition, step.log, shown)

    def _instrument(self, entry: InstrumentConfig, job: Job, progress: Progress | None) -> Outcome:
        history, step = self.history, InstrumentStep(self.history, entry)
        last, sources = self._last(step), sources_state(history, entry)
        # Files that are as they were need no reading, if what was stored from them is too.
        untouched = bool(sources) and sources == last.get("sources") and self._intact(step, last)
        fetched = step.fetch(_recalled_fetch(last) if untouched else job.fetched)
        inputs = digest(
            self.press.look, history.as_of, entry.id in history.config.held, _fetch_record(fetched)
        )
        same = fetched and not fetched.changed and inputs == last.get("inputs")
        same = same and job.before == tuple(last["standing"]) and (untouched or self._intact(step, last))
        shown: Shown | Exception
        if same and (page := self._last_page(last)):
            shown, kept = _repeated(step, page, last), last | {"files": last["files"] | _digests(page)}
        else:
            # A user's templates are on this machine only.
            drawers = Threads() if self.press.edition.templates else self.workers
            shown, kept = self._work(step, job, last, drawers, progress)
            # A failure may pass, as when memory was short.
            if kept and step.condition.state != "failed":
                kept |= {"inputs": inputs, **self._to_repeat(step)}
        if step.cache and kept:
            kept |= {"stamps": self.press.stamps, "sources": None}
            # A file may have changed while it was read.
            if (
                sources
                and fetched
                and fetched.repeatable
                and (untouched or sources == sources_state(history, entry))
            ):
                kept |= {"sources": sources, "fetched": _fetch_record(fetched)}
            if kept != last:
                step.cache.write("last", kept)
        return Outcome(entry.id, step.condition, step.log, shown)

    def _to_repeat(self, step: Step) -> Last:
        own = step.condition
        return {
            "stored": stored_state(self.history.db, step.entry.id, step.cache),
            "log": step.log,
            "condition": [
                own.state,
                own.message,
                own.notes,
                own.next_session and own.next_session.isoformat(),
            ],
        }

    def _work(
        self, step: Step, job: Job, last: Last, drawers: Workers, progress: Progress | None
    ) -> tuple[Shown | Exception, Last]:
        task = step.plan()
        step.finish(self.workers.compute(task, progress) if task else None)
        lines, start = {}, 0
        for key, size in last["lines"] if (csv := self._last_file(last, "csv")) else ():
            lines[key], start = csv[start : start + size], start + size
        memos = Memo(last.get("tests")), Memo(lines)
        drawn = drawers.compute(
            partial(_draw, self.press, step.subject(), job.before, self.history.run, *memos)
        )
        return (drawn, {}) if isinstance(drawn, Exception) else drawn

    def _last(self, step: Step) -> Last:
        return (step.cache and step.cache.read("last")[0]) or {}

    def _intact(self, step: Step, last: Last) -> bool:
        return "stored" in last and last["stored"] == stored_state(self.history.db, step.entry.id, step.cache)

    def _last_page(self, last: Last) -> Page | None:
        texts = {suffix: self._last_file(last, suffix) for suffix in last["files"]}
        if not all(texts.values()):
            return None
        html = self.press.restamped(texts["html"], last["stamps"])
        return Page(last["row"], dict.fromkeys(texts) | {"html": None if html == texts["html"] else html})

    def _last_file(self, last: Last, suffix: str) -> str:
        """The text in the published site, if it is what the last turn made. Otherwise nothing."""
        if suffix in last.get("files", ()):
            with suppress(OSError):
                data = (self.history.config.site / f"{page_path(last['row'])}.{suffix}").read_bytes()
                return data.decode() if digest(data) == last["files"][suffix] else ""
        return ""


def _draw(
    press: PageRenderer,
    subject: SeriesState,
    before: StatusRow | None,
    run: int,
    tests: Memo,
    lines: Memo,
    **_: Any,
) -> tuple[Shown, Last]:
    settings = press.edition.settings
    review = review_series(subject, settings, tests)
    page = press.page(subject, review, lines)
    find: Callable[..., Any] = partial(events.find, subject, review, settings.methods[0].name)
    standing, news = find(before, run)
    kept = {
        "row": page.row,
        "files": _digests(page),
        "tests": tests.used,
        "lines": [(key, len(text)) for key, text in lines.used.items()],
        "standing": standing,
        "again": find(standing, run)[1],  # what a run with nothing new would find
    }
    return Shown(page, standing, news), kept


def _digests(page: Page) -> dict[str, str]:
    return {suffix: digest(text.encode()) for suffix, text in page.files.items() if text is not None}


def _repeated(step: Step, page: Page, last: Last) -> Shown:
    """Leave the step as the last turn did."""
    state, message, notes, session = last["condition"]
    step.condition = Condition(state, message, tuple(notes), session and date.fromisoformat(session))
    step.log = [(level, text) for level, text in last["log"]]
    return Shown(page, StatusRow(*last["standing"]), [events.Alert(*one) for one in last["again"]])


def _fetch_record(fetched: Fetched | None) -> list[Any] | None:
    if fetched is None:
        return None
    gaps = [day.isoformat() for day in fetched.gaps]
    return [fetched.state, fetched.message, list(fetched.notes), list(fetched.doubts), gaps]


def _recalled_fetch(last: Last) -> Fetched:
    state, message, notes, doubts, gaps = last["fetched"]
    days = tuple(map(date.fromisoformat, gaps))
    return Fetched(state, message, tuple(notes), tuple(doubts), days, changed=False, repeatable=True)
