"""Simulated counts for the speed benchmark, drawn without the library's kernels."""

import numpy as np
import pandas as pd

GAMMA = 2 / 3  # the counts' mean over their variance


def counts(
    n: int, curves: int, level: float, levels: int = 0, seed: int = 0
) -> pd.DataFrame:
    """Uniform ``x0``, ``x1``, ..., a factor ``g`` if it has `levels`, and ``y``."""
    rng = np.random.default_rng(seed)
    columns, theta = {}, np.full(n, np.log(level))
    for j in range(curves):
        x = columns[f"x{j}"] = rng.random(n)
        theta += 0.6 / np.sqrt(curves) * np.sin((3 + 2 * (j % 5)) * x + j)
    if levels:
        codes = rng.integers(levels, size=n)
        theta += np.random.default_rng(levels).normal(0, 0.3, levels)[codes]
        names = [f"g{k}" for k in range(levels)]
        columns["g"] = pd.Categorical.from_codes(codes, names)
    y = rng.negative_binomial(np.exp(theta) * GAMMA / (1 - GAMMA), GAMMA)
    return pd.DataFrame(columns | {"y": y}, copy=False)


def terms(rows: pd.DataFrame, curve: str = "s({})", factor: str = "g") -> str:
    curves = [curve.format(name) for name in rows if name.startswith("x")]
    return " + ".join(curves + [factor] * ("g" in rows))


def deviance(y: pd.Series, mean: np.ndarray) -> float:
    """The Poisson deviance of a row, on average: it judges the mean alone."""
    return float(2 * np.mean(y * np.log(np.maximum(y, 1) / mean) - (y - mean)))


def policies(n: int, family: str, seed: int = 0) -> pd.DataFrame:
    """Ten numbers ``x0``, ..., five factors ``g0``, ... with 185 levels, and ``y``."""
    rng, truth = np.random.default_rng(seed), np.random.default_rng(185)
    numbers = rng.normal(size=(10, n))
    columns = {f"x{j}": x for j, x in enumerate(numbers)}
    eta = truth.normal(0, 0.1, 10) @ numbers - 0.5
    for j, levels in enumerate((5, 10, 20, 50, 100)):
        codes = rng.integers(levels, size=n)
        eta += truth.normal(0, 0.2, levels)[codes]
        columns[f"g{j}"] = pd.Categorical.from_codes(
            codes, [f"v{k}" for k in range(levels)]
        )
    if family == "poisson":
        return pd.DataFrame(columns | {"y": rng.poisson(np.exp(eta))})
    return pd.DataFrame(columns | {"y": (eta + rng.logistic(size=n) > 0).astype(int)})


def ratings(n: int, users: int, items: int) -> pd.DataFrame:
    """Crossed effects with standard deviations 0.5 and 0.3. Some items are popular."""
    rng = np.random.default_rng(0)
    user, item = rng.integers(users, size=n), (items * rng.random(n) ** 2).astype(int)
    effects = rng.normal(0, 0.5, users)[user] + rng.normal(0, 0.3, items)[item]
    return pd.DataFrame({"user": user, "item": item, "y": effects + rng.normal(size=n)})
