"""A fit in which a predictor is wide: all the many columns of a sparse matrix.

What is not wide is fitted as usual, beside a wide mean's held-out predictions. Training
residuals would be far too small. So gamma describes the errors on new rows, the
estimation error of the mean included.
"""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from .._distributions.parameters import Uncertainty
from .._families import Family, Parameters
from .._inference.covariance import Covariance, Normal
from .._input.design import Design
from .._input.formulas.parsing import parse
from .._input.model import PREDICTORS, Data, Model, is_auto, read_pair
from .._input.table import Table
from .._input.terms import Columns
from .._kernels.batched import FITS
from .._likelihood.base import to_gamma
from .._likelihood.double import DoubleLikelihood, NormalisedLikelihood
from .._likelihood.problem import Problem
from .._linalg.matrix_free import BatchedDesign
from .._optimize.noise import to_rate, to_variance
from .._report.fitted import Fitted
from .._tuning.wide import CrossValidation, WideFit
from .._types import Array, Deferred
from . import results
from .fitting import Settings
from .results import Result

_STRENGTHS = ("dropout", "ridge")
_LEVEL_STEPS, _CALIBRATION_ROWS = 4, 3000


def fit(params: dict[str, Any], model: Model, table: Table, data: Data) -> Result:
    settings = Settings.read(params, model)
    if params["solver"] != "newton" or params["perturb_intercept"]:
        raise ValueError(
            "A sparse X with so many columns needs solver='newton' and "
            "perturb_intercept=False."
        )
    given = [
        _given(params, name) if wide else None
        for name, wide in zip(PREDICTORS, model.wide)
    ]
    family, fits, log_gamma = model.known.family, {}, np.zeros(len(data.y))
    errors = np.zeros((2, 2))  # a wide mean's own error is part of gamma
    if given[0]:
        x = BatchedDesign(data.X)
        if family.unknown:
            mu = np.full(len(data.y), np.average(data.y, weights=data.weight))
            family = family.from_unconstrained(
                family.initial_extra(data.y, mu, data.weight)
            )
        tuner = _mean_tuner(x, data, family, log_gamma)
        fits["mean"] = tuner.fit(given[0], np.sum)
    rest = _fit_rest(params, model, table, data, fits.get("mean"))
    fitted, family = rest.fitted, rest.fitted.family
    if given[1]:
        if given[0]:
            thetas = tuner.doubly_held_out(fits["mean"])
        else:
            thetas = np.repeat((data.X @ fitted.mean.coef)[:, None], FITS, axis=1)
        fits["dispersion"] = _fit_dispersion(data, fitted, thetas, given[1])
        log_gamma = fits["dispersion"].held_out
        errors[1] = _error_of_gamma(data, fitted, thetas[:, -1], log_gamma)
    else:
        log_gamma = data.Z @ fitted.dispersion.coef
    if given[0] and (model.known.family.unknown or np.ptp(log_gamma) > 0):
        tuner = _mean_tuner(x, data, family, log_gamma - log_gamma.mean())
        fits["mean"] = tuner.fit(given[0], np.sum)
    return _joined(rest, fits, errors, model, data, settings, params["progress"])


def _given(params: dict[str, Any], name: str) -> tuple[float, float]:
    """The noise variance and the ridge, or NaN for one that is to be tuned."""
    values = [
        read_pair(key, params[key])[PREDICTORS.index(name)]
        for key in ("dropout", "smoothing")
    ]
    if not is_auto(penalty := params["penalty"]):
        if not (isinstance(penalty, pd.Series) and (name, "ridge") in penalty.index):
            raise ValueError(
                "penalty must be the penalty_ of a model of the same columns."
            )
        values = [penalty[name, key] for key in _STRENGTHS]
    if not all(
        is_auto(v) or (isinstance(v, Real) and 0 <= float(v) < np.inf) for v in values
    ):
        raise ValueError(
            f"The many columns of a sparse X share their strengths, so the {name}'s "
            "dropout and smoothing must each be 'auto' or one number, at least 0."
        )
    rate, ridge = values
    variance = np.nan if is_auto(rate) else float(to_variance(params["noise"], rate))
    return variance, np.nan if is_auto(ridge) else float(ridge)


def _mean_tuner(
    x: BatchedDesign, data: Data, family: Family, log_gamma: Array
) -> CrossValidation:
    """For the quasi-likelihood, which needs no normalising constant."""
    weight = data.weight * np.exp(log_gamma) / data.scale

    def loss(eta: Array, _: int) -> tuple[Array, Array, Array]:
        theta, y, trials = eta + data.offset, data.y, data.trials
        return (
            weight * family.half_deviance(y, family.mean(theta, trials), trials),
            weight * family.deviance_gradient(y, theta, trials),
            weight * family.information(theta, trials),
        )

    intercept = family.initial_intercept(data.y, data.trials, data.offset, weight)
    return CrossValidation(x, loss, intercept, loss(np.full(x.n, intercept), 0)[2])


def _fit_dispersion(
    data: Data, constant: Fitted, thetas: Array, given: tuple[float, float]
) -> WideFit:
    """`constant` is the fit with one gamma, and `thetas` are the mean's for each
    fit."""
    none, family = sparse.csr_array((len(data.y), 0)), constant.family
    problem = Problem(
        family, replace(data, X=none, Z=none, groupings=((), ())), pool=False
    )
    kind = NormalisedLikelihood if constant.true_mean else DoubleLikelihood
    point = kind.of(problem, family).at(np.zeros(0))

    def loss(eta: Array, k: int) -> tuple[Array, Array, Array]:
        there = point.with_predictors({0: thetas[:, k] + data.offset, 1: eta})
        slope, information = there.gradients[1], there.information[1]
        # Half way to the observed curvature, so that an outlier does not overshoot.
        return there.loss, slope, information + np.maximum(slope, -information) / 2

    intercept = constant.dispersion.coef[0]
    null = point.with_predictors(
        {0: thetas[:, -1] + data.offset, 1: np.full(len(data.y), intercept)}
    )
    tuner = CrossValidation(BatchedDesign(data.Z), loss, intercept, null.information[1])
    found = tuner.fit(given, lambda _: float(data.weight.sum()) / 2)
    shift = 0.0  # the level of gamma is too high where the fit has followed the noise
    for _ in range(_LEVEL_STEPS):
        _, slope, weight = loss(found.held_out + shift, FITS - 1)
        shift -= float(np.clip(slope.sum() / weight.sum(), -1, 1))
    found.solution.coef[0] += shift
    return found._replace(held_out=found.held_out + shift)


def _error_of_gamma(
    data: Data, constant: Fitted, theta: Array, log_gamma: Array
) -> Array:
    """The shift and the deviation of log gamma that best predict the held-out rows."""
    rows = slice(None, None, -(-len(theta) // _CALIBRATION_ROWS))
    known = data.trials[rows], data.scale[rows], constant.true_mean
    at = Parameters((theta + data.offset)[rows], to_gamma(log_gamma[rows]), *known)
    zero = np.zeros(len(at.theta))

    def loss(error: Array) -> float:
        uncertainty = Uncertainty(
            zero, zero + error[0], zero + error[1] ** 2, zero, zero + 1
        )
        density = constant.family.log_predictive(data.y[rows], at, uncertainty)
        return -float(np.average(density, weights=data.weight[rows]))

    options = {"initial_simplex": [[0, 0.1], [0, 0.4], [0.2, 0.5]], "maxfev": 20}
    return optimize.minimize(loss, [0, 0.1], method="Nelder-Mead", options=options).x


def _fit_rest(
    params: dict[str, Any], model: Model, table: Table, data: Data, mean: WideFit | None
) -> Result:
    """The usual fit, with an offset for a wide mean and a constant for a wide gamma."""
    rows, changed = table.take(np.isin(np.arange(table.n), data.row)), {}
    if mean:
        model = replace(model, mean=Design.read(parse("mean", "0"), rows, False))
        data = replace(
            data, X=model.mean.matrix(rows), offset=data.offset + mean.held_out
        )
    if model.wide[1]:
        model = replace(
            model, dispersion=Design.read(parse("dispersion", "1"), rows, False)
        )
        data = replace(data, Z=model.dispersion.matrix(rows))
    for key in ("dropout", "smoothing"):
        pairs = zip(read_pair(key, params[key]), model.wide)
        changed[key] = tuple("auto" if wide else own for own, wide in pairs)
    return results.dense(params | changed | {"penalty": "auto"}, model, table, data)


def _joined(
    rest: Result,
    fits: dict[str, WideFit],
    errors: Array,
    model: Model,
    data: Data,
    settings: Settings,
    progress: bool | None,
) -> Result:
    fitted, noise = rest.fitted, rest.fitted.noise
    predictors, normals = list(fitted.predictors), fitted.predictive()
    dropout, smoothing = list(rest.dropout), list(rest.smoothing)
    penalty: dict[tuple[str, str], float] = {}
    for name, found in fits.items():
        b, coef = PREDICTORS.index(name), found.solution.coef
        design, X = (model.mean, data.X) if b == 0 else (model.dispersion, data.Z)
        edf, centre = (
            np.full(len(coef), found.edf / len(coef)),
            data.weight @ X / data.weight.sum(),
        )
        predictors[b] = replace(
            predictors[b], design=design, coef=coef, edf=edf, centre=centre
        )
        if normals:  # the error is put on the intercept, so it is the same in every row
            (shift, deviation), first = errors[b], np.eye(len(coef), 1)
            V = Covariance(
                np.array([[deviation**2]]), np.zeros((0, 1)), np.zeros(0), first
            )
            normals[b] = Normal(coef + shift * first[:, 0], V)
        dropout[b], smoothing[b] = (
            float(to_rate(noise, np.array(found.variance))),
            found.ridge,
        )
        penalty |= dict(
            zip(((name, key) for key in _STRENGTHS), (dropout[b], found.ridge))
        )
    inference: Any = Deferred.of(None)
    if not any(isinstance(p.design.terms[-1], Columns) for p in predictors):
        kind = NormalisedLikelihood if fitted.true_mean else DoubleLikelihood
        inference = results.deferred_inference(
            model, data, settings, kind, fitted.family, False, progress
        )
    fitted = replace(
        fitted,
        predictors=predictors,
        inference=inference,
        predictive=Deferred.of(normals),
        penalty=Deferred.of(pd.Series(penalty)),
        plug_in_score=False,
    )
    solution = next(iter(fits.values())).solution
    stalled = solution.failure and "The fit did not converge; try stronger dropout."
    return Result(
        fitted, tuple(dropout), tuple(smoothing), solution, rest.failure or stalled
    )
