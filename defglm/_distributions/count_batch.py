"""Flat arrays of double count distributions."""

from functools import lru_cache

import numpy as np
from scipy import special

from .._kernels.sums.normalise import Sums, normalise
from .._kernels.sums.tails import outer_tails
from .._kernels.sums.terms import FARTHEST, OCTAVE_NODES, OCTAVE_WEIGHTS
from .._types import Array
from . import saturated
from .frozen import Batch, Moments, Rows, both_tails

LARGEST = 1e15  # whole numbers are exact in floating point up to 9e15
LOG_GAMMA_RANGE = (-100.0, 200.0)  # a tilted distribution has reached its limits


@lru_cache(maxsize=8)
def _octaves(shape: float | None) -> Array:
    """The table that `normalise` wants, for the Poisson or a negative binomial."""
    y = OCTAVE_NODES
    if shape is None:
        free, log_h = (
            special.xlogy(y, y) - y,
            saturated.saturated_log_density(0, 1.0, y),
        )
    else:
        free = -y * np.log1p(shape / np.maximum(y, 1)) - shape * np.log1p(y / shape)
        log_h = saturated.saturated_log_density(1, shape, y)
    return np.array([y, free, log_h + np.log(OCTAVE_WEIGHTS)])


def parameter_rows(
    largest: Array, mu: Array, gamma: Array, shape: float | None
) -> Array:
    """Rows of sign, size, mu and gamma."""
    out, bounded = np.empty((4, len(mu))), largest < np.inf
    out[0] = np.where(bounded, -1.0, 0.0 if shape is None else 1.0)
    out[1] = np.where(bounded, np.maximum(largest, 0.0), shape or 1.0)
    out[2], out[3] = mu, gamma
    return out


def sums(batch: Array, tilted: bool, shape: float | None) -> Array:
    """The rows of `Sums`."""
    return normalise(batch, _octaves(shape), bool(tilted))


class CountBatch(Batch):
    def __init__(
        self, largest: Array, mu: Array, gamma: Array, tilted: bool, shape: float | None
    ) -> None:
        if tilted:
            gamma = np.clip(gamma, *np.exp(LOG_GAMMA_RANGE))
        batch = parameter_rows(largest, mu, gamma, shape)
        found = Sums(*sums(batch, tilted, shape))
        self.largest, self.shape = np.array(largest), shape
        self.table = np.column_stack([*batch, found.tilt])
        self.log_sum = found.log_sum.copy()
        self.moments = Moments(
            *np.array([mu + found.excess, found.ee, found.eee, found.eeee])
        )

    def log_constant(self) -> Array:
        _, _, _, gamma, _ = self.table.T
        return -self.log_sum - 0.5 * np.log(gamma)

    def log_density(self, rows: Rows, y: Array) -> Array:
        signs, size, mu, gamma, tilt = self.table[rows].T
        out = tilt * (y - mu) - self.log_sum[rows]
        for sign in np.unique(signs):
            own = signs == sign
            d = saturated.half_deviance(sign, size[own], y[own], mu[own])
            out[own] += (
                saturated.saturated_log_density(sign, size[own], y[own])
                - gamma[own] * d
            )
        return np.minimum(out, 0.0)

    def log_tails(self, rows: Rows, y: Array) -> Array:
        counts = np.floor(np.minimum(y, FARTHEST / 2))
        log_tail, lower = outer_tails(self.table[rows], counts)
        return both_tails(log_tail - self.log_sum[rows], lower)
