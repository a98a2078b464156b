"""s() and te(): a cubic spline in one feature, or a product of such splines."""

from dataclasses import asdict, dataclass
from functools import reduce
from itertools import product
from math import prod
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..._checks import choice, whole
from ..._types import Array
from ..formulas.coding import Coding
from ..formulas.parsing import MOST_COLUMNS, Expression, arguments, option, shown
from ..splines import Spline, is_crowded, quantile_places
from ..table import Table
from ..values import from_days
from .base import LEVEL_SPREAD, Basis, Grid, Prior, Term, row_products, typical

_OPTIONS = ("knots", "bounds", "period", "spacing", "order")
_SPACINGS = ("auto", "even", "quantile")
# The hyperprior's two components: the expected log strengths of dropout and of
# smoothing, and the standard deviation of the former from knot to knot.
# A smooth curve has one dropout
# rate along its length. A spiky one is flat but for a few stretches.
_SMOOTH, _SPIKY = (-4.0, 8.0, 0.1), (2.0, -2.0, 4.0)
_TREND = 0.0  # the expected log strength of a penalty on first differences
# A knot's rate is wholly its own with so many rows, or this share of a typical knot's.
_SPIKE_ROWS, _SPIKE_SHARE = 8.0, 0.4
_LEAST_FREEDOM = 0.01  # keeps the prior's covariance invertible
_REACH = 4.0  # knots over which the rates are correlated
_SMOOTHING_SPREAD = 6.0  # from a straight line to no penalty in four deviations
_GRID_POINTS = {1: 301, 2: 61}  # along each axis of a plot
_TENSOR_KNOTS = 8
_CELLS_PER_KNOT = 3  # in the check for too few knots


@dataclass
class Smooth(Basis):
    kind = "s"
    ties_columns = True

    arguments: list[Expression]
    splines: list[Spline]

    @classmethod
    def read(cls, factor: Any, by: Coding | None, table: Table, tuned: bool) -> Basis:
        text = shown(factor.expr)
        given, named = arguments(factor)
        if "by" in named:
            raise ValueError(
                f"{text}: for a curve for each level, write {cls.kind}(...):group."
            )
        sources, options = cls._split(text, given, named)
        features = [Expression(source, table) for source in sources]
        label = f"{cls.kind}({', '.join(feature.name for feature in features)})"
        splines = [
            _spline(feature.numbers(table), feature.name, label, tuned, **own)
            for feature, own in zip(features, options, strict=True)
        ]
        return cls(label, features, splines, by=by)

    @classmethod
    def _split(
        cls, text: str, given: list[str], named: dict[str, str]
    ) -> tuple[list[str], list[dict[str, Any]]]:
        """The source of each feature, and its options."""
        if not 1 <= len(given) <= 2:
            raise ValueError(
                f"Write {text} as s(x, knots=20, bounds=None, period=None)."
            )
        if len(given) == 2 and given[1].isidentifier():
            raise ValueError(
                f"{text}: s() takes one variable; add an s() for each, or use te()."
            )
        return given[:1], [cls._options(dict(zip(_OPTIONS, given[1:])) | named)]

    @classmethod
    def _options(cls, named: dict[str, str]) -> dict[str, Any]:
        return {
            choice(f"{cls.kind}() option", key, _OPTIONS): option(source)
            for key, source in named.items()
        }

    @property
    def labels(self) -> list[Any]:
        return list(range(prod(spline.knots for spline in self.splines)))

    @property
    def computes(self) -> bool:
        return any(part.computes for part in (*self.arguments, self.by) if part)

    @property
    def tunes_dropout(self) -> bool:  # type: ignore[override]
        """Dropout would pull a trend back to its average, and spoil the forecast."""
        return all(spline.order == 2 for spline in self.splines)

    def features(self) -> dict[str, list[Any] | None]:
        names = (name for a in self.arguments for name in a.numeric_variables)
        return dict.fromkeys(names) | super().features()

    @property
    def variables(self) -> frozenset[str]:
        """The table's columns in its arguments."""
        return frozenset().union(*(argument.variables for argument in self.arguments))

    def is_multiple_of(self, other: Term) -> bool:
        """Whether this is the other term times one numeric feature."""
        if not (isinstance(other, Smooth) and self.by and self.by.terms[0].numeric):
            return False
        factors = other.by.terms[0].factors if other.by else frozenset()
        return (
            not (other.by and other.by.terms[0].numeric)
            and self.by.terms[0].factors == factors
            and len(self.curves()) == len(other.curves())
            and [a.name for a in self.arguments] == [a.name for a in other.arguments]
            and self.splines == other.splines
        )

    def _beyond(self, table: Table) -> Array | None:
        """For a random walk, each row's signed distance from the data, in knots."""
        [spline, *others] = self.splines
        if others or spline.order == 2 or spline.cyclic:
            return None
        return spline.beyond(self.arguments[0].numbers(table))

    def unseen(self, table: Table) -> Array | None:
        beyond = self._beyond(table)
        return None if beyond is None else self.multipliers(table) ** 2 * np.abs(beyond)

    def draw_unseen(
        self, table: Table, draws: int, rng: np.random.Generator
    ) -> list[Array]:
        """A Brownian motion from either end of the data."""
        beyond = self._beyond(table)
        assert beyond is not None
        places, at = np.unique(np.append(beyond, 0.0), return_inverse=True)
        out = []
        for multiplier in self.multipliers(table):
            steps = rng.normal(size=(draws, len(places)))
            walk = (steps * np.sqrt(np.diff(places, prepend=places[0]))).cumsum(axis=1)
            out.append((walk[:, at[:-1]] - walk[:, at[-1:]]) * multiplier)
        return out

    def _at(self, values: Any) -> sparse.csr_array:
        bases = (s.basis(x) for s, x in zip(self.splines, values, strict=True))
        return reduce(row_products, bases)

    def basis(self, table: Table) -> sparse.csr_array:
        return self._at(feature.numbers(table) for feature in self.arguments)

    def roots(self) -> dict[str, Array | None]:
        return {"": self.splines[0].differences()}

    def priors(self, totals: Array) -> list[Prior]:
        """A knot with next to no rows cannot have a spike of its own, or one far point
        would bend the end of the curve, and the line beyond it would run away."""
        if not self.tunes_dropout:
            return [Prior(0.0, np.empty((0, 0)), _TREND, _SMOOTHING_SPREAD)]
        near = reduce(_kron, map(_correlation, self.splines))
        copies = len(self.curves())
        enough = min(_SPIKE_ROWS, _SPIKE_SHARE * typical(totals))
        free = np.clip(totals / enough, _LEAST_FREEDOM, 1)
        if self.by and self.by.terms[0].numeric:  # then the totals do not count rows
            free[:] = 1.0
        return [
            Prior(
                dropout,
                np.kron(np.eye(copies), LEVEL_SPREAD**2 + variation**2 * near) * scale,
                smoothing,
                _SMOOTHING_SPREAD,
            )
            for (dropout, smoothing, variation), scale in (
                (_SMOOTH, 1.0),
                (_SPIKY, np.outer(free, free)),
            )
        ]

    def units(self, A: Array, rows: float) -> Array:
        """At least the curve's typical information, or a knot with few rows would get a
        vague prior."""
        unit = A.diagonal().copy()
        for columns in self.curves().values():
            unit[columns] = np.maximum(unit[columns], typical(unit[columns]))
        return unit

    def grid(self) -> Grid:
        count = _GRID_POINTS[len(self.splines)]
        axes = [spline.abscissae(count) for spline in self.splines]
        names = [feature.name for feature in self.arguments]
        points = np.array(list(product(*axes))).T
        shown_axes = [
            from_days(axis) if argument.is_date else axis
            for axis, argument in zip(axes, self.arguments, strict=True)
        ]
        return Grid(dict(zip(names, shown_axes)), self._at(points))

    def finer_cells(self, table: Table) -> Array | None:
        x, spline = self.arguments[0].numbers(table), self.splines[0]
        if spline.cyclic:
            x = spline.low + np.mod(x - spline.low, spline.high - spline.low)
        if self.by or len(np.unique(x)) <= spline.knots:
            return None
        edges = spline.abscissae(_CELLS_PER_KNOT * spline.knots + 1)
        return np.searchsorted(edges[1:-1], x).astype(float)

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "features": [feature.state() for feature in self.arguments],
            "splines": [asdict(spline) for spline in self.splines],
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        features = [Expression.from_state(part) for part in state["features"]]
        splines = [Spline(**part) for part in state["splines"]]
        return cls(state["label"], features, splines, by=cls._by(state))


class Tensor(Smooth):
    """Products of B-splines stay local, so their features stay rare."""

    kind = "te"

    @classmethod
    def _split(
        cls, text: str, given: list[str], named: dict[str, str]
    ) -> tuple[list[str], list[dict[str, Any]]]:
        features = given[:2]
        if not 2 <= len(given) <= 3 or any(g.isidentifier() for g in given[2:]):
            raise ValueError(
                f"Write {text} as te(x, z, knots=(8, 8), period=(None, None))."
            )
        if features[0] == features[1]:
            raise ValueError(f"{text} needs two different features; or use s().")
        options: dict[str, Any] = {"knots": _TENSOR_KNOTS}
        options |= cls._options(dict(zip(_OPTIONS, given[2:])) | named)
        pairs = {}
        for key, value in options.items():
            several = isinstance(value, tuple | list)
            if several and len(value) != 2:
                raise ValueError(f"{key} in {text} must be a pair; got {value!r}.")
            pairs[key] = value if several else (value, value)
        return features, [{k: pair[i] for k, pair in pairs.items()} for i in range(2)]

    def roots(self) -> dict[str, Array | None]:
        (first, second), (x, z) = self.splines, self.arguments
        return {
            f"[{x.name}]": _kron(first.differences(), np.eye(second.knots)),
            f"[{z.name}]": _kron(np.eye(first.knots), second.differences()),
        }

    def finer_cells(self, table: Table) -> Array | None:
        return None


def _spline(
    x: Array,
    name: str,
    where: str,
    tuned: bool,
    knots: Any = 20,
    bounds: Any = None,
    period: Any = None,
    spacing: Any = "auto",
    order: Any = 2,
) -> Spline:
    knots = whole(f"knots in {where}", knots, 3, MOST_COLUMNS)
    choice(f"spacing in {where}", spacing, _SPACINGS)
    low, high = _range(x, name, where, bounds, period)
    cyclic = period is not None
    places: tuple[float, ...] = ()
    if spacing == "quantile" or (
        spacing == "auto" and tuned and bounds is None and not cyclic
    ):
        unit = (x - low) / (high - low)
        # Distinct values: ties cannot use more knots, and weights then change nothing.
        distinct = np.unique(np.mod(unit, 1) if cyclic else unit)
        if spacing == "quantile" or is_crowded(distinct, knots):
            places = quantile_places(distinct, knots + cyclic)
    return Spline(
        knots, low, high, cyclic, places, whole(f"order in {where}", order, 1, 2)
    )


def _range(
    x: Array, name: str, where: str, bounds: Any, period: Any
) -> tuple[float, float]:
    if bounds is not None:
        pair = isinstance(bounds, tuple | list) and len(bounds) == 2
        if not (pair and all(map(_is_finite, bounds)) and bounds[0] < bounds[1]):
            raise ValueError(f"bounds in {where} must be (low, high); got {bounds!r}.")
    if period is not None:
        if not (_is_finite(period) and period > 0):
            raise ValueError(
                f"period in {where} must be a positive number; got {period!r}."
            )
        if bounds is not None and not np.isclose(bounds[1] - bounds[0], period):
            raise ValueError(f"bounds in {where} must span one period, or be left out.")
        low = 0.0 if bounds is None else float(bounds[0])
        return low, low + float(period)
    low, high = (x.min(), x.max()) if bounds is None else bounds
    if low == high:
        raise ValueError(
            f"{name!r} is constant, so {where} has no range; "
            "remove the term or give it bounds."
        )
    return float(low), float(high)


def _kron(left: Array, right: Array) -> Array:
    return np.asarray(np.kron(left, right), float)


def _is_finite(value: Any) -> bool:
    number = isinstance(value, Real) and not isinstance(value, bool)
    return number and bool(np.isfinite(float(value)))


def _correlation(spline: Spline) -> Array:
    """Matern's 3/2 correlation between the knots."""
    K = spline.knots
    gap = np.abs(np.arange(K)[:, None] - np.arange(K))
    if spline.cyclic:
        gap = K / np.pi * np.sin(np.pi * gap / K)  # along the chord of a circle
    distance = np.sqrt(3) * gap / _REACH
    return (1 + distance) * np.exp(-distance)
