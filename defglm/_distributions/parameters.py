"""The values that fix each row's distribution, and their uncertainty."""

from typing import Any, NamedTuple

from .._types import Array


class Parameters(NamedTuple):
    """What fixes the distribution of each row."""

    theta: Array  # the mean's linear predictor
    gamma: Array
    trials: Array
    scale: Array
    true_mean: bool  # whether theta gives the true mean, rather than Efron's mu
    zeros: Array | None = None  # the log odds of a zero, if they have a model

    def take(self, rows: Any) -> "Parameters":
        zeros = None if self.zeros is None else self.zeros[rows]
        known = self.trials[rows], self.scale[rows], self.true_mean
        return Parameters(self.theta[rows], self.gamma[rows], *known, zeros)


class Uncertainty(NamedTuple):
    """The estimation error in each row's two predictors, as independent normals."""

    theta_variance: Array
    log_gamma_shift: Array  # where log gamma is centred, relative to its estimate
    log_gamma_variance: Array
    # Of what the data cannot show, such as a new level's effect. It adds to theta.
    effect_variance: Array
    effect_df: Array
