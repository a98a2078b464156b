"""One measurement in a fresh process, printed as JSON. `speed.py` calls it.

python benchmarks/one_fit.py JOB NUMBER ...

The jobs are listed at the end of this file.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from speed_data import counts, deviance, ratings, terms

import defglm
from defglm import DEFRegressor
from defglm._families import FAMILIES


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def peak_bytes() -> int:
    # Linux only. Its getrusage would report the parent's peak, if that was higher.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def first(number: int) -> dict[str, Any]:
    """Low counts, for which a count family needs its normalising constant."""
    family, train = list(FAMILIES.values())[number], counts(500, 1, 3)
    y = train["y"] if family.counts else (1 + train["y"] + train["x0"]) / 40
    trials = 40 if "trials" in family.takes else None
    model = DEFRegressor(family.name, "s(x0)", "s(x0)", trials=trials)
    return {"seconds": timed(partial(model.fit, train, y))[0]}


def crossed(shrink: int) -> dict[str, Any]:
    """Ratings by 50,000 users of 10,000 items, with the standard errors too."""
    model, small = DEFRegressor(mean="re(user) + re(item)"), ratings(5000, 600, 400)
    model.fit(small, small["y"]).summary()  # to load the kernels
    train = ratings(1_000_000 // shrink, 50_000 // shrink, 10_000 // shrink)
    seconds, _ = timed(partial(model.fit, train, train["y"]))
    result = {
        "rows": len(train),
        "seconds": seconds,
        "converged": bool(model.converged_),
    }
    result["summary_seconds"], summary = timed(model.summary)
    groups = summary.groups.loc["mean"].to_dict("index")
    return result | {"groups": groups, "bytes": peak_bytes()}


def large(n: int, levels: int = 0) -> dict[str, Any]:
    """Counts near 30 on three curves, or on one curve and `re(g)`."""
    curves = 1 if levels else 3
    small = counts(min(n, 20_000), curves, 30, min(levels, 200))
    model = DEFRegressor("poisson", terms(small, factor="re(g)"))
    model.fit(small, small["y"])  # to load the kernels
    before, train = peak_bytes(), counts(n, curves, 30, levels)
    used = os.times().user  # leaves out the system's work of handing out memory
    seconds, _ = timed(partial(model.fit, train, train["y"]))
    result = {"rows": n, "levels": levels, "seconds": seconds}
    result |= {"user_seconds": os.times().user - used}
    result |= {"bytes": peak_bytes(), "bytes_before": before}
    test = counts(20_000, curves, 30, levels, seed=1)
    fit = {"deviance": deviance(test["y"], model.predict(test))}
    return result | fit | {"converged": bool(model.converged_)}


def wide(n: int) -> dict[str, Any]:
    """Two classes, with 20 of 100,000 words in each row. Word j has frequency 1 / j."""
    rng, p, each = np.random.default_rng(0), 100_000, 20
    words = (np.exp(rng.random(n * each, np.float32) * np.log(p / 10 + 1)) * 10).astype(
        np.int32
    ) - 10
    starts = np.arange(0, n * each + 1, each, dtype=np.int32)
    X = sparse.csr_array((np.ones(n * each), words.clip(0, p - 1), starts), (n, p))
    X.sum_duplicates()
    y = X @ rng.normal(0, 0.3, p) + rng.logistic(size=n) > 0
    model = defglm.DEFClassifier().fit(X[:2000], y[:2000])  # to load the kernels
    seconds, _ = timed(partial(model.fit, X, y))
    result = {"rows": n, "columns": p, "entries": X.nnz, "seconds": seconds}
    return result | {"bytes": peak_bytes(), "converged": bool(model.converged_)}


def studies(shrink: int) -> dict[str, Any]:
    """The paper's two studies on two workers, after a slice that starts them."""
    from defglm.datasets import load_berlin_traffic
    from defglm.studies import berlin_study, simulation_study

    options: dict[str, Any] = {"n_jobs": 2, "progress": False}
    berlin = partial(berlin_study, load_berlin_traffic(), **options)
    simulation = partial(simulation_study, **options)
    berlin(draws=50)
    simulation(scenarios=1, sizes=250, replicates=2, draws=5)
    calls = {
        "Berlin": partial(berlin, draws=max(5000 // shrink, 50)),
        "simulation": partial(
            simulation, draws=500 // shrink, replicates=max(100 // shrink, 2)
        ),
    }
    result = {}
    for name, call in calls.items():
        seconds, study = timed(call)
        result[name] = {"seconds": seconds, "failed": int(study.scores["failed"].sum())}
    return result | {"source": str(Path(defglm.__file__).parents[1])}


if __name__ == "__main__":
    jobs: dict[str, Callable[..., dict[str, Any]]] = {
        "first": first,
        "rows": large,
        "groups": large,
        "crossed": crossed,
        "wide": wide,
        "studies": studies,
    }
    print(json.dumps(jobs[sys.argv[1]](*map(int, sys.argv[2:]))))
