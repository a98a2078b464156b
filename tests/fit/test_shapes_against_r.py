"""Fits against those of pscl, glmmTMB, gamlss and lme4; see data/r/make_shapes.R."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from defglm import DEFRegressor
from defglm._families import FAMILIES, Parameters

FOLDER = Path(__file__).parents[1] / "data" / "r"
ROWS, GROUPS = (pd.read_csv(FOLDER / f"{k}_rows.csv") for k in ("shape", "group"))
VALUES = pd.read_csv(FOLDER / "shape_values.csv").groupby("name").value
R = {name: values.to_numpy() for name, values in VALUES}

COUNTS = {"dispersion": "0", "zeros": "z"}
INFLATED = COUNTS | {"zero_model": "inflated"}
CASES = {
    "hurdle poisson": ("poisson", "count", COUNTS),
    "hurdle negbin": ("negative_binomial", "count", COUNTS),
    "zeroinfl poisson": ("poisson", "count", INFLATED),
    "zeroinfl negbin": ("negative_binomial", "count", INFLATED),
    "beta": ("beta", "share", {}),
    "beta_binomial": ("beta_binomial", "hits", {"trials": "size"}),
    "gamma": ("gamma", "amount", {"zeros": "z"}),
    "student_t": ("student_t", "heavy", {}),
    "lognormal": ("lognormal", "skewed", {}),
    "box_cox_t": ("box_cox_t", "skewed", {}),
}


def joined(model, suffix):
    names = (f"{name}_{suffix}_" for name in ("mean", "dispersion", "zeros"))
    return np.concatenate([getattr(model, name, []) for name in names])


@pytest.mark.parametrize("name", CASES)
def test_an_unpenalised_fit_is_the_peers(name):
    family, y, options = CASES[name]
    model = DEFRegressor(family, "x + z", "x", dropout=(0, 0), covariance="model")
    model.set_params(**options).fit(ROWS, ROWS[y])
    assert model.log_likelihood_ == pytest.approx(
        R[f"{name} log-likelihood"][0], abs=1e-3
    )
    assert_allclose(joined(model, "coef"), R[f"{name} coef"], atol=2e-3)
    assert_allclose(model.predict(ROWS[:10]), R[f"{name} predicted"], rtol=1e-3)
    # Ours are REML's, with small-sample terms that the peers lack. The lognormal is a
    # double family, whose errors use the expected information and not the observed.
    tolerance = 0.2 if name == "lognormal" else 0.03
    assert_allclose(joined(model, "se"), R[f"{name} se"], rtol=tolerance)


@pytest.mark.parametrize("power", [-0.8, 0, 1.3])
def test_the_box_cox_t_distribution_is_that_of_gamlss(power):
    family = FAMILIES["box_cox_t"].with_extra(3, "shape").with_extra(power, "power")
    y, one = np.array([0.05, 0.7, 2, 3.5, 30]), np.ones(1)
    found = family.distribution(Parameters(np.log(2) * one, 4 * one, one, one, True))
    assert_allclose(found.logpdf(y), R[f"density {power}"], rtol=1e-7)
    assert_allclose(found.cdf(y), R[f"cdf {power}"], rtol=1e-7)


TERMS = {
    "crossed": "re(a) + re(b)",
    "nested": "re(a/room)",
    "both": "re(a/room) + re(b)",
}


@pytest.mark.parametrize("name", TERMS)
def test_wide_groupings_agree_with_lme4(name):
    model = DEFRegressor(mean=f"x + {TERMS[name]}", dropout=(0, 0), covariance="model")
    model.fit(GROUPS, GROUPS.y)
    assert model._fitted.mean.design.dense == 2
    model = pickle.loads(pickle.dumps(model))
    sd = model.summary().groups.loc["mean", "sd"]
    sd = sd[[k for k in ("re(a)", "re(a:room)", "re(b)") if k in sd]]
    sigma = model.predict_dispersion(GROUPS[:1]) ** -0.5
    assert_allclose(np.r_[sd, sigma], R[f"{name} sd"], rtol=0.01)
    assert_allclose(model.mean_coef_[:2], R[f"{name} coef"], atol=1e-3)
    assert_allclose(model.mean_se_[:2], R[f"{name} se"], rtol=0.01)
    assert_allclose(model.predict(GROUPS[:10]), R[f"{name} predicted"], atol=0.01)
