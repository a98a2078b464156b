"""The values that fix each row's distribution, and their uncertainty."""

from typing import NamedTuple

from .._types import Array


class Parameters(NamedTuple):
    """What fixes the distribution of each row."""

    theta: Array  # the mean's linear predictor
    gamma: Array
    trials: Array
    scale: Array
    true_mean: bool  # whether theta gives the true mean, rather than Efron's mu


class Uncertainty(NamedTuple):
    """The estimation error in each row's two predictors, as independent normals."""

    theta_variance: Array
    log_gamma_shift: Array  # where log gamma is centred, relative to its estimate
    log_gamma_variance: Array
    # Of what the data cannot show, such as a new level's effect. It adds to theta.
    effect_variance: Array
    effect_df: Array
