"""A tuned fit keeps strong effects, wherever its features lie."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import EVERY_FAMILY, features, regressor, response

from defglm import DEFRegressor

pytestmark = pytest.mark.filterwarnings("error")

FORMULAS = ["x + z", "x * g", "g + x:g", "x * z", "I(x**2) + x", "s(x, 6) + z"]
FORMULAS += ["poly(x, 2, raw=True)", "x * z * g", "te(x, z, knots=4)"]
origins = st.sampled_from([0.0, -3.0, 273.15, 2000.0])
units = st.sampled_from([1.0, 1e-4, 2.54, 1e5])


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(
    family=st.sampled_from(EVERY_FAMILY),
    mean=st.sampled_from(FORMULAS),
    dispersion=st.sampled_from(["1", *FORMULAS[:6]]),
    moves=st.tuples(origins, units, origins, units),
)
def test_origin_and_unit_change_nothing(family, mean, dispersion, moves):
    frame = features(150)
    y = response(family, frame.x * (frame.g == "a") + 0.3 * frame.z * frame.x)
    moved = frame.assign(
        x=(frame.x + moves[0]) * moves[1], z=(frame.z + moves[2]) * moves[3]
    )
    here, there = (
        regressor(family, mean=mean, dispersion=dispersion).fit(X, y)
        for X in (frame, moved)
    )
    assert_allclose(there.predict_bands(moved), here.predict_bands(frame), 1e-3, 1e-3)
    assert there.score(moved, y) == pytest.approx(here.score(frame, y), abs=1e-4)


@pytest.mark.parametrize(
    "formula", ["kelvin * site", "kelvin + I(kelvin**2)", "kelvin + twin"]
)
def test_strong_effects_and_their_errors_are_those_of_least_squares(formula):
    rng = np.random.default_rng(0)
    t = rng.uniform(-1, 1, 600)
    frame = pd.DataFrame({"kelvin": 290 + 10 * t, "site": rng.choice(["n", "s"], 600)})
    frame["twin"] = frame.kelvin + 0.1 * rng.normal(size=600)
    signal = {"*": t * (frame.site == "n"), "I": t**2, "t": frame.twin - frame.kelvin}
    effect = next(value for key, value in signal.items() if f" {key}" in formula)
    y = 2 * effect / effect.std() + rng.normal(size=600)
    ours = DEFRegressor(mean=formula).fit(frame, y)
    theirs = smf.ols(f"y ~ {formula}", frame.assign(y=y)).fit()
    assert (
        abs(ours.mean_coef_.iloc[-1] - theirs.params.iloc[-1])
        < 0.2 * theirs.bse.iloc[-1]
    )
    assert ours.mean_se_.iloc[-1] == pytest.approx(theirs.bse.iloc[-1], rel=0.03)


def test_an_interaction_with_years_in_the_dispersion_is_kept():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"year": rng.uniform(1990, 2020, 3000), "g": rng.choice(["a", "b"], 3000)}
    )
    log_gamma = 0.06 * (frame.year - 2005) * (frame.g == "b")
    model = DEFRegressor(mean="1", dispersion="year * g").fit(
        frame, rng.normal(0, np.exp(-log_gamma / 2))
    )
    assert (
        abs(model.dispersion_coef_.iloc[-1] - 0.06)
        < 3 * model.dispersion_se_.iloc[-1]
        < 0.02
    )


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_rates_given_back_on_the_raw_columns_give_nearly_the_same_fit(family):
    frame = features()
    y = response(family, frame.x)
    tuned = regressor(family, mean="x + z").fit(frame, y)
    again = regressor(family, mean="x + z", dropout=tuned.dropout_).fit(frame, y)
    assert np.max(np.abs(again.mean_coef_ - tuned.mean_coef_) / tuned.mean_se_) < 0.05
