"""The paper's simulation study and its analysis of the Berlin traffic counts."""

from ._scenarios import simulate, true_dispersion, true_mean

__all__ = ["simulate", "true_dispersion", "true_mean"]
