"""Sort eight rows at once.

A sorting network makes the same comparisons whatever the values, so rows can share them in lanes. This is
Batcher's merge exchange (Knuth, algorithm 5.2.2M).
"""

import numpy as np

from riskometer.compiled.kernel import Floats, kernel
from riskometer.compiled.lanes import WIDTH, lane_rows, load, store

_LONGEST = 4096  # values in a row; beyond this the lanes outgrow the processor's cache


def sorted_rows(rows: Floats) -> Floats:
    """Return a 2-D array with each row in ascending order, as np.sort does. The rows must hold no NaN."""
    count, length = rows.shape
    if count < WIDTH or not 2 <= length <= _LONGEST:
        return np.sort(rows)
    result = np.empty((count, length))
    widest = 1 << ((length - 1).bit_length() - 1)
    _sort(np.ascontiguousarray(rows, float), lane_rows(length), widest, result)
    return result


@kernel
def _sort(rows: Floats, work: Floats, widest: int, result: Floats) -> None:
    """Fill `result` with the sorted rows. `widest` is the greatest power of 2 below their length.

    Knuth's p, q, r and d are `run`, `reach`, `offset` and `gap` here.
    """
    count, length = rows.shape
    for group in range(0, count, WIDTH):
        first = min(group, count - WIDTH)  # the last group overlaps the one before
        for i in range(length):
            for lane in range(WIDTH):
                work[i, lane] = rows[np.uintp(first + lane), i]
        run = widest
        while run:
            reach, offset, gap = widest, 0, run
            while gap:
                for pair in range(length):
                    i = pair + (pair & -run) + offset  # take `run` indices, then skip as many
                    if i + gap >= length:
                        break
                    left, right = load(work, i * WIDTH), load(work, (i + gap) * WIDTH)
                    store(work, i * WIDTH, 1, min(left, right))
                    store(work, (i + gap) * WIDTH, 1, max(right, left))
                gap = reach - run
                reach //= 2
                offset = run
            run //= 2
        for i in range(length):
            store(result, first * length + i, length, load(work, i * WIDTH))
