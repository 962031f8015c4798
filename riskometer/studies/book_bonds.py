"""Turn a bond's row into a position, at the spread over its curve that its mark implies."""

import math
import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from riskometer.books.positions import LEVEL, Position
from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding
from riskometer.pricing.bonds import Bond
from riskometer.pricing.currencies import main_unit
from riskometer.pricing.curves import DAYS_A_YEAR, GRID, LONGEST_MATURITY, ParCurve
from riskometer.pricing.instrument import Currency, RiskFactor
from riskometer.studies.book_marks import ContractContext

NO_CREDIT_RISK = "none"  # in the column `spread`

_ON_THE_CURVE = 0.0025  # a government's bonds lie within this spread of its curve
_FAR_FROM_THE_CURVE = 0.01  # beyond this, even a bond that is named as a government's has some other risk
_DISTRESSED = 0.05  # beyond this spread, `none` cannot be right, whoever the issuer is
_WIDER_SPREAD = 2  # a spread moves in proportion to its level, so a series cannot stand for one far wider
_LARGEST_SPREAD = 25  # percent; a series of spreads whose median is above this is in basis points
_QUIETEST_CURVE = 0.2  # basis points a day; even yields that a central bank pins move by several times this
_TENOR_REACH = 3  # a yield says little of maturities that are over this many times longer or shorter
_NOT_FIXED = re.compile(
    r"\b(frn|float(er|ing)?|fltg?|sofr|euribor|libor|tips|tii|inflation|infl|index[- ]linked|linker"
    r"|i/l|convertible)\b",
    re.I,
)
_GOVERNMENT = re.compile(
    r"^(US)?912|\b(treasury|tsy|ust|t-?(bill|note|bond)|bund|gilt|govt|government)", re.I
)
_IDENTIFIER = re.compile(r"[0-9]{3}[0-9A-Z]{5}[0-9]|[A-Z]{2}[0-9A-Z]{9}[0-9]")  # a CUSIP or an ISIN


def bond_position(context: ContractContext, row: Holding) -> Position:
    """Return the position that the row of a bond or a bill states."""
    market, today = context.market, context.today
    maturity = row.maturity or row.expiry
    if maturity and maturity <= today:
        return context.expired(row, delivers=False)
    quoted_in = main_unit(row.currency or context.book_currency)[0]
    curve = context.curve(quoted_in, today)
    if curve is None:
        raise InputError(_curve_remedy(row.instrument, context.curve_code(quoted_in) or "USD"))
    par_yields = market.par_yields(context.curve_code(quoted_in))
    if 0 < par_yields.daily_change < _QUIETEST_CURVE:
        raise InputError(
            f"The yields of {row.instrument}'s curve hardly move, and {curve.names[-1]} is "
            f"{curve.yields[-1]:g}. Give them in percent, as 4.5 and not 0.045."
        )
    currency, rate = market.conversion(quoted_in, context.book_currency, row.instrument)
    value = row.local_amount if row.amount is None else row.amount / rate
    price = row.price
    if price is None and value and row.quantity:
        price = 100 * value / row.quantity
    if price is not None and price <= 0:
        raise InputError(f"{row.instrument} has a price of {price:g}. Give one above zero, or leave it out.")

    flag = context.mark_flag() if price else "no-mark"
    if not maturity and row.coupon == 0 and price:
        maturity, flag = _maturity_of_bill(curve, price, today), "no-maturity"
    bond = _bond_on_the_curve(context, row, currency, curve, maturity, quoted_in)
    mark = context.mark(row, price, rate / 100, par_yields.first_day)
    if mark and mark.day == today:
        bond = bond.at_mark(mark.price)
    elif mark:
        then = replace(bond, curve=context.curve(quoted_in, mark.day) or curve, today=mark.day)
        bond = replace(bond, spread=then.at_mark(mark.price).spread)
    flag = _missing_risk(context, row, bond) or flag
    if bond.schedule.days[-1] / DAYS_A_YEAR > curve.tenors[-1] + 1:
        context.note(f"Some bonds outlast the curve, which is held flat beyond {curve.names[-1]}.")

    face = row.quantity
    if face is None:
        if value is None:
            raise InputError(f"{row.instrument} has no size. Give its face value as the quantity.")
        face = 100 * value / bond.dirty_price
    return context.position(row, bond, face / 100 * bond.dirty_price * rate, face, flag, mark)


def _missing_risk(context: ContractContext, row: Holding, bond: Bond) -> str:
    """Return the flag for a risk of the bond that its curve and its series of spreads miss, or ""."""
    if _NOT_FIXED.search(f"{row.instrument} {row.name}"):
        return "not-fixed"
    years = bond.schedule.days[-1] / DAYS_A_YEAR
    # Yields of up to a year move much alike.
    ratios = np.maximum(bond.curve.tenors, 1) / max(years, 1)
    if np.maximum(ratios, 1 / ratios).min() > _TENOR_REACH:
        return "no-tenor"
    # Close to maturity, the rounding of a price makes a large spread.
    spread = bond.spread * min(years, 1)
    if spread < -_FAR_FROM_THE_CURVE:
        return "off-curve"
    if not row.spread:
        return "no-credit-risk" if _has_credit_risk(row, spread) else ""
    widest = _DISTRESSED
    if bond.credit and len(spreads := context.market.closes(bond.credit.name).to_numpy()):
        if np.median(spreads) > _LARGEST_SPREAD:
            raise InputError(
                f"{bond.credit.name}, the spread of {row.instrument}, is at {spreads[-1]:g}. Give "
                "it in percent, and not in basis points."
            )
        widest = _WIDER_SPREAD * spreads[-1] / 100 + _FAR_FROM_THE_CURVE
    return "off-curve" if spread > widest else ""


def _bond_on_the_curve(
    context: ContractContext,
    row: Holding,
    currency: Currency,
    curve: ParCurve,
    maturity: date | None,
    code: str,
) -> Bond:
    """Return the bond with no spread, once its terms are checked."""
    years = (maturity - context.today).days / DAYS_A_YEAR if maturity else math.inf
    if not maturity or years > LONGEST_MATURITY:
        raise InputError(f"{row.instrument} is a bond. Give its maturity, within {LONGEST_MATURITY} years.")
    if (row.coupon is None and years > 1) or (row.coupon or 0) < 0:
        raise InputError(f"{row.instrument} is a bond. Give its coupon in percent a year, or 0 for none.")
    frequency = row.frequency or (1 if code == "EUR" else 2)
    if frequency not in (1, 2, 3, 4, 6, 12):
        raise InputError(f"{row.instrument} has a frequency of {frequency:g}. Give its coupons a year.")
    credit = None
    if row.spread and row.spread.lower() != NO_CREDIT_RISK:
        credit = RiskFactor(context.market.require(row.spread), is_level=True)
        if context.market.series[credit.name].kind != LEVEL:
            raise InputError(f'{credit.name} is the spread of {row.instrument}. Give it kind = "level".')
    return Bond(
        context.id_of(row),
        currency,
        curve,
        row.coupon or 0.0,
        int(frequency),
        maturity,
        context.today,
        credit=credit,
    )


def _maturity_of_bill(curve: ParCurve, price: float, today: date) -> date | None:
    """Return the day on which 100 is worth this price today, or None if the curve has none."""
    days = np.arange(1, GRID[-1] * DAYS_A_YEAR)
    is_later = 100 * curve.discount(days / DAYS_A_YEAR) <= price
    return today + timedelta(days=days[is_later.argmax()]) if is_later.any() and price < 100 else None


def _has_credit_risk(row: Holding, spread: float) -> bool:
    """Return whether a bond seems to be anything but that of the government whose curve it is priced on."""
    if _GOVERNMENT.search(row.instrument) or _GOVERNMENT.search(row.name):
        return bool(spread > _FAR_FROM_THE_CURVE)
    return bool(abs(spread) > _ON_THE_CURVE or _IDENTIFIER.fullmatch(row.instrument))


def _curve_remedy(instrument: str, code: str) -> str:
    source = {"USD": "treasury:par", "EUR": "ecb:par"}.get(code, "file:yields.csv")
    return (
        f"{instrument} is a bond, and there is no curve for {code} to price it on. Add par yields in "
        f"percent to the prices, in columns such as {code}_3M, {code}_2Y and {code}_10Y. For the daily run, "
        f'add these lines to the configuration:\n\n[[curve]]\ncurrency = "{code}"\nsources = ["{source}"]'
    )
