"""The paper's objective: the exact expected dropout loss of a double family."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from .._chunks import each
from .._kernels.jit import unchecked
from .._kernels.objective import evaluate, expectation
from .._likelihood.base import Likelihood, Point
from .._likelihood.double import DoubleLikelihood, DoublePoint
from .._linalg.design_matrix import DesignMatrix, sized_runs
from .._linalg.levels import Pairs
from .._types import Array
from .objective import NO_MATRIX, NOTHING, Objective, Penalty

_NOISE_WORK = {"square": 1, "exp": 2, "softplus": 20}  # relative cost of a row
_evaluate = unchecked(evaluate)


def make_objective(likelihood: Likelihood, penalty: Penalty) -> Objective:
    """The kernel for noise is also the faster for a small fit at fixed strengths, of
    which a search makes thousands."""
    if penalty.variance is None or not likelihood.double:
        return Objective(likelihood, penalty)
    if penalty.variance.any() or likelihood.problem.is_small:
        return DropoutObjective(likelihood, penalty)
    return Objective(likelihood, penalty)


@cache
def _addresses(*functions: str) -> NDArray[np.int64]:
    return np.array(
        [expectation(name).address for name in (*functions, "exp")], np.int64
    )


def _noise(variance: Array | None, columns: slice, design: DesignMatrix) -> Array:
    if variance is None or not (design.compiled.width and variance[columns].any()):
        return NOTHING
    return np.ascontiguousarray(variance[columns], float)


class DropoutObjective(Objective):
    """``sum of E loss_i(coef * noise_i) + coef' P coef / 2``.

    The expectation is exact. A normalising constant is taken without noise.
    """

    def __init__(self, likelihood: Likelihood, penalty: Penalty) -> None:
        assert isinstance(likelihood, DoubleLikelihood)
        super().__init__(likelihood, penalty)
        problem = likelihood.problem
        rows, layout = likelihood.rows, problem.layout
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

    def _add_loss(
        self, point: Point, gradient: Array, hessian: Array
    ) -> tuple[float, float, Sequence[Pairs | None]]:
        assert isinstance(point, DoublePoint)
        coef, value, extra = np.ascontiguousarray(point.coef, float), 0.0, NO_MATRIX
        if normaliser := point.normaliser:
            value, extra = float(normaliser.value.sum()), normaliser.derivatives
            if not value < np.inf:
                return np.inf, 0.0, ()
        if len(self._cuts) == 1:  # a search's fits are too short for more Python
            whole = coef, extra, gradient, hessian, 0, self.problem.x.n
            loss, error = _evaluate(*self._fixed, *whole)
        else:
            loss, error = self._in_runs(coef, extra, gradient, hessian)
        return value + loss, error, ()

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


@lru_cache(maxsize=16)  # a search makes an objective for each draw
def _cuts(
    n: int, width: int, function: str, shape: tuple[int, int]
) -> list[tuple[int, int]]:
    return sized_runs(n, (2 + width) ** 2 * _NOISE_WORK[function] / 2, shape)
