"""Choosing the strengths: alternate between fitting and the marginal likelihood.

Each round expands the loss to second order about the present fit, finds the best
strengths for that quadratic, and refits. This is performance iteration (Gu, 1992).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._likelihood.likelihood import Likelihood
from .._linalg.arrow import Arrow
from .._linalg.design_matrix import DesignMatrix
from .._optimize.extra_parameter import ExtraSearch
from .._optimize.newton import Newton
from .._optimize.penalties import Block, Strengths
from .._optimize.reml import Iterate, Quadratic
from .._optimize.solver import Solver
from .._progress import tick
from .._types import Array
from .hyperprior import Hyperposterior, first_posterior, hyperprior, next_posterior
from .marginal_likelihood import Evaluation, FreeStrengths, MarginalLikelihood

_MOST_ROUNDS, _MOST_PRECISE_ROUNDS = 15, 80
# Tuning ends when a round's squared move, in standard errors, is below this much for
# each observation, within these limits. The next move would be far smaller.
_SETTLED_PER_ROW, _SETTLED_RANGE = 0.004, (0.2, 3.0)
# Twice a gain in log marginal likelihood that changes no fit visibly. The first round's
# quadratic is itself rough, so it gets a larger one: in all, or for each strength.
_TOLERANCE, _FIRST_TOLERANCE, _FIRST_TOLERANCE_EACH = 0.02, 0.5, 0.01
# Variance components converge more slowly than the fit. They are followed until their
# logs change by this little: for intervals, and for predictions after quadrature.
_PRECISE_TOLERANCE, _PRECISE_CHANGE, _CAREFUL_CHANGE = 1e-6, 1e-3, 1e-2
# The mean starts lightly penalised and the dispersion almost constant, or else the
# dispersion would explain away what the mean has yet to fit.
_FIRST_RHO = (-7.0, 6.0)
_FIRST_GROUP_RHO = -1.5  # or the effect of a level with only zeros would run away
_STALE = 1.0  # the adjustment, divided by the deviance, at which a pilot is repeated
_INEXACT = Newton(max_iter=50, tol=1e-5, inexact=True, reuse_hessian=True)


class Tuned(NamedTuple):
    iterate: Iterate  # near the fit at these strengths
    tau: Array  # each coefficient's prior precision, which stands for dropout
    smoothing: Array
    priors: list[Arrow]  # each predictor's P
    # What the uncertainty of the strengths adds to each predictor's covariance.
    spreads: list[Arrow] | None


class Tuner:
    """The fixed inputs of tuning. Strengths that are NaN in `wanted` are free."""

    def __init__(
        self, likelihood: Likelihood, solver: Solver, wanted: Strengths
    ) -> None:
        self._likelihood, self._solver = likelihood, solver
        self._problem, self._blocks = likelihood.problem, solver.penalties.blocks
        self._free = [
            FreeStrengths(b, wanted.variance[b.columns], wanted.smoothing[b.curves])
            for b in self._blocks
        ]
        self._tunes_dropout = bool(np.isnan(wanted.variance).any())
        # The exact information on gamma can vanish, which makes it useless as a unit.
        nominal = self._problem.z.gram(0.5 * self._problem.weight)
        self._dispersion_units = self._units(self._blocks[1], nominal)

    def _units(self, block: Block, A: Arrow) -> Array:
        """The information that each column's log strength is relative to."""
        units = A.diagonal()
        for _, term, columns in block.design.blocks:
            if term.tunes_dropout:
                own = A.dense[columns, columns]
                units[columns] = term.units(own, self._problem.total_weight)
        return units

    def _criteria(
        self, iterate: Iterate
    ) -> tuple[list[Quadratic], list[MarginalLikelihood]]:
        quadratics = [iterate.mean(), iterate.dispersion()]
        mean_units = self._units(self._blocks[0], quadratics[0].information)
        return quadratics, [
            MarginalLikelihood(free, A, gradient, iterate.point.coef[b.columns], units)
            for b, free, (A, gradient, _), units in zip(
                self._blocks,
                self._free,
                quadratics,
                (mean_units, self._dispersion_units),
            )
        ]

    def _refit(
        self, iterate: Iterate, mean: Quadratic, chosen: list[Evaluation]
    ) -> tuple[Iterate, list[Arrow]]:
        priors = [b.penalty(c.smoothing, c.tau) for b, c in zip(self._blocks, chosen)]
        covariance = chosen[0].posterior.entries()
        iterate = iterate.adjusted(mean, covariance, self._blocks[1].has_free_intercept)
        return iterate.refitted(priors, self._solver, _INEXACT), priors

    def _first_fit(self, iterate: Iterate, start: Array | None = None) -> Iterate:
        quadratics, criteria = self._criteria(iterate)
        rhos = [np.full(len(f.positions), r) for f, r in zip(self._free, _FIRST_RHO)]
        if self._likelihood.functions != ("square",):
            rhos[0][self._free[0].groups] = _FIRST_GROUP_RHO
        chosen = [criterion.at(rho) for criterion, rho in zip(criteria, rhos)]
        if start is not None:
            iterate = replace(iterate, point=iterate.point.likelihood.at(start))
        return self._refit(iterate, quadratics[0], chosen)[0]

    def pilot(self, start: Array | None = None) -> Iterate:
        """The fit at default strengths, from which tuning starts."""
        likelihood, family = self._likelihood, self._likelihood.family
        if family.has_unknown_extra:
            likelihood = likelihood.with_family(family.from_unconstrained(0.0))
        null = likelihood.at(self._solver.start(likelihood))
        dropped = int(np.isnan(self._free[0].variance).sum())
        iterate = self._first_fit(Iterate.first(null, dropped), start)
        if iterate.adjustment.sum() > _STALE * iterate.point.half_deviance.sum():
            # The adjustment came from the null model's gamma. From so low a gamma,
            # tuning would find a poor optimum at which every curve is straight.
            iterate = self._first_fit(iterate)
        if not family.has_unknown_extra:
            return iterate
        search = ExtraSearch.start(iterate.point, tuned=True)
        coef = iterate.point.coef.copy()
        if family.counts:  # gamma so far only made up for the wrong shape
            coef[self._problem.split :] = 0.0
        point = likelihood.with_family(search.family).at(coef)
        iterate = replace(iterate, point=point, adjustment=iterate.jitter)
        return replace(self._first_fit(iterate), search=search)

    def given(self, iterate: Iterate, tau: Array, smoothing: Array) -> Tuned:
        """Take the strengths from an earlier fit, in place of tuning them."""
        priors = [b.penalty(smoothing[b.curves], tau[b.columns]) for b in self._blocks]
        return Tuned(iterate, tau, smoothing, priors, None)

    def tune(self, iterate: Iterate, precise: bool = False) -> Tuned:
        """If `precise`, variance components get a vague prior, and so are REML's."""
        problem, has_groups = self._problem, any(len(f.groups) for f in self._free)
        precise = has_groups and (precise or not self._tunes_dropout)
        settled = np.clip(_SETTLED_PER_ROW * problem.total_weight, *_SETTLED_RANGE)
        posteriors: list[Hyperposterior] = []
        priors: list[Arrow] = []
        for count in range(1, _MOST_PRECISE_ROUNDS + 1):
            tick(f"tuning, round {count}")
            iterate = iterate.integrated(priors[0]) if priors else iterate
            quadratics, criteria = self._criteria(iterate)
            careful, last = precise or iterate.levels is not None, posteriors
            tolerance = _PRECISE_TOLERANCE if careful else _TOLERANCE
            posteriors = [
                next_posterior(*pair, tolerance) for pair in zip(last, criteria)
            ] or [
                self._first_posterior(criterion, design, precise)
                for criterion, design in zip(criteria, (problem.x, problem.z))
            ]
            chosen, before = [posterior.at for posterior in posteriors], iterate
            iterate, priors = self._refit(iterate, quadratics[0], chosen)
            done = last and _move(before, iterate, quadratics, priors) < settled
            if careful and done:
                moves = zip(self._free, last, chosen)
                change = max(f.group_change(a.at, b) for f, a, b in moves)
                done = change < (_PRECISE_CHANGE if precise else _CAREFUL_CHANGE)
            if done or (count >= _MOST_ROUNDS and not careful):
                break
        return Tuned(
            iterate,
            np.concatenate([c.tau for c in chosen]),
            np.concatenate([c.smoothing for c in chosen]),
            priors,
            [posterior.spread() for posterior in posteriors],
        )

    def _first_posterior(
        self, criterion: MarginalLikelihood, design: DesignMatrix, vague: bool
    ) -> Hyperposterior:
        free = criterion.free
        components = hyperprior(free, design.total(self._problem.weight), vague)
        tolerance = max(_FIRST_TOLERANCE, _FIRST_TOLERANCE_EACH * len(free.positions))
        return first_posterior(components, criterion, tolerance)


def _move(
    before: Iterate, after: Iterate, quadratics: list[Quadratic], priors: list[Arrow]
) -> float:
    """The squared distance between two fits, in standard errors."""
    split = before.point.likelihood.problem.split
    steps = np.split(after.point.coef - before.point.coef, [split])
    return (2 * after.search.gain if after.search else 0.0) + sum(
        float(step @ (quadratic.information @ step + P @ step))
        for step, quadratic, P in zip(steps, quadratics, priors, strict=True)
    )
