"""A long design with its well-filled columns apart, so that BLAS can multiply them.

What is left are the factors' codes and the curves' few entries, which kernels handle.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._chunks import each, sample_rows
from .._kernels import products
from .._kernels.jit import unchecked
from .._kernels.tiles import ITSELF, Sparse
from .._types import Array

_FEWEST_COLUMNS, _FILLED = 5, 0.6  # that repay a copy, and the share of rows they fill
_ROWS, _PIECES = 2048, 16  # in a piece, which stays in the cache; and pieces in a run
_split, _gram, _forms, _block_sums, _block_times = map(
    unchecked,
    (
        *(products.split, products.gram, products.quadratic_forms),
        *(products.block_sums, products.block_times),
    ),
)


class Piece(NamedTuple):
    rows: slice
    block: Array  # (rows, filled columns)
    rest: Sparse


def filled_columns(matrix: sparse.csr_array, dense: int) -> NDArray[np.intp] | None:
    """Among the first `dense` ones, if the design is long and has enough of them."""
    n = matrix.shape[0]
    if matrix.nnz < _FEWEST_COLUMNS * n or (rows := sample_rows(n)) is None:
        return None
    counts = np.bincount(matrix[rows[::8]].indices, minlength=dense)[:dense]
    columns = np.flatnonzero(counts > _FILLED * len(rows[::8]))
    return columns if len(columns) >= _FEWEST_COLUMNS else None


class SplitDesign:
    """Symmetric matrices have the kernels' form, of this `shape`."""

    def __init__(
        self, matrix: Sparse, columns: NDArray[np.intp], shape: tuple[int, int]
    ) -> None:
        self._columns, self._shape, self._n = columns, shape, len(matrix.indptr) - 1
        place = np.full(shape[0], -1, np.int64)
        place[columns] = np.arange(len(columns))

        def piece(start: int) -> Piece:
            stop = min(start + _ROWS, self._n)
            block = np.zeros((stop - start, len(columns)))
            most = int(matrix.indptr[stop] - matrix.indptr[start])
            indptr, indices = (
                np.zeros(len(block) + 1, np.uint32),
                np.empty(most, np.uint32),
            )
            data = np.empty(most)
            count = _split(
                matrix, place, block, Sparse(indptr, indices, data, 0), start
            )
            rest = Sparse(indptr, indices[:count].copy(), data[:count].copy(), 0)
            return Piece(slice(start, stop), block, rest)

        starts = range(0, self._n, _ROWS)
        # A run must be worth far more than adding up its own matrix.
        step = _PIECES * (1 + shape[0] * shape[1] // (_ROWS * _PIECES * 8))
        self._cuts = [(a, a + step) for a in range(0, len(starts), step)]
        runs = each(lambda a, b: list(map(piece, starts[a:b])), self._cuts)
        self._pieces = [one for run in runs for one in run]

    def _runs(self, task: Callable[[list[Piece]], Any]) -> Iterator[Any]:
        return each(lambda a, b: task(self._pieces[a:b]), self._cuts)

    def gram(self, weight: Array) -> Array:
        columns = self._columns

        def run(pieces: list[Piece]) -> tuple[Array, Array]:
            out, mixed = np.zeros(self._shape), np.zeros((self._shape[0], len(columns)))
            for rows, block, rest in pieces:
                scaled = block * weight[rows, None]
                mixed[columns] += block.T @ scaled
                _block_sums(rest, scaled, mixed)
                _gram(rest, ITSELF, weight[rows], out, 0, len(block))
            return out, mixed

        out, mixed = reduce(lambda a, b: tuple(map(iadd, a, b)), self._runs(run))
        out[:, columns] = mixed
        for j, own in zip(columns, mixed.T):  # into the lower triangle
            out[j, :j], out[:j, j] = own[:j], 0.0
        return out

    def quadratic_forms(self, packed: Array) -> Array:
        """x' packed x for each row x. The dense part of `packed` must be whole."""
        out, columns = np.empty(self._n), self._columns
        mixed, own = 2 * packed.take(columns, axis=1), packed[np.ix_(columns, columns)]

        def run(pieces: list[Piece]) -> None:
            for rows, block, rest in pieces:
                _forms(rest, packed, out[rows], 0, len(block))
                product = block @ own
                _block_times(rest, mixed, product)
                out[rows] += np.einsum("ij,ij->i", product, block)

        list(self._runs(run))
        return out
