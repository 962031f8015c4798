"""Tables of text that is already formatted, which the `table` macro turns into HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from typing import Literal, NamedTuple

from markupsafe import Markup

# Text of more characters than this may wrap. Shorter text, such as a name or a date, stays on one line.
_LONGEST_UNBROKEN = 28

Mark = Literal["", "bad", "strong", "quiet", "repeat", "green", "amber", "red"]


class Column(NamedTuple):
    """The head of a column.

    unit: shown small, under the label.
    text: whether the column holds words, which are aligned left. Figures are aligned right.
    group: a heading over the neighbouring columns that share it.
    """

    label: str
    unit: str = ""
    text: bool = False
    group: str = ""


class Cell(NamedTuple):
    """A cell with more to it than its text.

    mark: makes it stand out, by a shape or a weight as well as a colour.
    hint: shown under the pointer.
    aside: shown small, under the text.
    """

    text: str
    mark: Mark = ""
    hint: str = ""
    link: str = ""
    aside: str = ""


class Heading(NamedTuple):
    """A row that names the rows below it."""

    heading: str


Row = Sequence[str | Cell] | Heading


@dataclass(frozen=True)
class Table:
    """A table whose rows each begin with their header. With no rows, `empty` is shown in its place."""

    caption: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    note: str = ""
    empty: str = "None."

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Return the label and the span of each heading in the upper row, or nothing without groups."""
        if not any(column.group for column in self.columns):
            return []
        return [(name, len(list(run))) for name, run in groupby(column.group for column in self.columns)]

    @property
    def body(self) -> Markup:
        """Return the rows as HTML. A template would take ten times as long over thousands of cells."""
        lines: list[str] = []
        for row in self.rows:
            if isinstance(row, Heading):
                new_section = "</tbody><tbody>" if lines else ""
                lines.append(
                    f'{new_section}<tr class="heading"><th scope="rowgroup" colspan="{len(self.columns)}">'
                    f"<span>{escape(row.heading)}</span></th></tr>"
                )
            else:
                pairs = enumerate(zip(self.columns, row, strict=True))
                cells = [_cell_html(column, cell, is_header=index == 0) for index, (column, cell) in pairs]
                lines.append(f"<tr>{''.join(cells)}</tr>")
        return Markup("\n".join(lines))


def _cell_html(column: Column, cell: str | Cell, is_header: bool) -> str:
    """Return one cell as a th or td element, with all its text escaped."""
    text, mark, hint, link, aside = Cell(cell) if isinstance(cell, str) else cell
    classes: str = mark
    if column.text:
        wrapping = "text words" if len(text) > _LONGEST_UNBROKEN else "text"
        classes = f"{wrapping} {mark}".strip()
    attributes = f' class="{classes}"' if classes else ""
    if hint:
        attributes += f' title="{escape(hint)}"'
    content = f'<a href="{escape(link)}">{escape(text)}</a>' if link else escape(text)
    if mark == "bad":
        content = f"<mark>{content}</mark>"
    if aside:
        content += f" <small>{escape(aside)}</small>"
    return f'<th scope="row"{attributes}>{content}</th>' if is_header else f"<td{attributes}>{content}</td>"
