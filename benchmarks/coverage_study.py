"""Does every interval and test hold its level?

    python benchmarks/coverage_study.py [DESIGN ...] [--families F ...] [--jobs N]

It crosses each family with the designs of `coverage_data.py`, and with shuffled labels
on real data, and rewrites those lines of `results/coverage.csv`. A new family, term or
option must join it. All of it takes over an hour of one core.
"""

import argparse
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import records
from coverage_data import (
    DESIGNS,
    GROUP_SD,
    RESPONSES,
    Design,
    Response,
    Sample,
    draw,
    real_rows,
)
from joblib import Parallel, delayed
from scipy import special

from defglm import DEFRegressor, Summary

SHUFFLED, TAIL = "shuffled labels", 0.025
REAL_ROWS = 600
NULL_TERMS = {
    "g": "factor",
    "s(z)": "curve",
    "te(z, w)": "surface",
    "re(null)": "grouping",
}
# A measure's name, the share of its cases that went right, and an interval's length.
Measure = tuple[str, float, float]


def generator(
    family: str, design: str, replicate: int, seed: int
) -> np.random.Generator:
    return np.random.default_rng(
        [zlib.crc32(f"{family} {design}".encode()), replicate, seed]
    )


def _covers(name: str, row: pd.Series, truth: float) -> Measure:
    return name, float(row["low"] <= truth <= row["high"]), row["high"] - row["low"]


def _tests(summary: Summary) -> Iterator[Measure]:
    for row in summary.terms.itertuples():
        if row.term in NULL_TERMS:
            name = f"{row.predictor}: test of a null {NULL_TERMS[row.term]}"
            yield name, float(row.p_value > 2 * TAIL), np.nan
        elif (row.predictor, row.term) in (("mean", "b"), ("mean", "s(x)")):
            yield f"power for {row.term}", float(row.p_value <= 2 * TAIL), np.nan


def _bands(
    model: DEFRegressor, response: Response, design: str, rows: pd.DataFrame
) -> Iterator[Measure]:
    bands = model.predict_bands(rows)
    truths = {"mean": response.mean(rows)}
    if response.zero_model:
        truths["zeros"] = special.expit(rows["zeros"].to_numpy())
    plan = DESIGNS[
        design
    ]  # in a wrong model, or another family, gamma has no true value
    if response.has_dispersion and not (plan.misspecified or "family" in plan.options):
        truths["dispersion"] = rows["gamma"].to_numpy()
    for name, truth in truths.items():
        low, high = bands[f"{name}_low"], bands[f"{name}_high"]
        yield (
            f"{name}: band",
            np.mean((low <= truth) & (truth <= high)),
            np.mean(high - low),
        )


def _predictions(
    model: DEFRegressor, new: pd.DataFrame, rng: np.random.Generator
) -> Iterator[Measure]:
    """The tails are judged by the randomised PIT, which is fair to counts and zeros."""
    found, y = model.predict_distribution(new), new["y"].to_numpy()
    u = found.cdf(y)
    mass = found.pmf(y) if hasattr(found, "pmf") else u * (y == 0)
    u = u - rng.random(len(y)) * mass
    yield "prediction: lower tail", 1 - 2 * np.mean(u < TAIL), np.nan
    yield "prediction: upper tail", 1 - 2 * np.mean(u > 1 - TAIL), np.nan
    totals, total = model.simulate(new, 79, rng).sum(axis=1), y.sum()
    rank = np.sum(totals < total) + rng.integers(np.sum(totals == total) + 1)
    yield "prediction: total", float(2 <= rank <= 77), np.nan  # 76 of the 80 ranks


def _contrasts(
    model: DEFRegressor, response: Response, sample: Sample
) -> Iterator[Measure]:
    rows = sample.train

    def moved(feature: str, by: Any) -> float:
        """The true average, when the feature moves in every predictor."""
        changed = rows.assign(
            theta=rows["theta"] + by * sample.effects[feature],
            gamma=rows["gamma"]
            * np.exp(by * sample.dispersion_effects.get(feature, 0)),
            zeros=rows["zeros"] + by * sample.zero_effects.get(feature, 0),
        )
        return float(np.mean(response.mean(changed)))

    truth = moved("b", 1 - rows["b"]) - moved("b", -rows["b"])
    yield _covers(
        "contrast", model.contrast(rows.assign(b=1.0), rows.assign(b=0.0)), truth
    )
    slope = (moved("c", 1e-3) - moved("c", -1e-3)) / 2e-3
    yield _covers("marginal effect", model.marginal_effects(rows).loc["c"], slope)


def _zeros(response: Response, formula: str) -> dict[str, str]:
    if response.zero_model:
        return {"zeros": formula, "zero_model": response.zero_model}
    return {}


def simulated(family: str, design: str, rng: np.random.Generator) -> Iterator[Measure]:
    response, plan = RESPONSES[family], DESIGNS[design]
    sample = draw(response, design, rng)
    rows, trials = sample.train, response.trials if response.trials > 1 else None
    dispersion = plan.dispersion if response.has_dispersion else "0"
    model = DEFRegressor(response.family, plan.mean, dispersion, trials=trials)
    model.set_params(**plan.options, **_zeros(response, plan.zeros))
    summary = model.fit(rows, rows["y"], rows["weight"]).summary()
    truths = {
        "mean": sample.effects,
        "dispersion": sample.dispersion_effects,
        "zeros": sample.zero_effects,
    }
    for predictor, effects in truths.items():
        for (name, truth), size in zip(effects.items(), (0, 2, 5)):
            row = summary.coefficients.loc[predictor, name]
            yield _covers(f"{predictor}: coefficient of {size} se", row, truth)
    if len(summary.groups):
        yield _covers(
            "sd of the groups", summary.groups.loc["mean", "re(id)"], GROUP_SD
        )
    yield from _tests(summary)
    yield from _bands(model, response, design, rows)
    yield from _contrasts(model, response, sample)
    yield from _predictions(model, sample.new, rng)


def shuffled(family: str, rng: np.random.Generator) -> Iterator[Measure]:
    """Random labels have no effect on a real response, whatever its distribution."""
    response, rows = RESPONSES[family], real_rows(family)
    rows = rows.sample(min(REAL_ROWS, len(rows)), random_state=rng)
    n = len(rows)
    rows = rows.assign(
        g=rng.choice(list("pqrs"), n), a=rng.integers(0, 2, n), z=rng.random(n)
    )
    trials = "size" if response.trials > 1 else None
    model = DEFRegressor(
        response.family,
        "a + g + s(z, 10)",
        "a" if response.has_dispersion else "0",
        trials=trials,
        **_zeros(response, "a"),
    )
    summary = model.fit(rows, rows["y"]).summary()
    for (predictor, name), row in summary.coefficients.iterrows():
        if name == "a":
            yield _covers(f"{predictor}: coefficient of 0 se", row, 0.0)
    yield from _tests(summary)


def cell(family: str, design: str, replicates: int, seed: int = 0) -> pd.DataFrame:
    """Each measure's rate and its standard error. A fit that warns still counts."""
    lines: list[Measure] = []
    for replicate in range(replicates):
        rng = generator(family, design, replicate, seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                lines += list(
                    shuffled(family, rng)
                    if design == SHUFFLED
                    else simulated(family, design, rng)
                )
                failed = False
            except (ValueError, ArithmeticError):
                failed = True
        lines += [("failed", failed, np.nan), ("warned", bool(caught), np.nan)]
    table = pd.DataFrame(lines, columns=["measure", "rate", "length"]).astype(
        {"rate": float}
    )
    table = table.groupby("measure", sort=False).agg(
        rate=("rate", "mean"),
        se=("rate", "sem"),
        length=("length", "median"),
        replicates=("rate", "size"),
    )
    return table.reset_index().assign(family=family, design=design)


def cells(designs: list[str]) -> list[tuple[str, str]]:
    return [
        (family, design)
        for design in designs
        for family, response in RESPONSES.items()
        if design == SHUFFLED or _suits(family, response, DESIGNS[design])
    ]


def _suits(name: str, response: Response, plan: Design) -> bool:
    return (
        (response.has_dispersion or not plan.needs_dispersion)
        and (response.consistent or not plan.misspecified)
        and (name in plan.only or not plan.only)
    )


def _replicates(family: str, design: str) -> int:
    slow = design != SHUFFLED and DESIGNS[design].only
    return 100 if slow else RESPONSES[family].replicates


def main() -> None:
    every = [*DESIGNS, SHUFFLED]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", metavar="DESIGN", help=", ".join(every))
    parser.add_argument("--replicates", type=int, help="by default 100 or 200")
    parser.add_argument("--families", nargs="+", choices=RESPONSES, default=RESPONSES)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.designs) - set(every):
        parser.error(f"no such design: {', '.join(sorted(unknown))}")
    work = Parallel(options.jobs, return_as="generator")
    chosen = [
        key for key in cells(options.designs or every) if key[0] in options.families
    ]
    for key, table in zip(
        chosen,
        work(
            delayed(cell)(*key, options.replicates or _replicates(*key))
            for key in chosen
        ),
    ):
        done = records.resume("coverage")
        done = [old for old in done if (old["family"], old["design"]) != key]
        done += table.set_index(["family", "design"]).reset_index().to_dict("records")
        records.write("coverage", done)
        print(*key, flush=True)


if __name__ == "__main__":
    main()
