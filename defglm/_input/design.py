"""From a formula and a table to the sparse rows of one linear predictor."""

from collections.abc import Callable, Sized
from typing import Any, NamedTuple, Self

import formulaic.parser.types as parsed
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._linalg.stacking import by_sparse_rows
from .._types import lazy
from .formulas.coding import Coding
from .formulas.parsing import (
    FixedTerm,
    check_rows_are_independent,
    check_width,
    shown,
    special,
)
from .table import Table
from .terms import KINDS, Columns, Linear, Penalty, Term

# Of the wide groupings' columns times all others; several such matrices are held.
_MOST_ENTRIES = 20_000_000
_WIDE = 300  # levels; a narrower grouping is dense, unless it is the widest
_ROW_WORK = 100  # multiply-adds, for runs of rows that stay in the processor's cache


class Span(NamedTuple):
    """A run of a design's columns, and the term that they belong to."""

    name: str
    term: Term
    columns: slice


class Design:
    """Terms side by side: the linear ones first, and the wide groupings last.

    A row touches one level of a grouping, so a wide one's part of the information is
    sparse. `groupings` holds their numbers of levels, and `dense` counts the columns
    before them. `ranks` gives the order in which users see the terms.
    """

    def __init__(
        self,
        terms: list[Term],
        wide: int = 0,
        ranks: tuple[int, ...] = (),
        excluded: frozenset[str] = frozenset(),
    ) -> None:
        """The columns of the `excluded` terms are zero, and need no data."""
        self.excluded = excluded
        assert isinstance(terms[0], Linear)
        self.terms, self.linear = terms, terms[0]
        self.intercept = self.linear.intercept
        self.names: list[str] = []
        self.blocks: list[Span] = []  # one for each of `terms`
        self.spans: list[Span] = []  # one for each term of the formula
        self.curves: list[Span] = []
        self.penalties: list[Penalty] = []
        for term in terms:
            start = len(self.names)
            self.names += term.names
            self.blocks.append(Span("", term, slice(start, len(self.names))))
            for found, own in (self.spans, term.spans()), (self.curves, term.curves()):
                found += [Span(k, term, _moved(at, start)) for k, at in own.items()]
            self.penalties += [
                p._replace(columns=_moved(p.columns, start)) for p in term.penalties()
            ]
        self.ranks = ranks
        self.groupings = tuple(len(t.names) for t in terms[len(terms) - wide :])
        self.dense = len(self.names) - sum(self.groupings)

    def changed(self, linear: Term | None = None, excluded: Any = frozenset()) -> Self:
        terms = [linear or self.linear, *self.terms[1:]]
        return type(self)(terms, len(self.groupings), self.ranks, excluded)

    def listed(self, sizes: Callable[[Term], Sized]) -> NDArray[np.intp] | slice:
        """The places of the terms' columns or penalties, in the users' order."""
        if not self.ranks:
            return slice(None)
        ranks = np.repeat(self.ranks, [len(sizes(term)) for term in self.terms])
        return np.argsort(ranks, kind="stable")

    @lazy
    def column_order(self) -> NDArray[np.intp] | slice:
        return self.listed(lambda term: term.names)

    @classmethod
    def read(
        cls, formula: list[parsed.Term], table: Table, tuned: bool, crossed: bool = True
    ) -> Self:
        """The design that the training data give a formula.

        Unless `crossed`, only the widest grouping is kept sparse.
        """
        check_width(len(formula) - 1, "The model")
        plain = [t for t in formula if not any(map(special, t.factors))]
        fixed = tuple(
            shown(":".join(f.expr for f in t.factors))
            for t in plain
            if isinstance(t, FixedTerm)
        )
        terms: list[Term] = [Linear(Coding(plain, table, True), fixed)]
        for term in formula:
            if any(map(special, term.factors)):
                terms.append(_basis(term, table, tuned, terms))
        design = cls(*_widest_last(terms, _WIDE if crossed else np.inf))
        left_dense = not crossed and any(t.diagonal for t in design.terms[:-1])
        what = "At fixed dropout rates, the model" if left_dense else "The model"
        check_width(design.dense - design.intercept, what)
        if design.dense * (levels := sum(design.groupings)) > _MOST_ENTRIES:
            names = " and ".join(s.name for s in design.spans[-len(design.groupings) :])
            raise ValueError(
                f"The {levels:,} levels of {names} times the {design.dense:,} other "
                f"columns pass the limit of {_MOST_ENTRIES:,}; use fewer levels, knots "
                "or features."
            )
        if any(term.computes for term in terms):
            check_rows_are_independent(design.matrix, design.names, table)
        return design

    def matrix(self, table: Table) -> sparse.csr_array:
        if isinstance(self.terms[-1], Columns):  # each run would look every name up
            return self._rows(table)
        if any(term.computes for term in self.terms):  # users' code may read other rows
            return self._rows(table)
        return by_sparse_rows(
            lambda at: self._rows(table.rows(at.start, at.stop)), table.n, _ROW_WORK
        )

    def _rows(self, table: Table) -> sparse.csr_array:
        blocks = [
            self.linear.coding.matrix(table, self.excluded & set(self.linear.spans()))
        ]
        for _, term, columns in self.blocks[1:]:
            empty = table.n, columns.stop - columns.start
            blocks.append(
                sparse.csr_array(empty) if self.omits(term) else term.matrix(table)
            )
        out = sparse.hstack(blocks, format="csr") if len(blocks) > 1 else blocks[0]
        out.eliminate_zeros()
        return out

    def omits(self, term: Term) -> bool:
        return term is not self.linear and not self.excluded.isdisjoint(term.spans())

    def features(self) -> dict[str, list[Any] | None]:
        """The table's columns, apart from dates and groupings: their levels, or
        None."""
        found: dict[str, list[Any] | None] = {}
        for term in self.terms:
            for name, levels in term.features().items():
                found[name] = found.get(name) or levels
        return found

    def state(self) -> list[dict[str, Any]]:
        states = [{"kind": term.kind, **term.state()} for term in self.terms]
        states[0]["layout"] = len(self.groupings), self.ranks
        return states

    @classmethod
    def from_state(cls, state: list[dict[str, Any]]) -> Self:
        terms = [KINDS[term["kind"]].from_state(term) for term in state]
        # Before format 4, only the last term could be wide.
        return cls(terms, *state[0].get("layout", (int(terms[-1].diagonal), ())))


def _widest_last(
    terms: list[Term], most_dense: float
) -> tuple[list[Term], int, tuple[int, ...]]:
    """The terms in their stored order, how many are wide, and their users' ranks."""
    diagonal = [i for i, term in enumerate(terms) if term.diagonal]
    if not diagonal:
        return terms, 0, ()
    terms = terms.copy()
    terms.append(terms.pop(max(diagonal, key=lambda i: len(terms[i].names))))
    wide = [t.diagonal and (t is terms[-1] or len(t.names) > most_dense) for t in terms]
    ranks = sorted(range(len(terms)), key=wide.__getitem__)
    moved = ranks != sorted(ranks)
    return [terms[i] for i in ranks], sum(wide), tuple(ranks) if moved else ()


def _moved(columns: slice, by: int) -> slice:
    return slice(columns.start + by, columns.stop + by)


def _basis(term: parsed.Term, table: Table, tuned: bool, before: list[Term]) -> Term:
    factor, *more = filter(special, term.factors)
    if more and special(factor) == special(more[0]) == "re":
        raise ValueError(
            f"{shown(str(term))!r} multiplies two re() terms; for an effect of each "
            "combination write re(a:b), and for nested groups re(a/b)."
        )
    if more:
        raise ValueError(
            f"{shown(str(term))!r} multiplies two s() terms, or te() or re(); add them "
            "instead, or for a surface write te(x, z)."
        )
    rest = [f for f in term.factors if f is not factor]
    by = Coding([parsed.Term(rest)], table, False) if rest else None
    basis = KINDS[str(special(factor))].read(factor, by, table, tuned)
    if any(name in other.curves() for name in basis.curves() for other in before):
        basis.label = shown(factor.expr)
    basis.check_size()
    return basis
