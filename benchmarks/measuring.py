"""Clocks, and a row of results. Nothing heavy is imported here, so that it weighs on no row's memory."""

import importlib
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    seconds: float
    baseline: str
    baseline_seconds: float
    megabytes: float
    at_least: float | None = None  # times as fast as the baseline
    at_most: float | None = None  # times the baseline's time
    most_megabytes: float | None = None
    note: str = ""

    def markdown(self) -> str:
        if self.at_least:
            ratio = self.baseline_seconds / self.seconds
            shown, target, met = f"{figure(ratio)}× as fast", f"≥ {self.at_least:g}×", ratio >= self.at_least
        else:
            ratio = self.seconds / self.baseline_seconds
            shown, met = f"{figure(ratio)}× the time", not self.at_most or ratio <= self.at_most
            target = f"≤ {self.at_most:g}×" if self.at_most else ""
        if self.most_megabytes:
            target, met = (
                f"{target}, {self.most_megabytes:,} MB",
                met and self.megabytes < self.most_megabytes,
            )
        verdict = f"{target}: {'met' if met else 'MISSED'}" if target else "none"
        times = duration(self.seconds), self.baseline, duration(self.baseline_seconds)
        return f"| {' | '.join((self.work, *times, shown, verdict))} | {self.megabytes:,.0f} MB |"


def figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def duration(seconds: float) -> str:
    units = ((3600, "h"), (60, "min"), (1, "s"), (1e-3, "ms"), (1e-6, "µs"))
    size, unit = next((entry for entry in units if seconds >= entry[0]), (1e-9, "ns"))
    return f"{figure(seconds / size)} {unit}"


def fastest(rounds: int, *works: Callable[[], object]) -> list[float]:
    """Each work's least wall time. They take turns, so that a slow spell of the machine falls on all."""
    times = [[] for _ in works]
    for _ in range(rounds):
        for work, taken in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            taken.append(time.perf_counter() - start)
    return [min(taken) for taken in times]


def peak_megabytes(usage: resource.struct_rusage | None = None) -> float:
    """Resident memory, of this process unless another's usage is given."""
    peak = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def prepare() -> None:
    """Fill the cache of compiled code, whose making is a row of its own."""
    from benchmarks.series import simulated_closes
    from riskometer import rolling_forecast

    rolling_forecast(simulated_closes(1100, 1).iloc[:, 0])


def run_row(module: str, name: str) -> list[Row]:
    return list(getattr(importlib.import_module(f"benchmarks.{module}"), name)())
