"""Detect forecasts that have seen the loss that they are for, as happens when a column is not shifted.

An honest VaR cannot know which days will surprise it. So its change from one day to the next says nothing of
that day's move as a multiple of VaR, even if the positions have changed or an event was expected.
"""

import numpy as np
import pandas as pd

from riskometer.backtesting.result import Floats

_FEWEST_DAYS = 50  # From here on, a correlation of 0.5 is three and a half standard errors.
_TELLING_CORRELATION = 0.5
# A VaR from a long window moves on few days, which a correlation misses. By chance, five of the ten worst
# days are among the 5% with its largest rises in one history of 15,000.
_WORST_DAYS = 10
_TELLING_DAYS = 5
_LARGE_RISE = 0.95


def evidence_of_look_ahead(loss: Floats, var: Floats) -> str:
    """Return a clause that says why VaR seems to know its own day's loss, or "" if it does not.

    Both arrays have shape (T,), for periods that follow one another without overlap.
    """
    usable = (var[1:] > 0) & (var[:-1] > 0)
    change = pd.Series(np.log(var[1:][usable] / var[:-1][usable]))
    surprise = pd.Series(loss[1:][usable] / var[1:][usable])
    if len(change) < _FEWEST_DAYS or change.nunique() == 1 or surprise.abs().nunique() == 1:
        return ""
    correlation = change.rank().corr(surprise.abs().rank())
    if correlation > _TELLING_CORRELATION:
        return f"its change has a rank correlation of {correlation:.2f} with the size of the same day's move"
    jumped = change > max(change.quantile(_LARGE_RISE), 0)
    worst = surprise.nlargest(_WORST_DAYS).index
    jumps = int(jumped[worst].sum())
    # In a crisis a slow but honest VaR rises on bad days too. It rises as surely on the days after them.
    if jumps >= _TELLING_DAYS and jumps > jumped.shift(-1, fill_value=False)[worst].sum():
        return f"it jumped on the very day of {jumps} of the {_WORST_DAYS} worst losses"
    return ""
