"""The data that kernels share: collapsed rows, and the tiles they are cut into.

A tile holds a few dozen rows side by side, indexed ``[slot, row]``, where slot j is a
row's j-th non-zero. Inner loops run over the rows, so they vectorise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import Array, inner

GAUSSIAN, POISSON, BINOMIAL = 0, 1, 2
TILE_SIZE = 128


class Sparse(NamedTuple):
    """A CSR matrix with sorted columns; `width` is the most non-zeros in a row."""

    indptr: NDArray[np.uint32]
    indices: NDArray[np.uint32]
    data: Array
    width: int


class Rows(NamedTuple):
    """Distinct rows and their sufficient statistics.

    A row's expected half deviance is ``precision * (family's kernel) + constant``.
    """

    x: Sparse
    z: Sparse  # its columns are numbered after those of x
    weight: Array  # sum of the weights
    precision: Array  # sum of weight * nu / phi
    y: Array  # mean response
    trials: Array  # infinite unless binomial
    offset: Array
    constant: Array
    floor: Array  # the rounding error of the half deviance


class Tile(NamedTuple):
    """One linear predictor on a tile, and derivatives in the products u."""

    column: NDArray[np.uint32]
    feature: Array
    u: Array  # feature * coefficient
    variance: Array  # of the noise that multiplies u
    noisy: NDArray[np.bool_]  # by slot: whether any row has noise there
    offset: Array
    eta: Array  # offset + sum of u
    value: Array
    first: Array
    second: Array  # [slot, slot, row], lower triangle


@inner
def new_tile(width: int, size: int) -> Tile:
    return Tile(
        np.empty((width, size), np.uint32),
        np.empty((width, size)),
        np.empty((width, size)),
        np.empty((width, size)),
        np.empty(width, np.bool_),
        np.zeros(size),
        np.empty(size),
        np.empty(size),
        np.empty((width, size)),
        np.empty((width, width, size)),
    )


@inner
def load(
    tile: Tile, matrix: Sparse, start: int, m: int, coef: Array, variance: Array
) -> int:
    """Fill the tile from m rows of the matrix, and return the slots in use."""
    indptr, indices, data = matrix.indptr[start:], matrix.indices, matrix.data
    column, feature, u, v = tile.column, tile.feature, tile.u, tile.variance
    eta, offset = tile.eta, tile.offset
    k = 0
    for r in range(m):
        k = max(k, np.int64(indptr[r + 1]) - np.int64(indptr[r]))  # type: ignore[assignment]
        eta[r] = offset[r]
    for j in range(k):
        noisy = False
        for r in range(m):
            at = np.uint32(indptr[r] + j)
            if at < indptr[r + 1]:
                c = indices[at]
                column[j, r], feature[j, r] = c, data[at]
                u[j, r], v[j, r] = data[at] * coef[c], variance[c]
                eta[r] += u[j, r]
                noisy |= variance[c] > 0.0
            else:  # a short row is padded with zeros
                column[j, r], feature[j, r], u[j, r], v[j, r] = 0, 0.0, 0.0, 0.0
        tile.noisy[j] = noisy
    return k
