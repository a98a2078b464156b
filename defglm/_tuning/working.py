"""The columns on which tuned dropout acts.

Dropout depends on the basis, but a tuned fit must depend neither on a feature's origin
nor on a factor's reference level. So tuning works on columns that do not.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse

from .._chunks import sample_rows
from .._input.design import Design
from .._input.model import Data
from .._input.terms import Linear, Smooth
from .._input.terms.recoding import has_products, origin_free, reference_free
from .._likelihood.base import Point
from .._linalg.reparametrise import from_working, to_working
from .._optimize.penalties import Penalties, Strengths
from .._types import Array
from .equivalent_rates import equivalent_variance
from .tuner import Tuned


@dataclass(frozen=True)
class WorkingColumns:
    users: Penalties  # on the user's columns
    penalties: Penalties  # on the working ones
    transforms: list[Array | None]  # for each predictor, as in `to_working`

    @classmethod
    def for_tuning(cls, users: Penalties, wanted: Strengths, data: Data) -> Self:
        designs, transforms = [], []
        for block, X in zip(users.blocks, data.designs, strict=True):
            design, T = block.design, None
            if np.isnan(wanted.variance[block.columns]).any():
                linear, T = reference_free(design.linear)
                T = _product(T, _centring(linear, X, data.weight, T))
                if linear is not design.linear:
                    design = design.changed(linear)
            if _is_tuned(wanted, block.columns, block.curves):
                T = _with_centred_multipliers(block.design, X, data.weight, T)
            designs.append(design)
            transforms.append(T)
        same = all(d is b.design for d, b in zip(designs, users.blocks))
        return cls(users, users if same else users.on(designs), transforms)

    @classmethod
    def for_inference(cls, users: Penalties, wanted: Strengths, data: Data) -> Self:
        """As many columns as the user's. Centring them only saves digits."""
        transforms = []
        for block, X in zip(users.blocks, data.designs, strict=True):
            T = _centring(block.design.linear, X, data.weight, None)
            if _is_tuned(wanted, block.columns, block.curves):
                T = _with_centred_multipliers(block.design, X, data.weight, T)
            transforms.append(T)
        return cls(users, users, transforms)

    def of(self, data: Data) -> Data:
        return data.with_designs(map(to_working, data.designs, self.transforms))

    def users_coefs(self, coef: Array) -> list[Array]:
        pairs = zip(self.penalties.blocks, self.transforms, strict=True)
        return [from_working(coef[block.columns], T) for block, T in pairs]

    def users_edf(self, edf: list[Array]) -> list[Array]:
        """Each linear term's degrees of freedom, spread over the user's columns."""
        out = []
        for ours, theirs, own in zip(self.penalties.blocks, self.users.blocks, edf):
            ours_linear, linear = ours.design.linear, theirs.design.linear
            parts = [
                np.full(size, own[a.columns].sum() / size)
                for a, b in zip(ours_linear.terms, linear.terms, strict=True)
                for size in [b.columns.stop - b.columns.start]
            ]
            out.append(np.concatenate([*parts, own[len(ours_linear.names) :]]))
        return out

    def working_strengths(
        self, point: Point, tuned: Tuned, wanted: Strengths
    ) -> Strengths:
        """The rates on the working columns that match the tuned priors."""
        designs = [x.matrix for x in point.likelihood.problem.designs]
        return self._strengths(point, designs, point.coef, tuned.tau, tuned, wanted)

    def users_strengths(
        self, point: Point, tuned: Tuned, wanted: Strengths, data: Data
    ) -> Strengths:
        """The rates on the user's columns that come nearest to the same fit.

        Their penalty has the tuned one's gradient, unless that needs a negative rate.
        """
        coefs, taus = self.users_coefs(point.coef), []
        for block, T, coef in zip(self.penalties.blocks, self.transforms, coefs):
            tau = tuned.tau[block.columns]
            if T is not None:
                k, width = T.shape
                gradient = (tau * point.coef[block.columns])[:width]
                size = np.abs(T).max(axis=0)  # columns may be in any unit
                gradient = linalg.lstsq(
                    (T / size).T, gradient / size, lapack_driver="gelsy", cond=1e-300
                )[0]
                ratio = gradient / np.where(coef[:k] == 0, np.inf, coef[:k])
                tau = np.concatenate([np.maximum(ratio, 0.0), tau[width:]])
            taus.append(tau)
        problem = point.likelihood.problem
        designs = [
            ours.matrix if T is None else problem.pooled(theirs)
            for ours, theirs, T in zip(problem.designs, data.designs, self.transforms)
        ]
        coef, tau = np.concatenate(coefs), np.concatenate(taus)
        return self._strengths(point, designs, coef, tau, tuned, wanted)

    def _strengths(
        self,
        point: Point,
        designs: list[sparse.csr_array],
        coef: Array,
        tau: Array,
        tuned: Tuned,
        wanted: Strengths,
    ) -> Strengths:
        bernoulli = self.users.noise == "bernoulli"
        found = equivalent_variance(point, designs, coef, tau, bernoulli)
        variance = np.where(np.isnan(wanted.variance), found, wanted.variance)
        return Strengths(variance, tuned.smoothing)


def _centring(
    linear: Linear, X: sparse.csr_array, weight: Array, T: Array | None
) -> Array | None:
    """`origin_free` for the columns of X T.

    Without products or powers only the intercept moves, and any centre near a feature's
    median gives the same fit. So a sample of a long design will do.
    """
    if not (linear.intercept and any(term.numeric for term in linear.terms)):
        return None
    if not has_products(linear) and (rows := sample_rows(len(weight))) is not None:
        X, weight = X[rows], weight[rows]
    return origin_free(
        linear, X if T is None else to_working(X[:, : len(T)], T), weight
    )


def _is_tuned(wanted: Strengths, columns: slice, curves: slice) -> bool:
    variance = wanted.variance[columns]
    free = np.isnan(variance).any() or np.isnan(wanted.smoothing[curves]).any()
    return bool(free and not np.any(variance > 0))


def _product(left: Array | None, right: Array | None) -> Array | None:
    return right if left is None else left if right is None else left @ right


def _with_centred_multipliers(
    design: Design, X: sparse.csr_array, weight: Array, T: Array | None
) -> Array | None:
    """Beside ``s(x)``, the term ``s(x):z`` works on z minus its mean."""
    smooths = [span for span in design.blocks if isinstance(span.term, Smooth)]
    pairs = [
        (plain.columns, varying.columns)
        for plain in smooths
        for varying in smooths
        if varying.term.is_multiple_of(plain.term)
    ]
    if not pairs:
        return T
    totals, shift = weight @ X, np.eye(max(max(a.stop, b.stop) for a, b in pairs))
    for plain, varying in pairs:
        size = plain.stop - plain.start
        shift[plain, varying] -= (
            totals[varying].sum() / totals[plain].sum() * np.eye(size)
        )
    if T is None:
        return shift
    return shift @ linalg.block_diag(T, np.eye(len(shift) - len(T)))
