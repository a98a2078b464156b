"""From the precisions that tuning chose to the dropout that acts like them."""

import numpy as np
from scipy import sparse

from .._chunks import each, runs
from .._families import FAMILIES, Family
from .._kernels.jit import Array
from .problem import ROW_WORK, Problem, sum_by, to_gamma

_LARGEST_VARIANCE = 999.0  # Bernoulli noise then keeps one feature in a thousand
_PARABOLIC = 0.1  # a change in a log or a logit over which the loss is a parabola
_LARGEST_LOG = 600.0  # leaves exp room for the sums that follow


def matching_variance(
    problem: Problem,
    designs: tuple[sparse.csr_array, sparse.csr_array],
    coef: Array,
    used: Array,
    tau: Array,
    bernoulli: bool,
) -> Array:
    """The noise on these columns whose penalty is ``tau * coef**2 / 2``."""
    (theta, log_gamma), deviance = problem.predictors(used), problem.half_deviance(used)
    beta, alpha = np.split(coef, [problem.split])
    weight, trials = to_gamma(log_gamma) * problem.precision, problem.trials
    steep = bernoulli and problem.functions != ["square"]
    in_mean = _stiffness(problem.family, designs[0], beta, theta, trials, weight, steep)
    # In log gamma, a row's loss has the shape of a Poisson cumulant function.
    weight = deviance
    in_dispersion = _stiffness(
        FAMILIES["poisson"], designs[1], alpha, log_gamma, trials, weight, bernoulli
    )
    stiffness = np.concatenate([in_mean, in_dispersion])
    return tau / np.maximum(stiffness, np.maximum(tau / _LARGEST_VARIANCE, 1e-300))


def _stiffness(
    family: Family,
    design: sparse.csr_array,
    coef: Array,
    eta: Array,
    trials: Array,
    weight: Array,
    steep: bool,
) -> Array:
    """Each column's penalty for light noise, over ``variance * coef**2 / 2``.

    That is the diagonal of the information, unless Bernoulli noise drops a product so
    large that a `steep` loss climbs faster than a parabola.
    """
    curvature, stiffness = family.information(eta, trials), np.zeros(len(coef))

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
    return sum(each(part, runs(len(eta), work)), stiffness)
