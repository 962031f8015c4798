"""Read a positions file, as a broker or a fund exports it, without any prices.

`tables` finds the holdings in a file and `headers` the meaning of their columns. `rows` tells positions from
totals, headings and lots. `classify` says what each position is, with the help of `symbols`, and `reconcile`
settles its size from the file's own sums. `reading` joins these steps, and `model` holds their results.
"""

from riskometer.market.files.positions.model import (
    Holding,
    LeftOut,
    PositionsOptions,
    PositionsReading,
    RowCheck,
    TotalCheck,
    unknown_assets_message,
)
from riskometer.market.files.positions.reading import read_positions_files, read_positions_frame

__all__ = [
    "Holding",
    "LeftOut",
    "PositionsOptions",
    "PositionsReading",
    "RowCheck",
    "TotalCheck",
    "read_positions_files",
    "read_positions_frame",
    "unknown_assets_message",
]
