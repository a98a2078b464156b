"""Users' frames, arrays and sparse matrices, read as checked, named columns."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types
from scipy import sparse
from sklearn.utils import check_array

from ._checks import listing, reject
from ._kernels.jit import Array

MISSING = "fill or remove rows with missing or infinite values"


def numbers(values: Any, name: str) -> Array:
    """A one-dimensional column as finite floats."""
    column = pd.Series(values, copy=False)
    reject(column.isna().to_numpy(), column, name, MISSING)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if types.is_complex_dtype(column):
        raise ValueError(f"Complex data not supported: {name} must be real.")
    if column.dtype.kind in "mM":
        raise ValueError(f"{name} holds dates or durations; convert them to numbers.")
    if _is_text(column):
        # Point at a value that no reader could take for a number, if there is one.
        unreadable = pd.to_numeric(column, errors="coerce").isna().to_numpy()
        text = unreadable if unreadable.any() else column.map(type).eq(str).to_numpy()
        remedy = (
            "it must hold numbers, not text (for decimal commas, read with decimal=',')"
        )
        reject(text, column, name, remedy)
    out = column.to_numpy(dtype=float, copy=True)
    reject(~np.isfinite(out), out, name, MISSING)
    return out


def _is_text(column: pd.Series) -> bool:
    numeric = ("integer", "floating", "mixed-integer-float", "boolean", "decimal")
    return column.dtype.kind in "OSU" and types.infer_dtype(column) not in numeric


class Table:
    """The columns of X by name. Those of an array are x0, x1, ..., or `names`."""

    def __init__(self, X: Any, names: Sequence[str] | None = None) -> None:
        if isinstance(X, Mapping) and not sparse.issparse(X):
            X = pd.DataFrame(X)
        self.named = hasattr(X, "columns") and any(
            isinstance(c, str) for c in X.columns
        )
        if self.named:
            self.names = [str(column) for column in X.columns]
        else:
            X = check_array(
                X,
                accept_sparse="csr",
                dtype=float,
                ensure_all_finite=False,
                ensure_min_samples=0,
            )
            self.names = self._positional_names(X.shape[1], names)
        self._X, self.n = X, X.shape[0]
        self._position = {name: j for j, name in enumerate(self.names)}
        if self.n == 0:
            raise ValueError("X has no rows (0 samples); give at least one.")

    @staticmethod
    def _positional_names(width: int, names: Sequence[str] | None) -> list[str]:
        default = [f"x{j}" for j in range(width)]
        if names is None:
            return default
        if len(names) != width:
            raise ValueError(
                f"X has {width} features, but DEFRegressor is expecting {len(names)} "
                "features as input."
            )
        if list(names) != default:
            message = (
                "X has no column names; taking its columns in the order of the fit."
            )
            warnings.warn(message, UserWarning, stacklevel=2)
        return list(names)

    def take(self, keep: NDArray[np.bool_]) -> "Table":
        table = copy.copy(self)
        by_mask = isinstance(self._X, pd.DataFrame) or not self.named
        table._X = self._X[keep] if by_mask else self._X[np.flatnonzero(keep)]
        table.n = int(keep.sum())
        return table

    def __contains__(self, name: object) -> bool:
        return name in self._position

    def _raw(self, name: str) -> pd.Series:
        if name not in self:
            raise ValueError(f"X has no column {name!r}; it has {listing(self.names)}.")
        if len(self._position) < len(self.names) and self.names.count(name) > 1:
            raise ValueError(f"X has several columns named {name!r}; rename them.")
        j = self._position[name]
        if isinstance(self._X, pd.DataFrame):
            return self._X.iloc[:, j].reset_index(drop=True)
        if self.named:  # polars and its like
            return pd.Series(np.asarray(self._X[name]))
        column = self._X[:, [j]]
        return pd.Series(
            (column.toarray() if sparse.issparse(column) else column).ravel()
        )

    def is_factor(self, name: str) -> bool:
        column = self._raw(name)
        return isinstance(column.dtype, pd.CategoricalDtype) or _is_text(column)

    def numbers(self, name: str) -> Array:
        return numbers(self._raw(name), f"Column {name!r}")

    def labels(self, name: str) -> pd.Series:
        column = self._raw(name)
        reject(column.isna().to_numpy(), column, f"Column {name!r}", MISSING)
        return column

    def matrix(self, names: Sequence[str]) -> sparse.csr_array:
        """Numeric columns, without making a sparse X dense."""
        if self.named or not all(name in self for name in names):
            return sparse.csr_array(np.column_stack([self.numbers(n) for n in names]))
        out = sparse.csr_array(self._X[:, [self._position[name] for name in names]])
        for j in out.indices[~np.isfinite(out.data)][:1]:
            self.numbers(names[j])  # raises, naming the row
        return out
