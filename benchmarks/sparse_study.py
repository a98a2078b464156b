"""Compare dropout, ridge and the lasso on real data with many rare features.

    python benchmarks/sparse_study.py

It rewrites `results/sparse_*.csv`, in about two minutes. Every strength and exponent
is chosen on the training rows. A score is a log predictive density of the test rows,
for each 100 rows.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import records
from records import Record
from scipy import sparse, special, stats
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.model_selection import KFold
from sparse_data import SETS, SparseSet, artwork_years

from defglm import DEFClassifier, DEFRegressor

VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "dropout alone": {"smoothing": (0, 0)},
    "ridge alone": {"dropout": (0, 0)},
}
REFERENCES = ("default", "ridge alone", "scikit-learn ridge", "ridge with t errors")
EXPONENTS = (-0.25, 0, 0.25, 0.5, 0.75, 1)
WIDE = 2001  # with fewer columns, a fixed dropout rate gets a dense fit with no ridge
FOLDS, EXPONENT_FOLDS, LEVEL, SIGNAL, WORDS = 7, 3, 0.9, 4, 8
STEP, PATIENCE, MOST_STEPS = np.sqrt(2), 3, 40  # of a peer's grid of strengths


def padded(X: Any) -> Any:
    empty = sparse.csr_matrix((X.shape[0], max(WIDE - X.shape[1], 0)))
    return sparse.hstack([X, empty], format="csr")


def fit(X: Any, y: Any, binary: bool, **settings: Any) -> Any:
    return (DEFClassifier if binary else DEFRegressor)(**settings).fit(padded(X), y)


def log_scores(model: Any, X: Any, y: Any) -> Any:
    if isinstance(model, DEFClassifier):
        return special.log_expit((2 * y - 1) * model.decision_function(padded(X)))
    return model.predict_distribution(padded(X)).logpdf(y)


def power_ridge(X: Any, y: Any, X_new: Any, y_new: Any, binary: bool, k: float) -> Any:
    """The new rows' scores under the penalty ``sum(count**k * beta**2)``."""
    scale = sparse.diags(np.maximum(X.getnnz(axis=0), 1.0) ** (-k / 2))
    model = fit(X @ scale, y, binary, **VARIANTS["ridge alone"])
    return log_scores(model, X_new @ scale, y_new)


def exponent_curve(X: Any, y: Any, binary: bool) -> pd.Series:
    """Each exponent's cross-validated score. The ridge is tuned within each fold."""
    scores = np.empty((len(y), len(EXPONENTS)))
    for used, out in KFold(EXPONENT_FOLDS, shuffle=True, random_state=0).split(X):
        for j, k in enumerate(EXPONENTS):
            scores[out, j] = power_ridge(X[used], y[used], X[out], y[out], binary, k)
    return pd.Series(100 * scores.mean(axis=0), EXPONENTS)


def _peer(lasso: bool, binary: bool, strength: float, rows: int) -> Any:
    """`strength` is the penalty's factor, beside a loss that is summed over rows."""
    if not binary:
        return Lasso(strength / rows, tol=1e-3) if lasso else Ridge(strength)
    if not lasso:
        return LogisticRegression(C=1 / strength, max_iter=1000)
    # liblinear penalises the intercept too, which a large scaling makes negligible.
    options = {"intercept_scaling": 10, "tol": 1e-3, "random_state": 0}
    return LogisticRegression(C=1 / strength, l1_ratio=1, solver="liblinear", **options)


def tuned_peer(
    X: Any, y: Any, X_new: Any, binary: bool, lasso: bool
) -> tuple[Any, Any, int]:
    """The new rows' predictors, the cross-validated ones, and the grid's best step.

    The grid descends from a very strong penalty until `PATIENCE` steps gain nothing.
    """

    def predictor(strength: float, X: Any, y: Any, X_new: Any) -> Any:
        model = _peer(lasso, binary, strength, len(y)).fit(X, y)
        return X_new @ model.coef_.ravel() + model.intercept_

    if lasso:
        top = np.abs(X.T @ (y - y.mean())).max()
    else:
        top = 64 * len(y) * np.mean(_deviations(X) ** 2) * (y.var() if binary else 1)
    folds = list(KFold(FOLDS, shuffle=True, random_state=0).split(X))
    least, best, kept = np.inf, 0, y
    for step in range(MOST_STEPS):
        eta = np.empty(len(y))
        for used, out in folds:
            eta[out] = predictor(top / STEP**step, X[used], y[used], X[out])
        losses = -special.log_expit((2 * y - 1) * eta) if binary else (y - eta) ** 2
        if losses.sum() < least:
            least, best, kept = losses.sum(), step, eta
        if step == best + PATIENCE:
            break
    # The lasso's best strength grows with the rows, and ridge's does not.
    strength = top / STEP**best * (FOLDS / (FOLDS - 1) if lasso else 1)
    return predictor(strength, X, y, X_new), kept, best


def _deviations(X: Any) -> Any:
    """The standard deviation of each column."""
    first, second = (np.ravel(M.sum(axis=0)) / X.shape[0] for M in (X, X.power(2)))
    return np.sqrt(np.maximum(second - first**2, 0))


def peer_scores(
    X: Any, y: Any, X_new: Any, y_new: Any, binary: bool
) -> Iterator[tuple[str, Any, Record]]:
    """A Gaussian peer's error distribution is fitted to cross-validated residuals."""
    deviation = _deviations(X)
    standardise = sparse.diags(1 / np.where(deviation > 0, deviation, np.inf))
    for name, a, b in [
        ("scikit-learn ridge", X, X_new),
        ("standardised ridge", X @ standardise, X_new @ standardise),
        ("lasso", X, X_new),
    ]:
        eta, held_out, step = tuned_peer(a, y, b, binary, name == "lasso")
        if binary:
            yield name, special.log_expit((2 * y_new - 1) * eta), {"step": step}
            continue
        error = np.sqrt(np.mean((y - held_out) ** 2))
        yield name, stats.norm.logpdf(y_new, eta, error), {"step": step}
        if name == "scikit-learn ridge":  # heavy tails, with one scale for all rows
            t = stats.t(*stats.t.fit(y - held_out, 5, loc=0, scale=error))
            yield "ridge with t errors", t.logpdf(y_new - eta), {"step": step}


def coverage(models: dict[str, Any], X: Any, y: Any) -> Iterator[Record]:
    """By thirds of the rows, in the order of the dispersion model's interval width."""
    ends = {name: m.predict_interval(padded(X), LEVEL) for name, m in models.items()}
    order = np.argsort(np.ptp(ends["dispersion"].to_numpy(), axis=1), kind="stable")
    for third, rows in zip(("narrow", "middle", "wide"), np.array_split(order, 3)):
        for name, interval in ends.items():
            low, high = interval.to_numpy()[rows].T
            yield {
                "method": name,
                "third": third,
                "rows": len(rows),
                "covered": int(np.sum((low <= y[rows]) & (y[rows] <= high))),
                "width": np.mean(high - low),
            }


def extreme_words(model: Any, X: Any, names: Any) -> Iterator[Record]:
    """The features that multiply the standard deviation by the most and the least."""
    factor = np.exp(-model.dispersion_coef_.to_numpy()[1 : 1 + len(names)] / 2)
    order, counts = np.argsort(-factor, kind="stable"), X.getnnz(axis=0)
    for j in np.r_[order[:WORDS], order[-WORDS:]]:
        yield {"word": names[j], "count": counts[j], "factor": factor[j]}


def study(data: SparseSet) -> Iterator[tuple[str, Record]]:
    """The records of one set, each with the name of its table."""
    X, y, X_new, y_new, names = data.split()
    binary, real, counts = data.binary, data.half != "simulated", X.getnnz(axis=0)
    size = {"rows": len(y), "test rows": len(y_new), "features": X.shape[1]}
    size["median count"] = int(np.median(counts))
    yield "sets", {"half": data.half, "binary": binary} | size

    models = {name: fit(X, y, binary, **own) for name, own in VARIANTS.items()}
    if real and not binary:
        models["dispersion"] = fit(X, y, binary, dispersion=".")
        both = {name: models[name] for name in ("default", "dispersion")}
        yield from (("coverage", r) for r in coverage(both, X_new, y_new))
        yield from (("words", r) for r in extreme_words(both["dispersion"], X, names))
    scores = {name: log_scores(m, X_new, y_new) for name, m in models.items()}
    details: dict[str, Record] = {
        name: {"rate": m.dropout_[0], "ridge": m.smoothing_[0]}
        | {"converged": m.converged_}
        for name, m in models.items()
    }

    curve = exponent_curve(X, y, binary)
    yield from (("exponents", {"k": k, "score": v}) for k, v in curve.items())
    scores["chosen exponent"] = power_ridge(X, y, X_new, y_new, binary, curve.idxmax())
    if real:
        for name, found, detail in peer_scores(X, y, X_new, y_new, binary):
            scores[name], details[name] = found, detail
    for name, own in scores.items():
        errors = {
            f"se against {other}": 100 * stats.sem(own - scores[other])
            for other in REFERENCES
            if other in scores
        }
        score = {"method": name, "score": 100 * own.mean()}
        yield "scores", score | errors | details.get(name, {})


def simulated(k: float) -> Callable[[], tuple[Any, Any, Any]]:
    """The artworks' words, with effects whose variance is proportional to count**-k."""

    def load() -> tuple[Any, Any, Any]:
        (X, names, _), rng = artwork_years(), np.random.default_rng(1)
        counts = X.getnnz(axis=0).astype(float)
        variances = SIGNAL * counts**-k / np.mean(counts ** (1 - k))
        return X, names, rng.normal(X @ rng.normal(0, np.sqrt(variances)))

    return load


CONTROLS = [
    SparseSet(f"simulated, k = {k}", "simulated", False, simulated(k)) for k in (0, 1)
]


def main() -> None:
    tables: dict[str, list[Record]] = {}
    for data in [*SETS, *CONTROLS]:
        for table, record in study(data):
            tables.setdefault(table, []).append({"set": data.name} | record)
        for table, rows in tables.items():
            records.write(f"sparse_{table}", rows)
        print(f"{data.name}: {time.process_time():.0f} s so far", flush=True)


if __name__ == "__main__":
    main()
