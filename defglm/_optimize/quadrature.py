"""Integrating over each level's random effect, where a normal approximation fails.

With few rows in a level, the joint mode of a non-Gaussian model (penalised quasi-
likelihood) understates the variance of the effects (Breslow and Lin, 1995). Here each
level's posterior is found by adaptive Gauss-Hermite quadrature (Naylor and Smith,
1982), and the quadratic model is changed to have that posterior's mean and variance.
The fixed point of the iteration then maximises the marginal likelihood itself.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._likelihood.likelihood import Point
from .._linalg.arrow import Arrow
from .._linalg.design_matrix import sum_by
from .._types import Array

# Up to each posterior variance of a row's predictor, so many nodes.
_VARIANCES, _NODES = (0.05, 0.3, 1.5), (5, 9, 15, 25)
# The mode is too far from the mean if the predictor's posterior variance is this large,
# or if half of it, the bias, is this share of the intercept's standard error.
_LARGE_VARIANCE, _VISIBLE_BIAS = 0.1, 0.25
_LONGEST_STEP = 1.0
_LEAST_RATIO = 0.05  # of a level's information to its Fisher information
_MODE_STEPS, _DIFFERENCE = 6, 1e-4


class Levels(NamedTuple):
    """Posterior expectations over the levels' effects."""

    variance: Array  # (levels,) of each effect, given all other coefficients
    precision: Array  # (levels,) of its prior
    gradients: Array  # (2, rows), of the loss in theta and in log gamma
    weights: Array  # (rows,) the Fisher weight of theta
    size: (
        float  # a large variance of a row's predictor, which fixes the number of nodes
    )

    def information(self, fisher: Arrow) -> Arrow:
        """X' W X, with the information in each level's direction made exact."""
        own = np.maximum(fisher.last, 1e-300)
        ratio = np.maximum((1 / self.variance - self.precision) / own, _LEAST_RATIO)
        change = (fisher.cross.T * ((ratio - 1) / own)) @ fisher.cross
        return Arrow(fisher.dense + change, fisher.cross * ratio[:, None], own * ratio)


def _normal_variance(point: Point, precision: Array) -> Array:
    level, feature = point.likelihood.problem.x.levels
    information = sum_by(level, point.information[0] * feature**2, len(precision))
    return 1 / (information + precision)


def needs_quadrature(point: Point, precision: Array) -> bool:
    """`precision` is the prior's, for each level of the mean's widest grouping."""
    likelihood, problem = point.likelihood, point.likelihood.problem
    if not len(precision) or likelihood.functions == ("square",) or not precision.all():
        return False
    size = np.average(problem.x.levels[1] ** 2, weights=problem.weight)
    variance = size * _normal_variance(point, precision).mean()
    error = np.sqrt((size / precision.mean() + variance) / len(precision))
    return bool(variance > min(_LARGE_VARIANCE, 2 * _VISIBLE_BIAS * error))


def integrate(
    point: Point, precision: Array, last: Levels | None
) -> tuple[Point, Levels]:
    """The expectations, and a point with each effect at its posterior mean.

    That point's offset is shifted, so that its gradient in theta is the expected one.
    """
    likelihood, problem = point.likelihood, point.likelihood.problem
    (level, feature), count = problem.x.levels, len(precision)
    columns, shift = (
        slice(problem.split - count, problem.split),
        likelihood.offset - problem.offset,
    )
    variance = _normal_variance(point, precision)
    if last:  # the data's share of the posterior precision changes little
        variance = 1 / (precision + np.maximum(1 / last.variance - last.precision, 0.0))
    size = 2 * np.quantile(variance[level] * feature**2, 0.9)
    size = max(size, last.size) if last else size  # or the iteration could cycle
    nodes, node_weights = special.roots_hermitenorm(
        _NODES[np.searchsorted(_VARIANCES, size)]
    )
    steps, theta = nodes[:, None] * np.sqrt(variance), point.theta - shift
    effects = point.coef[columns] + steps
    log_weights = (np.log(node_weights) + nodes**2 / 2)[
        :, None
    ] - precision * effects**2 / 2
    rows = np.empty((len(nodes), 3, len(theta)))
    for k, step in enumerate(steps):
        there = point.with_theta(theta + feature * step[level])
        log_weights[k] -= sum_by(level, there.loss * (feature != 0), count)
        rows[k, :2], rows[k, 2] = there.gradients, there.information[0]
    posterior = special.softmax(log_weights, axis=0)
    expected = np.zeros(rows.shape[1:])
    for chance, values in zip(posterior, rows):
        expected += np.where(chance[level] > 0, chance[level] * values, 0.0)
    move = (posterior * steps).sum(axis=0)
    # A posterior that falls between the nodes seems narrower than it is.
    variance = np.maximum((posterior * (steps - move) ** 2).sum(axis=0), 0.1 * variance)
    coef, theta = point.coef.copy(), theta + feature * move[level]
    coef[columns] += move
    for _ in range(1 if last else 3):
        there = point.with_theta(theta + shift)
        step = (expected[0] - there.gradients[0]) / _curvature(there)
        shift = shift + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    moved = replace(likelihood, offset=problem.offset + shift).at(coef)
    return moved, Levels(variance, precision, expected[:2], expected[2], size)


def _curvature(point: Point) -> Array:
    """Of each row's loss in theta. Under a link that is not canonical it can be many
    times the Fisher weight, with which Newton's steps would overshoot."""
    problem, family = point.likelihood.problem, point.likelihood.family
    above, below = (
        family.deviance_gradient(problem.y, point.theta + step, problem.trials)
        for step in (_DIFFERENCE, -_DIFFERENCE)
    )
    observed = (above - below) / (2 * _DIFFERENCE)
    ratio = observed / family.information(point.theta, problem.trials)
    return np.maximum(point.information[0] * np.maximum(ratio, _LEAST_RATIO), 1e-300)


def conditional_modes(point: Point, precision: Array) -> Point:
    """With each effect at its posterior mode, which predicts better than its mean."""
    problem = point.likelihood.problem
    (level, feature), count = problem.x.levels, len(precision)
    columns = slice(problem.split - count, problem.split)
    point = replace(point.likelihood, offset=problem.offset).at(point.coef)
    for _ in range(_MODE_STEPS):
        coef = point.coef.copy()
        gradient = sum_by(level, point.gradients[0] * feature, count)
        gradient += precision * coef[columns]
        coef[columns] -= gradient * _normal_variance(point, precision)
        point = point.likelihood.at(coef)
    return point
