"""Objects that users pickle, and all that each can tell. Only public calls are used.

To keep a new format, run ``python tests/stored_cases.py NUMBER`` at the commit that
releases it. Format 1 was written so by commit a172300. Never rewrite an old file.
"""

import lzma
import pickle
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse

import defglm
from defglm import DEFRegressor, random_search
from defglm.studies import simulation_study

FOLDER = Path(__file__).with_name("data")
FIXED = {"dropout": (0.02, 0.2), "smoothing": (1.0, 10.0)}
SHOWN = 6  # rows whose predictions are kept

INPUTS = {
    "pandas": lambda f: f,
    "categorical": lambda f: f.assign(
        g=pd.Categorical(f.g, ["c", "unused", "a", "b"]),
        band=pd.cut(f.x, [-1, 0.3, 0.6, 2]),
        day=pd.Categorical(pd.Timestamp("2020") + pd.to_timedelta(f.k, "D")),
        kind=f.g.replace({"b": "__other__"}),
    ),
    "nullable": lambda f: f.convert_dtypes(),
    "odd names": lambda f: f.rename(columns={"x": "car speed", "g": "Größe"}),
    "numbered": lambda f: f[["x", "z", "g"]].set_axis([0, 1, 2], axis=1),
    "polars": lambda f: pl.DataFrame(f.to_dict("list")).cast(
        {"g": pl.Enum(["b", "c", "a"])}
    ),
    "dict": lambda f: f.to_dict("list"),
    "array": lambda f: f[["x", "z"]].to_numpy(),
    "sparse": lambda f: sparse.csr_array(f[["x", "flag"]].to_numpy(float)),
}
CURVES = {"mean": "s(x, 6) + z + g", "dispersion": "s(x, 4, period=1)"}
RATES = pd.Series({"z": 0.1, "x": 0.3})
# Each is a family, an input and the settings; those with a formula alone are FIXED.
MODELS = {
    "gaussian tuned": ("gaussian", "pandas", CURVES),
    "poisson tuned": ("poisson", "pandas", CURVES | {"exposure": "size"}),
    "binomial tuned": ("binomial", "pandas", CURVES | {"trials": "size"}),
    "gaussian fixed": ("gaussian", "pandas", CURVES | FIXED | {"scale": "size"}),
    "poisson fixed": ("poisson", "pandas", CURVES | FIXED | {"offset": "x"}),
    "binomial fixed": ("binomial", "pandas", CURVES | FIXED | {"trials": 12}),
    "half tuned": ("gaussian", "pandas", CURVES | {"dropout": (0, 0)}),
    "exact": ("poisson", "pandas", CURVES | FIXED | {"likelihood": "exact"}),
    "plain GLM": ("poisson", "pandas", {"mean": "x", "dispersion": "0", **FIXED}),
    "logistic": ("binomial", "pandas", {"mean": "s(x, 5) + z"}),
    "sgd": (
        "poisson",
        "pandas",
        CURVES | FIXED | {"solver": "sgd", "random_state": 0, "max_iter": 2000},
    ),
    "gaussian noise": (
        "gaussian",
        "pandas",
        CURVES | FIXED | {"noise": "gaussian", "perturb_intercept": True},
    ),
    "rates in a Series": (
        "gaussian",
        "pandas",
        {"mean": "x + z", "dropout": (RATES, 0), "smoothing": (0, 0)},
    ),
    "array": ("gaussian", "array", {"dispersion": None}),
    "array curve": ("gaussian", "array", "s(x0, 5) + x1"),
    "sparse": ("gaussian", "sparse", FIXED),
    "numbered": ("gaussian", "numbered", FIXED),
    "polars": ("gaussian", "polars", "g + s(x, 4):flag"),
    "dict": ("gaussian", "dict", "x*g"),
    "nullable": ("gaussian", "nullable", "C(k) + flag + g:z"),
    "odd names": ("gaussian", "odd names", "s(`car speed`, 4):Größe + Q('car speed')"),
    "categorical": ("gaussian", "categorical", "g + band + day"),
    "underscored level": ("gaussian", "categorical", "kind + C(kind, contr.sum):x"),
    "stateful": ("gaussian", "pandas", "poly(x, 2):g + center(z) + scale(log(size))"),
    "formulaic's splines": (
        "gaussian",
        "pandas",
        "bs(x, df=4, include_intercept=True) + cr(z, df=3) + cc(size, df=3)",
    ),
    "contrasts": (
        "gaussian",
        "pandas",
        "C(g, contr.sum) + C(k, contr.poly) + C(flag, contr.treatment(True)):x",
    ),
    "more contrasts": (
        "gaussian",
        "pandas",
        "C(g, {'u': [1, 0, -1]}) + C(k, Helmert()):z + hashed(g, 4):x",
    ),
    "declared levels": ("gaussian", "pandas", "C(g, levels=['c', 'b', 'a', 'd'])"),
    "computed factors": (
        "gaussian",
        "pandas",
        "C(x > 0.5) + I(g.map({'a': 5, 'b': 2, 'c': 1})) + I(z > 0) + 2:size",
    ),
    "number and factor": ("gaussian", "pandas", "k + C(k):x"),
    "interactions": ("gaussian", "pandas", "0 + g:C(k) + x:z"),
    "curves by level": ("gaussian", "pandas", {"mean": "s(x, 4):g"}),
    "curves by number": ("gaussian", "pandas", "s(x, 4):z + s(x, 4):I(z > 0)"),
    "computed curves": (
        "gaussian",
        "pandas",
        "0 + s(scale(z), 4) + s(x, 4, bounds=(-1, 2)) + s(x, 5):C(k):flag",
    ),
}
LATER_MODELS = {  # since format 1
    "negative binomial": ("negative_binomial", "pandas", CURVES),
    "gamma": ("gamma", "pandas", CURVES),
    "tweedie": ("tweedie", "pandas", CURVES),
    "surface": ("gaussian", "pandas", {"mean": "te(x, z, knots=(4, 4))"}),
    "groups": ("poisson", "categorical", {"mean": "x + re(g) + re(band)"}),
    "quantile knots": ("gaussian", "pandas", "s(exp(z), 5, spacing='quantile')"),
    "mapped curve": ("gaussian", "pandas", "s(x * g.map({'a': 1, 'b': 2, 'c': 3}), 4)"),
    "clusters": (
        "poisson",
        "categorical",
        {"mean": "fixed(x) + s(z, 5, order=1)", "cluster": "band"},
    ),
    "nested": ("gaussian", "categorical", {"mean": "x + re(g/band)"}),
    "lognormal": ("lognormal", "pandas", CURVES),
    "student_t": ("student_t", "pandas", CURVES),
    "box_cox_t": ("box_cox_t", "pandas", CURVES),
    "beta": ("beta", "pandas", CURVES),
    "beta_binomial": ("beta_binomial", "pandas", CURVES | {"trials": "size"}),
    "hurdle": ("poisson", "pandas", CURVES | {"zeros": "x + re(g)"}),
    "inflated": (
        "poisson",
        "pandas",
        {"mean": "x", "zeros": "1", "zero_model": "inflated"},
    ),
    "auto": ("auto", "pandas", CURVES),
}
STAND_INS = {  # the column that serves as a family's response, if it has none
    **dict.fromkeys(("lognormal", "box_cox_t", "beta"), "gamma"),
    **{"student_t": "gaussian", "beta_binomial": "binomial", "auto": "tweedie"},
}
# Results that contain frames or distributions, and so are not plain data.
NOT_MODELS = ("study", "summary", "double poisson", "double binomial", "double exact")


def path(number):
    return FOLDER / f"format{number}.pickle.xz"


def sample(n=120):
    rng = np.random.default_rng(0)
    x, size = rng.random(n), rng.integers(8, 13, n)
    mean = np.exp(1 + np.sin(6 * x))
    columns = {
        "x": x,
        "z": rng.normal(size=n),
        "g": rng.choice(["a", "b", "c"], n),
        "k": rng.integers(1, 4, n),
        "flag": rng.random(n) < 0.5,
        "size": size,
        "gaussian": rng.normal(mean, 0.5),
        "poisson": rng.poisson(mean),
        "binomial": rng.binomial(size, mean / 10),
        "negative_binomial": rng.negative_binomial(3, 3 / (3 + mean)),
        "gamma": rng.gamma(4, mean / 4),
        "tweedie": rng.gamma(2 * rng.poisson(mean), 0.5),
    }
    return {name: values.tolist() for name, values in columns.items()}


def data(name, columns, rows=None):
    """X and y for the model of that name."""
    family, kind, _ = (MODELS | LATER_MODELS)[name]
    frame = pd.DataFrame(columns)[:rows]
    y = frame[STAND_INS.get(family, family)].to_numpy()
    y = y / (1 + y) if family == "beta" else y
    return INPUTS[kind](frame), (y > 3).astype(int) if name == "logistic" else y


def unfitted(name):
    family, _, settings = (MODELS | LATER_MODELS)[name]
    if isinstance(settings, str):
        settings = {"mean": settings, **FIXED}
    return DEFRegressor(family, **settings)


def plain(value):
    if isinstance(value, pd.Series):
        return {"index": value.index.tolist(), "values": value.tolist()}
    if isinstance(value, pd.DataFrame):
        return {name: plain(column) for name, column in value.items()}
    if isinstance(value, dict):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, tuple | list):
        return [plain(entry) for entry in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def drawn(axes):
    """The text of each panel, and a few points of all that it shows."""
    panels = []
    for ax in np.ravel(axes):
        shapes = [line.get_xydata() for line in ax.lines]
        shapes += [p.vertices for c in ax.collections for p in c.get_paths()]
        shapes += [np.asarray(c.get_offsets()) for c in ax.collections]
        panels.append(
            {
                "text": [ax.get_title(), ax.get_xlabel(), ax.get_ylabel()],
                "points": [shape[:: 1 + len(shape) // 5] for shape in shapes],
            }
        )
    plt.close("all")
    return panels


def summary_readings(summary):
    return {
        "coefficients": summary.coefficients,
        "curves": summary.curves,
        "terms": getattr(summary, "terms", None),
    }


def model_readings(model, X, y):
    fitted = [name for name in dir(model) if name[-1] == "_" and name[0] != "_"]
    return {
        "parameters": model.get_params(),
        "attributes": {name: getattr(model, name) for name in fitted},
        "predict": model.predict(X),
        "dispersion": model.predict_dispersion(X),
        "bands": model.predict_bands(X),
        "interval": model.predict_interval(X),
        "variance": model.predict_distribution(X).var(),
        "score": model.score(X, y),
        "residuals": model.residuals(X, y, random_state=0),
        "summary": summary_readings(model.summary()),
        "plot": drawn(model.plot()),
        "terms": model.predict_terms(X),
    }


def readings(name, stored, columns):
    """All that the stored object of that name can tell, as plain data."""
    if name == "unfitted":
        found = stored.get_params()
    elif name == "search":
        X, y = data("poisson fixed", columns, SHOWN)
        found = {
            "best": stored.best_params_,
            "scores": stored.scores_,
            "plot": drawn(stored.plot()),
            "model": model_readings(stored.best_estimator_, X, y),
        }
    elif name == "study":
        found = {part: getattr(stored, part) for part in ("errors", "tuning", "scores")}
        found["curves"] = stored.curves("binomial", 1, 250, "pmle")[::100]
    elif name == "summary":
        found = summary_readings(stored)
    elif name.startswith("distribution of"):
        found = [stored.mean(), stored.var(), stored.cdf(3), stored.ppf(0.8)]
    elif name.startswith("double"):
        found = [stored.mean(), stored.var(), stored.pmf(3), stored.ppf(0.8)]
    else:
        found = model_readings(stored, *data(name, columns, SHOWN))
    return plain(found)


def objects(columns):
    names = MODELS | LATER_MODELS
    made = {name: unfitted(name).fit(*data(name, columns)) for name in names}
    search = {"bounds": ((0, 0.5), (0, 0.5)), "draws": 4, "folds": 2, "random_state": 0}
    X, y = data("poisson fixed", columns)
    made |= {
        "unfitted": unfitted("rates in a Series"),
        "search": random_search(unfitted("poisson fixed"), X, y, **search),
        "study": simulation_study("binomial", 1, 250, "pmle", replicates=2, draws=3),
        "summary": made["gaussian tuned"].summary(),
        "double poisson": defglm.double_poisson([2.0, 5.0], 0.5),
        "double binomial": defglm.double_binomial(9, [2.0, 5.0], 1.5),
        "double exact": made["exact"].predict_distribution(X[:SHOWN]),
    }
    for name in LATER_MODELS:
        rows = data(name, columns, SHOWN)[0]
        made[f"distribution of {name}"] = made[name].predict_distribution(rows)
    return made


if __name__ == "__main__":
    plt.switch_backend("agg")
    number, columns = int(sys.argv[1]), sample()
    cases = {
        name: (pickle.dumps(made), readings(name, made, columns))
        for name, made in objects(columns).items()
    }
    with lzma.open(path(number), "xb") as file:
        pickle.dump({"columns": columns, "cases": cases}, file)
