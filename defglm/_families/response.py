"""What prediction needs to know of the distribution of a response."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .._distributions.parameters import Parameters, Uncertainty
from .._types import Array

_CHUNK = 1 << 16  # rows at a time, so that temporary arrays stay in the cache
_SMALLEST_TAIL = 1e-300  # keeps a residual finite, at 37


def in_chunks(function: Callable[..., Array], y: Array, *groups: Any) -> Array:
    """``function(y, *groups)`` by runs of rows; a group is a named tuple of columns."""
    out = np.empty(len(y))
    for start in range(0, len(y), _CHUNK):
        rows = slice(start, start + _CHUNK)
        parts = (g._make(c[rows] if np.ndim(c) else c for c in g) for g in groups)
        out[rows] = function(y[rows], *parts)
    return out


class Response(ABC):
    """A family, or a family together with a model of its zeros."""

    name: str
    counts = False
    theta_predicts = True  # whether `prediction` is the inverse link of theta

    @abstractmethod
    def check(self, y: Array, trials: Array, name: str) -> None:
        """Raise unless every y is in the support."""

    def check_sample(self, y: Array, trials: Array) -> None:  # noqa: B027
        """Raise if these training rows cannot be fitted, though each is valid."""

    @abstractmethod
    def prediction(self, at: Parameters) -> Array:
        """The mean of y, or its median if the mean need not exist."""

    @abstractmethod
    def distribution(self, at: Parameters) -> Any:
        """The normalised distribution of each row."""

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        """The same, widened by the estimation error and by any unseen effect.

        Without such an effect its mean or median is near `prediction`.
        """
        raise NotImplementedError

    def predictive_warnings(self, uncertainty: Uncertainty) -> list[str]:
        """Reasons not to rely on `predictive` in these rows."""
        return []

    def draw(self, at: Parameters, rng: np.random.Generator) -> Array:
        """One response from each row's `distribution`."""
        return np.atleast_1d(self.distribution(at).rvs(random_state=rng)).astype(float)

    def log_density(self, y: Array, at: Parameters) -> Array:
        def some(y: Array, at: Parameters) -> Array:
            found = self.distribution(at)
            return found.logpmf(y) if self.counts else found.logpdf(y)

        return in_chunks(some, y, at)

    def log_predictive(
        self, y: Array, at: Parameters, uncertainty: Uncertainty
    ) -> Array:
        def some(y: Array, at: Parameters, uncertainty: Uncertainty) -> Array:
            found = self.predictive(at, uncertainty)
            return found.logpmf(y) if self.counts else found.logpdf(y)

        return in_chunks(some, y, at, uncertainty)

    def residuals(self, y: Array, at: Parameters, seed: Any) -> Array:
        """Dunn and Smyth's residuals: standard normal when the model is right."""
        found = self.distribution(at)
        inside = np.random.default_rng(seed).random(len(y))
        if self.counts:
            mass, below = found.pmf(y), found.cdf(y - 1)
        else:  # the only atom is at the lower end of the support
            upto, atom = found.cdf(y), y == found.support()[0]
            mass, below = np.where(atom, upto, 0.0), np.where(atom, 0.0, upto)
        below, above = below + inside * mass, found.sf(y) + (1 - inside) * mass
        tail = special.ndtri(np.clip(np.minimum(below, above), _SMALLEST_TAIL, 0.5))
        return np.where(below < above, tail, -tail)
