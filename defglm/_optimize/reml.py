"""The fit under normal priors, with the REML adjustment: the tuned estimator.

To second order, dropout and smoothing are a normal prior with precision P. The fit
minimises ``loss + coef' P coef / 2``, and for gamma also ``log|A + P| / 2``, where
``A = X' W X`` is the mean's information (Smyth, 2002). The derivative of that term in a
row's log gamma is half the row's leverage. So it is the same to add
``leverage / (2 gamma)`` to the row's half deviance, and to iterate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._families import Family
from .._likelihood.likelihood import Likelihood, Point
from .._linalg.arrow import Arrow, Inverse
from .._progress import tick
from .._types import Array
from .extra_parameter import ExtraSearch
from .newton import Newton, Solution
from .objective import Objective, Penalty
from .quadrature import Levels, integrate, needs_quadrature
from .solver import Solver

_JITTER = 1e-11  # of the null deviance: keeps gamma finite if the mean interpolates
# Towards either of its limits the exact information on gamma vanishes, though the data
# rule out all of the other side. This share of the nominal information stands in.
_LEAST_INFORMATION = 0.02
_LEAST_GAMMA = 1e-44  # keeps a division by gamma finite
_RESERVED_DF = 2.0  # keep a model with as many columns as rows from interpolating
_MOST_ACCELERATION = 3.0
_RIDGE = 1e-12  # of the diagonal: makes a singular information invertible
_MOST_ITERATIONS = 60
# Squared distances from the solution, in standard errors.
_CONVERGED, _EXTRA_CONVERGED, _ACCEPTABLE = 1e-8, 1e-4, 1e-2


class Quadratic(NamedTuple):
    """One predictor's adjusted loss, to second order about a point."""

    information: Arrow  # X' diag(weights) X
    gradient: Array
    weights: Array  # (rows,)


@dataclass(frozen=True)
class Iterate:
    """A state of the iteration. Arrays have shape (rows,)."""

    point: Point
    jitter: Array
    adjustment: Array  # added to the half deviances; it includes the jitter
    used: Array | float = 0.0  # the information on log gamma that the mean uses up
    reserved_df: float = 0.0
    search: ExtraSearch | None = None
    solution: Solution | None = None
    levels: Levels | None = None  # once the random effects are integrated over

    @classmethod
    def first(cls, start: Point, dropped_columns: int) -> "Iterate":
        """`dropped_columns` counts the mean's columns that have a tuned rate."""
        problem = start.likelihood.problem
        n = problem.total_weight
        jitter = _JITTER * start.half_deviance.sum() * problem.weight / n
        reserved_df = _RESERVED_DF * min(dropped_columns / n, 1.0)
        return cls(start, jitter, jitter, reserved_df=reserved_df)

    def integrated(self, prior: Arrow) -> "Iterate":
        """With the expectations over the mean's random effects, if those are needed."""
        if not (self.levels or needs_quadrature(self.point, prior.last)):
            return self
        point, levels = integrate(self.point, prior.last, self.levels)
        return replace(self, point=point, levels=levels)

    def mean(self) -> Quadratic:
        x = self.point.likelihood.problem.x
        if self.levels:
            gradients, weights = self.levels.gradients, self.levels.weights
            information = self.levels.information(x.gram(weights))
            return Quadratic(information, x.total(gradients[0]), weights)
        weights = self.point.information[0]
        return Quadratic(x.gram(weights), x.total(self.point.gradients[0]), weights)

    def dispersion(self) -> Quadratic:
        point, problem = self.point, self.point.likelihood.problem
        least = 0.5 * _LEAST_INFORMATION * problem.weight
        weights = np.maximum(point.information[1] - self.used, least)
        gradient = problem.z.total(point.gradients[1] + point.gamma * self.adjustment)
        return Quadratic(problem.z.gram(weights), gradient, weights)

    def adjusted(
        self, mean: Quadratic, covariance: Arrow, intercept: bool
    ) -> "Iterate":
        """With the adjustment that this covariance of the mean's coefficients gives.

        `intercept` says whether the dispersion has an unpenalised one.
        """
        point, problem = self.point, self.point.likelihood.problem
        if not (problem.z.size or point.likelihood.family.extra):
            return self
        leverage = mean.weights * problem.x.variances(covariance)
        leverage += self.reserved_df * problem.weight / problem.total_weight
        slope = weight_elasticity(point)
        half = 0.5 * slope * leverage
        used = slope * half
        if self.levels:  # quadrature gives the levels' share of the adjustment
            level, feature = problem.x.levels
            own = mean.weights * feature**2 * self.levels.variance[level]
            half += self.levels.gradients[1] - point.gradients[1] - 0.5 * slope * own
        # For a constant gamma, this multiple of the adjustment leads to the solution in
        # one step. At the solution it is 1.
        information = float(np.sum(point.information[1]))
        left = max(information - half.sum(), 1e-9 * information, 1e-300)
        multiple = max(point.gradients[1].sum() + information, 0.0) / left
        multiple = min(multiple, _MOST_ACCELERATION) if intercept else 1.0
        adjustment = multiple * half / np.maximum(point.gamma, _LEAST_GAMMA)
        return replace(self, adjustment=self.jitter + adjustment, used=used)

    def penalty(self, priors: list[Arrow]) -> Callable[[Family], Penalty]:
        """The adjustment is proportional to the weights, which a shape or power
        moves."""
        likelihood = self.point.likelihood
        matrix, present = likelihood.problem.layout.pack(*priors), likelihood.family

        def of_family(family: Family) -> Penalty:
            if family is present:
                return Penalty(matrix, adjustment=self.adjustment)
            at = self.point.theta, likelihood.problem.trials
            ratio = family.information(*at) / present.information(*at)
            return Penalty(matrix, adjustment=self.adjustment * ratio)

        return of_family

    def refitted(
        self, priors: list[Arrow], solver: Solver, newton: Newton
    ) -> "Iterate":
        """After a step in any extra parameter, and a solve for the coefficients."""
        point, search, of_family = self.point, self.search, self.penalty(priors)
        if search:
            search, point = search.step(point, of_family)
        likelihood, penalty = point.likelihood, of_family(point.likelihood.family)
        assert penalty.adjustment is not None
        objective = Objective(likelihood, penalty)
        solution = newton.minimise(objective, point)
        if solution.failure:  # the next iteration would expand about nonsense
            afresh = newton.minimise(objective, likelihood.at(solver.start(likelihood)))
            solution = afresh if afresh.objective < solution.objective else solution
        return replace(
            self,
            point=likelihood.at(solution.coef),
            adjustment=penalty.adjustment,
            search=search,
            solution=solution,
        )


def weight_elasticity(point: Point) -> Array | float:
    """The derivative of the log of the mean's Fisher weight in log gamma.

    It is 1, except that the variance of a count stops following gamma at low means and
    at gamma's limits. The root of the information on log gamma fades at the same rate.
    """
    likelihood: Likelihood = point.likelihood
    if not likelihood.bounded:
        return 1.0
    relative = 2.0 * point.information[1] / likelihood.problem.weight
    return np.sqrt(np.clip(relative, 0.0, 1.0))


def regularised(H: Arrow) -> Arrow:
    diagonal = H.diagonal()
    return H.plus_diagonal(_RIDGE * np.where(diagonal > 0, diagonal, 1.0))


class RemlFit(NamedTuple):
    """A converged iterate, and for each predictor its quadratic, P and (A + P)^-1."""

    iterate: Iterate
    solution: Solution
    quadratics: list[Quadratic]
    priors: list[Arrow]
    inverses: list[Inverse]


def solve_reml(iterate: Iterate, priors: list[Arrow], solver: Solver) -> RemlFit:
    """Alternate between the adjustment and the coefficients until neither moves."""
    blocks, newton = solver.penalties.blocks, solver.newton._replace(reuse_hessian=True)
    last = iterate.point.coef
    for count in range(_MOST_ITERATIONS + 1):
        tick()
        iterate = iterate.integrated(priors[0])
        mean = iterate.mean()
        inverses = [Inverse(regularised(mean.information + priors[0]))]
        covariance = inverses[0].entries()
        iterate = iterate.adjusted(mean, covariance, blocks[1].has_free_intercept)
        if count:
            quadratics = [mean, iterate.dispersion()]
            inverses.append(Inverse(regularised(quadratics[1].information + priors[1])))
            distance, coef = 0.0, iterate.point.coef
            for block, quadratic, P, V in zip(blocks, quadratics, priors, inverses):
                gradient = quadratic.gradient + P @ coef[block.columns]
                if iterate.levels:  # quadrature's error leaves a gradient at the limit
                    step = (coef - last)[block.columns]
                    gradient = quadratic.information @ step + P @ step
                distance += float(gradient @ (V @ gradient))
            assert iterate.solution
            solution, gain = (
                iterate.solution,
                iterate.search.gain if iterate.search else 0,
            )
            done = distance < _CONVERGED and gain < _EXTRA_CONVERGED
            if done or solution.failure or count == _MOST_ITERATIONS:
                break
        last, iterate = iterate.point.coef, iterate.refitted(priors, solver, newton)
    if not (solution.failure or distance < _ACCEPTABLE):
        failure = "gamma and the mean kept moving each other; simplify the dispersion"
        solution = solution._replace(failure=failure)
    return RemlFit(iterate, solution, quadratics, priors, inverses)
