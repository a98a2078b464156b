"""Tables and heat maps of the coverage benchmark, for the chapter on intervals."""

import sys
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Markdown, display
from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm
from matplotlib.patches import Rectangle
from scipy import stats

import style

LOWEST, HIGHEST = 0.93, 0.975  # the target for a rate that is nominally 0.95
LONGEST = 1.1  # the target for our length divided by a peer's
CELL = ["design", "family"]
FAMILIES = {
    "gaussian": "Gaussian",
    "poisson": "Poisson",
    "binomial": "binomial",
    "0/1": "0/1",
    "negative_binomial": "neg. binomial",
    "gamma": "gamma",
    "tweedie": "Tweedie",
    "student_t": "Student's t",
    "lognormal": "lognormal",
    "box_cox_t": "Box-Cox t",
    "beta": "beta",
    "beta_binomial": "beta-binomial",
    "hurdle poisson": "hurdle Poisson",
    "inflated negative_binomial": "inflated neg. bin.",
    "zero-adjusted gamma": "zero-adj. gamma",
}
_COLOURS = LinearSegmentedColormap.from_list("", [style.RED, "white", style.SKY])


def say(text: str) -> None:
    """Show a paragraph that was worded from the results, and so follows them."""
    display(Markdown(text))


def compare(names: Iterable[str], digits: int = 4, **columns: Any) -> pd.DataFrame:
    """The same quantities by several routes, side by side."""
    table = {
        route.replace("_", " "): [f"{value:z.{digits}f}" for value in values]
        for route, values in columns.items()
    }
    return pd.DataFrame(table, list(names))


BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def benchmark(name: str) -> ModuleType:
    """A module of the benchmark, such as the one that draws its data."""
    sys.path.append(str(BENCHMARKS))
    return import_module(name)


def read(name: str) -> pd.DataFrame:
    table = pd.read_csv(BENCHMARKS / "results" / f"{name}.csv")
    return table.assign(family=table["family"].map(FAMILIES))


def judged(results: pd.DataFrame) -> pd.DataFrame:
    """The nominal 95% rates, and whether each is `low` or `high` beyond chance.

    A count of successes gets Clopper and Pearson's 95% interval. A rate that averages
    over the rows of each data set gets a normal one.
    """
    rates = results[~results["measure"].str.match("power|failed|warned")]
    rate, n = rates["rate"], rates["replicates"]
    hits, half = (rate * n).round(), stats.norm.ppf(0.975) * rates["se"]
    averaged = rates["measure"].str.contains("band|tail")
    low = np.where(
        averaged, rate + half < LOWEST, stats.binom.cdf(hits, n, LOWEST) < 0.025
    )
    high = np.where(
        averaged, rate - half > HIGHEST, stats.binom.sf(hits - 1, n, HIGHEST) < 0.025
    )
    return rates.assign(low=low, high=high, averaged=averaged)


def tally(rates: pd.DataFrame, by: str) -> pd.DataFrame:
    groups = rates.groupby(by, sort=False)
    table = {
        "rates": groups.size(),
        "mean (%)": (100 * groups["rate"].mean()).round(1),
        "low": groups["low"].sum(),
        "high": groups["high"].sum(),
    }
    return pd.DataFrame(table).rename_axis(None)


def heat_map(
    rates: pd.DataFrame,
    designs: Iterable[str],
    scale: tuple[float, float, float] = (80, 95, 100),
) -> None:
    """One measure's percentages by design and family. Failures get a frame."""
    designs, families = list(designs), list(FAMILIES.values())
    values = np.full((len(designs), len(families)), np.nan)
    _, ax = plt.subplots(figsize=(style.WIDTH, 6.2))
    for cell in rates.to_dict("records"):
        i, j = designs.index(cell["design"]), families.index(cell["family"])
        values[i, j] = 100 * cell["rate"]
        ax.text(j, i, f"{values[i, j]:.0f}", ha="center", va="center", size="small")
        if cell.get("low") or cell.get("high"):
            ax.add_patch(Rectangle((j - 0.47, i - 0.45), 0.94, 0.9, fill=False, lw=2))
    least, centre, most = scale
    norm = TwoSlopeNorm(centre, least, most)
    ax.imshow(values, _COLOURS, norm, aspect="auto", interpolation="nearest")
    ax.set_yticks(range(len(designs)), designs)
    ax.xaxis.tick_top()
    ax.set_xticks(range(len(families)), families, rotation=90)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def beside_peers(rates: pd.DataFrame, peers: pd.DataFrame) -> pd.DataFrame:
    """Each interval that a peer also gives, with our median length divided by its."""
    both = rates.merge(peers, on=[*CELL, "measure"], suffixes=("", "_peer"))
    return both.assign(
        ratio=both["length"] / both["length_peer"], covers=both["rate_peer"] >= LOWEST
    )
