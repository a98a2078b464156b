"""Averages of predictions and their differences, with intervals by the delta method.

An estimate is the fitted model's. Its interval and p-value are the unshrunk fit's, so
they hold for any true effect. A new level of re() has the effect 0, as in `predict`.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._checks import choice
from .._input.table import Table
from .._types import Array
from .fitted import Fitted
from .quantities import Quantity

_COLUMNS = ["estimate", "se", "low", "high", "p_value"]
_STEP, _SHORTEST_STEP = 1e-5, 1e-9  # of a feature's size and of its range
_MOST_ENTRIES = 25_000_000  # of a covariance matrix: 200 MB


class _Total(NamedTuple):
    """A weighted sum of predictions."""

    fitted: float
    unshrunk: float
    gradient: Array  # of the unshrunk one, in the involved predictors' coefficients

    def minus(self, other: "_Total") -> "_Total":
        return _Total(
            self.fitted - other.fitted,
            self.unshrunk - other.unshrunk,
            self.gradient - other.gradient,
        )


class Averages:
    """Of the mean, of gamma, or of the chance of a zero."""

    def __init__(self, fitted: Fitted, of: Any, level: float) -> None:
        self._quantity, self._level = Quantity(fitted, of), level
        self._fitted, effects = fitted, fitted.effects()
        self._effects = {b: effects[b] for b in self._quantity.involved}
        if not any(len(e.predictor.coef) for e in self._effects.values()):
            raise ValueError(
                f"The model has no terms in the {of}, so it has no effects there."
            )

    def _total(
        self, table: Table, weights: Any = None, known: Table | None = None
    ) -> _Total:
        """By default the average. `known` supplies trials, offsets and exposures."""
        quantity, effects, known = self._quantity, self._effects, known or table
        weights = np.full(table.n, 1 / table.n) if weights is None else weights
        designs = quantity.designs(table)
        fitted = {b: X @ effects[b].predictor.coef for b, X in designs.items()}
        unshrunk = {b: X @ effects[b].estimate.coef for b, X in designs.items()}
        slopes = quantity.slopes(unshrunk, known)
        return _Total(
            float(weights @ quantity.value(fitted, known)),
            float(weights @ quantity.value(unshrunk, known)),
            np.concatenate([(weights * slopes[b]) @ X for b, X in designs.items()]),
        )

    def _row(self, total: _Total) -> list[float]:
        sizes = np.cumsum([len(e.predictor.coef) for e in self._effects.values()])
        rows = dict(zip(self._effects, np.split(total.gradient[None], sizes[:-1], 1)))
        errors = {
            b: e.estimate.covariance.of_contrasts(rows[b])[1]
            for b, e in self._effects.items()
        }
        error = self._fitted.inferred().of_sum(errors, rows)
        ends = error.interval(total.unshrunk, self._level).values()
        return [
            total.fitted,
            *(float(a[0]) for a in (*ends, error.p_value(total.unshrunk))),
        ]

    def contrast(self, A: Table, B: Table, scale: Any) -> pd.Series:
        choice("scale", scale, ("difference", "ratio"))
        if A.n != B.n and 1 not in (A.n, B.n):
            raise ValueError(
                f"A has {A.n:,} rows but B has {B.n:,}; they must match, as when both "
                "are the same rows under two treatments. Either may also be a single "
                "row."
            )
        a, b = self._total(A), self._total(B)
        if scale == "difference":
            return pd.Series(self._row(a.minus(b)), _COLUMNS)
        signed = (
            self._quantity.name == "mean"
            and self._fitted.family.link_name == "identity"
        )
        return pd.Series(
            self._fieller(a, b) if signed else self._log_ratio(a, b), _COLUMNS
        )

    def _log_ratio(self, a: _Total, b: _Total) -> list[float]:
        if not min(a.fitted, b.fitted, a.unshrunk, b.unshrunk) > 1e-100:
            raise ValueError(
                "An average is near zero, so the ratio is undefined; use "
                "scale='difference'."
            )
        logs = [
            _Total(np.log(t.fitted), np.log(t.unshrunk), t.gradient / t.unshrunk)
            for t in (a, b)
        ]
        estimate, se, low, high, p_value = self._row(logs[0].minus(logs[1]))
        with np.errstate(over="ignore"):
            return [
                np.exp(estimate),
                se * a.unshrunk / b.unshrunk,
                np.exp(low),
                np.exp(high),
                p_value,
            ]

    def _fieller(self, a: _Total, b: _Total) -> list[float]:
        """Fieller's (1954) interval: the ratios r for which a - r b is not
        significant."""
        gradients = np.array([a.gradient, b.gradient, a.gradient - b.gradient])
        V, error = self._effects[0].estimate.covariance.of_contrasts(gradients)
        t = special.stdtrit(error.df[2], 0.5 + self._level / 2)
        means = np.array([a.unshrunk, b.unshrunk])
        (top, mixed), (_, bottom) = np.outer(means, means) - t**2 * V[:2, :2]
        if not (
            bottom > 0
            and b.fitted * b.unshrunk > 0
            and np.isfinite(error.variance).all()
        ):
            raise ValueError(
                f"The average on B, {b.fitted:.3g}, is too near zero for its standard "
                f"error of {np.sqrt(error.variance[1]):.3g}, so the ratio has no "
                "finite interval; use scale='difference'."
            )
        ratio, half = means[0] / means[1], np.sqrt(max(mixed**2 - top * bottom, 0.0))
        slopes = np.array([1, -ratio]) / means[1]
        se, p_value = (
            np.sqrt(max(slopes @ V[:2, :2] @ slopes, 0.0)),
            self._row(a.minus(b))[-1],
        )
        return [
            a.fitted / b.fitted,
            se,
            (mixed - half) / bottom,
            (mixed + half) / bottom,
            p_value,
        ]

    def marginal_effects(self, table: Table) -> pd.DataFrame:
        features: dict[str, list[Any] | None] = {}
        rows = {}
        for effects in self._effects.values():
            for name, levels in effects.predictor.design.features().items():
                features[name] = features.get(name) or levels
        for name, levels in features.items():
            if levels is None:
                rows[name] = self._row(self._slope(table, name))
                continue
            first, *others = (
                self._total(
                    table.assign(name, pd.Series([level] * table.n)), known=table
                )
                for level in levels
            )
            for level, other in zip(levels[1:], others, strict=True):
                rows[f"{name}[T.{level}]"] = self._row(other.minus(first))
        return pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS)

    def _slope(self, table: Table, name: str) -> _Total:
        """By central differences that stay within the rows' range, where a logarithm or
        a basis of the feature is sure to exist."""
        x = table.numbers(name)
        width = float(np.ptp(x)) or abs(x[0]) or 1.0
        step = np.clip(_STEP * np.abs(x), _SHORTEST_STEP * width, _STEP * width)
        step = np.maximum(step, 1e3 * np.spacing(np.abs(x)))
        ends = np.array([x + step, x - step])
        above, below = ends.clip(x.min(), x.max()) if np.ptp(x) else ends
        weights = 1 / (table.n * (above - below))
        first, second = (
            self._total(table.assign(name, at), weights, table) for at in (above, below)
        )
        return first.minus(second)


def covariance_frame(fitted: Fitted) -> pd.DataFrame:
    """The joint covariance of all predictors' reported coefficients."""
    effects, inference = fitted.effects(), fitted.inferred()
    labels = [(p.name, name) for p in fitted.predictors for name in p.design.names]
    if len(labels) ** 2 > _MOST_ENTRIES:
        raise ValueError(
            f"The model has {len(labels):,} coefficients, and cov_params is limited to "
            f"{int(_MOST_ENTRIES**0.5):,}; use contrast or mean_se_, which have no "
            "limit."
        )
    matrix, loadings = np.zeros((len(labels),) * 2), []
    starts = np.cumsum([0, *(len(p.coef) for p in fitted.predictors)])
    spans = list(map(slice, starts[:-1], starts[1:]))
    for each, at in zip(effects, spans):
        V, eye = each.estimate.covariance, np.eye(at.stop - at.start)
        loadings.append(V.reduced(eye))
        matrix[at, at] = V.of_contrasts(eye)[0]
    for b, c in combinations(range(len(effects)), 2):
        matrix[spans[b], spans[c]] = (
            loadings[b] @ inference.between(b, c) @ loadings[c].T
        )
        matrix[spans[c], spans[b]] = matrix[spans[b], spans[c]].T
    aliased = np.flatnonzero(
        np.isinf(
            np.concatenate(
                [e.predictor.from_series(e.standard_errors()) for e in effects]
            )
        )
    )
    matrix[aliased], matrix[:, aliased] = np.nan, np.nan
    matrix[aliased, aliased] = np.inf
    index = pd.MultiIndex.from_tuples(labels, names=["predictor", "column"])
    return pd.DataFrame((matrix + matrix.T) / 2, index, index)
