"""The fit under normal priors, with the REML adjustment: the tuned estimator.

To second order, dropout and smoothing are a normal prior with precision P. The fit
minimises ``loss + coef' P coef / 2``, and for gamma also ``log|A + P| / 2``, where
``A = X' W X`` is the mean's information (Smyth, 2002). The derivative of that term in a
row's log gamma is half the row's leverage. So it is the same to add
``leverage / (2 gamma)`` to the row's half deviance, and to iterate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._families import Family
from .._likelihood.base import Likelihood, Point
from .._linalg.arrow import Arrow, Factored, Inverse
from .._progress import tick
from .._types import Array
from .extra_parameter import ExtraSearch
from .newton import Newton, Solution
from .objective import Objective, Penalty
from .quadrature import NUDGE, Grouping, Levels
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
_CONVERGED, _CONVERGED_GENERAL, _EXTRA_CONVERGED, _ACCEPTABLE = 1e-8, 1e-4, 1e-4, 1e-2
_SWING = 0.6  # the share of a move that the next one undoes, if the iteration swings


class Quadratic(NamedTuple):
    """One predictor's adjusted loss, to second order about a point."""

    information: Arrow  # X' diag(weights) X
    gradient: Array
    weights: Array  # (rows,)

    def posterior(self, P: Arrow) -> Inverse:
        return Inverse(regularised(self.information + P))

    def decoupled(self, coef: Array, P: Arrow, V: Inverse) -> "Quadratic":
        """A stand-in in which each level is tied to nothing else.

        Under the prior P it has the same posterior as this one, whose covariance is V:
        the same mean, the same dense covariance, and each level's variance. So at P its
        marginal likelihood has the same slope in every strength, without any sparse
        solve. This is the idea of expectation propagation (Minka, 2001).
        """
        last = 1 / V.level_variances - P.last
        last = np.maximum(last, _RIDGE * self.information.last)
        A, penalty_gradient = Arrow.of(V.schur - P.dense, last), P @ coef
        step = V @ (self.gradient + penalty_gradient)
        return Quadratic(A, (A + P) @ step - penalty_gradient, self.weights)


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
    priors: Sequence[Arrow] = ()  # each predictor's P, in the last fit
    # By predictor, once its random effects are integrated over.
    levels: dict[int, Levels] = field(default_factory=dict)

    @classmethod
    def first(cls, start: Point, dropped_columns: int) -> "Iterate":
        """`dropped_columns` counts the mean's columns that have a tuned rate."""
        problem = start.likelihood.problem
        n = problem.total_weight
        jitter = _JITTER * start.half_deviance.sum() * problem.weight / n
        jitter += start.likelihood.resolution()
        reserved_df = _RESERVED_DF * min(dropped_columns / n, 1.0)
        return cls(start, jitter, jitter, reserved_df=reserved_df)

    def integrated(self) -> "Iterate":
        """With the expectations over random effects, where those are needed.

        The dispersion's own effects are left to the normal approximation.
        """
        point, levels, search, nudged = self.point, dict(self.levels), self.search, []
        if search and not point.likelihood.family.double:  # see `penalty` for the rest
            nudged = search.nudged(NUDGE)
        for b, P in enumerate(self.priors):
            if b != 1 and len(P.last):
                grouping = Grouping(point.likelihood.problem, b, P)
                if b in levels or grouping.needs_quadrature(point):
                    point, levels[b] = grouping.integrate(point, levels.get(b), nudged)
        if search and nudged and levels:
            search = replace(search, tilt=sum(own.extra for own in levels.values()))
        return replace(self, point=point, levels=levels, search=search)

    def at_modes(self) -> Point:
        point = self.point
        for b in self.levels:
            grouping = Grouping(point.likelihood.problem, b, self.priors[b])
            point = grouping.conditional_modes(point)
        return point

    def quadratic(self, b: int) -> Quadratic:
        point, x = self.point, self.point.likelihood.problem.designs[b]
        if levels := self.levels.get(b):
            gradient = x.total(levels.gradients[0])
            return Quadratic(levels.information(x), gradient, levels.weights)
        if b != 1 or not x.size:
            gradient = x.total(point.gradients[b])
            return Quadratic(point.gram(b), gradient, point.information[b])
        least = 0.5 * _LEAST_INFORMATION * point.likelihood.dispersion_weight
        weights = np.maximum(point.information[1] - self.used, least)
        gradient = x.total(point.gradients[1] + point.gamma * self.adjustment)
        return Quadratic(x.gram(weights), gradient, weights)

    def quadratics(self) -> list[Quadratic]:
        return [self.quadratic(b) for b in range(len(self.point.predictors))]

    def length(self, move: Array, quadratics: list[Quadratic]) -> float:
        """Of a move in the coefficients: squared, and in standard errors."""
        columns, total = self.point.likelihood.problem.columns, 0.0
        for at, quadratic, P in zip(columns, quadratics, self.priors, strict=True):
            total += float(move[at] @ ((quadratic.information + P) @ move[at]))
        return total

    def adjusted(
        self, mean: Quadratic, covariance: Factored, intercept: bool
    ) -> "Iterate":
        """With the adjustment that this covariance of the mean's coefficients gives.

        `intercept` says whether the dispersion has an unpenalised one.
        """
        point, problem = self.point, self.point.likelihood.problem
        if not (problem.z.size or point.likelihood.family.extras):
            return self
        leverage = mean.weights * problem.x.variances(covariance)
        leverage += self.reserved_df * problem.weight / problem.total_weight
        slope = weight_elasticity(point)
        half = 0.5 * slope * leverage
        used = slope * half
        if levels := self.levels.get(0):  # quadrature gives their share of it
            level, feature = problem.x.levels[-1]
            own = mean.weights * feature**2 * levels.variance[level]
            half += levels.gradients[1] - point.gradients[1] - 0.5 * slope * own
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
        matrix, present = likelihood.problem.layout.pack(priors), likelihood.family

        def of_family(family: Family) -> Penalty:
            # Quadrature may have given the slope in those already.
            if family == present or (self.levels and not present.double):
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
            priors=priors,
        )


def weight_elasticity(point: Point) -> Array | float:
    """The derivative of the log of the mean's Fisher weight in log gamma.

    It is 1, except that the variance of a count stops following gamma at low means and
    at gamma's limits. The root of the information on log gamma fades at the same rate.
    """
    likelihood: Likelihood = point.likelihood
    if not likelihood.bounded:
        return 1.0
    relative = 2.0 * point.gamma_information / likelihood.problem.weight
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
    intercept = solver.penalties.blocks[1].has_free_intercept
    newton, iterate = (
        solver.newton._replace(reuse_hessian=True),
        replace(iterate, priors=priors),
    )
    goal = _CONVERGED if iterate.point.likelihood.double else _CONVERGED_GENERAL
    last, last_move, damped = iterate.point.coef, 0 * iterate.point.coef, False
    for count in range(_MOST_ITERATIONS + 1):
        tick()
        iterate = iterate.integrated()
        quadratics = [iterate.quadratic(0)]
        inverses = [quadratics[0].posterior(priors[0])]
        before, move = iterate.adjustment, iterate.point.coef - last
        iterate = iterate.adjusted(quadratics[0], inverses[0].factored, intercept)
        # Where gamma is barely identified, it and the adjustment can chase each other.
        damped |= float(move @ last_move) < -_SWING * float(last_move @ last_move)
        if damped:
            iterate = replace(iterate, adjustment=(before + iterate.adjustment) / 2)
        if count:
            quadratics += map(iterate.quadratic, range(1, len(priors)))
            inverses += map(Quadratic.posterior, quadratics[1:], priors[1:])
            # Quadrature's error, or a coefficient that runs off, leaves a gradient.
            moved = (
                iterate.length(move, quadratics)
                if iterate.levels or count > 2
                else np.inf
            )
            distance = (
                moved
                if iterate.levels
                else min(moved, _distance(iterate, quadratics, inverses))
            )
            assert iterate.solution
            solution, search = iterate.solution, iterate.search
            done = distance < goal and not (search and search.gain >= _EXTRA_CONVERGED)
            if done or solution.failure or count == _MOST_ITERATIONS:
                break
        last, last_move = iterate.point.coef, move
        iterate = iterate.refitted(priors, solver, newton)
    if not (solution.failure or distance < _ACCEPTABLE):
        failure = "gamma and the mean kept moving each other; simplify the dispersion"
        solution = solution._replace(failure=failure)
    return RemlFit(iterate, solution, quadratics, priors, inverses)


def _distance(
    iterate: Iterate, quadratics: list[Quadratic], inverses: list[Inverse]
) -> float:
    """The squared length of the Newton step that is left, in standard errors."""
    point, total = iterate.point, 0.0
    columns = point.likelihood.problem.columns
    for at, quadratic, P, V in zip(columns, quadratics, iterate.priors, inverses):
        gradient = quadratic.gradient + P @ point.coef[at]
        total += float(gradient @ (V @ gradient))
    return total
