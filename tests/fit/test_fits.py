"""Whole fits against statsmodels, closed forms and a general optimiser."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from oracles import differences, expected_loss
from samples import (
    FAMILIES,
    NOISES,
    TRIALS,
    UNPENALISED,
    features,
    regressor,
    response,
    trials_of,
    wave,
)
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning

from defglm import DEFRegressor, dropout_loss
from defglm._input.splines import Spline
from defglm._kernels.objective import evaluate
from defglm.studies import simulate

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = {"dispersion": "0", **UNPENALISED}


def plain_pair(family):
    """Our plain GLM and statsmodels', with every known quantity varying by row."""
    rng, frame = np.random.default_rng(3), features()
    frame = frame.assign(known=rng.uniform(0.3, 3, 200), shift=rng.normal(0, 0.2, 200))
    y = response(family, frame.x - 0.3 * frame.z)
    X = np.c_[np.ones(200), frame.x, frame.z, frame.g == "b", frame.g == "c"]
    weight = rng.integers(1, 4, 200)
    shared = {"offset": frame["shift"].to_numpy(), "freq_weights": weight}
    if family == "gaussian":
        ours = {"scale": "known"}
        theirs = sm.GLM(y, X, var_weights=1 / frame.known.to_numpy(), **shared)
    elif family == "poisson":
        ours, exposure = {"exposure": "known"}, frame.known.to_numpy()
        theirs = sm.GLM(y, X, sm.families.Poisson(), exposure=exposure, **shared)
    else:
        ours, frame["known"] = {"trials": "known"}, TRIALS + rng.integers(0, 9, 200)
        theirs = sm.GLM(np.c_[y, frame.known - y], X, sm.families.Binomial(), **shared)
    model = DEFRegressor(family, offset="shift", covariance="model", **ours, **PLAIN)
    return frame, model.fit(frame, y, weight), theirs.fit(scale=1.0, tol=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_plain_glm_matches_statsmodels(family):
    frame, ours, theirs = plain_pair(family)
    assert list(ours.mean_coef_.index) == ["Intercept", "x", "z", "g[T.b]", "g[T.c]"]
    assert_allclose(ours.mean_coef_, theirs.params, atol=1e-8)
    assert_allclose(ours.mean_se_, theirs.bse, rtol=1e-6)
    assert ours.edf_ == pytest.approx(5)
    assert_allclose(ours.predict_dispersion(frame), 1)
    trials = frame.known if family == "binomial" else 1
    assert_allclose(ours.predict(frame), trials * theirs.mu, atol=1e-7)
    glm = theirs.model  # its own `llf` would estimate a Gaussian scale
    rows = glm.family.loglike_obs(glm.endog, theirs.mu, glm.var_weights)
    assert ours.log_likelihood_ == pytest.approx(glm.freq_weights @ rows)
    assert ours.aic_ == pytest.approx(10 - 2 * glm.freq_weights @ rows)
    table = ours.summary().coefficients
    assert_allclose(table[["low", "high"]], theirs.conf_int(), atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_constant_gamma_is_rows_over_deviance(family):
    frame, y = wave(family)
    model = regressor(family, mean="x", likelihood="approximate", **UNPENALISED)
    kind = getattr(sm.families, family.capitalize())()
    outcome = np.c_[y, TRIALS - y] if family == "binomial" else y
    theirs = sm.GLM(outcome, sm.add_constant(frame.x), kind).fit()
    assert_allclose(model.fit(frame, y).mean_coef_, theirs.params, rtol=1e-6)
    assert_allclose(model.predict_dispersion(frame), 200 / theirs.deviance, rtol=1e-6)


def test_heteroscedastic_normal_matches_a_general_optimiser():
    frame = features()
    y = np.random.default_rng(1).normal(1 + frame.z, np.exp(frame.x))

    def minus_log_likelihood(c):
        deviation = np.exp(-(c[2] + c[3] * frame.x) / 2)
        return -stats.norm.logpdf(y, c[0] + c[1] * frame.z, deviation).sum()

    best = optimize.minimize(minus_log_likelihood, np.zeros(4))
    model = DEFRegressor(mean="z", dispersion="x", **UNPENALISED).fit(frame, y)
    assert_allclose(np.r_[model.mean_coef_, model.dispersion_coef_], best.x, atol=1e-4)
    assert model.score(frame, y) == pytest.approx(-best.fun / 200)


@pytest.mark.parametrize(
    ("noise", "variance"), [("bernoulli", 0.4 / 0.6), ("gaussian", 0.4**2)]
)
@pytest.mark.parametrize("perturb", [False, True])
def test_dropout_in_least_squares_is_ridge_on_the_diagonal(noise, variance, perturb):
    frame, y = wave()
    X = np.c_[np.ones(200), frame.x, frame.z]
    ridge = variance * (X**2).sum(axis=0) * [perturb, 1, 1]
    model = DEFRegressor(
        "gaussian",
        "x + z",
        "0",
        noise=noise,
        dropout=(0.4, 0),
        perturb_intercept=perturb,
    ).fit(frame, y)
    inverse = np.linalg.inv(X.T @ X + np.diag(ridge))
    assert_allclose(model.mean_coef_, inverse @ X.T @ y)
    assert model.edf_ == pytest.approx(np.trace(X @ inverse @ X.T))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("family", FAMILIES)
def test_fit_minimises_the_enumerated_objective(family, noise):
    frame, y = wave(family, n=16)
    X = np.c_[np.ones(16), Spline(4, 0, 1, False).basis(frame.x.to_numpy()).toarray()]
    Z = np.c_[np.ones(16), frame.z]
    rates = [0, 0.2, 0.2, 0.2, 0.2], [0, 0.3]

    def objective(c):
        loss = expected_loss(
            y, X, c[:5], Z, c[5:], family, noise, rates, trials_of(family)
        )
        return loss + 3 / 2 * np.sum(np.diff(c[1:5], 2) ** 2)

    model = regressor(family, mean="s(x, knots=4, bounds=(0, 1))", dispersion="z")
    model.set_params(noise=noise, dropout=(0.2, 0.3), smoothing=(3, 0))
    model.set_params(likelihood="approximate").fit(frame, y)
    coef = np.r_[model.mean_coef_, model.dispersion_coef_]
    assert model.objective_ == pytest.approx(objective(coef), rel=1e-9)
    assert_allclose(differences(objective, coef), 0, atol=1e-5)
    assert np.all(np.diff(model.loss_curve_) <= 1e-9)


BOXES = {
    "bernoulli": ("dropout", 0.9999, 0.9999),
    "gaussian": ("dropout", 3, 6),
    "pmle": ("smoothing", 15_000, 15_000),
}


@pytest.mark.parametrize("method", BOXES)
@pytest.mark.parametrize("family", FAMILIES)
def test_corners_and_draws_of_the_papers_boxes_converge(family, method):
    data = simulate(family, 2, 250, random_state=0)
    known = {"gaussian": {"scale": 0.64}, "binomial": {"trials": 70}}.get(family, {})
    noise = "gaussian" if method == "gaussian" else "bernoulli"
    formulas = "s(x, 30, bounds=(0, 1))", "0 + s(x, 20, bounds=(0, 1))"
    model = DEFRegressor(family, *formulas, noise=noise, **known, **UNPENALISED)
    model.set_params(perturb_intercept=True, likelihood="approximate")
    X, Z = (Spline(K, 0, 1, False).basis(data.x.to_numpy()).toarray() for K in (30, 20))
    X = np.c_[np.ones(250), X]
    parameter, *top = BOXES[method]
    corners = list(itertools.product([0, 1], repeat=2))
    for pair in np.r_[corners, np.random.default_rng(0).random((8, 2))] * top:
        model.set_params(**{parameter: tuple(pair)}).fit(data, data.y)
        assert model.converged_
        beta, alpha = model.mean_coef_.to_numpy(), model.dispersion_coef_.to_numpy()
        options = {"family": family, "noise": noise, "dropout": model.dropout, **known}
        _, gradient, hessian = dropout_loss(data.y, X, beta, Z, alpha, **options)
        for at, strength in zip((slice(1, 31), slice(31, 51)), model.smoothing):
            Delta = np.diff(np.eye(at.stop - at.start), 2, axis=0)
            hessian[at, at] += strength * Delta.T @ Delta
            gradient[at] += strength * Delta.T @ Delta @ np.r_[beta, alpha][at]
        assert np.max(gradient**2 / hessian.diagonal()) < 1e-5, pair


def test_a_start_where_the_hessian_is_singular():
    model = DEFRegressor(mean="0 + a", dispersion="0 + a", **UNPENALISED)
    model.fit(pd.DataFrame({"a": [1.0, 1.0]}), [0, 4])
    assert model.mean_coef_["a"] == pytest.approx(2, rel=1e-5)
    assert model.dispersion_coef_["a"] == pytest.approx(-np.log(4), rel=1e-5)


def test_running_out_of_steps_warns():
    model = regressor("poisson", mean="s(x)", max_iter=1, **UNPENALISED)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model.fit(*wave("poisson"))
    assert not model.converged_ and model.n_iter_ == 1
    assert "did not converge" in str(model.summary())


def test_a_mean_that_interpolates_warns():
    frame = features(20)
    with pytest.warns(ConvergenceWarning, match="perfectly"):
        model = regressor(mean="x", **UNPENALISED).fit(frame, 2 * frame.x)
    assert not model.converged_
    assert_allclose(model.predict(frame), 2 * frame.x, atol=1e-8)


def test_every_kind_of_model_shares_one_compiled_solver():
    frame, y = wave("poisson")
    DEFRegressor("poisson", "s(x):g", "0", offset=0).fit(frame, y)
    DEFRegressor("binomial", "x").fit(frame, y > 8)
    DEFRegressor(mean="0", scale=2).fit(frame, y.astype("float32"), np.full(200, 2))
    assert len(evaluate.signatures) == 1  # another would cost seconds


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_the_default_tolerance_leaves_seven_decimals_at_fixed_strengths(family):
    fixed = {"dropout": (0.02, 0.2), "smoothing": (1, 1), "likelihood": "approximate"}
    known = {"binomial": {"trials": 70}, "gaussian": {"scale": 0.64}}.get(family, {})
    for seed in range(8):
        rows = simulate(family, 1 + seed % 3, 400, seed)
        usual, tight = (
            DEFRegressor(family, "s(x, 10)", "s(x, 6)", tol=tol, **fixed, **known).fit(
                rows, rows["y"]
            )
            for tol in (None, 1e-16)
        )
        assert_allclose(usual.mean_coef_, tight.mean_coef_, rtol=0, atol=1e-7)
        assert_allclose(
            usual.dispersion_coef_, tight.dispersion_coef_, rtol=0, atol=1e-7
        )
