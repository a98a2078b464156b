"""Checks of what the chapter on distributions says that the library does."""

import re
from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from scipy import special, stats

from defglm import DEFRegressor

from .binding import Page
from .latex import Reader

_INVERSE_LINK = {"identity": float, "log": np.exp, "logit": special.expit}
_TRIALS = 60


def check_table(page: Page) -> None:
    """Fit each family to a sample from its support, and test its tabled facts."""
    rng, n = np.random.default_rng(0), 200
    samples = {
        "any number": 3 + 2 * rng.standard_t(8, n),
        "counts": rng.negative_binomial(12, 0.2, n),
        "counts up to $N$": rng.binomial(_TRIALS, rng.beta(16, 24, n)),
        "between 0 and 1": rng.beta(2, 5, n),
        "above 0": rng.gamma(6, 2, n),
        "0 or above": rng.gamma(2 * rng.poisson(2, n), 3),
    }
    rows = pd.DataFrame({"x": np.zeros(n)})
    text, lines = page.path.read_text(encoding="utf-8"), defaultdict(list)
    for family, rest in re.findall(r"^\| `(\w+)` \|(.*)\|$", text, re.M):
        lines[family] += [cell.strip() for cell in rest.split("|")]
    assert len(lines) == 11
    for family, line in lines.items():
        support, link, predicts, meaning, extras = line
        model = DEFRegressor(
            family,
            mean="1",
            trials=_TRIALS if "$N$" in support else None,
            uncertainty="none",
        ).fit(rows, samples[support])
        for name in ("shape_", "power_"):
            assert hasattr(model, name) == (name in extras), line
        fitted = model.predict_distribution(rows[:1])
        centre = getattr(fitted, predicts)()
        assert np.allclose(model.predict(rows[:1]), centre, rtol=0.005), line

        mu = _INVERSE_LINK[link](model.mean_coef_.item())
        located = fitted.median() if model.family_ == "lognormal" else centre
        assert np.allclose(mu * (model.trials or 1), located, rtol=0.005), line
        values = {
            r"\mu": mu,
            r"\gamma": model.predict_dispersion(rows[:1]).item(),
            r"\kappa": getattr(model, "shape_", 0),
            "p": getattr(model, "power_", 0),
            "N": _TRIALS,
        }
        stated = Reader(re.findall(r"\$(.*?)\$", meaning)[-1], values).expression()
        tolerance = 0.05 if "about" in meaning else 1e-3
        spread = _spread(model, fitted, meaning, mu)
        assert np.allclose(float(stated), spread, rtol=tolerance), line


def _spread(model: DEFRegressor, fitted: Any, meaning: str, mu: float) -> Any:
    """The variance or squared scale that a line of the table describes."""
    if meaning.startswith("variance"):
        return fitted.var()
    if meaning.startswith(r"$\log y$"):
        return np.log(fitted.ppf(stats.norm.cdf(1)) / mu) ** 2
    at_one = fitted.ppf(stats.t.cdf(1, model.shape_))
    if "transformation" not in meaning:
        return (at_one - mu) ** 2
    # The interquartile range, which the slight cut hardly moves.
    quartiles = np.array([fitted.ppf(0.25), fitted.ppf(0.75)]) / mu
    width = np.ptp(special.boxcox(quartiles, model.power_))
    return (width / (2 * stats.t.ppf(0.75, model.shape_))) ** 2


def _inverse_log_link(model: DEFRegressor, rows: pd.DataFrame) -> Any:
    terms = model.predict_terms(rows).query("predictor == 'mean'")
    return np.exp(terms.groupby("row")["effect"].sum().to_numpy())


def check_box_cox(page: Page, model: DEFRegressor, rows: pd.DataFrame, y: Any) -> None:
    """The displayed transformation gives the library's distribution function."""
    symbols = sp.symbols("y mu gamma p", positive=True)
    meanings = dict(zip(["y", r"\mu", r"\gamma", "p"], symbols, strict=True))
    transform = sp.lambdify(symbols, page.define("shapes-box-cox", "t", meanings))
    mu, gamma = _inverse_log_link(model, rows), model.predict_dispersion(rows)
    student = stats.t(model.shape_)
    kept = student.cdf(np.sqrt(gamma) / -model.power_)  # the power is negative
    below = student.cdf(transform(np.asarray(y), mu, gamma, model.power_)) / kept
    assert np.allclose(below, stats.norm.cdf(model.residuals(rows, y)), atol=1e-6)
    assert np.allclose(mu, model.predict(rows), rtol=0.005)


def check_zeros(page: Page, model: DEFRegressor, rows: pd.DataFrame, y: Any) -> None:
    """The displayed likelihood and mean, with scipy's negative binomial for f."""
    name, shape, y = model.zero_model_, model.shape_, np.asarray(y)
    mu = _inverse_log_link(model, rows)
    family = stats.nbinom(shape, shape / (shape + mu))
    symbols = sp.symbols("q mu f_0 f_y")
    meanings = dict(zip(["q", r"\mu", "f(0)", "f(y)"], symbols, strict=True))
    values = model.predict_zeros(rows), mu, family.pmf(0), family.pmf(y)

    def shown(label: str, left: str) -> Any:
        return sp.lambdify(symbols, page.shown(label, left, meanings))(*values)

    zero, positive = (shown(f"shapes-{name}", left) for left in ("P(0)", "P(y)"))
    log_likelihood = np.log(np.where(y == 0, zero, positive)).sum()
    assert np.isclose(log_likelihood, model.log_likelihood_, rtol=1e-7)
    mean = shown("shapes-means", rf"\mathbb{{E}}_\text{{{name}}} Y")
    assert np.allclose(mean, model.predict(rows), rtol=1e-6)


def _compare(y: Any) -> pd.DataFrame:
    rows = pd.DataFrame({"x": np.zeros(len(y))})
    return DEFRegressor("auto", mean="1").fit(rows, y).families_


def check_candidates(page: Page) -> None:
    """The candidates on each side of every threshold that the page states."""

    def tried(y: Any) -> list[str]:
        return list(_compare(y).index)

    counts = ["poisson", "negative_binomial"]
    amounts = ["gaussian", "gamma", "lognormal", "student_t", "box_cox_t"]
    zeros = int(page.quoted("with at least {} zeros"))
    median = int(page.quoted("positive values is at least {},"))
    values = int(page.quoted("at least {} different values"))
    small = np.tile([1, 2, 2, 3, 5], 6)
    assert tried(np.r_[np.zeros(zeros - 1), small]) == counts
    assert tried(np.r_[np.zeros(zeros), small]) == [
        *counts,
        *("poisson, hurdle", "negative_binomial, hurdle"),
        "negative_binomial, inflated",
    ]
    large = np.r_[median, median + np.arange(values) - values // 2]
    assert np.median(large) == median and len(np.unique(large)) == values
    assert tried(large) == counts + amounts
    assert tried(large - 1) == tried(large[:-1] + 5) == counts
    assert tried(100 * large) == tried(large + 0.5) == amounts
    assert tried(large - median) == ["gaussian", "student_t"]
    assert "beta" in tried(large / 100)


def check_rule(least: float, most: float, large: float) -> None:
    """The stated rule gives the library's choice between two candidates.

    One row moves outwards, so that the lead of Student's t passes every limit.
    """
    choices = set()
    for rows, outlier in product((60, 500), np.linspace(3, 8, 11)):
        y = np.r_[stats.norm.ppf((np.arange(rows) + 0.5) / rows), outlier]
        table = _compare(y)
        lead, error = len(y) * np.diff(table["score"]), len(y) * table["se"].max()
        clear = lead.item() > min(
            np.clip(error, float(least), float(most)), float(large) * len(y)
        )
        assert table["status"].eq("chosen").tolist() == [not clear, clear]
        choices.add((rows, bool(clear)))
    assert len(choices) == 4
