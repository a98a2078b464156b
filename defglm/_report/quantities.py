"""What a model predicts, as a function of its linear predictors."""

from typing import Any

import numpy as np
from scipy import sparse, special

from .._checks import choice
from .._inference.covariance import Error
from .._input.model import PREDICTORS
from .._input.table import Table
from .._likelihood.base import to_gamma
from .._types import Array
from .fitted import Fitted

_DIFFERENCE = 1e-4  # on a log or logit scale; a slope is then right to 1e-8


class Quantity:
    """The mean, gamma or the chance of a zero.

    `involved` lists the predictors that it depends on. The mean can depend on all of
    them, as when the zeros have a model. Methods take their values as `linear`.
    """

    def __init__(self, fitted: Fitted, of: Any) -> None:
        self.fitted, self.name = fitted, choice("of", of, PREDICTORS)
        self._own = PREDICTORS.index(of)
        if self._own >= len(fitted.predictors):
            raise ValueError("The model has no formula for the zeros; give it `zeros`.")
        self.compound = self._own == 0 and not fitted.response.theta_predicts
        self.involved = range(len(fitted.predictors)) if self.compound else [self._own]

    def designs(self, table: Table) -> dict[int, sparse.csr_array]:
        return {
            b: self.fitted.predictors[b].design.matrix(table) for b in self.involved
        }

    def value(self, linear: dict[int, Array], table: Table) -> Array:
        """The table supplies trials, offsets and exposures."""
        if self._own:
            return to_gamma(linear[1]) if self._own == 1 else special.expit(linear[2])
        trials, offset, scale = self.fitted.known.read(table)
        if not self.compound:
            return self.fitted.family.mean(linear[0] + offset, trials)
        at = self.fitted.parameters(list(linear.values()), trials, offset, scale)
        return self.fitted.response.prediction(at)

    def slopes(self, linear: dict[int, Array], table: Table) -> dict[int, Array]:
        if self._own:
            value = self.value(linear, table)
            return {1: value} if self._own == 1 else {2: value * (1 - value)}
        if not self.compound:
            trials, offset, _ = self.fitted.known.read(table)
            return {0: self.fitted.family.mean_slope(linear[0] + offset, trials)}
        out = {}
        for b, own in linear.items():
            above, below = (
                self.value(linear | {b: own + step}, table)
                for step in (_DIFFERENCE, -_DIFFERENCE)
            )
            out[b] = (above - below) / (2 * _DIFFERENCE)
        return out

    def predict(self, table: Table) -> Array:
        designs, predictors = self.designs(table), self.fitted.predictors
        return self.value(
            {b: X @ predictors[b].coef for b, X in designs.items()}, table
        )

    def band(self, table: Table, level: float) -> list[Array]:
        """Each row's prediction, and the ends of its band."""
        effects = self.fitted.effects()
        if not self.compound:
            band = effects[self._own].of_rows(table, level)
            keys = "effect", "low", "high"
            return [self.value({self._own: band[key]}, table) for key in keys]
        # The delta method, on the log scale.
        designs, fitted = self.designs(table), self.predict(table)
        linear = {b: X @ effects[b].estimate.coef for b, X in designs.items()}
        value, errors, rows = np.maximum(self.value(linear, table), 1e-300), {}, {}
        for b, slope in self.slopes(linear, table).items():
            slope, error = slope / value, effects[b].row_error(table, designs[b])
            errors[b] = Error(
                np.where(slope != 0, error.variance, 0) * slope**2, error.df
            )
            rows[b] = sparse.diags_array(slope) @ designs[b]
        ends = (
            self.fitted.inferred().of_sum(errors, rows).interval(np.log(value), level)
        )
        with np.errstate(over="ignore"):
            low, high = np.exp(ends["low"]), np.exp(ends["high"])
        if self.fitted.family.link_name == "logit":
            high = np.minimum(high, self.fitted.known.read(table)[0])
        return [fitted, np.minimum(low, fitted), np.maximum(high, fitted)]
