"""The penalised information ``X' W X + diag(tau)``, known only by its products.

It serves `FITS` fits at once, which differ in their weights. Coefficients have shape
(columns, FITS), and values for the rows (rows, FITS). The first column is an intercept.
"""

from functools import partial, reduce
from operator import iadd

import numpy as np
from scipy import sparse

from .._chunks import each, runs
from .._kernels import batched
from .._kernels.batched import FITS
from .._kernels.tiles import Sparse
from .._progress import tick
from .._types import Array
from .design_matrix import DesignMatrix

_MOST_ITERATIONS = 500
_RUN_SHARE = 2.0  # a run has this many entries for each coefficient that it adds up


class BatchedDesign:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self.n, self.size = matrix.shape
        self._compiled = DesignMatrix(matrix).compiled
        self._squares, data = self._compiled, self._compiled.data
        if np.any(data != 1):  # indicators need no copy
            self._squares = self._compiled._replace(data=data**2)
        work = FITS * (1 + matrix.nnz / self.n)
        self._cuts = runs(self.n, work / max(1.0, _RUN_SHARE * self.size / 50_000))

    def __matmul__(self, coef: Array) -> Array:
        out = np.empty((self.n, FITS))
        list(each(partial(batched.times, self._compiled, coef, out), self._cuts))
        return out

    def _summed(self, matrix: Sparse, values: Array) -> Array:
        def part(begin: int, end: int) -> Array:
            out = np.zeros((self.size, FITS))
            batched.column_sums(matrix, values, out, begin, end)
            return out

        return reduce(iadd, each(part, self._cuts))

    def total(self, values: Array) -> Array:
        """X' values."""
        return self._summed(self._compiled, values)

    def centred_information(self, weights: Array) -> tuple[Array, Array]:
        """Each column's weighted mean, and its weighted sum of squares about that."""
        totals = self.total(weights)
        means = totals / np.maximum(totals[0], 1e-300)
        squares = self._summed(self._squares, weights)
        centred = squares - means * totals
        centred[centred < 1e-12 * squares] = 0.0  # a constant column
        means[0], centred[0] = 0.0, totals[0]
        return means, centred


class MatrixFree:
    def __init__(self, x: BatchedDesign, weights: Array) -> None:
        self._x, self._weights = x, weights
        self._means, self._diagonal = x.centred_information(weights)

    def times(self, coef: Array, tau: Array) -> Array:
        values = self._x @ coef
        values *= self._weights
        return self._x.total(values) + tau[:, None] * coef

    def solve(self, right: Array, tau: Array, tolerance: float) -> Array:
        """By conjugate gradients (Hestenes and Stiefel, 1952), to this relative error.

        The preconditioner is the diagonal that the matrix has for centred columns.
        """
        inverse = 1 / np.maximum(self._diagonal + tau[:, None], 1e-150)

        def precondition(residual: Array) -> Array:
            out = (residual - self._means * residual[0]) * inverse
            out[0] -= dot(self._means, out)
            return out

        found, residual = np.zeros_like(right), right.copy()
        direction = precondition(residual)
        size, gain = dot(residual, direction), np.zeros(FITS)
        for _ in range(_MOST_ITERATIONS):
            tick()
            image = self.times(direction, tau)
            length = size / np.maximum(dot(direction, image), 1e-300)
            found += length * direction
            # These gains add up to right' H^-1 right. The last stands for what is left.
            gain += length * size
            if np.all(length * size <= tolerance**2 * gain):
                break
            residual -= length * image
            step, previous = precondition(residual), size
            size = dot(residual, step)
            direction *= size / np.maximum(previous, 1e-300)
            direction += step
        return found


def dot(left: Array, right: Array) -> Array:
    """For each fit."""
    return np.einsum("ij,ij->j", left, right)
