"""Distributions whose zeros have a probability of their own."""

import numpy as np
from scipy import special

from .._types import Array, lazy
from .frozen import Batch, Moments, Rows, both_tails


class ZeroBatch(Batch):
    """With the log odds `logit`, Y is 0. Otherwise it follows `base`, which a hurdle
    conditions on Y > 0."""

    def __init__(self, base: Batch, logit: Array, hurdle: bool) -> None:
        self.base, self.largest = base, base.largest
        every, zero = np.arange(len(logit)), np.zeros(len(logit))
        self.base_zero, above = base.log_tails(every, zero)
        self.log_zero, self.log_factor = special.log_expit(np.array([logit, -logit]))
        if hurdle:
            self.log_factor -= above
        else:
            self.log_zero = np.logaddexp(
                self.log_zero, self.log_factor + self.base_zero
            )

    @lazy
    def moments(self) -> Moments:
        """Those of a mixture with a point at 0, whose weight may be negative."""
        mean, second, third, fourth = self.base.moments
        share, rest = np.exp(self.log_factor), -np.expm1(self.log_factor)
        with np.errstate(over="ignore", invalid="ignore"):
            gap, whole = rest * mean, share * mean
            fourth = fourth + gap * (4 * third + gap * (6 * second + gap**2))
            third, second = third + gap * (3 * second + gap**2), second + gap**2
            parts = enumerate((second, third, fourth), 2)
            return Moments(whole, *(share * m + rest * (-whole) ** k for k, m in parts))

    def log_density(self, rows: Rows, y: Array) -> Array:
        out, some = self.log_zero[rows], y > 0
        out[some] = self.log_factor[rows[some]] + self.base.log_density(
            rows[some], y[some]
        )
        return out

    def log_tails(self, rows: Rows, y: Array) -> Array:
        below, above = self.base.log_tails(rows, y)
        above = above + self.log_factor[rows]
        with np.errstate(divide="ignore"):
            between = np.log(
                np.maximum(np.exp(below) - np.exp(self.base_zero[rows]), 0)
            )
        below = np.logaddexp(self.log_zero[rows], self.log_factor[rows] + between)
        return both_tails(np.minimum(below, above), below < above)

    def guess(self, rows: Rows, log_tail: Array, upper: bool) -> Array | None:
        above = log_tail if upper else np.log(-np.expm1(log_tail))
        return self.base.guess(
            rows, np.minimum(above - self.log_factor[rows], -1e-16), True
        )
