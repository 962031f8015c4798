"""Excel and OpenDocument workbooks to grids of cells."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from riskometer.errors import InputError
from riskometer.market.files.grid import Grid, StoredNumber, check_size
from riskometer.market.files.messages import listed, quoted
from riskometer.market.files.text import split_text

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_XLSX_COLUMN = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)\d""")
_XLSX_ROW = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*(\d{1,18})""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEAT = re.compile(rb"""-repeated\s*=\s*["'](\d{1,18})""")


def is_workbook(data: bytes) -> bool:
    """Whether a file's first bytes are those of a workbook, whatever its name says."""
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_sheets(data: bytes, wanted: str | int | None, notes: list[str]) -> dict[str, Grid]:
    """The wanted sheet, or else every visible one, by name."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    grids = {}
    with _refusing_damage():
        if data.startswith(_ZIP):
            _check_archive(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        cells = 0
        for name in visible if wanted is None else [_sheet_name(book.sheet_names, str(wanted))]:
            sheet = book.get_sheet_by_name(name)
            height, width = (last + 1 for last in sheet.end or (0, 0))
            cells += height * width
            check_size(rows=height, cells=cells)
            grids[name] = sheet.to_python(skip_empty_area=False)
    return {name: _grid([list(map(_text, row)) for row in rows], notes) for name, rows in grids.items()}


@contextmanager
def _refusing_damage() -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        damage = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
        # A panic in the Rust library arrives as a class that cannot be imported.
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"the workbook is damaged or has a password ({error}). Open it and save it again as .xlsx or CSV."
        ) from None


def _sheet_name(names: list[str], wanted: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted in map(str, range(1, len(names) + 1)):
        return names[int(wanted) - 1]
    raise InputError(f"it has no sheet {quoted(wanted)}. Give --sheet one of {listed(names)}.")


def _check_archive(data: bytes) -> None:
    """Measure a zipped workbook first: the library allocates a sheet's whole rectangle at once."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_size(size=sum(member.file_size for member in members))
        names = {member.filename.lower() for member in members}
        if "xl/workbook.bin" in names:
            raise InputError("it is a binary .xlsb workbook. Save it as .xlsx or CSV.")
        if not names & {"xl/workbook.xml", "content.xml"}:
            raise InputError("it is a zip archive, not a workbook. Unpack it and give the file inside.")
        for member in members:
            with archive.open(member) as stream:
                content = stream.read(member.file_size + 1)
            if member.filename.lower() == "content.xml":
                _check_ods(content)
            elif b"sheetData" in content:
                _check_xlsx(content)


def _check_xlsx(sheet: bytes) -> None:
    # Formatting alone can reach the sheet's last row; only rows and cells with content count.
    filled = re.sub(rb"<(?:\w+:)?(?:c|row)\s[^<>]*/>", b"", sheet)
    height = max(map(int, set(_XLSX_ROW.findall(filled))), default=0)
    letters = max(set(_XLSX_COLUMN.findall(filled)), key=lambda name: (len(name), name.upper()), default=b"")
    width = 0
    for letter in letters.upper()[:8]:
        width = 26 * width + letter - ord("A") + 1
    check_size(rows=height, columns=width, cells=height * width)


def _check_ods(content: bytes) -> None:
    row = column = width = 0
    for tag in _ODS_TAG.finditer(content):
        repeat = int(match[1]) if (match := _ODS_REPEAT.search(tag[2])) else 1
        if tag[1] == b"table":
            row = width = 0
        elif tag[1] == b"table-row":
            row, column = row + repeat, 0
        else:
            column += repeat
            if b"value" in tag[2]:
                width = max(width, column)
                check_size(rows=row, columns=width, cells=row * width)


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float):
        return StoredNumber(repr(value).removesuffix(".0"))
    return value.isoformat() if isinstance(value, datetime.date) else str(value).strip()


def _grid(rows: list[list[str]], notes: list[str]) -> Grid:
    if rows and len(rows[0]) == 1 and not any(isinstance(row[0], StoredNumber) for row in rows):
        # A CSV file opened with the wrong separator has its whole lines in the first column.
        return split_text("".join(row[0].replace("\n", " ").replace("\r", " ") + "\n" for row in rows), notes)
    return Grid(rows, list(range(1, len(rows) + 1)))
