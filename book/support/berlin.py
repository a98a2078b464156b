"""The Berlin chapter's stored fits, and its comparison on held-out days."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.interpolate import BSpline
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

from defglm import DEFRegressor, random_search

DETECTOR = ["site", "direction"]
FIT = [*DETECTOR, "noise"]
LEVEL = 0.9  # of the prediction intervals
# Other chapters read this, so that they run without the counts.
STORED = Path(__file__).resolve().parents[1] / "results" / "berlin_fits.json"


def cyclic_basis(hour: float, knots: int) -> list[float]:
    """The cubic B-splines of a 24-hour cycle, built apart from the library."""
    wrapped = np.eye(knots)[np.arange(-1, knots + 2) % knots]
    return BSpline(24 / knots * np.arange(-3, knots + 4), wrapped, 3)(hour).tolist()


def _records(study: Any) -> list[dict[str, Any]]:
    hourly = study.curves.query("hour % 1 == 0").groupby(FIT)
    coefficients = study.coefficients.groupby([*FIT, "block"])["value"]
    records = []
    for key, fit in study.fits.set_index(FIT).iterrows():
        numbers = {
            "dropout": fit[["mean", "dispersion"]],
            "mean_coef": coefficients.get_group((*key, "mean")),
            "dispersion_coef": coefficients.get_group((*key, "dispersion")),
            "mu": hourly.get_group(key)["mu"],
            "gamma": hourly.get_group(key)["gamma"],
        }
        rounded = {k: [float(f"{x:.6g}") for x in v] for k, v in numbers.items()}
        records.append(dict(zip(FIT, key)) | rounded)
    return records


def store_fits(study: Any) -> None:
    """Rewrite the stored fits from a result of `berlin_study`."""
    lines = ",\n".join(json.dumps(record) for record in _records(study))
    STORED.write_text(f"[\n{lines}\n]\n", encoding="utf-8")


def check_stored_fits(study: Any) -> None:
    """Fail unless the stored fits are the study's, to the solver's precision."""
    remedy = "The stored fits are stale: call support.berlin.store_fits(study)."
    stored = json.loads(STORED.read_text(encoding="utf-8"))
    for old, new in zip(stored, _records(study), strict=True):
        assert [old[name] for name in FIT] == [new[name] for name in FIT], remedy
        for name in new.keys() - set(FIT):
            floor = 1e-3 if name.endswith("coef") else 0  # coefficients pass through 0
            np.testing.assert_allclose(
                old[name], new[name], 1e-3, floor, err_msg=remedy
            )


def hold_out_days(
    counts: pd.DataFrame, methods: dict[str, Any], together: bool = False
) -> pd.DataFrame:
    """Predict every count, by every method, from the other four fifths of the days.

    A method is a model and the arguments of its `random_search`, or None for no search.
    Each detector is fitted alone, unless `together`. The days are split in the same way
    in every call. The result has a row for each count and method.
    """
    splitter = GroupKFold(5, shuffle=True, random_state=0)
    tasks = []
    for _, held in splitter.split(counts, groups=counts["day"]):
        marked = counts.assign(held=np.isin(np.arange(len(counts)), held))
        parts = [marked] if together else [rows for _, rows in marked.groupby(DETECTOR)]
        for rows in parts:
            split = rows[~rows["held"]], rows[rows["held"]]
            tasks.append(delayed(_predict)(*split, methods, seed=len(tasks)))
    return pd.concat(Parallel(n_jobs=-1)(tasks), ignore_index=True)


def _predict(
    train: pd.DataFrame, test: pd.DataFrame, methods: dict[str, Any], seed: int
) -> pd.DataFrame:
    # Quantiles are slow, and rows with the same features share them.
    # No held-out day was seen in training, so the date cannot tell them apart.
    features = test.columns.difference(["time", "day", "date", "cars"])
    groups = test.groupby(list(features), sort=False)
    distinct, same, frames = groups.head(1), groups.ngroup(), []
    for name, (model, search) in methods.items():
        # A worker's warnings would be lost, so they travel with the result.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = _tune(model, search, train, seed)
        low, high = fit.predict_interval(distinct, LEVEL).to_numpy()[same].T
        frames.append(
            test[[*DETECTOR, "day", "hour"]].assign(
                method=name,
                score=fit.predict_distribution(test).logpmf(test["cars"].to_numpy()),
                covered=test["cars"].between(low, high),
                width=high - low,
                warning=" ".join(str(each.message) for each in caught),
            )
        )
    return pd.concat(frames)


def _tune(
    model: DEFRegressor, search: dict[str, Any] | None, train: pd.DataFrame, seed: int
) -> DEFRegressor:
    if search is None:
        return clone(model).set_params(progress=False).fit(train, train["cars"])
    return random_search(
        model,
        train,
        train["cars"],
        groups=train["day"],
        random_state=seed,
        progress=False,
        **search,
    ).best_estimator_


def mean_and_margin(values: pd.Series, cluster: Any) -> tuple[float, float]:
    """The mean, and half its 95% interval if only the clusters are independent."""
    totals = (values - values.mean()).groupby(cluster).sum()
    error = totals.std() * np.sqrt(len(totals)) / len(values)
    return values.mean(), stats.t.ppf(0.975, len(totals) - 1) * error
