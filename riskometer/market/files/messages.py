"""Phrases for the notes and errors of the readers, at a length that fits in a sentence."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from riskometer.errors import InputError
from riskometer.words import plural

_LONGEST_QUOTE = 60  # characters; enough to recognise a cell or the start of a file
_MOST_RUNS = 8  # of lines in one message; the lines after them are counted


def quoted(text: str) -> str:
    """Return a text in quotes, shortened if it is long, with its control characters escaped."""
    return repr(text[:_LONGEST_QUOTE] + ("…" if len(text) > _LONGEST_QUOTE else ""))


def quoted_list(names: Sequence[str], most: int = 12) -> str:
    """Return the first `most` names in quotes, followed by a count of the others."""
    shown = ", ".join(map(quoted, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def at_lines(lines: Sequence[int]) -> str:
    """Return "line 4" or "lines 4, 9-12 and 30 more", in which consecutive lines form a run."""
    runs: list[list[int]] = []
    for line in lines:
        if runs and line == runs[-1][-1] + 1:
            runs[-1].append(line)
        else:
            runs.append([line])
    shown = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:_MOST_RUNS])
    rest = sum(map(len, runs[_MOST_RUNS:]))
    phrase = f"line {shown}" if len(lines) == 1 else f"lines {shown}"
    return f"{phrase} and {rest:,} more" if rest else phrase


def left_out(lines: Sequence[int], reason: str) -> list[str]:
    """Return a list with the note that these lines were left out, or an empty list if there are none."""
    if not lines:
        return []
    return [f"Left out {plural(len(lines), 'row')} {reason}: {at_lines(lines)}."]


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Put the file's name in front of the message of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def refusing_damage(what: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an `InputError`. `what` names the format."""
    try:
        yield
    except (InputError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise InputError(
            f"the {what} is damaged or has a password ({quoted(str(error))}). "
            "Download it again, or open it and save the table as CSV."
        ) from None


def pick(names: Sequence[str], wanted: str | int | None, kind: str) -> str:
    """Return the name that --sheet picks, by name or by position from 1. Refuse if it picks none.

    `kind` is "sheet", "file" or "table", for the message.
    """
    if wanted is None:
        raise InputError(f"several {kind}s hold data. Choose with --sheet: {quoted_list(names)}.")
    key = str(wanted).strip().casefold()
    by_position = {str(position): name for position, name in enumerate(names, start=1)}
    chosen = next((name for name in names if name.strip().casefold() == key), by_position.get(key))
    if chosen:
        return chosen
    raise InputError(f"it has no {kind} {quoted(str(wanted))}. Give --sheet one of {quoted_list(names)}.")
