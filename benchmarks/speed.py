"""Time defglm against a peer or a baseline in the same run, on an idle machine.

    python benchmarks/speed.py [solve] [peer] [studies] [scaling] [compilation]

`peer` needs R with mgcv, `studies` the Berlin counts, and the last two Linux.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from common import FAMILIES, HERE, machine, mgcv, model, seconds, store
from sklearn.base import clone

from defglm._fitting import make_solver
from defglm._model import build
from defglm._problem import Problem
from defglm._table import Table
from defglm.datasets import load_berlin_traffic
from defglm.studies import berlin_study, simulate, simulation_study

Results = list[dict[str, Any]]
PAPER = {
    "dispersion": "0 + s(x, knots=20)",
    "smoothing": (0, 0),
    "likelihood": "approximate",
    "perturb_intercept": True,
}
RATES = {"bernoulli": (0.01, 0.3), "gaussian": (0.05, 0.7)}
# Calls of exp and log in a row with 5 non-zeros in the mean and 4 in the dispersion.
CALLS = {
    ("gaussian", "bernoulli"): (5, 0),
    ("gaussian", "gaussian"): (1, 0),
    ("poisson", "bernoulli"): (11, 0),
    ("poisson", "gaussian"): (2, 0),
    ("binomial", "bernoulli"): (37, 32),
    ("binomial", "gaussian"): (4, 0),  # a sine and a cosine count as one exp each
}


def solve() -> Results:
    """One solve from cold at n = 1000, against SGD and its own exp and log calls."""
    x, out, rows = np.linspace(0.01, 1, 2000), np.empty(2000), []
    each = [seconds(partial(f, x, out), 2000) / len(x) for f in (np.exp, np.log1p)]
    for family, noise in product(FAMILIES, RATES):
        frame = simulate(family, 1, 1000, 0)
        params = model(family, noise=noise, **PAPER).get_params()
        structure, data = build(params, Table(frame), frame["y"], None)
        newton, problem = (
            make_solver(params, structure),
            Problem(structure.known.family, data),
        )
        strengths = newton.penalties.read(RATES[noise], (0, 0))
        row: dict[str, Any] = {"family": family, "noise": noise}
        sgd = replace(newton, method="sgd", tol=0.0)
        for name, solver, repeats in (("newton", newton, 300), ("sgd", sgd, 7)):
            call = partial(solver.solve, problem, strengths, seed=0)
            solution = call()
            row[name] = seconds(call, repeats)
            row[f"{name}_loss"], row[f"{name}_steps"] = (
                solution.objective,
                solution.steps,
            )
        row["floor"] = (
            row["newton_steps"] * len(frame) * float(np.dot(CALLS[family, noise], each))
        )
        rows.append(row)
    return rows


def peer() -> Results:
    """Whole fits, formulas included, on nine data sets: three from each scenario."""
    cases: list[tuple[str, str, int, dict[str, Any]]] = [
        ("fixed", "gaussian", 1000, {"dropout": (0.001, 0.1), "smoothing": (0.1, 1.0)}),
        ("tuned", "gaussian", 1000, {}),
        *(("tuned", family, 500, {}) for family in FAMILIES[1:]),
    ]
    rows = []
    for strengths, family, n, options in cases:
        frames = [simulate(family, 1 + seed % 3, n, seed) for seed in range(9)]
        fits = [partial(model(family, **options).fit, f, f["y"]) for f in frames]
        row = {"strengths": strengths, "family": family, "n": n}
        row["seconds"] = float(np.median([seconds(fit, 15) for fit in fits]))
        row["log_likelihood"] = float(np.mean([fit().log_likelihood_ for fit in fits]))
        if family == "gaussian":
            theirs = (
                mgcv(frames, family, strengths == "fixed").groupby("replicate").first()
            )
            row["mgcv_seconds"] = float(theirs["seconds"].median())
            row["mgcv_log_likelihood"] = float(theirs["log_likelihood"].mean())
        rows.append(row)
    return rows


def studies() -> Results:
    """Both studies whole on 2 cores, against one typical `fit` call for each fit."""
    counts, frame = load_berlin_traffic(), simulate("poisson", 1, 500, 0)
    road = counts.query("site == 'west' and direction == 'inbound'")
    natural = model("poisson", dropout=RATES["bernoulli"], **PAPER)
    cyclic = clone(natural).set_params(
        mean="s(hour, knots=14, period=24)",
        dispersion="0 + s(hour, knots=9, period=24)",
    )
    cases = [
        (
            "Berlin",
            400_000,
            partial(berlin_study, counts),
            partial(cyclic.fit, road, road["cars"]),
        ),
        (
            "simulation",
            210_600,
            simulation_study,
            partial(natural.fit, frame, frame["y"]),
        ),
    ]
    rows = []
    for name, fits, study, one in cases:
        loop, start = seconds(one, 50) * fits / 2, time.perf_counter()
        failed = int(study(n_jobs=2, progress=False).scores["failed"].sum())
        elapsed = time.perf_counter() - start
        rows.append(
            {
                "study": name,
                "fits": fits,
                "seconds": elapsed,
                "loop": loop,
                "failed": failed,
            }
        )
    return rows


def _fresh(*arguments: object, **environment: str) -> dict[str, Any]:
    command = [sys.executable, str(HERE / "one_fit.py"), *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | environment, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


def scaling() -> Results:
    """A whole fit to n distinct rows, each in a process of its own."""
    cases = [("gaussian", "fixed"), ("poisson", "fixed"), ("gaussian", "tuned")]
    return [_fresh(*case, 10**power) for case in cases for power in (3, 4, 5, 6)]


def compilation() -> dict[str, float]:
    """The first fit in a process, with an empty cache and then with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        runs = [
            _fresh("poisson", "tuned", 1000, NUMBA_CACHE_DIR=cache) for _ in range(2)
        ]
    return {"cold": runs[0]["first"], "cached": runs[1]["first"]}


if __name__ == "__main__":
    parts = {f.__name__: f for f in (solve, peer, studies, scaling, compilation)}
    store("speed", "machine", machine())
    for name in sys.argv[1:] or parts:
        store("speed", name, parts[name]())
