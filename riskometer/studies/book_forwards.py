"""Turn a currency forward's row into a position, which is a bill in each of its two currencies."""

from riskometer.books.positions import Position
from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding
from riskometer.pricing.currencies import pair_of
from riskometer.pricing.curves import DAYS_A_YEAR
from riskometer.pricing.forwards import Forward
from riskometer.studies.book_marks import ContractContext

_AGREEMENT = 3  # a rate that is further than this factor from the market's is upside down or in another unit


def forward_position(context: ContractContext, row: Holding) -> Position:
    """Return the position that a forward's row states."""
    pair, expiry = pair_of(row.instrument), row.expiry or row.maturity
    if not pair or row.quantity is None:
        raise InputError(
            f"{row.instrument} is a forward. Name it by its pair, such as EURUSD, and give its amount of "
            "the first currency as the quantity."
        )
    if not context.book_currency:
        raise InputError(f"{row.instrument} is a forward in two currencies. Name the book's currency.")
    if expiry and expiry <= context.today:
        return context.expired(row, delivers=True)
    if not expiry:
        context.note(f"{row.instrument} has no expiry, so it is taken to settle at once.")
    years = (expiry - context.today).days / DAYS_A_YEAR if expiry else 0.0
    currencies, curves, values = [], [], []  # of the currency that is bought, and of the one that is sold
    for code in pair:
        currency, rate = context.market.conversion(code, context.book_currency, row.instrument)
        curve = context.curve(code, context.today, "forwards") if years else None
        currencies.append(currency)
        curves.append(curve)
        values.append(rate * float(curve.discount(years)) if curve else rate)
    exposure = row.quantity * values[0]
    if row.strike:
        cost = row.strike * values[1] / values[0]
    else:
        cost = 1 - (row.amount or 0.0) / exposure if exposure else 1.0
    if not 1 / _AGREEMENT < cost < _AGREEMENT:
        raise InputError(
            f"{row.instrument} is at a rate of {cost * values[0] / values[1]:.6g}, and the market at "
            f"{values[0] / values[1]:.6g}. Give as its strike the {pair[1]} for one {pair[0]}."
        )
    forward = Forward(currencies[0], currencies[1], curves[0], curves[1], years, cost)
    foreign = currencies[0] if currencies[0].code else currencies[1]
    position = context.position(row, forward, exposure, row.quantity)
    return position._replace(currency=foreign.code, route=foreign.route)
