import csv

import pandas as pd

from riskometer.market.files import ReadOptions, read_series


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
            assert reading.values.index.strftime("%Y-%m-%d").tolist() == plain["date"].tolist(), path.name
        else:
            assert reading.values.index.tolist() == list(range(1, len(plain) + 1)), path.name
