"""Any input gives a reading or an InputError. RISKOMETER_FUZZ multiplies the number of inputs."""

import contextlib
import gzip
import os
import random
import sys
from datetime import UTC, datetime
from itertools import count
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from riskometer.config.cron import parse_cron
from riskometer.errors import InputError
from riskometer.market.actions import adjusted, find_actions
from riskometer.market.files.dates import parse_dates, to_days
from riskometer.market.files.numerals import to_number
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import read_instruments, read_series, read_table
from tests.market.files.samples import CLOSES, DAYS, rows, text
from tests.market.files.test_sources import SHEET, xlsx, zipped

ROUNDS = int(os.environ.get("RISKOMETER_FUZZ", "1"))
PIECES = [
    *"\n\n,,;\t |\"'.-+:/*%$()#e0019²٣５年月\x00\ufeff",
    *("", "  ", "9" * 20, "9" * 5000, "1e308", "1e-320", "-99", "nan", "0.0", "T25:61", "+99:99", " pm", "Z"),
    *(
        "Date",
        "Close",
        "Adj Close",
        "RET",
        "Split",
        "4:0 Split",
        "Dividend",
        "Ticker",
        "year",
        "month",
        "Jan",
    ),
    *(
        "2024-02-30",
        "0000-00-00",
        "113/01/02",
        "1/2/03",
        "20240102",
        "45293",
        "1704153600",
        "Q1 2024",
        "sep=;",
    ),
]
LAYOUTS = [
    ("Date,Open,High,Low,Close,Adj Close,Dividends,Stock Splits", "{iso},{o},{h},{l},{c},{o},0.{n},{n}"),
    ("PERMNO,date,PRC,RET,CFACPR,pre_close", "1,{d:%Y%m%d},-{c},0.0{n},{n},{o}"),
    ("Price,Close,Close\nTicker,A,B\nDate,,", "{iso} 22:00:00+00:00,{c},{o}"),
    ("Date,Ticker,Close", "{iso},A,{c}\n{iso},B,{o}"),
    ("Title\nDate\tA\tDate\tB", "{d:%d %b %y}\t{c}\t{d:%m/%d/%Y}\t{o}"),
    ("year mon day rate", "{d:%Y %m %d}  {c}"),
    ("", "{d:%d%m%y};{de}"),
    ("", "{iso},{o},{h},{l},{c}"),
    ("x", "{c}"),
]


def spoilt(generator, original, pieces=PIECES):
    for _ in range(generator.randint(1, 4)):
        start = generator.randrange(len(original) + 1)
        piece = generator.choice(pieces)
        match generator.randrange(8):
            case 0:
                original = original.replace(original[start : start + 1] or piece, piece)[:50_000]
            case 1:
                original = original[:start] + original[generator.randrange(len(original) + 1) :]
            case _:
                original = original[:start] + piece + original[start + generator.randint(0, 9) :]
    return original


def read_every_way(path, options):
    """How many of the readers accept the file. What they give must be fit for use."""
    accepted = 0
    with contextlib.suppress(InputError):
        reading = read_series(path, options)
        values = reading.values
        assert len(values) and values.index.is_monotonic_increasing and values.index.is_unique
        assert np.isfinite(adjusted(values, reading.actions)).all()
        assert reading.ranges.index.equals(values.index)
        accepted += 1
    for reader in (read_table, read_instruments):
        with contextlib.suppress(InputError):
            assert not np.isinf(reader(path, options).values.to_numpy()).any()
            accepted += 1
    return accepted


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_layouts(tmp_path, seed):
    generator, accepted = random.Random(seed), 0
    for _ in range(120):
        header, template = generator.choice(LAYOUTS)
        content = spoilt(generator, text(header, rows(template)[: generator.choice([1, 3, 12])]))
        (tmp_path / "a.csv").write_bytes(content.encode(generator.choice(["utf-8", "utf-8", "gb18030"])))
        accepted += read_every_way(tmp_path / "a.csv", ReadOptions(generator.choice([None, None, "A", 2])))
    assert accepted > 60


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_binary_formats(tmp_path, seed):
    generator, plain = random.Random(seed), text("Date,Close", rows("{iso},{c}")).encode()
    originals = [gzip.compress(plain, mtime=0), zipped({"a.csv": plain}), xlsx(Prices=SHEET)]
    originals.append(pd.DataFrame({"Close": CLOSES}, DAYS).to_parquet(compression=None))
    accepted = 0
    for original in originals * 10:
        content = bytearray(original)
        content[generator.randrange(len(content))] = generator.randrange(256)
        (tmp_path / "a").write_bytes(content)
        accepted += read_every_way(tmp_path / "a", ReadOptions())
    assert accepted < 160


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_dates(seed):
    generator, accepted = random.Random(seed), 0
    forms = [
        "%F",
        "%d/%m/%y",
        "%b %d, %Y",
        "%Y%m%d",
        "%FT16:00:00-07:00",
        "%Y年%m月%d日",
        "17%m%d0000",
        "45%j",
        "%Y%m",
    ]
    for _ in range(600):
        form = generator.choice(forms)
        cells = [f"{day:{form}}" for day in DAYS[10 : generator.randint(11, 15)]]
        cells[-1] = spoilt(generator, cells[-1])
        if all(dates := parse_dates(cells)):
            with contextlib.suppress(InputError):
                days = to_days(dates, cells, range(len(cells)), None, [])
                assert ((days >= np.datetime64("1600")) & (days < np.datetime64("2202"))).all()
                accepted += 1
    assert accepted


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_numerals(seed):
    generator = random.Random(seed)
    cells = [spoilt(generator, generator.choice(["4,742.83", "(1.234,5 €)", "-4e3%"])) for _ in range(3000)]
    values = [value for cell in cells for mark in ".," if (value := to_number(cell, mark)) is not None]
    assert values and np.isfinite(values).all()


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_actions(seed):
    random = np.random.default_rng(seed)
    odd = [0, -1, np.nan, np.inf, 1e-300, 1e300, 0.5, 4, 4700]
    keywords = ["adjusted_closes", "returns", "previous_closes", "factors", "splits", "dividends"]
    for _ in range(100):
        closes = pd.Series(CLOSES, DAYS).iloc[: random.choice([1, 2, 5, 40])]
        shown = {
            str(name): closes.mask(
                random.random(len(closes)) < random.random(), random.choice(odd, len(closes))
            )
            for name in random.choice(keywords, 2)
        }
        assert (adjusted(closes, find_actions(closes, **shown)).between(0, np.inf, inclusive="neither")).all()


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_cron(seed):
    generator, accepted = random.Random(seed), 0
    pieces = [*"*/-, 01257²٣", "", "29", "31", "feb", "sun", "9" * 5000]
    now = datetime(2024, 3, 30, 12, tzinfo=UTC)
    for _ in range(1000):
        expression = spoilt(
            generator, generator.choice(["30 2 * * 1-5", "*/20 1,2 29 feb */7", "@daily"]), pieces
        )
        with contextlib.suppress(InputError):
            assert parse_cron(expression).next_after(now, ZoneInfo("Europe/Berlin")) > now
            accepted += 1
    assert accepted


WIDE = range(1000)
COSTLY = {
    "one wide row": text("a," * 15_000, [f"{n},1.5" for n in range(8000)]),
    "one header for all": text("Date" + ",Close" * 1000, rows("{iso}" + ",1.5" * 1000)[:3]),
    "dates for each column": text(",".join(f"Date,A{n}" for n in WIDE), rows("{iso},1.5," * 1000)[:3]),
    "quotation marks": '="' * 100_000,
}


@pytest.mark.parametrize("content", COSTLY.values(), ids=COSTLY)
def test_the_work_is_in_proportion_to_the_file(tmp_path, content):
    (tmp_path / "a.csv").write_text(content, newline="")
    calls = count()
    sys.setprofile(lambda *_: next(calls) < 100 * len(content) or pytest.fail("too many steps"))
    try:
        with contextlib.suppress(InputError):
            read_table(tmp_path / "a.csv")
    finally:
        sys.setprofile(None)
    assert next(calls) < 100 * len(content)
