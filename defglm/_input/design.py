"""From a formula and a table to the sparse rows of one linear predictor."""

from typing import Any, NamedTuple, Self

import formulaic.parser.types as parsed
from scipy import sparse

from .._linalg.stacking import by_sparse_rows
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

# Of a diagonal term's columns times all others: several such matrices are held at once.
_MOST_ENTRIES = 20_000_000
_ROW_WORK = 100  # multiply-adds, for runs of rows that stay in the processor's cache


class Span(NamedTuple):
    """A run of a design's columns, and the term that they belong to."""

    name: str
    term: Term
    columns: slice


class Design:
    """Terms side by side: the linear ones first, and a diagonal one last.

    Of the `diagonal` last columns no row touches two, so they can be very many.
    """

    def __init__(
        self, terms: list[Term], excluded: frozenset[str] = frozenset()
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
        self.diagonal = len(self.names) - start if terms[-1].diagonal else 0

    @classmethod
    def read(cls, formula: list[parsed.Term], table: Table, tuned: bool) -> Self:
        """The design that the training data give a formula."""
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
        if diagonal := [i for i, term in enumerate(terms) if term.diagonal]:
            terms.append(terms.pop(max(diagonal, key=lambda i: len(terms[i].names))))
        design = cls(terms)
        dense = len(design.names) - design.diagonal
        check_width(dense - design.intercept, "The model")
        if dense * design.diagonal > _MOST_ENTRIES:
            raise ValueError(
                f"The {design.diagonal:,} levels of {design.spans[-1].name} times the "
                f"{dense:,} other columns pass the limit of {_MOST_ENTRIES:,}; use "
                "fewer levels, knots or features."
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
        return [{"kind": term.kind, **term.state()} for term in self.terms]

    @classmethod
    def from_state(cls, state: list[dict[str, Any]]) -> Self:
        return cls([KINDS[term["kind"]].from_state(term) for term in state])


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
