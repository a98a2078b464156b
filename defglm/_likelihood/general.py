"""The likelihood of a family that gives its own derivatives, or of a model of zeros."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy import special

from .._chunks import each, runs
from .._families.zeros import RowLosses, row_losses
from .._types import Array, lazy
from .base import LEAST_CURVATURE, ROW_WORK, Likelihood, Point

_ROUNDING = 1e-13  # of a row's loss, in which larger terms cancel
_LEAST_INFLATION = 0.1  # of the share of zeros; the likelihood is flat near none


class GeneralLikelihood(Likelihood):
    double = False

    @property
    def normalised(self) -> bool:
        family = self.family
        return not family.double or (family.has_constant and self.problem.z.size > 0)

    def at(self, coef: Array) -> "GeneralPoint":
        return GeneralPoint(self, coef)

    def matching(self, coef: Array, b: int, gradient: Array) -> Self:
        """By a parabola in each row's predictor, since a shift cannot reach every
        slope.

        It bends just enough to keep the corrected loss bounded below.
        """
        point = self.uncorrected(b).at(coef)
        slope = gradient - point.gradients[b]
        bend = np.abs(slope)
        if b == 0 and self.family.location_scale:
            bend *= np.sqrt(point.gamma / self.problem.scale)
        parabola = np.array([point.predictors[b], slope, bend])
        return replace(self, corrections=self.corrections | {b: parabola})

    def resolution(self) -> Array | float:
        """Tied values were rounded. A density could otherwise pile up on one of
        them."""
        problem, family = self.problem, self.family
        rows = np.flatnonzero(self.dispersion_weight)
        y, out = problem.y[rows], np.zeros(len(problem.y))
        if family.counts or not 1 < len(values := np.unique(y)) < len(y):
            return 0.0
        step = np.diff(values).min()
        if family.link_name != "identity":
            step = min(step, values[0])
        # An error of rounding is uniform over one step.
        d = family.half_deviance(y, y - step / np.sqrt(12), problem.trials[rows])
        out[rows] = problem.precision[rows] * d
        return out

    def initial_intercept(self, b: int, coef: Array) -> float:
        problem, family = self.problem, self.family
        rows = np.flatnonzero(self.dispersion_weight)
        y, weight = problem.y[rows], problem.weight[rows]
        if b == 0:
            known = problem.trials[rows], problem.offset[rows], problem.precision[rows]
            return family.initial_intercept(y, *known)
        at = self.at(coef).parameters
        if b == 1:
            return family.initial_log_gamma(y, at.take(rows), weight)
        share = problem.share(problem.y == 0)
        if problem.zero_model == "inflated":  # the family explains some zeros itself
            own = np.exp(-family.derivatives(0 * problem.y, at).value)
            explained = float(np.average(own, weights=problem.weight))
            excess = (share - explained) / max(1 - explained, 1e-300)
            share = max(excess, _LEAST_INFLATION * share)
        return float(special.logit(np.clip(share, 1e-6, 1 - 1e-6)))


class GeneralPoint(Point):
    @lazy
    def _losses(self) -> RowLosses:
        problem, family = self.likelihood.problem, self.likelihood.family
        parameters = self.parameters

        def part(begin: int, end: int) -> RowLosses:
            at = slice(begin, end)
            with np.errstate(all="ignore"):  # a line search backs away from an overflow
                return row_losses(
                    family, problem.zero_model, problem.y[at], parameters.take(at)
                )

        return RowLosses.joined(list(each(part, runs(len(problem.y), ROW_WORK))))

    @lazy
    def loss(self) -> Array:
        loss = self.likelihood.problem.weight * self._losses.value
        for b, (centre, slope, bend) in self.likelihood.corrections.items():
            gap = self.predictors[b] - centre
            loss += gap * (slope + bend * gap / 2)
        return loss

    @lazy
    def rounding(self) -> float:
        return _ROUNDING * float(np.abs(self.loss).sum())

    @lazy
    def gradients(self) -> list[Array]:
        gradients = self.likelihood.problem.weight * self._losses.slopes
        for b, (centre, slope, bend) in self.likelihood.corrections.items():
            gradients[b] += slope + bend * (self.predictors[b] - centre)
        return list(gradients)

    @lazy
    def curvatures(self) -> dict[tuple[int, int], Array]:
        weight = self.likelihood.problem.weight
        found = {key: weight * own for key, own in self._losses.curvatures.items()}
        for b, (_, _, bend) in self.likelihood.corrections.items():
            found[b, b] += bend
        if self.likelihood.bounded:
            found[1, 1] += LEAST_CURVATURE * weight
        return found

    @lazy
    def information(self) -> list[Array]:
        return list(self.likelihood.problem.weight * self._losses.information)

    @lazy
    def gamma_information(self) -> Array:
        return self.likelihood.problem.weight * self._losses.plain_information

    @lazy
    def half_deviance(self) -> Array:
        return 0.5 * self.likelihood.dispersion_weight / self.gamma
