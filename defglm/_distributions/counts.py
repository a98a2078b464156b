"""Distributions of counts, with the methods of those in `scipy.stats`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._types import Array
from .frozen import Batch, Frozen, Rows, gamma_guess

_LAST_WHOLE = 2.0**53  # floating point skips whole numbers beyond it
_FIRST_STEP = 0.02  # deviations: about the error of the first guess at a quantile
_SKEWED = 1.5  # beyond this skewness a gamma distribution is the better guess
_TIE = 1e-13  # a tail this near to q has reached it, whichever way it was rounded


class CountDistribution(Frozen):
    """A frozen distribution of counts, or an array of them."""

    def __init__(self, name: str, batch: Batch) -> None:
        self._name, self._batch, self._shape = name, batch, batch.largest.shape

    def __repr__(self) -> str:
        return f"<{self._name} distribution of shape {self._shape}>"

    def logpmf(self, k: ArrayLike) -> Any:
        """log P(Y = k)."""
        return self._log_density(k, whole=True)

    def pmf(self, k: ArrayLike) -> Any:
        """P(Y = k)."""
        return np.exp(self.logpmf(k))

    def logcdf(self, k: ArrayLike) -> Any:
        """log P(Y <= k)."""
        return self._log_tails(k)[0]

    def logsf(self, k: ArrayLike) -> Any:
        """log P(Y > k)."""
        return self._log_tails(k)[1]

    def cdf(self, k: ArrayLike) -> Any:
        """P(Y <= k)."""
        return np.exp(self.logcdf(k))

    def sf(self, k: ArrayLike) -> Any:
        """P(Y > k), accurate far into the tail."""
        return np.exp(self.logsf(k))

    def ppf(self, q: ArrayLike) -> Any:
        """The least k with P(Y <= k) >= q. As in SciPy, q = 0 gives -1."""
        return self._quantile(q, False, -1.0)

    def isf(self, q: ArrayLike) -> Any:
        """The least k with P(Y > k) <= q. As in SciPy, q = 1 gives -1."""
        return self._quantile(q, True, -1.0)

    def _invert(self, rows: Rows, log_tail: Array, upper: bool) -> Array:
        """Gallop from a guess, Cornish and Fisher's or a gamma's, and then bisect."""
        mean, variance, third = (m[rows] for m in self._batch.moments[:3])
        z = special.ndtri_exp(log_tail) * (-1 if upper else 1)
        deviation = np.sqrt(variance)
        skew = np.minimum(third / np.maximum(variance, 1.0), 2 * deviation)
        guess = np.round(mean + deviation * z + skew * (z**2 - 1) / 6)
        long = np.flatnonzero(third > _SKEWED * variance * np.maximum(deviation, 1.0))
        guess[long] = np.round(
            gamma_guess(mean[long], variance[long], log_tail[long], upper)
        )
        step = np.ceil(np.fmax(_FIRST_STEP * np.minimum(deviation, guess), 1.0))
        low = np.full(len(rows), -1.0)
        high = np.minimum(self._batch.largest[rows], _LAST_WHOLE)
        guess = np.clip(guess, 0, high - 1)
        while len(left := np.flatnonzero(high - low > 1)):
            a, b, k = low[left], high[left], guess[left]
            k = np.where((a < k) & (k < b), k, a + np.floor((b - a) / 2))
            below, above = self._batch.log_tails(rows[left], k)
            slack = _TIE * np.maximum(log_tail[left], -1.0)
            if upper:
                enough = above <= log_tail[left] - slack
            else:
                enough = below >= log_tail[left] + slack
            low[left], high[left] = np.where(enough, a, k), np.where(enough, k, b)
            guess[left] = np.where(enough, k - step[left], k + step[left])
            step *= 2
        return high

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Random counts. `random_state` is a seed, a Generator or a RandomState.

        Without one they follow `numpy.random.seed`.
        """
        return super().rvs(size, random_state).astype(np.int64)
