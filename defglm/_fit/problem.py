"""The likelihood of some data, with one row for each distinct set of features."""

import copy
from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._chunks import by_rows
from .._families import Family, Parameters
from .._input.model import Data
from .._kernels.jit import Array
from .._kernels.tiles import Rows
from .._stacking import take_rows
from .layout import Layout
from .pooling import distinct_rows
from .rowwise import Features

ROW_WORK = 40  # multiply-adds, so that a family gets runs of about 100,000 rows
_LARGEST_LOG = 700.0  # exp overflows soon after
# In log gamma, for each row. At gamma's limits the slope and the curvature are both
# rounding, and their ratio would be a huge step. It does not move the optimum.
_LEAST_CURVATURE = 1e-8

Result = TypeVar("Result")


def _remembered(
    method: Callable[["Problem", Array], Result],
) -> Callable[["Problem", Array], Result]:
    """Keep the result at the last coefficients. Callers must not write to it."""
    name = method.__name__

    @wraps(method)
    def recall(problem: "Problem", coef: Array) -> Result:
        key, memory = coef.tobytes(), problem.memory
        if name not in memory or memory[name][0] != key:
            memory.pop(name, None)  # frees its rows first
            memory[name] = key, method(problem, coef)
        return memory[name][1]

    return recall


class Problem:
    """`y` is a row's mean response, and `precision` its sum of weight / scale."""

    def __init__(self, family: Family, data: Data) -> None:
        first, group = distinct_rows(family, data)
        self.first, self.group = first, group
        self.x = Features(take_rows(data.X, first), data.diagonals[0])
        self.z = Features(take_rows(data.Z, first), data.diagonals[1])
        self.split, self.size = self.x.size, self.x.size + self.z.size
        self.layout = Layout(self.split, self.size, data.diagonals)
        self.total_weight = float(data.weight.sum())
        self.trials, self.offset = data.trials[first], data.offset[first]

        each = data.weight / data.scale
        self.weight, self.precision = sum_by(group, data.weight), sum_by(group, each)
        self.y = data.y[first]
        self.within: Any = 0.0  # the half deviance about `y`
        if family.pools and len(first) < len(group):
            # Averaging the departures from one member keeps equal responses exact.
            self.y += sum_by(group, each * (data.y - self.y[group])) / self.precision
            scatter = family.half_deviance(data.y, self.y[group], data.trials)
            self.within = sum_by(group, each * scatter)
        self.scale = self.weight / self.precision
        self.family = family
        self.memory: dict[str, tuple[bytes, Any]] = {}

    def changed(self, family: Family | None = None, extra: Any = 0.0) -> "Problem":
        """With another index, or with `extra` added to each row's half deviance."""
        other = copy.copy(self)
        other.within = self.within + extra
        if family is None:
            other.rows = self.rows._replace(constant=self.rows.constant + extra)
        else:
            other.family = family
            kept = self.memory.keys() & {"predictors", "gamma"}
            other.memory = {name: self.memory[name] for name in kept}
            for name in ("rows", "floor"):
                other.__dict__.pop(name, None)
        return other

    @cached_property
    def floor(self) -> Array:
        """The rounding error of a row's half deviance, which is added to it to keep
        gamma finite where the mean interpolates the data."""
        return self.precision * self.family.rounding(self.y, self.trials)

    @cached_property
    def functions(self) -> list[str]:
        parts = self.family.declare(self.y[:1], self.trials[:1]).parts
        return [part.function for part in parts]

    @cached_property
    def rows(self) -> Rows:
        parts, linear, constant = self.family.declare(self.y, self.trials)
        factor, shift = np.empty((2, len(parts), len(self.y)))
        for i, part in enumerate(parts):
            factor[i], shift[i] = self.precision * part.weight, part.shift
        return Rows(
            x=self.x.compiled,
            z=self.z.compiled,
            weight=self.weight,
            offset=self.offset,
            factor=factor,
            shift=shift,
            slope=np.array([part.slope for part in parts], float),
            linear=self.precision * linear,
            constant=self.within + self.precision * constant + self.floor,
            floor=self.floor,
        )

    @_remembered
    def predictors(self, coef: Array) -> tuple[Array, Array]:
        """theta and log gamma."""
        return self.x @ coef[: self.split] + self.offset, self.z @ coef[self.split :]

    @_remembered
    def gamma(self, coef: Array) -> Array:
        return to_gamma(self.predictors(coef)[1])

    @_remembered
    def _between(self, coef: Array) -> Array:
        theta = self.predictors(coef)[0]

        def part(at: slice) -> Array:
            mu = self.family.mean(theta[at], self.trials[at])
            d = self.family.half_deviance(self.y[at], mu, self.trials[at])
            return self.precision[at] * d + self.floor[at]

        return by_rows(part, len(theta), ROW_WORK)

    def half_deviance(self, coef: Array) -> Array:
        return self._between(coef) + self.within

    def log_peak(self) -> float:
        """What the loss lacks of minus a log-likelihood, unless rows were pooled."""
        peak = self.family.log_peak(self.y, self.trials, self.scale)
        return float((self.weight * peak).sum())

    @_remembered
    def correction(self, coef: Array) -> tuple[float, Array, Array]:
        """The exact likelihood's, with each row's weight: its sum, its two slopes and
        three curvatures, and the two Fisher weights."""
        theta, gamma = self.predictors(coef)[0], self.gamma(coef)

        def part(at: slice) -> Array:
            found = Parameters(
                theta[at], gamma[at], self.trials[at], self.scale[at], True
            )
            value, *rest = self.family.correction(self.y[at], found)
            out = np.concatenate([value[None], *rest])
            out[5] += _LEAST_CURVATURE
            out *= self.weight[at]
            return out

        out = by_rows(part, len(theta), ROW_WORK)
        return float(out[0].sum()), out[1:6], out[6:]

    def scores(self, coef: Array, exact: bool) -> tuple[Array, Array]:
        """The rows' noise-free slopes in theta and log gamma, and Fisher weights."""
        theta, gamma = self.predictors(coef)[0], self.gamma(coef)
        deviance, family = self.half_deviance(coef), self.family
        correction = self.correction(coef) if exact else None

        def part(at: slice) -> Array:
            out, trials = np.empty((2 if exact else 4, len(theta[at]))), self.trials[at]
            precision, half = gamma[at] * self.precision[at], 0.5 * self.weight[at]
            out[0] = precision * family.slope(self.y[at], theta[at], trials)
            out[1] = gamma[at] * deviance[at] - half
            if correction:
                out += correction[1][:2, at]
            else:
                out[2], out[3] = precision * family.information(theta[at], trials), half
            return out

        out = by_rows(part, len(theta), ROW_WORK)
        return out[:2], correction[2] if correction else out[2:]


def to_gamma(log_gamma: Array) -> Array:
    return np.exp(np.minimum(np.maximum(log_gamma, -_LARGEST_LOG), _LARGEST_LOG))


def sum_by(group: NDArray[np.integer], values: Array, groups: int = 0) -> Array:
    return np.bincount(group, values, groups).astype(float, copy=False)
