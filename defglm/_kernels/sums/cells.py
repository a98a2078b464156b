"""Piecewise polynomials in two variables, whose values are affine in a third."""

import numpy as np
from numpy.typing import NDArray

from ..._types import Array
from ..jit import kernel

ORDER = 14  # coefficients in the first variable; fixed, so that their loop unrolls
LANES = 16  # the most polynomials, which are evaluated side by side


@kernel
def evaluate(
    flat: Array,
    powers: int,
    cells: NDArray[np.intp],
    s: Array,
    t: Array,
    e: Array,
    totals: Array,
    out: Array,
) -> None:
    """Set ``out[j, i]`` to a(s, t) + e b(s, t), in rows whose cell is not negative.

    The coefficients in `flat` are ordered by cell, power of t, power of s and lane.
    Powers run downwards, and t has `powers` of them. The lanes hold every a and then
    every b. `totals` is work space, with a place for each lane in use.
    """
    outputs, lanes = np.uint64(out.shape[0]), np.uint64(len(totals))
    for i in range(len(cells)):
        if cells[i] < 0:
            continue
        at = np.uint64(cells[i] * powers * ORDER * LANES)
        s_i, t_i, e_i = s[i], t[i], e[i]
        for power in range(powers):
            for j in range(lanes):
                value = flat[at + j]
                for k in range(1, ORDER):
                    value = value * s_i + flat[at + j + np.uint64(k * LANES)]
                totals[j] = totals[j] * t_i + value if power else value
            at += np.uint64(ORDER * LANES)
        for j in range(outputs):
            out[j, i] = totals[j] + e_i * totals[outputs + j]
