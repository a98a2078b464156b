"""Gamma distributions, accurate far into their tails."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._types import Array
from .frozen import Batch, Rows, both_tails
from .positive import power_moments
from .saturated import LOG_TWO_PI, stirling_remainder

_TINY = 1e-290  # a ratio below it is near to underflow


def half_deviance(y: Array, mu: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        excess = (y - mu) / mu
        near = np.abs(excess) < 0.5
        return excess - np.where(near, np.log1p(excess), np.log(y) - np.log(mu))


def saturated_log_density(y: Array, shape: Array) -> Array:
    return (np.log(shape) - LOG_TWO_PI) / 2 - stirling_remainder(shape) - np.log(y)


class GammaBatch(Batch):
    def __init__(self, mu: Array, relative: Array) -> None:
        self.shape, self.largest = 1 / relative, np.full(len(mu), np.inf)
        self.moments = power_moments(mu, relative, 2.0)

    def log_density(self, rows: Rows, y: Array) -> Array:
        shape, positive = self.shape[rows], np.where(y > 0, y, 1.0)
        d = half_deviance(positive, self.moments.mean[rows])
        with np.errstate(over="ignore"):
            return np.where(
                y > 0, saturated_log_density(positive, shape) - shape * d, -np.inf
            )

    def log_tails(self, rows: Rows, y: Array) -> Array:
        shape, mu = self.shape[rows], self.moments.mean[rows]
        with np.errstate(divide="ignore", over="ignore"):
            x, log_x = y / mu * shape, np.log(y) - np.log(mu) + np.log(shape)
        lower = x < np.maximum(shape, _TINY)
        return both_tails(log_gamma_tail(shape, x, log_x, lower), lower)


def log_gamma_tail(
    shape: Array, x: Array, log_x: Array, lower: NDArray[np.bool_]
) -> Array:
    """The log of a standard gamma distribution's tail, even where x underflows."""
    out = np.empty(len(x))
    out[lower] = special.gammainc(shape[lower], x[lower])
    out[~lower] = special.gammaincc(shape[~lower], x[~lower])
    with np.errstate(divide="ignore"):
        np.log(out, out=out)
    tiny = np.flatnonzero(x < _TINY)
    first_term = shape[tiny] * log_x[tiny] - special.gammaln(shape[tiny] + 1)
    out[tiny] = both_tails(first_term, lower[tiny])[0]
    return out
