"""Newton's direction, for a Hessian that may be singular or not positive."""

from .._types import Array
from .jit import ONE, kernel, unsigned

_DEPENDENT = 1e-13  # of its diagonal: a pivot this small is rounding
_UNDERFLOW = 1e-290
_NEGATIVE = 1e-11  # of its diagonal: a pivot this far below zero is not rounding
_FLAT_SLOPE = 1e-12  # the same for a squared slope along a flat direction
_CANCELLED = 1e-3  # a pivot above this share of its diagonal is far from rounding
_PIVOT_ROUNDING = 1e-15  # a few ulp of the terms that cancel in a pivot


@kernel
def direction(
    gradient: Array, hessian: Array, split: int, A: Array, step: Array
) -> float:
    """Put Newton's step in `step`, and return minus its product with the gradient.

    Reads the lower triangle, and uses `A` as scratch. With a negative `split`, returns
    -1 unless the Hessian is positive. Otherwise it drops the block between the first
    `split` columns and the rest, in each of which the loss is convex, and flips any
    negative curvature that the exact likelihood leaves.

    This is an LDL' elimination from the last column to the first. It skips zeros, so
    banded blocks are cheap, and it leaves a column that depends on later ones where it
    is. LAPACK's Cholesky does neither.
    """
    p = len(gradient)
    for j in range(p):
        step[j] = -gradient[j]
        row, source = A[j], hessian[j]
        for i in range(j + 1):
            row[i] = source[i] if (j < split) == (i < split) else 0.0
    for j in range(p - 1, -1, -1):
        row = A[j]
        pivot, size = row[j], abs(hessian[j, j])
        dependent = abs(pivot) <= _DEPENDENT * size + _UNDERFLOW
        if not dependent and abs(pivot) < _CANCELLED * size:
            # The pivot is v' H v, where v moves column j by 1 and later ones to make up
            # for it. A heavy penalty on those puts far more rounding in it than H[j, j]
            # suggests. Dividing by that would send an intercept and its spline apart,
            # further at each warm start. The rest of this row is free to hold v.
            cancelled = size
            for k in range(j + 1, p):
                rest = -A[k, j]
                for i in range(j + 1, k):
                    rest -= A[k, i] * row[i]
                row[k] = rest * A[k, k]
                cancelled += row[k] * row[k] * abs(hessian[k, k])
            dependent = abs(pivot) <= _PIVOT_ROUNDING * cancelled
        slopes = step[j] * step[j] > _FLAT_SLOPE * size
        if split < 0 and (slopes if dependent else pivot < -_NEGATIVE * size):
            return -1.0
        row[j] = inverse = 0.0 if dependent else 1.0 / abs(pivot)
        for i in range(unsigned(j)):
            if row[i] != 0.0:
                factor, other = row[i] * inverse, A[i]
                step[i] -= factor * step[j]
                for c in range(i + ONE):
                    other[c] -= factor * row[c]
    decrement = 0.0
    for j in range(p):
        rest, row = step[j], A[j]
        for i in range(j):
            rest -= row[i] * step[i]
        step[j] = rest * row[j]
        decrement -= gradient[j] * step[j]
    return abs(decrement)
