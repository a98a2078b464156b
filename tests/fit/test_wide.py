"""Sparse matrices with many columns, and the classifier."""

import pickle
import tracemalloc

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from samples import EVERY_FAMILY, regressor, response, true_mean
from scipy import sparse
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from defglm import DEFClassifier, DEFRegressor


def words(n=3000, p=2500, each=12, seed=0):
    """Indicators whose frequencies follow Zipf's law."""
    rng, chance = np.random.default_rng(seed), 1 / np.arange(3, p + 3)
    columns = rng.choice(p, n * each, p=chance / chance.sum())
    entries = np.ones(n * each), (np.repeat(np.arange(n), each), columns)
    return sparse.csr_array(entries, (n, p)).minimum(1)


def effects(X, size=0.15, seed=1):
    return X @ np.random.default_rng(seed).normal(0, size, X.shape[1])


def test_given_strengths_solve_the_normal_equations():
    X = words(400)
    y, dense = response("gaussian", effects(X)), X.toarray()
    model = DEFRegressor(dropout=(0.2, 0), smoothing=(3, 0)).fit(X, y)
    centred = dense - dense.mean(axis=0)
    tau = 0.25 * (centred**2).sum(axis=0) + 3
    kernel = centred / tau @ centred.T
    expected = centred.T @ np.linalg.solve(kernel + np.eye(400), y - y.mean()) / tau
    assert_allclose(model.mean_coef_[1:], expected, atol=1e-4)
    edf = np.trace(np.linalg.solve(kernel + np.eye(400), kernel))
    assert model.edf_ == pytest.approx(edf + 2, rel=0.2)


def test_a_plain_ridge_is_scikit_learns():
    X = words(1000)
    y = effects(X, 0.5) + np.random.default_rng(2).logistic(size=1000) > 0
    ours = DEFClassifier(dropout=(0, 0), smoothing=(2, 0)).fit(X, y)
    theirs = LogisticRegression(C=0.5, tol=1e-10, max_iter=2000).fit(X, y)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-3)


def test_the_tuned_ridge_is_near_the_true_priors():
    X = words()
    y = response("gaussian", effects(X))  # the noise is 0.5
    model = DEFRegressor(dropout=(0, 0)).fit(X, y)
    assert 0.6 < model.smoothing_[0] / (0.5 / 0.15) ** 2 < 1.6
    again = clone(model).set_params(penalty=model.penalty_).fit(X, y)
    assert_allclose(again.predict(X), model.predict(X), atol=1e-3)


@pytest.mark.parametrize("dispersion", ["1", "."])
@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_each_family_predicts_and_its_intervals_cover(family, dispersion):
    X = words(5000)
    effect, rng = effects(X), np.random.default_rng(3)
    y, truth = response(family, effect), true_mean(family, effect)[2500:]
    model = regressor(family, dispersion=dispersion).fit(X[:2500], y[:2500])
    model, X, y = pickle.loads(pickle.dumps(model)), X[2500:], y[2500:]
    assert np.mean((model.predict(X) - truth) ** 2) < 0.75 * truth.var()
    found = model.predict_distribution(X)
    u = found.cdf(y)
    u -= rng.random(2500) * (found.pmf(y) if hasattr(found, "pmf") else u * (y == 0))
    assert np.mean(np.abs(u - 0.5) < 0.45) == pytest.approx(0.9, abs=0.025)
    assert model.simulate(X[:5], 3, 0).shape == (3, 5)


@pytest.mark.parametrize("mean", [None, "1"])
def test_the_dispersion_finds_the_features_that_add_noise(mean):
    X = words()
    y = np.random.default_rng(2).normal(0, np.exp(X[:, [2, 5]].sum(axis=1)))
    model = DEFRegressor(mean=mean, dispersion=".").fit(X, y)
    assert set(model.dispersion_coef_.nsmallest(2).index) == {"x2", "x5"}


def test_rows_that_share_a_rare_feature_do_not_feign_a_dispersion():
    rng, pair = np.random.default_rng(0), np.tile(np.arange(2100), 3)
    X = sparse.csr_array((np.ones(6300), (np.arange(6300), pair)))
    y = 3 * rng.normal(size=2100)[pair] + rng.normal(size=6300)
    constant, varying = (
        DEFRegressor(dispersion=terms).fit(X[:4200], y[:4200]).score(X[4200:], y[4200:])
        for terms in ("1", ".")
    )
    assert varying > constant - 0.03


def test_no_dense_matrix_is_made_and_empty_or_repeated_columns_are_harmless():
    X = words(2000, 30_000)
    X, y = sparse.hstack([X, X[:, :3], sparse.csr_array((2000, 5))]), effects(X)
    DEFRegressor().fit(X, y)  # compiles
    tracemalloc.start()
    coef = DEFRegressor().fit(X, y).mean_coef_.to_numpy()[1:]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 30_000 / 5
    assert_allclose(coef[-8:], [*coef[:3], *np.zeros(5)], atol=1e-9)


def test_what_cannot_be_computed_says_so():
    X = words(300)
    model = DEFRegressor().fit(X, effects(X))
    assert "beyond 2,000 columns" in " ".join(repr(model.summary()).split())
    for call in (
        model.cov_params,
        lambda: model.mean_se_,
        lambda: model.predict_bands(X),
    ):
        with pytest.raises(ValueError, match="need a covariance matrix"):
            call()


def test_up_to_the_dense_limit_there_are_still_standard_errors():
    X = words(2000, 320, 30)
    model = DEFRegressor().fit(X, response("gaussian", effects(X)))
    dense = np.c_[np.ones(2000), X.toarray()]
    expected = 0.5 * np.sqrt(np.linalg.inv(dense.T @ dense).diagonal())
    assert_allclose(model.summary().coefficients.se["mean"], expected, rtol=0.06)


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "NaN|missing"), (np.inf, "inf"), (1j, "[Cc]omplex")]
)
def test_a_bad_entry_is_refused(value, message):
    X = words(50).astype(type(value))
    X.data[7] = value
    with pytest.raises(ValueError, match=message):
        DEFRegressor().fit(X, np.arange(50))


def test_other_widths_are_refused():
    X = words(50)
    with pytest.raises(ValueError, match="2499 features.*expecting 2500"):
        DEFRegressor().fit(X, np.arange(50)).predict(X[:, 1:])
    with pytest.raises(ValueError, match="limit for a sparse matrix"):
        DEFRegressor().fit(sparse.csr_array((50, 10**8)), np.arange(50))


def test_the_classifier_works_on_text_in_scikit_learns_tools():
    X = words(600, 900)
    texts = [" ".join(f"w{j}" for j in row.nonzero()[0]) for row in X.toarray()]
    labels = np.where(effects(X) > np.median(effects(X)), "pos", "neg")
    model = make_pipeline(CountVectorizer(), DEFClassifier())
    assert cross_val_score(model, texts, labels, cv=3, scoring="roc_auc").min() > 0.7
    calibrated = pickle.loads(
        pickle.dumps(CalibratedClassifierCV(model, cv=2).fit(texts, labels))
    )
    assert calibrated.score(texts, labels) > 0.8


@pytest.mark.filterwarnings("ignore::UserWarning")  # its toy classes are separated
@parametrize_with_checks([DEFClassifier()])
def test_the_classifier_passes_scikit_learns_checks(estimator, check):
    if (
        "weight_equivalence" in check.func.__name__
        and sklearn.__version__[:4] == "1.6."
    ):
        pytest.skip("this version gives its two copies of the data different labels")
    check(estimator)
