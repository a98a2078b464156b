"""Rows that linear terms can fit perfectly, as a level with only zeros can be.

Their estimate runs off to infinity, where the curvature of the loss says nothing of how
far the data would let it come back.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .._linalg.design_matrix import DesignMatrix
from .._linalg.generalised import column_sizes
from .._types import Array

_FLAT = 1e-10  # an eigenvalue of a correlation matrix that is rounding
_MOST_STEPS = 60
_SETTLED = 1e-7  # a gain at which only separated rows still move
_RUNNING = 0.5  # Newton's method moves a separated row by 1 or more at each step


class Separation(NamedTuple):
    rows: NDArray[np.bool_]
    columns: NDArray[np.bool_]  # the linear ones that set them apart


def find_separation(x: DesignMatrix, ends: Array, linear: int) -> Separation | None:
    """Look for a direction of the first `linear` columns that moves rows only towards
    the end of the support at which their y lies (Albert and Anderson, 1984).

    `ends` is -1 or 1 for such a row, and otherwise 0.
    """
    if linear < 1 or not ends.any() or np.ptp(ends) == 0:
        return None
    x = x if linear == x.size else DesignMatrix(x.matrix[:, :linear])
    outer, inner = np.abs(ends), x.gram(1 - np.abs(ends)).dense
    whole = inner + x.gram(outer).dense
    size = column_sizes(whole)
    inner /= np.outer(size, size)
    if not lapack.dpotrf(inner - _FLAT * np.eye(linear))[1]:
        return None
    values, vectors = np.linalg.eigh(inner)
    free = vectors[:, values < _FLAT] / size[:, None]  # these leave inner rows alone
    values, vectors = np.linalg.eigh(free.T @ whole @ free)
    free = free @ (vectors[:, values > _FLAT] / np.sqrt(values[values > _FLAT]))
    if not free.size:
        return None

    # The sum of exp(-margin) has a minimum unless there is such a direction.
    margin, jitter = np.zeros(len(ends)), 1e-13 * np.eye(free.shape[1])
    for _ in range(_MOST_STEPS):
        weight = outer * np.exp(-margin)
        gradient = x.total(weight * ends) @ free
        step = np.linalg.solve(free.T @ x.gram(weight).dense @ free + jitter, gradient)
        move = ends * (x @ (free @ step))
        if step @ gradient < _SETTLED:
            break
        margin += move / max(1.0, np.max(-move - np.maximum(margin, 0)))
    if not (rows := move > _RUNNING).any():
        return None
    reach = np.abs(free @ step) * size
    return Separation(rows, reach > 0.05 * reach.max())


def rules_out_separation(x: DesignMatrix, ends: Array) -> bool:
    """For any design that contains these rows. They must fix every coefficient."""
    if not (x.size and np.ptp(ends)):
        return False
    whole = x.gram(np.ones(x.n)).dense
    size = column_sizes(whole)
    singular = lapack.dpotrf(whole / size / size[:, None] - _FLAT * np.eye(x.size))[1]
    return not singular and find_separation(x, ends, x.size) is None
