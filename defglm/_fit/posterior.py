"""One block's coefficients as normal, with the penalties read as priors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._kernels.jit import Array
from .._stacking import by_sparse_rows
from .arrow import Arrow, Inverse
from .penalties import Block
from .rowwise import Features
from .tuning import units

_PRODUCT_WORK = 10  # multiply-adds that an entry of a sparse product is worth
_RIDGE = 1e-12  # gives a direction that the data cannot see a huge, finite variance
_FEW = 100  # contrasts, below which a sparse product costs more than it saves
_LINEAR_PRIOR = 0.02  # of the information: narrows an interval by 1% at most


class Quadratic(NamedTuple):
    """The noise-free loss about the fit, which is all that a test of a term needs."""

    information: Arrow
    gradient: Array
    coef: Array
    smoothing: Array
    tau: Array  # the precisions that stand for dropout
    inflation: float  # the slopes' variance over what the information says
    residual_df: float  # infinite if the dispersion is known


class Normal(NamedTuple):
    centre: Array  # in the user's columns
    covariance: Arrow  # in the working ones


@dataclass(frozen=True)
class Posterior:
    """Tuning works on the columns X T, where `transform` is T's top left corner."""

    covariance: Arrow  # for bands and standard errors
    edf: Array  # of each coefficient
    ridge: Array
    transform: Array | None = None
    quadratic: Quadratic | None = None
    predictive: Normal | None = None  # for a new response; None plugs the estimate in
    finite: Normal | None = None  # for bands, where the estimate runs off to infinity

    def errors(self, contrasts: Array) -> Array:
        """Standard errors of combinations of the dense columns' coefficients; infinite
        where only the ridge keeps them finite."""
        if self.transform is not None:
            contrasts, k = contrasts.copy(), len(self.transform)
            contrasts[:, :k] = contrasts[:, :k] @ self.transform
        product = sparse.csr_array(contrasts) if len(contrasts) > _FEW else contrasts
        product = product @ self.covariance.dense
        variance = np.maximum((product * contrasts).sum(axis=1), 0.0)
        real = product**2 @ self.ridge[: product.shape[1]] < 0.5 * variance
        return np.where(real, np.sqrt(variance), np.inf)

    def variances(self, X: sparse.csr_array, covariance: Arrow | None = None) -> Array:
        """Of each row's linear predictor."""
        V = covariance or self.covariance
        return Features(working(X, self.transform), len(V.last)).variances(V)


def working(X: sparse.csr_array, transform: Array | None) -> sparse.csr_array:
    if transform is None:
        return X
    size, k = X.shape[1], len(transform)
    rows, columns = np.nonzero(transform)
    indptr = np.concatenate(
        [np.searchsorted(rows, np.arange(k)), len(rows) + np.arange(size - k + 1)]
    )
    indices = np.concatenate([columns, np.arange(k, size)])
    values = np.concatenate([transform[rows, columns], np.ones(size - k)])
    entries = values, indices.astype(np.int32), indptr.astype(np.int32)
    T, n = sparse.csr_array(entries, (size, size)), X.shape[0]

    def part(at: slice) -> sparse.csr_array:
        return (X if at == slice(0, n) else X[at]) @ T  # slicing would copy all of X

    return by_sparse_rows(part, n, _PRODUCT_WORK * (1 + X.nnz / n))


def in_users_columns(coef: Array, transform: Array | None) -> Array:
    if transform is None:
        return coef
    return np.concatenate([transform @ coef[: len(transform)], coef[len(transform) :]])


def ridge_for(H: Arrow) -> Array:
    diagonal = H.diagonal()
    return _RIDGE * np.where(diagonal > 0, diagonal, 1.0)


def covariance_of(H: Arrow, tau: Array) -> Arrow:
    return Inverse(H.plus_diagonal(tau + ridge_for(H))).entries()


def loosened(
    block: Block, A: Arrow, tau: Array, free: NDArray[np.bool_], rows: float
) -> Array:
    """`tau`, with tuned linear terms all but unpenalised.

    A small effect gets a high rate by chance, which must not shrink its interval.
    """
    linear = free & (np.arange(block.size) < len(block.design.linear.names))
    if not linear.any():
        return tau
    return np.where(linear, np.minimum(tau, _LINEAR_PRIOR * units(block, A, rows)), tau)
