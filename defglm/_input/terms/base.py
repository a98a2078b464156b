"""What tuning, summaries and plots may ask of a term. Columns count from its first.

Priors are on log strengths, relative to the information in the data: 0 means a penalty
as strong as the data.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._types import Array
from ..formulas.coding import Coding
from ..formulas.parsing import check_width
from ..table import Table

LEVEL_SPREAD = 4.0  # the standard deviation of a term's overall log dropout strength


class Penalty(NamedTuple):
    """``lambda / 2 * |root @ coef[columns]|^2``; with no root, a plain ridge."""

    name: str
    columns: slice
    root: Array | None


class Prior(NamedTuple):
    """A normal prior on the log strengths of a term's columns and penalties."""

    dropout: float
    covariance: Array  # between the columns
    smoothing: float
    smoothing_sd: float


class Grid(NamedTuple):
    """Where to show a curve's effect: every combination of the axes' values."""

    axes: dict[str, Any]
    basis: sparse.csr_array


class Term(ABC):
    kind: ClassVar[str]  # the function that stands for it in a formula
    tunes_dropout = True
    ties_columns: ClassVar[bool] = False  # whether its penalties are more than ridges
    is_grouping: ClassVar[bool] = False
    diagonal = False  # whether no row touches two of its columns, under one ridge
    intercept = False  # whether its first column is one

    @classmethod
    def read(cls, factor: Any, by: Coding | None, table: Table, tuned: bool) -> "Basis":
        """The term for a call in a formula, as the training data fix it."""
        raise NotImplementedError

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The names of its columns."""

    @property
    @abstractmethod
    def computes(self) -> bool:
        """Whether it runs users' code."""

    @abstractmethod
    def matrix(self, table: Table) -> sparse.csr_array: ...

    @abstractmethod
    def spans(self) -> dict[str, slice]:
        """The columns of each term of the formula that it covers."""

    @abstractmethod
    def priors(self, totals: Array) -> list[Prior]:
        """The components of its mixture hyperprior, the smoothest first.

        `totals` is each column's sum over the rows.
        """

    def units(self, A: Array, rows: float) -> Array:
        """The information that a prior's strengths are relative to, given the term's
        own Fisher information and the number of observations."""
        return A.diagonal()

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Plain data, from which `from_state` makes the term again."""

    @classmethod
    @abstractmethod
    def from_state(cls, state: dict[str, Any]) -> Self: ...

    def curves(self) -> dict[str, slice]:
        """The runs of columns that are shown as a whole, not one by one."""
        return {}

    def grid(self) -> Grid:
        """For one of its curves."""
        raise NotImplementedError

    def penalties(self) -> list[Penalty]:
        return []

    @abstractmethod
    def features(self) -> dict[str, list[Any] | None]:
        """The table's columns whose effect it models: their levels, or None."""

    def unseen(self, table: Table) -> Array | None:
        """(penalties, rows): the variance, at lambda = 1, of what the fit cannot know.

        That is the effect of a new level, or the drift of a trend beyond the data.
        """
        return None

    def draw_unseen(
        self, table: Table, draws: int, rng: np.random.Generator
    ) -> list[Array]:
        """For each penalty, joint draws (draws, rows) with the variances in
        `unseen`."""
        raise NotImplementedError

    def is_multiple_of(self, other: "Term") -> bool:
        return False

    def finer_cells(self, table: Table) -> Array | None:
        """A label for each row, on a finer scale than the term can follow, if any."""
        return None


@dataclass
class Basis(Term):
    """A penalised basis, once for each column of the terms that multiply it."""

    label: str
    by: Coding | None = field(kw_only=True)

    @property
    @abstractmethod
    def labels(self) -> list[Any]:
        """The names of the basis functions."""

    @abstractmethod
    def basis(self, table: Table) -> sparse.csr_array: ...

    @abstractmethod
    def roots(self) -> dict[str, Array | None]:
        """The square roots of one curve's penalty matrices, by name suffix."""

    def multipliers(self, table: Table) -> Array:
        """(curves, rows): what each curve is multiplied by."""
        return self.by.matrix(table).toarray().T if self.by else np.ones((1, 1))

    def features(self) -> dict[str, list[Any] | None]:
        return self.by.features() if self.by else {}

    def check_size(self) -> None:
        check_width(len(self.labels) * len(self._suffixes), f"The term {self.label!r}")

    @property
    def _suffixes(self) -> list[str]:
        return [f":{name}" for name in self.by.names] if self.by else [""]

    @property
    def names(self) -> list[str]:
        return [f"{curve}[{j}]" for curve in self.curves() for j in self.labels]

    def curves(self) -> dict[str, slice]:
        size = len(self.labels)
        return {
            self.label + suffix: slice(i * size, (i + 1) * size)
            for i, suffix in enumerate(self._suffixes)
        }

    def spans(self) -> dict[str, slice]:
        name = f"{self.label}:{self.by.terms[0].name}" if self.by else self.label
        return {name: slice(0, len(self.labels) * len(self._suffixes))}

    def matrix(self, table: Table) -> sparse.csr_array:
        basis = self.basis(table)
        return row_products(self.by.matrix(table), basis) if self.by else basis

    def penalties(self) -> list[Penalty]:
        roots = self.roots()
        return [
            Penalty(name + suffix, columns, root)
            for name, columns in self.curves().items()
            for suffix, root in roots.items()
        ]

    def state(self) -> dict[str, Any]:
        return {"label": self.label, "by": self.by and self.by.state()}

    @staticmethod
    def _by(state: dict[str, Any]) -> Coding | None:
        return state["by"] and Coding.from_state(state["by"])


def typical(values: Array) -> float:
    """The median of the positive values."""
    seen = np.sort(values[values > 0])
    return float(seen[len(seen) // 2]) if len(seen) else 1.0


def row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Each row is the Kronecker product of the two matrices' rows."""
    inner = right[np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))]
    count = np.diff(inner.indptr)
    columns = np.repeat(left.indices, count) * right.shape[1] + inner.indices
    entries = (
        np.repeat(left.data, count) * inner.data,
        columns,
        inner.indptr[left.indptr],
    )
    return sparse.csr_array(entries, (left.shape[0], left.shape[1] * right.shape[1]))
