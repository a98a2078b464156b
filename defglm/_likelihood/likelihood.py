"""The likelihood of a double exponential family (Efron, 1986), in its two forms."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from .._chunks import by_rows
from .._families import Family, Parameters
from .._kernels.tiles import Rows
from .._types import Array, lazy
from .problem import Problem

ROW_WORK = 40  # multiply-adds, so that a family gets runs of about 100,000 rows
_LARGEST_LOG = 700.0  # exp overflows soon after
# In log gamma, for each row. At gamma's limits the slope and the curvature are both
# rounding, and their ratio would be a huge step. It does not move the optimum.
_LEAST_CURVATURE = 1e-8


class Normaliser(NamedTuple):
    """What the normalising constant adds to each row's loss, times the row's weight."""

    value: Array  # (rows,)
    derivatives: Array  # (5, rows): two first and three second ones, as in `Correction`
    information: Array  # (2, rows): the whole Fisher weights of theta and log gamma


@dataclass(frozen=True)
class Likelihood:
    """The unnormalised likelihood, which the paper uses.

    With d the half deviance, a row's loss (minus its log-likelihood, up to a term in y
    alone) is ``precision * gamma * d(y, mu) - weight * log(gamma) / 2``.
    """

    normalised: ClassVar[bool] = False

    problem: Problem
    family: Family
    offset: Array

    @classmethod
    def of(cls, problem: Problem, family: Family) -> Self:
        return cls(problem, family, problem.offset)

    @property
    def bounded(self) -> bool:
        """Whether it is a probability, and so stays finite at both limits of gamma."""
        return self.normalised and self.family.counts

    def at(self, coef: Array) -> "Point":
        return Point(self, coef)

    def with_family(self, family: Family) -> Self:
        return replace(self, family=family)

    def normaliser(self, theta: Array, gamma: Array) -> Normaliser | None:
        return None

    @lazy
    def floor(self) -> Array:
        """The rounding error of a row's half deviance, which is added to it to keep
        gamma finite where the mean interpolates the data."""
        problem = self.problem
        return problem.precision * self.family.rounding(problem.y, problem.trials)

    @lazy
    def functions(self) -> tuple[str, ...]:
        """Those of the linear predictor that make up the half deviance."""
        y, trials = self.problem.y[:1], self.problem.trials[:1]
        return tuple(p.function for p in self.family.deviance_parts(y, trials).parts)

    @lazy
    def rows(self) -> Rows:
        """The data in the form that the kernels take."""
        problem, precision = self.problem, self.problem.precision
        parts, linear, constant = self.family.deviance_parts(problem.y, problem.trials)
        factor, shift = np.empty((2, len(parts), len(problem.y)))
        for i, part in enumerate(parts):
            factor[i], shift[i] = precision * part.weight, part.shift
        return Rows(
            x=problem.x.compiled,
            z=problem.z.compiled,
            weight=problem.weight,
            offset=self.offset,
            factor=factor,
            shift=shift,
            slope=np.array([part.slope for part in parts], float),
            linear=precision * linear,
            constant=problem.within + precision * constant + self.floor,
            floor=self.floor,
        )

    @lazy
    def saturated(self) -> float:
        """The saturated log-likelihood, for a family whose rows are never pooled."""
        problem = self.problem
        each = self.family.saturated_log_density(
            problem.y, problem.trials, problem.scale
        )
        return float((problem.weight * each).sum())


class NormalisedLikelihood(Likelihood):
    """The exact likelihood: it sums to one, and theta gives the true mean."""

    normalised = True

    def normaliser(self, theta: Array, gamma: Array) -> Normaliser:
        problem = self.problem

        def part(at: slice) -> Array:
            known = problem.trials[at], problem.scale[at]
            found = Parameters(theta[at], gamma[at], *known, True)
            value, *rest = self.family.correction(problem.y[at], found)
            out = np.concatenate([value[None], *rest])
            out[5] += _LEAST_CURVATURE
            out *= problem.weight[at]
            return out

        out = by_rows(part, len(theta), ROW_WORK)
        return Normaliser(out[0], out[1:6], out[6:])


class Point:
    """A likelihood at some coefficients, without noise. Arrays have shape (rows,).

    Each is computed when it is first asked for. Callers must not write to them.
    """

    def __init__(self, likelihood: Likelihood, coef: Array) -> None:
        self.likelihood, self.coef = likelihood, coef

    def with_family(self, family: Family) -> "Point":
        """The same predictors, under another value of the extra parameter."""
        other = Point(self.likelihood.with_family(family), self.coef)
        vars(other).update(theta=self.theta, log_gamma=self.log_gamma, gamma=self.gamma)
        return other

    def with_theta(self, theta: Array, log_gamma: Array | None = None) -> "Point":
        """The likelihood at other predictors, which need not match any coefficients."""
        other = Point(self.likelihood, self.coef)
        log_gamma = self.log_gamma if log_gamma is None else log_gamma
        vars(other).update(theta=theta, log_gamma=log_gamma)
        return other

    @lazy
    def theta(self) -> Array:
        problem = self.likelihood.problem
        return problem.x @ self.coef[: problem.split] + self.likelihood.offset

    @lazy
    def log_gamma(self) -> Array:
        problem = self.likelihood.problem
        return problem.z @ self.coef[problem.split :]

    @lazy
    def gamma(self) -> Array:
        return to_gamma(self.log_gamma)

    @lazy
    def normaliser(self) -> Normaliser | None:
        if not self.likelihood.normalised:  # spares a search the predictors
            return None
        return self.likelihood.normaliser(self.theta, self.gamma)

    @lazy
    def half_deviance(self) -> Array:
        """Summed over a row's observations, each times its weight / scale."""
        problem, family = self.likelihood.problem, self.likelihood.family
        theta, floor = self.theta, self.likelihood.floor

        def part(at: slice) -> Array:
            mu = family.mean(theta[at], problem.trials[at])
            d = family.half_deviance(problem.y[at], mu, problem.trials[at])
            return problem.precision[at] * d + floor[at]

        return by_rows(part, len(theta), ROW_WORK) + problem.within

    @property
    def loss(self) -> Array:
        """Minus each row's log-likelihood, up to a term in y alone."""
        weight = self.likelihood.problem.weight
        loss = self.gamma * self.half_deviance - 0.5 * weight * self.log_gamma
        return loss + self.normaliser.value if self.normaliser else loss

    @lazy
    def gradients(self) -> Array:
        """(2, rows): the loss's derivatives in theta and in log gamma."""
        problem, family = self.likelihood.problem, self.likelihood.family
        theta, gamma, deviance = self.theta, self.gamma, self.half_deviance

        def part(at: slice) -> Array:
            out = np.empty((2, len(theta[at])))
            out[0] = family.deviance_gradient(
                problem.y[at], theta[at], problem.trials[at]
            )
            out[0] *= gamma[at] * problem.precision[at]
            out[1] = gamma[at] * deviance[at] - 0.5 * problem.weight[at]
            return out

        out = by_rows(part, len(theta), ROW_WORK)
        if self.normaliser:
            out += self.normaliser.derivatives[:2]
        return out

    @lazy
    def information(self) -> tuple[Array, Array]:
        """The Fisher weights of theta and of log gamma. Their cross term is zero."""
        if self.normaliser:
            return self.normaliser.information[0], self.normaliser.information[1]
        problem, family = self.likelihood.problem, self.likelihood.family
        plain = family.information(self.theta, problem.trials)
        return self.gamma * problem.precision * plain, 0.5 * problem.weight


def to_gamma(log_gamma: Array) -> Array:
    return np.exp(np.minimum(np.maximum(log_gamma, -_LARGEST_LOG), _LARGEST_LOG))
