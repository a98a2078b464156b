"""The Hessian of both predictors' coefficients: how it is stored, and solved.

It has a row for each coefficient and a column for each dense one. Each predictor with a
diagonal term adds one column, which holds that diagonal.
"""

import numpy as np

from .._kernels.newton import direction
from .._types import Array
from .arrow import Arrow

_JOINT = -1
_TINY = 1e-290  # the curvature of a level that nothing touches


class Layout:
    def __init__(self, split: int, size: int, diagonals: tuple[int, int]) -> None:
        first, second = split - diagonals[0], size - diagonals[1]
        self.dense = np.concatenate([np.arange(first), np.arange(split, second)])
        self.levels = np.concatenate([np.arange(first, split), np.arange(second, size)])
        self._split, self._first, m = split, first, len(self.dense)
        self.place = np.empty(size, np.uint32)
        self.place[self.dense] = np.arange(m)
        self.place[first:split], self.place[second:] = m, m + (diagonals[0] > 0)
        self.shape = size, m + sum(count > 0 for count in diagonals)
        self._own = self.levels, self.place[self.levels]

    def pack(self, mean: Arrow, dispersion: Arrow) -> Array:
        """Two penalties, which tie no level to another column."""
        out, first = np.zeros(self.shape), self._first
        out[:first, :first] = mean.dense
        rows = slice(self._split, self._split + len(dispersion.dense))
        out[rows, first : len(self.dense)] = dispersion.dense
        if len(self.levels):
            out[self._own] = np.concatenate([mean.last, dispersion.last])
        return out

    def diagonal(self, packed: Array) -> Array:
        if not len(self.levels):
            return packed.diagonal()
        return packed[np.arange(len(packed)), self.place]

    def times(self, penalty: Array, coef: Array) -> Array:
        if not len(self.levels):
            return penalty @ coef
        out = penalty[:, : len(self.dense)] @ coef[self.dense]
        out[self.levels] = penalty[self._own] * coef[self.levels]
        return out

    def newton_step(self, gradient: Array, hessian: Array) -> tuple[Array, float, bool]:
        """The step, twice the gain that it promises, and whether the Hessian was
        positive. If not, the step ignores how the two predictors interact."""
        step, decrement = self._solve(gradient, hessian, _JOINT)
        if decrement < 0:
            return *self._solve(gradient, hessian, self._first), False
        return step, decrement, True

    def _solve(
        self, gradient: Array, hessian: Array, split: int
    ) -> tuple[Array, float]:
        m = len(self.dense)
        step, scratch = np.empty(m), np.empty((m, m))
        if not len(self.levels):
            return step, direction(gradient, hessian, split, scratch, step)
        # The two predictors' levels are taken not to interact, as holds on average.
        cross, own = hessian[self.levels, :m], hessian[self._own]
        if split != _JOINT:
            cross *= (self.levels < self._split)[:, None] == (np.arange(m) < split)
        elif np.any(own < 0):
            return step, -1.0
        own = np.where(np.abs(own) > _TINY, np.abs(own), np.inf)
        slopes, own_gradient = cross / own[:, None], gradient[self.levels]
        schur = hessian[self.dense, :m] - cross.T @ slopes
        reduced = gradient[self.dense] - own_gradient @ slopes
        decrement = direction(reduced, schur, split, scratch, step)
        if decrement < 0:
            return step, decrement
        whole = np.empty(len(gradient))
        whole[self.dense], whole[self.levels] = (
            step,
            -own_gradient / own - slopes @ step,
        )
        return whole, decrement + float(own_gradient @ (own_gradient / own))
