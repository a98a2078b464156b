"""Tuning and fitting one predictor that has too many columns for a dense information.

As in a dense fit, dropout is the ridge ``tau_j = v A_jj`` of the main theorem. All
columns share one noise variance v and one plain ridge, and A is held at the null model:
a fit that could lower A would escape its penalty by growing overconfident.

The marginal likelihood needs a determinant, so cross-validation takes its place. Seven
folds and the full fit are solved together, and the strengths follow Gauss-Newton steps
on the held-out loss, by implicit differentiation (Pedregosa, 2016).
"""

import copy
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._kernels.batched import FITS
from .._linalg.matrix_free import BatchedDesign, MatrixFree, dot
from .._optimize.newton import OUT_OF_STEPS, Solution
from .._progress import tick
from .._types import Array

# From the predictor and a fit's number: each row's loss, its slope and its curvature.
Loss = Callable[[Array, int], tuple[Array, Array, Array]]

_FULL = FITS - 1  # the fit that leaves no fold out
_MOST_ROUNDS, _MOST_STEPS, _HALVINGS = 25, 50, 12
_LONGEST_STEP, _LOG_RANGE = np.array([1.5, 0.5]), (-12.0, 12.0)
_ROUGH = 0.05  # the relative error of a linear solve
# Gains that are too small to pursue, as shares of the loss: in a held-out loss, in a
# fit while tuning, and in the last fit.
_TUNED, _NEAR, _CONVERGED = 3e-4, 2e-4, 1e-7


class WideFit(NamedTuple):
    solution: Solution
    held_out: Array  # each row's predictor, from the fit that left the row out
    variance: float  # of the dropout noise
    ridge: float
    edf: float


class _State(NamedTuple):
    """All fits at one penalty. Arrays are (columns or rows, FITS)."""

    coef: Array
    eta: Array
    objective: Array  # (FITS,)
    gradient: Array  # of the objective
    weights: Array


class CrossValidation:
    def __init__(
        self, x: BatchedDesign, loss: Loss, intercept: float, weights: Array
    ) -> None:
        """`intercept` is the null model's, and `weights` are its Fisher weights.
        Observed curvatures would let a held-out response into the penalty."""
        self._x, self._loss = x, loss
        order = np.random.default_rng(0).permutation(x.n)
        self._fold = order % _FULL if x.n > 1 else np.full(x.n, _FULL)
        self._left_out = [(k, k) for k in range(_FULL)] + [(-1, -1)]  # by each fit
        self._start = np.zeros((x.size, FITS))
        self._start[0] = intercept
        null = np.repeat(weights[:, None], FITS, axis=1)
        self._information = x.centred_information(null)[1][:, 0].copy()
        self._information[0] = 0.0
        used = self._information[self._information > 0]
        self._typical = float(used.mean()) if len(used) else 1.0

    def _at(self, coef: Array, tau: Array) -> _State:
        eta, losses = self._x @ coef, np.empty(FITS)
        slopes, weights = np.empty_like(eta), np.empty_like(eta)
        for k, (first, second) in enumerate(self._left_out):
            used = (self._fold != first) & (self._fold != second)
            with np.errstate(over="ignore", invalid="ignore"):
                value, slope, weight = (
                    np.where(used, a, 0) for a in self._loss(eta[:, k].copy(), k)
                )
            losses[k], slopes[:, k], weights[:, k] = value.sum(), slope, weight
        objective = losses + tau @ coef**2 / 2
        return _State(
            coef, eta, objective, self._x.total(slopes) + tau[:, None] * coef, weights
        )

    def _minimise(
        self, coef: Array, tau: Array, tolerance: float, scale: float
    ) -> tuple[_State, MatrixFree, list[float]]:
        """By Newton's method with inexact steps. It ends when a step gains under
        `tolerance` times the loss's `scale`, or after `_MOST_STEPS`."""
        state = self._at(coef, tau)
        if not np.isfinite(state.objective).all():
            state = self._at(self._start, tau)
        trace = [float(state.objective[_FULL])]
        for _ in range(_MOST_STEPS):
            H = MatrixFree(self._x, state.weights)
            step, length = -H.solve(state.gradient, tau, _ROUGH), np.ones(FITS)
            gain = -dot(step, state.gradient) / 2
            for _ in range(_HALVINGS):
                trial = self._at(state.coef + length * step, tau)
                worse = ~(trial.objective <= state.objective + 1e-3 * tolerance * scale)
                if not worse.any():
                    break
                length[worse] /= 4
            else:
                trial = self._at(state.coef + length * ~worse * step, tau)
            state = trial
            trace.append(float(state.objective[_FULL]))
            # A step leaves about a hundredth of what it gained.
            if np.max(gain * length) < 30 * tolerance * scale:
                break
        return state, H, trace

    def _held_out(self, values: Array) -> Array:
        return values[np.arange(len(values)), self._fold]

    def _strengths(self, at: Array, given: tuple[float, float]) -> tuple[float, float]:
        """The noise variance and the ridge. `at` is the log of their common size, and
        dropout's share of it. A strength that is `given` is not NaN, and stays."""
        size, share = (
            np.exp(at[0]),
            at[1] if np.isnan(given).all() else float(np.isnan(given[0])),
        )
        found = np.where(
            np.isnan(given), (size * share, size * (1 - share) * self._typical), given
        )
        return float(found[0]), float(found[1])

    def _tau(self, at: Array, given: tuple[float, float]) -> Array:
        return self._penalty(*self._strengths(at, given))

    def _penalty(self, variance: float, ridge: float) -> Array:
        tau = variance * self._information + ridge + 1e-10 * self._typical
        tau[0] = 0.0
        return tau

    def fit(
        self, given: tuple[float, float], scale: Callable[[Array], float]
    ) -> WideFit:
        """`scale` gives the size of the loss that matters, from the held-out losses."""
        at, radius, coef = np.array([0.0, 0.3]), _LONGEST_STEP, self._start
        size = scale(self._loss(np.full(self._x.n, coef[0, 0]), _FULL)[0])
        best: tuple[float, Array, Array] = np.inf, at, coef
        for count in range(1, _MOST_ROUNDS + 1 if np.isnan(given).any() else 0):
            tick(f"cross-validating, round {count}")
            tau = self._tau(at, given)
            state, H, _ = self._minimise(coef, tau, _NEAR, size)
            with np.errstate(over="ignore", invalid="ignore"):
                value, slope, weight = self._loss(self._held_out(state.eta), _FULL)
            if value.sum() < best[0]:
                best, size = (float(value.sum()), at, state.coef), scale(value)
                changes = [
                    (self._tau(at + h, given) - tau) / 1e-6 for h in 1e-6 * np.eye(2)
                ]
                drifts = [
                    -H.solve(change[:, None] * state.coef, tau, _ROUGH)
                    for change in changes
                ]
                J = np.array([self._held_out(self._x @ drift) for drift in drifts])
                gradient, hessian = J @ slope, (J * weight) @ J.T
            elif count == 1:  # even the first fit overflows on a held-out row
                break
            else:
                radius = np.maximum(np.abs(at - best[1]), 0.01) / 3
            del state, H  # each has several numbers for every row and fit
            step, gain = _bounded_step(gradient, hessian, best[1], radius)
            if gain < _TUNED * size:
                break
            at, coef = (
                best[1] + step,
                best[2] + step[0] * drifts[0] + step[1] * drifts[1],
            )
        tick("solving")
        tau = self._tau(best[1], given)
        state, H, trace = self._minimise(best[2], tau, _CONVERGED, size)
        failure = OUT_OF_STEPS if len(trace) > _MOST_STEPS else None
        solution = Solution(state.coef[:, _FULL].copy(), trace, len(trace) - 1, failure)
        strengths = self._strengths(best[1], given)
        return WideFit(
            solution, self._held_out(state.eta), *strengths, self._edf(H, tau)
        )

    def doubly_held_out(self, fit: WideFit) -> Array:
        """(rows, FITS): column k has predictors that also ignore fold k.

        A second model that is cross-validated on residuals needs these. Otherwise two
        rows that share a rare feature would give each other's residual away.
        """
        out = np.repeat(fit.held_out[:, None], FITS, axis=1)
        tau, pairs = (
            self._penalty(fit.variance, fit.ridge),
            list(combinations(range(_FULL), 2)),
        )
        start = np.repeat(fit.solution.coef[:, None], FITS, axis=1)
        other, size = copy.copy(self), float(self._loss(fit.held_out, _FULL)[0].sum())
        for first in range(0, len(pairs), FITS):
            other._left_out = (pairs[first:] + pairs)[:FITS]
            eta = other._minimise(start, tau, _CONVERGED, size)[0].eta
            for column, (j, k) in zip(eta.T, other._left_out, strict=True):
                out[self._fold == j, k] = column[self._fold == j]
                out[self._fold == k, j] = column[self._fold == k]
        return out

    def _edf(self, H: MatrixFree, tau: Array) -> float:
        """Hutchinson's (1989) estimate of ``tr((A + P)^-1 A)``, with a probe for each
        fit."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self._start.shape)
        probes = np.sqrt(tau)[:, None] * signs
        return max(
            self._x.size - float(dot(probes, H.solve(probes, tau, _ROUGH / 5)).mean()),
            1.0,
        )


def _bounded_step(
    gradient: Array, hessian: Array, at: Array, radius: Array
) -> tuple[Array, float]:
    """The minimum of the quadratic model within the bounds, and its gain."""
    low = np.maximum(-radius, [_LOG_RANGE[0], 0.0] - at)
    high = np.minimum(radius, [_LOG_RANGE[1], 1.0] - at)
    root = np.linalg.cholesky(hessian + (1e-9 * np.trace(hessian) + 1e-200) * np.eye(2))
    target = -np.linalg.solve(root, gradient)
    step = optimize.lsq_linear(
        root.T / root.max(), target / root.max(), (low, high), "bvls"
    ).x
    return step, float(-step @ gradient - step @ hessian @ step / 2)
