"""Keep NumPy's matrix products from taking the cores on which the kernels run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_limiting = threading.Lock()  # The number of threads is global, and must be put back as it was found.


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run the block's matrix products on this thread alone.

    BLAS's own threads would spin for a while after each product, and their number would change its last bit.
    """
    with _limiting, _controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
