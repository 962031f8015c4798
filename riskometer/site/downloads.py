"""The site's CSV files. They hold neither closes nor the losses that would give them away."""

import math

import numpy as np
import pandas as pd

from riskometer.display.records import to_csv
from riskometer.site.summary import Summary
from riskometer.studies.terms import FORECAST_FIELDS

_DIGITS = 7  # as many as are the same from one machine to the next


def latest_csv(summary: Summary) -> str:
    records = [
        {"instrument": row["id"], "method": summary["method"], **row, **today, **figure}
        | ({"es": math.inf} if figure["es"] is None else {})
        for row in summary["rows"]
        if (today := row["forecast"])
        for figure in today["figures"]
    ]
    return to_csv(pd.DataFrame(records, columns=["instrument", *FORECAST_FIELDS, "name", "unit", "state"]))


def history_csv(days: pd.DataFrame) -> str:
    violation = pd.arrays.BooleanArray(
        (days["loss"] > days["var"]).to_numpy(), days["loss"].isna().to_numpy()
    )
    rounded = {name: _rounded(days[name].to_numpy(dtype=float)) for name in ("var", "es", "volatility")}
    return to_csv(days[[*FORECAST_FIELDS, "origin"]].assign(**rounded, violation=violation))


def _rounded(values: np.ndarray) -> np.ndarray:
    sized = np.isfinite(values) & (values != 0)
    power = np.floor(np.log10(np.abs(values), where=sized, out=np.zeros_like(values)))
    scale = 10.0 ** np.clip(_DIGITS - 1 - power, 0, 22)
    return np.asarray(np.round(values * scale) / scale)
