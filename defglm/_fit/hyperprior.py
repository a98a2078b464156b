"""What tuning believes about the log strengths, before and after it sees the data."""

import numpy as np
from scipy.linalg import lapack

from .._kernels.jit import Array
from .._progress import tick
from .arrow import Arrow, inverse
from .evidence import Evidence, Point, Unknowns

_LOWEST, _HIGHEST = -28.0, 14.0  # the logs for which A + P keeps enough digits
_HIGHEST_START = 4.0  # the evidence is flat beyond, and a search there can miss a curve
_MOST_STEPS, _LONGEST_STEP, _HALVINGS = 30, 3.0, 6
_ENOUGH = 0.02  # twice a gain in log evidence that changes no fit visibly
# The same in the first round, whose quadratic model is itself rough: in all, and for
# each of many strengths.
_ROUGHLY, _ROUGHLY_EACH = 0.5, 0.01
_LEAST_CURVATURE, _MOST_CURVATURE = 0.1, 1e12  # in a log strength
_HOPELESS = 1e-9  # the posterior chance at which a rival is given up


class Belief:
    """A normal prior on rho, and Laplace's approximation to its posterior."""

    def __init__(self, centre: Array, covariance: Array) -> None:
        self._centre, self.rho = centre, np.minimum(centre, _HIGHEST_START)
        self._precision, self._log_volume = inverse(covariance)

    def _cost(self, point: Point) -> tuple[float, Array]:
        """Minus the log posterior, and the prior's share of its gradient."""
        gap = point.rho - self._centre
        pull = self._precision.dot(gap)
        return point.value + 0.5 * float(gap.dot(pull)), pull

    def follow(self, other: "Belief") -> None:
        """Start from the other's mode, in the strengths where the priors agree."""
        self.rho = np.where(self._centre == other._centre, other.rho, self.rho)

    def update(self, evidence: Evidence, enough: float) -> tuple[Point, float]:
        """Move to the mode by Newton's method; also give minus the log evidence."""
        point = evidence.at(self.rho)
        cost, pull = self._cost(point)
        for _ in range(_MOST_STEPS):
            tick()
            gradient, hessian, self._jacobian = evidence.derivatives(point)
            gradient += pull
            hessian += self._precision
            self._factor = _positive_factor(hessian)
            back = self._solve(gradient)
            if gradient.dot(back) < enough:
                break
            length = min(1.0, _LONGEST_STEP / np.abs(back).max())
            for _ in range(_HALVINGS):
                trial = evidence.at((point.rho - length * back).clip(_LOWEST, _HIGHEST))
                if (lower := self._cost(trial))[0] < cost:
                    point, (cost, pull) = trial, lower
                    break
                length /= 2
            else:
                break
        self.rho, self._point = point.rho, point
        volume = np.log(self._factor.diagonal()).sum() + 0.5 * self._log_volume
        return point, cost + volume

    def _solve(self, right: Array) -> Array:
        return (
            lapack.dpotrs(self._factor, right, lower=True)[0] if len(right) else right
        )

    def covariance(self, about: Array) -> Arrow:
        """Of beta about a point, with what not knowing rho adds to first order."""
        J, gap = self._jacobian, (self._point.beta - about)[None]
        return self._point.posterior.entries().plus_outer(
            np.concatenate([J, gap]).T, np.concatenate([self._solve(J), gap]).T
        )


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


class Rivals:
    """The terms' rival priors on a block's free strengths, weighed by evidence."""

    def __init__(self, unknowns: Unknowns, totals: Array) -> None:
        block, free = unknowns.block, unknowns.free
        terms, tuned = block.design.blocks, np.isnan(unknowns.variance)
        priors = [span.term.priors(totals[span.columns]) for span in terms]
        count = max(
            len(p) if tuned[t.columns].any() else 1 for p, t in zip(priors, terms)
        )
        self._beliefs: list[Belief] = []
        self._fresh = True
        for i in range(count):
            centre, covariance = np.empty(len(free)), np.zeros((len(free), len(free)))
            for (_, _, columns), own in zip(terms, priors, strict=True):
                prior, at = own[min(i, len(own) - 1)], tuned[columns].nonzero()[0]
                first = free.searchsorted(columns.start)
                place = slice(first, first + len(at))
                centre[place] = prior.dropout
                covariance[place, place] = prior.covariance[at[:, None], at]
                for t, penalty in enumerate(block.design.penalties):
                    mine = columns.start <= penalty.columns.start < columns.stop
                    if mine and np.isnan(unknowns.smoothing[t]):
                        j = free.searchsorted(block.size + t)
                        centre[j] = prior.smoothing
                        covariance[j, j] = prior.smoothing_spread**2
            self._beliefs.append(Belief(centre, covariance))

    def update(self, evidence: Evidence) -> Point:
        """Average the rivals' log strengths by their posterior odds."""
        found: list[tuple[Point, float]] = []
        rough = max(_ROUGHLY, _ROUGHLY_EACH * len(evidence.unknowns.free))
        for belief in self._beliefs:
            if found and self._fresh:
                belief.follow(self._beliefs[0])
            found.append(belief.update(evidence, rough if self._fresh else _ENOUGH))
        (modes, costs), self._fresh = zip(*found, strict=True), False
        chance = np.exp(min(costs) - np.array(costs))
        chance /= chance.sum()
        alive = chance > _HOPELESS
        self._beliefs = [
            b for b, keep in zip(self._beliefs, alive, strict=True) if keep
        ]
        self._chance = chance[alive]
        if len(self._beliefs) == 1:
            self._point = modes[int(np.argmax(chance))]
        else:
            self._point = evidence.at(chance @ np.array([mode.rho for mode in modes]))
        return self._point

    def covariance(self) -> Arrow:
        """Of beta, over all plausible strengths."""
        first, *rest = (
            belief.covariance(self._point.beta).scaled(chance)
            for belief, chance in zip(self._beliefs, self._chance, strict=True)
        )
        return sum(rest, first)
