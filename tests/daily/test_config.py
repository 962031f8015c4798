from pathlib import Path

import pytest

from riskometer.daily.config import Config
from riskometer.daily.config_file import _TABLES, load_config
from tests.desk import cli

ONE = '[[instrument]]\nid = "a"\nsources = ["file:a.csv"]\n'
BOOK = '[[book]]\nid = "b"\ncurrency = "USD"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lists no instrument"),
        ("databse = 'x'\n" + ONE, "'databse' is unknown. Did you mean 'database'?"),
        ("window = 500\n" + ONE, "Move it under [model]"),
        (ONE + "site = 'x'", "in instrument 'a', the key 'site' is unknown. Move it to the top"),
        (ONE.replace("sources", "source"), "Did you mean 'sources'?"),
        ('[[instrument]]\nid = "a"', "the key 'sources' is missing"),
        (ONE.replace("[[instrument]]", "[instrument]"), "Write [[instrument]]"),
        (ONE.replace('["file:a.csv"]', '"file:a.csv"'), "sources is not usable. It should be a valid list"),
        (ONE.replace("file:a.csv", "bloomberg:SPX"), "of no known kind"),
        (ONE.replace('"a"', '"../x"'), "cannot name a page"),
        (ONE + ONE.replace('"a"', '"A"'), "used 2 times"),
        (ONE + "calendar = 'XETRA'", "Did you mean XETR?"),
        (ONE + "kind = 'yield'", "'level'"),
        (ONE + "[model]\nlevels = [99]", "Write 99% as 0.99"),
        (ONE + "[model]\nconfidence = 90", "Write 90% as 0.9"),
        (ONE + "[model]\nmethod = 'garch'", "garch-evt"),
        (ONE + "[model]\nhorizons = [251]", "from 1 to 250"),
        (ONE + "[model]\nwindow = true", "window is not usable"),
        (ONE + "[schedule]\ncron = 'daily'", "in [schedule], cron"),
        (ONE + "[feeds]\ntimeout = -1", "greater than 0"),
        (ONE + BOOK + "positions = { z = 1 }", "holds 'z', which is no instrument's id"),
        (ONE + BOOK + "positions = { a = nan }", "positions.a is not usable"),
        (ONE + "kind = 'loss'\n" + BOOK + "positions = { a = 1 }", "no price to revalue"),
        (ONE + "[alerts]\nwebhook = 'SECRET'", "not a URL"),
        (ONE + "[alerts]\nwebhook_env = 'NO_SUCH_VARIABLE'", "NO_SUCH_VARIABLE is not set"),
        ("site = '.'\n" + ONE, "a folder of its own"),
        ("database = 'site/r.db'\n" + ONE, "a folder of its own"),
        ("title = Riskometer", "line 1"),
    ],
)
def test_a_bad_configuration_gets_one_message_and_touches_nothing(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    outcome = cli("run", "--offline", "--config", tmp_path / "c.toml")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
    assert "SECRET" not in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["c.toml"]


def test_a_missing_configuration_points_to_init(tmp_path):
    outcome = cli("run", "--config", tmp_path / "none.toml")
    assert outcome.status == 2
    assert "riskometer init" in outcome.err


def test_init_writes_a_sample_whose_comments_are_valid_too(tmp_path):
    assert cli("init", tmp_path / "new").status == 0
    path = tmp_path / "new" / "riskometer.toml"
    config = load_config(path)
    assert list(config.instruments) == ["spx", "dji", "dax"]
    assert (config.database, config.site) == (path.parent / "riskometer.db", path.parent / "site")
    lines = path.read_text().splitlines()
    path.write_text(
        "\n".join(line.removeprefix("# ") if "=" in line or "[" in line else line for line in lines)
    )
    assert load_config(path).book[0].limit == 250_000
    assert cli("init", path.parent).status == 2
    assert load_config(path).book


def test_every_key_is_documented():
    docs = Path(__file__).parents[2] / "docs"
    text = (docs / "configuration.md").read_text() + (docs / "feeds.md").read_text()
    keys = {key for model in (Config, *_TABLES.values()) for key in model.model_fields} - set(_TABLES)
    assert [key for key in keys if f"`{key}`" not in text] == []
