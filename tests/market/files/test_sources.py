import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

from riskometer.errors import InputError
from riskometer.market.files.grid import MAX_BYTES, MAX_COLUMNS, MAX_ROWS
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import read_series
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
        (b"7z\xbc\xaf\x27\x1c", "Unpack it"),
        (gzip.compress(b"1\n2\n" * 99, mtime=0)[:-12], "damaged"),
        (gzip.compress(gzip.compress(b"1\n2\n", mtime=0), mtime=0), "archive within an archive"),
        (
            "Key needed first:\n1. Visit the page\n2. Solve the puzzle\n3. Copy it\n4. Add it here\n",
            "is text",
        ),
        ("Steps\n1,Open it\n2,Sign in\n3,Try again\n4,Call us\n5,Wait here\n", "is text"),
        (
            "Notice\n30 days have passed\n25 requests were made\n12 of them came today\n404 is the code\n",
            "is text",
        ),
        ("Error\n429\n", "is text"),
        ("404 Not Found\n", "is text"),
        ("Too Many Requests. Retry after 60 seconds.\n", "is text"),
        ("Error 404: not found, try in 5 minutes\n", "is text"),
        ('<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">', "Excel 2003 XML"),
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


CSV = text("Date,Close", rows("{iso},{c}")).encode()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"a/b": data})]
)
def test_compressed_files(read, pack):
    assert_sample(read(pack(CSV)))
    assert_sample(read(pack(xlsx(Short=SHEET[:11], Long=SHEET)), sheet="Long"))


def test_the_file_in_an_archive_is_chosen(read):
    members = {"README.txt": "Hello", "__MACOSX/._b.csv": "\0", "b.csv": CSV}
    assert_sample(read(zipped(members)))
    members["c.csv"] = "Close\n1.5\n"
    with pytest.raises(InputError, match=r"several files.*--sheet: 'b.csv', 'c.csv'"):
        read(zipped(members))
    assert_sample(read(zipped(members), sheet="B.csv"))
    assert read(zipped(members), sheet=2).values.tolist() == [1.5]


def test_the_limit_is_on_unpacked_bytes(read):
    megabyte = gzip.compress(bytes(10**6))
    for content in (megabyte * 5000, zipped({"a.csv": bytes(MAX_BYTES + 1)})):
        with pytest.raises(InputError, match=r"unpacked.*bytes and the limit"):
            read(content)
    with pytest.raises(InputError, match=r"unpacked.*bytes and the limit"):
        read(pd.DataFrame({"text": pd.Categorical(["x" * 10**5] * 2000), "close": 1.5}).to_parquet())


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"Close": CLOSES}, DAYS),
        pd.DataFrame({"Close": CLOSES}, DAYS.tz_localize("Asia/Tokyo").tz_convert("UTC"), dtype="float32"),
        pd.DataFrame({"day": DAYS.date, "ticker": "A", "close": CLOSES, "tags": [[1, 2]] * 40}).iloc[::-1],
        pd.DataFrame({("Close", "A"): CLOSES, ("Volume", "A"): 5}, DAYS.rename("Date")),
    ],
)
def test_parquet(read, frame):
    assert_sample(read(frame.to_parquet()))


def test_parquet_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"riskometer\[parquet\]"):
        read(b"PAR1")


def test_tables_one_below_another(read):
    content = text(
        "Fund A", "Date,Close", rows("{iso},{c}"), "", "Fund B", "Date,Close", rows("{iso},{o}")[:9]
    )
    assert_sample(read(content))
    assert "'Fund B'; --sheet" in noted(read(content))
    assert len(read(content, sheet="fund b").values) == len(read(content, sheet=2).values) == 9
    yearly = text("Monthly", ",A,B", [f"2023{n:02},0.{n},1.5" for n in range(1, 13)], "202401,0.5,1.5")
    assert len(read(yearly + text("Annual", ",A,B", "2023,9.5,1.5"), column="A").values) == 13


def test_pages_with_titles_are_one_table(read):
    lines = rows("{iso},{c}")
    assert_sample(read(text("Page one", "Date,Close", lines[:25], "Page two", "Date,Close", lines[20:])))
