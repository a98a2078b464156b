"""The compiler's settings, and an exp and a log that it can vectorise."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir

from .cache import cached

Function = TypeVar("Function", bound=Callable[..., Any])

# numba checks a signed index for being negative, at every use.
unsigned: Any = np.uint64
ZERO, ONE = unsigned(0), unsigned(1)

# No fastmath. Even its fused multiply-adds fall differently in fresh and cached code,
# so that workers would disagree with the process that compiled.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,  # these fuse array expressions, and kernels have none
}
_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
_CALLBACKS: dict[int, Callable[..., None]] = {}  # by address, if nothing is compiled


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    if _INTERPRETED:  # compiled code overflows and divides by zero in silence
        return np.errstate(all="ignore")(function)
    return cached(function, lambda on: numba.njit(cache=on, nogil=True, **_OPTIONS))


def unchecked(kernel: Any) -> Callable[..., Any]:
    """The kernel, skipping numba's look at the argument types after the first call.

    That look takes as long as a small fit's sums. The caller must always pass the same
    types, and contiguous arrays.
    """
    entry = None

    def run(*arguments: Any) -> Any:
        nonlocal entry
        if entry:
            return entry(*arguments)
        result = kernel(*arguments)
        if signatures := getattr(kernel, "signatures", None):
            entry = kernel.get_overload(signatures[0])
        return result

    return run


def callback(function: Callable[..., None], *arguments: Any) -> Any:
    """Compile a function for these types now; a kernel can `call` its address.

    numba optimises a callee again in each caller. Behind an address it is compiled
    once, and only if a model needs it.
    """
    if _INTERPRETED:
        _CALLBACKS[id(function)] = function
        return SimpleNamespace(address=id(function))
    signature = numba.void(*map(numba.typeof, arguments))
    return cached(
        function, lambda on: numba.cfunc(signature, cache=on, error_model="numpy")
    )


def _call(typing: Any, address: Any, arguments: Any) -> Any:
    """In a kernel, ``call(address, (a, b))`` runs a `callback` of those types."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in arguments]
        kind = ir.FunctionType(context.get_value_type(numba.void), kinds)
        pointer = builder.inttoptr(values[0], kind.as_pointer())
        unpacked = [builder.extract_value(values[1], i) for i in range(len(kinds))]
        builder.call(pointer, unpacked)
        return context.get_dummy_value()

    return numba.void(address, arguments), generate


def _interpret(address: int, arguments: tuple[Any, ...]) -> None:
    _CALLBACKS[address](*arguments)


call: Any = _interpret if _INTERPRETED else numba.extending.intrinsic(_call)


def _power(typing: Any, shifted: Any) -> Any:
    """In a kernel, 2^k for the whole number k in the low bits of a float."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        whole = ir.IntType(64)
        exponent = builder.add(builder.bitcast(values[0], whole), whole(1023))
        return builder.bitcast(builder.shl(exponent, whole(52)), ir.DoubleType())

    return numba.float64(numba.float64), generate


def _interpreted_power(shifted: float) -> float:
    return float(np.exp2(shifted - _ROUNDER))


# NumPy's `view` would do the same, but takes half a second to compile.
_power_of_two: Any = (
    _interpreted_power if _INTERPRETED else numba.extending.intrinsic(_power)
)


def inner(function: Function, **options: Any) -> Function:
    """Compile a function that only other kernels call."""
    decorate = numba.extending.register_jitable(**_OPTIONS, **options)
    return decorate(function)


def inlined(function: Function) -> Function:
    """Like `inner`, for a scalar function in a loop that should vectorise."""
    return inner(function, forceinline=True)


_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ATANH = tuple(2 / (2 * k + 1) for k in range(17))


@inlined
def exp(x: float) -> float:
    """exp(x) to 2 ulp; 0 below -708. A call to libm would keep a loop scalar."""
    shifted = x * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LOG2_HIGH) - k * _LOG2_LOW
    c, r2 = _EXP, r * r
    even = c[2] + r2 * (c[4] + r2 * (c[6] + r2 * (c[8] + r2 * (c[10] + r2 * c[12]))))
    odd = c[3] + r2 * (c[5] + r2 * (c[7] + r2 * (c[9] + r2 * (c[11] + r2 * c[13]))))
    value = (1.0 + (r + r2 * (even + r * odd))) * _power_of_two(shifted)
    value = 0.0 if x < -708.0 else value
    return np.inf if x > 709.0 else value


@inlined
def log1p_unit(x: float) -> float:
    """log(1 + x) for x in [0, 1], as 2 atanh(x / (2 + x))."""
    s = x / (2.0 + x)
    c, s2 = _ATANH, s * s
    t = s2 * s2
    even = c[8] + t * (c[10] + t * (c[12] + t * (c[14] + t * c[16])))
    even = c[0] + t * (c[2] + t * (c[4] + t * (c[6] + t * even)))
    odd = c[9] + t * (c[11] + t * (c[13] + t * c[15]))
    odd = c[1] + t * (c[3] + t * (c[5] + t * (c[7] + t * odd)))
    return s * (even + s2 * odd)
