"""The Gaussian family, whose double is a Gaussian with variance scale / gamma."""

from typing import Any

import numpy as np
from scipy import stats

from .._distributions.mixture import gamma_posterior
from .._distributions.parameters import Parameters, Uncertainty
from .._distributions.student import student
from .._types import Array
from .base import Deviance, Family, Part

_MOST_DF = 1e15  # Student's t is then normal to rounding
_MOST_VARIANCE = 1e300


def student_predictive(
    at: Parameters, uncertainty: Uncertainty, df: float = np.inf
) -> tuple[Array, Array]:
    """The squared scale and the degrees of freedom of Student's t for a new row.

    `df` is that of the row's own distribution. Variances combine as in Satterthwaite
    (1946).
    """
    gamma, variance = gamma_posterior(at, uncertainty)
    errors = uncertainty.theta_variance, uncertainty.effect_variance
    error, effect = np.clip(errors, 0, _MOST_VARIANCE)
    square = at.scale / gamma + error + effect
    share = effect / square
    variance = (1 - share) ** 2 * variance + share**2 * 2 / uncertainty.effect_df
    variance += 2 / df * (at.scale / gamma / square)
    return square, 2 / np.maximum(variance, 2 / _MOST_DF)


class Gaussian(Family):
    name, link_name, takes, has_constant = "gaussian", "identity", ("scale",), False
    location_scale = True

    def mean(self, theta: Array, trials: Array) -> Array:
        return theta

    def information(self, theta: Array, trials: Array) -> Array:
        return np.ones_like(theta)

    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        return 0.5 * (y - mu) ** 2

    def deviance_parts(self, y: Array, trials: Array) -> Deviance:
        return Deviance((Part("square", shift=-y),))  # a residual does not cancel

    def saturated_log_density(self, y: Array, trials: Array, scale: Array) -> Array:
        return -0.5 * np.log(2 * np.pi * scale)

    def rounding(self, y: Array, trials: Array) -> Array:
        residual = 1e-11 * np.ptp(y) + 1e-14 * np.abs(y).max() or 1e-14
        return np.full_like(y, residual**2)

    def initial_intercept(
        self, y: Array, trials: Array, offset: Array, weight: Array
    ) -> float:
        return float(np.average(y - offset, weights=weight))

    def check(self, y: Array, trials: Array, name: str) -> None:
        """Every finite y is in the support."""

    def distribution(self, at: Parameters) -> Any:
        return stats.norm(at.theta, np.sqrt(at.scale / at.gamma))

    def log_density(self, y: Array, at: Parameters) -> Array:
        # Freezing SciPy's distribution takes as long as a whole solve.
        variance = at.scale / at.gamma
        return (
            self.saturated_log_density(y, at.trials, variance)
            - 0.5 * (y - at.theta) ** 2 / variance
        )

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        square, df = student_predictive(at, uncertainty)
        return student(at.theta, np.sqrt(square * (df / (df - 2))), df=df)

    def log_predictive(
        self, y: Array, at: Parameters, uncertainty: Uncertainty
    ) -> Array:
        square, df = student_predictive(at, uncertainty)
        return stats.t.logpdf(y, df, at.theta, np.sqrt(square))

    def residuals(self, y: Array, at: Parameters, seed: Any) -> Array:
        return (y - at.theta) / np.sqrt(at.scale / at.gamma)
