import json

import pytest

from tests.released.interface import RECORDED, REQUIRED, breaks, interface


def test_all_that_was_released_is_still_there(tmp_path):
    assert breaks(json.loads(RECORDED.read_text(encoding="utf-8")), interface(tmp_path)) == []


@pytest.mark.parametrize(
    ("present", "found"),
    [
        ({"f > a": "1", "f > b": "0", "f > c": "2", "g > a": REQUIRED}, []),
        ({"f > b": REQUIRED}, ["f > a is gone"]),
        ({"f > a": "2", "f > b": REQUIRED}, ["f > a was 1 and is 2"]),
        ({"f > a": "1", "f > b": REQUIRED, "f > c": REQUIRED}, ["f > c is new and required"]),
    ],
)
def test_a_break_is_told_from_an_addition(present, found):
    assert breaks({"f > a": "1", "f > b": REQUIRED}, present) == found
