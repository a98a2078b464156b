"""The figures of the chapter on fitting, and a basis built apart from the library."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import BSpline

import style
from defglm.studies import true_dispersion, true_mean

from .repeats import GRID

_TRUTH = {"color": style.BLACK, "lw": 1, "ls": "--", "label": "truth"}
_GRID = pd.DataFrame({"x": GRID})


def natural_basis(x: ArrayLike, knots: int) -> NDArray[np.float64]:
    """Cubic B-splines on [0, 1], with the two outermost spent on zero end curvature."""
    splines = BSpline(np.arange(-3, knots + 3) / (knots - 1), np.eye(knots + 2), 3)
    values, curvature = splines(x), splines([0, 1], nu=2)
    outer = -np.linalg.solve(curvature[:, [0, -1]], curvature[:, 1:-1]).round(9)
    return values[:, 1:-1] + values[:, [0, -1]] @ outer


def plot_data(rows: pd.DataFrame, scale: float) -> None:
    """Gaussian data of Scenario 1, whose variance is `scale` divided by gamma."""
    figure, ax = plt.subplots(figsize=(style.WIDTH, 3.6))
    mean, sd = true_mean("gaussian", GRID), np.sqrt(scale / true_dispersion(1, GRID))
    band = {"color": style.SKY, "alpha": 0.4, "lw": 0}
    ax.plot(rows["x"], rows["y"], ".", color=style.GREY, ms=3, label="data")
    ax.plot(GRID, mean, **_TRUTH | {"label": "true mean"})
    ax.fill_between(
        GRID, mean - 2 * sd, mean + 2 * sd, label="± 2 standard deviations", **band
    )
    ax.set(xlabel="$x$", ylabel="$y$")
    figure.legend(loc="outside lower center", ncols=3, markerscale=2)


def plot_functions() -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(style.WIDTH, 3.5))
    left.plot(GRID, true_mean("gaussian", GRID), color=style.BLACK)
    left.set(xlabel="$x$", ylabel="$f_1$, for Gaussian data", title="mean")
    counts = left.secondary_yaxis("right", (lambda f: 40 + 5 * f, lambda f: f / 5 - 8))
    counts.set_ylabel("$f_2$, for counts")
    for scenario, line in zip((1, 2, 3), ("-", "--", "-.")):
        gamma = true_dispersion(scenario, GRID)
        colour = (style.PURPLE, style.BLACK, style.GREY)[scenario - 1]
        right.plot(GRID, gamma, line, color=colour, label=f"Scenario {scenario}")
    right.set(xlabel="$x$", ylabel=r"$\gamma$", title="precision", ylim=(0, 3))
    figure.legend(loc="outside lower center", ncols=3)
    figure.get_layout_engine().set(wspace=0.08)


def plot_rare(model: Any, rows: pd.DataFrame, important: ArrayLike) -> None:
    _, (top, bottom) = plt.subplots(
        2, figsize=(style.WIDTH, 4.4), sharex=True, height_ratios=[1, 2.4]
    )
    for column, large in zip(natural_basis(GRID, 30).T, important, strict=True):
        colour, width = (style.BLUE, 1.6) if large else (style.GREY, 0.7)
        top.plot(GRID, np.where(column != 0, column, np.nan), color=colour, lw=width)
    top.set_ylabel("$B_j(x)$")
    dots = {"color": style.GREY, "ms": 2, "alpha": 0.5}
    bottom.plot(rows["x"], rows["y"], ".", label="data", **dots)
    bottom.plot(GRID, model.predict(_GRID), color=style.BLUE, label="Bernoulli dropout")
    bottom.plot(GRID, true_mean("gaussian", GRID), **_TRUTH)
    bottom.set(xlabel="$x$", ylabel="$y$")
    bottom.legend(loc="upper left", markerscale=3)


def plot_descent(fits: dict[tuple[str, str], Any]) -> None:
    """`fits` maps a family and a noise to the fits by Newton's method and by SGD."""
    figure, axes = plt.subplots(1, 2, figsize=(style.WIDTH, 3.7), sharey=True)
    for ax, family in zip(axes, ("gaussian", "poisson")):
        for noise in ("bernoulli", "gaussian"):
            newton, sgd = (fit.loss_curve_ for fit in fits[family, noise])
            colour, least = style.METHOD[noise], newton[-1]
            steps = np.arange(1, len(newton) - 1)
            ax.plot(steps, newton[1:-1] - least, "o-", ms=3, color=colour)
            steps = 1000 * np.arange(1, len(sgd))
            ax.plot(steps, sgd[1:] - least, color=colour, label=style.LABEL[noise])
        ax.text(8, 3e-3, "Newton")
        ax.text(3000, 0.05, "SGD")
        ax.set(xscale="log", yscale="log", ylim=(1e-3, 3e3), xlabel="steps")
        ax.set_title(f"{style.FAMILY[family]} data")
    axes[0].set_ylabel("objective minus its minimum")
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2)


def plot_searches(searches: dict[str, Any], good: pd.DataFrame) -> None:
    """`good` has a column for each search, which says whether each draw is good."""
    figure, axes = plt.subplots(3, 2, figsize=(style.WIDTH, 8))
    symbols = {"bernoulli": r"\delta", "gaussian": r"\sigma", "pmle": r"\lambda"}
    for row, (method, symbol) in zip(axes, symbols.items()):
        for ax, name, scale in zip(row, (method, f"{method}_log"), ("linear", "log")):
            draws = searches[name].scores_[["mean", "dispersion"]].to_numpy()
            (best,) = searches[name].best_params_.values()
            chosen = good[name].to_numpy()
            ax.plot(*draws[chosen].T, "o", ms=3, color=style.BLUE, label="good draw")
            ax.plot(*draws[~chosen].T, ".", ms=2, color=style.GREY, label="other draw")
            star = {"color": style.RED, "mec": "white", "ms": 17, "clip_on": False}
            ax.plot(*best, "*", label="best of its search", zorder=3, **star)
            ax.set(xscale=scale, xlabel=f"${symbol}$ in the mean")
            ax.set(yscale=scale, ylabel=f"${symbol}$ in the dispersion")
            ax.set_title(style.LABEL[name])
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3)


def plot_fit(model: Any, method: str) -> None:
    """A fit to Gaussian data of Scenario 1."""
    _, (left, right) = plt.subplots(1, 2, figsize=(style.WIDTH, 3))
    look = {"color": style.METHOD[method], "label": "fit"}
    left.plot(GRID, model.predict(_GRID), **look)
    left.plot(GRID, true_mean("gaussian", GRID), **_TRUTH)
    right.plot(GRID, model.predict_dispersion(_GRID), **look)
    right.plot(GRID, true_dispersion(1, GRID), **_TRUTH)
    left.set(xlabel="$x$", ylabel="mean", ylim=(-6.5, 6.5))
    right.set(xlabel="$x$", ylabel=r"$\gamma$", ylim=(0, 1.8))
    left.legend(loc="upper left")
