"""A generalised inverse of an `Arrow`, for an information that may be singular."""

import numpy as np

from .._types import Array, lazy
from .arrow import Arrow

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


class GeneralisedInverse:
    """``V = loadings loadings' + diag(0, own)``, for m dense rows and q diagonal ones.

    Attributes
    ----------
    schur : (m, m), the Schur complement of the diagonal part.
    root : (m, r), with ``root @ root.T`` the dense part of V.
    loadings : (m + q, r), which stacks `root` on ``-slopes @ root``.
    null : (m, m - r), the directions in which the matrix is zero.
    """

    def __init__(self, matrix: Arrow) -> None:
        self.own = 1 / np.maximum(matrix.last, 1e-150)
        self.slopes = matrix.cross * self.own[:, None]
        self.schur = matrix.dense - matrix.cross.T @ self.slopes
        self.size = column_sizes(matrix.dense)
        self.root, self.null = whiten(self.schur, self.size)
        self.loadings = np.concatenate([self.root, -self.slopes @ self.root])

    @lazy
    def entries(self) -> Arrow:
        shared = Arrow.outer(self.loadings, self.loadings, len(self.root))
        return Arrow(shared.dense, shared.cross, shared.last + self.own)

    def quadratic_forms(self, columns: Array) -> Array:
        """c' V c for each column c."""
        levels = columns[len(self.root) :]
        return ((self.loadings.T @ columns) ** 2).sum(axis=0) + self.own @ levels**2

    def whitened(self, B: Arrow) -> tuple[Array, Array, Array]:
        """The dense, cross and diagonal parts of ``V^(1/2) B V^(1/2)``.

        Their squares sum to tr(V B V B), if the cross part counts twice.
        """
        levels = self.loadings[len(self.root) :]
        tied = B.cross @ self.root
        cross = tied + B.last[:, None] * levels
        dense = self.root.T @ B.dense @ self.root + tied.T @ levels + levels.T @ cross
        return dense, np.sqrt(self.own)[:, None] * cross, self.own * B.last
