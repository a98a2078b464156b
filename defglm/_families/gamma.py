"""The gamma family, whose double is a gamma distribution with shape gamma / scale."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._checks import reject
from .._kernels.jit import Array
from .._kernels.sums.terms import STIRLING, STIRLING_FROM
from .amounts import AmountFamily, power_moments
from .base import EPSILON, Correction, Deviance, Parameters, Part
from .frozen import Laws, Rows, both_tails
from .interpolation import affine
from .saturated import LOG_TWO_PI, stirling_remainder

_LOG_SHAPE_RANGE = (-300.0, 300.0)  # its square stays finite
_TINY = 1e-290  # a ratio below it is near to underflow


def _half_deviance(y: Array, mu: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        excess = (y - mu) / mu
        near = np.abs(excess) < 0.5
        return excess - np.where(near, np.log1p(excess), np.log(y) - np.log(mu))


def _log_peak(y: Array, shape: Array) -> Array:
    return (np.log(shape) - LOG_TWO_PI) / 2 - stirling_remainder(shape) - np.log(y)


def _remainder_pieces(log_shape: Array, *_: Array) -> tuple[Array, Array, Array, Array]:
    """Stirling's remainder, and two derivatives in the log of its argument."""
    x = np.exp(log_shape)
    powers = 1 + 2 * np.arange(len(STIRLING))[:, None]
    terms = np.array(STIRLING)[:, None] * (1 / np.maximum(x, STIRLING_FROM)) ** powers
    a = np.array([stirling_remainder(x), -sum(powers * terms), sum(powers**2 * terms)])
    small = x < STIRLING_FROM
    x = x[small]
    first = x * (special.digamma(x + 1) - log_shape[small])
    a[1:, small] = first - 0.5, first + x * (x * special.zeta(2, x + 1) - 1)
    return a, np.zeros_like(a), np.ones_like(a), np.zeros_like(a)


class GammaLaws(Laws):
    def __init__(self, mu: Array, relative: Array) -> None:
        self.shape, self.largest = 1 / relative, np.full(len(mu), np.inf)
        self.moments = power_moments(mu, relative, 2.0)

    def log_density(self, rows: Rows, y: Array) -> Array:
        shape, positive = self.shape[rows], np.where(y > 0, y, 1.0)
        d = _half_deviance(positive, self.moments.mean[rows])
        with np.errstate(over="ignore"):
            return np.where(y > 0, _log_peak(positive, shape) - shape * d, -np.inf)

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


class Gamma(AmountFamily):
    name, power = "gamma", 2.0

    def laws(self, mu: Array, relative: Array) -> Laws:
        return GammaLaws(mu, relative)

    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        return _half_deviance(y, mu)

    def declare(self, y: Array, trials: Array) -> Deviance:
        log_y = np.log(y)
        return Deviance((Part("exp", slope=-1.0, shift=log_y),), 1.0, -1 - log_y)

    def log_peak(self, y: Array, trials: Array, scale: Array) -> Array:
        same = np.size(scale) > 1 and np.ptp(scale) == 0
        return _log_peak(y, 1 / (scale[:1] if same else scale))

    def rounding(self, y: Array, trials: Array) -> Array:
        return 8 * EPSILON * (1 + np.abs(np.log(y)))

    def level(self, y: Array, trials: Array, offset: Array, weight: Array) -> float:
        low = offset.min()
        return float(np.log(np.average(y * np.exp(low - offset), weights=weight)) - low)

    def check(self, y: Array, trials: Array, name: str) -> None:
        reject(y < 0, y, name, "an amount cannot be negative; use family='gaussian'")
        remedy = "the gamma family has no zeros; use family='tweedie'"
        reject(y == 0, y, name, remedy)

    def correction(self, y: Array, at: Parameters) -> Correction:
        """The normaliser is Stirling's remainder at the shape, and is free of theta."""
        log_shape = np.log(at.gamma) - np.log(at.scale)
        inside = np.clip(log_shape, *_LOG_SHAPE_RANGE)
        same = len(y) > 0 and np.ptp(inside) == 0 and np.ptp(at.scale) == 0
        some = slice(1 if same else None)
        zero = np.zeros_like(inside[some])
        found = affine(_remainder_pieces, 3, inside[some], zero, None, zero)
        value, slope, curvature = found
        value = value - stirling_remainder(1 / at.scale[some])
        slopes, curvatures = np.zeros((2, len(y))), np.zeros((3, len(y)))
        slopes[1], curvatures[2] = slope, curvature
        information = np.empty((2, len(y)))
        information[0], information[1] = np.exp(inside[some]), 0.5 + curvature - slope
        value = np.where(inside == log_shape, value, np.inf)
        return Correction(value, slopes, curvatures, information)
