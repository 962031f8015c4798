"""Where functions are run: in this thread, on other threads, in worker processes, or on a Dask cluster.

All four have the interface of `Executor`, whose `submit` returns a future, as in `concurrent.futures`.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar

from riskometer.compiled.kernel import default_threads
from riskometer.errors import InputError
from riskometer.forecasting.rolling import Progress
from riskometer.redaction import holds_secret, remember_named_secrets
from riskometer.version import VERSION

log = logging.getLogger("riskometer")

Item = TypeVar("Item")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

# How many tasks make a process worth its start. One that is spawned has to import everything again.
TASKS_PER_PROCESS = {"fork": 4, "spawn": 30}
_MOST_PROCESSES = 16  # The one process that writes keeps up with no more.
_CALLS_PER_WORKER = 3  # under way at a time: enough that no worker idles, few enough to keep memory flat
_CONNECT_SECONDS = 10  # A scheduler that is up answers far sooner.
_WORKER_SECONDS = 60  # A cluster may be without any worker for this long, as while one restarts.


class Pending(Protocol[Result_co]):
    """The part of a future that is used here."""

    def result(self) -> Result_co:
        """Wait for the call, and return its result or raise its error."""


class ClusterLostError(InputError):
    """The cluster cannot be used any more. That ends a run, unlike the failure of one task."""


class WorkersDiedError(InputError):
    """A call has cost several workers their lives, and the cluster has given it up."""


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

    @abstractmethod
    def capacity(self) -> int:
        """Return how many calls should be under way at a time."""

    def threads(self, calls: int) -> int | None:
        """Return how many threads each of so many calls may use, or None if it has this process to itself."""
        return 1

    def run(
        self, tasks: Iterable[tuple[Item, Callable[..., Result]]], count: int, progress: Progress
    ) -> Iterator[tuple[Item, Result | Exception]]:
        """Yield the key of each of `count` functions with its result or its error, in order.

        The functions take the keywords `threads` and `progress`. A worker reports no progress.
        """
        counter = ProgressCounter(progress, count)
        threads = self.threads(count)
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

    def threads(self, calls: int) -> None:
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
        self._workers: list[tuple[Any, Connection]] = []
        self._idle: SimpleQueue[Connection] = SimpleQueue()
        self._threads = ThreadPoolExecutor(1)
        self._closed = False
        if can_fork:
            self._resize(most_tasks)

    def prepare(self, tasks: int) -> bool:
        """Keep or spawn as many workers as this many tasks are worth, and return whether there are any."""
        self._resize(tasks, may_start=self._method == "spawn")
        for _, pipe in self._workers:
            self._idle.put(pipe)
        self._threads = ThreadPoolExecutor(max(len(self._workers), 1))
        return bool(self._workers)

    def submit(self, call: Callable[[], Result]) -> Pending[Result]:
        return self._threads.submit(self._call_on_worker, call)

    def capacity(self) -> int:
        return _CALLS_PER_WORKER * len(self._workers)

    def threads(self, calls: int) -> int:
        return max(default_threads() // max(min(calls, len(self._workers)), 1), 1)

    def close(self) -> None:
        self._closed = True
        for process, _ in self._workers:
            process.kill()  # A worker holds nothing that is worth waiting for.
        self._threads.shutdown(cancel_futures=True)
        self._resize(0)

    def _resize(self, tasks: int, may_start: bool = True) -> None:
        count = min(default_threads(), tasks // TASKS_PER_PROCESS[self._method], _MOST_PROCESSES)
        if count == 1 or multiprocessing.current_process().daemon:  # A daemon may have no children.
            count = 0
        while len(self._workers) > count:
            process, pipe = self._workers.pop()
            process.kill()
            process.join()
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
        self._workers.append((process, pipe))

    def _call_on_worker(self, call: Callable[[], Result]) -> Result:
        pipe = self._idle.get()
        try:
            pipe.send(call)
            reply: Result | Exception = pipe.recv()
        except (EOFError, OSError):  # The worker has died.
            if self._closed:
                raise
            return call()
        finally:
            self._idle.put(pipe)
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


@dataclass
class DaskExecutor(Executor):
    """Runs calls on the workers of a Dask scheduler, which repeats those of a worker that dies."""

    client: Any
    address: str
    is_remote = True
    has_withheld: bool = False  # a call, because it held a secret

    def submit(self, call: Callable[[], Result]) -> Pending[Result]:
        """Start the call on a worker, unless a secret stands in its inputs. Then it runs here."""
        arrays: list[pickle.PickleBuffer] = []  # They hold no text, and are sent without being copied.
        pickled = pickle.dumps(call, 5, buffer_callback=arrays.append)
        if holds_secret(pickled):
            if not self.has_withheld:
                log.warning(
                    "Some work is done here and not on the cluster, since a name, a path or a file holds the "
                    "value of a key or a password. Take it out, or change the secret."
                )
            self.has_withheld = True
            return InlineExecutor().submit(call)
        with self.reporting_loss():
            future = self.client.submit(_call_on_cluster, VERSION, pickled, *arrays, pure=False)
        return _DaskFuture(self, future)

    def capacity(self) -> int:
        with self.reporting_loss():
            return _CALLS_PER_WORKER * max(int(sum(self.client.nthreads().values())), 1)

    @contextmanager
    def reporting_loss(self) -> Iterator[None]:
        """Turn whatever Dask raises in the block into a `ClusterLostError`."""
        try:
            yield
        except Exception as error:
            raise ClusterLostError(
                f"The cluster at {self.address} stopped computing: {str(error) or type(error).__name__}. "
                "Nothing stored is lost. Check the scheduler and its workers, or leave out --cluster."
            ) from None


@dataclass(frozen=True)
class _DaskFuture:
    """A future that does not wait for ever on a cluster that has no worker."""

    executor: DaskExecutor
    future: Any

    def result(self) -> Any:
        with self.executor.reporting_loss():
            reply = self._wait()
        return unless_error(reply)

    def _wait(self) -> Any:
        from distributed import KilledWorker

        last_worker_seen = time.monotonic()
        while time.monotonic() - last_worker_seen < _WORKER_SECONDS:
            try:
                return self.future.result(timeout=min(2, _WORKER_SECONDS))
            except KilledWorker:
                return WorkersDiedError(
                    "Every worker that took this task died. Give the workers more memory."
                )
            except TimeoutError:
                if self.executor.client.nthreads():
                    last_worker_seen = time.monotonic()
        raise TimeoutError(f"it has had no worker for {_WORKER_SECONDS} seconds")


def _call_on_cluster(version: str, pickled: bytes, *arrays: Any) -> Any:
    if version != VERSION:
        raise RuntimeError(f"a worker has riskometer {VERSION}, not {version}")
    return result_or_error(pickle.loads(pickled, buffers=map(bytearray, arrays)))


@contextmanager
def open_workers(address: str | None) -> Iterator[Executor]:
    """Yield the executor of the Dask scheduler at `address`, or without one, that of this process."""
    if address is None:
        yield InlineExecutor()
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs Dask. Install it with: pip install 'riskometer[cluster]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, which looks like "
            "tcp://host:8786, or leave out --cluster to compute here."
        ) from None
    # A lost scheduler is reported once, by `reporting_loss`, and not as a stream of tracebacks.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with client:
        yield DaskExecutor(client, address)
