"""Settle each position's size, unit and currency from the file's own sums, and check its totals."""

import math
import re
from bisect import bisect_left
from dataclasses import dataclass
from itertools import accumulate

from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding, RowCheck, TotalCheck, UnknownAsset
from riskometer.market.files.positions.rows import Row, SortedRows
from riskometer.market.files.positions.symbols import currency_named, currency_within, market_of
from riskometer.market.files.positions.tables import RawTable
from riskometer.pricing.currencies import main_unit, quoted_in_hundredths

_TOLERANCE = 0.005  # of a value, beyond rounding: a broker may value at the bid and show the last trade
_MOST_ACCRUED = 0.1  # of face value: a bond's value may include up to a year's interest
_SIDES = {"": 1, "long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}
_ODD_SIZES = ("2.50", "1.25", "6.25", "4.20", "3.75")  # the leading digits of sizes such as 125,000 euros
_MOST_LEVELS = 50  # A subtotal covers no more groups of rows than this, which keeps the search quick.
_HUNDREDTHS = {"GBP": "GBp", "ZAR": "ZAc", "ILS": "ILa"}
_DERIVATIVES = ("future", "forward")  # whose stated value is a profit, with a sign of its own


def _rounding(row: Row, name: str) -> float:
    """Return half a unit in the last decimal place that a cell shows."""
    decimals = f"{row.numbers.get(name, 0):.10f}".rstrip("0").partition(".")[2]
    written = re.search(r"[.,](\d\d?)\D*$", row.text(name))
    return 0.5 * 10.0 ** -max(len(decimals), len(written[1]) if written else 0)


def _fits(row: Row, value: float, factor: float, slack: float = 0.0) -> bool:
    """Return whether quantity × price × factor is the value, apart from sign, rounding and `slack`."""
    quantity = abs(row.numbers["quantity"])
    price = abs(row.numbers["price"])
    gap = abs(quantity * price * factor - abs(value)) - _TOLERANCE * abs(value) - slack
    return gap <= 0.5 or gap <= 0.5 + min(_rounding(row, "price"), 0.005) * quantity * factor


def contract_size(row: Row, value: float | None) -> float | None:
    """Return the round number by which the value exceeds quantity × price, if there is one."""
    product = row.numbers.get("quantity", 0) * row.numbers.get("price", 0)
    if not product or not value:
        return None
    ratio = abs(value / product)
    for size in (float(f"{ratio:.1g}"), float(f"{ratio:.3g}")):
        is_round = size == float(f"{size:.1g}") or f"{size:e}"[:4] in _ODD_SIZES
        if is_round and _fits(row, value, size):
            return size
    return None


@dataclass(frozen=True)
class Reconciler:
    """Sizes the positions of one table.

    currency: the book's, or "".
    values: for values that name no currency, "local" if the table shows that each is in its row's, "common"
        if it shows that all are in one, "mixed" if it shows several without naming them, and otherwise "".
    """

    table: RawTable
    currency: str
    values: str

    @classmethod
    def for_positions(
        cls, table: RawTable, rows: SortedRows, holdings: list[tuple[Row, Holding]], currency: str
    ) -> "Reconciler":
        """Return the reconciler of a table, having seen which currency its values are in."""
        valued = [(row, holding) for row, holding in holdings if row.numbers.get("amount")]
        currencies = {main_unit(holding.currency or currency)[0] for _, holding in valued}
        if table.columns.is_book_amount or "local_amount" in table.columns.fields:
            return cls(table, currency, "common")
        if len(currencies) > 1 and _values_add_up(rows):
            return cls(table, currency, "common")
        if _has_unnamed_currencies(table, valued) and not _values_add_up(rows):
            return cls(table, currency, "mixed")
        foreign = [
            _is_valued_in_own_currency(row, holding, row.numbers["amount"])
            for row, holding in valued
            if main_unit(holding.currency)[0] not in ("", currency) and "quantity" in row.numbers
        ]
        return cls(table, currency, "local" if sum(foreign) > len(foreign) / 2 else "")

    def sized(self, row: Row, holding: Holding, is_stated: bool) -> Holding:
        """Return the position with its sizes and its check. `is_stated` says that its asset is certain."""
        value = row.numbers.get("amount")
        if holding.asset == "future" and not self.table.columns.is_own_layout:
            value = self._notional(row)
        elif "amount" not in self.table.columns.fields:
            value = row.numbers.get("notional")
        holding = holding._replace(
            quantity=row.numbers.get("quantity"),
            price=row.numbers.get("price"),
            multiplier=row.numbers.get("multiplier") or holding.multiplier,
            local_amount=row.numbers.get("local_amount"),
        )
        holding = self._with_value(row, holding, value)
        if holding.asset == "cash":
            holding = _as_money(holding)
        elif holding.asset == "forward":
            holding = holding._replace(price=None)
        elif holding.quantity and holding.price is not None and holding.asset != "level":
            holding = self._checked(row, holding, is_stated)
        if holding.asset == "future":
            holding = self._with_notional(holding)
        if holding.asset == "bond":
            holding = holding._replace(multiplier=None)
        if (holding.quantity, holding.amount, holding.local_amount) == (None, None, None):
            raise InputError(
                "It has no quantity, and no value in the book's currency or its own. Give one, or give the "
                "book the file's currency."
            )
        return _signed(row, holding)

    def _notional(self, row: Row) -> float | None:
        """Return a future's notional, if the row states it. What brokers call its value may be its profit."""
        value = row.numbers.get("amount")
        if row.numbers.get("notional"):
            return row.numbers["notional"]
        if "quantity" not in row.numbers:
            return value
        size = contract_size(row, value)
        return value if size and size == row.numbers.get("multiplier", size) else None

    def value_currency(self, row: Row) -> str:
        """Return the currency that the file gives to the row's value, or "" if it gives none."""
        return (
            currency_within(
                re.sub(r"\de[-+]?\d", "", row.text("amount")), row.text("currency") or self.currency
            )
            or self.table.columns.amount_currency
            or currency_named(row.text("value_currency"), self.currency)
        )

    def _with_value(self, row: Row, holding: Holding, value: float | None) -> Holding:
        """Return the position with the value as its amount or its local amount."""
        if local_currency := currency_within(row.text("local_amount"), holding.currency or self.currency):
            holding = holding._replace(
                currency=holding.currency or local_currency,
                local_amount=holding.local_amount and holding.local_amount * main_unit(local_currency)[1],
            )
        if value is None:
            if self.currency and main_unit(holding.currency)[0] == self.currency:
                holding = holding._replace(amount=holding.local_amount)
            return holding._replace(
                check=RowCheck(
                    stated=holding.local_amount, value_in="book" if holding.local_amount is None else "local"
                )
            )
        if self.values == "mixed" and holding.asset == "share" and holding.quantity is not None:
            return holding._replace(check=RowCheck(stated=value, value_in="other"))
        named, unit = main_unit(self.value_currency(row))
        value *= unit
        if named and self.currency and named != self.currency and not holding.currency:
            # A value in dollars shows a quote in dollars only if the price fits it, or nothing else is known.
            is_bare = holding.quantity is None or holding.asset == "cash"
            if is_bare or _is_valued_in_own_currency(row, holding, value):
                holding = holding._replace(currency=named)
        quoted = main_unit(holding.currency)[0]
        is_foreign = quoted not in ("", self.currency)
        if not named and self.values == "local":
            named = quoted
        if not named and is_foreign and not self.values:
            if holding.quantity and _is_valued_in_own_currency(row, holding, value):
                return holding._replace(local_amount=value, check=RowCheck(stated=value, value_in="local"))
            return holding._replace(amount=value, check=RowCheck(stated=value, value_in="assumed"))
        if named in ("", self.currency):
            return holding._replace(amount=value, check=RowCheck(stated=value))
        if named == quoted:
            return holding._replace(local_amount=value, check=RowCheck(stated=value, value_in="local"))
        return holding._replace(check=RowCheck(stated=value, value_in="other"))

    def _checked(self, row: Row, holding: Holding, is_stated: bool) -> Holding:
        """Return the position with the unit of its price settled, and its check filled in."""
        quoted = main_unit(holding.currency)[0]
        value = holding.check.stated if holding.local_amount is None else holding.local_amount
        is_converted = holding.local_amount is None and quoted not in ("", self.currency)
        if value is None:
            return holding
        if is_converted and self.table.columns.is_own_layout:
            settled = None
        else:
            settled = self._settled(row, holding, value, is_stated or is_converted)
        if settled and is_converted:
            # The price fits a value that is not in the quote's currency, so it has been converted as well.
            check = _with_product(settled).check._replace(status="agrees")
            return settled._replace(price=None, currency=holding.currency, check=check)
        holding = _with_product(settled or holding)
        check = holding.check._replace(stated=value if holding.local_amount is None else holding.local_amount)
        if settled:
            return holding._replace(check=check._replace(status="agrees"))
        if is_converted:
            value_in = "book" if check.value_in == "assumed" else check.value_in
            return holding._replace(check=check._replace(status="converted", value_in=value_in))
        return holding._replace(check=check._replace(status="differs"))

    def _settled(self, row: Row, holding: Holding, value: float, is_stated: bool) -> Holding | None:
        """Return the position in the unit under which its sums agree, or None if there is no such unit."""
        if holding.asset == "bond":
            return _settled_bond(row, holding, value)
        code, unit = main_unit(holding.currency or self.currency)
        multiplier = holding.multiplier or 1.0
        if _fits(row, value, multiplier * unit):
            return holding
        if unit != 1 and _fits(row, value, multiplier):
            # The quote is in pence, so either this value is in pence too, or this price is in pounds.
            if holding.local_amount is not None and self.value_currency(row) != code:
                return holding._replace(local_amount=value * unit)
            return holding._replace(price=row.numbers["price"] / unit)
        if holding.asset != "share":
            return _settled_contract(row, holding, value / unit)
        if _fits(row, value, multiplier / 100):
            if not holding.currency and holding.instrument.upper().endswith(".L") and code in ("", "GBP"):
                code = "GBP"
            if quoted_in_hundredths(code):
                return holding._replace(currency=_HUNDREDTHS[code])
        if is_stated:
            return None
        if bond := _settled_bond(row, holding, value, per_100_only=True):
            if row.text("asset") or re.fullmatch(r"[A-Z.]{1,6}", holding.instrument):
                raise UnknownAsset("its price is for 100 units, like a bond's, or in pence with no currency")
            return bond._replace(asset="bond")
        size = contract_size(row, value)
        if size and size >= 5 and size != multiplier:
            raise UnknownAsset(f"its value is {size:g} times its quantity at its price, like a contract's")
        return None

    def _with_notional(self, holding: Holding) -> Holding:
        """Return the future with a notional from its contracts, where the file states none."""
        if (
            holding.check.status != "agrees"
            and holding.quantity is not None
            and not self.table.columns.is_own_layout
        ):
            holding = holding._replace(local_amount=None)
        if holding.amount is not None or holding.local_amount is not None or holding.quantity is None:
            return holding
        if holding.multiplier is None and holding.instrument.endswith("=F"):
            return holding._replace(multiplier=1.0)  # A feed's continuous series is held in its own units.
        if holding.multiplier is None:
            raise InputError("It is a future of unknown size. Add a column `multiplier` or `notional`.")
        if holding.price is None:
            return holding
        code, unit = main_unit(holding.currency)
        notional = holding.quantity * holding.price * holding.multiplier * unit
        if code in ("", self.currency):
            return holding._replace(amount=notional)
        return holding._replace(local_amount=notional)


def _has_unnamed_currencies(table: RawTable, valued: list[tuple[Row, Holding]]) -> bool:
    """Return whether shares from markets of several currencies are each valued at their own quote."""
    if table.columns.amount_currency or table.columns.fields.keys() & {"currency", "value_currency"}:
        return False
    shares = [
        (row, holding)
        for row, holding in valued
        if holding.asset == "share" and {"quantity", "price"} <= row.numbers.keys()
    ]
    markets = {market_of(holding.instrument) for _, holding in shares}
    return len(markets) > 1 and all(_fits(row, row.numbers["amount"], 1) for row, _ in shares)


def _values_add_up(rows: SortedRows) -> bool:
    """Return whether the weights or a grand total show that the values are all in one currency."""
    values = [row.numbers.get("amount", 0.0) for row in rows.positions]
    if any(
        math.isclose(total.numbers.get("amount", 0), sum(values), rel_tol=1e-5) for total, _ in rows.totals
    ):
        return True
    weighted = [row for row in rows.positions if row.numbers.get("weight") and row.numbers.get("amount")]
    if len(weighted) < 2:
        return False
    weight = sum(abs(row.numbers["weight"]) for row in weighted)
    scale = weight / sum(abs(row.numbers["amount"]) for row in weighted)
    return all(
        math.isclose(
            abs(row.numbers["amount"]) * scale,
            abs(row.numbers["weight"]),
            rel_tol=_TOLERANCE,
            abs_tol=3 * _rounding(row, "weight"),
        )
        for row in weighted
    )


def _is_valued_in_own_currency(row: Row, holding: Holding, value: float) -> bool:
    """Return whether the value follows from the row's quantity and price with no exchange rate."""
    if "price" not in row.numbers:
        return holding.asset == "cash" and value == row.numbers["quantity"]
    if holding.asset == "bond":
        return _fits(row, value, 0.01) or _fits(row, value - row.numbers.get("accrued", 0), 0.01)
    multiplier = row.numbers.get("multiplier") or holding.multiplier or 1.0
    if quoted_in_hundredths(main_unit(holding.currency)[0]) and _fits(row, value, multiplier / 100):
        return True
    return _fits(row, value, multiplier) or (holding.asset == "option" and _fits(row, value, 100))


def _settled_contract(row: Row, holding: Holding, value: float) -> Holding | None:
    """Return the option or future with the size that its sums show, or None if they show none."""
    size = contract_size(row, value)
    if size == 1 and holding.asset == "option" and holding.multiplier:
        if abs(row.numbers["price"]) < (holding.strike or 0):
            raise InputError(
                "Either its price is for a whole contract, or its quantity counts shares. Give the price for "
                "one share and the number of contracts."
            )
        return holding._replace(price=row.numbers["price"] / holding.multiplier)
    # An option's last price may be far from its value, so only a power of ten overrules the usual size.
    if not size or "multiplier" in row.numbers or (holding.multiplier and size not in (10, 1000)):
        return None
    return holding._replace(multiplier=size)


def _settled_bond(row: Row, holding: Holding, value: float, per_100_only: bool = False) -> Holding | None:
    """Return the bond with its face value and its price for 100, or None if its sums fit no custom."""
    quantity = row.numbers["quantity"]
    price = row.numbers["price"]
    if per_100_only:
        return holding if _fits(row, value, 0.01, _MOST_ACCRUED * abs(value)) else None
    most_accrued = holding.coupon / 100 if holding.coupon is not None else _MOST_ACCRUED
    # The quantity is the face value, or counts bonds of 100 or of 1,000.
    for face in (1, 100, 1000):
        if face == 100 and price < 2:  # The price is for a face value of 1.
            if _fits(row, value, 1, most_accrued * abs(quantity)):
                return holding._replace(price=100 * price)
        elif _fits(row, value, face / 100, most_accrued * abs(quantity) * face):
            if face == 100 and holding.coupon is None and holding.maturity is None:
                raise UnknownAsset("it is classed as a bond, but is priced for one unit like a fund")
            return holding._replace(quantity=quantity * face)
    return None


def _with_product(holding: Holding) -> Holding:
    """Return the position with quantity × price × multiplier, and the unit of its price, in its check."""
    product = (holding.quantity or 0.0) * (holding.price or 0.0)
    if holding.asset == "bond":
        return holding._replace(check=holding.check._replace(computed=product / 100, unit="per 100"))
    unit = main_unit(holding.currency)[1]
    check = holding.check._replace(computed=product * unit * (holding.multiplier or 1.0))
    return holding._replace(check=check if unit == 1 else check._replace(unit="hundredths"))


def _as_money(holding: Holding) -> Holding:
    """Return the cash with a quantity only where that is a sum of money in its own currency."""
    quantity = holding.quantity
    if holding.check.stated is None:
        quantity = quantity and quantity * (holding.price or 1.0)
    elif not quantity:
        quantity = None
    elif holding.price not in (None, 1) and holding.instrument != holding.currency:
        quantity = None  # It counts the units of a money fund.
    return holding._replace(quantity=quantity, price=None, multiplier=None)


def _signed(row: Row, holding: Holding) -> Holding:
    """Return the position with all its sizes negative if it is short. Some files sign only one, or none."""
    side = _SIDES.get(row.text("side").lower())
    if side is None:
        raise InputError(f"Its side is {row.text('side')!r}. Write long or short.")
    if holding.asset == "option" and holding.price:
        holding = holding._replace(price=abs(holding.price))
    sizes = [holding.quantity, holding.amount, holding.local_amount]
    values_tell_side = holding.asset not in _DERIVATIVES and (holding.price or 0) >= 0
    if holding.quantity is not None and not values_tell_side:
        sizes = [holding.quantity]
    if side > 0 and all(size is None or size >= 0 for size in sizes):
        return holding
    holding = holding._replace(quantity=_negative(holding.quantity))
    if holding.asset == "forward" or (holding.price or 0) < 0:
        return holding
    return holding._replace(amount=_negative(holding.amount), local_amount=_negative(holding.local_amount))


def _negative(size: float | None) -> float | None:
    return size and -abs(size)


def check_totals(table: RawTable, rows: SortedRows, are_values_local: bool) -> list[TotalCheck]:
    """Return each total that the table states, with the sum of the rows that it covers.

    A total may cover the whole table, or the rows back to an earlier total or heading, or those up to the
    next total. One that is in another currency than its rows cannot be checked, and is passed over.
    """
    values = [row.numbers.get("amount", 0.0) for row in rows.positions]
    signed = [
        -abs(value) if _SIDES.get(row.text("side").lower()) == -1 else value
        for row, value in zip(rows.positions, values, strict=True)
    ]
    running_sums = [list(accumulate(series, initial=0.0)) for series in (signed, values)]
    headings = [row.heading for row in rows.positions]
    edges = {0, len(values), *(count for _, count in rows.totals)}
    edges.update(count for count in range(1, len(values)) if headings[count] != headings[count - 1])
    currencies = {row.text("currency") for row in rows.positions}
    ordered_edges = sorted(edges)
    checks = []
    for total, count in rows.totals:
        if "amount" not in total.numbers:
            continue
        stated = total.numbers["amount"]
        place = bisect_left(ordered_edges, count)
        nearby = [0, *ordered_edges[max(place - _MOST_LEVELS, 0) : place + 2]]
        spans = [[0, len(values)], *(sorted((edge, count)) for edge in nearby if edge != count)]
        sums = [running[end] - running[start] for running in running_sums for start, end in spans]
        nearest = min(sums, key=lambda candidate: abs(candidate - stated))
        # Each row may be rounded to a whole unit, and the errors add up like a random walk.
        agrees = abs(nearest - stated) <= math.sqrt(len(values)) + 1e-6 * abs(stated)
        is_converted = are_values_local or (total.text("currency") and currencies != {total.text("currency")})
        if agrees or not is_converted:
            computed = nearest if agrees else running_sums[0][count or len(values)]
            checks.append(TotalCheck(table.file, total.line, stated, computed, agrees))
    return checks
