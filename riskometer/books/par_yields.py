"""The history of a currency's par yields, in which a tenor that is missing on a day is interpolated."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from riskometer.compiled.kernel import Floats
from riskometer.pricing.curves import ParCurve, tenor_of

_LONGEST_ABSENCE = 10  # of the curve's days; a tenor that is missing for longer is no longer quoted
_ENOUGH_DAYS = 250  # to see how much a curve moves
_FROZEN_DAYS = 5  # on which no yield at all has changed; such closes are repeats, and leave a gap


class ParYields:
    """The curve that some series of closes make, which are named like USD_10Y and are in percent.

    It is a day's changes that are interpolated, not its yields. Otherwise a tenor would jump on the day when
    its quotes begin or end, as those for 30 years did in 2002 and 2006.
    """

    def __init__(self, closes: Mapping[str, pd.Series]) -> None:
        years = {name: tenor[1] for name in closes if (tenor := tenor_of(name))}
        names = sorted(years, key=years.__getitem__)
        table = pd.concat({name: closes[name] for name in names}, axis=1, sort=True)
        changes = _interpolated(100 * table.diff().to_numpy(), np.array([years[name] for name in names]))
        is_repeat = pd.Series(~changes.any(axis=1))
        is_frozen = (is_repeat.rolling(_FROZEN_DAYS).sum() == _FROZEN_DAYS).to_numpy() & ~is_repeat.all()
        self._yields = table[~is_frozen]
        # The running sum of each tenor's changes, in basis points.
        self.paths = pd.DataFrame(changes.cumsum(axis=0), table.index, names)[~is_frozen]
        # The root mean square of the changes, in basis points, or 0 if they are too few to tell.
        self.daily_change = float(np.sqrt(np.mean(changes**2))) if len(changes) >= _ENOUGH_DAYS else 0.0
        self._curves: dict[date, ParCurve | None] = {}  # so that a day's bonds share one bootstrap

    @property
    def first_day(self) -> date:
        return date.fromordinal(self._yields.index[0].toordinal())

    def on(self, day: date) -> ParCurve | None:
        """Return the last curve up to a day, or None if there is none."""
        if day not in self._curves:
            self._curves[day] = self._curve(day)
        return self._curves[day]

    def _curve(self, day: date) -> ParCurve | None:
        recent = self._yields.loc[: pd.Timestamp(day)].iloc[-_LONGEST_ABSENCE:]
        if recent.empty:
            return None
        yields = recent.iloc[-1]
        if yields.hasnans:  # Take such a tenor's last quote, plus its interpolated changes since then.
            paths = self.paths.loc[recent.index]
            yields = (recent + (paths.iloc[-1] - paths) / 100).ffill().iloc[-1].dropna()
        return ParCurve(tuple(yields.index), tuple(yields))


def _interpolated(changes: Floats, years: Floats) -> Floats:
    """Return the changes, (days, tenors), with each NaN interpolated between the day's other tenors."""
    known = ~np.isnan(changes)
    filled = np.zeros(changes.shape)
    for pattern in map(np.array, set(map(tuple, known[known.any(axis=1)].tolist()))):
        days = (known == pattern).all(axis=1)
        weights = np.array([np.interp(years, years[pattern], unit) for unit in np.eye(pattern.sum())])
        # A sum in a fixed order, so that a day's result cannot depend on how many others there are.
        filled[days] = (changes[days][:, pattern, None] * weights).sum(axis=1)
    return filled
