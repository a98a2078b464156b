"""Tweedie's series: a sum over the Poisson number of gamma claims in an amount."""

import math

import numpy as np

from ..._types import Array
from ..jit import kernel
from .terms import DEPTH, deviance, log_h

_STRIDE = 0.7  # deviations; equal steps of this length sum a bell to rounding
_CLEAR = 10.0  # deviations from 0, beyond which the terms are such a bell


@kernel
def claim_sums(log_rates: Array, alpha: float, out: Array) -> None:
    """Rows of log(y f(y)) when mu = y, and of two derivatives in the log rate.

    The rate is the expected number of claims, and alpha the shape of one.
    """
    for row in range(len(log_rates)):
        rate = math.exp(log_rates[row])
        deviation = math.sqrt(rate / (1.0 + alpha))
        stride = 1.0
        if rate > _CLEAR * deviation and _STRIDE * deviation > 1.0:
            stride = np.floor(_STRIDE * deviation)
        start = np.floor(rate) if rate > 1.0 else 1.0
        top, total, first, second = -np.inf, 0.0, 0.0, 0.0
        j, step = start, stride
        while j >= 1.0:
            power = -(1.0 + alpha) * deviance(j, rate, j - rate)
            power += math.log(j * alpha) + log_h(j) + log_h(j * alpha)
            if power > top:
                shrink, top = math.exp(top - power), power
                total, first, second = total * shrink, first * shrink, second * shrink
            term = math.exp(power - top)
            total += term
            first += term * (j - start)
            second += term * (j - start) * (j - start)
            if power > top - DEPTH:
                j += step
            elif step > 0.0:
                j, step = start - stride, -stride
            else:
                break
        first /= total
        variance = second / total - first * first
        out[0, row] = top + math.log(total * stride)
        out[1, row] = (1.0 + alpha) * (start - rate + first)
        out[2, row] = (1.0 + alpha) * ((1.0 + alpha) * variance - rate)
