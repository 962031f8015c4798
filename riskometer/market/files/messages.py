"""Put cells, names and line numbers into notes and errors, at a length that fits a sentence."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from riskometer.errors import InputError

_LONGEST_QUOTE = 60


def quoted(text: str) -> str:
    """A cell in quotes, shortened, with control characters escaped."""
    return repr(text[:_LONGEST_QUOTE] + ("…" if len(text) > _LONGEST_QUOTE else ""))


def listed(names: Sequence[str], most: int = 12) -> str:
    """Quoted names, with a count in place of the later ones."""
    shown = ", ".join(map(quoted, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def at_lines(lines: Sequence[int], most: int = 8) -> str:
    """ "line 4" or "lines 4, 9-12 and 30 more"."""
    runs: list[list[int]] = []
    for line in lines:
        if runs and line == runs[-1][-1] + 1:
            runs[-1].append(line)
        else:
            runs.append([line])
    shown = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:most])
    rest = sum(map(len, runs[most:]))
    return f"{'line' if len(lines) == 1 else 'lines'} {shown}" + (f" and {rest:,} more" if rest else "")


def left_out(lines: Sequence[int], reason: str) -> list[str]:
    """The note for rows that were left out, if there were any."""
    if not lines:
        return []
    return [f"Left out {len(lines):,} {'row' if len(lines) == 1 else 'rows'} {reason}: {at_lines(lines)}."]


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Begin every refusal with the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def refusing_damage(what: str) -> Iterator[None]:
    """Around a library that parses a file: damage makes it raise errors of any class."""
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
    """The sheet, file or table that --sheet gives by name or by position."""
    if wanted is None:
        raise InputError(f"several {kind}s hold data. Choose with --sheet: {listed(names)}.")
    key = str(wanted).strip().casefold()
    by_position = {str(position): name for position, name in enumerate(names, start=1)}
    if found := next((name for name in names if name.strip().casefold() == key), by_position.get(key)):
        return found
    raise InputError(f"it has no {kind} {quoted(str(wanted))}. Give --sheet one of {listed(names)}.")
