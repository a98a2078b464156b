"""The stored results of benchmarks/sparse_study.py, and the figures made from them."""

import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import defglm
import style

Z = stats.norm.ppf(0.975)


def study() -> ModuleType:
    """A scratch copy of the book has no benchmarks, and uses those by the library."""
    own = Path(__file__).parents[2] / "benchmarks"
    folder = own if own.exists() else Path(defglm.__file__).parents[1] / "benchmarks"
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    return import_module("sparse_study")


def read(name: str, simulated: bool = False) -> pd.DataFrame:
    """One table, for the real sets or for the simulated ones."""
    table = study().records.read(f"sparse_{name}").set_index("set")
    return table[table.index.str.startswith("simulated") == simulated]


def lead(method: str, over: str, simulated: bool = False) -> pd.DataFrame:
    """The difference of two scores in each set, with its paired 95% interval."""
    scores = read("scores", simulated)
    own, other = (scores[scores["method"] == name] for name in (method, over))
    gain = own["score"] - other["score"].loc[own.index]
    margin = Z * own[f"se against {over}"]
    table = pd.DataFrame({"gain": gain, "margin": margin})
    return table.assign(ahead=gain > margin, behind=gain < -margin)


def text(table: pd.DataFrame) -> pd.Series:
    """Leads with their margins, for display."""
    return table.apply(lambda row: f"{row.gain:+z.2f} ± {row.margin:.2f}", axis=1)


def curves(simulated: bool = False) -> pd.DataFrame:
    """The cross-validated score of each exponent, relative to that of zero."""
    long = read("exponents", simulated)
    table = long.pivot(columns="k", values="score").loc[long.index.unique()]
    return table.sub(table[0.0], axis=0)


def plot_leads(methods: list[str], over: str) -> None:
    """A panel for each method."""
    sets = read("sets")
    _, axes = plt.subplots(
        1, len(methods), figsize=(style.WIDTH, 3.9), sharey=True, squeeze=False
    )
    for ax, method in zip(axes[0], methods):
        table = lead(method, over)
        for half, colour, marker in [
            ("development", style.BLUE, "o"),
            ("held back", style.RED, "s"),
        ]:
            rows = np.flatnonzero(sets["half"] == half)
            gain, margin = table.iloc[rows][["gain", "margin"]].to_numpy().T
            ax.errorbar(gain, rows, xerr=margin, fmt=marker, color=colour, label=half)
        ax.axvline(0, color=style.GREY, lw=0.8)
        ax.set(title=method, xlabel="lead over ridge")
    axes[0, 0].set_yticks(range(len(sets)), sets.index)
    axes[0, 0].invert_yaxis()
    handles = axes[0, 0].get_legend_handles_labels()
    plt.gcf().legend(*handles, loc="outside lower center", ncols=2)


def plot_curves() -> None:
    table = pd.concat([curves(), curves(simulated=True)])
    fig, axes = plt.subplots(5, 2, figsize=(style.WIDTH, 8), sharex=True)
    for ax, (name, curve) in zip(axes.flat, table.iterrows(), strict=True):
        colour = style.GREEN if name.startswith("simulated") else style.BLUE
        ax.axhline(0, color=style.GREY, lw=0.8)
        ax.plot(curve, color=colour)
        ax.plot(curve.idxmax(), curve.max(), "o", color=colour, ms=8, clip_on=False)
        ax.set_title(name)
    for ax in axes[-1]:
        ax.set_xticks([0, 0.5, 1], ["0\nridge", "0.5", "1\ndropout"])
    fig.supxlabel("exponent $k$", size=12)
    fig.supylabel("cross-validated lead over ridge", size=12)


def plot_coverage(shares: pd.DataFrame, level: float) -> None:
    """`shares` has a row for each set and third, and a column for each method."""
    names = shares.index.unique(0)
    fig, axes = plt.subplots(2, 2, figsize=(style.WIDTH, 4.8), sharex=True, sharey=True)
    for ax, name in zip(axes.flat, names, strict=True):
        ax.axhline(level, color=style.GREY, lw=0.8)
        own = shares.loc[name].loc[["narrow", "middle", "wide"]]
        ax.plot(own["default"], "s--", color=style.ORANGE, label="constant dispersion")
        ax.plot(own["dispersion"], "o-", color=style.BLUE, label="dispersion model")
        ax.set_title(name)
    ax.set_xlim(-0.3, 2.3)
    fig.supylabel("responses covered (%)", size=12)
    fig.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
