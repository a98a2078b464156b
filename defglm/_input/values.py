"""One column of a user's values, checked as numbers or as labels."""

import re
import sys
import threading
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from .._checks import reject
from .._types import Array

LARGEST = 1e100  # sums of squares must not overflow
MISSING = "fill or remove rows with missing or infinite values"
NOT_TEXT = "it must hold numbers, not text (see decimal and na_values in read_csv)"
# pandas changes the warning filters for a moment, which two threads must not do at
# once. It does so for nullable columns, and for any dtype but an instance like these.
ONE_AT_A_TIME = threading.RLock()
FLOAT, OBJECT = np.dtype(float), np.dtype(object)
_DATES = ("date", "datetime", "time", "timedelta", "period")
_TIMES = (  # text that is a date or a time of day, and the remedy
    (
        re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}"),
        "it must hold numbers or dates, not text; convert it with pd.to_datetime",
    ),
    (
        re.compile(r"\d{1,2}:\d\d"),
        "it must hold numbers, not text; for hours since midnight, use "
        "pd.to_timedelta(times + ':00') / pd.Timedelta('1h')",
    ),
)
_PACKAGE = Path(__file__).parents[1]


def warn(message: str) -> None:
    """Warn at the line that called the library."""
    frame, level = sys._getframe(), 1
    while frame.f_back and _PACKAGE in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def numbers(values: Any, name: str, rows: Any = None) -> Array:
    """A one-dimensional column as finite floats. `rows` is as in `reject`."""
    dtype = getattr(values, "dtype", None)
    if not (isinstance(dtype, np.dtype) and dtype.kind in "biuf"):
        with ONE_AT_A_TIME:
            values = _check_kind(pd.Series(values, copy=False), name, rows)
            values = values.to_numpy(dtype=FLOAT)
    elif isinstance(values, pd.Series):
        values = values.to_numpy()
    out = np.array(values, dtype=float)
    if out.size and not -LARGEST <= out.min() <= out.max() <= LARGEST:
        reject(~np.isfinite(out), out, name, MISSING, rows)
        reject(np.abs(out) > LARGEST, out, name, "the limit is 1e100; rescale it", rows)
    return out


def _check_kind(column: pd.Series, name: str, rows: Any) -> pd.Series:
    reject(column.isna().to_numpy(), column, name, MISSING, rows)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(OBJECT)
    if types.is_complex_dtype(column):
        raise ValueError(f"Complex data not supported: {name} must be real.")
    if column.dtype.kind in "mM" or types.infer_dtype(column) in _DATES:
        raise ValueError(
            f"{name} holds dates or durations; convert them to numbers. A date also "
            "works in s(date), and by its parts, as in C(date.dt.month)."
        )
    if is_text(column):
        example = str(column.iloc[0]).strip()
        remedy = next((r for form, r in _TIMES if form.match(example)), NOT_TEXT)
        reject_text(column, name, remedy, rows)
    return column


def holds_dates(column: pd.Series) -> bool:
    if column.dtype == OBJECT:
        return types.infer_dtype(column) in ("date", "datetime")
    return column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)


def to_days(dates: pd.Series) -> Array:
    """Days since the start of 1970, by the local clock."""
    local = dates.dt.tz_localize(None).to_numpy()
    return (local - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def from_days(days: Array) -> NDArray[np.datetime64]:
    return np.round(days * 86_400).astype(np.int64).astype("datetime64[s]")


def reject_text(column: pd.Series, name: str, remedy: str, rows: Any) -> None:
    """Point at a value that no reader could take for a number, if there is one."""
    column = column.astype(OBJECT)
    reject(
        pd.to_numeric(column, errors="coerce").isna().to_numpy(),
        column,
        name,
        remedy,
        rows,
    )
    reject(
        np.array([isinstance(v, str | bytes) for v in column]),
        column,
        name,
        remedy,
        rows,
    )


def is_text(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.StringDtype):
        return True
    other = (
        "integer",
        "floating",
        "mixed-integer-float",
        "boolean",
        "decimal",
        *_DATES,
    )
    return column.dtype.kind in "OSU" and types.infer_dtype(column) not in other


def unmasked(values: Any) -> Any:
    """NumPy's masked entries as NaN; `asarray` would uncover them."""
    masked = np.ma.isMaskedArray(values)
    return np.ma.filled(values.astype(float), np.nan) if masked else values


def as_index(levels: list[Any]) -> pd.Index:
    return pd.Index(levels, dtype=OBJECT, tupleize_cols=False)


class Labels(NamedTuple):
    """Row i holds ``levels[codes[i]]``. A categorical declares its `unused` levels."""

    codes: NDArray[np.integer]
    levels: list[Any]
    unused: list[Any]

    def positions(self, known: dict[Any, int]) -> NDArray[np.int32]:
        """Each row's entry in `known`, or -1."""
        found = np.array([known.get(level, -1) for level in self.levels], np.int32)
        return found[self.codes]


def factorise(column: pd.Series, name: str, rows: Any = None) -> Labels:
    """The levels that occur: in a categorical's own order, or else sorted."""
    values = column.array
    if isinstance(values, pd.Categorical):
        codes, found = values.codes, values.categories.tolist()
    else:
        try:
            codes, distinct = values.factorize()
        except (TypeError, NotImplementedError):
            raise ValueError(f"{name} must hold one value in each row.") from None
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        found = (np.asarray(distinct) if plain else distinct).tolist()
    if codes.min() < 0:
        reject(codes < 0, column, name, MISSING, rows)
    unused = []
    if isinstance(values, pd.Categorical):
        counts = np.bincount(codes, minlength=len(found))
        order = np.flatnonzero(counts).tolist()
        unused = [found[j] for j in np.flatnonzero(counts == 0)]
    elif set(map(type, found)) in ({str}, {int}, {float}, {bool}):
        order = sorted(range(len(found)), key=found.__getitem__)
    else:  # pandas has an order for mixed kinds too
        ranked = pd.Categorical(distinct)
        order = np.argsort(ranked.codes).tolist()
        found = ranked.categories[ranked.codes].tolist()
    rank = np.zeros(len(found), np.int32)
    rank[order] = np.arange(len(order))
    return Labels(rank[codes], [found[j] for j in order], unused)
