"""The likelihood of a double exponential family (Efron, 1986), in its two forms."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .._chunks import by_rows, filled
from .._kernels.tiles import Rows
from .._types import Array, lazy
from .base import LEAST_CURVATURE, ROW_WORK, Likelihood, Point

_FIRST_STEPS, _LONGEST_STEP, _LEAST_RATIO = 3, 1.0, 0.05  # of the search for a shift


class Normaliser(NamedTuple):
    """What the normalising constant adds to each row's loss, times the row's weight."""

    value: Array  # (rows,)
    derivatives: (
        Array  # (5, rows): two first and three second ones, as in `Derivatives`
    )
    information: Array  # (2, rows): the whole Fisher weights of theta and log gamma


class DoubleLikelihood(Likelihood):
    """The unnormalised likelihood, which the paper uses.

    With d the half deviance, a row's loss (minus its log-likelihood, up to a term in y
    alone) is ``precision * gamma * d(y, mu) - weight * log(gamma) / 2``.
    """

    double, normalised = True, False

    def at(self, coef: Array) -> "DoublePoint":
        return DoublePoint(self, coef)

    def initial_intercept(self, b: int, coef: Array) -> float:
        problem = self.problem
        if b == 0:
            data = problem.y, problem.trials, problem.offset, problem.precision
            return self.family.initial_intercept(*data)
        log_gamma = np.log(problem.total_weight / 2 / self.at(coef).half_deviance.sum())
        # A bounded likelihood is flat at large gamma, which is no place to start.
        return min(log_gamma, 0) if self.bounded else log_gamma

    def matching(self, coef: Array, b: int, gradient: Array) -> Self:
        """By a shift of theta, which gives nearly the right curvature too."""
        for _ in range(1 if self.corrections else _FIRST_STEPS):
            point = self.at(coef)
            # Under a link that is not canonical the curvature can be many times the
            # Fisher weight, with which Newton's steps would overshoot.
            least = np.maximum(_LEAST_RATIO * point.information[0], 1e-300)
            step = (gradient - point.gradients[0]) / np.maximum(
                point.curvatures[0, 0], least
            )
            shift = self.corrections.get(0, 0.0) + step.clip(
                -_LONGEST_STEP, _LONGEST_STEP
            )
            self = replace(self, corrections={0: shift})
        return self

    @lazy
    def floor(self) -> Array:
        """The rounding error of a row's half deviance, which is added to it to keep
        gamma finite where the mean interpolates the data."""
        problem = self.problem
        return problem.precision * self.family.rounding(problem.y, problem.trials)

    @lazy
    def functions(self) -> tuple[str, ...]:
        """Those of the linear predictor that make up the half deviance."""
        y, trials = self.problem.y[:1], self.problem.trials[:1]
        return tuple(p.function for p in self.family.deviance_parts(y, trials).parts)

    @lazy
    def rows(self) -> Rows:
        """The data in the form that the kernels take."""
        problem, precision = self.problem, self.problem.precision
        parts, linear, constant = self.family.deviance_parts(problem.y, problem.trials)
        factor, shift = np.empty((2, len(parts), len(problem.y)))
        for i, part in enumerate(parts):
            factor[i], shift[i] = precision * part.weight, part.shift
        return Rows(
            x=problem.x.compiled,
            z=problem.z.compiled,
            weight=problem.weight,
            offset=problem.offset,
            factor=factor,
            shift=shift,
            slope=np.array([part.slope for part in parts], float),
            linear=precision * linear,
            constant=problem.within + precision * constant + self.floor,
            floor=self.floor,
        )

    @lazy
    def saturated(self) -> float:
        """The saturated log-likelihood, for a family whose rows are never pooled."""
        problem = self.problem
        each = self.family.saturated_log_density(
            problem.y, problem.trials, problem.scale
        )
        return float((problem.weight * each).sum())


class NormalisedLikelihood(DoubleLikelihood):
    """The exact likelihood: it sums to one, and theta gives the true mean."""

    normalised = True


def _square(s: Array) -> tuple[Array, Array, Array | float]:
    return 0.5 * s * s, s, 1.0


def _exp(s: Array) -> tuple[Array, Array, Array | float]:
    value = np.exp(s)
    return value, value, value


def _softplus(s: Array) -> tuple[Array, Array, Array | float]:
    small = np.exp(-np.abs(s))
    large = 1 / (1 + small)
    other = small * large
    return (
        np.maximum(s, 0.0) + np.log1p(small),
        np.where(s > 0, large, other),
        large * other,
    )


_FUNCTIONS = {"square": _square, "exp": _exp, "softplus": _softplus}  # and two slopes


class DoublePoint(Point):
    likelihood: DoubleLikelihood

    def _linear(self) -> list[Array]:
        theta, log_gamma = super()._linear()
        shifts = self.likelihood.corrections
        return [theta + shifts[0] if shifts else theta, log_gamma]

    @lazy
    def normaliser(self) -> Normaliser | None:
        if not self.likelihood.normalised:  # spares a search the predictors
            return None
        problem, parameters = self.likelihood.problem, self.parameters

        def part(at: slice) -> Array:
            value, *rest = self.likelihood.family.correction(
                problem.y[at], parameters.take(at)
            )
            out = np.concatenate([value[None], *rest])
            out[5] += LEAST_CURVATURE
            out *= problem.weight[at]
            return out

        out = by_rows(part, len(problem.y), ROW_WORK)
        return Normaliser(out[0], out[1:6], out[6:])

    @lazy
    def _unnormalised(self) -> list[Array]:
        """The half deviance d, the loss, its two slopes, and its curvatures in
        theta and in log gamma. The mixed one equals the slope in theta."""
        rows, functions = self.likelihood.rows, self.likelihood.functions
        theta, log_gamma, gamma = self.theta, self.log_gamma, self.gamma

        def fill(at: slice, out: list[Array]) -> None:
            d, loss, in_theta, in_log_gamma, theta_twice, log_gamma_twice = out
            np.multiply(rows.linear[at], theta[at], out=d)
            in_theta[:], theta_twice[:] = rows.linear[at], 0.0
            for function, factor, shift, slope in zip(
                functions, rows.factor[:, at], rows.shift[:, at], rows.slope
            ):
                value, first, second = _FUNCTIONS[function](slope * theta[at] + shift)
                d += factor * value
                in_theta += slope * factor * first
                theta_twice += slope**2 * factor * second
            d += rows.constant[at]
            np.maximum(d, rows.floor[at], out=d)
            in_theta *= gamma[at]
            theta_twice *= gamma[at]
            np.multiply(gamma[at], d, out=log_gamma_twice)
            half = 0.5 * rows.weight[at]
            np.subtract(log_gamma_twice, half, out=in_log_gamma)
            np.subtract(log_gamma_twice, half * log_gamma[at], out=loss)

        return filled(fill, 6, len(theta))

    @lazy
    def half_deviance(self) -> Array:
        """Summed over a row's observations, each times its weight / scale."""
        return self._unnormalised[0]

    @lazy
    def loss(self) -> Array:
        loss = self._unnormalised[1]
        return loss + self.normaliser.value if self.normaliser else loss

    @lazy
    def rounding(self) -> float:
        return float(self.gamma @ self.likelihood.floor)

    @lazy
    def gradients(self) -> list[Array]:
        own, more = self._unnormalised[2:4], self.normaliser
        return list(map(np.add, own, more.derivatives)) if more else own

    @lazy
    def curvatures(self) -> dict[tuple[int, int], Array]:
        _, _, mixed, _, theta_twice, log_gamma_twice = self._unnormalised
        own = [theta_twice, mixed, log_gamma_twice]
        if self.normaliser:
            own = [a + b for a, b in zip(own, self.normaliser.derivatives[2:])]
        elif self.likelihood.family.canonical:  # the same array shares its products
            own[0] = self.information[0]
        return dict(zip([(0, 0), (1, 0), (1, 1)], own))

    @lazy
    def information(self) -> list[Array]:
        if self.normaliser:
            return list(self.normaliser.information)
        problem, family = self.likelihood.problem, self.likelihood.family
        if family.canonical:
            return [self._unnormalised[4], 0.5 * problem.weight]
        plain = family.information(self.theta, problem.trials)
        return [self.gamma * problem.precision * plain, 0.5 * problem.weight]

    @lazy
    def gamma_information(self) -> Array:
        return self.information[1]
