"""The gamma family, whose double is a gamma distribution with shape gamma / scale."""

import numpy as np
from scipy import special

from .._checks import reject
from .._distributions import gamma
from .._distributions.chebyshev import affine
from .._distributions.frozen import Batch
from .._distributions.parameters import Parameters
from .._distributions.saturated import stirling_remainder
from .._kernels.sums.terms import STIRLING, STIRLING_FROM
from .._types import Array
from .base import EPSILON, Derivatives, Deviance, Part
from .power_variance import PowerVarianceFamily

_LOG_SHAPE_RANGE = (-300.0, 300.0)  # its square stays finite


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


class Gamma(PowerVarianceFamily):
    name, power, zero_models = "gamma", 2.0, ("hurdle",)

    def batch(self, mu: Array, relative: Array) -> Batch:
        return gamma.GammaBatch(mu, relative)

    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        return gamma.half_deviance(y, mu)

    def deviance_parts(self, y: Array, trials: Array) -> Deviance:
        log_y = np.log(y)
        return Deviance((Part("exp", slope=-1.0, shift=log_y),), 1.0, -1 - log_y)

    def saturated_log_density(self, y: Array, trials: Array, scale: Array) -> Array:
        same = np.size(scale) > 1 and np.ptp(scale) == 0
        return gamma.saturated_log_density(y, 1 / (scale[:1] if same else scale))

    def rounding(self, y: Array, trials: Array) -> Array:
        return 8 * EPSILON * (1 + np.abs(np.log(y)))

    def initial_intercept(
        self, y: Array, trials: Array, offset: Array, weight: Array
    ) -> float:
        low = offset.min()
        return float(np.log(np.average(y * np.exp(low - offset), weights=weight)) - low)

    def check(self, y: Array, trials: Array, name: str) -> None:
        reject(
            y < 0, y, name, "a gamma response must be positive; use family='gaussian'"
        )
        remedy = "the gamma family has no zeros; use family='tweedie', or zeros='1'"
        reject(y == 0, y, name, remedy)

    def correction(self, y: Array, at: Parameters) -> Derivatives:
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
        return Derivatives(value, slopes, curvatures, information)
