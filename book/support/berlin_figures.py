"""The Berlin chapter's figures. Sites run across, and directions down."""

from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm

import style

from .berlin import DETECTOR, FIT, mean_and_margin

# Each site's road, and its side of the centre.
ROADS = {
    "west": ("Spandauer Damm", (-1, 0)),
    "south": ("Mariendorfer Damm", (0, -1)),
    "east": ("Märkische Allee", (1, 0)),
    "north": ("Roedernallee", (0, 1)),
}
DIRECTIONS = ("inbound", "outbound")
NOISES = ("bernoulli", "gaussian")
HOURS = dict(xlim=(-1, 24), xticks=range(0, 25, 6))


def sketch() -> None:
    _, ax = plt.subplots(figsize=(6, 3.2))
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
                where = middle + 2 * sign * right - (0.08, 0)
                ax.text(*where, direction, color=colour, ha="center", va="center")
        ax.text(
            *1.22 * out,
            f"{site}\n{road}",
            ha=("right", "center", "left")[side[0] + 1],
            va=("top", "center", "bottom")[side[1] + 1],
        )
    ax.text(2.9, -1.6, "schematic, not a map", ha="right", style="italic")
    ax.set(xlim=(-2.9, 2.9), ylim=(-1.65, 1.65), aspect="equal")
    ax.set_axis_off()


def _panels(label: str) -> Iterator[tuple[tuple[str, str], Axes]]:
    figure, axes = plt.subplots(
        2, 4, figsize=(style.WIDTH, 4.2), sharex=True, sharey=True
    )
    for direction, row in zip(DIRECTIONS, axes):
        row[0].set_ylabel(label)
        for site, ax in zip(ROADS, row):
            ax.set(title=f"{site}, {direction}", xlabel="hour", **HOURS)
            ax.label_outer()
            yield (site, direction), ax


def raw_counts(counts: pd.DataFrame) -> None:
    for key, ax in _panels("cars an hour"):
        rows = counts.groupby(DETECTOR).get_group(key)
        ax.scatter(rows["hour"], rows["cars"], 5, style.GREY, alpha=0.4, linewidths=0)
        ax.plot(rows.groupby("hour")["cars"].mean(), color=style.BLACK, linewidth=1)


def curves(
    fitted: pd.DataFrame, plain: pd.DataFrame, label: str, log: bool = False
) -> None:
    """Both noises' curves over the plain hourly estimates."""
    for key, ax in _panels(label):
        for noise, line in zip(NOISES, ("-", "--")):
            look = dict(color=style.METHOD[noise], label=style.LABEL[noise])
            ax.plot(fitted[(noise, *key)], line, **look)
        ax.plot(plain[key], "k.", markersize=3, label="each hour alone")
        if log:
            ax.axhline(1, color=style.GREY, linewidth=0.8, zorder=0)
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:g}")
    ax.figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=3
    )


def surfaces(study: Any) -> None:
    """All sixteen searches."""
    figure, axes = plt.subplots(
        4, 4, figsize=(style.WIDTH, 8), sharex="row", sharey="row"
    )
    levels = [0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10]
    norm = BoundaryNorm(levels, 256, extend="max")
    rows = [(direction, noise) for direction in DIRECTIONS for noise in NOISES]
    searches, fits = study.scores.groupby(FIT), study.fits.set_index(FIT)
    for (direction, noise), row in zip(rows, axes):
        symbol = r"\delta" if noise == "bernoulli" else r"\sigma"
        row[0].set_ylabel(rf"{noise.title()}, ${symbol}_\gamma$")
        for site, ax in zip(ROADS, row):
            draws = searches.get_group((site, direction, noise)).sort_values("score")
            best = fits.loc[site, direction, noise]
            dots = ax.scatter(
                draws["mean"],
                draws["dispersion"],
                c=best["score"] - draws["score"],
                s=14,
                linewidths=0,
                cmap="viridis_r",
                norm=norm,
            )
            star = dict(markersize=13, markeredgecolor="white", clip_on=False)
            ax.plot(best["mean"], best["dispersion"], "k*", **star)
            ax.set(
                title=f"{site}, {direction}", xlabel=rf"${symbol}_\mu$", xscale="log"
            )
            ax.set_xticks([1e-4, 1e-2, 1])
            ax.minorticks_off()
    figure.colorbar(
        dots,
        ax=axes,
        location="top",
        aspect=45,
        format="{x:g}",
        label="shortfall in held-out log-likelihood, for each count",
    )


def coverage(held: pd.DataFrame, methods: list[str]) -> None:
    _, axes = plt.subplots(2, 4, figsize=(style.WIDTH, 4.2), sharex=True)
    colours = {style.LABEL[key]: style.METHOD[key] for key in style.LABEL}
    for method, ax in zip(methods, axes.flat, strict=True):
        hours = held[held["method"] == method].groupby("hour")
        share, margin = np.transpose(
            [mean_and_margin(100.0 * rows["covered"], rows["day"]) for _, rows in hours]
        )
        colour, hour = colours.get(method, style.GREY), list(hours.groups)
        ax.fill_between(
            hour, share - margin, share + margin, color=colour, alpha=0.25, lw=0
        )
        ax.plot(hour, share, color=colour)
        ax.axhline(90, color=style.BLACK, linewidth=0.8, linestyle=":")
        low = 25 if method == methods[0] else 70
        ax.set(title=method, ylim=(low, 100 + (100 - low) / 30), **HOURS)
    plt.setp(axes[:, 0], ylabel="covered, %")
    plt.setp(axes[-1], xlabel="hour")
