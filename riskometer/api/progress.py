"""Show on stderr how far a long computation has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from riskometer.forecasting.settings import Settings

_LOG_EVERY_SECONDS = 10.0  # Work that is done sooner prints no progress to a log.

_Advance = Callable[[int, int], None]  # done, total


def progress_if_slow(label: str, settings: "Settings") -> AbstractContextManager[_Advance | None]:
    """Return `progress` if any of the methods takes minutes over a history, and otherwise a silent one."""
    return progress(label) if any(method.slow for method in settings.methods) else nullcontext()


@contextmanager
def progress(label: str) -> Iterator[_Advance]:
    """Yield a function of (done, total) that draws a bar on a terminal, or logs a line now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        task = bar.add_task(label, total=None)

        def draw(done: int, total: int) -> None:
            # The bar has a thread, and a process with threads cannot fork its workers. So it starts late.
            bar.update(task, completed=done, total=total)
            bar.start()

        try:
            yield draw
        finally:
            bar.stop()
        return
    last_logged = time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal last_logged
        if time.monotonic() - last_logged > _LOG_EVERY_SECONDS:
            last_logged = time.monotonic()
            print(f"{label}: {done / total:.0%}", file=sys.stderr)

    yield log
