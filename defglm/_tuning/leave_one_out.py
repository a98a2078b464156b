"""Leave-one-out log densities, without refitting (Rad and Maleki, 2020)."""

import numpy as np

from .._families.zeros import row_losses
from .._input.model import Data
from .._likelihood.base import to_gamma
from .._types import Array
from .fit import Fit

_MOST_LEVERAGE = 0.95
_LONGEST_STEP = 3.0  # on a log or logit scale; one Newton step means nothing beyond


def leave_one_out(fit: Fit, data: Data) -> Array:
    """Each observation's log density under a fit to the others.

    Deleting a row moves its predictor by one Newton step, ``g v / (1 - w v)``. Here g
    is the slope of its loss, w its Fisher weight, and v the predictor's posterior
    variance. The strengths and any shape or power stay as they are.
    """
    likelihood, problem = fit.point.likelihood, fit.point.likelihood.problem
    family, group = likelihood.family, problem.group
    at = fit.point.parameters.take(group)._replace(scale=data.scale)
    with np.errstate(all="ignore"):
        losses, moved = row_losses(family, data.zero_model, data.y, at), []
        for b, (x, (_, _, V)) in enumerate(zip(problem.designs, fit.posteriors())):
            variance = x.variances(V.factored)[group] * np.minimum(data.weight, 1.0)
            leverage = np.minimum(losses.information[b] * variance, _MOST_LEVERAGE)
            step = losses.slopes[b] * variance / (1 - leverage)
            if b or family.link_name != "identity":
                step = step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            moved.append(fit.point.predictors[b][group] + step)
        zeros = moved[2] if data.zero_model else None
        at = at._replace(theta=moved[0], gamma=to_gamma(moved[1]), zeros=zeros)
        if likelihood.double:
            return family.log_density(data.y, at)
        return -row_losses(family, data.zero_model, data.y, at).value
