"""Choosing the strengths: alternate between fitting and the marginal likelihood.

Each round expands the loss to second order about the present fit, finds the best
strengths for that quadratic, and refits. This is performance iteration (Gu, 1992).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._likelihood.base import Likelihood
from .._linalg.arrow import Arrow, Inverse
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
# dispersion would explain away what the mean has yet to fit. The zeros start
# between the two, since the log odds can run away.
_FIRST_RHO = (-7.0, 6.0, -1.0)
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
        nominal = self._problem.z.gram(0.5 * likelihood.dispersion_weight)
        self._dispersion_units = self._units(self._blocks[1], nominal)

    def _units(self, block: Block, A: Arrow) -> Array:
        """The information that each column's log strength is relative to."""
        units = A.diagonal()
        for _, term, columns in block.design.blocks:
            if term.tunes_dropout:
                own = A.dense[columns, columns]
                units[columns] = term.units(own, self._problem.total_weight)
        return units

    def _criterion(
        self, b: int, iterate: Iterate, true: Quadratic, used: Quadratic
    ) -> MarginalLikelihood:
        block, coef = self._blocks[b], iterate.point.coef
        units = (
            self._dispersion_units if b == 1 else self._units(block, true.information)
        )
        return MarginalLikelihood(self._free[b], *used[:2], coef[block.columns], units)

    def _criteria(
        self, iterate: Iterate, quadratics: list[Quadratic]
    ) -> tuple[list[MarginalLikelihood], Inverse | None]:
        """Also the mean's posterior in the last fit, if its criterion is a stand-in."""
        criteria, posterior = [], None
        for b, (block, true) in enumerate(zip(self._blocks, quadratics)):
            used = true
            if true.information.pairs:
                P = iterate.priors[b]
                V = true.posterior(P)
                used = true.decoupled(iterate.point.coef[block.columns], P, V)
                posterior = V if b == 0 else posterior
            criteria.append(self._criterion(b, iterate, true, used))
        return criteria, posterior

    def _refit(
        self,
        iterate: Iterate,
        mean: Quadratic,
        chosen: list[Evaluation],
        posterior: Inverse | None = None,
    ) -> Iterate:
        priors = [b.penalty(c.smoothing, c.tau) for b, c in zip(self._blocks, chosen)]
        covariance = (posterior or chosen[0].posterior).factored
        iterate = iterate.adjusted(mean, covariance, self._blocks[1].has_free_intercept)
        return iterate.refitted(priors, self._solver, _INEXACT)

    def _first_fit(self, iterate: Iterate, start: Array | None = None) -> Iterate:
        quadratics, chosen = iterate.quadratics(), []
        for b, (free, quadratic) in enumerate(zip(self._free, quadratics)):
            rho = np.full(len(free.positions), _FIRST_RHO[b])
            normal = self._likelihood.family.location_scale and b == 0
            if b != 1 and (quadratic.information.pairs or not normal):
                rho[free.groups] = _FIRST_GROUP_RHO
            chosen.append(self._criterion(b, iterate, quadratic, quadratic).at(rho))
        if start is not None:
            iterate = replace(iterate, point=iterate.point.likelihood.at(start))
        return self._refit(iterate, quadratics[0], chosen)

    def pilot(self, start: Array | None = None) -> Iterate:
        """The fit at default strengths, from which tuning starts."""
        likelihood, family = self._likelihood, self._likelihood.family
        if family.unknown:
            likelihood = likelihood.with_family(family.from_unconstrained(0.0))
        null = likelihood.at(self._solver.start(likelihood))
        dropped = int(np.isnan(self._free[0].variance).sum())
        iterate = self._first_fit(Iterate.first(null, dropped), start)
        if iterate.adjustment.sum() > _STALE * iterate.point.half_deviance.sum():
            # The adjustment came from the null model's gamma. From so low a gamma,
            # tuning would find a poor optimum at which every curve is straight.
            iterate = self._first_fit(iterate)
        if not family.unknown:
            return iterate
        search = ExtraSearch.start(family, iterate.point, tuned=True)
        coef = iterate.point.coef.copy()
        if family.counts:  # gamma so far only made up for the wrong shape
            coef[self._problem.columns[1]] = 0.0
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
        for count in range(1, _MOST_PRECISE_ROUNDS + 1):
            tick(f"tuning, round {count}")
            iterate = iterate.integrated() if posteriors else iterate
            quadratics = iterate.quadratics()
            criteria, stand_in = self._criteria(iterate, quadratics)
            careful, last = precise or bool(iterate.levels), posteriors
            tolerance = _PRECISE_TOLERANCE if careful else _TOLERANCE
            posteriors = [
                next_posterior(*pair, tolerance) for pair in zip(last, criteria)
            ] or [
                self._first_posterior(criterion, design, precise)
                for criterion, design in zip(criteria, problem.designs)
            ]
            chosen, before = [posterior.at for posterior in posteriors], iterate
            iterate = self._refit(iterate, quadratics[0], chosen, stand_in)
            move = iterate.length(iterate.point.coef - before.point.coef, quadratics)
            move += 2 * iterate.search.gain if iterate.search else 0.0
            done = last and move < settled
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
            list(iterate.priors),
            [posterior.spread() for posterior in posteriors],
        )

    def _first_posterior(
        self, criterion: MarginalLikelihood, design: DesignMatrix, vague: bool
    ) -> Hyperposterior:
        free = criterion.free
        components = hyperprior(free, design.total(self._problem.weight), vague)
        tolerance = max(_FIRST_TOLERANCE, _FIRST_TOLERANCE_EACH * len(free.positions))
        return first_posterior(components, criterion, tolerance)
