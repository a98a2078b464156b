"""The paper's algorithm: minibatch dropout SGD with ADADELTA."""

import math

import numpy as np
from numpy.typing import NDArray

from .draws import normals, uniforms
from .jit import Array, exp, inner, kernel, log1p_unit
from .objective import Loss
from .tiles import GAUSSIAN, POISSON, Rows, Sparse

BATCH = 30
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


@kernel
def descend(
    rows: Rows, loss: Loss, penalty: Array, batches: Batch, state: Array, counter: int
) -> Array:
    """Take a step for each batch of row numbers; return the average of the iterates.

    `state` holds the coefficients and ADADELTA's two running averages. `penalty` is one
    batch's share of the penalty matrix, or empty. `counter` seeds the noise.
    """
    coef, squared_gradient, squared_step = state[0], state[1], state[2]
    p, x, z, bernoulli = len(coef), rows.x, rows.z, loss.bernoulli
    spread = np.empty(p)
    for j in range(p):
        spread[j] = 1.0 + loss.variance[j] if bernoulli else math.sqrt(loss.variance[j])
    noisy_x, noisy_z = np.empty(BATCH * x.width + 1), np.empty(BATCH * z.width + 1)
    # Padded to whole vectors.
    theta, gamma, b0, b1 = np.zeros(32), np.zeros(32), np.zeros(32), np.zeros(32)
    gradient, average = np.zeros(p), np.zeros(p)
    for batch in batches:
        _perturb(x, batch, coef, bernoulli, spread, counter, noisy_x, theta)
        counter += len(noisy_x)
        _perturb(z, batch, coef, bernoulli, spread, counter, noisy_z, gamma)
        counter += len(noisy_z)
        for b in range(BATCH):
            theta[b] += rows.offset[batch[b]]
        for b in range(32):
            gamma[b] = exp(
                gamma[b] if gamma[b] < _LARGEST_EXPONENT else _LARGEST_EXPONENT
            )
        if loss.family == POISSON:  # b0 and b1 are the cumulant function and its slope
            for b in range(32):
                b0[b] = exp(
                    theta[b] if theta[b] < _LARGEST_EXPONENT else _LARGEST_EXPONENT
                )
        elif loss.family != GAUSSIAN:
            for b in range(32):
                s = theta[b]
                small = exp(-abs(s))
                b0[b] = (s if s > 0.0 else 0.0) + log1p_unit(small)
                b1[b] = (1.0 if s > 0.0 else small) / (1.0 + small)
        for b in range(BATCH):
            r = np.uint64(batch[b])
            y, s = rows.y[r], theta[b]
            if loss.family == GAUSSIAN:
                value, slope = 0.5 * (s - y) ** 2, s - y
            elif loss.family == POISSON:
                value, slope = b0[b] - y * s, b0[b] - y
            else:
                value, slope = (
                    rows.trials[r] * b0[b] - y * s,
                    rows.trials[r] * b1[b] - y,
                )
            share = gamma[b] / rows.weight[r]
            theta[b] = share * rows.precision[r] * slope
            gamma[b] = share * (rows.precision[r] * value + rows.constant[r]) - 0.5
        _add(x, batch, theta, noisy_x, gradient)
        _add(z, batch, gamma, noisy_z, gradient)
        for j in range(len(penalty)):
            factor = coef[j]
            for i in range(p):
                gradient[i] += penalty[j, i] * factor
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
