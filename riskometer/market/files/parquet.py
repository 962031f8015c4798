"""A Parquet file to a grid of cells."""

import io

import pandas as pd

from riskometer.errors import InputError
from riskometer.market.files.grid import Grid, as_cell, check_size
from riskometer.market.files.messages import refusing_damage

PARQUET = b"PAR1"


def read_parquet(data: bytes) -> Grid:
    """The columns under their names, with the index that pandas saved in front."""
    try:
        from pyarrow import parquet, types
    except ImportError:
        raise InputError(
            "it is a Parquet file, which needs an extra: pip install 'riskometer[parquet]'."
        ) from None
    with refusing_damage("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        groups = [about.row_group(number) for number in range(about.num_row_groups)]
        height = sum(group.num_rows for group in groups)
        size = sum(group.total_byte_size for group in groups)
        check_size(unpacked=size, rows=height, columns=about.num_columns, cells=height * about.num_columns)
        flat = [field.name for field in file.schema_arrow if not types.is_nested(field.type)]
        # As dictionaries, repeated texts take their room only once.
        frame = parquet.ParquetFile(io.BytesIO(data), read_dictionary=flat).read(flat).to_pandas()
        if frame.index.name or not pd.api.types.is_integer_dtype(frame.index):
            frame = frame.reset_index(allow_duplicates=True)
        columns = [[*_levels(name), *_cells(column)] for name, column in frame.items()]
    check_size(unpacked=sum(len(text) for column in columns for text in column))
    rows = list(map(list, zip(*columns, strict=True)))
    return Grid(rows, list(range(1, len(rows) + 1)))


def _levels(name: object) -> list[str]:
    return list(map(str, name if isinstance(name, tuple) else [name]))


def _cells(column: pd.Series) -> list[str]:
    codes, values = column.factorize()
    # In double precision, a single-precision 100.36 would gain digits that it never had.
    exact = (
        [float(str(value)) for value in values.to_numpy()] if column.dtype == "float32" else values.tolist()
    )
    cells = [*map(as_cell, exact), ""]
    return [cells[code] for code in codes]
