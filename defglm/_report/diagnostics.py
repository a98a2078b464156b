"""Plots that check a fitted distribution against the data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from .._types import Array
from .plots import axes_or_new

KINDS = ("worm", "qq", "pit", "rootogram")
_BAND: dict[str, Any] = {"color": "0.87", "linewidth": 0, "label": "95% band"}
_LEVEL = 0.95
_ROWS_PER_BIN, _BINS = 25, (5, 20)  # a PIT bar then varies by a fifth at most
_MOST_BARS = 80  # more would be too thin to read
_MOST_TICKS = 6
_BULK = 0.98  # the bars reach twice as far as this share of the counts
_SPARE_BARS = 10  # and this much further, so that low counts are never pooled
_CROWDED = (
    0.15  # a first bar with this share hides the zeros: double the widths instead
)


def residual_plot(kind: str, residuals: Array, ax: Axes | None) -> Axes:
    """If the model is right, each point or bar is in the grey 95% of the time."""
    ax, n = axes_or_new(ax), len(residuals)
    if kind == "pit":
        bins = int(np.clip(n // _ROWS_PER_BIN, *_BINS))
        ax.axhspan(
            *np.array(stats.binom(n, 1 / bins).interval(_LEVEL)) * bins / n, **_BAND
        )
        ax.hist(
            stats.norm.cdf(residuals),
            bins,
            range=(0, 1),
            density=True,
            histtype="step",
            lw=1.6,
        )
        ax.set(
            title="PIT histogram", xlabel="fitted probability below y", ylabel="density"
        )
        return ax
    rank = np.arange(1, n + 1)
    normal = stats.norm.ppf((rank - 0.5) / n)
    trend = normal if kind == "worm" else 0 * normal
    low, high = stats.norm.ppf(stats.beta(rank, n + 1 - rank).interval(_LEVEL))
    ax.fill_between(normal, low - trend, high - trend, **_BAND)
    ax.plot(normal, normal - trend, color="0.5", linewidth=0.8)
    ax.plot(normal, np.sort(residuals) - trend, ".", markersize=3)
    if kind == "worm":
        ax.set(title="Worm plot", ylabel="residual minus normal quantile")
    else:
        ax.set(title="QQ plot", ylabel="quantile residual")
    ax.set_xlabel("normal quantile")
    return ax


def rootogram(distribution: Any, y: Array, ax: Axes | None) -> Axes:
    """Observed frequencies hang from the expected ones, so a good fit ends at zero."""
    ax = axes_or_new(ax)
    lowest = max(y.min() - 1, 0)
    # A few outliers share the last bar, or they would squeeze all others into one.
    bulk = np.quantile(y, _BULK, method="lower")
    highest = min(y.max(), 2 * bulk - lowest + _SPARE_BARS)
    width = np.ceil((highest + 1 - lowest) / _MOST_BARS)
    edges = np.arange(lowest, highest + width + 1, width) - 0.5
    middle, label = edges[:-1] + width / 2, "count"
    if width > 1 and np.mean(y < edges[1]) > _CROWDED:
        tops = np.r_[0, 2 ** np.arange(np.ceil(np.log2(highest)) + 1)]
        edges, middle, width = np.r_[-1, tops] + 0.5, np.arange(len(tops)), 1
        shown = slice(None, None, len(tops) // _MOST_TICKS + 1)
        ax.set_xticks(middle[shown], [f"{top:,.0f}" for top in tops[shown]])
        label = "highest count in the bar"
    if y.max() > edges[-1]:
        label += f" (the last bar is {edges[-2] + 0.5:.0f} or more)"
        edges[-1] = np.inf
    below = [distribution.cdf(edge).sum() for edge in edges]
    expected = np.sqrt(np.maximum(np.diff(below), 0))
    observed = np.sqrt(np.histogram(y, edges)[0])
    ax.bar(
        middle, observed, 0.85 * width, expected - observed, alpha=0.5, label="observed"
    )
    ax.plot(middle, expected, ".-", color="black", linewidth=1, label="expected")
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.set(title="Rootogram", xlabel=label, ylabel="square root of frequency")
    ax.legend(frameon=False)
    return ax
