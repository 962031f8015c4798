"""The site's CSV files. They hold neither closes nor the losses that would give them away."""

import math
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from riskometer.display.records import to_csv
from riskometer.memo import Memo, digest
from riskometer.site.summary import Summary
from riskometer.studies.terms import FORECAST_FIELDS

_DIGITS = 7  # as many as are the same from one machine to the next
_BLOCK = 512  # rows


def latest_csv(summary: Summary) -> str:
    records = [
        {"instrument": row["id"], "method": summary["method"], **row, **today, **figure}
        | ({"es": math.inf} if figure["es"] is None else {})
        for row in summary["rows"]
        if (today := row["forecast"])
        for figure in today["figures"]
    ]
    return to_csv(pd.DataFrame(records, columns=["instrument", *FORECAST_FIELDS, "name", "unit", "state"]))


def history_csv(days: pd.DataFrame, memo: Memo) -> str:
    """The text is that of the blocks in `memo.used`, in order. Only one that has changed is set anew."""
    method, status, origin = (pd.factorize(days[name]) for name in ("method", "status", "origin"))
    words = [labels.tolist() for _, labels in (method, status, origin)]
    numbers = [days[name].to_numpy() for name in ("as_of", "horizon", "level", "var", "es", "volatility")]
    loss = days["loss"].to_numpy(dtype=float)
    columns = [method[0], status[0], origin[0], np.where(np.isnan(loss), 2, loss > numbers[3]), *numbers]
    header = ",".join([*FORECAST_FIELDS, "origin", "violation"]) + "\n"
    blocks = [memo("header", lambda: header)]
    # Blocks start afresh with each method, so that a new day of one does not shift the next.
    for first, last in pairwise([0, *np.flatnonzero(np.diff(method[0])) + 1, len(days)]):
        for start in range(first, last, _BLOCK):
            own = [column[start : min(start + _BLOCK, last)] for column in columns]
            blocks.append(memo(digest(words, *own), partial(_lines, words, own)))
    return "".join(blocks)


def _lines(words: list[list[str]], columns: list[np.ndarray]) -> str:
    method, status, origin, violation = (
        np.array(labels, object)[codes].tolist()
        for labels, codes in zip([*words, ["false", "true", ""]], columns, strict=False)
    )
    as_of, horizon, level, *figures = columns[4:]
    texts = (map(repr, column.tolist()) for column in (horizon, level, *map(_rounded, figures)))
    cells = zip(
        np.datetime_as_string(as_of, "D").tolist(), method, *texts, status, origin, violation, strict=True
    )
    return "\n".join(map(",".join, cells)) + "\n"


def _rounded(values: np.ndarray) -> np.ndarray:
    sized = np.isfinite(values) & (values != 0)
    power = np.floor(np.log10(np.abs(values), where=sized, out=np.zeros_like(values)))
    scale = 10.0 ** np.clip(_DIGITS - 1 - power, 0, 22)
    return np.asarray(np.round(values * scale) / scale)
