"""Bad input gets an error that names the cause; nothing is dropped or misread."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from samples import FIXED, features, regressor
from scipy import sparse
from sklearn.exceptions import NotFittedError

pytestmark = pytest.mark.filterwarnings("error")

FRAME = features(40).assign(cars=np.arange(40) % 7, size=10)


def fit(frame=FRAME, family="poisson", weight=None, **settings):
    model = regressor(family, **{"mean": "s(x, 5) + z + g", **FIXED, **settings})
    return model.fit(frame, frame["cars"], weight)


def spoil(column, value):
    """The frame with this value in rows 3 and 9, under an index of other numbers."""
    values = [value if i in (3, 9) else v for i, v in enumerate(FRAME[column])]
    return FRAME.assign(**{column: values}).set_axis(range(100, 140))


@pytest.mark.parametrize("column", ["x", "z", "cars", "size"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, None, pd.NA])
def test_missing_and_infinite_numbers(column, value):
    message = f"'{column}'.* in row 3: fill or remove"
    with pytest.raises(ValueError, match=message):
        fit(spoil(column, value), exposure="size")
    bad = spoil(column, value)
    with pytest.raises(ValueError, match=message):
        fit(exposure="size").score(bad, bad.cars)


@pytest.mark.parametrize(
    ("column", "value", "settings", "message"),
    [
        ("g", None, {}, "'g' has (NaN|None) in row 3: fill or remove"),
        ("g", " ", {}, "'g' has ' ' in row 3: fill or remove"),
        ("g", "a ", {}, "'g' has 'a ' in row 3: another level is spelt almost alike"),
        ("g", "A.", {}, "'g' has 'A.' in row 3: .*merge them, or write C.g."),
        ("x", "1,5", {}, "'x' has '1,5' in row 3: it must hold numbers"),
        ("z", "1,5", {}, "'z' has '1,5' in row 3: it must hold numbers.*C.z."),
        ("z", "n.a.", {}, "'z' has 'n.a.' in row 3: it must hold numbers"),
        ("z", 1e200, {}, "'z' has 1e.200 in row 3: .*rescale"),
        ("z", 1j, {}, "'z' must be real"),
        ("x", 0, {"mean": "log(x)"}, r"'log\(x\)' has -inf in row 3"),
        ("x", -1, {"mean": "s(log(x))"}, r"'log\(x\)' has NaN in row 3"),
        ("cars", "1,5", {}, "'cars'. has '1,5' in row 3: it must hold numbers"),
        ("cars", "4", {}, "'cars'. has '4' in row 3: it must hold numbers"),
        ("cars", -1, {}, "'cars'. has -1.0 in row 3: a count cannot be negative"),
        ("cars", 2.5, {}, "'cars'. has 2.5 in row 3: .*exposure"),
        ("cars", 0.25, {"family": "binomial"}, "0.25 in row 3: .*not a proportion"),
        ("cars", 21, {"family": "binomial"}, "21.0 in row 3: successes exceed"),
        ("size", 0, {"exposure": "size"}, "'size' .* row 3: it must be positive"),
        ("size", 0, {"family": "gaussian", "scale": "size"}, "row 3: .*positive"),
        ("size", 7.5, {"family": "binomial", "trials": "size"}, "row 3: .*whole"),
    ],
)
def test_a_bad_value_is_named_with_its_column_and_row(column, value, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(spoil(column, value), **settings)


@pytest.mark.parametrize("form", ["{:.2f}", "{:.0%}", "$ {:,.2f}", "{:.1e}", "'{:.1f}"])
def test_numbers_written_as_text_do_not_become_a_factor(form):
    with pytest.raises(ValueError, match="'z' has .* must hold numbers"):
        fit(FRAME.assign(z=(1e4 * FRAME.z).map(form.format)))


def test_a_csv_with_decimal_commas():
    text = FRAME.to_csv(sep=";", decimal=",", index=False)
    with pytest.raises(ValueError, match="'z' has '.*,.*' in row 0: .*decimal"):
        fit(pd.read_csv(io.StringIO(text), sep=";"), mean="z")


def test_a_csv_read_with_the_wrong_separator():
    frame = pd.read_csv(io.StringIO(FRAME.to_csv(sep=";", index=False)))
    with pytest.raises(ValueError, match="no column 'x'.*check sep"):
        regressor(mean="x").fit(frame, FRAME.cars)


@pytest.mark.parametrize(
    ("column", "value", "mean"),
    [("g", "d", "g"), ("g", "d", "s(x, 4):g"), ("size", 11, "C(size)")],
)
def test_an_unseen_level(column, value, mean):
    message = f"'{column}' has {value!r} in row 3: the fit did not see this level; use"
    with pytest.raises(ValueError, match=message):
        fit(mean=mean).predict(spoil(column, value))


def test_an_unseen_level_of_a_computed_factor():
    with pytest.raises(ValueError, match="not seen"):
        fit(mean="C(np.floor(x * 2))").predict(spoil("x", 7))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME[:0], "no rows"),
        (FRAME.assign(x=2.0), "'x' is constant"),
        (FRAME.assign(z=1e-200 * FRAME.z), "'z' is below 1e-100"),
        (FRAME.assign(z=pd.date_range("2020", periods=40).date), "'z' holds dates"),
        (FRAME.assign(z=pd.period_range("2020", periods=40)), "'z' holds dates"),
        (FRAME.assign(z=[f"{1 + i % 9}.10.2024" for i in range(40)]), "'z' .* dates"),
        (FRAME.assign(g=[[1]] * 40), "'g' must hold one value in each row"),
        (FRAME.rename(columns={"size": "x"}), "several columns named 'x'"),
        (FRAME.rename(columns={"x": "x "}), "no column 'x'; it has 'x '.*backticks"),
    ],
)
def test_a_bad_frame(frame, message):
    with pytest.raises(ValueError, match=message):
        fit(frame)


@pytest.mark.parametrize(
    ("X", "y", "weight", "message"),
    [
        (FRAME, FRAME.cars, None, "X holds the response 'cars'"),
        (FRAME, "cars", None, r"such as X\['cars'\]"),
        (FRAME, [1, 2], None, "X has 40 rows but y has 2"),
        (pl.LazyFrame({"x": [1]}), [1], None, "collect"),
        ([[1], [2]], np.ma.array([1, 2], mask=[0, 1]), None, "y has NaN in row 1"),
        (np.ma.array([[1], [2]], mask=[0, 1]), [1, 2], None, "'x0' has NaN in row 1"),
        (
            sparse.csr_array([[1, 0], [0, np.inf]]),
            [1, 2],
            None,
            "'x1' has inf in row 1",
        ),
        ([[1], [2]], [1, 2], [1, -1], "sample_weight has -1.0 in row 1"),
        ([[1], [2]], [1, 2], [0, 0], "Every sample_weight is zero"),
        ([[1], [2], [np.nan]], [1, 2, 3], [0, 1, 1], "NaN in row 2"),
    ],
)
def test_bad_arguments_of_fit(X, y, weight, message):
    with pytest.raises(ValueError, match=message):
        regressor().fit(X, y, weight)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "poison"}, "choose from 'gaussian', 'poisson', 'binomial'"),
        ({"noise": "normal"}, "choose from 'bernoulli', 'gaussian'"),
        ({"solver": "adam"}, "choose from 'newton', 'sgd'"),
        ({"likelihood": "true"}, "choose from 'auto', 'approximate', 'exact'"),
        (
            {"exposure": "Size"},
            "no column 'Size'; it has 'x', 'z', 'g', 'cars', 'size'",
        ),
        ({"exposure": FRAME["size"]}, "column name .* add it to X"),
        ({"trials": 9}, "trials is for family='binomial'"),
        ({"dropout": 0.1}, "a pair .mean, dispersion."),
        ({"dropout": (1, 0)}, "probability, at least 0 and below 1"),
        ({"dropout": (np.nan, 0)}, "probability"),
        ({"dropout": ({"zz": 0.1}, 0)}, "needs exactly these: 'z', "),
        ({"smoothing": (-1, 0)}, "at least 0"),
        ({"smoothing": ([1, 2], 0)}, r"a number for each of \['s\(x\)'\]"),
        ({"max_iter": 0}, "max_iter must be a whole number"),
        ({"tol": -1}, "tol must be"),
    ],
)
def test_a_bad_option(settings, message):
    with pytest.raises(ValueError, match=message):
        fit(**settings)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("s(xx)", "no column 'xx'; it has 'x', 'z', 'g'"),
        ("poly(xx, 2)", "no column 'xx'"),
        ("s(x, k=5)", "choose from 'knots', 'bounds', 'period'"),
        ("s(x, by=g)", r"write s\(.*\):group"),
        ("s(x, z)", "one variable"),
        ("s(x):s(z)", "multiplies two"),
        ("exp(s(x))", "inside another function"),
        ("s(x, knots=2)", "from 3 to"),
        ("s(x, period=0)", "period .* positive"),
        ("s(x, bounds=(1, 0))", r"must be \(low, high\)"),
        ("s(x, bounds=(0, 23), period=24)", "span one period"),
        ("s(x", "Cannot read the formula[^\x1b]*$"),
        ("cars ~ x", "only what follows the '~'"),
        (["x"], "must be a formula"),
        ("x + x^2", r"write I\(x\*\*2\)"),
        ("sqrt(x)", "'sqrt' is unknown; choose from .*np.sqrt"),
        ("exp10(x)", "'exp10' is unknown"),
        ("I(x - x.mean())", "depends on other rows"),
        ("s(x / np.max(x))", "depends on other rows"),
    ],
)
def test_a_bad_formula(formula, message):
    with pytest.raises(ValueError, match=message):
        fit(mean=formula)


@pytest.mark.parametrize(
    "formula",
    [
        "s(x, knots=10**6)",
        "name",
        "C(number)",
        "C(number + 1)",
        "C(number % 300):C(number % 301)",
        "s(x, knots=100):C(number % 300)",
    ],
)
def test_a_huge_design_is_refused_before_it_is_built(formula):
    number = np.arange(100_000)
    frame = pd.DataFrame({"x": number, "number": number, "cars": 1})
    frame["name"] = "n" + frame.number.astype(str)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="2,?000"):
            fit(frame, mean=formula)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["predict_bands", "predict_interval"])
def test_a_level_given_in_per_cent(method):
    with pytest.raises(ValueError, match="such as 0.95"):
        getattr(fit(), method)(FRAME, 95)


def test_use_before_fit():
    for use in (lambda m: m.predict_bands(FRAME), lambda m: m.summary()):
        with pytest.raises(NotFittedError):
            use(regressor())
