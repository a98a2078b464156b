"""How well the data fix the variances: the dispersion's coefficients, and each re().

Write H = A + P for the mean's penalised information, V for its inverse, and B_k for the
derivative of H in variance parameter k. The expected information of the restricted
likelihood (Harville, 1977) is ``tr(V B_k V B_l) / 2``, plus terms that need no trace.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._linalg.arrow import Arrow, Factored
from .._linalg.design_matrix import DesignMatrix
from .._linalg.generalised import GeneralisedInverse
from .._optimize.penalties import Block
from .._types import Array

_MOST_ENTRIES = 2e7  # of all B_k together; beyond, their diagonal approximation serves
_VAGUE = 30.0**-2  # the precision of a log variance that is estimated as zero
_MOST_ADJUSTMENT = 0.5  # of the variance; the expansion behind it fails beyond


class Component(NamedTuple):
    """The variance of one re() term."""

    name: str
    columns: slice
    precision: float
    tuned: bool

    def derivative(self, like: Arrow) -> Arrow:
        """Of the penalty matrix, in the log of the precision."""
        values = np.zeros(len(like.dense) + len(like.last))
        values[self.columns] = self.precision
        return Arrow.of(0 * like.dense, 0 * like.last).plus_diagonal(values)


def components(block: Block, smoothing: Array, wanted: Array) -> list[Component]:
    return [
        Component(penalty.name, penalty.columns, float(value), bool(np.isnan(given)))
        for penalty, value, given in zip(block.design.penalties, smoothing, wanted)
        if penalty.root is None
    ]


class Traces:
    """``tr(V B_k V B_l)`` for some matrices B_k, and products that share its work."""

    def __init__(self, V: GeneralisedInverse, derivatives: list[Arrow]) -> None:
        self._parts = [V.whitened(B) for B in derivatives]
        flat = [np.r_[d.ravel(), np.sqrt(2) * c.ravel(), o] for d, c, o in self._parts]
        rows = np.array(flat) if flat else np.zeros((0, 0))
        self.matrix: Array = rows @ rows.T

    def second_moment(self, root: Array) -> Array | float:
        """The dense part of ``E[B V B]``, whitened, for B = sum of B_k (root @ z)_k."""
        total: Array | float = 0.0
        for weights in root.T:
            for part in (0, 1):
                B = np.asarray(sum(w * p[part] for w, p in zip(weights, self._parts)))
                total = total + B.T @ B
        return total


class VarianceParameters:
    """The joint precision of the dispersion's coefficients and the mean's log
    variances.

    Its dense part lists the former first. `weights` are the mean's Fisher weights, and
    `elasticity` is the derivative of their log in log gamma.
    """

    def __init__(
        self,
        designs: tuple[DesignMatrix, DesignMatrix],
        V: GeneralisedInverse,
        weights: Array,
        elasticity: Array,
        approximate: Arrow,
        groups: list[Component],
    ) -> None:
        """`approximate` is the dispersion's penalised information, as the fit has
        it."""
        (x, z), k = designs, len(approximate.dense)
        self._x, self._z, self._V, self.groups = x, z, V, groups
        self._weights, self._elasticity, self._k = weights, elasticity, k
        derivatives = [group.derivative(V.factored.entries) for group in groups]
        self._exact = 0 < k * V.loadings.size <= _MOST_ENTRIES and not (
            z.groupings or V.ties
        )
        if self._exact:
            columns = (z @ unit for unit in np.eye(k))
            derivatives[:0] = [x.gram(weights * elasticity * c) for c in columns]
        self._traces = Traces(V, derivatives)
        dense = np.zeros((k + len(groups),) * 2)
        dense[:k, :k], first = approximate.dense, 0 if self._exact else k
        dense[first:, first:] += self._traces.matrix / 2
        if self._exact:  # the fit has the leverages in place of the traces
            leverage = weights * x.variances(V.factored)
            dense[:k, :k] -= z.gram(elasticity**2 * leverage / 2).dense
        self._edf = np.array([_edf(V, group) for group in groups])
        sizes = np.array([g.columns.stop - g.columns.start for g in groups])
        at = np.arange(k, len(dense))
        dense[at, at] += self._edf - sizes / 2
        cross = np.pad(approximate.cross, ((0, 0), (0, len(groups))))
        self._information = Arrow(dense, cross, approximate.last, approximate.pairs)
        vague = np.zeros(len(dense) + len(approximate.last))
        vague[at] = _VAGUE
        self.inverse = GeneralisedInverse(self._information.plus_diagonal(vague))
        if self._exact and self.inverse.null.shape[1] > k - _rank(approximate):
            # The data cannot tell gamma from a group's variance, or rounding won.
            dense[:k], dense[:, :k] = 0.0, 0.0
            dense[:k, :k] = approximate.dense
            self.inverse = GeneralisedInverse(self._information.plus_diagonal(vague))

    @property
    def dispersion(self) -> Array:
        """The covariance of the dispersion's dense coefficients."""
        return self.inverse.factored.dense[: self._k, : self._k]

    def degrees_of_freedom(self, influence: Array, slopes: Array) -> Array:
        """Satterthwaite's (1946): ``2 v^2 / Var(v)`` for each variance ``v = c' V c``.

        The columns of `influence` are V c, and those of `slopes` the derivatives of
        -log v in the dispersion's coefficients. Both are for contrasts with v = 1.
        """
        rows = [
            g.precision * (influence[g.columns] ** 2).sum(axis=0) for g in self.groups
        ]
        gradient = np.vstack([slopes[: self._k], *rows, slopes[self._k :]])
        return 2 / np.maximum(self.inverse.quadratic_forms(gradient), 1e-12)

    def adjustment(self) -> Array | float:
        """What estimating the rows' weights adds to the mean's dense covariance.

        This is twice Kackar and Harville's (1984) term, as in Kenward and Roger (1997).
        """
        if not self._exact or self._k < 2:
            return 0.0
        V, root = self._V, self.inverse.root[: self._k]
        spread = (
            self._z.variances(
                Factored(root @ root.T, np.zeros((0, self._k)), np.zeros(0))
            )
            * self._elasticity**2
        )
        whitened = V.whitened(self._x.gram(self._weights * spread))[0]
        values, vectors = np.linalg.eigh(whitened - self._traces.second_moment(root))
        vectors = V.root @ vectors
        return (vectors * np.clip(2 * values, 0.0, _MOST_ADJUSTMENT)) @ vectors.T

    def intervals(self) -> dict[str, tuple[float, float, float]]:
        """Each group's standard deviation, with a 95% interval.

        The variance plus a level's sampling variance is taken as scaled chi-squared,
        which it is in a balanced design (Williams, 1962).
        """
        k, information = self._k, self._information
        inverse, out = GeneralisedInverse(information), {}
        for j, (group, edf) in enumerate(zip(self.groups, self._edf), k):
            variance, own = 1 / group.precision, information.dense[j, j]
            spread = inverse.factored.dense[j, j]
            if not min(edf, own) > 0 or not spread > 0.5 / own:  # it is not identified
                out[group.name] = variance**0.5, 0.0, np.inf
                continue
            share = min(2 * own / edf, 1.0)
            df, total = 2 / (share**2 * spread), variance / share
            quantiles = np.maximum(special.chdtri(df, [0.025, 0.975]), 1e-300)
            ends = np.sqrt(np.maximum(total * (df / quantiles - 1 + share), 0.0))
            out[group.name] = variance**0.5, float(ends[0]), float(ends[1])
        return out


def _edf(V: GeneralisedInverse, group: Component) -> float:
    return float(
        np.sum(1 - group.precision * V.factored.entries.diagonal()[group.columns])
    )


def _rank(matrix: Arrow) -> int:
    return int(GeneralisedInverse(matrix).root.shape[1])
