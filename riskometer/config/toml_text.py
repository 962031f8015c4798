"""Read TOML as an editor saved it, and name the true cause where it is not valid."""

import codecs
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from riskometer.errors import InputError

log = logging.getLogger("riskometer")

BACKSLASH = (
    "In double quotes a backslash starts an escape. Put a Windows path in single quotes, as in 'C:\\risk', "
    "or write it with /."
)
_QUOTED = re.compile(r""" "(?:[^"\\]|\\.)*" | '[^']*' | \#.* """, re.VERBOSE)
_MOST_CHARACTERS = 2000  # of a faulty line are searched, which keeps the patterns quick
_VALUE = r"[=\[,]\s*"
# Tried in order on the faulty line, with § for each quoted text and its comment cut off.
_MISTAKES = {
    "[“”„‘’«»]": "The quotes are curly, as a word processor makes them. Use straight ones.",
    r"[\u00a0\u200b\u202f\ufeff]": "The line holds a no-break or invisible space. Type it again.",
    _VALUE + r"\d{1,4}[/.-]\d\d?[/.-]\d{1,4}\s*($|[,\]}=])": "Write a date as 2024-06-28.",
    r"=\s*\d+\s*[:/]\s*\d+\s*($|[,}])": "Write a ratio as one number: 1.5 for 3:2.",
    r"=\s*[-+]?\d+([, ']\d{2,3}|\.\d{3}(?=[.,]\d))*([, ']|(?<=\.\d{3})\.)\d{3}\b": (
        "A number has no commas, points or spaces between its thousands. Write 150000 or 150_000."
    ),
    r"=\s*[-+]?[\d.]+,\d+\b(?!\s*=|-)": "A number has a decimal point, not a comma. Write 0.99.",
    _VALUE + r"[-+]?[\d.]+\s*%": "A number has no percent sign. Write 99% as 0.99.",
    _VALUE + r"[-+]?([$€£¥]\s*\d|[\d._]+\s*([$€£¥]|(k|K|m|M|mn|bn|[A-Z]{3})\b))": (
        "A number has no currency or suffix. Write it in full, as in 1_500_000."
    ),
    _VALUE + r"[-+]?(\.\d|0\d|\d+\.(?!\d))": "Write a number as 0.5 or 5, not as .5, 5. or 05.",
    r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\s*$": "Write true or false, in lower case.",
    r"""["']""": "A quote is not closed. Close it, and put the other kind around text that holds one.",
    r"^\s*[\w-]+\s*:": "Write key = value, with an equals sign.",
    r"^\s*(;|//)": "A comment starts with #.",
    r"=\s*$": "The key has no value. Give it one, or remove the line.",
    r"\{[^}]*$|,\s*\}": "A table in braces stays on one line, with no comma before its closing brace.",
    r"[{,]\s*[^\s=,]*[^\w\s=,.§{-][^\s=,]*\s*=": "A key with signs other than _ and - needs quotes.",
    _VALUE + r"(?!(true|false|inf|nan)\b)([^\W\d]|[/~*\\]|\.\.?/)[^=]*$": "Text needs quotes.",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Return the file's content, or raise InputError with the cause and the remedy."""
    text = re.sub(r"\r\n?", "\n", _decode(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line itself is not repeated, since it may hold an address.
        raise InputError(f"{path} is not valid TOML: {error}. {_cause(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} holds a value too deeply nested or too long to read. Remove it.") from None


def _decode(path: Path) -> str:
    """Return the file's text, whether an editor saved it as UTF-8, UTF-16, UTF-32 or Windows-1252."""
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in raw[:2]:  # UTF-16 without its mark
        encodings = ["utf-16-le" if raw[0] else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        if encoding == "cp1252":
            log.info(
                "%s is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.",
                path,
            )
        return text
    raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as plain text in UTF-8.")


def _cause(error: str, text: str) -> str:
    """Return the likely mistake behind the parser's error, judged from the faulty line."""
    if re.search(r"Unescaped '\\'|hex value|not a Unicode scalar", error):
        return BACKSLASH
    if re.search("overwrite|twice|Duplicate|redefine|immutable", error):
        return "A key or table is given twice. Keep one, or start the second entry with its own [[heading]]."
    line_number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(line_number[1]) - 1] if line_number else text.rstrip().rpartition("\n")[2]
    line = line[:_MOST_CHARACTERS]
    if re.search(r'\\"\s*[,\]]?\s*$', line):  # A folder's last backslash has taken the closing quote.
        return BACKSLASH
    bare = _QUOTED.sub(lambda match: "" if match[0].startswith("#") else "§", line)
    if "Unclosed array" in error and not re.search(r"\d\s*%|\d[/.]\d+[/.]\d", bare):
        return "A list lacks a comma between two items, or its closing ], here or on a line above."
    return next((cause for sign, cause in _MISTAKES.items() if re.search(sign, bare)), "Correct it there.")
