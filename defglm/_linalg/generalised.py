"""A generalised inverse of an `Arrow`, for an information that may be singular."""

import numpy as np

from .._types import Array
from .arrow import Arrow, Eliminated, Factored

_SINGULAR = 2e-13  # an eigenvalue, relative to the largest, that is rounding alone


def whiten(matrix: Array, size: Array) -> tuple[Array, Array]:
    """F such that F F' is a generalised inverse of the matrix, and its null space.

    `size` is the scale of each row and column.
    """
    values, vectors = np.linalg.eigh(matrix / size / size[:, None])
    vectors /= size[:, None]
    seen = values > _SINGULAR * values.max(initial=1.0) * max(len(values), 5)
    return vectors[:, seen] / np.sqrt(values[seen]), vectors[:, ~seen]


def column_sizes(matrix: Array) -> Array:
    return np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))


class GeneralisedInverse(Eliminated):
    """``V = loadings loadings' + diag(0, U)``, for m dense rows and q levels.

    Attributes
    ----------
    root : (m, r), with ``root @ root.T`` the dense part of V.
    loadings : (m + q, r), which stacks `root` on ``-slopes @ root``.
    null : (m, m - r), the directions in which the matrix is zero.
    """

    def __init__(self, matrix: Arrow) -> None:
        super().__init__(matrix)
        self.size = column_sizes(matrix.dense)
        self.root, self.null = whiten(self.schur, self.size)
        self.loadings = np.concatenate([self.root, -self.slopes @ self.root])
        dense = self.root @ self.root.T
        self.factored = Factored(dense, self.slopes, self.own, ties=self.ties)

    def quadratic_forms(self, columns: Array) -> Array:
        """c' V c for each column c."""
        levels = columns[len(self.root) :]
        if self.ties:
            levels = levels - self.ties.lower.T @ levels
        return ((self.loadings.T @ columns) ** 2).sum(axis=0) + self.own @ levels**2

    def whitened(self, B: Arrow) -> tuple[Array, Array, Array]:
        """The dense, cross and diagonal parts of ``V^(1/2) B V^(1/2)``.

        Their squares sum to tr(V B V B), if the cross part counts twice. With several
        groupings the last two parts are approximate, and B must be a penalty.
        """
        product, root = B @ self.loadings, np.sqrt(self.own)
        cross, last = product[len(self.root) :], self.own * B.last
        if self.ties:
            ties = self.ties.lower.tocoo()
            cross, last = (
                cross - ties.T @ cross,
                last + self.own * (B.last @ ties.power(2)),
            )
            tied = ties.data * (root * B.last)[ties.row] * root[ties.col]
            last = np.concatenate([last, np.sqrt(2) * tied])
        return self.loadings.T @ product, root[:, None] * cross, last
