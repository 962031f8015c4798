"""Tables of text that is already formatted, for the `table` macro to set."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from typing import Literal, NamedTuple

from markupsafe import Markup

_LONGEST_UNBROKEN = 28  # characters
Mark = Literal["", "bad", "strong", "quiet", "repeat", "green", "amber", "red"]


class Column(NamedTuple):
    label: str
    unit: str = ""  # set small, under the label
    text: bool = False  # words, set to the left; figures are set to the right
    group: str = ""  # a heading over neighbours that share it


class Cell(NamedTuple):
    """A cell that stands out. Each mark has a shape or a weight as well as a colour."""

    text: str
    mark: Mark = ""
    hint: str = ""  # shown on hover
    link: str = ""
    aside: str = ""  # set small, under the text


class Heading(NamedTuple):
    """A row that names the rows below it."""

    heading: str


Row = Sequence[str | Cell] | Heading


@dataclass(frozen=True)
class Table:
    """The first cell of each row is its header. With no rows, `empty` is shown in the table's place."""

    caption: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    note: str = ""
    empty: str = "None."

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper row of headers, as labels and spans, if there is one."""
        if not any(column.group for column in self.columns):
            return []
        return [(name, len(list(own))) for name, own in groupby(column.group for column in self.columns)]

    @property
    def body(self) -> Markup:
        """Set here because a template takes ten times as long over thousands of cells."""
        lines = [
            ("</tbody><tbody>" if at and isinstance(row, Heading) else "") + self._row(row)
            for at, row in enumerate(self.rows)
        ]
        return Markup("\n".join(lines))

    def _row(self, row: Row) -> str:
        if isinstance(row, Heading):
            heading = (
                f'<th scope="rowgroup" colspan="{len(self.columns)}"><span>{escape(row.heading)}</span></th>'
            )
            return f'<tr class="heading">{heading}</tr>'
        cells: list[str] = []
        for column, given in zip(self.columns, row, strict=True):
            text, mark, hint, link, aside = Cell(given) if isinstance(given, str) else given
            setting = "text words" if len(text) > _LONGEST_UNBROKEN else "text"
            classes = f"{setting} {mark}".strip() if column.text else mark
            attributes = (f' class="{classes}"' if classes else "") + (
                f' title="{escape(hint)}"' if hint else ""
            )
            start, end = ("td", "td") if cells else ('th scope="row"', "th")
            content = f'<a href="{escape(link)}">{escape(text)}</a>' if link else escape(text)
            content = f"<mark>{content}</mark>" if mark == "bad" else content
            content += f" <small>{escape(aside)}</small>" if aside else ""
            cells.append(f"<{start}{attributes}>{content}</{end}>")
        return f"<tr>{''.join(cells)}</tr>"
