"""Products of one sparse design with eight vectors at a time.

Fetching an entry costs more than using it, so eight fits together cost little more than
one. Arrays have a column for each fit. `begin` and `end` bound the rows.
"""

from .._types import Array
from .jit import ONE, kernel, unsigned
from .tiles import Sparse

FITS = 8  # one cache line


@kernel
def times(matrix: Sparse, coef: Array, out: Array, begin: int, end: int) -> None:
    """Put X coef in `out`."""
    indptr, indices, data, _ = matrix
    for r in range(unsigned(begin), unsigned(end)):
        a = b = c = d = e = f = g = h = 0.0  # an array would not stay in registers
        for at in range(unsigned(indptr[r]), unsigned(indptr[r + ONE])):
            x, j = data[at], indices[at]
            a, b, c, d = (
                a + x * coef[j, 0],
                b + x * coef[j, 1],
                c + x * coef[j, 2],
                d + x * coef[j, 3],
            )
            e, f, g, h = (
                e + x * coef[j, 4],
                f + x * coef[j, 5],
                g + x * coef[j, 6],
                h + x * coef[j, 7],
            )
        out[r, 0], out[r, 1], out[r, 2], out[r, 3] = a, b, c, d
        out[r, 4], out[r, 5], out[r, 6], out[r, 7] = e, f, g, h


@kernel
def column_sums(
    matrix: Sparse, values: Array, out: Array, begin: int, end: int
) -> None:
    """Add X' values to `out`."""
    indptr, indices, data, _ = matrix
    for r in range(unsigned(begin), unsigned(end)):
        a, b, c, d = values[r, 0], values[r, 1], values[r, 2], values[r, 3]
        e, f, g, h = values[r, 4], values[r, 5], values[r, 6], values[r, 7]
        for at in range(unsigned(indptr[r]), unsigned(indptr[r + ONE])):
            x, j = data[at], indices[at]
            first = (
                out[j, 0] + x * a,
                out[j, 1] + x * b,
                out[j, 2] + x * c,
                out[j, 3] + x * d,
            )
            second = (
                out[j, 4] + x * e,
                out[j, 5] + x * f,
                out[j, 6] + x * g,
                out[j, 7] + x * h,
            )
            out[j, 0], out[j, 1], out[j, 2], out[j, 3] = first
            out[j, 4], out[j, 5], out[j, 6], out[j, 7] = second
