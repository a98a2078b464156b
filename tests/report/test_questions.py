"""Contrasts, marginal effects, ratios, joint draws, excluded terms and dates."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import EVERY_FAMILY, features, regressor, response, wave
from scipy import stats

from defglm import DEFRegressor

PLAIN = {"dispersion": "0", "dropout": (0, 0), "covariance": "model"}


def plain_pair(family):
    frame = features(300)
    y = response("poisson", 0.4 * frame.x - 0.1 * frame.z)
    y = y if family == "poisson" else (y > 9).astype(int)
    peer = smf.poisson if family == "poisson" else smf.logit
    theirs = peer("y ~ x + z + g", frame.assign(y=y)).fit(disp=0)
    return frame, DEFRegressor(family, "x + z + g", **PLAIN).fit(frame, y), theirs


def grouped(family="gamma", groups=150):
    rng, h = np.random.default_rng(0), np.repeat(np.arange(groups), 8)
    frame = features(len(h)).assign(h=h)
    y = response(family, np.sin(3 * frame.x) + 0.8 * rng.normal(size=groups)[h] - 1)
    return frame, regressor(family, mean="s(x, 6) + re(h)").fit(frame, y)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_marginal_effects_and_ratios_are_those_of_statsmodels(family):
    frame, ours, theirs = plain_pair(family)
    found, expected = ours.marginal_effects(frame), theirs.get_margeff().summary_frame()
    assert list(found.index) == ["x", "z", "g[T.b]", "g[T.c]"]
    assert_allclose(found[:2], expected.iloc[2:, [0, 1, 4, 5, 3]], rtol=1e-4)
    assert_allclose(
        found.loc["g[T.c]"], ours.contrast(frame.assign(g="c"), frame.assign(g="a"))
    )
    ratios = ours.summary().ratios().loc[theirs.params.index]
    expected = np.exp(np.c_[theirs.params, theirs.conf_int()])
    assert_allclose(ratios[["estimate", "low", "high"]], expected, rtol=1e-5)


def test_a_ratio_under_a_log_link_is_the_rate_ratio():
    frame, ours, theirs = plain_pair("poisson")
    found = ours.contrast(frame.assign(g="b"), frame.assign(g="a"), scale="ratio")
    expected = np.exp([theirs.params["g[T.b]"], *theirs.conf_int().loc["g[T.b]"]])
    assert_allclose(found[["estimate", "low", "high"]], expected, rtol=1e-5)


def test_a_gaussian_ratio_inverts_the_t_test():
    frame = features(30)
    y = response("gaussian", 1 + frame.x)
    model, ols = (
        DEFRegressor(mean="x").fit(frame, y),
        smf.ols("y ~ x", frame.assign(y=y)).fit(),
    )
    found = model.contrast(frame.assign(x=1.0), frame.assign(x=0.0), scale="ratio")
    for ratio in (found.low, found.high):
        assert ols.t_test([1 - ratio, 1]).pvalue == pytest.approx(0.05, rel=1e-4)
    zero = frame.assign(x=-ols.params["Intercept"] / ols.params["x"])
    with pytest.raises(ValueError, match="near zero"):
        model.contrast(frame, zero, scale="ratio")


def test_a_contrast_of_levels_uses_their_whole_covariance():
    frame, model = grouped("gaussian", 20)
    A, B = frame[frame.h < 5], frame[frame.h < 5].assign(h=lambda f: f.h + 5)
    found, V = model.contrast(A, B), model.cov_params().loc["mean", "mean"]
    c = np.array([0.0] * 7 + [0.2] * 5 + [-0.2] * 5 + [0.0] * 10)
    assert found.se == pytest.approx(np.sqrt(c @ V.to_numpy() @ c))
    assert found.estimate == pytest.approx(
        model.predict(A).mean() - model.predict(B).mean()
    )


def test_effects_on_the_dispersion_follow_its_predictions():
    frame = features(400)
    y = np.random.default_rng(0).normal(0, np.exp(np.sin(3 * frame.x)))
    model = DEFRegressor(mean="1", dispersion="s(x, 6)").fit(frame, y)
    up, down = (
        model.predict_dispersion(frame.assign(x=frame.x + h)) for h in (1e-4, -1e-4)
    )
    found = model.marginal_effects(frame, of="dispersion").estimate["x"]
    assert found == pytest.approx(np.mean(up - down) / 2e-4, rel=1e-3)


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_a_new_levels_distribution_and_its_draws_agree(family):
    _, model = grouped(family)
    row = pd.DataFrame({"x": [0.5], "h": [-1]})
    found, draws = model.predict_distribution(row), model.simulate(row, 4000, 0)[:, 0]
    for y in np.quantile(draws, [0.05, 0.5, 0.95], method="lower"):
        assert found.cdf(y).item() == pytest.approx(np.mean(draws <= y), abs=0.025)
    assert found.mean().item() == pytest.approx(draws.mean(), abs=4 * stats.sem(draws))


def test_a_new_levels_interval_is_that_of_the_true_mixture():
    _, model = grouped()
    fresh = response(
        "gamma", np.sin(1.5) - 1 + 0.8 * stats.norm.rvs(size=50_000, random_state=5)
    )
    low, high = model.predict_interval(pd.DataFrame({"x": [0.5], "h": [-1]})).iloc[0]
    assert_allclose([np.mean(fresh < low), np.mean(fresh > high)], 0.05, atol=0.02)


def test_rows_of_a_draw_share_the_coefficients_and_a_new_groups_effect():
    frame, model = grouped("gaussian")
    rows = pd.DataFrame({"x": 0.5, "h": [-1, -1, -2]})
    C = np.cov(model.simulate(rows, 20_000, random_state=0).T)
    assert_allclose(
        [C[0, 1], C[0, 2]], [1 / model.smoothing_[0].iloc[-1], 0], atol=0.04
    )
    y = response("gaussian", np.zeros(20))
    small = DEFRegressor(mean="1").fit(frame[:20], y)
    means = small.simulate(frame[:500], 4000, random_state=0).mean(axis=1)
    expected = stats.t.interval(
        0.9, 19, y.mean(), y.std(ddof=1) * np.hypot(20**-0.5, 500**-0.5)
    )
    assert_allclose(np.quantile(means, [0.05, 0.95]), expected, atol=0.015)


def test_excluded_terms_need_no_columns_and_leave_the_other_effects():
    frame, model = grouped()
    effects = model.predict_terms(frame).query("predictor == 'mean'")
    effects = effects.pivot(index="row", columns="term", values="effect")
    for term, column in ("re(h)", "x"), ("s(x)", "h"):
        rows, expected = frame[[column]], np.exp(effects.drop(columns=term).sum(axis=1))
        assert_allclose(model.predict(rows, exclude=term), expected)
        assert_allclose(model.predict_bands(rows, exclude=[term])["mean"], expected)
        assert_allclose(
            model.predict_distribution(rows[:9], exclude=term).mean(), expected[:9]
        )
        assert term not in set(model.predict_terms(rows, exclude=term).term)


def test_bad_questions_are_refused_with_their_cause():
    frame, y = wave()
    model = DEFRegressor(mean="x + g").fit(frame, y)
    for message, call in {
        "A has 200 rows but B has 7": lambda: model.contrast(frame, frame[:7]),
        "not a term of the model; its terms": lambda: model.predict(frame, exclude="w"),
        "no column 'g'": lambda: model.marginal_effects(frame[["x"]]),
        "scale": lambda: model.contrast(frame, frame, scale="odds"),
        "draws": lambda: model.simulate(frame, 0),
        "differences, not ratios": lambda: model.summary().ratios(),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_dates_work_as_the_numbers_that_they_stand_for(convert):
    dates = pd.Series(pd.date_range("2021-01-01", periods=800))
    plain = pd.DataFrame(
        {"t": np.arange(800.0), "d": dates.dt.day_of_year, "w": dates.dt.day_of_week}
    )
    y = response("poisson", plain.t / 800 + np.sin(plain.d / 58) + 0.2 * (plain.w > 4))
    formula = "s({}, order=1) + s({}, period=365.25) + C({})"
    expected = (
        DEFRegressor("poisson", formula.format("t", "d", "w"))
        .fit(plain, y)
        .predict(plain)
    )
    names = "date", "date.dt.dayofyear", "date.dt.day_of_week"
    rows = convert(pd.DataFrame({"date": dates}))
    model = DEFRegressor("poisson", formula.format(*names)).fit(rows, y)
    assert_allclose(model.predict(rows), expected, rtol=1e-6)
    ax = model.plot()[0]
    ax.figure.canvas.draw()
    assert "2022" in [label.get_text() for label in ax.get_xticklabels()]
    plt.close("all")


def test_a_first_order_trend_stays_flat_and_its_band_widens():
    frame, y = wave()
    model = DEFRegressor(mean="s(x, order=1)").fit(frame, y)
    bands = model.predict_bands(pd.DataFrame({"x": [frame.x.max(), 1.5, 3]}))
    assert np.ptp(bands["mean"]) < 1e-12
    assert np.all(np.diff(bands.mean_high - bands.mean_low) > 0)
