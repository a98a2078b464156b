"""Slow, direct versions of what the library computes. None of them imports it."""

import itertools

import numpy as np
from scipy import optimize, special, stats

CUMULANTS = {
    "gaussian": lambda s, trials: s**2 / 2,
    "poisson": lambda s, trials: np.exp(s),
    "binomial": lambda s, trials: trials * np.logaddexp(0, s),
}


def expectation(function, u, noise, rate):
    """E function(sum of u_j xi_j), over every mask or by the trapezoidal rule."""
    rate = np.broadcast_to(rate, u.shape)[u != 0]
    u = u[u != 0]
    if noise == "bernoulli":
        kept = np.array(list(itertools.product([0, 1], repeat=len(u))))
        chance = np.where(kept, 1 - rate, rate).prod(axis=1)
        return chance @ function(kept @ (u / (1 - rate)))
    deviation = np.linalg.norm(u * rate)
    t = np.linspace(-30, 30, 6001)
    return 0.01 * stats.norm.pdf(t) @ function(u.sum() + deviation * t)


def saturated(family, y, trials):
    """The largest value of y theta - b(theta)."""
    if family == "gaussian":
        return y**2 / 2
    if family == "poisson":
        return special.xlogy(y, y) - y
    return -trials * (special.entr(y / trials) + special.entr(1 - y / trials))


def expected_loss(y, X, beta, Z, alpha, family, noise, dropout, trials=None, scale=1):
    total = 0.0
    for y_i, x, z in zip(y, X, Z, strict=True):
        G = expectation(np.exp, z * alpha, noise, dropout[1])
        b = expectation(
            lambda s: CUMULANTS[family](s, trials), x * beta, noise, dropout[0]
        )
        D = b - y_i * (x @ beta) + saturated(family, y_i, trials)
        total += G * D / scale - z @ alpha / 2
    return total


def efron_log_terms(mu, gamma, trials=None, last=600):
    """Efron's log density without C at 0, 1, ..., as a blend of two plain ones."""
    k = np.arange((trials or last) + 1)
    if trials is None:
        fitted, peak = stats.poisson.logpmf(k, mu), stats.poisson.logpmf(k, k)
    else:
        fitted = stats.binom.logpmf(k, trials, mu / trials)
        peak = stats.binom.logpmf(k, trials, k / trials)
    return np.log(gamma) / 2 + gamma * fitted + (1 - gamma) * peak


def true_mean_log_pmf(mean, gamma, trials=None):
    """The normalised log mass at 0, 1, ..., tilted until it has this mean."""
    terms = efron_log_terms(mean, gamma, trials)
    k = np.arange(len(terms))
    tilt = optimize.brentq(
        lambda t: special.softmax(terms + t * k) @ k - mean, -40, 40, xtol=1e-15
    )
    return special.log_softmax(terms + tilt * k)


def differences(function, point, step=1e-4):
    """The derivative in each coordinate, by central differences of fourth order."""
    return np.array(
        [
            (
                8 * (function(point + h) - function(point - h))
                - (function(point + 2 * h) - function(point - 2 * h))
            )
            / (12 * step)
            for h in step * np.eye(len(point))
        ]
    )
