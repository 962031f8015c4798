import contextlib
import gzip
import io
import os
import random
import zipfile

import openpyxl
import pytest

from riskometer.errors import InputError
from riskometer.market.files import ReadOptions, read_series
from riskometer.market.files.grid import MAX_BYTES, MAX_COLUMNS, MAX_ROWS
from tests.market.files.samples import CLOSES, DAYS, assert_sample, noted, rows, text

SHEET = [["Date", "Close"], *zip(DAYS.to_pydatetime(), CLOSES, strict=True)]


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *[(name, "Date;Ouverture;Clôture") for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")],
        *[(name, "Date;Ouverture;Clôture") for name in ("utf-32", "cp1252", "cp850", "mac_roman")],
        ("cp1250", "Data;Otwarcie;Zamknięcie"),
        ("cp1251", "Дата;Открытие;Закрытие"),
        ("cp1254", "Tarih;Açılış;Kapanış"),
        ("gbk", "日期;前收盘;收盘价"),
        ("cp950", "日期;開盤價;收盤價"),
        ("cp932", "日付;始値;終値"),
        ("cp949", "날짜;시가;종가"),
    ],
)
def test_encodings(read, encoding, header):
    reading = read(text(header, rows("{iso};{o};{c}")).encode(encoding))
    assert_sample(reading)
    assert reading.column == header.split(";")[2]


def test_a_named_encoding_is_used(read):
    content = text("Date,Ölçü", rows("{iso},{c}")).encode("cp857")
    assert read(content, encoding="cp857").column == "Ölçü"
    with pytest.raises(InputError, match="--encoding"):
        read(content, encoding="utf-8")


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_ends(read, end):
    assert_sample(read(text("Date,Close", rows("{iso},{c}")).replace("\n", end) + "\x1a"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("Date,Close\n", "no rows of numbers"),
        ("Exceeded the daily hits limit", "no rows of numbers"),
        ("<!DOCTYPE html>\n<html>\n404\n</html>", "web page"),
        ('{"error": {"code":\n429}}', "JSON"),
        (gzip.compress(b"1\n2\n", mtime=0), "compressed"),
        (b"%PDF-1.7\n1\n2\n", "binary"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged"),
    ],
)
def test_what_is_not_a_table_is_named(read, content, cause):
    with pytest.raises(InputError, match=f"prices.csv: .*{cause}"):
        read(content)


def test_paths_that_are_not_files(tmp_path):
    os.mkfifo(tmp_path / "queue")
    for name, cause in (("absent", "no such file"), (".", "a folder"), ("queue", "a pipe")):
        with pytest.raises(InputError, match=cause):
            read_series(tmp_path / name)


@pytest.mark.parametrize("option", [{"date_order": "ydm"}, {"decimal": ";"}, {"encoding": "rot13"}])
def test_bad_options(option):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        ReadOptions(**option)


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def zipped(members):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def ods(table_rows):
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="Prices">{table_rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def test_a_cover_sheet_is_passed_over(read):
    reading = read(xlsx(Cover=[["Prices"], ["Version", 2]], Prices=SHEET, Blank=[]))
    assert_sample(reading)
    assert "'Prices'" in noted(reading)


def test_several_sheets_with_data_need_the_option(read):
    content = xlsx(Short=SHEET[:11], Long=SHEET)
    for wrong in (None, "Longer"):
        with pytest.raises(InputError, match=r"--sheet.*'Short', 'Long'"):
            read(content, sheet=wrong)
    assert_sample(read(content, sheet="long"))
    assert_sample(read(content, sheet="1"), days=10)


def test_numeric_cells_ignore_the_decimal_mark_of_text_cells(read):
    content = xlsx(Prices=[["Date", "Close"], [DAYS[0], 1.234], [DAYS[1], "1,25"]])
    assert read(content).values.tolist() == [1.234, 1.25]
    assert read(xlsx(Prices=[["Date", "Close"], [DAYS[0], 1.234]])).values.tolist() == [1.234]


def test_csv_lines_in_one_column_of_a_sheet(read):
    assert_sample(read(xlsx(Prices=[[line] for line in ["Date,Close", *rows("{iso},{c}")]])))


def test_open_document(read):
    template = (
        '<table:table-row><table:table-cell office:value-type="date" office:date-value="{iso}"/>'
        '<table:table-cell office:value-type="float" office:value="{c}"/></table:table-row>'
    )
    assert_sample(read(ods("".join(rows(template)))))


def test_limits_on_text(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="bytes and the limit"):
        read_series(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="rows and the limit"):
        read("1\n" * (MAX_ROWS + 1))
    with pytest.raises(InputError, match="columns and the limit"):
        read("1.5," * MAX_COLUMNS)


def test_limits_on_workbooks(read):
    with pytest.raises(InputError, match="bytes and the limit"):
        read(zipped({"xl/workbook.xml": bytes(MAX_BYTES + 1)}))
    with pytest.raises(InputError, match="cells and the limit"):
        read(xlsx(Sparse=[*SHEET, *[[]] * 2000, {"XFD": 1}]))
    repeated = (
        '<table:table-row table:number-rows-repeated="900000"><table:table-cell office:value-type="float" '
        'office:value="1" table:number-columns-repeated="900"/></table:table-row>'
    )
    with pytest.raises(InputError, match="cells and the limit"):
        read(ods(repeated))


def test_damage_is_read_or_refused_and_never_crashes(read):
    generator = random.Random(1)
    originals = [
        text(header, rows(template)[:12]).encode()
        for header, template in (("Date,Open,Close", "{iso},{o},{c}"), ("", "{d:%d%m%y};{de}"), ("x", "{c}"))
    ]
    read_whole = 0
    for _ in range(400):
        content = bytearray(generator.choice(originals))
        for _ in range(generator.randint(1, 4)):
            start = generator.randrange(len(content))
            content[start : start + generator.randint(0, 9)] = generator.choices(b'\n",;. -:09e\xb2', k=2)
        with contextlib.suppress(InputError):
            assert read(bytes(content)).values.notna().all()
            read_whole += 1
    assert read_whole
