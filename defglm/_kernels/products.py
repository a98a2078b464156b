"""Products of a sparse design with weights or a covariance, with no dense copy.

A symmetric matrix with fewer columns than rows is diagonal in its last rows, and its
last column holds that diagonal. `begin` and `end` bound the rows.
"""

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from .jit import ONE, kernel, unsigned
from .tiles import Sparse


@kernel
def gram(
    left: Sparse, right: Sparse, weight: Array, out: Array, begin: int, end: int
) -> None:
    """Add left' diag(weight) right to `out`, for the columns of `right` that it has.

    If `right` is empty it stands for `left`, and only the lower triangle is added. The
    last column of `out` then takes the diagonal of all further rows.
    """
    same, last = len(right.indptr) == 0, np.uint32(out.shape[1] - 1)
    indptr, indices, data, _ = left if same else right
    for r in range(unsigned(begin), unsigned(end)):
        start, stop = unsigned(indptr[r]), unsigned(indptr[r + ONE])
        while stop > start and indices[stop - ONE] + same > last:
            stop -= ONE
        for j in range(unsigned(left.indptr[r]), unsigned(left.indptr[r + ONE])):
            row, factor = left.indices[j], weight[r] * left.data[j]
            for i in range(start, j if same and j < stop else stop):
                out[row, indices[i]] += factor * data[i]
            if same:
                out[row, row if row < last else last] += factor * data[j]


@kernel
def quadratic_forms(
    matrix: Sparse, covariance: Array, out: Array, begin: int, end: int
) -> None:
    """Put x' covariance x in `out` for each row x, without products of two levels."""
    indptr, indices, data, _ = matrix
    last = np.uint32(covariance.shape[1] - 1)
    for r in range(unsigned(begin), unsigned(end)):
        start, total = unsigned(indptr[r]), 0.0
        stop = start
        for j in range(start, unsigned(indptr[r + ONE])):
            row = indices[j]
            half = 0.5 * covariance[row, row if row < last else last] * data[j]
            for i in range(start, stop):
                half += covariance[row, indices[i]] * data[i]
            total += 2.0 * half * data[j]
            stop += unsigned(row < last)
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


@kernel
def split(
    matrix: Sparse, place: NDArray[np.int64], block: Array, rest: Sparse, begin: int
) -> int:
    """Copy as many rows as `block` has. Column j goes to ``block[:, place[j]]``, or to
    `rest` if that place is negative. Returns the number of entries in `rest`."""
    indptr, indices, data, _ = matrix
    count = unsigned(0)
    for r in range(unsigned(len(block))):
        row = unsigned(begin) + r
        for at in range(unsigned(indptr[row]), unsigned(indptr[row + ONE])):
            j = place[indices[at]]
            if j >= 0:
                block[r, unsigned(j)] = data[at]
            else:
                rest.indices[count], rest.data[count] = indices[at], data[at]
                count += ONE
        rest.indptr[r + ONE] = count
    return int(count)


@kernel
def block_sums(matrix: Sparse, block: Array, out: Array) -> None:
    """Add X' block to `out`."""
    indptr, indices, data, _ = matrix
    for r in range(unsigned(len(block))):
        for at in range(unsigned(indptr[r]), unsigned(indptr[r + ONE])):
            j, x = indices[at], data[at]
            for i in range(unsigned(block.shape[1])):
                out[j, i] += x * block[r, i]


@kernel
def block_times(matrix: Sparse, block: Array, out: Array) -> None:
    """Add X block to `out`."""
    indptr, indices, data, _ = matrix
    for r in range(unsigned(len(out))):
        for at in range(unsigned(indptr[r]), unsigned(indptr[r + ONE])):
            j, x = indices[at], data[at]
            for i in range(unsigned(block.shape[1])):
                out[r, i] += x * block[j, i]
