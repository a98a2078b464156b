"""One covariance behind every interval and test, against classical exact results."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import EVERY_FAMILY, features, regressor, response, wave
from scipy import optimize, stats
from sklearn.base import clone

from defglm import DEFRegressor


def p_value(model, term, predictor="mean"):
    return (
        model.summary().terms.set_index(["predictor", "term"]).p_value[predictor, term]
    )


def test_a_small_experiment_gets_least_squares_intervals_with_or_without_dropout():
    frame = features(15)
    y = response("gaussian", 0.5 * frame.x)
    ols = smf.ols("y ~ x + z + g", frame.assign(y=y)).fit()
    for dropout in ("auto", (0.3, 0), (0, 0)):
        model = DEFRegressor(mean="x + z + g", dropout=dropout).fit(frame, y)
        table = model.summary().coefficients.loc["mean"].loc[ols.params.index]
        theirs = np.c_[ols.params, ols.conf_int(), ols.pvalues]
        assert_allclose(
            table[["unshrunk", "low", "high", "p_value"]], theirs, rtol=1e-5
        )
    expected = ols.get_prediction(frame).conf_int(obs=True, alpha=0.1)
    assert_allclose(model.predict_interval(frame), expected, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"covariance": "robust"}, {"cluster": "h"}])
@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_intervals_tests_and_the_covariance_agree(family, options):
    frame, y = wave(family)
    model = regressor(family, mean="z + g + s(x, 6)", dispersion="z", **options)
    table = model.fit(frame.assign(h=np.arange(200) % 15), y).summary().coefficients
    assert ((table.low > 0) | (table.high < 0)).equals(table.p_value < 0.05)
    V = model.cov_params()
    assert_allclose(np.sqrt(np.diag(V.loc[table.index, table.index])), table.se)
    assert_allclose(np.sqrt(np.diag(V)), np.r_[model.mean_se_, model.dispersion_se_])
    assert np.linalg.eigvalsh(V).min() > -1e-9
    for predictor in ("mean", "dispersion"):
        assert p_value(model, "z", predictor) == pytest.approx(
            table.p_value[predictor, "z"]
        )


@pytest.mark.parametrize("options", [{}, {"covariance": "robust"}, {"cluster": "g"}])
def test_frequency_weights_equal_repeated_rows(options):
    (frame, y), weight = wave("poisson", 90), np.arange(90) % 3 + 1
    model, rows = (
        regressor("poisson", mean="x + z", **options),
        np.repeat(range(90), weight),
    )
    weighted = clone(model).fit(frame, y, weight).summary().coefficients
    repeated = model.fit(frame.iloc[rows], y[rows]).summary().coefficients
    assert_allclose(weighted, repeated, rtol=1e-3, atol=1e-6)


def test_a_treatment_of_whole_groups_gets_the_t_test_on_their_means():
    rng, g = np.random.default_rng(1), np.repeat(np.arange(8), 15)
    y = rng.normal(size=8)[g] + rng.normal(size=120)
    model = DEFRegressor(mean="t + re(g)").fit(pd.DataFrame({"g": g, "t": g % 2}), y)
    means = y.reshape(8, 15).mean(axis=1)
    expected = stats.ttest_ind(means[::2], means[1::2]).pvalue
    assert p_value(model, "t") == pytest.approx(expected, rel=0.01)


def test_clusters_beside_their_own_random_effects_get_the_error_of_their_means():
    rng, g = np.random.default_rng(2), np.repeat(np.arange(12), 6)
    y = rng.normal(size=12)[g] + rng.normal(size=72)
    model = DEFRegressor(mean="re(g)", cluster="g").fit(pd.DataFrame({"g": g}), y)
    row, means = model.summary().coefficients.iloc[0], y.reshape(12, 6).mean(axis=1)
    expected = stats.t.interval(0.95, 11, means.mean(), stats.sem(means))
    assert_allclose(row[["low", "high"]], expected, atol=2e-3)


def test_gamma_and_the_groups_sd_are_those_of_the_analysis_of_variance():
    rng, g = np.random.default_rng(3), np.repeat(np.arange(150), 3)
    y = 2 * rng.normal(size=150)[g] + rng.normal(size=450)
    within = y.reshape(150, 3).var(axis=1, ddof=1).mean()
    between = y.reshape(150, 3).mean(axis=1).var(ddof=1)
    model = DEFRegressor(mean="re(g)", covariance="model").fit(
        pd.DataFrame({"g": g}), y
    )
    row, group = model.summary().coefficients.iloc[-1], model.summary().groups.iloc[0]
    assert_allclose(row[["estimate", "unshrunk"]], -np.log(within), atol=2e-3)
    assert row.se == pytest.approx(np.sqrt(2 / 300), rel=1e-3)
    ends = between * 149 / stats.chi2.ppf([0.975, 0.025], 149)
    expected = np.sqrt(np.r_[between, ends] - within / 3)
    assert_allclose(group[["sd", "low", "high"]], expected, rtol=5e-3)


def test_poisson_counts_in_pairs_are_not_called_underdispersed():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(400), 2)
    y = rng.poisson(np.exp(2 + 0.7 * rng.normal(size=400))[g])
    model = DEFRegressor("poisson", "re(g)").fit(pd.DataFrame({"g": g}), y)
    row = model.summary().coefficients.loc["dispersion", "Intercept"]
    assert row.low < 0 < row.high and abs(row.estimate) < 0.15


def test_binary_responses_give_the_groups_sd_of_the_integrated_likelihood():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(500), 3)
    y = rng.random(1500) < stats.logistic.cdf(-1 + 2 * rng.normal(size=500)[g])
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    counts = y.reshape(500, 3).sum(axis=1)[:, None]

    def loss(p):
        chance = stats.logistic.cdf(p[0] + p[1] * z)
        return -np.log(stats.binom.pmf(counts, 3, chance) @ weights).sum()

    model = DEFRegressor("binomial", "re(g)").fit(pd.DataFrame({"g": g}), y)
    sd = optimize.minimize(loss, [0, 1]).x[1]
    assert model.summary().groups.sd.item() == pytest.approx(sd, rel=0.02)
    assert model.smoothing_[0] ** -0.5 == pytest.approx(sd, rel=0.06)


def test_the_default_turns_to_the_sandwich_when_variances_differ():
    frame = features(1000).assign(rare=np.arange(1000) < 100)
    y = np.random.default_rng(0).normal(0, 1 + 3 * frame.rare)
    model = DEFRegressor(mean="rare").fit(frame, y)
    welch = np.hypot(stats.sem(y[:100]), stats.sem(y[100:]))
    assert model.mean_se_.iloc[1] == pytest.approx(welch) and "robust" in repr(
        model.summary()
    )


def test_a_level_of_zeros_gets_the_likelihood_ratio():
    frame = pd.DataFrame({"g": np.repeat(list("ab"), 12)})
    y = np.r_[np.random.default_rng(0).poisson(1.5, 12), np.zeros(12)]
    with pytest.warns(UserWarning, match="separation"):
        model = DEFRegressor("poisson", "g", "0", covariance="model").fit(frame, y)
    row, total = model.summary().coefficients.loc["mean", "g[T.b]"], y.sum()
    # Given the total, the second level's share is binomial.
    assert row.p_value == pytest.approx(
        stats.chi2.sf(2 * total * np.log(2), 1), rel=0.01
    )
    assert row.high == pytest.approx(np.log(np.expm1(3.8415 / 2 / total)), abs=0.01)
    assert row.low == -np.inf and p_value(model, "g") == pytest.approx(row.p_value)


@pytest.mark.parametrize("formula", ["te(x, z) + te(x, w)", "s(x) + s(z) + te(x, w)"])
def test_a_surface_is_tested_for_what_it_adds(formula):
    found = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame(rng.random((400, 3)), columns=["x", "z", "w"])
        y = np.sin(5 * frame.x) + frame.z**2 + 0.3 * rng.normal(size=400)
        found.append(DEFRegressor(mean=formula).fit(frame, y).summary().terms.p_value)
    first, *_, last = np.array(found).T
    assert first.max() < 1e-10 and stats.kstest(last, "uniform").pvalue > 0.01


def test_a_tuned_fit_ignores_the_reference_level_and_the_origin_of_a_multiplier():
    frame, y = wave("poisson")
    other = frame.assign(g=frame.g.map({"a": "z", "b": "b", "c": "c"}), z=frame.z + 50)
    model = regressor("poisson", mean="g * z + s(x, 6) + s(x, 6):z")
    assert_allclose(*(model.fit(f, y).predict(f) for f in (frame, other)), rtol=2e-3)


def test_a_fixed_term_is_not_shrunk():
    frame = features(40)
    y = response("gaussian", 0.1 * frame.z)
    ols = smf.ols("y ~ z + g", frame.assign(y=y)).fit()
    model = DEFRegressor(mean="fixed(z + g)").fit(frame, y)
    assert_allclose(model.predict(frame), ols.fittedvalues, atol=1e-7)
    shrunk = DEFRegressor(mean="z + g").fit(frame, y).predict(frame)
    assert shrunk.std() < 0.95 * ols.fittedvalues.std()


def test_too_many_columns_for_an_unshrunk_fit_give_a_warning():
    X = np.random.default_rng(0).normal(size=(30, 40))
    model = DEFRegressor().fit(X, response("gaussian", X[:, 0]))
    with pytest.warns(UserWarning, match="may not hold their level"):
        model.summary()


def test_inference_uses_the_rows_as_they_were_in_the_fit():
    frame, y = wave()
    expected = regressor(mean="x").fit(frame, y).mean_se_
    model = regressor(mean="x").fit(frame, y)
    y[:], frame.loc[:, "x"] = 0.0, 1.0
    assert_allclose(model.mean_se_, expected)


def test_a_summary_follows_edited_coefficients_and_says_so():
    model = regressor(mean="x").fit(*wave())
    model.mean_coef_ = model.mean_coef_.mask(model.mean_coef_.index == "x", 7.0)
    summary = model.summary()
    assert summary.coefficients.estimate["mean", "x"] == 7 and "edited" in repr(summary)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": "hc3"}, "covariance"),
        ({"cluster": "firm"}, "no column 'firm'"),
        ({"cluster": "g", "covariance": "model"}, "needs robust errors"),
        ({"weights": "survey"}, "weights"),
        ({"penalty": 3}, "penalty_ of a fitted model"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        DEFRegressor(mean="x", **options).fit(*wave())
