"""The Berlin study, on made-up roads whose curves are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

from defglm import _progress
from defglm.studies import berlin_study

FIT = ["site", "direction", "noise"]
PEAK = {"inbound": 8, "outbound": 17}
FRAMES = ["fits", "scores", "curves", "coefficients"]


def true_mu(hour, direction):
    return 200 * np.exp(np.cos(2 * np.pi * (hour - PEAK[direction]) / 24))


def true_gamma(hour):
    return np.exp(-1.5 + 0.8 * np.cos(2 * np.pi * hour / 24))


@pytest.fixture(scope="module")
def counts():
    """Negative binomial counts with variance mu / gamma, the two roads interleaved."""
    rng, hour, roads = np.random.default_rng(0), np.tile(np.arange(24), 60), []
    for direction in PEAK:
        mu, gamma = true_mu(hour, direction), true_gamma(hour)
        cars = rng.negative_binomial(mu * gamma / (1 - gamma), gamma)
        roads.append(
            pd.DataFrame(dict(site="toy", direction=direction, hour=hour, cars=cars))
        )
    return pd.concat(roads).sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def study(counts):
    return berlin_study(counts, draws=300, folds=2, progress=False)


def test_each_noise_searches_the_papers_box(study):
    assert (study.scores.groupby(FIT).size() == 300).all()
    for noise, top in {"bernoulli": 1, "gaussian": 2}.items():
        draws = study.scores.loc[study.scores["noise"] == noise, ["mean", "dispersion"]]
        assert draws.min().between(0, 0.02 * top).all()
        assert draws.max().between(0.98 * top, top).all()


def test_every_fit_converges_and_the_best_draw_is_kept(study):
    assert study.scores["failed"].sum() == 0
    assert study.fits["converged"].all()
    best = study.scores.sort_values("score").groupby(FIT).last()
    fits = study.fits.set_index(FIT).drop(columns="converged")
    assert len(fits) == 4
    pd.testing.assert_frame_equal(fits, best[fits.columns])


def test_each_detector_gets_its_own_curves(study):
    for (_, direction, _), curve in study.curves.groupby(FIT):
        assert curve["hour"].tolist() == [quarter / 4 for quarter in range(96)]
        # An hour's mean has a standard error of up to 5%.
        np.testing.assert_allclose(curve["mu"], true_mu(curve["hour"], direction), 0.15)
        assert curve["gamma"].max() < 1


def cyclic(coef, hour):
    grid = 24 / len(coef) * np.arange(-3, len(coef) + 4)
    return BSpline(grid, np.r_[coef[-1:], coef, coef[:2]], 3)(hour)


def test_the_coefficients_give_the_curves_on_a_24_hour_cycle(study):
    blocks = study.coefficients.groupby([*FIT, "block"])
    for key, curve in study.curves.groupby(FIT):
        beta, alpha = (blocks.get_group((*key, b)) for b in ("mean", "dispersion"))
        assert (len(beta), len(alpha)) == (15, 9)
        assert beta["column"].iloc[0] == "Intercept"
        beta, alpha = beta["value"].to_numpy(), alpha["value"].to_numpy()
        theta = beta[0] + cyclic(beta[1:], curve["hour"])
        np.testing.assert_allclose(np.log(curve["mu"]), theta)
        np.testing.assert_allclose(np.log(curve["gamma"]), cyclic(alpha, curve["hour"]))


def expected_exp(u, noise, rate):
    """E exp(sum of u * noise), for each row of u."""
    if noise == "gaussian":
        return np.exp(u.sum(axis=1) + rate**2 * (u**2).sum(axis=1) / 2)
    return np.prod(rate + (1 - rate) * np.exp(u / (1 - rate)), axis=1)


def papers_loss(coef, rows, fit):
    """With C = 1, and noise on the intercept as on any other column."""
    X = np.c_[np.ones(len(rows)), cyclic(np.eye(14), rows["hour"])]
    Z, y = cyclic(np.eye(9), rows["hour"]), rows["cars"].to_numpy()
    beta, alpha = np.split(coef, [15])
    D = expected_exp(X * beta, fit.noise, fit.mean) - y * (X @ beta - np.log(y) + 1)
    G = expected_exp(Z * alpha, fit.noise, fit.dispersion)
    return np.sum(G * D - Z @ alpha / 2)


def test_each_fit_minimises_the_papers_loss_on_its_own_rows(study, counts):
    for fit in study.fits.itertuples():
        rows = counts[counts["direction"] == fit.direction]
        key = fit.site, fit.direction, fit.noise
        coef = study.coefficients.groupby(FIT)["value"].get_group(key).to_numpy()
        least = papers_loss(coef, rows, fit)
        for step in 1e-3 * np.r_[np.eye(24), -np.eye(24)]:
            assert papers_loss(coef + step, rows, fit) > least


def test_the_seed_decides_the_result_and_the_workers_do_not(counts):
    small = dict(draws=4, folds=2, progress=False)
    serial = berlin_study(counts, **small)
    parallel = berlin_study(counts, n_jobs=2, **small)
    for name in FRAMES:
        pd.testing.assert_frame_equal(getattr(serial, name), getattr(parallel, name))
    other = berlin_study(counts, random_state=1, **small)
    assert not np.isin(other.scores["mean"], serial.scores["mean"]).any()


@pytest.mark.parametrize("progress", [True, False])
def test_the_bar_counts_searches(counts, capsys, progress):
    berlin_study(counts, draws=1, folds=2, progress=progress)
    assert ("4/4" in capsys.readouterr().err) == progress


def test_the_environment_silences_the_bar(counts, capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_PATIENCE_WITH_MANY", 0.0)
    for variable, shown in ("", True), ("0", False):
        monkeypatch.setenv("DEFGLM_PROGRESS", variable)
        berlin_study(counts, draws=1, folds=2)
        assert ("4/4" in capsys.readouterr().err) == shown


def test_too_few_draws_are_named_as_the_cause(counts):
    """This seed's only draw drops the intercept more often than not."""
    busy = counts.assign(cars=5 * counts["cars"])
    with pytest.raises(ValueError, match="draws=1 is too few for toy, .* Bernoulli"):
        berlin_study(busy, draws=1, folds=2, random_state=7)


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda c: c.to_numpy(), TypeError, "pandas frame; got ndarray"),
        (lambda c: c.drop(columns=["site", "cars"]), ValueError, "'site', 'cars'"),
        (lambda c: c.iloc[:0], ValueError, "no rows"),
        (lambda c: c.assign(site=c.site.where(c.hour > 0)), ValueError, "'site' has"),
        (lambda c: c.assign(cars=-c.cars), ValueError, "has -"),
    ],
)
def test_bad_counts_are_refused(counts, spoil, error, message):
    with pytest.raises(error, match=message):
        berlin_study(spoil(counts), draws=1)
