"""The covariance of one predictor's coefficients, with its degrees of freedom."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse, special

from .._linalg.arrow import Arrow, Factored, Inverse
from .._linalg.design_matrix import DesignMatrix
from .._linalg.reparametrise import to_working
from .._types import Array

MOST_DF = 1e12  # Student's t is then normal to rounding
_ROWS_AT_ONCE = 4096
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
class Covariance(Factored):
    """Of one predictor's coefficients in the working columns, ``X @ transform``."""

    transform: Array | None = None
    df: Array | float = MOST_DF  # (m,): of each dense coefficient's variance
    level_df: float = MOST_DF  # of `own`
    null: Array | None = None  # (m, k): directions that neither data nor penalty fix
    unit: Array | None = None  # (m,): each coefficient's scale, to compare with `null`

    @classmethod
    def of(cls, inverse: Inverse, transform: Array | None) -> Self:
        return cls(
            inverse.dense, inverse.slopes, inverse.own, transform, ties=inverse.ties
        )

    def plus(self, spread: Arrow | None) -> Self:
        if spread is None:
            return self
        shared = np.einsum("ij,ij->i", self.slopes @ spread.dense, self.slopes)
        own = self.own + np.maximum(spread.last - shared, 0.0)
        return replace(self, dense=self.dense + spread.dense, own=own)

    def _design(self, X: sparse.csr_array) -> DesignMatrix:
        sizes = self.ties.sizes if self.ties else (len(self.own),) * bool(len(self.own))
        return DesignMatrix(to_working(X, self.transform), sizes)

    def variances(self, X: sparse.csr_array) -> Array:
        """Of each row's linear predictor."""
        return self._design(X).variances(self)

    def of_rows(self, X: sparse.csr_array) -> Error:
        """Of ``X @ coef``, for rows of data.

        The degrees of freedom are a harmonic mean of the coefficients' own, weighted by
        their variances. That is exact for one coefficient.
        """
        x, each = self._design(X), self.dense.diagonal()
        total = x.variances(replace(self, dense=np.diag(each)))
        scaled = replace(
            self, dense=np.diag(each / self.df), own=self.own / self.level_df
        )
        variance = x.variances(self)
        variance[self._inestimable(x.matrix[:, : len(each)])] = np.inf
        return Error(variance, _ratio(total, x.variances(scaled)))

    def reduced(self, contrasts: Any) -> Array:
        """(k, m): ``contrasts @ L``, in the working columns."""
        m = len(self.dense)
        head = contrasts[:, :m]
        head = head.toarray() if sparse.issparse(head) else head.copy()
        if self.transform is not None:
            k = len(self.transform)
            head[:, :k] = head[:, :k] @ self.transform
        return head - contrasts[:, m:] @ self.slopes if contrasts.shape[1] > m else head

    def of_contrasts(self, contrasts: Array) -> tuple[Array, Error]:
        """The covariance matrix of ``contrasts @ coef``, and its diagonal.

        `contrasts` has shape (k, m + q), or (k, m) if it touches no level.
        """
        head, levels = self.reduced(contrasts), contrasts[:, len(self.dense) :]
        if self.ties and levels.size:
            levels = levels - levels @ self.ties.lower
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
        if self.ties:
            own -= self.ties.lower @ own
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
    estimates: list[Estimate]
    # Between all predictors' dense coefficients, with zeros within each predictor.
    cross: Array | None
    robust: bool  # whether it is a sandwich
    method: str  # how the covariance was found, in words
    warnings: list[str]  # reasons why intervals may not hold their level

    def between(self, b: int, c: int) -> Array:
        """The covariance of two different predictors' dense coefficients."""
        starts = np.cumsum([0, *(len(e.covariance.dense) for e in self.estimates)])
        rows, columns = (slice(*starts[k : k + 2]) for k in (b, c))
        if self.cross is None:
            return np.zeros((rows.stop - rows.start, columns.stop - columns.start))
        return self.cross[rows, columns]

    def of_sum(self, errors: dict[int, Error], rows: dict[int, Any]) -> Error:
        """Of ``sum of rows[b] @ coef[b]`` over predictors b, given each term's
        error."""
        total = reduce(Error.plus, errors.values())
        if self.cross is None or len(errors) < 2:
            return total
        shared = np.zeros(len(total.variance))
        for start in range(0, len(shared), _ROWS_AT_ONCE):
            at = slice(start, start + _ROWS_AT_ONCE)
            heads = {b: self.estimates[b].covariance.reduced(rows[b][at]) for b in rows}
            for b, c in combinations(rows, 2):
                shared[at] += (heads[b] @ self.between(b, c) * heads[c]).sum(axis=1)
        return total._replace(variance=np.maximum(total.variance + 2 * shared, 0.0))
