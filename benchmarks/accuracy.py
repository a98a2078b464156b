"""Errors of the default estimator and of mgcv, and the coverage of our bands.

    python benchmarks/accuracy.py [defglm] [mgcv]

Both see the same 100 data sets of 500 rows in each setting. Errors are RMSEs at the
observed x. None of these seeds was used while the tuning was developed.
"""

import sys
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from common import FAMILIES, SCALE, TRIALS, mgcv, model, store
from joblib import Parallel, delayed

from defglm import double_binomial, double_poisson
from defglm.studies import true_dispersion, true_mean

REPLICATES, ROWS = 100, 500
Curve = Callable[[np.ndarray], np.ndarray]

# The mean, in units of the noise at gamma = 1, and gamma.
UNLIKE: dict[str, tuple[Curve, Curve]] = {
    "flat": (np.zeros_like, np.ones_like),
    "linear": (lambda x: 3 * x - 1.5, lambda x: np.exp(0.4 - x)),
    "slow wave": (
        lambda x: 1.5 * np.sin(2 * np.pi * x),
        lambda x: np.exp(0.5 * np.cos(2 * np.pi * x) - 0.2),
    ),
    "overdispersed": (
        lambda x: 3 * np.sin(3 * np.pi * x) * x,
        lambda x: 0.15 * np.exp(0.5 * np.sin(4 * x)),
    ),
}
SHAPES = [f"Scenario {number}" for number in (1, 2, 3)] + list(UNLIKE)


def draw(family: str, shape: str, replicate: int) -> pd.DataFrame:
    """A data set, with its true `mean` and `dispersion`."""
    rng = np.random.default_rng(
        [FAMILIES.index(family), SHAPES.index(shape), replicate]
    )
    x = rng.random(ROWS)
    if shape in UNLIKE:
        level, unit = {"gaussian": (0, 0.8), "poisson": (40, 6), "binomial": (40, 4)}[
            family
        ]
        mu, gamma = level + unit * UNLIKE[shape][0](x), UNLIKE[shape][1](x)
    else:
        mu, gamma = true_mean(family, x), true_dispersion(int(shape[-1]), x)
    if family == "gaussian":
        y = rng.normal(mu, np.sqrt(SCALE / gamma))
    else:
        make = (
            double_poisson if family == "poisson" else partial(double_binomial, TRIALS)
        )
        law = make(mu, gamma)
        y, mu = law.rvs(random_state=rng), law.mean()
    return pd.DataFrame({"x": x, "y": y, "mean": mu, "dispersion": gamma})


def assess(method: str, family: str, shape: str) -> dict[str, Any]:
    frames = [draw(family, shape, r) for r in range(REPLICATES)]
    out: dict[str, Any] = {"family": family, "shape": shape}
    if method == "mgcv":
        fits = [fit for _, fit in mgcv(frames, family).groupby("replicate")]
    else:
        models = [model(family).fit(frame, frame["y"]) for frame in frames]
        fits = [m.predict_bands(frame) for m, frame in zip(models, frames, strict=True)]
        out["unconverged"] = sum(not m.converged_ for m in models)
    for name in ("mean", "dispersion"):
        truth = np.array([frame[name] for frame in frames])
        errors = np.sqrt(
            ((np.array([fit[name] for fit in fits]) - truth) ** 2).mean(axis=1)
        )
        out[name] = float(np.median(errors))
        out[f"{name}_errors"] = " ".join(f"{error:.4g}" for error in errors)
        if method != "mgcv":
            low, high = (
                np.array([fit[f"{name}_{end}"] for fit in fits])
                for end in ("low", "high")
            )
            out[f"{name}_coverage"] = float(((low <= truth) & (truth <= high)).mean())
    return out


if __name__ == "__main__":
    for method in sys.argv[1:] or ("defglm", "mgcv"):
        tasks = (delayed(assess)(method, *pair) for pair in product(FAMILIES, SHAPES))
        store("accuracy", method, Parallel(n_jobs=2)(tasks))
