"""The scikit-learn contract, with formulas too."""

import pickle

import numpy as np
import pytest
from joblib import Parallel, delayed, parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from samples import FIXED, regressor, wave
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_info, threadpool_limits

from defglm import DEFRegressor

FORMULAS = {"mean": "s(scale(x), 8) + poly(z, 2) + g", "dispersion": "s(x, 4):g"}


# The checks' tiny data sets are often fitted perfectly, which rightly warns.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks([DEFRegressor()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def fitted():
    frame, y = wave("poisson")
    return regressor("poisson", **FORMULAS).fit(frame, y), frame, y


def test_pickle_and_clone(fitted):
    model, frame, y = fitted
    for copy in (pickle.loads(pickle.dumps(model)), clone(model).fit(frame, y)):
        assert_array_equal(
            copy.predict_bands(frame[:9]), model.predict_bands(frame)[:9]
        )
        assert str(copy.summary()) == str(model.summary())


def test_a_pickle_holds_no_training_rows():
    model = regressor(**FORMULAS, **FIXED)
    small, large = (len(pickle.dumps(model.fit(*wave(n=n)))) for n in (200, 5000))
    assert large < small + 1000


def test_tuned_strengths_can_be_given_back(fitted):
    model, frame, y = fitted
    again = clone(model).set_params(penalty=model.penalty_)
    assert_allclose(
        clone(again).fit(frame, y).predict(frame), model.predict(frame), 1e-4
    )


def test_changing_a_parameter_does_not_change_a_fit(fitted):
    model, frame, _ = fitted
    changed = pickle.loads(pickle.dumps(model))
    changed.set_params(family="gaussian", mean="1", noise="gaussian")
    assert_array_equal(changed.predict(frame), model.predict(frame))
    assert str(changed.summary()) == str(model.summary())


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_joblib_workers(fitted, backend):
    model, frame, y = fitted
    jobs = delayed(clone(model).fit)(frame, y), delayed(model.predict)(frame)
    refitted, predicted = Parallel(2, backend=backend)(jobs)
    assert_allclose(refitted.predict(frame), model.predict(frame), rtol=1e-6)
    assert_allclose(predicted, model.predict(frame))


def test_pipeline_in_a_grid_search():
    frame, y = wave("poisson")
    frame = frame[["x", "z"]]
    model = regressor("poisson", mean="s(x, 8)", **FIXED)
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), model)
    grid = {"defregressor__mean": ["z", "s(x, 8)"]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(frame, y)
    scores = [
        model.fit(frame.iloc[train], y[train]).score(frame.iloc[test], y[test])
        for train, test in KFold(3).split(frame)
    ]
    assert search.best_params_ == {"defregressor__mean": "s(x, 8)"}
    assert search.best_score_ == pytest.approx(np.mean(scores))


def test_a_threaded_cross_validation_gives_blas_its_threads_back():
    frame, y = wave()
    with threadpool_limits(2, "blas"), parallel_config("threading"):
        before = threadpool_info()
        cross_val_score(regressor(mean="s(x)"), frame, y, cv=8, n_jobs=4)
        assert threadpool_info() == before
