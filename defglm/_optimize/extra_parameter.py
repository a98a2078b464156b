"""Estimating a family's shape or power by Newton's method on the profile likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from .._families import Family
from .._likelihood.base import Likelihood, Point
from .._types import Array
from .dropout_objective import make_objective
from .newton import Newton, Solution
from .objective import Expansion, Penalty

_DIFFERENCE = 0.01  # the step of finite differences; their error is about 1e-5
_LONGEST_STEP, _GROWTH = 2.0, 3.0
_UNCHECKED_STEP = 0.05  # a shorter step is taken without evaluating the loss there
_SLACK = 2.0  # a rise in the loss that the next solve makes good at once
_RIGID = 1e300  # the curvature where the loss overflows nearby
_MOST_STEPS = 40  # to cross the whole range twice at a step of 1, as near a limit
_TOLERANCE = 1e-8  # a gain in log-likelihood, or 1e-4 standard errors


class Profile(NamedTuple):
    """Minus the log posterior of the extra parameters t, to second order."""

    value: float
    slope: Array
    curvature: Array
    drift: Array  # (coefficients, parameters): d coef / d t


@dataclass(frozen=True)
class ExtraSearch:
    """A state of the search for the extra parameters t, on their unconstrained
    scale."""

    given: Family  # in which they are unknown
    value: Array
    prior_mean: Array
    prior_precision: Array
    tilt: Array | float = 0.0  # added to the loss's slopes, by quadrature
    radius: float = _LONGEST_STEP
    last_step: Array | float = 0.0
    gain: float = np.inf  # in log-likelihood, that the last step promised

    @classmethod
    def start(cls, given: Family, point: Point, tuned: bool) -> Self:
        """From a moment estimate, which is also the centre of a weak normal prior."""
        likelihood, problem = point.likelihood, point.likelihood.problem
        mu = likelihood.family.mean(point.theta, problem.trials)
        first = given.initial_extra(problem.y, mu, likelihood.dispersion_weight)
        value = _clip(given, np.full(len(given.unknown), first))
        precision = [
            given.prior_sd(extra, point.parameters) ** -2.0
            if problem.z.size and (tuned or extra.confounded)
            else 0.0
            for extra in given.unknown
        ]
        radius = min(extra.first_step for extra in given.unknown)
        return cls(given, value, value, np.array(precision), radius=radius)

    @property
    def family(self) -> Family:
        return self.given.from_unconstrained(self.value)

    def nudged(self, step: float) -> list[Family]:
        """With each extra parameter in turn raised by the step."""
        values = self.value + step * np.eye(len(self.value))
        return list(map(self.given.from_unconstrained, values))

    def _expand(
        self, point: Point, value: Array, penalty: Penalty, order: int
    ) -> Expansion:
        """Minus the log posterior, including the terms that depend on t alone."""
        found = make_objective(point.likelihood, penalty).expand(point, order)
        gap = value - self.prior_mean
        prior = float(gap @ (0.5 * self.prior_precision * gap + self.tilt))
        return found._replace(value=found.value - point.likelihood.saturated + prior)

    def derivatives(
        self, point: Point, penalty: Callable[[Family], Penalty]
    ) -> Profile:
        """With H the Hessian in the coefficients and M the mixed derivatives,
        ``d coef / d t = -H^-1 M``, and profiling lowers the curvature by ``M' H^-1 M``.
        """
        h, k, own = _DIFFERENCE, len(self.value), penalty(point.likelihood.family)
        here, steps = self._expand(point, self.value, own, 2), h * np.eye(k)

        def beside(step: Array, order: int = 1) -> Expansion:
            family = self.given.from_unconstrained(self.value + step)
            moved = point.with_family(family)
            return self._expand(moved, self.value + step, penalty(family), order)

        below, above = ([beside(sign * step) for step in steps] for sign in (-1, 1))
        down, up = (np.array([e.value - here.value for e in s]) for s in (below, above))
        curvature, drift = np.diag(up + down), np.zeros((len(point.coef), k))
        for i, j in combinations(range(k), 2):
            corner = beside(steps[i] + steps[j], 0).value - here.value
            curvature[i, j] = curvature[j, i] = corner - up[i] - up[j]
        if not np.isfinite(curvature).all():
            return Profile(here.value, np.zeros(k), _RIGID * np.eye(k), drift)
        mixed = np.array([a.gradient - b.gradient for a, b in zip(above, below)]) / (
            2 * h
        )
        objective = make_objective(point.likelihood, own)
        for i, row in enumerate(mixed):
            drift[:, i] = objective.newton_step(here._replace(gradient=row), point)[0]
        slope = (up - down) / (2 * h) + here.gradient @ drift
        return Profile(here.value, slope, curvature / h**2 + mixed @ drift, drift)

    def _direction(self, slope: Array, curvature: Array, radius: float) -> Array:
        """Newton's step within the radius. A parameter at its limit stays there."""
        free = _clip(self.given, self.value - np.sign(slope)) != self.value
        values, vectors = np.linalg.eigh(curvature[np.ix_(free, free)])
        parts, step = slope[free] @ vectors, np.zeros(len(slope))
        values = np.maximum(values, np.maximum(np.abs(parts) / radius, 1e-300))
        step[free] = -vectors @ (parts / values)
        return _clip(self.given, self.value + step) - self.value

    def step(
        self, point: Point, penalty: Callable[[Family], Penalty]
    ) -> tuple[Self, Point]:
        """One safeguarded Newton step. The coefficients follow it to first order."""
        loss, slope, curvature, drift = self.derivatives(point, penalty)
        last = float(np.abs(self.last_step).max())
        if np.sum(slope * self.last_step) > 0:  # the last step went too far
            radius = 0.5 * last
        else:
            radius = min(max(self.radius, _GROWTH * last), _LONGEST_STEP)
        step = self._direction(slope, curvature, radius)
        while True:
            value = self.value + step
            family = self.given.from_unconstrained(value)
            moved = point.likelihood.with_family(family).at(point.coef + drift @ step)
            # Along a curved ridge the coefficients do not follow t in a line for long.
            if np.abs(step).max() <= _UNCHECKED_STEP:
                break
            if self._expand(moved, value, penalty(family), 0).value < loss + _SLACK:
                break
            step /= 2
        gain = -0.5 * float(slope @ step)
        return replace(
            self, value=value, radius=radius, last_step=step, gain=gain
        ), moved


def _clip(family: Family, value: Array) -> Array:
    lowest, highest = zip(*((e.lowest, e.highest) for e in family.unknown))
    return np.minimum(np.maximum(value, lowest), highest)


def profile(
    search: ExtraSearch, likelihood: Likelihood, penalty: Penalty, solution: Solution
) -> tuple[Likelihood, Solution]:
    """Alternate steps in the extra parameter with solves for the coefficients."""
    for _ in range(_MOST_STEPS):
        search, point = search.step(likelihood.at(solution.coef), lambda _: penalty)
        likelihood = point.likelihood
        objective = make_objective(likelihood, penalty)
        moved = Newton().minimise(objective, point)
        if moved.failure:
            moved = Newton().minimise(objective, likelihood.at(solution.coef))
        solution = moved
        if search.gain < _TOLERANCE:
            return likelihood, solution
    names = " and ".join(extra.name for extra in search.given.unknown)
    failure = f"the {names} did not settle; give a value"
    return likelihood, solution._replace(failure=failure)
