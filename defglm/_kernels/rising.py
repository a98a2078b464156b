"""The log of a rising factorial, with two derivatives."""

import math

from .._types import Array
from .jit import kernel

_SERIES_FROM = 12.0  # the asymptotic series below are exact to 1e-13 from here


@kernel
def log_rising(x: Array, k: Array, out: Array) -> None:
    """Put ``log Gamma(x + k) - log Gamma(x)`` and its derivatives in x in three rows.

    Differences of SciPy's functions would lose all their digits at a large x, which is
    where the beta-binomial meets the binomial.
    """
    for i in range(len(x)):
        a, steps = x[i], k[i]
        ratio, first, second = 1.0, 0.0, 0.0
        while a < _SERIES_FROM and steps != 0.0:  # Gamma(a + 1) = a Gamma(a)
            u, v = 1.0 / a, 1.0 / (a + steps)
            ratio *= a * v
            first += u - v
            second += v * v - u * u
            a += 1.0
        b, growth = a + steps, math.log1p(steps / a)
        value = math.log(ratio) + (a - 0.5) * growth + steps * (math.log(b) - 1.0)
        first, second = first + growth, second - steps / (a * b)
        for sign in (1.0, -1.0):
            u = 1.0 / (b if sign > 0.0 else a)
            t, u = u * u, sign * u * (steps != 0.0)
            value += u * (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t / 1680)))
            series = 1 / 12 - t * (1 / 120 - t * (1 / 252 - t * (1 / 240 - t / 132)))
            first -= u * (0.5 + abs(u) * series)
            series = 1 / 6 - t * (1 / 30 - t * (1 / 42 - t * (1 / 30 - t * 5 / 66)))
            second += u * (0.5 * abs(u) + t * series)
        out[0, i], out[1, i], out[2, i] = value, first, second
