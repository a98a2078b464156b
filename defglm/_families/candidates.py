"""The families that could have given a response, judged by its support."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from . import get_family

_FEWEST_ZEROS = 10  # with fewer, counts get no model of their zeros
# Whole numbers are as good as continuous if most are this large. A density then stands
# in for the probability of the step of 1 around it.
_LARGE = 20.0
_FEWEST_VALUES = 30


class Candidate(NamedTuple):
    family: str
    zero_model: str | None = None

    @property
    def label(self) -> str:
        return f"{self.family}, {self.zero_model}" if self.zero_model else self.family

    @property
    def complexity(self) -> tuple[bool, int]:
        """For whole numbers a count family is the simpler, as it has the right support.

        Then the extra parameters count, and a model of the zeros counts as two.
        The beta-binomial has the binomial as a limit, and so counts one more.
        """
        family = get_family(self.family)
        extras = len(family.extras) + (self.family == "beta_binomial")
        return not family.counts, extras + 2 * bool(self.zero_model)


def candidates(y: Array, trials: Array | None) -> list[Candidate]:
    """Their log densities can be compared with each other.

    So either all give a zero a probability, or none does. `trials` is None if the user
    named none.
    """
    if trials is not None or np.isin(y, (0, 1)).all():
        several = trials is not None and trials.max() > 1
        return [Candidate("binomial"), *[Candidate("beta_binomial")] * bool(several)]
    if y.min() < 0:
        return [Candidate("gaussian"), Candidate("student_t")]
    positive, zeros = y[y > 0], int(np.sum(y == 0))
    shares = ["beta"] if y.max() <= 1 else []  # a share of 1 fails, and says why
    if zeros:
        adjusted = [
            Candidate(name, "hurdle") for name in ("gamma", "lognormal", *shares)
        ]
        continuous = [Candidate("tweedie"), *adjusted]
    else:
        names = "gaussian", *shares, "gamma", "lognormal", "student_t", "box_cox_t"
        continuous = list(map(Candidate, names))
    if np.any(y != np.floor(y)) or y.max() > 1e15:
        return continuous
    large = np.median(positive) >= _LARGE and len(np.unique(y)) >= _FEWEST_VALUES
    if large and np.gcd.reduce(y.astype(np.int64)) > 1:  # rounded amounts, not counts
        return continuous
    counts = [Candidate("poisson"), Candidate("negative_binomial")]
    if zeros >= _FEWEST_ZEROS:
        counts.append(Candidate("poisson", "hurdle"))
        counts += [Candidate("negative_binomial", m) for m in ("hurdle", "inflated")]
    if not large:
        return counts
    # A Tweedie power near 1 would peak at the whole numbers, and score them too well.
    return counts + [c for c in continuous if c.family != "tweedie"]
