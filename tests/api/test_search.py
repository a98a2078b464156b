"""`random_search` against a plain loop of refits."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import efron_log_terms
from samples import FAMILIES, UNPENALISED, regressor, trials_of, wave
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from defglm import DEFRegressor, random_search

pytestmark = pytest.mark.filterwarnings("error")

BOX = ((0, 0.5), (0, 0.9))


def model_of(family="gaussian", **settings):
    formulas = {
        "mean": "s(x, 8, bounds=(0, 1))",
        "dispersion": "s(x, 4, bounds=(0, 1))",
    }
    return regressor(family, **{**formulas, **UNPENALISED, **settings})


def held_out_score(model, frame, y):
    if model.family == "gaussian" or model.likelihood == "exact":
        return model.score(frame, y)
    rows = zip(y, model.predict(frame), model.predict_dispersion(frame), strict=True)
    trials = trials_of(model.family)
    return np.mean([efron_log_terms(mu, g, trials, k)[k] for k, mu, g in rows])


@pytest.mark.parametrize(
    ("family", "likelihood", "parameter"),
    [(family, "approximate", "dropout") for family in FAMILIES]
    + [("poisson", "exact", "dropout"), ("gaussian", "approximate", "smoothing")],
)
def test_scores_equal_those_of_plain_refits(family, likelihood, parameter):
    frame, y = wave(family, n=120)
    model = model_of(family, likelihood=likelihood)
    # With a fold for each group, the folds are known whatever the seed.
    search = random_search(
        model,
        frame,
        y,
        parameter=parameter,
        bounds=BOX,
        draws=4,
        folds=3,
        groups=frame.g,
        random_state=0,
    )
    pairs, expected = (
        list(map(tuple, search.scores_[["mean", "dispersion"]].values)),
        [],
    )
    for pair in pairs:
        refit = clone(model).set_params(**{parameter: pair})
        scores = [
            held_out_score(refit.fit(frame[~out], y[~out]), frame[out], y[out])
            for out in (frame.g == level for level in "abc")
        ]
        expected.append(np.mean(scores))
    assert_allclose(search.scores_["score"], expected, rtol=1e-5)
    assert search.best_params_ == {parameter: pairs[np.argmax(expected)]}
    best = clone(model).set_params(**search.best_params_).fit(frame, y)
    assert_allclose(search.best_estimator_.predict(frame), best.predict(frame))
    assert not hasattr(model, "mean_coef_")


def test_a_draw_that_sends_gamma_to_its_limit_does_not_spoil_the_next():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(1, 4, 60), "g": np.tile(["a", "b"], 30)})
    y = rng.binomial(20, 1 / (1 + np.exp(8 - 2 * frame.x)))
    model = DEFRegressor("binomial", "x", "1", trials=20, likelihood="exact")
    options = {"draws": 40, "folds": 2, "groups": frame.g, "random_state": 0}
    scores = random_search(model, frame, y, bounds=[(0, 0.9)] * 2, **options).scores_
    for draw in scores.itertuples():
        model.set_params(dropout=(draw.mean, draw.dispersion))
        with warnings.catch_warnings(action="ignore"):  # of gamma at its limit
            afresh = [
                model.fit(frame[~out], y[~out]).score(frame[out], y[out])
                for out in (frame.g == level for level in "ab")
            ]
        assert_allclose(draw.score, np.mean(afresh), rtol=1e-3)


def test_the_seed_decides_the_result_and_the_workers_do_not():
    def scores(n_jobs, seed=0):
        options = {"draws": 520, "folds": 2, "n_jobs": n_jobs, "random_state": seed}
        return random_search(model_of(), *wave(), bounds=BOX, **options).scores_

    serial = scores(None)
    pd.testing.assert_frame_equal(scores(2), serial, check_exact=True)
    assert not np.isin(scores(None, seed=1)["mean"], serial["mean"]).any()


@pytest.mark.parametrize(("log", "middle"), [(False, 50.005), (True, 1)])
def test_draws_fill_the_box_and_the_plot_marks_the_best(log, middle):
    search = random_search(
        model_of(),
        *wave(),
        parameter="smoothing",
        bounds=((0.01, 100), (3, 3)),
        draws=200,
        folds=2,
        log=log,
        random_state=0,
    )
    draws = search.scores_
    assert draws["mean"].between(0.01, 100).all() and (draws["dispersion"] == 3).all()
    assert 0.38 < np.mean(draws["mean"] < middle) < 0.62
    ax = Figure().subplots()
    assert search.plot(ax) is ax
    assert_allclose(ax.collections[0].get_offsets(), draws[["mean", "dispersion"]])
    assert tuple(ax.lines[-1].get_xydata()[0]) == search.best_params_["smoothing"]


def test_other_automatic_settings_are_settled_once():
    model = model_of("poisson", smoothing="auto")
    search = random_search(model, *wave("poisson"), bounds=BOX, draws=3, random_state=0)
    assert min(search.best_estimator_.smoothing) > 0
    assert search.best_estimator_.likelihood == "exact"


def test_failed_fits_are_counted():
    with pytest.warns(ConvergenceWarning) as caught:
        search = random_search(
            model_of(max_iter=1), *wave(), bounds=BOX, draws=3, random_state=0
        )
    assert "15 of 15 fits" in str(caught[0].message)
    assert list(search.scores_["failed"]) == [5, 5, 5]


def test_progress_is_shown_when_asked_for(capsys):
    for progress in (True, False):
        random_search(model_of(), *wave(), bounds=BOX, draws=2, progress=progress)
        assert ("10/10" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameter": "lambda"}, "choose from 'dropout', 'smoothing'"),
        ({"bounds": (0, 1)}, "bounds must be"),
        ({"bounds": ((0.5, 0.1), (0, 1))}, "low <= high"),
        ({"bounds": ((0, 3), (0, 6))}, "probability"),
        ({"log": True}, "0 < low"),
        ({"draws": 0}, "draws must be"),
        ({"folds": 1}, "folds must be"),
        ({"groups": [1, 2]}, "one label for each"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        random_search(model_of(), *wave(), **{"bounds": BOX, **options})
