"""The dropout rates that penalise as the tuned prior precisions do."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._chunks import each, runs, sample_rows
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
    curvature = family.information(eta, trials)
    diagonal = _column_sums(
        design, lambda row, x, _: weight[row] * curvature[row] * x * x
    )
    if not steep:
        return diagonal
    if (
        rows := sample_rows(len(eta))
    ) is not None:  # it is only a factor on the diagonal
        some = family, design[rows], coef, eta[rows], trials[rows], weight[rows]
        plain, whole = _curvature(*some, False), _curvature(*some, True)
        return diagonal * np.divide(
            whole, plain, out=np.ones(len(coef)), where=plain > 0
        )

    def excess(row: NDArray[np.intp], x: Array, column: NDArray[np.intp]) -> Array:
        out, u = np.zeros(len(x)), x * coef[column]
        if len(far := np.flatnonzero(np.abs(u) > _PARABOLIC)):
            at, u = row[far], u[far]
            kept = family.mean(eta[at], trials[at])
            dropped = family.mean(np.minimum(eta[at] - u, _LARGEST_LOG), trials[at])
            bend = 2.0 * family.half_deviance(kept, dropped, trials[at]) / u**2
            out[far] = weight[at] * x[far] ** 2 * np.maximum(bend - curvature[at], 0.0)
        return out

    return diagonal + _column_sums(design, excess)


def _column_sums(design: sparse.csr_array, function: Callable[..., Array]) -> Array:
    """Of a function of each entry's row, value and column."""
    n, size = design.shape

    def part(begin: int, end: int) -> Array:
        indptr = design.indptr[begin : end + 1]
        x, column = (a[indptr[0] : indptr[-1]] for a in (design.data, design.indices))
        row = np.repeat(np.arange(begin, end), np.diff(indptr))
        return sum_by(column, function(row, x, column), size)

    return sum(each(part, runs(n, ROW_WORK * design.nnz / n)), np.zeros(size))
