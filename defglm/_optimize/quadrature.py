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

from .._families import Family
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
NUDGE = 1e-4  # the step of a finite difference in an extra parameter
_LEAST_RATIO = 0.05  # of a level's information to its Fisher information
_UNSEEN = 1e-8  # of its prior precision: a level with less information has none
_MODE_STEPS = 6


class Levels(NamedTuple):
    """Posterior expectations over the effects of one predictor's widest grouping."""

    variance: Array  # (levels,) of each effect, given all other coefficients
    precision: Array  # (levels,) of its prior
    gradients: Array  # (2, rows), of the loss in this predictor and in log gamma
    weights: Array  # (rows,) Fisher's, of this predictor
    extra: Array  # what quadrature adds to the loss's slope in each extra parameter
    size: float  # a large variance of a row's predictor; it fixes the number of nodes

    def information(self, x: DesignMatrix) -> Arrow:
        """X' W X, with the information in each level's direction made exact."""
        level, feature = x.levels[-1]
        own = sum_by(level, self.weights * feature**2, len(self.variance))
        seen, own = own > _UNSEEN * self.precision, np.maximum(own, 1e-300)
        exact = np.where(seen, 1 / self.variance - self.precision, own)
        ratio = np.maximum(exact / own, _LEAST_RATIO)
        if len(x.groupings) > 1:  # scaling whole rows keeps the other levels sparse
            return x.gram(self.weights * ratio[level])
        fisher = x.gram(self.weights)
        change = (fisher.cross.T * ((ratio - 1) / own)) @ fisher.cross
        return Arrow(fisher.dense + change, fisher.cross * ratio[:, None], own * ratio)


def _extra_slopes(point: Point, nudged: list[Family]) -> Array:
    """(parameters, rows): the loss's slopes in the extra parameters."""
    gaps = [point.with_family(family).loss - point.loss for family in nudged]
    return np.reshape(gaps, (len(nudged), len(point.loss))) / NUDGE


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

    def _squares(self, point: Point) -> Array:
        """Of the feature, in the unit over which a row's loss is about a parabola."""
        if self.b or not point.likelihood.family.location_scale:
            return self.feature**2
        return self.feature**2 * point.gamma / point.likelihood.problem.scale

    def needs_quadrature(self, point: Point) -> bool:
        likelihood, precision = point.likelihood, self.precision
        family, squares = likelihood.family, self._squares(point)
        if (
            self.b == 0 and family.location_scale and family.double
        ) or not precision.all():
            return False  # the posterior is normal, or there is no prior
        size = np.average(squares, weights=likelihood.problem.weight)
        variance = size * self._normal_variance(point).mean()
        error = np.sqrt((size / precision.mean() + variance) / len(precision))
        return bool(variance > min(_LARGE_VARIANCE, 2 * _VISIBLE_BIAS * error))

    def integrate(
        self, point: Point, last: Levels | None, nudged: list[Family]
    ) -> tuple[Point, Levels]:
        """The expectations, and a point with each effect at its posterior mean.

        That point's likelihood is corrected, so that its gradient is the expected one.
        Each of the `nudged` families has one extra parameter raised by `NUDGE`.
        """
        b, level, feature, precision = self.b, self.level, self.feature, self.precision
        likelihood, point = (
            point.likelihood,
            point.likelihood.uncorrected(b).at(point.coef),
        )
        if last:  # the data's share of the posterior precision changes little
            variance = 1 / (
                precision + np.maximum(1 / last.variance - last.precision, 0.0)
            )
        else:
            variance = self._normal_variance(point)
        size = 2 * np.quantile(variance[level] * self._squares(point), 0.9)
        size = max(size, last.size) if last else size  # or the iteration could cycle
        count = _NODES[np.searchsorted(_VARIANCES, size)]
        nodes, node_weights = special.roots_hermitenorm(count)
        steps, eta = nodes[:, None] * np.sqrt(variance), point.predictors[b]
        log_weights = -precision * (point.coef[self.columns] + steps) ** 2 / 2
        log_weights += (np.log(node_weights) + nodes**2 / 2)[:, None]
        rows = np.empty((len(nodes), 3 + len(nudged), len(eta)))
        for k, step in enumerate(steps):
            there = point.with_predictors({b: eta + feature * step[level]})
            log_weights[k] -= self._sums(there.loss * (feature != 0))
            rows[k, :3] = there.gradients[b], there.gradients[1], there.information[b]
            rows[k, 3:] = _extra_slopes(there, nudged)
        posterior = special.softmax(log_weights, axis=0)
        expected = np.zeros(rows.shape[1:])
        for chance, values in zip(posterior, rows):
            expected += chance[level] * np.where(chance[level] > 0, values, 0.0)
        move = (posterior * steps).sum(axis=0)
        # A posterior that falls between the nodes seems narrower than it is.
        spread = (posterior * (steps - move) ** 2).sum(axis=0)
        coef = point.coef.copy()
        coef[self.columns] += move
        moved = likelihood.matching(coef, b, expected[0]).at(coef)
        extra = (expected[3:] - _extra_slopes(moved, nudged)).sum(axis=1)
        variance = np.maximum(spread, 0.1 * variance)
        return moved, Levels(
            variance, precision, expected[:2], expected[2], extra, size
        )

    def conditional_modes(self, point: Point) -> Point:
        """With each effect at its posterior mode, which predicts better than its
        mean."""
        point = point.likelihood.uncorrected(self.b).at(point.coef)
        for _ in range(_MODE_STEPS):
            coef = point.coef.copy()
            gradient = self._sums(point.gradients[self.b] * self.feature)
            gradient += self.precision * coef[self.columns]
            coef[self.columns] -= gradient * self._normal_variance(point)
            point = point.likelihood.at(coef)
        return point
