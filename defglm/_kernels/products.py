"""Products of a sparse design with weights or a covariance, with no dense copy."""

import numpy as np

from .jit import Array, kernel
from .tiles import Sparse


@kernel
def gram(matrix: Sparse, weight: Array, size: int) -> Array:
    """The lower triangle of X' diag(weight) X."""
    indptr, indices, data, _ = matrix
    out = np.zeros((size, size))
    for r in range(len(weight)):
        for j in range(indptr[r], indptr[r + 1]):
            for i in range(indptr[r], j + 1):
                out[indices[j], indices[i]] += weight[r] * data[j] * data[i]
    return out


@kernel
def quadratic_forms(matrix: Sparse, covariance: Array) -> Array:
    """x' covariance x for each row x."""
    indptr, indices, data, _ = matrix
    out = np.zeros(len(indptr) - 1)
    for r in range(len(out)):
        for j in range(indptr[r], indptr[r + 1]):
            for i in range(indptr[r], indptr[r + 1]):
                out[r] += data[j] * data[i] * covariance[indices[j], indices[i]]
    return out
