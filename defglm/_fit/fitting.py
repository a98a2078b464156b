"""One whole fit: its coefficients, and what is known of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._families import Family
from .._input.model import Data
from .._kernels.jit import Array
from .._progress import tick
from .._stacking import take_rows
from .arrow import Arrow
from .penalties import Block, Strengths
from .posterior import (
    Normal,
    Posterior,
    Quadratic,
    covariance_of,
    in_users_columns,
    loosened,
    ridge_for,
    working,
)
from .problem import Problem, to_gamma
from .rates import matching_variance
from .separation import Separation, find_separation, finite_normal
from .solvers import Solver
from .solving import Solved, solve
from .tuning import Tuned, Tuner

_LEAST_SHARE = 0.5  # of those left to the choice of strengths, a first-order figure
_LEAST_DF = 1.0  # residual degrees of freedom, where the mean has used them all
# With more linear columns than this share of the rows, chance alone separates some.
_CHANCE_SEPARATION = 0.25


@dataclass(frozen=True)
class Fit:
    """`solved` is in the working columns, and the rest in the user's."""

    solved: Solved
    coefs: list[Array]
    strengths: Strengths
    posteriors: list[Posterior]
    information: Array  # each row's on log gamma
    separation: Separation | None


def fit(
    family: Family,
    data: Data,
    solver: Solver,
    wanted: Strengths,
    likelihood: str,
    uncertain: bool,
    seed: Any,
) -> Fit:
    blocks = solver.penalties.blocks
    transforms = [
        block.design.linear.origin_free(X, data.weight)
        if np.isnan(wanted.variance[block.columns]).any()
        else None
        for block, X in zip(blocks, (data.X, data.Z), strict=True)
    ]
    X, Z = map(working, (data.X, data.Z), transforms)
    problem = Problem(family, replace(data, X=X, Z=Z))
    del X, Z
    solved = solve(problem, solver, wanted, likelihood, seed)
    tick("finding the uncertainty")
    problem, coef = solved.problem, solved.solution.coef
    slopes, weights = problem.scores(coef, solved.exact)
    posteriors = [
        _posterior(solved, b, block, slopes[b], weights[b], transforms[b])
        for b, block in enumerate(blocks)
    ]
    posteriors = _with_residual_df(problem, posteriors)
    if uncertain:
        solver = replace(solver, exact=solved.exact)
        tuned = solved.tuned or Tuner(problem, solver, wanted).run()
        posteriors = _with_predictive(
            problem, posteriors, tuned, blocks[1].design.intercept
        )
    separation = _separation(solved, blocks[0])
    if separation:
        posteriors[0] = _with_finite(solved, solver, posteriors[0], separation)
    coefs = [in_users_columns(coef[b.columns], T) for b, T in zip(blocks, transforms)]
    strengths = solved.strengths
    if any(T is not None for T in transforms):
        strengths = _users_strengths(solved, solver, data, transforms)
    return Fit(solved, coefs, strengths, posteriors, weights[1], separation)


def _posterior(
    solved: Solved, b: int, block: Block, slope: Array, weight: Array, T: Array | None
) -> Posterior:
    problem, tuned, columns = solved.problem, solved.tuned, block.columns
    x, smoothing = (problem.x, problem.z)[b], solved.strengths.smoothing[block.curves]
    A = x.gram(weight)
    tau = (
        tuned.tau[columns]
        if tuned
        else solved.strengths.variance[columns] * A.diagonal()
    )
    H = A + block.penalty(smoothing)
    covariance = covariance_of(H, tau)
    edf, loose = covariance.product_diagonal(A), tau
    if tuned:
        loose = loosened(block, A, tau, tuned.free[columns], problem.total_weight)
        wider = (covariance if loose is tau else covariance_of(H, loose)) - covariance
        covariance = tuned.covariances[b] + wider
    # Tails heavier than the family's make the slopes in log gamma vary more.
    inflation = max(np.sum(slope**2) / max(weight.sum(), 1e-300), 1.0) if b else 1.0
    coef = solved.solution.coef[columns]
    quadratic = Quadratic(A, x.total(slope), coef, smoothing, loose, inflation, np.inf)
    return Posterior(covariance, edf, ridge_for(H), T, quadratic)


def _residual_df(problem: Problem, mean: Posterior) -> float:
    return max(problem.total_weight - float(mean.edf.sum()), _LEAST_DF)


def _with_residual_df(problem: Problem, posteriors: list[Posterior]) -> list[Posterior]:
    """An estimated gamma is too large by the share of the rows that the mean uses."""
    if not problem.z.size:
        return posteriors
    df = _residual_df(problem, posteriors[0])
    # Weights that were fitted to the rows add about 2 / n for each degree of freedom.
    fitted = max(float(posteriors[1].edf.sum()) - 1, 0.0)
    factor, out = max((problem.total_weight + 2 * fitted) / df, 1.0), []
    for posterior in posteriors:
        assert posterior.quadratic
        inflation = posterior.quadratic.inflation * factor
        quadratic = posterior.quadratic._replace(inflation=inflation, residual_df=df)
        out.append(replace(posterior, quadratic=quadratic))
    return out


def _with_predictive(
    problem: Problem, posteriors: list[Posterior], tuned: Tuned, intercept: bool
) -> list[Posterior]:
    """Gamma is centred where tuning had it, which allows for fitting the mean, and
    lowered for the degrees of freedom that choosing the strengths took."""
    centres, widening = np.split(tuned.near.coef.copy(), [problem.split]), (1.0, 1.0)
    if problem.z.size:
        n, df = problem.total_weight, _residual_df(problem, posteriors[0])
        used = tuned.covariances[0].product_diagonal(tuned.information).sum()
        left = min(df, max(n - used, _LEAST_SHARE * df, _LEAST_DF))
        widening = df / left, max(n / left, 1.0)
        centres[1][:intercept] -= np.log(df / left)
    out = []
    for posterior, centre, V, factor in zip(
        posteriors, centres, tuned.covariances, widening
    ):
        assert posterior.quadratic
        # A column that was all zeros has no scale, so no variance can be put on it.
        known = posterior.quadratic.information.dense.diagonal() > 0
        known |= posterior.quadratic.tau[: len(known)] > 0
        V = Arrow(V.dense * np.outer(known, known), V.cross * known, V.last)
        normal = Normal(in_users_columns(centre, posterior.transform), V.scaled(factor))
        out.append(replace(posterior, predictive=normal))
    return out


def _separation(solved: Solved, mean: Block) -> Separation | None:
    linear = len(mean.design.linear.names)
    shrunk = solved.strengths.variance[1:linear].any()
    if shrunk and linear > 1 + _CHANCE_SEPARATION * solved.problem.total_weight:
        return None
    return find_separation(solved.problem, linear)


def _with_finite(
    solved: Solved, solver: Solver, mean: Posterior, separation: Separation
) -> Posterior:
    problem, block = solved.problem, solver.penalties.blocks[0]
    assert mean.quadratic
    log_gamma = problem.predictors(solved.solution.coef)[1].copy()
    # Separated rows say nothing of gamma, so they get that of the others.
    others = log_gamma[~separation.rows]
    log_gamma[separation.rows] = np.median(others) if len(others) else 0.0
    P = block.penalty(mean.quadratic.smoothing, mean.quadratic.tau)
    start = solver.start(problem, np.zeros(problem.size))[block.columns]
    centre, V = finite_normal(problem, P, start, to_gamma(log_gamma))
    finite = Normal(in_users_columns(centre, mean.transform), V)
    predictive = mean.predictive and mean.predictive._replace(covariance=V)
    return replace(mean, finite=finite, predictive=predictive)


def _users_strengths(
    solved: Solved,
    solver: Solver,
    data: Data,
    transforms: list[Array | None],
) -> Strengths:
    """Rates that penalise the user's columns as those used do the working ones."""
    problem, tuned, blocks = solved.problem, solved.tuned, solver.penalties.blocks
    assert tuned
    used = tuned.near.coef
    changed = np.zeros(problem.size, bool)
    for block, T in zip(blocks, transforms, strict=True):
        if T is not None:
            moved = np.eye(len(T)) != T
            changed[block.columns][: len(T)] = moved.any(axis=0) | moved.any(axis=1)
    changed &= tuned.free
    coef = np.concatenate(
        [in_users_columns(used[b.columns], T) for b, T in zip(blocks, transforms)]
    )
    # A term below a product takes up a share of its effect, which must not be shrunk.
    tau = tuned.tau * np.minimum(used**2 / np.maximum(coef**2, 1e-300), 1.0)
    X, Z = (take_rows(M, problem.first) for M in (data.X, data.Z))
    bernoulli = solver.penalties.noise == "bernoulli"
    variance = matching_variance(problem, (X, Z), coef, used, tau, bernoulli)
    return Strengths(
        np.where(changed, variance, solved.strengths.variance), tuned.smoothing
    )
