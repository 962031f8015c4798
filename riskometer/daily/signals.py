"""Let a run that is told to stop say so before it goes."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from riskometer.forecasting.rolling import Progress

_STOP_SIGNALS = [signal.Signals[name] for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def stoppable(progress: Progress) -> Iterator[Progress]:
    """Raise KeyboardInterrupt on any signal to stop, and once the block has unwound, obey the signal.

    Compiled code can swallow the exception, so the `progress` that is handed on raises it again.
    """
    received: list[signal.Signals] = []

    def stop(number: int, _: object) -> None:
        received.append(signal.Signals(number))
        # A service manager may repeat its signal, which must not cut the record short. A person means it.
        if len(received) == 1 or number == signal.SIGINT:
            raise KeyboardInterrupt(received[0].name)

    def progress_or_stop(done: int, total: int) -> None:
        if received:
            raise KeyboardInterrupt(received[0].name)
        progress(done, total)

    # Only the main thread may set handlers, and a signal that is ignored, as under nohup, stays so.
    on_main_thread = threading.current_thread() is threading.main_thread()
    heeded = [
        number for number in _STOP_SIGNALS if on_main_thread and signal.getsignal(number) != signal.SIG_IGN
    ]
    handlers = {number: signal.signal(number, stop) for number in heeded}
    try:
        yield progress_or_stop
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
