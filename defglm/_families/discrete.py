"""What the count families share."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._checks import reject
from .._distributions import saturated
from .._distributions.chebyshev import affine
from .._distributions.count_batch import (
    LARGEST,
    LOG_GAMMA_RANGE,
    CountBatch,
    parameter_rows,
    sums,
)
from .._distributions.double_count import LEAST_GAMMA, DoubleCount
from .._distributions.mixture import (
    Mixture,
    gamma_posterior,
    over_effects,
    over_gamma,
    relative_variance,
)
from .._distributions.parameters import Parameters, Uncertainty
from .._kernels.sums.correction import OUTPUTS, correction_pieces
from .._kernels.sums.normalise import Sums
from .._types import Array
from .base import Derivatives, Family
from .response import in_chunks

_LOW = 5.0  # without the constant, gamma is off by about 1 / (6 m) at a variance of m
_OUT_OF_RANGE = 1e16  # a mean whose neighbouring counts floating point cannot tell
_LOWEST_THETA = -300.0  # where `mean` stops falling


class CountFamily(Family):
    """The plain family has variance ``mu * (1 + sign * mu / size)``."""

    sign: ClassVar[int]
    counts, zero_models = True, ("hurdle", "inflated")
    _whole = "counts must be whole; for a rate, give the count and an exposure"

    @property
    def shape(self) -> float | None:
        """The negative binomial's."""
        return None

    def size(self, trials: Array) -> Array | float:
        return self.shape or 1.0

    def largest(self, trials: Array) -> Array:
        """The upper end of the support."""
        return trials + np.inf

    def mean_variance(
        self, mu: Array, trials: Array, uncertainty: Uncertainty
    ) -> Array:
        """The variance of the fitted mean, over the plain family's."""
        return (
            relative_variance(uncertainty)
            * mu
            / (1 + self.sign * mu / self.size(trials))
        )

    def tilted(self, at: Parameters) -> bool:
        return at.true_mean

    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        return saturated.half_deviance(self.sign, self.size(trials), y, mu)

    def saturated_log_density(self, y: Array, trials: Array, scale: Array) -> Array:
        size = self.size(trials)
        if self.sign < 0 and len(y) and np.ptp(trials) == 0:
            size = float(trials[0])
        return saturated.count_saturated_log_density(self.sign, size, y)

    def check(self, y: Array, trials: Array, name: str) -> None:
        reject(y < 0, y, name, "a count cannot be negative; use family='gaussian'")
        reject(y != np.floor(y), y, name, self._whole)
        reject(y > LARGEST, y, name, "counts are limited to 1e15")

    def boundary(self, y: Array, trials: Array) -> Array:
        return (y == self.largest(trials)).astype(float) - (y == 0)

    def may_need_constant(self, y: Array, trials: Array) -> NDArray[np.bool_]:
        return np.minimum(y, self.largest(trials) - y) < _LOW

    def needs_constant(
        self, theta: Array, gamma: Array, trials: Array
    ) -> NDArray[np.bool_]:
        variance = self.information(theta, trials)
        # The bias is also large when the mass sits on two or three counts.
        return (variance * np.minimum(gamma, 1.0) < _LOW) | (variance < 0.5 * gamma)

    def _correction_pieces(
        self, theta: Array, log_gamma: Array, trials: Array
    ) -> Array:
        mu = self.mean(theta, trials)
        valid = (mu < _OUT_OF_RANGE) & (log_gamma < LOG_GAMMA_RANGE[1])
        gamma = np.exp(np.where(valid, np.maximum(log_gamma, LOG_GAMMA_RANGE[0]), 0.0))
        batch = parameter_rows(
            self.largest(trials), np.where(valid, mu, 0.5), gamma, self.shape
        )
        out = np.zeros((4, OUTPUTS, len(mu)))
        correction_pieces(batch, sums(batch, True, self.shape), out)
        out[0, 0] += np.where(valid, 0.5 * log_gamma, np.inf)
        return out

    def _affine(self, pieces: Any, outputs: int, y: Array, at: Parameters) -> Array:
        theta = np.maximum(at.theta, _LOWEST_THETA)
        error = y - np.minimum(self.mean(theta, at.trials), _OUT_OF_RANGE)
        trials = at.trials if self.sign < 0 else None
        return affine(pieces, outputs, theta, np.log(at.gamma), trials, error)

    def correction(self, y: Array, at: Parameters) -> Derivatives:
        out = self._affine(self._correction_pieces, OUTPUTS, y, at)
        return Derivatives(out[0], out[1:3], out[3:6], out[6:])

    def distribution(self, at: Parameters) -> Any:
        mu = self.mean(at.theta, at.trials)
        largest, tilted = self.largest(at.trials), self.tilted(at)
        return DoubleCount(largest, mu, at.gamma, tilted, shape=self.shape)

    def log_density(self, y: Array, at: Parameters) -> Array:
        return in_chunks(self._log_density, y, at)

    def _log_density(self, y: Array, at: Parameters) -> Array:
        mu, tilted = self.mean(at.theta, at.trials), self.tilted(at)
        if np.all(at.gamma == 1) and mu.max() <= LARGEST:  # the plain family
            peak = self.saturated_log_density(y, at.trials, at.scale)
            return peak - self.half_deviance(y, mu, at.trials)
        low, high = np.exp(LOG_GAMMA_RANGE) if tilted else (LEAST_GAMMA, np.inf)
        if not (mu.max() <= LARGEST and low < at.gamma.min() <= at.gamma.max() < high):
            return self.distribution(at).logpmf(y)  # which knows the limits

        def pieces(
            theta: Array, log_gamma: Array, trials: Array
        ) -> tuple[Array, Array, Array, Array]:
            mu, gamma = self.mean(theta, trials), np.exp(log_gamma)
            batch = parameter_rows(self.largest(trials), mu, gamma, self.shape)
            s = Sums(*sums(batch, tilted, self.shape))
            weights = np.ones((1, len(mu))), np.sqrt(1 + s.ee)[None]
            return s.log_sum[None], -s.tilt[None], *weights

        loss = self._affine(pieces, 1, y, at)[0]
        loss += at.gamma * self.half_deviance(y, mu, at.trials)
        return self.saturated_log_density(y, at.trials, at.scale) - loss

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        mu = self.mean(at.theta, at.trials)
        reject(~(mu <= LARGEST), mu, "mu", "it must be from 0 to 1e15")
        batch = over_effects(self._widened, at, uncertainty, self.link_name == "log")
        return DoubleCount._of(batch, mu.shape)

    def _widened(self, at: Parameters, uncertainty: Uncertainty) -> Mixture:
        mu, largest = self.mean(at.theta, at.trials), self.largest(at.trials)
        gamma, variance = gamma_posterior(at, uncertainty)
        # Var Y = E V(mu) / gamma + Var mu, and V is quadratic.
        extra = self.mean_variance(mu, at.trials, uncertainty)
        gamma = 1 / ((1 + self.sign * extra / self.size(at.trials)) / gamma + extra)

        def make(rows: Any, factor: Array) -> CountBatch:
            scaled = gamma[rows] * factor
            return CountBatch(largest[rows], mu[rows], scaled, True, self.shape)

        return over_gamma(make, variance)

    def draw(self, at: Parameters, rng: np.random.Generator) -> Array:
        if np.any(at.gamma != 1):
            return super().draw(at, rng)
        mu = self.mean(at.theta, at.trials)
        reject(~(mu <= LARGEST), mu, "mu", "it must be from 0 to 1e15")
        if self.sign < 0:
            return rng.binomial(at.trials.astype(np.int64), mu / at.trials).astype(
                float
            )
        rate = rng.gamma(self.shape, mu / self.shape) if self.shape else mu
        return rng.poisson(rate).astype(float)
