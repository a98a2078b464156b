"""Several wide groupings, which stay sparse, against the same fit with dense
algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from defglm import DEFRegressor
from defglm._input import design


def sample(family, n=3000):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.random(n), "a": rng.integers(150, size=n)})
    rows = rows.assign(
        b=rng.integers(90, size=n), c=rows.a // 3, g=rng.integers(4, size=n)
    )
    a, b, c, spread = 0.5 * rng.normal(size=(4, 150))
    eta = np.sin(5 * rows.x) + a[rows.a] + b[rows.b] + c[rows.c]
    if family == "gaussian":
        return rows, eta + np.exp(spread[rows.a] / 2 + spread[rows.b] / 3) * rng.normal(
            size=n
        )
    if family == "binomial":
        return rows, rng.random(n) < special.expit(eta)
    return rows, rng.poisson(2 * np.exp(eta))


@pytest.mark.parametrize(
    ("family", "mean", "dispersion"),
    [
        ("gaussian", "re(b) + s(x, 6) + re(a) + re(g)", "1"),
        ("gaussian", "x + re(a) + re(c)", "1"),
        ("gaussian", "x + re(a) + re(b)", "re(a) + re(b)"),
        ("poisson", "x + re(a) + re(b):x", "1"),
        ("binomial", "x + re(a) + re(b)", "0"),
    ],
)
def test_sparse_algebra_gives_the_dense_fit(monkeypatch, family, mean, dispersion):
    rows, y = sample(family)
    dense = DEFRegressor(family, mean, dispersion).fit(rows, y)
    monkeypatch.setattr(design, "_WIDE", 20)
    wide = DEFRegressor(family, mean, dispersion).fit(rows, y)
    assert [len(m._fitted.mean.design.groupings) for m in (dense, wide)] == [1, 2]
    assert wide.mean_coef_.index.equals(dense.mean_coef_.index)
    assert wide.smoothing_[0].index.equals(dense.smoothing_[0].index)
    assert np.abs((wide.mean_coef_ - dense.mean_coef_) / dense.mean_se_).max() < 0.1
    assert wide.edf_ == pytest.approx(dense.edf_, rel=0.02)
    ours, theirs = wide.summary(), dense.summary()
    assert_allclose(ours.coefficients.se, theirs.coefficients.se, rtol=0.05)
    assert_allclose(ours.groups, theirs.groups.loc[ours.groups.index], rtol=0.05)
    new = rows.assign(b=rows.b[::-1].to_numpy())  # pairs of levels that share no row
    for X in (rows, new):
        a, b = (
            np.ptp(m.predict_bands(X).iloc[:, 1:3].to_numpy(), axis=1)
            for m in (wide, dense)
        )
        assert np.median(a / b) == pytest.approx(1, abs=0.04)
    errors = [m.contrast(rows[:50], rows[50:100]).se for m in (wide, dense)]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


def test_fixed_rates_keep_the_exact_objective_and_its_limit():
    rows = pd.DataFrame({"a": np.arange(9000) % 3000, "b": np.arange(9000) % 2503})
    y = np.random.default_rng(0).normal(size=9000)
    assert DEFRegressor(mean="re(a) + re(b)").fit(rows, y).converged_
    with pytest.raises(ValueError, match="At fixed dropout rates, the model"):
        DEFRegressor(mean="re(a) + re(b)", dropout=(0.1, 0)).fit(rows, y)
