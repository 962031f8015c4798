"""A configured book on the stored closes, outside a run. Nothing is fetched, stored or sent."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from riskometer.config.load import load_config
from riskometer.daily.book_files import with_positions
from riskometer.daily.context import RunContext
from riskometer.daily.holdings import later_splits
from riskometer.errors import InputError
from riskometer.forecasting.settings import make_settings
from riskometer.store.database import open_database
from riskometer.studies.book_inputs import Market
from riskometer.studies.book_request import Request
from riskometer.words import listed


@contextmanager
def stored_request(
    path: Path, book: str | None, as_of: date | None, model: tuple[Any, ...]
) -> Iterator[tuple[Request, list[Path]]]:
    """With the files that it rests on. `model` has arguments of `make_settings` that replace the run's."""
    config = load_config(path)
    ids = [entry.id for entry in config.book]
    if book not in ids and (book or len(ids) != 1):
        remedy = f"Give --id with one of {listed(ids)}." if ids else "Add a [[book]] table."
        raise InputError(f"{path} has {f'no book {book!r}' if book else f'{len(ids)} books'}. {remedy}")
    with open_database(config.database) as db:
        config = with_positions(config, db)
        entry, history = (
            config.book[ids.index(book) if book else 0],
            RunContext(db, config, datetime.now(UTC), as_of),
        )
        stated = entry.stated
        if not stated.rows:
            raise InputError(entry.fault)
        own = config.model.settings
        usual: tuple[Any, ...] = (
            [method.name for method in own.methods],
            own.levels,
            own.horizons,
            own.window,
            own.paths,
            own.seed,
        )
        settings = make_settings(
            *(run if given is None else given for given, run in zip(model, usual, strict=True))
        )
        notes = (*stated.notes, *[f"The last good positions are used. {entry.fault}"] * bool(entry.fault))
        market, title = Market(config.quoted, history.closes), entry.name or entry.id
        if as_of:
            notes += tuple(later_splits(history, market.positions(stated.rows, entry.currency)[0]))
        yield (
            Request(market, stated.rows, entry.terms, settings, title, notes, screened=True),
            [path, config.database, *filter(None, [entry.file])],
        )
