"""Predictive distributions: mixtures over gamma, and over an unseen effect.

The error of the mean is folded into the dispersion by matching the variance. Gamma is
then given the gamma distribution that it has in a linear model, where the mixture is
Student's t.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._types import Array, lazy
from .frozen import Batch, Moments, Rows, log_sums, ragged
from .parameters import Parameters, Uncertainty

FEWEST_DF = 2.5  # of Student's t, whose variance is finite only above 2
_WIDEST = float(np.sqrt(2 / FEWEST_DF))  # the spread of log gamma that this allows
_LARGEST_SPREAD = 5.0  # a larger spread of log gamma says no more than "unknown"
_LARGEST_POWER = 700.0  # exp overflows soon after
# With its mean held, a distribution piles up at 0 if its relative variance grows on.
_MOST_RELATIVE_VARIANCE = 3.0

# Up to each variance of log gamma, so many nodes. They hold the log density of normal
# data to about 0.01 of Student's, out to four deviations.
_VARIANCES, _NODES = (1e-4, 1e-2, 6e-2), np.array([1, 3, 7, 15])
_DEGREE = 12  # of the polynomials in the spread that stand in for gamma's quantiles

_GRID = np.linspace(-4.8, 4.8, 33)  # of an unseen effect, in standard deviations
_KEPT = 0.03  # of its variance: a deviation of 0.6 grid steps, which leaves no ripple
_LARGEST_EFFECT, _LARGEST_LOG_MEAN = 10.0, 34.0  # counts end at 1e15


def gamma_posterior(at: Parameters, uncertainty: Uncertainty) -> tuple[Array, Array]:
    """Gamma's centre, and the variance of its log, which is at most 2 / `FEWEST_DF`.

    Spread beyond that lowers the centre instead, so that intervals go on widening.
    """
    spread = np.sqrt(np.clip(uncertainty.log_gamma_variance, 0.0, _LARGEST_SPREAD**2))
    kept = np.minimum(spread, _WIDEST)
    log_gamma = np.log(at.gamma) + uncertainty.log_gamma_shift - (spread - kept)
    gamma = np.exp(np.clip(log_gamma, -_LARGEST_POWER, _LARGEST_POWER))
    return gamma, np.broadcast_to(kept**2, gamma.shape)


def relative_variance(uncertainty: Uncertainty) -> Array:
    """Var(mu) / mu^2 under a log link."""
    most = np.log1p(_MOST_RELATIVE_VARIANCE)
    return np.expm1(np.clip(uncertainty.theta_variance, 0.0, most))


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Gauss-Hermite's log weights, and series in the spread for log gamma's nodes."""
    z, weights = special.roots_hermitenorm(count)
    x = chebyshev.chebpts1(_DEGREE + 1)
    spread = _WIDEST * (1 + x[:, None]) / 2
    shape = spread**-2.0
    nodes = np.log(special.gammainccinv(shape, special.ndtr(-z)) / shape) / spread
    return np.log(weights / weights.sum()), chebyshev.chebfit(x, nodes, _DEGREE)


class Mixture(Batch):
    """Row i mixes ``counts[i]`` consecutive rows of `parts`."""

    def __init__(self, parts: Batch, counts: Rows, log_weight: Array) -> None:
        self.parts, self.counts, self.log_weight = parts, counts, log_weight
        self.starts = np.cumsum(counts) - counts
        self.middle = self.starts + counts // 2
        self.largest = parts.largest[self.middle]

    @lazy
    def moments(self) -> Moments:
        row, weight = ragged(self.counts)[0], np.exp(self.log_weight)
        means, second, third, fourth = self.parts.moments

        def average(values: Array) -> Array:
            return np.add.reduceat(weight * values, self.starts)

        with np.errstate(over="ignore", invalid="ignore"):
            middle = np.where(np.isinf(means[self.middle]), 0.0, means[self.middle])
            mean = middle + average(means - middle[row])
            gap = means - mean[row]
            if gap.any():
                fourth = fourth + gap * (4 * third + gap * (6 * second + gap**2))
                third, second = third + gap * (3 * second + gap**2), second + gap**2
            return Moments(mean, *map(average, (second, third, fourth)))

    def guess(self, rows: Rows, log_tail: Array, upper: bool) -> Array | None:
        return self.parts.guess(self.middle[rows], log_tail, upper)

    def _mix(
        self, function: Callable[[Rows, Array], Array], rows: Rows, y: Array
    ) -> Array:
        run, place, starts = ragged(self.counts[rows])
        parts = self.starts[rows][run] + place
        return log_sums(function(parts, y[run]) + self.log_weight[parts], run, starts)

    def log_density(self, rows: Rows, y: Array) -> Array:
        return self._mix(self.parts.log_density, rows, y)

    def log_tails(self, rows: Rows, y: Array) -> Array:
        return self._mix(self.parts.log_tails, rows, y)


def over_gamma(make: Callable[[Rows, Array], Batch], variance: Array) -> Mixture:
    """`make` builds the distributions of given rows, with gamma times a factor.

    `variance` is that of each row's log gamma.
    """
    counts = _NODES[np.searchsorted(_VARIANCES, variance)]
    row, _, starts = ragged(counts)
    log_weight, log_factor = np.zeros((2, len(row)))
    for count in _NODES[1:]:
        rows = np.flatnonzero(counts == count)
        if len(rows):
            places = starts[rows] + np.arange(count)[:, None]
            own, series = _rule(count)
            spread = np.sqrt(variance[rows])
            log_factor[places] = spread * chebyshev.chebval(
                2 * spread / _WIDEST - 1, series
            )
            log_weight[places] = own[:, None]
    return Mixture(make(row, np.exp(log_factor)), counts, log_weight)


def over_effects(
    make: Callable[[Parameters, Uncertainty], Batch],
    at: Parameters,
    uncertainty: Uncertainty,
    log_link: bool,
) -> Batch:
    """The distributions from `make`, integrated over the unseen effect in theta.

    The effect has Student's distribution, on an even grid. Each node keeps a little of
    the variance, so that narrow distributions join up without lumps.
    """
    variance = np.minimum(uncertainty.effect_variance, _LARGEST_EFFECT**2)
    if not variance.any():
        return make(at, uncertainty)
    counts = np.where(variance > 0, len(_GRID), 1)
    row, place, starts = ragged(counts)
    z, df = np.where(counts[row] > 1, _GRID[place], 0.0), uncertainty.effect_df[row]
    log_weight = -(df + 1) / 2 * np.log1p(z**2 / df)
    log_weight -= log_sums(log_weight, row, starts)[row]
    kept = _KEPT * variance[row]
    theta = at.theta[row] + z * np.sqrt(variance[row] - kept) + log_link * kept / 2
    if log_link:
        theta = np.minimum(theta, np.maximum(at.theta[row], _LARGEST_LOG_MEAN))
    nodes = at.take(row)._replace(theta=theta)
    rest = Uncertainty(*(field[row] for field in uncertainty))
    rest = rest._replace(
        theta_variance=rest.theta_variance + kept, effect_variance=0 * kept
    )
    return Mixture(make(nodes, rest), counts, log_weight)
