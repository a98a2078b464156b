"""From a formula and a table to the sparse rows of one linear predictor."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Term
from scipy import sparse

from ._checks import listing, reject
from ._formula import MOST_COLUMNS, Smooth, calls, is_column, variables
from ._splines import Spline
from ._table import Table

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Curve:
    """The columns of one spline: an s() term, or one level of s(x):group."""

    name: str
    variable: str
    term: int  # shared by the curves of one s(x):group
    spline: Spline
    columns: slice


def _check_width(width: int, what: str) -> None:
    if width > MOST_COLUMNS:
        raise ValueError(
            f"{what} would need {width:,} columns, and the limit for each of the mean and "
            f"the dispersion is {MOST_COLUMNS:,}; use fewer levels, knots or features."
        )


class _Parametric:
    """Terms without s(). Plain numeric columns skip formulaic, which is far slower."""

    def __init__(self, terms: list[Term], table: Table, full_rank: bool) -> None:
        factors = [factor for term in terms for factor in term.factors]
        self._columns = list(
            dict.fromkeys(v for f in factors for v in variables(f, table))
        )
        if INTERCEPT in self._columns:
            raise ValueError(f"The name {INTERCEPT!r} is reserved; rename that column.")
        self._labelled = {name for name in self._columns if table.is_factor(name)}
        coded = {v for f in factors if calls(f, "C") for v in variables(f, table)}
        self._levels = {name: _levels(table.labels(name)) for name in self._labelled}
        for (
            factor
        ) in factors:  # C(number) is a factor, but C(number > 3) has no such levels
            for name in coded - self._labelled:
                if factor.expr in (f"C({name})", f"C(`{name}`)"):
                    self._levels[name] = _levels(table.labels(name))
        for term in terms:
            used = {v for factor in term.factors for v in variables(factor, table)}
            sizes = [len(self._levels[name]) for name in used if name in self._levels]
            _check_width(math.prod(sizes), f"The term {str(term)!r}")
        self._constant = any(term == "1" for term in terms)
        self._spec: Any = None
        simple = all(
            len(t.factors) == 1 and (t == "1" or is_column(t.factors[0])) for t in terms
        )
        if simple and not self._levels:
            self.names = [INTERCEPT] * self._constant + self._columns
            self.term = list(range(len(self.names)))
            return
        spec = ModelSpec(
            formula=SimpleFormula(terms),
            ensure_full_rank=full_rank,
            na_action="ignore",  # its default drops rows; `matrix` reports them instead
            output="sparse",
        )
        self._spec = self._materialise(spec, table).model_spec
        self.names = list(self._spec.column_names)
        self.term = [
            t for t, row in enumerate(self._spec.structure) for _ in row.columns
        ]

    def _frame(self, table: Table) -> pd.DataFrame:
        columns: dict[str, Any] = {}
        for name in self._columns:
            if name not in self._levels:
                columns[name] = table.numbers(name)
                continue
            labels, levels = table.labels(name), self._levels[name]
            codes = levels.get_indexer(pd.Index(labels.to_numpy(dtype=object)))
            remedy = f"the fit did not see this level, only {listing(levels.tolist())}"
            reject(codes < 0, labels, f"Column {name!r}", remedy)
            columns[name] = pd.Categorical.from_codes(codes, levels)
        return pd.DataFrame(columns, index=pd.RangeIndex(table.n))

    def _materialise(self, spec: ModelSpec, table: Table) -> Any:
        frame = self._frame(table)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter(
                "error", DataMismatchWarning
            )  # else a new level is zeroed
            try:
                return spec.get_model_matrix(frame)
            except (FormulaicError, DataMismatchWarning) as error:
                raise ValueError(
                    f"Cannot evaluate {str(spec.formula)!r}: {error}"
                ) from None

    def matrix(self, table: Table) -> sparse.csr_array:
        if self._spec is None:
            blocks = [sparse.csr_array(np.ones((table.n, int(self._constant))))]
            return _join(
                [*blocks, table.matrix(self._columns)] if self._columns else blocks
            )
        out = sparse.csr_array(
            self._materialise(self._spec, table).__wrapped__, dtype=float
        )
        for j in out.indices[~np.isfinite(out.data)][:1]:
            values = out[:, [j]].toarray().ravel()
            remedy = "its formula is not finite there"
            reject(~np.isfinite(values), values, f"The term {self.names[j]!r}", remedy)
        return out


def _levels(labels: pd.Series) -> pd.Index:
    """The levels that occur: in a categorical's own order, or else sorted."""
    levels = labels.astype("category").cat.remove_unused_categories().cat.categories
    return pd.Index(levels.tolist(), dtype=object)


def _join(blocks: Iterable[sparse.csr_array]) -> sparse.csr_array:
    blocks = list(blocks)
    out = sparse.hstack(blocks, format="csr") if len(blocks) > 1 else blocks[0]
    out.eliminate_zeros()
    return out


class Design:
    """A formula's columns, fixed by the training data: parametric ones, then curves."""

    def __init__(self, terms: list[Term], table: Table) -> None:
        smooth = [t for t in terms if any(calls(f, "s") for f in t.factors)]
        _check_width(len(terms) - 1, "The model")
        self._parametric = _Parametric(
            [t for t in terms if t not in smooth], table, True
        )
        self.names = list(self._parametric.names)
        self.term = list(self._parametric.term)  # of each parametric column
        self.intercept = self.names[:1] == [INTERCEPT]
        self.curves: list[Curve] = []
        self._smooths: list[tuple[Smooth, _Parametric | None]] = []
        for term in smooth:
            self._add_smooth(term, table)
        _check_width(len(self.names) - self.intercept, "The model")

    def _add_smooth(self, term: Term, table: Table) -> None:
        factor, *more = [f for f in term.factors if calls(f, "s")]
        if more:
            raise ValueError(
                f"{str(term)!r} multiplies two s() terms, which is not supported."
            )
        smooth = Smooth(factor, table)
        rest = [f for f in term.factors if f is not factor]
        by = _Parametric([Term(rest)], table, False) if rest else None
        self._smooths.append((smooth, by))
        knots, suffixes = (
            smooth.spline.knots,
            [f":{n}" for n in by.names] if by else [""],
        )
        _check_width(knots * len(suffixes), f"The term {str(term)!r}")
        for suffix in suffixes:
            name = f"s({smooth.variable}){suffix}"
            if any(curve.name == name for curve in self.curves):
                name = factor.expr + suffix
            columns = slice(len(self.names), len(self.names) + knots)
            self.curves.append(
                Curve(name, smooth.variable, len(self._smooths), smooth.spline, columns)
            )
            self.names += [f"{name}[{j}]" for j in range(knots)]

    def matrix(self, table: Table) -> sparse.csr_array:
        blocks = [self._parametric.matrix(table)]
        for smooth, by in self._smooths:
            basis = smooth.spline.basis(smooth.values(table))
            blocks.append(
                basis if by is None else _row_products(by.matrix(table), basis)
            )
        return _join(blocks)


def _row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Each row is the Kronecker product of the two matrices' rows."""
    outer = left.tocoo()
    inner = right[outer.row].tocoo()
    at = inner.row
    columns = outer.col[at].astype(np.int64) * right.shape[1] + inner.col
    shape = left.shape[0], left.shape[1] * right.shape[1]
    return sparse.csr_array(
        (outer.data[at] * inner.data, (outer.row[at], columns)), shape
    )
