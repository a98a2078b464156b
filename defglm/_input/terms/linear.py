"""The intercept, plain features, factors and their interactions, taken together."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..._linalg.generalised import column_sizes
from ..._types import Array
from ..formulas.coding import CodedTerm, Coding
from ..table import Table
from .base import LEVEL_SPREAD, Prior, Term

_CENTRE = -2.0  # an effect is expected to be about three standard errors in size
_TERM_SPREAD = _COLUMN_SPREAD = 1.5  # about the level that all linear terms share
ALIASED = 1e-9  # the share of a column's information that may be rounding alone


@dataclass
class Linear(Term):
    kind = "linear"

    coding: Coding
    fixed: tuple[str, ...] = ()  # the names of the terms that are never shrunk

    @property
    def terms(self) -> list[CodedTerm]:
        return self.coding.terms

    @property
    def intercept(self) -> bool:  # type: ignore[override]
        return self.coding.names[:1] == ["Intercept"]

    @property
    def names(self) -> list[str]:
        return self.coding.names

    @property
    def computes(self) -> bool:
        return self.coding.computes

    def matrix(self, table: Table) -> sparse.csr_array:
        return self.coding.matrix(table)

    def features(self) -> dict[str, list[Any] | None]:
        return self.coding.features()

    def spans(self) -> dict[str, slice]:
        return {term.name: term.columns for term in self.terms}

    def priors(self, totals: Array) -> list[Prior]:
        covariance = LEVEL_SPREAD**2 + _COLUMN_SPREAD**2 * np.eye(len(self.names))
        for term in self.terms:
            covariance[term.columns, term.columns] += _TERM_SPREAD**2
        return [Prior(_CENTRE, covariance, 0.0, 1.0)]

    def units(self, A: Array, rows: float) -> Array:
        """What each column adds to all others: one over its squared standard error.

        By its own information alone, an effect that shows only in the difference of two
        similar columns would look like noise.
        """
        own, p = A.diagonal().copy(), len(A)
        if self.intercept and A[0, 0] > 0:
            centred = own[1:] - A[0, 1:] * (A[0, 1:] / A[0, 0])
            own[1:] = np.where(centred > ALIASED * own[1:], centred, own[1:])
        if not 2 <= p < rows:
            return own
        size = column_sizes(A)
        ridge = 0.01 * ALIASED
        inverse = np.linalg.inv(A / size / size[:, None] + ridge * np.eye(p))
        share = 1 / inverse.diagonal()
        # Most of an aliased column's variance is the ridge's, however rare the column.
        aliased = (share <= ALIASED) | (ridge * (inverse**2).sum(axis=1) * share > 0.5)
        # Unrelated columns lose p / rows of their information to each other by chance.
        added = np.minimum(share * A.diagonal() / (1 - p / rows), own)
        return np.where(aliased, own, added)

    def state(self) -> dict[str, Any]:
        return {"coding": self.coding.state(), "fixed": self.fixed}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(Coding.from_state(state["coding"]), tuple(state.get("fixed", ())))
