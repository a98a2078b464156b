"""Whole fits of negative binomial, gamma and Tweedie models, against other routes."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import true_mean_log_pmf, tweedie_log_density
from samples import (
    NEW_FAMILIES,
    NOISES,
    POWER,
    SHAPE,
    UNPENALISED,
    compound,
    features,
    index_of,
    regressor,
    response,
    wave,
)
from scipy import optimize, stats

pytestmark = pytest.mark.filterwarnings("error")
each_family = pytest.mark.parametrize("family", NEW_FAMILIES)

LOG = sm.families.links.Log()
PEERS = {
    "negative_binomial": sm.families.NegativeBinomial(LOG, alpha=1 / SHAPE),
    "gamma": sm.families.Gamma(LOG),
    "tweedie": sm.families.Tweedie(LOG, var_power=POWER),
}


def linear(family, n=400, level=-1.0):
    """Rows with an exposure, their design, and responses."""
    frame = features(n).assign(t=np.linspace(0.5, 2, n))
    y = response(family, level + frame.x - 0.3 * frame.z + np.log(frame.t))
    return frame, sm.add_constant(frame[["x", "z"]].to_numpy()), y


def plain(family, **settings):
    return regressor(family, mean="x + z", exposure="t", **UNPENALISED | settings)


@each_family
def test_a_plain_glm_is_that_of_statsmodels(family):
    frame, X, y = linear(family)
    weight = np.arange(len(y)) % 3 + 1.0
    ours = plain(family, dispersion="0", covariance="model", **index_of(family))
    ours.fit(frame, y, weight)
    glm = sm.GLM(y, X, PEERS[family], exposure=frame.t.values, freq_weights=weight)
    theirs = glm.fit(scale=1.0, tol=1e-13)
    assert_allclose(ours.mean_coef_, theirs.params, 1e-6)
    assert_allclose(ours.mean_se_, theirs.bse, 1e-5)
    assert_allclose(ours.predict(frame), theirs.mu, 1e-6)
    assert ours.log_likelihood_ == pytest.approx(theirs.llf, rel=1e-8)


def test_the_estimated_shape_is_that_of_nb2():
    frame, X, y = linear("negative_binomial")
    ours = plain("negative_binomial", dispersion="0").fit(frame, y)
    nb2 = sm.NegativeBinomial(y, X, exposure=frame.t.values)
    theirs = nb2.fit(method="newton", start_params=[1, 1, 0, 0.3], disp=0)
    assert_allclose([*ours.mean_coef_, 1 / ours.shape_], theirs.params, 1e-3)
    assert ours.log_likelihood_ == pytest.approx(theirs.llf, abs=1e-4)


@pytest.mark.parametrize("family", NEW_FAMILIES)
def test_a_fit_with_varying_dispersion_is_where_the_likelihood_is_flat(family):
    """Tweedie's power is free too. The shape is given, as its prior would pull."""
    frame, X, y = linear(family, 40 if family == "negative_binomial" else 300)
    given = index_of(family) if family == "negative_binomial" else {}
    model = plain(family, dispersion="x", **given).fit(frame, y)

    def log_likelihood(c):
        mu, gamma = frame.t.values * np.exp(X @ c[:3]), np.exp(X[:, :2] @ c[3:5])
        if family == "gamma":
            return stats.gamma.logpdf(y, gamma, scale=mu / gamma).sum()
        if family == "tweedie":
            return tweedie_log_density(y, mu, 1 / gamma, c[5]).sum()
        rows = zip(y, mu, gamma, strict=True)
        return sum(true_mean_log_pmf(m, g, shape=SHAPE)[k] for k, m, g in rows)

    power = [model.power_] if family == "tweedie" else []
    point = np.r_[model.mean_coef_, model.dispersion_coef_, power]
    assert model.log_likelihood_ == pytest.approx(log_likelihood(point), rel=1e-9)
    assert np.abs(optimize.approx_fprime(point, log_likelihood, 1e-6)).max() < 0.05


@pytest.mark.parametrize("dispersion", ["0", "1"])
@pytest.mark.parametrize("shape", [0.3, 8])
def test_a_tuned_fit_finds_the_shape(shape, dispersion):
    frame, rng = features(4000), np.random.default_rng(2)
    y = rng.negative_binomial(shape, shape / (shape + np.exp(4 * frame.x)))
    model = regressor("negative_binomial", mean="s(x)", dispersion=dispersion)
    assert model.fit(frame, y).shape_ == pytest.approx(shape, rel=0.25)
    assert model.predict_dispersion(frame[:1]) == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("power", [1.15, 1.5, 1.85])
def test_a_tuned_fit_finds_the_power(power):
    frame, rng = features(3000), np.random.default_rng(2)
    y = compound(rng, np.exp(np.sin(6 * frame.x)), 2.5, power)
    model = regressor("tweedie", mean="s(x)").fit(frame, y)
    assert model.power_ == pytest.approx(power, abs=0.02)
    assert model.predict_dispersion(frame[:1]) == pytest.approx(1 / 2.5, rel=0.1)


@pytest.mark.parametrize("unit", [1e-5, 1e7])
@pytest.mark.parametrize("family", ["gamma", "tweedie"])
def test_a_tuned_fit_does_not_depend_on_the_unit_of_an_amount(family, unit):
    frame, y = wave(family, 400)
    one, other = (
        regressor(family, mean="s(x)", dispersion="x").fit(frame, y * u)
        for u in (1, unit)
    )
    assert_allclose(other.predict(frame) / unit, one.predict(frame), 5e-3)
    assert_allclose(
        other.predict_interval(frame[:5]).high / unit,
        one.predict_interval(frame[:5]).high,
        0.01,
    )


@pytest.mark.parametrize("settings", [UNPENALISED, {}])
@each_family
def test_a_weight_is_so_many_copies(family, settings):
    frame, y = wave(family, 150)
    weight = np.arange(150) % 3
    copies = np.repeat(np.arange(150), weight)
    model = regressor(family, mean="x + z", dispersion="x", **settings)
    weighted = model.fit(frame, y, weight).predict_distribution(frame)
    copied = model.fit(frame.iloc[copies], y[copies]).predict_distribution(frame)
    assert_allclose(weighted.stats(), copied.stats(), 1e-3)


@pytest.mark.parametrize("family", ["gamma", "tweedie"])
def test_a_known_scale_is_a_prior_weight(family):
    frame, X, y = linear(family)
    frame = frame.assign(v=1 / (1 + frame.x))
    ours = plain(family, scale="v", **index_of(family)).fit(frame, y)
    glm = sm.GLM(y, X, PEERS[family], exposure=frame.t.values, var_weights=1 + frame.x)
    assert_allclose(ours.mean_coef_, glm.fit(tol=1e-13).params, 1e-5)


@pytest.mark.parametrize("noise", NOISES)
@each_family
def test_a_tuned_fit_is_calibrated_on_new_rows(family, noise):
    frame, y = wave(family, 1800)
    model = regressor(family, mean="s(x)", dispersion="s(x)", noise=noise)
    model = pickle.loads(pickle.dumps(model.fit(frame[:1200], y[:1200])))
    new, y = frame[1200:], y[1200:]
    law = model.predict_distribution(new)
    assert_allclose(law.mean(), model.predict(new), 1e-9)
    # Twice what eight degrees of freedom cost, at a relative deviation of 0.75.
    assert np.abs(np.log(model.predict(new) / 8) - np.sin(6 * new.x)).mean() < 0.1
    assert stats.kstest(model.residuals(new, y, 5), "norm").pvalue > 1e-3
    low, high = model.predict_interval(new, 0.9).to_numpy().T
    assert np.mean((low < y) & (y < high)) < 0.94
    assert np.mean((low <= y) & (y <= high)) > 0.86
    density = law.logpmf if family == "negative_binomial" else law.logpdf
    assert model.score(new, y) == pytest.approx(density(y).mean())


@pytest.mark.parametrize("family", ["gamma", "tweedie"])
def test_a_tuned_fit_finds_a_curve_in_the_dispersion(family):
    frame, rng = features(2000), np.random.default_rng(3)
    gamma, mu = np.exp(np.sin(5 * frame.x.values)), np.exp(frame.x.values)
    y = compound(rng, mu, 1 / gamma, POWER)
    y = rng.gamma(gamma, mu / gamma) if family == "gamma" else y
    model = regressor(family, mean="s(x)", dispersion="s(x)").fit(frame, y)
    assert np.abs(np.log(model.predict_dispersion(frame) / gamma)).mean() < 0.1


def test_counts_with_no_extra_dispersion_get_a_vast_shape():
    frame, y = wave("poisson", 600)
    ours, poisson = (
        regressor(family, mean="s(x)", dispersion="0").fit(frame, y)
        for family in ("negative_binomial", "poisson")
    )
    assert ours.converged_ and ours.shape_ > 50
    assert_allclose(ours.predict(frame), poisson.predict(frame), 0.02)


@each_family
def test_summary_and_plots(family):
    frame, y = wave(family)
    model = regressor(family, mean="s(x)").fit(frame, y)
    for name in index_of(family):
        assert name in str(model.summary()).lower()
    for kind in ["worm", "qq", "pit"] + ["rootogram"] * (family == "negative_binomial"):
        assert model.plot_diagnostic(frame, y, kind, Figure().subplots()).has_data()


@pytest.mark.parametrize(
    ("family", "bad", "other"), [("gamma", 0, "tweedie"), ("tweedie", -2, "gaussian")]
)
def test_an_impossible_amount_names_its_row_and_a_family(family, bad, other):
    with pytest.raises(ValueError, match=f"row 2.*family='{other}'"):
        regressor(family).fit(pd.DataFrame({"x": [1, 2, 3, 4]}), [1, 2, bad, 3])
