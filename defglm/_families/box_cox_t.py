"""The Box-Cox t family, for skewed positive responses with heavy tails.

As in gamlss's BCTo, theta is log mu, and mu is close to the median. Sigma, which is
near the coefficient of variation, is ``sqrt(scale / gamma)``. The power sets the
skewness, and the shape is the degrees of freedom.

Student's t is cut off at a distance ``k = 1 / (sigma |power|)`` from its centre. As k
falls to 0, mu loses its meaning and the likelihood has an endless ridge. So where k is
below 1, the fit adds ``(-log k)**3`` to a row's loss.
"""

from typing import Any

import numpy as np

from .._distributions.box_cox import BoxCoxBatch, cut_off, score, student_log_density
from .._distributions.frozen import Batch
from .._distributions.mixture import over_effects
from .._distributions.parameters import Parameters, Uncertainty
from .._distributions.positive import PositiveDistribution
from .._types import Array
from .base import Derivatives, ExtraParameter
from .gaussian import student_predictive
from .lognormal import LogNormal
from .student_t import SHAPE, TailedFamily

_MOST_POWER, _SPREAD = 10.0, 1.5
_SKEWNESS_SPREAD = 0.2  # two of these put the cut at k = 2.5
_FIRST_STEP = 0.3  # a long one can land on a false peak, where much of the t is cut off
_POWER = ExtraParameter(
    "power",
    -_MOST_POWER,
    _MOST_POWER,
    _SPREAD,
    float,
    (-50, 50),
    first_step=_FIRST_STEP,
)
_LARGEST_LOG = 150.0  # squares stay finite


class BoxCoxT(TailedFamily):
    name, link_name, takes = "box_cox_t", "log", ("exposure", "scale")
    nearest, extras = LogNormal(), (SHAPE, _POWER)
    location, location_scale, theta_predicts = "median", True, False
    gamma_note = "Gamma is about one over the variance of log y; predict is the median."

    def prior_sd(self, extra: ExtraParameter, at: Parameters) -> float:
        """The skewness depends on sigma times the power, so the prior is on that
        too."""
        if extra is not _POWER:
            return extra.prior_sd
        sigma = float(np.median(np.sqrt(at.scale / at.gamma)))
        return min(_SPREAD, _SKEWNESS_SPREAD / sigma)

    def derivatives(self, y: Array, at: Parameters) -> Derivatives:
        (df, power), sigma, log_y = self.values, np.sqrt(at.scale / at.gamma), np.log(y)
        log_ratio = log_y - at.theta
        z, (k, lost) = score(log_ratio, sigma, power), cut_off(sigma, power, df)
        near, ratio = df / (df + z * z), (df + 1) / df
        pull, bend = ratio * near * z, ratio * near * (2 * near - 1)  # of the loss in z
        fall = (
            np.exp(np.minimum(power * log_ratio, _LARGEST_LOG)) / sigma
        )  # -dz / dtheta
        # The cut adds log F(k) to the loss, and `cut` is its derivative in log k.
        cut = k * np.exp(student_log_density(k, df)) / (1 - lost)
        cut_twice = cut * (1 - cut - (df + 1) / (1 + df / k**2))
        value = log_y - power * log_ratio + np.log(sigma * (1 - lost))
        wall = np.maximum(-np.log(k), 0.0)
        value, cut, cut_twice = value + wall**3, cut - 3 * wall**2, cut_twice + 6 * wall
        mixed = bend * z + pull
        in_theta = ((df + 1) / sigma**2 + 2 * df * power**2) / (df + 3)
        return Derivatives(
            value - student_log_density(z, df),
            np.array([power - pull * fall, (pull * z + cut - 1) / 2]),
            np.array(
                [
                    fall * (bend * fall + pull * power),
                    -mixed * fall / 2,
                    (mixed * z + cut_twice) / 4,
                ]
            ),
            np.array([in_theta, np.full(len(y), df / (2 * df + 6))]),
        )

    def _batch(self, at: Parameters) -> BoxCoxBatch:
        df, power = self.values
        return BoxCoxBatch(at.theta, np.sqrt(at.scale / at.gamma), power, df)

    def prediction(self, at: Parameters) -> Array:
        return self._batch(at).quantile(np.arange(len(at.theta)), 0.5, False)

    def distribution(self, at: Parameters) -> Any:
        return PositiveDistribution("Box-Cox t", self._batch(at))

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        batch = over_effects(self._widened, at, uncertainty, False)
        return PositiveDistribution("Box-Cox t", batch)

    def _widened(self, at: Parameters, uncertainty: Uncertainty) -> Batch:
        square, df = student_predictive(at, uncertainty, self.values[0])
        return BoxCoxBatch(at.theta, np.sqrt(square), self.values[1], df)

    def draw(self, at: Parameters, rng: np.random.Generator) -> Array:
        rows = np.arange(len(at.theta))
        return self._batch(at).quantile(rows, rng.random(len(rows)), False)
