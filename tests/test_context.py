"""The market, implied volatility and earnings dates, in the library and at the command line."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import riskometer
from riskometer.market.earnings import earnings_dates
from riskometer.market.files.earnings import read_earnings
from tests.desk import cli, simulated_closes, write_closes

CLOSES = simulated_closes(320, seed=1)
MARKET = CLOSES**0.5 * simulated_closes(320, seed=2) ** 0.25
VIX = 20 * (MARKET / MARKET.iloc[0]) ** -8
REPORTS = [date(2023, 7, 3), date(2023, 10, 2), date(2024, 1, 3), date(2024, 4, 1), date(2024, 7, 1)]
CONTEXT = {"market": MARKET, "vix": VIX, "earnings": REPORTS}
EFFECTS = ["market_effect", "vix_effect", "earnings_effect"]
QUICK = {"levels": 0.99, "window": 200, "paths": 2000}


def test_another_method_says_that_it_cannot_read_the_context(caplog):
    plain = riskometer.forecast(CLOSES, **QUICK)
    rows = riskometer.forecast(CLOSES, **QUICK, **CONTEXT)
    assert list(rows) == [*plain, *EFFECTS]
    pd.testing.assert_frame_equal(rows[list(plain)], plain)
    assert rows[EFFECTS].isna().all(axis=None)
    riskometer.rolling_forecast(CLOSES, horizons=1, **QUICK, **CONTEXT)
    riskometer.backtest(CLOSES, "garch-evt", horizons=1, **QUICK, **CONTEXT)
    assert caplog.text.count("which the figures of garch-evt do not allow for. Use the method pooled.") == 3


def test_a_backtest_says_what_it_knew_and_what_it_lacked(tmp_path):
    result = riskometer.backtest(CLOSES, "pooled", horizons=1, **QUICK, **CONTEXT | {"vix": VIX[:-101]})
    riskometer.write_report(result, tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "a run after New York" in report and "Context fingerprint" in report
    assert f"has no new close on 100 of the {len(result.days)} days" in report
    assert "4 earnings dates" in report


@pytest.mark.parametrize(
    ("context", "message"),
    [
        ({"market": MARKET.pct_change()}, "`market` is -.* not its returns"),
        ({"market": "spx.csv"}, "`market` is a str. Pass a Series"),
        ({"vix": VIX.reset_index(drop=True)}, "`vix` has no dates"),
        ({"vix": VIX[::5]}, "`vix`: The data are weekly"),
        ({"implied": pd.concat([VIX, VIX], axis=1, keys=["a", "b"])}, "`implied`: Expected one series"),
        ({"earnings": "yahoo"}, "'yahoo' is not a date"),
        ({"earnings": [20240509]}, "20240509 is not a date"),
        ({"earnings": ["2024-13-01"]}, "is not a date"),
        ({"earnings": [pd.NaT]}, "is not a date"),
        ({"earnings": CLOSES}, "1 day apart, so they are not one firm's"),
    ],
)
def test_bad_context_is_refused_by_name(context, message):
    with pytest.raises(riskometer.InputError, match=message):
        riskometer.forecast(CLOSES, "pooled", **context)


def test_earnings_dates_come_in_the_forms_that_people_have():
    evening = pd.DatetimeIndex(["2024-05-09 21:00"], tz="America/New_York")
    forms = [
        "2024-05-09",
        date(2024, 5, 9),
        evening,
        pd.Series(evening),
        pd.DataFrame({"EPS": [1.2]}, evening),
    ]
    forms += [np.array(["2024-05-09"] * 2, "M8[D]"), pd.Series(["2024-05-09"])]
    assert {earnings_dates(form) for form in forms} == {(date(2024, 5, 9),)}


@pytest.mark.parametrize(
    "text",
    [
        "2024-02-13\n2024-05-09\n",
        "Date\n09/05/2024\n13/02/2024",
        "symbol,date\nACME,2024-02-13\nOTHER,2024-03-01\nACME,2024-05-09\n",
        "Earnings Date,EPS Estimate\n2024-05-09 16:00:00-04:00,1.61\n2024-02-13 16:00:00-05:00,1.6\n",
        "fiscalDateEnding,reportedDate\n2024-03-31,2024-05-09\n2023-12-31,2024-02-13\n",
        "20240213\n20240509\n",
        "fiscalDateEnding,reportedDate\n2024-06-30,\n2024-03-31,2024-05-09\n2023-12-31,2024-02-13\n",
        "gvkey,datadate,tic,rdq\n012141,20231231,ACME,20240213\n012141,20240331,ACME,20240509\n",
        "symbol,date,lastUpdated\nACME,2024-02-13,2024-06-01\nACME,2024-05-09,2024-06-01\n",
        "Date,Period Ending,Move 1d\n5/9/24,3/2024,-4.1\n2/13/24,12/2023,2.5\n",
        ",0\n0,2024-02-13\n1,2024-05-09\n",
    ],
)
def test_files_of_earnings_dates(tmp_path, text):
    (tmp_path / "dates.csv").write_text(text)
    assert read_earnings(tmp_path / "dates.csv", "acme")[0] == (date(2024, 2, 13), date(2024, 5, 9))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date\n", "holds no date"),
        ("2024-02-13\nsoon\n", "'soon' on line 2 is not a date"),
        ("02/05/2024\n", "could be"),
        ("name,date\nA,2024-02-13\nB,2024-05-09\n", "none of them is 'acme'"),
        ("from,to\n2024-02-13,2024-05-09\n", "several columns hold dates"),
        ("calendardate,datekey,reportperiod\n2024-03-31,2024-05-09,2024-03-30\n", "several columns"),
        ("quarter,epsActual\n2024-03-31,1.6\n", "headed 'quarter', and so are not those of the reports"),
        ("Report Date\n2023-04-30\n2023-07-31\n2023-10-31\n2024-01-31\n", "ends of fiscal periods"),
        ("key,eps\n012141,1.6\n", "no column holds dates"),
    ],
)
def test_a_doubtful_file_of_earnings_dates_is_refused(tmp_path, text, message):
    (tmp_path / "dates.csv").write_text(text)
    with pytest.raises(riskometer.InputError, match=message):
        read_earnings(tmp_path / "dates.csv", "acme")


def test_a_file_that_names_another_firm_is_read_with_a_note(tmp_path):
    (tmp_path / "dates.csv").write_text("symbol,date\nOTHER,2024-05-09\n")
    assert read_earnings(tmp_path / "dates.csv", "other") == ((date(2024, 5, 9),), [])
    assert "Its rows name 'OTHER'" in read_earnings(tmp_path / "dates.csv", "acme")[1][0]


def test_the_commands_give_the_librarys_figures(tmp_path):
    prices, dates = write_closes(tmp_path / "acme.csv", CLOSES), tmp_path / "dates.txt"
    table = tmp_path / "indices.csv"
    pd.DataFrame({"SPX": MARKET, "VIX": VIX}).to_csv(table, index_label="date")
    dates.write_text("\n".join(map(str, REPORTS)))
    options = ["--method", "pooled", "--level", 0.99, "--window", 200, "--paths", 2000, "--format", "json"]
    options += ["--market", f"{table}:SPX", "--vix", table, "--earnings", dates]

    expected = riskometer.forecast(CLOSES, "pooled", **QUICK, **CONTEXT)
    found = pd.DataFrame(cli("forecast", prices, *options).records())
    assert list(found) == list(expected)
    np.testing.assert_allclose(
        found[["var", *EFFECTS]].astype(float), expected[["var", *EFFECTS]], 1e-6, 1e-9
    )

    expected = riskometer.backtest(CLOSES, "pooled", horizons=1, **QUICK, **CONTEXT).summary
    (found,) = cli("backtest", prices, "--horizon", 1, *options).records()
    assert found["fz0"] == pytest.approx(expected["fz0"].item())

    other = write_closes(tmp_path / "other.csv", MARKET)
    assert "has one firm's dates" in cli("backtest", prices, other, *options).err
    assert "--implied FILE:COLUMN" in cli("forecast", prices, "--implied", table).err
    assert "leave out --market" in cli("backtest", prices, "--forecasts", "--vix", table).err
