from pathlib import Path

import pytest

from riskometer.errors import InputError
from riskometer.market.sources import Source, parse_source


@pytest.mark.parametrize("text", ["yahoo:^GSPC", "yahoo:EURUSD=X", "yahoo:BRK-B", "fred:SP500", "ecb:USD"])
def test_a_feed_prints_as_written(text):
    source = parse_source(text, Path("desk"))
    assert source == Source(*text.split(":"))
    assert str(source) == text


def test_a_file_is_relative_to_the_base_but_prints_as_written(tmp_path):
    source = parse_source("file:in/a b.csv", tmp_path)
    assert (Path(source.target), str(source)) == (tmp_path / "in/a b.csv", "file:in/a b.csv")
    assert Path(parse_source(f"file:{tmp_path}/x.csv", Path("desk")).target) == tmp_path / "x.csv"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stooq:^spx", "captcha"),
        ("prices.csv", "file:prices.csv"),
        ("google:SPX", "no known kind"),
        ("file:", "names no file"),
        ("yahoo:", r"yahoo:\^GSPC"),
        ("yahoo:A/B", "one series"),
        ("fred:SP500,DJIA", "one series"),
        ("ecb:EXR/D.USD+GBP.EUR.SP00.A", "one series"),
    ],
)
def test_a_bad_source_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_source(text, Path())
