"""The paper's analysis of the Berlin traffic counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import delayed

from .. import DEFRegressor, random_search
from ._internals import counter, listing, reject, share_out

_DETECTOR = ["site", "direction"]
_COLUMNS = [*_DETECTOR, "hour", "cars"]
_BOXES = {"bernoulli": ((0, 1), (0, 1)), "gaussian": ((0, 2), (0, 2))}
# The authors' 15 and 10 knots count the two ends of the cycle, which coincide.
_MEAN = "s(hour, knots=14, period=24)"
_DISPERSION = "0 + s(hour, knots=9, period=24)"


@dataclass(frozen=True, repr=False)
class BerlinStudy:
    """Tidy frames; each starts with ``site``, ``direction`` and ``noise``."""

    fits: pd.DataFrame
    scores: pd.DataFrame
    curves: pd.DataFrame
    coefficients: pd.DataFrame


def berlin_study(
    counts: pd.DataFrame,
    *,
    draws: int = 5000,
    folds: int = 5,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BerlinStudy:
    """Fit the paper's double Poisson model to each detector, with both noises.

    The mean is an intercept and a cyclic spline with 14 knots, and log gamma a cyclic
    spline with 9. The noise hits the intercept too, and C is taken as 1. The dropout
    strengths are chosen by random search, on [0, 1]^2 for Bernoulli noise and on
    [0, 2]^2 for Gaussian noise. A detector's two searches share their folds.

    Parameters
    ----------
    counts : pandas.DataFrame
        With ``site``, ``direction``, ``hour`` and ``cars``, as from
        `defglm.datasets.load_berlin_traffic`.
    draws, folds : int
        Each search fits the model ``draws * folds`` times. Large counts bear little
        noise in the mean, and under 1% of the box suits those of Berlin. So a few
        draws give a poor fit, or a ValueError if its gamma collapses to 0.
    random_state : int, Generator or RandomState, default 0
        Seeds the draws and the folds.
    n_jobs : int, optional
        As in joblib. It never changes the result.
    progress : bool, optional
        Whether to show a bar. By default it appears after 2 seconds.

    Returns
    -------
    BerlinStudy
        Four frames, each led by ``site``, ``direction`` and ``noise``:

        - ``scores`` has a row for each draw, as in `random_search`: the ``mean`` and
          ``dispersion`` strengths, the ``score``, the folds that ``failed`` to
          converge, and the solver's ``steps``.
        - ``fits`` has the best draw's ``mean``, ``dispersion`` and ``score``, and
          whether the fit to all rows at that draw ``converged``.
        - ``curves`` has that fit's ``mu`` and ``gamma`` for every quarter ``hour``.
        - ``coefficients`` has its ``value`` for each ``block`` and ``column``.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from defglm.studies import berlin_study
    >>> hour = np.tile(np.arange(24), 10)
    >>> cars = np.random.default_rng(0).poisson(200 - 100 * np.cos(np.pi * hour / 12))
    >>> road = pd.DataFrame(dict(site="toy", direction="in", hour=hour, cars=cars))
    >>> berlin_study(road, draws=20).fits[["noise", "converged"]]
           noise  converged
    0  bernoulli       True
    1   gaussian       True
    """
    _check(counts)
    rng = np.random.default_rng(random_state)
    tasks = []
    for _, rows in counts[_COLUMNS].groupby(_DETECTOR, observed=True):
        seed = int(rng.integers(2**63))
        tasks += [delayed(_search)(rows, noise, draws, folds, seed) for noise in _BOXES]
    results = counter(
        progress, share_out(tasks, n_jobs), total=len(tasks), unit="search"
    )
    return BerlinStudy(*(pd.concat(part, ignore_index=True) for part in zip(*results)))


def _check(counts: pd.DataFrame) -> None:
    if not isinstance(counts, pd.DataFrame):
        raise TypeError(f"counts must be a pandas frame; got {type(counts).__name__}.")
    if absent := [name for name in _COLUMNS if name not in counts]:
        raise ValueError(f"counts needs the columns {listing(absent)}.")
    if counts.empty:
        raise ValueError("counts has no rows.")
    for name in _COLUMNS:  # groupby would drop a row with no detector in silence
        values = counts[name].to_numpy()
        reject(pd.isna(values), values, f"Column {name!r}", "fill it or drop the row")


def _search(
    rows: pd.DataFrame, noise: str, draws: int, folds: int, seed: int
) -> list[pd.DataFrame]:
    """One detector's share of each frame, for one noise."""
    model = DEFRegressor(
        "poisson",
        _MEAN,
        _DISPERSION,
        noise=noise,
        smoothing=(0, 0),
        likelihood="approximate",
        perturb_intercept=True,
        progress=False,  # the study shows its own
    )
    label = {**rows[_DETECTOR].iloc[0], "noise": noise}
    try:
        search = random_search(
            model,
            rows,
            rows["cars"],
            bounds=_BOXES[noise],
            draws=draws,
            folds=folds,
            random_state=seed,
            n_jobs=1,
            progress=False,
        )
    except ValueError as error:
        if not str(error).startswith("gamma has"):  # the refit's gamma is all but 0
            raise
        raise ValueError(
            f"draws={draws} is too few for {label['site']}, {label['direction']}: even "
            f"the best draw puts so much {noise.capitalize()} noise on the mean that "
            "the fitted gamma collapses to 0. Raise draws; the paper uses 5000."
        ) from error
    best, scores = search.best_estimator_, search.scores_
    fit = scores.loc[[scores["score"].idxmax()], ["mean", "dispersion", "score"]]
    day = pd.DataFrame({"hour": np.arange(0, 24, 0.25)})
    coefficients = pd.concat(
        {"mean": best.mean_coef_, "dispersion": best.dispersion_coef_},
        names=["block", "column"],
    )
    frames = (
        fit.assign(converged=best.converged_),
        scores,
        day.assign(mu=best.predict(day), gamma=best.predict_dispersion(day)),
        coefficients.reset_index(name="value"),
    )
    return [frame.assign(**label)[[*label, *frame]] for frame in frames]
