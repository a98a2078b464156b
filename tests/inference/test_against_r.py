"""Standard errors and degrees of freedom against R's; see tests/data/r/make.R."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import optimize, stats

from defglm import DEFRegressor

FOLDER = Path(__file__).parents[1] / "data" / "r"
ROWS = pd.read_csv(FOLDER / "rows.csv")
R = {
    k: v.to_numpy() for k, v in pd.read_csv(FOLDER / "values.csv").groupby("name").value
}


def table(model):
    """The mean's coefficients, with the degrees of freedom that their intervals
    imply."""
    found = model.summary().coefficients.loc["mean"]
    quantiles = (found.high - found.unshrunk) / found.se
    df = [
        optimize.brentq(lambda d, q=q: stats.t.ppf(0.975, d) - q, 1, 1e13)
        for q in quantiles
    ]
    return found.assign(df=df)


def covariance(model):
    return model.cov_params().loc["mean", "mean"].to_numpy().ravel()


def test_robust_errors_are_hc2():
    model = DEFRegressor(mean="x + treated", covariance="robust").fit(ROWS, ROWS.y)
    assert_allclose(covariance(model), R["HC2"], rtol=1e-6)
    model = DEFRegressor("poisson", "x + g", "0", covariance="robust").fit(ROWS, ROWS.k)
    assert_allclose(covariance(model), R["Poisson HC2"], rtol=1e-3)


def test_clustered_errors_are_cr2_with_nearly_its_degrees_of_freedom():
    model = DEFRegressor(mean="x + treated", cluster="firm").fit(ROWS, ROWS.y)
    assert_allclose(covariance(model), R["CR2"], rtol=1e-6)
    ratio = table(model).df / R["CR2 df"]  # ours approximate theirs, on the safe side
    assert ratio.between(0.8, 1).all()


def test_sampling_weights_have_any_scale_and_match_the_survey_package():
    model = DEFRegressor(mean="x + treated", weights="sampling")
    first, second = (table(model.fit(ROWS, ROWS.y, ROWS.w * k)) for k in (1, 1e-7))
    assert_allclose(first, second, rtol=1e-5)
    assert_allclose(first.unshrunk, R["survey"][:3], rtol=1e-6)
    assert_allclose(
        first.se, R["survey"][3:], rtol=0.04
    )  # it has no leverage correction


def test_a_mixed_model_is_lmertests():
    model = DEFRegressor(mean="x + treated + re(firm)", covariance="model").fit(
        ROWS, ROWS.y
    )
    found, (estimate, se, df) = table(model), R["lmerTest"].reshape(3, 3)
    assert_allclose(found.unshrunk, estimate, rtol=1e-3)
    assert_allclose(found.se, se, rtol=2e-3)
    # We use the expected information, and lmerTest the observed. The intercept's value
    # is an average over the centred columns, which errs on the safe side.
    assert_allclose(found.df[1:], df[1:], rtol=0.03)
    assert 0.7 < found.df.iloc[0] / df[0] < 1
    group = model.summary().groups.loc["mean", "re(firm)"]
    assert_allclose([group.sd, group.levels], [R["lmer sd"][0], 14], rtol=1e-3)


def test_a_binary_mixed_model_is_near_glmers():
    """glmer's variance is not REML's, so with 14 groups it is about 10% smaller."""
    found = table(DEFRegressor("binomial", "x + re(firm)").fit(ROWS, ROWS.hit))
    estimate, se = R["glmer"].reshape(2, 2)
    assert np.all(np.abs(found.unshrunk - estimate) < 0.1 * se)
    assert_allclose(found.se, se, rtol=0.06)


def test_a_contrast_is_that_of_emmeans():
    model = DEFRegressor("poisson", "x + g", "0", dropout=(0, 0), covariance="model")
    A, B = (pd.DataFrame({"x": [0.5], "g": [level]}) for level in "ba")
    found = model.fit(ROWS, ROWS.k).contrast(A, B)
    assert_allclose(found[["estimate", "se"]], R["emmeans"], rtol=1e-4)


def test_a_factor_beside_its_curves_means_what_it_does_in_mgcv():
    found = table(
        DEFRegressor(mean="g + s(x):g", covariance="model").fit(ROWS, ROWS.wave)
    )
    estimate, se = R["mgcv"].reshape(2, 3)
    assert np.all(np.abs(found.unshrunk - estimate) < 0.3 * se)
    assert_allclose(found.se, se, rtol=0.06)
