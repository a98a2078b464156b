"""Allowing for the other predictors, where they are not orthogonal.

In a zero-inflated model, for example, a low mean and extra zeros can stand in for each
other. The sandwich's bread is then the inverse of the joint observed information. It is
written in each predictor's whitened coordinates, in which orthogonality would make it
the identity.
"""

import numpy as np
from scipy import linalg

from .._chunks import each, runs
from .._optimize.reml import Iterate
from .._types import Array
from .predictor import Linearised
from .scores import Variance

_LEAST = 1e-3  # of an eigenvalue; near a limit the observed information can vanish


def _information(
    iterate: Iterate, predictors: list[Linearised], at: list[slice]
) -> Array:
    point, H = iterate.point, np.eye(at[-1].stop)
    for (b, c), weight in point.curvatures.items():
        if b == c and b in iterate.levels:  # quadrature has given its information
            continue
        if b == c:
            weight = weight - predictors[b].quadratic.weights
        if b == c == 1:
            weight = weight + point.gamma * iterate.adjustment - iterate.used
        H[at[b], at[c]] += _product(predictors[b], weight, predictors[c])
        H[at[c], at[b]] = H[at[b], at[c]].T
    return H


def _product(left: Linearised, weight: Array, right: Linearised) -> Array:
    def part(begin: int, end: int) -> Array:
        a, b = (p.x.matrix[begin:end] @ p.V.loadings for p in (left, right))
        return a.T @ (weight[begin:end, None] * b)

    width = left.V.root.shape[1] + right.V.root.shape[1]
    return np.asarray(sum(each(part, runs(len(weight), 4 * width))))


def jointly(
    iterate: Iterate,
    predictors: list[Linearised],
    variances: list[Variance],
    cross: Array | None,
) -> tuple[list[Variance], Array]:
    """The same variances with the joint bread, and the covariance between them.

    `cross` is that between the scores in a sandwich. Without it they follow the model,
    each times its predictor's factor.
    """
    ranks = [len(variance.middle) for variance in variances]
    at = [slice(stop - rank, stop) for rank, stop in zip(ranks, np.cumsum(ranks))]
    values, vectors = np.linalg.eigh(_information(iterate, predictors, at))
    values = np.maximum(np.abs(values), _LEAST)
    bread, priors = (
        (vectors / values) @ vectors.T,
        [p.prior_share() for p in predictors],
    )
    if cross is None:
        prior = linalg.block_diag(*priors)[: len(bread), : len(bread)]
        root = np.sqrt(np.repeat([variance.factor for variance in variances], ranks))
        shares, parts = np.linalg.eigh((vectors * values) @ vectors.T - prior)
        parts *= root[:, None]
        middle = (parts * np.maximum(shares, 0.0)) @ parts.T + prior
    else:
        middle = cross.copy()
        for own, variance in zip(at, variances):
            middle[own, own] = variance.middle
    whole, out = bread @ middle @ bread, []
    for p, variance, prior, own in zip(predictors, variances, priors, at):
        # Tests of curves need the part that is not owed to the predictor's own prior.
        change = whole[own, own] - bread[own, own] @ prior @ bread[own, own]
        back = p.V.schur @ p.V.root
        meat = variance.meat + back @ (change - variance.middle + prior) @ back.T
        out.append(variance._replace(middle=whole[own, own].copy(), meat=meat))
        whole[own, own] = 0.0
    return out, whole
