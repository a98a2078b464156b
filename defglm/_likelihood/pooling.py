"""Finding the observations that share their features, and so can share a row."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._chunks import by_rows
from .._families import Family
from .._input.model import Data

_HASH_WORK = 10  # multiply-adds that hashing an entry is worth


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's finaliser, in place."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return bits


def _keys(
    data: Data, known: list[NDArray[np.uint64]], rows: slice
) -> NDArray[np.uint64]:
    """Each row's width in the top byte, and a hash of it in the rest."""
    key = _mix(known[0][rows].copy())
    for values in known[1:]:
        key = _mix(key + values[rows])
    width = np.zeros(len(key), np.uint64)
    for matrix in data.designs:
        indptr = matrix.indptr[rows.start : rows.stop + 1]
        at, salt = slice(indptr[0], indptr[-1]), np.arange(1, matrix.shape[1] + 1)
        entries = _mix(salt.astype(np.uint64))[matrix.indices[at]]
        entries += matrix.data[at].view(np.uint64)
        # Integer sums wrap around, so their differences are a hash of each row.
        sums = np.zeros(len(entries) + 1, np.uint64)
        np.cumsum(_mix(entries), out=sums[1:])
        key = _mix(key + np.diff(sums[indptr - indptr[0]]))
        width += np.diff(indptr).astype(np.uint64)
    return np.minimum(width, 255) << np.uint64(56) | key >> np.uint64(8)


def _differ(
    matrix: sparse.csr_array, a: NDArray[np.intp], b: NDArray[np.intp]
) -> NDArray[np.bool_]:
    def part(at: slice) -> NDArray[np.bool_]:
        return np.diff((matrix[a[at]] != matrix[b[at]]).indptr) > 0

    return by_rows(part, len(a), _HASH_WORK * (1 + matrix.nnz / matrix.shape[0]))


def averages(family: Family, data: Data) -> bool:
    """Whether rows with different responses can be pooled, by averaging those."""
    return family.pools and not data.zero_model


def distinct_rows(
    family: Family, data: Data
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """One member of each group of equal rows, and each row's group.

    Groups are ordered by width, so tiles need little padding, and then by hash, so the
    order of the observations does not matter. SGD's path follows that order.
    """
    n = len(data.y)
    known = [
        data.trials if "trials" in family.takes else np.full(n, np.inf),
        data.offset,
    ]
    known += [] if averages(family, data) else [data.y, data.scale]
    bits = [np.ascontiguousarray(values).view(np.uint64) for values in known]
    work = _HASH_WORK * (3 + sum(matrix.nnz for matrix in data.designs) / n)
    key = by_rows(lambda rows: _keys(data, bits, rows), n, work)
    order = np.argsort(key)
    new = np.concatenate([[True], np.diff(key[order]) != 0])
    # Equal hashes only suggest equal rows.
    a, b = order[~new], order[np.flatnonzero(~new) - 1]
    if len(a):
        differ = np.any([_differ(matrix, a, b) for matrix in data.designs], axis=0)
        for values in known:
            differ |= values[a] != values[b]
        new[~new] = differ
    group = np.empty(n, np.intp)
    group[order] = np.cumsum(new) - 1
    return order[new], group
