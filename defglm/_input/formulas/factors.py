"""The factors that a term multiplies: numbers, or labels coded by contrasts."""

import ast
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types.factor_values import FactorValuesMetadata
from formulaic.parser.types import Factor
from formulaic.transforms.contrasts import (
    Contrasts,
    CustomContrasts,
    TreatmentContrasts,
)
from pandas.api import types
from scipy import sparse

from ..._checks import listing
from ..._types import Array
from ..table import Table
from ..values import FLOAT, Labels, as_index, factorise
from . import syntax
from .slots import Slots
from .syntax import Declared, shown

_PLAIN = FactorValuesMetadata()


class _Text(pd.Series):
    """A categorical on which `map` can give numbers; pandas' gives a categorical."""

    def map(self, *args: Any, **options: Any) -> pd.Series:
        return _as_numbers(super().map(*args, **options))

    def apply(self, *args: Any, **options: Any) -> pd.Series:
        return _as_numbers(super().apply(*args, **options))


def _as_numbers(column: Any) -> Any:
    if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
        kind = column.cat.categories.infer_objects().dtype
        if types.is_numeric_dtype(kind):
            return column.astype(FLOAT if column.hasnans else kind)
    return column


@dataclass
class Columns:
    """How a formula reads the table's columns, by token."""

    levels: dict[str, list[Any]]  # of each one that is read as labels
    absent: dict[str, list[Any]]  # its levels that were declared, but had no rows
    numeric: list[str]  # in k + C(k), k is also a number
    dates: list[str] = field(default_factory=list)  # those that code reads as dates

    def labels(self, token: str, table: Table) -> Labels:
        """The column in the order of the fit, with the absent levels last."""
        name, seen = shown(token), self.levels[token]
        found = table.factor(name)
        if found.levels == seen:
            return Labels(found.codes, seen, [])
        levels = seen + self.absent[token]
        codes = found.positions({level: j for j, level in enumerate(levels)})
        if codes.min() < 0:
            remedy = f"the fit did not see this level; use {listing(seen)}"
            table.reject(codes < 0, table.labels(name), f"Column {name!r}", remedy)
        return Labels(codes, levels if codes.max() >= len(seen) else seen, [])

    def series(self, token: str, table: Table, kind: type[pd.Series]) -> pd.Series:
        if token in self.dates:
            return table.dates(shown(token))
        if token in self.levels:
            codes, levels, _ = self.labels(token, table)
            if token not in self.numeric:
                return kind(
                    pd.Categorical.from_codes(codes, as_index(levels)), name=token
                )
        return pd.Series(table.numbers(shown(token)), name=token)

    def are_absent(self, tokens: list[str], table: Table) -> Any:
        """The rows in which one of these columns has an absent level."""
        rows = np.zeros(table.n, bool)
        for token in set(tokens) & set(self.levels):
            rows |= self.labels(token, table).codes >= len(self.levels[token])
        return rows


@dataclass
class Source:
    """A factor as the formula gives it, and what the training rows taught it."""

    expr: str
    tokens: list[str]
    column: str | None  # the token, if the factor is that column or C() of it alone
    learnt: dict[str, Any] = field(default_factory=dict)
    boolean: bool = False
    levels: list[Any] | None = None  # None for numbers
    shares: Any = None  # of the training rows at each level

    def evaluate(self, columns: Columns, table: Table) -> Any:
        if self.column is None:
            kind = pd.Series if _codes_a_mapping(self.expr) else _Text
            scope = {t: columns.series(t, table, kind) for t in self.tokens}
            return syntax.evaluate(self.expr, scope, self.learnt)
        if self.column in columns.numeric:
            return table.numbers(shown(self.column))
        return columns.labels(self.column, table)

    def labels(self, values: Any, table: Table) -> Labels:
        if isinstance(values, Labels):
            return values
        values = syntax.unwrapped(values)
        self._check_shape(np.shape(values), table)
        return factorise(pd.Series(values), self._label, table.row_numbers)

    def numbers(self, values: Any, table: Table, reduced: bool) -> dict[Any, Array]:
        """The factor's columns by their names' suffixes; None if it is one column."""
        about, values = metadata(values), syntax.unwrapped(values)
        if isinstance(values, dict | pd.DataFrame):
            fields = dict(values.items())
        elif np.ndim(values) == 2:
            names = about.column_names or range(np.shape(values)[1])
            fields = dict(zip(names, np.asarray(values).T))
        else:
            fields = {None: values}
        if reduced:
            del fields[about.drop_field]
        return {key: self._floats(column, table) for key, column in fields.items()}

    @property
    def _label(self) -> str:
        return f"The term {shown(self.expr)!r}"

    def _check_shape(self, shape: tuple[int, ...], table: Table) -> None:
        if shape != (table.n,):
            raise ValueError(f"{self._label} must give one value for each row.")

    def _floats(self, column: Any, table: Table) -> Array:
        self._check_shape(np.shape(column), table)
        try:
            return np.asarray(syntax.unwrapped(column), dtype=float)
        except (TypeError, ValueError):
            raise ValueError(
                f"{self._label} must give numbers; for a factor, put it in C()."
            ) from None

    def code(
        self, contrast: Slots, values: Any, columns: Columns, table: Table
    ) -> Slots:
        """Each row's contrast. An absent level gets the training rows' average."""
        assert self.levels is not None
        found = self.labels(values, table)
        if found.levels == self.levels:
            return contrast._replace(codes=found.codes)
        codes = found.positions({level: j for j, level in enumerate(self.levels)})
        new = codes < 0
        if not new.any():
            return contrast._replace(codes=codes)
        text = np.fromiter(found.levels, object)[found.codes]
        remedy = f"this level was not seen in the fit; use {listing(self.levels)}"
        unknown = new & ~columns.are_absent(self.tokens, table)
        table.reject(unknown, text, self._label, remedy)
        matrix = contrast.toarray()
        widened = np.vstack([matrix, self.shares @ matrix])  # code -1 is its last row
        return Slots.packed(widened)._replace(codes=codes)


def _codes_a_mapping(expr: str) -> bool:
    """In C(g.map(...)) the levels keep the order of g's, even if they are numbers."""
    node: Any = syntax.tree(expr)
    coded = syntax.function(node) == "C"
    while syntax.function(node) in ("C", "I") and node.args:
        node = node.args[0]
    return coded and syntax.is_mapping(node)


def coded_column(factor: Factor) -> str | None:
    """The g in ``C(g, ...)``, if the factor has that form."""
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return None
    call = syntax.tree(factor.expr)
    if isinstance(call, ast.Call) and syntax.function(call) == "C" and call.args:
        return getattr(call.args[0], "id", None)
    return None


def metadata(values: Any) -> FactorValuesMetadata:
    wrapped = syntax.unwrapped(values) is not values
    return values.__formulaic_metadata__ if wrapped else _PLAIN


def declaration(values: Any) -> Declared:
    options: Any = metadata(values).encoder
    return options or Declared()


def is_categorical(values: Any) -> bool:
    kind, dtype = metadata(values).kind, getattr(values, "dtype", None)
    if kind is not Factor.Kind.UNKNOWN:
        return kind is Factor.Kind.CATEGORICAL
    if isinstance(values, Labels):
        return True
    return dtype is not None and np.ndim(values) == 1 and dtype.kind in "OSU"


def contrast(rule: Any, levels: list[Any], reduced: bool) -> tuple[Slots, list[str]]:
    """The columns of each level under formulaic's contrasts, and their suffixes."""
    count = len(levels)
    if reduced and count == 1:
        return Slots.dense(np.empty((1, 0))), []
    if rule is None:
        rule = TreatmentContrasts()
    elif callable(rule):  # as in C(g, Sum)
        rule = rule()
    elif not isinstance(rule, Contrasts):
        rule = CustomContrasts(rule)
    fields = rule.get_coding_column_names(levels, reduced_rank=reduced)
    form = rule.get_factor_format(levels, reduced_rank=reduced)
    suffixes = [form.format(name="", field=name) for name in fields]
    if isinstance(rule, TreatmentContrasts):  # no matrix of levels by levels
        place = {level: j for j, level in enumerate(fields)}
        index = np.array([[place.get(level, -1)] for level in levels], np.int32)
        return Slots(
            np.maximum(index, 0), np.where(index < 0, 0.0, 1.0), len(fields)
        ), suffixes
    matrix = rule.get_coding_matrix(levels, reduced_rank=reduced, sparse=True)
    if matrix.shape[0] != count:
        raise ValueError(f"its contrasts need a row for each of {listing(levels)}")
    return Slots.packed(sparse.csr_array(matrix, dtype=float).toarray()), suffixes
