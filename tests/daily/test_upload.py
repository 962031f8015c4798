import json
import sys

import pytest

from tests.desk import simulated_closes
from tests.feed_server import FeedServer

CLOSES = simulated_closes(220)


def publish_with(desk, *words, **keys):
    lines = [f"{key} = {json.dumps(value)}" for key, value in {"command": words, **keys}.items()]
    desk.tables = "\n".join(["[publish]", *lines, ""])


def test_the_command_gets_the_finished_site_and_no_shell(desk):
    publish_with(desk, "cp", "-R", "{site}/.", "copy; of $HOME")
    assert desk.add("a", CLOSES).add("gone").cli("run").status == 1
    copy = desk.folder / "copy; of $HOME"
    assert {path: (copy / path).read_bytes() for path in desk.pages()} == desk.pages() != {}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["false"], "false ended with status 1"),
        (["rsync -a {site} web:"], "could not be started"),
        ([sys.executable, "-c", "import time; time.sleep(100)"], "was stopped after 0.005 minutes"),
    ],
)
def test_a_failure_is_told_by_the_run_by_status_and_by_an_alert(desk, words, cause):
    with FeedServer() as server:
        desk.top = f'[alerts]\nwebhook = "{server.url}/hook"\nheartbeat = "{server.url}/beat"\n'
        publish_with(desk, *words, timeout_minutes=0.005)
        run, status = (desk.add("a", CLOSES).add("gone").cli(command) for command in ("run", "status"))
        assert (run.status, status.status) == (2, 1)
        alerts = {alert["event"]: alert["text"] for alert in map(json.loads, server.posts)}
        assert set(alerts) == {"failed", "run-failed"}
        assert all(cause in text for text in (run.err, status.err, alerts["run-failed"]))
        assert not server.asked("/beat")
        publish_with(desk, "true")
        desk.cli("run")
        assert "not published" not in desk.cli("status").err
        assert len(server.posts) == 2
