"""Where functions are run: in this thread, on other threads, or in worker processes.

All three have the interface of `Executor`, whose `submit` returns a future, as in `concurrent.futures`. So
has the Dask cluster in `cluster.py`.
"""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, Protocol, TypeVar

from riskometer.compiled.kernel import default_threads
from riskometer.errors import InputError
from riskometer.forecasting.rolling import Progress
from riskometer.redaction import remember_named_secrets

Item = TypeVar("Item")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

# How many tasks make a process worth its start. One that is spawned has to import everything again.
TASKS_PER_PROCESS = {"fork": 4, "spawn": 30}
_MOST_PROCESSES = 16  # The one process that writes keeps up with no more.
CALLS_PER_WORKER = 3  # under way at a time: enough that no worker idles, few enough to keep memory flat


class Pending(Protocol[Result_co]):
    """The part of a future that is used here."""

    def result(self) -> Result_co:
        """Wait for the call, and return its result or raise its error."""


class ClusterLostError(InputError):
    """The cluster cannot be used any more. That ends a run, unlike the failure of one task."""


class WorkersDiedError(InputError):
    """One worker after another has died on a call, even when it was made alone."""


@dataclass
class ProgressCounter:
    """Turns the progress within one of `total` tasks into the progress of them all."""

    progress: Progress
    total: int
    done: int = 0

    def within_task(self, part: int, whole: int) -> None:
        self.progress(self.done * whole + part, self.total * whole)

    def finish_task(self) -> None:
        self.done += 1
        self.progress(self.done, self.total)


class Executor(ABC):
    """Runs functions somewhere. A function that leaves this process must pickle, and so must its result."""

    is_remote = False  # whether the functions run where this machine's disk is out of reach

    @abstractmethod
    def submit(self, call: Callable[[], Result]) -> Pending[Result]:
        """Start the call, and return its future."""

    def submit_to(self, pid: int | None, call: Callable[[], Result]) -> Pending[Result]:
        """Start the call in the process with this id if that is a worker, and otherwise anywhere."""
        return self.submit(call)

    @abstractmethod
    def capacity(self) -> int:
        """Return how many calls should be under way at a time."""

    def expect(self, tasks: int) -> int | None:
        """Get ready for so many tasks. Return the threads that each may use, or None if it runs alone."""
        return 1

    def run(
        self, tasks: Iterable[tuple[Item, Callable[..., Result]]], count: int, progress: Progress
    ) -> Iterator[tuple[Item, Result | Exception]]:
        """Yield the key of each of `count` functions with its result or its error, in order.

        The functions take the keywords `threads` and `progress`. A worker reports no progress.
        """
        counter = ProgressCounter(progress, count)
        threads = self.expect(count)
        options = {"threads": threads, "progress": None if threads else counter.within_task}
        futures = ((key, self.submit(partial(function, **options))) for key, function in tasks)
        for key, future in started_ahead(futures, self.capacity):
            yield key, result_or_error(future.result)
            counter.finish_task()


def started_ahead(futures: Iterable[Item], count: Callable[[], int]) -> Iterator[Item]:
    """Yield the items of a generator that submits calls, in order, with `count()` calls kept under way."""
    started: deque[Item] = deque()
    for future in futures:
        started.append(future)
        if len(started) >= count():
            yield started.popleft()
    while started:
        yield started.popleft()


def result_or_error(call: Callable[[], Result]) -> Result | Exception:
    """Return the call's result, or its error with the traceback as a note, which survives pickling."""
    try:
        return call()
    except ClusterLostError:
        raise
    except Exception as error:
        if not isinstance(error, InputError) and not hasattr(error, "__notes__"):
            error.add_note("".join(traceback.format_tb(error.__traceback__)).rstrip())
        return error


def unless_error(result: Result | Exception) -> Result:
    """Return what `result_or_error` gave, or raise it if it is an error."""
    if isinstance(result, Exception):
        raise result
    return result


def _complete(future: Future[Result], call: Callable[[], Result]) -> None:
    try:
        future.set_result(call())
    except Exception as error:
        future.set_exception(error)


class InlineExecutor(Executor):
    """Runs each call at once, in the calling thread."""

    def submit(self, call: Callable[[], Result]) -> Pending[Result]:
        future: Future[Result] = Future()
        _complete(future, call)
        return future

    def capacity(self) -> int:
        return 1

    def expect(self, tasks: int) -> None:
        return None


@dataclass(frozen=True)
class ThreadExecutor(Executor):
    """Gives each call a thread of its own. It is for calls that mostly wait for a feed.

    The threads are daemons, so that a run that is told to stop need not wait for a slow service.
    """

    at_once: int

    def submit(self, call: Callable[[], Result]) -> Pending[Result]:
        future: Future[Result] = Future()
        threading.Thread(target=_complete, args=(future, call), daemon=True).start()
        return future

    def capacity(self) -> int:
        return self.at_once


class _Worker(NamedTuple):
    process: Any
    pipe: Connection
    thread: ThreadPoolExecutor  # of this process; it sends the worker one call at a time

    @property
    def pid(self) -> int:
        """Return the worker's process id, or once it has died the coordinator's, which does its work."""
        return int(self.process.pid) if self.process.is_alive() else os.getpid()


class ProcessPool(Executor):
    """Worker processes, each with a pipe of its own. If one dies, a thread of this process takes its place.

    The standard library's pool would give up all its workers when one dies, and can hang if that happens in
    the middle of a reply.
    """

    def __init__(self, most_tasks: int) -> None:
        """Make the pool before any lock or database is open, which a forked worker would inherit."""
        chosen = multiprocessing.get_start_method(allow_none=True)
        can_fork = sys.platform == "linux" and threading.active_count() == 1 and chosen in (None, "fork")
        self._method = "fork" if can_fork else "spawn"
        self._workers: list[_Worker] = []
        self._closed = False
        if can_fork:
            self._resize(most_tasks)

    def prepare(self, tasks: int) -> bool:
        """Keep or spawn as many workers as this many tasks are worth, and return whether there are any."""
        self._resize(tasks, may_start=self._method == "spawn")
        return bool(self._workers)

    def submit(self, call: Callable[[], Result]) -> Pending[Result]:
        return self.submit_to(None, call)

    def submit_to(self, pid: int | None, call: Callable[[], Result]) -> Pending[Result]:
        future: Future[Result] = Future()
        claim = threading.Lock()

        def offer(worker: _Worker) -> None:
            if claim.acquire(blocking=False):  # The first worker that is free for the call takes it.
                _complete(future, partial(self._call_on_worker, worker.pipe, call))

        for worker in [worker for worker in self._workers if worker.pid == pid] or self._workers:
            worker.thread.submit(offer, worker)
        return future

    def capacity(self) -> int:
        return CALLS_PER_WORKER * len(self._workers)

    def expect(self, tasks: int) -> int:
        # A few tasks end at different times, and the last should not leave the other cores idle.
        if tasks < self.capacity():
            return default_threads()
        return max(default_threads() // len(self._workers), 1)

    def close(self) -> None:
        self._closed = True
        for worker in self._workers:
            worker.process.kill()  # A worker holds nothing that is worth waiting for.
        self._resize(0)

    def _resize(self, tasks: int, may_start: bool = True) -> None:
        count = min(default_threads(), tasks // TASKS_PER_PROCESS[self._method], _MOST_PROCESSES)
        if count == 1 or multiprocessing.current_process().daemon:  # A daemon may have no children.
            count = 0
        while len(self._workers) > count:
            process, pipe, thread = self._workers.pop()
            process.kill()
            process.join()
            thread.shutdown(cancel_futures=True)
            pipe.close()
        with suppress(OSError):  # Where processes are refused, the run does without.
            while may_start and len(self._workers) < count:
                self._start_worker()

    def _start_worker(self) -> None:
        context: Any = multiprocessing.get_context(self._method)
        pipe, workers_end = context.Pipe()
        with workers_end, warnings.catch_warnings():
            # A fork warns of BLAS's idle threads, which survive it.
            warnings.simplefilter("ignore", DeprecationWarning)
            process = context.Process(target=_serve, args=(workers_end,), daemon=True)
            process.start()
        self._workers.append(_Worker(process, pipe, ThreadPoolExecutor(1)))

    def _call_on_worker(self, pipe: Connection, call: Callable[[], Result]) -> Result:
        try:
            pipe.send(call)
            reply: Result | Exception = pipe.recv()
        except (EOFError, OSError):  # The worker has died.
            if self._closed:
                raise
            return call()
        return unless_error(reply)


def _serve(pipe: Connection) -> None:
    """Answer the calls that come through the pipe. This is all that a worker process does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The run hears Ctrl-C too, and ends its workers.
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):  # A fork inherits the run's own handlers.
            signal.signal(number, signal.SIG_DFL)
    remember_named_secrets()  # A spawned worker knows nothing of what the run has remembered.
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):  # The run has ended.
        while True:
            pipe.send(result_or_error(pipe.recv()))


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
