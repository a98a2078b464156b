"""Estimating a family's index, such as a shape or a power, with the coefficients."""

from collections.abc import Callable

import numpy as np

from .._families import Family
from .._kernels.jit import Array
from .objective import Expansion, Loss, Objective
from .problem import Problem
from .solvers import Solution, Solver

_DIFFERENCE = 0.01  # in psi: its error, 1e-5, is far below any standard error
_LONGEST_STEP = 2.0
_SHORT_STEP = 0.05  # is taken on trust
_SLACK = 2.0  # a rise in the loss that the next solve makes good at once
_MOST_STEPS = 40  # to cross the range of psi twice at a step of 1, as near a limit

Extra = Callable[[Family], Array | float]


def is_unknown(family: Family) -> bool:
    return family.index is not None and bool(np.isnan(family.value))


class IndexSearch:
    """Newton's method on the objective's profile, in the index's free scale psi."""

    def __init__(self, problem: Problem, coef: Array, tuned: bool) -> None:
        """The means at `coef` give the start and the prior's centre."""
        assert problem.family.index
        self._index, self._blank = problem.family.index, problem.family
        self._layout, theta = problem.layout, problem.predictors(coef)[0]
        mu = problem.family.mean(theta, problem.trials)
        self._psi = self._centre = self._inside(
            problem.family.first_psi(problem.y, mu, problem.weight)
        )
        held = problem.z.size and (tuned or self._index.confounded)
        self._precision = self._index.spread**-2.0 if held else 0.0
        self._radius, self._last = _LONGEST_STEP, 0.0

    @property
    def family(self) -> Family:
        return self._blank.at_psi(self._psi)

    def _inside(self, psi: float) -> float:
        return float(np.clip(psi, self._index.lowest, self._index.highest))

    def step(
        self, problem: Problem, loss: Loss, coef: Array, extra: Extra = lambda _: 0.0
    ) -> tuple[Problem, Array, float]:
        """Move psi. Returns the problem there, where the coefficients go, and the gain.

        `problem` has the present index, and `extra` adds to a family's half deviances.
        """
        problems = {self._psi: problem}

        def expand(psi: float, coef: Array, order: int) -> Expansion:
            if psi not in problems:
                problems[psi] = problem.changed(self._blank.at_psi(psi))
            there = problems[psi].changed(extra=extra(problems[psi].family))
            found = Objective(there, loss).expand(coef, order)
            prior = 0.5 * self._precision * (psi - self._centre) ** 2
            return found._replace(value=found.value - there.log_peak() + prior)

        h = _DIFFERENCE
        near = [
            expand(self._psi + offset, coef, 1 if offset else 2)
            for offset in (-h, 0.0, h)
        ]
        values = [expansion.value for expansion in near]
        if not np.all(np.isfinite(values)):
            return problem, coef, 0.0
        mixed = (near[2].gradient - near[0].gradient) / (2 * h)
        drift, given_up, _ = self._layout.newton_step(mixed, near[1].hessian)
        slope = (values[2] - values[0]) / (2 * h) + float(drift @ near[1].gradient)
        curvature = (values[2] - 2 * values[1] + values[0]) / h**2 - given_up
        if slope * self._last > 0:  # the last step overshot
            self._radius = 0.5 * abs(self._last)
        step = -slope / max(curvature, abs(slope) / self._radius, 1e-300)
        step = self._inside(self._psi + step) - self._psi
        # Along a curved ridge the coefficients do not move in line with psi for long.
        while abs(step) > _SHORT_STEP:
            trial = expand(self._psi + step, coef + step * drift, 0)
            if trial.value < values[1] + _SLACK:
                break
            step /= 2
        self._psi, self._last = self._psi + step, step
        moved = problems.get(self._psi) or problem.changed(self.family)
        return moved, coef + step * drift, -0.5 * slope * step

    def settle(
        self,
        problem: Problem,
        solver: Solver,
        loss: Loss,
        solution: Solution,
        tolerance: float,
    ) -> tuple[Problem, Solution]:
        """Alternate steps with solves, until the gain is below the tolerance."""
        self._radius, self._last = _LONGEST_STEP, 0.0
        for _ in range(_MOST_STEPS):
            problem, coef, gain = self.step(problem, loss, solution.coef)
            objective = Objective(problem, loss)
            moved = solver.newton(objective, coef)
            solution = (
                moved if not moved.failure else solver.newton(objective, solution.coef)
            )
            if gain < tolerance:
                return problem, solution
        failure = f"the {self._index.name} did not settle; give it a value"
        return problem, solution._replace(failure=failure)
