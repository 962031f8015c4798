"""The archive of published summaries, packed into a fifth of the room, where plain SQL can read them.

A summary is cut into parts, and each part into its numbers and the wording around them. A wording is stored
once. The numbers are spelt in hexadecimal digits, two characters to a byte, each part led by the id of its
wording. The view `publications` in schema.py undoes this as `unpack` does, so the spelling cannot change.
Where the cuts fall can: any text comes back exactly, and the two patterns only decide how small it gets.
"""

import json
import re
from dataclasses import dataclass
from datetime import date
from functools import cache

from sqlite_utils import Database

# Before the parts of a summary's row that vary apart from each other, and before each sentence.
_CUT = re.compile(r'(?=\{"id":|"forecast":|"last":|"verdict":|"backtest":|\. [A-Z])')
# A number, a date or a list of numbers. Horizons and levels never change, so they count as wording.
_NUMBER = re.compile(r'([-0-9](?<![\w.].)(?<!"horizon":.)(?<!"level":.)(?:[-0-9.,e]*[0-9])?)')
# Besides 0 to 9 and the e of an exponent, the digits a, b and c spell ".-,", and d and f are separators.
_NEXT_NUMBER = "d"
_NEXT_PART = "f"
_TO_HEX = str.maketrans(".-,", "abc")
_FROM_HEX = str.maketrans("abc", ".-,")


@dataclass(frozen=True)
class StoredArchive:
    """The site's `Archive`, kept in the table `editions`."""

    db: Database
    run: int

    def add(self, day: date, summary: str) -> None:
        """Store the summary for the closes of `day`, unless it is the same as that day's last."""
        with self.db.atomic():
            packed = pack(self.db, summary)
            sql = "SELECT content IN (?, ?) FROM editions WHERE name GLOB ? ORDER BY id"
            is_same = [row[0] for row in self.db.execute(sql, [packed, summary, f"{day}*"])]
            if not is_same or not is_same[-1]:
                name = f"{day}-{len(is_same) + 1}" if is_same else str(day)
                sql = "INSERT INTO editions (name, as_of, run, content) VALUES (?, ?, ?, ?)"
                self.db.execute(sql, [name, day.isoformat(), self.run, packed])

    def names(self) -> list[str]:
        """Return the names of the editions that have not been pruned, oldest first."""
        return [row[0] for row in self.db.execute("SELECT name FROM publications ORDER BY as_of, id")]

    def load(self, name: str) -> str:
        """Return an edition's summary exactly as it was published. Format 1 stored it unpacked."""
        (content,) = self.db.execute("SELECT content FROM editions WHERE name = ?", [name]).fetchone()
        return content if isinstance(content, str) else unpack(self.db, content)


def pack(db: Database, text: str) -> bytes:
    """Return the packed text, after storing any wording of it that is new."""

    @cache
    def wording_id(*pieces: str) -> int:
        wording = [json.dumps(pieces, separators=(",", ":"), ensure_ascii=False)]
        if known := db.execute("SELECT id FROM wordings WHERE pieces = ?", wording).fetchone():
            return int(known[0])
        return db.execute("INSERT INTO wordings (pieces) VALUES (?)", wording).lastrowid or 0

    # A split part has its wording at the even places and its numbers at the odd ones.
    parts = (_NUMBER.split(part) for part in _CUT.split(text))
    digits = _NEXT_PART.join(_NEXT_NUMBER.join([str(wording_id(*part[::2])), *part[1::2]]) for part in parts)
    return bytes.fromhex("0" * (len(digits) % 2) + digits.translate(_TO_HEX))


def unpack(db: Database, packed: bytes) -> str:
    """Return the text that `pack` was given."""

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
