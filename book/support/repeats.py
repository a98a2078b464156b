"""The whole simulation study, repeated with independent data and tunings.

    python book/support/repeats.py                # finish the stored table
    python book/support/repeats.py --output FILE  # make it afresh, or resume FILE
    python book/support/repeats.py --set second   # the same for the second set
    python book/support/repeats.py --output FILE --scheduler ADDRESS  # on Dask

Repeat r is the study at ``random_state=r``, with its first 25 replicates. The rulings
rest on the first set, seeds 0 to 19. The second set, seeds 1000 to 1019, shows whether
they depend on the seeds. The file imports nothing from the book, so a cluster's workers
need only defglm.
"""

import argparse
import warnings
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from defglm.studies import SimulationResult, simulation_study, true_dispersion


class RepeatSet(NamedTuple):
    first_seed: int
    table: Path


_RESULTS = Path(__file__).parents[1] / "results"
TABLE = _RESULTS / "study_repeats.csv"
SETS = {
    "first": RepeatSet(0, TABLE),
    "second": RepeatSet(1000, _RESULTS / "study_repeats_second.csv"),
}
REPEATS = 20
REPLICATES = 25  # in each repeat; the tuning, not their number, limits the precision
SEARCH_TOL = 1e-4  # saves a quarter of a search, and moves its scores by less than this
SETTING = ["family", "scenario", "n"]
KEYS = ["repeat", *SETTING, "method"]
SETTINGS = list(
    product(("gaussian", "poisson", "binomial"), (1, 2, 3), (250, 500, 1000))
)
DRAWS = {
    500: ["bernoulli", "gaussian", "pmle", "pmle_gcv"],
    100: ["bernoulli_log", "gaussian_log", "pmle_log"],
}
DIGITS = 4  # significant; far finer than the spread between repeats
GRID = np.linspace(0, 1, 501)
ENDS = (GRID < 0.101) | (GRID > 0.899)
INSIDE = (GRID > 0.099) & (GRID < 0.201)  # the truth is as flat here as at the ends
MIDDLE = (GRID > 0.399) & (GRID < 0.621)  # where the mean has its features


def describe(gamma: Any, truth: Any) -> dict[str, float]:
    """What the paper reads from its pictures of gamma. Each row is a replicate."""
    error = np.log(gamma / truth)
    typical, size = error.mean(axis=0), np.abs(error).mean(axis=0)
    bend = np.pad(np.abs(np.diff(np.log(gamma), 2)).mean(axis=0), 1, mode="edge")
    variation = np.abs(np.diff(np.log(np.vstack([truth, gamma])))).sum(axis=1)
    miss = gamma - truth
    return {
        "shape": np.median(np.corrcoef(truth, gamma)[0, 1:]),
        "bias": np.mean(miss.mean(axis=0) ** 2) / np.mean(miss**2),
        "peak": np.exp(np.interp(0.7, GRID, typical)),
        "dip": np.exp(np.interp(0.5, GRID, typical)),
        "dip_at": GRID[MIDDLE][typical[MIDDLE].argmin()],
        "rough": np.exp(np.log(variation[1:] / variation[0]).mean()),
        "bend": bend[ENDS].mean() / bend[INSIDE].mean(),
        "fan": size[ENDS].mean() / size[INSIDE].mean(),
    }


def summarise(study: SimulationResult) -> pd.DataFrame:
    """A row for each setting and method. Errors are geometric means of the RMSEs."""
    errors, rows = study.errors.groupby(KEYS[1:]), []
    for tuned in study.tuning.to_dict("records"):
        cell = tuple(tuned[key] for key in KEYS[1:])
        fits = errors.get_group(cell)
        gamma = study.curves(*cell)["dispersion"].to_numpy().reshape(len(fits), -1)
        rows.append(
            {
                **dict(zip(KEYS[1:], cell)),
                "failed": tuned.get("failed", 0) + (~fits["converged"]).sum(),
                "mean_strength": tuned["mean"],
                "dispersion_strength": tuned["dispersion"],
                **np.exp(np.log(fits[["mean", "dispersion"]]).mean()),
                **describe(gamma, true_dispersion(cell[1], GRID)),
            }
        )
    return pd.DataFrame(rows)


def run(repeat: int, family: str, scenario: int, n: int) -> pd.DataFrame:
    """One setting of one repeat, for every method."""
    draws = {count: list(methods) for count, methods in DRAWS.items()}
    if n == 1000:  # the size at which the paper draws its curves
        draws[500].append("pmle_authors")

    def study(methods: Iterable[str], **options: Any) -> SimulationResult:
        return simulation_study(
            family, scenario, n, methods, random_state=repeat, progress=False, **options
        )

    # Failures are counted in the table. Nested work must stay on this worker.
    with (
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        parallel_config(backend="sequential"),
    ):
        tuning = pd.concat(
            study(methods, draws=count, replicates=1, tol=SEARCH_TOL).tuning
            for count, methods in draws.items()
        )
        table = summarise(study(tuning["method"], tuning=tuning, replicates=REPLICATES))
    return table.assign(repeat=repeat)[["repeat", *table]]


def load(path: Path = TABLE) -> pd.DataFrame:
    return pd.read_csv(path).set_index(KEYS).sort_index()


def complete(
    path: Path, cells: Iterable[tuple[Any, ...]], n_jobs: int = 1, client: Any = None
) -> None:
    """Add the (repeat, family, scenario, n) that `path` lacks, saving after each."""
    text = path.read_text() if path.exists() else ""
    done = set(load(path).index.droplevel("method")) if text else set()
    due = [cell for cell in cells if cell not in done]
    if client is None:
        tasks = (delayed(run)(*cell) for cell in due)
        results = Parallel(n_jobs, return_as="generator")(tasks)
    else:  # not through joblib, which waits for ever on a task whose worker has died
        futures = [client.submit(run, *cell) for cell in due]
        results = (future.result() for future in futures)
    for table in tqdm(results, total=len(due), unit="setting"):
        text += table.to_csv(
            index=False,
            header=not text,
            float_format=f"%.{DIGITS}g",
            lineterminator="\n",
        )
        draft = Path(f"{path}.partial")  # an interruption leaves `path` whole
        draft.write_text(text)
        draft.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--set", choices=SETS, default="first", help="which seeds")
    parser.add_argument("--output", type=Path, help="default: the set's stored table")
    parser.add_argument("--repeats", type=int, default=REPEATS)
    parser.add_argument("--jobs", type=int, default=-1, help="as joblib's n_jobs")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    options = parser.parse_args()
    start, stored = SETS[options.set]
    output = options.output or stored
    if not output.parent.is_dir():
        parser.error(f"the folder {output.parent} does not exist")
    seeds = range(start, start + options.repeats)
    if output.exists() and output.stat().st_size:
        first = load(output).index.unique("repeat").min()
        if first != start:
            parser.error(f"{output} starts at seed {first}, and this set at {start}")
    cells = [(seed, *setting) for seed in seeds for setting in SETTINGS]
    if options.scheduler is None:
        complete(output, cells, options.jobs)
        return
    from distributed import Client

    with Client(options.scheduler) as client:
        complete(output, cells, client=client)


if __name__ == "__main__":
    main()
