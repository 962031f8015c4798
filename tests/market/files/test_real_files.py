import csv

import numpy as np
import pandas as pd
import pytest

from riskometer.errors import InputError
from riskometer.market.actions import adjusted
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import read_series


def test_vendor_files_read_as_expected(shared):
    with (shared / "vendor" / "expected.csv").open(encoding="utf-8") as listing:
        cases = list(csv.DictReader(listing))
    assert cases
    for case in cases:
        values = read_series(shared / "vendor" / case["file"], ReadOptions(case["column"] or None)).values
        found = (len(values), str(values.index[0].date()), values.iloc[0], str(values.index[-1].date()))
        expected = (int(case["rows"]), case["first_date"], float(case["first_close"]), case["last_date"])
        assert (*found, values.iloc[-1]) == (*expected, float(case["last_close"])), case["file"]


def test_plain_series_match_their_text_exactly(shared):
    paths = sorted((shared / "series").glob("*.csv"))
    assert paths
    for path in paths:
        plain = pd.read_csv(path, dtype=str)
        reading = read_series(path, repeated_dates=path.stem == "danish_fire")
        assert (reading.column, reading.notes) == (plain.columns[1], ()), path.name
        assert reading.values.tolist() == list(map(float, plain.iloc[:, 1])), path.name
        if "date" in plain:
            days = np.datetime_as_string(reading.values.index.to_numpy(), unit="D")
            assert days.tolist() == plain["date"].tolist(), path.name
        else:
            assert reading.values.index.tolist() == list(range(1, len(plain) + 1)), path.name


# These may be refused, so long as the message names the true cause.
REFUSALS = {
    "mdy_partly_turned_into_ymd.csv": "'2010/3/16' on line 16 stands where 2016-10-03 belongs",
    "futures_32nds.csv": "32nds",
    "spreadsheetml.xls": "Excel 2003 XML",
}


def test_awkward_layouts_read_as_expected(shared):
    cases = pd.read_csv(shared / "cases" / "expected.csv", keep_default_na=False)
    assert len(cases)
    for case in cases.itertuples():
        path = shared / "cases" / case.file
        if case.file in REFUSALS:
            assert case.right == "read or refuse"
            with pytest.raises(InputError, match=REFUSALS[case.file]):
                read_series(path)
            continue
        reading = read_series(path, ReadOptions(case.options.partition("--column ")[2] or None))
        values = adjusted(reading.values, reading.actions) if case.options == "--adjusted" else reading.values
        dates = values.index[[0, -1]].strftime("%Y-%m-%d").tolist()
        assert (len(values), *dates) == (case.rows, case.first_date, case.last_date), case.file
        ends = values.iloc[[0, -1]].tolist()
        assert ends == pytest.approx([case.first_close, case.last_close], rel=1e-12), case.file
        assert "dividend" not in " ".join(reading.notes), case.file
