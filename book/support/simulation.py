"""Comparisons and figures for the chapter that runs the simulation study once."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from numpy.typing import NDArray
from scipy import linalg
from scipy.interpolate import BSpline

import style
from defglm.studies import true_dispersion, true_mean

from .findings import flat_line
from .fitting import natural_basis
from .judging import interval
from .repeats import GRID, SETTING

SIZES = (250, 500, 1000)
PANELS = {
    f"{name} data, Scenario {scenario}": (family, scenario)
    for (family, name), scenario in product(style.FAMILY.items(), (1, 2, 3))
}
COLOUR = style.METHOD | dict.fromkeys(["pmle_gcv", "pmle_authors"], style.METHOD["gcv"])
LABEL = style.LABEL | {"pmle": "PMLE, uniform", "pmle_gcv": style.LABEL["gcv"]}
_LARGEST = 3  # RMSE of gamma; the few beyond would squeeze every box to a sliver
_TRUTH = {"color": style.BLACK, "lw": 1.1, "ls": "--", "label": "truth"}


def by_method(errors: pd.DataFrame, column: str = "dispersion") -> pd.DataFrame:
    """A row for each data set and a column for each method."""
    return errors.pivot(index=[*SETTING, "replicate"], columns="method", values=column)


def estimates(study: Any, *cell: Any, column: str = "dispersion") -> NDArray[Any]:
    """The curves of one family, scenario, n and method, a row for each replicate."""
    return study.curves(*cell)[column].to_numpy().reshape(-1, len(GRID))


def with_interval(values: Any) -> str:
    """A geometric mean and its 95% interval."""
    return "{:.2f} ({:.2f}, {:.2f})".format(*interval(values))


def log_ticks(ax: Axes, axis: str, ticks: Sequence[float]) -> None:
    ax.set(**{f"{axis}scale": "log"})
    chosen = getattr(ax, f"{axis}axis")
    chosen.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    chosen.set_minor_locator(NullLocator())


def plot_design() -> None:
    _, axes = plt.subplots(2, 2, figsize=(style.WIDTH, 4), sharex=True)
    first, *others = axes.flat
    first.plot(GRID, true_mean("poisson", GRID), color=style.BLACK)
    first.set(title="every scenario", ylabel="mean")
    for scenario, ax in enumerate(others, start=1):
        ax.axhline(1, color=style.GREY, lw=0.8, ls=":")
        ax.plot(GRID, true_dispersion(scenario, GRID), color=style.BLACK)
        ax.set(title=f"Scenario {scenario}", ylabel=r"$\gamma$", ylim=(0, None))
    for ax in axes[1]:
        ax.set_xlabel("$x$")


def plot_errors(study: Any, panel: str) -> None:
    """Every replicate's RMSE, on a log scale; those beyond the axis are counted."""
    family, scenario = PANELS[panel]
    methods = list(study.errors["method"].unique())
    _, axes = plt.subplots(1, 2, figsize=(style.WIDTH, 5), sharey=True)
    places = {
        (n, method): i * (len(methods) + 1) + k + 1
        for (i, n), (k, method) in product(enumerate(SIZES), enumerate(methods))
    }
    units = {"mean": flat_line(family), "dispersion": 1}
    for ax, (column, unit) in zip(axes, units.items()):
        table = by_method(study.errors, column).loc[family, scenario] / unit
        for (n, method), place in places.items():
            colour = COLOUR[method]
            ax.boxplot(
                table.loc[n, method],
                positions=[place],
                orientation="horizontal",
                widths=0.7,
                patch_artist=True,
                showcaps=False,
                manage_ticks=False,
                boxprops={"facecolor": colour, "edgecolor": colour, "alpha": 0.6},
                whiskerprops={"color": colour},
                medianprops={"color": style.BLACK},
                flierprops={"marker": ".", "ms": 3, "mec": colour},
            )
            if len(far := table.loc[n, method].loc[lambda error: error > _LARGEST]):
                ax.plot(_LARGEST, place, ">", color=colour, clip_on=False)
                note = f"{len(far)} more, up to {far.max():.0f}"
                ax.text(_LARGEST, place + 1, note, ha="right", va="center", size=10)
    log_ticks(axes[0], "x", (0.1, 0.3, 1))
    log_ticks(axes[1], "x", (0.1, 0.3, 1, 3))
    axes[0].set(xlim=(0.035, 1.3), xlabel="relative RMSE\nfor the mean")
    axes[1].set(xlim=(0.9 * study.errors["dispersion"].min(), _LARGEST))
    axes[1].set(xlabel=r"RMSE for $\gamma$")
    names = {place: LABEL[method] for (_, method), place in places.items()}
    names |= {places[n, methods[0]] - 1: rf"$\mathbf{{n = {n}}}$" for n in SIZES}
    axes[0].set_yticks(list(names), list(names.values()))
    axes[0].set_ylim(max(names) + 0.7, -0.6)
    for ax in axes:
        ax.tick_params(left=False)
        ax.grid(axis="x", color="0.9")


def _spread(ax: Axes, curves: NDArray[Any], colour: str, singles: int = 3) -> None:
    low, high = np.quantile(curves, [0.05, 0.95], axis=0)
    ax.fill_between(GRID, low, high, color=colour, alpha=0.2, lw=0)
    ax.plot(GRID, curves[:singles].T, color=colour, lw=0.9)


def plot_curves(study: Any, panel: str, column: str) -> None:
    """At n = 1000: the band that holds 90% of the estimates, and the first three."""
    family, scenario = PANELS[panel]
    _, axes = plt.subplots(2, 2, figsize=(style.WIDTH, 4.6), sharex=True, sharey=True)
    if column == "mean":
        truth, label = true_mean(family, GRID), "mean"
        limits = (-7, 7) if family == "gaussian" else (5, 75)
    else:
        truth, label = true_dispersion(scenario, GRID), r"$\gamma$"
        limits = 0, 3.6 if scenario == 2 else 2
    for ax, method in zip(axes.flat, study.errors["method"].unique(), strict=True):
        curves = estimates(study, family, scenario, 1000, method, column=column)
        _spread(ax, curves, COLOUR[method])
        ax.plot(GRID, truth, **_TRUTH)
        ax.set(title=LABEL[method], xlabel="$x$", ylabel=label, ylim=limits)
        ax.label_outer()


def authors_basis(x: NDArray[Any], knots: int) -> NDArray[Any]:
    """B-splines with repeated end knots, rotated to have no curvature at the ends."""
    places = np.r_[0, 0, 0, np.linspace(0, 1, knots), 1, 1, 1]
    splines = BSpline(places, np.eye(knots + 2), 3)
    return splines(x) @ linalg.qr(splines([0, 1], nu=2).T)[0][:, 2:]


def plot_bases() -> None:
    _, axes = plt.subplots(1, 2, figsize=(style.WIDTH, 3), sharey=True)
    bases = {"our basis": natural_basis, "the authors' basis": authors_basis}
    for ax, (title, basis) in zip(axes, bases.items()):
        columns = basis(GRID, 20)
        ax.plot(GRID, columns[:, :-3], color=style.GREY, lw=0.6)
        for column, colour in zip(columns.T[-3:], (style.SKY, style.RED, style.PURPLE)):
            ax.plot(GRID, column, color=colour)
        ax.plot(GRID, columns.sum(axis=1), color=style.BLACK, lw=1.1, ls="--")
        ax.set(title=title, xlabel="$x$")
    axes[0].set_ylabel(r"$\tilde B_j(x)$")


def plot_both_bases(study: Any, *setting: Any) -> None:
    _, axes = plt.subplots(1, 2, figsize=(style.WIDTH, 3), sharey=True)
    titles = {"pmle_gcv": "our basis", "pmle_authors": "the authors' basis"}
    for ax, (method, title) in zip(axes, titles.items()):
        _spread(ax, estimates(study, *setting, method), COLOUR[method], singles=8)
        ax.plot(GRID, true_dispersion(setting[1], GRID), **_TRUTH)
        ax.set(title=title, xlabel="$x$", ylim=(0, 2.2))
    axes[0].set_ylabel(r"$\gamma$")


def plot_bias(study: Any, family: str, methods: Sequence[str]) -> None:
    """In Scenario 1, the typical estimate of gamma divided by the truth."""
    figure, axes = plt.subplots(1, 2, figsize=(style.WIDTH, 3.2), sharey=True)
    for ax, n in zip(axes, (250, 1000)):
        ax.axhline(1, color=style.BLACK, lw=0.8)
        ax.axvline(0.5, color=style.GREY, lw=0.8, ls=":")
        for method, line in zip(methods, ("-", "--", "-.")):
            logs = np.log(estimates(study, family, 1, n, method))
            typical = np.exp(logs.mean(axis=0)) / true_dispersion(1, GRID)
            ax.plot(GRID, typical, line, color=COLOUR[method], label=LABEL[method])
        log_ticks(ax, "y", (0.25, 0.5, 1, 2, 4))
        ax.set(title=f"n = {n}", xlabel="$x$", ylim=(0.22, 5))
    axes[0].set_ylabel(r"estimated / true $\gamma$")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
