import math

import numpy as np
import pytest

from riskometer.errors import InputError
from riskometer.market.files.reading import read_instruments, read_table
from tests.market.files.samples import CLOSES, DAYS, OPENS, rows, text


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "table.csv"

    return save


def test_columns_keep_their_headers_and_their_empty_cells(saved):
    lines = rows("2023-{d:%m-%d};{d:%d.%m.%Y};{o};{de};;rates")
    table = read_table(
        saved(text("as_of;Date;VaR 99%;P&L;ES;Desk", "2024-02-27;28.02.2024;2.5;;;", lines[::-1]))
    )
    assert table.values.columns.tolist() == ["VaR 99%", "P&L", "ES"]
    assert table.values.index[:40].tolist() == DAYS.tolist()
    assert table.values["VaR 99%"].tolist() == [*OPENS, 2.5]
    assert table.values["P&L"].fillna(0).tolist() == [*CLOSES, 0]
    assert table.values["ES"].isna().all()
    assert list(table.unread) == ["Desk"]


def test_columns_without_dates(saved):
    frame = read_table(saved("loss,var,es\n0.5,,\n-1.5,2.5,3.5\n")).values
    assert frame.index.tolist() == [1, 2]
    assert frame.fillna(99).to_numpy().tolist() == [[0.5, 99, 99], [-1.5, 2.5, 3.5]]


def test_a_bad_cell_costs_only_its_column(saved):
    table = read_table(saved("loss,var\n1,2\n1,2x\n1,2\n"))
    assert table.values.to_dict("list") == {"loss": [1, 1, 1]}
    assert "line 3 is not a number" in table.unread["var"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("date,loss,var\n2024-01-02,1,2\n,3,4\n2024-01-04,1,2\n", "line 3 has no date"),
        ("date,loss,var\n,3,4\n2024-01-02,1,2\n2024-01-04,1,2\n", "line 2 has no date"),
        ("date,loss,var\n2024-01-02,1,2\n2024-01-02,1,3\n", "different values"),
    ],
)
def test_a_table_refuses_what_it_cannot_keep(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(content))


@pytest.mark.parametrize(
    "content",
    [
        text("Date,AA,BRK.B", rows("{iso},{c},{o}")),
        text("Date,AA.Close,AA.Volume,BRK.B.Close,BRK.B.Volume", rows("{iso},{c},{n},{o},{n}")),
        text(
            "Price,Close,Close,Low,Low", "Ticker,AA,BRK.B,AA,BRK.B", "Date,,,,", rows("{iso},{c},{o},{l},{l}")
        ),
        text("Date,Name,Low,Close", rows("{iso},AA,{l},{c}"), rows("{iso},BRK.B,{l},{o}")),
        text(
            "Date,AA,Date,BRK.B", map(",".join, zip(rows("{iso},{c}"), rows("{iso},{o}")[::-1], strict=True))
        ),
    ],
    ids=["wide", "flat headers", "two headers", "stacked", "own dates"],
)
def test_instruments_in_any_layout(saved, content):
    frame = read_instruments(saved(content)).values
    assert frame.to_dict("list") == {"AA": CLOSES, "BRK.B": OPENS}
    assert frame.index.tolist() == DAYS.tolist()


def test_each_instrument_gets_its_own_actions_and_days(saved):
    split = [
        f"{d:%F},A,{c * (4 if n < 20 else 1)},{c}" for n, (d, c) in enumerate(zip(DAYS, CLOSES, strict=True))
    ]
    table = read_instruments(saved(text("Date,Ticker,Close,Adj Close", split, rows("{iso},B,{o},{o}")[5:])))
    assert table.values["A"].tolist() == pytest.approx(CLOSES)
    np.testing.assert_array_equal(table.values["B"], [math.nan] * 5 + OPENS[5:])
    assert table.notes == ("A: The file shows 1 split that 'Close' does not allow for.",)


def test_tickers_that_are_also_words_of_headers(saved):
    frame = read_instruments(saved(text("Date,TIC,LOW,T", rows("{iso},{c},{o},{c}")))).values
    assert frame.to_dict("list") == {"TIC": CLOSES, "LOW": OPENS, "T": CLOSES}
