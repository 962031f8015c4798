import pytest

from riskometer.market.files.positions.model import PositionsOptions
from riskometer.market.files.positions.reading import read_positions_files


@pytest.fixture
def read(tmp_path):
    """Return a function that saves a text as held.csv and reads it, by default for a dollar book."""

    def read_text(text, currency="USD", **settings):
        (tmp_path / "held.csv").write_text(text, encoding="utf-8")
        return read_positions_files(tmp_path / "held.csv", PositionsOptions(currency, **settings))

    return read_text
