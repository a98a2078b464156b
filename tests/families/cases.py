"""Every family, with its plain log density written out from SciPy or the definition."""

import numpy as np
from oracles import tweedie_log_density
from scipy import stats

from defglm._distributions.parameters import Uncertainty
from defglm._families import FAMILIES, Parameters


def family_of(name, index=None):
    family = FAMILIES[name]
    return family if index is None else family.with_extra(index)


EVERY = [
    ("gaussian", None),
    ("poisson", None),
    ("binomial", None),
    ("negative_binomial", 0.4),
    ("negative_binomial", 30.0),
    ("gamma", None),
    ("tweedie", 1.15),
    ("tweedie", 1.7),
]
WITH_CONSTANT = EVERY[1:]
COUNTS = EVERY[1:5]


def parameters(theta, gamma=1.0, trials=1.0, scale=1.0, exact=True):
    columns = np.broadcast_arrays(np.atleast_1d(theta), gamma, trials, scale)
    return Parameters(*(np.array(column, float) for column in columns), exact)


def uncertainty(at, theta_variance=0.0, shift=0.0, variance=0.0):
    zero = np.zeros_like(at.theta)
    return Uncertainty(
        zero + theta_variance, zero + shift, zero + variance, zero, zero + 1e12
    )


def sample(family, rows=12, seed=0, varying=True):
    """Responses, and parameters that could have made them."""
    rng = np.random.default_rng(seed + 100)  # not the stream of the draws
    at = parameters(
        rng.uniform(-1.5, 2.5, rows),
        np.exp(rng.uniform(-1, 0.7, rows)) if varying else 0.6,
        rng.choice([3, 12, 90], rows) if "trials" in family.takes else 1,
        rng.uniform(0.5, 2, rows) if "scale" in family.takes else 1,
    )
    return family.distribution(at).rvs(random_state=seed).astype(float), at


def log_density_of(law, y):
    return law.logpmf(y) if hasattr(law, "logpmf") else law.logpdf(y)


def plain_log_density(family, y, mu, trials=1, phi=1.0):
    match family.name:
        case "gaussian":
            return stats.norm.logpdf(y, mu, np.sqrt(phi))
        case "poisson":
            return stats.poisson.logpmf(y, mu)
        case "binomial":
            return stats.binom.logpmf(y, trials, mu / trials)
        case "negative_binomial":
            k = family.values[0]
            return stats.nbinom.logpmf(y, k, k / (k + mu))
        case "gamma":
            return stats.gamma.logpdf(y, 1 / phi, scale=mu * phi)
    return tweedie_log_density(y, mu, phi, family.values[0])
