"""The paper's simulation study: tune on one data set, then fit many more."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import delayed, parallel_config
from sklearn.exceptions import ConvergenceWarning

from .. import DEFRegressor, random_search
from ._bases import KNOTS, authors_basis, even_basis
from ._gcv import gcv
from ._internals import SOLVERS, Array, SharedDesign, choice, counter, share_out, whole
from ._scenarios import (
    FAMILIES,
    SCALE,
    TRIALS,
    inverse_link,
    simulate,
    true_dispersion,
    true_mean,
)

_KEYS = ["family", "scenario", "n", "method"]
_SCORES = ["mean", "dispersion", "score", "failed", "steps"]
_GRID = np.linspace(0, 1, 501)
_CHUNK = 10  # replicates in a task
_TUNING_DATA, _SEARCH, _DATA, _SGD = range(4)  # independent streams of seeds


class _Method(NamedTuple):
    parameter: str
    noise: str
    box: tuple[tuple[float, float], ...] | None  # to search; None for GCV
    log: bool = False
    authors: bool = False  # whether it fits on the basis of the authors' program


# On the log scale every strength (lambda, or the noise's variance) runs from the top of
# the paper's box down by the same factor. Both noises cover the same variances.
_SPAN = 15_000 / 0.01
_VARIANCES = [(top / _SPAN, top) for top in (3.0**2, 6.0**2)]
_RATES = tuple((low / (1 + low), top / (1 + top)) for low, top in _VARIANCES)
_SIGMAS = tuple((low**0.5, top**0.5) for low, top in _VARIANCES)

_METHODS = {
    "bernoulli": _Method("dropout", "bernoulli", ((0, 1), (0, 1))),
    "gaussian": _Method("dropout", "gaussian", ((0, 3), (0, 6))),
    "pmle": _Method("smoothing", "gaussian", ((0, 15_000), (0, 15_000))),
    "pmle_log": _Method("smoothing", "gaussian", ((0.01, 15_000),) * 2, log=True),
    "bernoulli_log": _Method("dropout", "bernoulli", _RATES, log=True),
    "gaussian_log": _Method("dropout", "gaussian", _SIGMAS, log=True),
    "pmle_gcv": _Method("smoothing", "gaussian", None),
    "pmle_authors": _Method("smoothing", "gaussian", None, authors=True),
}


@dataclass(frozen=True)
class _Setting:
    family: str
    scenario: int
    n: int
    solver: str
    tol: float | None
    perturb_intercept: bool
    random_state: int

    def keys(self, method: str) -> dict[str, Any]:
        return dict(zip(_KEYS, (self.family, self.scenario, self.n, method)))

    def seed(self, stream: int, index: int) -> int:
        """Keyed by what it seeds, so that it does not depend on what else is run."""
        key = (*self.family.encode(), self.scenario, self.n, stream, index)
        sequence = np.random.SeedSequence(self.random_state, spawn_key=key)
        return int(sequence.generate_state(1, np.uint64)[0]) >> 11  # exact as a float

    def model(self, method: str, pair: Iterable[float] = (0, 0)) -> DEFRegressor:
        return DEFRegressor(
            self.family,
            mean=f"s(x, knots={KNOTS[0]}, bounds=(0, 1))",
            dispersion=f"0 + s(x, knots={KNOTS[1]}, bounds=(0, 1))",
            noise=_METHODS[method].noise,
            dropout=(0, 0),
            smoothing=(0, 0),
            likelihood="approximate",
            perturb_intercept=self.perturb_intercept,
            solver=self.solver,
            tol=self.tol,
            progress=False,  # the study shows its own
            trials=TRIALS if self.family == "binomial" else None,
            scale=SCALE if self.family == "gaussian" else 1.0,
        ).set_params(**{_METHODS[method].parameter: tuple(pair)})


@dataclass(frozen=True)
class SimulationResult:
    """What `simulation_study` returns.

    Each frame starts with the columns ``family``, ``scenario``, ``n`` and ``method``.

    Attributes
    ----------
    errors : pandas.DataFrame
        A row for each fit to a ``replicate``: the RMSE of its ``mean`` and of its
        ``dispersion`` gamma, its ``objective`` and ``steps``, whether it ``converged``,
        and the ``seed`` from which `simulate` draws its data.
    tuning : pandas.DataFrame
        A row for each search: the chosen ``mean`` and ``dispersion`` strengths and
        their ``score``, the number of ``fits`` and how many ``failed`` to converge, the
        ``seed`` of the data, and the ``search_seed`` given to `random_search`. GCV
        has no ``score``, and its ``fits`` are of one predictor each.
    scores : pandas.DataFrame
        A row for each draw of each search, as in `random_search`.
    """

    errors: pd.DataFrame = field(repr=False)
    tuning: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame = field(repr=False)
    _coefs: dict[tuple[Any, ...], Array] = field(repr=False)

    def curves(self, family: str, scenario: int, n: int, method: str) -> pd.DataFrame:
        """The estimated ``mean`` and ``dispersion``, by ``replicate`` and ``x``."""
        key = family, scenario, n, method
        if key not in self._coefs:
            raise ValueError(f"This study did not run {key!r}.")
        mean, dispersion = _on_grid(family, self._coefs[key])
        return pd.DataFrame(
            {
                "replicate": np.repeat(np.arange(1, len(mean) + 1), len(_GRID)),
                "x": np.tile(_GRID, len(mean)),
                "mean": mean.ravel(),
                "dispersion": dispersion.ravel(),
            }
        )


def simulation_study(
    families: str | Iterable[str] = ("gaussian", "poisson", "binomial"),
    scenarios: int | Iterable[int] = (1, 2, 3),
    sizes: int | Iterable[int] = (250, 500, 1000),
    methods: str | Iterable[str] = ("bernoulli", "gaussian", "pmle"),
    *,
    replicates: int = 100,
    draws: int = 500,
    folds: int = 5,
    solver: str = "newton",
    tol: float | None = None,
    perturb_intercept: bool = True,
    tuning: int | pd.DataFrame = 0,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SimulationResult:
    """Run the paper's simulation study, all 210,600 fits, or a slice of it.

    In each setting, every method is tuned by `random_search` on one data set. It is
    then fitted at those strengths to `replicates` more, and compared with the truth at
    501 points. All methods see the same data and folds. Seeds are keyed by setting and
    replicate, so a slice gives the same numbers as the whole. Fits that do not converge
    stay in the results, are marked, and raise one ``ConvergenceWarning``.

    Parameters
    ----------
    families, scenarios, sizes
        The settings are all their combinations; see `simulate`. Each is one value or
        several.
    methods : str, or several
        - ``"bernoulli"``, ``"gaussian"``, ``"pmle"``: as the paper describes. Dropout
          with either noise, searched over [0, 1]² and [0, 3] x [0, 6], and the
          difference penalty, searched over [0, 15000]².
        - ``"bernoulli_log"``, ``"gaussian_log"``, ``"pmle_log"``: the same, searched on
          the log scale. Lambda runs from 0.01 to 15000, and the variance of either
          noise over the same factor, up to 9 for the mean and 36 for the dispersion.
        - ``"pmle_gcv"``: PMLE tuned by generalised cross-validation, which takes no
          `draws` or `folds`.
        - ``"pmle_authors"``: the same, on the spline basis of the authors' program.
    replicates : int, default 100
        The data sets of a setting, besides the one for tuning.
    draws, folds : int
        As in `random_search`.
    solver : {"newton", "sgd"}, default "newton"
        As in `DEFRegressor`.
    tol : float, optional
        The solver's tolerance, as in `DEFRegressor`.
    perturb_intercept : bool, default True
        Whether dropout hits the mean's intercept. The dispersion has none.
    tuning : int or pandas.DataFrame, default 0
        Another number tunes on another data set, with other draws and folds, and leaves
        the replicates as they are. A frame like a result's ``tuning`` gives the
        strengths, and nothing is searched.
    random_state : int, default 0
        Seeds everything.
    n_jobs : int, optional
        As in joblib, whose Dask backend works too. It never changes the result.
    progress : bool, optional
        Whether to show bars. By default they appear after 2 seconds.

    Returns
    -------
    SimulationResult
        With the frames ``errors``, ``tuning`` and ``scores``, and
        ``curves(family, scenario, n, method)``.

    Examples
    --------
    >>> from defglm.studies import simulation_study
    >>> study = simulation_study("gaussian", 1, 500, replicates=4, draws=20)
    >>> study.errors.groupby("method")["converged"].sum().to_dict()
    {'bernoulli': 4, 'gaussian': 4, 'pmle': 4}
    >>> study.curves("gaussian", 1, 500, "pmle").columns.tolist()
    ['replicate', 'x', 'mean', 'dispersion']
    """
    options = (
        choice("solver", solver, SOLVERS),
        tol,
        perturb_intercept,
        whole("random_state", random_state, 0),
    )
    settings = [
        _Setting(family, scenario, n, *options)
        for family, scenario, n in product(
            [choice("family", f, FAMILIES) for f in _several("families", families)],
            [whole("scenario", s, 1, 3) for s in _several("scenarios", scenarios)],
            [whole("n", n, 2) for n in _several("sizes", sizes)],
        )
    ]
    names = [choice("method", m, _METHODS) for m in _several("methods", methods)]
    numbers = range(1, whole("replicates", replicates, 1) + 1)
    cells = list(product(settings, names))
    for setting, method in cells:
        if _METHODS[method].box is None and setting.n <= sum(KNOTS):
            raise ValueError(
                f"{method!r} needs more rows than its {sum(KNOTS)} spline columns; "
                f"got n={setting.n}."
            )

    def run(label: str, tasks: list[Any]) -> list[Any]:
        with _counting_failures():
            results = share_out(tasks, n_jobs)
            return list(counter(progress, results, desc=label, total=len(tasks)))

    scores = pd.DataFrame(columns=_KEYS + _SCORES)
    failed_tuning = 0
    if isinstance(tuning, pd.DataFrame):
        chosen = _given(tuning, cells)
    else:
        search = whole("tuning", tuning, 0), draws, folds
        found = run("searches", [delayed(_tune)(*cell, *search) for cell in cells])
        chosen = pd.DataFrame([best for best, _ in found])
        failed_tuning = int(chosen["failed"].sum())
        if searches := [frame for _, frame in found if frame is not None]:
            scores = pd.concat(searches, ignore_index=True)

    pairs = chosen[["mean", "dispersion"]].to_numpy().reshape(len(settings), -1, 2)
    tasks = [
        delayed(_replicate)(setting, dict(zip(names, pair)), numbers[i : i + _CHUNK])
        for setting, pair in zip(settings, pairs, strict=True)
        for i in range(0, len(numbers), _CHUNK)
    ]
    fitted = run("replicates", tasks)
    errors = pd.concat([frame for frame, _ in fitted], ignore_index=True)
    coefs = np.concatenate([block for _, block in fitted])
    by_cell = {key: coefs[rows] for key, rows in errors.groupby(_KEYS).indices.items()}

    failed = failed_tuning, int((~errors["converged"]).sum())
    if any(failed):
        message = (
            f"{failed[0]} fits in the searches and {failed[1]} to the replicates did "
            "not converge; see tuning['failed'] and errors['converged']."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return SimulationResult(errors, chosen, scores, by_cell)


def _several(name: str, values: Any) -> list[Any]:
    one = isinstance(values, str) or not isinstance(values, Iterable)
    values = [values] if one else list(values)
    if not values or any(values.count(value) > 1 for value in values):
        raise ValueError(f"{name} needs at least one value, each once; got {values!r}.")
    return values


def _given(tuning: pd.DataFrame, cells: list[tuple[_Setting, str]]) -> pd.DataFrame:
    """The user's row for each cell, in order."""
    needed = [*_KEYS, "mean", "dispersion"]
    if missing := [name for name in needed if name not in tuning]:
        raise ValueError(f"tuning lacks the columns {missing}.")
    rows = tuning.groupby(_KEYS).indices
    keys = [tuple(setting.keys(method).values()) for setting, method in cells]
    for key in keys:
        if (count := len(rows.get(key, ()))) != 1:
            raise ValueError(f"tuning needs one row for {key!r}, but has {count}.")
    return tuning.iloc[[rows[key][0] for key in keys]].reset_index(drop=True)


@contextmanager
def _counting_failures() -> Iterator[None]:
    """The study warns once, with the total, in place of each search."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def _tune(
    setting: _Setting, method: str, index: int, draws: int, folds: int
) -> tuple[dict[str, Any], pd.DataFrame | None]:
    seed, search_seed = (setting.seed(s, index) for s in (_TUNING_DATA, _SEARCH))
    data = simulate(setting.family, setting.scenario, setting.n, seed)
    keys, how = setting.keys(method), _METHODS[method]
    seeds = {"seed": seed, "search_seed": search_seed}
    if how.box is None:
        x, y = (data[name].to_numpy(dtype=float) for name in ("x", "y"))
        found = gcv(setting.family, x, y, how.authors)
        pair = {"mean": found.mean, "dispersion": found.dispersion, "score": np.nan}
        return keys | pair | {"fits": found.fits, "failed": found.failed} | seeds, None
    # Dask's backend would send a nested search back to the cluster, even at n_jobs=1.
    with _counting_failures(), parallel_config(backend="sequential"):
        scores = random_search(
            setting.model(method),
            data,
            data["y"],
            parameter=how.parameter,
            bounds=how.box,
            log=how.log,
            draws=draws,
            folds=folds,
            random_state=search_seed,
            progress=False,
        ).scores_
    best = {
        **keys,
        **scores.loc[scores["score"].idxmax(), ["mean", "dispersion", "score"]],
        "fits": draws * folds,
        "failed": int(scores["failed"].sum()),
        **seeds,
    }
    return best, scores.assign(**keys)[_KEYS + _SCORES]


def _replicate(
    setting: _Setting, strengths: dict[str, Array], numbers: range
) -> tuple[pd.DataFrame, Array]:
    """Fit each method to each replicate."""
    params = {m: setting.model(m, pair).get_params() for m, pair in strengths.items()}
    rows, coefs = [], []
    for number in numbers:
        seed = setting.seed(_DATA, number)
        frame = simulate(setting.family, setting.scenario, setting.n, seed)
        design = SharedDesign(next(iter(params.values())), frame)
        for method, given in params.items():
            basis = authors_basis() if _METHODS[method].authors else None
            fit = design.fit(given, setting.seed(_SGD, number), basis)
            coefs.append(fit.coef)
            rows.append(
                {
                    **setting.keys(method),
                    "replicate": number,
                    "objective": fit.objective,
                    "steps": fit.steps,
                    "converged": fit.converged,
                    "seed": seed,
                }
            )
    errors = pd.DataFrame(rows)
    truths = true_mean(setting.family, _GRID), true_dispersion(setting.scenario, _GRID)
    estimates = _on_grid(setting.family, np.array(coefs))
    for name, estimate, truth in zip(("mean", "dispersion"), estimates, truths):
        rmse = np.sqrt(np.mean((estimate - truth) ** 2, axis=1))
        errors.insert(errors.columns.get_loc("objective"), name, rmse)
    return errors, np.array(coefs)


def _on_grid(family: str, coefs: Array) -> tuple[Array, Array]:
    """The mean and gamma, with a row for each row of coefficients."""
    X, Z = (even_basis(_GRID, knots) for knots in KNOTS)
    intercept, beta, alpha = np.hsplit(coefs, [1, 1 + KNOTS[0]])
    # Rows are contiguous, so that sums along them do not depend on how many there are.
    theta, log_gamma = map(np.ascontiguousarray, (intercept + beta @ X.T, alpha @ Z.T))
    return inverse_link(family, theta), np.exp(log_gamma)
