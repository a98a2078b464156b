"""Costly smooth functions of many rows, from their values at a few nodes.

The plane is cut into square cells. A cell with many rows gets a Chebyshev interpolant
if its last coefficients show that it has converged; otherwise it is halved, and at last
its rows are computed one by one.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._kernels.jit import unchecked
from .._kernels.sums.cells import LANES, ORDER, evaluate
from .._types import Array
from .frozen import Rows

TOLERANCE = 1e-9  # on the last two coefficients; the error is some ten times smaller
_SECOND_ORDER = 12  # coefficients in the second variable
_WIDTHS = (1.0, 0.5, 0.25)  # of cells
_ROWS_PER_NODE = 2  # below this a cell does not repay its nodes
_LEAST_ROWS = 100  # fewer are computed one by one in the time that cells take to set up
_MOST_CELLS = 1 << 18  # counting rows in more would cost more than it saves

# From (u, v, group): a and b, each with a row for each output, and what to multiply
# the errors of a and of b by before they are compared with the tolerance.
Pieces = Callable[[Array, Array, Array], Any]
_evaluate = unchecked(evaluate)


class _Rule(NamedTuple):
    """For a cell's nodes, with the first variable running fastest."""

    places: Array  # in each variable, from 0 to 1
    to_series: Array  # multiplies a row of values, to give Chebyshev's coefficients
    last: Rows  # the last two of those in either variable
    to_powers: Array  # multiplies a row of those, to give falling powers


@cache
def _rule(order: int) -> _Rule:
    (s, s_series, s_powers), (t, t_series, t_powers) = _basis(ORDER), _basis(order)
    j, i = np.indices((order, ORDER)).reshape(2, -1)
    last = np.flatnonzero((i >= ORDER - 2) | (j >= max(order - 2, 1)))
    to_series = np.ascontiguousarray(np.kron(t_series, s_series).T, float)
    to_powers = np.ascontiguousarray(np.kron(t_powers, s_powers).T, float)
    places = (1 + np.array([s[i], t[j]])) / 2
    return _Rule(places, to_series, last, to_powers)


def _basis(order: int) -> tuple[Array, Array, Array]:
    """Nodes, and the maps from values to Chebyshev's and then to falling powers."""
    nodes = chebyshev.chebpts1(order)
    to_powers = np.zeros((order, order))
    for k in range(order):
        to_powers[: k + 1, k] = chebyshev.cheb2poly(np.eye(k + 1)[k])
    to_chebyshev = chebyshev.chebvander(nodes, order - 1) * 2 / order
    to_chebyshev[:, 0] /= 2
    return nodes, to_chebyshev.T, to_powers[::-1]


def affine(
    pieces: Pieces,
    outputs: int,
    u: Array,
    v: Array,
    group: Array | None,
    e: Array,
    widths: tuple[float, ...] = _WIDTHS,
) -> Array:
    """``a + e * b`` for each row, where a and b are smooth in u and v.

    `group` holds whole numbers, which are not interpolated. None stands for ones.
    """
    if widths and len(u) >= _LEAST_ROWS:
        out, e = np.empty((outputs, len(u))), np.ascontiguousarray(e, float)
        left, failed = _interpolate(pieces, u, v, group, e, widths[0], out)
        if left is not None:
            if len(left):
                rest = u[left], v[left], None if group is None else group[left], e[left]
                out[:, left] = affine(pieces, outputs, *rest, widths[1:] * failed)
            return out
    found = pieces(u, v, np.ones(len(u)) if group is None else group)
    return found[0] + e * found[1]


def _interpolate(
    pieces: Pieces,
    u: Array,
    v: Array,
    group: Array | None,
    e: Array,
    width: float,
    out: Array,
) -> tuple[Rows | None, bool]:
    """Fill some rows of `out`. Returns the others, or None for all, and whether any
    cell failed its check."""
    (low_u, span_u), (low_v, span_v) = _range(u), _range(v)
    low_g, span_g = (1.0, 0.0) if group is None else _range(group)
    shape = span_u // width + 1, span_v // width + 1, span_g + 1
    order = _SECOND_ORDER if span_v else 1
    fewest = _ROWS_PER_NODE * ORDER * order
    if not math.prod(shape) <= _MOST_CELLS or len(u) < fewest:
        return None, False
    # Shrink the cells to fit the rows, so that no node lies beyond them.
    step_u, step_v, dims = span_u / shape[0], span_v / shape[1], [*map(int, shape)]
    key, s = _locate(u, low_u, step_u, dims[0])
    t = s
    if span_v:
        column, t = _locate(v, low_v, step_v, dims[1])
        key = key * dims[1] + column
    if group is not None and span_g:
        key = key * dims[2] + (group - low_g).astype(np.intp)
    counts = np.bincount(key)
    # A few stray rows cost less as a cell than as a further round of Python.
    spare = np.count_nonzero(counts) * ORDER * order <= _LEAST_ROWS * _ROWS_PER_NODE
    busy = (counts >= (1 if spare else fewest)).nonzero()[0]
    if not len(busy):
        return None, False

    rule, (i, j, g) = _rule(order), np.unravel_index(busy[:, None], dims)
    nodes = np.empty((3, len(busy), order * ORDER))
    nodes[0] = low_u + step_u * (i + rule.places[0])
    nodes[1] = low_v + step_v * (j + rule.places[1]) if span_v else low_v
    nodes[2] = low_g + g
    flat = np.zeros((len(busy), order * ORDER, LANES))
    with np.errstate(invalid="ignore", over="ignore"):  # such a cell fails its check
        found = np.asarray(pieces(*nodes.reshape(3, -1))).reshape(2, -1, order * ORDER)
        series = found[0].dot(rule.to_series)
        error = np.abs(series[:, rule.last]).max(axis=1) * found[1].max(axis=1)
        good = error.reshape(-1, len(busy)).max(axis=0) < TOLERANCE
        powers = series.dot(rule.to_powers).reshape(2 * len(out), -1)
    flat.reshape(-1, LANES)[:, : len(powers)] = powers.T
    slots = np.full(len(counts), -1, np.intp)
    slots[busy[good]] = good.nonzero()[0]
    cells = slots[key]
    # A whole number of vectors is quicker than fewer lanes.
    totals = np.zeros(LANES // 2 if len(powers) <= LANES // 2 else LANES)
    _evaluate(flat.ravel(), order, cells, s, t, e, totals, out)
    return (cells < 0).nonzero()[0], not good.all()


def _range(x: Array) -> tuple[float, float]:
    low = float(x.min())
    return low, float(x.max()) - low


def _locate(x: Array, low: float, step: float, count: int) -> tuple[Rows, Array]:
    """Each row's cell, and its place there from -1 to 1."""
    place = (x - low) / (step or 1.0)
    cell = np.minimum(place.astype(np.intp), count - 1)
    place -= cell
    place *= 2
    place -= 1
    return cell, place
