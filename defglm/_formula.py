"""Reading formulas: their terms, the columns they need, and the options of s()."""

import ast
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names
from formulaic.utils.stateful_transforms import stateful_eval

from ._checks import choice, listing, whole
from ._kernels.jit import Array
from ._splines import Spline
from ._table import Table, numbers

MOST_COLUMNS = 2000
_OPTIONS = ("knots", "bounds", "period")


def parse(name: str, formula: object) -> list[Term]:
    if not isinstance(formula, str):
        raise ValueError(
            f"{name} must be a formula such as '1 + s(x)'; got {formula!r}."
        )
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"Cannot read the formula {name}={formula!r}: {error}"
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise ValueError(f"{name}={formula!r} must be only what follows the '~'.")
    return list(parsed)


def column_terms(names: Iterable[str]) -> list[Term]:
    """An intercept and these columns. The names are looked up, never parsed."""
    lookups = [Term([Factor(name, eval_method="lookup")]) for name in names]
    return [Term([Factor("1", eval_method="literal")]), *lookups]


def is_column(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.LOOKUP


class _Code(NamedTuple):
    tree: ast.expr
    aliases: dict[str, str]  # of names in backticks


def _read(factor: Factor) -> _Code:
    aliases: dict[str, str] = {}
    source = sanitize_variable_names(factor.expr, {}, aliases)
    return _Code(ast.parse(source, mode="eval").body, aliases)


def calls(factor: Factor, function: str) -> bool:
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return False
    tree = _read(factor).tree
    return isinstance(tree, ast.Call) and getattr(tree.func, "id", None) == function


def variables(factor: Factor, table: Table) -> list[str]:
    """The columns a factor reads. formulaic's own list misses those inside poly()."""
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return [factor.expr] if is_column(factor) else []
    tree, aliases = _read(factor)
    called = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    functions = {id(call.func) for call in called}
    names = []
    for call in called:
        name = getattr(call.func, "id", None)
        if name == "s" and call is not tree:
            raise ValueError(
                f"In {factor.expr!r}, s() cannot be inside another function."
            )
        if name == "Q" and call.args and isinstance(call.args[0], ast.Constant):
            names.append(str(call.args[0].value))
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and id(node) not in functions:
            name = aliases.get(node.id, node.id)
            if name in table or name not in TRANSFORMS:
                names.append(name)
    return list(dict.fromkeys(names))


class Smooth:
    """An s() factor: its argument, and the spline that the training data gave it."""

    def __init__(self, factor: Factor, table: Table) -> None:
        call, aliases = _read(factor)
        assert isinstance(call, ast.Call)
        if not 1 <= len(call.args) <= 2:
            raise ValueError(
                f"Write {factor.expr} as s(x, knots=20, bounds=None, period=None)."
            )
        self._source = ast.unparse(call.args[0])
        self._columns = variables(factor, table)
        self._alias = {name: alias for alias, name in aliases.items()}
        self._state: dict[str, Any] = {}
        self.variable = self._source
        for alias, name in aliases.items():
            self.variable = self.variable.replace(alias, name)
        nodes = dict(zip(_OPTIONS, call.args[1:], strict=False))
        nodes |= {choice("s() option", k.arg, _OPTIONS): k.value for k in call.keywords}
        if len(call.args) == 2 and any(isinstance(n, ast.Name) for n in call.args[1:]):
            raise ValueError(
                f"{factor.expr}: s() takes one variable; add an s() for each."
            )
        options = {key: self._evaluate(ast.unparse(n), {}) for key, n in nodes.items()}
        self.spline = self._spline(self.values(table), **options)

    def _evaluate(self, source: str, columns: dict[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):  # `numbers` reports the first bad row
                return stateful_eval(
                    source, TRANSFORMS | columns, None, self._state, None
                )
        except (NameError, TypeError, AttributeError) as error:
            raise ValueError(f"Cannot evaluate {source!r} in s(): {error}") from None

    def values(self, table: Table) -> Array:
        if self._columns == [self.variable]:
            return table.numbers(self.variable)
        columns = {
            self._alias.get(c, c): pd.Series(table.numbers(c)) for c in self._columns
        }
        values = np.asarray(self._evaluate(self._source, columns))
        if values.shape != (table.n,):
            raise ValueError(f"s({self.variable}) needs one number for each row.")
        return numbers(values, repr(self.variable))

    def _spline(
        self, x: Array, knots: Any = 20, bounds: Any = None, period: Any = None
    ) -> Spline:
        where = f"s({self.variable})"
        knots = whole(f"knots in {where}", knots, 3, MOST_COLUMNS)
        if bounds is not None:
            pair = np.shape(bounds) == (2,) and np.asarray(bounds).dtype.kind in "if"
            if not (pair and -np.inf < bounds[0] < bounds[1] < np.inf):
                raise ValueError(
                    f"bounds in {where} must be (low, high); got {bounds!r}."
                )
        if period is not None:
            if not (isinstance(period, int | float) and 0 < period < np.inf):
                raise ValueError(f"period in {where} must be positive; got {period!r}.")
            if bounds is not None and not np.isclose(bounds[1] - bounds[0], period):
                raise ValueError(
                    f"bounds in {where} must span one period, or be left out."
                )
            low = 0.0 if bounds is None else float(bounds[0])
            return Spline(knots, low, low + period, cyclic=True)
        low, high = (x.min(), x.max()) if bounds is None else bounds
        if low == high:
            raise ValueError(
                f"Column {listing(self._columns)} is constant, so {where} has no range; "
                "remove the term or give it bounds."
            )
        return Spline(knots, float(low), float(high), cyclic=False)
