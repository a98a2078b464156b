"""Minimising the objective at given strengths, by Newton's method or by SGD."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import Array
from .._kernels.sgd import BATCH, FUNCTIONS, descend
from .._progress import tick
from .objective import Expansion, Loss, Objective
from .penalties import Penalties, Strengths
from .problem import Problem

SOLVERS = ("newton", "sgd")
_NEWTON_STEPS, _NEWTON_TOL = 200, 1e-9
_SGD_STEPS, _SGD_TOL = 50_000, 1e-5  # the paper's limit, and well above SGD's own noise
_WINDOW, _PATIENCE = 1000, 8  # SGD's steps between checks, and checks without a gain
_LONGEST_STEP = 5.0  # on a log or logit scale, beyond which no quadratic model holds
_SHORT_STEP = 0.1  # on the same scale, within which it is as good as exact
_TINY_STEP = 0.03  # and within which the Hessian hardly changes
# A step this short, that gains this little for each row, misses by under a sixth of it.
_ROUGH_STEP, _ROUGH_GAIN = 0.3, 0.05
_ARMIJO = 1e-4  # the share of its promised gain that a step must deliver
_HOPELESS = 10.0  # a rise in each row's loss at which a warm start is no use

OUT_OF_STEPS = "it reached max_iter; raise max_iter or tol"
_STALLED = "no step lowered the objective; rescale or centre the features"
_UPHILL = "SGD moved uphill"
_OVERFLOWED = "the loss overflows at the start; check offset and scale"

Lost = Callable[[Array], bool]


class Solution(NamedTuple):
    coef: Array
    trace: list[float]  # the objective at the start, and after each step or window
    steps: int
    failure: str | None  # why it did not converge
    kept: int = -1  # the place of `coef` in the trace

    @property
    def objective(self) -> float:
        return self.trace[self.kept]


@dataclass(frozen=True)
class Solver:
    penalties: Penalties
    method: str = "newton"
    exact: bool = False
    max_iter: int | None = None
    tol: float | None = None
    rough: bool = False  # for a solve that the next one corrects

    def loss(self, strengths: Strengths, problem: Problem) -> Loss:
        penalty = None
        if strengths.smoothing.any():
            penalty = problem.layout.pack(*self.penalties.matrices(strengths.smoothing))
        bernoulli = self.penalties.noise == "bernoulli"
        return Loss(bernoulli, self.exact, strengths.variance, penalty)

    def solve(
        self,
        problem: Problem,
        strengths: Strengths,
        warm: Solution | None = None,
        seed: Any = None,
        lost: Lost | None = None,
    ) -> Solution:
        """Newton's method starts from `warm` if that helps. SGD uses the `seed`."""
        objective = Objective(problem, self.loss(strengths, problem))
        if self.method == "sgd":
            return self._sgd(objective, np.random.default_rng(seed))
        if warm is not None:
            # Far up an exponential, Newton's method is slower than starting afresh.
            ceiling = warm.objective + _HOPELESS * problem.total_weight
            solution = self.newton(objective, warm.coef, ceiling, lost)
            if solution.failure is None:
                return solution
        start = self.start(problem, strengths.variance)
        return self.newton(objective, start, lost=lost)

    def start(self, problem: Problem, variance: Array) -> Array:
        """Intercepts only, shrunk where noise hits them so that nothing overflows."""
        coef = np.zeros(problem.size)
        mean, dispersion = self.penalties.blocks
        if mean.design.intercept:
            level = problem.family.level(
                problem.y, problem.trials, problem.offset, problem.precision
            )
            coef[0] = level / (1 + variance[0])
        if dispersion.design.intercept and not dispersion.perturbed[0]:
            deviance = 2 * problem.half_deviance(coef).sum()
            log_gamma = np.log(problem.total_weight / deviance)
            capped = (
                self.exact and problem.family.counts
            )  # counts can be no more regular
            coef[problem.split] = min(log_gamma, 0.0) if capped else log_gamma
        return coef

    def newton(
        self,
        objective: Objective,
        coef: Array,
        ceiling: float = np.inf,
        lost: Lost | None = None,
    ) -> Solution:
        """With a backtracking line search.

        Gives up if the start costs `ceiling`, or at coefficients that are `lost`.
        """
        problem, limit = objective.problem, self.max_iter or _NEWTON_STEPS
        tolerance = (
            _NEWTON_TOL if self.tol is None else self.tol
        ) * problem.total_weight
        here, radius, order = objective.expand(coef), _LONGEST_STEP, 2
        trace, hurried = [here.value], self.rough or ceiling < np.inf
        if not here.value < ceiling:
            return Solution(coef, trace, 0, _OVERFLOWED)
        for steps in range(limit):
            step, decrement, joint = problem.layout.newton_step(
                here.gradient, here.hessian
            )
            if not decrement < np.inf:
                return Solution(coef, trace, steps, _STALLED)
            change = objective.largest_change(step)
            # Without the joint Hessian, the promised gain can be far too small.
            enough = (tolerance if joint else 0.01 * tolerance) + here.rounding
            close = (
                change < _ROUGH_STEP and decrement < _ROUGH_GAIN * problem.total_weight
            )
            close = close and joint and self.rough
            if close or 0.5 * decrement <= enough:
                trusted = close or change < _SHORT_STEP  # and need not be evaluated
                trace.append(here.value - 0.5 * decrement * trusted)
                return Solution(
                    coef + step if trusted else coef, trace, steps + 1, None
                )
            length = 1.0
            if change > radius:  # while long steps work, lengthen them
                length, radius = radius / change, 2.0 * radius
            # Newton's method squares its error. If that should end it, the next point
            # only confirms so, for which this Hessian will do. That costs two or three
            # of the last digits, which a fit from scratch keeps.
            nearly = change < _TINY_STEP and decrement * change**2 < enough
            order = 1 if hurried and joint and nearly and order == 2 else 2
            while True:
                trial = coef + length * step
                there, promised = objective.expand(trial, order), length * decrement
                if there.value < here.value - _ARMIJO * promised + here.rounding:
                    break
                radius = _LONGEST_STEP
                length *= 0.5 if there.value - here.value < promised else 0.2
                if length * decrement < 1e-3 * tolerance or not length > 1e-300:
                    return Solution(coef, trace, steps, _STALLED)
            coef, here = (
                trial,
                there if order == 2 else Expansion(*there[:3], here.hessian),
            )
            trace.append(here.value)
            if lost and lost(coef):
                return Solution(coef, trace, steps + 1, _STALLED)
        return Solution(coef, trace, limit, OUT_OF_STEPS)

    def _sgd(self, objective: Objective, rng: np.random.Generator) -> Solution:
        """Stops when the exact objective at each window's average no longer falls.

        Keeps the best window: ADADELTA's steps do not shrink, and can drift uphill.
        """
        problem, loss, limit = (
            objective.problem,
            objective.loss,
            self.max_iter or _SGD_STEPS,
        )
        tolerance = (_SGD_TOL if self.tol is None else self.tol) * problem.total_weight
        functions = np.array([FUNCTIONS.index(f) for f in problem.functions], np.int64)
        fixed = problem.rows, functions, loss.bernoulli, loss.variance, problem.split
        layout, share = problem.layout, BATCH / problem.total_weight
        penalty = np.empty((0, 0)) if loss.penalty is None else loss.penalty * share
        weight = problem.weight
        chance = weight / problem.total_weight if np.ptp(weight) else None
        state = np.zeros((3, problem.size))
        state[0] = coef = self.start(problem, loss.variance)
        trace, steps, kept = [objective.value(coef)], 0, 1
        while steps < limit:
            size = min(_WINDOW, limit - steps), BATCH
            batches = rng.choice(len(weight), size, p=chance)
            counter = int(rng.integers(2**63))
            average = descend(
                *fixed,
                penalty,
                layout.place,
                len(layout.dense),
                batches,
                state,
                counter,
            )
            trace.append(objective.value(average))
            if not steps or trace[-1] < trace[kept]:
                coef, kept = average, len(trace) - 1
            steps += len(batches)
            tick()
            before, lately = trace[1:-_PATIENCE], trace[-_PATIENCE:]
            if tolerance and before and min(lately) > min(before) - tolerance:
                failure = _UPHILL if trace[kept] > trace[0] + tolerance else None
                return Solution(coef, trace, steps, failure, kept)
        return Solution(coef, trace, steps, OUT_OF_STEPS, kept)
