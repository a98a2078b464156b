"""The expected dropout loss plus a quadratic penalty, as a function to minimise."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._chunks import each
from .._kernels.jit import Array, unchecked
from .._kernels.objective import evaluate, expectation
from .problem import Problem
from .rowwise import Features, sized_runs

_NOTHING, _NO_MATRIX = np.empty(0), np.empty((0, 0))
_ULP = 2e-16
_SUM_ROUNDING = 1e-15  # of a sum of rows, relative to it
_NOISE_WORK = {"square": 1, "exp": 2, "softplus": 20}  # relative cost of a row


_evaluate = unchecked(evaluate)


class Loss(NamedTuple):
    bernoulli: bool
    exact: bool
    variance: Array  # of the noise on each coefficient
    penalty: Array | None = None  # in the problem's layout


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


def _noise(variance: Array, features: Features) -> Array:
    noisy = features.compiled.width and np.count_nonzero(variance)
    return np.ascontiguousarray(variance, float) if noisy else _NOTHING


class Objective:
    def __init__(self, problem: Problem, loss: Loss) -> None:
        self.problem, self.loss, layout = problem, loss, problem.layout
        self._fixed = (
            problem.rows,
            _addresses(*problem.functions),
            loss.bernoulli,
            _noise(loss.variance[: problem.split], problem.x),
            _noise(loss.variance[problem.split :], problem.z),
            problem.split,
            layout.place,
            len(layout.levels) > 0,
        )
        self._cuts = _cuts(
            problem.x.n,
            problem.x.compiled.width + problem.z.compiled.width,
            problem.functions[0],
            layout.shape,
        )

    def value(self, coef: Array) -> float:
        return self.expand(coef, 0).value

    def expand(self, coef: Array, order: int = 2) -> Expansion:
        """Derivatives beyond this order are left empty."""
        problem, penalty, layout = self.problem, self.loss.penalty, self.problem.layout
        coef, value, rounding = np.ascontiguousarray(coef, float), 0.0, 0.0
        gradient, hessian, extra = _NOTHING, _NO_MATRIX, _NO_MATRIX
        if penalty is None:
            gradient = np.zeros(len(coef)) if order else gradient
            hessian = np.zeros(layout.shape) if order > 1 else hessian
        else:
            force = layout.times(penalty, coef)
            value = 0.5 * float(coef.dot(force))
            rounding = _ULP * float((layout.diagonal(penalty) * coef).dot(coef))
            gradient = force if order else gradient
            hessian = penalty.copy() if order > 1 else hessian
        if self.loss.exact:
            more, extra, _ = problem.correction(coef)
            value += more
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
        """In any row's predictor, among those that enter the loss through exp."""
        problem = self.problem
        change = problem.z.largest(step[problem.split :])
        if problem.functions == ["square"]:
            return change
        return max(change, problem.x.largest(step))


@lru_cache(maxsize=16)  # a search makes an objective for each draw
def _cuts(
    n: int, width: int, function: str, shape: tuple[int, int]
) -> list[tuple[int, int]]:
    return sized_runs(n, (2 + width) ** 2 * _NOISE_WORK[function] / 2, shape)
