"""Solving for the levels of wide groupings, whose matrix S is too large to form.

With one grouping S is diagonal. With several, two levels are tied if they share a row.
The widest grouping is then eliminated exactly, and conjugate gradients solve for the
others, which is backfitting (Ghosh, Hastie and Owen, 2022) made faster.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._chunks import each
from .._progress import tick
from .._types import Array, lazy

_TOLERANCE = 1e-14  # of a residual's squared norm, relative to the right-hand side's
_PROBE_TOLERANCE = 1e-6  # the same for a probe, whose own error is far larger
_MOST_STEPS, _PROBES, _AT_ONCE = 1000, 32, 16
_ROUNDING = 1e-12  # of a diagonal: what is left of it if a level has no prior


class Pairs(NamedTuple):
    """The entries between levels of different groupings."""

    lower: sparse.csr_array  # (q, q), below the diagonal
    sizes: tuple[int, ...]  # of the groupings, the widest last

    def times(self, values: Array) -> Array:
        return self.lower @ values + self.lower.T @ values


class LevelSolver:
    """For ``S = diag(last) + pairs``.

    Attributes
    ----------
    own, ties : they approximate the inverse as ``(I - ties) diag(own) (I - ties)'``.
        That is exact for one grouping, for which `ties` is None, and for two nested
        ones. Otherwise it treats the narrower groupings' levels as independent.
    """

    def __init__(self, last: Array, pairs: Pairs | None) -> None:
        self.own, self.ties = 1.0 / last, None
        if pairs is None:
            return
        k = self._narrow = len(last) - pairs.sizes[-1]
        self._last, self._sizes, self._among = (
            last[:k],
            pairs.sizes,
            pairs.lower[:k, :k],
        )
        self._cross = pairs.lower[k:, :k]
        self._slopes = sparse.diags_array(self.own[k:]) @ self._cross
        self._slopes.sort_indices()  # now, since other matrices will share them
        lost = (self._cross * self._slopes).sum(axis=0)
        self.own[:k] = 1.0 / np.maximum(last[:k] - lost, _ROUNDING * last[:k])
        indptr = np.r_[np.zeros(k, self._slopes.indptr.dtype), self._slopes.indptr]
        entries = self._slopes.data, self._slopes.indices, indptr
        self.ties = Pairs(sparse.csr_array(entries, pairs.lower.shape), pairs.sizes)

    def solve(self, right: Array) -> Array:
        """S^-1 right, for a vector or for the columns of a matrix."""
        if right.ndim == 1:
            return self.solve(right[:, None])[:, 0]
        if self.ties is None:
            return self.own[:, None] * right
        k = self._narrow
        head = self._reduced_solve(right[:k] - self._slopes.T @ right[k:], _TOLERANCE)
        return np.vstack([head, self.own[k:, None] * right[k:] - self._slopes @ head])

    def _schur_times(self, values: Array) -> Array:
        out = self._last[:, None] * values - self._cross.T @ (self._slopes @ values)
        if self._among.nnz:
            out += self._among @ values + self._among.T @ values
        return out

    def _reduced_solve(self, right: Array, tolerance: float) -> Array:
        def part(begin: int, end: int) -> Array:
            return self._conjugate_gradients(right[:, begin:end].copy(), tolerance)

        count = right.shape[1]
        cuts = [(j, min(j + _AT_ONCE, count)) for j in range(0, count, _AT_ONCE)]
        return np.hstack([*each(part, cuts)]) if count else right

    def _conjugate_gradients(self, residual: Array, tolerance: float) -> Array:
        """On the Schur complement of the widest grouping, scaled by its diagonal."""
        own, found = self.own[: self._narrow, None], np.zeros_like(residual)
        direction = own * residual
        size = np.einsum("ij,ij->j", residual, direction)
        goal = tolerance * size
        for _ in range(_MOST_STEPS):
            if not np.any(left := size > goal):
                break
            tick()
            moved = self._schur_times(direction)
            curvature = np.einsum("ij,ij->j", direction, moved)
            left &= curvature > 0
            length = left * size / np.where(left, curvature, 1.0)
            found += length * direction
            residual -= length * moved
            before, scaled = np.where(left, size, 1.0), own * residual
            size = left * np.einsum("ij,ij->j", residual, scaled)
            direction = scaled + size / before * direction
        return found

    @lazy
    def excess(self) -> Array:
        """What the approximate inverse lacks on its diagonal, averaged in each
        grouping.

        Variance components depend on these averages alone. They are Hutchinson's (1989)
        estimates, from random signs that are the same in every fit.
        """
        if self.ties is None:
            return np.zeros(len(self.own))
        k, sizes = self._narrow, self._sizes
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (k, _PROBES))
        root, errors, sums = np.sqrt(self.own[:k, None]), np.zeros(signs.shape), []
        # Each grouping is probed alone, or others' noise would swamp a small variance.
        for size, stop in zip(sizes[:-1], accumulate(sizes)):
            own = np.zeros(signs.shape)
            own[stop - size : stop] = signs[stop - size : stop]
            error = self._reduced_solve(own / root, _PROBE_TOLERANCE) - root * own
            sums.append(np.sum(root * own * error))
            errors += error
        sums.append(np.sum((self._slopes @ (root * signs)) * (self._slopes @ errors)))
        means = np.divide(sums, sizes) / _PROBES
        return np.repeat(means, self._sizes)


def level_entries(own: Array, ties: Pairs | None) -> tuple[Array, Pairs | None]:
    """The diagonal of ``(I - ties) diag(own) (I - ties)'``, and its tied entries."""
    if ties is None:
        return own, None
    lower = ties.lower
    entries = -lower.data * own[lower.indices], lower.indices, lower.indptr
    pairs = Pairs(sparse.csr_array(entries, lower.shape), ties.sizes)
    return own + lower.power(2) @ own, pairs
