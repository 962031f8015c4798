"""Small dense matrices in Registers, row after row, with one matrix in each lane.

Pass a `size` that is not a constant. The compiler then leaves the loops rolled, and takes far less time.
"""

from riskometer.compiled.kernel import inlined
from riskometer.compiled.lanes import Registers, splat


@inlined
def multiply(size: int, rows: int, left: Registers, right: Registers, product: Registers) -> None:
    """Fill `product` with left·rightᵀ, where `left` and `product` are (rows, size) and `right` is square."""
    for i in range(rows):
        for j in range(size):
            entry = splat(0.0)
            for k in range(size):
                entry += left[i * size + k] * right[j * size + k]
            product[i * size + j] = entry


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
