"""Changes of basis. The working columns are X T, where a transform holds the top left
corner of T, and the rest of T is the identity. None stands for no change."""

import numpy as np
from scipy import sparse

from .._types import Array
from .stacking import by_sparse_rows

_PRODUCT_WORK = 10  # multiply-adds that an entry of a sparse product is worth


def to_working(X: sparse.csr_array, transform: Array | None) -> sparse.csr_array:
    if transform is None:
        return X
    (k, width), n = transform.shape, X.shape[0]
    rest, (rows, columns) = np.arange(X.shape[1] - k), np.nonzero(transform)
    indptr = np.r_[np.searchsorted(rows, np.arange(k + 1)), len(rows) + 1 + rest]
    values = np.r_[transform[rows, columns], np.ones(len(rest))]
    entries = (
        values,
        np.r_[columns, width + rest].astype(np.int32),
        indptr.astype(np.int32),
    )
    T = sparse.csr_array(entries, (X.shape[1], width + len(rest)))

    def part(at: slice) -> sparse.csr_array:
        return (X if at == slice(0, n) else X[at]) @ T  # slicing would copy all of X

    return by_sparse_rows(part, n, _PRODUCT_WORK * (1 + X.nnz / n))


def from_working(coef: Array, transform: Array | None) -> Array:
    """T coef: the coefficients of the user's columns."""
    if transform is None:
        return coef
    width = transform.shape[1]
    return np.concatenate([transform @ coef[:width], coef[width:]])
