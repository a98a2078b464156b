"""Bands, intervals, residuals, the summary and the plots."""

from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from samples import (
    CURVES,
    FAMILIES,
    FIXED,
    UNPENALISED,
    features,
    regressor,
    response,
    true_mean,
    wave,
)
from scipy import optimize, stats
from scipy.interpolate import CubicSpline

pytestmark = pytest.mark.filterwarnings("error")


def plain_poisson(n=200):
    frame, y = wave("poisson", n)
    model = regressor("poisson", mean="x", dispersion="0", **UNPENALISED)
    return model.fit(frame, y), frame, y


def test_bands_of_a_curve_match_statsmodels_despite_the_redundant_intercept():
    frame, y = wave("poisson")
    basis = CubicSpline(np.linspace(0, 1, 6), np.eye(6), bc_type="natural")
    theirs = sm.GLM(y, basis(frame.x), sm.families.Poisson()).fit()
    mean, x = "s(x, 6, bounds=(0, 1))", np.linspace(0, 1, 11)
    model = regressor("poisson", mean=mean, dispersion="0", **UNPENALISED).fit(frame, y)
    bands = model.predict_bands(pd.DataFrame({"x": x}), 0.8)
    expected = theirs.get_prediction(basis(x)).conf_int(alpha=0.2)
    assert_allclose(bands[["mean_low", "mean_high"]], expected, rtol=1e-4)
    assert model.edf_ == pytest.approx(6, abs=1e-3)


def test_gaussian_errors_are_those_of_restricted_maximum_likelihood():
    frame = features()
    y = np.random.default_rng(1).normal(frame.z, np.exp(frame.x))
    model = regressor(mean="z", dispersion="x", covariance="model").fit(frame, y)
    X, Z = np.c_[np.ones(200), frame.z], np.c_[np.ones(200), frame.x]

    def projection(alpha):
        W = np.diag(np.exp(Z @ alpha))
        return W - W @ X @ np.linalg.solve(X.T @ W @ X, X.T @ W), X.T @ W @ X

    def loss(alpha):
        P, A = projection(alpha)
        return y @ P @ y + np.linalg.slogdet(A)[1] - np.sum(Z @ alpha)

    alpha = optimize.minimize(loss, np.zeros(2), method="Nelder-Mead", tol=1e-10).x
    table, (P, A) = model.summary().coefficients, projection(alpha)
    assert_allclose(table.loc["dispersion", "unshrunk"], alpha, atol=1e-4)
    scaled = Z / np.exp(Z @ alpha)[:, None]
    errors = np.sqrt(np.linalg.inv(scaled.T @ P**2 @ scaled / 2).diagonal())
    assert_allclose(model.dispersion_se_, errors, rtol=1e-4)
    # Estimating the slope of log gamma adds about 2 / n to the mean's standard errors.
    ratio = model.mean_se_ / np.sqrt(np.linalg.inv(A).diagonal())
    assert ratio.between(1.003, 1.02).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_tuned_bands_cover_the_truth(family):
    frame, covered, misses, halves = features(300), [], [], []
    effect, gamma = np.sin(6 * frame.x), 4 if family == "gaussian" else 1
    truth = true_mean(family, effect)
    for seed in range(15):
        model = regressor(family, **CURVES).fit(frame, response(family, effect, seed))
        bands = model.predict_bands(frame)
        mean = (bands.mean_low < truth) & (truth < bands.mean_high)
        dispersion = (bands.dispersion_low < gamma) & (gamma < bands.dispersion_high)
        covered.append([mean.mean(), dispersion.mean()])
        misses.append(np.mean((bands["mean"] - truth) ** 2))
        halves.append(np.mean((bands.mean_high - bands.mean_low) ** 2) / 4)
    assert np.all(np.mean(covered, axis=0) > 0.9)
    # A band that covers by being wide would be many more errors than 1.96 across.
    assert 1.7 < np.sqrt(np.mean(halves) / np.mean(misses)) < 2.5


def test_intervals_and_score_of_a_plain_glm_are_scipys():
    model, frame, y = plain_poisson()
    law = stats.poisson(model.predict(frame))
    assert_array_equal(model.predict_interval(frame, 0.8).T, law.interval(0.8))
    assert model.score(frame, y) == pytest.approx(law.logpmf(y).mean())


def test_count_residuals_lie_in_their_step_of_the_cdf_and_follow_their_seed():
    model, frame, y = plain_poisson()
    law, residuals = stats.poisson(model.predict(frame)), model.residuals(frame, y, 0)
    place = (stats.norm.cdf(residuals) - law.cdf(y - 1)) / law.pmf(y)
    assert place.min() > 0 and place.max() < 1
    assert stats.kstest(place, "uniform").pvalue > 0.001
    assert_array_equal(model.residuals(frame, y, 0), residuals)


def test_a_residual_far_in_the_tail_keeps_its_size():
    model, frame, _ = plain_poisson()
    [mean], [residual] = model.predict(frame[:1]), model.residuals(frame[:1], [90], 0)
    low, high = stats.norm.isf(stats.poisson.sf([89, 90], mean))
    assert 10 < low < residual < high


@pytest.mark.parametrize("family", FAMILIES)
def test_residuals_are_normal_only_if_the_model_is_right(family):
    frame = features(1000)
    y = response(family, 2 * np.sin(6 * frame.x))
    right = regressor(family, **CURVES).fit(frame, y)
    wrong = regressor(family, mean="1", dispersion="0").fit(frame, y)
    assert stats.kstest(right.residuals(frame, y, 0), "norm").pvalue > 0.01
    assert stats.kstest(wrong.residuals(frame, y, 0), "norm").pvalue < 0.001


def test_summary_reports_the_fit():
    frame, y = wave()
    model = regressor(mean="s(x, 8) + z", dispersion="g", **FIXED).fit(frame, y)
    summary = model.summary()
    assert summary.coefficients.loc[("mean", "z"), "estimate"] == model.mean_coef_["z"]
    fitted = model.predict(frame.assign(z=0))
    intercept = summary.coefficients.loc[("mean", "Intercept"), "estimate"]
    assert intercept == pytest.approx(fitted.mean())
    extremes = summary.curves.loc[("mean", "s(x)"), ["lowest", "highest"]]
    assert_allclose(intercept + extremes, [fitted.min(), fitted.max()], atol=0.01)
    for text in (str(summary), summary._repr_html_()):
        for part in ("double gaussian", "g[T.b]", "s(x)", f"{model.aic_:.1f}"):
            assert part in text
    assert max(map(len, str(summary).splitlines())) <= 80


def test_summary_keeps_the_differences_between_the_curves_of_levels():
    frame = features()
    y = response("gaussian", frame.x + 3 * (frame.g == "b"))
    model = regressor(mean="s(x, 5):g", **FIXED).fit(frame, y)
    summary, fitted = model.summary(), pd.Series(model.predict(frame))
    intercept = summary.coefficients.loc[("mean", "Intercept"), "estimate"]
    assert_allclose(intercept + summary.curves["shift"], fitted.groupby(frame.g).mean())


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("name", ["<script>", "$x_$"])
def test_names_and_levels_stay_text(name):
    frame, y = wave()
    frame = frame.assign(g=frame.g.replace("c", "z" + name)).rename(columns={"x": name})
    model = regressor(mean=f"s(`{name}`, 5) + g", **FIXED).fit(frame, y)
    page = Page(model.summary()._repr_html_())
    assert "script" not in page.tags
    for text in (page.text, str(model.summary())):
        assert f"s({name})" in text and f"g[T.z{name}]" in text
    figure = Figure()
    curve, coefficients = model.plot(figure.subplots(2))
    figure.draw_without_rendering()  # read as mathtext, $x_$ would raise here
    assert curve.get_xlabel() == name
    assert coefficients.get_yticklabels()[-1].get_text() == f"g[T.z{name}]"


def test_a_plotted_curve_is_the_centred_prediction():
    frame, y = wave("poisson")
    model = regressor("poisson", **CURVES).fit(frame, y)
    axes = model.plot(Figure().subplots(1, 2))
    for ax, predict in zip(
        axes, (model.predict, model.predict_dispersion), strict=True
    ):
        x, effect = ax.lines[-1].get_data()
        expected = (
            np.log(predict(pd.DataFrame({"x": x}))) - np.log(predict(frame)).mean()
        )
        assert_allclose(effect, expected, atol=1e-9)
    with pytest.raises(ValueError, match="2 panels, but ax has 1"):
        model.plot(axes[0])


@pytest.mark.parametrize(
    ("mean", "panels"), [("1", 2), ("x + g", 1), ("s(x, 5):g + z", 4), ("s(x, 5):z", 1)]
)
def test_plot_makes_its_own_axes(mean, panels):
    axes = regressor(mean=mean, **FIXED).fit(*wave()).plot()
    assert len(axes) == panels
    assert all(ax.get_title() and ax.get_xlabel() for ax in axes)
    plt.close(axes[0].figure)


def test_residual_plots_show_the_residuals():
    model, frame, y = plain_poisson()
    residuals = np.sort(model.residuals(frame, y, 0))
    qq, worm, pit = (
        model.plot_diagnostic(frame, y, kind, Figure().subplots(), random_state=0)
        for kind in ("qq", "worm", "pit")
    )
    normal = stats.norm.ppf(np.linspace(0.0025, 0.9975, 200))
    assert_allclose(qq.lines[-1].get_data(), [normal, residuals])
    assert_allclose(worm.lines[-1].get_data(), [normal, residuals - normal])
    heights = pit.patches[-1].get_xy()[1:-1:2, 1]
    counts = np.histogram(stats.norm.cdf(residuals), len(heights), (0, 1))[0]
    assert_allclose(heights, counts / counts.mean())


def test_rootogram_hangs_observed_from_expected_frequencies():
    model, frame, y = plain_poisson()
    ax = model.plot_diagnostic(frame, y, "rootogram", Figure().subplots())
    k, root = ax.lines[0].get_data()
    assert_allclose(root**2, stats.poisson.pmf(k[:, None], model.predict(frame)).sum(1))
    for count, top, bar in zip(k, root, ax.patches, strict=True):
        assert bar.get_height() ** 2 == pytest.approx(np.sum(y == count))
        assert bar.get_y() + bar.get_height() == pytest.approx(top)


def test_rootogram_pools_an_outlier_in_its_last_bar():
    model, frame, y = plain_poisson()
    y[0] = 10**6
    ax = model.plot_diagnostic(frame, y, "rootogram", Figure().subplots())
    counts = np.array([bar.get_height() for bar in ax.patches]) ** 2
    assert_allclose([counts.sum(), counts[-1]], [200, 1])
    assert counts.max() < 100 and "or more" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("kind", "message"), [("rootogram", "for counts"), ("q-q", "choose from 'worm'")]
)
def test_a_plot_that_does_not_exist(kind, message):
    with pytest.raises(ValueError, match=message):
        regressor().fit(*wave()).plot_diagnostic(*wave(), kind)
