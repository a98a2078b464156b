"""All that the studies take from the library's private modules."""

from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd
from scipy import sparse

from .._api.fitting import Settings
from .._checks import choice, listing, reject, whole
from .._distributions.double_count import DoubleCount
from .._input.model import build
from .._input.table import Table
from .._likelihood.double import DoubleLikelihood
from .._likelihood.problem import Problem
from .._optimize.solver import SOLVERS
from .._parallel import share_out
from .._progress import counter
from .._types import Array

__all__ = [
    "SOLVERS",
    "Array",
    "DoubleCount",
    "SharedDesign",
    "choice",
    "counter",
    "listing",
    "reject",
    "share_out",
    "whole",
]


class Fitted(NamedTuple):
    coef: Array  # the mean's, then the dispersion's
    objective: float
    steps: int
    converged: bool


class SharedDesign:
    """Fits to one data set at fixed strengths. The design costs more than a fit."""

    def __init__(self, params: dict[str, Any], frame: pd.DataFrame) -> None:
        self._model, self._data = build(params, Table(frame), frame["y"], None)
        self._problem = Problem(self._model.known.family, self._data)

    def fit(
        self, params: dict[str, Any], seed: int, basis: sparse.csr_array | None = None
    ) -> Fitted:
        """As ``DEFRegressor(**params)`` would, but with the columns times `basis`.

        The penalties then act on the new columns. The coefficients are for the old.
        """
        problem, data = self._problem, self._data
        if basis is not None:
            k = data.X.shape[1]
            data = replace(data, X=data.X @ basis[:k, :k], Z=data.Z @ basis[k:, k:])
            problem = Problem(self._model.known.family, data)
        settings = Settings.read(params, self._model)
        likelihood = DoubleLikelihood.of(problem, self._model.known.family)
        found = settings.solver.solve(likelihood, settings.wanted, seed=seed)
        coef = found.coef if basis is None else basis @ found.coef
        return Fitted(coef, found.objective, found.steps, found.failure is None)
