"""What the migrations from formats 1 and 2 share.

Those models kept a posterior covariance and no training data. They keep their
predictions and bands, since the present intervals cannot be computed for them.
"""

from dataclasses import replace

import numpy as np

from .._inference.covariance import Covariance, Estimate, Inference
from .._linalg.arrow import Arrow
from .._linalg.generalised import column_sizes
from .._report.effects import Predictor
from .._types import Array

_RIDGE = 1e-12  # of a column's information: what made their information invertible


def covariance(entries: Arrow, transform: Array | None) -> Covariance:
    size = column_sizes(entries.dense)
    slopes = np.zeros_like(entries.cross)
    if slopes.size:
        scaled = entries.dense / size / size[:, None]
        slopes = -np.linalg.lstsq(scaled, (entries.cross / size).T, 1e-16)[0].T / size
    own = entries.last + np.einsum("ij,ij->i", entries.cross, slopes)
    return Covariance(entries.dense, slopes, np.maximum(own, 0.0), transform)


def estimate(
    predictor: Predictor, coef: Array, V: Covariance, ridge: Array
) -> Estimate:
    """As those releases reported it: the intercept takes the curves' average."""
    design, m = predictor.design, len(V.dense)
    M = np.eye(m)
    for _, term, columns in design.blocks if design.intercept else ():
        if term.ties_columns and np.isclose(predictor.centre[columns].sum(), 1):
            M[0, columns] = predictor.centre[columns]
            M[columns, columns] -= predictor.centre[columns]
    root = np.sqrt(ridge[:m])
    shares, vectors = np.linalg.eigh(V.dense * root * root[:, None])
    unit = np.sqrt(_RIDGE) / root
    null = M @ (vectors[:, shares > 0.5] * unit[:, None])
    V = replace(V, dense=M @ V.dense @ M.T, null=null, unit=unit)
    return Estimate(coef, V, M, {}, {}, predictor.smoothing, {})


def inference(mean: Estimate, dispersion: Estimate) -> Inference:
    return Inference(
        [mean, dispersion],
        None,
        False,
        "as an earlier release stored them; refit to correct them",
        [],
    )
