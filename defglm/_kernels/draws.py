"""Random numbers in bulk. A call to NumPy's generators would keep a loop scalar."""

import math

import numpy as np

from .._types import Array
from .jit import inlined, inner, log1p_unit

_ONE = np.uint64(0x3FF0000000000000)  # the bits of 1.0
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))


@inlined
def _uniform(counter: int) -> float:
    """Output number `counter` of SplitMix64, on [0, 1)."""
    bits = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    bits = (bits ^ bits >> np.uint64(31)) >> np.uint64(12)
    return np.uint64(bits | _ONE).view(np.float64) - 1.0


@inner
def uniforms(counter: int, count: int, out: Array) -> None:
    for i in range(count):
        out[i] = _uniform(counter + i)


@inner
def normals(counter: int, count: int, out: Array) -> None:
    """Box and Muller's transform. An odd `count` is rounded up."""
    half = (count + 1) // 2
    rest = out[half:]
    for i in range(half):
        bits = np.float64(1.0 - _uniform(counter + i)).view(np.int64)
        mantissa = np.int64(bits & (2**52 - 1) | 1023 << 52).view(np.float64)
        log = np.int32((bits >> 52) - 1023) * math.log(2.0) + log1p_unit(mantissa - 1.0)
        out[i] = math.sqrt(abs(2.0 * log))
    for i in range(half):
        angle = math.pi * (_uniform(counter + half + i) - 0.5)  # half of the true angle
        c, t = _SINE, angle * angle
        sine = c[4] + t * (c[5] + t * (c[6] + t * c[7]))
        sine = angle * (c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * sine))))
        rest[i] = out[i] * 2.0 * sine * math.sqrt(abs(1.0 - sine * sine))
        out[i] *= 1.0 - 2.0 * sine * sine
