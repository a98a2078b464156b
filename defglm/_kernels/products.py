"""Products of a sparse design with weights or a covariance, with no dense copy.

A symmetric matrix with fewer columns than rows is diagonal in its last rows, and its
last column holds that diagonal. `begin` and `end` bound the rows.
"""

import numpy as np

from .._types import Array
from .jit import ONE, kernel, unsigned
from .tiles import Sparse


@kernel
def gram(matrix: Sparse, weight: Array, out: Array, begin: int, end: int) -> None:
    """Add the lower triangle of X' diag(weight) X to `out`."""
    indptr, indices, data, _ = matrix
    last = np.uint32(out.shape[1] - 1)
    for r in range(unsigned(begin), unsigned(end)):
        start, stop = unsigned(indptr[r]), unsigned(indptr[r + ONE])
        for j in range(start, stop):
            row, factor = indices[j], weight[r] * data[j]
            for i in range(start, j):
                out[row, indices[i]] += factor * data[i]
            out[row, row if row < last else last] += factor * data[j]


@kernel
def quadratic_forms(
    matrix: Sparse, covariance: Array, out: Array, begin: int, end: int
) -> None:
    """Put x' covariance x in `out`, for each row x."""
    indptr, indices, data, _ = matrix
    last = np.uint32(covariance.shape[1] - 1)
    for r in range(unsigned(begin), unsigned(end)):
        start, stop, total = unsigned(indptr[r]), unsigned(indptr[r + ONE]), 0.0
        for j in range(start, stop):
            row = indices[j]
            half = 0.5 * covariance[row, row if row < last else last] * data[j]
            for i in range(start, j):
                half += covariance[row, indices[i]] * data[i]
            total += 2.0 * half * data[j]
        out[r] = total


@kernel
def column_sums(
    matrix: Sparse, weight: Array, out: Array, begin: int, end: int
) -> None:
    """Add X' weight to `out`."""
    indptr, indices, data, _ = matrix
    for r in range(unsigned(begin), unsigned(end)):
        for at in range(unsigned(indptr[r]), unsigned(indptr[r + ONE])):
            out[indices[at]] += weight[r] * data[at]


@kernel
def times(matrix: Sparse, coef: Array, out: Array, begin: int, end: int) -> float:
    """Put X coef in `out`, unless that is empty; return its largest size."""
    indptr, indices, data, _ = matrix
    largest = 0.0
    for r in range(unsigned(begin), unsigned(end)):
        total = 0.0
        for at in range(unsigned(indptr[r]), unsigned(indptr[r + ONE])):
            total += data[at] * coef[indices[at]]
        largest = abs(total) if abs(total) > largest else largest
        if len(out):
            out[r] = total
    return largest
