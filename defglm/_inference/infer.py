"""The joint covariance, from which every standard error, band and test is derived.

With V the inverse of the penalised information A + P, it is ``V (M + P) V``. M is the
variance of the score: A under the model, a multiple of A by default, or a sandwich's
meat. The uncertainty of the tuned strengths and of the rows' weights is added to it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._input.model import Sampling
from .._linalg.arrow import Arrow
from .._linalg.design_matrix import DesignMatrix
from .._optimize.reml import Iterate, weight_elasticity
from .._optimize.solver import Solver
from .._progress import tick
from .._types import Array
from . import scaling
from .covariance import MOST_DF, Covariance, Estimate, Inference
from .predictor import Linearised
from .profile import MeanLoss, Profile
from .refit import Refit, Task, unshrunk_fit
from .sandwich import Meat, Rows, sandwich, with_level_priors
from .scaling import Residuals
from .separation import Separation, find_separation
from .variance_parameters import VarianceParameters, components

_ENTRIES = 2_000_000  # of a dense run of rows
_MOST_PROFILES = 25  # each takes about a hundred Newton steps
# A cluster's score in the dispersion is a sum of dependent squares. Its variance is
# noisier than that of a normal score, by a factor from 1 (no dependence) to 7.
_SQUARES = 3.0
_LONGEST = 1.0  # step in a predictor for which one Newton step can be trusted
_FEW_EVENTS, _MANY_COLUMNS = 5, 10  # for each column; and the columns that then bias


class _Variance(NamedTuple):
    """One predictor's ``M + P`` in whitened coordinates, and what goes with it."""

    middle: Array
    meat: Array  # M alone, in the working columns
    factor: float
    df: Array | float


def infer(task: Task, sampling: Sampling) -> Inference:
    tick("computing the covariance")
    refit = unshrunk_fit(task)
    iterate, separation = _finite(task, refit)
    predictors = _linearise(task, refit, iterate)
    mean, dispersion = predictors
    residuals = _residuals(iterate, mean, dispersion, sampling)
    parameters = _variance_parameters(task, refit, iterate, predictors)
    df, white = _mean_moments(iterate, mean, parameters[0], residuals[0])

    data, estimated = task.data, dispersion.x.size > 0
    binary = "trials" in task.family.takes and bool(np.all(data.trials == 1))
    factors = [1.0, 1.0]
    if sampling.covariance != "model" and not (binary or sampling.weighted):
        factors[0] = scaling.mean_factor(residuals[0], estimated)
        factors[1] = scaling.dispersion_factor(residuals[1])
        if task.family.counts:  # their scores vanish near the limits of gamma
            factors[1] = max(factors[1], 1.0)
    unequal = sampling.covariance == "auto" and not (binary or separation)
    unequal = unequal and scaling.variances_are_unequal(residuals[0], white)
    robust, cross = sampling.covariance == "robust" or unequal, None
    if robust:
        variances, cross = _sandwich(iterate, predictors, factors, sampling)
    else:
        variances = [_scaled(p, factor) for p, factor in zip(predictors, factors)]

    residual_df = max(float(data.weight.sum() - mean.leverage.sum()), 1.0)
    if sampling.weighted:
        residual_df = max(len(data.y) - float(mean.leverage.sum()), 1.0)
    most = residual_df if estimated or factors[0] != 1 else MOST_DF
    dfs = np.minimum(df, most), _dispersion_df(dispersion, parameters[1], most)
    added = (
        parameters[0].adjustment(),
        _dispersion_addition(refit, dispersion, parameters[0]),
    )
    estimates = []
    for b, (p, variance) in enumerate(zip(predictors, variances)):
        dense = p.V.root @ variance.middle @ p.V.root.T + variance.factor * added[b]
        if refit.tuned.spreads:
            dense = dense + refit.tuned.spreads[b].dense
        own_df = np.maximum(np.minimum(dfs[b], variance.df), 1.0)
        covariance = p.covariance(dense, variance.factor, own_df, most)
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
        loss = MeanLoss(iterate.point, mean.P)
        estimates[0] = _profiled(
            estimates[0], mean, Profile(loss, mean.coef, factors[0]), separation
        )
    warnings = refit.warnings + _few_events(task)
    method = _method(sampling, unequal, factors[0] if not estimated else 1.0)
    return Inference(estimates[0], estimates[1], cross, method, warnings)


def _finite(task: Task, refit: Refit) -> tuple[Iterate, Separation | None]:
    """The fit, with Firth's estimate of the mean if there is separation."""
    iterate, data = refit.fit.iterate, task.data
    if not task.separated:
        return iterate, None
    likelihood, block = iterate.point.likelihood, task.penalties.blocks[0]
    ends = likelihood.family.boundary(data.y, data.trials)
    found = find_separation(DesignMatrix(data.X), ends, len(block.design.linear.names))
    if not found:
        return iterate, None
    likelihood = replace(likelihood, offset=likelihood.problem.offset)
    start = Solver(task.penalties).start(likelihood)[block.columns]
    coef = iterate.point.coef.copy()
    loss = MeanLoss(iterate.point, refit.fit.priors[0])
    coef[block.columns] = loss.finite_estimate(start, ends * found.rows)
    return replace(iterate, point=likelihood.at(coef), levels=None), found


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
            (problem.x, problem.z),
            (iterate.mean(), iterate.dispersion()),
            refit.fit.priors,
            refit.columns.transforms,
            (data.X, data.Z),
            strict=True,
        )
    ]


def _scores(iterate: Iterate) -> tuple[Array, Array]:
    """Each row's derivative of the adjusted loss, in theta and in log gamma."""
    point = iterate.point
    return point.gradients[0], point.gradients[1] + point.gamma * iterate.adjustment


def _copies(iterate: Iterate, sampling: Sampling) -> Array:
    weight = iterate.point.likelihood.problem.weight
    return np.ones(len(weight)) if sampling.weighted else weight


def _residuals(
    iterate: Iterate, mean: Linearised, dispersion: Linearised, sampling: Sampling
) -> list[Residuals]:
    copies, likelihood = _copies(iterate, sampling), iterate.point.likelihood
    weights = [np.maximum(w, 1e-300) for w in iterate.point.information]
    squares = [g**2 / (w * copies) for g, w in zip(_scores(iterate), weights)]
    left, also = (np.clip(1 - p.leverage / copies, 0, 1) for p in (mean, dispersion))
    family, problem = likelihood.family, likelihood.problem
    # Deleting a row moves its predictors by these steps.
    steps = [
        np.clip(
            g * p.leverage / (w * copies * np.maximum(share, 0.01)), -_LONGEST, _LONGEST
        )
        for g, p, w, share in zip(
            _scores(iterate), (mean, dispersion), weights, (left, also)
        )
    ]
    variance, deleted = (
        family.mean_slope(theta, problem.trials) ** 2
        / family.information(theta, problem.trials)
        for theta in (iterate.point.theta, iterate.point.theta + steps[0])
    )
    ratios = variance / np.maximum(deleted, 1e-300), np.exp(2 * steps[1])
    events = None
    if family.counts:
        events = family.information(iterate.point.theta, problem.trials)
    elif family.boundary(problem.y, problem.trials).any():
        events = weights[0] / copies
    return [
        Residuals(squares[0], left, copies, events).unmasked(ratios[0]),
        Residuals(squares[1], left**2 * also, copies, events).unmasked(ratios[1]),
    ]


def _variance_parameters(
    task: Task, refit: Refit, iterate: Iterate, predictors: list[Linearised]
) -> list[VarianceParameters]:
    """Those of the mean, and the dispersion's own variance components."""
    mean, dispersion = predictors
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
            predictors, [(dispersion.x, information), nothing], groups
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


def _dispersion_df(p: Linearised, parameters: VarianceParameters, most: float) -> Array:
    influence = _influence(p)
    df = parameters.degrees_of_freedom(influence, np.zeros((0, influence.shape[1])))
    return np.minimum(df, most)


def _dispersion_addition(
    refit: Refit, p: Linearised, parameters: VarianceParameters
) -> Array:
    """What the mean's variance components and an estimated shape or power add."""
    added, iterate = parameters.dispersion - p.V.entries.dense, refit.fit.iterate
    if p.V.null.size:  # the two generalised inverses may differ along the null space
        projection = p.V.entries.dense @ p.V.schur
        added = projection @ added @ projection.T
    if iterate.search and p.x.size:
        penalty = iterate.penalty(refit.fit.priors)
        _, _, curvature, drift = iterate.search.derivatives(iterate.point, penalty)
        drift = drift[p.block.columns][: p.block.dense]
        added += np.outer(drift, drift) / max(
            curvature, iterate.search.prior_precision, 0.1
        )
    return added


def _scaled(p: Linearised, factor: float) -> _Variance:
    prior, slopes = p.prior_share(), p.V.slopes
    middle = factor * np.eye(len(prior)) + (1 - factor) * prior
    between = (slopes.T * p.P.last) @ slopes
    return _Variance(
        middle, factor * p.scores.information + (1 - factor) * between, factor, MOST_DF
    )


def _sandwich(
    iterate: Iterate,
    predictors: list[Linearised],
    factors: list[float],
    sampling: Sampling,
) -> tuple[list[_Variance], Array]:
    weight, n = iterate.point.likelihood.problem.weight, predictors[0].x.n
    clustered, ones = sampling.clusters is not None, np.ones(n)
    cluster = sampling.clusters if clustered else np.arange(n)
    copies = ones if clustered else _copies(iterate, sampling)
    left = np.clip(1 - predictors[0].leverage / copies, 0.01, 1)
    inputs, nested = [], []
    for p, score in zip(predictors, _scores(iterate), strict=True):
        weights = np.maximum(p.quadratic.weights, 1e-300)
        residuals = score / np.sqrt(weights * copies)
        spread = weight if sampling.weighted else ones
        rows = Rows(p.x.matrix, weights / copies, residuals, cluster, copies, spread)
        whole = None
        if clustered and p.x.diagonal:
            whole = with_level_priors(rows, p.x, p.P.last, p.coef[p.block.dense :])
        if whole is None and p.x.diagonal:  # a level's own effect shrinks its residuals
            level, entry = p.x.levels
            own = rows.weights * entry**2 * p.V.own[level]
            rows = rows._replace(
                residuals=residuals / np.sqrt(np.maximum(1 - own, 0.01))
            )
        if p is predictors[1] and not clustered:  # and so does the mean's fit
            rows = rows._replace(residuals=rows.residuals / np.sqrt(left))
        nested.append(whole is not None)
        inputs.append((whole or rows, p.V, p.reported @ p.V.root))
    meats, cross = sandwich(inputs)
    if clustered:
        meats[1] = meats[1]._replace(df=meats[1].df / _SQUARES)
    variances = list(map(_from_meat, predictors, meats, nested, factors))
    return variances, inputs[0][2] @ cross @ inputs[1][2].T


def _from_meat(p: Linearised, meat: Meat, nested: bool, factor: float) -> _Variance:
    back, slopes = p.V.schur @ p.V.root, p.V.slopes
    between = 0.0 if nested else (slopes.T * p.P.last) @ slopes
    middle = meat.matrix + p.prior_share(levels=not nested)
    return _Variance(middle, back @ meat.matrix @ back.T + between, factor, meat.df)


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
