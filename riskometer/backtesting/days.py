"""The days of one case, which is a method, a horizon and a level."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from riskometer.backtesting.result import Flags


@dataclass(frozen=True, eq=False)
class Days:
    """Columns of equal length, by name. Numbers are NumPy's arrays, and dates and words are pandas' arrays.

    A page takes hundreds of columns from its cases, which from DataFrames would cost more than its tests do.
    """

    columns: dict[str, Any]

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Days":
        """Return the table's columns, which are not copied."""
        return cls(
            {
                str(name): column.to_numpy() if column.dtype.kind in "biuf" else column.array
                for name, column in table.items()
            }
        )

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    @cached_property
    def violated(self) -> Flags:
        """Return for each day whether its loss exceeds its VaR. An unknown loss does not."""
        return np.asarray(self["loss"] > self["var"])

    def take(self, rows: slice | np.ndarray) -> "Days":
        """Return the days at these positions, or those that are flagged. A slice copies nothing."""
        return Days({name: column[rows] for name, column in self.columns.items()})

    def where(self, wanted: Flags) -> "Days":
        """Return the flagged days. In the usual case of one unbroken run, nothing is copied."""
        if wanted.all():
            return self
        first = int(wanted.argmax())
        run = slice(first, first + int(wanted.sum()))
        return self.take(run if wanted[run].all() else wanted)

    def with_outcome(self) -> "Days":
        """Return the days whose loss is known."""
        return self.where(~pd.isna(self["loss"]))


Case = tuple[str, int, float]  # a method, a horizon and a level
Cases = dict[Case, Days]  # the days of each case, oldest first
