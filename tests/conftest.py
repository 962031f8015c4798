from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data, which is not part of the project."""
    if SHARED_DATA.is_dir():
        return SHARED_DATA
    pytest.skip("needs the third-party data in ../shared/data")


@pytest.fixture
def desk(tmp_path):
    from tests.desk import Desk

    return Desk(tmp_path / "desk")


@pytest.fixture(autouse=True)
def small_desks_stay_in_this_process(monkeypatch):
    """A test's first run is too short to be worth worker processes, in which no spy could watch it."""
    monkeypatch.setattr("riskometer.daily.run._BACKFILL_WEIGHT", 1)
