"""The loss plus a quadratic penalty, as a function to minimise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._likelihood.base import Likelihood, Point
from .._linalg.levels import Pairs
from .._types import Array

NOTHING, NO_MATRIX = np.empty(0), np.empty((0, 0))
_ULP = 2e-16
_SUM_ROUNDING = 1e-15  # of a sum of rows, relative to it


class Penalty(NamedTuple):
    """What an objective adds to the loss. None stands for nothing."""

    matrix: Array | None = None  # P in coef' P coef / 2, in the problem's layout
    variance: Array | None = None  # of the dropout noise on each coefficient
    bernoulli: bool = False  # whether that noise is Bernoulli's rather than Gaussian
    adjustment: Array | None = None  # added to each row's half deviance, for REML


class Expansion(NamedTuple):
    value: float
    rounding: float  # of the value
    gradient: Array
    hessian: Array  # in the problem's layout
    pairs: Sequence[Pairs | None] = ()  # the rest of it, for each predictor


class Objective:
    """``sum of (loss_i + gamma_i adjustment_i) + coef' P coef / 2``, without noise."""

    def __init__(self, likelihood: Likelihood, penalty: Penalty) -> None:
        self.likelihood, self.penalty = likelihood, penalty
        self.problem = likelihood.problem

    def value(self, coef: Array) -> float:
        return self.expand(self.likelihood.at(coef), 0).value

    def expand(self, point: Point, order: int = 2) -> Expansion:
        """The value and the derivatives up to this order; the rest are left empty."""
        matrix, layout = self.penalty.matrix, self.problem.layout
        coef, value, rounding = point.coef, 0.0, 0.0
        gradient, hessian = NOTHING, NO_MATRIX
        if matrix is None:
            gradient = np.zeros(len(coef)) if order else gradient
            hessian = np.zeros(layout.shape) if order > 1 else hessian
        else:
            penalty_gradient = layout.times(matrix, coef)
            value = 0.5 * float(coef.dot(penalty_gradient))
            rounding = _ULP * float((layout.diagonal(matrix) * coef).dot(coef))
            gradient = penalty_gradient if order else gradient
            hessian = matrix.copy() if order > 1 else hessian
        loss, error, pairs = self._add_loss(point, gradient, hessian)
        if not loss < np.inf:
            return Expansion(np.inf, 0.0, gradient, hessian)
        rounding += error + _SUM_ROUNDING * abs(loss)
        return Expansion(value + loss, rounding, gradient, hessian, pairs)

    def _add_loss(
        self, point: Point, gradient: Array, hessian: Array
    ) -> tuple[float, float, Sequence[Pairs | None]]:
        """Add to the derivatives that are not empty. Returns the loss, its rounding
        error, and the Hessian's pairs."""
        designs, layout = self.problem.designs, self.problem.layout
        with np.errstate(all="ignore"):
            adjustment = self.penalty.adjustment
            added = None if adjustment is None else point.gamma * adjustment
            loss = float(point.loss.sum()) + (
                0.0 if added is None else float(added.sum())
            )
        if not (loss < np.inf and len(gradient)):
            return loss, point.rounding if loss < np.inf else 0.0, ()

        def adjusted(b: int, rows: Array) -> Array:
            return rows + added if b == 1 and added is not None else rows

        for b, (x, at) in enumerate(zip(designs, layout.columns)):
            if x.size:
                gradient[at] += x.total(adjusted(b, point.gradients[b]))
        if not len(hessian):
            return loss, point.rounding, ()
        curvatures = point.curvatures
        blocks = [
            point.gram(b) if own is point.information[b] else x.gram(adjusted(b, own))
            for b, x in enumerate(designs)
            for own in [curvatures[b, b]]
        ]
        hessian += layout.pack(blocks)
        for (b, c), weight in curvatures.items():
            # The block between two predictors' levels is not stored. Without it, the
            # rest of their interaction would mislead.
            if b > c and not (designs[b].groupings and designs[c].groupings):
                layout.add_cross(hessian, designs, b, c, weight)
        return loss, point.rounding, [block.pairs for block in blocks]

    def newton_step(self, here: Expansion, point: Point) -> tuple[Array, float, bool]:
        """As in `Layout`. A double family's loss is convex in each predictor. Another
        need not be, and where its Hessian is not positive it gets Fisher scoring."""
        layout, matrix = self.problem.layout, self.penalty.matrix
        found = layout.newton_step(here.gradient, here.hessian, here.pairs)
        if found[2] or self.likelihood.double:
            return found
        blocks = [point.gram(b) for b in range(len(self.problem.designs))]
        fisher = layout.pack(blocks) + (0.0 if matrix is None else matrix)
        pairs = [block.pairs for block in blocks]
        return *layout.newton_step(here.gradient, fisher, pairs)[:2], False

    def largest_change(self, step: Array) -> float:
        """The most that a step moves a row's predictor, other than a mere location."""
        problem, first = self.problem, self.likelihood.family.location_scale
        change = 0.0
        for x, at in zip(problem.designs[first:], problem.columns[first:]):
            change = max(change, x.largest(step[at]))
        return change
