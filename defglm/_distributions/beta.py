"""Beta and beta-binomial distributions, with the two shapes a and b."""

import numpy as np
from scipy import special

from .._kernels.rising import log_rising
from .._types import Array, lazy
from .frozen import Batch, Moments, Rows, both_tails, log_sums, ragged

_SUMMED = 200  # terms; a longer tail is an integral
_NODES = np.linspace(-9.0, 9.0, 37)  # in deviations, for the trapezoidal rule
_AT_ONCE = 2048  # values, which bounds the memory of the sums


def rising(x: Array, k: Array) -> Array:
    """(3, ...): ``log Gamma(x + k) - log Gamma(x)``, and two derivatives in x."""
    out = np.empty((3, x.size))
    log_rising(np.ravel(x), np.ravel(k), out)
    return out.reshape(3, *x.shape)


def log_choose(n: Array, k: Array) -> Array:
    return -np.log1p(n) - special.betaln(k + 1, n - k + 1)


class BetaBatch(Batch):
    def __init__(self, a: Array, b: Array) -> None:
        self.a, self.b, self.largest = a, b, np.ones(len(a))

    @lazy
    def moments(self) -> Moments:
        total = self.a + self.b
        p, q = self.a / total, self.b / total
        second = p * q / (total + 1)
        third = 2 * (q - p) * second / (total + 2)
        fourth = 3 * (p * q * second + (q - p) * third) / (total + 3)
        return Moments(p, second, third, fourth)

    def log_density(self, rows: Rows, y: Array) -> Array:
        a, b = self.a[rows], self.b[rows]
        return (
            special.xlogy(a - 1, y) + special.xlog1py(b - 1, -y) - special.betaln(a, b)
        )

    def log_tails(self, rows: Rows, y: Array) -> Array:
        a, b = self.a[rows], self.b[rows]
        tail = special.betainc(a, b, y)
        upper = tail > 0.5
        tail[upper] = special.betainc(b[upper], a[upper], 1 - y[upper])
        with np.errstate(divide="ignore"):
            return both_tails(np.log(tail), ~upper)

    def guess(self, rows: Rows, log_tail: Array, upper: bool) -> Array:
        a, b, tail = self.a[rows], self.b[rows], np.exp(log_tail)
        return special.betaincinv(a, b, 1 - tail if upper else tail)


class BetaBinomialBatch(Batch):
    def __init__(self, trials: Array, a: Array, b: Array) -> None:
        self.largest, self.a, self.b = np.array(trials), a, b

    @lazy
    def moments(self) -> Moments:
        n, total = self.largest, self.a + self.b
        p, q = self.a / total, self.b / total
        second = n * p * q * (total + n) / (total + 1)
        third = second * (q - p) * (total + 2 * n) / (total + 2)
        spread = 3 * total**2 * (n - 2) - 3 * total * n * (6 - n) - 18 * n**2
        shape = total * (total - 1 + 6 * n) + 6 * n**2 + p * q * spread
        return Moments(n * p, second, third, second * shape / (total + 2) / (total + 3))

    def log_density(self, rows: Rows, y: Array) -> Array:
        n, a, b = self.largest[rows], self.a[rows], self.b[rows]
        logs = rising(np.array([a, b, a + b]), np.array([y, n - y, n]))[0]
        return np.minimum(log_choose(n, y) + logs[0] + logs[1] - logs[2], 0.0)

    def log_tails(self, rows: Rows, y: Array) -> Array:
        out = np.empty((2, len(y)))
        for start in range(0, len(y), _AT_ONCE):
            at = slice(start, start + _AT_ONCE)
            out[:, at] = self._some_tails(rows[at], np.floor(y[at]))
        return out

    def _some_tails(self, rows: Rows, y: Array) -> Array:
        """The tail away from the mean is summed if it is short, and else the other."""
        n, out = self.largest[rows], np.empty((2, len(y)))
        lower = y < self.moments.mean[rows]
        lower ^= np.where(lower, y + 1, n - y) > _SUMMED
        count = np.where(lower, y + 1, n - y)
        short = np.flatnonzero(count <= _SUMMED)
        if len(short):
            run, place, starts = ragged(count[short].astype(np.intp))
            k = np.where(lower, 0.0, y + 1)[short][run] + place.astype(float)
            total = log_sums(self.log_density(rows[short][run], k), run, starts)
            out[:, short] = both_tails(total, lower[short])
        long = np.flatnonzero(count > _SUMMED)
        out[:, long] = self._integrated(rows[long], y[long])
        return out

    def _integrated(self, rows: Rows, y: Array) -> Array:
        """Y <= y if the chance of success is below U, the (y + 1)th of n uniforms. Both
        are beta variables, so we average one's tail over the narrower one."""
        chance = np.array([self.a[rows], self.b[rows]])
        order = np.array([y + 1, self.largest[rows] - y])
        swap = (1 / chance).sum(axis=0) < (1 / order).sum(axis=0)
        (a, b), (c, d) = np.where(swap, chance, order), np.where(swap, order, chance)
        logit = np.log(a / b) + _NODES[:, None] * np.sqrt(1 / a + 1 / b)
        log_u, log_v = special.log_expit(logit), special.log_expit(-logit)
        weights = special.softmax(a * log_u + b * log_v, axis=0)
        below = (weights * special.betainc(c, d, np.exp(log_u))).sum(axis=0)
        above = (weights * special.betainc(d, c, np.exp(log_v))).sum(axis=0)
        with np.errstate(divide="ignore"):
            return both_tails(np.log(np.minimum(below, above)), (below < above) != swap)
