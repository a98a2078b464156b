"""Lognormal distributions."""

import numpy as np
from scipy import special

from .._types import Array, lazy
from .frozen import Batch, Moments, Rows
from .saturated import LOG_TWO_PI


class LogNormalBatch(Batch):
    """log Y is normal, with this mean and variance."""

    def __init__(self, centre: Array, variance: Array) -> None:
        self.centre, self.sd = centre, np.sqrt(variance)
        self.largest = np.full(len(centre), np.inf)

    @lazy
    def moments(self) -> Moments:
        with np.errstate(over="ignore"):
            mean, relative = np.exp(self.centre + self.sd**2 / 2), np.expm1(self.sd**2)
            second, w = mean**2 * relative, 1 + relative
            third = (w + 2) * second * mean * relative
            return Moments(
                mean, second, third, (w**4 + 2 * w**3 + 3 * w**2 - 3) * second**2
            )

    def _score(self, rows: Rows, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(y) - self.centre[rows]) / self.sd[rows]

    def log_density(self, rows: Rows, y: Array) -> Array:
        positive = np.where(y > 0, y, 1.0)
        loss = (self._score(rows, y) ** 2 + LOG_TWO_PI) / 2
        return -loss - np.log(self.sd[rows]) - np.log(positive)

    def log_tails(self, rows: Rows, y: Array) -> Array:
        z = self._score(rows, y)
        return special.log_ndtr(np.array([z, -z]))

    def guess(self, rows: Rows, log_tail: Array, upper: bool) -> Array:
        z = special.ndtri_exp(log_tail) * (-1 if upper else 1)
        return np.exp(self.centre[rows] + self.sd[rows] * z)
