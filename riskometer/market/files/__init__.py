"""Read a series from a CSV file, a text file or a workbook, as people save them.

Bytes become a grid of cells (`text`, `workbook`), the grid a table (`layout`), and the table a series
(`columns`, `rows`, `dates`, `numerals`).
"""

from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import Reading, TableReading, read_columns, read_series, read_table
from riskometer.market.files.records import Records, read_records

__all__ = [
    "ReadOptions",
    "Reading",
    "Records",
    "TableReading",
    "read_columns",
    "read_records",
    "read_series",
    "read_table",
]
