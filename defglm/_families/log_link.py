"""What the families with a log link share."""

import numpy as np

from .._types import Array
from .base import Family

_LOWEST, _HIGHEST = -300.0, 700.0  # of theta: a mean and its inverse stay finite
_NO_EVENTS = 1e-3  # stands in for a total of zero, as a share of the lightest row


class LogLink(Family):
    link_name = "log"

    def mean(self, theta: Array, trials: Array) -> Array:
        return np.exp(np.minimum(np.maximum(theta, _LOWEST), _HIGHEST))

    def mean_slope(self, theta: Array, trials: Array) -> Array:
        return self.mean(theta, trials)

    def initial_intercept(
        self, y: Array, trials: Array, offset: Array, weight: Array
    ) -> float:
        total = np.sum(weight * y)
        if self.counts or total == 0:
            total = max(total, _NO_EVENTS * weight.min())
        top = offset.max()
        return float(np.log(total / np.sum(weight * np.exp(offset - top))) - top)
