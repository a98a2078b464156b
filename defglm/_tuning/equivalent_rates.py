"""The dropout rates that penalise as the tuned prior precisions do."""

import numpy as np
from scipy import sparse

from .._chunks import each, runs
from .._families import FAMILIES, Family
from .._likelihood.base import ROW_WORK, Point
from .._linalg.design_matrix import sum_by
from .._types import Array

_LARGEST_VARIANCE = 999.0  # Bernoulli noise then keeps one feature in a thousand
_PARABOLIC = 0.1  # a change in a log or a logit over which the loss is a parabola
_LARGEST_LOG = 600.0  # leaves exp room for the sums that follow


def equivalent_variance(
    point: Point,
    designs: list[sparse.csr_array],
    coef: Array,
    tau: Array,
    bernoulli: bool,
) -> Array:
    """The variance of the noise on each column whose penalty is ``tau * coef**2 / 2``.

    By the paper's main result this is tau divided by the column's Fisher information.
    `designs` and `coef` give the predictors of `point`, perhaps in another basis.
    """
    if point.likelihood.double:
        curvature = _of_double_family(point, designs, coef, bernoulli)
    else:
        pairs = zip(point.information, designs)
        curvature = np.concatenate([weight @ X.power(2) for weight, X in pairs])
    return tau / np.maximum(curvature, np.maximum(tau / _LARGEST_VARIANCE, 1e-300))


def _of_double_family(
    point: Point, designs: list[sparse.csr_array], coef: Array, bernoulli: bool
) -> Array:
    problem, family = point.likelihood.problem, point.likelihood.family
    beta, alpha = np.split(coef, [designs[0].shape[1]])
    steep = bernoulli and not family.location_scale
    rows = point.theta, problem.trials, point.gamma * problem.precision
    in_mean = _curvature(family, designs[0], beta, *rows, steep)
    # In log gamma, a row's loss has the shape of a Poisson cumulant function.
    rows = point.log_gamma, problem.trials, point.half_deviance
    in_dispersion = _curvature(FAMILIES["poisson"], designs[1], alpha, *rows, bernoulli)
    return np.concatenate([in_mean, in_dispersion])


def _curvature(
    family: Family,
    design: sparse.csr_array,
    coef: Array,
    eta: Array,
    trials: Array,
    weight: Array,
    steep: bool,
) -> Array:
    """Each column's penalty under weak noise, divided by ``variance * coef**2 / 2``.

    That is the diagonal of the information, unless Bernoulli noise drops a product so
    large that a `steep` loss climbs faster than a parabola.
    """
    curvature, total = family.information(eta, trials), np.zeros(len(coef))

    def part(begin: int, end: int) -> Array:
        indptr = design.indptr[begin : end + 1]
        x, column = (a[indptr[0] : indptr[-1]] for a in (design.data, design.indices))
        row = np.repeat(np.arange(begin, end), np.diff(indptr))
        bend, u = curvature[row], x * coef[column]
        if steep and len(far := np.flatnonzero(np.abs(u) > _PARABOLIC)):
            at, u = row[far], u[far]
            kept = family.mean(eta[at], trials[at])
            dropped = family.mean(np.minimum(eta[at] - u, _LARGEST_LOG), trials[at])
            climb = family.half_deviance(kept, dropped, trials[at])
            bend[far] = np.maximum(2.0 * climb / u**2, bend[far])
        return sum_by(column, weight[row] * x * x * bend, len(coef))

    work = ROW_WORK * design.nnz / len(eta)
    return sum(each(part, runs(len(eta), work)), total)
