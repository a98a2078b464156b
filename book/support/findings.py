"""The paper's findings from its simulation study, as claims that can be tested.

Each claim names a measure and the range in which the paper's words put it. They were
fixed before any repeat was read, except the abstract's claim and the place of the dip
in binomial data.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from defglm.studies import simulation_study, true_mean

from . import repeats
from .judging import (
    JUDGED,
    MARGIN,
    NOISES,
    PROTOCOLS,
    TUNED,
    Condition,
    Judgement,
    Protocol,
    pool,
    where,
)

COUNTS = ["poisson", "binomial"]
DRAWN = ["gaussian", "binomial"]  # the families whose curves the paper discusses
REFITS = 5  # replicates of each repeat that are fitted without noise in the mean


def tuned(
    measure: str,
    values: Callable[[Protocol], Any],
    protocols: Iterable[str] = JUDGED,
    **limits: Any,
) -> list[Condition]:
    """One condition for each way of tuning."""
    return [
        Condition(
            f"{measure}, tuned {TUNED[name]}",
            lambda table, name=name: values(Protocol(table, name)),
            when=f"the methods are tuned {TUNED[name]}",
            **limits,
        )
        for name in protocols
    ]


def flat_line(family: str) -> float:
    """The least RMSE that a constant can have as an estimate of the mean."""
    return true_mean(family, repeats.GRID).std()


def search_loss(table: pd.DataFrame) -> pd.DataFrame:
    """Each method's RMSE after the uniform search, divided by that on a log scale."""
    uniform, log = (
        Protocol(table, name)["dispersion"] for name in ("written", "alike")
    )
    return uniform / log


def change_with_n(values: Any, **levels: Any) -> pd.Series:
    """The values at n = 1000 divided by those at n = 250."""
    return pool(values, n=1000, **levels) / pool(values, n=250, **levels)


def dip_without_noise(table: pd.DataFrame) -> pd.Series:
    """Refit binomial data in Scenario 1 with the mean's noise switched off."""
    strengths = where(table["dispersion_strength"], **_DIP, method=NOISES)
    return pd.Series(
        {
            repeat: _refit(repeat, *chosen.droplevel(repeats.KEYS[:-1])[NOISES])
            for repeat, chosen in strengths.groupby("repeat")
        }
    )


@cache
def _refit(repeat: int, *strengths: float) -> float:
    tuning = pd.DataFrame(
        {**_DIP, "method": NOISES, "mean": 0, "dispersion": strengths}
    )
    study = simulation_study(
        *_DIP.values(),
        NOISES,
        tuning=tuning,
        replicates=REFITS,
        random_state=repeat,
        progress=False,
    )
    return np.exp(np.log(repeats.summarise(study)["dip"]).mean())


def _mean_error(p: Protocol) -> pd.DataFrame:
    flat = pd.Series({f: flat_line(f) for f in p["mean"].index.unique("family")})
    return pool(
        p["mean"].div(flat, axis=0, level="family").stack(), ["method", "family"]
    )


def _both_curves(p: Protocol) -> pd.DataFrame:
    return pd.DataFrame({f"the {c}": pool(p.versus(c)) for c in ("mean", "dispersion")})


def _away_from_ideal(p: Protocol) -> pd.DataFrame:
    others = pool(p.versus(), "scenario", scenario=[2, 3])
    return others.div(pool(p.versus(), scenario=1), axis=0)


def _counts_against_gaussian(p: Protocol) -> pd.Series:
    ratios = where(p.versus(), scenario=1)
    return pool(ratios, family=COUNTS) / pool(ratios, family="gaussian")


def _scenario_two_rest(p: Protocol) -> pd.DataFrame:
    """Without Gaussian dropout on Poisson data at n = 1000, which has its own claim."""
    ratios = p.versus().stack()
    poor = where(ratios, family="poisson", n=1000, method="gaussian").index
    return pool(ratios.drop(poor), "family", scenario=2, n=[500, 1000])


def _oscillation(method: str, basis: str) -> Condition:
    return Condition(
        f"Curvature at the ends divided by curvature inside, on {basis}",
        lambda table: pool(table["bend"], method=method, family=DRAWN, n=1000),
        above=MARGIN,
    )


def _search(name: str, methods: list[str]) -> Condition:
    return Condition(
        f"{name}'s RMSE for γ after the uniform search, divided by that after a "
        "log-scale search",
        lambda table: pool(search_loss(table)[methods]),
        below=MARGIN,
    )


def _dip_place(family: str, name: str, claimed: float) -> list[Condition]:
    """Nearer to the place claimed for this family than to the other family's."""
    return tuned(
        f"Position x of the dip in {name} data",
        lambda p: pool(p["dip_at"][NOISES], log=False, family=family),
        above=claimed - 0.025,
        below=claimed + 0.025,
        log=False,
        digits=3,
    )


VERSUS = "Dropout's RMSE for γ divided by PMLE's"
_NOISES = "Bernoulli dropout's RMSE for γ divided by Gaussian dropout's"
_ROUGH = "Dropout's roughness divided by PMLE's"
_POOR = {"family": "poisson", "scenario": [1, 2], "n": 1000}
_PEAK = {"family": "gaussian", "scenario": 2, "n": 1000}
_DIP = {"family": "binomial", "scenario": 1, "n": 1000}
_BINOMIAL = {"family": "binomial", "n": 1000}
CLAIMS = {
    "mean": tuned(
        "RMSE for the mean divided by that of the best constant",
        _mean_error,
        PROTOCOLS,
        below=0.3,
        digits=3,
    ),
    "competitive": tuned(VERSUS, lambda p: pool(p.versus(), "scenario"), below=MARGIN),
    "shape": tuned(
        "Median correlation of the estimated with the true γ",
        lambda p: pool(
            p["shape"].stack(), ["method", "family"], log=False, family=DRAWN, n=1000
        ),
        above=0.5,
        log=False,
    ),
    "peak": tuned(
        "Estimated height of the peak divided by its true height",
        lambda p: pool(p["peak"]["gaussian"], **_PEAK),
        below=0.75,
    ),
    "peak-noises": tuned(
        "Height of Bernoulli dropout's peak divided by Gaussian dropout's",
        lambda p: pool(p.noises("peak"), **_PEAK),
        above=1,
    ),
    "rough-three": tuned(
        _ROUGH,
        lambda p: pool(p.versus("rough"), family="gaussian", scenario=3, n=1000),
        above=1,
    ),
    "rough-binomial": tuned(
        _ROUGH,
        lambda p: pool(p.versus("rough"), "scenario", scenario=[1, 2], **_BINOMIAL),
        below=1,
    ),
    "oversmooth": tuned(
        "PMLE's roughness divided by that of the true curve",
        lambda p: pool(p["rough"]["pmle"], scenario=3, **_BINOMIAL),
        below=1,
    ),
    "boundaries": [
        _oscillation("pmle_authors", "the authors' basis"),
        _oscillation("pmle_gcv", "our basis"),
    ],
    "dip": tuned(
        "Dropout's estimate of γ at x = 0.5 divided by the true value",
        lambda p: pool(p["dip"][NOISES], **_BINOMIAL),
        below=1 / MARGIN,
    ),
    "dip-small": tuned(
        "Dropout's estimate of γ at x = 0.5 for n = 250, divided by that for n = 1000",
        lambda p: 1 / change_with_n(p["dip"][NOISES], family="binomial"),
        below=1,
    ),
    "dip-cause": [
        Condition(
            "Estimate of γ at x = 0.5 with noise in the mean, divided by that without",
            lambda t: pool(t["dip"], **_DIP, method=NOISES) / dip_without_noise(t),
            below=1 / MARGIN,
        )
    ],
    "dip-poisson": [
        *_dip_place("poisson", "Poisson", 0.55),
        *_dip_place("binomial", "binomial", 0.5),
    ],
    "abstract": tuned("Dropout's RMSE divided by PMLE's", _both_curves, below=1),
    "ideal": tuned(VERSUS, lambda p: pool(p.versus(), scenario=1), below=1),
    "away": tuned(
        "Dropout-to-PMLE ratio of RMSEs, divided by the same ratio in Scenario 1",
        _away_from_ideal,
        above=1,
    ),
    "search": [_search("Dropout", NOISES), _search("PMLE", ["pmle"])],
    "one-gaussian": tuned(
        VERSUS, lambda p: pool(p.versus(), "n", family="gaussian", scenario=1), below=1
    ),
    "one-noises": tuned(
        _NOISES, lambda p: pool(p.noises(), family="gaussian", scenario=1), below=1
    ),
    "one-counts": tuned(
        "Dropout-to-PMLE ratio of RMSEs on counts, divided by that on Gaussian data",
        _counts_against_gaussian,
        above=1,
    ),
    "one-binomial": tuned(
        "Dropout-to-PMLE ratio of RMSEs at n = 1000, divided by that at n = 250",
        lambda p: change_with_n(p.versus(), family="binomial", scenario=1),
        below=1,
    ),
    "poor": tuned(
        "Gaussian dropout's RMSE for γ divided by PMLE's",
        lambda p: pool(p.versus()["gaussian"], "scenario", **_POOR),
        above=MARGIN,
    ),
    "poor-bias": tuned(
        "Squared bias as a share of the mean squared error",
        lambda p: pool(p["bias"]["gaussian"], "scenario", log=False, **_POOR),
        above=0.5,
        log=False,
    ),
    "count-noises": tuned(
        "Share of the 18 settings with counts in which Gaussian dropout is better",
        lambda p: pool(1.0 * (p.noises() > 1), log=False, family=COUNTS),
        above=0.5,
        log=False,
    ),
    "two-small": tuned(
        VERSUS,
        lambda p: pool(p.versus(), "family", family=DRAWN, scenario=2, n=250),
        below=1,
    ),
    "two-poisson": tuned(
        VERSUS, lambda p: pool(p.versus(), family="poisson", scenario=2, n=250), above=1
    ),
    "two-rest": tuned(VERSUS, _scenario_two_rest, above=1 / MARGIN, below=MARGIN),
    "two-noises": tuned(
        _NOISES, lambda p: pool(p.noises(), family="gaussian", scenario=2), below=1
    ),
    "three": tuned(
        VERSUS, lambda p: pool(p.versus(), ["family", "n"], scenario=3), above=1
    ),
}


@cache
def stored(name: str = "first") -> pd.DataFrame:
    """One of the two stored sets of repeats."""
    return repeats.load(repeats.SETS[name].table)


@cache
def judge(key: str) -> Judgement:
    """Apply the rule to one of the `CLAIMS`."""
    return Judgement(key, CLAIMS[key], stored("first"), stored("second"))
