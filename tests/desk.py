"""A folder with prices and a configuration, and the ways that a user runs Riskometer on it."""

import contextlib
import io
import json
import sqlite3
import subprocess
import sys
from datetime import UTC, datetime
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from riskometer.cli import main
from riskometer.config.load import load_config
from riskometer.daily.run import run_daily

WINDOW, PATHS = 200, 2000
QUICK = {"window": WINDOW, "paths": PATHS}
COMMAND = [sys.executable, "-m", "riskometer"]
FIGURES = ["as_of", "method", "horizon", "level", "var", "es", "volatility", "status", "date", "loss"]


def simulated_closes(days=300, seed=0, end="2024-06-28"):
    """Prices with GARCH volatility and Student innovations. `days` is a count, or the dates themselves."""
    dates = pd.bdate_range(end=end, periods=days) if isinstance(days, int) else days
    variance, returns = 1.0, []
    for shock in np.random.default_rng(seed).standard_t(6, len(dates)) * np.sqrt(4 / 6):
        returns.append(shock * np.sqrt(variance))
        variance = 0.05 + 0.1 * returns[-1] ** 2 + 0.85 * variance
    return pd.Series(np.round(1000 * np.exp(np.cumsum(returns) / 100), 2), dates, name="close")


def write_closes(path, closes):
    closes.to_csv(path, header=["close"], index_label="date")
    return path


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def records(self):
        return json.loads(self.out, parse_constant=lambda word: 1 / 0)


def cli(*arguments):
    """The command line, inside this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["riskometer", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            return Outcome(end.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {own}" for key, own in value.items()) + "}"
    return json.dumps(value)


class Desk:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.config, self.database = folder, folder / "riskometer.toml", folder / "riskometer.db"
        self.site = folder / "site"
        self.top, self.model, self.instruments, self.tables = "", dict(QUICK), {}, ""

    def add(self, name, /, closes=None, **keys):
        """An instrument with its own file, unless `sources` says otherwise. Repeat it to change either."""
        if closes is not None:
            write_closes(self.folder / f"{name}.csv", closes)
        self.instruments[name] = {"id": name, "sources": [f"file:{name}.csv"], **keys}
        return self

    def book(self, limit=None, **positions):
        held = ", ".join(f"{name} = {size}" for name, size in positions.items())
        self.tables = f'[[book]]\nid = "book"\ncurrency = "USD"\npositions = {{ {held} }}\n'
        self.tables += f"limit = {limit}\n" if limit else ""
        return self

    def write(self):
        tables = [("[model]", self.model), *(("[[instrument]]", keys) for keys in self.instruments.values())]
        text = "".join(
            f"{head}\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())
            for head, keys in tables
        )
        self.config.write_text(f"{self.top}\n{text}{self.tables}", encoding="utf-8")
        return self.config

    def run(self, **options):
        """The daily run, whose clock a test may set. Returns the status rows by id."""
        return {row.instrument: row for row in run_daily(load_config(self.write()), **options)}

    def cli(self, command, *arguments):
        return cli(command, "--config", self.write(), *arguments)

    def start(self, *arguments, **options):
        """`riskometer run` as a process of its own."""
        command = [*COMMAND, "run", "--config", str(self.write()), *arguments]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)

    def export(self, name=None, *arguments):
        outcome = self.cli("export", *(["--instrument", name] if name else []), *arguments)
        assert outcome.status == 0, outcome.err
        return pd.read_csv(io.StringIO(outcome.out))

    def sql(self, statement, *parameters):
        with contextlib.closing(sqlite3.connect(self.database)) as connection, connection:
            return connection.execute(statement, parameters).fetchall()

    def pages(self):
        return {
            path.relative_to(self.site): path.read_bytes() for path in self.site.rglob("*") if path.is_file()
        }


def assert_same_forecasts(found, expected):
    pd.testing.assert_frame_equal(found[FIGURES], expected[FIGURES], rtol=1e-6, atol=0)
