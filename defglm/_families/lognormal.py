"""The lognormal family: log y is Gaussian, with mean theta and variance scale /
gamma."""

from typing import Any

import numpy as np

from .._checks import reject
from .._distributions.frozen import Batch, Rows
from .._distributions.lognormal import LogNormalBatch
from .._distributions.mixture import FEWEST_DF, over_gamma
from .._distributions.parameters import Parameters, Uncertainty
from .._distributions.positive import PositiveDistribution
from .._types import Array
from .base import Deviance
from .gaussian import Gaussian, student_predictive
from .log_link import LogLink

_LOGS = Gaussian()


class LogNormal(LogLink):
    name, takes, zero_models = "lognormal", ("exposure", "scale"), ("hurdle",)
    location, location_scale, theta_predicts = "median", True, False
    has_constant, pools = False, False
    gamma_note = "Gamma is one over the variance of log y."

    def prediction(self, at: Parameters) -> Array:
        return self.mean(at.theta + at.scale / at.gamma / 2, at.trials)

    def deviance_gradient(self, y: Array, theta: Array, trials: Array) -> Array:
        return theta - np.log(y)

    def information(self, theta: Array, trials: Array) -> Array:
        return np.ones_like(theta)

    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        return _LOGS.half_deviance(np.log(y), np.log(mu), trials)

    def deviance_parts(self, y: Array, trials: Array) -> Deviance:
        return _LOGS.deviance_parts(np.log(y), trials)

    def saturated_log_density(self, y: Array, trials: Array, scale: Array) -> Array:
        return _LOGS.saturated_log_density(y, trials, scale) - np.log(y)

    def rounding(self, y: Array, trials: Array) -> Array:
        return _LOGS.rounding(1 + np.abs(np.log(y)), trials)

    def initial_intercept(
        self, y: Array, trials: Array, offset: Array, weight: Array
    ) -> float:
        return _LOGS.initial_intercept(np.log(y), trials, offset, weight)

    def check(self, y: Array, trials: Array, name: str) -> None:
        remedy = "it must be positive; use family='gaussian' or 'student_t'"
        reject(y < 0, y, name, remedy)
        remedy = (
            "it must be positive; use family='lognormal' with zeros='1', or 'tweedie'"
        )
        reject(y == 0, y, name, remedy)

    def distribution(self, at: Parameters) -> Any:
        batch = LogNormalBatch(at.theta, at.scale / at.gamma)
        return PositiveDistribution(self.name, batch)

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        """Student's t for log y, as a finite mixture, which keeps the mean finite."""
        square, df = student_predictive(at, uncertainty)

        def make(rows: Rows, factor: Array) -> Batch:
            return LogNormalBatch(at.theta[rows], square[rows] / factor)

        mixture = over_gamma(make, 2 / np.maximum(df, FEWEST_DF))
        return PositiveDistribution(self.name, mixture)

    def draw(self, at: Parameters, rng: np.random.Generator) -> Array:
        return self.mean(rng.normal(at.theta, np.sqrt(at.scale / at.gamma)), at.trials)
