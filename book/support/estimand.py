"""Simulations and exact risks for the chapter on what dropout estimates."""

import numpy as np
import pandas as pd
from scipy import optimize

from defglm import DEFRegressor


def slope(x, y):
    """The exponent of the power law y = c x^slope, by least squares on logarithms."""
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def group_estimate(mean, variance, rate):
    """(beta, alpha) for one Gaussian group, with one Bernoulli rate in both."""
    return (1 - rate) * np.array([mean, -np.log(variance + rate * mean**2)])


def draw_groups(rng, n, beta, alpha, repeats):
    """The average and the variance, with divisor n, of many samples of n rows."""
    variance = np.exp(-alpha)
    mean = rng.normal(beta, np.sqrt(variance / n), repeats)
    return mean, variance * rng.chisquare(n - 1, repeats) / n


def tuned_rates(rng, n):
    """The default fit's rates, on Gaussian rows whose feature `idle` has no effect."""
    rows = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "idle", "z"])
    y = 0.5 * rows.x + rng.normal(size=n) * np.exp(-0.8 * rows.z / 2)
    model = DEFRegressor(mean="x + idle", dispersion="z").fit(rows, y)
    mean, dispersion = model.dropout_
    return {
        "effect on the mean": mean["x"],
        "effect on the precision": np.ravel(dispersion)[-1],
        "no effect": mean["idle"],
    }


def risk(kept, signal):
    """The risk of keeping these fractions of the features' averages."""
    return np.sum((1 - kept) ** 2 * signal + kept**2, axis=-1)


def best_fractions(counts, signal):
    """What each method keeps of each feature, at the strength of least risk."""

    def ridge(log_strength):
        return counts / (counts + np.exp(log_strength)[..., None])

    # Ridge's risk can have several local minima, so a grid finds the right one.
    grid = np.linspace(-12, 18, 61)
    start = grid[risk(ridge(grid), signal).argmin()]
    best = optimize.minimize_scalar(
        lambda at: risk(ridge(np.asarray(at)), signal),
        bounds=(start - 0.5, start + 0.5),
        options={"xatol": 1e-9},
    )
    return {
        "dropout": np.full(len(counts), signal.mean() / (1 + signal.mean())),
        "ridge": ridge(np.asarray(best.x)),
        "ideal": signal / (1 + signal),
    }


def power_law(counts, k, average):
    """Signal-to-noise ratios with this average, if Var(effect) ~ count^(-k)."""
    shape = counts ** (1.0 - k)
    return average * shape / shape.mean()


def best_risks(counts, signal):
    """The least risk of dropout, of ridge, and of any fractions at all."""
    fractions = best_fractions(counts, signal)
    return {name: risk(kept, signal) for name, kept in fractions.items()}


def advantage(k, counts, average):
    """Ridge's least risk minus dropout's."""
    risks = best_risks(counts, power_law(counts, k, average))
    return risks["ridge"] - risks["dropout"]


def break_even(counts, average):
    """The exponent k between 0 and 1 at which the two methods tie."""
    return optimize.brentq(advantage, 0, 1, args=(counts, average), xtol=1e-6)


class Overlapping:
    """Gaussian regression with error variance 1, on indicators that share rows.

    Dividing column j by count^(k/2) turns the penalty sum(count^k beta^2) into plain
    ridge, so one eigendecomposition for each k serves every strength.
    """

    EXPONENTS = np.arange(-20, 41) / 20
    STRENGTHS = np.geomspace(1e-4, 1e6, 241)

    def __init__(self, X):
        self.X, self.counts, self.gram = X, X.sum(axis=0), X.T @ X

    def _spectrum(self, k):
        scale = self.counts ** (-k / 2)
        values, vectors = np.linalg.eigh(self.gram * np.outer(scale, scale))
        return values.clip(0), vectors, scale

    def estimate_exponent(self, responses):
        """For each row of `responses`, the k of highest marginal likelihood."""
        products, profile = responses @ self.X, []
        for k in self.EXPONENTS:
            values, vectors, scale = self._spectrum(k)
            squares = (products * scale @ vectors) ** 2
            twice = squares @ (1 / (values[:, None] + self.STRENGTHS))
            twice -= np.log1p(values[:, None] / self.STRENGTHS).sum(axis=0)
            profile.append(twice.max(axis=1))
        return self.EXPONENTS[np.argmax(profile, axis=0)]

    def least_risk(self, k, variances):
        """The exact risk of the penalty with exponent k, at its best strength."""
        values, vectors, scale = self._spectrum(k)
        signal = values * ((variances / scale**2) @ vectors**2)
        return risk(values / (values + self.STRENGTHS[:, None]), signal).min()
