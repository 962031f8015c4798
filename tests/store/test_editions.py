import json
import random
import zipfile
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pytest

from riskometer.store.database import open_database
from riskometer.store.editions import StoredArchive
from riskometer.store.journal import begin_run

DAY = date(2024, 6, 28)
PARTS = ['{"id":', '"last":', '"level":', ". A", "0", "17", "-", ".", ",", "e", "e-05", "abcdf", '"', "\\"]
PARTS += ["'", "é", "٣", "😀", " ", "\n", "\\u0000", "[", "null", "2024-06-28"]


@pytest.fixture
def released(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "released/format_1.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.fixture
def archive(released):
    with open_database(released / "riskometer.db", create=True) as db:
        yield StoredArchive(db, begin_run(db, datetime.now(UTC), None))


def through_sql(archive, name):
    return archive.db.execute("SELECT summary FROM publications WHERE name = ?", [name]).fetchone()[0]


def test_any_text_comes_back_exactly_in_python_and_in_plain_sql(archive):
    draw = random.Random(0)
    for count in range(300):
        day, text = DAY + timedelta(count + 1), "".join(draw.choices(PARTS, k=count % 60))
        archive.add(day, text)
        assert archive.load(str(day)) == through_sql(archive, str(day)) == text


def test_a_summary_takes_a_quarter_of_its_room_and_is_still_json(archive):
    text = archive.load(str(DAY))
    archive.add(date(2024, 7, 1), text)
    sql = "SELECT length(content) FROM editions WHERE name = '2024-07-01'"
    assert archive.db.execute(sql).fetchone()[0] < len(text) / 4
    sql = (
        "SELECT json_extract(value, '$.forecast.figures[0].var') "
        "FROM publications, json_each(summary, '$.rows') WHERE name = '2024-07-01'"
    )
    expected = [row["forecast"]["figures"][0]["var"] for row in json.loads(text)["rows"]]
    assert [var for (var,) in archive.db.execute(sql)] == pytest.approx(expected, rel=1e-15)


def test_only_a_summary_that_differs_from_the_last_is_a_new_edition(archive):
    text, before = archive.load(str(DAY)), archive.names()
    for summary in (text, f"{text} ", f"{text} ", text):
        archive.add(DAY, summary)
    assert archive.names() == [*before, f"{DAY}-2", f"{DAY}-3"]


def test_a_users_own_view_of_the_summaries_outlives_the_migration(desk, released):
    desk.database = released / "riskometer.db"
    desk.sql("CREATE VIEW titles AS SELECT json_extract(summary, '$.title') FROM publications ORDER BY id")
    with open_database(desk.database, create=True) as db:
        StoredArchive(db, 1).add(DAY, '{"title":"Desk 7"}')
    assert desk.sql("SELECT * FROM titles")[-1] == ("Desk 7",)
