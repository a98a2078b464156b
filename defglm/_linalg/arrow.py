"""Symmetric matrices whose last rows and columns meet in a diagonal.

The levels of a grouping give such a matrix, and there can be too many for a dense one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._types import Array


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
    """``[[dense, cross'], [cross, diag(last)]]``.

    For an inverse these are just the entries that a row of data can touch.
    """

    dense: Array
    cross: Array
    last: Array

    @classmethod
    def of(cls, dense: Array, last: Array | None = None) -> Self:
        last = np.empty(0) if last is None else last
        return cls(dense, np.zeros((len(last), len(dense))), last)

    @classmethod
    def from_lower(cls, packed: Array, m: int) -> Self:
        """From the kernels' form, with `m` dense columns and zeros above."""
        return cls(_mirrored(packed[:m, :m]), packed[m:, :m], packed[m:, m:].ravel())

    def packed(self) -> Array:
        if not len(self.last):
            return np.ascontiguousarray(self.dense)
        m = len(self.dense)
        return np.block(
            [[self.dense, np.zeros((m, 1))], [self.cross, self.last[:, None]]]
        )

    def _with(self, other: "Arrow", function: Callable[..., Array]) -> "Arrow":
        return Arrow(
            function(self.dense, other.dense),
            function(self.cross, other.cross),
            function(self.last, other.last),
        )

    def __add__(self, other: "Arrow") -> "Arrow":
        return self._with(other, np.add)

    def __sub__(self, other: "Arrow") -> "Arrow":
        return self._with(other, np.subtract)

    def scaled(self, factor: float) -> "Arrow":
        return Arrow(factor * self.dense, factor * self.cross, factor * self.last)

    def __matmul__(self, vector: Array) -> Array:
        if not len(self.last):
            return self.dense.dot(vector)
        head, tail = vector[: len(self.dense)], vector[len(self.dense) :]
        top = self.dense @ head + tail @ self.cross
        return np.concatenate([top, self.cross @ head + self.last * tail])

    def diagonal(self) -> Array:
        return np.concatenate([self.dense.diagonal(), self.last])

    def plus_diagonal(self, values: Array) -> "Arrow":
        m, dense = len(self.dense), self.dense.copy()
        dense.ravel()[:: m + 1] += values[:m]
        return Arrow(dense, self.cross, self.last + values[m:])

    @classmethod
    def outer(cls, left: Array, right: Array, m: int) -> Self:
        """The entries of left @ right.T, which must be symmetric; `m` are dense."""
        last = np.einsum("ij,ij->i", left[m:], right[m:])
        return cls(left[:m] @ right[:m].T, left[m:] @ right[:m].T, last)

    def product_diagonal(self, other: "Arrow") -> Array:
        cross = self.cross * other.cross
        top = (self.dense * other.dense).sum(axis=1) + cross.sum(axis=0)
        return np.concatenate([top, cross.sum(axis=1) + self.last * other.last])


class Inverse:
    """Of a positive definite `Arrow`, by eliminating its diagonal part."""

    def __init__(self, matrix: Arrow) -> None:
        self.own, self.slopes = matrix.last, matrix.cross
        if len(self.own):
            self.own = 1.0 / matrix.last
            self.slopes = matrix.cross * self.own[:, None]
            schur = matrix.dense - matrix.cross.T @ self.slopes
            self.dense, self.log_determinant = inverse(schur)
            self.log_determinant += float(np.log(matrix.last).sum())
        else:
            self.dense, self.log_determinant = inverse(matrix.dense)

    def __matmul__(self, vector: Array) -> Array:
        if not len(self.own):
            return self.dense.dot(vector)
        m = len(self.dense)
        head = self.dense @ (vector[:m] - vector[m:] @ self.slopes)
        return np.concatenate([head, self.own * vector[m:] - self.slopes @ head])

    def entries(self) -> Arrow:
        if not len(self.own):
            return Arrow(self.dense, self.slopes, self.own)
        cross = -self.slopes @ self.dense
        shared = np.einsum("ij,ij->i", cross, self.slopes)
        return Arrow(self.dense, cross, self.own - shared)
