"""Families that give their likelihood directly, as they are no double families."""

from abc import abstractmethod
from typing import ClassVar

from .._distributions.parameters import Parameters
from .._types import Array
from .base import Derivatives, Family


class GeneralFamily(Family):
    """It has the link of a double exponential family, `nearest`, whose deviance gives
    its starting values and its diagnostics. A fit uses `derivatives` alone."""

    nearest: ClassVar[Family]
    double, has_constant, pools = False, False, False

    @abstractmethod
    def derivatives(self, y: Array, at: Parameters) -> Derivatives:
        """The information may be approximate. Standard errors do not rest on it."""

    def mean(self, theta: Array, trials: Array) -> Array:
        return self.nearest.mean(theta, trials)

    def mean_slope(self, theta: Array, trials: Array) -> Array:
        return self.nearest.mean_slope(theta, trials)

    def information(self, theta: Array, trials: Array) -> Array:
        return self.nearest.information(theta, trials)

    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        return self.nearest.half_deviance(y, mu, trials)

    def rounding(self, y: Array, trials: Array) -> Array:
        return self.nearest.rounding(y, trials)

    def initial_intercept(
        self, y: Array, trials: Array, offset: Array, weight: Array
    ) -> float:
        return self.nearest.initial_intercept(y, trials, offset, weight)

    def check(self, y: Array, trials: Array, name: str) -> None:
        self.nearest.check(y, trials, name)
