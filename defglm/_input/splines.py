"""Local cubic B-spline bases, natural or cyclic, and where their knots go."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from .._types import Array

_EVEN_SHARE = 0.1  # of the knots are spread evenly, so that no tail goes without
# Half of a normal sample lies in a stretch 2 to 4 times shorter than half of its range,
# and half of an exponential one in a stretch over 4 times shorter.
_MOST_CROWDING = 3.5
# A cluster has at least this share of the distinct values and gets at least so many
# knots. A gap between clusters is at least this share of the range.
_LEAST_CLUSTER, _CLUSTER_KNOTS, _WIDE_GAP = 0.1, 3, 0.3
_PER_BIN = 5  # distinct values; with fewer, chance alone would look like crowding


@dataclass(frozen=True)
class Spline:
    """One column for each knot; a row has at most four non-zeros, which sum to one."""

    knots: int
    low: float
    high: float  # for a cyclic spline, one period above `low`
    cyclic: bool
    places: tuple[float, ...] = ()  # from 0 at `low` to 1 at `high`; none if even
    order: int = 2  # of the penalised differences; with 1, it is flat beyond its ends

    def _grid(self) -> Array:
        """The knots in units of their average gap, with three more at each end."""
        intervals = self.knots if self.cyclic else self.knots - 1
        if not self.places:
            return np.arange(-3.0, intervals + 4)
        gaps = intervals * np.diff(self.places)
        gaps = np.pad(gaps, 3, "wrap" if self.cyclic else "edge")
        grid = np.concatenate([[0.0], np.cumsum(gaps)])
        return grid - grid[3]

    def basis(self, x: Array) -> sparse.csr_array:
        K, grid, span = self.knots, self._grid(), self.high - self.low
        t = np.mod(x - self.low, span) if self.cyclic else x - self.low
        t = t / span * (K if self.cyclic else K - 1)
        inside = np.clip(t, 0, grid[-4])
        # `extrapolate` only skips a slow check of the range.
        raw = BSpline.design_matrix(inside, grid, 3, extrapolate=True)
        basis = raw @ _fold(self)
        beyond = np.flatnonzero(t != inside)
        if (
            len(beyond) and self.order == 2
        ):  # the slope at an end is that between its two coefficients
            left = np.where(t[beyond] < 0, 0, K - 2)
            distance = (t - inside)[beyond] / np.diff(_centres(grid))[left + 1]
            entries = (
                np.r_[-distance, distance],
                (np.tile(beyond, 2), np.r_[left, left + 1]),
            )
            basis = basis + sparse.csr_array(entries, shape=basis.shape)
        basis.sort_indices()
        return basis

    def beyond(self, x: Array) -> Array:
        """The signed distance from the range of the knots, in their average gap."""
        outside = x - np.clip(x, self.low, self.high)
        return outside / (self.high - self.low) * (self.knots - 1)

    def differences(self) -> Array:
        """The differences Delta, whose squares the smoothness penalty sums.

        Between uneven knots, second differences are changes of slope, times the local
        gap. A straight line then costs nothing, and a curve costs as much where knots
        are dense as where they are sparse.
        """
        eye = np.eye(self.knots)
        eye = np.vstack([eye, eye[:2]]) if self.cyclic else eye
        gaps = np.diff(_centres(self._grid()))[1 : len(eye), None]
        if self.order == 1:  # the steps of a random walk
            return (np.diff(eye, axis=0) / np.sqrt(gaps))[: self.knots]
        bends = np.diff(np.diff(eye, axis=0) / gaps, axis=0)
        return bends * 2 / (1 / gaps[1:] + 1 / gaps[:-1])

    def abscissae(self, count: int) -> Array:
        """Points from end to end, as many between each pair of knots."""
        unit = np.linspace(0, 1, count)
        if self.places:
            unit = np.interp(unit, np.linspace(0, 1, len(self.places)), self.places)
        return self.low + (self.high - self.low) * unit


def _centres(grid: Array) -> Array:
    """Greville's: the coefficients with which the B-splines make a straight line."""
    return (grid[1:-3] + grid[2:-2] + grid[3:-1]) / 3


@lru_cache(maxsize=32)
def _fold(spline: Spline) -> sparse.csr_array:
    """The coefficients of the B-splines centred on knots -1, 0, ... from ours."""
    K, eye = spline.knots, np.eye(spline.knots)
    if spline.cyclic:
        return sparse.csr_array(eye[np.arange(-1, K + 2) % K])
    # No curvature at an end means three coefficients in a line there.
    gaps = np.diff(_centres(spline._grid()))
    before = eye[0] + (eye[0] - eye[1]) * gaps[0] / gaps[1]
    after = eye[-1] + (eye[-1] - eye[-2]) * gaps[-1] / gaps[-2]
    return sparse.csr_array(np.vstack([before, eye, after]))


def is_crowded(distinct: Array, knots: int) -> bool:
    """Whether half of these sorted values lie in a small part of their range, or half
    of the range is one gap."""
    pairs = min(knots // 2 + 1, len(distinct) // (2 * _PER_BIN))
    if pairs < 1:
        return False
    if np.diff(distinct).max() > 0.5 * np.ptp(distinct) and pairs > 1:
        return True
    ranks = np.linspace(0, len(distinct) - 1, 2 * pairs + 1).round().astype(int)
    gaps = np.sort(np.diff(distinct[ranks]))
    return bool(2 * _MOST_CROWDING * gaps[:pairs].sum() < gaps.sum())


def quantile_places(distinct: Array, count: int) -> tuple[float, ...]:
    """`count` knots from 0 to 1, dense where these sorted values of [0, 1] are.

    Clusters that a wide gap separates share the knots out, and the gap gets none.
    """
    distinct = np.r_[0.0, distinct[(distinct > 0) & (distinct < 1)], 1.0]
    gaps, cut = np.diff(distinct), np.arange(1, len(distinct))
    least = max(_LEAST_CLUSTER * len(distinct), _PER_BIN * _CLUSTER_KNOTS)
    inside = (cut >= least) & (len(distinct) - cut >= least)
    if inside.any() and count >= 2 * _CLUSTER_KNOTS:
        at = cut[np.argmax(gaps * inside)]
        if gaps[at - 1] > _WIDE_GAP:
            first = round(count * at / len(distinct))
            first = min(max(first, _CLUSTER_KNOTS), count - _CLUSTER_KNOTS)
            places: list[float] = []
            for part, share in (distinct[:at], first), (distinct[at:], count - first):
                low, span = part[0], np.ptp(part)
                own = _cluster_places((part - low) / span, share)
                places += (low + span * np.array(own)).tolist()
            return (*places[:-1], 1.0)
    # Chebyshev's spacing in the ranks: a tail holds few rows but much of the curve.
    rank = np.arccos(np.linspace(1, -1, len(distinct))) / np.pi
    blend = (1 - _EVEN_SHARE) * rank + _EVEN_SHARE * distinct
    return tuple(np.interp(np.linspace(0, 1, count), blend, distinct).tolist())


def _cluster_places(distinct: Array, count: int) -> tuple[float, ...]:
    if is_crowded(distinct, count):
        return quantile_places(distinct, count)
    return tuple(np.linspace(0, 1, count).tolist())
