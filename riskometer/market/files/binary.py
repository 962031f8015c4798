"""Read the formats that are not text: archives, Excel and OpenDocument workbooks, and Parquet.

A format is known by the file's first bytes, never by its name. A small file in any of them can unpack to a
huge one, so each is measured against the limits before it is loaded.
"""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Sequence
from typing import IO, Any

import pandas as pd

from riskometer.errors import InputError
from riskometer.market.files.grid import MAX_BYTES, Grid, Row, StoredNumber, as_cell, check_size
from riskometer.market.files.messages import pick, quoted, refusing_damage
from riskometer.market.files.text import split_text

_Sheets = dict[str, Sequence[Sequence[object]]]

_ZIP_SIGNATURE = b"PK\x03\x04"  # .xlsx and .ods are zip archives too
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_PARQUET_SIGNATURE = b"PAR1"
_OPENER_BY_SIGNATURE: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# The signatures of 7z, rar, zstd and tar, which are recognised only to be refused clearly.
_UNSUPPORTED_ARCHIVE = re.compile(rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar", re.DOTALL)
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# Folders, hidden files and documentation, which come along with the data in an archive.
_NOT_DATA = re.compile(r"(^|/)(\.|__macosx|read_?me|licen[cs]e)|(/|\.pdf|\.html?|\.md|\.json)$", re.I)

# The letters and the number of a reference such as r="AB12".
_XLSX_COLUMN = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)\d""")
_XLSX_ROW = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*(\d{1,18})""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEAT = re.compile(rb"""-repeated\s*=\s*["'](\d{1,18})""")


def unpack(data: bytes, sheet: str | int | None, notes: list[str]) -> tuple[bytes, str | int | None]:
    """Return the file inside an archive, or `data` itself if it is no archive, and the sheet still to choose.

    Where a zip archive holds several files, `sheet` chooses among those, and None is returned in its place.
    """
    with refusing_damage("archive"):
        if opener := _stream_opener(data):
            data = _read_within_limit(opener(io.BytesIO(data)))
        elif names := _zipped_names(data):
            data_files = [name for name in names if not _NOT_DATA.search(name)] or names
            name = data_files[0]
            if len(data_files) > 1:
                name = pick(data_files, sheet, "file")
                sheet = None
            notes.append(f"Read {quoted(name)} in the archive.")
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                data = _read_within_limit(_open_member(archive, archive.getinfo(name)))
        if _UNSUPPORTED_ARCHIVE.match(data) or _zipped_names(data) or _stream_opener(data):
            raise InputError(
                "it is an archive within an archive, or a kind other than zip, gzip, bzip2 and xz. "
                "Unpack it and give the file inside."
            )
    return data, sheet


def _stream_opener(data: bytes) -> Callable[[IO[bytes]], Any] | None:
    """Return the function that opens gzip, bzip2 or xz data, or None for any other data."""
    return next((opener for start, opener in _OPENER_BY_SIGNATURE.items() if re.match(start, data)), None)


def _zipped_names(data: bytes) -> list[str]:
    """Return the names in a zip archive. A workbook, like any other file, has none."""
    if not data.startswith(_ZIP_SIGNATURE):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
    return names if _WORKBOOK_MEMBERS.isdisjoint(map(str.lower, names)) else []


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    # With its other methods, zipfile unpacks a whole block at once, however little is asked for.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("it is zipped by an unusual method. Unpack it and give the file inside.")
    return archive.open(member)


def _read_within_limit(stream: IO[bytes]) -> bytes:
    with stream:
        data = stream.read(MAX_BYTES + 1)
    check_size(unpacked=len(data))
    return data


def is_workbook(data: bytes) -> bool:
    """Return whether data that `unpack` has given is a workbook."""
    return data.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE))


def read_sheets(data: bytes, wanted: str | int | None, notes: list[str]) -> dict[str, Grid]:
    """Return the grid of the wanted sheet, or else of every visible sheet, by name."""
    with refusing_damage("workbook"):
        if data.startswith(_ZIP_SIGNATURE):
            _check_zipped_workbook(data)
            sheets = _read_with_calamine(data, wanted)
        else:
            sheets = _read_xls(data, wanted)
    return {
        name: _sheet_grid([list(map(as_cell, row)) for row in rows], notes) for name, rows in sheets.items()
    }


def _read_xls(data: bytes, wanted: str | int | None) -> _Sheets:
    try:
        with refusing_damage("workbook"):
            return _read_with_calamine(data, wanted)
    except InputError:
        # Some writers order the file's directory in a way that only xlrd accepts.
        return _read_with_xlrd(data, wanted)


def _read_with_calamine(data: bytes, wanted: str | int | None) -> _Sheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [
        sheet.name
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if wanted is not None:
        names = [pick(workbook.sheet_names, wanted, "sheet")]
    sheets: _Sheets = {}
    cells = 0
    for name in names:
        sheet = workbook.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        cells += (last_row + 1) * (last_column + 1)
        check_size(rows=last_row + 1, cells=cells)
        sheets[name] = sheet.to_python(skip_empty_area=False)
    return sheets


def _read_with_xlrd(data: bytes, wanted: str | int | None) -> _Sheets:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, workbook.datemode)
        # xlrd gives errors and truth values as numbers, which must not pass for prices.
        return "#" if cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN) else cell.value

    workbook = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    sheets = [sheet for sheet in workbook.sheets() if not sheet.visibility]
    if wanted is not None:
        sheets = [workbook.sheet_by_name(pick(workbook.sheet_names(), wanted, "sheet"))]
    check_size(cells=sum(sheet.nrows * sheet.ncols for sheet in sheets))
    return {sheet.name: [list(map(value, row)) for row in sheet.get_rows()] for sheet in sheets}


def _check_zipped_workbook(data: bytes) -> None:
    """Refuse an .xlsx or .ods file past the limits, before calamine allocates a sheet's whole rectangle."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_size(unpacked=sum(member.file_size for member in members))
        if any(member.filename.lower() == "xl/workbook.bin" for member in members):
            raise InputError("it is a binary .xlsb workbook. Save it as .xlsx or CSV.")
        for member in members:
            with _open_member(archive, member) as stream:
                xml = stream.read(member.file_size + 1)
            if member.filename.lower() == "content.xml":
                _check_ods_size(xml)
            elif b"sheetData" in xml:
                _check_xlsx_size(xml)


def _check_xlsx_size(xml: bytes) -> None:
    # Formatting alone can reach the sheet's last row, so only rows and cells with content count.
    filled = re.sub(rb"<(?:\w+:)?(?:c|row)\s[^<>]*/>", b"", xml)
    height = max(map(int, set(_XLSX_ROW.findall(filled))), default=0)
    column_names = set(_XLSX_COLUMN.findall(filled))
    last_column = max(column_names, key=lambda name: (len(name), name.upper()), default=b"")
    width = 0
    for letter in last_column.upper()[:8]:
        width = 26 * width + letter - ord("A") + 1
    check_size(rows=height, columns=width, cells=height * width)


def _check_ods_size(xml: bytes) -> None:
    # One tag can stand for any number of equal rows or cells.
    row = column = width = 0
    for tag in _ODS_TAG.finditer(xml):
        name, attributes = tag.groups()
        repeated = _ODS_REPEAT.search(attributes)
        count = int(repeated[1]) if repeated else 1
        if name == b"table":
            row = width = 0
        elif name == b"table-row":
            row += count
            column = 0
        else:
            column += count
            if b"value" in attributes:
                width = max(width, column)
                check_size(rows=row, columns=width, cells=row * width)


def _sheet_grid(rows: list[Row], notes: list[str]) -> Grid:
    if rows and all(len(row) == 1 and not isinstance(row[0], StoredNumber) for row in rows):
        # A CSV file that was opened with the wrong separator has its whole lines in the first column.
        return split_text("".join(row[0].replace("\n", " ").replace("\r", " ") + "\n" for row in rows), notes)
    return Grid(rows, list(range(1, len(rows) + 1)))


def is_parquet(data: bytes) -> bool:
    return data.startswith(_PARQUET_SIGNATURE)


def read_parquet(data: bytes) -> Grid:
    """Return a Parquet file's columns under their names, after the index if pandas saved one."""
    try:
        from pyarrow import parquet, types
    except ImportError:
        raise InputError(
            "it is a Parquet file, which needs an extra: pip install 'riskometer[parquet]'."
        ) from None
    with refusing_damage("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        groups = [file.metadata.row_group(number) for number in range(file.metadata.num_row_groups)]
        height = sum(group.num_rows for group in groups)
        width = file.metadata.num_columns
        size = sum(group.total_byte_size for group in groups)
        check_size(unpacked=size, rows=height, columns=width, cells=height * width)
        names = [field.name for field in file.schema_arrow if not types.is_nested(field.type)]
        # Read as dictionaries, repeated texts take up memory only once.
        frame = parquet.ParquetFile(io.BytesIO(data), read_dictionary=names).read(names).to_pandas()
        if frame.index.name or not pd.api.types.is_integer_dtype(frame.index):
            frame = frame.reset_index(allow_duplicates=True)
        columns = [_parquet_cells(name, column) for name, column in frame.items()]
    check_size(unpacked=sum(len(text) for column in columns for text in column))
    rows = list(map(list, zip(*columns, strict=True)))
    return Grid(rows, list(range(1, len(rows) + 1)))


def _parquet_cells(name: object, column: pd.Series) -> list[str]:
    """Return a column's cells from the top: one for each level of its name, and then its values."""
    levels = name if isinstance(name, tuple) else (name,)
    codes, distinct = column.factorize()
    if column.dtype == "float32":
        # Converted directly to double precision, 100.36 would gain digits that it never had.
        values = [float(str(value)) for value in distinct.to_numpy()]
    else:
        values = distinct.tolist()
    cells = [*map(as_cell, values), ""]  # A missing value has the code -1, which picks the blank.
    return [*map(str, levels), *(cells[code] for code in codes)]
