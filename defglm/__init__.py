"""Dropout-regularised GLMs whose dispersion varies with the features."""

from ._api.classifier import DEFClassifier
from ._api.estimator import DEFRegressor
from ._api.loss import dropout_loss
from ._api.search import SearchResult, random_search
from ._distributions.double_count import DoubleCount, double_binomial, double_poisson
from ._report.summary import Summary

__version__ = "0.3.0"
__all__ = [
    "DEFClassifier",
    "DEFRegressor",
    "DoubleCount",
    "SearchResult",
    "Summary",
    "double_binomial",
    "double_poisson",
    "dropout_loss",
    "random_search",
]

# Pickles name a class by its module, which must therefore never move.
for _public in (DEFClassifier, DEFRegressor, DoubleCount, SearchResult, Summary):
    _public.__module__ = __name__
