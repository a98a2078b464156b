"""The marginal likelihood of one block's penalties, for a quadratic log-likelihood.

To second order, dropout with noise variance v_j is a normal prior on coefficient j with
precision tau_j = v_j A_jj, where A is the Fisher information. Smoothing adds
lambda Delta' Delta. With P the sum of the two, we minimise over log tau and log lambda

    loss(beta) + beta' P beta / 2 + log|A + P| / 2 - log|P| / 2 + a prior on them,

where beta minimises the first two terms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ._kernels.jit import Array
from ._penalties import Block

# The prior on the log strengths, as standard deviations. Columns of one term share a
# level; around it, the rates along a curve vary smoothly from knot to knot.
_LEVEL, _LOCAL, _REACH, _COLUMN, _TERM, _SMOOTHING = 4.0, 4.0, 2.0, 1.5, 1.5, 6.0
_CENTRE, _CENTRE_CURVE = -2.0, 0.0
_LOWEST, _HIGHEST = -28.0, 14.0  # the range in which A + P keeps enough digits
_RIDGE = 1e-8  # stands in for a flat prior


def inverse(matrix: Array) -> tuple[Array, float]:
    """The inverse and the log determinant of a positive definite matrix."""
    if not len(matrix):
        return matrix, 0.0
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise linalg.LinAlgError("not positive definite")
    root = lapack.dtrtri(factor, lower=True)[0]
    return root.T @ root, 2.0 * float(np.log(factor.diagonal()).sum())


def centred_information(A: Array, block: Block) -> Array:
    """The diagonal of A, with parametric columns centred: their origin is arbitrary."""
    diagonal = A.diagonal().copy()
    if block.design.intercept and A[0, 0] > 0:
        n = len(block.design.term)
        centred = diagonal[1:n] - A[0, 1:n] ** 2 / A[0, 0]
        diagonal[1:n] = np.where(
            centred > 1e-13 * diagonal[1:n], centred, diagonal[1:n]
        )
    return diagonal


def _prior(block: Block, curves: Array) -> tuple[Array, Array]:
    """The mean and covariance of log v for all columns, then of log lambda."""
    term = np.array(block.design.term)
    linear = (
        _LEVEL**2 + _TERM**2 * (term[:, None] == term) + _COLUMN**2 * np.eye(len(term))
    )
    parts, centre = [linear], [np.full(len(term), _CENTRE)]
    for curve in block.design.curves:
        K = curve.spline.knots
        gap = np.abs(np.arange(K)[:, None] - np.arange(K))
        if curve.spline.cyclic:
            gap = K / np.pi * np.sin(np.pi * gap / K)  # along the chord of a circle
        near = np.sqrt(3) * gap / _REACH
        parts.append(_LEVEL**2 + _LOCAL**2 * (1 + near) * np.exp(-near))  # Matern 3/2
        centre.append(np.full(K, _CENTRE_CURVE))
    parts.append(_SMOOTHING**2 * np.eye(len(curves)))
    return np.concatenate([*centre, np.zeros(len(curves))]), linalg.block_diag(*parts)


@dataclass(frozen=True)
class _Point:
    value: float
    rho: Array
    tau: Array
    smoothing: Array
    beta: Array
    posterior: Array  # inverse of A + P
    prior: Array  # inverse of P


class Evidence:
    """The free strengths of one block: those that are NaN in `variance` and `smoothing`.

    `rho` holds their logarithms, relative to the information.
    """

    def __init__(self, block: Block, variance: Array, smoothing: Array) -> None:
        self.block, self._variance, self._smoothing = block, variance, smoothing
        self.columns = np.flatnonzero(np.isnan(variance))
        self.curves = np.flatnonzero(np.isnan(smoothing))
        free = np.r_[self.columns, block.size + self.curves]
        centre, covariance = _prior(block, smoothing)
        self._centre = centre[free]
        self._precision = inverse(covariance[np.ix_(free, free)])[0]
        self.rho = self._centre.copy()

    def expand(self, A: Array, gradient: Array, coef: Array) -> None:
        """Take the loss to be quadratic about `coef`."""
        self._A, self._gradient, self._coef = A, gradient, coef
        unit = centred_information(A, self.block)
        typical = np.array([unit[c].mean() for c, _ in self.block.roughness])
        self._unit, self._typical = unit, np.where(typical > 0, typical, 1.0)
        reference = np.where(unit > 0, unit, 1.0)
        for (columns, _), value in zip(
            self.block.roughness, self._typical, strict=True
        ):
            reference[columns] = value
        flat = (self._variance == 0) | (unit == 0)
        self._ridge = np.where(flat, _RIDGE, 1e-14) * reference + 1e-14 * A.diagonal()
        self._ridge[: self.block.design.intercept] *= 1e-6

    def strengths(self, rho: Array) -> tuple[Array, Array]:
        """tau and lambda."""
        tau, smoothing = self._variance * self._A.diagonal(), self._smoothing.copy()
        tau[self.columns] = np.exp(rho[: len(self.columns)]) * self._unit[self.columns]
        smoothing[self.curves] = (
            np.exp(rho[len(self.columns) :]) * self._typical[self.curves]
        )
        return tau, smoothing

    def at(self, rho: Array) -> _Point:
        tau, smoothing = self.strengths(rho)
        P = self.block.penalty(smoothing) + np.diag(tau)
        proper = P + np.diag(self._ridge + 1e-14 * P.diagonal())
        posterior, log_posterior = inverse(self._A + proper)
        prior, log_prior = inverse(proper)
        step = -posterior @ (self._gradient + P @ self._coef)
        beta, gap = self._coef + step, rho - self._centre
        value = step @ (self._gradient + 0.5 * self._A @ step) + 0.5 * (
            beta @ P @ beta + log_posterior - log_prior + gap @ self._precision @ gap
        )
        return _Point(float(value), rho, tau, smoothing, beta, posterior, prior)

    def derivatives(self, point: _Point) -> tuple[Array, Array, Array]:
        """The gradient and Hessian in rho, and the derivatives of P beta."""
        free, m = self.columns, len(self.columns)
        tau, size = point.tau[free], len(point.rho)
        curves = [
            (columns, point.smoothing[t] * matrix)
            for t in self.curves
            for columns, matrix in [self.block.roughness[t]]
        ]
        force = np.zeros((self.block.size, size))
        force[free, np.arange(m)] = tau * point.beta[free]
        for t, (columns, S) in enumerate(curves):
            force[columns, m + t] = S @ point.beta[columns]
        gradient = 0.5 * point.beta @ force
        hessian = -force.T @ point.posterior @ force
        for sign, V in ((0.5, point.posterior), (-0.5, point.prior)):
            gradient[:m] += sign * tau * V.diagonal()[free]
            hessian[:m, :m] -= sign * np.outer(tau, tau) * V[free][:, free] ** 2
            products = [V[:, columns] @ S for columns, S in curves]
            for t, ((columns, _), VS) in enumerate(zip(curves, products, strict=True)):
                gradient[m + t] += sign * VS[columns].trace()
                mixed = sign * tau * (VS * V[:, columns]).sum(axis=1)[free]
                hessian[m + t, :m] -= mixed
                hessian[:m, m + t] -= mixed
                for k, (others, _) in enumerate(curves):
                    hessian[m + t, m + k] -= sign * np.vdot(
                        VS[others], products[k][columns].T
                    )
        hessian += np.diag(gradient) + self._precision
        return gradient + self._precision @ (point.rho - self._centre), hessian, force

    def minimise(self, most_steps: int = 30) -> _Point:
        """Newton's method, with negative curvature taken as positive."""
        point = self.at(self.rho)
        for _ in range(most_steps if len(self.rho) else 0):
            gradient, hessian, _ = self.derivatives(point)
            step = -_positive_inverse(hessian) @ gradient
            if -gradient @ step < 1e-2:
                break
            step *= min(1.0, 3.0 / np.abs(step).max())
            for length in 0.5 ** np.arange(8):
                trial = self.at(np.clip(point.rho + length * step, _LOWEST, _HIGHEST))
                if trial.value < point.value:
                    break
            else:
                break
            point = trial
        self.rho = point.rho
        return point

    def uncertainty(self, point: _Point) -> Array:
        """What not knowing the strengths adds to the covariance of beta, to first order."""
        _, hessian, force = self.derivatives(point)
        J = point.posterior @ force
        return J @ _positive_inverse(hessian) @ J.T


def _positive_inverse(hessian: Array) -> Array:
    try:
        return inverse(hessian)[0]
    except linalg.LinAlgError:
        values, vectors = np.linalg.eigh(hessian)
        return vectors / np.maximum(np.abs(values), 1e-3) @ vectors.T
