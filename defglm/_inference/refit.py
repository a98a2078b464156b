"""The fits that uncertainty is read from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._families import Family
from .._input.model import Data
from .._likelihood.base import Likelihood
from .._likelihood.problem import Problem
from .._linalg.arrow import Arrow
from .._linalg.reparametrise import from_working
from .._optimize.penalties import Penalties, Strengths
from .._optimize.reml import RemlFit, solve_reml
from .._optimize.solver import Solver
from .._tuning.fit import Fit
from .._tuning.tuner import Tuned, Tuner
from .._tuning.working import WorkingColumns
from .covariance import Covariance, Normal

_MOST_COLUMNS = 0.8  # for each observation; more cannot be fitted without shrinkage


class Task(NamedTuple):
    """All that inference needs of a fit. It is kept until it is first asked for."""

    data: Data
    penalties: Penalties  # on the user's columns
    wanted: Strengths
    likelihood: type[Likelihood]
    family: Family
    separated: bool


class Refit(NamedTuple):
    """A fit with one row for each observation, in the order of the data."""

    fit: RemlFit
    tuned: Tuned
    columns: WorkingColumns
    warnings: list[str]


def unshrunk_fit(task: Task) -> Refit:
    """The REML fit without dropout on the linear terms.

    Shrinkage biases an estimate by an amount that depends on the true effect, so no
    interval about a shrunk estimate holds its level for every true effect.
    """
    variance, blocks = task.wanted.variance.copy(), task.penalties.blocks
    for block in blocks:
        variance[block.columns][: len(block.design.linear.names)] = 0.0
    width = sum(len(block.design.linear.names) for block in blocks)
    shrunk = bool(np.any(variance != task.wanted.variance))
    cause = "there are too many columns for the number of rows"
    if width <= _MOST_COLUMNS * task.data.weight.sum() or not shrunk:
        cause = "the model cannot be fitted without dropout"
        try:
            found = _refit(task, Strengths(variance, task.wanted.smoothing))
            if not (found.fit.solution.failure and shrunk) or task.separated:
                return found
        except np.linalg.LinAlgError:
            if not shrunk:
                raise
    warning = (
        f"The intervals and p-values may not hold their level, because {cause}. They "
        "describe the shrunk estimates, and hold only on average over the coefficients."
    )
    return _refit(task, task.wanted)._replace(warnings=[warning])


def _refit(task: Task, wanted: Strengths) -> Refit:
    columns = WorkingColumns.for_inference(task.penalties, wanted, task.data)
    problem = Problem(task.family, columns.of(task.data), pool=False)
    solver = Solver(task.penalties)
    tuner = Tuner(task.likelihood.of(problem, task.family), solver, wanted)
    tuned = tuner.tune(tuner.pilot(), precise=True)
    fit, warnings = solve_reml(tuned.iterate, tuned.priors, solver), []
    if fit.solution.failure and not task.separated:
        warnings.append(
            "The intervals and p-values may not hold their level, because the fit "
            f"behind them did not converge: {fit.solution.failure}."
        )
    return Refit(fit, tuned, columns, warnings)


def predictive_normals(fit: Fit) -> list[Normal]:
    """Each predictor's posterior, with the penalties read as priors (Wahba, 1983)."""
    penalties, tuned, reml = fit.columns.penalties, fit.tuned, fit.reml
    if tuned is None:
        tuner = Tuner(fit.point.likelihood, Solver(penalties), fit.wanted)
        tuned = tuner.tune(tuner.pilot())
    reml = reml or solve_reml(tuned.iterate, tuned.priors, Solver(penalties))
    coef = fit.point.coef if fit.reml else reml.iterate.point.coef
    spreads: Sequence[Arrow | None] = tuned.spreads or [None] * len(reml.inverses)
    return [
        Normal(from_working(coef[block.columns], T), Covariance.of(V, T).plus(spread))
        for block, T, V, spread in zip(
            penalties.blocks,
            fit.columns.transforms,
            reml.inverses,
            spreads,
            strict=True,
        )
    ]
