"""A secret is planted in every input, and must come out nowhere. Nor may a server's path reach a reader."""

import logging
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from riskometer.daily import executor, instrument, run
from riskometer.redaction import all_for_readers, for_readers, remember_secret, without_secrets
from tests.desk import simulated_closes, write_closes
from tests.feed_server import FeedServer, Reply

CLOSES = simulated_closes(220)
PLANTED = b"PLANTED"


@pytest.fixture
def server(desk, monkeypatch):
    with FeedServer() as server:
        monkeypatch.setenv("VENDOR_TOKEN", "PLANTED-in-the-environment")
        desk.top = f'[alerts]\nwebhook = "{server.url}/hook/PLANTED"\n'
        yield server


def assert_clean(desk, server, outcomes, caplog):
    published = [*desk.pages().values(), *server.posts]
    stored = [path.read_bytes() for path in desk.folder.glob("riskometer.db*") if path.is_file()]
    logged = (caplog.text + str(outcomes)).encode()
    assert not [text for text in (*published, *stored, logged) if PLANTED in text]
    assert not [text for text in published if bytes(desk.folder.parent) in text]


def test_faulty_inputs_give_away_no_secret_and_no_path(desk, server, caplog):
    caplog.set_level(logging.DEBUG, "riskometer")
    elsewhere = write_closes(desk.folder.parent / "elsewhere.csv", CLOSES)
    desk.add("a", CLOSES).add("gone").add("far", sources=[f"file:{elsewhere}"])
    desk.add("query", sources=["file:prices.csv?token=PLANTED"])
    desk.add("cell", CLOSES)
    with (desk.folder / "cell.csv").open("a") as file:
        file.write("2024-07-01,https://example.com/1?key=PLANTED\n")
    (desk.folder / "held.csv").write_text(
        "instrument,amount,source\na,1e6,\nb,1e6,https://me:PLANTED@example.com/b.csv?token=PLANTED\n"
    )
    for name in ("held", "missing"):
        desk.tables += f'[[book]]\nid = "{name}"\ncurrency = "USD"\npositions = "{name}.csv"\n'
    outcomes = [desk.cli(command) for command in ("run", "status", "export")]
    assert_clean(desk, server, outcomes, caplog)
    messages = dict(desk.sql("SELECT instrument, message FROM standings"))
    assert " gone.csv" in messages["gone"].replace("file:", "")
    assert "missing.csv" in messages["missing"]
    assert "held.csv, line 3" in messages["held"]
    assert b"file:../elsewhere.csv" in desk.pages()[Path("instruments/far.html")]
    assert len(server.posts) >= 4


def test_a_users_own_sources_give_nothing_away(desk, server, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG, "riskometer")
    monkeypatch.setenv("LICENCE", "PLANTED-licence")
    monkeypatch.setenv("WAREHOUSE", f"postgresql+absent://me:PLANTED-password@{server.url[7:]}/prices")
    server.answer("/vendor/ECHO", Reply("Refused: PLANTED-licence, PLANTED-in-the-url and PLANTED-header"))
    server.series["GOOD"] = CLOSES
    desk.add("echo", sources=["warehouse:ECHO", "local:ECHO", "vendor:ECHO"])
    desk.add("good", sources=["warehouse:GOOD", "vendor:GOOD"])
    desk.tables = (
        f'[sources.vendor]\nurl = "{server.url}/vendor/{{symbol}}?a=${{LICENCE}}&b=PLANTED-in-the-url"\n'
        'headers = { X-Licence = "Token PLANTED-header" }\n'
        '[sources.warehouse]\ndatabase = "${WAREHOUSE}"\nquery = "select :symbol"\n'
        f'[sources.local]\ndatabase = "sqlite:///{desk.folder}/PLANTED.db"\nquery = "select :symbol"\n'
    )
    outcomes = [desk.cli(command) for command in ("run", "status")]
    assert_clean(desk, server, outcomes, caplog)
    assert desk.sql("SELECT DISTINCT source FROM prices") == [("vendor:GOOD",)]
    assert len(server.asked("/vendor/ECHO")) == 1


@pytest.mark.parametrize("kind", [OSError, RuntimeError])
@pytest.mark.parametrize(("module", "name"), [(instrument, "update_prices"), (run, "publishing")])
def test_an_unforeseen_error_gives_nothing_away(desk, server, caplog, monkeypatch, kind, module, name):
    def fail(*_, **__):
        token = "-".join(["PLANT" + "ED", "in-the-environment"])  # A traceback quotes this line.
        raise kind(f"{desk.folder}/x.csv: no answer with {token}")

    monkeypatch.setattr(module, name, fail)
    outcomes = [desk.add("a", CLOSES).cli(command) for command in ("run", "status")]
    assert "no answer with ***" in outcomes[0].err
    assert len(server.posts) == 1
    caplog.clear()  # Another program's handler gets the exception itself.
    assert_clean(desk, server, outcomes, caplog)


def test_a_publishing_command_that_fails_gives_nothing_away(desk, server, caplog):
    script = "import os, sys; sys.exit(str([*sys.argv, os.environ['VENDOR_TOKEN']]))"
    words = [sys.executable, "-c", script, "{site}", "--password=PLANTED-1", "ftp://me:PLANTED-2@example.com"]
    desk.tables = f"[publish]\ncommand = {words}\n"
    outcomes = [desk.add("a", CLOSES).cli(command) for command in ("run", "status")]
    assert "The publishing command printed" in outcomes[0].err
    assert_clean(desk, server, outcomes, caplog)


def test_a_faulty_configuration_does_not_repeat_its_secret(desk):
    outcome = desk.add("a", sources=["https://example.com/a.csv?apikey=PLANTED"]).cli("run")
    assert (outcome.status, "PLANTED" in outcome.err, "cannot be a URL" in outcome.err) == (2, False, True)


def test_a_password_is_hidden_on_its_own_and_in_any_encoding():
    remember_secret("postgresql://me:p%40ss%2Fword@db/prices")
    assert without_secrets("p@ss/word or p%40ss%2Fword for me") == "*** or *** for me"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/srv/my risk/p/a.csv: gone", "p/a.csv: gone"),
        ("file:/srv/other/a.csv", "file:../other/a.csv"),
        ("'/mnt/share/a.csv' and C:\\Users\\me\\a.csv", "'…/a.csv' and …/a.csv"),
        ("/srv/my risk-old/a.csv", "../my risk-old/a.csv"),
        ("Ask https://example.com/a/b?c.d.", "Ask https://example.com/a/b?***."),
        ("ecb:EXR/D.USD on 1/2/2020. Did you mean 'x'? A / B / C, ../a/b.csv", None),
        ("BANK OF AMERICA CORP /DE/, COSTCO /NEW/ COM and /ESZ4", None),
        ("/data/a.csv is in /mnt/share/", "…/a.csv is in …/"),
    ],
)
def test_what_readers_see(text, shown):
    assert for_readers(text, Path("/srv/my risk")) == (shown or text)


def test_texts_are_cleaned_in_a_dictionary_too():
    notes = {"fund": ("/mnt/share/a.csv is empty",), "size": 1.5}
    assert all_for_readers(notes, Path("/srv/risk")) == {"fund": ("…/a.csv is empty",), "size": 1.5}


def test_a_spawned_worker_hides_the_keys_in_the_environment(monkeypatch):
    monkeypatch.setenv("VENDOR_TOKEN", "PLANTED-for-a-worker")
    monkeypatch.setattr(executor.multiprocessing, "get_start_method", lambda allow_none=False: "spawn")
    monkeypatch.setattr(executor, "default_threads", lambda: 2)
    with closing(executor.ProcessPool(1000)) as pool:
        assert pool.prepare(1000)
        assert pool.submit(partial(without_secrets, "Sent PLANTED-for-a-worker")).result() == "Sent ***"
