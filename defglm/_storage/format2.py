"""Opening pickles of format 2: a model's records, and the distributions that it gave.

A pickled distribution names private modules that have moved. Importing this registers
them.
"""

import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from .._distributions.compound_poisson import TweedieBatch
from .._distributions.count_batch import CountBatch
from .._distributions.frozen import Moments
from .._distributions.gamma import GammaBatch
from .._distributions.mixture import Mixture
from .._distributions.positive import PositiveDistribution
from .._distributions.student import Student
from .._inference.covariance import MOST_DF, Estimate, Normal
from .._inference.significance import Reference, ScoreTests
from .._input.model import Known
from .._linalg.arrow import Arrow
from .._optimize.penalties import Block
from .._report.effects import Predictor
from .._report.fitted import Fitted
from .._types import Deferred
from . import earlier

_MOVED: dict[str, dict[str, type]] = {
    "amounts": {"Amount": PositiveDistribution},
    "compound": {"TweedieLaws": TweedieBatch},
    "count_laws": {"CountLaws": CountBatch},
    "frozen": {"Moments": Moments},
    "gamma": {"GammaLaws": GammaBatch},
    "mixture": {"Mixture": Mixture},
    "student": {"Student": Student},
}
for _suffix, _classes in _MOVED.items():
    _name = f"defglm._families.{_suffix}"
    vars(sys.modules.setdefault(_name, ModuleType(_name))).update(_classes)


def _fitted(known: Known, mean: Any, dispersion: Any, **rest: Any) -> Fitted:
    olds = mean, dispersion
    first, second = (
        Predictor(
            p.name, p.scale, p.design, p.coef, p.posterior.edf, p.centre, p.smoothing
        )
        for p in olds
    )
    normals = None
    if all(p.posterior.predictive for p in olds):
        normals = [
            Normal(
                normal.centre,
                earlier.covariance(normal.covariance, p.posterior.transform),
            )
            for p in olds
            for normal in [p.posterior.predictive]
        ]
    return Fitted(
        known,
        [first, second],
        rest["columns"],
        rest["noise"],
        rest["exact"],
        rest["total_weight"],
        rest["cautions"],
        Deferred(
            lambda: earlier.inference(
                _estimate(first, mean.posterior),
                _estimate(second, dispersion.posterior),
            )
        ),
        Deferred.of(normals),
        Deferred.of("auto"),
        False,
    )


def _estimate(predictor: Predictor, old: Any) -> Estimate:
    shown = old.finite or SimpleNamespace(
        centre=predictor.coef, covariance=old.covariance
    )
    V = earlier.covariance(shown.covariance, old.transform)
    estimate, fit = (
        earlier.estimate(predictor, shown.centre, V, old.ridge),
        old.quadratic,
    )
    if not fit:
        return estimate
    design = predictor.design
    block, df = Block(design, 0, 0, False), min(fit.residual_df, MOST_DF)
    P = block.penalty(fit.smoothing, fit.tau)
    scores, tests = ScoreTests(block, fit.information, P, fit.gradient, fit.coef), {}
    for name, _, columns in design.spans[design.intercept :]:
        if columns.start >= block.dense:
            tests[name] = scores.of_levels(columns, fit.inflation, df)
        elif columns.stop > columns.start:
            meat = fit.inflation * scores.information
            tests[name] = scores.of_dense(columns, [], meat, Reference(df))
    return estimate._replace(tests=tests)


# What builds each of its records from the stored fields.
RECORDS: dict[str, Any] = {
    "arrow": Arrow,
    "fitted": _fitted,
    "known": Known,
    **dict.fromkeys(("normal", "posterior", "predictor", "quadratic"), SimpleNamespace),
}
