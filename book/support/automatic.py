"""A second tuner, written from the chapter's description and its table of priors.

It takes Gaussian data of variance 1 and no intercept, for which the marginal likelihood
is exact. It shares no code with the library's tuner.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, special
from scipy.interpolate import BSpline

Array = NDArray[np.float64]
Normal = tuple[Array, Array]  # the mean and covariance of the log strengths


class Mode(NamedTuple):
    rho: Array
    covariance: Array
    log_probability: float


def linear_prior(
    terms: Sequence[int], centre: float, shared: float, term: float, column: float
) -> Normal:
    """`terms` labels each column with its term; the rest are a mean and three sds."""
    same_term = np.equal.outer(terms, terms)
    covariance = shared**2 + term**2 * same_term + column**2 * np.eye(len(terms))
    return np.full(len(terms), centre), covariance


def curve_prior(knots: int, row: Sequence[float], reach: float) -> Normal:
    """For each knot's dropout and then the smoothing, from a column of the table."""
    centre, shared, local, smoothing, spread = row
    distance = np.sqrt(3) * linalg.toeplitz(np.arange(knots)) / reach
    dropout = shared**2 + local**2 * (1 + distance) * np.exp(-distance)
    mean = np.append(np.full(knots, centre), smoothing)
    return mean, linalg.block_diag(dropout, spread**2)


def natural_splines(x: Array, knots: int) -> Array:
    """Evenly spaced cubic B-splines on [0, 1], with no curvature at either end."""
    eye = np.eye(knots)
    ends = np.vstack([2 * eye[0] - eye[1], eye, 2 * eye[-1] - eye[-2]])
    return BSpline.design_matrix(x * (knots - 1), np.arange(-3.0, knots + 3), 3) @ ends


def tune(
    X: Array, y: Array, penalties: Array, priors: Sequence[Normal]
) -> tuple[Array, Array, Array]:
    """The log strengths, their posterior precision, and each prior's probability.

    `penalties` stacks the matrices that the strengths multiply, in their units.
    """
    modes = [_mode(X.T @ X, X.T @ y, penalties, *prior) for prior in priors]
    weights = special.softmax([mode.log_probability for mode in modes])
    rho = weights @ np.array([mode.rho for mode in modes])
    covariance = sum(
        weight * (mode.covariance + np.outer(mode.rho - rho, mode.rho - rho))
        for weight, mode in zip(weights, modes, strict=True)
    )
    return rho, linalg.inv(covariance), weights


def _mode(
    A: Array, score: Array, penalties: Array, mean: Array, covariance: Array
) -> Mode:
    root = linalg.cholesky(covariance, lower=True)

    def cost(standard: Array) -> tuple[float, Array]:
        parts = np.exp(mean + root @ standard)[:, None, None] * penalties
        P = parts.sum(axis=0)
        V = linalg.inv(A + P)
        beta = V @ score
        logs = np.linalg.slogdet(A + P)[1] - np.linalg.slogdet(P)[1]
        slope = np.tensordot(parts, np.outer(beta, beta) + V - linalg.inv(P))
        value = logs - score @ beta + standard @ standard
        return value / 2, root.T @ slope / 2 + standard

    start = linalg.solve(root, np.minimum(mean, 2.0) - mean)
    best = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", tol=1e-12)
    hessian = optimize.approx_fprime(best.x, lambda at: cost(at)[1], 1e-5)
    log_probability = -best.fun - np.linalg.slogdet(hessian)[1] / 2
    spread = root @ linalg.solve(hessian, root.T)
    return Mode(mean + root @ best.x, spread, log_probability)
