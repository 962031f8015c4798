"""Say what each row is, from its asset class, its other columns, its symbol and its description."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from difflib import get_close_matches
from functools import lru_cache
from typing import get_args

from riskometer.errors import InputError
from riskometer.market.files.positions import symbols
from riskometer.market.files.positions.headers import NAMES, meanings, phrase_of, words_of
from riskometer.market.files.positions.model import ASSETS, Holding, UnknownAsset
from riskometer.market.files.positions.reconcile import contract_size
from riskometer.market.files.positions.rows import Row, is_empty
from riskometer.market.files.positions.tables import RawTable
from riskometer.market.losses import Kind
from riskometer.pricing.currencies import main_unit

_FUND = r"etfs?|etps?|etns?|etc|funds?|fonds|fondos?|ucits|sicav|i ?shares|spdr"
_MONEY_FUND = r"money (market|mkt|fund)|mmkt|mmf|geldmarkt\w*|monetaire|cash (fund|reserves?|mgmt|sweep)"
# What the words of an asset class mean. The first that fits decides, so "Equity Options" are options.
_CLASS_WORDS = {
    "other": r"swaps?|cds|irs|trs|cfds?|warrants?|war|rights?|swaptions?|repos?|repurchase|structured|turbos?"
    r"|optionsschein\w*|zertifikat\w*|hebel\w*|knock|loans?|fop|futures? options?|options? on futures?"
    r"|perps?|perpetual futures?|autocall\w*|convertibles?|structures?"
    r"|certifi[ck]at\w*|wandel\w*",
    "option": r"options?|opt|optn|calls?|puts?|optionen|opties?|opcion(es)?|opzion[ei]",
    "future": r"futures?|fut|terminkontrakte?",
    "forward": r"forwards?|fwd|fx|forex|ndf|devisentermin\w*",
    "cash": rf"cash|{_MONEY_FUND}|currency|deposits?|liquidit\w+|barmittel|especes|efectivo|liquidez",
    "fund": _FUND,
    "bond": r"bonds?|fixed income|bills?|notes?|treasur(y|ies)|govt|debt|debentures?|mbs|abs|cds? fixed"
    r"|commercial paper|anleihen?|renten|obliga\w+|bonos?|renta fija|obbligazion\w+",
    "derivative": r"derivat\w+",
    "share": r"equity|equities|stocks?|stk|shares?|common|adr|reit|aktien?|actions?|acciones|azioni|aandelen"
    r"|com|ord|ordinary|preferred|pfd|gdr|deposit[ao]ry|mlp|aktier?|aksjer?|acoes|akcje|eq",
}
_CLASSES = {name: re.compile(rf"\b({words})\b") for name, words in _CLASS_WORDS.items()}
# These name a market or a style, and so say nothing for or against a share.
_ALLOCATION = re.compile(
    r"\b(commodit\w+|gold|metals?|crypto\w*|digital|ind(ex|ices)|real (estate|assets?)|property|cap|growth"
    r"|value|blend|core|emerging|developed|international|foreign|domestic|global"
    r"|alternatives?|tech\w*|energy|cl|class)\b"
)
_VAGUE_CLASS_HEADER = re.compile(r"type?|art|tipo|soort|class|categor\w+")
_NOT_SHARES = ("other", "option", "future", "forward", "bond", "derivative")
_FIRM_OR_FUND_ENDING = re.compile(r"\b(inc|corp|corporation|co|plc|ltd|limited|ag|sa|nv|acc|dist)$")
# A tenor such as 5Y, a date in figures, or a number within a code of several parts, as in ALFA-OCT-110-C.
_TERM = re.compile(r"(?<![A-Z0-9])(\d\d?YR?|20\d{6})(?![A-Z0-9])|(?<=[-_])\d[\d.]*(?=[-_]\w)")
# Firms are called Future, Forward Air and Option Care, so a description must say more than a class.
_DESCRIBES_OTHER = re.compile(
    r"\b(swaps?|swaptions?|trs|cds|cdx|cfd|warrants?|wts?|rts|rights$|cvr|fop|optionsschein|zertifikat"
    r"|knock out|turbo (long|short|call|put|bull|bear)|mini (long|short)|repurchase agreement|repo"
    r"|term loan|autocall\w*|reverse convertible|perp$)\b"
)
_WARRANT_SYMBOL = re.compile(r"\w+[./ +-](WS|WT|WTS|RT)([./ ][A-C])?")
_DESCRIBES_BOND = re.compile(
    r"\b(t bills?|(treasury|treas|tsy) (bills?|notes?|bonds?|nts?|bds?|n b)|zero (cpn|coupon)|frn"
    r"|debentures?)\b"
)
_DESCRIBES_CASH = re.compile(
    rf"\b({_MONEY_FUND}|cash (and )?(cash|equivalents?|collateral|balance|other)|pending activity"
    r"|net (other|current) assets|other assets|(deposit|bank) sweep|sweep (account|program))\b"
    r"|^([a-z]{3} )?cash( [a-z]{3})?$"
)
_HEADING_FILLERS = re.compile(r"\b(and|or|index|mutual|corporate|government|listed|equivalents|positions)\b")
_CUSIP = re.compile(r"\d{3}[0-9A-Z]{5}\d")
_CASH_SYMBOL = re.compile(r"(?:([a-z]{3,4})[\W_]+)?cash(?:[\W_].*)?", re.IGNORECASE)
_FUTURE_SYMBOL = re.compile(
    r"/[A-Z0-9]{1,4}[FGHJKMNQUVXZ]\d\d?|\w+=F|[A-Z]\w? ?[FGHJKMNQUVXZ]\d (Index|Comdty)"
)
_CONTRACT_CODE = re.compile(r"[A-Z0-9]{1,4}[FGHJKMNQUVXZ]\d\d?")
_RIGHTS = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}
_STYLES = {"european": "european", "e": "european", "american": "american", "a": "american"}
_FREQUENCIES = {"annual": 1.0, "semiannual": 2.0, "quarterly": 4.0, "monthly": 12.0}


@dataclass(frozen=True)
class Classifier:
    """Classifies the rows of one table.

    currency: the book's, or "".
    order: the order of day and month in the table's dates, if it is known.
    class_columns: the positions of the columns that may give an asset class.
    strict_columns: those of them that surely do, by their header or by most of their cells.
    unread_columns: the positions of the columns whose header means nothing to the reader.
    """

    table: RawTable
    currency: str
    order: str | None
    class_columns: Sequence[int]
    strict_columns: Sequence[int]
    unread_columns: Sequence[int]

    @classmethod
    def for_rows(cls, table: RawTable, rows: list[Row], currency: str, order: str | None) -> "Classifier":
        """Return the classifier of a table with these positions."""
        dated = (
            row.text(name) for row in rows for name in ("expiry", "maturity", "date", "instrument", "name")
        )
        columns = [
            position for position in table.columns.classes if not _is_account_type(table, rows, position)
        ]
        strict = [
            position
            for position in columns
            if not _VAGUE_CLASS_HEADER.fullmatch(phrase_of(table.header[position]))
            or sum(bool(_class_of(row.cells[position])) for row in rows) >= len(rows) / 2
        ]
        unread = [
            position
            for position, title in enumerate(table.header)
            if not meanings(title) and position not in table.columns.fields.values()
        ]
        order = order or symbols.date_order(filter(symbols.DIGIT.search, dated))
        return cls(table, currency, order, columns, strict, unread)

    def holding(self, row: Row, asset: str = "") -> Holding:
        """Return the row as a position with its terms, but no size yet. `asset` overrules the file."""
        kind = row.text("kind").lower()
        if kind not in ("", "cash", *get_args(Kind)):
            if not _class_of(kind):
                raise InputError(f"kind {kind!r} is unknown. Use one of: {', '.join(get_args(Kind))}.")
            kind = ""
        asset = asset or self._stated_asset(row) or self._inferred_asset(row)
        holding = Holding(
            instrument=row.label if self.table.columns.is_own_layout else symbols.plain_symbol(row.label),
            asset=asset,
            currency=self._quote_currency(row, asset),
            underlying=row.text("underlying") if asset == "future" else "",
            sub_book=row.text("sub_book"),
            line=row.line,
            source=row.text("source"),
            proxy=row.text("proxy"),
            kind="level" if asset == "level" else kind,
            calendar=row.text("calendar"),
            duration=row.numbers.get("duration"),
            dividend_yield=row.numbers.get("dividend_yield") if asset == "option" else None,
            name=row.text("name"),
            symbol=row.label,
            file=self.table.file,
        )
        if asset == "option":
            return self._as_option(holding, row)
        if asset == "bond":
            return self._as_bond(holding, row)
        if asset == "forward":
            return self._as_forward(holding, row)
        if asset == "cash":
            return self._as_cash(holding, row)
        if asset == "future":
            return holding._replace(expiry=self._date(row, "expiry", "maturity"))
        if row.group:
            return holding._replace(instrument=row.group, symbol=row.group, name=row.label)
        return holding

    def doubtful_share(self, row: Row, sign: str) -> Holding | None:
        """Return a refused row as a share with the `sign` as its doubt, if closes of its own would settle it.

        They do if the row is a share but for the words of its own symbol, as in swap_10y, or for a class that
        is unknown or says CFD. Any other sign suggests that the symbol is only the row's underlying.
        """
        parts = "|".join(re.findall(r"[^\W_]+", row.label))
        own_words = re.compile(rf"\b({parts})\b", re.IGNORECASE)
        cells = list(row.cells)
        for position in self.class_columns:
            text = own_words.sub("", cells[position])
            cells[position] = text if _class_of(text) and phrase_of(text) not in ("cfd", "cfds") else ""
        # The stand-in is a ticker only for a ticker, since any other row is held to a stricter test.
        label = "X" if _has_listed_ticker(row) else "unlisted"
        name = "" if row.text("name") == row.label else own_words.sub("", row.text("name"))
        texts = row.texts | {"instrument": label, "name": name, "asset": ""}
        try:
            if self._inferred_asset(replace(row, cells=cells, texts=texts, label=label)) == "share":
                return self.holding(row, "share")._replace(doubt=sign)
        except UnknownAsset:
            pass
        return None

    def _stated_asset(self, row: Row) -> str:
        """Return the asset that the row states in the product's own words, or else ""."""
        asset = row.text("asset").lower()
        if self.table.columns.is_own_layout and asset in ASSETS:
            if asset == "share" and (row.numbers.get("strike") or row.text("right")):
                raise UnknownAsset("a share with an option's terms")
            # Other files have these two headers as well, and call a bond fund a bond.
            if asset != "bond" or not (_is_fund(row) or _is_held_like_a_fund(row)):
                return asset
        elif self.table.columns.is_own_layout and not _class_of(asset) and get_close_matches(asset, ASSETS):
            raise InputError(f"Its asset {asset!r} is unknown. Use one of: {', '.join(ASSETS)}.")
        kind = row.text("kind").lower()
        return kind if kind in ("cash", "level") else ""

    def is_certain(self, row: Row) -> bool:
        """Return whether the row's asset is beyond doubt, so that odd sums cannot mean another."""
        return bool(self._stated_asset(row)) or _is_fund(row)

    def is_doubtful_fund(self, row: Row) -> bool:
        """Return whether only its ticker shows that a row among the bonds counts a fund's shares."""
        is_unchecked = "quantity" in row.numbers and not _is_worth_quantity_at_price(row)
        classes = set(map(_class_of, self._class_texts(row))) if is_unchecked else set()
        return "bond" in classes and "fund" not in classes and not _is_fund(row)

    def _class_texts(self, row: Row) -> list[str]:
        """Return the texts that may give the row's asset class.

        The heading above it counts only if the row itself says nothing, and the heading nothing but a class.
        """
        texts = [*(row.cells[position] for position in self.class_columns), row.text("kind")]
        if not row.heading or any(map(_class_of, texts)) or self._is_named_cash(row):
            return texts
        rest = phrase_of(row.heading)
        for pattern in (*_CLASSES.values(), _HEADING_FILLERS):
            rest = pattern.sub("", rest)
        # A cash account holds shares too.
        is_account = _class_of(row.heading) == "cash" and row.numbers.get("price", 1) != 1
        return texts if rest.strip() or is_account else [row.heading]

    def _inferred_asset(self, row: Row) -> str:
        """Return the asset that the row's signs point to, the surest first, or refuse the row."""
        stated = {_class_of(text): text for text in self._class_texts(row)}
        description = f"{row.text('instrument')} {row.text('name')}".strip()
        words = phrase_of(description)
        is_fund = "fund" in stated or _is_fund(row)
        if "other" in stated:
            raise UnknownAsset(f"its class is {stated['other']!r}")
        if (_DESCRIBES_OTHER.search(words) and not is_fund) or _WARRANT_SYMBOL.fullmatch(row.label):
            raise UnknownAsset("it is described as a swap, a warrant or the like")
        has_pair = symbols.currency_pair(description)
        if "forward" in stated and row.label.upper() in symbols.CURRENCIES and not has_pair:
            # A balance is worth its quantity at its rate, where a forward is worth only its profit.
            return "cash" if _is_worth_quantity_at_price(row) or "price" not in row.numbers else "forward"
        if (
            has_pair
            and not row.numbers.get("quantity")
            and len(row.label) <= len("EURUSD=X")
            and not row.text("name")
        ):
            return "share"  # An amount in an exchange rate moves with that rate's own closes.
        if "forward" in stated or (has_pair and ("cash" in stated or _CLASSES["forward"].search(words))):
            return "forward"
        has_strike = re.search("[1-9]", row.text("strike"))
        if "option" in stated or has_strike or self._right(row) or self._spelt_option(row):
            return "option"
        if "future" in stated or (not is_fund and _looks_like_future(row, description)):
            return "future"
        if "cash" in stated or self._is_named_cash(row):
            return "cash"
        if row.numbers.get("coupon") or self._dates(row, "maturity"):
            return "bond"
        if not is_fund and (self._spelt_bond(row) or _DESCRIBES_BOND.search(words)):
            return "bond"
        has_bond_columns = self.table.columns.is_face_value or row.numbers.get("yield")
        is_among_bonds = "bond" in stated or (has_bond_columns and "share" not in stated)
        if is_among_bonds and not is_fund:
            has_face_value = self.table.columns.is_face_value and not _is_worth_quantity_at_price(row)
            if has_face_value or not _is_held_like_a_fund(row):
                return "bond"
        if not is_fund and re.search(r"\b(call|put)s?\b", words) and re.search(r"\d", description):
            return "option"
        if (
            row.numbers.get("multiplier", 1) > 1
            and "quantity" in row.numbers
            and "duration" not in row.numbers
        ):
            return "future"
        if "derivative" in stated or self._dates(row, "expiry"):
            raise UnknownAsset("it is a derivative of an unknown kind")
        if row.numbers.get("notional") and row.numbers.get("amount") == 0:
            raise UnknownAsset("it has a notional but no value, like a future or a swap")
        if not (is_fund or "share" in stated or row.text("source") or row.text("kind")):
            self._require_plain(row, description)
        return "share"

    def _require_plain(self, row: Row, description: str) -> None:
        """Refuse a row that nothing calls a share or a fund, unless all that it says fits one.

        The less a row shows, the less doubt it may raise. An amount in a named series moves with that series,
        whatever it is. A listed ticker is a share unless a column says otherwise. Any other row must not
        have even one word of another asset.
        """
        if symbols.dates_within(row.label) or symbols.CONTRACT_MONTH.search(description.upper()):
            raise UnknownAsset("it is named with a date, like a contract or a bond")
        quantity_header = self.table.header[self.table.columns.fields.get("quantity", 0)]
        if quantity_header.lower().startswith("nominal") and re.search(r"\b20\d\d\b", row.text("name")):
            raise UnknownAsset("it has a nominal amount and a year, like a bond or a structured note")
        if _CLASSES["derivative"].search(row.text("sector").lower()):
            raise UnknownAsset(f"its sector is {row.text('sector')!r}")
        is_only_a_value = row.numbers.keys().isdisjoint(("quantity", "price")) and re.search(
            "[ *]", row.label
        )
        if is_only_a_value and {"quantity", "price"} <= self.table.columns.fields.keys():
            raise UnknownAsset("it has a value, but no plain symbol, quantity or price")
        if self._is_exposure(row):
            return
        has_ticker = _has_listed_ticker(row)
        self._require_plain_cells(row, has_ticker)
        words = phrase_of(description)
        if has_ticker:
            sign = re.search(r"(?<= )(futures?|options?)$", words)
        elif _FIRM_OR_FUND_ENDING.search(words):
            sign = None
        else:
            signs = (_CLASSES[asset].search(words) for asset in _NOT_SHARES)
            sign = next(filter(None, signs), None) or _TERM.search(description.upper())
        if sign:
            raise UnknownAsset(f"it has {sign[0]!r} in its name, but not the terms of a contract or a bond")
        if not has_ticker and row.numbers.get("price") == 1:
            raise UnknownAsset("it has no ticker and a price of 1, like cash")

    def _require_plain_cells(self, row: Row, has_ticker: bool) -> None:
        """Refuse a row whose class is unknown, or that has another asset's class under an unknown header."""
        for position in self.strict_columns:
            text = row.cells[position]
            if not (is_empty(text) or _class_of(text) or _ALLOCATION.search(phrase_of(text))):
                raise UnknownAsset(f"its class {text!r} is unknown (--map asset=none reads no classes)")
        for position in self.unread_columns:
            text = row.cells[position]
            asset = "" if text[:1].isdigit() else _class_of(text)
            # A fund's ticker may stand beside "Bonds" or "FX", but not beside "Options".
            is_sign = asset in _NOT_SHARES and not (has_ticker and asset in ("bond", "forward"))
            if is_sign and _CLASSES[asset].fullmatch(phrase_of(text)):
                raise UnknownAsset(f"its {self.table.header[position]!r} is {text!r}")

    def _is_exposure(self, row: Row) -> bool:
        """Return whether the row is only a sum of money in a series, as in "bonds,5000"."""
        if "quantity" in row.numbers or "amount" not in row.numbers:
            return False
        title = phrase_of(self.table.header[self.table.columns.fields["amount"]])
        return title in ("", "amount", "exposure") or (" " not in row.label and "instrument" in row.texts)

    def _is_named_cash(self, row: Row) -> bool:
        """Return whether the row is named as cash or a money fund, and has no price that says otherwise."""
        name = phrase_of(row.text("name"))
        label = phrase_of(row.label)
        price = row.numbers.get("price")
        if price is None and row.numbers.get("quantity") and not row.text("currency"):
            price = row.numbers.get("amount", 0) / row.numbers["quantity"] or None
        is_at_par = price is None or round(price, 2) in (0, 1, 100)
        if " " in label and _DESCRIBES_CASH.search(label) and is_at_par:
            return True
        if price == 1 and _class_of(name) == "cash":
            return True
        if _DESCRIBES_CASH.search(name) and (is_at_par or not row.text("instrument")):
            return True
        # CASH and USD are tickers too, but then they have a price.
        if "price" in row.numbers and not is_at_par:
            return False
        if named := _CASH_SYMBOL.fullmatch(row.label):
            return not named[1] or named[1].upper() in symbols.CURRENCIES
        if is_at_par and re.fullmatch(r"[A-Z]{3}XX\**", row.label):  # the ticker of a US money fund
            return True
        is_only_a_value = row.numbers.keys().isdisjoint(("quantity", "price"))
        if is_only_a_value and "price" in self.table.columns.fields and "cash" in label:
            return True
        if not row.text("instrument") and symbols.currency_named(row.text("name")):
            return True
        return row.label.upper() == (row.text("currency") or self.currency).upper()

    def _quote_currency(self, row: Row, asset: str) -> str:
        """Return the currency of the row's quote, or "" if the file does not state it."""
        text = row.text("currency")
        if not text:
            in_pence = re.search(r"\dp$", row.text("price")) or self.table.columns.price_currency == "GBp"
            if not in_pence:
                return ""
            return "GBP" if asset in ("bond", "cash") else "GBp"  # 98 pence a pound is 98 for 100.
        if named := symbols.currency_named(text, self.currency):
            return named
        if not re.fullmatch("[A-Za-z]{3,5}", text):
            raise InputError(f"{text!r} is no currency's code. Use one such as USD, or GBp for pence.")
        return text.upper()

    def _dates(self, row: Row, *fields: str) -> list[date]:
        text = next(filter(None, map(row.text, fields)), "")
        return symbols.possible_dates(text, self.order) if text else []

    def _date(self, row: Row, *fields: str) -> date | None:
        """Return the date in the first of the fields that is filled, and refuse one that reads two ways."""
        dates = self._dates(row, *fields)
        if len(dates) > 1:
            raise InputError(
                f"Its {fields[0]} could be {dates[0]} or {dates[1]}. Write it so, or give --date-order."
            )
        return dates[0] if dates else None

    def _right(self, row: Row) -> str:
        """Return "call" or "put" if a column says so. In a column of classes, a lone letter does not."""
        texts = [row.text("right"), *(text for text in self._class_texts(row) if len(text) > 1)]
        return next(
            (_RIGHTS[word] for text in texts for word in phrase_of(text).split() if word in _RIGHTS), ""
        )

    def _spelt_option(self, row: Row) -> list[symbols.OptionTerms]:
        spelt = (
            symbols.option_terms(row.text(name), self.order) for name in ("instrument", "identifier", "name")
        )
        return [terms for terms in spelt if terms]

    def _spelt_bond(self, row: Row) -> tuple[float, date | None] | None:
        order = self._description_order(row)
        return symbols.bond_terms(row.text("name"), order) or symbols.bond_terms(row.label, order)

    def _description_order(self, row: Row) -> str | None:
        """Return the order of the dates in a bond's description. One with a CUSIP is described the US way."""
        if self.order is None and any(_CUSIP.fullmatch(row.text(name)) for name in NAMES):
            return "mdy"
        return self.order

    def _as_option(self, holding: Holding, row: Row) -> Holding:
        """Return the option with its terms, each from its column or else from the symbol or description."""
        in_columns = symbols.OptionTerms(
            symbols.plain_symbol(row.text("underlying")) or row.group,
            self._right(row),
            row.numbers.get("strike"),
            self._date(row, "expiry", "maturity"),
        )
        spelt = self._spelt_option(row)
        underlying, right, strike, expiry, multiplier = (
            next(filter(None, values), None) for values in zip(in_columns, *spelt, strict=True)
        )
        for name in ("right", "strike"):
            if len({getattr(terms, name) for terms in (in_columns, *spelt)} - {None, ""}) > 1:
                raise UnknownAsset(f"an option whose {name} is stated in two ways")
        is_under_ticker = symbols.TICKER.fullmatch(holding.instrument.upper()) and row.text("instrument")
        if not underlying and is_under_ticker and not symbols.option_terms(holding.instrument):
            underlying = holding.instrument
        terms = {"underlying": underlying, "right": right, "strike": strike, "expiry": expiry}
        if not (underlying and right and strike and expiry):
            missing = ", ".join(name for name, value in terms.items() if not value)
            raise UnknownAsset(f"an option with no readable {missing}")
        instrument = " ".join(holding.instrument.lstrip("-").split())
        is_distinctive = self.table.columns.is_own_layout or symbols.option_terms(instrument)
        if instrument == underlying or row.group or not is_distinctive:
            instrument = f"{underlying}{expiry:%y%m%d}{right[0].upper()}{strike:.10g}"
        if spelt and not multiplier and (holding.currency or self.currency) in ("", "USD"):
            multiplier = 100.0  # the size of a listed US option, unless the row's sums show another
        return holding._replace(
            instrument=instrument,
            underlying=underlying,
            right=right,
            strike=strike,
            expiry=expiry,
            multiplier=multiplier,
            style=_STYLES.get(row.text("style").lower(), ""),
        )

    def _as_bond(self, holding: Holding, row: Row) -> Holding:
        coupon, maturity = self._spelt_bond(row) or (None, None)
        coupon = row.numbers.get("coupon", coupon)
        maturity = self._date(row, "maturity", "expiry") or maturity
        if coupon is None and re.search(r"\b(bills?|zero)\b", row.text("name"), re.IGNORECASE):
            coupon = 0.0
        if maturity is None and (written := symbols.dates_within(f"{row.label} {row.text('name')}")):
            dates = symbols.possible_dates(written[-1], self._description_order(row))
            maturity = dates[0] if len(dates) == 1 else None
        # A ticker or a name is the issuer's, and is shared by all its bonds.
        instrument = row.text("identifier") or holding.instrument
        if instrument == row.text("name") and maturity and not self._spelt_bond(row):
            instrument = f"{instrument} {coupon or 0:g}% {maturity}"
        frequency = row.numbers.get("frequency", _FREQUENCIES.get("".join(words_of(row.text("frequency")))))
        return holding._replace(
            instrument=instrument,
            coupon=coupon,
            maturity=maturity,
            frequency=frequency,
            spread=row.text("spread"),
        )

    def _as_forward(self, holding: Holding, row: Row) -> Holding:
        pair = symbols.currency_pair(row.label) or symbols.currency_pair(row.text("name"))
        if not pair:
            raise UnknownAsset("a forward with no readable pair of currencies")
        if row.label in symbols.CURRENCIES and row.label == pair[3:]:
            pair = pair[3:] + pair[:3]  # The quantity is in the currency that the symbol names.
        return holding._replace(
            instrument=pair,
            currency=pair[3:],
            strike=row.numbers.get("strike"),
            expiry=self._date(row, "expiry", "maturity"),
        )

    def _as_cash(self, holding: Holding, row: Row) -> Holding:
        """Return the cash in the currency that it is named by, or else in that of its row."""
        currency = symbols.currency_named(row.label) or holding.currency
        for text in (row.label, row.text("name")):
            named = symbols.currency_named(text) or symbols.currency_within(text.replace("$", ""))
            if not currency and main_unit(named)[1] == 1:
                currency = named
        is_unnamed = not row.text("instrument") and not row.text("identifier")
        if is_unnamed and currency and self.table.columns.fields.keys() & {"instrument", "identifier"}:
            return holding._replace(instrument=currency, currency=currency)
        return holding._replace(currency=currency)


@lru_cache(maxsize=1024)
def _class_of(text: str) -> str:
    """Return the key of `_CLASSES` that the text's words mean, or "" if they mean none."""
    words = phrase_of(text)
    if "cash" in words and "derivat" in words:
        return "derivative"
    return next((name for name, pattern in _CLASSES.items() if pattern.search(words)), "")


def _is_account_type(table: RawTable, rows: list[Row], position: int) -> bool:
    """Return whether a column headed Type says "Cash" of the account, as opposed to "Margin"."""
    values = {row.cells[position].lower() for row in rows} - {"", "--"}
    if table.header[position].lower() != "type" or not values <= {"cash", "margin", "short", "financing"}:
        return False
    return values != {"cash"} or any(row.numbers.get("price", 1) != 1 for row in rows if row.cells[position])


def _is_fund(row: Row) -> bool:
    return bool(_CLASSES["fund"].search(phrase_of(row.text("name") or row.label)))


def _has_listed_ticker(row: Row) -> bool:
    return bool(symbols.LISTED_TICKER.fullmatch(symbols.plain_symbol(row.text("instrument")).upper()))


def _is_held_like_a_fund(row: Row) -> bool:
    """Return whether a row among the bonds has a ticker of letters, and no terms or sums of a bond."""
    if not _has_listed_ticker(row) or symbols.DIGIT.search(row.text("instrument")):
        return False
    if not row.texts.keys().isdisjoint(("coupon", "maturity", "expiry", "spread")):
        return False
    if {"quantity", "price", "amount"} <= row.numbers.keys():
        return _is_worth_quantity_at_price(row)
    # A bond is worth about its face value, and a fund's share many times 1.
    return not abs(row.numbers.get("amount", math.inf)) < 2 * abs(row.numbers.get("quantity", 0))


def _is_worth_quantity_at_price(row: Row) -> bool:
    product = row.numbers.get("quantity", math.nan) * row.numbers.get("price", math.nan)
    return math.isclose(product, row.numbers.get("amount", math.nan), rel_tol=0.01)


def _looks_like_future(row: Row, description: str) -> bool:
    if _FUTURE_SYMBOL.fullmatch(row.label):
        return True
    has_month = symbols.CONTRACT_MONTH.search(description.upper())
    has_code = _CONTRACT_CODE.fullmatch(row.label.partition(" ")[0])
    has_word = re.search(r"\b(futures?|futr?|e-?mini)\b", description, re.IGNORECASE)
    has_only_notional = row.numbers.get("notional") and row.numbers.get("amount") == 0
    signs = sum(map(bool, (has_month, has_code, has_word, has_only_notional)))
    return signs > 1 or (signs == 1 and (contract_size(row, row.numbers.get("amount")) or 0) > 1)
