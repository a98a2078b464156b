"""A design in the form that kernels take, and its products, row by row."""

from functools import partial, reduce
from itertools import combinations
from operator import iadd
from typing import Any

import numpy as np
from scipy import sparse

from .._chunks import by_rows, each, runs
from .._kernels import products
from .._kernels.jit import unchecked
from .._kernels.tiles import ITSELF, Sparse
from .._types import Array, lazy
from .arrow import Arrow, Factored
from .levels import Pairs
from .split_design import SplitDesign, filled_columns

_CHEAP_MATRIX = 200_000  # entries; a twentieth of a run's work
_GATHER_WORK = 8  # multiply-adds that fetching a number from afar is worth
_NOTHING = np.empty(0)
_times, _column_sums = unchecked(products.times), unchecked(products.column_sums)
_gram, _quadratic_forms = unchecked(products.gram), unchecked(products.quadratic_forms)


def _unsigned(values: Any) -> Any:
    return (
        values.view(np.uint32) if values.dtype == np.int32 else values.astype(np.uint32)
    )


class DesignMatrix:
    """A sparse matrix X. Its last columns are the levels of wide `groupings`, whose
    sizes are given. No row has two entries in one grouping."""

    def __init__(
        self, matrix: sparse.csr_array, groupings: tuple[int, ...] = ()
    ) -> None:
        matrix.sum_duplicates()  # sorts the columns too
        self.matrix, self.groupings = matrix, groupings
        self.n, self.size = matrix.shape
        self.dense = self.size - sum(groupings)
        width = int(np.diff(matrix.indptr).max(initial=0))
        self.compiled = Sparse(
            _unsigned(matrix.indptr),
            _unsigned(matrix.indices),
            np.ascontiguousarray(matrix.data, float),
            width,
        )
        self._shape = self.size, self.dense + bool(groupings)
        self._cuts = sized_runs(self.n, (1 + matrix.nnz / self.n) ** 2 / 2, self._shape)
        self._light_cuts = sized_runs(self.n, 1 + matrix.nnz / self.n, (self.size, 1))

    @lazy
    def _split(self) -> SplitDesign | None:
        columns = filled_columns(self.matrix, self.dense)
        return (
            None
            if columns is None
            else SplitDesign(self.compiled, columns, self._shape)
        )

    @lazy
    def levels(self) -> list[tuple[Any, Array]]:
        """For each grouping: each row's level in it, and its entry there (or 0)."""
        indptr, indices, found = self.matrix.indptr, self.matrix.indices, []
        first, ends = self.size, indptr[1:].copy()
        for size in reversed(self.groupings):
            first -= size
            place, entry = np.zeros(self.n, np.intp), np.zeros(self.n)
            rows = np.flatnonzero(ends > indptr[:-1])
            rows = rows[indices[ends[rows] - 1] >= first]
            ends[rows] -= 1
            place[rows] = indices[ends[rows]] - first
            entry[rows] = self.matrix.data[ends[rows]]
            found.append((place, entry))
        return found[::-1]

    @lazy
    def _shared(self) -> tuple[sparse.csr_array, Any, Array]:
        """The pairs of levels that share a row. Then, by two groupings and by row, the
        place of the row's pair among those, and the product of its two entries."""
        starts, q = np.cumsum((0, *self.groupings)), self.size - self.dense
        placed = [(at + s, entry) for (at, entry), s in zip(self.levels, starts)]
        both = list(combinations(placed, 2))
        keys = np.array([later[0] * q + earlier[0] for earlier, later in both])
        cells, place = np.unique(keys, return_inverse=True)
        indptr = np.searchsorted(cells, q * np.arange(q + 1)).astype(np.int32)
        entries = np.ones(len(cells)), (cells % q).astype(np.int32), indptr
        products = np.array([earlier[1] * later[1] for earlier, later in both])
        return sparse.csr_array(entries, (q, q)), place.reshape(keys.shape), products

    def pairs(self, weight: Array) -> Pairs | None:
        """The entries of X' diag(weight) X between different groupings."""
        if len(self.groupings) < 2:
            return None
        pattern, place, products = self._shared
        data = sum_by(place.ravel(), (products * weight).ravel(), pattern.nnz)
        lower = sparse.csr_array((data, pattern.indices, pattern.indptr), pattern.shape)
        return Pairs(lower, self.groupings)

    def __matmul__(self, coef: Array) -> Array:
        out = np.empty(self.n)
        self.largest(np.ascontiguousarray(coef, float), out)
        return out

    def largest(self, coef: Array, out: Array = _NOTHING) -> float:
        """The largest entry of |X coef|, for contiguous floats; `out` gets X coef."""
        if len(self._light_cuts) == 1:
            return _times(self.compiled, coef, out, 0, self.n)
        return max(each(partial(_times, self.compiled, coef, out), self._light_cuts))

    def _summed(self, kernel: Any, shape: Any, cuts: list[tuple[int, int]]) -> Array:
        def part(begin: int, end: int) -> Array:
            out = np.zeros(shape)
            kernel(out, begin, end)
            return out

        return reduce(iadd, each(part, cuts)) if len(cuts) > 1 else part(0, self.n)

    def total(self, weight: Array) -> Array:
        """X' weight."""
        kernel = partial(
            _column_sums, self.compiled, np.ascontiguousarray(weight, float)
        )
        return self._summed(kernel, self.size, self._light_cuts)

    def gram(self, weight: Array) -> Arrow:
        """X' diag(weight) X."""
        if not self.size:
            return Arrow.of(np.zeros((0, 0)))
        weight = np.ascontiguousarray(weight, float)
        if self._split:
            lower = self._split.gram(weight)
        else:
            kernel = partial(_gram, self.compiled, ITSELF, weight)
            lower = self._summed(kernel, self._shape, self._cuts)
        return Arrow.from_lower(lower, self.dense, self.pairs(weight))

    def cross(self, weight: Array, other: "DesignMatrix") -> Array:
        """X' diag(weight) Z, for the dense columns of the other design Z."""
        if not (self.size and other.dense):
            return np.zeros((self.size, other.dense))
        weight = np.ascontiguousarray(weight, float)
        kernel = partial(_gram, self.compiled, other.compiled, weight)
        cuts = max(self._cuts, other._cuts, key=len)
        return self._summed(kernel, (self.size, other.dense), cuts)

    def variances(self, covariance: Factored) -> Array:
        """x' covariance x for each row x."""
        if not self.size:
            return np.zeros(self.n)
        entries = covariance.entries
        out, packed = np.empty(self.n), np.ascontiguousarray(entries.packed(), float)

        def part(begin: int, end: int) -> None:
            _quadratic_forms(self.compiled, packed, out, begin, end)

        if self._split:
            out = self._split.quadratic_forms(packed)
        else:
            list(each(part, self._cuts))
        if entries.pairs:
            out += 2 * self._between(entries, covariance.slopes)
        return np.maximum(out, 0.0, out=out)

    def _between(self, entries: Arrow, slopes: Array) -> Array:
        """Each row's sum of covariances between its levels."""
        assert entries.pairs
        pattern, place, products = self._shared
        later = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))

        def part(at: slice) -> Array:
            i, j = later[at], pattern.indices[at]
            return -np.einsum("ij,ij->i", entries.cross[i], slopes[j])

        values = by_rows(part, pattern.nnz, _GATHER_WORK * (1 + self.dense))
        values += np.ravel(entries.pairs.lower[later, pattern.indices])
        return (values[place] * products).sum(axis=0)


def sized_runs(n: int, work: float, shape: tuple[int, int]) -> list[tuple[int, int]]:
    """Runs of rows, each worth far more than adding up its own matrix of this shape."""
    return runs(n, work / max(1.0, shape[0] * shape[1] / _CHEAP_MATRIX))


def sum_by(group: Any, values: Array, groups: int = 0) -> Array:
    return np.bincount(group, values, groups).astype(float, copy=False)
