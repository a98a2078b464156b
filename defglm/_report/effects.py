"""One fitted linear predictor, read term by term."""

from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._distributions.mixture import FEWEST_DF
from .._inference.covariance import MOST_DF, Error, Estimate
from .._input.design import Design, Span
from .._input.table import Table
from .._linalg.reparametrise import from_working
from .._types import Array, lazy

_VAGUE = 1e-12  # the precision of a level that has no penalty
_ROUNDING = 1e-6  # of a curve's size


def check_level(level: Any) -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


@lru_cache(maxsize=16)  # pandas is slow to index text, and refits repeat the names
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names))


@dataclass(frozen=True)
class Predictor:
    """All that a point prediction needs. Arrays have an entry for each column."""

    name: str
    scale: str  # what it predicts, such as "log mean"
    design: Design
    coef: Array
    edf: Array
    centre: Array  # each column's average over the training rows
    smoothing: Array  # lambda of each penalty

    def series(self, values: Array) -> pd.Series:
        order = self.design.column_order
        index = _index(tuple(self.design.names)).view()
        return pd.Series(values[order], index[order] if self.design.ranks else index)

    def from_series(self, series: pd.Series) -> Array:
        values = np.empty(len(self.coef))
        values[self.design.column_order] = series.to_numpy(float)
        return values

    def unseen(self, table: Table, smoothing: Array) -> list[tuple[Any, Array, Error]]:
        """For each term with effects that the fit cannot know in these rows: the term,
        its squared multipliers (penalties, rows), and each penalty's variance."""
        out, start = [], 0
        for term in self.design.terms:
            at = slice(start, start := start + len(term.penalties()))
            squares = None if self.design.omits(term) else term.unseen(table)
            if squares is not None and squares.any():
                edf = [self.edf[p.columns].sum() for p in self.design.penalties[at]]
                variance = 1 / np.maximum(smoothing[at], _VAGUE)
                out.append((term, squares, Error(variance, np.maximum(edf, FEWEST_DF))))
        return out

    def unseen_error(self, table: Table, smoothing: Array, only: Any = None) -> Error:
        """What new levels, and a trend's drift beyond the data, add to each row."""
        total = Error(np.zeros(table.n), np.full(table.n, MOST_DF))
        for term, squares, error in self.unseen(table, smoothing):
            if only is None or only is term:
                for row, variance, df in zip(squares, *error, strict=True):
                    total = total.plus(Error(variance * row, df))
        return total


@dataclass(frozen=True)
class Effects:
    """A predictor with its uncertainty.

    Intervals are centred on the unshrunk estimate. A band is then widened, if need be,
    to contain the fitted value that it is drawn around.
    """

    predictor: Predictor
    estimate: Estimate

    @lazy
    def fitted(self) -> Array:
        """The reported coefficients, in which no two terms share a function."""
        return from_working(self.predictor.coef, self.estimate.identify)

    @lazy
    def unshrunk(self) -> Array:
        return from_working(self.estimate.coef, self.estimate.identify)

    def _dense_error(self, count: int) -> Error:
        covariance = self.estimate.covariance
        return covariance.of_contrasts(np.eye(count, len(covariance.dense)))[1]

    def standard_errors(self) -> pd.Series:
        covariance = self.estimate.covariance
        dense = self._dense_error(len(covariance.dense)).variance
        return self.predictor.series(np.sqrt(np.r_[dense, covariance.entries.last]))

    def coefficients(self, level: float) -> pd.DataFrame:
        """Of the linear terms."""
        names = self.predictor.design.linear.names
        error, unshrunk = self._dense_error(len(names)), self.unshrunk[: len(names)]
        table = pd.DataFrame(
            {
                "estimate": self.fitted[: len(names)],
                **error.interval(unshrunk, level),
                "unshrunk": unshrunk,
                "p_value": error.p_value(unshrunk),
            },
            index=names,
        )
        for name, (low, high, p_value) in self.estimate.profiles.items():
            if level == 0.95:  # the level at which the likelihood was profiled
                table.loc[name, ["low", "high", "p_value"]] = low, high, p_value
        return table

    def _band(
        self, fitted: Array, unshrunk: Array, error: Error, level: float
    ) -> dict[str, Array]:
        band = error.interval(unshrunk, level)
        ends = np.minimum(band["low"], fitted), np.maximum(band["high"], fitted)
        return {"effect": fitted, "se": band["se"], "low": ends[0], "high": ends[1]}

    def row_error(self, table: Table, X: sparse.csr_array) -> Error:
        """Of each row's linear predictor. X is the table's design."""
        unseen = self.predictor.unseen_error(table, self.estimate.smoothing)
        return self.estimate.covariance.of_rows(X).plus(unseen)

    def of_rows(self, table: Table, level: float) -> dict[str, Array]:
        """Each row's linear predictor, without any offset, and its band."""
        predictor, X = self.predictor, self.predictor.design.matrix(table)
        error = self.row_error(table, X)
        return self._band(X @ predictor.coef, X @ self.estimate.coef, error, level)

    def _placed(self, X: sparse.csr_array, columns: slice) -> sparse.csr_array:
        entries = X.data, X.indices + columns.start, X.indptr
        return sparse.csr_array(entries, (X.shape[0], len(self.fitted)))

    def _average(self, curve: Span) -> Array | None:
        """The contrast that averages a curve over its own rows. None if a number
        multiplies the curve, or if other terms have taken its level already."""
        blocks, centre = self.predictor.design.blocks, self.predictor.centre
        [columns] = [block.columns for block in blocks if block.term is curve.term]
        if not (curve.term.ties_columns and np.isclose(centre[columns].sum(), 1)):
            return None
        overall = centre[columns].reshape(len(curve.term.curves()), -1).sum(axis=0)
        level = abs(overall @ self.fitted[curve.columns])
        if self.estimate.identify is not None and level < _ROUNDING * np.ptp(
            self.fitted[columns]
        ):
            return None
        return centre[curve.columns] / centre[curve.columns].sum()

    def band(self, curve: Span, level: float) -> tuple[dict[str, Any], pd.DataFrame]:
        """A curve's grid, and its effect there, centred on the rows it applies to."""
        axes, basis = curve.term.grid()
        if (average := self._average(curve)) is not None:
            basis = sparse.csr_array(basis.toarray() - average)
        X = self._placed(basis, curve.columns)
        error = self.estimate.covariance.of_rows(X)
        return axes, pd.DataFrame(
            self._band(X @ self.fitted, X @ self.unshrunk, error, level)
        )

    def terms(self, table: Table, level: float) -> list[pd.DataFrame]:
        """Each term's share of each row's linear predictor."""
        predictor, design, frames = self.predictor, self.predictor.design, []
        X = design.matrix(table)
        spans = [span for span in design.spans if span.name not in design.excluded]
        last = [span for span in spans if span.term.ties_columns][-1:]
        for span in spans:
            own = self._placed(X[:, span.columns], span.columns)
            fitted, unshrunk = own @ self.fitted, own @ self.unshrunk
            if last and span is last[0]:  # two spline bases share a curve only nearly
                fitted += X @ (predictor.coef - self.fitted)
                unshrunk += X @ (self.estimate.coef - self.unshrunk)
            unseen = predictor.unseen_error(table, self.estimate.smoothing, span.term)
            error = self.estimate.covariance.of_rows(own).plus(unseen)
            labels = {
                "row": np.arange(table.n),
                "predictor": predictor.name,
                "term": span.name,
            }
            frames.append(
                pd.DataFrame(labels | self._band(fitted, unshrunk, error, level))
            )
        return frames

    def _shift(self, curve: Span) -> float:
        """What centring hides: how far the curve lies above the others of its term."""
        average, coef = self._average(curve), self.fitted[curve.columns]
        if len(curve.term.curves()) == 1 or average is None:
            return 0.0
        if self.predictor.design.intercept:  # which has taken the overall level
            return float(average @ coef)
        [at] = [b.columns for b in self.predictor.design.blocks if b.term is curve.term]
        return float(average @ coef - self.predictor.centre[at] @ self.fitted[at])

    def curves(self) -> pd.DataFrame:
        rows = {}
        for curve in self.predictor.design.curves:
            effect, edf = (
                self.band(curve, 0.95)[1]["effect"],
                self.predictor.edf[curve.columns],
            )
            rows[curve.name] = (
                len(edf),
                edf.sum(),
                effect.min(),
                effect.max(),
                self._shift(curve),
            )
        names = ["knots", "edf", "lowest", "highest", "shift"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=names)

    def groups(self) -> pd.DataFrame:
        """A variance that the user fixed has no interval."""
        rows = {}
        for penalty, precision in zip(
            self.predictor.design.penalties, self.predictor.smoothing
        ):
            if penalty.root is None:
                given = max(precision, _VAGUE) ** -0.5, np.nan, np.nan
                levels = penalty.columns.stop - penalty.columns.start
                rows[penalty.name] = (
                    *self.estimate.groups.get(penalty.name, given),
                    levels,
                )
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["sd", "low", "high", "levels"]
        )

    def tests(self) -> list[tuple[str, str, float, float, float]]:
        """The edf, statistic and p-value of each term but the intercept."""
        predictor, design = self.predictor, self.predictor.design
        return [
            (
                predictor.name,
                name,
                predictor.edf[at].sum(),
                *self.estimate.tests.get(name, (np.nan, np.nan)),
            )
            for name, _, at in design.spans[design.intercept :]
            if at.stop > at.start
        ]
