"""Comparisons and figures for the chapters on the simulation study."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.interpolate import BSpline

import style
from defglm.studies import true_dispersion, true_mean

GRID = np.linspace(0, 1, 501)
SETTING = ["family", "scenario", "n"]
SCENARIOS = (1, 2, 3)
COLOUR = style.METHOD | {"pmle": "#8FBFA9", "pmle_log": style.METHOD["pmle"]}
LABEL = style.LABEL | {"pmle": "PMLE, uniform", "pmle_log": "PMLE, log scale"}
_NAME = {"mean": "mean", "dispersion": r"$\gamma$"}


def natural_basis(x: ArrayLike, knots: int) -> NDArray[np.float64]:
    """Cubic B-splines on [0, 1], with the two outermost spent on zero end curvature."""
    splines = BSpline(np.arange(-3, knots + 3) / (knots - 1), np.eye(knots + 2), 3)
    values, curvature = splines(x), splines([0, 1], nu=2)
    outer = -np.linalg.solve(curvature[:, [0, -1]], curvature[:, 1:-1]).round(9)
    return values[:, 1:-1] + values[:, [0, -1]] @ outer


def by_method(errors: pd.DataFrame, column: str = "dispersion") -> pd.DataFrame:
    """A row for each data set and a column for each method."""
    return errors.pivot(index=[*SETTING, "replicate"], columns="method", values=column)


def ratio(top: Any, bottom: Any, by: Sequence[str] = tuple(SETTING)) -> pd.DataFrame:
    """The geometric mean of paired ratios in each group, with a 95% t interval."""
    logs = np.log(top / bottom).groupby(list(by), sort=False)
    mean, half = logs.mean(), stats.t.ppf(0.975, logs.size() - 1) * logs.sem()
    table = pd.DataFrame({"ratio": mean, "low": mean - half, "high": mean + half})
    return np.exp(table).sort_index()


def pooled(ratios: pd.DataFrame, by: str) -> pd.DataFrame:
    """Average the ratios of several settings; each counts as one observation."""
    logs = np.log(ratios).mean(axis=1)
    return ratio(np.exp(logs), 1.0, [by])


def show(columns: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Tables of `ratio` side by side, as text."""
    text = "{0.ratio:.2f} ({0.low:.2f}, {0.high:.2f})".format
    return pd.DataFrame({k: table.apply(text, axis=1) for k, table in columns.items()})


def estimates(study: Any, *cell: Any, column: str = "dispersion") -> NDArray[Any]:
    """The curves of one family, scenario, n and method, a row for each replicate."""
    return study.curves(*cell)[column].to_numpy().reshape(-1, len(GRID))


def measure(study: Any, statistic: Any, sizes: Sequence[int] = (1000,)) -> pd.DataFrame:
    """`statistic(estimated gammas, true gamma)`, laid out as in `by_method`."""
    errors = study.errors[study.errors["n"].isin(sizes)].copy()
    for cell, rows in errors.groupby([*SETTING, "method"]).groups.items():
        truth = true_dispersion(cell[1], GRID)
        errors.loc[rows, "value"] = statistic(estimates(study, *cell), truth)
    return by_method(errors, "value")


def _legend(figure: Any, methods: Sequence[str]) -> None:
    handles = [Line2D([], [], color=COLOUR[m], lw=5, label=LABEL[m]) for m in methods]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _log_axis(axis: Any, ticks: Sequence[float]) -> None:
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_minor_locator(NullLocator())


def plot_boxes(errors: pd.DataFrame, column: str) -> None:
    """Every RMSE, on a log scale, so that no outlier needs cutting."""
    table, methods = by_method(errors, column), list(errors["method"].unique())
    sizes = sorted(errors["n"].unique())
    share = "all" if column == "dispersion" else "col"
    figure, axes = plt.subplots(
        3, 3, figsize=(style.WIDTH, 6.2), sharex=True, sharey=share
    )
    for row, scenario in zip(axes, SCENARIOS):
        for ax, family in zip(row, style.FAMILY):
            for k, method in enumerate(methods):
                ax.boxplot(
                    [table.loc[(family, scenario, n), method] for n in sizes],
                    positions=np.arange(len(sizes)) + 0.2 * (k - 1.5),
                    widths=0.17,
                    patch_artist=True,
                    showcaps=False,
                    manage_ticks=False,
                    boxprops={"facecolor": COLOUR[method], "linewidth": 0},
                    whiskerprops={"color": COLOUR[method]},
                    medianprops={"color": style.BLACK},
                    flierprops={"marker": ".", "ms": 2, "mec": COLOUR[method]},
                )
            ax.set(yscale="log", title=f"{style.FAMILY[family]}, Scenario {scenario}")
            ax.set_xticks(range(len(sizes)), sizes)
        row[0].set_ylabel(f"RMSE of {_NAME[column]}")
    for ax in axes[-1]:
        low, high = ax.get_ylim()
        ticks = (0.05, 0.1, 0.2, 0.5, 1, 2, 5)
        _log_axis(ax.yaxis, [tick for tick in ticks if low <= tick <= high])
        ax.set_xlabel("$n$")
    _legend(figure, methods)
    plt.show()


def plot_ratios(series: Sequence[tuple[str, pd.DataFrame, dict[str, Any]]]) -> None:
    """Tables of `ratio`, each with a label and a marker style, by family."""
    rows = series[0][1].loc["gaussian"].index
    height = 1.3 + len(rows) * max(0.42, 0.1 * len(series))
    figure, axes = plt.subplots(
        1, 3, figsize=(style.WIDTH, height), sharex=True, sharey=True
    )
    shifts = np.linspace(-0.28, 0.28, len(series))
    for ax, family in zip(axes, style.FAMILY):
        ax.axvline(1, color=COLOUR["pmle_log"], lw=1)
        for k in range(0, len(rows), 2):
            ax.axhspan(k - 0.5, k + 0.5, color="0.95", zorder=0)
        for (label, table, look), shift in zip(series, shifts):
            part, place = table.loc[family], np.arange(len(rows)) + shift
            ax.hlines(place, part["low"], part["high"], color=look["color"], lw=1.2)
            look = {"marker": "o", "ms": 4, "ls": "", **look}
            ax.plot(part["ratio"], place, label=label, **look)
        ax.set(xscale="log", title=f"{style.FAMILY[family]} data")
    low, high = axes[0].get_xlim()
    _log_axis(axes[0].xaxis, [t for t in (0.5, 0.7, 1, 1.4, 2, 3) if low <= t <= high])
    axes[0].set_yticks(range(len(rows)), [f"Scenario {s}, n = {n}" for s, n in rows])
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    axes[1].set_xlabel(r"RMSE of $\gamma$, relative to log-scale PMLE")
    handles, labels = axes[0].get_legend_handles_labels()
    columns = 3 if len(labels) == 3 else 2
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    plt.show()


def plot_curves(study: Any, family: str, column: str, n: int = 1000) -> None:
    """Every replicate's curve, with the truth in black."""
    methods = study.errors["method"].unique()
    height = 4.8 if column == "dispersion" else 3.9
    figure, axes = plt.subplots(
        3, len(methods), figsize=(style.WIDTH, height), sharex=True, sharey="row"
    )
    for row, scenario in zip(axes, SCENARIOS):
        for ax, method in zip(row, methods):
            curves = estimates(study, family, scenario, n, method, column=column)
            lines = np.stack(np.broadcast_arrays(GRID, curves), axis=-1)[:, ::2]
            look = {"color": COLOUR[method], "lw": 0.5, "alpha": 0.3}
            ax.add_collection(LineCollection(list(lines), **look))
            mean = column == "mean"
            truth = true_mean(family, GRID) if mean else true_dispersion(scenario, GRID)
            ax.plot(GRID, truth, color=style.BLACK, lw=1)
        row[0].set_ylabel(f"Scenario {scenario}\n{_NAME[column]}")
    for top, bottom, method in zip(axes[0], axes[-1], methods):
        top.set_title(LABEL[method])
        bottom.set_xlabel("$x$")
        bottom.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    figure.suptitle(f"{style.FAMILY[family]} data, n = {n}", fontsize=10)
    plt.show()


def plot_bias(study: Any, scenario: int, methods: Sequence[str]) -> None:
    """The typical estimate of gamma over the truth, for each family and sample size."""
    figure, axes = plt.subplots(
        2, 3, figsize=(style.WIDTH, 4.2), sharex=True, sharey=True
    )
    for row, n in zip(axes, (250, 1000)):
        for ax, family in zip(row, style.FAMILY):
            ax.axhline(1, color=style.BLACK, lw=0.8)
            ax.axvline(0.5, color=style.GREY, lw=0.8, ls=":")
            for method in methods:
                logs = np.log(estimates(study, family, scenario, n, method))
                typical = np.exp(logs.mean(axis=0)) / true_dispersion(scenario, GRID)
                ax.plot(GRID, typical, color=COLOUR[method], lw=1.3)
            ax.set(yscale="log", title=f"{style.FAMILY[family]}, n = {n}")
        row[0].set_ylabel(r"estimated / true $\gamma$")
    _log_axis(axes[0, 0].yaxis, (0.5, 1, 2, 4))
    for ax in axes[-1]:
        ax.set_xlabel("$x$")
    _legend(figure, methods)
    plt.show()


def plot_solvers(
    sgd: Any, newton: Any, ratios: pd.DataFrame, unfinished: pd.Series
) -> None:
    """One search by both solvers, and their errors by family and method."""
    figure, (left, right) = plt.subplots(1, 2, width_ratios=[1, 1.3])
    scores = newton.scores["score"], sgd.scores["score"]
    left.axline((scores[0].max(),) * 2, slope=1, color=style.BLACK, lw=0.8)
    left.plot(*scores, "o", ms=4, color=COLOUR["bernoulli"])
    failed, fits = sgd.tuning[["failed", "fits"]].sum()
    left.set_title(f"search: {failed} of {fits} SGD fits unconverged")
    left.set(xlabel="held-out score, Newton", ylabel="held-out score, SGD")

    methods = list(ratios.index.unique("method"))
    right.axvline(1, color=style.BLACK, lw=0.8)
    for (family, method), row in ratios.iterrows():
        place = list(style.FAMILY).index(family) + 0.25 * (methods.index(method) - 1)
        right.hlines(place, row["low"], row["high"], color=COLOUR[method])
        right.plot(row["ratio"], place, "o", ms=4, color=COLOUR[method])
        if count := unfinished[family, method]:
            note = f"{count} unconverged"
            right.text(1.03, place, note, va="center", fontsize=8)
    right.set_yticks(range(3), list(style.FAMILY.values()))
    right.set(title="replicates", xlabel=r"RMSE of $\gamma$, SGD / Newton")
    right.set(xlim=(0.4, 1.35), ylim=(2.5, -0.5))
    _legend(figure, methods)
    plt.show()
