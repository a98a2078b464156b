"""The paper's algorithm: minibatch dropout SGD with ADADELTA."""

import math

import numpy as np

from .jit import Array, exp, inlined, kernel
from .objective import Loss
from .tiles import GAUSSIAN, POISSON, Rows, Sparse

BATCH = 30
_RHO, _EPSILON = 0.95, 1e-6  # Zeiler's defaults
_LARGEST_EXPONENT = 100.0  # keeps squared gradients finite; the step ignores their size


@inlined
def _perturb(
    matrix: Sparse,
    row: int,
    coef: Array,
    bernoulli: bool,
    spread: Array,
    rng: np.random.Generator,
    noisy: Array,
    at: int,
) -> float:
    """Write the row's perturbed non-zeros from `at` on; return their predictor."""
    eta, first = 0.0, np.uint64(matrix.indptr[row])
    for j in range(np.uint64(matrix.indptr[row + 1]) - first):
        column, value = matrix.indices[first + j], matrix.data[first + j]
        if bernoulli:
            value *= spread[column] * (rng.random() * spread[column] < 1.0)
        else:
            value *= 1.0 + spread[column] * rng.standard_normal()
        noisy[np.uint64(at) + j] = value
        eta += value * coef[column]
    return eta


@inlined
def _add(
    matrix: Sparse, row: int, slope: float, noisy: Array, at: int, gradient: Array
) -> None:
    first = np.uint64(matrix.indptr[row])
    for j in range(np.uint64(matrix.indptr[row + 1]) - first):
        gradient[matrix.indices[first + j]] += slope * noisy[np.uint64(at) + j]


@kernel
def descend(
    rows: Rows,
    loss: Loss,
    penalty: Array,
    batches: np.ndarray,
    state: Array,
    rng: np.random.Generator,
) -> Array:
    """Take a step for each batch of row numbers; return the average of the iterates.

    `state` holds the coefficients and ADADELTA's two running averages. `penalty` is one
    batch's share of the penalty matrix, or empty.
    """
    coef, squared_gradient, squared_step = state[0], state[1], state[2]
    p, x, z = len(coef), rows.x, rows.z
    spread = 1.0 + loss.variance if loss.bernoulli else np.sqrt(loss.variance)
    noisy_x, noisy_z = np.empty(BATCH * x.width), np.empty(BATCH * z.width)
    theta, gamma, mu = np.empty(BATCH), np.empty(BATCH), np.empty(BATCH)
    gradient, average = np.zeros(p), np.zeros(p)
    for batch in batches:
        for b in range(BATCH):
            r = batch[b]
            theta[b] = rows.offset[r] + _perturb(
                x, r, coef, loss.bernoulli, spread, rng, noisy_x, b * x.width
            )
            gamma[b] = _perturb(
                z, r, coef, loss.bernoulli, spread, rng, noisy_z, b * z.width
            )
        for b in range(BATCH):
            gamma[b] = exp(min(gamma[b], _LARGEST_EXPONENT))
            mu[b] = exp(min(theta[b], _LARGEST_EXPONENT))
        for b in range(BATCH):
            r = batch[b]
            y, s = rows.y[r], theta[b]
            if loss.family == GAUSSIAN:
                value, slope = 0.5 * (s - y) ** 2, s - y
            elif loss.family == POISSON:
                value, slope = mu[b] - y * s, mu[b] - y
            else:
                softplus = max(math.log(1.0 + mu[b]), s)
                value = rows.trials[r] * softplus - y * s
                slope = rows.trials[r] * mu[b] / (1.0 + mu[b]) - y
            share = gamma[b] / rows.weight[r]
            D = rows.precision[r] * value + rows.constant[r]
            _add(
                x, r, share * rows.precision[r] * slope, noisy_x, b * x.width, gradient
            )
            _add(z, r, share * D - 0.5, noisy_z, b * z.width, gradient)
        for j in range(len(penalty)):
            for i in range(p):
                gradient[i] += penalty[j, i] * coef[j]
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
