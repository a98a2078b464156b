"""The Poisson family."""

import numpy as np
from scipy import special

from .._types import Array
from .base import EPSILON, Deviance, Part
from .discrete import CountFamily
from .log_link import LogLink


class Poisson(LogLink, CountFamily):
    name, takes, sign = "poisson", ("exposure",), 0
    remedy = "try family='negative_binomial'"

    def information(self, theta: Array, trials: Array) -> Array:
        return self.mean(theta, trials)

    def deviance_parts(self, y: Array, trials: Array) -> Deviance:
        return Deviance((Part("exp"),), -y, special.xlogy(y, y) - y)

    def rounding(self, y: Array, trials: Array) -> Array:
        return 4 * EPSILON * (1 + y) * (1 + np.log1p(y))
