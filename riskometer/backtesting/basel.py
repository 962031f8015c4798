"""Basel's tests of a trading desk's one-day VaR (MAR32): the desk test, the multiplier and attribution.

All look at the last 250 days. Basel's word for a violation is an exception.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskometer.backtesting.result import Floats
from riskometer.backtesting.traffic_light import WINDOW, Zone
from riskometer.words import listed, plural

DESK_LIMITS = {0.99: 12, 0.975: 30}  # by level; a desk fails with more exceptions than these
# By the number of exceptions at 99%. The last holds for ten or more.
_MULTIPLIERS = (1.5, 1.5, 1.5, 1.5, 1.5, 1.7, 1.76, 1.83, 1.88, 1.92, 2.0)
# The attribution test's zones, as MAR32 sets them on the Spearman correlation and the KS distance.
_GREEN_CORRELATION = 0.80
_GREEN_DISTANCE = 0.09
_RED_CORRELATION = 0.70
_RED_DISTANCE = 0.12


class Attribution(NamedTuple):
    """How well risk-theoretical profit follows hypothetical profit."""

    correlation: float  # Spearman's
    distance: float  # Kolmogorov–Smirnov
    zone: Zone


class BaselTests(NamedTuple):
    """The results of the tests that a table allows. `notes` say why others could not be run."""

    exceptions: dict[float, dict[str, int]]  # by level, and then by kind of profit
    attribution: Attribution | None = None
    notes: tuple[str, ...] = ()

    def exceptions_at(self, level: float) -> int | None:
        """Return the count that applies, which is the largest of any kind of profit, or None if untested."""
        return max(self.exceptions[level].values()) if level in self.exceptions else None

    @property
    def multiplier(self) -> float | None:
        count = self.exceptions_at(0.99)
        return None if count is None else _MULTIPLIERS[min(count, len(_MULTIPLIERS) - 1)]

    @property
    def desk_test(self) -> str | None:
        """Return "fails", "passes", "incomplete" if it passes at the one level given, or None if untested."""
        if not self.exceptions:
            return None
        if any(max(counts.values()) > DESK_LIMITS[level] for level, counts in self.exceptions.items()):
            return "fails"
        return "passes" if len(self.exceptions) == len(DESK_LIMITS) else "incomplete"

    @property
    def columns(self) -> dict[str, Any]:
        """Return the results as further columns of a backtest's summary."""
        correlation, distance, zone = self.attribution or (None, None, None)
        return {
            "basel_exceptions_99": pd.array([self.exceptions_at(0.99)], "Int64"),
            "basel_exceptions_975": pd.array([self.exceptions_at(0.975)], "Int64"),
            "basel_desk_test": pd.array([self.desk_test], "string"),
            "basel_multiplier": pd.array([self.multiplier], "Float64"),
            "attribution_spearman": pd.array([correlation], "Float64"),
            "attribution_ks": pd.array([distance], "Float64"),
            "attribution_zone": pd.array([zone], "string"),
        }

    @property
    def sentences(self) -> list[str]:
        """Return the results in words."""
        sentences = []
        if self.exceptions:
            counts = "; ".join(map(self._count_text, self.exceptions))
            sentences.append(f"Basel's desk test, on the last {WINDOW} days: {self.desk_test}. {counts}.")
        if self.desk_test == "incomplete":
            (lacking,) = DESK_LIMITS.keys() - self.exceptions.keys()
            sentences[-1] += f" A pass also needs a column headed VaR {100 * lacking:g}%."
        if self.multiplier:
            sentences.append(f"The capital multiplier for that count at 99% is {self.multiplier:.2f}.")
        if self.attribution:
            correlation, distance, zone = self.attribution
            sentences.append(
                f"Profit attribution: {zone}. Hypothetical and risk-theoretical profit have a Spearman "
                f"correlation of {correlation:.3f} (green above {_GREEN_CORRELATION:.2f}) and a "
                f"Kolmogorov–Smirnov distance of {distance:.3f} (green below {_GREEN_DISTANCE:.2f})."
            )
        return [*sentences, *self.notes]

    def _count_text(self, level: float) -> str:
        counts = self.exceptions[level]
        text = plural(max(counts.values()), "exception")
        if len(counts) > 1:
            text += f" ({listed(f'{count} on {kind}' for kind, count in counts.items())} profit)"
        return f"{text} at {100 * level:g}%, where {DESK_LIMITS[level]} are allowed"


def basel_tests(losses: Mapping[str, Floats], var: Mapping[float, Floats]) -> BaselTests:
    """Return the tests of the last 250 days. All arrays have shape (T,), with NaN for a missing figure.

    `losses` is by kind: "actual", "hypothetical", "theoretical", or "" where the table does not say. `var`
    is by level. A day with a missing figure is an exception.
    """
    levels = [level for level in DESK_LIMITS if level in var]
    can_attribute = {"hypothetical", "theoretical"} <= losses.keys()
    days = len(next(iter(losses.values())))
    if days < WINDOW and (levels or can_attribute):
        return BaselTests({}, notes=(f"Basel's tests need {WINDOW} days, and there are {days}.",))
    year = {kind: values[-WINDOW:] for kind, values in losses.items()}
    outcomes = {kind: values for kind, values in year.items() if kind != "theoretical"}
    exceptions = {
        level: {
            kind or "unlabelled": WINDOW - int(np.sum(loss <= var[level][-WINDOW:]))
            for kind, loss in outcomes.items()
        }
        for level in levels
        if outcomes
    }
    if not can_attribute:
        return BaselTests(exceptions)
    pair = year["hypothetical"], year["theoretical"]
    if not all(np.isfinite(values).all() and np.ptp(values) > 0 for values in pair):
        note = f"Profit attribution needs both profits on each of the last {WINDOW} days, and both must vary."
        return BaselTests(exceptions, notes=(note,))
    return BaselTests(exceptions, _attribution(*pair))


def _attribution(hypothetical: Floats, theoretical: Floats) -> Attribution:
    from scipy.stats import ks_2samp, spearmanr

    correlation = float(spearmanr(hypothetical, theoretical).statistic)
    # The distance is a number of days out of 250. Rounding keeps 30 of them from passing 0.12.
    distance = round(float(ks_2samp(hypothetical, theoretical, method="asymp").statistic), 9)
    if correlation < _RED_CORRELATION or distance > _RED_DISTANCE:
        return Attribution(correlation, distance, "red")
    is_green = correlation > _GREEN_CORRELATION and distance < _GREEN_DISTANCE
    return Attribution(correlation, distance, "green" if is_green else "amber")
