"""The beta-binomial family: each row's trials share a chance that is itself random."""

from typing import Any

import numpy as np

from .._distributions.beta import BetaBinomialBatch, log_choose, rising
from .._distributions.counts import CountDistribution
from .._distributions.frozen import Batch
from .._distributions.parameters import Parameters, Uncertainty
from .._types import Array
from .base import Derivatives
from .beta_shapes import BetaShapes

_SIGNS = np.array([[-1.0], [-1.0], [1.0]])
_LEAST_EXCESS = 0.2  # of the binomial variance; nearer to it, the likelihood is flat


class BetaBinomial(BetaShapes):
    name, takes, counts = "beta_binomial", ("trials",), True
    zero_models = ("hurdle", "inflated")

    def batch(self, trials: Array, a: Array, b: Array) -> Batch:
        return BetaBinomialBatch(trials, a, b)

    def check_sample(self, y: Array, trials: Array) -> None:
        if np.all(trials == 1):
            raise ValueError(
                "family='beta_binomial' needs rows of several trials; name their "
                "column in `trials`, or for a 0/1 response use family='binomial'."
            )

    def boundary(self, y: Array, trials: Array) -> Array:
        return self.nearest.boundary(y, trials)

    def initial_log_gamma(self, y: Array, at: Parameters, weight: Array) -> float:
        """From the correlation of two trials, which is 1 / (1 + gamma)."""
        squares = (y - self.mean(at.theta, at.trials)) ** 2
        excess = np.average(
            squares / self.information(at.theta, at.trials) - 1, weights=weight
        )
        others = max(np.average(at.trials - 1, weights=weight), _LEAST_EXCESS)
        return float(np.log(max(others / max(excess, _LEAST_EXCESS) - 1, 0.1)))

    def derivatives(self, y: Array, at: Parameters) -> Derivatives:
        n, shapes = at.trials, self.shapes(at.theta, at.gamma)
        value, first, second = _SIGNS * rising(shapes, np.array([y, n - y, n]))
        # The information is about that of a normal variable with the same variance.
        inflation = 1 + (n - 1) / (1 + shapes[2])
        elasticity = 1 - 1 / inflation
        return Derivatives(
            self.in_range(value.sum(axis=0) - log_choose(n, y), at),
            *self.chain_rule(shapes, first, second),
            np.array([self.information(at.theta, n) / inflation, elasticity**2 / 2]),
        )

    def distribution(self, at: Parameters) -> Any:
        a, b, _ = self.shapes(at.theta, at.gamma)
        return CountDistribution("beta-binomial", self.batch(at.trials, a, b))

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        return CountDistribution("beta-binomial", self.widened(at, uncertainty))

    def draw(self, at: Parameters, rng: np.random.Generator) -> Array:
        chance = rng.beta(*self.shapes(at.theta, at.gamma)[:2])
        return rng.binomial(at.trials.astype(np.int64), chance).astype(float)
