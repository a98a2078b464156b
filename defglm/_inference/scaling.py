"""How much more the scores vary than the family says, for ``covariance="auto"``.

If the variances follow the model up to a factor, that factor is all that a family's
wrong tails change (Wedderburn, 1974). It is far steadier than a sandwich.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import Array

_FEW_EVENTS = 0.5  # an expected count at which a squared residual is twice as noisy
_OVERDISPERSED, _UNEQUAL = 0.01, 1e-3  # p-values at which the default acts
_VISIBLE = 1.15  # a ratio of variances that takes 95% coverage down to 93%
_OUTLYING = 3.0  # standard deviations
_CAUTION = 3.0  # standard errors by which a factor below 1 is raised


class Residuals(NamedTuple):
    """Squared Pearson residuals of one copy of each row. Arrays have shape (rows,)."""

    squares: Array
    expected: Array  # under the model: one minus the leverage, or its square
    copies: Array
    information: Array | None  # an expected count, if small ones make squares noisy

    @property
    def _weights(self) -> Array:
        if self.information is None:
            return self.copies
        return self.copies * self.information / (self.information + _FEW_EVENTS)

    @property
    def df(self) -> float:
        return max(float(self._weights @ self.expected), 1e-300)

    @property
    def factor(self) -> float:
        """Pearson's estimate of the dispersion."""
        return float(self._weights @ self.squares) / self.df

    def unmasked(self, ratio: Array) -> "Residuals":
        """An outlier pulls the fitted variance towards itself, and so hides. Its square
        is multiplied by the `ratio` of that variance to the one fitted without it."""
        outlying = self.squares > _OUTLYING**2 * self.factor * self.expected
        return self._replace(
            squares=self.squares * np.where(outlying, np.maximum(ratio, 1), 1)
        )

    @property
    def gaps(self) -> Array:
        """Squares minus their expectations. Outliers are capped, as they are no
        pattern."""
        capped = np.minimum(self.squares, _OUTLYING**2 * self.factor * self.expected)
        total = max(float(self.copies @ self.expected), 1e-300)
        return capped - self.expected * float(self.copies @ capped) / total

    @property
    def factor_error(self) -> float:
        gaps = self.squares - self.factor * self.expected
        return (
            float(np.sqrt(np.sum((self._weights * gaps) ** 2 / self.copies))) / self.df
        )


def mean_factor(residuals: Residuals, estimated: bool) -> float:
    """If gamma is not `estimated` the user chose a plain GLM, so only clear
    overdispersion changes its standard errors."""
    factor, df = residuals.factor, residuals.df
    if df < 1 or not factor > 0:
        return 1.0
    clear = factor > _VISIBLE and special.chdtrc(df, df * factor) < _OVERDISPERSED
    return factor if estimated or clear else 1.0


def dispersion_factor(residuals: Residuals) -> float:
    """For normal data this is (kurtosis - 1) / 2, as in Koenker (1981).

    A sample usually understates the kurtosis, so a factor below 1 must be clear.
    """
    factor = residuals.factor
    if residuals.df < 1 or not factor > 0:
        return 1.0
    error = max(residuals.factor_error / factor, residuals.df**-0.5)
    return max(factor, min(factor * np.exp(_CAUTION * error), 1.0))


def variances_are_unequal(residuals: Residuals, sums: Array) -> bool:
    """White's (1980) test, for each linear coefficient, that one factor is not enough.

    With u a row's share of a coefficient's variance, the rows of `sums` are the sums of
    u, of u^2 and of u times the row's squared residual minus its expectation.
    """
    total, squares, excess = sums[:, sums[0] > 0]
    n, factor, gaps = residuals.copies.sum(), residuals.factor, residuals.gaps
    variance = np.maximum(squares - total**2 / n, 0) * (residuals.copies @ gaps**2) / n
    critical = special.chdtri(1, _UNEQUAL / max(len(total), 1))
    visible = np.abs(excess) > (_VISIBLE - 1) * factor * total
    return bool(np.any(visible & (excess**2 > critical * variance)))
