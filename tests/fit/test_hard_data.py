"""Valid data that are extreme or degenerate get the right fit."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import (
    CURVES,
    FAMILIES,
    FIXED,
    TRIALS,
    UNPENALISED,
    features,
    regressor,
    response,
    true_mean,
    wave,
)
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score

from defglm._families.negative_binomial import NegativeBinomial

# A fit at the edge of the family may say so, but must still converge.
pytestmark = pytest.mark.filterwarnings("error", "ignore:In .* of the rows the data")

SETTINGS = {"tuned": {}, "fixed": FIXED, "unpenalised": UNPENALISED}


def rmse(a, b):
    return np.sqrt(np.mean((np.asarray(a) - np.asarray(b)) ** 2))


@pytest.mark.parametrize("level", [1e3, 1e9])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_huge_counts(family, level):
    frame = features()
    y = np.random.default_rng(1).poisson(level, 200)
    trials = int(4 * level) if family == "binomial" else None
    model = regressor(family, mean="1", trials=trials).fit(frame, y)
    assert_allclose(model.predict(frame), y.mean(), rtol=1e-9)
    normal = stats.norm(y.mean(), y.std())
    assert model.score(frame, y) == pytest.approx(normal.logpdf(y).mean(), abs=0.01)
    curves = regressor(family, trials=trials, **CURVES).fit(frame, y)
    assert rmse(curves.predict(frame), level) < 0.3 * np.sqrt(level)


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("family", FAMILIES)
def test_units_of_a_covariate_do_not_matter(family, settings):
    frame, y = wave(family)
    model = regressor(family, mean="s(x, 8) + z", dispersion="z", **SETTINGS[settings])
    expected = model.fit(frame, y).predict_bands(frame)
    for factor in (1e-6, 5e3):
        other = frame.assign(x=(frame.x + 66) * factor, z=frame.z * factor)
        assert_allclose(model.fit(other, y).predict_bands(other), expected, 1e-4, 1e-5)


# Dropout at a given rate does depend on a feature's origin; tuned rates allow for it.
@pytest.mark.parametrize(("origin", "span"), [(1990, 30), (1.7e9, 1e5)])
@pytest.mark.parametrize("settings", ["tuned", "unpenalised"])
@pytest.mark.parametrize("family", FAMILIES)
def test_years_and_timestamps_need_no_centring(family, settings, origin, span):
    frame = features()
    y, moved = (
        response(family, 2 * frame.x - 1),
        frame.assign(x=origin + span * frame.x),
    )
    model = regressor(family, mean="x", dispersion="x", **SETTINGS[settings])
    expected = model.fit(frame, y).predict(frame)
    assert rmse(model.fit(moved, y).predict(moved), expected) < 0.01 * expected.std()


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_units_of_a_gaussian_response_do_not_matter(factor, shift):
    frame, y = wave()
    model = regressor(**CURVES).fit(frame, y)
    other = regressor(**CURVES).fit(frame, factor * y + shift)
    assert_allclose(
        (other.predict(frame) - shift) / factor, model.predict(frame), 0, 1e-3
    )
    gamma = other.predict_dispersion(frame) * factor**2
    assert_allclose(gamma, model.predict_dispersion(frame), rtol=1e-2)


@pytest.mark.parametrize("settings", ["tuned", "unpenalised"])
@pytest.mark.parametrize("dispersion", ["1", "g"])
@pytest.mark.parametrize(
    ("family", "limit"), [("poisson", 0), ("binomial", 0), ("binomial", TRIALS)]
)
def test_a_level_at_the_end_of_the_support(family, limit, dispersion, settings):
    frame = features()
    y = pd.Series(response(family, 0.5 * (frame.g == "a"))).where(frame.g != "c", limit)
    model = regressor(family, mean="g", dispersion=dispersion, **SETTINGS[settings])
    means = y.groupby(frame.g).transform("mean")
    with pytest.warns(UserWarning, match=r"separation: 'g\[T.c\]'"):
        model.fit(frame, y)
    assert_allclose(model.predict(frame), means, rtol=0.03, atol=0.1)
    assert np.isfinite(model.residuals(frame, y, 0)).all()
    assert np.isfinite(model.score(frame, y))
    assert not model.predict_bands(frame).isna().any(axis=None)


@pytest.mark.parametrize("dispersion", ["1", "s(x)"])
@pytest.mark.parametrize(
    ("family", "limit"), [("poisson", 0), ("binomial", 0), ("binomial", TRIALS)]
)
def test_a_stretch_at_the_end_of_the_support(family, limit, dispersion):
    frame, y = wave(family, n=400)
    y = np.where(frame.x < 0.3, limit, y)
    model = regressor(family, mean="s(x)", dispersion=dispersion).fit(frame, y)
    assert_allclose(model.predict(frame[frame.x < 0.2]), limit, atol=0.1)
    rest = frame[frame.x > 0.45]
    truth = true_mean(family, np.sin(6 * rest.x))
    assert rmse(model.predict(rest) / truth, 1) < 0.15
    assert 0.6 < np.median(model.predict_dispersion(rest)) < 1.6
    assert np.isfinite(model.residuals(frame, y, 0)).all()
    assert np.isfinite(model.score(frame, y))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_fold_of_zeros(family):
    frame, y = features(60), np.r_[np.zeros(40), np.arange(20) % 4]
    model = regressor(family, **CURVES)
    with pytest.warns(UserWarning, match="Every y is zero"):
        scores = cross_val_score(model, frame, y, cv=3, error_score="raise")
        model.fit(frame[:40], y[:40])
    assert np.isfinite(scores).all() and model.predict(frame).max() < 1e-3


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_constant_counts_are_predicted_with_a_caution(family):
    frame = features()
    with pytest.warns(UserWarning, match="as regular as counts can be"):
        model = regressor(family, **CURVES).fit(frame, np.full(200, 3))
    # Were the chance of another count above 3%, 200 equal ones would be a surprise.
    assert_allclose(model.predict_distribution(frame).pmf(3), 1, atol=0.03)
    with pytest.warns(UserWarning, match="as regular as counts can be"):
        model.set_params(uncertainty="none").fit(frame, np.full(200, 3))
    assert_allclose(model.predict_distribution(frame).pmf(3), 1, atol=1e-3)


def test_very_overdispersed_counts_keep_their_mean():
    frame, rng = features(2000), np.random.default_rng(1)
    y = rng.poisson(np.exp(1 + 2 * frame.x) * rng.gamma(0.2, 5, 2000))
    model = regressor("poisson", mean="x", dispersion="s(x, 6)").fit(frame, y)
    assert_allclose(model.mean_coef_, [1, 2], atol=0.4)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_an_outlier_leaves_distant_rows_alone(family):
    frame, y = wave(family)
    y[row := np.argmin(abs(frame.x - 0.1))] = 10**6
    with pytest.warns(UserWarning, match=f"in row {row},"):
        model = regressor(family, mean="s(x)", dispersion="s(x)").fit(frame, y)
    far = frame[frame.x > 0.5]
    truth = true_mean(family, np.sin(6 * far.x))
    # The double Poisson's gamma ends at 0 in every row, so its far rows are shrunk too.
    assert (
        rmse(model.predict(far), truth)
        < (1 if family == "poisson" else 0.7) * truth.std()
    )


@pytest.mark.parametrize("deviation", [1e-2, 1e-5, 0])
def test_a_curve_with_almost_no_noise_is_followed(deviation):
    frame = features()
    y = 2 * frame.x + np.random.default_rng(1).normal(0, deviation, 200)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* the mean fits some rows perfectly")
        model = regressor(mean="s(x)", dispersion="s(x)").fit(frame, y)
    assert rmse(model.predict(frame), 2 * frame.x) < max(deviation, 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_more_features_than_rows(family):
    X = np.random.default_rng(0).normal(size=(1060, 80))
    y = response(family, X[:, 0])
    model = regressor(family).fit(X[:60], y[:60])
    null = regressor(family, mean="1").fit(X[:60], y[:60])
    assert model.score(X[60:], y[60:]) > null.score(X[60:], y[60:])


@pytest.mark.parametrize("settings", ["tuned", "unpenalised"])
def test_constant_and_repeated_columns_change_no_prediction(settings):
    frame = features().assign(one=1.0, nought=0.0, again=lambda f: f.x, level="only")
    y = response("gaussian", 3 * frame.x)
    clean = regressor(mean="x", **SETTINGS[settings]).fit(frame, y)
    model = regressor(mean="x + one + nought + again + level", **SETTINGS[settings])
    assert_allclose(model.fit(frame, y).predict(frame), clean.predict(frame), atol=0.02)
    if settings == "unpenalised":
        assert np.isinf(model.mean_se_).all()


def test_separated_classes_are_finite_and_reported():
    frame = features()
    y = frame.x > 0.5
    with (
        pytest.warns(UserWarning, match="separation"),
        pytest.warns(ConvergenceWarning),
    ):
        model = regressor("binomial", mean="x", trials=1, max_iter=20, **UNPENALISED)
        model.fit(frame, y)
    assert np.array_equal(model.predict(frame) > 0.5, y)
    assert -0.05 < model.score(frame, y) <= 0


@pytest.mark.parametrize("settings", ["tuned", "fixed"])
@pytest.mark.parametrize("family", FAMILIES)
def test_integer_weights_equal_repeated_rows(family, settings):
    frame, y = wave(family)
    weight = np.random.default_rng(2).integers(0, 4, 200)
    weight[frame.x.argmax()] = 0  # so it must not set the last knot
    options = {"mean": "s(x, 8) + g", "dispersion": "s(x, 5)", **SETTINGS[settings]}
    weighted = regressor(family, **options).fit(frame, y, weight)
    rows = np.repeat(np.arange(200), weight)
    repeated = regressor(family, **options).fit(frame.iloc[rows], y[rows])
    assert_allclose(weighted.predict_bands(frame), repeated.predict_bands(frame), 1e-6)
    assert weighted.aic_ == pytest.approx(repeated.aic_)
    score = repeated.score(frame.iloc[rows], y[rows])
    assert weighted.score(frame, y, weight) == pytest.approx(score)


def test_memory_is_linear_in_rows_and_splines_stay_sparse():
    model = regressor(mean="s(x, 200)", dispersion="s(x, 10)", **FIXED)
    model.fit(*wave(n=2000))  # so that loading the kernels is not counted
    peaks = []
    for n in (10_000, 40_000):
        frame, y = wave(n=n)
        tracemalloc.start()
        model.fit(frame, y)
        peaks.append(tracemalloc.get_traced_memory()[1] / n)
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
    assert peaks[1] < 1000  # bytes a row: a gigabyte for a million; dense needs 1,600


def test_a_million_rows():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.random(1_000_000)})
    y = rng.normal(2 * frame.x, np.exp(frame.x))
    model = regressor(mean="x", dispersion="x", **UNPENALISED).fit(frame, y)
    assert_allclose(model.mean_coef_, [0, 2], atol=0.02)
    assert_allclose(model.dispersion_coef_, [0, -2], atol=0.02)


def test_short_curves_for_each_level_are_not_flattened():
    x, level = np.tile(np.geomspace(1, 9, 6), 10), np.repeat(np.arange(10), 6)
    frame, truth = (
        pd.DataFrame({"x": x, "g": pd.Categorical(level)}),
        (5 + level) * np.log(x),
    )
    model = regressor(mean="s(x, 5):g").fit(frame, response("gaussian", truth))
    assert rmse(model.predict(frame), truth) < 0.6  # the noise is 0.5


def test_no_knots_are_spent_on_a_gap():
    u = np.random.default_rng(0).random(500)
    frame, truth = pd.DataFrame({"x": u + 1000 * (np.arange(500) % 2)}), np.sin(6 * u)
    model = regressor(mean="s(x)").fit(frame, response("gaussian", truth))
    assert rmse(model.predict(frame), truth) < 0.12


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "tweedie"])
def test_a_response_of_zeros_is_named(family):
    with pytest.warns(UserWarning, match="Every y is zero"):
        regressor(family, mean="x").fit(features(50), np.zeros(50))


def test_amounts_on_a_lattice_are_named():
    y = 2.5 * response("poisson", np.full(200, -2.0))
    with pytest.warns(UserWarning, match="multiples of 2.5"):
        regressor("tweedie", mean="x").fit(features(), y)


def test_an_interval_for_amounts_far_from_the_data_warns():
    model = regressor("gamma", mean="x", dispersion="s(x)").fit(*wave("gamma"))
    with pytest.warns(UserWarning, match="says almost nothing of the dispersion"):
        model.predict_interval(pd.DataFrame({"x": [50.0]}))


def test_many_zeros_beside_a_free_gamma_need_few_evaluations(monkeypatch):
    rng, frame, calls = np.random.default_rng(0), features(400), []
    y = rng.poisson(np.exp(2 + frame.x)) * (rng.random(400) < 0.4)
    correction = NegativeBinomial.correction
    counted = lambda *arguments: calls.append(1) or correction(*arguments)  # noqa: E731
    monkeypatch.setattr(NegativeBinomial, "correction", counted)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        regressor("negative_binomial", mean="s(x) + te(x, z, knots=5)").fit(frame, y)
    assert 0 < len(calls) < 500
