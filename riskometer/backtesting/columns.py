"""Which columns of a bank's table are the outcome, VaR and ES, and which way up they are."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from riskometer.backtesting.headers import Header, read_header
from riskometer.backtesting.result import Floats
from riskometer.errors import InputError

_ROLES = {"loss": ("loss", "profit"), "var": ("var",), "es": ("es",)}
_NAMES = {"loss": "the outcome", "var": "VaR", "es": "ES"}
_EXAMPLES = {"loss": "Loss if losses are positive, or P&L if profits are", "var": "VaR or VaR 99%"}
_FEWEST_FOR_SIGNS = 20


class Columns(NamedTuple):
    """The header chosen for loss, var and, if there is one, es; and those left over."""

    used: dict[str, Header]
    unused: list[str]


def choose_columns(texts: list[str], level: float, horizon: int, wanted: str | None = None) -> Columns:
    """`wanted` is the header to take where several could serve."""
    headers = [read_header(text) for text in texts]
    if wanted is not None and not any(header.role and _is(header, wanted) for header in headers):
        known = [header.text for header in headers if header.role]
        raise InputError(
            f"--column {wanted!r} names no column of outcomes, VaR or ES. Those found: {_quoted(known)}."
        )
    used = {}
    for name, roles in _ROLES.items():
        found = [header for header in headers if header.role in roles]
        found = [header for header in found if wanted and _is(header, wanted)] or found
        if name == "es":  # An ES that goes with another VaR of the table contradicts nothing.
            others = {header.level for header in headers if header.role == "var"} - {None, round(level, 9)}
            found = [header for header in found if header.level not in others]
        if found:
            used[name] = _only(name, found, level, horizon)
        elif name != "es":
            raise InputError(
                f"No column holds {_NAMES[name]}, among {_quoted(texts)}. Head it {_EXAMPLES[name]}."
            )
    _check_agreement(list(used.values()))
    return Columns(used, [header.text for header in headers if header not in used.values()])


def _is(header: Header, name: str) -> bool:
    return header.text.strip().casefold() == name.strip().casefold()


def _quoted(texts: list[str]) -> str:
    return ", ".join(map(repr, texts)) or "none"


def _only(name: str, found: list[Header], level: float, horizon: int) -> Header:
    at_level = [header for header in found if header.level in (None, round(level, 9))]
    if not at_level:
        other = found[0]
        remedy = f"Set the level to {other.level:g}, or correct the header"
        if name == "es":
            remedy = "ES is tested beside the VaR of its own level: add that VaR, or leave this column out"
        raise InputError(
            f"The column {other.text!r} is at the level {other.level:g}, but the level given is {level:g}. "
            f"{remedy}."
        )
    plain = [header for header in at_level if _is(header, name)]
    best = plain or [header for header in at_level if header.horizon in (None, horizon)] or at_level
    if len(best) > 1:
        raise InputError(
            f"{len(best)} columns could be {_NAMES[name]}: {_quoted([header.text for header in best])}. "
            "Choose one with --column, or leave the others out of the table."
        )
    return best[0]


def _check_agreement(headers: list[Header]) -> None:
    for field, what in (("currency", "currencies"), ("scale", "units"), ("horizon", "horizons")):
        stated = {getattr(header, field): header.text for header in headers}
        texts = [text for value, text in stated.items() if value]
        if len(texts) > 1:
            raise InputError(
                f"The columns {_quoted(texts)} are for different {what}. Make them agree, or correct the "
                "headers."
            )


def signs(columns: Columns, values: dict[str, Floats]) -> dict[str, int]:
    """−1 for a column in which money lost is negative: profit, and beside it a VaR or ES given that way."""
    profit = columns.used["loss"].role == "profit"
    negative = {name: np.sum(own < 0) > np.sum(own > 0) for name, own in values.items()} | {"loss": True}
    return {name: -1 if profit and negative[name] else 1 for name in values}


def reading(columns: Columns, sign: dict[str, int]) -> str:
    meanings = {"loss": "profit (a loss is negative)" if sign["loss"] < 0 else "loss (a profit is negative)"}
    for name in ("var", "es"):
        meanings[name] = _NAMES[name] + (" (written as a negative amount)" if sign.get(name) == -1 else "")
    parts = [f"{header.text!r} as {meanings[name]}" for name, header in columns.used.items()]
    return f"Read {', '.join(parts[:-1])} and {parts[-1]}."


def cautions(columns: Columns, days: pd.DataFrame, level: float, horizon: int) -> list[str]:
    found = [f"Columns left unused: {_quoted(columns.unused)}."] if columns.unused else []
    es = columns.used.get("es")
    levels = {header.level for header in map(read_header, columns.unused) if header.role == "var"}
    if es and es.level is None and levels - {None, round(level, 9)}:
        found.append(
            f"The table has VaR at several levels, and {es.text!r} names none. It is tested at {level:g}."
        )
    other = next((one for one in columns.used.values() if one.horizon not in (None, horizon)), None)
    if other:
        found.append(
            f"The column {other.text!r} is for a horizon of {other.horizon}, but is tested at {horizon}. "
            f"Unless the rows are periods that do not overlap, set the horizon to {other.horizon}."
        )
    known = days.dropna(subset="loss")[::horizon]
    if evidence := _reversal(known["loss"].to_numpy(), known["var"].to_numpy(), level):
        outcome = columns.used["loss"]
        held, header = ("losses", "Loss") if outcome.role == "profit" else ("profits", "P&L")
        found.append(
            f"The signs of {outcome.text!r} may be reversed: read as {outcome.role}, {evidence}. If {held} "
            f"are positive in it, head it {header}."
        )
    return found


def _reversal(loss: Floats, var: Floats, level: float) -> str:
    """Gains beyond VaR are no evidence alone, since a short position has them. Losses must be scarce too."""
    if np.count_nonzero(loss) >= _FEWEST_FOR_SIGNS and loss.max() <= 0:
        return "it never shows a loss"
    losses, gains = int(np.sum(loss > var)), int(np.sum(-loss > var))
    scarce = bdtr(losses, len(loss), 1 - level) <= 0.1
    if scarce and gains > losses and bdtr(losses, losses + gains, 0.5) <= 0.05:
        return (
            f"it has {losses:,} losses and {gains:,} gains beyond VaR, where "
            f"{len(loss) * (1 - level):,.1f} such losses are expected"
        )
    # A historical VaR takes in each loss beyond it, and ignores gains.
    rose = np.diff(var) > 0
    after_gains, after_losses = rose[(-loss > var)[:-1]], rose[(loss > var)[:-1]]
    if min(len(after_gains), len(after_losses)) >= 3 and after_gains.mean() - after_losses.mean() >= 0.9:
        return (
            f"VaR rose after {after_gains.sum():,} of {len(after_gains):,} gains beyond it, but after "
            f"{after_losses.sum():,} of {len(after_losses):,} such losses"
        )
    return ""
