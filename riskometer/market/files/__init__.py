"""Read a series from a CSV file, a text file or a workbook, as people save them.

Bytes become a grid of cells (`archives`, `text`, `workbook`, `parquet`), the grid a table (`layout`), and
the table a series (`columns`, `rows`, `dates`, `numerals`) with its ranges and actions (`companions`).
"""

from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import Reading, read_series
from riskometer.market.files.records import Records, read_records
from riskometer.market.files.tables import TableReading, read_instruments, read_table

__all__ = [
    "ReadOptions",
    "Reading",
    "Records",
    "TableReading",
    "read_instruments",
    "read_records",
    "read_series",
    "read_table",
]
