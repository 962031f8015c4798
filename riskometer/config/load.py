"""Read riskometer.toml, and say plainly what is wrong with it."""

import difflib
import logging
import re
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from riskometer.config.alerts import Alerts, Recipient
from riskometer.config.book import BookConfig
from riskometer.config.curve import CurveConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.model import Config, Model
from riskometer.config.publish import PublishSettings
from riskometer.config.schedule import ScheduleSettings
from riskometer.config.toml_text import BACKSLASH, read_toml
from riskometer.errors import InputError
from riskometer.market.feeds.settings import FeedSettings, SourceSettings
from riskometer.redaction import remember_named_secrets, without_secrets

log = logging.getLogger("riskometer")

_MAX_BYTES = 16_000_000  # several times what the largest desk needs
_ESCAPED = re.compile(r"[\b\t\n\f\r]")
# The tables that are written in double brackets.
_LISTS = ("instrument", "curve", "book", "alerts.to")
_TABLES: dict[str, type[BaseModel]] = {
    "model": Model,
    "feeds": FeedSettings,
    "schedule": ScheduleSettings,
    "alerts": Alerts,
    "publish": PublishSettings,
    "instrument": InstrumentConfig,
    "curve": CurveConfig,
    "book": BookConfig,
    "alerts.to": Recipient,
    "sources.NAME": SourceSettings,
}


def load_config(path: Path) -> Config:
    """Return the checked configuration, or raise InputError with its first fault and the remedy."""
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
    remember_named_secrets()
    content = read_toml(path)
    _check_paths(path, content)
    try:
        config = Config.model_validate(content, context={"folder": path.absolute().parent})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the spelling is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(without_secrets(f"{path}: {_explain(first, content).rstrip('.')}.")) from None
    _check_subscriptions(path, config)
    if config.model.market and not any(method.reads_context for method in config.model.settings.methods):
        log.warning(
            "%s: `market` has an effect only on pooled. Add it to `challengers`, or remove the key.", path
        )
    return config


def _check_paths(path: Path, content: dict[str, Any]) -> None:
    r"""Report paths such as "C:\temp\new", which is valid TOML with a tab and a line break in it."""
    for key in ("database", "site", "templates"):
        if _ESCAPED.search(str(content.get(key))):
            raise InputError(f"{path}: {key} holds a tab, a line break or the like. {BACKSLASH}")
    for table, key in (("instrument", "sources"), ("instrument", "earnings"), ("book", "positions")):
        for entry in _as_list(content.get(table)):
            if isinstance(entry, dict) and any(
                _ESCAPED.search(str(text)) for text in _as_list(entry.get(key))
            ):
                # Only a warning, since the other entries, and this one's other sources, can still run.
                where = f"{path}: in {table} {entry.get('id')!r}"
                log.warning("%s, %s holds a tab, a line break or the like. %s", where, key, BACKSLASH)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _check_subscriptions(path: Path, config: Config) -> None:
    """Refuse an address that asks for an unknown id, and would wait for ever."""
    book_ids = {book.id for book in config.book}
    # A positions file can name further instruments on any day.
    are_instruments_known = not any(book.files for book in config.book)
    for recipient in config.alerts.to:
        unknown = [(name, "book") for name in recipient.books or () if name not in book_ids]
        if are_instruments_known:
            asked = recipient.instruments or ()
            unknown += [(name, "instrument") for name in asked if name not in config.instruments]
        if unknown:
            name, table = unknown[0]
            raise InputError(
                f"{path}: the address {recipient.name!r} asks for {name!r}, which is no [[{table}]]'s id. "
                "Correct it, or remove it."
            )


def _locate(steps: list[Any], content: dict[str, Any]) -> tuple[type[BaseModel], str, list[Any]]:
    """Return the table that pydantic's path of keys leads into, its name in words, and the path within."""
    if steps[:2] == ["alerts", "to"] and len(steps) > 2:
        # It is named by number, since a faulty name may be the address itself.
        return Recipient, f"in [[alerts.to]] number {steps[2] + 1}, ", steps[3:]
    if steps[:1] == ["sources"] and len(steps) > 1:
        return SourceSettings, f"in [sources.{steps[1]}], ", steps[2:]
    if len(steps) < 2 or steps[0] not in _TABLES:
        return Config, "", steps
    name, index = steps[:2]
    if not isinstance(index, int):
        return _TABLES[name], f"in [{name}], ", steps[1:]
    entry = content[name][index]
    known_as = entry.get("id", index + 1) if isinstance(entry, dict) else index + 1
    return _TABLES[name], f"in {name} {known_as!r}, ", steps[2:]


def _explain(problem: Any, content: dict[str, Any]) -> str:
    """Return one of pydantic's errors as a sentence with the place, the cause and the remedy."""
    model, where, steps = _locate(list(problem["loc"]), content)
    key = ".".join(steps[:2] if steps[:1] == ["positions"] else steps[:1])
    if problem["type"] == "extra_forbidden":
        return f"{where}the key {key!r} is unknown. {_key_hint(key, model)}"
    if problem["type"] == "missing":
        return f"{where}the key {key!r} is missing. Add it"
    if problem["type"] == "value_error":
        return f"{where}{key + ': ' if key else ''}{problem['ctx']['error']}"
    if key in ("instrument", "curve", "book"):
        return f"each {key} is a table in double brackets. Write [[{key}]]"
    if model is SourceSettings and not key:
        return "each source is a table with a name. Write [sources.NAME]"
    if model is Config and key == "sources":
        return "the key 'sources' is a list only under [[instrument]]. Move it there, or write [sources.NAME]"
    if key == "to" or (model is Recipient and not key):
        return "each address is a table in double brackets. Write [[alerts.to]], with a name and a url"
    expected = problem["msg"].split(" or instance of")[0].replace("dictionary", "table")
    if problem["type"].startswith("date"):
        expected = "Write a date as 2024-06-28"
    elif problem["type"] in ("list_type", "frozen_set_type"):
        expected = "It should be a valid list, in square brackets even if it has one item"
    return f"{where}{key or 'the entry'} is not usable. {expected.replace('Input should', 'It should')}"


def _key_hint(key: str, model: type[BaseModel]) -> str:
    """Return the remedy for a key that this table does not have: another table, or another spelling."""
    if key in Config.model_fields and key != "sources":  # That is more often an instrument's key.
        return "Move it to the top of the file, above the first table"
    if close := difflib.get_close_matches(key, list(model.model_fields), n=1, cutoff=0.75):
        return f"Did you mean {close[0]!r}? If not, remove it"
    for name, table in _TABLES.items():
        if key in table.model_fields:
            return f"Move it under {f'[[{name}]]' if name in _LISTS else f'[{name}]'}"
    return f"Remove it, or use one of: {', '.join(model.model_fields)}"
