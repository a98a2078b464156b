"""Tail probabilities of double count distributions."""

import math

import numpy as np
from numpy.typing import NDArray

from ..._types import Array
from ..jit import kernel
from .terms import DEPTH, FARTHEST, MOST_NODES, log_h, mode, panels, terms

_FIRST_REACH = 6.0  # deviations
_GROWTH = 1.3  # of a reach that fell short
_STEEP = 2.0 * DEPTH  # a fall beyond this is too much for a few panels
_SHORT = 16.0  # a reach that is not worth shortening


def outer_tails(batch: Array, counts: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The log sum of the tail away from the mode, and whether that is Y <= count.

    A row of `batch` is sign, size, mu, gamma and tilt. Counts are whole, from 0, and
    below the largest.
    """
    log_tail, lower = np.empty(len(counts)), np.empty(len(counts), bool)
    _outer_tails(batch, counts, *np.empty((2, MOST_NODES)), log_tail, lower)  # type: ignore[call-arg]
    return log_tail, lower


@kernel
def _outer_tails(
    batch: Array,
    counts: Array,
    y: Array,
    weight: Array,
    log_tail: Array,
    lower: NDArray[np.bool_],
) -> None:
    for row in range(len(counts)):
        sign, size, mu = batch[row, 0], batch[row, 1], batch[row, 2]
        gamma, tilt, k = batch[row, 3], batch[row, 4], counts[row]
        params = (sign, size, mu, gamma, math.log(mu), math.log(abs(size - mu)))
        largest = size if sign < 0.0 else FARTHEST
        peak = mode(params, tilt)
        down = k + 1.0 <= peak
        if k < peak < k + 1.0:  # the higher of the two counts is the mode
            down = tilt > gamma * (terms(params, k + 1.0)[0] - terms(params, k)[0])
        start, direction = (k, -1.0) if down else (k + 1.0, 1.0)
        top = tilt * (start - mu) - gamma * terms(params, start)[0]
        lower[row], log_tail[row] = down, top
        if top == -np.inf:
            continue
        variance = start * (1.0 + sign * start / size)
        length, grown = 2.0 + _FIRST_REACH * math.sqrt(variance / gamma), False
        while True:
            end = min(max(start + direction * np.floor(length), 0.0), largest)
            fall = top - tilt * (end - mu) + gamma * terms(params, end)[0]
            if fall > _STEEP and length > _SHORT and not grown:
                length *= 0.5
            elif fall < DEPTH and 0.0 < end < largest:
                length, grown = length * _GROWTH, True
            else:
                break
        low, high, stop = (end, start, start) if down else (start, end, largest)
        total = 0.0
        for j in range(panels(low, high, stop, largest, y, weight)):
            d, h = terms(params, y[j])
            total += weight[j] * math.exp(tilt * (y[j] - mu) - gamma * d - top + h)
        log_tail[row] = top + math.log(total) + sign * log_h(size)
