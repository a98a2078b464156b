"""A fitted model apart from its scikit-learn interface: all that prediction needs."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from .._checks import listing
from .._chunks import each, runs
from .._distributions.parameters import Uncertainty
from .._families import Family, Parameters
from .._inference.covariance import Inference, Normal
from .._input.design import Design
from .._input.model import Known
from .._input.table import Table
from .._input.values import warn
from .._likelihood.likelihood import ROW_WORK, to_gamma
from .._linalg.reparametrise import from_working
from .._types import Array, Deferred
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
    mean: Predictor
    dispersion: Predictor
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

    @property
    def predictors(self) -> tuple[Predictor, Predictor]:
        return self.mean, self.dispersion

    def inferred(self) -> Inference:
        if (inference := self.inference()) is None:
            raise _TooWide(NO_COVARIANCE)
        return inference

    def effects(self) -> list[Effects]:
        """Both predictors with their uncertainty. It warns if that is in doubt."""
        inference = self.inferred()
        for message in inference.warnings:
            warn(message)
        return list(map(Effects, self.predictors, inference[:2]))

    def designs(self, table: Table) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.mean.design.matrix(table), self.dispersion.design.matrix(table)

    def parameters(
        self, X: Any, Z: Any, trials: Array, offset: Array, scale: Array
    ) -> Parameters:
        """The estimates, plugged in."""
        theta, gamma = X @ self.mean.coef + offset, to_gamma(Z @ self.dispersion.coef)
        return Parameters(theta, gamma, trials, scale, self.true_mean)

    def at(self, table: Table) -> Parameters:
        return self.parameters(*self.designs(table), *self.known.read(table))

    def forecast(self, table: Table) -> tuple[Parameters, Uncertainty | None]:
        """The estimates, and their uncertainty if predictions allow for it."""
        X, Z = self.designs(table)
        at, normals = self.parameters(X, Z, *self.known.read(table)), self.predictive()
        if normals is None:
            return at, None
        mean, dispersion = normals
        unseen = [p.unseen_error(table, p.smoothing) for p in self.predictors]
        return at, Uncertainty(
            mean.covariance.variances(X),
            Z @ (dispersion.centre - self.dispersion.coef),
            dispersion.covariance.variances(Z) + unseen[1].variance,
            *unseen[0],
        )

    def distribution(self, table: Table) -> Any:
        at, uncertainty = self.forecast(table)
        if uncertainty is None:
            return self.family.distribution(at)
        for message in self.family.predictive_warnings(uncertainty):
            warn(message)
        return self.family.predictive(at, uncertainty)

    def log_density(
        self, y: Array, at: Parameters, uncertainty: Uncertainty | None = None
    ) -> Array:
        def part(begin: int, end: int) -> Array:
            rows = slice(begin, end)
            fields = at.theta[rows], at.gamma[rows], at.trials[rows], at.scale[rows]
            some = Parameters(*fields, at.true_mean)
            if uncertainty is None:
                return self.family.log_density(y[rows], some)
            errors = Uncertainty(*(field[rows] for field in uncertainty))
            return self.family.log_predictive(y[rows], some, errors)

        return np.concatenate([*each(part, runs(len(y), ROW_WORK))])

    def with_coefs(self, coefs: list[Array]) -> Self:
        """With coefficients that the user may have edited. Intervals move with them."""
        moves = [coef - p.coef for coef, p in zip(coefs, self.predictors, strict=True)]
        if not any(move.any() for move in moves):
            return self

        def inference() -> Inference | None:
            if (found := self.inference()) is None:
                return None
            mean, dispersion = (
                e._replace(coef=e.coef + m, profiles={})
                for e, m in zip(found[:2], moves)
            )
            return found._replace(mean=mean, dispersion=dispersion)

        def predictive() -> list[Normal] | None:
            found = self.predictive()
            return found and [
                n._replace(centre=n.centre + m) for n, m in zip(found, moves)
            ]

        return replace(
            self,
            mean=replace(self.mean, coef=coefs[0]),
            dispersion=replace(self.dispersion, coef=coefs[1]),
            inference=Deferred(inference),
            predictive=Deferred(predictive),
            warnings=[*self.warnings, _EDITED],
        )

    def without(self, exclude: Any) -> Self:
        """The model with some terms' effects set to zero, in both predictors."""
        names = _terms(exclude, self.predictors)
        if not names:
            return self
        designs = [Design(p.design.terms, names) for p in self.predictors]
        # A grouping shares nothing with other terms, so it needs no inference.
        maps = [
            self.inferred()[b].identify  # type: ignore[union-attr]
            if any(s.name in names and not s.term.is_grouping for s in design.spans)
            and any(term.ties_columns for term in design.terms)
            else None
            for b, design in enumerate(designs)
        ]
        mean, dispersion = (
            replace(p, design=design, coef=from_working(p.coef, M))
            for p, design, M in zip(self.predictors, designs, maps)
        )

        def inference() -> Inference | None:
            if (found := self.inference()) is None:
                return None
            mean, dispersion = (
                e
                if M is None
                else e._replace(coef=from_working(e.coef, M), identify=None)
                for e, M in zip(found[:2], maps)
            )
            return found._replace(mean=mean, dispersion=dispersion)

        def predictive() -> list[Normal] | None:
            found = self.predictive()
            return found and list(map(_identified, found, maps))

        lazily = Deferred(inference), Deferred(predictive)
        return replace(
            self,
            mean=mean,
            dispersion=dispersion,
            inference=lazily[0],
            predictive=lazily[1],
        )


_EDITED = (
    "The coefficients were edited after the fit. Estimates and intervals follow the "
    "edit; the log-likelihood, the AIC and the tests of terms describe the original "
    "fit."
)


def _terms(exclude: Any, predictors: tuple[Predictor, Predictor]) -> frozenset[str]:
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


def _identified(normal: Normal, M: Array | None) -> Normal:
    if M is None:
        return normal
    T, transform = normal.covariance.transform, M
    if T is not None:
        transform = M @ linalg.block_diag(T, np.eye(len(M) - len(T)))
    return Normal(
        from_working(normal.centre, M), replace(normal.covariance, transform=transform)
    )
