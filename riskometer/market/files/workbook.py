"""Excel and OpenDocument workbooks to grids of cells."""

import io
import re
import zipfile
from collections.abc import Sequence

from riskometer.errors import InputError
from riskometer.market.files.archives import ZIP, open_member
from riskometer.market.files.grid import Grid, StoredNumber, as_cell, check_size
from riskometer.market.files.messages import pick, refusing_damage
from riskometer.market.files.text import split_text

_Sheets = dict[str, Sequence[Sequence[object]]]
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_XLSX_COLUMN = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)\d""")
_XLSX_ROW = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*(\d{1,18})""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEAT = re.compile(rb"""-repeated\s*=\s*["'](\d{1,18})""")


def is_workbook(data: bytes) -> bool:
    """Whether a file's first bytes are those of a workbook, whatever its name says."""
    return data.startswith((ZIP, _OLD_EXCEL))


def read_sheets(data: bytes, wanted: str | int | None, notes: list[str]) -> dict[str, Grid]:
    """The wanted sheet, or else every visible one, by name."""
    with refusing_damage("workbook"):
        if data.startswith(ZIP):
            _check_archive(data)
            sheets = _by_calamine(data, wanted)
        else:
            sheets = _old_excel(data, wanted)
    return {name: _grid([list(map(as_cell, row)) for row in rows], notes) for name, rows in sheets.items()}


def _old_excel(data: bytes, wanted: str | int | None) -> _Sheets:
    try:
        with refusing_damage("workbook"):
            return _by_calamine(data, wanted)
    except InputError:
        # Some writers order the file's directory in a way that only xlrd accepts.
        return _by_xlrd(data, wanted)


def _by_calamine(data: bytes, wanted: str | int | None) -> _Sheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    visible = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    sheets: _Sheets = {}
    cells = 0
    for name in visible if wanted is None else [pick(book.sheet_names, wanted, "sheet")]:
        sheet = book.get_sheet_by_name(name)
        height, width = (last + 1 for last in sheet.end or (0, 0))
        cells += height * width
        check_size(rows=height, cells=cells)
        sheets[name] = sheet.to_python(skip_empty_area=False)
    return sheets


def _by_xlrd(data: bytes, wanted: str | int | None) -> _Sheets:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#" if cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN) else cell.value

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    chosen = [sheet for sheet in book.sheets() if not sheet.visibility]
    if wanted is not None:
        chosen = [book.sheet_by_name(pick(book.sheet_names(), wanted, "sheet"))]
    check_size(cells=sum(sheet.nrows * sheet.ncols for sheet in chosen))
    return {sheet.name: [list(map(value, row)) for row in sheet.get_rows()] for sheet in chosen}


def _check_archive(data: bytes) -> None:
    """Measure a zipped workbook first: the library allocates a sheet's whole rectangle at once."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_size(unpacked=sum(member.file_size for member in members))
        names = {member.filename.lower() for member in members}
        if "xl/workbook.bin" in names:
            raise InputError("it is a binary .xlsb workbook. Save it as .xlsx or CSV.")
        for member in members:
            with open_member(archive, member) as stream:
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


def _grid(rows: list[list[str]], notes: list[str]) -> Grid:
    if (
        rows
        and all(len(row) == 1 for row in rows)
        and not any(isinstance(row[0], StoredNumber) for row in rows)
    ):
        # A CSV file opened with the wrong separator has its whole lines in the first column.
        return split_text("".join(row[0].replace("\n", " ").replace("\r", " ") + "\n" for row in rows), notes)
    return Grid(rows, list(range(1, len(rows) + 1)))
