"""The marginal likelihood of one block's penalties, for a quadratic log-likelihood.

To second order, dropout with noise variance v_j is a normal prior on coefficient j with
precision tau_j = v_j A_jj, where A is the Fisher information. Smoothing adds
lambda Delta' Delta. With P the sum of the two, we minimise over log tau and log lambda

    loss(beta) + beta' P beta / 2 + log|A + P| / 2 - log|P| / 2 + a prior on them,

where beta minimises the first two terms. This is Laplace's approximation (Wood, 2011).
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._input.terms.base import typical
from .._kernels import marginal_likelihood as kernels
from .._kernels.jit import unchecked
from .._kernels.tiles import Sparse
from .._linalg.arrow import Arrow, Inverse
from .._linalg.design_matrix import sum_by
from .._optimize.penalties import Block
from .._types import Array

_RIDGE = 1e-8  # of a column's information: stands in for a flat prior
_ROUNDING = 1e-14  # of a diagonal: keeps a matrix positive in floating point
_banded_inverse = unchecked(kernels.banded_inverse)
_derivatives = unchecked(kernels.derivatives)


class Evaluation(NamedTuple):
    """The strengths at some `rho`, and the coefficients that they give."""

    rho: Array
    value: float  # without the prior on rho
    strength: Array  # the free ones
    tau: Array
    smoothing: Array
    beta: Array
    posterior: Inverse  # of A + P
    prior: Array  # the inverse of P's dense part
    last: Array  # P's diagonal part


class FreeStrengths:
    """A block's strengths; those that are NaN in `variance` or `smoothing` are free."""

    def __init__(self, block: Block, variance: Array, smoothing: Array) -> None:
        self.block, self.variance, self.smoothing = block, variance, smoothing
        unknown = np.isnan(np.concatenate([variance, smoothing]))
        self.positions = unknown.nonzero()[0]
        sizes = block.design.groupings
        # The levels of each wide grouping whose precision is free.
        self.wide = [
            slice(stop - size, stop)
            for size, stop, free in zip(
                sizes, accumulate(sizes), unknown[len(unknown) - len(sizes) :]
            )
            if free
        ]

        owner, counts, column, value = block.roots
        rows = unknown[owner]
        entries = rows.repeat(counts)
        indptr = np.zeros(np.count_nonzero(rows) + 1, np.uint32)
        indptr[1:] = counts[rows].cumsum()
        self.roots = Sparse(
            indptr, column[entries].astype(np.uint32), value[entries], 0
        )
        self.owner = self.positions.searchsorted(owner[rows]).astype(np.int64)
        self.stops = np.arange(1, block.dense + 1, dtype=np.int64)
        for _, term, columns in block.design.curves:
            if term.ties_columns:
                self.stops[columns] = columns.stop
        ridges = [
            block.size + t
            for t, p in enumerate(block.design.penalties)
            if p.root is None
        ]
        self.groups = (
            np.flatnonzero(np.isin(self.positions, ridges))
            if ridges
            else self.positions[:0]
        )

    def group_change(self, before: Evaluation, after: Evaluation) -> float:
        """The largest change in the log of a variance component plus a level's sampling
        variance. So a component that tends to zero does not count."""
        old, new = (
            1 / np.maximum(at.strength[self.groups], 1e-280) for at in (before, after)
        )
        sampling = np.exp(after.rho[self.groups]) * new
        old, new = old + sampling, new + sampling
        return float(np.abs(np.log(new / old)).max(initial=0.0))


class MarginalLikelihood:
    """A block whose loss is quadratic about `coef`, with Hessian `A`.

    `rho` holds the logarithms of the free strengths, columns first, relative to the
    information in `unit`.
    """

    def __init__(
        self, free: FreeStrengths, A: Arrow, gradient: Array, coef: Array, unit: Array
    ) -> None:
        """If A has pairs, only the strengths and the posterior of `at` are exact."""
        self.free, self.block = free, free.block
        self.A, self._gradient, self._coef = A, gradient, coef
        penalties, diagonal = self.block.design.penalties, A.diagonal()
        self._given = np.concatenate([free.variance * diagonal, free.smoothing])
        usual = [typical(unit[p.columns]) for p in penalties]
        self._unit = np.concatenate([unit, usual])[free.positions]
        reference = np.where(unit > 0, unit, 1.0)
        for penalty, value in zip(penalties, usual, strict=True):
            reference[penalty.columns] = value
        flat = (free.variance == 0) | (unit == 0)
        flat[: self.block.design.intercept] = False
        self._ridge = (
            np.where(flat, _RIDGE, _ROUNDING) * reference + _ROUNDING * diagonal
        )

    def at(self, rho: Array) -> Evaluation:
        """Minus the log marginal likelihood, relative to the loss at `coef`."""
        block, A, coef, m = self.block, self.A, self._coef, self.block.dense
        strengths = self._given.copy()
        strengths[self.free.positions] = strength = np.exp(rho) * self._unit
        tau, smoothing = strengths[: block.size], strengths[block.size :]
        owner, i, j, flat, value = block.entries
        values = strengths[owner] * value
        P = sum_by(flat, values, m * m)
        penalty_gradient = P.reshape(m, m).dot(coef[:m])
        P[:: m + 1] *= 1.0 + _ROUNDING
        P[:: m + 1] += self._ridge[:m]
        P, prior = P.reshape(m, m), np.zeros((m, m))
        whole = A.dense + P
        log_prior = _banded_inverse(P, self.free.stops, prior)
        if math.isnan(log_prior):
            raise np.linalg.LinAlgError("not positive definite")
        own = last = A.last
        if len(last):
            own = tau[m:] + block.of_levels(smoothing)
            last = (1.0 + _ROUNDING) * own + self._ridge[m:]
            penalty_gradient = np.concatenate([penalty_gradient, own * coef[m:]])
            log_prior += np.log(last).sum()
        posterior = Inverse(Arrow(whole, A.cross, A.last + last, A.pairs))

        shift = posterior @ (self._gradient + penalty_gradient)
        beta = coef - shift
        twice = shift.dot(A @ shift) - 2.0 * shift.dot(self._gradient)
        twice += values.dot(beta[i] * beta[j]) + posterior.log_determinant - log_prior
        if len(last):
            twice += own.dot(beta[m:] ** 2)
        cost = 0.5 * float(twice)
        return Evaluation(
            rho, cost, strength, tau, smoothing, beta, posterior, prior, last
        )

    def derivatives(self, point: Evaluation) -> tuple[Array, Array, Array]:
        """The value's gradient in rho (k,), its Hessian's upper triangle (k, k), and
        d beta / d rho (k, columns)."""
        free, V, m = self.free, point.posterior, self.block.dense
        k = len(point.rho)
        gradient, hessian = np.zeros(k), np.zeros((k, k))
        jacobian = np.zeros((k, self.block.size))
        work = np.empty((3, m + len(free.owner)))
        known = free.roots, free.owner, point.strength, point.beta
        _derivatives(*known, V.dense, point.prior, work, gradient, hessian, jacobian)
        if len(V.own):
            jacobian[:, m:] = -jacobian[:, :m] @ V.slopes.T
        if free.wide:
            self._add_levels(point, gradient, hessian, jacobian)
        return gradient, hessian, jacobian

    def _add_levels(
        self, point: Evaluation, gradient: Array, hessian: Array, jacobian: Array
    ) -> None:
        """The derivatives in the last strengths, which are the precisions of the levels
        of wide groupings. Their covariance matrix is too large to form."""
        V, m, wide = point.posterior, self.block.dense, self.free.wide
        (indptr, indices, data, _), owner = self.free.roots, self.free.owner
        R = sparse.csr_array((data, indices, indptr), (len(owner), m))
        RV, variances, first = R @ V.dense, V.level_variances, len(gradient) - len(wide)
        products = []
        for j, at in enumerate(wide, first):
            ridge, own, prior = point.strength[j], V.own[at], 1 / point.last[at]
            penalty_gradient = np.zeros(len(point.beta))
            penalty_gradient[m:][at] = ridge * point.beta[m:][at]
            jacobian[j] = -(V @ penalty_gradient)
            trace = ridge * np.sum(variances[at] - prior)
            gradient[j] = 0.5 * (penalty_gradient @ point.beta + trace)
            WW = ridge * V.slopes[at].T @ V.slopes[at]
            mixed = (R @ point.beta[:m]) * (R @ jacobian[j, :m])
            mixed -= 0.5 * (RV @ WW * RV).sum(axis=1)
            hessian[:, j] = point.strength * sum_by(owner, mixed, len(gradient))
            products.append(V.dense @ WW)
            for i, product in enumerate(products, first):
                shared = np.sum(product * products[-1].T)
                hessian[i, j] = penalty_gradient @ jacobian[i] - 0.5 * shared
            squares = own @ (2 * variances[at] - own) - prior @ prior
            hessian[j, j] += gradient[j] - 0.5 * ridge**2 * squares
