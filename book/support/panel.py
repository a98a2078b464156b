"""The panel benchmark's stored scores, as the comparisons of "Many real data sets"."""

from textwrap import fill

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import style

from .measured import read

# isort: split
from panel_data import BLOCKS, data_sets  # `measured` put it on the path

SETS = {data.name: data for data in data_sets()}
# The family that one would try first, before seeing any score.
USUAL = {
    "count": "negative_binomial",
    "binomial": "binomial",
    "share": "beta",
    "positive": "gamma",
    "real": "gaussian",
    "amount": "tweedie",
}
PLAINER = {"count": "poisson", "positive": "gaussian", "share": "gaussian"}
FAR_OFF = 50  # per 100 rows: a typical row is 40% less probable
_TWINS = {  # the same family with a constant dispersion, where the name does not say
    "mgcv gaulss": "mgcv gaussian",
    "mgcv gammals": "mgcv Gamma",
    "mgcv twlss": "mgcv tw",
    "gamlss NO varying": "mgcv gaussian",
    "gamlss GA varying": "mgcv Gamma",
}
_SAME_FAMILY = {  # the peers' other names for one family
    other: name
    for name, others in {
        "nb": "NBI",
        "hurdle": "truncated_nbinom2 ZANBI",
        "zeroinfl": "nbinom2 ZINBI",
        "poisson": "DPO",
        "binomial": "DBI",
        "BB": "betabinomial",
        "BE": "betar beta_family",
        "gaussian": "gaulss NO",
        "Gamma": "gammals GA",
        "TF": "scat",
        "tw": "twlss",
    }.items()
    for other in others.split()
}
KINDS = {
    "count": ("counts", style.BLUE, "o"),
    "binomial": ("binomial", style.ORANGE, "s"),
    "share": ("shares", style.SKY, "P"),
    "positive": ("positive", style.GREEN, "^"),
    "real": ("real", style.RED, "D"),
    "amount": ("with zeros", style.INDIGO, "v"),
}


def _scores(name: str) -> pd.DataFrame:
    frame = read(name)
    frame["blocks"] = [
        np.array(text.split(), float) if isinstance(text, str) else None
        for text in frame["blocks"]
    ]
    sets = frame["set"].map(SETS)
    return frame.assign(half=[s.half for s in sets], kind=[s.kind for s in sets])


OURS, PEERS = _scores("panel_defglm"), _scores("panel_peers")
OFFERED = OURS[OURS["variant"].isin(["constant", "varying"])]
AUTO = OURS[OURS["family"] == "auto"]


def _half_width(one: pd.Series, other: pd.Series) -> float:
    """Of the 95% interval for a difference in score, from the paired blocks."""
    return stats.t.ppf(0.975, BLOCKS - 1) * stats.sem(one["blocks"] - other["blocks"])


def _best(models: pd.DataFrame) -> pd.Series:
    return models.loc[models["score"].idxmax()]


def leads(models: pd.DataFrame = AUTO) -> pd.DataFrame:
    """For each set, the best of `models` minus the best peer."""
    rows = {}
    for name, candidates in models.dropna(subset="score").groupby("set"):
        rivals = PEERS[PEERS["set"] == name]
        ours, peer = _best(candidates), _best(rivals)
        rows[name] = {
            **ours[["half", "kind", "family", "variant"]],
            "peer": peer["model"],
            "difference": ours["score"] - peer["score"],
            "width": _half_width(ours, peer),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def contrast(
    variant: str, without: str, families: dict[str, str] = USUAL
) -> pd.DataFrame:
    """For each set, its usual family's `variant` minus the `without` of `families`."""
    models, rows = OURS.set_index(["set", "family", "variant"]), {}
    for name, data in SETS.items():
        keys = (
            (name, USUAL[data.kind], variant),
            (name, families.get(data.kind), without),
        )
        if keys[1] in models.index:
            one, other = (models.loc[key] for key in keys)
            rows[name] = {
                "half": data.half,
                "kind": data.kind,
                "difference": one["score"] - other["score"],
                "width": _half_width(one, other),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def clear(differences: pd.DataFrame, sign: int) -> pd.Index:
    """The sets whose interval lies wholly above zero, or with -1 wholly below."""
    return differences.index[sign * differences["difference"] > differences["width"]]


def chosen_family() -> pd.DataFrame:
    """For each set, family="auto" minus the usual family, both with a varying gamma."""
    gains = contrast("varying", "varying", dict.fromkeys(USUAL, "auto"))
    return gains.assign(difference=-gains["difference"])


def seconds() -> pd.DataFrame:
    """For one fold of each set: the usual family, family="auto", and all the peers."""
    times = OURS[OURS["variant"] == "varying"].set_index(["set", "family"])["seconds"]
    usual = {name: times[name, USUAL[data.kind]] for name, data in SETS.items()}
    # Of the models that a peer has for a family, only its fastest counts.
    family = PEERS["model"].str.split().str[1].replace(_SAME_FAMILY)
    fastest = PEERS[PEERS["status"] == "ok"].groupby(["set", family])["seconds"].min()
    table = {"usual": usual, "auto": times.xs("auto", level="family")}
    return pd.DataFrame(table | {"peers": fastest.groupby("set").sum()})


def failures() -> pd.DataFrame:
    """Models that gave no score, and varying ones far below their constant twins."""
    ours = OFFERED.assign(
        model="defglm " + OFFERED["family"] + " " + OFFERED["variant"]
    )
    models = pd.concat([ours, PEERS], ignore_index=True)
    models["model"] = models["model"].str.removesuffix(" constant")
    twins = models["model"].replace(_TWINS).str.removesuffix(" varying")
    scores = models.set_index(["set", "model"])["score"]
    constant = scores.reindex(list(zip(models["set"], twins, strict=True))).to_numpy()
    counts = {
        "models": 1,
        "failed": models["status"] != "ok",
        "far off": models["score"] < constant - FAR_OFF,
    }
    return pd.DataFrame(counts).groupby(models["model"].str.split().str[0].values).sum()


def _score_axis(ax: plt.Axes, label: str, values: pd.Series) -> None:
    """Linear near zero and logarithmic beyond, and wide enough for all the `values`."""
    reach = values.abs().max()
    end = next(end for end in (20, 50, 100, 500, 10_000) if end >= reach)
    ticks = [-end, -10, -2, 0, 2, 10, end]
    ax.set_xscale("asinh", linear_width=1)
    ax.set_xticks(ticks, [f"{tick}".replace("-", "−") for tick in ticks])
    ax.set(xlabel=label, xlim=(-1.2 * end, 1.2 * end))
    ax.minorticks_off()
    ax.axvline(0, color=style.GREY, linewidth=1, zorder=0)


def _legend(figure: plt.Figure, kinds: pd.Series) -> None:
    marks = [
        plt.Line2D([], [], color=colour, marker=marker, linestyle="", label=label)
        for kind, (label, colour, marker) in KINDS.items()
        if kind in set(kinds)
    ]
    figure.legend(
        handles=marks,
        loc="outside upper center",
        ncols=3,
        handletextpad=0,
        columnspacing=0.6,
    )


def draw_leads(lead: pd.DataFrame, half: str) -> None:
    """The leads in one half of the panel, on an axis that suits both halves."""
    part = lead[lead["half"] == half].sort_values("difference")
    figure, ax = plt.subplots(figsize=(style.WIDTH, 1.2 + 0.23 * len(part)))
    for place, row in enumerate(part.itertuples()):
        _, colour, marker = KINDS[row.kind]
        ax.errorbar(row.difference, place, xerr=row.width, fmt=marker, color=colour)
    ax.set_yticks(range(len(part)), part.index)
    ax.set_ylim(-0.7, len(part) - 0.3)
    ends = lead["difference"].abs() + lead["width"]
    _score_axis(ax, "our lead over the best peer, in points", ends)
    _legend(figure, part["kind"])


def draw_contrasts(contrasts: dict[str, pd.DataFrame]) -> None:
    figure, ax = plt.subplots(figsize=(style.WIDTH, 5.2))
    for place, frame in enumerate(contrasts.values()):
        for step, (kind, (_, colour, marker)) in enumerate(KINDS.items()):
            values = frame.loc[frame["kind"] == kind, "difference"]
            height = np.full(len(values), place + 0.13 * (step - 2.5))
            ax.plot(values, height, marker, color=colour, ms=4.5, alpha=0.8)
        ax.axhline(place + 0.5, color=style.GREY, linewidth=0.3)
        ax.vlines(frame["difference"].median(), place - 0.4, place + 0.4, style.BLACK)
    ax.set_yticks(range(len(contrasts)), [fill(name, 12) for name in contrasts])
    ax.set_ylim(len(contrasts) - 0.5, -0.5)
    every = pd.concat(contrasts.values())
    _score_axis(ax, "gain from the component, in points", every["difference"])
    _legend(figure, every["kind"])
