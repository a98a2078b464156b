"""The loops of the marginal likelihood of a block's penalties."""

import math

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from .jit import ONE, kernel, unsigned
from .tiles import Sparse


@kernel
def banded_inverse(P: Array, stops: NDArray[np.int64], out: Array) -> float:
    """Invert a positive matrix whose blocks are nearly banded; return log|P|.

    Column j's block ends before ``stops[j]``, and `out` must be zero. P is overwritten
    by its LDL' factor, from which Takahashi's recurrence gives the inverse. Both skip
    zeros, so a curve costs the square of its knots.
    """
    m, log_determinant = len(P), 0.0
    for j in range(unsigned(m)):
        stop = unsigned(stops[j])
        log_determinant += math.log(P[j, j])
        for k in range(j + ONE, stop):
            if P[j, k] != 0.0:
                factor = P[j, k] / P[j, j]
                for i in range(k, stop):
                    P[k, i] -= factor * P[j, i]
                P[j, k] = factor
    for back in range(m):
        j = unsigned(m - 1 - back)
        stop, own = unsigned(stops[j]), 1.0 / P[j, j]
        for k in range(j + ONE, stop):
            if P[j, k] != 0.0:
                factor = P[j, k]
                for i in range(j + ONE, stop):
                    out[j, i] -= factor * out[k, i]
        for k in range(j + ONE, stop):
            own -= P[j, k] * out[j, k]
            out[k, j] = out[j, k]
        out[j, j] = own
    return log_determinant


@kernel
def derivatives(
    roots: Sparse,
    owner: NDArray[np.int64],
    strength: Array,
    beta: Array,
    V: Array,
    prior: Array,
    work: Array,
    gradient: Array,
    hessian: Array,
    jacobian: Array,
) -> None:
    """Add the derivatives in the log strengths: the gradient of minus the log marginal
    likelihood, its Hessian's upper triangle, and a row of beta's slopes for each
    strength.

    The penalty sums ``strength[owner[a]] * (roots[a] @ beta)**2 / 2``, and owners rise.
    `V` and `prior` are beta's two covariances. `work` has three long rows.
    """
    indptr, indices, data, _ = roots
    q, m = unsigned(len(owner)), unsigned(len(V))
    for back in range(len(owner)):
        a = unsigned(len(owner) - 1 - back)
        j, s, b = unsigned(owner[a]), strength[unsigned(owner[a])], 0.0
        for at in range(unsigned(indptr[a]), unsigned(indptr[a + ONE])):
            c, x, later = indices[at], data[at], at > indptr[a]
            b += x * beta[c]
            for i in range(m):
                work[0, i] = x * V[c, i] + (work[0, i] if later else 0.0)
                work[1, i] = x * prior[c, i] + (work[1, i] if later else 0.0)
        work[2, a] = b
        for i in range(m):
            jacobian[j, i] -= s * b * work[0, i]
        for other in range(a, q):
            k, K, K0 = unsigned(owner[other]), 0.0, 0.0
            for at in range(unsigned(indptr[other]), unsigned(indptr[other + ONE])):
                K += data[at] * work[0, indices[at]]
                K0 += data[at] * work[1, indices[at]]
            term = (
                0.5 * s * strength[k] * (K0 * K0 - K * (K + 2.0 * b * work[2, other]))
            )
            if other == a:
                slope = 0.5 * s * (b * b + K - K0)
                gradient[j] += slope
                term += slope
            elif k == j:  # its mirror image falls on the diagonal too
                term *= 2.0
            hessian[j, k] += term
