"""The binomial family, on the scale of counts."""

import numpy as np
from scipy import special

from .._checks import reject
from .._distributions.parameters import Parameters, Uncertainty
from .._types import Array
from .base import EPSILON, Derivatives, Deviance, Part
from .discrete import CountFamily

_LOWEST, _HIGHEST = -300.0, 35.0  # of theta: both outcomes stay possible in rounding
_MOST_VARIANCE = 1e12  # of theta; the trials of a row then all agree


class Binomial(CountFamily):
    name, link_name, takes = "binomial", "logit", ("trials",)
    sign = -1
    remedy = "look for a missing feature or group, or for trials that go together"
    _whole = "give the count of successes, not a proportion, and name the trials"

    def mean(self, theta: Array, trials: Array) -> Array:
        return trials * special.expit(np.minimum(np.maximum(theta, _LOWEST), _HIGHEST))

    def information(self, theta: Array, trials: Array) -> Array:
        p = special.expit(-np.minimum(np.abs(theta), -_LOWEST))
        return trials * p * (1 - p)

    def largest(self, trials: Array) -> Array:
        return trials

    def size(self, trials: Array) -> Array:
        return trials

    def mean_variance(
        self, mu: Array, trials: Array, uncertainty: Uncertainty
    ) -> Array:
        p = mu / trials
        # The delta method's correlation of two trials, bent so that it stays below 1.
        odds = np.clip(uncertainty.theta_variance, 0.0, _MOST_VARIANCE) * p * (1 - p)
        return trials * odds / (1 + odds)

    def correction(self, y: Array, at: Parameters) -> Derivatives:
        # Count the rarer outcome, whose small mean keeps its digits.
        flip = at.theta > 0
        rarer = np.where(flip, at.trials - y, y)
        found = super().correction(rarer, at._replace(theta=-np.abs(at.theta)))
        sign = 1.0 - 2.0 * flip
        found.slopes[0] *= sign
        found.curvatures[1] *= sign
        return found

    def deviance_parts(self, y: Array, trials: Array) -> Deviance:
        p = y / trials
        saturated = special.xlogy(y, p) + special.xlog1py(trials - y, -p)
        return Deviance((Part("softplus", trials),), -y, saturated)

    def rounding(self, y: Array, trials: Array) -> Array:
        return 64 * EPSILON * trials

    def initial_intercept(
        self, y: Array, trials: Array, offset: Array, weight: Array
    ) -> float:
        least = 1e-3 * weight.min()
        odds = max(np.sum(weight * y), least) / max(
            np.sum(weight * (trials - y)), least
        )
        return float(np.log(odds) - np.average(offset, weights=weight))

    def check(self, y: Array, trials: Array, name: str) -> None:
        super().check(y, trials, name)
        remedy = "successes exceed the trials; set `trials` to their number"
        reject(y > trials, y, name, remedy)
