"""The compiled objective as a plain function, for study or for another optimiser."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import check_array

from .._checks import choice
from .._input.model import Data, Known, observe, read_family, vector
from .._input.table import Table
from .._likelihood.double import DoubleLikelihood
from .._likelihood.problem import Problem
from .._optimize.dropout_objective import DropoutObjective
from .._optimize.noise import NOISES, to_variance
from .._optimize.objective import Penalty
from .._types import Array


def dropout_loss(
    y: ArrayLike,
    X: Any,
    beta: ArrayLike,
    Z: Any,
    alpha: ArrayLike,
    *,
    family: str = "gaussian",
    noise: str = "bernoulli",
    dropout: Any = (0.0, 0.0),
    trials: Any = None,
    scale: Any = 1.0,
    shape: float | None = None,
    power: float | None = None,
) -> tuple[float, Array, Array]:
    """The exact expected dropout loss, with its gradient and Hessian.

    Each row adds ``G * D - z @ alpha / 2``, where G is the expected gamma and D the
    expected half deviance divided by `scale`. With no dropout this is minus the
    unnormalised log-likelihood, up to a term in `y` alone.

    Parameters
    ----------
    y : array_like of shape (n,)
        The response; for binomial data, the count of successes.
    X, Z : array_like or sparse matrix with n rows
        The features of the mean and of log gamma. No intercept is added.
    beta, alpha : array_like
        Their coefficients.
    family, noise : str
        As in `DEFRegressor`.
    dropout : (mean, dispersion)
        Each is one rate for every column, or a rate for each.
    trials, scale : number or array_like of shape (n,)
        As in `DEFRegressor`.
    shape, power : float, optional
        Needed for the negative binomial and the Tweedie family.

    Returns
    -------
    value : float
    gradient, hessian : ndarray
        In `beta`, then `alpha`.

    Examples
    --------
    One Gaussian row that is fitted perfectly, but for noise of variance 1:

    >>> from defglm import dropout_loss
    >>> value, _, _ = dropout_loss([2], [[1]], [2], [[1]], [0], dropout=(0.5, 0))
    >>> round(value, 9)
    2.0
    """
    designs = [
        sparse.csr_array(
            check_array(
                M, accept_sparse="csr", dtype=float, copy=True, ensure_min_features=0
            )
        )
        for M in (X, Z)
    ]
    n = designs[0].shape[0]
    if designs[1].shape[0] != n:
        raise ValueError(
            f"X has {n} rows but Z has {designs[1].shape[0]}; they must match."
        )
    choice("noise", noise, NOISES)
    coefs, variances = [], []
    for name, design, coef, rate in zip(
        ("beta", "alpha"), designs, (beta, alpha), dropout, strict=True
    ):
        width = design.shape[1]
        if np.shape(coef) != (width,) or np.shape(rate) not in ((), (width,)):
            raise ValueError(
                f"{name} and its rates must match the {width} columns of its design."
            )
        coefs.append(vector(coef, name, width))
        variances.append(np.broadcast_to(to_variance(noise, rate), width))

    given = {"trials": trials, "scale": scale}
    columns = {
        key: vector(value, key, n) for key, value in given.items() if np.ndim(value)
    }
    given |= {key: key for key in columns}
    indices = {"shape": shape, "power": power}
    kind = read_family(family, {k: v for k, v in indices.items() if v is not None})
    known = Known(kind, given["trials"], None, None, given["scale"])
    known.require_double("dropout_loss")
    if kind.unknown:
        raise ValueError(
            f"family={family!r} needs a number for {kind.unknown[0].name}."
        )
    table = Table({"row": np.arange(n), **columns})
    X, Z = designs
    data = Data(X, Z, *observe(known, table, y, None), *known.read(table), np.arange(n))
    likelihood = DoubleLikelihood.of(Problem(kind, data), kind)
    penalty = Penalty(None, np.concatenate(variances), noise == "bernoulli")
    point = likelihood.at(np.concatenate(coefs))
    value, _, gradient, hessian, _ = DropoutObjective(likelihood, penalty).expand(point)
    lower = np.tril(hessian)
    if not np.isfinite(value):
        raise OverflowError("The loss overflows at these coefficients and rates.")
    return value, gradient, lower + np.tril(lower, -1).T
