"""What the commands print. Results go to stdout, and progress and warnings to stderr."""

import math
import sys
import textwrap
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riskometer.cli.options import OutputFormat
from riskometer.errors import InputError
from riskometer.redaction import without_secrets

if TYPE_CHECKING:
    import pandas as pd

_LINE_WIDTH = 110  # of a paragraph, to match the usual table
# The minus sign, the dash and the no-break space become ASCII, so that figures can be pasted and searched.
TO_ASCII = str.maketrans("−–\u00a0", "-- ")
# These are inputs, so they are not rounded.
_EXACT_COLUMNS = ("level", "close", "confidence", "price", "strike", "multiplier", "coupon")


def say(message: str) -> None:
    """Print a message to stderr, which is also a run's log, without any secret in it."""
    print(_printable(without_secrets(message)), file=sys.stderr)


def filled(text: str, indent: str = "", hanging: str = "") -> str:
    """Return a paragraph wrapped for a terminal, with plain hyphens and spaces.

    Every line starts with `indent`, and those after the first have `hanging` too.
    """
    lines = textwrap.wrap(text, _LINE_WIDTH - len(indent), subsequent_indent=hanging, break_on_hyphens=False)
    return "\n".join(indent + line for line in lines).translate(TO_ASCII)


def show(frames: "pd.DataFrame | Iterable[pd.DataFrame]", output: OutputFormat) -> None:
    """Print the rows of one frame, or of several with the same columns.

    CSV and JSON are written a frame at a time, so that a long history need not fit in memory.
    """
    import pandas as pd

    from riskometer.display.records import to_csv, to_json

    parts = [frames] if isinstance(frames, pd.DataFrame) else frames
    if output == OutputFormat.table:
        print(as_table(pd.concat(parts)))
    elif output == OutputFormat.csv:
        for number, part in enumerate(parts):
            sys.stdout.write(to_csv(part, header=number == 0))
    else:
        sys.stdout.write("[")
        for number, part in enumerate(filter(len, parts)):
            without_brackets = to_json(part).strip()[1:-1].rstrip()
            sys.stdout.write(f",{without_brackets}" if number else without_brackets)
        print("\n]")


def as_table(frame: "pd.DataFrame", p_values: Collection[str] = ()) -> str:
    """Return the frame as aligned text. It is not cut to the terminal's width, which would hide digits.

    The columns named in `p_values` are rounded as in the reports.
    """
    columns = []
    for name, values in frame.items():
        cells = [str(name), *(map(_p_value, values) if name in p_values else _cells(str(name), values))]
        width = max(map(len, cells))
        align = str.rjust if values.dtype.kind in "iuf" else str.ljust
        columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _p_value(p: float) -> str:
    from riskometer.display import formats

    return formats.p_value(p).replace("≤", "<=").translate(TO_ASCII)


def _cells(name: str, values: "pd.Series") -> list[str]:
    """Return a column's values as text, with a dash for a missing one. The largest float gets four digits."""
    render: Callable[[Any], str] = _printable
    if values.dtype.kind == "M":
        render = "{:%Y-%m-%d}".format
    elif values.dtype.kind == "f" and name in _EXACT_COLUMNS:
        render = "{:.10g}".format
    elif values.dtype.kind == "f":
        sizes = [abs(value) for value in values.dropna() if 0 < abs(value) < math.inf]
        decimals = min(max(3 - math.floor(math.log10(max(sizes, default=1))), 0), 10)

        def render(value: float) -> str:
            return f"{value:z,.{decimals}f}" if math.isfinite(value) else "not finite"

    return ["-" if missing else render(value) for value, missing in zip(values, values.isna(), strict=True)]


def _printable(value: Any) -> str:
    """Return the value as text without control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in str(value))


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, a file that cannot or must not be written."""
    taken = [path.resolve() for path in inputs]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path} is already an input or output of this command. Choose another name.")
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if not path.parent.is_dir():
            raise InputError(f"The folder {path.parent} does not exist. Create it, or choose another.")
        taken.append(path.resolve())
