"""Run functions on the workers of a Dask scheduler, which repeats those of a worker that dies."""

import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from io import BytesIO
from typing import Any, NamedTuple

from riskometer.daily.executor import (
    CALLS_PER_WORKER,
    ClusterLostError,
    Executor,
    InlineExecutor,
    Pending,
    Result,
    WorkersDiedError,
    result_or_error,
    unless_error,
)
from riskometer.errors import InputError
from riskometer.redaction import holds_secret
from riskometer.version import VERSION

log = logging.getLogger("riskometer")

_CONNECT_SECONDS = 10  # A scheduler that is up answers far sooner.
_PATIENCE_SECONDS = 60  # for a cluster that has no worker, as while one restarts, or a busy scheduler
_POLL_SECONDS = 2  # between two looks at whether there are any workers
# Each of Dask's tasks costs this process and the scheduler some milliseconds, so calls travel in batches.
_LARGEST_BATCH = 12  # calls; the three stages of four instruments, or about 10 MB
_BATCHES_PER_THREAD = 8  # at least, in each stage, so that the work is shared evenly
_MOST_BATCHED = 200  # calls over all the workers. More would take too much memory here.

_Pickled = list[bytes | memoryview]  # a call, followed by the bytes of each of its arrays


class DaskExecutor(Executor):
    """Sends calls to the cluster. It is for one thread."""

    is_remote = True

    def __init__(self, client: Any, address: str) -> None:
        self.client = client
        self.under_way: list[_Batch] = []  # the batches that have been sent, and not yet collected
        self._address = address
        self._batch_size = 1
        self._batch = _Batch(self)  # that is being filled
        self._has_withheld = False

    def expect(self, tasks: int) -> int:
        """Choose the size of the batches, and return 1, since a worker has a process for each core."""
        threads = self._threads()
        size = min(tasks // (_BATCHES_PER_THREAD * threads), _MOST_BATCHED // threads, _LARGEST_BATCH)
        self._batch_size = max(size, 1)
        return 1

    def capacity(self) -> int:
        return self._threads() * max(CALLS_PER_WORKER, self._batch_size)

    def submit(self, call: Callable[[], Result]) -> Pending[Result]:
        """Start the call on a worker, unless a secret stands in its inputs. Then it runs here."""
        arrays: list[pickle.PickleBuffer] = []  # They hold no text, and need not be searched.
        pickled = pickle.dumps(call, 5, buffer_callback=arrays.append)
        if holds_secret(pickled):
            if not self._has_withheld:
                log.warning(
                    "Some work is done here and not on the cluster, since a name, a path or a file holds the "
                    "value of a key or a password. Take it out, or change the secret."
                )
            self._has_withheld = True
            return InlineExecutor().submit(call)
        if self._batch.future:
            self._batch = _Batch(self)
        self._batch.calls.append([pickled, *(array.raw() for array in arrays)])
        if len(self._batch.calls) >= self._batch_size:
            self._batch.send()
        return _Reply(self._batch, len(self._batch.calls) - 1)

    @contextmanager
    def reporting_loss(self) -> Iterator[None]:
        """Turn whatever Dask raises in the block into a `ClusterLostError`."""
        try:
            yield
        except Exception as error:
            raise ClusterLostError(
                f"The cluster at {self._address} stopped computing: {str(error) or type(error).__name__}. "
                "Nothing stored is lost. Check the scheduler and its workers, or leave out --cluster."
            ) from None

    def live_threads(self) -> int:
        """Return how many threads the workers have now, or raise if the scheduler hangs."""
        try:
            return int(sum(self.client.nthreads(callback_timeout=_PATIENCE_SECONDS).values()))
        except TimeoutError:
            raise TimeoutError(f"its scheduler has not answered for {_PATIENCE_SECONDS} seconds") from None

    def _threads(self) -> int:
        with self.reporting_loss():
            return max(self.live_threads(), 1)


@dataclass(eq=False)
class _Batch:
    """Calls that one worker makes in turn. They are sent once there are enough, or one's result is needed."""

    executor: DaskExecutor
    calls: list[_Pickled] = field(default_factory=list)
    future: Any = None  # Dask's, once the batch has been sent
    _replies: list[Any] | None = None  # None until they come, and if Dask has given the batch up

    def send(self) -> None:
        sizes = [[len(part) for part in call] for call in self.calls]
        data = pickle.PickleBuffer(b"".join(part for call in self.calls for part in call))
        with self.executor.reporting_loss(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # Workers have no other way to the data.
            self.future = self.executor.client.submit(_entry_point(), VERSION, sizes, data, pure=False)
        self.executor.under_way.append(self)

    def replies(self) -> list[Any]:
        """Return each call's result or error."""
        if self.future is None:
            self.send()
        if self in self.executor.under_way:
            self._collect()
        if self._replies is None:
            self._replies = [self._reply_alone(call) for call in self.calls]
        return self._replies

    def _reply_alone(self, call: _Pickled) -> Any:
        """Return the reply to a call that is made while the cluster has no other work of this process.

        Dask counts a worker's death against every task that the worker had, even one that was only waiting
        its turn. So only a call that is given up when it is alone is to blame.
        """
        for batch in list(self.executor.under_way):
            batch._collect()
        alone = _Batch(self.executor, [call])
        alone.send()
        alone._collect()
        if alone._replies is None:
            return WorkersDiedError(
                "One worker after another died on it, most likely for lack of memory. Look at the workers' "
                "logs, and give them more memory or leave out --cluster."
            )
        return alone._replies[0]

    def _collect(self) -> None:
        """Wait until the replies have come or Dask has given the batch up, and take it off the cluster."""
        from distributed import KilledWorker

        with self.executor.reporting_loss():
            with suppress(KilledWorker):
                self._replies = self._wait()
            self.future.release()
        self.executor.under_way.remove(self)

    def _wait(self) -> list[Any]:
        """Return the replies, however long they take, unless the cluster stays without a worker."""
        last_worker_seen = time.monotonic()
        while time.monotonic() - last_worker_seen < _PATIENCE_SECONDS:
            # A timeout also breaks off the transfer of the replies, so once they are ready it is a long one.
            seconds = _PATIENCE_SECONDS if self.future.done() else _POLL_SECONDS
            try:
                return list(self.future.result(timeout=seconds))
            except TimeoutError:
                if self.executor.live_threads():
                    last_worker_seen = time.monotonic()
        raise TimeoutError(f"it has had no worker for {_PATIENCE_SECONDS} seconds")


class _Reply(NamedTuple):
    """The future of one call in a batch."""

    batch: _Batch
    place: int

    def result(self) -> Any:
        return unless_error(self.batch.replies()[self.place])


def _entry_point() -> Callable[..., list[Any]]:
    """Return the function that a worker is sent, which checks the worker's version and makes the calls.

    It is nested so that it travels as code and not as a name. A name that the worker cannot import, as when
    it has another version or none, would crash it, and look like a call that kills workers.
    """

    def riskometer_batch(version: str, sizes: list[list[int]], data: bytes) -> list[Any]:
        from riskometer.version import VERSION as installed

        if installed != version:
            raise RuntimeError(f"a worker has riskometer {installed}, and needs {version} and a restart")
        from riskometer.daily.cluster import _make_calls

        return _make_calls(sizes, data)

    return riskometer_batch


def _make_calls(sizes: list[list[int]], data: bytes) -> list[Any]:
    """Return the result or the error of each call of a batch. This is all that a worker does."""
    stream, replies = BytesIO(data), []
    for call_sizes in sizes:
        pickled, *arrays = (bytearray(stream.read(size)) for size in call_sizes)
        replies.append(result_or_error(pickle.loads(pickled, buffers=arrays)))
    return replies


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
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        yield DaskExecutor(client, address)
    finally:
        with suppress(TimeoutError):  # The scheduler hangs, but nothing more is needed of it.
            client.close()
