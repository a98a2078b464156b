"""The columns of the terms without s(), te() or re().

Names, order and rank reduction are formulaic's. Its own matrices take milliseconds to
build, hold a sparse matrix for each column, and store their state in its own classes.
"""

import ast
import itertools
import math
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from formulaic.parser.types import Factor, Term
from scipy import sparse

from ..._checks import listing
from ..plain import pack, unpack
from ..table import Table
from ..values import LARGEST
from . import factors, syntax
from .factors import Columns, Source
from .parsing import check_width, is_column, variables
from .slots import Slots, assemble
from .syntax import shown

INTERCEPT = "Intercept"

Part = tuple[str, bool]  # a factor's expression, and whether it drops a column
Product = tuple[tuple[Part, ...], float]  # and the number that multiplies the parts


class CodedTerm(NamedTuple):
    name: str
    columns: slice
    numeric: tuple[str, ...]  # the expressions of its numeric factors
    variables: frozenset[str]  # the table's columns that those read
    factors: frozenset[str]  # the expressions of its categorical and boolean factors


class Coding:
    """Terms' columns, fixed by the training table. `terms` omits those with none.

    Without `full_rank`, as beside s(), every level gets a column, False included.
    """

    def __init__(self, terms: list[Term], table: Table, full_rank: bool) -> None:
        terms = sorted(terms, key=lambda term: term.degree)
        used = {
            f: variables(f, table)
            for t in terms
            for f in t.factors
            if not _is_number(f)
        }
        self._columns = _read_columns(used, table, full_rank)
        self.sources: dict[str, Source] = {}
        self.contrasts: dict[Part, Slots] = {}
        self._products: list[Product] = []
        self._layout: list[tuple[list[str], int, int]] = []
        self.names: list[str] = []
        values = {f.expr: self._learn(f, used[f], table, full_rank) for f in used}
        spanned: set[frozenset[Part]] = set()
        for term in terms:
            products = self._products_of(term, values, spanned if full_rank else None)
            sizes = [math.prod(map(self._size, parts)) for parts, _ in products]
            check_width(sum(sizes), f"The term {_name(term)!r}")
            start = len(self.names)
            for parts, _ in products:
                names = [self._encode(part, values[part[0]], table) for part in parts]
                combinations = itertools.product(*reversed(names))
                self.names += [":".join(c[::-1]) or INTERCEPT for c in combinations]
            self._products += products
            self._layout.append(
                ([f.expr for f in term.factors], start, len(self.names))
            )
        for factor in used:
            if is_column(factor) and factor.expr not in self._columns.numeric:
                table.question(shown(factor.expr))
        self._describe()

    def _learn(
        self, factor: Factor, tokens: list[str], table: Table, full_rank: bool
    ) -> Any:
        """Add the factor's source, and return its values on the training rows."""
        expr, coded = factor.expr, factors.coded_column(factor)
        bare = expr == f"C({coded})" and coded not in self._columns.numeric
        column = expr if is_column(factor) else coded if bare else None
        source = self.sources[expr] = Source(expr, tokens, column)
        if column in self._columns.numeric:  # left unread, since X may be sparse
            source.boolean = table.is_boolean(shown(expr))
            return None
        values = source.evaluate(self._columns, table)
        source.boolean = getattr(getattr(values, "dtype", None), "kind", "") == "b"
        declared = factors.declaration(values).levels
        if not factors.is_categorical(values):
            if full_rank or not source.boolean or np.ndim(values) != 1:
                return values
            declared = [False, True]
        found = source.labels(values, table)
        codes, source.levels = found.codes, found.levels
        if declared is not None:
            check_width(len(declared) - 1, f"The term {expr!r}")
            source.levels = [getattr(x, "item", lambda x=x: x)() for x in declared]
            codes = found.positions({x: j for j, x in enumerate(source.levels)})
            if codes.min() < 0:
                raise ValueError(
                    f"In {shown(expr)!r}, levels lacks "
                    f"{listing(x for x in found.levels if x not in source.levels)}."
                )
            if coded:
                known = {*found.levels, *self._columns.absent[coded]}
                self._columns.absent[coded] += [x for x in declared if x not in known]
        source.shares = np.bincount(codes, minlength=len(source.levels)) / table.n
        return values

    def _products_of(
        self, term: Term, values: dict[str, Any], spanned: set[frozenset[Part]] | None
    ) -> list[Product]:
        """The fewest products that add the term to what is already `spanned`."""
        scale = math.prod(
            ast.literal_eval(f.expr) for f in term.factors if _is_number(f)
        )
        exprs = [f.expr for f in term.factors if not _is_number(f)]
        if spanned is None:  # formulaic drops the 2 of 2:x here, so released fits did
            return [(tuple((expr, False) for expr in exprs), 1)]
        choices = [
            [(expr, True), None]
            if self._spans_intercept(expr, values[expr])
            else [(expr, False)]
            for expr in exprs
        ]
        subsets = [tuple(filter(None, c)) for c in itertools.product(*choices)]
        new = [parts for parts in subsets if frozenset(parts) not in spanned]
        spanned.update(map(frozenset, new))
        return _merged([(parts, scale) for parts in new])

    def _spans_intercept(self, expr: str, values: Any) -> bool:
        about = factors.metadata(values)
        if about.kind is Factor.Kind.UNKNOWN:
            return self.sources[expr].levels is not None
        return about.spans_intercept

    def _size(self, part: Part) -> int:
        levels = self.sources[part[0]].levels
        return 1 if levels is None else len(levels) - part[1]

    def _encode(self, part: Part, values: Any, table: Table) -> list[str]:
        """Keep the part's contrast if it has one, and return its columns' names."""
        source, name = self.sources[part[0]], shown(part[0])
        if values is None and source.column:
            return [name]
        if source.levels is None:
            fields = source.numbers(values, table, part[1])
            return [name if key is None else f"{name}[{key}]" for key in fields]
        rule = factors.declaration(values).contrasts
        try:
            coded, suffixes = factors.contrast(rule, source.levels, part[1])
        except (ValueError, TypeError, IndexError) as error:
            raise ValueError(f"Cannot evaluate {name!r}: {error}") from None
        self.contrasts[part] = coded
        return [name + suffix for suffix in suffixes]

    def _describe(self) -> None:
        self.terms = list(self._coded_terms())
        self.computes = not all(  # whether it runs code that might read other rows
            s.column or syntax.is_row_wise(s.expr) for s in self.sources.values()
        )

    def _coded_terms(self) -> Iterator[CodedTerm]:
        for exprs, start, stop in self._layout:
            sources = [self.sources[e] for e in exprs if e in self.sources]
            numeric = [s for s in sources if s.levels is None and not s.boolean]
            names = tuple(shown(s.expr) for s in numeric)
            if stop > start:
                yield CodedTerm(
                    self._term_name(exprs),
                    slice(start, stop),
                    names,
                    frozenset(shown(token) for s in numeric for token in s.tokens),
                    frozenset(shown(s.expr) for s in sources).difference(names),
                )

    def reads(self) -> dict[str, frozenset[str]]:
        """The table's columns that each term reads."""
        return {
            self._term_name(exprs): frozenset(
                shown(t)
                for e in exprs
                if e in self.sources
                for t in self.sources[e].tokens
            )
            for exprs, _, _ in self._layout
        }

    def _term_name(self, exprs: list[str]) -> str:
        known = any(expr in self.sources for expr in exprs)
        return shown(":".join(exprs)) if known else INTERCEPT

    def features(self) -> dict[str, list[Any] | None]:
        """The levels of each column that is read, or None for numbers. No dates."""
        found: dict[str, list[Any] | None] = {}
        for source in self.sources.values():
            for t in (t for t in source.tokens if t not in self._columns.dates):
                boolean = source.boolean and source.column == t
                levels = [False, True] if boolean else self._columns.levels.get(t)
                found[shown(t)] = found.get(shown(t)) or levels
        return found

    def placed_products(self) -> Iterator[tuple[Product, slice]]:
        """Each product of factors, and its columns."""
        start = 0
        for product in self._products:
            width = self.width(product[0], start)
            yield product, slice(start, start + width)
            start += width

    def width(self, parts: tuple[Part, ...], start: int) -> int:
        """The number of columns of the product that begins at `start`. A numeric factor
        may have several, which only their names show."""
        width = 1
        for expr, reduced in parts:
            if (expr, reduced) in self.contrasts:
                width *= self.contrasts[expr, reduced].width
            elif not self.sources[expr].column:
                stop = min((s for _, _, s in self._layout if start < s), default=start)
                suffix = re.compile(rf"(?:^|:){re.escape(shown(expr))}(\[[^]]*\])")
                found = {
                    m[1] for n in self.names[start:stop] if (m := suffix.search(n))
                }
                width *= len(found) or 1
        return width

    def matrix(self, table: Table, without: Collection[str] = ()) -> sparse.csr_array:
        """The columns of the terms named in `without` are zero, and read nothing."""
        if without:
            return self._partial_matrix(table, without)
        constant = self.names[:1] == [INTERCEPT]
        columns = self.names[constant:]
        plain = [s.expr for s in self.sources.values() if s.column and not s.levels]
        if columns and list(map(shown, plain)) == columns and table.is_matrix(columns):
            ones = assemble([((), 1.0)] * constant, table.n)
            out = sparse.hstack([ones, table.matrix(columns)], format="csr")
            out.eliminate_zeros()
            return out
        values = {e: s.evaluate(self._columns, table) for e, s in self.sources.items()}
        parts = dict.fromkeys(part for parts, _ in self._products for part in parts)
        slots = {part: self._slots(part, values[part[0]], table) for part in parts}
        products = [([slots[p] for p in ps], scale) for ps, scale in self._products]
        out = assemble(products, table.n)
        if out.nnz and not -LARGEST <= out.data.min() <= out.data.max() <= LARGEST:
            j = out.indices[~(np.abs(out.data) <= LARGEST)][0]
            column = out[:, [j]].toarray().ravel()
            name, bad = f"The term {self.names[j]!r}", ~(np.abs(column) <= LARGEST)
            table.reject(bad, column, name, "change the formula, or remove such rows")
        if out.shape[1] != len(self.names):
            raise ValueError("A term gives other columns here than it did in the fit.")
        return out

    def _partial_matrix(
        self, table: Table, without: Collection[str]
    ) -> sparse.csr_array:
        left_out = [term.columns for term in self.terms if term.name in without]
        products = []
        for (parts, scale), at in self.placed_products():
            if any(c.start <= at.start < c.stop for c in left_out):
                empty = Slots(
                    np.zeros((1, 0), np.int32), np.zeros((1, 0)), at.stop - at.start
                )
                products.append(([empty], 1.0))
            else:
                values = (
                    self.sources[e].evaluate(self._columns, table) for e, _ in parts
                )
                products.append(
                    ([self._slots(*p, table) for p in zip(parts, values)], scale)
                )
        return assemble(products, table.n)

    def _slots(self, part: Part, values: Any, table: Table) -> Slots:
        source = self.sources[part[0]]
        if source.levels is not None:
            return source.code(self.contrasts[part], values, self._columns, table)
        if source.column:
            return Slots.dense(values[:, None])
        columns = list(source.numbers(values, table, part[1]).values())
        return Slots.dense(np.reshape(columns, (len(columns), table.n)).T)

    def state(self) -> dict[str, Any]:
        return pack(
            {
                "names": self.names,
                "layout": self._layout,
                "products": self._products,
                "columns": vars(self._columns),
                "sources": [vars(source) for source in self.sources.values()],
                "contrasts": [(p, *c[:3]) for p, c in self.contrasts.items()],
            }
        )

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        self, state = cls.__new__(cls), unpack(state)
        self.names, self._layout = state["names"], state["layout"]
        self._products, self._columns = state["products"], Columns(**state["columns"])
        self.sources = {s["expr"]: Source(**s) for s in state["sources"]}
        self.contrasts = {part: Slots(*rest) for part, *rest in state["contrasts"]}
        self._describe()
        return self


def _is_number(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.LITERAL


def _name(term: Term) -> str:
    return ":".join(factor.expr for factor in term.factors)


def _read_columns(
    used: dict[Factor, list[str]], table: Table, full_rank: bool
) -> Columns:
    tokens = list(dict.fromkeys(v for names in used.values() for v in names))
    if INTERCEPT in tokens:
        raise ValueError(f"The name {INTERCEPT!r} is reserved; rename that column.")
    coded = {factors.coded_column(factor) for factor in used}
    bare = {v for f in used if not factors.coded_column(f) for v in used[f]}
    grouping = {f.expr for f in used if is_column(f) and not full_rank}
    dates = [v for v in tokens if any(f"{v}.dt." in f.expr for f in used)]
    for v in dates:
        if not table.is_date(shown(v)):
            raise ValueError(
                f"Column {shown(v)!r} does not hold dates, so it has no .dt; convert "
                "it with pd.to_datetime."
            )
    labelled = {v for v in tokens if table.is_factor(shown(v), v in grouping)}
    found = {
        v: table.checked_factor(shown(v), declared=v in coded)
        for v in tokens
        if v in labelled or v in coded
    }
    return Columns(
        {v: labels.levels for v, labels in found.items()},
        {v: list(labels.unused) for v, labels in found.items()},
        [v for v in tokens if v not in labelled and (v in bare or v not in coded)],
        dates,
    )


def _merged(products: list[Product]) -> list[Product]:
    """Replace each pair A and A:(g less one level) by A:(all levels of g)."""
    done: list[Product] = []
    for parts, scale in sorted(products, key=lambda product: len(product[0])):
        for smaller in done:
            extra = set(parts) - set(smaller[0])
            if len(extra) == 1 == len(parts) - len(smaller[0]) and min(extra)[1]:
                whole = tuple((p[0], p[1] and p not in extra) for p in parts)
                done.remove(smaller)
                done = _merged([*done, (whole, scale * smaller[1])])
                break
        else:
            done.append((parts, scale))
    return done
