"""A design in the form that kernels take, and its products, row by row."""

from functools import partial, reduce
from operator import iadd
from typing import Any

import numpy as np
from scipy import sparse

from .._chunks import each, runs
from .._kernels import products
from .._kernels.jit import unchecked
from .._kernels.tiles import Sparse
from .._types import Array, lazy
from .arrow import Arrow

_CHEAP_MATRIX = 200_000  # entries; a twentieth of a run's work
_NOTHING = np.empty(0)
_times, _column_sums = unchecked(products.times), unchecked(products.column_sums)
_gram, _quadratic_forms = unchecked(products.gram), unchecked(products.quadratic_forms)


def _unsigned(values: Any) -> Any:
    return (
        values.view(np.uint32) if values.dtype == np.int32 else values.astype(np.uint32)
    )


class DesignMatrix:
    """A sparse matrix X. No row has two entries in its last `diagonal` columns."""

    def __init__(self, matrix: sparse.csr_array, diagonal: int = 0) -> None:
        matrix.sum_duplicates()  # sorts the columns too
        self.matrix, self.diagonal = matrix, diagonal
        self.n, self.size = matrix.shape
        width = int(np.diff(matrix.indptr).max(initial=0))
        self.compiled = Sparse(
            _unsigned(matrix.indptr),
            _unsigned(matrix.indices),
            np.ascontiguousarray(matrix.data, float),
            width,
        )
        self._shape = self.size, self.size - diagonal + (diagonal > 0)
        self._cuts = sized_runs(self.n, (1 + matrix.nnz / self.n) ** 2 / 2, self._shape)
        self._light_cuts = sized_runs(self.n, 1 + matrix.nnz / self.n, (self.size, 1))

    @lazy
    def levels(self) -> tuple[Any, Array]:
        """Each row's place among the diagonal columns, and its entry there (or 0)."""
        indptr, first = self.matrix.indptr, self.size - self.diagonal
        place, entry = np.zeros(self.n, np.intp), np.zeros(self.n)
        rows = np.flatnonzero(np.diff(indptr))
        rows = rows[self.matrix.indices[indptr[rows + 1] - 1] >= first]
        place[rows] = self.matrix.indices[indptr[rows + 1] - 1] - first
        entry[rows] = self.matrix.data[indptr[rows + 1] - 1]
        return place, entry

    def __matmul__(self, coef: Array) -> Array:
        out = np.empty(self.n)
        self.largest(np.ascontiguousarray(coef, float), out)
        return out

    def largest(self, coef: Array, out: Array = _NOTHING) -> float:
        """The largest entry of |X coef|, for contiguous floats; `out` gets X coef."""
        if len(self._light_cuts) == 1:
            return _times(self.compiled, coef, out, 0, self.n)
        return max(each(partial(_times, self.compiled, coef, out), self._light_cuts))

    def _summed(
        self, kernel: Any, weight: Array, shape: Any, cuts: list[tuple[int, int]]
    ) -> Array:
        weight = np.ascontiguousarray(weight, float)

        def part(begin: int, end: int) -> Array:
            out = np.zeros(shape)
            kernel(self.compiled, weight, out, begin, end)
            return out

        return reduce(iadd, each(part, cuts)) if len(cuts) > 1 else part(0, self.n)

    def total(self, weight: Array) -> Array:
        """X' weight."""
        return self._summed(_column_sums, weight, self.size, self._light_cuts)

    def gram(self, weight: Array) -> Arrow:
        """X' diag(weight) X."""
        lower = self._summed(_gram, weight, self._shape, self._cuts)
        return Arrow.from_lower(lower, self.size - self.diagonal)

    def variances(self, covariance: Arrow) -> Array:
        """x' covariance x for each row x."""
        out, packed = np.empty(self.n), np.ascontiguousarray(covariance.packed(), float)

        def part(begin: int, end: int) -> None:
            _quadratic_forms(self.compiled, packed, out, begin, end)

        list(each(part, self._cuts))
        return np.maximum(out, 0.0, out=out)


def sized_runs(n: int, work: float, shape: tuple[int, int]) -> list[tuple[int, int]]:
    """Runs of rows, each worth far more than adding up its own matrix of this shape."""
    return runs(n, work / max(1.0, shape[0] * shape[1] / _CHEAP_MATRIX))


def sum_by(group: Any, values: Array, groups: int = 0) -> Array:
    return np.bincount(group, values, groups).astype(float, copy=False)
