"""Score mgcv, gamlss, pscl and glmmTMB on the panel's folds. It needs R with all four.

    python benchmarks/panel_peers.py ["development" | "held back"]

A model already in `results/panel_peers.csv` is skipped, so delete lines to run them
again. All of them take about an hour. Each new line records the packages' versions.

gamlss's BB does not always reproduce. Without overdispersion its sigma falls to 2e-16,
where rounding decides the next step. On the third fold of downs.bc, one of 14 orders of
the training rows sent sigma to 8e100 and the fold's log score from -25 to -1420.
"""

import subprocess
import sys

import numpy as np
import pandas as pd
import records
from panel_data import FOLDS, DataSet, data_sets, summed
from peers import Model, Session, session

# A model is "varying" if its dispersion has the terms of its mean. Any chance of a zero
# has them too. pscl and glmmTMB get natural splines for curves, or else "linear" terms.
PEERS = {
    "count": {
        "mgcv": "poisson, nb",
        "pscl": "hurdle, hurdle linear, zeroinfl, zeroinfl linear",
        "glmmTMB": "nbinom2 varying, truncated_nbinom2 varying",
        "gamlss": "NBI, NBI varying, DPO, DPO varying, ZANBI, ZINBI",
    },
    "binomial": {
        "mgcv": "binomial",
        "glmmTMB": "betabinomial, betabinomial varying",
        "gamlss": "BB, BB varying, DBI, DBI varying",
    },
    "share": {
        "mgcv": "gaussian, gaulss, betar",
        "glmmTMB": "beta_family, beta_family varying",
        "gamlss": "BE, BE varying, BCTo varying",
    },
    "positive": {
        "mgcv": "gaussian, gaulss, Gamma, gammals, scat",
        "gamlss": "GA varying, LOGNO, LOGNO varying, BCTo, BCTo varying",
    },
    "real": {"mgcv": "gaussian, gaulss, scat", "gamlss": "NO varying, TF, TF varying"},
    "amount": {
        "mgcv": "tw, twlss, lognormal, lognormal varying",
        "gamlss": "ZAGA, ZAGA varying",
    },
}
ZERO_MODELS = {"hurdle", "zeroinfl", "nbinom2", "truncated_nbinom2", "ZANBI", "ZINBI"}
FEWEST_ZEROS = 10  # rows; with fewer there is no model of the zeros to fit
# gamlss sums its double families over their support for every row and derivative, so
# they are tried only where they have a chance.
MOST_TRIALS = 1000
MILD_OVERDISPERSION = 5  # the negative binomial's lead on the Poisson, per 100 rows
SLOW = 5  # seconds for a constant dispersion; a varying one takes several times as long


def left_out(name: str, rows: pd.DataFrame, done: dict[str, records.Record]) -> bool:
    if name.split()[1] in ZERO_MODELS and (rows["y"] == 0).sum() < FEWEST_ZEROS:
        return True
    if name in ("gamlss ZANBI", "gamlss ZINBI"):  # slow, so only if the zeros matter
        scores = [r.get("score", np.nan) for k, r in done.items() if "pscl" in k]
        return not any(score > done["mgcv nb"]["score"] for score in scores)
    if name in ("gamlss DPO varying", "gamlss DBI varying"):
        constant = done.get(name.removesuffix(" varying"), {})
        return constant.get("status") != "ok" or constant["seconds"] > SLOW
    if name == "gamlss DPO":
        lead = done["mgcv nb"]["score"] - done["mgcv poisson"]["score"]
        return lead > MILD_OVERDISPERSION
    return name == "gamlss DBI" and rows["trials"].max() > MOST_TRIALS


def model(name: str, data: DataSet) -> Model:
    package, family, *options = name.split()
    varying = "varying" in options
    if package in ("pscl", "glmmTMB"):
        terms = data.formula("{}" if "linear" in options else "ns({})")
        return Model(package, family, terms, terms if varying else "1")
    if name.startswith("mgcv lognormal"):
        terms = data.formula("s({}, k=10)")
        return Model("two_parts", family, terms, terms if varying else "1")
    if package == "mgcv":  # only its families that end in "ls" or "lss" read the second
        return Model("gam", family, *2 * [data.formula("s({}, k=10)")])
    terms = data.formula("pb({})")
    return Model("gamlss", family, terms, terms if varying else "1")


def held_out(r: Session, peer: Model, rows: pd.DataFrame) -> records.Record:
    """The score over all folds. One failed fold fails the model."""
    density, seconds = pd.Series(np.nan, rows.index), []
    for fold in range(FOLDS):
        test = rows["fold"] == fold
        fit = r.fit(peer, rows[~test], rows[test])
        if fit.status != "ok":
            return {"status": fit.status, "seconds": fit.cpu, "message": fit.message}
        density[test] = fit.rows["density"].to_numpy(float)
        seconds.append(fit.cpu)
    if not np.isfinite(density).all():
        message = "a held-out row has no finite log density"
        return {"status": "error", "seconds": np.mean(seconds), "message": message}
    return {"status": "ok", "seconds": np.mean(seconds), **summed(rows, density)}


def versions() -> str:
    """Of the installed peers. gamlss takes its families from gamlss.dist."""
    code = (
        'names <- c("mgcv", "gamlss", "gamlss.dist", "pscl", "glmmTMB");'
        'found <- sapply(names, packageDescription, fields = "Version");'
        'cat(paste(names, found), sep = "; ")'
    )
    return subprocess.check_output(["Rscript", "-e", code], text=True).strip()


def run(r: Session, half: str | None = None) -> None:
    done, installed = records.resume("panel_peers"), versions()
    for data in data_sets(half):
        rows = data.rows()
        listed = PEERS[data.kind].items()
        names = [f"{package} {n}" for package, own in listed for n in own.split(", ")]
        for name in names if data.smooth else [n for n in names if "linear" not in n]:
            own = {old["model"]: old for old in done if old["set"] == data.name}
            if name not in own and not left_out(name, rows, own):
                result = held_out(r, model(name, data), rows) | {"versions": installed}
                done.append({"set": data.name, "model": name, **result})
                records.write("panel_peers", done)
                print(data.name, name, result["status"], flush=True)


if __name__ == "__main__":
    with session() as r:
        run(r, *sys.argv[1:])
