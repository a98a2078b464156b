"""Box-Cox t distributions (Rigby and Stasinopoulos, 2006).

With power p, ``z = ((Y / mu)**p - 1) / (p * sigma)`` has Student's distribution, cut
off where Y would not be positive. At p = 0 it is ``log(Y / mu) / sigma``.
"""

import numpy as np
from scipy import special

from .._types import Array, lazy
from .frozen import Batch, Moments, Rows, both_tails

_LEAST_POWER = 1e-100  # stands in for 0, so that one formula serves
_LARGEST_SCORE = 1e150  # its square stays finite
# A tanh-sinh rule for an integral over one tail's probabilities, from 0 to 1/2.
_STEPS = np.arange(-3.5, 4.51, 0.125)
_TAILS = 0.5 * special.expit(-np.pi * np.sinh(_STEPS))
_WEIGHTS = 0.125 * np.pi * np.cosh(_STEPS) * _TAILS * (1 - 2 * _TAILS)


def student_log_density(z: Array, df: Array | float) -> Array:
    peak = -special.betaln(0.5, df / 2) - 0.5 * np.log(df)
    return peak - (df + 1) / 2 * np.log1p(z * z / df)


def score(log_ratio: Array, sigma: Array, power: float) -> Array:
    """z, from log(y / mu)."""
    power = power or _LEAST_POWER
    with np.errstate(over="ignore"):
        z = np.expm1(power * log_ratio) / (power * sigma)
    return np.clip(z, -_LARGEST_SCORE, _LARGEST_SCORE)


def cut_off(sigma: Array, power: float, df: Array | float) -> tuple[Array, Array]:
    """The distance of the cut from z = 0, and Student's probability beyond it."""
    distance = 1 / (sigma * max(abs(power), _LEAST_POWER))
    if np.ndim(df) == 0 and len(sigma) and np.ptp(sigma) == 0:
        return distance, np.full(len(sigma), special.stdtr(df, -distance[0]))
    return distance, special.stdtr(df, -distance)


class BoxCoxBatch(Batch):
    def __init__(
        self, log_mu: Array, sigma: Array, power: float, df: Array | float
    ) -> None:
        self.log_mu, self.sigma, self.power = log_mu, sigma, power
        self.lost = cut_off(sigma, power, df)[1]
        self.df, self.largest = np.full(len(sigma), df), np.full(len(sigma), np.inf)

    @lazy
    def moments(self) -> Moments:
        """By quadrature. The upper tail falls as a power of y, so that the moments from
        some order on are infinite."""
        rows, power = np.arange(len(self.df)), self.power
        order = power * self.df if power > 0 else np.full(len(rows), -power)
        median, sums = self.quantile(rows, 0.5, False), np.zeros((4, len(rows)))
        with np.errstate(over="ignore", invalid="ignore"):
            for tail, weight in zip(_TAILS, _WEIGHTS):
                for upper in (False, True):
                    gap = self.quantile(rows, tail, upper) - median
                    sums += weight * gap ** np.arange(1, 5)[:, None]
            a, b, c, d = sums
            fourth = d - a * (4 * c - a * (6 * b - 3 * a**2))
            found = median + a, b - a**2, c - a * (3 * b - 2 * a**2), fourth
        return Moments(
            *(np.where(k < order, m, np.inf) for k, m in enumerate(found, 1))
        )

    def log_density(self, rows: Rows, y: Array) -> Array:
        log_y, sigma = np.log(np.where(y > 0, y, 1.0)), self.sigma[rows]
        log_ratio = log_y - self.log_mu[rows]
        out = student_log_density(score(log_ratio, sigma, self.power), self.df[rows])
        out += self.power * log_ratio - log_y - np.log(sigma * (1 - self.lost[rows]))
        return np.where(y > 0, out, -np.inf)

    def log_tails(self, rows: Rows, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            z = score(np.log(y) - self.log_mu[rows], self.sigma[rows], self.power)
            lower, lost = z < 0, self.lost[rows]
            tail = special.stdtr(self.df[rows], -np.abs(z))
            tail -= lost * (lower == (self.power > 0))
            return both_tails(
                np.log(np.maximum(tail, 0.0) * (y > 0) / (1 - lost)), lower
            )

    def quantile(self, rows: Rows, tail: Array | float, upper: bool) -> Array:
        lost, power = self.lost[rows], self.power or _LEAST_POWER
        tail = tail * (1 - lost) + lost * (upper != (power > 0))
        z = special.stdtrit(self.df[rows], tail) * (-1 if upper else 1)
        with np.errstate(divide="ignore", over="ignore"):
            log_base = np.log1p(np.maximum(power * self.sigma[rows] * z, -1.0))
            return np.exp(self.log_mu[rows] + log_base / power)

    def guess(self, rows: Rows, log_tail: Array, upper: bool) -> Array:
        return self.quantile(rows, np.exp(log_tail), upper)
