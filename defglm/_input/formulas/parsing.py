"""Reading formulas: their terms, and the arguments of s(), te() and re()."""

import ast
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Term, Token
from scipy import sparse

from ..._types import Array
from ..plain import pack, unpack
from ..table import Table
from ..values import MISSING, OBJECT, numbers, to_days, warn
from . import rewriting, syntax
from .syntax import cause, shown, token

MOST_COLUMNS = 2000
_MOST_PROBES = 40  # rows tried alone; each costs about a millisecond
_SUMMARIES = re.compile(
    r"\.(nan)?(mean|median|quantile|percentile|std|var|min|max|sum|mode|rank"
    r"|cum\w+|shift|diff|rolling|duplicated|value_counts|groupby)\((?!.*axis)"
)


def check_width(width: int, what: str) -> None:
    if width > MOST_COLUMNS:
        raise ValueError(
            f"{shown(what)} would need {width:,} columns, and the limit for each "
            f"formula is {MOST_COLUMNS:,}; use fewer levels, knots or features."
        )


def has_dot(formula: object) -> bool:
    """Whether the formula uses "." for all other columns."""
    return isinstance(formula, str) and "." in syntax.bare_words(formula)


def parse(name: str, formula: object, others: Sequence[str] = ()) -> list[Term]:
    """The terms of a formula, in which "." stands for the columns `others`."""
    if not isinstance(formula, str):
        raise ValueError(
            f"{name} must be a formula such as '1 + s(x)'; got {formula!r}."
        )
    rewriting.question_sums(syntax.tokenised(formula))
    return list(_terms(name, formula, tuple(others) if has_dot(formula) else ()))


@lru_cache(maxsize=128)  # parsing takes as long as a whole solve
def _terms(name: str, formula: str, others: tuple[str, ...]) -> tuple[Term, ...]:
    source, words = syntax.tokenised(formula), syntax.bare_words(formula)
    rewriting.refuse_r_idioms(name, source)
    source, fixed = rewriting.extract_fixed(rewriting.expand_groupings(source))
    # A name such as a.b needs no backticks, and ". - a.b" must find it.
    dot = [
        n if n in words and n.isascii() and "." in n[1:] else token(n) for n in others
    ]
    try:
        context = {"__formulaic_variables_available__": dot}
        parsed = Formula(source, _context=context)
        unshrunk = {
            t for part in fixed for t in Formula(f"0 + {part}", _context=context)
        }
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"Cannot read the formula {name}={formula!r}: {cause(error)}"
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise ValueError(
            f"{name}={formula!r} must be only what follows the '~', and have no '|'."
        )
    tokens = list(tokenize(source)) if "^" in source or "**" in source else []
    for base, operator in zip(tokens, tokens[1:]):
        single = base.kind is not Token.Kind.CONTEXT and base.token != "."
        if operator.token in ("^", "**") and single:
            x = shown(base.token)
            raise ValueError(
                f"In {name}={formula!r}, a power of {x} would mean only {x}; "
                f"for its square write I({x}**2)."
            )
    if any(t not in parsed or any(map(special, t.factors)) for t in unshrunk):
        raise ValueError(
            f"In {name}={formula!r}, fixed() must enclose whole linear terms, as in "
            "fixed(x), fixed(g) or fixed(x:g)."
        )
    return tuple(
        (FixedTerm if term in unshrunk else Term)(map(_date_part, term.factors))
        for term in parsed
    )


class FixedTerm(Term):
    """A term that was written inside ``fixed()``."""


def _date_part(factor: Factor) -> Factor:
    """formulaic takes ``date.dt.month`` for the name of a column."""
    if is_column(factor) and re.fullmatch(r"\w+\.dt\.\w+", factor.expr):
        return Factor(factor.expr, eval_method="python")
    return factor


def column_terms(names: Iterable[str]) -> list[Term]:
    """An intercept and these columns. The names are looked up, never parsed."""
    lookups = [Term([Factor(token(name), eval_method="lookup")]) for name in names]
    return [Term([Factor("1", eval_method="literal")]), *lookups]


def is_column(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.LOOKUP


def _tree(factor: Factor) -> ast.expr | None:
    python = factor.eval_method is Factor.EvalMethod.PYTHON
    return syntax.tree(factor.expr) if python else None


def variables(factor: Factor, table: Table) -> list[str]:
    """The tokens of the columns that a factor reads."""
    if _tree(factor) is None:
        return [factor.expr] if is_column(factor) else []
    return syntax.columns_read(factor.expr, table)


def special(factor: Factor) -> str | None:
    """Which of s(), te() and re() the factor is, if any."""
    call = _tree(factor)
    if call is None:
        return None
    syntax.columns_read(factor.expr, ())  # refuses one inside another function
    name = syntax.function(call)
    return name if name in syntax.SPECIAL else None


def arguments(factor: Factor) -> tuple[list[str], dict[str, str]]:
    """The source of a call's positional and keyword arguments."""
    call = _tree(factor)
    assert isinstance(call, ast.Call)
    keywords = {k.arg or "**": ast.unparse(k.value) for k in call.keywords}
    return [ast.unparse(node) for node in call.args], keywords


def option(source: str) -> Any:
    """The value of an argument that reads no column."""
    try:
        return ast.literal_eval(syntax.tree(source))
    except (ValueError, TypeError):
        return syntax.evaluate(source, {}, {})


class Expression:
    """An argument of s(), te() or re(): a column, or code that reads columns.

    `computes` says whether it runs code that might read other rows.
    """

    def __init__(self, source: str, table: Table) -> None:
        self._source = source
        self._tokens = syntax.columns_read(source, table)
        self._learnt: dict[str, Any] = {}
        self._text: list[str] = []
        self._dates = [t for t in self._tokens if table.is_date(shown(t))]
        if self._tokens != [source]:
            self._text = [t for t in self._tokens if table.is_text(shown(t))]
            self._evaluate(table)

    @property
    def name(self) -> str:
        return shown(self._source)

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(map(shown, self._tokens))

    @property
    def numeric_variables(self) -> list[str]:
        return [shown(t) for t in self._tokens if t not in self._text + self._dates]

    @property
    def computes(self) -> bool:
        return not syntax.is_row_wise(self._source)

    @property
    def is_date(self) -> bool:
        return self._dates == [self._source]

    def _column(self, token: str, table: Table) -> pd.Series:
        if token in self._dates:
            return table.dates(shown(token))
        if token in self._text:
            return table.labels(shown(token)).astype(OBJECT)
        return pd.Series(table.numbers(shown(token)))

    def _evaluate(self, table: Table) -> Any:
        columns = {t: self._column(t, table) for t in self._tokens}
        try:
            values = syntax.evaluate(self._source, columns, self._learnt)
        except ValueError:
            for t in self._text:  # numbers stored as text are the likelier cause
                table.levels(shown(t), declared=False)
            raise
        values = np.asarray(syntax.unwrapped(values))
        if values.shape != (table.n,):
            raise ValueError(f"{self.name!r} must give one value for each row.")
        return values

    def numbers(self, table: Table) -> Array:
        """A date counts as its days since 1970."""
        if self.is_date:
            return to_days(table.dates(self.name))
        if self._tokens == [self._source]:
            return table.numbers(self.name)
        return numbers(self._evaluate(table), repr(self.name), table.row_numbers)

    def labels(self, table: Table) -> pd.Series:
        if self._tokens == [self._source]:
            return table.labels(self.name)
        column = pd.Series(self._evaluate(table))
        table.reject(column.isna().to_numpy(), column, repr(self.name), MISSING)
        return column

    def state(self) -> dict[str, Any]:
        return {
            "source": self._source,
            "tokens": self._tokens,
            "text": self._text,
            "dates": self._dates,
            "learnt": pack(self._learnt),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        self = cls.__new__(cls)
        self._source, self._tokens = state["source"], state["tokens"]
        self._text, self._learnt = state["text"], unpack(state["learnt"])
        self._dates = state.get("dates", [])
        return self


def check_rows_are_independent(
    matrix: Callable[[Table], sparse.csr_array], names: Sequence[str], table: Table
) -> None:
    """A term like I(x - x.mean()) would mean something else on new rows.

    It is refused if it changes two arbitrary rows, and warned of if it changes few.
    """
    remedy = "use center() or scale(), or compute the column beforehand"
    together = matrix(table)

    def culprit(rows: Any) -> str | None:
        keep = np.zeros(table.n, bool)
        keep[rows] = True
        try:
            apart, whole = matrix(table.take(keep)), together[np.flatnonzero(keep)]
        except ValueError:
            return "A term"
        excess = (abs(apart - whole) - 1e-5 * abs(whole)).tocoo()  # as np.isclose
        changed = excess.col[excess.data > 1e-8]
        return repr(names[changed.min()]) if len(changed) else None

    for name in filter(None, map(culprit, (table.n // 3, table.n - 1))):
        raise ValueError(f"{name} depends on other rows; {remedy}.")
    written = (repr(name) for name in names if _SUMMARIES.search(name))
    tried = filter(None, map(culprit, _probes(together, table)))
    if found := next(written, None) or next(tried, None):
        warn(
            f"{found} depends on other rows, so a row's prediction can change with "
            f"the rows beside it; {remedy}."
        )


def _probes(matrix: sparse.csr_array, table: Table) -> Iterator[Any]:
    """The subsets of rows that are likeliest to show a dependence on the rest."""
    if table.n > 1:
        yield from (slice(table.n // 2), slice(table.n // 2, None))
    rows = table.unusual_rows()
    if matrix.shape[1]:
        rows += [*matrix.argmax(axis=0).ravel(), *matrix.argmin(axis=0).ravel()]
    yield from list(dict.fromkeys(rows))[:_MOST_PROBES]
