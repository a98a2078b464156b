"""The data that kernels share: collapsed rows, and the tiles they are cut into.

A tile holds a few dozen rows side by side, indexed ``[slot, row]``, where slot j is a
row's j-th non-zero. Inner loops run over the rows, so they vectorise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from .jit import inlined

TILE_SIZE = 120  # fits the first-level cache, and no power of two, which would clash


class Sparse(NamedTuple):
    """A CSR matrix with sorted columns; `width` is the most non-zeros in a row."""

    indptr: NDArray[np.uint32]
    indices: NDArray[np.uint32]
    data: Array
    width: int


# As the second matrix of a product, it stands for the first.
ITSELF = Sparse(np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0), 0)


class Rows(NamedTuple):
    """Distinct rows. With S the noisy predictor, a row's half deviance is

    ``sum of factor * function(slope * S + shift) over parts + linear * S + constant``.
    """

    x: Sparse
    z: Sparse
    weight: Array  # sum of the weights
    offset: Array
    factor: Array  # [part, row]
    shift: Array  # [part, row]
    slope: Array  # [part]
    linear: Array
    constant: Array
    floor: Array  # the rounding error of a half deviance


class Tile(NamedTuple):
    """A noisy predictor on a tile, and an expectation's derivatives in the u."""

    u: Array  # feature * coefficient
    variance: Array  # of the noise that multiplies u
    offset: Array
    eta: Array  # offset + sum of u
    value: Array
    first: Array
    second: Array  # [slot, slot, row], lower triangle


@inlined
def is_noisy(variance: Array, j: int, m: int) -> bool:
    """Whether any row has noise in slot j."""
    noisy = False
    for r in range(m):
        noisy |= variance[j, r] > 0.0
    return noisy
