import numpy as np
import pytest

from riskometer import InputError
from tests.books.samples import risk, simulated, var

PRICES = simulated(["share", "other", "EURUSD", "USDJPY"])[0] ** [1, 1, 0.5, 0.5]
SHORT = {"window": 250}


@pytest.mark.parametrize(
    ("currency", "book", "rate"),
    [
        ("EUR", "USD", PRICES["EURUSD"]),
        ("USD", "EUR", 1 / PRICES["EURUSD"]),
        ("JPY", "eur", 1 / PRICES["USDJPY"] / PRICES["EURUSD"]),
        ("GBp", "GBP", 1.0),
    ],
)
def test_a_position_is_its_price_in_the_books_currency(currency, book, rate):
    positions = {"share": 2e6, "other": -1e6}
    result = risk(PRICES, positions, currency=book, currencies={"share": currency}, **SHORT)
    converted = risk(PRICES.assign(share=PRICES["share"] * rate), positions, **SHORT)
    assert result.figures["var"].item() == pytest.approx(converted.figures["var"].item(), rel=1e-6)
    np.testing.assert_allclose(result.positions.iloc[:, :6], converted.positions.iloc[:, :6], rtol=1e-5)


def test_a_missing_rate_is_named():
    with pytest.raises(InputError, match=r"share is in GBP and the book in USD.*GBPUSD: one GBP in USD"):
        risk(PRICES, {"share": 1}, currency="USD", currencies={"share": "GBp"})


def test_foreign_cash_has_the_risk_of_its_rate_and_can_hedge_it():
    cash = var(PRICES, {"EUR cash": 1e6}, currency="USD", **SHORT)
    assert cash == pytest.approx(var(PRICES, {"EURUSD": 1e6}, **SHORT))
    open_, hedged = (
        risk(PRICES, {"share": 1e6, "EUR cash": size}, currency="USD", currencies={"share": "EUR"}, **SHORT)
        for size in (0, -1e6)
    )
    euro = open_.currencies.loc["EUR"]
    assert 0.15 < euro["rate_var"] / euro["var_contribution"] < 0.6
    assert hedged.currencies.loc["EUR", "rate_var"] == 0
    assert hedged.figures["var"].item() == pytest.approx(var(PRICES, {"share": 1e6}, **SHORT), rel=0.1)


def test_a_pegged_rate_is_no_frozen_price():
    result = risk(
        PRICES.assign(USDAED=3.6725), {"share": 1e6}, currency="USD", currencies={"share": "AED"}, **SHORT
    )
    assert result.figures.equals(risk(PRICES, {"share": 1e6}, **SHORT).figures)


def test_a_rate_that_has_stopped_is_named(caplog):
    prices = PRICES.assign(EURUSD=PRICES["EURUSD"][:-30])
    result = risk(prices, {"share": 1e6}, currency="USD", currencies={"share": "EUR"}, **SHORT)
    assert result.figures[["as_of", "status"]].iloc[0].tolist() == [PRICES.index[-1], "proxied"]
    assert "its rate EURUSD has had no close since 2024-05-17" in caplog.text


def test_a_hedge_in_a_rate_moves_with_its_currency_under_a_shock():
    prices = simulated(["VOD", "GBPUSD", "USDJPY"], days=300)[0]
    shocks = {"pound": {"GBP": -10}, "crash": {"*": -20, "JPY": 0}, "yen": {"JPY": 25}}
    positions = {"VOD": 1e6, "GBPUSD": -1e6, "USDJPY": 1e5}
    result = risk(prices, positions, currency="USD", currencies={"VOD": "GBP"}, shocks=shocks, window=200)
    losses = result.scenarios.set_index("name").loc[list(shocks), "loss"]
    assert losses.tolist() == pytest.approx([0, 2e5, 2e4], abs=1e-6)


def test_a_shock_to_every_price_spares_a_held_rate_that_converts_another_position():
    prices = simulated(["SAP", "EURUSD", "GBPUSD"], days=300)[0]
    result = risk(
        prices, {"SAP": 1e6, "EURUSD": -5e5}, shocks={"crash": {"*": -20}}, window=200,
        currency="GBP", currencies={"SAP": "EUR", "EURUSD": "USD"},
    )  # fmt: skip
    assert result.scenarios["loss"].iloc[-1] == pytest.approx(2e5)
