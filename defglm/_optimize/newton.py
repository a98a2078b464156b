"""Newton's method with a backtracking line search (Nocedal and Wright, 2006, ch. 3)."""

from typing import NamedTuple

import numpy as np

from .._likelihood.base import Point
from .._types import Array
from .objective import Expansion, Objective

# A step's size is its largest change in a row's predictor, on a log or logit scale.
_LONGEST_STEP = 5.0  # no quadratic model holds beyond this
_QUADRATIC_STEP = 0.1  # within this the quadratic model is as good as exact
_SAME_HESSIAN_STEP = 0.03  # within this the Hessian hardly changes
# An inexact solve ends with a step this short that gains this little for each row. It
# then misses the minimum by under a sixth of that step.
_INEXACT_STEP, _INEXACT_GAIN = 0.3, 0.05
_ARMIJO = 1e-4  # the share of its promised gain that a step must deliver

OUT_OF_STEPS = "it reached max_iter; raise max_iter or tol"
_STALLED = "no step lowered the objective; rescale or centre the features"
_OVERFLOWED = "the loss overflows at the start; check offset and scale"


class Solution(NamedTuple):
    coef: Array
    trace: list[float]  # the objective at the start, and after each step or window
    steps: int
    failure: str | None  # why it did not converge
    kept: int = -1  # the place of `coef` in the trace

    @property
    def objective(self) -> float:
        return self.trace[self.kept]


class Newton(NamedTuple):
    max_iter: int = 200
    tol: float = 1e-9  # the gain, for each observation, that is too small to pursue
    inexact: bool = False  # stop early, because a later solve corrects this one
    # Confirm convergence with the previous Hessian, at a cost of two or three digits.
    reuse_hessian: bool = False

    def minimise(
        self, objective: Objective, start: Point, ceiling: float = np.inf
    ) -> Solution:
        """Gives up at once if the objective at the start is `ceiling` or more."""
        problem, point, coef = objective.problem, start, start.coef
        tolerance = self.tol * problem.total_weight
        here, radius, order = objective.expand(start), _LONGEST_STEP, 2
        trace = [here.value]
        if not here.value < ceiling:
            return Solution(coef, trace, 0, _OVERFLOWED)
        for steps in range(self.max_iter):
            step, decrement, definite = objective.newton_step(here, point)
            if not decrement < np.inf:
                return Solution(coef, trace, steps, _STALLED)
            size = objective.largest_change(step)
            # With an indefinite Hessian, the promised gain can be far too small.
            least_gain = (tolerance if definite else 0.01 * tolerance) + here.rounding
            early = definite and self._stops_early(
                size, decrement / problem.total_weight
            )
            if early or 0.5 * decrement <= least_gain:
                taken = early or size < _QUADRATIC_STEP  # and need not be evaluated
                trace.append(here.value - 0.5 * decrement * taken)
                return Solution(coef + step if taken else coef, trace, steps + 1, None)

            length = 1.0
            if size > radius:  # while long steps work, lengthen them
                length, radius = radius / size, 2.0 * radius
            # Each step squares the error, so this one may be known to be the last.
            last = size < _SAME_HESSIAN_STEP and decrement * size**2 < least_gain
            order = 1 if self.reuse_hessian and definite and last and order == 2 else 2
            line = coef, step, decrement, length
            found, point, there = _line_search(objective, here, *line, order, tolerance)
            if not found:
                return Solution(coef, trace, steps, _STALLED)
            radius = radius if found == length else _LONGEST_STEP
            if order == 1:
                there = there._replace(hessian=here.hessian, pairs=here.pairs)
            coef, here = point.coef, there
            trace.append(here.value)
        return Solution(coef, trace, self.max_iter, OUT_OF_STEPS)

    def _stops_early(self, size: float, gain: float) -> bool:
        return self.inexact and size < _INEXACT_STEP and gain < _INEXACT_GAIN


def _line_search(
    objective: Objective,
    here: Expansion,
    coef: Array,
    step: Array,
    decrement: float,
    length: float,
    order: int,
    tolerance: float,
) -> tuple[float, Point, Expansion]:
    """A multiple of the step that meets Armijo's condition, or 0; and where it
    leads."""
    while True:
        point = objective.likelihood.at(coef + length * step)
        there = objective.expand(point, order)
        promised = length * decrement
        if there.value < here.value - _ARMIJO * promised + here.rounding:
            return length, point, there
        length *= 0.5 if there.value - here.value < promised else 0.2
        if length * decrement < 1e-3 * tolerance or not length > 1e-300:
            return 0.0, point, here
