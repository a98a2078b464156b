"""Seeded data and settings that several test files share."""

import numpy as np
import pandas as pd
from scipy.special import expit

from defglm import DEFRegressor

FAMILIES = ("gaussian", "poisson", "binomial")
NOISES = ("bernoulli", "gaussian")
TRIALS = 20
UNPENALISED = {"dropout": (0, 0), "smoothing": (0, 0)}
FIXED = {"dropout": (0.02, 0.2), "smoothing": (1.0, 10.0)}
CURVES = {"mean": "s(x, knots=10)", "dispersion": "s(x, knots=6)"}


def features(n=200, seed=0):
    rng = np.random.default_rng(seed)
    group = rng.choice(["a", "b", "c"], n)
    return pd.DataFrame({"x": rng.random(n), "z": rng.normal(size=n), "g": group})


def true_mean(family, effect):
    effect = np.asarray(effect)
    means = effect, 8 * np.exp(effect), TRIALS * expit(effect)
    return means[FAMILIES.index(family)]


def response(family, effect, seed=1):
    """From the plain family, so gamma is 1 for counts, and 4 for Gaussian data."""
    rng, mean = np.random.default_rng(seed), true_mean(family, effect)
    if family == "gaussian":
        return rng.normal(mean, 0.5)
    if family == "poisson":
        return rng.poisson(mean)
    return rng.binomial(TRIALS, mean / TRIALS)


def wave(family="gaussian", n=200):
    frame = features(n)
    return frame, response(family, np.sin(6 * frame.x))


def trials_of(family):
    return TRIALS if family == "binomial" else None


def regressor(family="gaussian", **settings):
    return DEFRegressor(family, **{"trials": trials_of(family), **settings})
