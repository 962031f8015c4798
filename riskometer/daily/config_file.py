"""Read riskometer.toml, and say plainly what is wrong with it."""

import difflib
import tomllib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from riskometer.daily.alert_config import Alerts
from riskometer.daily.book_config import BookEntry
from riskometer.daily.config import Config, Model
from riskometer.daily.instrument_config import Instrument
from riskometer.daily.scheduler import ScheduleSettings
from riskometer.errors import InputError
from riskometer.market.feeds import FeedSettings

_MAX_BYTES = 16_000_000
_TABLES: dict[str, type[BaseModel]] = {
    "model": Model,
    "feeds": FeedSettings,
    "schedule": ScheduleSettings,
    "alerts": Alerts,
    "instrument": Instrument,
    "book": BookEntry,
}


def load_config(path: Path) -> Config:
    if not path.is_file():
        raise InputError(
            f"There is no configuration file at {path}. Write one with `riskometer init`, or name yours with "
            "--config."
        )
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(
            f"{path} is over {_MAX_BYTES // 10**6} MB, so it is no configuration. Check --config."
        )
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it with that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct it there; text needs quotes.") from None
    try:
        return Config.model_validate(content, context={"folder": path.absolute().parent})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the spelling is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(first, content).rstrip('.')}.") from None


def _explain(problem: Any, content: dict[str, Any]) -> str:
    place, where = list(problem["loc"]), ""
    model: type[BaseModel] = Config
    if len(place) > 1 and place[0] in _TABLES:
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
    expected = problem["msg"].split(" or instance of")[0].replace("dictionary", "table")
    return f"{where}{key or 'the entry'} is not usable. {expected.replace('Input should', 'It should')}"


def _key_hint(key: str, model: type[BaseModel]) -> str:
    if key in Config.model_fields:
        return "Move it to the top of the file, above the first table"
    if close := difflib.get_close_matches(key, list(model.model_fields), n=1, cutoff=0.75):
        return f"Did you mean {close[0]!r}? If not, remove it"
    for name, table in _TABLES.items():
        if key in table.model_fields:
            return f"Move it under {f'[[{name}]]' if name in ('instrument', 'book') else f'[{name}]'}"
    return f"Remove it, or use one of: {', '.join(model.model_fields)}"
