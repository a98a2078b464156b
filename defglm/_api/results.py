"""From a solved fit to the model that is kept. Inference waits until it is needed."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._chunks import single_threaded_blas
from .._families import Family
from .._inference.infer import infer
from .._inference.refit import Task, predictive_normals
from .._input.model import PREDICTORS, Data, Model
from .._input.table import Table
from .._likelihood.base import Likelihood
from .._likelihood.double import DoubleLikelihood
from .._optimize.newton import Solution
from .._optimize.penalties import Penalties
from .._progress import reporting
from .._report import warnings
from .._report.effects import Predictor
from .._report.fitted import Fitted
from .._tuning.fit import Fit
from .._types import Array, Deferred
from . import fitting
from .fitting import Settings

_SCALES = {"identity": "{}", "log": "log {}", "logit": "log odds"}
_NEGLIGIBLE = 0.02  # coefficients for each row: their error widens an interval by 1%


class Result(NamedTuple):
    fitted: Fitted
    dropout: Any  # the strengths, as the user's pairs
    smoothing: Any
    solution: Solution
    failure: str | None  # why the fit did not converge


def dense(params: dict[str, Any], model: Model, table: Table, data: Data) -> Result:
    settings = Settings.read(params, model)
    fit = fitting.fit(model.known.family, data, settings)
    return result(fit, model, table, data, settings, params["progress"])


def result(
    fit: Fit,
    model: Model,
    table: Table,
    data: Data,
    settings: Settings,
    progress: bool | None,
) -> Result:
    strengths = settings.wanted
    if fit.tuned:
        strengths = fit.columns.users_strengths(fit.point, fit.tuned, strengths, data)
    pairs = fit.columns.users.write(strengths, settings.dropout, settings.smoothing)
    fitted = _keep(fit, model, table, data, settings, progress)
    return Result(fitted, *pairs, fit.solution, warnings.failure(fit, data))


def deferred_inference(
    model: Model,
    data: Data,
    settings: Settings,
    kind: type[Likelihood],
    family: Family,
    separated: bool,
    progress: bool | None,
) -> Deferred[Any]:
    """`family` has the fitted shape or power, which inference estimates again unless
    the unnormalised likelihood cannot."""
    if kind is not DoubleLikelihood or not data.Z.shape[1]:
        family = model.known.family
    # The user may change these arrays before inference reads them.
    copies = {k: getattr(data, k).copy() for k in ("y", "weight", "trials", "scale")}
    penalties, own = settings.solver.penalties, replace(data, **copies)
    task = Task(own, penalties, settings.wanted, kind, family, separated)
    return Deferred(partial(_as_a_fit, progress, infer, task, model.sampling))


def _keep(
    fit: Fit,
    model: Model,
    table: Table,
    data: Data,
    settings: Settings,
    progress: bool | None,
) -> Fitted:
    likelihood, columns, wanted = fit.point.likelihood, fit.columns, settings.wanted
    share = data.weight / likelihood.problem.total_weight
    family = likelihood.family
    scales = (
        _SCALES[family.link_name].format(family.location),
        "log gamma",
        "log odds of a zero",
    )
    predictors = [
        Predictor(
            name, scale, block.design, coef, edf, share @ X, fit.smoothing[block.curves]
        )
        for name, scale, block, coef, edf, X in zip(
            PREDICTORS,
            scales,
            columns.users.blocks,
            columns.users_coefs(fit.point.coef),
            columns.users_edf(fit.edf()),
            data.designs,
        )
    ]
    mean = predictors[0]
    separated, sgd = warnings.separation(fit, data), settings.forced_approximate
    inference = deferred_inference(
        model,
        data,
        settings,
        type(likelihood),
        likelihood.family,
        bool(separated),
        progress,
    )
    plug_in = _plugs_in(settings, fit, float(mean.edf.sum()))
    predictive: Any = Deferred.of(None)
    if not plug_in:
        predictive = Deferred(partial(_as_a_fit, progress, predictive_normals, fit))
        if fit.reml:  # it costs nothing, and the fit's own arrays can then be freed
            predictive()
    strengths = fit.tuned and np.concatenate([fit.tuned.tau, fit.tuned.smoothing])
    return Fitted(
        replace(model.known, family=likelihood.family),
        predictors,
        table.names,
        columns.users.noise,
        likelihood.normalised and family.double,
        likelihood.problem.total_weight,
        warnings.fit_warnings(fit, table, data, float(mean.edf.sum()), separated, sgd),
        inference,
        predictive,
        Deferred(partial(_penalty, columns.penalties, strengths)),
        settings.uncertainty == "auto" and wanted.fixed,
    )


def _plugs_in(settings: Settings, fit: Fit, edf: float) -> bool:
    """Whether predictive distributions ignore the error of the estimates."""
    if settings.uncertainty != "auto" or not fit.wanted.fixed:
        return settings.uncertainty == "none"
    problem = fit.point.likelihood.problem
    plain = not problem.z.size and edf < _NEGLIGIBLE * problem.total_weight
    return fit.wanted.has_fixed_dropout or plain


def _as_a_fit(progress: bool | None, function: Any, *arguments: Any) -> Any:
    """Under the settings of a fit, though it runs later. Without shrinkage a line
    search can overflow on its way, which it handles itself."""
    with reporting(progress), single_threaded_blas(), np.errstate(all="ignore"):
        return function(*arguments)


def _penalty(penalties: Penalties, strengths: Array | None) -> pd.Series | str:
    if strengths is None:
        return "auto"
    index = pd.MultiIndex.from_tuples(penalties.labels, names=["predictor", "penalty"])
    return pd.Series(strengths, index)
