"""Minimising the paper's exact objective at given dropout rates and smoothing."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._likelihood.base import Likelihood
from .._likelihood.double import NormalisedLikelihood
from .._types import Array, lazy
from .dropout_objective import make_objective
from .extra_parameter import ExtraSearch, profile
from .newton import Newton, Solution
from .objective import Penalty
from .penalties import Penalties, Strengths
from .sgd import SGD

SOLVERS = ("newton", "sgd")
_USELESS_START = 10.0  # a rise in each row's loss at which a warm start is dropped


@dataclass(frozen=True)
class Solver:
    penalties: Penalties
    method: str = "newton"
    max_iter: int | None = None
    tol: float | None = None

    @property
    def _limits(self) -> dict[str, Any]:
        given = {"max_iter": self.max_iter, "tol": self.tol}
        return {name: value for name, value in given.items() if value is not None}

    @lazy
    def newton(self) -> Newton:
        return Newton(**self._limits)

    @lazy
    def _warm_newton(self) -> Newton:
        return self.newton._replace(reuse_hessian=True)

    def by_default(self) -> Self:
        """Newton's method with its default limits, for preliminary fits."""
        return type(self)(self.penalties)

    def penalty(self, likelihood: Likelihood, strengths: Strengths) -> Penalty:
        matrix = None
        if strengths.smoothing.any():
            blocks = self.penalties.matrices(strengths.smoothing)
            matrix = likelihood.problem.layout.pack(blocks)
        return Penalty(matrix, strengths.variance, self.penalties.noise == "bernoulli")

    def solve(
        self,
        likelihood: Likelihood,
        strengths: Strengths,
        warm: Solution | None = None,
        seed: Any = None,
    ) -> Solution:
        """Newton's method starts from `warm` if that helps. SGD uses the `seed`."""
        objective = make_objective(likelihood, self.penalty(likelihood, strengths))
        if warm is not None and self.method == "newton":
            # Far up an exponential, Newton's method is slower than starting afresh.
            ceiling = warm.objective + _USELESS_START * likelihood.problem.total_weight
            start = likelihood.at(warm.coef)
            solution = self._warm_newton.minimise(objective, start, ceiling)
            if solution.failure is None:
                return solution
        coef = self.start(likelihood, strengths.variance)
        if self.method == "sgd":
            rng = np.random.default_rng(seed)
            return SGD(**self._limits).minimise(objective, coef, rng)
        return self.newton.minimise(objective, likelihood.at(coef))

    def solve_with_extra(
        self, likelihood: Likelihood, strengths: Strengths, seed: Any = None
    ) -> tuple[Likelihood, Solution]:
        """The same, but an unknown shape or power is estimated first."""
        family, problem = likelihood.family, likelihood.problem
        if not family.unknown:
            return likelihood, self.solve(likelihood, strengths, None, seed)
        newton = self.by_default()
        if problem.z.size and not likelihood.normalised:
            # The constant depends on the extra parameter, which means nothing without.
            exact = NormalisedLikelihood.of(problem, family)
            family = newton.solve_with_extra(exact, strengths)[0].family
            return self.solve_with_extra(
                likelihood.with_family(family), strengths, seed
            )
        likelihood = likelihood.with_family(family.from_unconstrained(0.0))
        first = newton.solve(likelihood, strengths)
        search = ExtraSearch.start(family, likelihood.at(first.coef), tuned=False)
        likelihood = likelihood.with_family(search.family)
        likelihood, warm = profile(
            search,
            likelihood,
            newton.penalty(likelihood, strengths),
            newton.solve(likelihood, strengths, first),
        )
        solution = self.solve(likelihood, strengths, warm, seed)
        return likelihood, solution._replace(failure=solution.failure or warm.failure)

    def start(self, likelihood: Likelihood, variance: Array | None = None) -> Array:
        """Intercepts only, shrunk where noise hits them so that nothing overflows."""
        coef = np.zeros(likelihood.problem.size)
        for b, block in enumerate(self.penalties.blocks):
            if block.design.intercept and (b == 0 or not block.perturbed[0]):
                first = block.columns.start
                coef[first] = likelihood.initial_intercept(b, coef)
                coef[first] /= 1 if variance is None else 1 + variance[first]
        return coef
