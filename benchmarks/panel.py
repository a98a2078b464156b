"""Score defglm on the panel's folds, and print how it stands beside the peers.

    python benchmarks/panel.py ["development" | "held back"] [--jobs N]

It rewrites those sets' lines in `results/panel_defglm.csv`, in some minutes. The
peers' scores come from `results/panel_peers.csv`, which `panel_peers.py` writes.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import records
from joblib import Parallel, delayed
from panel_data import FOLDS, HALVES, DataSet, data_sets, summed

from defglm import DEFRegressor

FAMILIES = {
    "count": ("poisson", "negative_binomial"),
    "binomial": ("binomial",),
    "share": ("gaussian", "beta"),
    "positive": ("gaussian", "gamma"),
    "real": ("gaussian",),
    "amount": ("tweedie",),
}
# "constant" is the default fit, and "varying" gives its dispersion the mean's terms.
# The others each take one thing from "varying", or the last from "constant".
ABLATIONS: dict[str, dict[str, Any]] = {
    "no uncertainty": {"uncertainty": "none"},
    "no dropout": {"dropout": (0, 0), "uncertainty": "fit"},
    "no smoothing": {"smoothing": (0, 0), "uncertainty": "fit"},
    "constant, no dropout": {
        "dispersion": "1",
        "dropout": (0, 0),
        "uncertainty": "fit",
    },
}
# A Tweedie power near 1 then scores any whole numbers too well, and `fit` warns of it.
INCOMPARABLE = "peaks at whole numbers"


def held_out(model: DEFRegressor, rows: pd.DataFrame) -> records.Record:
    """The score over all folds. One failed fold fails the model, as for the peers."""
    density, seconds, converged = pd.Series(np.nan, rows.index), [], True
    chosen, tried, failed = [], 0, 0
    for fold in range(FOLDS):
        train, test = rows[rows["fold"] != fold], rows[rows["fold"] == fold]
        try:
            start = time.process_time()
            with warnings.catch_warnings(record=True) as cautions:
                warnings.simplefilter("always")
                model.fit(train, train["y"])
            seconds.append(time.process_time() - start)
            for _, block in test.groupby("row_block"):
                density[block.index] = model.score(block, block["y"])
        except (ValueError, ArithmeticError, RuntimeError) as error:
            return {"status": "error", "message": str(error)}
        if any(INCOMPARABLE in str(caution.message) for caution in cautions):
            return {"status": "error", "message": f"the density {INCOMPARABLE}"}
        converged &= model.converged_
        if model.family == "auto":
            status = model.families_["status"]
            chosen.append(f"{model.family_} {model.zero_model_ or ''}".strip())
            tried, failed = (
                tried + len(status),
                failed + status.str.startswith("failed").sum(),
            )
    if not np.isfinite(density).all():
        return {
            "status": "error",
            "message": "a held-out row has no finite log density",
        }
    status = "ok" if converged else "unconverged"
    record = {"status": status, "seconds": np.median(seconds), **summed(rows, density)}
    if chosen:  # in each fold, and the candidates of all folds
        record |= {"chosen": "; ".join(chosen), "candidates": tried, "failed": failed}
    return record


def assess(data: DataSet) -> list[records.Record]:
    rows, terms, done = data.rows(), data.formula(), []
    with warnings.catch_warnings(action="ignore"):  # this fit only loads the kernels
        DEFRegressor("auto", terms, terms, **data.known()).fit(
            rows[:300], rows["y"][:300]
        )
    for family in (*FAMILIES[data.kind], "auto"):
        variants = {"constant": {"dispersion": "1"}, "varying": {}}
        if family == FAMILIES[data.kind][-1]:  # the one that a user would try first
            variants |= ABLATIONS
        if family == "auto":
            del variants["constant"]
        if not data.smooth:
            variants.pop("no smoothing", None)
        for variant, options in variants.items():
            model = DEFRegressor(family, terms, terms, **data.known())
            labels = {"set": data.name, "family": family, "variant": variant}
            done.append(labels | held_out(model.set_params(**options), rows))
    return done


def figures(half: str) -> dict[str, float]:
    """Gain is varying minus constant. Lead is family="auto" with a varying dispersion,
    which uses no hindsight, minus the peer that turned out best."""
    names = [data.name for data in data_sets(half)]
    ours, peers = (records.read(f"panel_{side}") for side in ("defglm", "peers"))
    ours = ours[ours["set"].isin(names) & ~ours["variant"].isin(ABLATIONS)]
    peers = peers[peers["set"].isin(names)]
    scores = ours.pivot(index=["set", "family"], columns="variant", values="score")
    gain = (scores["varying"] - scores["constant"]).dropna()
    lead = (
        scores["varying"].xs("auto", level="family")
        - peers.groupby("set")["score"].max()
    )
    return {
        "worst gain": gain.min(),
        "median gain": gain.median(),
        "share ahead": (lead > 0).mean(),
        "median lead": lead.median(),
        "worst lead": lead.min(),
        "our failures": (ours["status"] != "ok").sum(),
        "peers' failures": (peers["status"] != "ok").sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", nargs="?", choices=HALVES)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    chosen = data_sets(options.half)
    done = records.resume("panel_defglm")
    work = Parallel(options.jobs, return_as="generator")
    for new in work(delayed(assess)(data) for data in chosen):
        done = [old for old in done if old["set"] != new[0]["set"]] + new
        records.write("panel_defglm", sorted(done, key=lambda record: record["set"]))
    halves = [options.half] if options.half else HALVES
    print(pd.DataFrame({half: figures(half) for half in halves}).round(2))


if __name__ == "__main__":
    main()
