"""Read riskometer.toml, and say plainly what is wrong with it."""

import difflib
import logging
import re
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from riskometer.config.alerts import Alerts, Recipient
from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.model import Config, Model
from riskometer.config.schedule import ScheduleSettings
from riskometer.config.toml_text import BACKSLASH, read_toml
from riskometer.errors import InputError
from riskometer.market.feeds import FeedSettings

log = logging.getLogger("riskometer")

_MAX_BYTES = 16_000_000
_ESCAPED = re.compile(r"[\b\t\n\f\r]")
_LISTS = ("instrument", "book", "alerts.to")
_TABLES: dict[str, type[BaseModel]] = {
    "model": Model,
    "feeds": FeedSettings,
    "schedule": ScheduleSettings,
    "alerts": Alerts,
    "instrument": InstrumentConfig,
    "book": BookConfig,
    "alerts.to": Recipient,
}


def load_config(path: Path) -> Config:
    if not path.is_file():
        if (renamed := Path(f"{path}.txt")).is_file():
            raise InputError(f"There is no {path}, but an editor has saved {renamed.name}. Rename that.")
        raise InputError(
            f"There is no configuration file at {path}. Write one with `riskometer init`, or name yours with "
            "--config."
        )
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(
            f"{path} is over {_MAX_BYTES // 10**6} MB, so it is no configuration. Check --config."
        )
    content = read_toml(path)
    _check_paths(path, content)
    try:
        config = Config.model_validate(content, context={"folder": path.absolute().parent})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the spelling is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(first, content).rstrip('.')}.") from None
    _check_subscriptions(path, config)
    return config


def _check_paths(path: Path, content: dict[str, Any]) -> None:
    r"""In double quotes, "C:\temp\new" is valid TOML, with a tab and a line break in it."""
    for key in ("database", "site", "templates"):
        if _ESCAPED.search(str(content.get(key))):
            raise InputError(f"{path}: {key} holds a tab, a line break or the like. {BACKSLASH}")
    for table, key in (("instrument", "sources"), ("book", "positions")):
        for entry in content[table] if isinstance(content.get(table), list) else ():
            value = entry.get(key) if isinstance(entry, dict) else None
            if any(_ESCAPED.search(str(one)) for one in (value if isinstance(value, list) else [value])):
                # The other entries, and this one's other sources, can still run.
                where = f"{path}: in {table} {entry.get('id')!r}"
                log.warning("%s, %s holds a tab, a line break or the like. %s", where, key, BACKSLASH)


def _check_subscriptions(path: Path, config: Config) -> None:
    """A misspelt id would leave an address waiting for ever."""
    for one in config.alerts.to:
        unknown = [(name, "book") for name in one.books or () if name not in {b.id for b in config.book}]
        if not any(book.file for book in config.book):  # which can name further instruments on any day
            unknown += [
                (name, "instrument") for name in one.instruments or () if name not in config.instruments
            ]
        for name, kind in unknown:
            raise InputError(
                f"{path}: the address {one.name!r} asks for {name!r}, which is no [[{kind}]]'s id. "
                "Correct it, or remove it."
            )


def _explain(problem: Any, content: dict[str, Any]) -> str:
    place, where = list(problem["loc"]), ""
    model: type[BaseModel] = Config
    if place[:2] == ["alerts", "to"] and len(place) > 2:
        # By number, since a faulty name may be the address itself.
        model, where, place = Recipient, f"in [[alerts.to]] number {place[2] + 1}, ", place[3:]
    elif len(place) > 1 and place[0] in _TABLES:
        name = place.pop(0)
        model, where = _TABLES[name], f"in [{name}], "
        if isinstance(place[0], int):
            entry = content[name][number := place.pop(0)]
            known_as = entry.get("id", number + 1) if isinstance(entry, dict) else number + 1
            where = f"in {name} {known_as!r}, "
    key = ".".join(place[: 2 if place[:1] == ["positions"] else 1])
    if problem["type"] == "extra_forbidden":
        return f"{where}the key {key!r} is unknown. {_key_hint(key, model)}"
    if problem["type"] == "missing":
        return f"{where}the key {key!r} is missing. Add it"
    if problem["type"] == "value_error":
        return f"{where}{key + ': ' if key else ''}{problem['ctx']['error']}"
    if key in ("instrument", "book"):
        return f"each {key} is a table in double brackets. Write [[{key}]]"
    if key == "to" or (model is Recipient and not key):
        return "each address is a table in double brackets. Write [[alerts.to]], with a name and a url"
    expected = problem["msg"].split(" or instance of")[0].replace("dictionary", "table")
    if problem["type"].startswith("date"):
        expected = "Write a date as 2024-06-28"
    elif problem["type"] in ("list_type", "frozen_set_type"):
        expected = "It should be a valid list, in square brackets even if it has one item"
    return f"{where}{key or 'the entry'} is not usable. {expected.replace('Input should', 'It should')}"


def _key_hint(key: str, model: type[BaseModel]) -> str:
    if key in Config.model_fields:
        return "Move it to the top of the file, above the first table"
    if close := difflib.get_close_matches(key, list(model.model_fields), n=1, cutoff=0.75):
        return f"Did you mean {close[0]!r}? If not, remove it"
    for name, table in _TABLES.items():
        if key in table.model_fields:
            return f"Move it under {f'[[{name}]]' if name in _LISTS else f'[{name}]'}"
    return f"Remove it, or use one of: {', '.join(model.model_fields)}"
