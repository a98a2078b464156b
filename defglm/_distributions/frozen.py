"""Arrays of distributions with the methods of those in `scipy.stats`."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from .._types import Array

Rows = NDArray[np.intp]

_CHUNK = 1 << 14  # values at a time, which bounds the memory of ragged sums
_SMALLEST_DRAW = 1e-300  # a uniform draw of 0 has no quantile


class Moments(NamedTuple):
    """The mean, and central moments."""

    mean: Array
    second: Array
    third: Array
    fourth: Array


class Batch(ABC):
    """A flat array of distributions from 0 up. Each value names its row."""

    moments: Moments
    largest: Array  # the upper end of the support

    @abstractmethod
    def log_density(self, rows: Rows, y: Array) -> Array:
        """At an atom, the log of its mass. y is in the support."""

    @abstractmethod
    def log_tails(self, rows: Rows, y: Array) -> Array:
        """Rows of log P(Y <= y) and log P(Y > y). y is in the support, not its top."""

    def guess(self, rows: Rows, log_tail: Array, upper: bool) -> Array | None:
        """A continuous distribution's quantile, if moments would be a poor guide."""
        return None


def both_tails(log_tail: Array, lower: Any) -> Array:
    """The rows of `log_tails`, from the one that is known to all its digits."""
    log_tail = np.minimum(log_tail, 0.0)
    with np.errstate(divide="ignore"):
        other = np.where(
            log_tail > -1, np.log(-np.expm1(log_tail)), np.log1p(-np.exp(log_tail))
        )
    return np.where(lower, [log_tail, other], [other, log_tail])


def gamma_guess(mean: Array, variance: Array, log_tail: Array, upper: bool) -> Array:
    """The quantile of the gamma distribution with these moments; it may be NaN."""
    invert = special.gammainccinv if upper else special.gammaincinv
    with np.errstate(all="ignore"):
        shape = mean / variance * mean
        return invert(shape, np.exp(log_tail)) / shape * mean


def ragged(counts: Rows) -> tuple[Rows, Rows, Rows]:
    """For runs of these lengths: each item's run and place in it, and the starts."""
    starts = np.cumsum(counts) - counts
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - starts[run], starts


def log_sums(logs: Array, run: Rows, starts: Rows) -> Array:
    """The log of the sum of exp(logs) over each run of the last axis."""
    top = np.maximum.reduceat(logs, starts, axis=-1)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        terms = np.exp(logs - top[..., run])
        return top + np.log(np.add.reduceat(terms, starts, axis=-1))


class Frozen(ABC):
    """What the distributions of counts and of positive responses share."""

    _batch: Batch
    _shape: tuple[int, ...]

    @abstractmethod
    def _invert(self, rows: Rows, log_tail: Array, upper: bool) -> Array:
        """The least y whose lower tail reaches this, or whose upper is within it."""

    @abstractmethod
    def ppf(self, q: ArrayLike) -> Any:
        """The least y with P(Y <= y) >= q."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"_law": "_batch"}  # since format 2
        vars(self).update({renamed.get(key, key): state[key] for key in state})

    def _beside(self, values: ArrayLike) -> tuple[Rows, Array, tuple[int, ...]]:
        """The rows and values, broadcast and flat, and their shape."""
        rows = np.arange(len(self._batch.largest)).reshape(self._shape)
        rows, values = np.broadcast_arrays(rows, np.asarray(values, float))
        return rows.ravel(), values.ravel(), values.shape

    def _shaped(self, flat: Array) -> Any:
        return np.array(flat).reshape(self._shape)[()]

    def _log_density(self, y: ArrayLike, whole: bool) -> Any:
        rows, y, shape = self._beside(y)
        out = np.where(np.isnan(y), np.nan, -np.inf)
        inside = (y >= 0) & (y <= self._batch.largest[rows]) & (y < np.inf)
        for part in _chunks(inside & (y == np.floor(y)) if whole else inside):
            out[part] = self._batch.log_density(rows[part], y[part])
        return out.reshape(shape)[()]

    def _log_tails(self, y: ArrayLike) -> Array:
        rows, y, shape = self._beside(y)
        out = both_tails(np.where(np.isnan(y), np.nan, -np.inf), y < 0)
        for part in _chunks((y >= 0) & (y < self._batch.largest[rows])):
            out[:, part] = self._batch.log_tails(rows[part], y[part])
        return np.minimum(out, 0.0).reshape(2, *shape)

    def _quantile(self, q: ArrayLike, upper: bool, bottom: float) -> Any:
        rows, q, shape = self._beside(q)
        ends = [q == float(upper), q == float(not upper)]
        out = np.select(ends, [bottom, self._batch.largest[rows]], np.nan)
        for part in _chunks((q > 0) & (q < 1)):
            out[part] = self._invert(rows[part], np.log(q[part]), upper)
        return out.reshape(shape)[()]

    def median(self) -> Any:
        """The median."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The equal-tailed interval that holds at least this share of the mass."""
        share = np.asarray(confidence, dtype=float)
        if not np.all((share >= 0) & (share <= 1)):
            raise ValueError(f"confidence must be from 0 to 1; got {confidence!r}.")
        return self.ppf((1 - share) / 2), self.ppf((1 + share) / 2)

    def support(self) -> tuple[Any, Any]:
        """The lower and upper ends of the support."""
        largest = self._batch.largest
        return self._shaped(np.zeros_like(largest)), self._shaped(largest)

    def mean(self) -> Any:
        """The true mean."""
        return self._shaped(self._batch.moments.mean)

    def var(self) -> Any:
        """The true variance."""
        return self._shaped(self._batch.moments.second)

    def std(self) -> Any:
        """The true standard deviation."""
        return np.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Any:
        """The mean (m), variance (v), skewness (s) and excess kurtosis (k)."""
        if not set(moments) <= set("mvsk"):
            raise ValueError(f"moments must be letters of 'mvsk'; got {moments!r}.")
        mean, second, third, fourth = self._batch.moments
        with np.errstate(divide="ignore", invalid="ignore"):  # a point has no shape
            values = mean, second, third / second**1.5, fourth / second**2 - 3
        found = [self._shaped(v) for name, v in zip("mvsk", values) if name in moments]
        return found[0] if len(found) == 1 else tuple(found)

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Random draws. `random_state` is a seed, a Generator or a RandomState.

        Without one they follow `numpy.random.seed`.
        """
        source = (
            np.random if random_state is None else np.random.default_rng(random_state)
        )
        uniform = source.random(self._shape if size is None else size)
        if np.broadcast_shapes(self._shape, np.shape(uniform)) != np.shape(uniform):
            raise ValueError(
                f"size={size!r} does not fit parameters of shape {self._shape}."
            )
        return self.ppf(np.maximum(uniform, _SMALLEST_DRAW))


def _chunks(chosen: NDArray[np.bool_]) -> list[Rows]:
    places = np.flatnonzero(chosen)
    return [places[i : i + _CHUNK] for i in range(0, len(places), _CHUNK)]
