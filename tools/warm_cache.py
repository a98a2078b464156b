"""Compile the kernels that the book uses, so that no chapter has to."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse

from defglm import DEFRegressor


def main() -> None:
    warnings.simplefilter("ignore")  # the fits matter, and not how good they are
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.random(400), "g": np.arange(400) % 9})
    y = rng.binomial(9, 0.3 * rows["x"] + 0.1)
    fixed = {"dropout": (0.1, 0.1), "smoothing": (1, 1)}
    for family in ("gaussian", "poisson", "binomial", "tweedie", "beta_binomial"):
        trials = 9 if "binomial" in family else None
        model = DEFRegressor(family, "s(x) + re(g)", trials=trials, progress=False)
        model.fit(rows, y).predict_interval(rows[:9])
        model.set_params(**fixed).fit(rows, y)
    model = DEFRegressor(mean="x", solver="sgd", max_iter=1000, progress=False)
    model.set_params(**fixed).fit(rows, y)
    DEFRegressor(progress=False).fit(
        sparse.random(400, 2001, 0.01, "csr", random_state=0), y
    )


if __name__ == "__main__":
    main()
