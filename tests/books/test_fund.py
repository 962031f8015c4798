"""A book in a fund's terms, through the library and the command."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from riskometer import forecast_book
from riskometer.books.attribution import capping_warnings
from riskometer.errors import InputError
from tests.books import contracts
from tests.books.samples import risk, simulated, var
from tests.desk import cli

PRICES, _ = simulated(days=800)
QUICK = {"window": 300, "paths": 2000}
HELD = {"a": 6e6, "b": 5e6, "c": -1e6}


def twenty_days(positions, method="garch-evt", **settings):
    return var(PRICES, positions, method=method, horizons=20, **QUICK | settings)


def on_file(tmp_path, rows, *options, prices=PRICES):
    prices.to_csv(tmp_path / "prices.csv", index_label="date")
    (tmp_path / "book.csv").write_text("\n".join(rows))
    files = tmp_path / "prices.csv", tmp_path / "book.csv"
    return cli("book", *files, "--currency", "USD", "--window", 300, "--paths", 2000, *options)


def test_each_rule_is_the_twenty_day_var_on_the_history_that_it_demands():
    result = risk(PRICES, HELD, nav=8e6, benchmark={"a": 0.6, "d": 0.4}, **QUICK)
    assert list(result.rules) == ["rule", "method", "value", "limit", "breached"]
    rules = result.rules.set_index(["rule", "method"])
    three_years = len(PRICES.loc["2021-06-29":])
    for law, method, window in [
        ("ucits", "garch-evt", 300),
        ("ucits", "hs", 250),
        ("18f-4", "garch-evt", 300),
        ("18f-4", "hs", three_years),
    ]:
        book, benchmark = (
            twenty_days(held, method, window=window) for held in (HELD, {"a": 4.8e6, "d": 3.2e6})
        )
        assert rules.loc[(f"{law}-absolute", method)].tolist()[:2] == [pytest.approx(100 * book / 8e6), 20]
        assert rules.loc[(f"{law}-relative", method)].tolist()[:2] == [
            pytest.approx(100 * book / benchmark),
            200,
        ]
    assert len(rules) == 8 and rules["breached"].equals(rules["value"] > rules["limit"])

    figure = result.figures["var"].item()
    benchmark = var(PRICES, {"a": 4.8e6, "d": 3.2e6}, **QUICK)
    assert result.fund.iloc[0].drop("es_of_nav").to_dict() == pytest.approx(
        {
            "nav": 8e6,
            "gross": 12e6,
            "net": 10e6,
            "leverage": 1.5,
            "var_of_nav": figure / 8e4,
            "benchmark_var": benchmark,
            "relative_var": 100 * figure / benchmark,
            "difference_var": var(PRICES, {"a": 1.2e6, "b": 5e6, "c": -1e6, "d": -3.2e6}, **QUICK),
        }
    )


def test_the_historical_figure_agrees_with_a_plain_bootstrap():
    returns = np.log(PRICES["a"]).diff().to_numpy()[-250:]
    periods = np.random.default_rng(0).choice(returns, (200_000, 20)).sum(axis=1)
    periods -= 10 * returns.mean()  # Only the first ten days carry the window's drift.
    rules = risk(PRICES, {"a": 1e6}, window=300).rules.set_index(["rule", "method"])
    assert rules.loc[("ucits-absolute", "hs"), "value"] == pytest.approx(
        np.quantile(-100 * np.expm1(periods), 0.99), rel=0.03
    )


@pytest.mark.parametrize(("leverage", "breached"), [(1, False), (1.99, False), (2.01, True)])
def test_a_leveraged_benchmark_has_that_multiple_of_its_var(leverage, breached):
    result = risk(PRICES, {"a": leverage * 1e6}, nav=1e6, benchmark={"a": 1}, **QUICK)
    relative = result.rules[result.rules["rule"].str.endswith("relative")]
    assert relative["value"].tolist() == pytest.approx([100 * leverage] * 4, rel=1e-4)
    assert relative["breached"].tolist() == [breached] * 4
    assert (result.fund["difference_var"].item() == 0) == (leverage == 1)


def test_only_the_rules_that_the_inputs_allow_have_rows():
    assert risk(PRICES[-700:], HELD, **QUICK).rules["rule"].tolist() == ["ucits-absolute"] * 2
    assert risk(PRICES, HELD, method="hs").rules["method"].tolist() == ["hs"] * 2
    neutral = risk(PRICES, {"a": 1e6, "b": -1e6}, **QUICK)
    assert neutral.rules.empty and neutral.fund.to_dict("records") == [{"gross": 2e6, "net": 0}]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"nav": 0}, "above zero"),
        ({"nav": "88m"}, "finite number"),
        ({"benchmark": {"a": 60, "b": 40}}, "Write 60% as 0.6"),
        ({"benchmark": {"a": 1.5, "b": -0.5}}, "above 0"),
        ({"benchmark": {"z": 1}}, "benchmark cannot be used. There are no prices for 'z'"),
        ({"benchmark": {"old": 1}}, "Its closes stop on"),
        ({"benchmark": {"a": 1}, "side": "short"}, "State `nav`"),
    ],
)
def test_terms_that_cannot_be_used_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        forecast_book(PRICES.assign(old=PRICES["d"][:-30]), HELD, **QUICK | keywords)


def test_the_nav_counts_cash_and_bonds_but_no_future(tmp_path):
    rows = [
        "Symbol,Asset,Amount,Kind,Duration",
        "a,share,5000000,,",
        "a,future,-2000000,,",
        "b,future,1000000,,",
        "y,level,3000000,level,6.5",
        "USD cash,cash,2000000,,",
    ]
    prices = PRICES.assign(y=np.log(PRICES["d"]))
    (fund,) = on_file(tmp_path, rows, "--show", "fund", "--format", "json", prices=prices).records()
    assert [fund[name] for name in ("nav", "gross", "net")] == pytest.approx([10e6, 11e6, 7e6])
    trade = "--trade", "c=1000000", "--show", "fund", "--format", "json"
    (after,) = on_file(tmp_path, rows, *trade, prices=prices).records()
    assert (after["nav"], after["gross"]) == pytest.approx((10e6, 12e6))


SUB_BOOKS = ["Symbol,Asset,Amount,Strategy", "a,share,4000000,Equities", "b,share,2000000,Equities"]
SUB_BOOKS += ["c,share,3000000,Bonds", "d,future,1000000,Macro"]


@pytest.mark.parametrize(
    ("shocks", "loss"),
    [
        ("Equities=-20", 1.2e6),
        ("equities:*=-20 a=-50", 2.4e6),
        ("future=-10", 1e5),
        ("Bonds=0 share=-10 *=-50", 1.1e6),
    ],
)
def test_a_shock_can_name_a_sub_book_or_an_asset(tmp_path, shocks, loss):
    options = [word for shock in shocks.split() for word in ("--shock", shock)]
    outcome = on_file(tmp_path, SUB_BOOKS, *options, "--show", "scenarios", "--format", "json")
    assert outcome.records()[-1]["loss"] == pytest.approx(loss) and "no part" not in outcome.err


def test_a_trade_is_tried_under_a_shock(tmp_path):
    outcome = on_file(tmp_path, SUB_BOOKS[:3], "--trade", "c=1000000", "--shock", "*=-10")
    (line,) = [line for line in outcome.out.splitlines() if line.startswith("Shocks")]
    assert line.split()[-2:] == ["600,000", "700,000"]


def test_the_terminal_leads_with_a_breach_of_a_limit_in_percent(tmp_path):
    outcome = on_file(tmp_path, SUB_BOOKS, "--nav", 20e6, "--limit", "0.1%")
    assert outcome.out.startswith("BREACH: the book is at") and "against 20,000." in outcome.out
    assert "yearly_volatility" in outcome.out
    assert "a percentage" in on_file(tmp_path, SUB_BOOKS, "--limit", "two").err


def test_a_hedge_that_has_just_come_apart_gets_a_second_opinion(tmp_path):
    """Two prices have long moved apart, and now fall together, so that the spread between them looks calm."""
    returns = np.log(PRICES[["a", "b"]]).diff().fillna(0)
    returns.iloc[-3:] = -0.06
    rows = ["Symbol,Amount", "a,1000000", "b,-1000000"]
    assert (
        "The parts imply more" in on_file(tmp_path, rows, prices=pd.DataFrame(np.exp(returns.cumsum()))).out
    )
    assert "The parts imply more" not in on_file(tmp_path, rows).out


@pytest.mark.parametrize(("others", "is_said"), [(695_949, True), (1_000_000, False)])
def test_a_sub_book_that_the_others_cannot_offset_gets_a_second_opinion(others, is_said):
    sub_books = pd.DataFrame({"var": [2_104_067, others - 1e5, 1e5]}, ["Equities", "Bonds", "Gold"])
    study = replace(risk(PRICES, HELD, **QUICK)._study, var=774_378, var_by_factor=8e5, sub_books=sub_books)
    assert ("Equities alone has a VaR of 2,104,067" in study.second_opinion) == is_said


def test_a_dollar_treasury_in_a_euro_fund_counts_by_its_value():
    rows = [
        contracts.bond(22e6, currency="USD", sub_book="Bonds"),
        contracts.share(110_000, currency="USD", sub_book="Equities"),
    ]
    shocks = {"Dollar": {"USD": -10}, "Bonds": {"Bonds": -5}, "Both": {"bond": -5, "usd": -10}}
    result = contracts.risk(contracts.market(800), *rows, currency="EUR", shocks=shocks, **QUICK)
    assert result.positions.loc["Treasury", "exposure"] == pytest.approx(20e6)
    assert result.fund["nav"].item() == pytest.approx(30e6)
    assert result.scenarios["loss"].tolist()[-3:] == pytest.approx([3e6, 1e6, 1e6 + 20e6 * (1 - 0.95 * 0.9)])


def test_options_enter_the_rules_by_the_books_own_forecast():
    prices, rows = contracts.market(800), [contracts.share(10_000), contracts.option(100, "put", 100)]
    result = contracts.risk(prices, *rows, horizons=20, levels=0.99, benchmark={"ALFA": 1}, **QUICK)
    nav = 1e6 + 10_000 * contracts.black("put", 100, 42)
    assert result.fund[["nav", "gross", "net"]].iloc[0].tolist() == pytest.approx([nav, 2e6, 0], abs=1)
    values = result.rules.set_index(["rule", "method"])["value"]
    assert values["ucits-absolute", "garch-evt"] == pytest.approx(100 * result.figures["var"].item() / nav)
    assert len(values) == 8 and (values.loc[["ucits-relative", "18f-4-relative"]] < 50).all()


LEVEL_BOND = [
    "Symbol,Amount,Currency,Strategy,Kind,Duration",
    "a,10000000,USD,Shares,,",
    "y,15000000,EUR,Bonds,level,6.5",
    "y,5000000,EUR,Bonds,level,2",
]
WITH_RATE = PRICES.assign(y=np.log(PRICES["d"]), EURUSD=PRICES["b"])


@pytest.mark.parametrize(
    ("more", "trade", "loss", "said"),
    [
        ([], [], 2e6, "leave out the exchange risk of y"),
        ([], ["--trade", "y=1000000"], 2.1e6, "leave out the exchange risk of y"),
        (["EUR cash,1000000,EUR,,,"], [], 2.1e6, "leave out the exchange risk of y"),
        (["EUR cash,20000000,EUR,,,"], [], 2e6, "taken to stand for the exchange risk of y"),
    ],
)
def test_a_foreign_bond_held_as_a_level_moves_with_its_currency_once(tmp_path, more, trade, loss, said):
    options = "--shock", "EUR=-10", "--show", "scenarios", "--format", "json", *trade
    outcome = on_file(tmp_path, LEVEL_BOND + more, *options, prices=WITH_RATE)
    assert outcome.records()[-1]["loss"] == pytest.approx(loss) and said in outcome.err


def test_a_bond_held_as_a_level_is_shown_by_its_value(tmp_path):
    outcome = on_file(tmp_path, LEVEL_BOND, "--html", tmp_path / "book.html", prices=WITH_RATE)
    page = (tmp_path / "book.html").read_text("utf-8")
    assert "Risk left out" in page and "20,000,000" in page and " a bp" not in page
    lines = on_file(tmp_path, LEVEL_BOND, prices=WITH_RATE).out.splitlines()
    exposures = [line.split()[1] for line in lines if line.startswith(("y ", "Bonds ", "EUR "))]
    assert outcome.status == 0 and exposures == ["20,000,000"] * 3


def test_a_trade_gives_no_nav_to_a_book_that_has_none(tmp_path):
    rows = ["Symbol,Amount", "a,1000000", "b,-1000000"]
    (fund,) = on_file(tmp_path, rows, "--trade", "a=10000", "--show", "fund", "--format", "json").records()
    assert fund == pytest.approx({"gross": 2.01e6, "net": 1e4})


@pytest.mark.parametrize(("more", "is_said"), [([], True), (["c,0,EUR,,,"], False)])
def test_a_benchmark_of_no_stated_currency_is_named_in_a_book_of_several(tmp_path, more, is_said):
    outcome = on_file(tmp_path, LEVEL_BOND + more, "--benchmark", "c=1", prices=WITH_RATE)
    assert outcome.status == 0 and ("No currency is stated for c" in outcome.err) == is_said


@pytest.mark.parametrize(("contributions", "is_said"), [([60, 40, -5], True), ([55, 35, -20], False)])
def test_a_hedge_that_takes_up_what_the_caps_leave_is_named(contributions, is_said):
    table = pd.DataFrame(
        {"standalone_var": [60, 40, 25], "var_contribution": contributions, "share": [0.5, 0.3, 0.2]},
        ["a", "b", "hedge"],
    )
    assert ("hedge may offset more" in " ".join(capping_warnings(table))) == is_said
