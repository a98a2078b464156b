"""What a fit needs of a likelihood: each row's loss and its derivatives.

The predictors are a list: theta, log gamma, and perhaps the log odds of a zero. A row's
loss is minus its log-likelihood, times its weight.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from .._families import Family, Parameters
from .._linalg.arrow import Arrow
from .._types import Array, lazy
from .problem import Problem

ROW_WORK = 40  # multiply-adds, so that a family gets runs of about 100,000 rows
_LARGEST_LOG = 700.0  # exp overflows soon after
# In log gamma, for each row. At gamma's limits the slope and the curvature are both
# rounding, and their ratio would be a huge step. It does not move the optimum.
LEAST_CURVATURE = 1e-8


@dataclass(frozen=True)
class Likelihood(ABC):
    # Whether it is a double exponential family's. Its predictors are then orthogonal,
    # and its expected loss under dropout is known exactly.
    double: ClassVar[bool]

    problem: Problem
    family: Family
    # For some predictors b, each row's correction from `matching`.
    corrections: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, family: Family) -> Self:
        return cls(problem, family)

    @property
    @abstractmethod
    def normalised(self) -> bool:
        """Whether it includes a normalising constant that can differ from 1."""

    @property
    def bounded(self) -> bool:
        """Whether it is a probability, and so stays finite at both limits of gamma."""
        return self.normalised and self.family.counts

    @property
    def saturated(self) -> float:
        """The part of the log-likelihood that the loss leaves out."""
        return 0.0

    @lazy
    def dispersion_weight(self) -> Array:
        """The weights of the rows that have a say in theta and gamma."""
        problem = self.problem
        hurdle = problem.zero_model == "hurdle"
        return problem.weight * (problem.y > 0) if hurdle else problem.weight

    def resolution(self) -> Array | float:
        """What the rounding of y adds to each row's half deviance in a tuned fit."""
        return 0.0

    @abstractmethod
    def at(self, coef: Array) -> "Point": ...

    @abstractmethod
    def initial_intercept(self, b: int, coef: Array) -> float:
        """For predictor b, given the intercepts of the earlier ones in `coef`."""

    def with_family(self, family: Family) -> Self:
        return replace(self, family=family)

    @abstractmethod
    def matching(self, coef: Array, b: int, gradient: Array) -> Self:
        """Corrected so that at `coef` its slopes in predictor b are about `gradient`.

        Quadrature uses this to put a marginal likelihood's slopes in place of its own.
        """

    def uncorrected(self, b: int | None = None) -> Self:
        """In predictor b, or in all."""
        kept = {k: v for k, v in self.corrections.items() if b not in (k, None)}
        return replace(self, corrections=kept)


class Point(ABC):
    """A likelihood at some coefficients, without noise. Arrays have shape (rows,).

    Each is computed when it is first asked for. Callers must not write to them.

    Attributes
    ----------
    loss : each row's.
    gradients, information : the loss's slope in each predictor, and Fisher's weight.
    curvatures : its second derivative in predictors b >= c, unless that is zero.
    half_deviance : the term of the loss that gamma multiplies, or its typical size.
    gamma_information : Fisher's weight of log gamma, apart from a model of the zeros.
    rounding : of the summed loss, beyond that of the sum itself.
    """

    loss: lazy[Array]
    gradients: lazy[list[Array]]
    information: lazy[list[Array]]
    curvatures: lazy[dict[tuple[int, int], Array]]
    half_deviance: lazy[Array]
    gamma_information: lazy[Array]
    rounding: lazy[float]

    def __init__(self, likelihood: Likelihood, coef: Array) -> None:
        self.likelihood, self.coef = likelihood, coef
        self._grams: dict[int, Arrow] = {}

    @lazy
    def predictors(self) -> list[Array]:
        return self._linear()

    def _linear(self) -> list[Array]:
        problem = self.likelihood.problem
        found = [x @ self.coef[at] for x, at in zip(problem.designs, problem.columns)]
        found[0] += problem.offset
        return found

    @property
    def theta(self) -> Array:
        return self.predictors[0]

    @property
    def log_gamma(self) -> Array:
        return self.predictors[1]

    @lazy
    def gamma(self) -> Array:
        return to_gamma(self.log_gamma)

    @lazy
    def parameters(self) -> Parameters:
        problem, zeros = self.likelihood.problem, self.predictors[2:]
        known = problem.trials, problem.scale, self.likelihood.normalised
        return Parameters(self.theta, self.gamma, *known, *zeros)

    def gram(self, b: int) -> Arrow:
        """The Fisher information of predictor b's coefficients."""
        if b not in self._grams:
            self._grams[b] = self.likelihood.problem.designs[b].gram(
                self.information[b]
            )
        return self._grams[b]

    def with_family(self, family: Family) -> "Point":
        """The same predictors, under other values of the extra parameters."""
        other = self.likelihood.with_family(family).at(self.coef)
        vars(other).update(predictors=self.predictors, gamma=self.gamma)
        return other

    def with_predictors(self, changed: dict[int, Array]) -> "Point":
        """The likelihood at other predictors, which need not match any coefficients."""
        other = self.likelihood.at(self.coef)
        predictors = [changed.get(b, own) for b, own in enumerate(self.predictors)]
        vars(other).update(predictors=predictors)
        return other


def to_gamma(log_gamma: Array) -> Array:
    out = np.maximum(log_gamma, -_LARGEST_LOG)
    return np.exp(np.minimum(out, _LARGEST_LOG, out=out), out=out)
