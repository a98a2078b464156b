"""The mixture hyperprior on the log strengths rho, and its posterior.

Each component is normal, and has its posterior approximated by Laplace's method. For a
curve, one component expects a smooth function and the other a locally flat one.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linalg.arrow import Arrow, inverse
from .._progress import tick
from .._types import Array
from .marginal_likelihood import Evaluation, FreeStrengths, MarginalLikelihood

_LOWEST, _HIGHEST = -28.0, 14.0  # the logs for which A + P keeps enough digits
_HIGHEST_START = (
    4.0  # the criterion is flat beyond, and a search there can miss a curve
)
_MOST_STEPS, _LONGEST_STEP, _HALVINGS = 30, 3.0, 6
_LEAST_CURVATURE, _MOST_CURVATURE = 0.1, 1e12  # in a log strength
_VAGUE_SD = 30.0
_NEGLIGIBLE = 1e-9  # the posterior probability at which a component is dropped


class Component(NamedTuple):
    mean: Array
    precision: Array
    log_determinant: float  # of the covariance

    def cost(self, at: Evaluation) -> tuple[float, Array]:
        """Minus the log posterior, and the gradient of minus the log prior."""
        gap = at.rho - self.mean
        gradient = self.precision.dot(gap)
        return at.value + 0.5 * float(gap.dot(gradient)), gradient


class Mode(NamedTuple):
    """The posterior under one component."""

    component: Component
    at: Evaluation
    cost: float  # minus the log marginal likelihood, with rho integrated out too
    factor: Array  # Cholesky's, of the posterior precision of rho
    jacobian: Array  # d beta / d rho


class Hyperposterior(NamedTuple):
    modes: list[Mode]
    probabilities: Array
    at: Evaluation  # at the modes' weighted average

    def spread(self) -> Arrow:
        """The covariance of the estimate of beta as rho varies over its posterior.

        Within a component this is the delta method of Kass and Steffey (1989).
        """
        left, right = [], []
        for mode, probability in zip(self.modes, self.probabilities, strict=True):
            J, gap = mode.jacobian, (mode.at.beta - self.at.beta)[None]
            left += [J, gap]
            right += [probability * _solve(mode.factor, J), probability * gap]
        dense = len(self.at.posterior.dense)
        return Arrow.outer(np.concatenate(left).T, np.concatenate(right).T, dense)


def hyperprior(free: FreeStrengths, totals: Array, vague: bool) -> list[Component]:
    """Put the terms' priors together. `totals` is each column's sum over the rows.

    If `vague`, the prior on each variance component is all but flat.
    """
    block, positions = free.block, free.positions
    spans, tuned = block.design.blocks, np.isnan(free.variance)
    priors = [span.term.priors(totals[span.columns]) for span in spans]
    count = max(len(p) if tuned[s.columns].any() else 1 for p, s in zip(priors, spans))
    components = []
    for i in range(count):
        mean, covariance = np.empty(len(positions)), np.zeros(2 * (len(positions),))
        for (_, _, columns), own in zip(spans, priors, strict=True):
            prior, at = own[min(i, len(own) - 1)], tuned[columns].nonzero()[0]
            first = positions.searchsorted(columns.start)
            place = slice(first, first + len(at))
            mean[place] = prior.dropout
            covariance[place, place] = prior.covariance[at[:, None], at]
            for t, penalty in enumerate(block.design.penalties):
                inside = columns.start <= penalty.columns.start < columns.stop
                if inside and np.isnan(free.smoothing[t]):
                    j = positions.searchsorted(block.size + t)
                    mean[j], covariance[j, j] = prior.smoothing, prior.smoothing_sd**2
        if vague:
            covariance[free.groups, free.groups] = _VAGUE_SD**2
        components.append(Component(mean, *inverse(covariance)))
    return components


def first_posterior(
    components: list[Component], criterion: MarginalLikelihood, tolerance: float
) -> Hyperposterior:
    modes: list[Mode] = []
    for component in components:
        rho = np.minimum(component.mean, _HIGHEST_START)
        if modes:  # where two components agree, the first one's mode is a good start
            rho = np.where(component.mean == components[0].mean, modes[0].at.rho, rho)
        modes.append(find_mode(component, criterion, rho, tolerance))
    return _average(modes, criterion)


def next_posterior(
    last: Hyperposterior, criterion: MarginalLikelihood, tolerance: float
) -> Hyperposterior:
    modes = [find_mode(m.component, criterion, m.at.rho, tolerance) for m in last.modes]
    return _average(modes, criterion)


def _average(modes: list[Mode], criterion: MarginalLikelihood) -> Hyperposterior:
    costs = np.array([mode.cost for mode in modes])
    probabilities = np.exp(costs.min() - costs)
    probabilities /= probabilities.sum()
    modes = [mode for mode, p in zip(modes, probabilities) if p > _NEGLIGIBLE]
    probabilities = probabilities[probabilities > _NEGLIGIBLE]
    if len(modes) == 1:
        return Hyperposterior(modes, probabilities, modes[0].at)
    rho = probabilities @ np.array([mode.at.rho for mode in modes])
    return Hyperposterior(modes, probabilities, criterion.at(rho))


def find_mode(
    component: Component, criterion: MarginalLikelihood, rho: Array, tolerance: float
) -> Mode:
    """By Newton's method, until its decrement (twice the promised gain) is small."""
    at = criterion.at(rho)
    cost, prior_gradient = component.cost(at)
    for _ in range(_MOST_STEPS):
        tick()
        gradient, hessian, jacobian = criterion.derivatives(at)
        gradient += prior_gradient
        hessian += component.precision
        factor = _positive_factor(hessian)
        step = -_solve(factor, gradient)
        if -gradient.dot(step) < tolerance:
            break
        length = min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(_HALVINGS):
            trial = criterion.at((at.rho + length * step).clip(_LOWEST, _HIGHEST))
            if (lower := component.cost(trial))[0] < cost:
                at, (cost, prior_gradient) = trial, lower
                break
            length /= 2
        else:
            break
    cost += np.log(factor.diagonal()).sum() + 0.5 * component.log_determinant
    return Mode(component, at, cost, factor, jacobian)


def _solve(factor: Array, right: Array) -> Array:
    return lapack.dpotrs(factor, right, lower=True)[0] if len(right) else right


def _positive_factor(matrix: Array) -> Array:
    """Cholesky's factor of the upper triangle, with the least of a few ridges that
    allows one."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if not failed:
        return factor
    ridge = max(_LEAST_CURVATURE, -2.0 * matrix.diagonal().min())
    while failed and ridge < _MOST_CURVATURE:
        raised = matrix.copy()
        raised.ravel()[:: len(matrix) + 1] += ridge
        factor, failed = lapack.dpotrf(raised.T, lower=True, overwrite_a=True)
        ridge *= 4.0
    return np.eye(len(matrix)) if failed else factor
