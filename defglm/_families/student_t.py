"""Student's t, with centre theta and squared scale ``scale / gamma``.

Its shape is the degrees of freedom. A row's pull on the fit falls again as the row
moves further out, so outliers do not bend a curve (Lange, Little and Taylor, 1989).
"""

from typing import Any

import numpy as np
from scipy import stats

from .._distributions.box_cox import student_log_density
from .._distributions.parameters import Parameters, Uncertainty
from .._types import Array
from .base import Derivatives, ExtraParameter
from .gaussian import Gaussian, student_predictive
from .general import GeneralFamily

_USUAL_DF, _SPREAD = 6.0, 1.5  # a weak prior on the log of the degrees of freedom
_RANGE = (1.0, 1e4)  # of an estimate: from Cauchy's distribution to the normal one
_MEDIAN_DEVIANCE = 0.25  # about the median of z^2 / 2


def _df(unconstrained: float) -> float:
    return _USUAL_DF * float(np.exp(unconstrained))


_LOWEST, _HIGHEST = np.log(np.divide(_RANGE, _USUAL_DF))
SHAPE = ExtraParameter("shape", _LOWEST, _HIGHEST, _SPREAD, _df, (0.1, 1e9))


def weighted_median(values: Array, weight: Array) -> float:
    order = np.argsort(values)
    total = np.cumsum(weight[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])


class TailedFamily(GeneralFamily):
    """Its first extra parameter is the degrees of freedom of Student's t."""

    def information(self, theta: Array, trials: Array) -> Array:
        """Through this, REML allows for the fitted mean in estimating those."""
        df = self.values[0]
        return np.full_like(theta, (df + 1) / (df + 3))


class StudentT(TailedFamily):
    name, link_name, takes, nearest = "student_t", "identity", ("scale",), Gaussian()
    location, location_scale, extras = "median", True, (SHAPE,)
    gamma_note = "Gamma is one over the squared scale of Student's t."

    def initial_intercept(
        self, y: Array, trials: Array, offset: Array, weight: Array
    ) -> float:
        return weighted_median(y - offset, weight)

    def initial_log_gamma(self, y: Array, at: Parameters, weight: Array) -> float:
        typical = weighted_median((y - at.theta) ** 2 / (2 * at.scale), weight)
        if not typical > 0:
            return super().initial_log_gamma(y, at, weight)
        return float(np.log(_MEDIAN_DEVIANCE / typical))

    def derivatives(self, y: Array, at: Parameters) -> Derivatives:
        (df,), root = self.values, np.sqrt(at.gamma / at.scale)
        z = (y - at.theta) * root
        near = df / (df + z * z)  # falls from 1 to 0 as a row moves out
        pull = (df + 1) / df * near * z
        curvature = (df + 1) / df * near * (2 * near - 1) * root**2
        information = (df + 1) / (df + 3) * root**2, np.full(len(y), df / (2 * df + 6))
        return Derivatives(
            -student_log_density(z, df) - np.log(root),
            np.array([-pull * root, (pull * z - 1) / 2]),
            np.array([curvature, -pull * near * root, pull * z * near / 2]),
            np.array(information),
        )

    def distribution(self, at: Parameters) -> Any:
        return stats.t(self.values[0], at.theta, np.sqrt(at.scale / at.gamma))

    def log_density(self, y: Array, at: Parameters) -> Array:
        return -self.derivatives(y, at).value

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        square, df = student_predictive(at, uncertainty, self.values[0])
        return stats.t(df, at.theta, np.sqrt(square))
