"""A small spline model, and two routes to its dropout fit that avoid the library."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import optimize, special
from scipy.interpolate import BSpline

from defglm import double_binomial, double_poisson

from .theory import Array, N, y

TRIALS = 30


class Data(NamedTuple):
    """Responses, with the basis that serves both predictors."""

    family: str
    position: Array
    basis: Array
    y: Array
    trials: int | None


def example(family: str, rows: int) -> tuple[Data, Array]:
    """Data from ten cubic B-splines, and the true coefficients (beta, alpha)."""
    position = np.linspace(0, 1, rows)
    knots = np.r_[0, 0, 0, np.linspace(0, 1, 8), 1, 1, 1]
    basis = BSpline.design_matrix(position, knots, 3).toarray()
    coef = np.array(
        [
            [0, 0, 0.5, 1.5, 0, -1, 0, 0.5, 0, 0],
            [0, 0, -1.5, -0.5, 0, 0, 0.5, 1.5, 0, 0],
        ]
    )
    if family == "poisson":
        coef[0] += 1.5
    theta, gamma = basis @ coef[0], np.exp(basis @ coef[1])
    rng = np.random.default_rng(rows)
    if family == "gaussian":
        response = rng.normal(theta, gamma**-0.5)
    elif family == "poisson":
        response = double_poisson(np.exp(theta), gamma).rvs(random_state=rng)
    else:
        mean = TRIALS * special.expit(theta)
        response = double_binomial(TRIALS, mean, gamma).rvs(random_state=rng)
    trials = TRIALS if family == "binomial" else None
    return Data(family, position, basis, np.asarray(response, float), trials), coef


def sampled_loss(
    data: Data,
    beta: Array,
    alpha: Array,
    noise: str,
    dropout: tuple[float, float],
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Minus the C = 1 log-likelihood, for each of several draws of noisy features."""

    def predictor(coef: Array, rate: float) -> Array:
        shape = draws, *data.basis.shape
        if noise == "bernoulli":
            factor = (rng.random(shape) >= rate) / (1 - rate)
        else:
            factor = rng.normal(1, rate, shape)
        return (data.basis * factor) @ coef

    theta, log_gamma = predictor(beta, dropout[0]), predictor(alpha, dropout[1])
    if data.family == "gaussian":
        half = (data.y - theta) ** 2 / 2
    elif data.family == "poisson":
        half = special.kl_div(data.y, np.exp(theta))
    else:
        half = special.kl_div(data.y, TRIALS * special.expit(theta))
        half += special.kl_div(TRIALS - data.y, TRIALS * special.expit(-theta))
    return np.sum(np.exp(log_gamma) * half - log_gamma / 2, axis=1)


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
        B, squares, response = data.basis, variance * data.basis**2, data.y
        if data.family != "gaussian":
            # The symbolic deviance has only a limit at the ends of the range.
            response = np.clip(response, 1e-14, (data.trials or np.inf) - 1e-14)
        value, by_theta, by_var_theta, by_eta, by_var_eta = self._evaluate(
            response, B @ beta, squares @ beta**2, B @ alpha, squares @ alpha**2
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
