"""What a symbol, a description or a cell spells: a currency, a date, or the terms of an option or a bond."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

from riskometer.market.files.date_spellings import parse_date
from riskometer.pricing.currencies import main_unit

_LONGEST_TEXT = 200  # No description is longer, and the limit keeps every search quick.
_FRIDAY = 4
CURRENCIES = frozenset(
    re.findall(
        r"\w+",
        """USD EUR GBP JPY CHF CAD AUD NZD CNY CNH HKD SGD INR KRW SEK NOK DKK ISK PLN CZK HUF RON BGN RUB TRY
        BRL MXN CLP COP PEN ARS ZAR ILS TWD THB IDR MYR PHP VND PKR AED SAR QAR KWD EGP NGN KES MAD UAH KZT
        GBX ZAC ILA USDT USDC""",
    )
)
_DOLLARS = ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN")
_CURRENCY_NAMES = {
    "£": "GBP",
    "€": "EUR",
    "¥": "JPY",
    "₹": "INR",
    "us$": "USD",
    "c$": "CAD",
    "ca$": "CAD",
    "a$": "AUD",
    "au$": "AUD",
    "hk$": "HKD",
    "nz$": "NZD",
    "r$": "BRL",
    "p": "GBp",
    "pence": "GBp",
    "euro": "EUR",
    "us dollar": "USD",
    "us dollars": "USD",
    "u.s. dollar": "USD",
    "british pound": "GBP",
    "pound sterling": "GBP",
    "japanese yen": "JPY",
    "swiss franc": "CHF",
    "canadian dollar": "CAD",
    "australian dollar": "AUD",
}
CURRENCY_MARK = re.compile(r"(?:\b[A-Z]{1,2})?\$|[£€¥₹]|[A-Za-z]+")

_MONTH = r"(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)"
_MONTH_NAME = rf"{_MONTH}(?:UARY|RUARY|CH|IL|E|Y|UST|T|TEMBER|OBER|EMBER)?"
_YEAR = r"(?:20\d\d|\d\d)"
_DATE = re.compile(
    r"(?<![\d.,/])(?:\d{4}[-/]\d\d[-/]\d\d|\d\d?/\d\d?/(?:\d{4}|\d\d)|\d\d?[-.]\d\d?[-.]\d{4}|\d\d\.\d\d\.\d\d"
    rf"|\d\d?[-/ ]?{_MONTH_NAME}[-/ ]?'?{_YEAR}|(?<![A-Z]){_MONTH_NAME}[-. ]*\d\d?(?:,? ?'|, ?|[- ]){_YEAR})"
    r"(?![\d/]|\.\d)"
)
CONTRACT_MONTH = re.compile(rf"\b{_MONTH_NAME} ?'?{_YEAR}\b")
_ROOT = r"[A-Z][A-Z0-9./]{0,6}"
# The Options Clearing Corporation's symbol has the strike in thousandths. Brokers shorten it.
_OCC = re.compile(
    rf"(?:O:|[-+.])?(?P<root>{_ROOT}?)[ _]*(?P<day>\d{{6}})(?P<right>[CP])(?P<strike>\d{{1,8}}(?:\.\d+)?)"
)
_RIGHT = re.compile(r"\b(CALL|PUT)S?\b|(?<![A-Z&.'/])([CP])(?![A-Z&.'/])")
_FIGURE = re.compile(r"(?<![\d.A-BD-OQ-Z])\$?\d+(?:,\d{3})*(?:\.\d+)?(?![\dA-BD-OQ-Z%])")
_CONTRACT_SIZE = re.compile(r"\((\d+) SHS\)|^(\d+) (?:\(\w+\) )?(?=\d\d? [A-Z]{3} |[A-Z]{3} \d\d )")
_COUPON = re.compile(r"(?<![\d.,/])(\d\d?(?:[.,]\d+)?|\.\d+)(?: (\d)/([248]))? ?(%|$)")
_PAIR = re.compile(r"\b([A-Z]{3})[-/. ]?(?=([A-Z]{3})\b)")
_MARKET = re.compile(r"\.(?!US$)([A-Z]{2}|[FLTV])$")  # Other single letters are classes, as in BRK.B.
_EURO_MARKETS = "AS AT BE BR DE DU F HE HM IR LS MC MI MU PA SG VI"
_US_LISTING = re.compile(r"(\S+) U[SNWQAPRFV](?: Equity)?", re.IGNORECASE)
TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=/_^-]{0,11}")
# An exchange's ticker, with any class and market, as in BRK/B, VOLV B and 7203.T. Own codes are longer.
LISTED_TICKER = re.compile(r"\^?[A-Z0-9&]{1,6}([-./ ][A-Z]{1,2})?(\.[A-Z]{1,3})?")
DIGIT = re.compile(r"\d")


class OptionTerms(NamedTuple):
    """An option's terms, as far as a text spells them."""

    underlying: str = ""
    right: str = ""
    strike: float | None = None
    expiry: date | None = None
    multiplier: float | None = None


def currency_named(text: str, book_currency: str = "") -> str:
    """Return the code of the currency that the whole text names, or "" if it names none.

    A bare $ is the book's currency if that is written with one, and otherwise the US dollar.
    """
    if text == "$":
        return book_currency if book_currency in _DOLLARS else "USD"
    if text.upper() in CURRENCIES:
        return text if main_unit(text)[1] != 1 else text.upper()
    return _CURRENCY_NAMES.get(text.lower(), "")


def currency_within(text: str, book_currency: str = "") -> str:
    """Return the first currency whose sign or code is in the text, as in "Value (€)", or else ""."""
    for mark in CURRENCY_MARK.findall(text):
        if currency := currency_named(mark, book_currency):
            return currency
    return ""


def currency_pair(text: str) -> str:
    """Return the first pair of currencies in the text, as six letters, or else ""."""
    for base, quote in _PAIR.findall(text.upper()):
        if base != quote and {base, quote} <= CURRENCIES:
            return str(base + quote)
    return ""


def plain_symbol(symbol: str) -> str:
    """Return the symbol without footnote marks, and without the code of a US exchange, as in "MSFT UW"."""
    symbol = symbol.rstrip("*†") or symbol
    listing = _US_LISTING.fullmatch(symbol)
    return listing[1] if listing else symbol


def market_of(symbol: str) -> str:
    """Return the market's suffix, as in RY.TO, with one for all that quote in euros, or "" if it has none."""
    suffix = _MARKET.search(symbol.upper())
    if suffix is None:
        return ""
    return "euro" if suffix[1] in _EURO_MARKETS.split() else suffix[1]


def possible_dates(text: str, order: str | None = None) -> list[date]:
    """Return the dates that the whole text can mean: none, one, or two if the order is open."""
    text = text.strip()
    if re.fullmatch(r"20\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    stamp = parse_date(text.replace("'", " "))
    if stamp is None:
        return []
    if order is None and re.match(r"\d\d?\.\d\d?\.", text):
        order = "dmy"  # Nobody who writes dates with points puts the month first.
    dates = set()
    for year, month, day in [getattr(stamp, order)] if order else [stamp.dmy, stamp.mdy]:
        try:
            dates.add(date(year + 2000 if 0 <= year < 100 else year, month, day))
        except ValueError:
            continue  # The calendar has no such day, so this is not the order.
    return sorted(dates)


def dates_within(text: str) -> list[str]:
    """Return the parts of the text that are shaped like dates."""
    return _DATE.findall(text[:_LONGEST_TEXT].upper())


def date_order(texts: Iterable[str]) -> str | None:
    """Return "dmy" or "mdy" if the dates within the texts fit only that order, and otherwise None."""
    orders = set()
    for text in set(texts):
        for written in dates_within(text):
            fitting = [order for order in ("dmy", "mdy") if possible_dates(written, order)]
            if len(fitting) == 1:
                orders.add(fitting[0])
    return orders.pop() if len(orders) == 1 else None


def option_terms(text: str, order: str | None = None) -> OptionTerms | None:
    """Return the terms in an option's symbol or description, or None if it does not spell an option.

    A text spells an option if it has a right, a date and a number. The expiry is None if the date can be read
    in two ways, and the strike is None if several numbers could be it.
    """
    if not DIGIT.search(text):
        return None
    text = " ".join(text[:_LONGEST_TEXT].upper().split())
    if occ := _OCC.fullmatch(text):
        strike = float(occ["strike"])
        if len(occ["strike"]) == 8 and occ["strike"].isdigit():
            strike /= 1000
        expiry = next(iter(possible_dates("20" + occ["day"])), None)
        return OptionTerms(occ["root"], _right(occ["right"]), strike, expiry, 100.0)
    multiplier = None
    if size := _CONTRACT_SIZE.search(text):
        multiplier = float(size[1] or size[2])
        text = text.replace(size[0], "", 1).strip()
    for before, expiry, after in _expiries(text, order):
        if not after and (joined := re.fullmatch(r"(\S+ )([CP]\d[\d.]*) ", before)):
            before, after = joined.groups()  # Eurex puts the date last, as in ODAX C25000 17JUL26.
        # A lone C or P before the date is a ticker or a class of shares.
        rights = {_right(word or letter) for word, letter in _RIGHT.findall(after)}
        rights |= {_right(word) for word, _ in _RIGHT.findall(before) if word}
        figures = _FIGURE.findall(after) or _FIGURE.findall(before)
        if len(rights) != 1 or not figures:
            continue
        figures = [figure for figure in figures if "$" in figure] or figures
        stated_strike = float(re.sub("[$,]", "", figures[0])) if len(figures) == 1 else None
        return OptionTerms(_underlying(before, after), rights.pop(), stated_strike, expiry, multiplier)
    return None


def _right(word: str) -> str:
    return "call" if word.startswith("C") else "put"


def _expiries(text: str, order: str | None) -> Iterable[tuple[str, date | None, str]]:
    """Yield each way to find an expiry in the text, the best first, with the text before and after it."""
    for written in _DATE.finditer(text):
        dates = possible_dates(written[0], order)
        if len(dates) > 1:
            dates = [day for day in dates if day.weekday() == _FRIDAY]
        yield text[: written.start()], dates[0] if len(dates) == 1 else None, text[written.end() :]
    for written in CONTRACT_MONTH.finditer(text):
        # An option that is named by its month alone expires on the third Friday.
        for fifteenth in possible_dates(f"15 {written[0]}"):
            expiry = fifteenth + timedelta((_FRIDAY - fifteenth.weekday()) % 7)
            yield text[: written.start()], expiry, text[written.end() :]


def _underlying(before: str, after: str) -> str:
    """Return the ticker in brackets, or else the only word beside the terms. A firm's name gives ""."""
    if bracketed := re.search(rf"\(({_ROOT})\)", before):
        return bracketed[1]
    fillers = ("CALL", "PUT", "CALLS", "PUTS", "EXP", "US", "OPTION", "-")
    words = [word for word in before.split() if word not in fillers and not _FIGURE.fullmatch(word)]
    if not words:
        words = [word for word in after.split() if word not in (*fillers, "C", "P") and word.isalpha()]
    return words[0] if len(words) == 1 and re.fullmatch(_ROOT, words[0]) else ""


def bond_terms(text: str, order: str | None = None) -> tuple[float, date | None] | None:
    """Return the coupon in percent and the maturity, or None if the text does not spell a bond.

    A text spells a bond if it has a percentage and a date or year, or a number just before a date, as in
    "T 4 1/4 02/15/34". The maturity is None where only its year is given, or it can be read in two ways.
    """
    if not DIGIT.search(text):
        return None
    text = " ".join(text[:_LONGEST_TEXT].upper().split())
    written = _DATE.search(text)
    if written:
        coupon = _COUPON.search(text[: written.start()].rstrip()) or _COUPON.search(
            text[written.end() :] + ";"
        )
    else:
        coupon = _COUPON.search(text + ";") if re.search(r"\b20\d\d\b|\b\d\d/\d\d\b|\bDUE\b", text) else None
    if not coupon:
        return None
    rate = float(coupon[1].replace(",", "."))
    if coupon[2]:
        rate += int(coupon[2]) / int(coupon[3])
    dates = possible_dates(written[0], order) if written else []
    return rate, dates[0] if len(dates) == 1 else None
