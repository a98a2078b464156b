"""One file for each family, the classes that they share, and the models of zeros."""

from .._checks import choice
from .._distributions.parameters import Parameters
from .base import Family
from .beta import Beta
from .beta_binomial import BetaBinomial
from .binomial import Binomial
from .box_cox_t import BoxCoxT
from .gamma import Gamma
from .gaussian import Gaussian
from .lognormal import LogNormal
from .negative_binomial import NegativeBinomial
from .poisson import Poisson
from .response import Response
from .student_t import StudentT
from .tweedie import Tweedie

__all__ = ["FAMILIES", "Family", "Parameters", "Response", "get_family"]

FAMILIES: dict[str, Family] = {
    kind.name: kind()
    for kind in (
        *(Gaussian, Poisson, Binomial, NegativeBinomial, Gamma, Tweedie, LogNormal),
        *(BetaBinomial, Beta, StudentT, BoxCoxT),
    )
}


def get_family(name: object) -> Family:
    return FAMILIES[choice("family", name, FAMILIES)]
