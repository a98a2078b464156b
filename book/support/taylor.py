"""Reads the inequalities and hypotheses of the chapter on the Taylor expansion.

No result is stored here: the chapter derives those.
"""

import re
from typing import Any

import sympy as sp

from .binding import NONE, Meanings, Page
from .latex import RELATIONS, FormulaError, Reader
from .theory import same, theta

__all__ = ["agree", "chain", "hypotheses", "primes"]


def primes(f: sp.Expr) -> dict[str, sp.Lambda]:
    """The meanings of b and its first four derivatives, if b(theta) is `f`."""
    return {"b" + "'" * r: sp.Lambda(theta, f.diff(theta, r)) for r in range(5)}


def agree(left: sp.Expr, right: sp.Expr) -> bool:
    """Whether two expressions are equal at two points, where no symbol is 0 or 1.

    Integrals are done by quadrature, so this reaches further than `same`.
    """
    symbols = sorted(left.free_symbols | right.free_symbols, key=str)
    sides = sp.lambdify(symbols, [left, right], "mpmath")
    for start in (0.37, 1.13):
        one, other = sides(*(start + 0.17 * k for k in range(len(symbols))))
        if not abs(one - other) <= 1e-7 * abs(one):
            return False
    return True


def chain(page: Page, label: str, *derived: Any, meanings: Meanings = NONE) -> None:
    r"""Assert that a display is the derived chain, such as ``low, r"\le", x``."""
    if label not in page.equations:
        raise FormulaError(f"no equation has the label {label}")
    page.bound.add(label)
    reader = Reader(page.equations[label], {**page.meanings, **meanings})
    for part in derived:
        if isinstance(part, str):
            matches = reader.take(*RELATIONS, ",") == part
        else:
            matches = same(reader.expression(), part)
        if not matches:
            raise FormulaError(f"{label} does not have {part} in its place")
    reader.take(",")
    reader.expect("")


def hypotheses(page: Page, label: str) -> list[tuple[str, str]]:
    """Every (family, noise) that a proposition's opening words claim it for."""
    words = rf":label: {label} For ([\w ,]+?) data under ([\w ]+?) noise"
    if not (found := re.search(words, page.prose)):
        raise FormulaError(f"{label} does not name its data and its noise")
    families = re.split(r",? or |, ", found[1].lower())
    noises = found[2].lower().replace("either", "gaussian or bernoulli").split(" or ")
    if not {*families, *noises} <= {"gaussian", "poisson", "binomial", "bernoulli"}:
        raise FormulaError(f"{label} is claimed for {found[1]} data, {found[2]} noise")
    return [(family, noise) for family in families for noise in noises]
