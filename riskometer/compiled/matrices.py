"""Small dense matrices in Registers, row after row, with one matrix in each lane.

Pass a `size` that is not a constant. The compiler then leaves the loops rolled, and takes far less time.
"""

from riskometer.compiled.kernel import inlined
from riskometer.compiled.lanes import Registers, splat


@inlined
def multiply(size: int, entries: int, left: Registers, right: Registers, product: Registers) -> None:
    """Fill `product` with left·rightᵀ. `right` is square, and the other two have so many `entries`."""
    for row in range(0, entries, size):
        for j in range(size):
            entry = splat(0.0)
            for k in range(size):
                entry += left[row + k] * right[j * size + k]
            product[row + j] = entry


@inlined
def invert(size: int, matrix: Registers) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    for k in range(size):
        reciprocal = 1 / matrix[k * size + k]
        matrix[k * size + k] = splat(1.0)
        for j in range(size):
            matrix[k * size + j] *= reciprocal
        for i in range(size):
            if i != k:
                multiple = matrix[i * size + k]
                matrix[i * size + k] = splat(0.0)
                for j in range(size):
                    matrix[i * size + j] -= multiple * matrix[k * size + j]
