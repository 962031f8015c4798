"""Keep a text that is mostly the same from day to day in a fifth of the room, where plain SQL can read it.

The text is cut into parts, and each part into its numbers and the wording around them. A wording is stored
once. The numbers are spelt in hexadecimal digits, two characters to a byte, each part led by the id of its
wording. The view `publications` in schema.py undoes this as `unpack` does, so the spelling cannot change.
Where the cuts fall can: any text comes back exactly, and the two patterns only decide how small it gets.
"""

import json
import re
from functools import cache

from sqlite_utils import Database

# Before the stretches of a summary's row that vary apart from each other, and before each sentence.
_CUT = re.compile(r'(?=\{"id":|"forecast":|"last":|"verdict":|"backtest":|\. [A-Z])')
# A number, a date or a list of numbers. Horizons and levels never change, so they count as wording.
_NUMBER = re.compile(r'([-0-9](?<![\w.].)(?<!"horizon":.)(?<!"level":.)(?:[-0-9.,e]*[0-9])?)')
_NEXT_NUMBER, _NEXT_PART = "d", "f"
_TO_HEX, _FROM_HEX = str.maketrans(".-,", "abc"), str.maketrans("abc", ".-,")


def pack(db: Database, text: str) -> bytes:
    @cache
    def wording_id(*pieces: str) -> int:
        wording = [json.dumps(pieces, separators=(",", ":"), ensure_ascii=False)]
        known = db.execute("SELECT id FROM wordings WHERE pieces = ?", wording).fetchone()
        sql = "INSERT INTO wordings (pieces) VALUES (?)"
        return int(known[0]) if known else db.execute(sql, wording).lastrowid or 0

    parts = (_NUMBER.split(part) for part in _CUT.split(text))
    digits = _NEXT_PART.join(_NEXT_NUMBER.join([str(wording_id(*part[::2])), *part[1::2]]) for part in parts)
    return bytes.fromhex("0" * (len(digits) % 2) + digits.translate(_TO_HEX))


def unpack(db: Database, packed: bytes) -> str:
    @cache
    def wording(number: str) -> list[str]:
        (pieces,) = db.execute("SELECT pieces FROM wordings WHERE id = ?", [int(number)]).fetchone()
        return list(json.loads(pieces))

    parts = (part.split(_NEXT_NUMBER) for part in packed.hex().translate(_FROM_HEX).split(_NEXT_PART))
    return "".join(
        piece + number
        for first, *numbers in parts
        for piece, number in zip(wording(first), [*numbers, ""], strict=True)
    )
