"""Inference under separation, where Wald's test fails (Hauck and Donner, 1977).

The estimate is made finite as in Firth (1993). The coefficients that ran off get
likelihood ratio tests, and the profile likelihood intervals that agree with them.
"""

from typing import Any

import numpy as np
from scipy import optimize, special

from .._likelihood.base import Point
from .._linalg.arrow import Arrow, Inverse
from .._optimize.reml import regularised
from .._progress import tick
from .._types import Array

_MOST_STEPS, _HALVINGS = 80, 20
_CLOSE = 1e-5  # a squared step, in standard errors
_LONGEST_STEP = 5.0  # in a row's linear predictor
_PSEUDO_COUNT = 0.5  # for each degree of freedom, as in Firth's correction
_DOUBLINGS = 6  # of a standard error; an end beyond that is infinite


class MeanLoss:
    """The penalised deviance of the mean, with gamma and the penalty P held fixed."""

    def __init__(self, point: Point, P: Arrow) -> None:
        self._problem = problem = point.likelihood.problem
        self._family, self._P = point.likelihood.family, P
        # In rows that are fitted exactly, gamma is not identified and may be extreme.
        inner = self._family.boundary(problem.y, problem.trials) == 0
        limits = np.quantile(point.gamma[inner], [0, 1]) if inner.any() else (1.0, 1.0)
        self._precision = problem.precision * np.clip(point.gamma, *limits)

    def _theta(self, coef: Array) -> Array:
        return self._problem.x @ coef + self._problem.offset

    def value(self, coef: Array) -> float:
        y, trials = self._problem.y, self._problem.trials
        d = self._family.half_deviance(
            y, self._family.mean(self._theta(coef), trials), trials
        )
        return float(self._precision @ d + coef @ (self._P @ coef) / 2)

    def _expand(self, coef: Array, pseudo: Any = None) -> tuple[Array, Inverse]:
        problem, theta = self._problem, self._theta(coef)
        weights = self._precision * self._family.information(theta, problem.trials)
        V = Inverse(
            regularised(problem.x.gram(weights + 1e-12 * weights.max()) + self._P)
        )
        slope = self._precision * self._family.deviance_gradient(
            problem.y, theta, problem.trials
        )
        if pseudo is not None:
            slope += pseudo * weights * problem.x.variances(V.factored)
        return problem.x.total(slope) + self._P @ coef, V

    def _shortened(self, step: Array, longest: float = _LONGEST_STEP) -> Array:
        return step / max(1.0, np.abs(self._problem.x @ step).max() / longest)

    def finite_estimate(self, coef: Array, ends: Array) -> Array:
        """The fit when each separated row gets its share of half a count."""
        for _ in range(_MOST_STEPS):
            gradient, V = self._expand(coef, _PSEUDO_COUNT * ends)
            step = -(V @ gradient)
            if -step @ gradient < _CLOSE:
                break
            coef = coef + self._shortened(step, 2.0)
        return coef

    def minimum(self, coef: Array, C: Array, target: Array) -> float:
        """The least loss with ``C @ coef = target``, by Newton's method from `coef`."""
        for _ in range(_MOST_STEPS):
            tick()
            gradient, V = self._expand(coef)
            step, gap = -(V @ gradient), target - C @ coef
            if len(C):
                VC = np.column_stack([V @ row for row in C])
                inverse = np.linalg.pinv(C @ VC)
                step -= VC @ (inverse @ (C @ step))
                coef = coef + VC @ (inverse @ gap)
            if -step @ gradient < _CLOSE and np.allclose(gap, 0, atol=1e-6):
                break
            step, loss = self._shortened(step), self.value(coef)
            for _ in range(_HALVINGS):
                if self.value(coef + step) <= loss:
                    coef = coef + step
                    break
                step /= 2
        return self.value(coef)


class Profile:
    """Twice the rise of the loss above its infimum, divided by the Pearson `factor`."""

    def __init__(self, loss: MeanLoss, coef: Array, factor: float) -> None:
        self._loss, self._coef, self._factor = loss, coef, factor
        self._least = loss.minimum(coef, np.zeros((0, len(coef))), np.zeros(0))

    def _statistic(self, C: Array, target: Array) -> float:
        rise = self._loss.minimum(self._coef, C, target) - self._least
        return max(2 * rise / self._factor, 0.0)

    def test(self, C: Array) -> tuple[float, float]:
        """That ``C @ coef = 0``."""
        statistic = self._statistic(C, np.zeros(len(C)))
        return statistic, float(special.chdtrc(len(C), statistic))

    def interval(self, contrast: Array, se: float) -> tuple[float, float, float]:
        """The ends of a 95% interval, and the p-value."""

        def excess(value: float) -> float:
            statistic = min(self._statistic(contrast[None], np.array([value])), 1e6)
            return float(np.sqrt(statistic) - special.ndtri(0.975))

        ends, estimate = [], float(contrast @ self._coef)
        for sign in (-1, 1):
            inside, end = estimate, sign * np.inf
            for outside in estimate + sign * se * 2.0 ** np.arange(0, _DOUBLINGS, 2):
                if excess(outside) > 0:
                    bracket = inside != estimate or excess(inside) < 0
                    end = (
                        optimize.brentq(excess, inside, outside, xtol=1e-3 * se)
                        if bracket
                        else inside
                    )
                    break
                inside = outside
            ends.append(end)
        return ends[0], ends[1], self.test(contrast[None])[1]
