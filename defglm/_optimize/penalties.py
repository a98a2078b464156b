"""Which coefficients are penalised, and the strengths, whether given or tuned."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import listing
from .._input.design import Design
from .._input.model import PREDICTORS, is_auto, read_pair
from .._linalg.arrow import Arrow
from .._types import Array, lazy
from .noise import to_rate, to_variance


@dataclass(frozen=True)
class Strengths:
    """NaN marks a strength that is still to be tuned."""

    variance: Array  # of the noise on each coefficient
    smoothing: Array  # lambda of each penalty

    @property
    def has_fixed_dropout(self) -> bool:
        return bool(np.any(self.variance > 0))

    @property
    def fixed(self) -> bool:
        return not (np.isnan(self.variance).any() or np.isnan(self.smoothing).any())


class Roots(NamedTuple):
    """Combinations of coefficients whose squares are penalised, as sparse rows."""

    owner: NDArray[np.intp]  # the strength of each row
    counts: NDArray[np.intp]  # of its entries
    column: NDArray[np.intp]
    value: Array


class Entries(NamedTuple):
    """A penalty matrix sums `value` times the `owner`'s strength at each (i, j)."""

    owner: NDArray[np.intp]
    i: NDArray[np.intp]
    j: NDArray[np.intp]
    flat: NDArray[np.intp]  # the same place, in a flattened matrix
    value: Array


class Block:
    """One predictor's share of the coefficients and the curves."""

    def __init__(
        self,
        design: Design,
        first_column: int,
        first_curve: int,
        perturb_intercept: bool,
    ) -> None:
        self.design, self.size = design, len(design.names)
        self.columns = slice(first_column, first_column + self.size)
        self.curves = slice(first_curve, first_curve + len(design.penalties))
        self.dense = design.dense
        self.perturbed = np.ones(self.size, bool)
        self.perturbed[: design.intercept] = perturb_intercept
        for name in design.linear.fixed:
            self.perturbed[design.linear.spans().get(name, slice(0))] = False
        self.has_free_intercept = bool(design.intercept and not perturb_intercept)
        self.tunable = self.perturbed.copy()
        for _, term, columns in design.blocks:
            self.tunable[columns] &= term.tunes_dropout

    @lazy
    def roots(self) -> Roots:
        """Of the dense columns' penalties. Strengths are numbered with each column's
        ridge tau first, and then each lambda."""
        own = np.arange(self.dense)
        parts = [(own, np.ones(self.dense, np.intp), own, np.ones(self.dense))]
        for t, (_, at, root) in enumerate(self.design.penalties, self.size):
            if at.start < self.dense:
                root = np.eye(at.stop - at.start) if root is None else root
                row, column = root.nonzero()
                counts = np.bincount(row, minlength=len(root))
                owner = np.full(len(root), t)
                parts.append((owner, counts, at.start + column, root[row, column]))
        return Roots(*map(np.concatenate, zip(*parts, strict=True)))

    @lazy
    def entries(self) -> Entries:
        """The penalty matrix that `roots` gives, as sparse entries."""
        own = np.arange(self.dense)
        parts = [(own, own, own, np.ones(self.dense))]
        for t, (_, at, root) in enumerate(self.design.penalties, self.size):
            if at.start < self.dense:
                square = np.eye(at.stop - at.start) if root is None else root.T @ root
                i, j = square.nonzero()
                parts.append(
                    (np.full(len(i), t), at.start + i, at.start + j, square[i, j])
                )
        owner, i, j, value = map(np.concatenate, zip(*parts, strict=True))
        return Entries(owner, i, j, i * self.dense + j, value)

    def penalty(self, smoothing: Array, tau: Array | None = None) -> Arrow:
        """The smoothness penalties, plus a ridge `tau`."""
        tau, m = np.zeros(self.size) if tau is None else tau, self.dense
        owner, _, _, flat, value = self.entries
        values = np.concatenate([tau, smoothing])[owner] * value
        dense = np.bincount(flat, values, m * m).astype(float, copy=False)
        return Arrow.of(dense.reshape(m, m), tau[m:] + self.of_levels(smoothing))

    def of_levels(self, smoothing: Array) -> Array:
        """Each level's precision. The wide groupings' penalties come last."""
        sizes = self.design.groupings
        return smoothing[len(smoothing) - len(sizes) :].repeat(sizes)


class Penalties:
    """Translates between users' (mean, dispersion) pairs and the solvers' arrays."""

    def __init__(
        self, designs: list[Design], noise: str, perturb_intercept: bool
    ) -> None:
        self.blocks: list[Block] = []
        self.noise, self._perturb_intercept = noise, perturb_intercept
        self.size = curves = 0
        for design in designs:
            self.blocks.append(Block(design, self.size, curves, perturb_intercept))
            self.size, curves = (
                self.blocks[-1].columns.stop,
                self.blocks[-1].curves.stop,
            )

    def on(self, designs: list[Design]) -> "Penalties":
        """The same settings, for other designs of the predictors."""
        return Penalties(designs, self.noise, self._perturb_intercept)

    def matrices(self, smoothing: Array) -> list[Arrow]:
        return [block.penalty(smoothing[block.curves]) for block in self.blocks]

    def read(self, dropout: Any, smoothing: Any) -> Strengths:
        variances, lambdas = [], []
        pairs = zip(
            self.blocks,
            read_pair("dropout", dropout, len(self.blocks)),
            read_pair("smoothing", smoothing, len(self.blocks)),
            strict=True,
        )
        for block, rate, strength in pairs:
            variance = np.where(block.tunable, np.nan, 0.0)
            if not is_auto(rate):
                at, names = _perturbed(block)
                variance[at] = to_variance(self.noise, _by_name("dropout", rate, names))
            values = np.full(len(block.design.penalties), np.nan)
            if not is_auto(strength):
                at, names = _curves(block)
                values[at] = given = _by_name("smoothing", strength, names)
                if not np.all((given >= 0) & (given < np.inf)):
                    raise ValueError(
                        f"smoothing must be finite and at least 0; got {strength!r}."
                    )
            variances.append(variance)
            lambdas.append(values)
        return Strengths(np.concatenate(variances), np.concatenate(lambdas))

    @lazy
    def labels(self) -> list[tuple[str, str]]:
        """The predictor and name of each column's ridge, and then of each lambda."""
        pairs = list(zip(PREDICTORS, self.blocks))
        ridges = [(name, column) for name, b in pairs for column in b.design.names]
        return ridges + [
            (name, p.name) for name, b in pairs for p in b.design.penalties
        ]

    def read_penalty(self, penalty: Any) -> tuple[Array, Array] | None:
        """Each column's ridge and each lambda, from a fitted model's `penalty_`."""
        if is_auto(penalty):
            return None
        if not isinstance(penalty, pd.Series):
            raise ValueError(
                "penalty must be 'auto' or the penalty_ of a fitted model; "
                f"got {penalty!r}."
            )
        given = penalty.to_dict()
        if missing := [label for label in self.labels if label not in given]:
            raise ValueError(
                f"penalty has no value for {listing(missing, 3)}; it must come from a "
                "model with the same formulas and levels."
            )
        values = np.array([given[label] for label in self.labels], float)
        if not np.all((values >= 0) & (values < np.inf)):
            raise ValueError("Every value of penalty must be finite and at least 0.")
        return values[: self.size], values[self.size :]

    def write(
        self, strengths: Strengths, dropout: Any, smoothing: Any
    ) -> tuple[Any, Any]:
        """The users' two pairs, with each "auto" replaced by what tuning found."""
        rates, lambdas = (
            list(read_pair("dropout", dropout, len(self.blocks))),
            list(read_pair("smoothing", smoothing, len(self.blocks))),
        )
        for b, block in enumerate(self.blocks):
            if is_auto(rates[b]):
                at, names = _perturbed(block)
                variance = strengths.variance[block.columns][at]
                rates[b] = _named(to_rate(self.noise, variance), names)
            if is_auto(lambdas[b]):
                at, names = _curves(block)
                lambdas[b] = _named(strengths.smoothing[block.curves][at], names)
        return tuple(rates), tuple(lambdas)


def _perturbed(block: Block) -> tuple[NDArray[np.intp], list[str]]:
    """The places and names of the columns with noise, in the users' order."""
    at = np.arange(block.size)[block.design.column_order]
    at = at[block.perturbed[at]]
    return at, [block.design.names[j] for j in at.tolist()]


def _curves(block: Block) -> tuple[NDArray[np.intp], list[str]]:
    penalties = block.design.penalties
    at = np.arange(len(penalties))[block.design.listed(lambda term: term.penalties())]
    return at, [penalties[t].name for t in at.tolist()]


def _by_name(name: str, value: Any, names: list[str]) -> Array:
    """One number for all of `names`, or one for each."""
    if isinstance(value, Mapping | pd.Series):
        if set(value.keys()) != set(names):
            raise ValueError(f"{name} by name needs exactly these: {listing(names)}.")
        value = [value[key] for key in names]
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or values.shape not in ((), (len(names),)):
        raise ValueError(
            f"Each half of {name} must be 'auto', a number, or a number for each of "
            f"[{listing(names)}]; got {value!r}."
        )
    return values.astype(float)


def _named(values: Array, names: list[str]) -> float | pd.Series:
    return pd.Series(values, index=names) if len(names) > 1 else float(values.sum())
