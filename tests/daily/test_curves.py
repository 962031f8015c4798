"""`[[curve]]`: its tenors are fetched, stored and revised like other closes."""

import numpy as np
import pandas as pd
import pytest

from riskometer.config.load import load_config
from riskometer.errors import InputError
from tests.desk import at
from tests.feed_server import FeedServer, Reply

NOW = at("2024-07-01T12:00")
HEADERS = ["1 Mo", "2 Mo", "3 Mo", "6 Mo", "1 Yr", "2 Yr", "3 Yr", "5 Yr", "7 Yr", "10 Yr", "20 Yr", "30 Yr"]


def yields(columns):
    days = pd.bdate_range("2022-10-03", "2024-06-28", name="Date")
    moves = np.random.default_rng(0).normal(0, 0.04, (len(days), len(columns)))
    return pd.DataFrame(moves.cumsum(axis=0), days, columns).round(2)  # They cross zero.


def serve_treasury(server, table):
    server.answer("/all", Reply('Date,"3 Mo"\n'))
    for year, rows in table.groupby(table.index.year):
        rows = rows.dropna(axis=1, how="all").iloc[::-1]
        header = ",".join(["Date", *(f'"{name}"' for name in rows)])
        server.answer(
            f".csv/{year}/all", Reply(f"{header}\n{rows.to_csv(header=False, date_format='%m/%d/%Y')}")
        )


def stored(desk, name):
    return [
        close for (close,) in desk.sql("SELECT close FROM prices WHERE instrument = ? ORDER BY date", name)
    ]


def test_the_treasurys_curve_takes_one_call_a_year_and_its_corrections_are_recorded(desk):
    table = yields(HEADERS)
    table.loc[:"2022", "20 Yr"] = np.nan
    with FeedServer() as server:
        serve_treasury(server, table)
        desk.tables = f'{server.toml()}[[curve]]\ncurrency = "USD"\nsources = ["treasury:par"]\n'
        statuses = desk.run(now=NOW)
        assert [row.state for row in statuses.values()] == ["ok"] * 11
        assert len(server.requests) == len(range(1990, 2025))
        assert stored(desk, "USD_10Y") == table["10 Yr"].tolist()
        assert stored(desk, "USD_20Y") == table["20 Yr"].dropna().tolist()

        table.iloc[-2, -1] += 0.03
        serve_treasury(server, table)
        desk.run(now=NOW)
        assert len(server.requests) == len(range(1990, 2025)) + 1
        assert desk.sql("SELECT instrument, date FROM price_revisions") == [("USD_30Y", "2024-06-27")]

        server.answer("/all", Reply("<html>Closed</html>"))
        assert "web page" in desk.run(now=at("2024-07-20T12:00"))["USD_2Y"].message


def test_the_ecbs_yields_are_converted_to_compound_twice_a_year(desk):
    key = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.PY_10Y"
    continuous = yields(["10Y"])["10Y"] + 3
    rows = "".join(f"{key},{day:%Y-%m-%d},{value}\n" for day, value in continuous.items())
    with FeedServer() as server:
        server.answer("/YC/B.U2.EUR.4F.G_N_A.SV_C_YM.PY_10Y", Reply(f"KEY,TIME_PERIOD,OBS_VALUE\n{rows}"))
        desk.tables = f'{server.toml()}[[curve]]\ncurrency = "EUR"\nsources = ["ecb:par"]\ntenors = ["10Y"]\n'
        assert desk.run(now=NOW)["EUR_10Y"].state == "ok"
    assert (1 + np.array(stored(desk, "EUR_10Y")) / 200) ** 2 == pytest.approx(np.exp(continuous / 100))


def test_a_file_gives_the_tenors_that_it_has_and_keeps_them_while_it_is_broken(desk):
    table = yields(["3 Mo", "USD_2Y", "15y", "EUR_5Y"])
    table.to_csv(desk.folder / "yields.csv")
    desk.tables = '[[curve]]\ncurrency = "USD"\nsources = ["file:yields.csv"]\n'
    assert {name: row.state for name, row in desk.run().items()} == dict.fromkeys(
        ["USD_3M", "USD_2Y", "USD_15Y"], "ok"
    )
    assert stored(desk, "USD_15Y") == table["15y"].tolist()
    (desk.folder / "yields.csv").unlink()
    statuses = desk.run()
    assert list(statuses) == ["USD_3M", "USD_2Y", "USD_15Y"]
    assert statuses["USD_2Y"].state != "ok"
    assert "yields.csv" in statuses["USD_2Y"].message


@pytest.mark.parametrize(
    ("source", "remedy"), [("ecb:par", "Use treasury:par, a file"), ("fred:DGS10", "each tenor")]
)
def test_a_source_that_is_not_the_currencys_curve_is_refused(desk, source, remedy):
    desk.tables = f'[[curve]]\ncurrency = "USD"\nsources = ["{source}"]\n'
    with pytest.raises(InputError, match=f"no curve of USD.*{remedy}"):
        load_config(desk.write())
