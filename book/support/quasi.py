"""Symbolic expectations and brute-force penalties for the quasi-likelihood chapter."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import sympy as sp

from .approximations import Array, noisy_average
from .binding import Page
from .latex import FormulaError, Reader

__all__ = [
    *("E", "V", "antiderivative", "brute_deviance", "brute_penalty"),
    *("evaluate_integrals", "expectation", "mean", "mean1", "stated_range"),
    "varying",
]

V = sp.Function("V")  # a variance function that is left unspecified
_ORDER = {"<": sp.Lt, ">": sp.Gt, r"\le": sp.Le, r"\ge": sp.Ge}
# The integrand is analytic, so this many nodes reach rounding error.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(80)


class E(sp.Function):
    """An expectation over the noise that has no closed form."""

    def _latex(self, printer: Any) -> str:
        return rf"\mathbb{{E}}\,{printer._print(self.args[0])}"


def _with_primes(letter: str) -> list[Any]:
    """An unspecified function and its first two derivatives, which print as primes."""
    functions: list[Any] = []

    class Primed(sp.Function):
        primes = 0

        def fdiff(self, argindex: int = 1) -> sp.Expr:
            return functions[self.primes + 1](self.args[0])

        def _latex(self, printer: Any, exp: str | None = None) -> str:
            argument = printer._print(self.args[0])
            text = f"\\{letter}" + "'" * self.primes + f"({argument})"
            return text if exp is None else f"{text}^{{{exp}}}"

    functions += [type(f"{letter}{k}", (Primed,), {"primes": k}) for k in range(3)]
    return functions


mean, mean1, _ = _with_primes("mu")  # the inverse of the link


class _Flat(sp.Function):
    """An antiderivative of 1 / V(m)."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / V(self.args[0])


class _Linear(sp.Function):
    """An antiderivative of m / V(m)."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self.args[0] / V(self.args[0])


def evaluate_integrals(f: Any) -> sp.Expr:
    """Write each integral of (a + b m) / V(m) by two unspecified antiderivatives.

    Identities between such integrals then hold term by term, for every V.
    """

    def evaluate(integrand: sp.Expr, limits: Any) -> sp.Expr:
        m, low, high = limits
        numerator = sp.expand(integrand * V(m))
        a, b = numerator.subs(m, 0), numerator.diff(m)
        if b.has(m):
            raise FormulaError(f"{integrand} is not a linear function divided by V")
        return a * (_Flat(high) - _Flat(low)) + b * (_Linear(high) - _Linear(low))

    return sp.sympify(f).replace(sp.Integral, evaluate)


def antiderivative(f: sp.Expr, m: sp.Symbol) -> sp.Expr:
    """Integrate term by term, for generic values of any exponent."""
    f = sp.apart(f, m) if f.is_rational_function(m) else sp.expand(f)
    terms = sp.Add.make_args(f)
    return sum(sp.integrate(sp.powsimp(term), m, conds="none") for term in terms)


def _terms(f: sp.Expr, S: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """The distinct functions of S in a sum, each with its factor."""
    factors: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand(f)):
        factor, part = sp.factor(term).as_independent(S, as_Add=False)
        part = sp.powsimp(part).replace(sp.exp, lambda a: sp.exp(sp.collect(a, S)))
        factors[part] = factors.get(part, 0) + factor
    return {part: sp.factor(factor) for part, factor in factors.items()}


def varying(f: sp.Expr, S: sp.Symbol) -> sp.Expr:
    """The terms of f that depend on S."""
    return sum(factor * part for part, factor in _terms(f, S).items() if part.has(S))


def expectation(f: sp.Expr, S: sp.Symbol, u: Iterable[Any], M: Any) -> sp.Expr:
    """E f(S) for S = sum of u_j xi_j, where the noises have mean 1 and the mgf M.

    Terms that are linear or exponential in S are averaged; any other is left as E(.).
    """
    total, products = sp.S.Zero, list(u)
    for part, factor in _terms(f, S).items():
        rate = sp.simplify(part.diff(S) / part)
        if part == 1:
            total += factor
        elif part == S:
            total += factor * sum(products)
        elif rate.has(S):
            total += factor * E(part)
        else:
            total += factor * part.subs(S, 0) * sp.prod(M(rate * a) for a in products)
    return total


def stated_range(page: Page, phrase: str) -> sp.Set:
    """The values allowed by the inequality, such as 1 < p < 2, at {} in a phrase."""
    pattern = r"\$([^$]+)\$".join(map(re.escape, phrase.split("{}")))
    if len(found := set(re.findall(pattern, page.prose))) != 1:
        raise FormulaError(f"the text has {len(found)} readings of {phrase!r}")
    reader, allowed = Reader(found.pop(), page.meanings), sp.S.Reals
    left = reader.expression()
    while sign := reader.take(*_ORDER):
        right = reader.expression()
        allowed, left = allowed & _ORDER[sign](left, right).as_set(), right
    reader.expect("")
    return allowed


def brute_deviance(
    V: Callable[[Array], Array], y: float, start: float, end: Any
) -> Array:
    """d(y, exp(end)) - d(y, exp(start)), from the variance function by quadrature."""
    step = np.asarray(end - start)
    m = np.exp(start + step[..., None] * (_NODES + 1) / 2)
    return step * ((m - y) * m / V(m) @ _WEIGHTS) / 2


def brute_penalty(
    V: Callable[[Array], Array],
    y: float,
    u: Array,
    noise: str,
    variance: float,
    offset: float = 0.0,
) -> float:
    """E d(y, exp S) - d(y, exp theta); the offset is free of noise."""

    def rise(S: Array) -> Array:
        return brute_deviance(V, y, offset + np.sum(u), offset + S)

    return float(noisy_average(rise, u, noise, variance))
