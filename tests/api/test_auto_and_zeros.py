"""The choice of a family, the models of zeros, and the errors that concern them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import features
from scipy import special

from defglm import DEFRegressor, dropout_loss, random_search
from defglm._api import fitting

ROWS = features(700).assign(n=30)
CURVE = 0.7 * np.sin(5 * ROWS.x.to_numpy())


def responses(seed=3):
    rng, n, p = np.random.default_rng(seed), len(ROWS), special.expit(CURVE - 1)
    kept = rng.random(n) > special.expit(ROWS.z.to_numpy() - 0.7)
    return {
        ("gaussian", None): CURVE + rng.normal(size=n),
        ("student_t", None): CURVE + rng.standard_t(3, n),
        ("gamma", None): rng.gamma(1.5, np.exp(CURVE)),
        ("lognormal", None): np.exp(CURVE + rng.normal(size=n)),
        ("box_cox_t", None): np.exp(CURVE + 0.3 * rng.standard_t(3, n)),
        ("beta", None): rng.beta(3 - 3 * p, 3 * p),
        ("binomial", None): rng.binomial(30, p),
        ("beta_binomial", None): rng.binomial(30, rng.beta(2 * p, 2 - 2 * p)),
        ("poisson", None): rng.poisson(4 * np.exp(CURVE)),
        ("poisson", "hurdle"): kept * rng.poisson(9 * np.exp(CURVE)),
        ("lognormal", "hurdle"): kept * np.exp(CURVE + rng.normal(size=n)),
    }


RESPONSES = responses()
AMOUNT, COUNT = RESPONSES["lognormal", "hurdle"], RESPONSES["poisson", "hurdle"]


@pytest.mark.parametrize(("family", "zero_model"), RESPONSES)
def test_auto_usually_finds_the_true_family_and_gives_its_fit(family, zero_model):
    trials, right = "n" if "binomial" in family else None, []
    for seed in (3, 4, 5):
        y = responses(seed)[family, zero_model]
        model = DEFRegressor("auto", "s(x, 8) + z", trials=trials).fit(ROWS, y)
        if (model.family_, model.zero_model_) == (family, zero_model):
            right.append((model, y))
    assert len(right) >= 2
    model, y = pickle.loads(pickle.dumps(right[0]))
    chosen = model.families_.query("status == 'chosen'")
    assert chosen.family.tolist() == [family] and chosen.difference.item() == 0
    assert "chosen from the data" in repr(model.summary())
    zeros = model.zeros_
    assert zeros == (zero_model and model.mean)
    named = DEFRegressor(family, model.mean, trials=trials, zeros=zeros).fit(ROWS, y)
    assert_allclose(model.predict(ROWS), named.predict(ROWS))
    assert not hasattr(model.set_params(**named.get_params()).fit(ROWS, y), "families_")


def test_the_scores_are_those_of_real_refits():
    rows, y = ROWS[:80], RESPONSES["student_t", None][:80]
    settings = {"mean": "x + z + g", "dropout": (0, 0), "uncertainty": "none"}
    scores = DEFRegressor("auto", **settings).fit(rows, y).families_.score
    for family in scores.index:
        model, refits = DEFRegressor(family, **settings), []
        for i in range(80):
            model.fit(rows, y, np.arange(80) != i)
            refits.append(model.score(rows[i : i + 1], y[i : i + 1]))
        optimism = model.fit(rows, y).score(rows, y) - np.mean(refits)
        assert scores[family] == pytest.approx(np.mean(refits), abs=0.25 * optimism)


def test_a_candidate_that_fails_is_listed_and_stops_no_other(monkeypatch):
    def fit(family, *arguments, real=fitting.fit):
        if family.name == "gamma":
            raise np.linalg.LinAlgError("planted")
        return real(family, *arguments)

    monkeypatch.setattr(fitting, "fit", fit)
    model = DEFRegressor("auto", "x").fit(ROWS, RESPONSES["gamma", None])
    assert model.families_.status["gamma"] == "failed: planted"
    assert model.families_.score.isna().tolist() == [False, True, False, False, False]
    assert model.converged_


@pytest.mark.parametrize(
    ("y", "options", "expected"),
    [
        (COUNT > 0, {}, ["binomial"]),
        (COUNT + 1, {}, ["poisson", "negative_binomial"]),
        (AMOUNT, {"zeros": "1"}, ["gamma, hurdle", "lognormal, hurdle"]),
        (AMOUNT + 1, {"exposure": "n"}, ["gamma", "lognormal", "box_cox_t"]),
        (
            100 * np.ceil(30 * AMOUNT),
            {},
            ["tweedie", "gamma, hurdle", "lognormal, hurdle"],
        ),
    ],
)
def test_candidates_suit_the_values_and_the_arguments(y, options, expected):
    assert (
        DEFRegressor("auto", "x", **options).fit(ROWS, y).families_.index.tolist()
        == expected
    )


def test_outliers_do_not_bend_a_t_curve():
    y = CURVE + 0.2 * np.random.default_rng(0).normal(size=len(ROWS))
    y[np.argsort(ROWS.x)[-8::2]] += [30, 50, 1e3, 1e6]
    model = DEFRegressor("student_t", "s(x)").fit(ROWS, y)
    assert model.converged_ and np.abs(model.predict(ROWS) - CURVE).max() < 0.12


def test_a_hurdle_is_its_two_parts_fitted_apart():
    terms, some = "fixed(x) + fixed(z)", AMOUNT > 0
    model = DEFRegressor("lognormal", terms, zeros=terms).fit(ROWS, AMOUNT)
    zeros = DEFRegressor("binomial", terms).fit(ROWS, ~some)
    logs = DEFRegressor("gaussian", terms).fit(ROWS[some], np.log(AMOUNT[some]))
    assert_allclose(model.predict_zeros(ROWS), zeros.predict(ROWS), rtol=1e-4)
    assert_allclose(model.zeros_se_, zeros.mean_se_, rtol=1e-3)
    assert_allclose(model.mean_se_, logs.mean_se_, rtol=5e-3)
    mean = np.exp(logs.predict(ROWS) + 0.5 / logs.predict_dispersion(ROWS))
    assert_allclose(model.predict(ROWS), (1 - zeros.predict(ROWS)) * mean, rtol=1e-3)


@pytest.mark.parametrize("covariance", ["model", "robust"])
def test_contrasts_and_bands_are_the_delta_method_over_all_predictors(covariance):
    y = np.random.default_rng(0).binomial(COUNT, 0.2)
    model = DEFRegressor(
        "poisson", "fixed(z)", "0", zeros="fixed(z)", zero_model="inflated"
    )
    model.set_params(covariance=covariance).fit(ROWS, y)
    V, row = model.cov_params().to_numpy(), pd.DataFrame({"z": [1.0]})
    assert V[0, 2] > 0.1 * np.sqrt(V[0, 0] * V[2, 2])  # a higher mean needs more zeros
    zero, mean = model.predict_zeros(row)[0], model.predict(row)[0]
    gradient = np.array([1, 1, -zero, -zero])  # of the log of the mean at z = 1
    band = model.predict_bands(row).iloc[0]
    assert np.log(band.mean_high / mean) == pytest.approx(
        1.96 * np.sqrt(gradient @ V @ gradient), rel=0.01
    )
    gradient = gradient - [1, 0, -model.predict_zeros(0 * row)[0], 0]
    ratio = model.contrast(row, 0 * row, scale="ratio")
    assert ratio.se / ratio.estimate == pytest.approx(
        np.sqrt(gradient @ V @ gradient), rel=1e-3
    )
    assert model.contrast(row, 0 * row, of="zeros").estimate == pytest.approx(
        zero - model.predict_zeros(0 * row)[0]
    )


def test_zeros_have_their_own_terms_in_every_report():
    rows = ROWS.assign(h=np.arange(len(ROWS)) % 20)
    model = DEFRegressor("poisson", "s(x, 6)", zeros="s(z, 6) + re(h)").fit(rows, COUNT)
    summary = model.summary()
    assert summary.terms.query("predictor == 'zeros'").p_value.tolist()[0] < 1e-6
    assert len(model.plot()) == 3 and len(model.dropout_) == 3
    assert model.marginal_effects(rows).loc["z", "high"] < 0
    assert_allclose(model.predict_distribution(rows).pmf(0), model.predict_zeros(rows))
    assert np.mean(model.simulate(rows, 20, 0) == 0) == pytest.approx(
        np.mean(COUNT == 0), abs=0.02
    )
    assert_allclose(
        model.predict(ROWS, exclude="re(h)"), model.predict(rows.assign(h=-1))
    )
    again = DEFRegressor(**model.get_params() | {"penalty": model.penalty_}).fit(
        rows, COUNT
    )
    assert_allclose(again.predict(rows), model.predict(rows), rtol=1e-2)
    model.plot_diagnostic(rows, COUNT, "rootogram")


def test_a_frequency_weight_is_a_number_of_copies():
    copies = 1 + np.arange(len(ROWS)) % 3
    model = DEFRegressor("poisson", "x", zeros="z", zero_model="inflated")
    weighted = model.fit(ROWS, COUNT, copies).cov_params()
    at = np.repeat(np.arange(len(ROWS)), copies)
    assert_allclose(
        model.fit(ROWS.iloc[at], COUNT[at]).cov_params(), weighted, rtol=1e-3, atol=1e-7
    )


def test_a_fixed_rate_is_a_ridge_scaled_by_the_information():
    y = RESPONSES["student_t", None] + ROWS.z
    fits = [
        DEFRegressor("student_t", "z", dropout=(p, 0), shape=3).fit(ROWS, y)
        for p in (0, 0.05)
    ]
    assert fits[1].mean_coef_["z"] / fits[0].mean_coef_["z"] == pytest.approx(
        0.95, abs=0.01
    )


@pytest.mark.parametrize(
    ("settings", "value", "message"),
    [
        ({"family": "beta"}, 0, r"0.0 in row 4: .*zeros='1'.*beta_binomial"),
        ({"family": "beta"}, 1, r"1.0 in row 4: .*1 - y.*beta_binomial"),
        ({"family": "beta"}, 7, r"7.0 in row 4: .*percentages"),
        ({"family": "lognormal"}, 0, r"row 4: .*zeros='1'"),
        ({"family": "box_cox_t"}, -1, r"row 4: .*'student_t'"),
        ({"family": "gamma", "zeros": "1"}, -1, r"row 4: .*'gaussian'"),
        ({"family": "gamma", "zeros": "1"}, 0.5, "No y is zero"),
        (
            {"family": "gamma", "zeros": "1", "zero_model": "inflated"},
            0,
            "is for family='poisson'",
        ),
        ({"family": "gamma", "zero_model": "inflated"}, 0, "needs a formula"),
        (
            {"family": "gamma", "zeros": "1", "solver": "sgd"},
            0,
            "sgd' does not apply to a model",
        ),
        ({"zeros": "x"}, 0, "zeros is for family="),
        ({"family": "beta", "solver": "sgd"}, 0.5, "sgd' does not apply to 'beta'"),
        ({"family": "student_t", "likelihood": "approximate"}, 0, "does not apply"),
        ({"family": "student_t", "shape": 0}, 0, "shape must be 'auto' or"),
        ({"family": "auto", "shape": 2}, 0, "belongs to one family"),
    ],
)
def test_errors_name_the_cause_and_a_remedy(settings, value, message):
    y = RESPONSES["beta", None].copy()
    y[4] = value
    with pytest.raises(ValueError, match=message):
        DEFRegressor(mean="x", **settings).fit(ROWS, y)


def test_the_papers_tools_refuse_other_families():
    with pytest.raises(ValueError, match="dropout_loss does not apply to 'beta'"):
        dropout_loss([0.5], [[1]], [0], [[1]], [0], dropout=(0.5, 0), family="beta")
    for family in ("student_t", "auto"):
        with pytest.raises(ValueError, match=f"random_search .*'{family}'"):
            random_search(
                DEFRegressor(family, "x"), ROWS, CURVE, bounds=((0, 0.5), (0, 0.5))
            )


def test_groups_in_an_inflation_that_is_not_there_do_not_run_away():
    rows = ROWS[:150].assign(h=np.arange(150) % 25)
    y = np.random.default_rng(0).poisson(2 * np.exp(CURVE[:150]))
    model = DEFRegressor("poisson", "s(x, 6)", zeros="re(h)", zero_model="inflated")
    assert model.fit(rows, y).converged_ and model.predict_zeros(rows).max() < 0.2
