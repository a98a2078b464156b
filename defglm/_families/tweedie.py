"""The Tweedie family: a positive continuous response with exact zeros."""

import numpy as np
from scipy import special

from .._checks import reject
from .._distributions.compound_poisson import (
    TweedieBatch,
    dispersion_information,
    peak,
    scaled_deviance,
)
from .._distributions.frozen import Batch
from .._distributions.parameters import Parameters
from .._types import Array
from .base import EPSILON, Derivatives, Deviance, ExtraParameter, Part
from .power_variance import PowerVarianceFamily

_EDGE = float(special.logit(0.99))  # an estimated power is from 1.01 to 1.99
_ADVICE = (
    " It lies between 1 and 2; for 1 use family='poisson', and for 2 family='gamma'."
)
_GIVEN = (1.001, 1.999)  # nearer the ends, the sums grow too long
_FIRST_RANGE = (1.2, 1.8)  # near 1 the likelihood has many peaks, so start inside
_SPREAD = 1.0  # of the logit: keeps a few rows from settling on a peak near 1
_PEAKED = 1.1  # below this power, the first few claims give peaks of their own
_OFF_LATTICE = 1e-3  # of a step: rounding in the stored amounts
_HIGHEST_LOG_RATE = 600.0


def _power(unconstrained: float) -> float:
    return 1 + float(special.expit(unconstrained))


class Tweedie(PowerVarianceFamily):
    name = "tweedie"
    extras = (ExtraParameter("power", -_EDGE, _EDGE, _SPREAD, _power, _GIVEN, _ADVICE),)

    @property
    def power(self) -> float:
        return self.values[0]

    def initial_extra(self, y: Array, mu: Array, weight: Array) -> float:
        """Match the share of zeros, exp(-1 / ((2 - p) * relative variance))."""
        zeros = np.average(y == 0, weights=weight)
        relative = np.average((y - mu) ** 2, weights=weight)
        relative /= np.average(mu**2, weights=weight)
        power = _FIRST_RANGE[1]
        if 0 < zeros < 1 and relative > 0:
            power = 2 + 1 / (relative * np.log(zeros))
        return float(special.logit(np.clip(power, *_FIRST_RANGE) - 1))

    def warnings(self, y: Array) -> list[str]:
        values = np.unique(np.append(y, 0.0))
        if self.power > _PEAKED or len(values) < 2:
            return []
        step = np.diff(values).min()
        if np.abs(values / step - np.round(values / step)).max() > _OFF_LATTICE:
            return []
        steps = "whole numbers" if np.isclose(step, 1) else f"multiples of {step:.4g}"
        return [
            f"At a power of {self.power:.3g} the density peaks at {steps}, which "
            "every y is, so its likelihood cannot be compared with others; give a "
            "higher `power`, or model the counts with family='negative_binomial'."
        ]

    def batch(self, mu: Array, relative: Array) -> Batch:
        return TweedieBatch(mu, relative, self.power)

    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        rest = 2 - self.power
        with np.errstate(divide="ignore", over="ignore"):
            return mu**rest / rest * scaled_deviance(np.log(y / mu), self.power)

    def deviance_parts(self, y: Array, trials: Array) -> Deviance:
        over, rest = self.power - 1, 2 - self.power
        parts = Part("exp", y / over, -over), Part("exp", 1 / rest, rest)
        return Deviance(parts, 0.0, -(y**rest) / (over * rest))

    def _log_rate(self, log_mu: Array, scale: Array) -> Array:
        """Of claims, at gamma = 1."""
        return (2 - self.power) * log_mu - np.log(scale * (2 - self.power))

    def saturated_log_density(self, y: Array, trials: Array, scale: Array) -> Array:
        out, some = np.zeros(len(y)), np.flatnonzero(y)
        log_y = np.log(y[some])
        log_rate = self._log_rate(log_y, np.broadcast_to(scale, y.shape)[some])
        out[some] = peak(log_rate, self.power)[0] - log_y
        return out

    def rounding(self, y: Array, trials: Array) -> Array:
        over, rest = self.power - 1, 2 - self.power
        positive = y[y > 0]
        y = np.maximum(y, positive.min() if len(positive) else 1.0)
        return 8 * EPSILON * y**rest * (1 + np.abs(np.log(y))) / (over * rest)

    def check(self, y: Array, trials: Array, name: str) -> None:
        reject(
            y < 0,
            y,
            name,
            "a Tweedie response cannot be negative; use family='gaussian'",
        )

    def boundary(self, y: Array, trials: Array) -> Array:
        return -(y == 0).astype(float)

    def correction(self, y: Array, at: Parameters) -> Derivatives:
        """It is free of theta. A zero's exact loss has no term in log gamma."""
        log_gamma, some = np.log(at.gamma), np.flatnonzero(y)
        plain = self._log_rate(np.log(y[some]), at.scale[some])
        both = peak(np.r_[plain + log_gamma[some], plain], self.power)
        (found, slope, curvature), at_one = both[:, : len(some)], both[0, len(some) :]
        value = log_gamma / 2
        slopes, curvatures = np.zeros((2, len(y))), np.zeros((3, len(y)))
        slopes[1] = 0.5
        value[some] += at_one - found
        slopes[1, some], curvatures[2, some] = 0.5 - slope, -curvature
        log_rate = self._log_rate(at.theta, at.scale) + log_gamma
        value[~(log_rate < _HIGHEST_LOG_RATE)] = np.inf
        rate = np.exp(np.minimum(log_rate, _HIGHEST_LOG_RATE))
        information = (
            (2 - self.power) * rate,
            dispersion_information(log_rate, self.power),
        )
        return Derivatives(value, slopes, curvatures, np.array(information))
