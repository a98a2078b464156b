"""Sparse columns with equally many slots in each row, which multiply without a loop."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._types import Array

_CHUNK = 2**18  # slots at a time, so that the temporaries stay in the cache
_FIRST = np.zeros((1, 1), np.int32)


class Slots(NamedTuple):
    """Row i has ``value[j]`` in ``column[j]``, and unused slots hold 0.

    j is ``codes[i]``, or i without codes. An array of one row stands for all rows.
    """

    column: NDArray[np.int32]
    value: Array
    width: int
    codes: NDArray[np.integer] | None = None

    @classmethod
    def dense(cls, value: Array) -> "Slots":
        width = value.shape[1]
        return cls(np.arange(width, dtype=np.int32)[None], value, width)

    @classmethod
    def packed(cls, value: Array) -> "Slots":
        """The same as `dense`, in as few slots as the fullest row needs."""
        slots = np.count_nonzero(value, axis=1).max(initial=0)
        index = np.argsort(value == 0, axis=1, kind="stable")[:, :slots]
        entries = np.take_along_axis(value, index, axis=1)
        return cls(index.astype(np.int32), entries, value.shape[1])

    def toarray(self) -> Array:
        """The rows of `value`, with each entry in its column."""
        out = np.zeros((len(self.value), self.width))
        np.add.at(out, (np.arange(len(out))[:, None], self.column), self.value)
        return out

    def at(self, rows: slice) -> tuple[NDArray[np.int32], Array]:
        if self.codes is not None:
            codes = self.codes[rows]
            return self.column.take(codes, axis=0), self.value.take(codes, axis=0)
        column, value = self.column, self.value
        return (
            column if len(column) == 1 else column[rows],
            value if len(value) == 1 else value[rows],
        )


def _product(factors: Sequence[Slots], scale: float, rows: slice) -> tuple[Any, Any]:
    """Every product of a column from each factor. The first factor varies fastest."""
    if not factors:
        return _FIRST, scale
    (index, value), width = factors[0].at(rows), factors[0].width
    for factor in factors[1:]:
        i, v = factor.at(rows)
        index = width * i[:, :, None] + index[:, None, :]
        with np.errstate(all="ignore"):  # the caller reports the first bad row
            value = v[:, :, None] * value[:, None, :]
        index, value = index.reshape(len(index), -1), value.reshape(len(value), -1)
        width *= factor.width
    return index, value if scale == 1 else scale * value


def assemble(
    products: Sequence[tuple[Sequence[Slots], float]], n: int
) -> sparse.csr_array:
    """The products of factors, each with its scale, side by side."""
    blocks, slots, width = [], 0, 0
    for factors, scale in products:
        own, columns = 1, 1
        for factor in factors:
            own, columns = own * factor.value.shape[1], columns * factor.width
        if own:
            blocks.append((factors, scale, slice(slots, slots + own), width))
        slots, width = slots + own, width + columns
    step = max(1, _CHUNK // max(slots, 1))
    indptr = np.zeros(n + 1, np.int32 if n * slots < 2**31 else np.int64)
    data, indices = [], []
    for start in range(0, n, step):
        stop = min(start + step, n)
        value = np.empty((stop - start, slots))
        index = np.empty(value.shape, np.int32)
        for factors, scale, place, first in blocks:
            local, value[:, place] = _product(factors, scale, slice(start, stop))
            index[:, place] = local + first
        used = value != 0
        data.append(value[used])
        indices.append(index[used])
        indptr[start + 1 : stop + 1] = indptr[start] + used.sum(axis=1).cumsum()
    entries = np.concatenate(data)
    del data
    return sparse.csr_array((entries, np.concatenate(indices), indptr), (n, width))
