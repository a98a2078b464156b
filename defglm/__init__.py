"""Dropout-regularised GLMs whose dispersion varies with the features."""

from ._distributions import double_binomial, double_poisson
from ._estimator import DEFRegressor
from ._loss import dropout_loss
from ._search import random_search

__all__ = [
    "DEFRegressor",
    "double_binomial",
    "double_poisson",
    "dropout_loss",
    "random_search",
]
