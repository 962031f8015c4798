"""Workers that take a run's jobs side by side. They read the database, and this process writes for them."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from riskometer.compiled.kernel import default_threads
from riskometer.daily.context import Writer
from riskometer.daily.workers import traced

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
Setup = Callable[[Writer], AbstractContextManager[Callable[[Job], Outcome]]]  # gives a worker its task

# The jobs that make a process worth its start. One that is spawned has to import everything again.
JOBS_EACH = {"fork": 4, "spawn": 30}
_MOST_PROCESSES = 16  # The one writer keeps up with no more.
_AHEAD = 4  # outcomes that may wait for an earlier one, for each worker


@contextmanager
def processes(jobs: int) -> Iterator[list[Connection]]:
    """A line to each worker. Start them before any lock or database is open, which a fork would inherit."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    forks = sys.platform == "linux" and threading.active_count() == 1 and chosen in (None, "fork")
    method = "fork" if forks else "spawn"
    count = min(default_threads(), jobs // JOBS_EACH[method], _MOST_PROCESSES)
    context: Any = multiprocessing.get_context(method)
    lines, started = [], []
    try:
        # Where processes are refused, the run does without.
        with suppress(OSError), warnings.catch_warnings():
            # A fork warns of BLAS's idle threads, which survive it.
            warnings.simplefilter("ignore", DeprecationWarning)
            for _ in range(count if count > 1 and not multiprocessing.current_process().daemon else 0):
                ours, theirs = context.Pipe()
                with theirs:
                    process = context.Process(target=_process, args=(theirs,), daemon=True)
                    process.start()
                started.append(process)
                lines.append(ours)
        yield lines
    finally:
        for process, line in zip(started, lines, strict=False):
            process.kill()  # It holds nothing that is worth waiting for.
            process.join()
            line.close()


@contextmanager
def threads(count: int, setup: Setup[Job, Outcome]) -> Iterator[list[Connection]]:
    """Workers that mostly wait, as for a cluster."""
    pipes = [multiprocessing.Pipe() for _ in range(count)]
    for _, theirs in pipes:
        threading.Thread(target=_serve, args=(theirs, setup), daemon=True).start()
    try:
        yield [ours for ours, _ in pipes]
    finally:
        for ours, _ in pipes:
            ours.close()


def share_out(
    jobs: Iterable[Job], lines: list[Connection], write: Callable[..., None], here: Callable[[Job], Outcome]
) -> Iterator[Outcome]:
    """The outcomes, in order. A job whose worker dies is done `here`, as all are where there is no worker.

    Writes that ask for it are done in the order of the jobs, so that rows get the same ids in every run.
    """
    waiting, idle = iter(jobs), list(lines)
    busy: dict[Connection, tuple[int, Job]] = {}
    held: dict[int, tuple[Connection, Any]] = {}  # writes that wait their turn
    done: dict[int, Outcome] = {}
    written: set[int] = set()
    begun = given = turn = 0

    def answer(line: Connection, request: Any) -> None:
        reply = None
        try:
            write(request[0], *request[1])
        except Exception as error:
            reply = traced(error)
        with suppress(OSError):  # A worker's death shows when its line is read.
            line.send(reply)

    while True:
        while idle and begun - given < _AHEAD * len(lines) and (job := next(waiting, None)) is not None:
            line = idle.pop()
            busy[line], begun = (begun, job), begun + 1
            with suppress(OSError):
                line.send(job)
        if given in done:
            yield done.pop(given)
            given += 1
            continue
        if not busy:
            break
        ready: Any = wait(list(busy))
        for line in ready:
            number, job = busy[line]
            try:
                kind, content = line.recv()
            except (EOFError, OSError):
                held.pop(number, None)
                kind, content = "lost", here(job)
            if kind == "error":
                raise content
            if kind == "write":
                answer(line, content)
            elif kind == "write in turn":
                held[number] = line, content
            else:
                done[number] = content
                written.add(number)
                del busy[line]
                idle += [line] * (kind == "done")
        while turn in held or turn in written:
            if turn in held:
                answer(*held.pop(turn))
            turn += 1
    yield from map(here, waiting)


def _process(line: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The run hears Ctrl-C too, and ends its workers.
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):  # the run's own handler, inherited by a fork
            signal.signal(number, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        _serve(line, line.recv())


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(line: Connection, setup: Setup[Job, Outcome]) -> None:
    def write(function: Callable[..., None], arguments: tuple[Any, ...], in_turn: bool) -> None:
        line.send(("write in turn" if in_turn else "write", (function, arguments)))
        if error := line.recv():
            raise error

    with suppress(EOFError, OSError), line:  # The run has ended.
        try:
            with setup(write) as task:
                while True:
                    line.send(("done", task(line.recv())))
        except Exception as error:
            line.send(("error", traced(error)))
