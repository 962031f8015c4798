"""The scheduler as a real process, with real children."""

import json
import os
import signal
import subprocess
import sys

import pytest
from pydantic import ValidationError

from riskometer.config.schedule import ScheduleSettings

SERVE = """
import json, sys
from datetime import timedelta
from riskometer.config import cron
from riskometer.daily import scheduler

command, settings, period, unfinished = json.loads(sys.argv[1])
if period:  # cron's own finest step is a minute
    cron.Cron.next_after = lambda self, moment, zone: moment + timedelta(seconds=period)
scheduler._GRACE_SECONDS = 0.3
settings = scheduler.ScheduleSettings(cron="0 0 29 2 *", **settings)
scheduler.serve(command, settings, lambda: bool(unfinished and unfinished.pop()))
"""


class Scheduler:
    def __init__(self, child, period=None, unfinished=(), **settings):
        command = child if isinstance(child, list) else [sys.executable, "-S", "-u", "-c", child]
        self.process = subprocess.Popen(
            [sys.executable, "-c", SERVE, json.dumps([command, settings, period, unfinished])],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.lines = []

    def read_until(self, text, times=1):
        while self.count(text) < times:
            self.lines.append(self.process.stdout.readline())
            assert self.lines[-1], self.lines
        return self.lines[-1]

    def count(self, text):
        return sum(text in line for line in self.lines)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        self.read_until("Stopped.")
        # The pipe closes only when every descendant has gone.
        self.lines += self.process.stdout.readlines()
        assert (self.process.wait(), self.count("Traceback")) == (0, 0)


@pytest.fixture
def start():
    started = []

    def launch(*args, **settings):
        started.append(Scheduler(*args, **settings))
        return started[-1]

    def give_up(*_):
        pytest.fail("the scheduler hung")

    handler = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(60)
    yield launch
    signal.alarm(0)
    signal.signal(signal.SIGALRM, handler)
    for scheduler in started:
        with scheduler.process:
            scheduler.process.terminate()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_it_runs_at_once_then_waits_and_stops_cleanly(start, number):
    scheduler = start("print('ran')", timezone="Asia/Tokyo")
    assert "-02-29 00:00 JST" in scheduler.read_until("next scheduled run")
    scheduler.stop(number)
    assert (scheduler.count("ran\n"), scheduler.count("succeeded"), scheduler.count("again")) == (1, 1, 0)


@pytest.mark.parametrize(
    ("child", "logged"),
    [
        ("raise SystemExit(1)", "a close is late"),
        ("raise SystemExit(2)", "status 2"),
        ("import os; os.kill(os.getpid(), 9)", "signal 9"),
        (["./no-such-program"], "could not start"),
    ],
)
def test_a_failed_run_is_tried_again_a_bounded_number_of_times(start, child, logged):
    scheduler = start(child, retries=2, retry_minutes=0.001)
    assert "again" not in scheduler.read_until("next scheduled run", times=3)
    scheduler.stop()
    assert scheduler.count(logged) == 3


def test_retries_end_with_the_first_success(start, tmp_path):
    child = f"import os; late = not os.path.isdir({str(tmp_path / 'x')!r})\n"
    child += f"if late: os.mkdir({str(tmp_path / 'x')!r}); raise SystemExit(1)"
    scheduler = start(child, retry_minutes=0.001)
    assert "again" not in scheduler.read_until("next scheduled run", times=2)
    scheduler.stop()
    assert (scheduler.count("status 1"), scheduler.count("succeeded")) == (1, 1)


def test_a_run_that_leaves_an_alert_undelivered_is_tried_again(start):
    scheduler = start("print('ran')", unfinished=[True], retry_minutes=0.001)
    assert "again" not in scheduler.read_until("next scheduled run", times=2)
    scheduler.stop()
    assert scheduler.count("ran\n") == 2


def test_the_schedule_goes_on_after_failures_and_runs_never_overlap(start):
    child = "import time; print('<'); time.sleep(0.2); print('>'); raise SystemExit(1)"
    scheduler = start(child, period=0.05, retries=0)
    scheduler.read_until(">\n", times=3)
    assert "".join(line[0] for line in scheduler.lines if line[0] in "<>") == "<><><>"
    scheduler.stop()


@pytest.mark.parametrize("preamble", ["", "signal.signal(15, signal.SIG_IGN); "])
def test_stopping_ends_the_child_and_its_children(start, preamble):
    child = f"import os, signal, time; {preamble}os.fork() and print('pid', os.getpid()); time.sleep(100)"
    scheduler = start(child)
    pid = int(scheduler.read_until("pid ").split()[1])
    scheduler.stop()
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_a_hung_run_is_ended_and_tried_again(start):
    scheduler = start("import time; time.sleep(100)", timeout_minutes=0.003, retry_minutes=0.001, retries=1)
    scheduler.read_until("timeout_minutes", times=2)
    scheduler.stop()
    assert scheduler.count("Starting a run") == 2


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"cron": "daily"}, "five fields"),
        ({"timezone": "Eastern"}, "IANA"),
        ({"timezone": "Europe"}, "IANA"),
        ({"retry_minutes": 0}, "greater than 0"),
        ({"at": "22:30"}, "not permitted"),
    ],
)
def test_bad_settings_are_explained(bad, cause):
    with pytest.raises(ValidationError, match=cause):
        ScheduleSettings(**bad)
