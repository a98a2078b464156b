"""Tests that a term is absent. None depends on how hard the term was shrunk.

A linear term gets Wald's F test, which agrees with its coefficients' intervals. A curve
or a grouping gets a score test, with the other terms integrated out under their priors.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._input.terms.base import typical
from .._linalg.arrow import Arrow
from .._linalg.generalised import GeneralisedInverse, column_sizes, whiten
from .._optimize.penalties import Block
from .._types import Array
from .covariance import MOST_DF, Covariance
from .identification import Overlap

_UNSEEN = 1e-8  # of a column's information: the rest is other terms' doing, or rounding
_STRAIGHT = 1e-6  # the share of a part that the penalty takes, if it is a straight line
NOTHING_TO_TEST = (0.0, 1.0)


class Reference(NamedTuple):
    """The F distribution of a statistic whose variance has `df` degrees of freedom."""

    df: float
    sandwich: bool = False  # whether a whole matrix was estimated, and not a factor

    def tail(self, statistic: Array | float, rank: Array | float) -> Array:
        if self.df >= MOST_DF / 2:
            return special.chdtrc(rank, statistic)
        if not self.sandwich:
            return special.fdtrc(rank, self.df, statistic / rank)
        left = np.maximum(self.df - rank + 1, min(self.df, 1.0))  # Hotelling's T^2
        return special.fdtrc(rank, left, statistic / rank * left / self.df)


def wald_test(
    covariance: Covariance, coef: Array, columns: slice, sandwich: bool
) -> tuple[float, float]:
    """That the estimable combinations of these reported coefficients are zero."""
    m = len(covariance.dense)
    contrasts = np.eye(m)[columns]
    if (
        covariance.null is not None
        and covariance.unit is not None
        and covariance.null.size
    ):
        head = covariance.reduced(contrasts)
        size = np.sqrt(head**2 @ covariance.unit**2)[:, None]
        left, values, _ = np.linalg.svd(head @ covariance.null / size)
        if aliased := int(np.sum(values**2 > _UNSEEN)):
            contrasts = left[:, aliased:].T @ (contrasts / size)
    matrix, error = covariance.of_contrasts(contrasts)
    root = whiten(matrix, column_sizes(matrix))[0]
    if not root.size:
        return NOTHING_TO_TEST
    statistic = float(np.sum((contrasts @ coef[:m] @ root) ** 2))
    reference = Reference(1 / float(np.mean(1 / error.df)), sandwich)
    return statistic, float(reference.tail(statistic, root.shape[1]))


class ScoreTests:
    """Of one predictor's penalised terms, from its loss to second order.

    With several wide groupings, that must be the stand-in that decouples their levels.
    """

    def __init__(
        self, block: Block, A: Arrow, P: Arrow, gradient: Array, coef: Array
    ) -> None:
        self._block, self._A, self._P = block, A, P
        self._score = A @ coef - gradient  # where every coefficient is zero
        m, slopes = block.dense, A.cross / np.maximum(A.last + P.last, 1e-150)[:, None]
        self.information: Array = A.dense - A.cross.T @ slopes  # without the levels
        self._reduced_score = self._score[:m] - self._score[m:] @ slopes

    def of_dense(
        self, columns: slice, overlaps: list[Overlap], meat: Array, reference: Reference
    ) -> tuple[float, float]:
        """`meat` is the variance of the score, which the model puts at
        `information`."""
        A, P = self.information, self._P.dense
        own, others = self._subspaces(columns, overlaps)
        H = others.T @ (A + P) @ others
        root = others @ whiten(H, column_sizes(H))[0]
        residual = own - root @ (root.T @ A @ own)
        unit = typical(self._A.dense.diagonal()[columns])
        rough = [
            columns.start <= p.columns.start < columns.stop
            for p in self._block.design.penalties
        ]
        S = own.T @ self._block.penalty(np.array(rough, float)).dense @ own
        parts = residual @ _smooth_first(residual.T @ A @ own / unit, S) / np.sqrt(unit)
        variance = np.eye(parts.shape[1]) + parts.T @ (meat - A) @ parts
        straight = int(
            np.sum(np.linalg.eigvalsh(S) < _STRAIGHT**2 * max(np.trace(S), 1) * 100)
        )
        return _simes(self._reduced_score @ parts, variance, straight, reference)

    def _subspaces(
        self, columns: slice, overlaps: list[Overlap]
    ) -> tuple[Array, Array]:
        """Bases of what the term adds to earlier ones, and of the model without it."""
        eye = np.eye(self._block.dense)
        own, parts, plain = eye[:, columns], [], np.ones(len(eye), bool)
        plain[columns] = False
        for overlap in overlaps:
            within = eye[:, overlap.columns]
            if overlap.columns == columns:
                own = within @ _orthonormal(overlap.own)
                parts.append(within @ _orthonormal(overlap.shared))
            elif columns in overlap.related:  # it may not stand in for this term
                plain[overlap.columns] = False
                parts.append(within @ _orthonormal(overlap.own))
        return own, np.hstack([eye[:, plain], *parts])

    def of_levels(
        self, columns: slice, factor: float, df: float
    ) -> tuple[float, float]:
        """Lin's (1997) test: the levels' squared scores, against the scaled chi-squared
        of the same two moments. Their variance, diag(A.last) - C C', is too large to
        form."""
        m, whole = self._block.dense, self._A
        at = slice(columns.start - m, columns.stop - m)
        A = Arrow(whole.dense, whole.cross[at], whole.last[at])
        root = GeneralisedInverse(Arrow.of(A.dense + self._P.dense)).root
        size = np.sqrt(A.last + typical(A.last))  # between equal levels and equal rows
        C, own = A.cross @ root / size[:, None], A.last / size**2
        z = self._score[columns] / size - C @ (self._score[:m] @ root)
        shared = (C**2).sum(axis=1)
        mean, squares = (
            np.sum(own - shared),
            own @ (own - 2 * shared) + np.sum((C.T @ C) ** 2),
        )
        if not min(mean, squares) > _UNSEEN:
            return NOTHING_TO_TEST
        statistic = float(z @ z * mean / squares / factor)
        # The levels would use all their degrees of freedom if they were not shrunk.
        rank, P = mean**2 / squares, self._P.last[at]
        df = max(df - rank * np.mean(P / np.maximum(A.last + P, 1e-150)), 1.0)
        return statistic, float(Reference(df).tail(statistic, rank))


def _orthonormal(basis: Array) -> Array:
    return np.linalg.qr(basis)[0]


def _smooth_first(M: Array, S: Array) -> Array:
    """Combinations of a score with variance M that are uncorrelated, have variance 1,
    and run from smooth to rough under the penalty S (Demmler and Reinsch, 1975)."""
    values, vectors = np.linalg.eigh(M)
    seen = values > _UNSEEN
    whitened = vectors[:, seen] / np.sqrt(values[seen])
    half = vectors[:, seen] * np.sqrt(values[seen])
    penalised = half @ half.T + S + _UNSEEN * np.eye(len(M))
    return (
        whitened @ np.linalg.eigh(half.T @ np.linalg.solve(penalised, half))[1][:, ::-1]
    )


def _simes(
    z: Array, variance: Array, straight: int, reference: Reference
) -> tuple[float, float]:
    """Test the 1, 2, 4, ... smoothest parts: few find a trend, and many find a spike.

    Simes's (1986) correction for multiple testing combines the p-values.
    """
    if not len(z):
        return NOTHING_TO_TEST
    counts = np.unique(np.minimum(max(straight, 1) * 2 ** np.arange(12), len(z)))
    if reference.sandwich:  # it cannot estimate more dimensions than it has clusters
        counts = counts[(counts <= reference.df / 2) | (counts == counts[0])]
    sums = np.array([z[:k] @ linalg.pinvh(variance[:k, :k]) @ z[:k] for k in counts])
    p = reference.tail(sums, counts.astype(float))
    simes = np.min(np.sort(p) * len(p) / np.arange(1, len(p) + 1))
    return float(sums[np.argmin(p)]), float(simes)
