"""What a family declares. `trials` is 1 where a family has none."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._distributions.parameters import Parameters
from .._types import Array
from .response import Response

EPSILON = float(np.finfo(float).eps)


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


class Derivatives(NamedTuple):
    """Of each observation's loss, or of a part of it."""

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
    natural: Callable[[float], float]  # from that scale to the user's
    allowed: tuple[float, float]  # on the user's
    advice: str = ""  # for a value outside those
    first_step: float = 2.0  # the longest that the search starts with
    confounded: bool = False  # with gamma, so that it needs that prior at any strengths


@dataclass(frozen=True)
class Family(Response):
    """What every family declares, and what a double exponential family adds.

    The latter is a half deviance d, which gives the unnormalised loss
    ``gamma * d / scale - log(gamma) / 2 - saturated_log_density(y, trials, scale)``.
    """

    link_name: ClassVar[str]
    takes: ClassVar[tuple[str, ...]]  # among "trials", "exposure" and "scale"
    double: ClassVar[bool] = True  # false for a `GeneralFamily`
    location: ClassVar[str] = "mean"  # what the inverse link gives
    location_scale: ClassVar[bool] = False  # whether theta shifts y, or log y
    canonical: ClassVar[bool] = True  # whether the deviance's curvature is free of y
    has_constant: ClassVar[bool] = True  # false if C is exactly 1
    pools: ClassVar[bool] = True  # whether rows may be merged by averaging their y
    extras: ClassVar[tuple[ExtraParameter, ...]] = ()
    zero_models: ClassVar[tuple[str, ...]] = ()
    remedy: ClassVar[str] = ""  # for counts that are too dispersed for the family
    gamma_note: ClassVar[str] = "Gamma below 1 is overdispersed."

    values: tuple[float, ...] = ()  # of the extra parameters; NaN for one to estimate

    def __post_init__(self) -> None:
        if not self.values:
            object.__setattr__(self, "values", (np.nan,) * len(self.extras))

    @property
    def named_values(self) -> dict[str, float]:
        return {e.name: v for e, v in zip(self.extras, self.values, strict=True)}

    @property
    def unknown(self) -> list[ExtraParameter]:
        return [e for e, v in zip(self.extras, self.values) if math.isnan(v)]

    def from_unconstrained(self, unconstrained: Any) -> Self:
        """This family, with its unknown extra parameters given on their own scale."""
        given = iter(np.broadcast_to(unconstrained, len(self.unknown)).tolist())
        values = (
            float(e.natural(next(given))) if math.isnan(v) else v
            for e, v in zip(self.extras, self.values)
        )
        return replace(self, values=tuple(values))

    def initial_extra(self, y: Array, mu: Array, weight: Array) -> float:
        """A moment estimate of the unconstrained extra parameter, from rough means."""
        return 0.0

    def prior_sd(self, extra: ExtraParameter, at: Parameters) -> float:
        """Of an extra parameter, given a rough fit."""
        return extra.prior_sd

    def with_extra(self, value: Any, name: str | None = None) -> Self:
        """This family, with an extra parameter that a user gave, if it is valid."""
        extra = next(e for e in self.extras if name in (None, e.name))
        least, most = extra.allowed
        number = isinstance(value, Real) and not isinstance(value, bool)
        if not (number and least <= float(value) <= most):
            kind = "a positive number," if least > 0 and most > 2 else "a number"
            raise ValueError(
                f"{extra.name} must be 'auto' or {kind} from {least:g} to {most:g}; "
                f"got {value!r}.{extra.advice}"
            )
        values = self.named_values | {extra.name: float(value)}
        return replace(self, values=tuple(values.values()))

    def prediction(self, at: Parameters) -> Array:
        return self.mean(at.theta, at.trials)

    @abstractmethod
    def mean(self, theta: Array, trials: Array) -> Array:
        """The inverse link."""

    def mean_slope(self, theta: Array, trials: Array) -> Array:
        """Its derivative; here for a canonical link."""
        return self.information(theta, trials)

    def deviance_gradient(self, y: Array, theta: Array, trials: Array) -> Array:
        """The half deviance's derivative in theta; here for a canonical link."""
        return self.mean(theta, trials) - y

    def deviance_curvature(self, y: Array, theta: Array, trials: Array) -> Array:
        """Its second derivative; here for a canonical link."""
        return self.information(theta, trials)

    @abstractmethod
    def information(self, theta: Array, trials: Array) -> Array:
        """The half deviance's expected second derivative in theta."""

    @abstractmethod
    def half_deviance(self, y: Array, mu: Array, trials: Array) -> Array:
        """d(y, mu), with its limits at the ends of the support."""

    def deviance_parts(self, y: Array, trials: Array) -> Deviance:
        """The same, in functions whose expectations the kernels know."""
        raise NotImplementedError

    def saturated_log_density(self, y: Array, trials: Array, scale: Array) -> Array:
        """The log density at y when mu = y and gamma = 1."""
        raise NotImplementedError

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

    def initial_log_gamma(self, y: Array, at: Parameters, weight: Array) -> float:
        """A constant that suits these rows about as well as any, at their theta."""
        d = self.half_deviance(y, self.mean(at.theta, at.trials), at.trials)
        d = (d + self.rounding(y, at.trials)) / at.scale
        log_gamma = -float(np.log(2 * np.average(d, weights=weight)))
        # A count's likelihood is flat at large gamma, which is no place to start.
        return min(log_gamma, 0.0) if self.counts else log_gamma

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

    def correction(self, y: Array, at: Parameters) -> Derivatives:
        """The exact loss minus the unnormalised one, if the family `has_constant`.

        A value is infinite out of range.
        """
        raise NotImplementedError

    def derivatives(self, y: Array, at: Parameters) -> Derivatives:
        """Of minus each observation's log-likelihood, with every constant."""
        theta, trials, precision = at.theta, at.trials, at.gamma / at.scale
        d = precision * self.half_deviance(y, self.mean(theta, trials), trials)
        slope = precision * self.deviance_gradient(y, theta, trials)
        value = (
            d - np.log(at.gamma) / 2 - self.saturated_log_density(y, trials, at.scale)
        )
        slopes = np.array([slope, d - 0.5])
        curvatures = np.array(
            [precision * self.deviance_curvature(y, theta, trials), slope, d]
        )
        if not (self.has_constant and at.true_mean):
            weights = precision * self.information(theta, trials), np.full(len(y), 0.5)
            return Derivatives(value, slopes, curvatures, np.array(weights))
        more = self.correction(y, at)
        slopes, curvatures = slopes + more.slopes, curvatures + more.curvatures
        return Derivatives(value + more.value, slopes, curvatures, more.information)
