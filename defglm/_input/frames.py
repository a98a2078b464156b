"""Whatever holds a user's rows, as one of a few kinds whose columns pandas can hold."""

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse
from sklearn.utils import check_array

from .values import as_index, unmasked

_DICTIONARY = pd.CategoricalDtype.type


def read(X: Any, names: Sequence[str] | None) -> Any:
    """A pandas or narwhals frame, a float array or a CSR matrix.

    `names` are the columns of the fit, if there was one.
    """
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, pd.Series) and _is_row(X, names or ()):
        return pd.DataFrame([X.tolist()], columns=X.index)
    if isinstance(X, Mapping) and not sparse.issparse(X):
        one_row = X and all(map(types.is_scalar, X.values()))
        return pd.DataFrame([X] if one_row else X)
    records = isinstance(X, list) and X and isinstance(X[0], Mapping)
    if records or (isinstance(X, np.ndarray) and X.dtype.names):
        return pd.DataFrame(X)
    if hasattr(X, "column_names"):  # Arrow knows which column was pandas' index
        return X.to_pandas()
    if not (hasattr(X, "collect") or hasattr(X, "columns")):
        return _matrix(unmasked(X))
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return frame.to_pandas() if frame.implementation.is_pandas_like() else frame
    if isinstance(frame, nw.LazyFrame) or not hasattr(X, "shape"):
        method = "compute" if hasattr(X, "compute") else "collect"
        raise ValueError(f"X is a lazy frame; call its {method}() first.")
    return pd.DataFrame({name: np.asarray(X[name]) for name in X.columns})


def _matrix(X: Any) -> Any:
    """Plain numbers skip `check_array`, which changes the warning filters."""
    A: Any = np.asarray(X) if isinstance(X, list | tuple) else X
    plain = type(A) is np.ndarray or sparse.issparse(A)
    if plain and A.ndim == 2 and A.shape[1] and A.dtype.kind in "biuf":
        return (A.tocsr() if sparse.issparse(A) else A).astype(float, copy=False)
    return check_array(
        X,
        accept_sparse="csr",
        dtype=float,
        ensure_all_finite=False,
        ensure_min_samples=0,
    )


def _is_row(X: pd.Series, names: Sequence[str]) -> bool:
    """Whether the Series is labelled by columns, and not by rows."""
    if types.is_integer_dtype(X.index):
        return len(X) == len(names) > 1 and {f"x{j}" for j in X.index} == set(names)
    return not set(names).isdisjoint(map(str, X.index))


def column(X: Any, j: int, label: Any) -> tuple[pd.Series, bool]:
    """Column j of what `read` gave, and whether the user made it a categorical."""
    if isinstance(X, nw.DataFrame):
        return _from_narwhals(X.get_column(label))
    if isinstance(X, pd.DataFrame):
        values = X.iloc[:, j]
        if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.type is _DICTIONARY:
            values = values.astype("category")  # in the dictionary's order
        return values, isinstance(values.dtype, pd.CategoricalDtype)
    dense = X[:, [j]].toarray().ravel() if sparse.issparse(X) else X[:, j]
    return pd.Series(dense, copy=False), False


def _from_narwhals(values: Any) -> tuple[pd.Series, bool]:
    """Its `to_pandas` needs pyarrow, and `to_numpy` makes a string for each row."""
    dtype = values.dtype
    if zone := getattr(dtype, "time_zone", None):  # NumPy would keep only UTC
        instants = pd.Series(values.to_numpy()).dt.tz_localize("UTC")
        return instants.dt.tz_convert(zone), False
    if dtype not in (nw.String, nw.Categorical, nw.Enum):
        return pd.Series(values.to_numpy(), copy=False), False
    text = values.cast(nw.String)
    if dtype == nw.Enum:
        levels = list(dtype.categories)
    else:
        levels = sorted(text.drop_nulls().unique().to_list())
    codes = np.full(len(text), -1)
    if levels:
        found = text.replace_strict(
            levels, list(range(len(levels))), return_dtype=nw.Int32
        )
        codes = found.fill_null(-1).to_numpy()
    labels = pd.Categorical.from_codes(codes, as_index(levels))
    return pd.Series(labels), dtype != nw.String
