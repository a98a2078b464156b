"""re(): a random effect for each level of a grouping, with a tuned variance."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._checks import listing
from ..._types import Array, lazy
from ..formulas.coding import Coding
from ..formulas.parsing import Expression, arguments, shown
from ..table import Table
from ..text import loosely
from ..values import Labels, factorise, warn
from .base import Basis, Grid, Prior

_MOST_LEVELS = 200_000
# Log lambda is centred where a level's effect is shrunk by half. Two deviations span
# effects from a fiftieth of their standard error to fifty times it.
_CENTRE, _SPREAD = 0.0, 4.0
_WHOLE_NUMBER = re.compile(r"\+?0*(\d+)(?:\.0)?")


@dataclass
class Group(Basis):
    """With several arguments, as for ``re(a:b)``, a level is a tuple of labels."""

    kind = "re"
    is_grouping = True
    tunes_dropout = False  # its variance already does that job

    arguments: list[Expression]
    levels: list[Any]

    @classmethod
    def read(cls, factor: Any, by: Coding | None, table: Table, tuned: bool) -> Basis:
        given, named = arguments(factor)
        if not given or named or any(source.isdigit() for source in given):
            raise ValueError(
                f"Write {shown(factor.expr)} as re(group), or for slopes re(group):x."
            )
        parts = [Expression(source, table) for source in given]
        label = f"re({':'.join(part.name for part in parts)})"
        term = cls(label, parts, _factor(parts, table).levels, by=by)
        twins = [levels for levels in term._spellings.values() if len(levels) > 1]
        if twins and not any(table.is_declared(v) for p in parts for v in p.variables):
            warn(
                f"In {label}, {listing([x for twin in twins for x in twin], 6)} are "
                "separate levels, but differ only in type, case, spacing or leading "
                "zeros. Merge them; if they are distinct, make the column categorical."
            )
        return term

    def check_size(self) -> None:
        if len(self.levels) > _MOST_LEVELS:
            raise ValueError(
                f"{self.label} has {len(self.levels):,} levels, and the limit is "
                f"{_MOST_LEVELS:,}; merge the rare ones."
            )
        if not self.diagonal:
            super().check_size()

    @property
    def diagonal(self) -> bool:  # type: ignore[override]
        return len(self.curves()) == 1

    @lazy
    def labels(self) -> list[Any]:
        if len(self.arguments) == 1:
            return self.levels
        return [":".join(map(str, level)) for level in self.levels]

    @property
    def computes(self) -> bool:
        return any(part.computes for part in (*self.arguments, self.by) if part)

    @lazy
    def _positions(self) -> dict[Any, int]:
        return {level: j for j, level in enumerate(self.levels)}

    @lazy
    def _spellings(self) -> dict[Any, list[Any]]:
        found: dict[Any, list[Any]] = {}
        for level in self.levels:
            found.setdefault(_normal_form(level), []).append(level)
        return found

    def _codes(self, table: Table, report: bool = False) -> NDArray[np.int32]:
        """Each row's level, or -1 for a new one. Other spellings are matched."""
        found, positions = _factor(self.arguments, table), self._positions
        new = [level for level in found.levels if level not in positions]
        alike = {x: old for x in new if (old := self._spellings.get(_normal_form(x)))}
        if alike and report:
            warn(
                f"In {self.label}, the fit saw {listing(next(iter(alike.values())))} "
                f"where X has {next(iter(alike))!r}; {len(alike)} such labels differ "
                "only in type, case, spacing or leading zeros. Each is matched to its "
                "level, unless several levels fit it."
            )
        matched = {x: positions[old[0]] for x, old in alike.items() if len(old) == 1}
        return found.positions(positions | matched if matched else positions)

    def basis(self, table: Table) -> sparse.csr_array:
        codes = self._codes(table, report=True)
        seen = codes >= 0
        indptr = np.concatenate([[0], np.cumsum(seen)]).astype(np.int32)
        entries = np.ones(indptr[-1]), codes[seen], indptr
        return sparse.csr_array(entries, (table.n, len(self.levels)))

    def unseen(self, table: Table) -> Array:
        return self.multipliers(table) ** 2 * (self._codes(table) < 0)

    def draw_unseen(
        self, table: Table, draws: int, rng: np.random.Generator
    ) -> list[Array]:
        new, labels = self._codes(table) < 0, _factor(self.arguments, table)
        return [
            rng.normal(size=(draws, len(labels.levels)))[:, labels.codes] * (new * by)
            for by in self.multipliers(table)
        ]

    def roots(self) -> dict[str, Array | None]:
        return {"": None}

    def priors(self, totals: Array) -> list[Prior]:
        return [Prior(0.0, np.empty((0, 0)), _CENTRE, _SPREAD)]

    def grid(self) -> Grid:
        eye = sparse.eye_array(len(self.levels), format="csr")
        name = ":".join(part.name for part in self.arguments)
        return Grid({name: [str(label) for label in self.labels]}, eye)

    def state(self) -> dict[str, Any]:
        features = [part.state() for part in self.arguments]
        return super().state() | {"features": features, "levels": self.levels}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        stored = state.get("features") or [state["feature"]]  # one, in format 2
        parts = [Expression.from_state(part) for part in stored]
        return cls(state["label"], parts, list(state["levels"]), by=cls._by(state))


def _normal_form(level: Any) -> Any:
    """A label without what a round trip through a file or a spreadsheet can change."""
    if isinstance(level, tuple):
        return tuple(map(_normal_form, level))
    if type(level) is int:
        return str(level)
    text = loosely(str(level)).replace(" ", "").removesuffix("00:00:00")
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(text)) else text


def _factor(parts: list[Expression], table: Table) -> Labels:
    first, *rest = (
        table.factor(part.name)
        if part.variables == {part.name}
        else factorise(part.labels(table), repr(part.name), table.row_numbers)
        for part in parts
    )
    if not rest:
        return first
    codes, levels = first.codes.astype(np.int64), [(level,) for level in first.levels]
    for other in rest:
        count = len(other.levels)
        cells, codes = np.unique(codes * count + other.codes, return_inverse=True)
        levels = [
            (*levels[c // count], other.levels[c % count]) for c in cells.tolist()
        ]
    return Labels(codes, levels, [])
