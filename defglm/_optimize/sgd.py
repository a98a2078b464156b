"""The paper's solver: SGD under sampled noise, with ADADELTA (Zeiler, 2012)."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._kernels.sgd import BATCH, FUNCTIONS, descend
from .._likelihood.double import DoubleLikelihood
from .._progress import tick
from .._types import Array
from .newton import OUT_OF_STEPS, Solution
from .objective import Objective

_WINDOW, _PATIENCE = 1000, 8  # steps between checks, and checks without a gain
_UPHILL = "SGD moved uphill"


class SGD(NamedTuple):
    max_iter: int = 50_000  # the paper's limit
    tol: float = 1e-5  # for each observation; well above SGD's own noise

    def minimise(
        self, objective: Objective, coef: Array, rng: np.random.Generator
    ) -> Solution:
        """Stops when the exact objective at each window's average no longer falls.

        Keeps the best window: ADADELTA's steps do not shrink, and can drift uphill.
        """
        problem, penalty = objective.problem, objective.penalty
        layout, weight, n = problem.layout, problem.weight, problem.total_weight
        likelihood = objective.likelihood
        assert isinstance(likelihood, DoubleLikelihood)
        functions = [FUNCTIONS.index(f) for f in likelihood.functions]
        matrix = np.empty((0, 0)) if penalty.matrix is None else penalty.matrix
        step = partial(
            descend,
            likelihood.rows,
            np.array(functions, np.int64),
            penalty.bernoulli,
            np.zeros(problem.size) if penalty.variance is None else penalty.variance,
            problem.split,
            matrix * (BATCH / n),
            layout.place,
            len(layout.dense),
        )
        chance, tolerance = weight / n if np.ptp(weight) else None, self.tol * n
        state = np.zeros((3, problem.size))
        state[0] = coef
        trace, steps, kept = [objective.value(coef)], 0, 1
        while steps < self.max_iter:
            size = min(_WINDOW, self.max_iter - steps), BATCH
            batches = rng.choice(len(weight), size, p=chance)
            average = step(batches, state, int(rng.integers(2**63)))
            trace.append(objective.value(average))
            if not steps or trace[-1] < trace[kept]:
                coef, kept = average, len(trace) - 1
            steps += len(batches)
            tick()
            before, lately = trace[1:-_PATIENCE], trace[-_PATIENCE:]
            if tolerance and before and min(lately) > min(before) - tolerance:
                failure = _UPHILL if trace[kept] > trace[0] + tolerance else None
                return Solution(coef, trace, steps, failure, kept)
        return Solution(coef, trace, steps, OUT_OF_STEPS, kept)
