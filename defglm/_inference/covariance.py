"""The covariance of one predictor's coefficients, with its degrees of freedom."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse, special

from .._linalg.arrow import Arrow, Inverse
from .._linalg.design_matrix import DesignMatrix
from .._linalg.reparametrise import to_working
from .._types import Array, lazy

MOST_DF = 1e12  # Student's t is then normal to rounding
_INESTIMABLE = 1e-8  # the share of a contrast that may lie in the null space


class Error(NamedTuple):
    """The variances of some estimates, and the degrees of freedom of each variance."""

    variance: Array
    df: Array

    def plus(self, other: "Error") -> "Error":
        total = self.variance + other.variance
        with np.errstate(invalid="ignore"):
            share = np.nan_to_num(other.variance / total)
        return Error(total, 1 / ((1 - share) / self.df + share / other.df))

    def interval(self, estimate: Any, level: float) -> dict[str, Array]:
        se = np.sqrt(self.variance)
        half = special.stdtrit(self.df, 0.5 + level / 2) * se
        return {"se": se, "low": estimate - half, "high": estimate + half}

    def p_value(self, estimate: Any) -> Array:
        """Two-sided, of the t test that `interval` inverts."""
        t = np.abs(estimate) / np.sqrt(np.maximum(self.variance, 1e-300))
        return 2 * special.stdtr(self.df, -t)


@dataclass(frozen=True)
class Covariance:
    """``V = L dense L' + diag(0, own)``, where L stacks the identity on ``-slopes``.

    The first m coefficients are dense, and the other q are the levels of a grouping,
    whose q by q covariance is never formed. V is in the working columns,
    ``X @ transform``.
    """

    dense: Array  # (m, m)
    slopes: Array  # (q, m): the regression of the levels' errors on the dense ones
    own: Array  # (q,): the variance of a level, given the dense coefficients
    transform: Array | None = None
    df: Array | float = MOST_DF  # (m,): of each dense coefficient's variance
    level_df: float = MOST_DF  # of `own`
    null: Array | None = None  # (m, k): directions that neither data nor penalty fix
    unit: Array | None = None  # (m,): each coefficient's scale, to compare with `null`

    @classmethod
    def of(cls, inverse: Inverse, transform: Array | None) -> Self:
        return cls(inverse.dense, inverse.slopes, inverse.own, transform)

    def plus(self, spread: Arrow | None) -> Self:
        if spread is None:
            return self
        shared = np.einsum("ij,ij->i", self.slopes @ spread.dense, self.slopes)
        own = self.own + np.maximum(spread.last - shared, 0.0)
        return replace(self, dense=self.dense + spread.dense, own=own)

    def _entries(self, dense: Array, own: Array) -> Arrow:
        cross = -self.slopes @ dense
        return Arrow(dense, cross, own - np.einsum("ij,ij->i", cross, self.slopes))

    @lazy
    def entries(self) -> Arrow:
        return self._entries(self.dense, self.own)

    def _design(self, X: sparse.csr_array) -> DesignMatrix:
        return DesignMatrix(to_working(X, self.transform), len(self.own))

    def variances(self, X: sparse.csr_array) -> Array:
        """Of each row's linear predictor."""
        return self._design(X).variances(self.entries)

    def of_rows(self, X: sparse.csr_array) -> Error:
        """Of ``X @ coef``, for rows that each touch one level at most.

        The degrees of freedom are a harmonic mean of the coefficients' own, weighted by
        their variances. That is exact for one coefficient.
        """
        x, each = self._design(X), self.dense.diagonal()
        total = x.variances(self._entries(np.diag(each), self.own))
        scaled = self._entries(np.diag(each / self.df), self.own / self.level_df)
        variance = x.variances(self.entries)
        variance[self._inestimable(x.matrix[:, : len(each)])] = np.inf
        return Error(variance, _ratio(total, x.variances(scaled)))

    def reduced(self, contrasts: Array) -> Array:
        """(k, m): ``contrasts @ L``, in the working columns."""
        m = len(self.dense)
        head = contrasts[:, :m].copy()
        if self.transform is not None:
            k = len(self.transform)
            head[:, :k] = head[:, :k] @ self.transform
        return head - contrasts[:, m:] @ self.slopes if contrasts[:, m:].size else head

    def of_contrasts(self, contrasts: Array) -> tuple[Array, Error]:
        """The covariance matrix of ``contrasts @ coef``, and its diagonal.

        `contrasts` has shape (k, m + q), or (k, m) if it touches no level.
        """
        head, levels = self.reduced(contrasts), contrasts[:, len(self.dense) :]
        own = (levels * self.own[: levels.shape[1]]) @ levels.T
        matrix, parts = (
            head @ self.dense @ head.T + own,
            head**2 * self.dense.diagonal(),
        )
        total = parts.sum(axis=1) + own.diagonal()
        scaled = (parts / self.df).sum(axis=1) + own.diagonal() / self.level_df
        variance = np.maximum(matrix.diagonal(), 0.0)
        variance[self._inestimable(head)] = np.inf
        return matrix, Error(variance, _ratio(total, scaled))

    def _inestimable(self, rows: Any) -> Any:
        if self.null is None or self.unit is None or not self.null.size:
            return np.zeros(rows.shape[0], bool)
        inside = ((rows @ self.null) ** 2).sum(axis=1)
        return inside > _INESTIMABLE * ((rows * rows) @ self.unit**2)

    def with_levels(self, dense: Array, rng: np.random.Generator) -> Array:
        """Complete draws (m, draws) of the dense errors by those of the levels."""
        own = np.sqrt(self.own)[:, None] * rng.normal(
            size=(len(self.own), dense.shape[1])
        )
        return np.concatenate([dense, own - self.slopes @ dense])


def _ratio(total: Array, scaled: Array) -> Array:
    return np.divide(total, scaled, out=np.full(len(total), MOST_DF), where=scaled > 0)


class Normal(NamedTuple):
    """The posterior of one predictor's coefficients, which predictions allow for."""

    centre: Array  # in the user's columns
    covariance: Covariance


class Estimate(NamedTuple):
    """What inference found for one predictor.

    The covariance is that of the reported coefficients, ``identify @ coef``.
    """

    coef: Array  # unshrunk, in the user's columns
    covariance: Covariance
    identify: Array | None  # None if the coefficients are reported as they are
    tests: dict[str, tuple[float, float]]  # each term's statistic and p-value
    groups: dict[str, tuple[float, float, float]]  # each re()'s sd, low and high
    smoothing: Array
    profiles: dict[str, tuple[float, float, float]]  # low, high and p, if separated


class Inference(NamedTuple):
    mean: Estimate
    dispersion: Estimate
    cross: Array | None  # between the two predictors' dense coefficients, if not zero
    method: str  # how the covariance was found, in words
    warnings: list[str]  # reasons why intervals may not hold their level
