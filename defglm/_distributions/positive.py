"""Distributions of a continuous response that is positive, or zero."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._types import Array
from .frozen import Batch, Frozen, Moments, Rows, gamma_guess

_LOG_RANGE = (-708.0, 709.0)  # of the logs of floating-point numbers
_PRECISION = 1e-12  # of a quantile's log, by bisection
_SETTLED = 1e-6  # deviations: after a Newton step this short, the error is its square
_FINE = 1e-3  # stands in for the deviation of log y, where that is not at hand
_MOST_STEPS = 100  # bisection alone needs 50
_FIRST_REACH = 2.0  # the longest first step in log y; it doubles


def power_moments(mu: Array, relative: Array, power: float) -> Moments:
    """Of the family whose variance is ``relative * mu**2``."""
    with np.errstate(over="ignore"):
        second = relative * mu**2
        third = power * second * relative * mu
        kurtosis = 3 + power * (2 * power - 1) * relative
        return Moments(mu, second, third, kurtosis * second**2)


class PositiveDistribution(Frozen):
    """A frozen distribution on [0, inf), or an array of them, as in `scipy.stats`."""

    def __init__(self, name: str, batch: Batch) -> None:
        self._name, self._batch, self._shape = name, batch, batch.largest.shape

    def __repr__(self) -> str:
        return f"<{self._name} distribution of shape {self._shape}>"

    def logpdf(self, x: ArrayLike) -> Any:
        """The log density. At 0 it is the log of the mass there."""
        return self._log_density(x, whole=False)

    def pdf(self, x: ArrayLike) -> Any:
        """The density. At 0 it is the mass there."""
        return np.exp(self.logpdf(x))

    def logcdf(self, x: ArrayLike) -> Any:
        """log P(Y <= x)."""
        return self._log_tails(x)[0]

    def logsf(self, x: ArrayLike) -> Any:
        """log P(Y > x)."""
        return self._log_tails(x)[1]

    def cdf(self, x: ArrayLike) -> Any:
        """P(Y <= x)."""
        return np.exp(self.logcdf(x))

    def sf(self, x: ArrayLike) -> Any:
        """P(Y > x), accurate far into the tail."""
        return np.exp(self.logsf(x))

    def ppf(self, q: ArrayLike) -> Any:
        """The least x with P(Y <= x) >= q."""
        return self._quantile(q, False, 0.0)

    def isf(self, q: ArrayLike) -> Any:
        """The least x with P(Y > x) <= q."""
        return self._quantile(q, True, 0.0)

    def _start(
        self, rows: Rows, log_tail: Array, upper: bool, z: Array
    ) -> tuple[Array, Array]:
        """A guess at the log of the quantile whose normal score is z, and a unit."""
        if (guess := self._batch.guess(rows, log_tail, upper)) is not None:
            return np.log(guess), np.full(len(rows), _FINE)
        mean, variance = (m[rows] for m in self._batch.moments[:2])
        spread = np.sqrt(np.log1p(np.fmin(variance / mean / mean, 1.0)))
        closer = np.log(gamma_guess(mean, variance, log_tail, upper))
        usable = np.isfinite(closer) & (variance < mean**2)
        return np.where(usable, closer, np.log(mean) + spread * z), spread

    def _invert(self, rows: Rows, log_tail: Array, upper: bool) -> Array:
        """Newton's method on the logs of y and of the smaller tail, in a bracket."""
        batch, large = self._batch, log_tail > np.log(0.5)
        side = (large != upper).astype(np.intp)  # the row of `log_tails`
        target = np.where(large, np.log(-np.expm1(log_tail)), log_tail)
        direction = 1.0 - 2.0 * side

        def gap(left: Rows, y: Array) -> tuple[Array, Array]:
            tail = batch.log_tails(rows[left], y)[side[left], np.arange(len(left))]
            return direction[left] * (tail - target[left]), tail

        every = np.arange(len(rows))
        low, high = (np.full(len(rows), end) for end in _LOG_RANGE)
        high = np.minimum(high, np.log(batch.largest[rows]))
        left = every[gap(every, np.exp(low))[0] < 0]  # for the others it is 0
        with np.errstate(all="ignore"):  # a step that is not finite is replaced
            z = direction * special.ndtri_exp(target)
            x, spread = self._start(rows, log_tail, upper, z)
            x, out = np.clip(x, low, high), np.zeros(len(rows))
            reach, last = _FIRST_REACH, np.full(len(rows), np.inf)
            for _ in range(_MOST_STEPS):
                if not len(left):
                    break
                at = x[left]
                error, tail = gap(left, np.exp(at))
                a = low[left] = np.where(error < 0, at, low[left])
                b = high[left] = np.where(error < 0, high[left], at)
                slope = np.exp(batch.log_density(rows[left], np.exp(at)) + at - tail)
                step = np.where(np.isfinite(error), -error / slope, -error)
                step = np.clip(step, -reach, reach)
                done = np.abs(step) < _SETTLED * spread[left]
                # Between the lumps of a density, Newton's steps can cycle.
                slow = (np.abs(step) > last[left] / 2) & (b - a < reach)
                safe = done | ((a < at + step) & (at + step < b) & ~slow)
                x[left] = np.where(safe, at + step, (a + b) / 2)
                last[left], out[left] = np.abs(x[left] - at), np.exp(x[left])
                left, reach = left[~done & (b - a > _PRECISION)], 2 * reach
        return out
