"""The site's CSV files. They hold neither closes nor the losses that would give them away."""

import math
from functools import partial

import numpy as np
import pandas as pd

from riskometer.display.records import to_csv
from riskometer.forecasting.frames import FORECAST_FIELDS
from riskometer.memo import Memo, digest
from riskometer.site.summary import Summary
from riskometer.studies.book import BookStudy
from riskometer.studies.cases import Days

_DIGITS = 7  # significant; as many as are the same from one machine to the next
_BLOCK_ROWS = 512  # A day's new rows change one or two blocks, which take under a millisecond each.
_NUMBERS = ("as_of", "horizon", "level", "var", "es", "volatility")
_POSITION_FIELDS = [
    "as_of", "instrument", "name", "currency", "exposure", "share", "standalone_var", "standalone_es",
    "var_contribution", "es_contribution", "marginal_var", "status",
]  # fmt: skip
_HISTORY_HEADER = ",".join([*FORECAST_FIELDS, "origin", "violation"]).encode() + b"\n"


def latest_csv(summary: Summary) -> str:
    """Return latest.csv, which has a line for each instrument or book, horizon and level."""
    records = []
    for row in summary["rows"]:
        if today := row["forecast"]:
            for figure in today["figures"]:
                es = math.inf if figure["es"] is None else figure["es"]
                shared = {"instrument": row["id"], "method": summary["method"]}
                records.append({**shared, **row, **today, **figure, "es": es})
    return to_csv(pd.DataFrame(records, columns=["instrument", *FORECAST_FIELDS, "name", "unit", "state"]))


def positions_csv(study: BookStudy, as_of: str) -> str:
    """Return a book's positions with their one-day 99% risk, the largest contribution to VaR first."""
    table = study.as_held.rename(columns={"id": "instrument"}).assign(as_of=as_of)
    table = table.reindex(columns=_POSITION_FIELDS)
    numbers = table.select_dtypes(float)
    return to_csv(table.assign(**{name: _rounded(numbers[name].to_numpy()) for name in numbers}))


def history_csv(days: Days, memo: Memo) -> bytes:
    """Return the download of `SeriesState.days`, which is the blocks in `memo.used`, joined in order.

    Formatting a long history takes longer than forecasting its new day, so only a block of rows that the
    memo lacks is formatted.
    """
    columns = {name: np.asarray(days[name]) for name in _NUMBERS}
    # A column of words is held as codes into its labels, since those are quick to hash.
    labels = {"violation": ["false", "true", ""]}
    columns["violation"] = np.where(pd.isna(days["loss"]), np.int8(2), days.violated)
    for name in ("method", "status", "origin"):
        words = pd.Categorical(days[name])
        columns[name], labels[name] = words.codes, words.categories.tolist()
    types = [(name, column.dtype) for name, column in columns.items()]
    rows = np.asarray(np.rec.fromarrays(list(columns.values()), types))
    layout = digest(labels, types)

    blocks = [memo("header", lambda: _HISTORY_HEADER)]
    # Blocks start afresh with each method, so that a new day of one does not shift the next.
    for of_method in np.split(rows, np.flatnonzero(np.diff(columns["method"])) + 1):
        for start in range(0, len(of_method), _BLOCK_ROWS):
            block = of_method[start : start + _BLOCK_ROWS]
            blocks.append(memo(digest(layout, block), partial(_format_block, block, labels)))
    return b"".join(blocks)


def _format_block(columns: np.ndarray, labels: dict[str, list[str]]) -> bytes:
    def words(name: str) -> list[str]:
        return [labels[name][code] for code in columns[name].tolist()]

    def repeating(values: np.ndarray) -> list[str]:
        """Return the values as text. Several rows share each, so each is formatted only once."""
        distinct, places = np.unique(values, return_inverse=True)
        texts: list[str] = np.array([str(value) for value in distinct.tolist()], object)[places].tolist()
        return texts

    cells = [
        repeating(columns["as_of"].astype("M8[D]")),
        words("method"),
        *(repeating(columns[name]) for name in ("horizon", "level")),
        *(map(repr, _rounded(columns[name]).tolist()) for name in ("var", "es")),
        repeating(_rounded(columns["volatility"])),
        *(words(name) for name in ("status", "origin", "violation")),
    ]
    return ("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").encode()


def _rounded(values: np.ndarray) -> np.ndarray:
    """Return the values rounded to `_DIGITS` significant digits, but never to less than whole units."""
    has_magnitude = np.isfinite(values) & (values != 0)
    exponent = np.floor(np.log10(np.abs(values), where=has_magnitude, out=np.zeros_like(values)))
    scale = 10.0 ** np.clip(_DIGITS - 1 - exponent, 0, 22)  # No higher power of ten is exact as a float.
    return np.asarray(np.round(values * scale) / scale)
