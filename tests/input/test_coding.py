"""Coded terms have the names and values that formulaic gives them."""

import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from defglm._input.formulas import slots
from defglm._input.formulas.coding import CodedTerm, Coding
from defglm._input.formulas.parsing import parse
from defglm._input.table import Table

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": rng.random(60),
        "z": rng.normal(size=60),
        "g": rng.choice(["b", "a", "c"], 60),
        "h": pd.Categorical(rng.choice(["lo", "hi"], 60), ["lo", "hi"]),
        "k": rng.integers(1, 5, 60),
        "one": "only",
        "band": pd.cut(np.arange(60), 3),
        "day": pd.Categorical(pd.date_range("2020", periods=3).repeat(20)),
    }
)
FORMULAS = [
    *("1", "x + z", "0 + x", "g", "0 + g", "g:h", "0 + g:h", "g*h*x", "x:g", "h + g:h"),
    *("g:h:C(k)", "x:g + g:z:h", "(g + h + x)**2", "g/h", "2.5:x", "x + one", "one:g"),
    *("band + day", "C(k)", "C(k > 2):g", "I(z > 0)*g", "I(g == 'a')", "C(g):C(h)"),
    *("C(g, Sum)*h", "C(k, Helmert)", "C(k, Diff):x", "C(k, Poly)", "C(g, contr.SAS)"),
    *("C(g, Treatment('b'))", "C(k, contr.helmert(reverse=False, scale=True))"),
    *("C(g, {'u': [1, 0, -1], 'v': [0, 2, 1]})", "0 + C(g, Sum)", "hashed(g, 5)"),
    *("C(g, levels=['c', 'b', 'a', 'd'])", "C(g, spans_intercept=False)"),
    *("poly(x, 3):g", "bs(x, df=5)", "bs(x, df=4, include_intercept=True)*h"),
    *("cr(x, df=4) + cc(z, df=3)", "center(x):scale(z)", "standardize(log(x))"),
    *("I(g.str.upper())", "poly(x, 2):poly(z, 2)", "I(np.c_[x, z])", "g:poly(x, 2):h"),
]


def code(formula, frame=FRAME, full_rank=True):
    return Coding(parse("mean", formula, list(frame)), Table(frame), full_rank)


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulaic_agrees(formula, monkeypatch):
    monkeypatch.setattr(slots, "_CHUNK", 64)
    expected = formulaic.model_matrix(formula, FRAME, context={})
    stored = pickle.dumps(code(formula).state())
    assert not any(name in stored for name in (b"pandas", b"formulaic", b"defglm"))
    coding = Coding.from_state(pickle.loads(stored))
    assert coding.names == list(expected.columns)
    for part in (slice(None), slice(7, 8), slice(20, 23)):
        matrix = coding.matrix(Table(FRAME[part]))
        assert matrix.has_canonical_format and matrix.data.all()
        assert_allclose(matrix.toarray(), expected[part].to_numpy(float), atol=1e-12)


def test_terms_describe_their_factors():
    coding = code("x:I(z**2):g + I(k > 1) + one")
    assert coding.terms == [
        CodedTerm("Intercept", slice(0, 1), (), set(), set()),
        CodedTerm("I(k > 1)", slice(1, 2), (), set(), {"I(k > 1)"}),
        CodedTerm("x:I(z ** 2):g", slice(2, 5), ("x", "I(z ** 2)"), {"x", "z"}, {"g"}),
    ]


def test_a_view_counts_the_users_rows():
    table = Table(FRAME.assign(x=FRAME.x.mask(FRAME.index == 41, 0)))
    views = table.rows(30, 50), table.rows(10, 60).take(np.arange(50) % 2 == 1)
    for view in (*views, views[1].rows(10, 20)):
        with pytest.raises(ValueError, match="-inf in row 41"):
            code("log(x)").matrix(view)
    whole = code("x*g").matrix(table).toarray()
    assert_allclose(code("x*g").matrix(views[0]).toarray(), whole[30:50])
