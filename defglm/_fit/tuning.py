"""Automatic strengths: alternate between fitting and maximising the evidence."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._families import Family
from .._kernels.jit import Array
from .._progress import tick
from .arrow import Arrow
from .evidence import Evidence, Point, Unknowns
from .hyperprior import Rivals
from .index import IndexSearch, is_unknown
from .objective import Loss, Objective
from .penalties import Block, Strengths
from .problem import Problem
from .solvers import Solution, Solver

_MOST_ROUNDS = 15
# A squared move of the fit, in standard errors, after which the next is one that no
# user would see. It may be larger with many rows, whose weights it hardly changes.
_SETTLED, _SETTLED_IN_A_ROW, _MOST_SETTLED = 0.2, 0.004, 3.0
_MOST_STEPS, _TOL = 50, 1e-5  # of a solve that the next one corrects
_FIRST_RHO = (-7.0, 6.0)  # a lightly penalised mean, and an almost constant dispersion
_BLUR = 1e-11  # of the null deviance: what the lightest dropout adds to it
_SPARE = 2.0  # degrees of freedom that keep a model with n columns from interpolating
# Of the information on log gamma when C = 1. Towards either limit of gamma the exact
# one vanishes, though the data rule out all of the other side.
_LEAST_INFORMATION = 0.02
_LEAST_GAMMA = 1e-44  # keeps a division by gamma finite


@dataclass(frozen=True)
class Tuned:
    family: Family  # with its index
    smoothing: Array
    tau: Array  # the precisions of the normal priors that stand for dropout
    free: NDArray[np.bool_]  # the coefficients whose precisions were tuned
    near: Solution  # with those priors, and with gamma allowing for the mean's fit
    covariances: list[Arrow]  # of each block, over all plausible strengths
    information: Arrow  # the mean's, that those are based on
    weights: Array  # each row's share in that


class Tuner:
    """The dispersion starts stiff, or it would explain away what the mean has yet to
    fit. `near` may give coefficients to start from."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        wanted: Strengths,
        near: Array | None = None,
    ) -> None:
        self._wanted, self._blocks = wanted, solver.penalties.blocks
        self._solver = replace(solver, max_iter=_MOST_STEPS, tol=_TOL, rough=True)
        self._index: IndexSearch | None = None
        blank, silent = problem, np.zeros(problem.size)
        if is_unknown(blank.family):
            problem = blank.changed(blank.family.at_psi(0.0))
        start = solver.start(problem, silent)
        null = problem.half_deviance(start).sum()
        blur = _BLUR * null * problem.weight / problem.total_weight
        self._problem = self._inflated = problem.changed(extra=blur)
        self._unknowns = [
            Unknowns(b, wanted.variance[b.columns], wanted.smoothing[b.curves])
            for b in self._blocks
        ]
        # The exact information on gamma can vanish, which makes it useless as a unit.
        nominal = problem.z.gram(0.5 * problem.weight)
        self._dispersion_unit = units(self._blocks[1], nominal, problem.total_weight)
        self._begin(start, start if near is None else near)
        if is_unknown(blank.family):
            search = IndexSearch(blank, self.solution.coef, True)
            self._problem = self._inflated = self._problem.changed(search.family)
            coef = self.solution.coef.copy()
            if problem.family.counts:  # the last gamma only made up for the wrong shape
                coef[problem.split :] = 0.0
            self._begin(coef, coef)
            self._index = search

    def _begin(self, about: Array, start: Array) -> None:
        points = [
            evidence.at(np.full(len(evidence.unknowns.free), rho))
            for evidence, rho in zip(self._expand(about), _FIRST_RHO, strict=True)
        ]
        self._refit(points, start)

    def _expand(self, coef: Array) -> list[Evidence]:
        """Each block's quadratic model about `coef`."""
        problem = self._inflated
        slopes, self._weights = problem.scores(coef, self._solver.exact)
        features = problem.x, problem.z
        floor = 0.5 * _LEAST_INFORMATION * problem.weight
        weights = self._weights[0], np.maximum(self._weights[1], floor)
        self._A = [x.gram(w) for x, w in zip(features, weights, strict=True)]
        unit = units(self._blocks[0], self._A[0], problem.total_weight)
        return [
            Evidence(given, A, x.total(slope), coef[given.block.columns], own)
            for given, A, x, slope, own in zip(
                self._unknowns, self._A, features, slopes, (unit, self._dispersion_unit)
            )
        ]

    def _shortfall(self, mean: Point, coef: Array) -> Array:
        """What each row's half deviance lacks because the mean was fitted to it.

        Restoring it is what REML does.
        """
        problem = self._problem
        leverage = self._weights[0] * problem.x.variances(mean.posterior.entries())
        leverage += _SPARE * problem.weight / problem.total_weight
        gamma = np.maximum(problem.gamma(coef), _LEAST_GAMMA)
        spare = max(problem.total_weight - leverage.sum(), 1e-9)
        share = min(1.0, 2 * np.sum(gamma * problem.half_deviance(coef)) / spare)
        if self._solver.exact and problem.family.counts:
            # At gamma's limits the information on theta no longer grows with it.
            share *= np.minimum(2.0 * self._weights[1] / problem.weight, 1.0)
        return 0.5 * share * leverage / gamma

    def _refit(self, points: list[Point], coef: Array) -> float:
        """Fit with these penalties; return the squared move, in standard errors."""
        problem, solver = self._problem, self._solver
        self._tau = np.concatenate([point.tau for point in points])
        self._smoothing = np.concatenate([point.smoothing for point in points])
        P = [b.penalty(p.smoothing, p.tau) for b, p in zip(self._blocks, points)]
        loss = Loss(
            False, solver.exact, np.zeros(problem.size), problem.layout.pack(*P)
        )
        extra = self._shortfall(points[0], coef)
        start, gain = coef, 0.0
        if self._index:
            theta = problem.predictors(coef)[0]
            blur = extra / problem.family.information(theta, problem.trials)

            def shortfall(family: Family) -> Array:
                return blur * family.information(theta, problem.trials)

            self._problem, start, gain = self._index.step(
                problem, loss, coef, shortfall
            )
            extra = shortfall(self._problem.family)
        self._inflated = self._problem.changed(extra=extra)
        objective = Objective(self._inflated, loss)
        self.solution = solver.newton(objective, start)
        if self.solution.failure:  # the next round would expand about nonsense
            afresh = solver.newton(
                objective, solver.start(self._inflated, loss.variance)
            )
            if afresh.objective < self.solution.objective:
                self.solution = afresh
        moves = np.split(self.solution.coef - coef, [problem.split])
        return 2 * gain + sum(
            float(move @ (A @ move + penalty @ move))
            for move, A, penalty in zip(moves, self._A, P, strict=True)
        )

    def run(self) -> Tuned:
        problem = self._problem
        totals = problem.x.total(problem.weight), problem.z.total(problem.weight)
        rivals = [Rivals(given, sums) for given, sums in zip(self._unknowns, totals)]
        settled = _SETTLED_IN_A_ROW * problem.total_weight
        settled = min(max(settled, _SETTLED), _MOST_SETTLED)
        for turn in range(_MOST_ROUNDS):
            tick(f"tuning, round {turn + 1}")
            models = self._expand(self.solution.coef)
            points = [r.update(model) for r, model in zip(rivals, models, strict=True)]
            if self._refit(points, self.solution.coef) < settled and turn > 0:
                break
        return Tuned(
            self._problem.family,
            self._smoothing,
            self._tau,
            np.isnan(self._wanted.variance),
            self.solution,
            [r.covariance() for r in rivals],
            self._A[0],
            self._weights[0],
        )


def units(block: Block, A: Arrow, rows: float) -> Array:
    """The information that each column's log strength is relative to."""
    unit = A.diagonal()
    for _, term, columns in block.design.blocks:
        if term.tunes_dropout:
            unit[columns] = term.units(A.dense[columns, columns], rows)
    return unit
