"""Integrating over each level's random effect, where a normal approximation fails.

With few rows in a level, the joint mode of a non-Gaussian model (penalised quasi-
likelihood) understates the variance of the effects (Breslow and Lin, 1995). Here each
level's posterior is found by adaptive Gauss-Hermite quadrature (Naylor and Smith,
1982), and the quadratic model is changed to have that posterior's mean and variance.
The fixed point of the iteration then maximises the marginal likelihood itself.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._likelihood.base import Point
from .._likelihood.problem import Problem
from .._linalg.arrow import Arrow
from .._linalg.design_matrix import DesignMatrix, sum_by
from .._types import Array

# Up to each posterior variance of a row's predictor, so many nodes.
_VARIANCES, _NODES = (0.05, 0.3, 1.5), (5, 9, 15, 25)
# The mode is too far from the mean if the predictor's posterior variance is this large,
# or if half of it, the bias, is this share of the intercept's standard error.
_LARGE_VARIANCE, _VISIBLE_BIAS = 0.1, 0.25
_LONGEST_STEP = 1.0
_LEAST_RATIO = 0.05  # of a level's information to its Fisher information
_MODE_STEPS = 6


class Levels(NamedTuple):
    """Posterior expectations over the effects of one predictor's widest grouping."""

    variance: Array  # (levels,) of each effect, given all other coefficients
    precision: Array  # (levels,) of its prior
    gradients: Array  # (2, rows), of the loss in this predictor and in log gamma
    weights: Array  # (rows,) Fisher's, of this predictor
    size: float  # a large variance of a row's predictor; it fixes the number of nodes

    def information(self, x: DesignMatrix) -> Arrow:
        """X' W X, with the information in each level's direction made exact."""
        level, feature = x.levels[-1]
        own = sum_by(level, self.weights * feature**2, len(self.variance))
        own = np.maximum(own, 1e-300)
        ratio = np.maximum((1 / self.variance - self.precision) / own, _LEAST_RATIO)
        if len(x.groupings) > 1:  # scaling whole rows keeps the other levels sparse
            return x.gram(self.weights * ratio[level])
        fisher = x.gram(self.weights)
        change = (fisher.cross.T * ((ratio - 1) / own)) @ fisher.cross
        return Arrow(fisher.dense + change, fisher.cross * ratio[:, None], own * ratio)


class Grouping:
    """The widest grouping of predictor b, under the penalty P."""

    def __init__(self, problem: Problem, b: int, P: Arrow) -> None:
        x, stop = problem.designs[b], problem.columns[b].stop
        self.b, count = b, x.groupings[-1]
        self.level, self.feature = x.levels[-1]
        self.columns, self.precision = slice(stop - count, stop), P.last[-count:]

    def _sums(self, values: Array) -> Array:
        return sum_by(self.level, values, len(self.precision))

    def _normal_variance(self, point: Point) -> Array:
        information = self._sums(point.information[self.b] * self.feature**2)
        return 1 / (information + self.precision)

    def needs_quadrature(self, point: Point) -> bool:
        likelihood, precision = point.likelihood, self.precision
        if (self.b == 0 and likelihood.family.location_scale) or not precision.all():
            return False
        size = np.average(self.feature**2, weights=likelihood.problem.weight)
        variance = size * self._normal_variance(point).mean()
        error = np.sqrt((size / precision.mean() + variance) / len(precision))
        return bool(variance > min(_LARGE_VARIANCE, 2 * _VISIBLE_BIAS * error))

    def integrate(self, point: Point, last: Levels | None) -> tuple[Point, Levels]:
        """The expectations, and a point with each effect at its posterior mean.

        That point's predictor is shifted, so that its gradient is the expected one.
        """
        b, level, feature, precision = self.b, self.level, self.feature, self.precision
        shift = (point.likelihood.shifts or {}).get(b, np.zeros(len(level)))
        if last:  # the data's share of the posterior precision changes little
            variance = 1 / (
                precision + np.maximum(1 / last.variance - last.precision, 0.0)
            )
        else:
            variance = self._normal_variance(point)
        size = 2 * np.quantile(variance[level] * feature**2, 0.9)
        size = max(size, last.size) if last else size  # or the iteration could cycle
        count = _NODES[np.searchsorted(_VARIANCES, size)]
        nodes, node_weights = special.roots_hermitenorm(count)
        steps, eta = nodes[:, None] * np.sqrt(variance), point.predictors[b] - shift
        log_weights = -precision * (point.coef[self.columns] + steps) ** 2 / 2
        log_weights += (np.log(node_weights) + nodes**2 / 2)[:, None]
        rows = np.empty((len(nodes), 3, len(eta)))
        for k, step in enumerate(steps):
            there = point.with_predictors({b: eta + feature * step[level]})
            log_weights[k] -= self._sums(there.loss * (feature != 0))
            rows[k] = there.gradients[b], there.gradients[1], there.information[b]
        posterior = special.softmax(log_weights, axis=0)
        expected = np.zeros(rows.shape[1:])
        for chance, values in zip(posterior, rows):
            expected += chance[level] * np.where(chance[level] > 0, values, 0.0)
        move = (posterior * steps).sum(axis=0)
        # A posterior that falls between the nodes seems narrower than it is.
        spread = (posterior * (steps - move) ** 2).sum(axis=0)
        coef, eta = point.coef.copy(), eta + feature * move[level]
        coef[self.columns] += move
        for _ in range(1 if last else 3):
            there = point.with_predictors({b: eta + shift})
            # Under a link that is not canonical the curvature can be many times the
            # Fisher weight, with which Newton's steps would overshoot.
            least = _LEAST_RATIO if there.likelihood.double else 1.0
            curvature = np.maximum(there.curvatures[b, b], least * there.information[b])
            step = (expected[0] - there.gradients[b]) / np.maximum(curvature, 1e-300)
            shift = shift + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        variance = np.maximum(spread, 0.1 * variance)
        moved = point.likelihood.shifted(b, shift).at(coef)
        return moved, Levels(variance, precision, expected[:2], expected[2], size)

    def conditional_modes(self, point: Point) -> Point:
        """With each effect at its posterior mode, which predicts better than its
        mean."""
        point = point.likelihood.shifted(self.b, None).at(point.coef)
        for _ in range(_MODE_STEPS):
            coef = point.coef.copy()
            gradient = self._sums(point.gradients[self.b] * self.feature)
            gradient += self.precision * coef[self.columns]
            coef[self.columns] -= gradient * self._normal_variance(point)
            point = point.likelihood.at(coef)
        return point
