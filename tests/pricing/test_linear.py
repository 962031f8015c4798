"""Each instrument against its value worked out from prices, and the interface that books rely on."""

import numpy as np
import pytest

from riskometer import InputError
from riskometer.pricing.currencies import ExchangeRates, main_unit
from riskometer.pricing.instrument import Currency, MarketState, RiskFactor
from riskometer.pricing.linear import Cash, Level, Share

TODAY = {"sony": 3000.0, "USDJPY": 150.0, "EURUSD": 1.1}
SCENARIOS = {"sony": [2700, 3000, 3150], "USDJPY": [140, 150, 160], "EURUSD": [1.1, 1.2, 1.0]}
MOVES = {name: np.log(np.divide(SCENARIOS[name], TODAY[name])) for name in TODAY}
MOVES["yield"] = np.array([-12.0, 0, 30])
MARKET = MarketState(3, lambda factor: MOVES[factor.name])

YEN = Currency("JPY", ExchangeRates(TODAY).route("JPY", "EUR", "sony"))
SONY = Share(RiskFactor("sony"), YEN)
YIELD = Level(RiskFactor("yield", is_level=True))


def in_euros(yen, prices):
    return np.divide(yen, prices["USDJPY"]) / prices["EURUSD"]


def test_a_share_gains_what_its_converted_price_does():
    growth = in_euros(SCENARIOS["sony"], SCENARIOS) / in_euros(TODAY["sony"], TODAY)
    np.testing.assert_allclose(SONY.profit(MARKET), growth - 1)


def test_cash_moves_only_with_its_currency():
    np.testing.assert_allclose(Cash(YEN).profit(MARKET), in_euros(1, SCENARIOS) / in_euros(1, TODAY) - 1)
    assert Cash(Currency()).profit(MARKET).tolist() == [0, 0, 0]


def test_a_level_gains_its_change_in_hundredths():
    assert YIELD.profit(MARKET).tolist() == [-12, 0, 30]


def test_a_shock_to_a_currency_replaces_its_rates_in_that_scenario_alone():
    shocked = MarketState(3, MARKET.move, {"JPY": np.log([1.1, np.nan, np.nan])})
    np.testing.assert_allclose(SONY.profit(shocked), [0.9 * 1.1 - 1, *SONY.profit(MARKET)[1:]])


def test_a_tiny_move_keeps_its_digits():
    market = MarketState(1, lambda factor: np.array([1e-15]))
    assert Share(RiskFactor("sony"), Currency()).profit(market).item() == pytest.approx(1e-15, 1e-12, 0)


@pytest.mark.parametrize("instrument", [SONY, Cash(YEN), Cash(Currency()), YIELD])
def test_an_instrument_reads_exactly_the_factors_that_it_names(instrument):
    read = []
    instrument.profit(MarketState(3, lambda factor: read.append(factor) or MOVES[factor.name]))
    assert tuple(read) == instrument.factors


def test_a_cross_goes_through_the_dollar_before_the_euro():
    rates = ExchangeRates(["EURCHF", "EURJPY", "USDCHF", "USDJPY", "MSFT"])
    assert rates.route("CHF", "JPY", "x") == (("USDCHF", -1), ("USDJPY", 1))
    with pytest.raises(InputError, match="prices of GBPJPY"):
        rates.route("JPY", "GBp", "x")


def test_case_tells_pence_from_pounds():
    assert [main_unit(code) for code in ("GBp", "gbx", "GBP", "gbp")] == [("GBP", 0.01)] * 2 + [
        ("GBP", 1)
    ] * 2
