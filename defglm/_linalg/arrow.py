"""Symmetric matrices whose last rows and columns meet in a sparse block.

The levels of groupings give such a matrix, and there can be too many for a dense one.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._types import Array, lazy
from .levels import LevelSolver, Pairs, level_entries


def inverse(matrix: Array) -> tuple[Array, float]:
    """The inverse and the log determinant of a positive definite matrix."""
    if not len(matrix):
        return matrix, 0.0
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        raise linalg.LinAlgError("not positive definite")
    log_determinant = 2.0 * float(np.log(factor.diagonal()).sum())
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    return _mirrored(lower), log_determinant


def _mirrored(triangle: Array) -> Array:
    whole = np.add(triangle, triangle.T, order="C")
    whole.ravel()[:: len(whole) + 1] *= 0.5
    return whole


@dataclass(frozen=True)
class Arrow:
    """``[[dense, cross'], [cross, diag(last) + pairs]]``.

    For an inverse these are just the entries that a row of data can touch.
    """

    dense: Array
    cross: Array
    last: Array
    pairs: Pairs | None = None  # if there are several wide groupings

    @classmethod
    def of(cls, dense: Array, last: Array | None = None) -> Self:
        last = np.empty(0) if last is None else last
        return cls(dense, np.zeros((len(last), len(dense))), last)

    @classmethod
    def from_lower(cls, packed: Array, m: int, pairs: Pairs | None = None) -> Self:
        """From the kernels' form, with `m` dense columns and zeros above."""
        last = packed[m:, m:].ravel()
        return cls(_mirrored(packed[:m, :m]), packed[m:, :m], last, pairs)

    def packed(self) -> Array:
        if not len(self.last):
            return np.ascontiguousarray(self.dense)
        m = len(self.dense)
        return np.block(
            [[self.dense, np.zeros((m, 1))], [self.cross, self.last[:, None]]]
        )

    def __add__(self, penalty: "Arrow") -> "Arrow":
        """A penalty ties no level to another column."""
        dense, last = self.dense + penalty.dense, self.last + penalty.last
        return Arrow(dense, self.cross, last, self.pairs)

    def __matmul__(self, values: Array) -> Array:
        """For a vector, or for the columns of a matrix."""
        if not len(self.last):
            return self.dense.dot(values)
        head, tail = values[: len(self.dense)], values[len(self.dense) :]
        bottom = self.cross @ head + (self.last * tail.T).T
        if self.pairs:
            bottom += self.pairs.times(tail)
        return np.concatenate([self.dense @ head + self.cross.T @ tail, bottom])

    def diagonal(self) -> Array:
        return np.concatenate([self.dense.diagonal(), self.last])

    def plus_diagonal(self, values: Array) -> "Arrow":
        m, dense = len(self.dense), self.dense.copy()
        dense.ravel()[:: m + 1] += values[:m]
        return Arrow(dense, self.cross, self.last + values[m:], self.pairs)

    @classmethod
    def outer(cls, left: Array, right: Array, m: int) -> Self:
        """The entries of left @ right.T, which must be symmetric; `m` are dense."""
        last = np.einsum("ij,ij->i", left[m:], right[m:])
        return cls(left[:m] @ right[:m].T, left[m:] @ right[:m].T, last)

    def product_diagonal(self, other: "Arrow") -> Array:
        cross = self.cross * other.cross
        top = (self.dense * other.dense).sum(axis=1) + cross.sum(axis=0)
        return np.concatenate([top, cross.sum(axis=1) + self.last * other.last])


class Eliminated:
    """An `Arrow` whose levels have been eliminated.

    Attributes
    ----------
    slopes : (q, m), the regression of the levels' errors on the dense ones.
    schur : (m, m), the Schur complement of the levels.
    own, ties : the levels' covariance given the dense part, as in `LevelSolver`.
    """

    def __init__(self, matrix: Arrow) -> None:
        self.schur, self.slopes = matrix.dense, matrix.cross
        self.levels = LevelSolver(np.maximum(matrix.last, 1e-150), matrix.pairs)
        self.own, self.ties = self.levels.own, self.levels.ties
        if len(self.own):
            self.slopes = self.levels.solve(matrix.cross)
            self.schur = matrix.dense - matrix.cross.T @ self.slopes
        if self.ties:  # in this form, the error of the solve enters only as its square
            loadings = np.concatenate([np.eye(len(self.schur)), -self.slopes])
            self.schur = loadings.T @ (matrix @ loadings)


@dataclass(frozen=True)
class Factored:
    """``V = L dense L' + diag(0, U)``, where L stacks the identity on ``-slopes``.

    The first m rows are dense, and the other q are the levels of wide groupings. Their
    q by q part is never formed: U is ``(I - ties) diag(own) (I - ties)'``.
    """

    dense: Array  # (m, m)
    slopes: Array  # (q, m)
    own: Array  # (q,)
    ties: Pairs | None = field(default=None, kw_only=True)

    @lazy
    def entries(self) -> Arrow:
        """Its `pairs` leave out what passes through the dense part."""
        if not len(self.own):
            return Arrow(self.dense, self.slopes, self.own)
        cross, (own, pairs) = (
            -self.slopes @ self.dense,
            level_entries(self.own, self.ties),
        )
        last = own - np.einsum("ij,ij->i", cross, self.slopes)
        return Arrow(self.dense, cross, last, pairs)


class Inverse(Eliminated):
    """Of a positive definite `Arrow`. With pairs, the determinant is approximate."""

    def __init__(self, matrix: Arrow) -> None:
        super().__init__(matrix)
        self.dense, self.log_determinant = inverse(self.schur)
        if len(self.own):
            self.log_determinant -= float(np.log(self.own).sum())

    def __matmul__(self, vector: Array) -> Array:
        if not len(self.own):
            return self.dense.dot(vector)
        m = len(self.dense)
        head = self.dense @ (vector[:m] - vector[m:] @ self.slopes)
        return np.concatenate(
            [head, self.levels.solve(vector[m:]) - self.slopes @ head]
        )

    @lazy
    def factored(self) -> Factored:
        return Factored(self.dense, self.slopes, self.own, ties=self.ties)

    @lazy
    def level_variances(self) -> Array:
        return self.factored.entries.last + self.levels.excess

    def edf(self, A: Arrow, P: Arrow) -> Array:
        """The diagonal of V A, if this is the inverse V of A + P."""
        if self.ties is None:
            return self.factored.entries.product_diagonal(A)
        taken = (self.dense * P.dense).sum(axis=1), self.level_variances * P.last
        return 1.0 - np.concatenate(taken)
