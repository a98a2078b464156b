"""Users' frames, arrays and sparse matrices, read as checked, named columns."""

import copy
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types
from scipy import sparse

from .._checks import listing, reject
from .._types import Array
from . import frames
from .text import check_levels, doubt
from .values import (
    LARGEST,
    MISSING,
    ONE_AT_A_TIME,
    Labels,
    as_index,
    factorise,
    holds_dates,
    is_text,
    numbers,
    warn,
)

_MOST_SPARSE_COLUMNS = 2**22


class Table:
    """The columns of X by name. Those of an array are x0, x1, ..., or `names`.

    After a fit, `names` are its columns and `named` says whether they had names.
    """

    def __init__(
        self, X: Any, names: Sequence[str] | None = None, named: bool | None = None
    ) -> None:
        self._X = X = frames.read(X, names)
        self.is_sparse = sparse.issparse(X)
        if self.is_sparse and X.shape[1] > _MOST_SPARSE_COLUMNS:
            raise ValueError(
                f"X has {X.shape[1]:,} columns, and the limit for a sparse matrix is "
                f"{_MOST_SPARSE_COLUMNS:,}; drop the rarest features, or hash them."
            )
        self._frame = hasattr(X, "columns")
        self._labels = labels = list(X.columns) if self._frame else []
        self.named = not all(types.is_integer(label) for label in labels)
        if self.named:
            self.names = _by_name([str(label) for label in labels], names, named)
        elif self._frame and (names is None or all(f"x{j}" in names for j in labels)):
            self.names = [f"x{j}" for j in labels]
        else:
            self.names = _by_position(X.shape[1], names)
        self._position = {name: j for j, name in enumerate(self.names)}
        # These two are shared with every view of the table.
        self._columns: dict[str, tuple[pd.Series, bool]] = {}
        self._questioned: set[str] = set()
        self._assigned = False
        self._select(range(X.shape[0]))
        if self.n == 0:
            raise ValueError("X has no rows (0 samples); give at least one.")

    def _select(self, rows: Any) -> "Table":
        self.row_numbers, self.n = rows, len(rows)  # as the user counts them
        self._numbers: dict[str, Array] = {}
        self._factors: dict[str, Labels] = {}
        self._checked: set[tuple[str, bool]] = set()
        return self

    def take(self, keep: NDArray[np.bool_]) -> "Table":
        """A view of some rows. Its errors still count the user's rows."""
        rows, at = self.row_numbers, np.flatnonzero(keep)
        rows = rows.start + at if isinstance(rows, range) else rows[at]
        return copy.copy(self)._select(rows)

    def rows(self, start: int, stop: int) -> "Table":
        """The same for a run of rows."""
        if start == 0 and stop >= self.n:
            return self
        return copy.copy(self)._select(self.row_numbers[start:stop])

    def assign(self, name: str, values: Any) -> "Table":
        """The same table, with other values in one column. It must have all rows."""
        other = copy.copy(self)._select(self.row_numbers)
        other._columns = self._columns | {name: (pd.Series(values, copy=False), True)}
        other._assigned = True
        return other

    def _selection(self) -> Any:
        """What picks this view's rows from X, or None if it has them all."""
        rows = self.row_numbers
        if self.n == self._X.shape[0]:
            return None
        return slice(rows.start, rows.stop) if isinstance(rows, range) else rows

    def reject(
        self, bad: NDArray[np.bool_], values: Any, name: str, remedy: str
    ) -> None:
        reject(bad, values, name, remedy, self.row_numbers)

    def reorders(self, index: pd.Index) -> bool:
        """Whether X has these row labels, but in another order."""
        if not isinstance(self._X, pd.DataFrame) or self._X.index.equals(index):
            return False
        return bool(index.nlevels == 1 and self._X.index.isin(index).all())

    def __contains__(self, name: object) -> bool:
        return name in self._position

    def _whole(self, name: str) -> tuple[pd.Series, bool]:
        if name in self._columns:
            return self._columns[name]
        if name not in self:
            plain = all(column.isidentifier() for column in self.names)
            hint = "" if plain else " In a formula, put `odd names` in backticks."
            if len(self.names) == 1 and re.search(r"[;,|\t]", self.names[0]):
                hint = " If it came from a file, check sep in read_csv."
            raise ValueError(
                f"X has no column {name!r}; it has {listing(self.names)}.{hint}"
            )
        if len(self._position) < len(self.names) and self.names.count(name) > 1:
            raise ValueError(f"X has several columns named {name!r}; rename them.")
        j = self._position[name]
        found = frames.column(self._X, j, self._labels[j] if self._frame else None)
        self._columns[name] = found
        return found

    def _raw(self, name: str) -> pd.Series:
        column, rows = self._whole(name)[0], self._selection()
        return column if rows is None else column.iloc[rows]

    def holds(self, name: str, values: Array) -> bool:
        return bool(np.array_equal(self._raw(name).to_numpy(), values))

    def _is_numeric_array(self, name: str) -> bool:
        return not self._frame and name in self

    def is_boolean(self, name: str) -> bool:
        if self._is_numeric_array(name):
            return False
        dtype = self._whole(name)[0].dtype
        if dtype == np.dtype(object):
            return types.infer_dtype(self._raw(name)) == "boolean"
        return dtype.kind == "b"

    def is_declared(self, name: str) -> bool:
        """Whether the user made the column categorical."""
        return self._whole(name)[1]

    def is_date(self, name: str) -> bool:
        return not self._is_numeric_array(name) and holds_dates(self._whole(name)[0])

    def dates(self, name: str) -> pd.Series:
        if not self.is_date(name):
            raise ValueError(
                f"Column {name!r} held dates in the fit, but not here; convert it with "
                "pd.to_datetime."
            )
        column = self.labels(name)
        with ONE_AT_A_TIME:
            if isinstance(column.dtype, pd.PeriodDtype):
                return column.dt.to_timestamp()
            if isinstance(column.dtype, pd.ArrowDtype):
                column = column.astype(object)
            return pd.to_datetime(column)

    def is_factor(self, name: str, booleans: bool) -> bool:
        if self._is_numeric_array(name):
            return False
        dtype = self._whole(name)[0].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return True
        if dtype.kind in "OSU" and is_text(self._raw(name)):
            return True
        return booleans and self.is_boolean(name)

    def is_text(self, name: str) -> bool:
        """Whether the column is a factor whose labels are not numbers."""
        if not self.is_factor(name, booleans=False):
            return False
        return is_text(as_index(self.factor(name).levels))

    def numbers(self, name: str) -> Array:
        if name not in self._numbers:
            label = f"Column {name!r}"
            self._numbers[name] = numbers(self._raw(name), label, self.row_numbers)
        return self._numbers[name]

    def labels(self, name: str) -> pd.Series:
        column = self._raw(name).reset_index(drop=True)
        self.reject(column.isna().to_numpy(), column, f"Column {name!r}", MISSING)
        return column

    def factor(self, name: str) -> Labels:
        """The column as codes and levels, which is far quicker than `labels`."""
        if name not in self._factors:
            with ONE_AT_A_TIME:
                found = factorise(self._raw(name), f"Column {name!r}", self.row_numbers)
            declared = self._whole(name)[1]
            self._factors[name] = found if declared else found._replace(unused=[])
        return self._factors[name]

    def checked_factor(self, name: str, declared: bool) -> Labels:
        """The same, but text that was not `declared` a factor must look like one."""
        labels, declared = self.factor(name), declared or self._whole(name)[1]
        if (name, declared) not in self._checked:
            check_levels(self._raw(name), labels, name, declared, self.row_numbers)
            self._checked.add((name, declared))
        return labels

    def levels(self, name: str, declared: bool) -> pd.Index:
        return as_index(self.checked_factor(name, declared).levels)

    def question(self, name: str) -> None:
        """Warn if a column of text is an unlikely factor."""
        if name not in self._questioned and not self._whole(name)[1]:
            self._questioned.add(name)
            if message := doubt(self.factor(name), name):
                warn(message)

    def unusual_rows(self) -> list[Any]:
        """The extremes and the rarest level of each column that has been read."""
        rows = [f(x) for x in self._numbers.values() for f in (np.argmax, np.argmin)]
        for codes, *_ in self._factors.values():
            rows.append(np.argmax(codes == np.bincount(codes).argmin()))
        return rows

    def is_matrix(self, names: Sequence[str]) -> bool:
        """Whether these are columns of an array or a sparse matrix."""
        if self.is_sparse and not self._assigned and names == self.names:
            return self._is_numeric_array(names[0])
        return not self._assigned and all(map(self._is_numeric_array, names))

    def matrix(self, names: Sequence[str]) -> sparse.csr_array:
        """Numeric columns, without making a sparse X dense."""
        if not self.is_matrix(names):
            return sparse.csr_array(np.column_stack([self.numbers(n) for n in names]))
        rows = self._selection()
        X = self._X if rows is None else self._X[rows]
        every = self.is_sparse and names == self.names
        out = sparse.csr_array(X if every else X[:, [self._position[n] for n in names]])
        for j in out.indices[~(np.abs(out.data) <= LARGEST)][:1]:
            self.numbers(names[j])  # raises, naming the row
        return out


def _by_name(
    labels: list[str], names: Sequence[str] | None, named: bool | None
) -> list[str]:
    """A frame's own names, unless the fit had none and the frame lacks x0, x1, ..."""
    if names is None or len(names) != len(labels) or set(names) == set(labels):
        return labels
    if named is None:
        named = not all(re.fullmatch(r"x\d+", name) for name in names)
    if named:
        return labels
    warn(
        "X has feature names, but DEFRegressor was fitted without feature names; "
        "taking its columns in order."
    )
    return list(names)


def _by_position(width: int, names: Sequence[str] | None) -> list[str]:
    default = [f"x{j}" for j in range(width)]
    if names is None:
        return default
    if len(names) != width:
        raise ValueError(
            f"X has {width} features, but DEFRegressor is expecting {len(names)} "
            "features as input."
        )
    if list(names) != default:
        warn("X has no column names; taking its columns in the order of the fit.")
    return list(names)
