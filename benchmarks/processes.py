"""The rows that time whole processes of the real command."""

import io
import json
import os
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from platformdirs import user_cache_path

from benchmarks.measuring import Row, duration, figure, peak_megabytes
from benchmarks.series import simulated_closes

YEAR = 252
SIZING = 10_000  # instruments, of the desk that the manual sizes
IMPORTS = "import numpy, pandas, scipy.stats, numba"
RELEASE = "e4c9ca7"
HERE = Path(__file__).resolve().parents[1]
DISTINCT = 20  # series, of which a large desk's other instruments are copies
_OWN_IMPORTS = "import riskometer.cli, riskometer.daily.run"


class Cost(NamedTuple):
    """What one command took."""

    seconds: float
    cpu_seconds: float  # with those of the processes that it started
    megabytes: float  # of the largest process


def python(*arguments: object, source: Path = HERE, cores: int | None = None, **environment: str) -> Cost:
    """Run Python on the code in `source`, on so many cores, and return what it took."""

    def confine() -> None:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    environment["PYTHONDONTWRITEBYTECODE"] = ""  # An installed package has its bytecode.
    if source != HERE:
        environment["NUMBA_CACHE_DIR"] = str(source / "kernels")
    if cores:
        environment["NUMBA_NUM_THREADS"] = str(cores)
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(
            command,
            stdout=output,
            stderr=output,
            cwd=source,  # which comes first on Python's path
            env=os.environ | environment,
            preexec_fn=confine if cores and sys.platform == "linux" else None,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed:\n{output.read()[-2000:]}")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, peak_megabytes(usage))


@cache
def imports(source: Path) -> float:
    """Return the seconds that the daily run's imports take."""
    return min(python("-c", _OWN_IMPORTS, source=source).seconds for _ in range(3))


def run_demo(source: Path) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        return python("-m", "riskometer", "demo", "--out", folder, source=source)


def release() -> Path:
    """Return the folder of the release's source, compiled. It is kept, since compiling takes a while."""
    source = user_cache_path("riskometer") / RELEASE
    if not (source / "ready").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
        run_demo(source)
        (source / "ready").touch()
    return source


class Desk:
    """A configuration of instruments in files, whose last closes are held back for daily runs."""

    def __init__(
        self, folder: str, instruments: int, years: int, held_back: int, source: Path = HERE
    ) -> None:
        self.folder = Path(folder)
        self.source = source
        closes = simulated_closes(years * YEAR + held_back, instruments).round(4)
        self._later = closes.iloc[-held_back:].iterrows()
        self._distinct = instruments
        for number in closes:
            closes[number].iloc[:-held_back].rename("close").to_csv(self.folder / f"{number}.csv")
        self._configure(instruments)

    def _configure(self, count: int) -> None:
        self.count = count
        entries = "".join(
            f'[[instrument]]\nid = "i{n}"\nsources = ["file:{n % self._distinct}.csv"]\n'
            for n in range(count)
        )
        (self.folder / "riskometer.toml").write_text(f'database = "risk.db"\nsite = "site"\n{entries}')

    def add_books(self, count: int, positions: int) -> None:
        """Add books of long and short amounts, each in its own choice of the instruments."""
        random = np.random.default_rng(0)
        with (self.folder / "riskometer.toml").open("a") as file:
            for number in range(count):
                held = random.choice(self.count, positions, replace=False)
                amounts = ", ".join(f"i{n} = {random.normal(1e5, 2e5):.0f}" for n in held)
                file.write(f'[[book]]\nid = "b{number}"\ncurrency = "USD"\npositions = {{ {amounts} }}\n')
        self.count += count

    def grow(self, count: int) -> None:
        """Add copies of the instruments, rows and all, which is far quicker than their backfill."""
        with closing(sqlite3.connect(self.folder / "risk.db")) as db, db:
            db.execute("PRAGMA synchronous = OFF")
            tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
            for number in range(self.count, count):
                original = f"instrument = 'i{number % self._distinct}'"
                (shift,) = db.execute(
                    f"SELECT (SELECT max(id) FROM fits) + 1 - min(id) FROM fits WHERE {original}"
                ).fetchone()
                changes = {"instrument": f"'i{number}'", "id": f"id + {shift}", "fit": f"fit + {shift}"}
                for table in sorted({"prices", "readings", "outcomes", "fits", "figures"} & tables):
                    columns = (
                        changes.get(row[1], row[1]) for row in db.execute(f"PRAGMA table_info({table})")
                    )
                    rows = (
                        f"fit IN (SELECT id FROM fits WHERE {original})" if table == "figures" else original
                    )
                    db.execute(f"INSERT INTO {table} SELECT {', '.join(columns)} FROM {table} WHERE {rows}")
        self._configure(count)

    def run(self, *options: str, cores: int | None = None) -> Cost:
        command = "-m", "riskometer", "run", "--config", self.folder / "riskometer.toml", "--offline"
        return python(*command, *options, source=self.source, cores=cores)

    def next_day(self, *options: str, cores: int | None = None) -> Cost:
        """Add a close to each file, and return what the run took."""
        day, closes = next(self._later)
        for number, close in closes.items():
            with (self.folder / f"{number}.csv").open("a") as file:
                file.write(f"{day:%Y-%m-%d},{close}\n")
        cost = self.run(*options, cores=cores)
        rows = json.loads((self.folder / "site" / "latest.json").read_bytes())["rows"]
        if [row["forecast"]["as_of"] for row in rows] != [f"{day:%Y-%m-%d}"] * self.count:
            raise RuntimeError("The run did not publish the new closes.")
        return cost

    def net(self, cost: Cost) -> float:
        """Return the seconds of a run, less those of its imports."""
        return cost.seconds - imports(self.source)

    def gigabytes(self, pattern: str) -> float:
        return sum(path.stat().st_size for path in self.folder.glob(pattern) if path.is_file()) / 1e9


@contextmanager
def new_desk(instruments: int, years: int, held_back: int, source: Path = HERE) -> Iterator[Desk]:
    with tempfile.TemporaryDirectory() as folder:
        yield Desk(folder, instruments, years, held_back, source)


def start() -> Iterator[Row]:
    """Yield the time of the first forecast, which compiles."""
    with tempfile.TemporaryDirectory() as folder:
        prices = Path(folder) / "prices.csv"
        simulated_closes(5 * YEAR, 1)[0].rename("close").to_csv(prices)
        first, *later = (
            python("-m", "riskometer", "forecast", prices, NUMBA_CACHE_DIR=folder) for _ in range(4)
        )
    work = "The first `riskometer forecast`, which compiles"
    yield Row(work, first.seconds, "a later one", min(later).seconds, first.megabytes)


def daily() -> Iterator[Row]:
    """Yield the time of a small desk's daily run, against that of importing its libraries."""
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(folder, instruments=3, years=30, held_back=5)
        desk.run()
        runs, bare = zip(*((desk.next_day(), python("-c", IMPORTS)) for _ in range(5)), strict=True)
    work = "A daily run of 3 instruments × 30 years, with the site"
    memory = max(run.megabytes for run in runs)
    yield Row(work, min(runs).seconds, f"`{IMPORTS}`", min(bare).seconds, memory, at_most=3)


def demo() -> Iterator[Row]:
    """Yield the time of the demo, once it is compiled."""
    source = release()
    run_demo(HERE)
    ours, theirs = map(median, zip(*((run_demo(HERE), run_demo(source)) for _ in range(3)), strict=True))
    work = "`riskometer demo`, once compiled"
    yield Row(work, ours.seconds, RELEASE, theirs.seconds, ours.megabytes, at_least=2)


def median(costs: tuple[Cost, ...]) -> Cost:
    """Return the median cost and not the least, since days differ in the tests that fall due."""
    return sorted(costs)[len(costs) // 2]


def many(count: int = 500) -> Iterator[Row]:
    """Yield a large desk's daily run against the release's. Here and below, imports are not timed."""
    with new_desk(DISTINCT, 10, 3, release()) as old, new_desk(DISTINCT, 10, 3) as new:
        for desk in (old, new):
            desk.run()
            desk.grow(count)
            cold = desk.run()
        theirs, ours = map(median, zip(*((old.next_day(), new.next_day()) for _ in range(3)), strict=True))
        idle = new.run()
        note = (
            f"With nothing new, a run of {count} instruments takes {duration(new.net(idle))}, and with its "
            f"cache deleted, {duration(new.net(cold))}."
        )
        work = f"A daily run of {count} instruments × 10 years"
        yield Row(work, new.net(ours), RELEASE, old.net(theirs), ours.megabytes, at_least=1.5, note=note)


def book_run(books: int = 20, positions: int = 50) -> Iterator[Row]:
    """Yield the gain from a second core, on books that draw on a fifth more instruments than each holds."""
    with new_desk(positions + positions // 5, 10, 6) as desk:
        desk.add_books(books, positions)
        desk.run()
        days = [(desk.next_day(cores=2), desk.next_day(cores=1)) for _ in range(3)]
        two, one = map(median, zip(*days, strict=True))
        work = f"A daily run of {books} books of {positions} positions, on two cores"
        yield Row(work, desk.net(two), "one", desk.net(one), two.megabytes, at_least=1.5)


def coordinator(count: int = 220) -> Iterator[Row]:
    """Yield the CPU time that a further instrument costs the process that coordinates a run on Dask.

    It is the difference between a large desk and a small one, so that imports and other fixed costs cancel.
    """
    import psutil
    from distributed import LocalCluster

    def measure(desk: Desk, address: str) -> list[float]:
        """Return the CPU seconds of a local run, a coordinator and the scheduler, and the bytes moved."""
        local = desk.next_day(cores=1)
        before, sent = time.process_time(), psutil.net_io_counters().bytes_sent
        there = desk.next_day("--cluster", address)
        # The scheduler runs in this process. Each byte is sent twice: to it, and on from it.
        moved = (psutil.net_io_counters().bytes_sent - sent) / 2
        return [local.cpu_seconds, there.cpu_seconds, time.process_time() - before, moved, there.megabytes]

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, new_desk(DISTINCT, 10, 8) as desk:
        costs = []
        for instruments in (DISTINCT, count):
            if instruments > desk.count:
                desk.grow(instruments)
            desk.run("--cluster", cluster.scheduler_address)
            costs.append(np.mean([measure(desk, cluster.scheduler_address) for _ in range(2)], axis=0))
    local, ours, scheduler, moved, _ = (costs[1] - costs[0]) / (count - DISTINCT)
    note = (
        f"On Dask, each instrument also costs the scheduler {duration(scheduler)} of CPU time, and "
        f"{figure(moved / 1e6)} MB pass through it."
    )
    work = "The coordinator's CPU time for each instrument, in a daily run on Dask"
    yield Row(work, ours, "a local run's", local, costs[1][-1], at_most=0.25, note=note)


def years() -> Iterator[Row]:
    """Yield how a daily run's time grows with the length of the histories."""
    with new_desk(DISTINCT // 2, 30, 3) as long, new_desk(DISTINCT // 2, 5, 3) as short:
        for desk in (long, short):
            desk.run()
            desk.grow(40)
            desk.run()
        thirty, five = map(median, zip(*((long.next_day(), short.next_day()) for _ in range(3)), strict=True))
        work = "A daily run of 40 instruments × 30 years"
        yield Row(work, long.net(thirty), "5 years", short.net(five), thirty.megabytes, at_most=2)


def scale(count: int = 2000) -> Iterator[Row]:
    """Yield how a daily run's time and memory grow with the desk, and size a larger one."""
    with new_desk(DISTINCT, 10, 12) as desk:
        backfill = desk.net(desk.run()) / DISTINCT
        growth = _daily_growth(desk)
        days = []
        for instruments in (count // 10, count):
            desk.grow(instruments)
            desk.run()
            days.append(desk.next_day())
        few, day = days
        factor = SIZING / count
        sizes = (
            desk.gigabytes(pattern) * factor for pattern in ("risk.db", "site/**/*", "risk.db.cache/**/*")
        )
        note = (
            "In proportion, {:,} instruments take {} to backfill and {} a day, with {} GB of database, "
            "{} GB of site and {} GB of cache. Database and site grow by {} GB a year. The memory is the "
            "largest process's, times their number."
        ).format(
            SIZING,
            duration(backfill * SIZING),
            duration(desk.net(day) * factor),
            *map(figure, [*sizes, growth * SIZING * YEAR]),
        )
        memory = day.megabytes * (1 + min(os.cpu_count() or 1, 16))
        work, baseline = f"A daily run of {count:,} instruments × 10 years", f"{count // 10} instruments"
        yield Row(work, desk.net(day), baseline, desk.net(few), memory, None, 11, 2000, note)


def _daily_growth(desk: Desk, days: int = 9) -> float:
    """Return the gigabytes that a day adds for each instrument. A database grows only a page at a time."""
    sizes = []
    for _ in range(days + 1):
        desk.next_day()
        sizes.append(desk.gigabytes("risk.db") + desk.gigabytes("site/**/*"))
    return (sizes[-1] - sizes[0]) / days / desk.count
