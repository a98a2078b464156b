"""Automatic strengths: alternate between fitting and maximising the evidence."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from ._evidence import Evidence
from ._kernels.jit import Array
from ._kernels.products import quadratic_forms
from ._penalties import Strengths
from ._problem import Problem
from ._solvers import Solution, Solver

_MOST_ROUNDS = 12
_LARGEST_VARIANCE = 999.0  # Bernoulli noise then keeps one feature in a thousand


@dataclass(frozen=True)
class Tuned:
    strengths: Strengths
    near: Solution  # of the quadratic stand-in for dropout: a warm start
    free: NDArray[np.bool_]  # the coefficients whose rates were tuned
    tau: Array  # the prior precision that stands in for dropout
    uncertainty: Array  # what estimating the strengths adds to the covariance


class Tuner:
    """Starts from a lightly penalised mean and an almost constant dispersion, since a
    flexible dispersion would otherwise explain away what the mean has yet to fit."""

    def __init__(self, problem: Problem, solver: Solver, wanted: Strengths) -> None:
        self._problem, self._wanted = problem, wanted
        self._solver = replace(solver, max_iter=50, tol=1e-5)
        self._blocks = solver.penalties.blocks
        self._evidence = [
            Evidence(b, wanted.variance[b.columns], wanted.smoothing[b.curves])
            for b in self._blocks
        ]
        start = solver.start(problem, problem.plain(solver.exact))
        self._expand(start, problem)
        mean, dispersion = self._evidence
        mean.rho -= 4.0
        self._refit([mean.at(mean.rho), dispersion.at(dispersion.rho + 8.0)], start)

    def _expand(self, coef: Array, problem: Problem) -> None:
        slopes, self._weights = problem.scores(coef, self._solver.exact)
        self._A = problem.information(self._weights)
        for evidence, design, slope in zip(
            self._evidence, (problem.X, problem.Z), slopes, strict=True
        ):
            columns = evidence.block.columns
            evidence.expand(self._A[columns, columns], slope @ design, coef[columns])

    def _refit(self, points: list, coef: Array) -> float:
        """Fit with these penalties; return the squared move, in standard errors."""
        problem = self._problem
        self._tau = np.concatenate([point.tau for point in points])
        self._smoothing = np.concatenate([point.smoothing for point in points])
        P = self._solver.penalties.matrix(self._smoothing) + np.diag(self._tau)
        # Residuals are too small by the mean's leverage; restore it, as REML does.
        leverage = self._weights[0] * quadratic_forms(
            problem.rows.x, points[0].posterior
        )
        theta, log_gamma = problem.predictors(coef)
        gamma = np.exp(log_gamma)
        spare = max(problem.total_weight - leverage.sum(), 1e-3)
        shortfall = min(1.0, 2 * gamma @ problem.half_deviance(theta) / spare)
        self._inflated = problem.inflated(0.5 * shortfall * leverage / gamma)
        loss = problem.plain(self._solver.exact)
        self.solution = self._solver.newton(self._inflated, loss, P, coef)
        move = self.solution.coef - coef
        return float(move @ (self._A + P) @ move)

    def run(self) -> Tuned:
        for _ in range(_MOST_ROUNDS):
            self._expand(self.solution.coef, self._inflated)
            points = [evidence.minimise() for evidence in self._evidence]
            if self._refit(points, self.solution.coef) < 0.1:
                break
        pairs = zip(self._evidence, points, strict=True)
        uncertainty = linalg.block_diag(*(e.uncertainty(point) for e, point in pairs))
        strengths = Strengths(self._variance(), self._smoothing)
        free = np.isnan(self._wanted.variance)
        return Tuned(strengths, self.solution, free, self._tau, uncertainty)

    def _variance(self) -> Array:
        """The noise that pulls on each coefficient as hard as its prior did."""
        problem, pull = self._problem, self._A.diagonal().copy()
        if self._solver.penalties.noise == "bernoulli":
            links = problem.family.link_name, "log"
            designs = zip(
                self._blocks, (problem.X, problem.Z), self._weights, links, strict=True
            )
            for block, design, weight, link in designs:
                if link != "identity":
                    coef = self.solution.coef[block.columns]
                    pull[block.columns] = _bernoulli_pull(design, coef, weight, link)
        variance = np.divide(self._tau, pull, out=np.zeros_like(pull), where=pull > 0)
        variance = np.minimum(variance, _LARGEST_VARIANCE)
        return np.where(
            np.isnan(self._wanted.variance), variance, self._wanted.variance
        )


def _bernoulli_pull(
    design: sparse.csr_array, coef: Array, weight: Array, link: str
) -> Array:
    """The diagonal of the information, raised where the quadratic penalty is too small.

    Dropping a negative u multiplies an exponential by exp(-u), so the pull of light
    Bernoulli noise is (1 - exp(-u)) / u times the quadratic one.
    """
    u = design.data * coef[design.indices]
    growth = special.exprel(
        np.minimum(np.abs(u) if link == "logit" else np.maximum(-u, 0), 800)
    )
    terms = np.repeat(weight, np.diff(design.indptr)) * design.data**2
    with np.errstate(over="ignore"):
        return np.bincount(
            design.indices, np.maximum(terms, 1e-300) * growth, len(coef)
        )
