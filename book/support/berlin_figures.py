"""The Berlin chapter's figures."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm

import style

from .berlin import DETECTOR, FIT, LEVEL, mean_and_margin

# Each site's road, and its side of the centre.
ROADS = {
    "west": ("Spandauer Damm", (-1, 0)),
    "south": ("Mariendorfer Damm", (0, -1)),
    "east": ("Märkische Allee", (1, 0)),
    "north": ("Roedernallee", (0, 1)),
}
DIRECTIONS = ("inbound", "outbound")
DETECTORS = {f"{s}, {d}": (s, d) for s in ROADS for d in DIRECTIONS}
NOISES = ("bernoulli", "gaussian")
HOURS = dict(xlim=(-1, 24), xticks=range(0, 25, 6))


def sketch() -> None:
    _, ax = plt.subplots(figsize=(style.WIDTH, 3.6))
    ax.add_patch(plt.Circle((0, 0), 0.42, color="0.9"))
    ax.text(0, 0, "city\ncentre", ha="center", va="center")
    for site, (road, side) in ROADS.items():
        out, right = np.array(side), 0.08 * np.array([side[1], -side[0]])
        ax.plot(*1.1 * out, "o", color=style.BLACK)
        lanes = zip(DIRECTIONS, (-1, 1), (style.BLACK, style.GREY))
        for direction, sign, colour in lanes:
            middle, step = 0.75 * out + sign * right, 0.26 * sign * out
            arrow = dict(arrowstyle="-|>", color=colour, linewidth=1.5)
            ax.annotate("", middle + step, middle - step, arrowprops=arrow)
            if site == "west":
                where = middle + 3 * sign * right - (0.08, 0)
                ax.text(*where, direction, color=colour, ha="center", va="center")
        ax.text(
            *(1.3 if side[0] else 1.22) * out,
            f"{site}\n{road}",
            ha=("right", "center", "left")[side[0] + 1],
            va=("top", "center", "bottom")[side[1] + 1],
        )
    ax.set(xlim=(-2.9, 2.9), ylim=(-1.65, 1.65), aspect="equal")
    ax.set_axis_off()


def raw_counts(counts: pd.DataFrame) -> None:
    _, axes = plt.subplots(4, 2, figsize=(style.WIDTH, 7), sharex=True, sharey=True)
    for site, row in zip(ROADS, axes):
        for direction, ax in zip(DIRECTIONS, row):
            rows = counts.groupby(DETECTOR).get_group((site, direction))
            ax.scatter(rows["hour"], rows["cars"], 7, style.GREY, alpha=0.4, lw=0)
            ax.plot(rows.groupby("hour")["cars"].mean(), color=style.BLACK, lw=1)
            ax.set(title=f"{site}, {direction}", xlabel="hour", **HOURS)
            ax.set_ylabel("cars per hour")
            ax.label_outer()


def _gamma_axis(ax: Axes) -> None:
    ax.axhline(1, color=style.GREY, linewidth=0.8, linestyle=":", zorder=0)
    ax.set(yscale="log", ylabel=r"precision $\gamma$", ylim=(0.01, 3))
    ax.yaxis.set_major_formatter("{x:g}")


def sites(mu: pd.DataFrame, gamma: pd.DataFrame) -> None:
    """One noise's curves, with the four sites together."""
    figure, axes = plt.subplots(
        2, 2, figsize=(style.WIDTH, 5), sharex=True, sharey="row"
    )
    colours = style.RED, style.PURPLE, style.INDIGO, style.GREEN
    for direction, (top, bottom) in zip(DIRECTIONS, axes.T):
        for site, colour, line in zip(ROADS, colours, ("-", "--", "-.", ":")):
            top.plot(mu[site, direction], line, color=colour, label=site)
            bottom.plot(gamma[site, direction], line, color=colour)
        top.set(title=direction, ylabel="cars per hour")
        bottom.set(xlabel="hour", **HOURS)
        _gamma_axis(bottom)
        top.label_outer()
        bottom.label_outer()
    figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def detector(
    name: str, fitted: tuple[pd.DataFrame, ...], plain: tuple[pd.DataFrame, ...]
) -> None:
    """Both noises' mean and gamma, over the estimates from each hour alone."""
    figure, axes = plt.subplots(1, 2, figsize=(style.WIDTH, 3.3))
    key = DETECTORS[name]
    for ax, curves, hourly in zip(axes, fitted, plain):
        for noise, line in zip(NOISES, ("-", "--")):
            look = dict(color=style.METHOD[noise], label=style.LABEL[noise])
            ax.plot(curves[(noise, *key)], line, **look)
        ax.plot(hourly[key], ".", color=style.BLACK, ms=5, label="each hour alone")
        ax.set(xlabel="hour", **HOURS)
    axes[0].set(ylabel="cars per hour", ylim=(0, 1.08 * plain[0].max(axis=None)))
    _gamma_axis(axes[1])
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def searches(name: str, study: Any) -> None:
    """A detector's two searches."""
    figure, axes = plt.subplots(1, 2, figsize=(style.WIDTH, 3.3))
    norm = BoundaryNorm([0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10], 256, extend="max")
    for ax, noise, symbol, top in zip(axes, NOISES, (r"\delta", r"\sigma"), (1, 2)):
        draws = study.scores.groupby(FIT).get_group((*DETECTORS[name], noise))
        draws = draws.sort_values("score")
        best = draws.iloc[-1]
        shortfall = best["score"] - draws["score"]
        dots = ax.scatter(
            draws["mean"],
            draws["dispersion"],
            c=shortfall,
            s=16,
            linewidths=0.5 * (shortfall < 0.1),  # or a dark page would hide the best
            edgecolors=style.BLACK,
            cmap="viridis_r",
            norm=norm,
        )
        star = dict(markersize=14, markeredgecolor="white", clip_on=False)
        ax.plot(best["mean"], best["dispersion"], "k*", **star)
        ax.set(xscale="log", xlim=(5e-6, top), ylim=(0, top), title=style.LABEL[noise])
        ax.set(xlabel=rf"${symbol}_\mu$", ylabel=rf"${symbol}_\gamma$")
        ax.minorticks_off()
    figure.colorbar(dots, ax=axes, format="{x:g}", label="score below the best")


def coverage(held: pd.DataFrame, methods: list[str]) -> None:
    """Two models without a varying dispersion, then Bernoulli dropout."""
    figure, ax = plt.subplots(figsize=(style.WIDTH, 3.8))
    colours = style.GREY, style.RED, style.METHOD["bernoulli"]
    for method, colour, line in zip(methods, colours, ("-.", "--", "-"), strict=True):
        hours = held[held["method"] == method].groupby("hour")
        share, margin = np.transpose(
            [mean_and_margin(100.0 * rows["covered"], rows["day"]) for _, rows in hours]
        )
        hour = list(hours.groups)
        band = dict(color=colour, alpha=0.2, lw=0)
        ax.fill_between(hour, share - margin, share + margin, **band)
        ax.plot(hour, share, line, color=colour, label=method)
    ax.axhline(100 * LEVEL, color=style.BLACK, linewidth=0.8, linestyle=":")
    ax.set(xlabel="hour", ylabel="coverage, %", ylim=(25, 101), **HOURS)
    figure.legend(loc="outside lower center", ncols=3)


def gains(found: dict[str, tuple[float, float]], apart: int) -> None:
    """Each method's gain and margin. The first `apart` fit each detector alone."""
    _, ax = plt.subplots(figsize=(style.WIDTH, 3.2))
    for place, (mean, margin) in enumerate(found.values()):
        colour = style.GREY if place < apart else style.METHOD["auto"]
        ax.errorbar(mean, place, xerr=margin, fmt="o", color=colour)
        ax.text(mean + margin, place, f"  {mean:z.3f}", va="center")
    names = [
        f"{'separate fits' if place < apart else 'joint model'}:\n{name}"
        for place, name in enumerate(found)
    ]
    ax.axvline(0, color=style.BLACK, linewidth=0.8)
    ax.set_xlim(right=1.25 * max(map(sum, found.values())))  # room for the last number
    ax.set_yticks(range(len(found)), names)
    ax.set(ylim=(len(found) - 0.5, -0.7), xlabel="gain in log score")
