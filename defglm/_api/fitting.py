"""One fit in its stages: choose the likelihood, tune, and solve. Inference follows."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._checks import choice, whole
from .._families import Family
from .._input.model import Data, Model
from .._likelihood.base import Likelihood
from .._likelihood.choice import LIKELIHOODS, choose_likelihood, is_biased
from .._likelihood.double import NormalisedLikelihood
from .._likelihood.problem import Problem
from .._optimize.noise import NOISES
from .._optimize.penalties import Penalties, Strengths
from .._optimize.reml import solve_reml
from .._optimize.solver import SOLVERS, Solver
from .._progress import tick
from .._tuning.fit import Fit
from .._tuning.tuner import Tuned, Tuner
from .._tuning.working import WorkingColumns
from .._types import Array, lazy


@dataclass(frozen=True)
class Settings:
    """An estimator's parameters, checked, as the stages take them."""

    solver: Solver
    likelihood: str
    dropout: Any
    smoothing: Any
    penalty: Any = "auto"
    seed: Any = None
    uncertainty: str = "auto"
    forced_approximate: bool = False  # by SGD, when the user left the likelihood open

    @classmethod
    def read(cls, params: dict[str, Any], model: Model) -> "Settings":
        noise = choice("noise", params["noise"], NOISES)
        method = choice("solver", params["solver"], SOLVERS)
        likelihood = choice("likelihood", params["likelihood"], LIKELIHOODS)
        if method == "sgd" and likelihood == "exact":
            raise ValueError(
                "solver='sgd' uses the unnormalised likelihood; likelihood='exact' "
                "needs solver='newton'."
            )
        if method == "sgd" or likelihood == "approximate":
            option = "solver='sgd'" if method == "sgd" else "likelihood='approximate'"
            model.known.require_double(option)
        perturb, max_iter, tol = map(
            params.get, ("perturb_intercept", "max_iter", "tol")
        )
        if not isinstance(perturb, bool | np.bool_):
            raise ValueError(
                f"perturb_intercept must be True or False; got {perturb!r}."
            )
        if max_iter is not None:
            max_iter = whole("max_iter", max_iter, 1, 10**8)
        if tol is not None and not (isinstance(tol, Real) and 0 <= float(tol) < np.inf):
            raise ValueError(f"tol must be a number, at least 0; got {tol!r}.")
        penalties = Penalties(model.predictors, noise, bool(perturb))
        return cls(
            Solver(penalties, method, max_iter, params["tol"]),
            "approximate" if method == "sgd" else likelihood,
            params["dropout"],
            params["smoothing"],
            params["penalty"],
            params["random_state"],
            choice("uncertainty", params["uncertainty"], ("auto", "fit", "none")),
            method == "sgd" and likelihood == "auto",
        )

    @lazy
    def wanted(self) -> Strengths:
        return self.solver.penalties.read(self.dropout, self.smoothing)


def fit(family: Family, data: Data, settings: Settings) -> Fit:
    tick("fitting")
    columns = WorkingColumns.for_tuning(
        settings.solver.penalties, settings.wanted, data
    )
    solver = replace(settings.solver, penalties=columns.penalties)
    settings, problem = (
        replace(settings, solver=solver),
        Problem(family, columns.of(data)),
    )

    def pilot(plain: Likelihood) -> Array:
        free = solver.penalties.read("auto", "auto")
        return Tuner(plain, solver.by_default(), free).pilot().point.coef

    likelihood, start = choose_likelihood(problem, family, settings.likelihood, pilot)
    found = _solve(likelihood, _tune(likelihood, settings, start), settings, columns)
    if settings.likelihood == "auto" and is_biased(found.point):
        likelihood = NormalisedLikelihood.of(problem, family)
        found = _solve(likelihood, _tune(likelihood, settings), settings, columns)
    return found


def _tune(
    likelihood: Likelihood, settings: Settings, start: Array | None = None
) -> Tuned | None:
    """None if the user fixed every strength, and the objective is then known
    exactly."""
    solver, wanted, family = settings.solver, settings.wanted, likelihood.family
    given = solver.penalties.read_penalty(settings.penalty)
    if wanted.fixed and given is not None:
        raise ValueError(
            "penalty replaces tuning, but dropout and smoothing leave nothing to "
            "tune; set them as in the model that it came from."
        )
    if wanted.fixed and (likelihood.double or not wanted.has_fixed_dropout):
        return None
    if family.unknown and likelihood.problem.z.size and not likelihood.normalised:
        # The constant depends on the extra parameter, which means nothing without it.
        exact = _tune(NormalisedLikelihood.of(likelihood.problem, family), settings)
        assert exact
        likelihood = likelihood.with_family(exact.iterate.point.likelihood.family)
    tuner = Tuner(likelihood, solver.by_default(), wanted)
    pilot = tuner.pilot(start)
    return tuner.tune(pilot) if given is None else tuner.given(pilot, *given)


def _solve(
    likelihood: Likelihood,
    tuned: Tuned | None,
    settings: Settings,
    columns: WorkingColumns,
) -> Fit:
    """For a double family, fixed rates and SGD minimise the paper's exact objective.
    Otherwise the fit is the one that tuning defines."""
    tick("solving")
    solver, wanted = settings.solver, settings.wanted
    if tuned is None:
        likelihood, solution = solver.solve_with_extra(
            likelihood, wanted, settings.seed
        )
        return Fit(likelihood.at(solution.coef), solution, columns, wanted, None, None)
    if not (likelihood.double and (wanted.has_fixed_dropout or solver.method == "sgd")):
        reml = solve_reml(tuned.iterate, tuned.priors, solver)
        return Fit(reml.iterate.at_modes(), reml.solution, columns, wanted, tuned, reml)
    point, warm = tuned.iterate.point, tuned.iterate.solution
    point = (
        type(likelihood).of(likelihood.problem, point.likelihood.family).at(point.coef)
    )
    strengths = columns.working_strengths(point, tuned, wanted)
    solution = solver.solve(point.likelihood, strengths, warm, settings.seed)
    return Fit(
        point.likelihood.at(solution.coef), solution, columns, wanted, tuned, None
    )
