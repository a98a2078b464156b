"""What the first three stages hand to inference and to the report."""

from typing import NamedTuple

import numpy as np

from .._likelihood.likelihood import Point
from .._linalg.arrow import Inverse
from .._optimize.newton import Solution
from .._optimize.penalties import Strengths
from .._optimize.reml import RemlFit, regularised
from .._types import Array
from .tuner import Tuned
from .working import WorkingColumns


class Fit(NamedTuple):
    """Everything here is in the working columns."""

    point: Point
    solution: Solution
    columns: WorkingColumns
    wanted: Strengths  # NaN where a strength was tuned
    tuned: Tuned | None  # None if none was
    reml: RemlFit | None  # None if the fit minimises the exact dropout loss

    @property
    def smoothing(self) -> Array:
        return (self.tuned or self.wanted).smoothing

    def edf(self) -> list[Array]:
        """Each coefficient's effective degrees of freedom: diag((A + P)^-1 A)."""
        if self.reml:
            pairs = zip(self.reml.inverses, self.reml.quadratics)
            return [V.entries().product_diagonal(q.information) for V, q in pairs]
        problem, out = self.point.likelihood.problem, []
        for block, design, weights in zip(
            self.columns.penalties.blocks,
            (problem.x, problem.z),
            self.point.information,
        ):
            A = design.gram(weights)
            tau = self.wanted.variance[block.columns] * A.diagonal()
            if self.tuned:
                tau = np.where(np.isnan(tau), self.tuned.tau[block.columns], tau)
            H = regularised(A + block.penalty(self.smoothing[block.curves], tau))
            out.append(Inverse(H).entries().product_diagonal(A))
        return out
