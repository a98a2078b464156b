"""Recoding a term so that no level of its factors is the reference."""

import re

import numpy as np

from ..._types import Array
from .coding import CodedTerm, Coding
from .slots import Slots, assemble

_ORDERED = re.compile(r"\[(?:[DH]\.|\.[LQC]\]|\^\d)")  # in names of Diff, Helmert, Poly


def indicators(coding: Coding, term: CodedTerm) -> Array | None:
    """A column for each combination of the term's levels, as a combination of the
    coding's columns.

    The result has shape (columns, combinations). It is None for a term without
    factors, and for contrasts that order the levels, which the user chose.
    """
    placed = list(coding.placed_products())
    own = [p for p, at in placed if term.columns.start <= at.start < term.columns.stop]
    exprs = dict.fromkeys(expr for parts, _ in own for expr, _ in parts)
    counts = {e: len(coding.sources[e].levels or ()) for e in exprs}
    counts |= {e: 2 for e in exprs if coding.sources[e].boolean}
    counts = {e: count for e, count in counts.items() if count}
    names = coding.names[term.columns]
    if not counts or any(_ORDERED.search(name) for name in names):
        return None
    numeric = exprs.keys() - counts.keys()
    wide = [(e, False) for e in numeric]
    width = coding.width(tuple(wide), term.columns.start)
    # Evaluate the term and those below it on a grid of all levels.
    *codes, place = np.indices((*counts.values(), width)).reshape(len(counts) + 1, -1)
    grid, below = dict(zip(counts, codes)), np.zeros((len(place), len(coding.names)))
    for (parts, scale), at in placed:
        used = {expr for expr, _ in parts}
        if numeric <= used <= exprs.keys() and at.stop > at.start:
            slots, left = [], width
            for part in parts:
                if part[0] in numeric:  # the first stands for all of them
                    slots.append(Slots.dense(np.eye(left)[place % left]))
                    left = 1
                elif part in coding.contrasts:
                    slots.append(coding.contrasts[part]._replace(codes=grid[part[0]]))
                else:
                    slots.append(Slots.dense(grid[part[0]][:, None].astype(float)))
            below[:, at] = assemble([(slots, scale)], len(place)).toarray()
    filled = np.flatnonzero(below.any(axis=0))
    if len(filled) != len(place):
        return None
    out = np.zeros(below.shape[::-1])
    try:
        out[filled] = np.linalg.inv(below[:, filled])
    except np.linalg.LinAlgError:
        return None
    return out * (np.abs(out) > 1e-12)
