"""Read a series from a CSV file, a text file or a workbook, as people save them.

Bytes become a grid of cells (`text`, `workbook`), the grid a table (`layout`), and the table a series
(`columns`, `rows`, `dates`, `numerals`).
"""

from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import Reading, read_columns, read_series

__all__ = ["ReadOptions", "Reading", "read_columns", "read_series"]
