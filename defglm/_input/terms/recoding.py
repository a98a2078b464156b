"""Bases for the linear terms that depend on no origin and on no reference level."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._linalg.generalised import column_sizes
from ..._types import Array
from ..formulas.coding import CodedTerm
from ..formulas.indicators import indicators
from .linear import ALIASED, Linear

_SELF_CENTRING = re.compile(r"(poly|center|scale|standardize|bs|cr|cs|cc)\(")
_RAW = re.compile(r"^poly\(.*raw\s*=\s*True")
_CANCELLED = 1e-12  # the share of a column's length that may be rounding alone


@dataclass
class Recoded(Linear):
    """The same terms in other columns, for tuning. It cannot read a table."""

    own_terms: list[CodedTerm] = field(default_factory=list)
    own_names: list[str] = field(default_factory=list)

    @property
    def terms(self) -> list[CodedTerm]:
        return self.own_terms

    @property
    def names(self) -> list[str]:
        return self.own_names


def reference_free(linear: Linear) -> tuple[Linear, Array | None]:
    """The terms with a column for every level, and T such that those are X T.

    A prior on these columns shrinks the levels towards their common mean, and not
    towards whichever level comes first. None if nothing changes.
    """
    eye, parts, terms = np.eye(len(linear.names)), [], []
    names: list[str] = []
    for term in linear.terms:
        part, own = eye[:, term.columns], linear.names[term.columns]
        # Exchanging the two levels of a single factor only changes a column's sign.
        simple = len(term.factors) == 1 == len(own) and not term.numeric
        if term.factors and not simple and term.name not in linear.fixed:
            found = indicators(linear.coding, term)
            if found is not None and found.shape[1] > len(own):
                part = found
                own = [f"{term.name}[cell {j}]" for j in range(part.shape[1])]
        terms.append(term._replace(columns=slice(len(names), len(names) + len(own))))
        parts.append(part)
        names += own
    if len(names) == len(eye):
        return linear, None
    return Recoded(linear.coding, linear.fixed, terms, names), np.hstack(parts)


def origin_free(linear: Linear, X: sparse.csr_array, weight: Array) -> Array | None:
    """T, such that the columns of X T stay the same if a feature's origin moves.

    A feature on its own loses its median, so a rare one stays rare. A product or a
    power loses its regression on the terms below it. None if nothing changes.
    """
    everything = [part for term in linear.terms for part in _powers(term)]
    terms = sorted(filter(_has_origin, everything), key=_rank)
    if not (terms and linear.intercept):
        return None
    X, T = X[:, : len(linear.names)].tocsc(), np.eye(len(linear.names))
    for term in terms:
        below = [
            t.columns
            for t in everything
            if (t.factors or t.numeric) and _is_below(t, term)
        ]
        if below:
            _regress_out(X, weight, T, term.columns, np.r_[(0, *below)])
        elif not term.factors:
            for j in range(term.columns.start, term.columns.stop):
                T[0, j] = -_median(X, j, weight)
    return T if np.count_nonzero(T) > len(T) else None


def has_products(linear: Linear) -> bool:
    """Whether moving an origin can change more than the intercept."""
    terms = [
        p for term in linear.terms for p in _powers(term) if p.factors or p.numeric
    ]
    return any(
        _is_below(low, high) for high in filter(_has_origin, terms) for low in terms
    )


def _has_origin(term: CodedTerm) -> bool:
    return any(not _SELF_CENTRING.match(e) or _RAW.search(e) for e in term.numeric)


def _powers(term: CodedTerm) -> list[CodedTerm]:
    """The term, or each power of a raw polynomial as a term."""
    if term.factors or len(term.numeric) != 1 or not _RAW.search(term.numeric[0]):
        return [term]
    return [
        term._replace(columns=slice(j, j + 1), numeric=(f"{term.numeric[0]}{j:06}",))
        for j in range(term.columns.start, term.columns.stop)
    ]


def _rank(term: CodedTerm) -> tuple[Any, ...]:
    """Orders x before I(x ** 2) before I(x ** 3), and those before x:z."""
    computed = sorted(e for e in term.numeric if e not in term.variables)
    return len(term.variables), len(computed), computed, len(term.factors)


def _is_below(low: CodedTerm, high: CodedTerm) -> bool:
    """Whether moving an origin can add a multiple of `low` to `high`."""
    if not (low.variables <= high.variables and low.factors <= high.factors):
        return False
    return _rank(low)[:3] < _rank(high)[:3]


def _median(X: sparse.csc_array, j: int, weight: Array) -> float:
    entries = slice(X.indptr[j], X.indptr[j + 1])
    values, weights, total = X.data[entries], weight[X.indices[entries]], weight.sum()
    if 2 * weights.sum() < (1 - 1e-9) * total:
        return 0.0
    values, weights = np.append(values, 0.0), np.append(weights, total - weights.sum())
    order = np.argsort(values)
    below = np.cumsum(weights[order]) / total
    middle = np.searchsorted(below, [0.5 - 1e-9, 0.5 + 1e-9])  # two if the rows pair up
    return float(values[order[middle]].mean())


def _regress_out(
    X: sparse.csc_array, weight: Array, T: Array, columns: slice, below: Any
) -> None:
    """Change these columns of T, so that those of X T are orthogonal to the `below`."""
    root = sparse.diags_array(np.sqrt(weight))
    lower, own = root @ (X @ sparse.csc_array(T[:, below])), root @ X[:, columns]
    G = (lower.T @ lower).toarray()
    size = column_sizes(G)[:, None]
    inverse = linalg.pinvh(G / size / size.T, rtol=ALIASED * 1e-3)
    slopes = inverse @ ((lower.T @ own).toarray() / size)
    length = np.sqrt(own.power(2).sum(axis=0))
    slopes[np.abs(slopes) < 0.1 * _CANCELLED * length] = 0.0  # keeps factors sparse
    left = own - lower @ sparse.csc_array(slopes / size)
    real = np.sqrt(left.power(2).sum(axis=0)) > _CANCELLED * length
    T[:, columns] -= T[:, below] @ (slopes / size * real)
