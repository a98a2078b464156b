"""Nested and crossed groups, labels that change their spelling, and R's idioms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import features, response

from defglm import DEFRegressor


def test_numbered_groups_are_nested_and_crossed_and_not_divided():
    rng, cell = np.random.default_rng(0), np.repeat(np.arange(40), 6)
    rows = pd.DataFrame({"a": cell // 4 + 1, "b": cell % 4 + 1, "cell": cell})
    y = (
        rng.normal(size=40)[cell]
        + rng.normal(size=10)[cell // 4]
        + rng.normal(size=240)
    )
    for ours, spelt in {
        "re(a:b)": "re(cell)",
        "re(a/b)": "re(a) + re(cell)",
        "re(a*b)": "re(a) + re(b) + re(cell)",
    }.items():
        fits = (DEFRegressor(mean=f).fit(rows, y).predict(rows) for f in (ours, spelt))
        assert_allclose(*fits, atol=1e-6)
    model = DEFRegressor(mean="re(a/b)").fit(rows, y)
    assert_allclose(model.predict(rows, exclude="re(a / b)"), y.mean())
    model = DEFRegressor(mean="re(I(a/b))").fit(rows, y)
    assert model.summary().groups.levels.item() == (rows.a / rows.b).nunique()


@pytest.mark.parametrize(
    ("before", "after"),
    [("00{}".format, int), (str, float), ("Ward {}".format, "ward  {} ".format)],
)
def test_a_respelt_label_is_matched_with_a_warning(before, after):
    codes = np.repeat(np.arange(1, 9), 10)
    train, test = (pd.DataFrame({"g": list(map(f, codes))}) for f in (before, after))
    model = DEFRegressor(mean="re(g)").fit(train, response("gaussian", codes))
    with pytest.warns(UserWarning, match="differ only in type, case, spacing"):
        assert_allclose(model.predict(test), model.predict(train))


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"mean": "x + (1 + z | g)"}, r"write re\(g\) \+ re\(g\):z"),
        ({"mean": "x + offset(z)"}, "offset='z'"),
        ({"mean": "re(g):re(h)"}, r"re\(a:b\)"),
        ({"mean": "x", "dropout": 0}, r"dropout=\(0, 0\)"),
    ],
)
def test_an_idiom_of_r_gets_its_translation(options, remedy):
    with pytest.raises(ValueError, match=remedy):
        DEFRegressor(**options).fit(
            features().assign(h=np.arange(200) % 5), np.arange(200)
        )
