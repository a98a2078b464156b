"""Long sparse matrices, put together in runs of rows that Ctrl-C can end."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._chunks import each, runs

Matrix: TypeAlias = sparse.csr_array
_FETCH_WORK = 8  # multiply-adds that fetching an entry from afar is worth


def by_sparse_rows(task: Callable[[slice], Matrix], n: int, work: float) -> Matrix:
    """The task's matrix for each run of rows, stacked."""
    cuts = runs(n, work)
    if len(cuts) == 1:
        return task(slice(0, n))
    parts = dict(zip(cuts, each(lambda a, b: task(slice(a, b)), cuts)))
    widths = np.concatenate([np.diff(part.indptr) for part in parts.values()])
    return _stacked(lambda *cut: parts.pop(cut), cuts, widths, parts[cuts[0]].shape[1])


def take_rows(matrix: Matrix, rows: Any) -> Matrix:
    cuts = runs(len(rows), _FETCH_WORK * (1 + matrix.nnz / matrix.shape[0]))
    if len(cuts) == 1:
        return matrix[rows]
    widths = np.diff(matrix.indptr)[rows]
    return _stacked(lambda a, b: matrix[rows[a:b]], cuts, widths, matrix.shape[1])


def _stacked(
    part: Callable[..., Matrix], cuts: list[tuple[int, int]], widths: Any, columns: int
) -> Matrix:
    """`widths` counts each row's entries."""
    total = int(widths.sum(dtype=np.int64))
    index = np.int32 if max(total, len(widths)) < 2**31 else np.int64
    data, indices = np.empty(total), np.empty(total, index)
    indptr = np.zeros(len(widths) + 1, index)
    np.cumsum(widths, dtype=index, out=indptr[1:])

    def move(a: int, b: int) -> None:
        own, at = part(a, b), slice(indptr[a], indptr[b])
        data[at], indices[at] = own.data[: own.nnz], own.indices[: own.nnz]

    list(each(move, cuts))
    return Matrix((data, indices, indptr), (len(widths), columns))
