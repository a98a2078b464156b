"""The rows' scores, and what they say of the variance of their sum."""

from typing import NamedTuple

import numpy as np

from .._input.model import Sampling
from .._linalg.arrow import Factored
from .._optimize.reml import Iterate
from .._types import Array
from .covariance import MOST_DF
from .predictor import Linearised
from .sandwich import Meat, Rows, sandwich, with_level_priors
from .scaling import Residuals

# A cluster's score in the dispersion is a sum of dependent squares. Its variance is
# noisier than that of a normal score, by a factor from 1 (no dependence) to 7.
_SQUARES = 3.0
_LONGEST = 1.0  # step in a predictor for which one Newton step can be trusted
_CURVATURE_RANGE = (0.25, 4.0)  # of the observed information over the expected


class Variance(NamedTuple):
    """One predictor's ``M + P`` in whitened coordinates, and what goes with it."""

    middle: Array
    meat: Array  # M alone, in the working columns
    factor: float
    df: Array | float


def _scores(iterate: Iterate) -> list[Array]:
    """Each row's derivative of the adjusted loss, in each predictor."""
    point, scores = iterate.point, list(iterate.point.gradients)
    scores[1] = scores[1] + point.gamma * iterate.adjustment
    return scores


def _copies(iterate: Iterate, sampling: Sampling) -> Array:
    weight = iterate.point.likelihood.problem.weight
    return np.ones(len(weight)) if sampling.weighted else weight


def pearson_residuals(
    iterate: Iterate, predictors: list[Linearised], sampling: Sampling
) -> list[Residuals]:
    """Of the mean and of the dispersion."""
    point, copies = iterate.point, _copies(iterate, sampling)
    likelihood, scores = point.likelihood, _scores(iterate)[:2]
    family, problem = likelihood.family, likelihood.problem
    weights = [np.maximum(w, 1e-300) for w in point.information[:2]]
    left, also = (np.clip(1 - p.leverage / copies, 0, 1) for p in predictors[:2])
    ratios = [np.ones(len(left))] * 2
    if likelihood.double:  # deleting a row moves its predictors by these steps
        first, second = (
            (g * p.leverage / (w * copies * np.maximum(share, 0.01))).clip(
                -_LONGEST, _LONGEST
            )
            for g, p, w, share in zip(scores, predictors, weights, (left, also))
        )
        variance, deleted = (
            family.mean_slope(theta, problem.trials) ** 2
            / family.information(theta, problem.trials)
            for theta in (
                point.theta,
                point.theta + first * (not family.location_scale),
            )
        )
        ratios = [variance / np.maximum(deleted, 1e-300), np.exp(2 * second)]
    else:  # the covariance rests on the observed curvature, so compare with that
        left = left * (likelihood.dispersion_weight > 0)
        for b, w in enumerate(weights):
            if b not in iterate.levels:
                w *= np.clip(point.curvatures[b, b].sum() / w.sum(), *_CURVATURE_RANGE)
    squares, events = [g**2 / (w * copies) for g, w in zip(scores, weights)], None
    if not likelihood.double:
        squares = [square * (left > 0) for square in squares]
    if family.counts:
        events = family.information(point.theta, problem.trials)
    elif family.boundary(problem.y, problem.trials).any():
        events = weights[0] / copies
    return [
        Residuals(squares[0], left, copies, events).unmasked(ratios[0]),
        Residuals(squares[1], left**2 * also, copies, events).unmasked(ratios[1]),
    ]


def scaled(p: Linearised, factor: float) -> Variance:
    prior, slopes = p.prior_share(), p.V.slopes
    middle = factor * np.eye(len(prior)) + (1 - factor) * prior
    between = (slopes.T * p.P.last) @ slopes
    return Variance(
        middle, factor * p.scores.information + (1 - factor) * between, factor, MOST_DF
    )


def robust(
    iterate: Iterate,
    predictors: list[Linearised],
    factors: list[float],
    sampling: Sampling,
) -> tuple[list[Variance], Array]:
    """The sandwich's variances, and the covariance between their whitened scores."""
    weight, n = iterate.point.likelihood.problem.weight, predictors[0].x.n
    clustered, ones = sampling.clusters is not None, np.ones(n)
    cluster = sampling.clusters if clustered else np.arange(n)
    copies = ones if clustered else _copies(iterate, sampling)
    left = np.clip(1 - predictors[0].leverage / copies, 0.01, 1)
    inputs, nested = [], []
    for p, score in zip(predictors, _scores(iterate), strict=True):
        weights = np.maximum(p.quadratic.weights, 1e-300)
        residuals = score / np.sqrt(weights * copies) * (p.quadratic.weights > 0)
        spread = weight if sampling.weighted else ones
        rows = Rows(p.x.matrix, weights / copies, residuals, cluster, copies, spread)
        whole = None
        if clustered and p.x.groupings:
            whole = with_level_priors(rows, p.x, p.P.last, p.coef[p.block.dense :])
        if (
            whole is None and p.x.groupings
        ):  # a level's own effect shrinks its residuals
            V = p.V.factored
            given = Factored(0 * V.dense, V.slopes, V.own, ties=V.ties)
            own = rows.weights * p.x.variances(given)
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
    return variances, cross


def _from_meat(p: Linearised, meat: Meat, nested: bool, factor: float) -> Variance:
    back, slopes = p.V.schur @ p.V.root, p.V.slopes
    between = 0.0 if nested else (slopes.T * p.P.last) @ slopes
    middle = meat.matrix + p.prior_share(levels=not nested)
    return Variance(middle, back @ meat.matrix @ back.T + between, factor, meat.df)
