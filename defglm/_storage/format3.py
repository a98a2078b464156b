"""Opening pickles of format 3, in which a model had exactly two predictors."""

from typing import Any

import numpy as np

from .._inference.covariance import Estimate, Inference
from .._report.effects import Predictor
from .._report.fitted import Fitted
from .._types import Array


def _fitted(mean: Predictor, dispersion: Predictor, **rest: Any) -> Fitted:
    return Fitted(predictors=[mean, dispersion], **rest)


def _inference(
    mean: Estimate, dispersion: Estimate, cross: Array | None, **rest: Any
) -> Inference:
    if cross is not None:  # only a sandwich had one
        first, second = (np.zeros((size, size)) for size in cross.shape)
        cross = np.block([[first, cross], [cross.T, second]])
    return Inference([mean, dispersion], cross, cross is not None, **rest)


# What builds each of its changed records from the stored fields.
RECORDS: dict[str, Any] = {"fitted": _fitted, "inference": _inference}
