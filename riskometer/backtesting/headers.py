"""What the header of a column of forecasts or outcomes says: "VaR 99% 1d (EUR)", "Hypothetical P&L"."""

import re
from typing import NamedTuple

# The first that matches wins: "conditional VaR" is an ES, and "profit and loss" is no loss.
_ROLES = {
    "es": r"[cta]var|^c var|(conditional|cond|tail) ?(var|value at risk)"
    r"|(expected|exp) ?(shortfall|tail loss)|shortfall|es|etl|cte",
    "var": r"h?var|value ?at ?risk",
    "profit": r"[ah]?p ?(n|and)? ?l|(profit|gain)s? ?(and|or)? ?loss(es)?|(?<!loss )(profit|gain)s?|returns?",
    "loss": r"loss(es)?( (profit|gain)s?)?",
}
# With one of these, a column is about a forecast or an outcome, but is not one.
_OTHER_THINGS = re.compile(
    r"\b(limits?|usage|utili[sz]ation|breach\w*|exce\w+|violat\w+|hits?|flag|ratio|change|diff\w*|multiplier"
    r"|stress(ed)?|incremental|marginal|component|contribution|cum\w*|[ymqwl]td|running"
    r"|expected|stop|max\w*|avg|average|mean|prev\w*|prior|unexplained)\b"
)
_HORIZON = re.compile(r"(?<![\d.])(\d+|one|ten)[ _-]?d(ays?)?(?![a-z])")
_NUMBER = re.compile(r"(\d+\.\d+|\d+,\d+(?= ?%)|0,\d+|9\d[,_p][59](?!\d)|\d+) ?(%|pct|percent)?")
_CURRENCIES = re.compile(
    r"\b(usd|eur|gbp|jpy|chf|cad|aud|nzd|cny|hkd|sgd|sek|nok|dkk|pln|czk|huf|inr|krw|brl|mxn|zar)\b"
)
_SCALES = {
    "thousands": r"k|thousands?",
    "millions": r"m|mm|mn|mio|millions?",
    "billions": r"bn|billions?",
    "percent": r"pct|percent",
    "basis points": r"bps?",
}
_SYMBOLS = str.maketrans({"€": " eur ", "£": " gbp ", "%": " pct "})


class Header(NamedTuple):
    """`role` is loss, profit, var or es. What the header does not state is None."""

    text: str
    role: str | None
    level: float | None
    horizon: int | None
    currency: str | None
    scale: str | None


def read_header(text: str) -> Header:
    rest = re.sub(r"(?<!\d)(?<!\d[.,])000s?(?!\d)", " k ", text.casefold())
    days = _HORIZON.search(rest)
    horizon = int({"one": "1", "ten": "10"}.get(days[1], days[1])) if days else None
    rest = _HORIZON.sub(" ", rest)
    level = next(filter(None, (_level(*number) for number in _NUMBER.findall(rest))), None)
    words = " ".join(re.findall(r"[^\W\d_]+", _NUMBER.sub(" ", rest).translate(_SYMBOLS)))
    role = _role(words) or _role(_parted(text))
    if re.search(r"[<>]|/ ?var\b", rest) or (not level and re.search("level|confidence", rest)):
        role = None  # A comparison or a ratio of two columns, or the level itself.
    currency = _CURRENCIES.search(words)
    scale = next((name for name, pattern in _SCALES.items() if re.search(rf"\b({pattern})\b", words)), None)
    return Header(
        text, role, level if role in ("var", "es") else None, horizon, currency and currency[1].upper(), scale
    )


def _role(words: str) -> str | None:
    for role, pattern in _ROLES.items():
        rest, found = re.subn(rf"\b({pattern})\b", " ", words)
        if found:
            return None if _OTHER_THINGS.search(rest) else role
    return None


def _parted(text: str) -> str:
    """The words of a header that runs them together, as "DailyPnL" does."""
    whole = re.sub(r"((?<![A-Z])[A-Z])?VaR|PnL", lambda term: term[0].capitalize(), text)
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", whole)).lower()


def _level(digits: str, percent: str) -> float | None:
    """97.5%, 0.975, 975 and 2.5% all name the level 0.975. A bare 1 or 10 may be anything."""
    number = float(re.sub("[,_p]", ".", digits))
    if percent:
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
