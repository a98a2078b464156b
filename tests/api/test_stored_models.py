"""Pickles are plain data, and those of a release open whole in every later one."""

import copy
import inspect
import io
import lzma
import pickle
import subprocess
import sys
from functools import cache
from importlib.util import find_spec

import joblib
import numpy as np
import pandas as pd
import pytest
import stored_cases as cases
from numpy.testing import assert_allclose
from sklearn.base import clone

from defglm import DEFRegressor, random_search
from defglm._storage.stored import _RECORDS, FORMAT

COLUMNS = cases.sample()
needs_same_pandas = pytest.mark.skipif(
    pd.__version__ < "3" or not find_spec("pyarrow"),
    reason="it contains pandas 3's own objects, with pyarrow's inside",
)


@cache
def fixture(number):
    return pickle.loads(lzma.decompress(cases.path(number).read_bytes()))


def opened(number, name):
    return pickle.loads(fixture(number)["cases"][name][0])


def assert_same(now, then, where=""):
    """`now` may have gained keys."""
    if isinstance(then, dict):
        for key in then:
            if key == "text" and "plot" not in where:  # a summary's wording may change
                continue
            if key in ("statistic", "p_value") and "/terms" in where:  # now corrected
                known = np.isfinite(then[key]["values"])
                assert np.isfinite(now[key]["values"])[known].all(), where
                continue
            assert_same(now[key], then[key], f"{where}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for i, pair in enumerate(zip(now, then)):
            assert_same(*pair, f"{where}/{i}")
    elif isinstance(then, float):
        # Without dropout, a stored covariance has only four digits for a centred curve.
        rel = 1e-3 if "/plot" in where or "/terms" in where else 1e-7
        close = pytest.approx(then, rel=rel, abs=1e-2 * rel, nan_ok=True)
        assert now == close or ("/plot" in where and np.isinf(then)), where
    else:
        assert now == then, where


def foreign_names(value):
    """What its pickle imports, besides numpy and our two public classes."""
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.split(".")[0] != "numpy":
                names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    return names - {"defglm.DEFRegressor", "defglm.SearchResult"}


def stored_cases():
    for number in [*range(1, FORMAT + 1), "2-18aac0a"]:  # the last has more cases
        if cases.path(number).exists():
            for name in fixture(number)["cases"]:
                has_frames = number == 1 or name in ("study", "summary")
                marks = [needs_same_pandas] if has_frames else []
                yield pytest.param(number, name, marks=marks)


def test_every_format_has_its_fixture():
    assert all(cases.path(number).exists() for number in range(1, FORMAT + 1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("number", "name"), list(stored_cases()))
def test_a_stored_object_tells_what_it_did_and_again_when_resaved(number, name):
    columns, before = fixture(number)["columns"], fixture(number)["cases"][name][1]
    resaved = pickle.loads(pickle.dumps(opened(number, name)))
    assert_same(cases.readings(name, resaved, columns), before)
    if name not in cases.NOT_MODELS and not name.startswith("distribution"):
        assert not foreign_names(opened(number, name))


@needs_same_pandas
def test_three_models_that_the_first_release_kept_itself():
    stored = pickle.loads((cases.FOLDER / "format1.pickle").read_bytes())
    assert len(stored) == 3
    for model, X, y, (mean, bands, interval, *_, score, _) in stored:
        assert_allclose(model.predict(X), mean)
        assert_allclose(model.predict_bands(X), bands)
        assert_allclose(model.predict_interval(X), interval)
        assert model.score(X, y) == pytest.approx(score)


@needs_same_pandas
@pytest.mark.parametrize("name", ["poisson fixed", "stateful", "rates in a Series"])
def test_a_format_1_model_has_every_parameter_and_refits(name):
    model, (X, y) = opened(1, name), cases.data(name, fixture(1)["columns"])
    before = model.predict(X)
    assert model.get_params().keys() == DEFRegressor().get_params().keys()
    assert_allclose(clone(model).fit(X, y).predict(X), before, rtol=1e-4)
    assert_allclose(model.fit(X, y).predict(X), before, rtol=1e-4)


@needs_same_pandas
def test_a_format_1_model_answers_the_newer_calls():
    name = "poisson tuned"
    model, (X, _) = opened(1, name), cases.data(name, fixture(1)["columns"])
    effects = model.predict_terms(X).query("predictor == 'mean'").groupby("row").effect
    assert_allclose(np.exp(effects.sum()) * X["size"], model.predict(X))
    assert model.summary().terms["term"].tolist() == ["z", "g", "s(x)", "s(x)"]


@needs_same_pandas
def test_a_format_1_model_opens_before_defglm_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).n_features_in_)"
    stored, root = fixture(1)["cases"]["array"][0], cases.FOLDER.parents[1]
    command = [sys.executable, "-c", code]
    assert subprocess.check_output(command, input=stored, cwd=root).strip() == b"2"


@pytest.mark.filterwarnings("ignore:SGD uses", "ignore:The fit did not converge")
@pytest.mark.parametrize("name", cases.MODELS | cases.LATER_MODELS)
def test_a_new_model_is_plain_data_and_loses_nothing(name):
    model = cases.unfitted(name).fit(*cases.data(name, COLUMNS))
    assert not foreign_names(model)
    X, y = cases.data(name, COLUMNS, cases.SHOWN)
    told = [
        cases.plain(
            [m.get_params(), m.predict_bands(X), m.score(X, y), repr(m.summary())]
        )
        for m in (pickle.loads(pickle.dumps(model)), model)
    ]
    assert told[0] == told[1]


def through_joblib(value, folder):
    joblib.dump(value, folder / "model")
    return joblib.load(folder / "model", mmap_mode="r")


@pytest.mark.parametrize(
    "trip",
    [through_joblib, lambda v, _: copy.deepcopy(v), lambda v, _: copy.copy(v)],
    ids=["joblib", "deepcopy", "copy"],
)
def test_other_ways_of_copying(trip, tmp_path):
    X, y = cases.data("poisson tuned", COLUMNS)
    model = cases.unfitted("poisson tuned").fit(X, y)
    twin = trip(model, tmp_path)
    assert vars(twin).keys() == vars(model).keys()
    pd.testing.assert_series_equal(twin.mean_coef_, model.mean_coef_)
    pd.testing.assert_frame_equal(twin.predict_interval(X), model.predict_interval(X))
    pd.testing.assert_frame_equal(twin.summary().terms, model.summary().terms)


def test_a_search_whose_parameters_hold_a_series():
    X, y = cases.data("gaussian tuned", COLUMNS)
    box = {"bounds": ((0, 5), (0, 5)), "draws": 3, "random_state": 0}
    model = cases.unfitted("gaussian tuned")
    search = random_search(model, X, y, parameter="smoothing", **box)
    rates = search.best_estimator_.dropout[0]
    assert not foreign_names(search) | foreign_names(clone(search.best_estimator_))
    twin = pickle.loads(pickle.dumps(search))
    pd.testing.assert_series_equal(twin.best_estimator_.dropout[0], rates)
    pd.testing.assert_frame_equal(twin.scores_, search.scores_)
    assert twin.best_params_ == search.best_params_


class Annotated(DEFRegressor):
    pass


def test_a_subclass_keeps_its_type_and_its_own_attributes():
    model = Annotated(**cases.FIXED).fit(*cases.data("array", COLUMNS))
    model.notes = {"$": pd.Series(["a"], dtype="category")}
    twin = pickle.loads(pickle.dumps(model))
    assert type(twin) is Annotated
    pd.testing.assert_series_equal(twin.notes["$"], model.notes["$"])


@pytest.mark.parametrize("kind", _RECORDS)
def test_the_format_lists_every_field(kind):
    record, fields = _RECORDS[kind]
    assert fields.split() == list(inspect.signature(record).parameters)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("defglm._storage.stored.FORMAT", FORMAT + 1)
        stored = pickle.dumps(DEFRegressor())
    with pytest.raises(ValueError, match=f"format {FORMAT + 1} by a newer .* upgrade"):
        pickle.loads(stored)
