"""Every column of a sparse matrix as one term, when they are too many to name
singly."""

from dataclasses import dataclass
from typing import Any, Self

from scipy import sparse

from ..._types import Array
from ..table import Table
from .base import Prior, Term


@dataclass
class Columns(Term):
    kind = "columns"
    tunes_dropout = False  # not column by column

    columns: list[str]

    @property
    def names(self) -> list[str]:
        return self.columns

    @property
    def computes(self) -> bool:
        return False

    def matrix(self, table: Table) -> sparse.csr_array:
        return table.matrix(self.columns)

    def spans(self) -> dict[str, slice]:
        return {".": slice(0, len(self.columns))}

    def priors(self, totals: Array) -> list[Prior]:
        return []

    def features(self) -> dict[str, list[Any] | None]:
        return dict.fromkeys(self.columns)

    def state(self) -> dict[str, Any]:
        return {"columns": self.columns}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(list(state["columns"]))
