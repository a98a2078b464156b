"""The Hessian of all predictors' coefficients: how it is stored, and solved.

It has a row for each coefficient and a column for each dense one. Each wide grouping
adds one column, which holds its diagonal. Levels of different predictors are taken not
to interact, which costs Newton's method a little speed and no accuracy.
"""

from collections.abc import Sequence

import numpy as np

from .._kernels.newton import direction
from .._types import Array
from .arrow import Arrow
from .design_matrix import DesignMatrix
from .levels import LevelSolver, Pairs

_JOINT = -1
_TINY = 1e-290  # the curvature of a level that nothing touches
_LARGE = 1e290  # stands in for that curvature, so that the level stays where it is


class Layout:
    """
    Attributes
    ----------
    columns : each predictor's coefficients.
    dense, levels : the coefficients of either kind.
    place : each coefficient's column in the stored Hessian.
    """

    def __init__(self, designs: Sequence[DesignMatrix]) -> None:
        self.columns, self._dense_rows, self._level_rows, self._places = [], [], [], []
        size, m = 0, 0
        for design in designs:
            self.columns.append(slice(size, size + design.size))
            self._dense_rows.append(slice(size, size + design.dense))
            self._level_rows.append(slice(size + design.dense, size + design.size))
            self._places.append(slice(m, m + design.dense))
            size, m = size + design.size, m + design.dense
        every, sizes = np.arange(size), [q for d in designs for q in d.groupings]
        self.dense = np.concatenate([every[rows] for rows in self._dense_rows])
        self.levels = np.concatenate([every[rows] for rows in self._level_rows])
        self.place = np.empty(size, np.uint32)
        self.place[self.dense] = np.arange(m)
        self.place[self.levels] = np.repeat(m + np.arange(len(sizes)), sizes)
        self.shape = size, m + len(sizes)
        self._own = self.levels, self.place[self.levels]

    def pack(self, blocks: Sequence[Arrow]) -> Array:
        """A matrix with these blocks on its diagonal, apart from their pairs."""
        out = np.zeros(self.shape)
        for block, rows, levels, places in zip(
            blocks, self._dense_rows, self._level_rows, self._places, strict=True
        ):
            out[rows, places], out[levels, places] = block.dense, block.cross
        if len(self.levels):
            out[self._own] = np.concatenate([block.last for block in blocks])
        return out

    def add_cross(
        self, out: Array, designs: Sequence[DesignMatrix], b: int, c: int, weight: Array
    ) -> None:
        """Add the block between predictor b and an earlier one, c."""
        out[self.columns[b], self._places[c]] += designs[b].cross(weight, designs[c])
        if designs[c].groupings:
            levels = designs[c].cross(weight, designs[b])[designs[c].dense :]
            out[self._level_rows[c], self._places[b]] += levels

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

    def newton_step(
        self, gradient: Array, hessian: Array, pairs: Sequence[Pairs | None] = ()
    ) -> tuple[Array, float, bool]:
        """The step, twice the gain that it promises, and whether the Hessian was
        positive. If not, the step ignores how the mean and the others interact."""
        step, decrement = self._solve(gradient, hessian, pairs, _JOINT)
        if decrement < 0:
            return *self._solve(gradient, hessian, pairs, self._places[0].stop), False
        return step, decrement, True

    def _solve(
        self, gradient: Array, hessian: Array, pairs: Sequence[Pairs | None], split: int
    ) -> tuple[Array, float]:
        m = len(self.dense)
        step, scratch = np.empty(m), np.empty((m, m))
        if not len(self.levels):
            return step, direction(gradient, hessian, split, scratch, step)
        cross, own = hessian[self.levels, :m], hessian[self._own]
        if split != _JOINT:
            in_mean = self.levels < self.columns[0].stop
            cross *= in_mean[:, None] == (np.arange(m) < split)
        elif np.any(own < 0):
            return step, -1.0
        own = np.where(np.abs(own) > _TINY, np.abs(own), _LARGE)
        solved, start = np.column_stack([cross, gradient[self.levels]]), 0
        for b, rows in enumerate(self._level_rows):
            at = slice(start, start := start + rows.stop - rows.start)
            solver = LevelSolver(own[at], pairs[b] if pairs else None)
            solved[at] = solver.solve(solved[at])
        slopes, own_step = solved[:, :m], -solved[:, m]
        schur = hessian[self.dense, :m] - cross.T @ slopes
        reduced = gradient[self.dense] + own_step @ cross
        decrement = direction(reduced, schur, split, scratch, step)
        if decrement < 0:
            return step, decrement
        whole = np.empty(len(gradient))
        whole[self.dense], whole[self.levels] = step, own_step - slopes @ step
        return whole, decrement - float(gradient[self.levels] @ own_step)
