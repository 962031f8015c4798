"""Where the computing happens: on this machine's threads, or on the workers of a Dask scheduler."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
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


@contextmanager
def open_workers(address: str | None) -> Iterator[Workers]:
    if address is None:
        yield _Threads()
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
        yield _Cluster(client, address)


class _Threads:
    def run(self, tasks: Tasks[Key, Result], count: int, progress: Progress) -> Results[Key, Result]:
        for number, (key, task) in enumerate(tasks):

            def within(done: int, total: int, number: int = number) -> None:
                progress(number * total + done, count * total)

            yield key, _attempt(task, threads=None, progress=within)
            progress(number + 1, count)


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def run(self, tasks: Tasks[Key, Result], count: int, progress: Progress) -> Results[Key, Result]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        queue: deque[tuple[Key, Any]] = deque()
        waiting, done = iter(tasks), 0
        while True:
            # Enough to keep every thread busy, and few enough that results do not pile up in memory.
            with self._reporting_loss(OSError, CancelledError):
                room = 3 * max(sum(self._client.nthreads().values()), 1)
            while len(queue) < room and (entry := next(waiting, None)):
                with self._reporting_loss(Exception):
                    queue.append((entry[0], self._client.submit(_on_worker, entry[1], VERSION, pure=False)))
            if not queue:
                return
            key, future = queue.popleft()
            with self._reporting_loss(Exception):
                try:
                    result = self._await(future)
                except KilledWorker:
                    result = InputError(
                        "Every worker that took this task died. Give the workers more memory."
                    )
            yield key, result
            done += 1
            progress(done, count)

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
    return _attempt(task, threads=1, progress=None)  # Dask runs a task on each of a worker's threads.


def _attempt(task: Callable[..., Result] | None, **keywords: Any) -> Result | Exception | None:
    try:
        return task(**keywords) if task else None
    except Exception as error:
        return error
