"""Newton's method with a backtracking line search, for every family and noise."""

import numpy as np

from .jit import Array, inner, kernel
from .objective import Loss, evaluate
from .tiles import GAUSSIAN, Rows, Sparse

CONVERGED, OUT_OF_ITERATIONS, STALLED, OVERFLOWED = 0, 1, 2, 3
_LONGEST_STEP = 5.0  # on a log or logit scale, beyond which no quadratic model holds


@inner
def _solve(A: Array, diagonal: Array, b: Array) -> bool:
    """Overwrite b with the solution of A x = b; False if A is indefinite.

    An LDL' elimination of the lower triangle, from the last column to the first. It
    skips zeros, so banded blocks are cheap, and it leaves a column that depends on
    later ones where it is. LAPACK's Cholesky does neither.
    """
    p = len(b)
    for j in range(p - 1, -1, -1):
        pivot, row = A[j, j], A[j]
        if not pivot >= -1e-9 * diagonal[j]:
            return False
        A[j, j] = inverse = 1.0 / pivot if pivot > 1e-13 * diagonal[j] + 1e-290 else 0.0
        for i in range(j):
            if row[i] != 0.0:
                factor = row[i] * inverse
                b[i] -= factor * b[j]
                for c in range(i + 1):
                    A[i, c] -= factor * A[j, c]
    for j in range(p):
        rest = b[j]
        for i in range(j):
            rest -= A[j, i] * b[i]
        b[j] = rest * A[j, j]
    return True


@inner
def _direction(gradient: Array, hessian: Array, split: int, step: Array) -> int:
    """Put a descent direction in `step`; return how many attempts failed first.

    The loss is convex in each block but not jointly. So the second attempt drops the
    cross block, and later ones, for the exact likelihood, raise the diagonal too.
    """
    p = len(gradient)
    A, diagonal = np.empty((p, p)), np.empty(p)
    for attempt in range(24):
        shift = 0.0 if attempt < 2 else 2e-3 * 4.0 ** (attempt - 2)
        for j in range(p):
            for i in range(j + 1):
                A[j, i] = hessian[j, i]
            if attempt > 0 and j >= split:
                for i in range(split):
                    A[j, i] = 0.0
            A[j, j] += shift * abs(hessian[j, j])
            diagonal[j], step[j] = abs(A[j, j]), -gradient[j]
        if _solve(A, diagonal, step):
            return attempt
    return -1


@inner
def _largest_change(matrix: Sparse, step: Array) -> float:
    largest = 0.0
    for r in range(len(matrix.indptr) - 1):
        change = 0.0
        for at in range(matrix.indptr[r], matrix.indptr[r + 1]):
            change += matrix.data[np.uint32(at)] * step[matrix.indices[np.uint32(at)]]
        largest = max(largest, abs(change))
    return largest


@inner
def _start_with_penalty(
    penalty: Array, coef: Array, gradient: Array, hessian: Array
) -> float:
    value = 0.0
    for j in range(len(coef)):
        gradient[j] = 0.0
        for i in range(j + 1):
            hessian[j, i] = penalty[j, i]
    for j in range(len(coef)):
        for i in range(len(coef)):
            gradient[i] += penalty[j, i] * coef[j]
    for j in range(len(coef)):
        value += 0.5 * coef[j] * gradient[j]
    return value


@kernel
def newton(
    rows: Rows,
    loss: Loss,
    penalty: Array,
    split: int,
    coef: Array,
    ceiling: float,
    tolerance: float,
    trace: Array,
) -> tuple[int, int]:
    """Minimise loss + coef' penalty coef / 2 in place; the first `split` are the mean's.

    Gives up at once if the start costs `ceiling` or more, and stops when a step
    promises less than `tolerance`. `trace` gets the objective after 0, 1, ... steps,
    and its length limits them. Returns why it stopped, and the number of steps.
    """
    p = len(coef)
    gradient, hessian, step = np.empty(p), np.empty((p, p)), np.zeros(p)
    trial, tilt = np.empty(p), np.zeros(len(rows.y) if loss.exact else 0)
    value, length, decrement, rounding, steps = ceiling, 1.0, 0.0, 0.0, -1
    while True:
        for j in range(p):
            trial[j] = coef[j] + length * step[j]
        new = _start_with_penalty(penalty, trial, gradient, hessian)
        fit, new_rounding = evaluate(rows, loss, trial, tilt, gradient, hessian)
        new += fit
        if not new < value - 1e-4 * length * decrement + rounding:
            if steps < 0:
                trace[0] = new
                return OVERFLOWED, 0
            length *= 0.5 if new - value < length * decrement else 0.2
            if length * decrement < 1e-3 * tolerance or not length > 1e-300:
                return STALLED, steps
            continue
        steps += 1
        value, rounding = new, new_rounding
        trace[steps] = value
        for j in range(p):
            coef[j] = trial[j]
            rounding += 2e-16 * penalty[j, j] * coef[j] ** 2
        if steps == len(trace) - 1:
            return OUT_OF_ITERATIONS, steps

        failures = _direction(gradient, hessian, split, step)
        decrement = 0.0
        for j in range(p):
            decrement -= gradient[j] * step[j]
        if failures < 0 or not decrement < np.inf:
            return STALLED, steps
        change = _largest_change(rows.z, step)
        if loss.family != GAUSSIAN:
            change = max(change, _largest_change(rows.x, step))
        length = min(1.0, _LONGEST_STEP / change)
        if (
            0.5 * decrement
            <= (tolerance if failures == 0 else 0.01 * tolerance) + rounding
        ):
            # So near the optimum the quadratic model is exact: skip the evaluation.
            trusted = 1.0 if change < 0.1 else 0.0
            for j in range(p):
                coef[j] += trusted * step[j]
            trace[steps + 1] = value - 0.5 * trusted * decrement
            return CONVERGED, steps + 1
