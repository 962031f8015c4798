from pathlib import Path

import pytest

from riskometer.config.load import _TABLES, load_config
from riskometer.config.model import Config
from tests.desk import cli

ONE = '[[instrument]]\nid = "a"\nsources = ["file:a.csv"]\n'
BOOK = '[[book]]\nid = "b"\ncurrency = "USD"\n'
TO = '[[alerts.to]]\nname = "desk"\n'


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
        ("title = Riskometer", "line 1, column 9). Text needs quotes."),
        ("site = /srv/site\n", "Text needs quotes."),
        (ONE.replace('"file:a.csv"', "file:a.csv"), "Text needs quotes."),
        *(
            (BOOK + f"limit = {n}\n", "thousands")
            for n in ("150,000", "1,500,000.50", "1.500.000", "150 000")
        ),
        (BOOK + "positions = { a = 2_000, b = -150,000 }", "thousands"),
        (BOOK + "limit = $150000 # in all\n", "no currency"),
        (BOOK + "limit = 1.5m\n", "no currency or suffix"),
        (BOOK + "positions = { ^GSPC = 1 }\n", "A key with signs"),
        (BOOK + "positions = {\n a = 1,\n}\n", "stays on one line"),
        ("[model]\nconfidence = 0,9\n", "decimal point"),
        ("[model]\nconfidence = .9\n", "as 0.5"),
        ("[model]\nlevels = [99%]\n", "Write 99% as 0.99"),
        ("[model]\nlevels = [0.95 0.99]\n", "lacks a comma"),
        ("[model]\nlevels = [0.95, 0.99\nseed = 1\n", "closing ]"),
        (ONE + "start = 28/06/2024\n", "2024-06-28"),
        (ONE + "accept = [28.06.2024]\n", "2024-06-28"),
        (ONE + "exclude = [20240628]\n", "2024-06-28"),
        (ONE + "splits = { '28/06/2024' = 2 }\n", "2024-06-28"),
        (ONE + "accept = 2024-06-28\n", "square brackets"),
        *((ONE + f"splits = {{ 2024-06-28 = {ratio} }}\n", "one number") for ratio in ("4:1", "3/2")),
        (ONE + "id = 'b'\n", "given twice"),
        ("title = “Risk”\n", "curly"),
        ("title: Risk\n", "equals sign"),
        ("title =\n", "no value"),
        ('[alerts]\nwebhook = "https://example.com/SECRET\n', "quote is not closed"),
        *(
            (f'site = "{path}"\n' + ONE, "Windows path")
            for path in (r"C:\Users\a", r"D:\site", r"C:\temp\new")
        ),
        ('site = "out\\"\n' + ONE, "Windows path"),
        ("a = " + "[" * 5000, "too deeply nested"),
        (ONE + "[alerts]\nwebhook_env = 'https://example.com/SECRET'", "name of an environment variable"),
        (ONE + "[alerts]\nheartbeat = 'SECRET'", "heartbeat is not a URL"),
        (ONE + "[alerts]\nsite_url = 'risk'", "that readers open"),
        (ONE + "[alerts]\nto = ['slack://SECRET']", "Write [[alerts.to]]"),
        (ONE + "[alerts]\nurl = 'slack://SECRET'", "Move it under [[alerts.to]]"),
        (ONE + TO, "give the address once"),
        (ONE + TO + "url = 'https://example.com/SECRET'", "'desk' is not that of a known service"),
        (ONE + TO + "url_env = 'NO_SUCH_VARIABLE'", "NO_SUCH_VARIABLE is not set"),
        (ONE + TO + "url = 'SECRET'\nevents = ['limits']", "number 1, events is not usable"),
        (ONE + TO + "url = 'SECRET'\nbooks = ['z']", "asks for 'z', which is no [[book]]'s id"),
        (ONE + 2 * (TO + "url = 'SECRET'\n"), "'desk' is used 2 times"),
        (ONE + TO.replace("desk", "slack://SECRET"), "shown in place of the address"),
    ],
)
def test_a_bad_configuration_gets_one_message_and_touches_nothing(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text, encoding="utf-8")
    outcome = cli("run", "--offline", "--config", tmp_path / "c.toml")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
    assert "SECRET" not in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["c.toml"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_configuration_from_a_windows_editor_is_read(tmp_path, caplog, encoding):
    caplog.set_level("INFO", "riskometer")
    path = tmp_path / "c.toml"
    path.write_text('title = "Société – €"\n' + ONE, encoding=encoding, newline="\r\n")
    assert load_config(path).title == "Société – €"
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_a_windows_path_that_happens_to_be_valid_toml_is_named_as_the_cause(desk):
    desk.tables = ONE.replace("a.csv", r"data\new.csv")
    outcome = desk.cli("run")
    assert outcome.status == 1
    assert "in instrument 'a', sources holds a tab, a line break" in outcome.err


def test_a_missing_configuration_points_to_init(tmp_path):
    outcome = cli("run", "--config", tmp_path / "none.toml")
    assert outcome.status == 2
    assert "riskometer init" in outcome.err
    (tmp_path / "none.toml.txt").touch()
    assert "Rename that" in cli("run", "--config", tmp_path / "none.toml").err


def test_init_writes_a_sample_whose_comments_are_valid_too(tmp_path):
    assert cli("init", tmp_path / "new").status == 0
    path = tmp_path / "new" / "riskometer.toml"
    config = load_config(path)
    assert list(config.instruments) == ["spx", "dji", "dax", "vix"]
    assert [method.name for method in config.model.settings.methods] == ["garch-evt", "pooled"]
    assert (config.model.market, config.model.vix) == ("spx", "vix")
    assert (config.database, config.site) == (path.parent / "riskometer.db", path.parent / "site")
    lines = path.read_text().splitlines()
    path.write_text(
        "\n".join(line.removeprefix("# ") if "=" in line or "[" in line else line for line in lines)
    )
    assert load_config(path).book[0].limit == 250_000
    assert cli("init", path.parent).status == 2
    assert load_config(path).book


def test_every_key_is_documented():
    docs = Path(__file__).parents[2] / "docs" / "reference"
    text = (docs / "configuration.md").read_text() + (docs / "feeds.md").read_text()
    keys = {key for model in (Config, *_TABLES.values()) for key in model.model_fields} - set(_TABLES)
    assert [key for key in keys if f"`{key}`" not in text] == []
