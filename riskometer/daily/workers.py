"""Where the computing happens: on this machine's threads, or on the workers of a Dask scheduler."""

import logging
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from riskometer.errors import InputError
from riskometer.forecasting.rolling import Progress
from riskometer.version import VERSION

Key = TypeVar("Key")
Result = TypeVar("Result")
Tasks = Iterable[tuple[Key, Callable[..., Result] | None]]
Results = Iterator[tuple[Key, Result | Exception | None]]

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60  # how long a cluster may be without any worker


class Workers(Protocol):
    def run(self, tasks: Tasks[Key, Result], count: int, progress: Progress) -> Results[Key, Result]:
        """Each task's result or error, in order. A task takes the keywords `threads` and `progress`."""

    def compute(self, task: Callable[..., Result], progress: Progress | None = None) -> Result | Exception:
        """One task's result or error. Several threads may ask at once."""


@contextmanager
def open_workers(address: str | None) -> Iterator[Workers]:
    if address is None:
        yield Threads()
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
    # A lost scheduler is reported once, below, and not as a stream of tracebacks.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with client:
        yield Cluster(client, address)


class Threads:
    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads

    def compute(self, task: Callable[..., Result], progress: Progress | None = None) -> Result | Exception:
        return _attempt(task, threads=self._threads, progress=progress)

    def run(self, tasks: Tasks[Key, Result], count: int, progress: Progress) -> Results[Key, Result]:
        for number, (key, task) in enumerate(tasks):

            def within(done: int, total: int, number: int = number) -> None:
                progress(number * total + done, count * total)

            yield key, task and self.compute(task, within)
            progress(number + 1, count)


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def threads(self) -> int:
        with self._reporting_loss(OSError, CancelledError):
            return max(int(sum(self._client.nthreads().values())), 1)

    def compute(self, task: Callable[..., Result], progress: Progress | None = None) -> Result | Exception:
        result: Result | Exception = self._result(self._submit(task))
        return result

    def run(self, tasks: Tasks[Key, Result], count: int, progress: Progress) -> Results[Key, Result]:
        queue: deque[tuple[Key, Any]] = deque()
        waiting, done = iter(tasks), 0
        while True:
            # Enough to keep every thread busy, and few enough that results do not pile up in memory.
            room = 3 * self.threads()
            while len(queue) < room and (entry := next(waiting, None)):
                queue.append((entry[0], self._submit(entry[1])))
            if not queue:
                return
            key, future = queue.popleft()
            yield key, self._result(future)
            done += 1
            progress(done, count)

    def _submit(self, task: Callable[..., Any] | None) -> Any:
        with self._reporting_loss(Exception):
            return self._client.submit(_on_worker, task, VERSION, pure=False)

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        with self._reporting_loss(Exception):
            try:
                return self._await(future)
            except KilledWorker:
                return InputError("Every worker that took this task died. Give the workers more memory.")

    def _await(self, future: Any) -> Any:
        staffed = time.monotonic()
        while time.monotonic() - staffed < _WORKER_SECONDS:
            try:
                return future.result(timeout=2)
            except TimeoutError:
                if self._client.nthreads():
                    staffed = time.monotonic()
        raise TimeoutError(f"it has had no worker for {_WORKER_SECONDS} seconds")

    @contextmanager
    def _reporting_loss(self, *errors: type[BaseException]) -> Iterator[None]:
        try:
            yield
        except errors as error:
            raise InputError(
                f"The cluster at {self._address} stopped computing: {str(error) or type(error).__name__}. "
                "Nothing stored is lost. Check the scheduler and its workers, or leave out --cluster."
            ) from None


def _on_worker(task: Callable[..., Result] | None, version: str) -> Result | Exception | None:
    if version != VERSION:
        raise RuntimeError(f"a worker has riskometer {VERSION}, not {version}")
    # Dask runs a task on each of a worker's threads.
    return _attempt(task, threads=1, progress=None) if task else None


def _attempt(task: Callable[..., Result], **keywords: Any) -> Result | Exception:
    try:
        return task(**keywords)
    except Exception as error:
        return traced(error)


def traced(error: Exception) -> Exception:
    """With its traceback as a note, which reaches another process."""
    if not isinstance(error, InputError) and not hasattr(error, "__notes__"):
        error.add_note("".join(traceback.format_tb(error.__traceback__)).rstrip())
    return error
