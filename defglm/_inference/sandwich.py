"""The sandwich covariance, with Bell and McCaffrey's (2002) small-sample corrections.

Write B for the weighted design in whitened coordinates, so that B B' is the hat matrix.
Cluster c contributes the score ``B_c' (I - B_c B_c')^(-1/2) r_c``. That is CR2, and for
clusters of one row it is HC2.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.design_matrix import DesignMatrix
from .._linalg.generalised import GeneralisedInverse
from .._progress import tick
from .._types import Array

_ENTRIES = 2_000_000  # of a dense run of rows
_FITTED_EXACTLY = 1 - 1e-6  # a leverage at which the residual says nothing


class Rows(NamedTuple):
    """One predictor's observations. Arrays have shape (rows,)."""

    design: sparse.csr_array
    weights: Array  # Fisher's, for one copy of the row
    residuals: Array  # Pearson's
    cluster: Any
    copies: Array  # how many independent clusters each row stands for
    spread: Array  # the variance to expect of its residual


class Meat(NamedTuple):
    """The variance of the score, in whitened coordinates."""

    matrix: Array  # (r, r)
    df: Array  # of each reported coefficient's variance


def with_level_priors(
    rows: Rows, x: DesignMatrix, precision: Array, effects: Array
) -> Rows | None:
    """If each level lies within one cluster, its prior is one more row of that cluster.

    The sandwich then does not rely on the variance of the levels. Otherwise None.
    """
    homes = []
    for (level, entry), size in zip(x.levels, x.groupings):
        used, home = entry != 0, np.zeros(size, np.intp)
        home[level[used]] = rows.cluster[used]
        if np.any(home[level[used]] != rows.cluster[used]):
            return None
        homes.append(home)
    home, ones = np.concatenate(homes), np.ones(len(precision))
    design = sparse.eye_array(len(precision), x.size, k=x.dense, format="csr")
    more = precision, np.sqrt(precision) * effects, home, ones, ones
    stacked = sparse.vstack([rows.design, design], format="csr")
    return Rows._make([stacked, *map(np.concatenate, zip(rows[1:], more, strict=True))])


def sandwich(
    predictors: list[tuple[Rows, GeneralisedInverse, Array]],
) -> tuple[list[Meat], Array]:
    """Each predictor's meat, and the covariance between their whitened scores.

    The latter has zeros within each predictor. A predictor comes with the (m, r) matrix
    that takes whitened coordinates to the reported coefficients.
    """
    cluster = predictors[0][0].cluster
    width = max(V.root.shape[0] for _, V, _ in predictors)
    filled = np.cumsum(np.bincount(cluster)) * max(width, 1) // _ENTRIES
    edges = np.r_[0, np.flatnonzero(np.diff(filled)) + 1, len(filled)]
    sums = [_Sums(*predictor) for predictor in predictors]
    ranks = [V.root.shape[1] for _, V, _ in predictors]
    cross, own = np.zeros((sum(ranks),) * 2), np.repeat(np.arange(len(ranks)), ranks)
    for begin, end in zip(edges[:-1], edges[1:]):
        tick()
        scores = np.hstack([each.add(begin, end) for each in sums])
        cross += scores.T @ scores
    return [each.meat() for each in sums], cross * (own != own[:, None])


class _Sums:
    def __init__(self, rows: Rows, V: GeneralisedInverse, reported: Array) -> None:
        self._rows, self._loadings, self._reported = rows, V.loadings, reported
        self._order = np.argsort(rows.cluster, kind="stable")
        self._sizes = np.bincount(rows.cluster)
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._matrix = np.zeros((V.root.shape[1],) * 2)
        self._total, self._squares = np.zeros((2, len(reported)))

    def _batches(self, begin: int, end: int) -> Iterator[tuple[Any, Any]]:
        """Clusters of equal size: their places in the run, and their rows."""
        sizes = self._sizes[begin:end]
        for size in np.unique(sizes[sizes > 0]):
            places = np.flatnonzero(sizes == size)
            yield (
                places,
                self._order[self._starts[begin + places, None] + np.arange(size)],
            )

    def add(self, begin: int, end: int) -> Array:
        """Take in these clusters, and return their scores."""
        rows, rank = self._rows, len(self._matrix)
        scores = np.zeros((end - begin, rank))
        for places, at in self._batches(begin, end) if rank else ():
            B = (rows.design[at.ravel()] @ self._loadings).reshape(*at.shape, rank)
            B *= np.sqrt(rows.weights[at])[..., None]
            adjusted, lost = _adjusted(B)
            copies = rows.copies[at[:, :1]]
            scores[places] = np.einsum("cir,ci->cr", adjusted, rows.residuals[at])
            scores[places] *= np.sqrt(copies)
            # Where a cluster is fitted exactly, the model's own variance stands in.
            self._matrix += lost.T @ lost
            plain, raised = (
                np.einsum("cij,ci->cj", self._influence(M) ** 2, rows.spread[at])
                for M in (B, adjusted)
            )
            self._total += (copies * plain).sum(axis=0)
            self._squares += (copies * plain * raised).sum(axis=0)
        self._matrix += scores.T @ scores
        return scores

    def _influence(self, B: Array) -> Array:
        flat = B.reshape(-1, B.shape[2]) @ self._reported.T
        return flat.reshape(*B.shape[:2], -1)

    def meat(self) -> Meat:
        """The degrees of freedom are Bell and McCaffrey's for a mean or for a
        difference of two means, and approximate theirs otherwise."""
        df = np.full(len(self._total), np.inf)
        np.divide(self._total**2, self._squares, out=df, where=self._squares > 0)
        return Meat(self._matrix, df)


def _adjusted(B: Array) -> tuple[Array, Array]:
    """``(I - B B')^(-1/2) B`` for each cluster, and rows that span its exact fit."""
    tall = B.shape[1] > B.shape[2]
    C = B.transpose(0, 2, 1) if tall else B
    values, vectors = np.linalg.eigh(C @ C.transpose(0, 2, 1))
    exact = values > _FITTED_EXACTLY
    factor = np.where(exact, 0.0, 1 / np.sqrt(np.where(exact, 1.0, 1 - values)))
    parts = vectors.transpose(0, 2, 1) @ C
    adjusted = vectors @ (factor[..., None] * parts)
    if tall:
        return adjusted.transpose(0, 2, 1), vectors.transpose(0, 2, 1)[exact]
    return adjusted, parts[exact]
