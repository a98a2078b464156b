"""Warm starts for a search: visit the draws in order, and extrapolate the solutions."""

import numpy as np
from numpy.typing import NDArray

from .._types import Array

MEMORY = 12  # solutions behind a forecast: twice the terms of its quadratic
_STRIP = (
    2.5  # in typical gaps between draws; a narrower strip cannot fit a slope across it
)
_RIDGE = 1e-6  # on all but the constant, for the first draws
_NEAREST = 1e-3  # a squared distance, in gaps, within which draws count alike


def tour(unit: Array) -> NDArray[np.intp]:
    """Snake through the unit square, so that each draw follows close neighbours."""
    strip = np.floor(unit[:, 0] * np.sqrt(len(unit)) / _STRIP)
    return np.lexsort((np.where(strip % 2, -unit[:, 1], unit[:, 1]), strip))


def forecasts(path: Array) -> Array:
    """For each point, weights on the values at the `MEMORY` before it, oldest first.

    They give the value there of a quadratic, fitted with most regard to the nearest.
    """
    gap = np.sqrt(np.mean(np.diff(path, axis=0, prepend=path[:1]) ** 2, axis=0))
    before = np.arange(len(path))[:, None] - np.arange(MEMORY, 0, -1)
    offset = (path[np.maximum(before, 0)] - path[:, None]) / np.where(gap > 0, gap, 1)
    u, v = offset[..., 0], offset[..., 1]
    weight = (before >= 0) / (_NEAREST + u**2 + v**2)
    weight[0, -1] = 1.0  # the first point has nothing to go on
    weight /= weight.sum(axis=1, keepdims=True)
    basis = np.stack([np.ones_like(u), u, v, u**2, u * v, v**2], axis=-1)
    gram = np.einsum("nk,nki,nkj->nij", weight, basis, basis)
    gram += _RIDGE * np.diag(np.arange(basis.shape[-1]) > 0)
    return weight * np.einsum("ni,nki->nk", np.linalg.inv(gram)[:, 0], basis)
