"""Half deviances and saturated masses that keep their digits at any size."""

import numpy as np
from scipy import special

from .._kernels.sums.terms import STIRLING, STIRLING_FROM
from .._types import Array

LOG_TWO_PI = float(np.log(2 * np.pi))
_TABULATED = 128


def poisson_half_deviance(y: Array, mu: Array, excess: Array | None = None) -> Array:
    """`excess` is y - mu, for a caller who knows it better than by subtraction."""
    excess = y - mu if excess is None else excess
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = excess / mu
        log_ratio = np.where(ratio > -0.5, np.log1p(ratio), np.log(y / mu))
        return np.where(y > 0, np.maximum(y * log_ratio - excess, 0.0), mu)


def stirling_remainder(x: Array) -> Array:
    """log x! minus Stirling's formula, for positive x."""
    x = np.asarray(x, float)
    large = np.maximum(x, STIRLING_FROM)
    c, r = STIRLING, (1 / large) ** 2
    out = np.asarray((c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * c[4])))) / large)
    small = x < STIRLING_FROM
    x = x[small]
    out[small] = special.gammaln(x + 1) - (x + 0.5) * np.log(x) + x - LOG_TWO_PI / 2
    return out


def poisson_saturated_log_density(x: Array) -> Array:
    """The log of Poisson's mass at x when the mean is x; x need not be whole."""
    positive = np.where(x > 0, x, 1.0)
    log_h = -0.5 * (LOG_TWO_PI + np.log(positive)) - stirling_remainder(positive)
    return np.where(x > 0, log_h, 0.0)


def half_deviance(sign: int, size: Array | float, y: Array, mu: Array) -> Array:
    """Of the count family with variance ``mu * (1 + sign * mu / size)``."""
    if sign == 0:
        return poisson_half_deviance(y, mu)
    if sign < 0:
        failures = poisson_half_deviance(size - y, size - mu, mu - y)
        return poisson_half_deviance(y, mu) + failures
    # A binomial's, with y successes and `size` failures: neither part can cancel.
    share, excess = (y + size) / (mu + size), (y - mu) * (size / (mu + size))
    failures = poisson_half_deviance(np.asarray(size), size * share, -excess)
    return poisson_half_deviance(y, mu * share, excess) + failures


def saturated_log_density(sign: int, size: Array | float, y: Array) -> Array:
    """The log of its mass at y when the mean is y."""
    if sign == 0:
        return poisson_saturated_log_density(y)
    size, n = np.asarray(size, float), len(y)
    peaks = poisson_saturated_log_density(
        np.concatenate([y, size + sign * y, size.ravel()])
    )
    last_failure = np.log1p(y / size) if sign > 0 else 0.0
    return peaks[:n] + sign * (peaks[2 * n :] - peaks[n : 2 * n]) - last_failure


def count_saturated_log_density(sign: int, size: Array | float, y: Array) -> Array:
    """The same for whole y, from a table if the rows outnumber the counts."""
    if np.ndim(size) == 0 and y.size > _TABULATED and (top := y.max()) < y.size / 2:
        return saturated_log_density(sign, size, np.arange(top + 1))[y.astype(np.intp)]
    return saturated_log_density(sign, size, y)
