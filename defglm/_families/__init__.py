"""One file for each family, and the base classes that they share."""

from .._checks import choice
from .base import Family, Parameters
from .binomial import Binomial
from .gamma import Gamma
from .gaussian import Gaussian
from .negative_binomial import NegativeBinomial
from .poisson import Poisson
from .tweedie import Tweedie

__all__ = ["FAMILIES", "Family", "Parameters", "get_family"]

FAMILIES: dict[str, Family] = {
    f.name: f
    for f in (Gaussian(), Poisson(), Binomial(), NegativeBinomial(), Gamma(), Tweedie())
}


def get_family(name: object) -> Family:
    return FAMILIES[choice("family", name, FAMILIES)]
