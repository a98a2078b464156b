"""What a family declares. `trials` is 1 where a family has none."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._distributions.parameters import Parameters, Uncertainty
from .._types import Array

EPSILON = float(np.finfo(float).eps)
_CHUNK = 1 << 16  # rows at a time, so that temporary arrays stay in the cache
_SMALLEST_TAIL = 1e-300  # keeps a residual finite, at 37


class Part(NamedTuple):
    """``weight * function(slope * S + shift)``, for the noisy predictor S."""

    function: str  # "square" (S^2 / 2), "exp" or "softplus"
    weight: Array | float = 1.0
    slope: float = 1.0
    shift: Array | float = 0.0


class Deviance(NamedTuple):
    """A row's half deviance: the sum of its parts, plus ``linear * S + constant``."""

    parts: tuple[Part, ...]
    linear: Array | float = 0.0
    constant: Array | float = 0.0


class Correction(NamedTuple):
    """One observation's exact loss minus its unnormalised loss.

    That loss is
    ``gamma * d / scale - log(gamma) / 2 - saturated_log_density(y, trials, scale)``.
    """

    value: Array
    slopes: Array  # rows: in theta, and in log gamma
    curvatures: Array  # rows: theta twice, theta and log gamma, log gamma twice
    information: Array  # rows: the whole exact Fisher weight of theta and of log gamma


class ExtraParameter(NamedTuple):
    """A shape or a power. It is estimated on an unconstrained scale, such as its
    log."""

    name: str  # of the estimator's argument
    lowest: float  # on the unconstrained scale
    highest: float
    prior_sd: float  # on that scale, in a tuned fit that estimates gamma too
    confounded: bool = False  # with gamma, so that it needs that prior at any strengths


def in_chunks(function: Callable[..., Array], y: Array, *groups: Any) -> Array:
    """``function(y, *groups)`` by runs of rows; a group is a named tuple of columns."""
    out = np.empty(len(y))
    for start in range(0, len(y), _CHUNK):
        rows = slice(start, start + _CHUNK)
        parts = (g._make(c[rows] if np.ndim(c) else c for c in g) for g in groups)
        out[rows] = function(y[rows], *parts)
    return out


@dataclass(frozen=True)
class Family(ABC):
    name: ClassVar[str]
    link_name: ClassVar[str]
    takes: ClassVar[tuple[str, ...]]  # among "trials", "exposure" and "scale"
    counts: ClassVar[bool] = False
    has_constant: ClassVar[bool] = True  # false if C is exactly 1
    pools: ClassVar[bool] = True  # whether rows may be merged by averaging their y
    extra: ClassVar[ExtraParameter | None] = None
    remedy: ClassVar[str] = ""  # for counts that are too dispersed for the family

    value: float = np.nan  # of the extra parameter; NaN if it is to be estimated

    @property
    def has_unknown_extra(self) -> bool:
        return self.extra is not None and bool(np.isnan(self.value))

    def from_unconstrained(self, unconstrained: float) -> Self:
        """This family, with its extra parameter given on the unconstrained scale."""
        return replace(self, value=unconstrained)

    def initial_extra(self, y: Array, mu: Array, weight: Array) -> float:
        """A moment estimate of the unconstrained extra parameter, from rough means."""
        return 0.0

    def with_extra(self, value: Any) -> Self:
        """This family, with the extra parameter that a user gave, if it is valid."""
        return replace(self, value=float(value))

    @abstractmethod
    def mean(self, theta: Array, trials: Array) -> Array:
        """The inverse link."""

    def mean_slope(self, theta: Array, trials: Array) -> Array:
        """Its derivative; here for a canonical link."""
        return self.information(theta, trials)

    def deviance_gradient(self, y: Array, theta: Array, trials: Array) -> Array:
        """The half deviance's derivative in theta; here for a canonical link."""
        return self.mean(theta, trials) - y

    @abstractmethod
    def information(self, theta: Array, trials: Array) -> Array:
        """The half deviance's expected second derivative in theta."""

    @abstractmethod
    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        """d(y, mu), with its limits at the ends of the support."""

    @abstractmethod
    def deviance_parts(self, y: Array, trials: Array) -> Deviance:
        """The same, in functions whose expectations the kernels know."""

    @abstractmethod
    def saturated_log_density(self, y: Array, trials: Array, scale: Array) -> Array:
        """The log density at y when mu = y and gamma = 1."""

    @abstractmethod
    def rounding(self, y: Array, trials: Array) -> Array:
        """The smallest half deviance that `deviance_parts` can tell from zero."""

    @abstractmethod
    def initial_intercept(
        self, y: Array, trials: Array, offset: Array, weight: Array
    ) -> float:
        """A finite intercept that fits about as well as any.

        It avoids BLAS, whose long sums depend on the number of threads.
        """

    @abstractmethod
    def check(self, y: Array, trials: Array, name: str) -> None:
        """Raise unless every y is in the support."""

    def warnings(self, y: Array) -> list[str]:
        """Reasons to doubt that these responses suit the family."""
        return []

    def boundary(self, y: Array, trials: Array) -> Array:
        """-1 or 1 where y is best fitted by an infinite theta of that sign; else 0."""
        return np.zeros_like(y)

    def may_need_constant(self, y: Array, trials: Array) -> NDArray[np.bool_]:
        """The rows whose y alone suggests that the normalising constant matters."""
        return np.ones(len(y), bool)

    def needs_constant(
        self, theta: Array, gamma: Array, trials: Array
    ) -> NDArray[np.bool_]:
        """The rows of a fit in which leaving the constant out biases gamma by over
        5%."""
        return np.ones(len(theta), bool)

    def correction(self, y: Array, at: Parameters) -> Correction:
        """Needed if the family `has_constant`. A value is infinite out of range."""
        raise NotImplementedError

    @abstractmethod
    def distribution(self, at: Parameters) -> Any:
        """The normalised distribution of each row."""

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        """The same, widened by the estimation error and by any unseen effect.

        Without such an effect its mean is `mean`.
        """
        raise NotImplementedError

    def predictive_warnings(self, uncertainty: Uncertainty) -> list[str]:
        """Reasons not to rely on `predictive` in these rows."""
        return []

    def draw(self, at: Parameters, rng: np.random.Generator) -> Array:
        """One response from each row's `distribution`."""
        return np.atleast_1d(self.distribution(at).rvs(random_state=rng)).astype(float)

    def log_density(self, y: Array, at: Parameters) -> Array:
        return self.distribution(at).logpmf(y)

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
        else:  # the only atom is at zero
            upto = found.cdf(y)
            mass, below = np.where(y == 0, upto, 0.0), np.where(y == 0, 0.0, upto)
        below, above = below + inside * mass, found.sf(y) + (1 - inside) * mass
        tail = special.ndtri(np.clip(np.minimum(below, above), _SMALLEST_TAIL, 0.5))
        return np.where(below < above, tail, -tail)
