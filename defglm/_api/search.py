"""The paper's tuning: random search, scored by cross-validation."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from joblib import delayed
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold

from .._checks import choice, whole
from .._chunks import single_threaded_blas
from .._families import Family
from .._input.model import Data, build, is_auto
from .._input.table import Table
from .._likelihood.base import Likelihood
from .._likelihood.double import DoubleLikelihood, NormalisedLikelihood
from .._likelihood.problem import Problem
from .._optimize.dropout_objective import DropoutObjective
from .._optimize.noise import to_variance
from .._optimize.objective import Penalty
from .._optimize.penalties import Penalties, Strengths
from .._optimize.solver import Solver
from .._parallel import share_out
from .._progress import counter
from .._storage import stored
from .._types import Array
from .estimator import DEFRegressor
from .fitting import Settings, fit
from .path import MEMORY, forecasts, tour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PATH = 500  # draws in a task; fixed, so that results do not depend on the workers
# A size of log gamma beyond which the exact likelihood of counts is so flat that a fit
# stays where it started. One that ends there is made afresh.
_FLAT = 10.0


@dataclass(frozen=True)
class SearchResult:
    """What `random_search` returns.

    Attributes
    ----------
    best_estimator_ : DEFRegressor
        Refitted to all rows at the best draw.
    best_params_ : dict
        The best draw, such as ``{"dropout": (0.01, 0.3)}``.
    scores_ : pandas.DataFrame
        A row for each draw: its ``mean`` and ``dispersion`` strengths, its ``score``
        (the held-out log-likelihood of an observation, averaged over the folds), the
        number of folds that ``failed`` to converge, and the solver's ``steps`` in all.
    """

    best_estimator_: DEFRegressor
    best_params_: dict[str, tuple[float, float]]
    scores_: pd.DataFrame = field(repr=False)
    _log: bool = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return stored.save(vars(self), ["scores_"])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(stored.load(state))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the scores over the search box and mark the best; return the axes."""
        from .._report.plots import plot_search

        [(parameter, best)] = self.best_params_.items()
        return plot_search(self.scores_, parameter, best, self._log, ax)


def random_search(
    model: DEFRegressor,
    X: Any,
    y: Any,
    *,
    parameter: str = "dropout",
    bounds: Any,
    draws: int = 500,
    folds: int = 5,
    groups: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    log: bool = False,
    progress: bool | None = None,
) -> SearchResult:
    """Choose a pair of strengths as the paper does, by cross-validated random search.

    Held-out rows are scored by the model's likelihood without noise. Knots and levels
    come from all rows, and so does any other setting of `model` that is ``"auto"``: it
    is settled once and then held fixed.

    Parameters
    ----------
    model : DEFRegressor
        It is cloned, not changed.
    X, y
        As in `DEFRegressor.fit`.
    parameter : {"dropout", "smoothing"}, default "dropout"
        The pair to search for.
    bounds : ((low, high), (low, high))
        The box, for the mean and the dispersion.
    draws, folds : int
        The model is fitted ``draws * folds`` times.
    groups : array_like, optional
        Rows with the same label are held out together.
    random_state : int, Generator or RandomState, optional
        Seeds the draws, the folds and SGD.
    n_jobs : int, optional
        As in joblib, whose Dask backend works too. It never changes the result.
    log : bool, default False
        Draw uniformly on the log scale.
    progress : bool, optional
        Whether to show a bar. By default it appears once a search has taken 2 seconds.

    Returns
    -------
    SearchResult
        With ``best_estimator_``, ``best_params_``, ``scores_`` and ``plot()``.

    Examples
    --------
    >>> import numpy as np
    >>> from defglm import DEFRegressor, random_search
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(60, 30))
    >>> y = X[:, 0] + rng.normal(size=60)
    >>> box = ((0, 0.9), (0, 0))
    >>> model = DEFRegressor()
    >>> search = random_search(model, X, y, bounds=box, draws=50, random_state=0)
    >>> search.best_params_["dropout"][0] > 0.2  # 29 features are useless
    True
    """
    choice("parameter", parameter, ("dropout", "smoothing"))
    rng = np.random.default_rng(random_state)
    unit = rng.random((whole("draws", draws, 1, 10**7), 2))
    candidates = _scale_to_box(unit, bounds, log)
    params = model.get_params(deep=False)
    # The draws are fixed strengths, so they get the knots that those do.
    fixed = {"dropout": (0, 0), "smoothing": (0, 0)}
    if is_auto(params["family"]):
        raise ValueError("random_search needs a named family, not family='auto'.")
    structure, data = build(params | fixed, Table(X), y, None, noisy=True)
    if not is_auto(params["penalty"]):
        raise ValueError("random_search chooses the strengths; leave penalty='auto'.")
    structure.known.require_double("random_search")
    settings = Settings.read(params, structure)
    solver = settings.solver
    splits = _splits(len(data.y), whole("folds", folds, 2), groups, rng)

    if parameter == "dropout":
        to_variance(solver.penalties.noise, candidates)  # refuse a bad box early
    varies = structure.known.family.has_constant and data.Z.shape[1] > 0
    given, family = _resolve_auto(settings, structure.known.family, data, parameter)
    exact = varies and given["likelihood"] == "exact"
    rest = solver.penalties.read(
        given.get("dropout", (0, 0)), given.get("smoothing", (0, 0))
    )

    order = tour(unit)
    tasks = [
        (fold, order[i : i + _PATH])
        for fold in range(folds)
        for i in range(0, draws, _PATH)
    ]
    seeds = rng.integers(2**63, size=len(tasks))
    results = share_out(
        (
            delayed(_score_path)(
                NormalisedLikelihood if exact else DoubleLikelihood,
                family,
                data,
                splits[fold],
                solver,
                parameter,
                candidates[path],
                unit[path],
                rest,
                seed,
            )
            for (fold, path), seed in zip(tasks, seeds, strict=True)
        ),
        n_jobs,
        max_nbytes=None,
    )
    totals = np.zeros((draws, 3))
    with counter(progress, total=draws * folds, unit="fit") as bar:
        for result, (_, path) in zip(results, tasks, strict=True):
            totals[path] += result
            bar.update(len(path))

    scores = pd.DataFrame(candidates, columns=["mean", "dispersion"]).assign(
        score=totals[:, 0] / folds,
        failed=totals[:, 1].astype(int),
        steps=totals[:, 2].astype(int),
    )
    if failed := scores["failed"].sum():
        message = (
            f"{failed} of {draws * folds} fits did not converge; see scores_['failed']."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    first, second = candidates[np.argmax(totals[:, 0])].tolist()
    best = {parameter: (first, second)}
    refit = clone(model).set_params(**given, **best)
    if solver.method == "sgd" and refit.random_state is None:
        refit.set_params(random_state=int(rng.integers(2**32)))
    return SearchResult(refit.fit(X, y), best, scores, log)


def _resolve_auto(
    settings: Settings, family: Family, data: Data, parameter: str
) -> tuple[dict[str, Any], Family]:
    """The settings that are not searched, with "auto" resolved by one tuned fit."""
    pairs = {"dropout": settings.dropout, "smoothing": settings.smoothing}
    penalties, likelihood = settings.solver.penalties, settings.likelihood
    undecided = likelihood == "auto" and family.has_constant and data.Z.shape[1] > 0
    fixed = penalties.read(**pairs | {parameter: (0, 0)}).fixed
    if not fixed or undecided or family.unknown:
        pairs[parameter] = "auto"
        solver = replace(settings.solver, method="newton")
        with single_threaded_blas():
            pilot = fit(family, data, replace(settings, solver=solver, **pairs))
        wanted = penalties.read(**pairs)
        if pilot.tuned:
            wanted = pilot.columns.users_strengths(
                pilot.point, pilot.tuned, wanted, data
            )
        found = penalties.write(wanted, **pairs)
        pairs, used = dict(zip(pairs, found, strict=True)), pilot.point.likelihood
        exact, family = used.normalised or likelihood == "exact", used.family
        likelihood = "exact" if exact else "approximate"
    del pairs[parameter]
    return pairs | family.named_values | {"likelihood": likelihood}, family


def _each_draw(
    penalties: Penalties, parameter: str, candidates: Array, rest: Strengths
) -> Iterator[Strengths]:
    """`rest`, with each candidate pair spread over its columns or curves."""
    blocks = penalties.blocks
    if parameter == "smoothing":
        for smoothing in candidates.repeat(
            [len(b.design.penalties) for b in blocks], axis=1
        ):
            yield Strengths(rest.variance, smoothing)
    else:
        variances = to_variance(penalties.noise, candidates).repeat(
            [b.size for b in blocks], axis=1
        )
        for variance in variances * np.concatenate([b.perturbed for b in blocks]):
            yield Strengths(variance, rest.smoothing)


def _scale_to_box(unit: Array, bounds: Any, log: bool) -> Array:
    try:
        low, high = np.array(bounds, dtype=float).reshape(2, 2).T
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be ((low, high), (low, high)); got {bounds!r}."
        ) from None
    if not np.all((low > 0 if log else low >= 0) & (low <= high) & (high < np.inf)):
        least = "0 < low" if log else "0 <= low"
        raise ValueError(
            f"bounds must be finite, with {least} <= high; got {bounds!r}."
        )
    return low * (high / low) ** unit if log else low + (high - low) * unit


def _splits(n: int, folds: int, groups: Any, rng: np.random.Generator) -> list[Any]:
    if groups is not None:
        if np.shape(groups) != (n,):
            raise ValueError(f"groups must have one label for each of the {n} rows.")
        groups = pd.factorize(Table({"groups": np.asarray(groups)}).labels("groups"))[0]
    splitter = KFold if groups is None else GroupKFold
    shuffled = splitter(folds, shuffle=True, random_state=int(rng.integers(2**32)))
    return list(shuffled.split(np.empty(n), groups=groups))


def _score_path(
    kind: type[Likelihood],
    family: Family,
    data: Data,
    split: Any,
    solver: Solver,
    parameter: str,
    candidates: Array,
    unit: Array,
    rest: Strengths,
    seed: int,
) -> Array:
    """The held-out score, failure and steps of each candidate, on one fold."""
    train, held = Problem(family, data.take(split[0])), data.take(split[1])
    likelihood, test = kind.of(train, family), Problem(family, held)
    saturated = family.saturated_log_density(held.y, held.trials, held.scale).sum()
    plain, rng = (
        DropoutObjective(kind.of(test, family), Penalty()),
        np.random.default_rng(seed),
    )
    out, solution = np.empty((len(candidates), 3)), None
    weights, coefs = forecasts(unit), np.zeros((MEMORY + len(unit), train.size))
    for i, strengths in enumerate(
        _each_draw(solver.penalties, parameter, candidates, rest)
    ):
        forecast = weights[i].dot(coefs[i : i + MEMORY])
        warm = solution._replace(coef=forecast) if solution else None
        solution = solver.solve(likelihood, strengths, warm, rng)
        alpha = solution.coef[train.split :]
        if likelihood.bounded and warm and train.z.largest(alpha) > _FLAT:
            solution = solver.solve(likelihood, strengths)
        coefs[MEMORY + i] = solution.coef
        score = (saturated - plain.value(solution.coef)) / test.total_weight
        out[i] = score, solution.failure is not None, solution.steps
    return out
