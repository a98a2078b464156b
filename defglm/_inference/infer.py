"""The joint covariance, from which every standard error, band and test is derived.

With V the inverse of the penalised information A + P, it is ``V (M + P) V``. M is the
variance of the score: A under the model, a multiple of A by default, or a sandwich's
meat. The uncertainty of the tuned strengths and of the rows' weights is added to it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._input.model import Sampling
from .._linalg.arrow import Arrow
from .._linalg.design_matrix import DesignMatrix
from .._optimize.reml import Iterate, weight_elasticity
from .._optimize.solver import Solver
from .._progress import tick
from .._types import Array
from . import scaling, scores
from .covariance import MOST_DF, Covariance, Estimate, Inference
from .joint import jointly
from .predictor import Linearised
from .profile import MeanLoss, Profile
from .refit import Refit, Task, unshrunk_fit
from .scaling import Residuals
from .separation import Separation, find_separation
from .variance_parameters import VarianceParameters, components

_ENTRIES = 2_000_000  # of a dense run of rows
_MOST_PROFILES = 25  # each takes about a hundred Newton steps
_FEW_EVENTS, _MANY_COLUMNS = 5, 10  # for each column; and the columns that then bias


def infer(task: Task, sampling: Sampling) -> Inference:
    tick("computing the covariance")
    refit = unshrunk_fit(task)
    iterate, separation = _finite(task, refit)
    predictors = _linearise(task, refit, iterate)
    mean, dispersion = predictors[:2]
    residuals = scores.pearson_residuals(iterate, predictors, sampling)
    parameters = _variance_parameters(task, refit, iterate, predictors)
    df, white = _mean_moments(iterate, mean, parameters[0], residuals[0])
    estimated, likelihood = dispersion.x.size > 0, iterate.point.likelihood
    binary = "trials" in task.family.takes and bool(np.all(task.data.trials == 1))
    factors = [1.0] * len(predictors)
    if sampling.covariance != "model" and not (binary or sampling.weighted):
        factors[0] = scaling.mean_factor(residuals[0], estimated)
        factors[1] = scaling.dispersion_factor(residuals[1])
        if task.family.counts:  # their scores vanish near the limits of gamma
            factors[1] = max(factors[1], 1.0)
    unequal = sampling.covariance == "auto" and not (binary or separation)
    unequal = unequal and scaling.variances_are_unequal(residuals[0], white)
    robust, cross = sampling.covariance == "robust" or unequal, None
    if robust:
        variances, cross = scores.robust(iterate, predictors, factors, sampling)
    else:
        variances = list(map(scores.scaled, predictors, factors))
    if not likelihood.double:
        variances, cross = jointly(iterate, predictors, variances, cross)
    rows = likelihood.dispersion_weight
    count = np.count_nonzero(rows) if sampling.weighted else rows.sum()
    residual_df = max(float(count - mean.leverage.sum()), 1.0)
    most = [residual_df if estimated or factors[0] != 1 else MOST_DF] * 2 + [MOST_DF]
    dfs = [df, *map(_component_df, predictors[1:], parameters[1:])]
    added = [
        parameters[0].adjustment(),
        _components_addition(dispersion, parameters[0]),
        0.0,
    ]
    drifts, estimates = _drifts(refit, predictors), []
    for b, (p, variance) in enumerate(zip(predictors, variances)):
        dense = p.V.root @ variance.middle @ p.V.root.T
        dense += variance.factor * (added[b] + drifts[b] @ drifts[b].T)
        if refit.tuned.spreads:
            dense += refit.tuned.spreads[b].dense
        own_df = np.maximum(np.minimum(dfs[b], np.minimum(variance.df, most[b])), 1.0)
        covariance = p.covariance(dense, variance.factor, own_df, most[b])
        if sampling.covariance != "model":
            covariance = replace(
                covariance, dense=covariance.dense + p.averaging_error()
            )
        tests = p.tests(covariance, variance.meat, variance.factor, robust)
        smoothing, groups = (
            refit.tuned.smoothing[p.block.curves],
            parameters[b].intervals(),
        )
        estimates.append(
            Estimate(p.users_coef, covariance, p.identify, tests, groups, smoothing, {})
        )
    if separation:
        profile = Profile(MeanLoss(iterate.point, mean.P), mean.coef, factors[0])
        estimates[0] = _profiled(estimates[0], mean, profile, separation)
    if cross is not None:
        cross = _reported(cross, predictors, drifts, factors)
    method = _method(sampling, unequal, factors[0] if not estimated else 1.0)
    return Inference(
        estimates, cross, robust, method, refit.warnings + _few_events(task)
    )


def _reported(
    cross: Array,
    predictors: list[Linearised],
    drifts: list[Array],
    factors: list[float],
) -> Array:
    """The covariance between predictors, from whitened to reported coefficients."""
    maps = sparse.block_diag([p.reported @ p.V.root for p in predictors], "csr")
    moves = [
        np.sqrt(f) * p.reported @ d for p, d, f in zip(predictors, drifts, factors)
    ]
    drift, own = (
        np.vstack(moves),
        np.repeat(np.arange(len(moves)), list(map(len, moves))),
    )
    return (maps @ (maps @ cross).T + drift @ drift.T) * (own != own[:, None])


def _finite(task: Task, refit: Refit) -> tuple[Iterate, Separation | None]:
    """The fit, with Firth's estimate of the mean if there is separation."""
    iterate, data = refit.fit.iterate, task.data
    if not (task.separated and iterate.point.likelihood.double):
        return iterate, None
    likelihood, block = iterate.point.likelihood, task.penalties.blocks[0]
    ends = likelihood.family.boundary(data.y, data.trials)
    found = find_separation(DesignMatrix(data.X), ends, len(block.design.linear.names))
    if not found:
        return iterate, None
    likelihood = likelihood.uncorrected()
    start = Solver(task.penalties).start(likelihood)[block.columns]
    coef = iterate.point.coef.copy()
    loss = MeanLoss(iterate.point, refit.fit.priors[0])
    coef[block.columns] = loss.finite_estimate(start, ends * found.rows)
    return replace(iterate, point=likelihood.at(coef), levels={}), found


def _linearise(task: Task, refit: Refit, iterate: Iterate) -> list[Linearised]:
    problem, data = iterate.point.likelihood.problem, task.data
    return [
        Linearised(
            block,
            x,
            quadratic,
            P,
            iterate.point.coef[block.columns],
            T,
            (X, data.weight),
        )
        for block, x, quadratic, P, T, X in zip(
            task.penalties.blocks,
            problem.designs,
            iterate.quadratics(),
            refit.fit.priors,
            refit.columns.transforms,
            data.designs,
            strict=True,
        )
    ]


def _variance_parameters(
    task: Task, refit: Refit, iterate: Iterate, predictors: list[Linearised]
) -> list[VarianceParameters]:
    """Those of the mean, and each other predictor's own variance components."""
    mean, dispersion = predictors[:2]
    groups = [
        [
            group
            for group in components(
                p.block,
                refit.tuned.smoothing[p.block.curves],
                task.wanted.smoothing[p.block.curves],
            )
            if group.tuned
        ]
        for p in predictors
    ]
    elasticity = np.broadcast_to(weight_elasticity(iterate.point), mean.x.n)
    information = dispersion.quadratic.information + dispersion.P
    nothing = DesignMatrix(sparse.csr_array((mean.x.n, 0))), Arrow.of(np.zeros((0, 0)))
    return [
        VarianceParameters((p.x, z), p.V, p.quadratic.weights, elasticity, H, own)
        for p, (z, H), own in zip(
            predictors, [(dispersion.x, information), nothing, nothing], groups
        )
    ]


def _influence(p: Linearised) -> Array:
    """(m + q, m): V c for each reported coefficient c, scaled so that c' V c = 1."""
    root = p.reported @ p.V.root
    size = np.sqrt((root**2).sum(axis=1))
    return p.V.loadings @ (root / np.where(size > 0, size, 1.0)[:, None]).T


def _mean_moments(
    iterate: Iterate,
    mean: Linearised,
    parameters: VarianceParameters,
    residuals: Residuals,
) -> tuple[Array, Array]:
    """The mean's degrees of freedom, and the sums for White's test."""
    x, z = mean.x, iterate.point.likelihood.problem.z
    influence, linear = _influence(mean), len(mean.block.design.linear.names)
    elasticity = np.broadcast_to(weight_elasticity(iterate.point), x.n)
    gaps = residuals.gaps
    slopes, white = np.zeros((z.size, influence.shape[1])), np.zeros((3, linear))
    step = max(_ENTRIES // max(influence.shape[1], 1), 1)
    for start in range(0, x.n, step):
        tick()
        at = slice(start, start + step)
        shares = (x.matrix[at] @ influence) ** 2 * mean.quadratic.weights[at, None]
        slopes += z.matrix[at].T @ (shares * elasticity[at, None])
        own = shares[:, :linear]
        white += own.sum(axis=0), (1 / residuals.copies[at]) @ own**2, gaps[at] @ own
    return parameters.degrees_of_freedom(influence, slopes), white


def _component_df(p: Linearised, parameters: VarianceParameters) -> Array:
    influence = _influence(p)
    return parameters.degrees_of_freedom(influence, np.zeros((0, influence.shape[1])))


def _components_addition(
    dispersion: Linearised, parameters: VarianceParameters
) -> Array:
    """What the mean's variance components add to the dispersion's covariance."""
    V = dispersion.V
    added = parameters.dispersion - V.factored.dense
    if V.null.size:  # the two generalised inverses may differ along the null space
        projection = V.factored.dense @ V.schur
        added = projection @ added @ projection.T
    return added


def _drifts(refit: Refit, predictors: list[Linearised]) -> list[Array]:
    """For each predictor D, where D D' is what an estimated shape or power adds."""
    iterate, search = refit.fit.iterate, refit.fit.iterate.search
    if not search:
        return [np.zeros((p.block.dense, 0)) for p in predictors]
    found = search.derivatives(iterate.point, iterate.penalty(refit.fit.priors))
    values, vectors = np.linalg.eigh(found.curvature)
    least = max(search.prior_precision.min(), 0.1)
    drift = found.drift @ vectors / np.sqrt(np.maximum(values, least))
    if iterate.point.likelihood.double:  # its mean is orthogonal to them
        drift[predictors[0].block.columns] = 0.0
    return [drift[p.block.columns][: p.block.dense] for p in predictors]


def _profiled(
    estimate: Estimate, mean: Linearised, profile: Profile, separation: Separation
) -> Estimate:
    linear, tests, profiles = mean.block.design.linear, dict(estimate.tests), {}
    covariance: Covariance = estimate.covariance
    se = np.sqrt(
        covariance.of_contrasts(np.eye(len(linear.names), mean.block.dense))[1].variance
    )
    for name, columns in linear.spans().items():
        if (
            name in tests
            and separation.columns[columns].any()
            and np.isfinite(se[columns]).all()
        ):
            tests[name] = profile.test(mean.contrasts(columns))
    for j in np.flatnonzero(separation.columns & np.isfinite(se))[:_MOST_PROFILES]:
        profiles[linear.names[j]] = profile.interval(
            mean.contrasts(slice(j, j + 1))[0], se[j]
        )
    return estimate._replace(tests=tests, profiles=profiles)


def _few_events(task: Task) -> list[str]:
    """With many columns and few events, estimates are too large (Peduzzi et al.,
    1996)."""
    data, width = task.data, len(task.penalties.blocks[0].design.linear.names)
    if "trials" not in task.family.takes or width < _MANY_COLUMNS:
        return []
    events = min(data.weight @ data.y, data.weight @ (data.trials - data.y))
    if events >= _FEW_EVENTS * width:
        return []
    return [
        "The intervals and p-values may not hold their level, because the rarer "
        f"outcome occurs only {events:.0f} times for {width} coefficients; use fewer "
        "features."
    ]


def _method(sampling: Sampling, unequal: bool, factor: float) -> str:
    if sampling.clusters is not None:
        return f"cluster-robust (CR2), {len(np.unique(sampling.clusters)):,} clusters"
    if unequal:
        return "robust (HC2), as the variances do not follow the model"
    if sampling.covariance == "robust":
        return "robust (HC2)" + ", for sampling weights" * sampling.weighted
    if sampling.covariance == "model":
        return "from the model"
    if factor != 1:
        return f"scaled for an overdispersion of {factor:.3g}"
    return "from the model, scaled by the residuals"
