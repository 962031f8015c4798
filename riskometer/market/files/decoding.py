"""Bytes to text, and a plain answer when the bytes are not a table at all."""

import codecs
import re

from riskometer.errors import InputError
from riskometer.market.files.messages import quoted
from riskometer.market.files.words import known_words

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1254", "gb18030", "cp932", "cp949", "cp950", "euc_jp"),
    *("cp1253", "cp1255", "cp1256", "iso8859_2", "koi8_r", "cp866", "cp850", "mac_roman"),
)
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text of a file, with \\n between lines."""
    if data.startswith((b"%PDF", b"SQLite format")):
        raise _not_text()
    encoding = encoding or _unicode_encoding(data) or _code_page(data, notes)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not valid {encoding} text. Correct it, or name the encoding with --encoding."
        ) from None
    # Joined files keep their byte-order marks, and a mark saved again as Western text becomes ï»¿.
    text = text.replace("\ufeff", "").removeprefix("ï»¿").rstrip("\x00\x1a")
    if _CONTROLS.search(text):
        raise _not_text()
    _refuse_documents(text[:2000].lstrip())
    return re.sub(r"\r{1,3}\n|\r", "\n", text) if "\r" in text else text


def _not_text() -> InputError:
    return InputError("it holds binary data, not a text table or a workbook. Save it again as CSV or .xlsx.")


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4000].rstrip(b"\x00")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if _decoded(data, "utf-8") is not None else None


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _code_page(data: bytes, notes: list[str]) -> str:
    """The legacy encoding under which most header words and month names appear.

    A price file has too few letters for statistics, so those are only the fallback. Digits are the same
    in every code page: a wrong choice can spoil a name or cause a refusal, but cannot change a figure.
    """
    if b"\x00" in data.rstrip(b"\x00"):
        raise _not_text()
    lines = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(line for line in lines[:300] if len(line) < 2000)
    scores = {name: known_words(text) for name in _CODE_PAGES if (text := _decoded(sample, name)) is not None}
    best = max(scores, key=lambda name: scores[name])
    if not scores[best] and re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        guess = from_bytes(sample, cp_isolation=list(scores)).best()
        best = guess.encoding if guess else best
    notes.append(f"The text is not UTF-8 and was read as {best}; --encoding overrides that.")
    return best


def _refuse_documents(start: str) -> None:
    if start.startswith("<") and "urn:schemas-microsoft-com:office" in start:
        raise InputError(
            "it is a spreadsheet saved as Excel 2003 XML or as a web page, which is not read. "
            "Open it and save it as .xlsx or CSV."
        )
    if re.match(r"<(?:!doctype|!--|\?xml|html|head|body|table|meta|script|div|h1|pre|title)\b", start, re.I):
        kind = "a web page or XML"
    elif re.match(r'\{\s*["}]|\[\s*[\[{\]]', start):
        kind = "JSON"
    else:
        return
    raise InputError(
        f"it is {kind}, not a table: it starts {quoted(start)}. A failed download often leaves this. "
        "Download it again, or open it and save the table as CSV."
    )
