"""What the first three stages hand to inference and to the report."""

from typing import NamedTuple

import numpy as np

from .._likelihood.base import Point
from .._linalg.arrow import Arrow, Inverse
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

    def posteriors(self) -> list[tuple[Arrow, Arrow, Inverse]]:
        """Each predictor's information A, its penalty P, and the inverse of A + P."""
        if self.reml:
            informations = (quadratic.information for quadratic in self.reml.quadratics)
            return list(zip(informations, self.reml.priors, self.reml.inverses))
        out = []
        for b, block in enumerate(self.columns.penalties.blocks):
            A = self.point.gram(b)
            tau = self.wanted.variance[block.columns] * A.diagonal()
            if self.tuned:
                tau = np.where(np.isnan(tau), self.tuned.tau[block.columns], tau)
            P = block.penalty(self.smoothing[block.curves], tau)
            out.append((A, P, Inverse(regularised(A + P))))
        return out

    def edf(self) -> list[Array]:
        """Each coefficient's effective degrees of freedom."""
        return [V.edf(A, P) for A, P, V in self.posteriors()]
