"""The expected dropout loss plus a quadratic penalty, as a function to minimise."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._chunks import each
from .._kernels.jit import unchecked
from .._kernels.objective import evaluate, expectation
from .._likelihood.likelihood import Likelihood, Point
from .._linalg.design_matrix import DesignMatrix, sized_runs
from .._types import Array

_NOTHING, _NO_MATRIX = np.empty(0), np.empty((0, 0))
_ULP = 2e-16
_SUM_ROUNDING = 1e-15  # of a sum of rows, relative to it
_NOISE_WORK = {"square": 1, "exp": 2, "softplus": 20}  # relative cost of a row


_evaluate = unchecked(evaluate)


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


@cache
def _addresses(*functions: str) -> NDArray[np.int64]:
    return np.array(
        [expectation(name).address for name in (*functions, "exp")], np.int64
    )


def _noise(variance: Array | None, columns: slice, design: DesignMatrix) -> Array:
    if variance is None or not (design.compiled.width and variance[columns].any()):
        return _NOTHING
    return np.ascontiguousarray(variance[columns], float)


class Objective:
    """``sum of E loss_i(coef * noise_i) + coef' P coef / 2``.

    The expectation is exact. A normalising constant is taken without noise.
    """

    def __init__(self, likelihood: Likelihood, penalty: Penalty) -> None:
        self.likelihood, self.penalty = likelihood, penalty
        self.problem = problem = likelihood.problem
        rows, layout = likelihood.rows, problem.layout
        if penalty.adjustment is not None:
            rows = rows._replace(constant=rows.constant + penalty.adjustment)
        self._fixed = (
            rows,
            _addresses(*likelihood.functions),
            penalty.bernoulli,
            _noise(penalty.variance, slice(problem.split), problem.x),
            _noise(penalty.variance, slice(problem.split, None), problem.z),
            problem.split,
            layout.place,
            len(layout.levels) > 0,
        )
        self._cuts = _cuts(
            problem.x.n,
            problem.x.compiled.width + problem.z.compiled.width,
            likelihood.functions[0],
            layout.shape,
        )

    def value(self, coef: Array) -> float:
        return self.expand(self.likelihood.at(coef), 0).value

    def expand(self, point: Point, order: int = 2) -> Expansion:
        """The value and the derivatives up to this order; the rest are left empty."""
        problem, matrix, layout = self.problem, self.penalty.matrix, self.problem.layout
        coef, value, rounding = np.ascontiguousarray(point.coef, float), 0.0, 0.0
        gradient, hessian, extra = _NOTHING, _NO_MATRIX, _NO_MATRIX
        if matrix is None:
            gradient = np.zeros(len(coef)) if order else gradient
            hessian = np.zeros(layout.shape) if order > 1 else hessian
        else:
            penalty_gradient = layout.times(matrix, coef)
            value = 0.5 * float(coef.dot(penalty_gradient))
            rounding = _ULP * float((layout.diagonal(matrix) * coef).dot(coef))
            gradient = penalty_gradient if order else gradient
            hessian = matrix.copy() if order > 1 else hessian
        if normaliser := point.normaliser:
            value, extra = value + float(normaliser.value.sum()), normaliser.derivatives
            if not value < np.inf:
                return Expansion(np.inf, 0.0, gradient, hessian)
        if len(self._cuts) == 1:  # a search's fits are too short for more Python
            whole = coef, extra, gradient, hessian, 0, problem.x.n
            loss, error = _evaluate(*self._fixed, *whole)
        else:
            loss, error = self._in_runs(coef, extra, gradient, hessian)
        rounding += error + _SUM_ROUNDING * abs(loss)
        return Expansion(value + loss, rounding, gradient, hessian)

    def _in_runs(
        self, coef: Array, extra: Array, gradient: Array, hessian: Array
    ) -> tuple[float, float]:
        def run(begin: int, end: int) -> tuple[float, float, Array, Array]:
            g, H = np.zeros(gradient.shape), np.zeros(hessian.shape)
            value, rounding = _evaluate(*self._fixed, coef, extra, g, H, begin, end)
            return value, rounding, g, H

        loss = error = 0.0
        for value, rounding, g, H in each(run, self._cuts):
            loss, error = loss + value, error + rounding
            gradient += g
            hessian += H
        return loss, error

    def largest_change(self, step: Array) -> float:
        """The most that a step moves a row's predictor, ignoring an identity link."""
        problem = self.problem
        change = problem.z.largest(step[problem.split :])
        if self.likelihood.functions == ("square",):
            return change
        return max(change, problem.x.largest(step))


@lru_cache(maxsize=16)  # a search makes an objective for each draw
def _cuts(
    n: int, width: int, function: str, shape: tuple[int, int]
) -> list[tuple[int, int]]:
    return sized_runs(n, (2 + width) ** 2 * _NOISE_WORK[function] / 2, shape)
