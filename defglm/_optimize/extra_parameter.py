"""Estimating a family's shape or power by Newton's method on the profile likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._families import Family
from .._likelihood.likelihood import Likelihood, Point
from .._types import Array
from .newton import Newton, Solution
from .objective import Expansion, Objective, Penalty

_DIFFERENCE = 0.01  # the step of finite differences; their error is about 1e-5
_LONGEST_STEP = 2.0
_UNCHECKED_STEP = 0.05  # a shorter step is taken without evaluating the loss there
_SLACK = 2.0  # a rise in the loss that the next solve makes good at once
_MOST_STEPS = 40  # to cross the whole range twice at a step of 1, as near a limit
_TOLERANCE = 1e-8  # a gain in log-likelihood, or 1e-4 standard errors


@dataclass(frozen=True)
class ExtraSearch:
    """A state of the search for the extra parameter t, on its unconstrained scale."""

    family: Family  # at `value`
    value: float
    prior_mean: float
    prior_precision: float
    radius: float = _LONGEST_STEP
    last_step: float = 0.0
    gain: float = np.inf  # in log-likelihood, that the last step promised

    @classmethod
    def start(cls, point: Point, tuned: bool) -> Self:
        """From a moment estimate, which is also the centre of a weak normal prior."""
        problem, family = point.likelihood.problem, point.likelihood.family
        assert family.extra
        mu = family.mean(point.theta, problem.trials)
        value = _clip(family, family.initial_extra(problem.y, mu, problem.weight))
        has_prior = problem.z.size and (tuned or family.extra.confounded)
        precision = family.extra.prior_sd**-2.0 if has_prior else 0.0
        return cls(family.from_unconstrained(value), value, value, precision)

    def _expand(
        self, point: Point, value: float, penalty: Penalty, order: int
    ) -> Expansion:
        """Minus the log posterior, including the terms that depend on t alone."""
        found = Objective(point.likelihood, penalty).expand(point, order)
        prior = 0.5 * self.prior_precision * (value - self.prior_mean) ** 2
        return found._replace(value=found.value - point.likelihood.saturated + prior)

    def derivatives(
        self, point: Point, penalty: Callable[[Family], Penalty]
    ) -> tuple[float, float, float, Array]:
        """The profile's value, slope and curvature in t, and d coef / d t.

        With H the Hessian in the coefficients and m the mixed derivative,
        ``d coef / d t = -H^-1 m``, and profiling lowers the curvature by ``m' H^-1 m``.
        """
        h, here = _DIFFERENCE, self._expand(point, self.value, penalty(self.family), 2)
        sides = []
        for value in (self.value - h, self.value + h):
            family = self.family.from_unconstrained(value)
            sides.append(
                self._expand(point.with_family(family), value, penalty(family), 1)
            )
        below, above = sides
        if not np.isfinite([below.value, here.value, above.value]).all():
            return here.value, 0.0, np.inf, np.zeros_like(point.coef)
        mixed = (above.gradient - below.gradient) / (2 * h)
        drift, lost, _ = point.likelihood.problem.layout.newton_step(
            mixed, here.hessian
        )
        slope = (above.value - below.value) / (2 * h) + float(drift @ here.gradient)
        curvature = (above.value - 2 * here.value + below.value) / h**2 - lost
        return here.value, slope, curvature, drift

    def step(
        self, point: Point, penalty: Callable[[Family], Penalty]
    ) -> tuple[Self, Point]:
        """One safeguarded Newton step. The coefficients follow it to first order."""
        loss, slope, curvature, drift = self.derivatives(point, penalty)
        overshot = slope * self.last_step > 0
        radius = 0.5 * abs(self.last_step) if overshot else self.radius
        step = -slope / max(curvature, abs(slope) / radius, 1e-300)
        step = _clip(self.family, self.value + step) - self.value
        while True:
            value = self.value + step
            family = self.family.from_unconstrained(value)
            moved = point.likelihood.with_family(family).at(point.coef + step * drift)
            # Along a curved ridge the coefficients do not follow t in a line for long.
            if abs(step) <= _UNCHECKED_STEP:
                break
            if self._expand(moved, value, penalty(family), 0).value < loss + _SLACK:
                break
            step /= 2
        state = {"radius": radius, "last_step": step, "gain": -0.5 * slope * step}
        return replace(self, family=family, value=value, **state), moved


def _clip(family: Family, value: float) -> float:
    assert family.extra
    return float(np.clip(value, family.extra.lowest, family.extra.highest))


def profile(
    search: ExtraSearch, likelihood: Likelihood, penalty: Penalty, solution: Solution
) -> tuple[Likelihood, Solution]:
    """Alternate steps in the extra parameter with solves for the coefficients."""
    for _ in range(_MOST_STEPS):
        search, point = search.step(likelihood.at(solution.coef), lambda _: penalty)
        likelihood = point.likelihood
        objective = Objective(likelihood, penalty)
        moved = Newton().minimise(objective, point)
        if moved.failure:
            moved = Newton().minimise(objective, likelihood.at(solution.coef))
        solution = moved
        if search.gain < _TOLERANCE:
            return likelihood, solution
    assert search.family.extra
    failure = f"the {search.family.extra.name} did not settle; give it a value"
    return likelihood, solution._replace(failure=failure)
