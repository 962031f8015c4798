import csv
import io
import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from riskometer.display.records import to_csv, to_json

FRAME = pd.DataFrame(
    {
        "day": pd.to_datetime(["2020-01-02", None]),
        "plain": [date(2020, 1, 3), None],
        "es": [np.inf, np.nan],
        "loss": pd.array([-0.1, None], "Float64"),
        "rank": pd.array([1, None], "Int64"),
        "violation": pd.array([True, None], "boolean"),
        "name": ['a,"b"\nc', None],
    }
)


def test_csv_of_every_type():
    assert to_csv(FRAME) == (
        'day,plain,es,loss,rank,violation,name\n2020-01-02,2020-01-03,inf,-0.1,1,true,"a,""b""\nc"\n,,,,,,\n'
    )


def test_json_of_every_type_is_strict():
    first, second = json.loads(to_json(FRAME), parse_constant=pytest.fail)
    assert list(first.values()) == ["2020-01-02", "2020-01-03", None, -0.1, 1, True, 'a,"b"\nc']
    assert second == dict.fromkeys(FRAME.columns)


def test_no_rows():
    assert to_csv(FRAME[:0]) == ",".join(FRAME.columns) + "\n"
    assert json.loads(to_json(FRAME[:0])) == []


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_no_digit_is_lost(values):
    frame = pd.DataFrame({"x": values})
    assert [float(line) for line in to_csv(frame).split()[1:]] == values
    assert [row["x"] for row in json.loads(to_json(frame))] == values


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\tx"])
def test_text_is_not_a_formula(text):
    (row,) = csv.DictReader(io.StringIO(to_csv(pd.DataFrame({"name": [text], "loss": [-1.5]}))))
    assert row == {"name": f"'{text}", "loss": "-1.5"}
