"""Tweedie's distribution: the sum of a Poisson number of gamma claims.

With mean mu and variance phi mu^p, the rate of claims is mu^(2 - p) / (phi (2 - p)).
A claim has shape alpha = (2 - p) / (p - 1).
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, special

from .._kernels.sums.claims import claim_sums
from .._types import Array
from .chebyshev import affine
from .frozen import Batch, Rows, both_tails, log_sums, ragged
from .gamma import log_gamma_tail
from .positive import power_moments
from .saturated import LOG_TWO_PI, poisson_half_deviance, poisson_saturated_log_density

_SADDLE = 1e-3  # below this Var(Y) / mu^2, two terms of the saddle point err by 3e-12
_LOWEST_LOG_RATE = -600.0  # one claim is then all that counts
_REACH, _MARGIN = 8.5, 12.0  # deviations and claims, that a tail's sum spans either way
_STRIDE = 0.7  # deviations; equal steps of this length sum a bell to rounding
_UNDERFLOW = 800.0  # a tail whose exponent is beyond this underflows


def scaled_deviance(log_ratio: Array, power: float) -> Array:
    """The half deviance over phi and the rate, at this log(y / mu)."""
    with np.errstate(over="ignore", invalid="ignore"):
        rise, part = np.expm1(log_ratio), np.expm1((2 - power) * log_ratio)
        d = np.maximum(((2 - power) * rise - part) / (power - 1), 0.0)
    return np.where(rise < np.inf, d, np.inf)


def peak(log_rate: Array, power: float, shared: bool = True) -> Array:
    """Rows of log(y f(y)) when mu = y, and of two derivatives in the log rate.

    If `shared`, rows may be interpolated together.
    """

    def pieces(log_rate: Array, *_: Array) -> tuple[Array, Array, Array, Array]:
        log_relative = -log_rate - np.log(2 - power)
        relative = np.exp(np.minimum(log_relative, 0.0))
        one = power * (power - 3) / 24 * relative
        two = one * (power - 1) * (2 - power) / 2 * relative
        value = one + two - (LOG_TWO_PI + log_relative) / 2
        a = np.array([value, 0.5 - one - 2 * two, one + 4 * two])
        rough = np.flatnonzero(relative > _SADDLE)
        inside = np.maximum(log_rate[rough], _LOWEST_LOG_RATE)
        summed = np.empty((3, len(rough)))
        claim_sums(inside, (2 - power) / (power - 1), summed)
        summed[0] += (log_rate[rough] - inside) / (power - 1)
        a[:, rough] = summed
        weight = np.ones_like(a)
        weight[2] = power - 1  # the curvature grows as the power nears 1
        return a, np.zeros_like(a), weight, weight

    if not shared:
        return pieces(log_rate)[0]
    zero = np.zeros(len(log_rate))
    return affine(pieces, 3, log_rate, zero, None, zero)


class TweedieBatch(Batch):
    def __init__(self, mu: Array, relative: Array, power: float) -> None:
        self.power, self.rate = power, 1 / (relative * (2 - power))
        self.largest = np.full(len(mu), np.inf)
        self.moments = power_moments(mu, relative, power)

    def _log_ratio(self, rows: Rows, y: Array) -> Array:
        mu = self.moments.mean[rows]
        with np.errstate(divide="ignore", over="ignore"):
            excess = (y - mu) / mu
            near = np.abs(excess) < 0.5
            return np.where(near, np.log1p(excess), np.log(y) - np.log(mu))

    def log_density(self, rows: Rows, y: Array) -> Array:
        rate, log_ratio, some = self.rate[rows], self._log_ratio(rows, y), y > 0
        with np.errstate(over="ignore"):
            out = -rate * scaled_deviance(log_ratio, self.power)
        log_rate = np.log(rate[some]) + (2 - self.power) * log_ratio[some]
        out[some] += peak(log_rate, self.power, shared=False)[0] - np.log(y[some])
        return out

    def log_tails(self, rows: Rows, y: Array) -> Array:
        rate, log_ratio = self.rate[rows], self._log_ratio(rows, y)
        with np.errstate(over="ignore"):
            exponent = rate * scaled_deviance(log_ratio, self.power)
        # Where most amounts are 0, the upper tail is the smaller one everywhere.
        lower = (log_ratio < 0) & (rate > 1) | (y == 0)
        out = np.where(y == 0, -rate, -np.inf)
        some = np.flatnonzero((y > 0) & (exponent < _UNDERFLOW))
        if len(some):
            out[some] = self._sum_tail(rate[some], log_ratio[some], lower[some])
        return both_tails(out, lower)

    def _sum_tail(
        self, rate: Array, log_ratio: Array, lower: NDArray[np.bool_]
    ) -> Array:
        """Over the numbers of claims near the likeliest for this amount."""
        alpha = (2 - self.power) / (self.power - 1)
        centre = rate * np.exp((2 - self.power) * log_ratio)
        centre = np.where(lower, centre, np.maximum(centre, rate))
        reach = _REACH * np.sqrt(centre) + _MARGIN
        first = np.maximum(np.floor(centre - reach), 1.0)
        stride = np.floor(_STRIDE * np.sqrt(centre / (1 + alpha)))
        stride = np.where(first > 1, np.maximum(stride, 1.0), 1.0)
        run, place, starts = ragged(((centre + reach - first) / stride).astype(int) + 1)
        j: Array = first[run] + place * stride[run]
        log_x = np.log(rate * alpha) + log_ratio
        with np.errstate(over="ignore"):
            x = rate * alpha * np.exp(log_ratio)
        logs = log_gamma_tail(j * alpha, x[run], log_x[run], lower[run])
        logs += poisson_saturated_log_density(j) - poisson_half_deviance(j, rate[run])
        total = log_sums(logs, run, starts) + np.log(stride)
        return np.where(lower, np.logaddexp(total, -rate), total)


# The Fisher information of log gamma is an integral, which depends on the rate and the
# power alone. It only weighs rows, so a table will do. It is good to 2%, but to 15% for
# a power near 1 at the rates where the density's lumps merge.
_LOG_RATES = np.arange(-8.0, 10.1, 0.5)
_LOGIT_STEP = 0.25
_NODES = 256
_NEGLECTED = 1e-7  # of the mass, at either end
_NEAR = 4.0  # claims beyond the normal reach, for a small rate


@cache
def _log_information(step: int) -> interpolate.CubicSpline:
    power = 1 + special.expit(step * _LOGIT_STEP)
    alpha, rate = (2 - power) / (power - 1), np.exp(_LOG_RATES)[:, None]
    reach = -special.ndtri(_NEGLECTED) * np.sqrt(rate)
    few, many = np.maximum(rate - reach, 1) * alpha, (rate + reach + _NEAR) * alpha
    # The first term of the series bounds a quantile that may underflow.
    low = (np.log(_NEGLECTED) + special.gammaln(few + 1)) / few
    with np.errstate(divide="ignore"):
        low = np.maximum(low, np.log(special.gammaincinv(few, _NEGLECTED)))
    half = (np.log(special.gammainccinv(many, _NEGLECTED)) - low) / 2
    nodes, weights = _legendre()
    log_ratio = low + half * (1 + nodes) - np.log(rate * alpha)
    log_rate = np.log(rate) + (2 - power) * log_ratio
    value, slope, _ = peak(log_rate.ravel(), power).reshape(3, *log_rate.shape)
    d = rate * scaled_deviance(log_ratio, power)
    amounts = np.sum(half * weights * np.exp(value - d) * (slope - d) ** 2, axis=1)
    zeros = (np.exp(-rate) * rate**2).ravel()
    return interpolate.CubicSpline(_LOG_RATES, np.log(amounts + zeros))


@cache
def _legendre() -> tuple[Array, Array]:
    return special.roots_legendre(_NODES)


def dispersion_information(log_rate: Array, power: float) -> Array:
    """The Fisher information of log gamma in one row."""
    place = special.logit(power - 1) / _LOGIT_STEP
    step, share = int(np.floor(place)), place % 1
    below, above = _log_information(step), _log_information(step + 1)
    curve = interpolate.PPoly.construct_fast(
        (1 - share) * below.c + share * above.c, _LOG_RATES
    )
    inside = np.clip(log_rate, _LOG_RATES[0], _LOG_RATES[-1])
    # Below the table it is proportional to the rate, and above it is 1 / 2.
    return np.exp(curve(inside) + np.minimum(log_rate - inside, 0.0))
