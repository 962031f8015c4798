"""All that a user's program can rely on, as {"owner > part": its default, place or status}."""

import dataclasses
import inspect
import json
import re
from pathlib import Path
from typing import get_args

import pandas as pd
import typer.main
from pydantic import BaseModel

import riskometer
import riskometer.extremes
from riskometer.cli import app
from riskometer.cli.book import Part
from riskometer.config.alerts import EventName
from riskometer.config.model import Config
from riskometer.forecasting.methods import METHODS
from riskometer.market.losses import Kind
from tests.desk import Desk, cli, simulated_closes, write_closes

RECORDED = Path(__file__).with_name("interface.json")
REQUIRED = "required"
BLOCKS = ("title", "head", "masthead", "notices", "footer")


def interface(folder):
    desk = Desk(folder)
    parts = [names(), commands(), keys("configuration", Config), choices(), run(desk), one_offs(folder)]
    parts += [books(folder), tail_tables()]
    return {f"{owner} > {part}": str(value) for found in parts for owner, part, value in found}


def breaks(released, present):
    """What would stop a program that was written against `released`."""
    owners = {name.rpartition(" > ")[0] for name in released}
    found = [f"{name} is gone" for name in released if name not in present]
    for name, value in present.items():
        if name not in released:
            if value == REQUIRED and name.rpartition(" > ")[0] in owners:
                found.append(f"{name} is new and required")
        elif released[name] not in (value, REQUIRED):
            found.append(f"{name} was {released[name]} and is {value}")
    return found


def unrecorded(released, present):
    """The public names that the record lacks, and that nothing would therefore guard."""
    return [name for name in present if name not in released]


def names():
    for module in (riskometer, riskometer.extremes):
        for name in module.__all__:
            yield module.__name__, name, ""
            thing, owner = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(thing):
                yield from arguments(owner, thing)
                thing = inspect.signature(thing).return_annotation
            if inspect.isclass(thing) and thing.__module__.startswith("riskometer"):
                yield from members(thing)


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in sorted({*fields, *dir(kind)} - {*dir(tuple), *dir(ValueError)}):
        if not name.startswith("_"):
            yield kind.__name__, name, ""
            if inspect.isfunction(method := getattr(kind, name, None)):
                yield from arguments(f"{kind.__name__}.{name}", method)
    yield from places(f"{kind.__name__} fields", getattr(kind, "_fields", ()))


def arguments(owner, function):
    parameters = inspect.signature(function).parameters.values()
    for one in parameters:
        yield f"{owner}()", one.name, REQUIRED if one.default is one.empty else repr(one.default)
    yield from places(f"{owner}() by place", [one.name for one in parameters if one.kind != one.KEYWORD_ONLY])


def places(owner, fields):
    return [(owner, field, place) for place, field in enumerate(fields)]


def commands():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        for option in command.params:
            yield (
                f"riskometer {name}".strip(),
                option.opts[0],
                REQUIRED if option.required else option.default,
            )


def keys(owner, model):
    for key, field in model.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        table = next((kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)), None)
        yield owner, key, REQUIRED if field.is_required() else "" if table else field.default
        if table:
            yield from keys(f"[{key}]", table)


def choices():
    yield from (("method", name, "") for name in METHODS)
    yield from (("kind", name, "") for name in get_args(Kind))
    yield from (("alert event", name, "") for name in get_args(EventName))


def json_fields(owner, value):
    for entry in value if isinstance(value, list) else [value]:
        for name, part in entry.items() if isinstance(entry, dict) else ():
            yield owner, name, ""
            yield from json_fields(f"{owner} {name}", part)


def printed(owner, command):
    as_csv = command("--format", "csv")
    yield "exit status", owner, as_csv.status
    yield from places(f"{owner} CSV", as_csv.out.partition("\n")[0].split(","))
    yield from json_fields(f"{owner} JSON", command("--format", "json").records())


def run(desk):
    desk.top = 'templates = "ours"\ntitle = "Ours"'
    (desk.folder / "ours").mkdir()
    blocks = "".join(f"{{% block {name} %}}[{name} {{{{ title, root }}}}]{{% endblock %}}" for name in BLOCKS)
    (desk.folder / "ours/site.html").write_text('{% extends "built-in/site.html" %}' + blocks)
    desk.add("a", simulated_closes(230)).book(limit=1e6, a=1e6)
    yield "exit status", "status without a database", desk.cli("status").status
    for words in (["run"], ["status"], ["export"], ["export", "--history"]):
        yield from printed(" ".join(words), lambda *more, words=words: desk.cli(*words, *more))
    yield "exit status", "prune", desk.cli("prune").status
    yield from printed("book --config", lambda *more: desk.cli("book", *more))
    yield from site(desk)
    for (table,) in desk.sql("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"):
        if not table.startswith("_"):
            yield from places(f"table {table}", [row[1] for row in desk.sql(f"PRAGMA table_info({table})")])
    desk.add("missing")
    for command in ("run", "status"):
        yield "exit status", f"{command} with a failed instrument", desk.cli(command).status
    desk.top = "colour = 1"
    yield "exit status", "run with a bad configuration", desk.cli("run").status


def site(desk):
    pages = {path.as_posix(): content.decode() for path, content in sorted(desk.pages().items())}
    for path, text in pages.items():
        yield "site", path, ""
        if path.endswith(".csv"):
            yield from places(path, text.partition("\n")[0].split(","))
        elif path.endswith(".json"):
            yield from json_fields(path, json.loads(text))
        elif path.endswith(".html"):
            yield from ((f"{path} block", *found) for found in re.findall(r"\[(\w+) \((.*?)\)\]", text))
    colours = re.findall(r"(--[\w-]+): #", pages["assets/style.css"])
    yield from (("colour", name, "") for name in colours)


def one_offs(folder):
    closes, days = simulated_closes(1500), folder / "days.csv"
    file, other = (write_closes(folder / f"{name}.csv", closes) for name in ("one", "two"))
    quick = ["--method", "ewma", "--horizon", 1, "--level", 0.99]
    for owner, words in {
        "prices": ["prices", file],
        "forecast": ["forecast", file, *quick, "--confidence", 0.9],
        "backtest": ["backtest", file, *quick, "--days", days],
        "backtest of two": ["backtest", file, other, *quick],
        "tail": ["tail", file, "--threshold", "count:60", "--level", 0.99, "--loss", 5, "--position", 1],
    }.items():
        yield from printed(owner, lambda *more, words=words: cli(*words, *more))
    yield from places("backtest --days", pd.read_csv(days))
    yield "exit status", "forecast of a missing file", cli("forecast", folder / "none.csv").status
    result = riskometer.backtest(closes, "ewma", horizons=1)
    for name in ("summary", "days", "verdicts"):
        yield from places(f"Backtest.{name}", getattr(result, name))
    for function in (riskometer.forecast, riskometer.rolling_forecast):
        yield from places(f"{function.__name__} columns", function(closes, "ewma"))
    bars = pd.DataFrame({"open": closes, "high": closes + 1, "low": closes - 1, "close": closes})
    bars.to_csv(folder / "bars.csv", index_label="date")
    yield from places("read_bars columns", riskometer.read_bars(folder / "bars.csv"))


def books(folder):
    prices = pd.DataFrame(
        {name: simulated_closes(400, seed) for seed, name in enumerate(("a", "b", "EURUSD"))}
    ).rename_axis("date")
    files = folder / "prices.csv", folder / "positions.csv"
    prices.to_csv(files[0])
    files[1].write_text("instrument,amount,currency,sub_book\na,1000000,USD,one\nb,500000,EUR,two\n")
    quick = ["book", *files, "--currency", "USD", "--method", "ewma", "--window", 200, "--horizon", 1]
    for words in ([], ["--trade", "a=1000"], *(["--show", part.value] for part in Part)):
        yield from printed(
            " ".join(["book", *words]),
            lambda *more, words=words: cli(*quick, "--shock", "a=-5", *words, *more),
        )
    risk = riskometer.forecast_book(prices, files[1], "ewma", currency="USD", window=200, horizons=1)
    for name, table in vars(risk).items():
        if not name.startswith("_"):
            yield "BookRisk", name, table.index.name
            yield from places(f"BookRisk.{name}", table)


def tail_tables():
    study = riskometer.tail_study(simulated_closes(1500), threshold="count:60", levels=0.99, losses=5)
    for name, table in study.tables.items():
        yield "TailStudy.tables", name, ""
        yield from ((f"TailStudy.tables {name}", column, "") for column in table)
