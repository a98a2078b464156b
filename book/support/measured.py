"""The benchmarks' stored results, and intervals for comparisons made from them."""

import json
import sys
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Markdown, display
from scipy import stats

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
sys.path.append(str(BENCHMARKS))
from accuracy_data import ROWS  # noqa: E402, F401
from accuracy_data import UNSEEN as NEW_CURVES  # noqa: E402, F401

FAMILY = {
    "gaussian": "Gaussian",
    "poisson": "Poisson",
    "binomial": "binomial",
    "negative_binomial": "negative binomial",
    "gamma": "gamma",
    "tweedie": "Tweedie",
    "lognormal": "lognormal",
    "beta_binomial": "beta-binomial",
    "beta": "beta",
    "student_t": "Student's t",
    "box_cox_t": "Box-Cox t",
}
PREDICTORS = ["mean", "dispersion"]
PAPER, NEW = "paper's curves", "new curves"
RIVALS = ["mgcv", "mgcv adaptive", "gamlss", "no dropout"]


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(BENCHMARKS / "results" / f"{name}.csv")


def say(text: str) -> None:
    """Show a paragraph that was worded from the results, and so follows them."""
    display(Markdown(text))


def listed(items: Iterable[str], none: str = "none") -> str:
    *rest, last = list(items) or [none]
    return f"{', '.join(rest)} and {last}" if rest else last


def speed() -> dict[str, Any]:
    return json.loads((BENCHMARKS / "results" / "speed.json").read_text())


def timings(part: str) -> pd.DataFrame:
    """A part of the speed benchmark. Beside a peer, `ratio` is its time over ours."""
    frame = pd.json_normalize(speed()[part]["results"])
    if "mgcv_seconds" in frame:
        frame["ratio"] = frame["mgcv_seconds"] / frame["seconds"]
    return frame


def accuracy() -> pd.DataFrame:
    """Every fit of the accuracy benchmark. A failed one has no errors."""
    fits = pd.concat([read("accuracy_defglm"), read("accuracy_peers")])
    fits = fits.replace({"method": {"defglm without dropout": "no dropout"}})
    sums = fits.groupby(["family", "shape", "replicate"])["sum_y"]
    assert np.allclose(sums.min(), sums.max()), "the methods saw different data"
    paper = fits["shape"].str.startswith("Scenario")
    return fits.assign(curves=np.where(paper, PAPER, NEW)).reset_index(drop=True)


def error_ratio(
    fits: pd.DataFrame, peer: str, predictor: str, ours: str = "defglm"
) -> np.ndarray:
    """Our error divided by the peer's, and the ends of its 95% interval.

    It is the geometric mean over the data sets that both fitted, with equal weight for
    each setting. The interval is Welch's, for these settings and no others.
    """
    keys = ["family", "shape", "replicate"]
    errors = fits.pivot(index=keys, columns="method", values=predictor)
    logs = np.log(errors[ours] / errors[peer]).dropna().groupby(keys[:2])
    sizes = logs.size()
    variances = logs.var().fillna(logs.var().mean()) / sizes  # one fit has no spread
    df = variances.sum() ** 2 / (variances**2 / np.maximum(sizes - 1, 1)).sum()
    half = stats.t.ppf(0.975, df) * np.sqrt(variances.sum()) / len(sizes)
    return np.exp(logs.mean().mean() + np.array([0, -half, half]))


def error_ratios(fits: pd.DataFrame, by: str) -> pd.DataFrame:
    """`error_ratio` for each group of fits, rival and predictor."""
    rows = {}
    for group, part in fits.groupby(by, sort=False):
        for rival, predictor in product(RIVALS, PREDICTORS):
            # On counts mgcv has one dispersion for all rows: no rival to a curve.
            constant = rival.startswith("mgcv") and predictor == "dispersion"
            fair = part[part["family"] == "gaussian"] if constant else part
            rows[group, rival, predictor] = error_ratio(fair, rival, predictor)
    ratios = pd.DataFrame(rows, ["ratio", "low", "high"]).T
    return ratios.rename_axis([by, "rival", "predictor"])


def median_interval(values: Iterable[float]) -> tuple[float, float, float]:
    """The median, and its 95% interval from order statistics."""
    ordered = np.sort(list(values))
    k = max(int(stats.binom.ppf(0.025, len(ordered), 0.5)), 1)
    return float(np.median(ordered)), ordered[k - 1], ordered[-k]


def with_interval(value: float, low: float, high: float, digits: int = 2) -> str:
    value, low, high = (f"{number:z.{digits}f}" for number in (value, low, high))
    interval = f"({low} to {high})".replace(" ", "\N{NO-BREAK SPACE}")
    return f"{value} {interval}".replace("-", "−")
