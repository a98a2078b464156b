"""Plots of fitted terms and of a search. Users' names are never read as mathtext."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from .._input.design import Span
from .effects import Effects

_MOST_PANELS = 60  # more would not fit a page
_MOST_LABELS = 30  # of levels, along an axis
_LONGEST_LABEL = 28


def axes_or_new(ax: Axes | None) -> Axes:
    return (
        plt.subplots(figsize=(4.8, 3.4), layout="constrained")[1] if ax is None else ax
    )


class Panels(np.ndarray):
    """An array of axes that Jupyter does not print above its figure."""

    def _ipython_display_(self) -> None:
        pass


def _short(label: str, most: int = _LONGEST_LABEL) -> str:
    """A long name would squash its panel."""
    half = most // 2
    return label if len(label) <= most else f"{label[:half]}…{label[1 - half :]}"


def plot_terms(effects: Sequence[Effects], level: float, ax: Any) -> Any:
    designs = [(e, e.predictor.design) for e in effects]
    curves = [(e, curve) for e, design in designs for curve in design.curves]
    linear = [e for e, design in designs if len(design.linear.names) > design.intercept]
    if not curves and not linear:
        linear = [e for e, design in designs if design.names]
    panels: list[tuple[Effects, Span | None]] = [
        *curves,
        *((p, None) for p in linear),
    ]
    if ax is None:
        if not 0 < len(panels) <= _MOST_PANELS:
            raise ValueError(
                f"The model has {len(panels)} panels; pass that many axes as ax."
            )
        ax = _new_panels(
            len(curves), [len(e.predictor.design.linear.names) for e in linear]
        )
    axes = np.ravel(ax)
    if len(axes) != len(panels):
        raise ValueError(
            f"The model has {len(panels)} panels, but ax has {len(axes)} axes."
        )
    for panel, (own, curve) in zip(axes, panels, strict=True):
        if curve is None:
            _draw_coefficients(panel, own, level)
        else:
            _draw_curve(panel, own, curve, level)
    return axes.view(Panels)


def _new_panels(curves: int, coefficients: list[int]) -> list[Axes]:
    """Curves in rows of two or three, above the coefficients."""
    across = 2 if curves <= 6 else 3
    counts = [min(across, curves - done) for done in range(0, curves, across)]
    heights = [2.8] * len(counts)
    if coefficients:
        counts.append(len(coefficients))
        heights.append(min(0.9 + 0.25 * max(coefficients), 12))
    figure = plt.figure(figsize=(6.4, sum(heights)), layout="constrained")
    rows = figure.add_gridspec(len(counts), height_ratios=heights)
    return [
        figure.add_subplot(cell)
        for row, count in enumerate(counts)
        for grid in [rows[row].subgridspec(1, count)]
        for cell in (grid[i] for i in range(count))
    ]


def _draw_curve(ax: Axes, effects: Effects, curve: Span, level: float) -> None:
    """The kind of picture follows from the grid: labels, a line or a plane."""
    predictor, (axes, band) = effects.predictor, effects.band(curve, level)
    label, first = f"effect on {predictor.scale}", next(iter(axes.values()))
    ax.set_title(
        f"{predictor.name}: {_short(curve.name, 2 * _LONGEST_LABEL)}", parse_math=False
    )
    if len(axes) == 2:
        _draw_surface(ax, axes, band, label)
    elif isinstance(first, list):
        _draw_levels(ax, axes, band, label)
    else:
        _draw_line(ax, axes, band, label)


def _draw_line(ax: Axes, axes: dict[str, Any], band: pd.DataFrame, label: str) -> None:
    [(name, x)] = axes.items()
    ax.axhline(0, color="0.7", linewidth=0.8)
    [line] = ax.plot(x, band["effect"].to_numpy())
    ax.fill_between(
        x, band["low"], band["high"], color=line.get_color(), alpha=0.25, lw=0
    )
    if np.asarray(x).dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=6)
        ax.xaxis.set(
            major_locator=locator, major_formatter=ConciseDateFormatter(locator)
        )
    ax.set_xlabel(name, parse_math=False)
    ax.set_ylabel(label)


def _draw_surface(
    ax: Axes, axes: dict[str, Any], band: pd.DataFrame, label: str
) -> None:
    (x_name, x), (z_name, z) = axes.items()
    effect = band["effect"].to_numpy().reshape(len(x), len(z)).T
    top = np.abs(effect).max() or 1.0
    filled = ax.contourf(x, z, effect, 14, cmap="RdBu_r", vmin=-top, vmax=top)
    if np.ptp(effect):
        ax.contour(x, z, effect, filled.levels, colors="0.3", linewidths=0.3)
    ax.figure.colorbar(filled, ax=ax, label=label)
    ax.set_xlabel(x_name, parse_math=False)
    ax.set_ylabel(z_name, parse_math=False)


def _draw_levels(
    ax: Axes, axes: dict[str, Any], band: pd.DataFrame, label: str
) -> None:
    [(name, levels)] = axes.items()
    band, place = band.sort_values("effect"), np.arange(1, len(band) + 1)
    few = len(levels) <= _MOST_LABELS
    ax.axhline(0, color="0.7", linewidth=0.8)
    [dots] = ax.plot(
        place, band["effect"].to_numpy(), "o", ms=4 if few else 1.5, zorder=3
    )
    ax.vlines(place, band["low"], band["high"], dots.get_color(), alpha=0.4, lw=1)
    if few:
        names = [_short(levels[i]) for i in band.index]
        turn = 90 * (sum(map(len, names)) > _LONGEST_LABEL // 2)
        ax.set_xticks(place, names, rotation=turn, parse_math=False)
    ax.set_xlabel(name if few else f"levels of {name}, by rank", parse_math=False)
    ax.set_ylabel(label)


def _draw_coefficients(ax: Axes, effects: Effects, level: float) -> None:
    predictor, table = effects.predictor, effects.coefficients(level)
    table = table.iloc[int(predictor.design.intercept and len(table) > 1) :]
    place = np.arange(len(table))[::-1]
    ax.axvline(0, color="0.7", linewidth=0.8)
    [dots] = ax.plot(table["estimate"].to_numpy(), place, "o", ms=4, zorder=3)
    ends = table[["low", "high"]].to_numpy()
    finite = np.append(ends[np.isfinite(ends)], table["estimate"])
    reach = 0.1 * np.ptp(finite)  # an open end runs past all the others
    ends = ends.clip(finite.min() - reach, finite.max() + reach)
    ax.hlines(place, ends[:, 0], ends[:, 1], dots.get_color())
    ax.set_yticks(place, list(map(_short, table.index)), parse_math=False)
    ax.set(
        title=f"{predictor.name}: coefficients", xlabel=f"effect on {predictor.scale}"
    )
    ax.set_ylim(-0.6, len(table) - 0.4)


def plot_search(
    scores: pd.DataFrame,
    parameter: str,
    best: tuple[float, float],
    log: bool,
    ax: Axes | None,
) -> Axes:
    ax = axes_or_new(ax)
    gap = scores["score"].max() - scores["score"]
    finite = np.isfinite(gap)
    top = max(float(gap[finite].quantile(0.98)), 1e-2) if finite.any() else 1.0
    dots = ax.scatter(
        scores["mean"],
        scores["dispersion"],
        c=gap.clip(upper=top),
        s=min(30, 12_000 / len(scores)),
        linewidths=0,
        cmap="viridis_r",
        norm=SymLogNorm(1e-3, vmin=0, vmax=top),
    )
    failed = scores[scores["failed"] > 0]
    ax.plot(failed["mean"], failed["dispersion"], "x", color="#D55E00")
    ax.plot(
        *best, "*", color="black", markeredgecolor="white", markersize=14, clip_on=False
    )
    scale = "log" if log else "linear"
    ax.set(xscale=scale, xlabel=f"{parameter} in the mean")
    ax.set(yscale=scale, ylabel=f"{parameter} in the dispersion")
    ax.figure.colorbar(dots, ax=ax, label="log-likelihood below the best")
    return ax
