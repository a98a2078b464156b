"""The terms of a double count distribution, and nodes that sum them.

The plain family has variance ``mu * (1 + sign * mu / size)``: the sign is -1 for the
binomial, 0 for the Poisson and 1 for the negative binomial. Up to a constant the mass
at y is ``h(y) exp(tilt (y - mu) - gamma d(y, mu))``, with d the half deviance and h(y)
the saturated mass. Efron's distributions have no tilt.
"""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from ..._types import Array
from ..jit import inner

# sign, size, mu, gamma, log(mu), log(size - mu)
Params = tuple[float, float, float, float, float, float]

DEPTH = 38.0  # a sum ends where its terms have fallen by exp(-DEPTH), which is rounding
FARTHEST = 1e18  # no sum goes beyond this count
MOST_NODES = 4096  # enough for panels that grow to `FARTHEST` and shrink again
STIRLING_FROM = 16.0  # five terms of Stirling's series are exact to rounding from here
STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_LOG_TWO_PI = math.log(2 * math.pi)
_LARGEST_POWER = 600.0  # exp of it leaves room for a product

_TABLE = 512  # above it, a difference of tabulated terms loses too many digits
_COUNTS = np.arange(float(_TABLE))
_SATURATED = xlogy(_COUNTS, _COUNTS) - _COUNTS
_LOG_H = _SATURATED - gammaln(_COUNTS + 1.0)

_ORDER = 16  # nodes in a panel: exact to rounding over an octave, or over 5 deviations
_SHORTEST = 2.0 * _ORDER
_LENGTHS = _SHORTEST * 2.0 ** np.arange(np.ceil(np.log2(FARTHEST / _SHORTEST)))
_FEWEST_PANELS = 4.0


def _panel_rules() -> tuple[Array, Array]:
    """Gauss's nodes and weights for a sum over 0, ..., L - 1, for each length L."""
    k, L = np.arange(1, _ORDER), _LENGTHS[:, None]
    jacobi = np.zeros((len(L), _ORDER, _ORDER))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((1 - (k / L) ** 2) / (4 * k**2 - 1))
    roots, vectors = np.linalg.eigh(jacobi)
    return (L - 1) / 2 + L * roots, L * vectors[:, 0] ** 2


_OFFSETS, _WEIGHTS = _panel_rules()

# One rule for every wide distribution: the first counts, and then a panel an octave.
OCTAVE_NODES = np.r_[np.arange(_SHORTEST), (_LENGTHS[:, None] + _OFFSETS).ravel()]
OCTAVE_WEIGHTS = np.r_[np.ones(int(_SHORTEST)), _WEIGHTS.ravel()]


@inner
def deviance(x: float, mean: float, excess: float) -> float:
    """Poisson's half deviance. `excess` is x - mean, with all its digits."""
    if x == 0.0:
        return mean
    ratio = excess / mean
    return x * (math.log1p(ratio) if ratio > -0.5 else math.log(x / mean)) - excess


@inner
def log_h(x: float) -> float:
    """The log of Poisson's saturated mass, at any x from 0."""
    if x == 0.0:
        return 0.0
    log_x = math.log(x)
    if x < STIRLING_FROM:
        return x * log_x - x - math.lgamma(x + 1.0)
    c, r = STIRLING, 1.0 / (x * x)
    series = c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * c[4])))
    return -0.5 * (log_x + _LOG_TWO_PI) - series / x


@inner
def terms(params: Params, y: float) -> tuple[float, float]:
    """d(y, mu), and log h(y) without its constant, ``sign * log_h(size)``."""
    sign, size, mu, _, log_mu, log_rest = params
    if sign > 0.0:  # y successes and `size` failures, in trials that end on a failure
        share, excess = (y + size) / (mu + size), size * (y - mu) / (mu + size)
        d = deviance(y, mu * share, excess) + deviance(size, size * share, -excess)
        return d, log_h(y) - log_h(y + size) - math.log1p(y / size)
    d = h = 0.0
    x, mean, log_mean, excess = y, mu, log_mu, y - mu
    for _ in range(2 if sign < 0.0 else 1):  # successes, then failures
        i = np.uint32(x if x < _TABLE else 0.0)
        if x == i:
            d += _SATURATED[i] - x * log_mean + mean if x > 0.0 else mean
            h += _LOG_H[i]
        else:
            d += deviance(x, mean, excess)
            h += log_h(x)
        x, mean, log_mean, excess = size - y, size - mu, log_rest, -excess
    return d, h


@inner
def mode(params: Params, tilt: float) -> float:
    """The real y at which the exponent, which is concave, is largest."""
    sign, size, mu, gamma, _, _ = params
    t = -tilt / gamma
    t = math.copysign(_LARGEST_POWER, t) if abs(t) > _LARGEST_POWER else t
    bend = sign * mu / size
    if bend < -0.5:
        divisor = math.exp(t) * (size - mu) / size - bend
    else:
        divisor = math.exp(t) + bend * math.expm1(t)
    largest = size if sign < 0.0 else FARTHEST
    return mu / divisor if mu < divisor * largest else largest


@inner
def panels(
    low: float, high: float, stop: float, largest: float, y: Array, weight: Array
) -> int:
    """Write nodes and weights for a sum from `low` to `high`; return their number.

    The sum may run on to `stop`. Panels are short near 0 and near the `largest` count,
    where the terms are not smooth, so no support is too large.
    """
    count, at, longest = 0, low, (high - low) / _FEWEST_PANELS
    while at <= high and count + _ORDER <= MOST_NODES:
        room = min(at, longest, 0.5 * (largest + 1.0 - at), stop + 1.0 - at)
        if room < _SHORTEST:
            y[count], weight[count] = at, 1.0
            count, at = count + 1, at + 1.0
            continue
        level, length = 0, _SHORTEST
        while 2.0 * length <= room:
            level, length = level + 1, 2.0 * length
        for j in range(_ORDER):
            y[count + j] = at + _OFFSETS[level, j]
            weight[count + j] = _WEIGHTS[level, j]
        count, at = count + _ORDER, at + length
    return count
