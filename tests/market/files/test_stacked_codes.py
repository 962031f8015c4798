import pytest

from riskometer.errors import InputError
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import read_instruments, read_series

RATES = {"EUR1": 0.96, "GBP1": 1.13, "JPY100": 0.56}


@pytest.mark.parametrize("days", [3, 20])
def test_codes_that_look_like_amounts_of_money_name_instruments(tmp_path, days):
    rows = [
        f"2024-05-{day:02};{code};{rate + day / 1000:.4f}"
        for day in range(1, days + 1)
        for code, rate in RATES.items()
    ]
    path = tmp_path / "rates.csv"
    path.write_text("\n".join(["Date;D0;Value", *rows, ""]))
    pounds = read_series(path, ReadOptions("GBP1")).values
    assert pounds.tolist() == [round(1.13 + day / 1000, 3) for day in range(1, days + 1)]
    assert read_instruments(path).values.iloc[0].to_dict() == {"EUR1": 0.961, "GBP1": 1.131, "JPY100": 0.561}
    with pytest.raises(InputError, match="3 different instruments"):
        read_series(path)
