"""The exponential families, on the count scale. `trials` is infinite where unused."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ._checks import choice, reject
from ._distributions import DoubleCount
from ._kernels import tiles
from ._kernels.jit import Array

_EPS = float(np.finfo(float).eps)


class Parameters(NamedTuple):
    """What fixes the distribution of each row."""

    theta: Array
    gamma: Array
    trials: Array
    scale: Array
    exact: bool  # whether b'(theta) is the true mean, rather than Efron's mu


class Family(ABC):
    name: str
    link_name: str
    code: int  # selects the compiled kernel
    counts = True

    @abstractmethod
    def mean(self, theta: Array, trials: Array) -> Array:
        """b'(theta)."""

    @abstractmethod
    def variance(self, theta: Array, trials: Array) -> Array:
        """b''(theta)."""

    @abstractmethod
    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        """d(y, mu), with its limits at the ends of the support."""

    @abstractmethod
    def saturated(self, y: Array, trials: Array) -> Array:
        """What the compiled kernel lacks of the half deviance."""

    @abstractmethod
    def log_peak(self, y: Array, trials: Array, scale: Array) -> Array:
        """The log density at y when mu = y: what the loss lacks of a log-likelihood."""

    @abstractmethod
    def rounding(self, y: Array, trials: Array) -> Array:
        """The smallest half deviance that the kernel can tell from zero."""

    @abstractmethod
    def level(self, y: Array, trials: Array, offset: Array, weight: Array) -> float:
        """A finite intercept that fits about as well as any.

        It avoids BLAS, whose long sums depend on the number of threads.
        """

    def check(self, y: Array, trials: Array, name: str) -> None:
        """Raise unless every y is in the support."""
        reject(y < 0, y, name, "a count cannot be negative; use family='gaussian'")
        reject(y != np.floor(y), y, name, self._whole)
        reject(y > 1e15, y, name, "counts are limited to 1e15")

    _whole = "counts must be whole; for a rate, give the count and an exposure"

    def distribution(self, at: Parameters) -> Any:
        """The normalised distribution of each row."""
        return DoubleCount(
            at.trials, self.mean(at.theta, at.trials), at.gamma, at.exact
        )

    def log_density(self, y: Array, at: Parameters) -> Array:
        return self.distribution(at).logpmf(y)


class Gaussian(Family):
    name, link_name, code, counts = "gaussian", "identity", tiles.GAUSSIAN, False

    def mean(self, theta: Array, trials: Array) -> Array:
        return theta

    def variance(self, theta: Array, trials: Array) -> Array:
        return np.ones_like(theta)

    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        return 0.5 * (y - mu) ** 2

    def saturated(self, y: Array, trials: Array) -> Array:
        return np.zeros_like(y)

    def log_peak(self, y: Array, trials: Array, scale: Array) -> Array:
        return -0.5 * np.log(2 * np.pi * scale)

    def rounding(self, y: Array, trials: Array) -> Array:
        residual = 1e-11 * np.ptp(y) + 1e-14 * np.abs(y).max() or 1e-14
        return np.full_like(y, residual**2)

    def level(self, y: Array, trials: Array, offset: Array, weight: Array) -> float:
        return float(np.average(y - offset, weights=weight))

    def check(self, y: Array, trials: Array, name: str) -> None:
        """Every finite y is in the support."""

    def distribution(self, at: Parameters) -> Any:
        return stats.norm(at.theta, np.sqrt(at.scale / at.gamma))

    def log_density(self, y: Array, at: Parameters) -> Array:
        # Freezing SciPy's distribution takes as long as a whole solve.
        variance = at.scale / at.gamma
        return (
            self.log_peak(y, at.trials, variance) - 0.5 * (y - at.theta) ** 2 / variance
        )


class Poisson(Family):
    name, link_name, code = "poisson", "log", tiles.POISSON

    def mean(self, theta: Array, trials: Array) -> Array:
        return np.exp(np.clip(theta, -300.0, 700.0))

    variance = mean

    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        return _poisson_half_deviance(y, mu)

    def saturated(self, y: Array, trials: Array) -> Array:
        return special.xlogy(y, y) - y

    def log_peak(self, y: Array, trials: Array, scale: Array) -> Array:
        return stats.poisson.logpmf(y, y)

    def rounding(self, y: Array, trials: Array) -> Array:
        return 4 * _EPS * (1 + y) * (1 + np.log1p(y))

    def level(self, y: Array, trials: Array, offset: Array, weight: Array) -> float:
        total = max(np.sum(weight * y), 1e-3 * weight.min())
        return float(np.log(total) - special.logsumexp(offset, b=weight))


class Binomial(Family):
    name, link_name, code = "binomial", "logit", tiles.BINOMIAL
    _whole = "give the count of successes, not a proportion, and name the trials"

    def mean(self, theta: Array, trials: Array) -> Array:
        # The bounds keep both outcomes possible in floating point.
        return trials * special.expit(np.clip(theta, -300.0, 35.0))

    def variance(self, theta: Array, trials: Array) -> Array:
        p = special.expit(-np.minimum(np.abs(theta), 300.0))
        return trials * p * (1 - p)

    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        failures = _poisson_half_deviance(trials - y, trials - mu)
        return _poisson_half_deviance(y, mu) + failures

    def saturated(self, y: Array, trials: Array) -> Array:
        p = y / trials
        return special.xlogy(y, p) + special.xlog1py(trials - y, -p)

    def log_peak(self, y: Array, trials: Array, scale: Array) -> Array:
        return stats.binom.logpmf(y, trials, y / trials)

    def rounding(self, y: Array, trials: Array) -> Array:
        return 64 * _EPS * trials

    def level(self, y: Array, trials: Array, offset: Array, weight: Array) -> float:
        least = 1e-3 * weight.min()
        odds = max(np.sum(weight * y), least) / max(
            np.sum(weight * (trials - y)), least
        )
        return float(np.log(odds) - np.average(offset, weights=weight))

    def check(self, y: Array, trials: Array, name: str) -> None:
        super().check(y, trials, name)
        reject(
            y > trials,
            y,
            name,
            "successes exceed the trials; set `trials` to their number",
        )


def _poisson_half_deviance(y: Array, mu: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        near = special.xlog1py(y, (y - mu) / mu) - (y - mu)  # keeps digits at large y
    return np.where(
        np.abs(y - mu) < 0.5 * mu, np.maximum(near, 0), special.kl_div(y, mu)
    )


FAMILIES: dict[str, Family] = {f.name: f for f in (Gaussian(), Poisson(), Binomial())}


def get_family(name: object) -> Family:
    return FAMILIES[choice("family", name, FAMILIES)]
