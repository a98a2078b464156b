"""Whether a fit needs the normalising constant, which costs time but removes a bias."""

from collections.abc import Callable

import numpy as np

from .._families import Family
from .._types import Array
from .base import Likelihood, Point
from .double import DoubleLikelihood, NormalisedLikelihood
from .general import GeneralLikelihood
from .problem import Problem

LIKELIHOODS = ("auto", "approximate", "exact")
FEW_ROWS = 0.01  # a share of the rows that is too small to act on, or to warn of


def constant_matters(problem: Problem, family: Family) -> bool:
    """It is 1 for Gaussian data, and for any family if gamma is fixed at 1."""
    return family.has_constant and problem.z.size > 0


def choose_likelihood(
    problem: Problem,
    family: Family,
    requested: str,
    pilot: Callable[[Likelihood], Array],
) -> tuple[Likelihood, Array | None]:
    """The likelihood to fit, and the coefficients of a pilot fit if one was needed.

    An unnormalised fit to low counts can diverge. So the responses decide if they can,
    then a constant mean, and last a heavily penalised `pilot` fit.
    """
    if problem.zero_model or not family.double:
        return GeneralLikelihood.of(problem, family), None
    plain = DoubleLikelihood.of(problem, family)
    exact = NormalisedLikelihood.of(problem, family)
    if requested == "approximate" or not constant_matters(problem, family):
        return plain, None
    if requested == "exact" or family.unknown:
        return exact, None
    if problem.share(family.may_need_constant(problem.y, problem.trials)) <= FEW_ROWS:
        return plain, None
    data = problem.y, problem.trials, problem.offset, problem.precision
    theta = family.initial_intercept(*data) + problem.offset
    biased = family.needs_constant(theta, np.ones_like(theta), problem.trials)
    if problem.share(biased) > 0.5:
        return exact, None
    coef = pilot(plain)
    return exact if is_biased(plain.at(coef)) else plain, coef


def is_biased(point: Point) -> bool:
    """Whether this fit's gamma suffers from the want of a normalising constant."""
    problem, family = point.likelihood.problem, point.likelihood.family
    if point.likelihood.normalised or not constant_matters(problem, family):
        return False
    rows = family.needs_constant(point.theta, point.gamma, problem.trials)
    return problem.share(rows) > FEW_ROWS
