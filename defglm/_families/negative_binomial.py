"""The negative binomial family. At gamma = 1 it is NB2."""

import numpy as np
from numpy.typing import NDArray

from .._distributions.parameters import Parameters
from .._types import Array
from .base import EPSILON, Deviance, ExtraParameter, Part
from .discrete import CountFamily
from .log_link import LogLink

_LEAST, _MOST = 1e-3, 1e7  # estimated shapes: from nearly all zeros, to Poisson's
_GIVEN = (1e-8, 1e15)
_FIRST_RANGE = (0.05, 1e3)  # a rough mean cannot show a shape beyond these
_SPREAD = 1.5  # of log shape: a factor of 20 either way is plausible


class NegativeBinomial(LogLink, CountFamily):
    name, takes, sign, pools = "negative_binomial", ("exposure",), 1, False
    canonical = False
    extras = (
        ExtraParameter(
            "shape",
            np.log(_LEAST),
            np.log(_MOST),
            _SPREAD,
            np.exp,
            _GIVEN,
            confounded=True,
        ),
    )
    remedy = "leave shape='auto', and look for outliers or a missing feature"
    _whole = f"{CountFamily._whole}; for a continuous response, use family='tweedie'"

    @property
    def shape(self) -> float:
        return self.values[0]

    def initial_extra(self, y: Array, mu: Array, weight: Array) -> float:
        # Each row's estimate of 1 / shape, weighted as it would be at a shape of 1.
        weight = weight / (1 + mu) ** 2
        excess, square = np.sum(weight * ((y - mu) ** 2 - mu)), np.sum(weight * mu**2)
        shape = square / excess if excess > 0 else np.inf
        return float(np.log(np.clip(shape, *_FIRST_RANGE)))

    def tilted(self, at: Parameters) -> bool:
        """Efron's mu can be several times off the mean, even at large counts."""
        return True

    def deviance_gradient(self, y: Array, theta: Array, trials: Array) -> Array:
        mu = self.mean(theta, trials)
        return (mu - y) / (mu + self.shape) * self.shape

    def deviance_curvature(self, y: Array, theta: Array, trials: Array) -> Array:
        mu, k = self.mean(theta, trials), self.shape
        return mu / (mu + k) * k * ((y + k) / (mu + k))

    def information(self, theta: Array, trials: Array) -> Array:
        mu = self.mean(theta, trials)
        return mu / (mu + self.shape) * self.shape

    def deviance_parts(self, y: Array, trials: Array) -> Deviance:
        k = self.shape
        constant = y * (np.log(k) - np.log1p(k / np.maximum(y, 1)))
        constant -= k * np.log1p(y / k)
        return Deviance((Part("softplus", y + k, shift=-np.log(k)),), -y, constant)

    def rounding(self, y: Array, trials: Array) -> Array:
        return 8 * EPSILON * (1 + y) * (1 + np.log1p(y) + abs(np.log(self.shape)))

    def may_need_constant(self, y: Array, trials: Array) -> NDArray[np.bool_]:
        """All: a small shape biases the unnormalised likelihood at any count."""
        return np.ones(len(y), bool)
