"""Which term is credited with a function that several terms can express.

A curve can express a constant, ``s(x):g`` can express g, and ``te(x, w)`` any curve in
x. As in mgcv (Wood, 2017, section 5.6.3), the earlier term gets what they share. The
fit itself keeps its basis, since dropout depends on the basis.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._input.terms import Smooth, Term
from .._input.terms.base import typical
from .._linalg.generalised import column_sizes, whiten
from .._optimize.penalties import Block
from .._types import Array

_SHARED = 1e-3  # the share of a function's square that earlier terms may leave over
# Of a typical column's square. Roughness decides where the data do not.
_ROUGHNESS, _RIDGE = 1e-6, 1e-12


class Overlap(NamedTuple):
    """A smooth term's coefficients, split into two subspaces."""

    columns: slice
    shared: Array  # (size, k): functions that earlier terms can express
    own: Array  # (size, size - k): those orthogonal to them on the training rows
    related: list[slice]  # the columns of those earlier terms


def identify(block: Block, gram: Array) -> tuple[Array | None, list[Overlap]]:
    """The (m, m) map to the reported coefficients, given the dense part of X' X."""
    design = block.design
    smooths = [span for span in design.blocks if isinstance(span.term, Smooth)]
    if not smooths:
        return None, []
    m = block.dense
    roughness = block.penalty(
        np.ones(len(design.penalties))
    ).dense + _RIDGE / _ROUGHNESS * np.eye(m)
    gram = gram.copy()
    for _, _, at in smooths:
        gram[at, at] += _ROUGHNESS * typical(gram.diagonal()[at]) * roughness[at, at]
    mapping, overlaps = np.eye(m), []
    for i, (_, term, at) in reversed(list(enumerate(smooths))):
        reads, by_level = _variables(term), bool(term.by and term.by.terms[0].factors)
        related = [
            t.columns
            for t in design.linear.terms
            if t.variables <= reads and (by_level or not t.factors)
        ]
        related += [s.columns for s in smooths[:i] if _variables(s.term) & reads]
        earlier = np.r_[(slice(0), *related)].astype(np.intp)
        inner = gram[np.ix_(earlier, earlier)]
        root = whiten(inner, column_sizes(inner))[0]
        explained = root.T @ gram[earlier, at]
        shares, directions = linalg.eigh(explained.T @ explained, gram[at, at])
        shared = shares > 1 - _SHARED
        overlaps.append(
            Overlap(at, directions[:, shared], directions[:, ~shared], related)
        )
        basis, metric = directions[:, shared], _on_all_rows(term, gram[at, at])
        parts = np.linalg.solve(basis.T @ metric @ basis, basis.T @ metric)
        moved = basis @ parts @ mapping[at]
        mapping[earlier] += root @ (explained @ moved)
        mapping[at] -= moved
    return mapping, overlaps[::-1]


def _variables(term: Term) -> frozenset[str]:
    assert isinstance(term, Smooth)
    return term.variables.union(
        *(t.variables for t in (term.by.terms if term.by else ()))
    )


def _on_all_rows(term: Term, gram: Array) -> Array:
    """As if each level's curve applied to every row. Levels are then compared at the
    same values of the feature, however those differ between the levels."""
    assert isinstance(term, Smooth)
    if not term.by or term.by.terms[0].numeric:
        return gram
    curves = term.curves().values()
    return linalg.block_diag(*[sum(gram[at, at] for at in curves)] * len(curves))


def averaging_error(
    block: Block, gram: Array, rows: float, mapping: Array, coef: Array
) -> Array:
    """What sampling x adds to the covariance of the reported coefficients `coef`.

    In ``g + s(x):g``, the effect of g is a gap between curves, averaged over the rows'
    x. Another sample has other x, and so another average (Imbens and Wooldridge, 2009).
    If every level has the same x, those were chosen and not sampled. No fitted value's
    variance changes.
    """
    total = np.zeros_like(gram)
    for _, term, at in block.design.blocks:
        if not (isinstance(term, Smooth) and term.by and not term.by.terms[0].numeric):
            continue
        count = len(term.curves())
        grams = np.array([gram[at, at][own, own] for own in term.curves().values()])
        sizes = grams.sum(axis=(1, 2), keepdims=True)
        if np.allclose(grams * sizes[0], grams[0] * sizes, rtol=_SHARED, atol=_SHARED):
            continue
        moments, curves = grams.sum(axis=0) / rows, coef[at].reshape(count, -1)
        curves = curves - curves.mean(axis=0)  # what all levels share moves no gap
        means = curves @ moments.sum(axis=1)
        covariance = (curves @ moments @ curves.T - np.outer(means, means)) / rows
        moves = (
            (mapping - np.eye(len(gram)))[:, at]
            .reshape(len(gram), count, -1)
            .sum(axis=2)
        )
        total += moves @ covariance @ moves.T
    return total
