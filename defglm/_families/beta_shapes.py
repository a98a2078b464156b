"""What the beta and beta-binomial families share.

A chance has the beta distribution with shapes ``a = p gamma`` and
``b = (1 - p) gamma``, where p is the inverse logit of theta. Its variance is
``p (1 - p) / (1 + gamma)``.
"""

from abc import abstractmethod

import numpy as np
from scipy import special

from .._distributions.frozen import Batch, Rows
from .._distributions.mixture import gamma_posterior, over_effects, over_gamma
from .._distributions.parameters import Parameters, Uncertainty
from .._types import Array
from .binomial import Binomial
from .general import GeneralFamily

_THETA_RANGE, _GAMMA_RANGE = (-100.0, 100.0), (1e-15, 1e13)  # all terms stay finite


class BetaShapes(GeneralFamily):
    link_name, nearest = "logit", Binomial()
    gamma_note = (
        "Gamma is the precision: the sum of the beta distribution's two shapes."
    )

    @abstractmethod
    def batch(self, trials: Array, a: Array, b: Array) -> Batch: ...

    def shapes(self, theta: Array, gamma: Array) -> Array:
        """Rows of a, b and their sum."""
        theta, gamma = np.clip(theta, *_THETA_RANGE), np.clip(gamma, *_GAMMA_RANGE)
        return (
            np.array([special.expit(theta), special.expit(-theta), 1 + 0 * theta])
            * gamma
        )

    def in_range(self, value: Array, at: Parameters) -> Array:
        inside = (at.gamma < _GAMMA_RANGE[1]) & (at.gamma > _GAMMA_RANGE[0])
        return np.where(inside & (np.abs(at.theta) < _THETA_RANGE[1]), value, np.inf)

    def chain_rule(
        self, shapes: Array, first: Array, second: Array
    ) -> tuple[Array, Array]:
        """The slopes and curvatures in theta and log gamma of
        ``f(a) + g(b) + h(a + b)``, from the first and second derivatives of its three
        terms."""
        a, b, total = shapes
        rise = a * b / total  # of a, in theta
        slopes = np.array([rise * (first[0] - first[1]), (shapes * first).sum(axis=0)])
        curvatures = (
            rise**2 * (second[0] + second[1]) + (b - a) / total * slopes[0],
            rise * (a * second[0] - b * second[1]) + slopes[0],
            (shapes**2 * second).sum(axis=0) + slopes[1],
        )
        return slopes, np.array(curvatures)

    def widened(self, at: Parameters, uncertainty: Uncertainty) -> Batch:
        return over_effects(self._without_effects, at, uncertainty, False)

    def _without_effects(self, at: Parameters, uncertainty: Uncertainty) -> Batch:
        """The error of p adds to the variance of the chance."""
        gamma, variance = gamma_posterior(at, uncertainty)
        odds = uncertainty.theta_variance * self.information(at.theta, 1 + 0 * gamma)

        def make(rows: Rows, factor: Array) -> Batch:
            own = gamma[rows] * factor
            a, b, _ = self.shapes(at.theta[rows], own / (1 + odds[rows] * (1 + own)))
            return self.batch(at.trials[rows], a, b)

        return over_gamma(make, variance)
