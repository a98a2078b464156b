"""An unspecified log-likelihood for sympy, and numerical checks without it."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray
from scipy import integrate, special, stats

Array = NDArray[np.float64]
Function = Callable[..., Any]

DEGREES = 4  # of freedom, of Student's t
STUDENT, INFLATED = "Student's t", "zero-inflated Poisson"
HURDLE, BETA = "hurdle Poisson", "beta"


class ell(sp.Function):
    """Any function of theta and eta. Its derivatives print as subscripts."""

    orders = (0, 0)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        first, second = self.orders
        raised = (first + 1, second) if argindex == 1 else (first, second + 1)
        return _derivative(*raised)(*self.args)

    def _latex(self, printer: Any) -> str:
        first, second = self.orders
        return r"\ell_{" + r"\theta" * first + r"\eta" * second + "}"


@cache
def _derivative(first: int, second: int) -> Any:
    return type(f"ell_{first}_{second}", (ell,), {"orders": (first, second)})


def by_derivative(expr: sp.Expr) -> dict[str, sp.Expr]:
    """The factor of each derivative of `ell` in an expression, to be displayed."""
    expr = sp.expand(expr)
    found = sorted(expr.atoms(ell), key=lambda f: (sum(f.orders), f.orders[1]))
    return {sp.latex(each): sp.factor(expr.coeff(each)) for each in found}


def centred_mean(expr: sp.Expr, shifts: Sequence[sp.Symbol], cov: Any) -> sp.Expr:
    """The mean of a polynomial in variables with mean 0 and this covariance matrix.

    Each moment beyond the second becomes a symbol of its own.
    """
    total = sp.S.Zero
    for powers, factor in sp.Poly(expr, *shifts).terms():
        which = tuple(k for k, power in enumerate(powers) for _ in range(power))
        if len(which) == 0:
            total += factor
        elif len(which) == 2:
            total += factor * cov[which]
        elif len(which) > 2:
            total += factor * sp.Symbol(f"moment{which}")
    return total


def _student(y: Any, theta: Any, eta: Any) -> Any:
    return stats.t.logpdf(y, DEGREES, theta, np.exp(-eta / 2))


def _inflated(y: Any, theta: Any, eta: Any) -> Any:
    count = special.log_expit(-eta) + stats.poisson.logpmf(y, np.exp(theta))
    return np.where(y == 0, np.logaddexp(special.log_expit(eta), count), count)


def _hurdle(y: Any, theta: Any, eta: Any) -> Any:
    mean = np.exp(theta)
    truncated = stats.poisson.logpmf(y, mean) - stats.poisson.logsf(0, mean)
    return np.where(y == 0, special.log_expit(eta), special.log_expit(-eta) + truncated)


def _beta(y: Any, theta: Any, eta: Any) -> Any:
    mean, precision = special.expit(theta), np.exp(eta)
    return stats.beta.logpdf(y, mean * precision, (1 - mean) * precision)


LOG_DENSITY = {STUDENT: _student, HURDLE: _hurdle, INFLATED: _inflated, BETA: _beta}


def noise_values(size: int, noise: str, variance: float) -> tuple[Array, Array]:
    """Every Bernoulli mask, or a Gauss-Hermite grid, as columns, and their weights."""
    if noise == "bernoulli":
        values, weights = np.array([0, 1 + variance]), np.array([variance, 1])
    else:
        nodes, weights = np.polynomial.hermite_e.hermegauss(8)
        values = 1 + np.sqrt(variance) * nodes
    picks = np.array(list(itertools.product(range(len(values)), repeat=size)))
    return values[picks].T, (weights / weights.sum())[picks].prod(axis=1)


def exact_penalty(
    model: str, y: float, psi: ArrayLike, products: Array, noise: str, variance: float
) -> float:
    """A row's expected loss, minus its loss at the two predictors `psi`.

    `products` has a row for each predictor and a column for each independent noise.
    """
    values, weights = noise_values(products.shape[1], noise, variance)
    plain = np.asarray(psi, dtype=float)
    noisy = plain[:, None] + products @ (values - 1)
    log_density = LOG_DENSITY[model]
    return float(weights @ (log_density(y, *plain) - log_density(y, *noisy)))


def over_responses(model: str, psi: ArrayLike, function: Function) -> Any:
    """The expectation of `function(y)` under the model, by a sum or by quadrature."""

    def weighted(y: float) -> Any:
        return np.exp(LOG_DENSITY[model](y, *np.asarray(psi))) * function(y)

    if model in (INFLATED, HURDLE):
        return sum(weighted(y) for y in range(40))  # ample for a mean below 5
    low, high = (0, 1) if model == BETA else (-np.inf, np.inf)
    return integrate.quad_vec(weighted, low, high, epsabs=1e-7, epsrel=1e-7)[0]


def information(model: str, psi: ArrayLike) -> Array:
    """A row's Fisher information, as the covariance matrix of a numerical score."""
    step = 1e-5
    around = np.asarray(psi)[:, None] + step * np.hstack([np.eye(2), -np.eye(2)])

    def square(y: float) -> Array:
        values = LOG_DENSITY[model](y, *around)
        score = (values[:2] - values[2:]) / (2 * step)
        return np.outer(score, score)

    return np.asarray(over_responses(model, psi, square))
