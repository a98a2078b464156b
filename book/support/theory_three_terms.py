"""Independent routes to the exact objective, and checks of its chapter's formulas."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from scipy import integrate, optimize, special

from defglm import double_binomial, dropout_loss

from .binding import Meanings, Page
from .example import ALPHA, BASELINE, BETA, COUNT, B
from .latex import FormulaError, Reader
from .theory import Array, N, delta, delta_mu, same, y

TRIALS = 30


class Data(NamedTuple):
    """Responses at the hours of the running example."""

    family: str
    y: Array
    offset: float
    trials: int | None


def responses(family: str) -> Data:
    """The running example's counts, or its two curves in another family."""
    if family == "poisson":
        return Data(family, COUNT, BASELINE, None)
    theta, gamma = B @ BETA, np.exp(B @ ALPHA)
    rng = np.random.default_rng(0)
    if family == "gaussian":
        return Data(family, rng.normal(theta, gamma**-0.5), 0.0, None)
    law = double_binomial(TRIALS, TRIALS * special.expit(theta), gamma)
    return Data(family, np.asarray(law.rvs(random_state=rng), float), 0.0, TRIALS)


def library_loss(data: Data, noise: str, dropout: tuple[float, float]) -> float:
    """The library's expected loss at the true coefficients."""
    X, beta = np.column_stack([np.ones(len(B)), B]), np.r_[data.offset, BETA]
    rates = np.r_[0, np.full(len(BETA), dropout[0])], dropout[1]  # the offset is kept
    options = {"family": data.family, "noise": noise, "trials": data.trials}
    return dropout_loss(data.y, X, beta, B, ALPHA, dropout=rates, **options)[0]


def sampled_loss(
    data: Data,
    noise: str,
    dropout: tuple[float, float],
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Minus the C = 1 log-likelihood, at the true coefficients, for draws of noise."""

    def predictor(coef: Array, rate: float) -> Array:
        shape = draws, len(B), np.count_nonzero(coef)
        if noise == "bernoulli":
            factor = (rng.random(shape) >= rate) / (1 - rate)
        else:
            factor = rng.normal(1, rate, shape)
        return (B[:, coef != 0] * factor) @ coef[coef != 0]

    theta = data.offset + predictor(BETA, dropout[0])
    log_gamma = predictor(ALPHA, dropout[1])
    if data.family == "gaussian":
        half = (data.y - theta) ** 2 / 2
    elif data.family == "poisson":
        half = special.kl_div(data.y, np.exp(theta))
    else:
        half = special.kl_div(data.y, TRIALS * special.expit(theta))
        half += special.kl_div(TRIALS - data.y, TRIALS * special.expit(-theta))
    return np.sum(np.exp(log_gamma) * half - log_gamma / 2, axis=1)


def by_quadrature(expr: sp.Expr) -> float:
    """The value of an expression whose integrals fall off like exp(-pi t)."""
    reach = 12  # beyond it such an integrand is below 1e-16

    def area(integral: sp.Integral) -> float:
        ((t, low, high),) = integral.limits
        f = sp.lambdify(t, integral.function)
        limits = float(low), float(min(high, reach))
        return integrate.quad(f, *limits, epsabs=1e-12, epsrel=1e-12, limit=200)[0]

    return float(expr.xreplace({part: area(part) for part in expr.atoms(sp.Integral)}))


def identical(one: sp.Expr, other: sp.Expr) -> bool:
    """`same`, but quicker for averages over Bernoulli noise.

    In terms of 1 / (1 - delta) no sum divides another, so expanding is enough.
    """
    scaled = {rate: 1 - 1 / sp.Dummy(positive=True) for rate in (delta, delta_mu)}
    return same(one.xreplace(scaled), other.xreplace(scaled))


def agree(one: sp.Expr, other: sp.Expr) -> bool:
    """Whether two formulas, with infinite sums or integrals, are numerically equal.

    They are compared at three points, with every symbol between 0.2 and 0.9.
    """

    def total(series: sp.Sum) -> float:
        ((m, low, high),) = series.limits
        term = sp.lambdify(m, series.function, "mpmath")
        return float(mpmath.nsum(term, [float(low), float(high)]))

    gap, rng = one - other, np.random.default_rng(0)
    symbols = sorted(gap.free_symbols, key=str)
    for values in rng.uniform(0.2, 0.9, (3, len(symbols))):
        here = gap.subs(dict(zip(symbols, values, strict=True)))
        here = here.xreplace({part: total(part) for part in here.atoms(sp.Sum)})
        if not abs(by_quadrature(sp.sympify(here))) < 1e-10:
            return False
    return True


def right_side(page: Page, phrase: str, left: str, meanings: Meanings) -> sp.Expr:
    """The right side of the inline equation ``left = ...`` at ``{}`` in a phrase."""
    before, after = map(re.escape, phrase.split("{}"))
    found = re.findall(rf"{before}\${re.escape(left)} = ([^$]+)\${after}", page.prose)
    if len(found) != 1:
        raise FormulaError(f"the text has {len(found)} readings of {phrase!r}")
    reader = Reader(found[0], {**page.meanings, **meanings})
    value = reader.expression()
    reader.expect("")
    return value


class ThreeTerms:
    """Minimises a symbolic row loss, summed over the rows.

    `arguments` are its symbols for theta, the variance of theta under the noise, and
    the same two for log gamma.
    """

    def __init__(self, row: sp.Expr, arguments: Sequence[sp.Symbol]) -> None:
        row = row.subs(N, TRIALS)
        parts = [row, *(row.diff(argument) for argument in arguments)]
        self._evaluate = sp.lambdify([y, *arguments], parts, cse=True)

    def _loss(self, coef: Array, data: Data, variance: float) -> tuple[float, Array]:
        beta, alpha = coef.reshape(2, -1)
        squares, response, theta = variance * B**2, data.y, data.offset + B @ beta
        if data.family != "gaussian":
            # The symbolic deviance has only a limit at the ends of the range.
            response = np.clip(response, 1e-14, (data.trials or np.inf) - 1e-14)
        value, by_theta, by_var_theta, by_eta, by_var_eta = self._evaluate(
            response, theta, squares @ beta**2, B @ alpha, squares @ alpha**2
        )
        gradient = [
            by_theta @ B + 2 * beta * (by_var_theta @ squares),
            by_eta @ B + 2 * alpha * (by_var_eta @ squares),
        ]
        return float(value.sum()), np.concatenate(gradient)

    def _gradient(self, coef: Array, data: Data, variance: float) -> Array:
        return self._loss(coef, data, variance)[1]

    def path(self, data: Data, variances: Array, start: Array) -> Array:
        """The minimiser (beta, alpha) at each noise variance, from the one before."""
        found, coef = [], start.ravel()
        for variance in variances:
            fixed = data, variance
            coef = optimize.minimize(self._loss, coef, fixed, jac=True).x
            # Values stop changing at half the digits; the gradient gives the rest.
            coef = optimize.root(self._gradient, coef, fixed, tol=1e-13).x
            assert np.abs(self._gradient(coef, *fixed)).max() < 1e-9
            found.append(coef.reshape(2, -1))
        return np.array(found)
