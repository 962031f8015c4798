import pytest

from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import read_series


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file and read it."""

    def saved_and_read(content, *, repeated_dates=False, **options):
        path = tmp_path / "prices.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, ReadOptions(**options), repeated_dates=repeated_dates)

    return saved_and_read
