"""What the gamma and Tweedie families share: Var Y = scale * mu^power / gamma."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._distributions.frozen import Batch, Rows
from .._distributions.mixture import (
    Mixture,
    gamma_posterior,
    over_effects,
    over_gamma,
    relative_variance,
)
from .._distributions.parameters import Parameters, Uncertainty
from .._distributions.positive import PositiveDistribution
from .._types import Array
from .log_link import LogLink

# Of Var(Y) / mu^2. Beyond it the distribution is a point, at mu or at 0.
_RELATIVE_RANGE = (1e-24, 1e100)
_UNKNOWN_SPREAD = 1.0  # of log gamma: a 95% interval then spans a factor of 50
_MOST_CLAIMS = 1e18  # that NumPy can draw


class PowerVarianceFamily(LogLink):
    takes, pools, canonical = ("exposure", "scale"), False, False

    @property
    @abstractmethod
    def power(self) -> float:
        """Of the mean, in the variance."""

    @abstractmethod
    def batch(self, mu: Array, relative: Array) -> Batch:
        """With these means, and variances of ``relative * mu**2``."""

    def deviance_gradient(self, y: Array, theta: Array, trials: Array) -> Array:
        mu = self.mean(theta, trials)
        return (mu - y) * mu ** (1 - self.power)

    def deviance_curvature(self, y: Array, theta: Array, trials: Array) -> Array:
        mu, power = self.mean(theta, trials), self.power
        return ((2 - power) * mu + (power - 1) * y) * mu ** (1 - power)

    def information(self, theta: Array, trials: Array) -> Array:
        return self.mean(theta, trials) ** (2 - self.power)

    def _relative(self, at: Parameters, gamma: Array) -> Array:
        with np.errstate(over="ignore"):
            relative = at.scale / gamma / self.information(at.theta, at.trials)
        return np.clip(relative, *_RELATIVE_RANGE)

    def distribution(self, at: Parameters) -> Any:
        mu = self.mean(at.theta, at.trials)
        return PositiveDistribution(
            self.name, self.batch(mu, self._relative(at, at.gamma))
        )

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        return PositiveDistribution(
            self.name, over_effects(self._widened, at, uncertainty, True)
        )

    def _widened(self, at: Parameters, uncertainty: Uncertainty) -> Mixture:
        mu, extra = self.mean(at.theta, at.trials), relative_variance(uncertainty)
        gamma, variance = gamma_posterior(at, uncertainty)
        # Var Y = E mu^power * scale / gamma + Var mu, for a log-normal mu.
        growth = (1 + extra) ** (self.power * (self.power - 1) / 2)
        relative = self._relative(at, gamma) * growth + extra

        def make(rows: Rows, factor: Array) -> Batch:
            return self.batch(mu[rows], relative[rows] / factor)

        return over_gamma(make, variance)

    def predictive_warnings(self, uncertainty: Uncertainty) -> list[str]:
        rows = np.flatnonzero(uncertainty.log_gamma_variance > _UNKNOWN_SPREAD**2)
        if not len(rows):
            return []
        return [
            f"The fit says almost nothing of the dispersion in {len(rows):,} rows (the "
            f"first is row {rows[0]}), which lie beyond the data or in a rare level. A "
            "very dispersed amount is usually near zero, so intervals there can shrink "
            "where they should widen. Do not rely on them, or simplify the dispersion."
        ]

    def draw(self, at: Parameters, rng: np.random.Generator) -> Array:
        """A gamma amount, or the total of a Poisson number of them."""
        mu, relative = self.mean(at.theta, at.trials), self._relative(at, at.gamma)
        if self.power == 2:
            return rng.gamma(1 / relative, mu * relative)
        over, rest = self.power - 1, 2 - self.power
        rate = np.minimum(1 / (relative * rest), _MOST_CLAIMS)
        return rng.gamma(rng.poisson(rate) * rest / over, mu * over / (rest * rate))
