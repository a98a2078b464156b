"""The beta family, for shares between 0 and 1 (Ferrari and Cribari-Neto, 2004)."""

from typing import Any

import numpy as np
from scipy import special

from .._checks import reject
from .._distributions.beta import BetaBatch, rising
from .._distributions.frozen import Batch
from .._distributions.parameters import Parameters, Uncertainty
from .._distributions.positive import PositiveDistribution
from .._types import Array
from .base import EPSILON, Derivatives
from .beta_shapes import BetaShapes

_SIGNS = np.array([[1.0], [1.0], [-1.0]])
_FAR = 1e100


class Beta(BetaShapes):
    name, takes, zero_models = "beta", (), ("hurdle",)

    def batch(self, trials: Array, a: Array, b: Array) -> Batch:
        return BetaBatch(a, b)

    def check(self, y: Array, trials: Array, name: str) -> None:
        remedy = "a share cannot be negative; use family='gaussian' or 'student_t'"
        reject(y < 0, y, name, remedy)
        remedy = "a share is below 1; divide percentages by 100, or use family='gamma'"
        reject(y > 1, y, name, remedy)
        counted = "for a count out of some trials use family='beta_binomial'"
        reject(
            y == 0,
            y,
            name,
            f"the beta family has no zeros; give zeros='1', or {counted}",
        )
        remedy = (
            f"the beta family has no ones; model 1 - y with zeros='1', or {counted}"
        )
        reject(y == 1, y, name, remedy)

    def derivatives(self, y: Array, at: Parameters) -> Derivatives:
        shapes = self.shapes(at.theta, at.gamma)
        logs = np.array([np.log(y), np.log1p(-y), 0 * y])
        first = _SIGNS * special.digamma(shapes) - logs
        # The trigamma function vanishes far out. This is much faster than SciPy's.
        second = -_SIGNS * rising(shapes, np.full_like(shapes, _FAR))[2]
        slopes, curvatures = self.chain_rule(shapes, first, second)
        information = self.chain_rule(shapes, 0 * first, second)[1][::2]
        value = special.betaln(*shapes[:2]) - ((shapes - 1) * logs).sum(axis=0)
        return Derivatives(self.in_range(value, at), slopes, curvatures, information)

    def distribution(self, at: Parameters) -> Any:
        a, b, _ = self.shapes(at.theta, at.gamma)
        return PositiveDistribution(self.name, BetaBatch(a, b))

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        return PositiveDistribution(self.name, self.widened(at, uncertainty))

    def draw(self, at: Parameters, rng: np.random.Generator) -> Array:
        drawn = rng.beta(*self.shapes(at.theta, at.gamma)[:2])
        return np.clip(drawn, 1e-300, 1 - EPSILON / 2)  # rounding can reach the ends
