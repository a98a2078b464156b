"""The paper's algorithm: minibatch dropout SGD with ADADELTA."""

import math

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from .draws import normals, uniforms
from .jit import exp, inner, kernel, log1p_unit
from .tiles import Rows, Sparse

BATCH = 30  # the paper's
FUNCTIONS = ("square", "exp", "softplus")  # `descend` takes positions in this
_PADDED = -(-BATCH // 8) * 8  # whole vectors of 8 numbers, so no loop ends in scalars
_RHO, _EPSILON = 0.95, 1e-6  # Zeiler's defaults
_LARGEST_EXPONENT = 100.0  # keeps squared gradients finite; a step ignores their size

Batch = NDArray[np.int64]


@inner
def _perturb(
    matrix: Sparse,
    batch: Batch,
    coef: Array,
    bernoulli: bool,
    spread: Array,
    counter: int,
    noisy: Array,
    eta: Array,
) -> None:
    """Put the batch's perturbed non-zeros in `noisy`, and its predictors in `eta`."""
    indptr, indices, data, _ = matrix
    count = 0
    for b in range(BATCH):
        count += np.int64(indptr[batch[b] + 1] - indptr[batch[b]])  # type: ignore[assignment]
    if bernoulli:
        uniforms(counter, count, noisy)
    else:
        normals(counter, count, noisy)
    at = np.uint64(0)
    for b in range(BATCH):
        total = 0.0
        for j in range(np.uint64(indptr[batch[b]]), np.uint64(indptr[batch[b] + 1])):
            size, draw = spread[indices[j]], noisy[at]
            xi = size * (draw * size < 1.0) if bernoulli else 1.0 + size * draw
            noisy[at] = value = data[j] * xi
            total += value * coef[indices[j]]
            at += np.uint64(1)
        eta[b] = total


@inner
def _add(
    matrix: Sparse, batch: Batch, slope: Array, noisy: Array, gradient: Array
) -> None:
    indptr, indices, at = matrix.indptr, matrix.indices, np.uint64(0)
    for b in range(BATCH):
        factor = slope[b]
        for j in range(np.uint64(indptr[batch[b]]), np.uint64(indptr[batch[b] + 1])):
            gradient[indices[j]] += factor * noisy[at]
            at += np.uint64(1)


@inner
def _function(which: int, s: Array, value: Array, slope: Array) -> None:
    """One of `FUNCTIONS` at s, and its derivative."""
    if which == 0:
        for b in range(_PADDED):
            value[b], slope[b] = 0.5 * s[b] * s[b], s[b]
    elif which == 1:
        for b in range(_PADDED):
            capped = s[b] if s[b] < _LARGEST_EXPONENT else _LARGEST_EXPONENT
            value[b] = slope[b] = exp(capped)
    else:
        for b in range(_PADDED):
            small = exp(-abs(s[b]))
            value[b] = (s[b] if s[b] > 0.0 else 0.0) + log1p_unit(small)
            slope[b] = (1.0 if s[b] > 0.0 else small) / (1.0 + small)


@kernel
def descend(
    rows: Rows,
    functions: NDArray[np.int64],
    bernoulli: bool,
    variance: Array,
    split: int,
    penalty: Array,
    place: NDArray[np.uint32],
    dense: int,
    batches: Batch,
    state: Array,
    counter: int,
) -> Array:
    """Take a step for each batch of row numbers; return the average of the iterates.

    `state` holds the coefficients and ADADELTA's two running averages. `penalty` is one
    batch's share of the penalty, or empty. Its column `place[j]` is coefficient j's, or
    from `dense` on holds a diagonal. `counter` seeds the noise.
    """
    coef, squared_gradient, squared_step = state[0], state[1], state[2]
    p, x, z = len(coef), rows.x, rows.z
    spread = np.empty(p)
    for j in range(p):
        spread[j] = 1.0 + variance[j] if bernoulli else math.sqrt(variance[j])
    noisy_x, noisy_z = np.empty(BATCH * x.width + 1), np.empty(BATCH * z.width + 1)
    theta, log_gamma, gamma = np.zeros(_PADDED), np.zeros(_PADDED), np.zeros(_PADDED)
    s, value, slope = np.zeros(_PADDED), np.zeros(_PADDED), np.zeros(_PADDED)
    D, in_theta, in_log_gamma = np.empty(BATCH), np.empty(BATCH), np.empty(BATCH)
    gradient, force, average = np.zeros(p), np.zeros(p), np.zeros(p)
    alpha, alpha_spread, alpha_gradient = coef[split:], spread[split:], gradient[split:]
    for batch in batches:
        _perturb(x, batch, coef, bernoulli, spread, counter, noisy_x, theta)
        counter += len(noisy_x)
        _perturb(z, batch, alpha, bernoulli, alpha_spread, counter, noisy_z, log_gamma)
        counter += len(noisy_z)
        _function(np.int64(1), log_gamma, gamma, slope)  # type: ignore[arg-type]
        for b in range(BATCH):
            r = np.uint64(batch[b])
            theta[b] += rows.offset[r]
            D[b] = rows.linear[r] * theta[b] + rows.constant[r]
            in_theta[b] = rows.linear[r]
        for part in range(len(functions)):
            a = rows.slope[part]
            for b in range(BATCH):
                s[b] = a * theta[b] + rows.shift[part, np.uint64(batch[b])]
            _function(functions[part], s, value, slope)
            for b in range(BATCH):
                share = rows.factor[part, np.uint64(batch[b])]
                D[b] += share * value[b]
                in_theta[b] += share * a * slope[b]
        for b in range(BATCH):
            share = gamma[b] / rows.weight[np.uint64(batch[b])]
            in_theta[b] *= share
            in_log_gamma[b] = share * D[b] - 0.5
        _add(x, batch, in_theta, noisy_x, gradient)
        _add(z, batch, in_log_gamma, noisy_z, alpha_gradient)
        for j in range(len(penalty)):
            if place[j] >= dense:
                gradient[j] += penalty[j, place[j]] * coef[j]
                continue
            factor, row = coef[j], penalty[j]
            for i in range(dense):
                force[i] += row[i] * factor
        for j in range(len(penalty)):
            if place[j] < dense:
                gradient[j] += force[place[j]]
                force[place[j]] = 0.0
        for j in range(p):
            g = gradient[j]
            squared = _RHO * squared_gradient[j] + (1.0 - _RHO) * g * g
            step = -g * math.sqrt((squared_step[j] + _EPSILON) / (squared + _EPSILON))
            squared_gradient[j] = squared
            squared_step[j] = _RHO * squared_step[j] + (1.0 - _RHO) * step * step
            gradient[j] = step
        for j in range(p):
            coef[j] += gradient[j]
            average[j] += coef[j] / len(batches)
            gradient[j] = 0.0
    return average
