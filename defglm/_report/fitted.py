"""A fitted model apart from its scikit-learn interface: all that prediction needs."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from .._checks import listing
from .._chunks import each, runs
from .._distributions.parameters import Uncertainty
from .._families import Family, Parameters, Response
from .._families.zeros import averaged_log_odds
from .._inference.covariance import Estimate, Inference, Normal
from .._input.model import Known
from .._input.table import Table
from .._input.values import warn
from .._likelihood.base import ROW_WORK, to_gamma
from .._linalg.reparametrise import from_working
from .._types import Array, Deferred, lazy
from .effects import Effects, Predictor

NO_COVARIANCE = (
    "Standard errors, bands, tests and contrasts need a covariance matrix, which is "
    "not computed beyond 2,000 columns. The coefficients, prediction intervals and "
    "simulate are available."
)


class _TooWide(ValueError, AttributeError):
    """The second base lets `hasattr` ask for a standard error."""


@dataclass(frozen=True)
class Fitted:
    known: Known  # its family has the estimated shape or power
    predictors: list[Predictor]  # the mean, the dispersion, and perhaps the zeros
    columns: list[str]  # of the training table
    noise: str
    true_mean: bool  # whether the normalised likelihood was used
    total_weight: float
    warnings: list[str]
    inference: Deferred[Inference | None]  # None if there are too many columns
    predictive: Deferred[list[Normal] | None]  # None plugs the estimates in
    penalty: Deferred[Any]  # as the estimator's `penalty` takes it
    plug_in_score: bool  # whether `score` ignores `predictive`

    @property
    def family(self) -> Family:
        return self.known.family

    @lazy
    def response(self) -> Response:
        return self.known.response

    @property
    def mean(self) -> Predictor:
        return self.predictors[0]

    @property
    def dispersion(self) -> Predictor:
        return self.predictors[1]

    def inferred(self) -> Inference:
        if (inference := self.inference()) is None:
            raise _TooWide(NO_COVARIANCE)
        return inference

    def effects(self) -> list[Effects]:
        """The predictors with their uncertainty. It warns if that is in doubt."""
        inference = self.inferred()
        for message in inference.warnings:
            warn(message)
        return list(map(Effects, self.predictors, inference.estimates))

    def designs(self, table: Table) -> list[sparse.csr_array]:
        return [p.design.matrix(table) for p in self.predictors]

    def linear(self, designs: list[sparse.csr_array]) -> list[Array]:
        return [X @ p.coef for X, p in zip(designs, self.predictors, strict=True)]

    def parameters(
        self, linear: Sequence[Array], trials: Array, offset: Array, scale: Array
    ) -> Parameters:
        """From each predictor's values, without the offset."""
        theta, log_gamma, *zeros = linear
        gamma = to_gamma(log_gamma)
        return Parameters(theta + offset, gamma, trials, scale, self.true_mean, *zeros)

    def at(self, table: Table) -> Parameters:
        """The estimates, plugged in."""
        return self.parameters(
            self.linear(self.designs(table)), *self.known.read(table)
        )

    def forecast(self, table: Table) -> tuple[Parameters, Uncertainty | None]:
        """The estimates, and their uncertainty if predictions allow for it."""
        X, Z, *_ = designs = self.designs(table)
        at = self.parameters(self.linear(designs), *self.known.read(table))
        if (normals := self.predictive()) is None:
            return at, None
        mean, dispersion = normals[:2]
        unseen = [p.unseen_error(table, p.smoothing) for p in self.predictors]
        if at.zeros is not None and unseen[2].variance.any():
            at = at._replace(zeros=averaged_log_odds(at.zeros, unseen[2].variance))
        return at, Uncertainty(
            mean.covariance.variances(X),
            Z @ (dispersion.centre - self.dispersion.coef),
            dispersion.covariance.variances(Z) + unseen[1].variance,
            *unseen[0],
        )

    def distribution(self, table: Table) -> Any:
        at, uncertainty = self.forecast(table)
        if uncertainty is None:
            return self.response.distribution(at)
        for message in self.response.predictive_warnings(uncertainty):
            warn(message)
        return self.response.predictive(at, uncertainty)

    def log_density(
        self, y: Array, at: Parameters, uncertainty: Uncertainty | None = None
    ) -> Array:
        def part(begin: int, end: int) -> Array:
            rows = slice(begin, end)
            if uncertainty is None:
                return self.response.log_density(y[rows], at.take(rows))
            errors = Uncertainty(*(field[rows] for field in uncertainty))
            return self.response.log_predictive(y[rows], at.take(rows), errors)

        return np.concatenate([*each(part, runs(len(y), ROW_WORK))])

    def _changed(
        self,
        predictors: list[Predictor],
        estimate: Callable[[Estimate, Any], Estimate],
        normal: Callable[[Normal, Any], Normal],
        changes: list[Any],
    ) -> Self:
        """Each predictor's change applies to its uncertainty too, once that is
        needed."""

        def inference() -> Inference | None:
            found = self.inference()
            return found and found._replace(
                estimates=list(map(estimate, found.estimates, changes))
            )

        def predictive() -> list[Normal] | None:
            found = self.predictive()
            return found and list(map(normal, found, changes))

        return replace(
            self,
            predictors=predictors,
            inference=Deferred(inference),
            predictive=Deferred(predictive),
        )

    def with_coefs(self, coefs: list[Array]) -> Self:
        """With coefficients that the user may have edited. Intervals move with them."""
        moves = [coef - p.coef for coef, p in zip(coefs, self.predictors, strict=True)]
        if not any(move.any() for move in moves):
            return self
        return replace(self, warnings=[*self.warnings, _EDITED])._changed(
            [replace(p, coef=coef) for p, coef in zip(self.predictors, coefs)],
            lambda e, move: e._replace(coef=e.coef + move, profiles={}),
            lambda n, move: n._replace(centre=n.centre + move),
            moves,
        )

    def without(self, exclude: Any) -> Self:
        """The model with some terms' effects set to zero, in every predictor."""
        names = _terms(exclude, self.predictors)
        if not names:
            return self
        designs = [p.design.changed(excluded=names) for p in self.predictors]
        # A grouping shares nothing with other terms, so it needs no inference.
        maps = [
            self.inferred().estimates[b].identify
            if any(s.name in names and not s.term.is_grouping for s in design.spans)
            and any(term.ties_columns for term in design.terms)
            else None
            for b, design in enumerate(designs)
        ]
        predictors = [
            replace(p, design=design, coef=from_working(p.coef, M))
            for p, design, M in zip(self.predictors, designs, maps)
        ]
        return self._changed(predictors, _reported, _identified, maps)


_EDITED = (
    "The coefficients were edited after the fit. Estimates and intervals follow the "
    "edit; the log-likelihood, the AIC and the tests of terms describe the original "
    "fit."
)


def _terms(exclude: Any, predictors: list[Predictor]) -> frozenset[str]:
    """The names of the terms to leave out. Spaces in them do not matter."""
    if exclude is None:
        return frozenset()
    known = {
        "".join(s.name.split()): s.name for p in predictors for s in p.design.spans
    }
    given = (
        [exclude] if isinstance(exclude, str) or not np.iterable(exclude) else exclude
    )
    keys = {"".join(str(name).split()): name for name in given}
    for key in list(keys):  # re(a/b) stands for re(a) and re(a:b)
        if key not in known and (nested := re.fullmatch(r"re\((.+/.+)\)", key)):
            name, parts = keys.pop(key), nested[1].split("/")
            keys |= {f"re({':'.join(parts[: i + 1])})": name for i in range(len(parts))}
    for key, name in keys.items():
        if key not in known:
            raise ValueError(
                f"exclude names {name!r}, which is not a term of the model; its terms "
                f"are {listing(list(known.values()))}."
            )
    return frozenset(known[key] for key in keys)


def _reported(estimate: Estimate, M: Array | None) -> Estimate:
    if M is None:
        return estimate
    return estimate._replace(coef=from_working(estimate.coef, M), identify=None)


def _identified(normal: Normal, M: Array | None) -> Normal:
    if M is None:
        return normal
    T, transform = normal.covariance.transform, M
    if T is not None:
        transform = M @ linalg.block_diag(T, np.eye(len(M) - len(T)))
    return Normal(
        from_working(normal.centre, M), replace(normal.covariance, transform=transform)
    )
