"""Does this term matter, and what does it do?"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import UNPENALISED, features, response, wave
from scipy import stats

from defglm import DEFRegressor

pytestmark = pytest.mark.filterwarnings("error")


def test_unpenalised_linear_terms_get_the_f_test():
    frame, y = wave()
    ours = DEFRegressor(mean="x + z + g", **UNPENALISED).fit(frame, y).summary().terms
    theirs = sm.stats.anova_lm(smf.ols("y ~ x + z + g", frame.assign(y=y)).fit(), typ=2)
    assert list(ours) == ["predictor", "term", "edf", "statistic", "p_value"]
    assert_allclose(ours.p_value, theirs.loc[ours.term, "PR(>F)"], rtol=1e-5)
    assert_allclose(ours.edf, [1, 1, 2])


def test_null_terms_are_seldom_rejected_and_real_ones_often():
    rng, tables = np.random.default_rng(0), []
    formula = "s(x, 8) + s(z, 6) + g + re(h)"
    for seed in range(120):
        frame = features(150, seed).assign(h=rng.integers(0, 10, 150))
        y = rng.normal(0.8 * np.sin(6 * frame.x), np.exp(frame.x - 0.5))
        tables.append(
            DEFRegressor(mean=formula, dispersion=formula).fit(frame, y).summary().terms
        )
    terms = pd.concat(tables).assign(
        real=lambda t: t.term == "s(x)", rejected=lambda t: t.p_value < 0.05
    )
    rate = terms.groupby(["real", "predictor"]).rejected.mean()
    low, high = np.array(stats.binom(360, 0.05).interval(0.99)) / 360
    assert rate[False].between(low, high).all() and rate[True].min() > 0.7


@pytest.mark.parametrize("term", ["re(h)", "te(x, z, knots=4)", "s(x, 6):g"])
def test_other_kinds_of_term_are_found(term):
    frame = features(300).assign(h=np.arange(300) % 12)
    effect = np.cos(frame.h) + frame.x * frame.z + frame.x * (frame.g == "a")
    terms = (
        DEFRegressor(mean=term).fit(frame, response("gaussian", effect)).summary().terms
    )
    assert terms.p_value.item() < 0.01


def test_effects_add_up_to_the_predictors():
    frame = features().assign(h=np.arange(200) % 6, t=2.0)
    y = response("poisson", np.sin(6 * frame.x))
    model = DEFRegressor(
        "poisson", "s(x) + z * g + re(h)", "s(z, 5)", exposure="t"
    ).fit(frame, y)
    terms = model.predict_terms(frame)
    assert list(terms) == ["row", "predictor", "term", "effect", "se", "low", "high"]
    sums = terms.groupby(["predictor", "row"]).effect.sum()
    assert_allclose(2 * np.exp(sums["mean"]), model.predict(frame))
    assert_allclose(np.exp(sums["dispersion"]), model.predict_dispersion(frame))
    assert terms.query("term == 's(x)'").effect.mean() == pytest.approx(0, abs=1e-9)


def test_errors_of_effects_are_those_of_statsmodels():
    frame, y = wave("poisson")
    ours = DEFRegressor("poisson", "s(x, 5) + z", "0", **UNPENALISED).fit(frame, y)
    knots = np.linspace(frame.x.min(), frame.x.max(), 5)
    formula = f"y ~ cr(x, knots={knots[1:-1].tolist()}, constraints='center') + z"
    theirs = smf.glm(formula, frame.assign(y=y), family=sm.families.Poisson()).fit()
    terms = ours.predict_terms(frame, 0.9).set_index("term")
    for name, columns in {"s(x)": slice(1, 5), "z": slice(5, 6)}.items():
        contrast = np.zeros_like(theirs.model.exog)
        contrast[:, columns] = theirs.model.exog[:, columns]
        expected = theirs.t_test(contrast)
        assert_allclose(terms.loc[name, "se"], expected.sd, rtol=5e-3)
        assert_allclose(
            terms.loc[name, ["low", "high"]], expected.conf_int(0.1), atol=1e-3
        )
