"""The rows that time whole processes of the real command."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import Row, duration, figure, peak_megabytes
from benchmarks.series import simulated_closes

YEAR = 252
SIZING = 10_000
IMPORTS = "import numpy, pandas, scipy.stats, numba"


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def python(*arguments: object, **environment: str) -> Cost:
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=output, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed:\n{output.read()[-2000:]}")
    return Cost(seconds, peak_megabytes(usage))


class Desk:
    """A configuration of instruments in files, whose last closes are held back for daily runs."""

    def __init__(self, folder: str, instruments: int, years: int, held_back: int) -> None:
        self.folder = Path(folder)
        closes = simulated_closes(years * YEAR + held_back, instruments).round(4)
        self._later = closes.iloc[-held_back:].iterrows()
        for number in closes:
            closes[number].iloc[:-held_back].rename("close").to_csv(self.folder / f"{number}.csv")
        entries = "".join(f'[[instrument]]\nid = "i{n}"\nsources = ["file:{n}.csv"]\n' for n in closes)
        (self.folder / "riskometer.toml").write_text(f'database = "risk.db"\nsite = "site"\n{entries}')

    def run(self) -> Cost:
        return python("-m", "riskometer", "run", "--config", self.folder / "riskometer.toml", "--offline")

    def next_day(self) -> Cost:
        day, closes = next(self._later)
        for number, close in closes.items():
            with (self.folder / f"{number}.csv").open("a") as file:
                file.write(f"{day:%Y-%m-%d},{close}\n")
        cost = self.run()
        if f"{day:%Y-%m-%d}" not in (self.folder / "site" / "index.html").read_text(encoding="utf-8"):
            raise RuntimeError("The run did not publish the new close.")
        return cost

    def gigabytes(self, pattern: str) -> float:
        return sum(path.stat().st_size for path in self.folder.glob(pattern) if path.is_file()) / 1e9


def start() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        prices = Path(folder) / "prices.csv"
        simulated_closes(5 * YEAR, 1)[0].rename("close").to_csv(prices)
        first, *later = (
            python("-m", "riskometer", "forecast", prices, NUMBA_CACHE_DIR=folder) for _ in range(4)
        )
    work = "The first `riskometer forecast`, which compiles"
    yield Row(work, first.seconds, "a later one", min(later).seconds, first.megabytes)


def daily() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(folder, instruments=3, years=30, held_back=5)
        desk.run()
        runs, imports = zip(*((desk.next_day(), python("-c", IMPORTS)) for _ in range(5)), strict=True)
    work, memory = (
        "A daily run of 3 instruments × 30 years, with the site",
        max(run.megabytes for run in runs),
    )
    yield Row(work, min(runs).seconds, f"`{IMPORTS}`", min(imports).seconds, memory, at_most=3)


def scale(many: int = 500) -> Iterator[Row]:
    costs = []
    for instruments in (many // 10, many):
        with tempfile.TemporaryDirectory() as folder:
            desk = Desk(folder, instruments, years=10, held_back=1)
            costs.append((desk.run(), desk.next_day()))
            database, site = desk.gigabytes("risk.db*"), desk.gigabytes("site/**/*")
    few, (backfill, day) = costs
    factor = SIZING / many
    notes = (
        f"{many} instruments take {database * 1000:,.0f} MB of database and {site * 1000:,.0f} MB of site.",
        f"In proportion, {SIZING:,} take {duration(backfill.seconds * factor)} to backfill and "
        f"{duration(day.seconds * factor)} a day, with {figure(database * factor)} GB of database and "
        f"{figure(site * factor)} GB of site.",
    )
    works = f"A backfill of {many} instruments × 10 years", "Their next daily run"
    for work, cost, baseline, note in zip(works, (backfill, day), few, notes, strict=True):
        yield Row(
            work,
            cost.seconds,
            f"{many // 10} instruments",
            baseline.seconds,
            cost.megabytes,
            None,
            11,
            2000,
            note,
        )
