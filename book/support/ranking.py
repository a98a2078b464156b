"""Figures of the repeated study."""

from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import style

from .findings import search_loss
from .judging import JUDGED, NOISES, PROTOCOLS, TUNED, Protocol, interval, pool
from .simulation import SIZES, log_ticks

_RATIO = "dropout's RMSE divided by PMLE's"
_PROTOCOL_LOOKS = {
    protocol: {"color": colour, "marker": marker, "label": f"tuned {TUNED[protocol]}"}
    for protocol, colour, marker in zip(
        PROTOCOLS, (style.GREY, style.INDIGO, style.RED), "dXo"
    )
}
PANELS = {
    f"{name} data, tuned {TUNED[protocol]}": (protocol, family)
    for protocol, (family, name) in product(PROTOCOLS, style.FAMILY.items())
}


def _row(ax: Axes, values: pd.Series, place: float, **look: Any) -> None:
    """The repeats as dots, under their mean and its interval."""
    mean, low, high = interval(values)
    faint = {"color": look["color"], "alpha": 0.6, "ms": 6, "mew": 0}
    ax.plot(values, np.full(len(values), place), ".", **faint)
    ax.hlines(place, low, high, color=look["color"], lw=2.2, zorder=3)
    ax.plot(mean, place, ls="", ms=6, mec=style.BLACK, mew=0.6, zorder=4, **look)


def _method(method: str) -> dict[str, str]:
    looks = {"color": style.METHOD, "marker": style.MARKER, "label": style.LABEL}
    return {name: look[method] for name, look in looks.items()}


def _finish(ax: Axes, rows: list[str], ticks: list[float], label: str) -> None:
    for k in range(0, len(rows), 2):
        ax.axhspan(k - 0.5, k + 0.5, color="0.95", zorder=0)
    ax.axvline(1, color=style.BLACK, lw=0.8)
    log_ticks(ax, "x", ticks)
    ax.set_yticks(range(len(rows)), rows)
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=label)
    marks, names = ax.get_legend_handles_labels()
    once = dict(zip(names, marks))
    ax.figure.legend(
        once.values(),
        once,
        loc="outside lower center",
        ncols=3,
        columnspacing=1,
        handletextpad=0,
    )


def plot_repeats(table: pd.DataFrame, panel: str) -> None:
    protocol, family = PANELS[panel]
    ratios, rows = Protocol(table, protocol).versus(), list(product((1, 2, 3), SIZES))
    _, ax = plt.subplots(figsize=(style.WIDTH, 5))
    for place, (scenario, n) in enumerate(rows):
        for noise, shift in zip(NOISES, (-0.2, 0.2)):
            values = pool(ratios[noise], family=family, scenario=scenario, n=n)
            _row(ax, values, place + shift, **_method(noise))
    names = [f"Scenario {scenario}, n = {n}" for scenario, n in rows]
    _finish(ax, names, [0.125, 0.25, 0.5, 1, 2, 4], _RATIO)
    everything = pd.concat(Protocol(table, name).versus() for name in PROTOCOLS)
    ax.set_xlim(everything.min(axis=None) / 1.05, everything.max(axis=None) * 1.05)


def plot_scale(table: pd.DataFrame) -> None:
    loss = search_loss(table)
    _, ax = plt.subplots(figsize=(style.WIDTH, 3.4))
    for place, family in enumerate(style.FAMILY):
        for method, shift in zip(loss, (-0.27, 0, 0.27)):
            values = pool(loss[method], family=family)
            _row(ax, values, place + shift, **_method(method))
    names = [f"{name} data" for name in style.FAMILY.values()]
    _finish(ax, names, [0.8, 1, 1.25, 1.5, 2], "RMSE, uniform divided by log scale")


def _plot_protocols(ratios: dict[str, pd.DataFrame], ticks: list[float]) -> None:
    """A row for each column of the frames, with a mark for each way of tuning."""
    _, ax = plt.subplots(figsize=(style.WIDTH, 3.4))
    shifts = 0.27 * (np.arange(len(ratios)) - (len(ratios) - 1) / 2)
    for (protocol, frame), shift in zip(ratios.items(), shifts):
        for place, column in enumerate(frame):
            _row(ax, frame[column], place + shift, **_PROTOCOL_LOOKS[protocol])
    _finish(ax, list(frame), ticks, _RATIO)


def plot_scenarios(table: pd.DataFrame) -> None:
    ratios = {p: pool(Protocol(table, p).versus(), "scenario") for p in PROTOCOLS}
    _plot_protocols(ratios, [0.5, 0.6, 0.8, 1, 1.2])


def plot_means(table: pd.DataFrame) -> None:
    ratios = {p: pool(Protocol(table, p).versus("mean"), "family") for p in JUDGED}
    names = [f"{name} data" for name in style.FAMILY.values()]
    ratios = {protocol: frame[names] for protocol, frame in ratios.items()}
    _plot_protocols(ratios, [0.95, 1, 1.05, 1.1, 1.15])
