"""Dropout rates, and the variance of the noise that the kernels take instead."""

from typing import Any

import numpy as np

from .._types import Array

NOISES = ("bernoulli", "gaussian")


def to_variance(noise: str, rate: Any) -> Array:
    rate = np.asarray(rate, dtype=float)
    limit, meaning = (
        (1.0, "probability") if noise == "bernoulli" else (1e6, "deviation")
    )
    bad = ~((rate >= 0) & (rate < limit))
    if bad.any():
        raise ValueError(
            f"dropout for {noise} noise is a {meaning}, at least 0 and below "
            f"{limit:g}; got {rate[bad].flat[0]}."
        )
    return rate / (1 - rate) if noise == "bernoulli" else rate**2


def to_rate(noise: str, variance: Array) -> Array:
    return variance / (1 + variance) if noise == "bernoulli" else np.sqrt(variance)
