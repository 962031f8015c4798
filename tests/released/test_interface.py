import json

import pytest

from tests.released.interface import RECORDED, REQUIRED, breaks, interface, unrecorded


def test_the_public_names_are_those_on_record(tmp_path):
    recorded, present = json.loads(RECORDED.read_text(encoding="utf-8")), interface(tmp_path)
    assert breaks(recorded, present) == []
    assert unrecorded(recorded, present) == [], "make them private, or run python -m tests.released.record"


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


def test_a_name_that_is_not_on_record_is_found():
    assert unrecorded({"f > a": "1"}, {"f > a": "1", "f > b": "2"}) == ["f > b"]
