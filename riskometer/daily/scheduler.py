"""Run a command on a schedule, one child process at a time."""

import contextlib
import logging
import os
import queue
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, Literal
from zoneinfo import ZoneInfo

from riskometer.config.cron import parse_cron
from riskometer.config.schedule import ScheduleSettings

log = logging.getLogger(__name__)

_GRACE_SECONDS = 10.0  # for a run that is told to stop to record that, before it is killed
# Timers stand still while a machine sleeps, so the wall clock is looked at this often.
_HEARTBEAT_SECONDS = 30.0


def serve(
    command: Sequence[str], settings: ScheduleSettings, is_unfinished: Callable[[], bool] = lambda: False
) -> None:
    """Run `command` now and on schedule, until SIGTERM or SIGINT. Call it from the main thread.

    A run is retried if it fails, or if `is_unfinished()` says that it has left something undone.
    """
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z")
    log.setLevel(logging.INFO)
    runner = _Runner(command, settings)
    handlers = {
        number: signal.signal(number, lambda *_: runner.events.put("stop"))
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        runner.serve(is_unfinished)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _start_clock(settings: ScheduleSettings, fire: Callable[[], None]) -> Any:
    """Return a running APScheduler that calls `fire` at each scheduled time."""
    from apscheduler.schedulers.background import BackgroundScheduler
    from apscheduler.triggers.base import BaseTrigger

    cron, zone = parse_cron(settings.cron), ZoneInfo(settings.timezone)

    class Trigger(BaseTrigger):  # type: ignore[misc]
        def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
            return cron.next_after(previous_fire_time or now, zone)

    clock = BackgroundScheduler(timezone=UTC)
    # However late a firing is, it counts; several missed ones count once.
    clock.add_job(fire, Trigger(), misfire_grace_time=None, coalesce=True)
    clock.start()
    return clock


class _Runner:
    """The loop of runs and waits. It all happens on the main thread; others only post events."""

    def __init__(self, command: Sequence[str], settings: ScheduleSettings) -> None:
        self.command, self.settings = list(command), settings
        # Unlike a threading.Event, a SimpleQueue is safe to use in a signal handler.
        self.events: queue.SimpleQueue[Literal["due", "exited", "stop"]] = queue.SimpleQueue()
        self.clock: Any = None
        self.due = True  # The first run catches up on whatever was missed.
        self.stopping = False

    def serve(self, is_unfinished: Callable[[], bool]) -> None:
        self.clock = _start_clock(self.settings, lambda: self.events.put("due"))
        log.info('Scheduled for "%s" in %s.', self.settings.cron, self.settings.timezone)
        retries_left = 0
        try:
            while not self.stopping:
                if self.due:
                    self.due = False
                    retries_left = self.settings.retries
                has_succeeded = self._run() and not is_unfinished()
                self._rest(retry=not has_succeeded and retries_left > 0)
                retries_left -= 1
        finally:
            self.clock.shutdown()
        log.info("Stopped.")

    def _rest(self, retry: bool) -> None:
        """Wait for the next scheduled time, or for the time of the retry if that is sooner."""
        if self.stopping or self.due:
            return
        zone = ZoneInfo(self.settings.timezone)
        upcoming = parse_cron(self.settings.cron).next_after(datetime.now(UTC), zone).astimezone(zone)
        again = f"Trying again in {self.settings.retry_minutes:g} minutes. " if retry else ""
        log.info("%sThe next scheduled run is at %s.", again, f"{upcoming:%a %Y-%m-%d %H:%M %Z}")
        self._wait(lambda: self.due, self.settings.retry_minutes if retry else float("inf"))

    def _wait(self, done: Callable[[], bool], minutes: float) -> None:
        """Handle events until `done()`, a signal to stop, or the end of so many minutes."""
        deadline = time.monotonic() + 60 * minutes
        while not self.stopping and not done() and (left := deadline - time.monotonic()) > 0:
            try:
                event = self.events.get(timeout=min(left, _HEARTBEAT_SECONDS))
            except queue.Empty:
                self.clock.wakeup()
            else:
                self.due |= event == "due"
                self.stopping |= event == "stop"

    def _run(self) -> bool:
        """Run the command once, and return whether it succeeded."""
        log.info("Starting a run.")
        try:
            # A process group of its own, so that its children can be stopped with it.
            child = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, start_new_session=True)
        except OSError as error:
            log.error("The run could not start: %s.", error)
            return False
        threading.Thread(target=self._watch, args=(child,), daemon=True).start()
        try:
            self._wait(lambda: child.returncode is not None, self.settings.timeout_minutes)
        finally:
            unfinished = child.returncode is None
            if unfinished:
                end_process_group(child)
        if unfinished and not self.stopping:
            log.error("The run was ended after %g minutes (timeout_minutes).", self.settings.timeout_minutes)
            return False
        _log_exit(child.returncode)
        return child.returncode == 0

    def _watch(self, child: subprocess.Popen[bytes]) -> None:
        child.wait()
        self.events.put("exited")


def end_process_group(child: subprocess.Popen[bytes]) -> None:
    """Stop the child and its own children, at first politely."""
    if not hasattr(os, "killpg"):  # Windows
        child.kill()
    else:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_GRACE_SECONDS)
            os.killpg(child.pid, signal.SIGKILL)
    child.wait()


def _log_exit(status: int) -> None:
    if status == 0:
        log.info("The run succeeded.")
    elif status == 1:
        log.warning("The run ended with status 1: a close is late or an instrument failed.")
    elif status < 0:
        log.warning("The run was ended by signal %d.", -status)
    else:
        log.error("The run failed with status %d.", status)
