"""Student's t, with the arguments of a normal distribution.

A Gaussian model's distribution has ``args == (mean, std)``, whether or not it allows
for estimation error. SciPy's own t would have ``args == (df,)``.
"""

from typing import Any

import numpy as np
from scipy import stats

from .._types import Array


def _from_scipy(method: str) -> Any:
    def call(self: Any, x: Array, mean: Array, std: Array, df: Array) -> Array:
        return getattr(stats.t, method)(x, df, mean, std * np.sqrt(1 - 2 / df))

    return call


class Student(stats.rv_continuous):
    _pdf, _logpdf, _cdf, _sf, _ppf, _isf, _munp = map(
        _from_scipy, ("pdf", "logpdf", "cdf", "sf", "ppf", "isf", "moment")
    )

    def _argcheck(self, mean: Array, std: Array, df: Array) -> Any:
        return (std > 0) & (df > 2) & ~np.isnan(mean)

    def _stats(self, mean: Array, std: Array, df: Array) -> tuple[Array, ...]:
        return mean, std**2, *stats.t.stats(df, moments="sk")

    def _rvs(
        self,
        mean: Array,
        std: Array,
        df: Array,
        size: Any = None,
        random_state: Any = None,
    ) -> Array:
        scale = std * np.sqrt(1 - 2 / df)
        return stats.t.rvs(df, mean, scale, size=size, random_state=random_state)

    def _entropy(self, mean: Array, std: Array, df: Array) -> Array:
        return stats.t.entropy(df, mean, std * np.sqrt(1 - 2 / df))


student = Student(name="student", shapes="mean, std, df")
