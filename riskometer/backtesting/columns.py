"""Read the headers of forecasts made elsewhere, and choose the columns of the outcome, VaR and ES.

A header may say a good deal, as "VaR 99% 1d (EUR)" and "Hypothetical P&L" do.
"""

import re
from typing import NamedTuple

from riskometer.backtesting.basel import DESK_LIMITS
from riskometer.errors import InputError

FIELD_NAMES = {"loss": "the outcome", "var": "VaR", "es": "ES"}  # as a message calls them
_ROLES_OF_FIELD = {"loss": ("loss", "profit"), "var": ("var",), "es": ("es",)}
_EXAMPLE_HEADERS = {"loss": "Loss if losses are positive, or P&L if profits are", "var": "VaR or VaR 99%"}

# The first that matches wins: "conditional VaR" is an ES, and "profit and loss" is no loss.
_ROLE_PATTERNS = {
    "es": r"[cta]var|^c var|(conditional|cond|tail) ?(var|value at risk)"
    r"|(expected|exp) ?(shortfall|tail loss)|shortfall|es|etl|cte",
    "var": r"h?var|value ?at ?risk",
    "profit": r"(a|h|rt)?p ?(n|and)? ?l|(profit|gain)s? ?(and|or)? ?loss(es)?"
    r"|(?<!loss )(profit|gain)s?|returns?",
    "loss": r"loss(es)?( (profit|gain)s?)?",
}
# Basel's kinds of profit: as booked, of unchanged positions, and as the risk model would have it.
_KIND_PATTERNS = {
    "theoretical": r"(risk)?theo(retical)?|rtpn?l",
    "hypothetical": r"hypo(thetical)?|clean|hpn?l",
    "actual": r"actual|dirty|apn?l",
}
# With one of these words, a column is about a forecast or an outcome but is not one, like "VaR limit".
_DERIVED_WORDS = re.compile(
    r"\b(limits?|usage|utili[sz]ation|breach\w*|exce\w+|violat\w+|hits?|flag|ratio|change|diff\w*|multiplier"
    r"|stress(ed)?|incremental|marginal|component|contribution|cum\w*|[ymqwl]td|running"
    r"|expected|stop|max\w*|avg|average|mean|prev\w*|prior|unexplained)\b"
)
_THOUSANDS = re.compile(r"(?<!\d)(?<!\d[.,])000s?(?!\d)")  # as in "EUR '000"
_HORIZON = re.compile(r"(?<![\d.])(\d+|one|ten)[ _-]?d(ays?)?(?![a-z])")
_NUMBER = re.compile(r"(\d+\.\d+|\d+,\d+(?= ?%)|0,\d+|9\d[,_p][59](?!\d)|\d+) ?(%|pct|percent)?")
_CURRENCY = re.compile(
    r"\b(usd|eur|gbp|jpy|chf|cad|aud|nzd|cny|hkd|sgd|sek|nok|dkk|pln|czk|huf|inr|krw|brl|mxn|zar)\b"
)
_SCALE_PATTERNS = {
    "thousands": r"k|thousands?",
    "millions": r"m|mm|mn|mio|millions?",
    "billions": r"bn|billions?",
    "percent": r"pct|percent",
    "basis points": r"bps?",
}
_SYMBOLS_AS_WORDS = str.maketrans({"€": " eur ", "£": " gbp ", "%": " pct "})


class ForecastHeader(NamedTuple):
    """What a header states, with None for what it does not. `role` is loss, profit, var or es."""

    text: str
    role: str | None
    level: float | None
    horizon: int | None
    currency: str | None
    scale: str | None
    kind: str = ""  # of an outcome: a key of _KIND_PATTERNS

    def is_named(self, name: str) -> bool:
        return self.text.strip().casefold() == name.strip().casefold()

    def fits_level(self, level: float) -> bool:
        return self.level in (None, round(level, 9))

    def fits_horizon(self, horizon: int) -> bool:
        return self.horizon in (None, horizon)


class ChosenColumns(NamedTuple):
    """The headers chosen for the fields loss, var and, if there is one, es; and the headers left over.

    `for_basel` has the further kinds of profit and levels of VaR that only Basel's tests read.
    """

    used: dict[str, ForecastHeader]
    for_basel: list[ForecastHeader]
    unused: list[ForecastHeader]


def read_header(text: str) -> ForecastHeader:
    """Return what the header of a column states."""
    rest = _THOUSANDS.sub(" k ", text.casefold())
    days = _HORIZON.search(rest)
    horizon = int({"one": "1", "ten": "10"}.get(days[1], days[1])) if days else None
    rest = _HORIZON.sub(" ", rest)
    levels = [_level(digits, percent_sign) for digits, percent_sign in _NUMBER.findall(rest)]
    level = next(filter(None, levels), None)
    words = " ".join(re.findall(r"[^\W\d_]+", _NUMBER.sub(" ", rest).translate(_SYMBOLS_AS_WORDS)))

    compares_columns = re.search(r"[<>]|/ ?var\b", rest)
    holds_the_level = not level and re.search("level|confidence", rest)
    role = None
    if not compares_columns and not holds_the_level:
        role = _role(words) or _role(_split_camel_case(text))
    currency = _CURRENCY.search(words)
    scales = (name for name, pattern in _SCALE_PATTERNS.items() if re.search(rf"\b({pattern})\b", words))
    all_words = f"{words} {_split_camel_case(text)}"
    kinds = (kind for kind, pattern in _KIND_PATTERNS.items() if re.search(rf"\b({pattern})\b", all_words))
    return ForecastHeader(
        text,
        role,
        level if role in ("var", "es") else None,
        horizon,
        currency[1].upper() if currency else None,
        next(scales, None),
        next(kinds, "") if role in _ROLES_OF_FIELD["loss"] else "",
    )


def choose_columns(texts: list[str], level: float, horizon: int, wanted: str | None = None) -> ChosenColumns:
    """Return the columns to test at this level and horizon. `wanted` decides where several could serve."""
    headers = [read_header(text) for text in texts]
    usable = [header for header in headers if header.role]
    if wanted is not None and not any(header.is_named(wanted) for header in usable):
        raise InputError(
            f"--column {wanted!r} names no column of outcomes, VaR or ES. Those found: {quoted(usable)}."
        )
    used = {}
    for field, roles in _ROLES_OF_FIELD.items():
        candidates = [header for header in headers if header.role in roles]
        if wanted:
            candidates = [header for header in candidates if header.is_named(wanted)] or candidates
        if field == "es":  # An ES that goes with another VaR of the table contradicts nothing.
            other_levels = other_var_levels(headers, level)
            candidates = [header for header in candidates if header.level not in other_levels]
        if candidates:
            used[field] = _best_candidate(field, candidates, level, horizon)
        elif field != "es":
            raise InputError(
                f"No column holds {FIELD_NAMES[field]}, among {quoted(headers)}. "
                f"Head it {_EXAMPLE_HEADERS[field]}."
            )
    if disagreement := _disagreement(list(used.values())):
        raise InputError(f"{disagreement} Make them agree, or correct the headers.")
    others = [header for header in headers if header not in used.values()]
    for_basel = _for_basel(used, others, level) if horizon == 1 else []
    return ChosenColumns(used, for_basel, [header for header in others if header not in for_basel])


def _for_basel(
    used: dict[str, ForecastHeader], others: list[ForecastHeader], level: float
) -> list[ForecastHeader]:
    """Return the header of each further kind of profit and Basel level of VaR, where just one fits."""
    fitting = [
        header for header in others if header.fits_horizon(1) and not _disagreement([*used.values(), header])
    ]
    rivals = [
        [header for header in fitting if header.kind == kind]
        for kind in _KIND_PATTERNS
        if kind != used["loss"].kind
    ]
    rivals += [
        [header for header in fitting if header.role == "var" and header.level == other]
        for other in DESK_LIMITS
        if other != level
    ]
    return [headers[0] for headers in rivals if len(headers) == 1]


def other_var_levels(headers: list[ForecastHeader], level: float) -> set[float | None]:
    """Return the levels other than `level` that headers of VaR state."""
    return {header.level for header in headers if header.role == "var" and not header.fits_level(level)}


def quoted(headers: list[ForecastHeader]) -> str:
    """Return the headers as a message lists them."""
    return ", ".join(repr(header.text) for header in headers) or "none"


def _role(words: str) -> str | None:
    """Return the role that the lower-case words of a header name, or None."""
    for role, pattern in _ROLE_PATTERNS.items():
        rest, matches = re.subn(rf"\b({pattern})\b", " ", words)
        if matches:
            return None if _DERIVED_WORDS.search(rest) else role
    return None


def _split_camel_case(text: str) -> str:
    """Return the words of a header that runs them together: "daily pnl" for "DailyPnL"."""
    terms_as_words = re.sub(r"((?<![A-Z])[A-Z])?VaR|PnL", lambda term: term[0].capitalize(), text)
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", terms_as_words)).lower()


def _level(digits: str, percent_sign: str) -> float | None:
    """Return the level that a number names: 0.975 for 97.5%, 0.975, 975 or 2.5%. A bare 10 gives None."""
    number = float(re.sub("[,_p]", ".", digits))
    if percent_sign:
        share = number / 100
    elif re.fullmatch(r"0?9\d{1,3}", digits):
        share = float(f"0.{digits.lstrip('0')}")
    elif number < 1:
        share = number
    elif 80 <= number < 100:
        share = number / 100
    else:
        return None
    return round(max(share, 1 - share), 9) if 0 < share < 1 else None


def _best_candidate(
    field: str, candidates: list[ForecastHeader], level: float, horizon: int
) -> ForecastHeader:
    """Return the one header at this level, preferring the field's bare name, and then this horizon."""
    at_level = [header for header in candidates if header.fits_level(level)]
    if not at_level:
        other = candidates[0]
        remedy = f"Set the level to {other.level:g}, or correct the header"
        if field == "es":
            remedy = "ES is tested beside the VaR of its own level: add that VaR, or leave this column out"
        raise InputError(
            f"The column {other.text!r} is at the level {other.level:g}, but the level given is {level:g}. "
            f"{remedy}."
        )
    bare = [header for header in at_level if header.is_named(field)]
    at_horizon = [header for header in at_level if header.fits_horizon(horizon)]
    best = bare or at_horizon or at_level
    # VaR is a forecast for unchanged positions, so among Basel's kinds of profit it meets the hypothetical.
    best = [header for header in best if header.kind != "theoretical"] or best
    if all(header.kind for header in best):
        best = [header for header in best if header.kind == "hypothetical"] or best
    if len(best) > 1:
        raise InputError(
            f"{len(best)} columns could be {FIELD_NAMES[field]}: {quoted(best)}. "
            "Choose one with --column, or leave the others out of the table."
        )
    return best[0]


def _disagreement(headers: list[ForecastHeader]) -> str:
    """Return a sentence on headers that state different currencies, scales or horizons, or "" if none do."""
    for attribute, noun in (("currency", "currencies"), ("scale", "units"), ("horizon", "horizons")):
        by_value = {getattr(header, attribute): header for header in headers if getattr(header, attribute)}
        if len(by_value) > 1:
            return f"The columns {quoted(list(by_value.values()))} are for different {noun}."
    return ""
