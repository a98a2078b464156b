"""The coefficients of one fit: choose the likelihood, tune, and solve."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._checks import choice, whole
from .._families.count_laws import LOG_GAMMA_RANGE
from .._input.model import Model
from .._kernels.jit import Array
from .._progress import tick
from .index import IndexSearch, is_unknown
from .noise import NOISES
from .penalties import Penalties, Strengths
from .problem import Problem
from .rates import matching_variance
from .solvers import SOLVERS, Solution, Solver
from .tuning import Tuned, Tuner

LIKELIHOODS = ("auto", "approximate", "exact")
FEW_ROWS = 0.01  # a share of the rows that is too small to act on, or to warn of
_INDEX_TOL = 1e-8  # a gain in log-likelihood; the index is then within 1e-4 of an error
_STEPS_TO_LIMIT = 35  # each lowers log gamma by about 1, and exp(-35) is rounding
_NO_FORCE = 1e-3  # of the information: the heaviest dropout then barely equals it
_ROUNDING_SHARE = 0.02  # of a row's expected loss: gamma then reflects rounding alone


@dataclass(frozen=True)
class Solved:
    problem: Problem  # with the family's index, if that was estimated
    solution: Solution
    strengths: Strengths
    exact: bool
    tuned: Tuned | None
    biased: bool = False  # by C = 1, which SGD cannot avoid


def make_solver(params: dict[str, Any], model: Model) -> Solver:
    """The solver that an estimator's parameters describe."""
    noise = choice("noise", params["noise"], NOISES)
    method = choice("solver", params["solver"], SOLVERS)
    likelihood = choice("likelihood", params["likelihood"], LIKELIHOODS)
    if method == "sgd" and likelihood == "exact":
        raise ValueError(
            "solver='sgd' takes C = 1; likelihood='exact' needs solver='newton'."
        )
    perturb, max_iter, tol = (
        params["perturb_intercept"],
        params["max_iter"],
        params["tol"],
    )
    if not isinstance(perturb, bool | np.bool_):
        raise ValueError(f"perturb_intercept must be True or False; got {perturb!r}.")
    if max_iter is not None:
        max_iter = whole("max_iter", max_iter, 1, 10**8)
    if tol is not None and not (isinstance(tol, Real) and 0 <= float(tol) < np.inf):
        raise ValueError(f"tol must be a number, at least 0; got {tol!r}.")
    penalties = Penalties(model.mean, model.dispersion, noise, bool(perturb))
    return Solver(penalties, method, False, max_iter, params["tol"])


def solve(
    problem: Problem, solver: Solver, wanted: Strengths, likelihood: str, seed: object
) -> Solved:
    tick("fitting")
    matters = problem.family.has_constant and problem.z.size > 0
    watch = matters and likelihood == "auto"
    exact = matters and likelihood == "exact"
    near = None
    if watch and solver.method == "newton":
        exact, near = _starts_exact(problem, solver)
    found = _tune_and_solve(problem, replace(solver, exact=exact), wanted, seed, near)
    if watch and not exact and _needs_constant(found.problem, found.solution.coef):
        if solver.method == "newton":
            return _tune_and_solve(problem, replace(solver, exact=True), wanted, seed)
        found = replace(found, biased=True)
    counts = found.exact and problem.family.counts  # their likelihood is bounded
    if problem.z.size and not counts and _interpolates(found):
        failure = (
            "the mean fits some rows perfectly, so their gamma has no finite optimum; "
            "simplify the mean or the dispersion, or add dropout to the mean"
        )
        found = replace(found, solution=found.solution._replace(failure=failure))
    return found


def _starts_exact(problem: Problem, solver: Solver) -> tuple[bool, Array | None]:
    """With C = 1 a fit to low counts can run away, so simpler ones decide first.

    Also returns the coefficients of such a fit, if one was needed.
    """
    if is_unknown(problem.family):
        return True, None
    doubtful = problem.family.doubts_constant(problem.y, problem.trials)
    if share_of(problem, doubtful) <= FEW_ROWS:
        return False, None
    level = solver.start(problem, np.zeros(problem.size))
    level[problem.split :] = 0.0
    if _needs_constant(problem, level, 0.5):
        return True, None
    pilot = Tuner(problem, solver, solver.penalties.read("auto", "auto")).solution.coef
    return _needs_constant(problem, pilot), pilot


def share_of(problem: Problem, rows: Any) -> float:
    return float(problem.weight[rows].sum()) / problem.total_weight


def _needs_constant(problem: Problem, coef: Array, share: float = FEW_ROWS) -> bool:
    theta, gamma = problem.predictors(coef)[0], problem.gamma(coef)
    biased = problem.family.needs_constant(theta, gamma, problem.trials)
    return share_of(problem, biased) > share


def _interpolates(found: Solved) -> bool:
    problem = found.problem
    log_gamma = problem.predictors(found.solution.coef)[1]
    floor = np.log(problem.floor / problem.weight)
    return bool(np.any(log_gamma + floor > np.log(_ROUNDING_SHARE)))


def _tune_and_solve(
    problem: Problem,
    solver: Solver,
    wanted: Strengths,
    seed: object,
    near: Array | None = None,
) -> Solved:
    if is_unknown(problem.family) and problem.z.size and not solver.exact:
        # C depends on the index, which therefore means nothing with C = 1.
        newton = Solver(solver.penalties, exact=True)
        problem = _tune_and_solve(problem, newton, wanted, seed).problem
    if wanted.fixed:
        return _at_fixed_strengths(problem, solver, wanted, seed)
    tuned = Tuner(problem, solver, wanted, near).run()
    tick("solving at the tuned strengths")
    if is_unknown(problem.family):
        problem = problem.changed(tuned.family)
    coef, designs = tuned.near.coef, (problem.x.matrix, problem.z.matrix)
    bernoulli = solver.penalties.noise == "bernoulli"
    variance = matching_variance(problem, designs, coef, coef, tuned.tau, bernoulli)
    strengths = Strengths(
        np.where(tuned.free, variance, wanted.variance), tuned.smoothing
    )
    if _dropout_has_force(problem, tuned):
        solution = solver.solve(problem, strengths, tuned.near, seed)
    else:
        solution = _at_the_limit(problem, solver, strengths, tuned.near)
    return Solved(problem, solution, strengths, solver.exact, tuned)


def _at_fixed_strengths(
    problem: Problem, solver: Solver, strengths: Strengths, seed: object
) -> Solved:
    tick("solving")
    warm = None
    if is_unknown(problem.family):
        problem, warm = _with_index(problem, solver, strengths)
    solution = solver.solve(problem, strengths, warm, seed)
    if warm and warm.failure:
        solution = solution._replace(failure=solution.failure or warm.failure)
    return Solved(problem, solution, strengths, solver.exact, None)


def _dropout_has_force(problem: Problem, tuned: Tuned) -> bool:
    """Its penalty is proportional to gamma, but for counts the information is not."""
    theta = problem.predictors(tuned.near.coef)[0]
    plain = problem.family.information(theta, problem.trials)
    nominal = problem.gamma(tuned.near.coef) * problem.precision * plain
    return share_of(problem, nominal < _NO_FORCE * tuned.weights) < 0.5


def _at_the_limit(
    problem: Problem, solver: Solver, strengths: Strengths, near: Solution
) -> Solution:
    """Towards gamma = 0 a solve sinks gamma further, to escape dropout's penalty.

    If that has no end, the fit with the tuned normal priors is kept.
    """

    def lost(coef: Array) -> bool:
        return bool(problem.predictors(coef)[1].min() < LOG_GAMMA_RANGE[0])

    brief = replace(solver, max_iter=solver.max_iter or _STEPS_TO_LIMIT)
    solution = brief.solve(problem, strengths, near, lost=lost)
    return near if solution.failure else solution


def _with_index(
    problem: Problem, solver: Solver, strengths: Strengths
) -> tuple[Problem, Solution]:
    """The index that minimises the objective, and the fit there."""
    newton = Solver(solver.penalties, exact=solver.exact)
    rough = newton.solve(problem.changed(problem.family.at_psi(0.0)), strengths)
    search = IndexSearch(problem, rough.coef, False)
    problem = problem.changed(search.family)
    solution = newton.solve(problem, strengths, rough)
    loss = newton.loss(strengths, problem)
    return search.settle(problem, newton, loss, solution, _INDEX_TOL)
