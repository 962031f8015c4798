import pytest

from tests.browser import browser, visit  # noqa: F401
from tests.site import samples


@pytest.fixture(scope="session")
def spx():
    return samples.instrument()


@pytest.fixture
def archive():
    return samples.MemoryArchive()
