"""A model's fixed structure, and the reading of users' tables into its arrays."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils.validation import column_or_1d

from .._checks import choice, listing, reject
from .._chunks import by_rows
from .._families import FAMILIES, Family, Response, get_family
from .._families.zeros import ZERO_MODELS, with_zeros
from .._types import Array
from .design import Design
from .formulas.parsing import MOST_COLUMNS, column_terms, has_dot, parse
from .table import Table
from .terms import Columns
from .values import LARGEST, numbers, unmasked, warn

PREDICTORS = ("mean", "dispersion", "zeros")
_MOST_SINGLY = 300  # sparse columns that get a dropout rate each


@dataclass(frozen=True)
class Data:
    """One entry for each observation. Weights are positive."""

    X: sparse.csr_array
    Z: sparse.csr_array
    y: Array
    weight: Array
    trials: Array
    offset: Array
    scale: Array
    row: NDArray[np.intp]  # in the user's table
    groupings: tuple[tuple[int, ...], ...] = ((), ())  # of each `Design`
    W: sparse.csr_array | None = None  # the design of the zeros, if they have a model
    zero_model: str | None = None

    @property
    def designs(self) -> list[sparse.csr_array]:
        return [self.X, self.Z] if self.W is None else [self.X, self.Z, self.W]

    def with_designs(self, designs: Iterable[sparse.csr_array]) -> "Data":
        return replace(self, **dict(zip("XZW", designs)))

    def take(self, rows: Any) -> "Data":
        names = "y", "weight", "trials", "offset", "scale", "row"
        taken = replace(self, **{name: getattr(self, name)[rows] for name in names})
        return taken.with_designs(matrix[rows] for matrix in self.designs)


@dataclass(frozen=True)
class Known:
    """The quantities that are given rather than fitted: numbers or column names."""

    family: Family
    trials: Any
    exposure: Any
    offset: Any
    scale: Any
    zero_model: str | None = None
    zeros: str | None = None  # the formula of that model

    @property
    def response(self) -> Response:
        """The distribution of y: the family's, with any model of the zeros."""
        return with_zeros(self.family, self.zero_model)

    def __post_init__(self) -> None:
        if self.zero_model and self.zero_model not in self.family.zero_models:
            _refuse(
                "zeros" if self.zero_model == "hurdle" else "zero_model='inflated'",
                self.family,
                lambda other: self.zero_model in other.zero_models,
            )
        used = {
            "trials": self.trials is not None,
            "exposure": self.exposure is not None,
            "scale": not (isinstance(self.scale, Real) and self.scale == 1),
        }
        for name in used:
            if used[name] and name not in self.family.takes:
                _refuse(name, self.family, lambda other, name=name: name in other.takes)

    def require_double(self, option: str) -> None:
        if self.zero_model or not self.family.double:
            what = "a model of the zeros" if self.zero_model else repr(self.family.name)
            names = listing(f.name for f in FAMILIES.values() if f.double)
            raise ValueError(
                f"{option} does not apply to {what}. It needs a double exponential "
                f"family ({names}) without `zeros`."
            )

    def columns(self) -> set[str]:
        values = self.trials, self.exposure, self.offset, self.scale
        return {value for value in values if isinstance(value, str)}

    def _values(self, table: Table, name: str, default: float) -> tuple[Array, str]:
        value = getattr(self, name)
        if isinstance(value, str):
            return table.numbers(value), f"Column {value!r} ({name})"
        if value is not None and not (
            isinstance(value, Real) and np.isfinite(float(value))
        ):
            got = "an array: add it to X" if np.ndim(value) else repr(value)
            raise ValueError(
                f"{name} must be a column name or a finite number; got {got}."
            )
        return np.full(table.n, float(default if value is None else value)), name

    def read(self, table: Table) -> tuple[Array, Array, Array]:
        """Trials, offset (with the log of the exposure) and scale."""
        trials, name = self._values(table, "trials", 1)
        bad = (trials < 1) | (trials != np.floor(trials)) | (trials > 1e15)
        reject(bad, trials, name, "trials must be whole numbers from 1 to 1e15")
        exposure, name = self._values(table, "exposure", 1)
        reject(exposure <= 0, exposure, name, "it must be positive; remove such rows")
        scale, name = self._values(table, "scale", 1)
        reject(scale <= 0, scale, name, "it must be positive")
        return trials, self._values(table, "offset", 0)[0] + np.log(exposure), scale


def _refuse(name: str, family: Family, suits: Callable[..., bool]) -> NoReturn:
    others = " or ".join(repr(f.name) for f in FAMILIES.values() if suits(f))
    raise ValueError(f"{name} is for family={others}, not {family.name!r}.")


def read_family(name: object, indices: dict[str, Any]) -> Family:
    """The family, with its shape or power if that is given rather than "auto"."""
    family = get_family(name)
    for key, value in indices.items():
        if is_auto(value):
            continue
        if key not in family.named_values:
            _refuse(key, family, lambda other, key=key: key in other.named_values)
        family = family.with_extra(value, key)
    return family


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def read_pair(name: str, value: Any, count: int = 2) -> tuple[Any, ...]:
    """A value for each of `count` predictors. The zeros' is by default the mean's."""
    if is_auto(value):
        return (value,) * count
    if (
        isinstance(value, str | Mapping)
        or not hasattr(value, "__len__")
        or len(value) not in (2, count)
    ):
        triple = ", or a triple that ends with the zeros" if count > 2 else ""
        raise ValueError(
            f"{name} must be 'auto' or a pair (mean, dispersion){triple}; got "
            f"{value!r}."
            + (f" Write {name}=({value}, {value})." if isinstance(value, Real) else "")
        )
    values = tuple(value)
    return (*values, values[0])[:count]


def vector(values: Any, name: str, n: int) -> Array:
    """y or the weights, by position."""
    if values is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None."
        )
    if isinstance(values, str):
        raise ValueError(f"{name} must be the values, such as X[{values!r}].")
    label = getattr(values, "name", None)
    if not hasattr(values, "iloc") or values.ndim != 1:
        values = np.asarray(unmasked(values))
        if values.ndim != 1:
            values = column_or_1d(values, warn=True)
    if len(values) != n:
        raise ValueError(
            f"X has {n} rows but {name} has {len(values)}; they must match."
        )
    return numbers(values, _label(name, label))


def _label(name: str, column: object) -> str:
    return f"{name} (column {column!r})" if column not in (None, "", name) else name


def observe(
    known: Known, table: Table, y: Any, sample_weight: Any
) -> tuple[Array, Array]:
    """The checked response and weights."""
    response = vector(y, "y", table.n)
    for name, values in (("y", y), ("sample_weight", sample_weight)):
        if isinstance(values, pd.Series) and table.reorders(values.index):
            warn(
                f"X and {name} have the same index in a different order. Rows are "
                f"matched by position; to match by index, pass {name}.loc[X.index]."
            )
    known.response.check(
        response, known.read(table)[0], _label("y", getattr(y, "name", None))
    )
    if sample_weight is None:
        return response, np.ones(table.n)
    if np.isscalar(sample_weight):
        sample_weight = np.full(table.n, sample_weight)
    weight = vector(sample_weight, "sample_weight", table.n)
    reject(weight < 0, weight, "sample_weight", "weights cannot be negative")
    if not weight.any():
        raise ValueError("Every sample_weight is zero; at least one must be positive.")
    return response, weight


@dataclass(frozen=True)
class Sampling:
    """How the rows were collected, which decides the form of the covariance."""

    covariance: str  # "auto", "model" or "robust"
    weighted: bool  # whether the weights are sampling weights, not frequencies
    clusters: NDArray[np.integer] | None  # a code for each row of the data


def _read_sampling(params: dict[str, Any], table: Table) -> Sampling:
    covariance = choice("covariance", params["covariance"], ("auto", "model", "robust"))
    weights = choice("weights", params["weights"], ("frequency", "sampling"))
    name, clusters = params["cluster"], None
    if name is not None:
        if not isinstance(name, str):
            got = "an array: add it to X" if np.ndim(name) else repr(name)
            raise ValueError(f"cluster must be the name of one column; got {got}.")
        clusters, levels, _ = table.factor(name)
        if len(levels) < 2:
            raise ValueError(f"cluster={name!r} has one value; it needs several.")
    if name is None and weights == "frequency":
        return Sampling(covariance, False, None)
    if covariance == "model":
        cause = "weights='sampling'" if name is None else f"cluster={name!r}"
        raise ValueError(f"{cause} needs robust errors; leave covariance='auto'.")
    return Sampling("robust", weights == "sampling", clusters)


@dataclass(frozen=True)
class Model:
    known: Known
    mean: Design
    dispersion: Design
    sampling: Sampling
    wide: tuple[bool, ...] = (False, False)  # whether all columns share their strengths
    zeros: Design | None = None

    @property
    def predictors(self) -> list[Design]:
        return [self.mean, self.dispersion, *([self.zeros] if self.zeros else [])]

    def designs(self, table: Table) -> list[sparse.csr_array]:
        return [design.matrix(table) for design in self.predictors]


def read_known(params: dict[str, Any]) -> Known:
    family = read_family(params["family"], {k: params[k] for k in ("shape", "power")})
    given = {name: params[name] for name in ("trials", "exposure", "offset", "scale")}
    zero_model = choice("zero_model", params["zero_model"], ZERO_MODELS)
    if params["zeros"] is None and zero_model != "hurdle":
        raise ValueError(
            f"zero_model={zero_model!r} needs a formula for the zeros, such as "
            "zeros='1'."
        )
    if params["zeros"] is not None:
        given |= {"zeros": params["zeros"], "zero_model": zero_model}
    return Known(family, **given)


def build(
    params: dict[str, Any],
    table: Table,
    y: Any,
    sample_weight: Any,
    noisy: bool = False,
) -> tuple[Model, Data]:
    """The model that an estimator's parameters describe, and its training data.

    `noisy` says that a search will fit it at fixed dropout rates.
    """
    known, response = read_known(params), getattr(y, "name", None)
    names = PREDICTORS[: 3 if known.zero_model else 2]
    y, weight = observe(known, table, y, sample_weight)
    wide = _wide_predictors(params, table, names)
    if any(wide):
        known.require_double("A sparse X with so many columns")
    blocks = [is_wide and len(table.names) > MOST_COLUMNS for is_wide in wide]
    given = {name: "1" if block else params[name] for name, block in zip(names, blocks)}
    formulas = _formulas(given, _features(params, known, table), table, response, y)
    row = np.flatnonzero(weight)
    if not weight.all():  # a row of weight 0 must not place knots or add levels
        for terms in formulas:  # errors should count the user's rows
            Design.read(terms, table, False).matrix(table)
        table, y, weight = table.take(weight > 0), y[weight > 0], weight[weight > 0]
    trials, offset, scale = known.read(table)
    known.response.check_sample(y, trials)
    sampling = _read_sampling(params, table)
    if sampling.weighted:  # make them sum to Kish's effective sample size
        weight = weight / weight.max()
        weight *= weight.sum() / np.sum(weight**2)
    if formulas[1] and "trials" in known.family.takes and np.all(trials == 1):
        if blocks[1] or formulas[1] != parse("dispersion", "1", []):
            warn("A 0/1 response says nothing of dispersion; fitting a logistic model.")
        formulas[1], blocks[1], wide = [], False, (wide[0], False)
    rates, smoothing = (
        read_pair(k, params[k], len(names)) for k in ("dropout", "smoothing")
    )
    # The kernels of the exact dropout loss know one wide grouping at most.
    crossed = not (noisy or params["solver"] == "sgd" or any(map(_is_noisy, rates)))
    designs = [
        Design.read(terms, table, any(map(is_auto, own)), crossed)
        for terms, *own in zip(formulas, rates, smoothing, strict=True)
    ]
    for b in np.flatnonzero(blocks):
        columns = Columns(_features(params, known, table))
        designs[b] = Design([*designs[b].terms, columns])
    model = Model(known, designs[0], designs[1], sampling, wide, *designs[2:])
    X, Z, *W = matrices = model.designs(table)
    for design, matrix in zip(designs, matrices):
        _check_sizes(design, matrix)
    groupings = tuple(design.groupings for design in designs)
    data = Data(X, Z, y, weight, trials, offset, scale, row, groupings)
    return model, replace(data, W=W[0], zero_model=known.zero_model) if W else data


def _is_noisy(rate: Any) -> bool:
    return not (is_auto(rate) or (isinstance(rate, Real) and rate == 0))


def _wide_predictors(
    params: dict[str, Any], table: Table, names: tuple[str, ...]
) -> tuple[bool, ...]:
    """A predictor is wide if it is all the many columns of a sparse X.

    Up to the dense limit, a fixed rate keeps the paper's exact objective.
    """
    width, tunes = len(table.names), params["solver"] == "newton"
    return tuple(
        table.is_sparse
        and (formula is None or (isinstance(formula, str) and formula.strip() == "."))
        and (width > MOST_COLUMNS or (width > _MOST_SINGLY and tunes and is_auto(rate)))
        for formula, rate in zip(
            map(params.get, names), read_pair("dropout", params["dropout"], len(names))
        )
    )


def _features(params: dict[str, Any], known: Known, table: Table) -> list[str]:
    """The columns that no other parameter names."""
    cluster = params["cluster"]
    named = known.columns() | ({cluster} if isinstance(cluster, str) else set())
    return [name for name in table.names if name not in named]


def _formulas(
    given: dict[str, Any], others: list[str], table: Table, response: Any, y: Array
) -> list[Any]:
    """The parsed terms of each predictor. `others` are the columns in a dot."""
    whole = any(formula is None or has_dot(formula) for formula in given.values())
    holds_y = whole and response in table and table.holds(str(response), y)
    formulas = []
    for name, formula in given.items():
        if formula is not None:
            features = [o for o in others if not (holds_y and o == response)]
            formulas.append(parse(name, formula, features))
        elif holds_y:
            raise ValueError(
                f"X holds the response {response!r}, which would predict itself; "
                "drop that column, or give a formula."
            )
        else:
            formulas.append(column_terms(others))
    return formulas


def _check_sizes(design: Design, matrix: sparse.csr_array) -> None:
    """A column whose squares underflow would be taken for zeros."""
    if not any(term.numeric for term in design.linear.coding.terms):
        return
    tiny = by_rows(lambda at: np.abs(matrix.data[at]) < 1 / LARGEST, matrix.nnz, 10)
    if not tiny.any():
        return
    total = np.bincount(matrix.indices, np.abs(matrix.data))[: len(design.linear.names)]
    for j in np.flatnonzero((total > 0) & (total < 1 / LARGEST))[:1]:
        raise ValueError(f"Column {design.names[j]!r} is below 1e-100; rescale it.")
