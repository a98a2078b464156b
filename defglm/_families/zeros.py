"""A family whose zeros have a predictor of their own: the log odds of a chance pi.

In a hurdle model (Mullahy, 1986) y is 0 with chance pi, and otherwise it follows the
family given that y > 0. In a zero-inflated model (Lambert, 1992) it otherwise follows
the family as it is, which can give more zeros.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._distributions.counts import CountDistribution
from .._distributions.frozen import Batch
from .._distributions.mixture import over_effects
from .._distributions.parameters import Parameters, Uncertainty
from .._distributions.positive import PositiveDistribution
from .._distributions.zeros import ZeroBatch
from .._types import Array
from .base import Derivatives, Family
from .response import Response

ZERO_MODELS = ("hurdle", "inflated")
_FIRST, _SECOND = [0, 0, 1], [0, 1, 1]  # the predictors of each row of curvatures
_LEAST_LOSS = 1e-200  # of a zero: the chance of more stays positive
_CANCELLED = 1e-4  # of the family's information: less than this is rounding
_NODES = 21
_REDRAWS = 6  # of zeros under a hurdle; what is left is found by its quantile


class RowLosses(NamedTuple):
    """Minus each row's log-likelihood, and its derivatives in K predictors."""

    value: Array  # (rows,)
    slopes: Array  # (K, rows)
    curvatures: dict[tuple[int, int], Array]  # for b >= c, unless it is zero
    information: Array  # (K, rows)
    plain_information: Array  # (rows,) on log gamma, were there no model of the zeros

    @classmethod
    def of(cls, found: Derivatives) -> "RowLosses":
        curvatures = dict(zip(zip(_SECOND, _FIRST), found.curvatures))
        information = found.information
        return cls(found.value, found.slopes, curvatures, information, information[1])

    @classmethod
    def joined(cls, runs: list["RowLosses"]) -> "RowLosses":
        if len(runs) == 1:
            return runs[0]
        value, slopes, curvatures, *rest = zip(*runs)
        joined = {key: np.hstack([c[key] for c in curvatures]) for key in curvatures[0]}
        return cls(np.hstack(value), np.hstack(slopes), joined, *map(np.hstack, rest))


def row_losses(
    family: Family, zero_model: str | None, y: Array, at: Parameters
) -> RowLosses:
    if zero_model:
        return WithZeros(family, zero_model == "hurdle").losses(y, at)
    return RowLosses.of(family.derivatives(y, at))


def averaged_log_odds(log_odds: Array, variance: Array) -> Array:
    """Of the chance of a zero, averaged over a normal effect with this variance."""
    nodes, weights = special.roots_hermitenorm(_NODES)
    moved = log_odds + np.sqrt(variance) * nodes[:, None]
    zero, other = (np.log(weights @ special.expit(s * moved) + 1e-300) for s in (1, -1))
    return np.where(variance > 0, zero - other, log_odds)


def with_zeros(family: Family, zero_model: str | None) -> Response:
    return WithZeros(family, zero_model == "hurdle") if zero_model else family


@dataclass(frozen=True)
class WithZeros(Response):
    family: Family
    hurdle: bool

    theta_predicts = False

    def __post_init__(self) -> None:
        kind = "hurdle" if self.hurdle else "zero-inflated"
        kind = kind if self.family.counts else "zero-adjusted"
        vars(self).update(name=f"{kind} {self.family.name}", counts=self.family.counts)

    def check(self, y: Array, trials: Array, name: str) -> None:
        inside = 0.0 if self.counts else 0.5
        self.family.check(np.where(y == 0, inside, y), trials, name)

    def check_sample(self, y: Array, trials: Array) -> None:
        if y.all() or not y.any():
            raise ValueError(
                f"{'No' if y.all() else 'Every'} y is zero, so the chance of a zero "
                "cannot be fitted; leave zeros=None."
            )
        if self.counts and y.max() == 1:
            raise ValueError(
                "Every y is 0 or 1, so the zeros say all that there is to say; use "
                "family='binomial' and leave zeros=None."
            )
        self.family.check_sample(y, trials)

    def losses(self, y: Array, at: Parameters) -> RowLosses:
        assert at.zeros is not None
        chance, rest = special.expit(at.zeros), special.expit(-at.zeros)
        found, own = (self._hurdle if self.hurdle else self._inflated)(y, at, chance)
        value = found.value + np.logaddexp(0.0, at.zeros)
        # `own` is the posterior chance that the row came from the family.
        slopes = np.vstack([found.slopes, chance - (1 - own)])
        found.curvatures[2, 2] = chance * rest - own * (1 - own)
        return found._replace(value=value, slopes=slopes)

    def _hurdle(
        self, y: Array, at: Parameters, chance: Array
    ) -> tuple[RowLosses, Array]:
        assert at.zeros is not None
        rows, out = np.flatnonzero(y), np.zeros((10, len(y)))
        found, zero = self._with_zero(y[rows], at.take(rows))
        value, slopes, curvatures, information = found
        if zero:  # add the log of the chance of y > 0
            loss = np.maximum(zero.value, _LEAST_LOSS)
            above = -np.expm1(-loss)
            odds, pull = np.exp(-loss) / above, zero.slopes / above
            products = pull[_FIRST] * pull[_SECOND] * np.exp(-loss)
            value, slopes = value + np.log(above), slopes + odds * zero.slopes
            curvatures = curvatures + odds * zero.curvatures - products
            least = _CANCELLED * information
            information = np.maximum(information / above - products[::2], least)
        out[0] = -at.zeros
        out[:9, rows] = [
            value,
            *slopes,
            *curvatures,
            found.information[1],
            *information,
        ]
        out[9] = chance * (1 - chance)
        losses = RowLosses.of(Derivatives(out[0], out[1:3], out[3:6], out[7:]))
        return losses._replace(plain_information=out[6]), (y > 0).astype(float)

    def _inflated(
        self, y: Array, at: Parameters, chance: Array
    ) -> tuple[RowLosses, Array]:
        (value, slopes, curvatures, weights), zero = self._with_zero(y, at)
        assert at.zeros is not None and zero
        if_zero = special.expit(-zero.value - at.zeros)
        own = np.where(y == 0, if_zero, 1.0)
        value = np.where(y == 0, -np.logaddexp(at.zeros, -value), value)
        doubt = own * (1 - own) * slopes
        curvatures = own * curvatures - doubt[_FIRST] * slopes[_SECOND]
        left = weights * (1 - chance) - chance * if_zero * zero.slopes**2
        in_zeros = chance * (1 - chance) * (1 - if_zero) * -np.expm1(-zero.value)
        information = np.vstack([np.maximum(left, _CANCELLED * weights), in_zeros])
        losses = RowLosses.of(Derivatives(value, own * slopes, curvatures, information))
        losses.curvatures.update({(2, 0): -doubt[0], (2, 1): -doubt[1]})
        return losses._replace(plain_information=weights[1]), own

    def _with_zero(
        self, y: Array, at: Parameters
    ) -> tuple[Derivatives, Derivatives | None]:
        """The family's losses at y, and for counts also at 0."""
        if not self.counts:
            return self.family.derivatives(y, at), None
        n, some = len(y), np.flatnonzero(y)
        rows = np.r_[np.arange(n), some]
        both = self.family.derivatives(np.r_[y, np.zeros(len(some))], at.take(rows))
        place = np.arange(n)
        place[some] = n + np.arange(len(some))
        return (
            Derivatives(*(part[..., :n] for part in both)),
            Derivatives(*(part[..., place] for part in both)),
        )

    def prediction(self, at: Parameters) -> Array:
        assert at.zeros is not None
        mean = special.expit(-at.zeros) * self.family.prediction(at)
        if not (self.hurdle and self.counts):
            return mean
        return mean / self.family.distribution(at).sf(0)

    def _frozen(self, batch: Batch) -> Any:
        kind = CountDistribution if self.counts else PositiveDistribution
        return kind(self.name, batch)

    def _batch(self, plain: Any, at: Parameters) -> Batch:
        assert at.zeros is not None
        return ZeroBatch(plain._batch, at.zeros, self.hurdle)

    def distribution(self, at: Parameters) -> Any:
        return self._frozen(self._batch(self.family.distribution(at), at))

    def predictive(self, at: Parameters, uncertainty: Uncertainty) -> Any:
        def make(at: Parameters, uncertainty: Uncertainty) -> Batch:
            return self._batch(self.family.predictive(at, uncertainty), at)

        if not (self.hurdle and self.counts):
            return self._frozen(make(at, uncertainty))
        # Each value of an unseen effect has its own chance of passing the hurdle.
        log_link = self.family.link_name == "log"
        return self._frozen(over_effects(make, at, uncertainty, log_link))

    def predictive_warnings(self, uncertainty: Uncertainty) -> list[str]:
        return self.family.predictive_warnings(uncertainty)

    def draw(self, at: Parameters, rng: np.random.Generator) -> Array:
        assert at.zeros is not None
        out = np.zeros(len(at.theta))
        rows = np.flatnonzero(rng.random(len(out)) < special.expit(-at.zeros))
        for _ in range(_REDRAWS if self.hurdle else 1):
            if len(rows):
                out[rows] = self.family.draw(at.take(rows), rng)
                rows = rows[out[rows] == 0]
        if self.hurdle and len(rows):
            plain = self.family.distribution(at.take(rows))
            drawn = plain.isf((1 - rng.random(len(rows))) * plain.sf(0))
            out[rows] = np.maximum(drawn, self.counts)
        return out
