"""What the benchmarks share: timing, the results files, and running mgcv."""

import json
import os
import platform
import subprocess
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from defglm import DEFRegressor

HERE = Path(__file__).parent
TRIALS, SCALE = 70, 0.64
FAMILIES = ("gaussian", "poisson", "binomial")


def model(family: str, **options: Any) -> DEFRegressor:
    """The paper's knots, and the library's defaults unless `options` say otherwise."""
    return DEFRegressor(
        family,
        "s(x, knots=30)",
        "s(x, knots=20)",
        trials=TRIALS if family == "binomial" else None,
        scale=SCALE if family == "gaussian" else 1.0,
    ).set_params(**options)


def seconds(call: Callable[[], object], repeats: int) -> float:
    """The median time of a call, after one that is not timed."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def mgcv(frames: list[pd.DataFrame], family: str, fixed: bool = False) -> pd.DataFrame:
    """mgcv's fit at each row of each frame, with its `seconds` and `log_likelihood`."""
    with tempfile.TemporaryDirectory() as folder:
        data, fits = Path(folder, "data.csv"), Path(folder, "fits.csv")
        pd.concat(dict(enumerate(frames)), names=["replicate", "row"]).to_csv(data)
        arguments = [HERE / "mgcv.R", data, fits, family, str(fixed).upper()]
        subprocess.run(["Rscript", *map(str, arguments)], check=True)
        return pd.read_csv(fits)


def machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if "model name" in line]
    return {
        "processor": names[0] if names else platform.processor(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "numba")},
    }


def store(name: str, part: str, value: Any) -> None:
    """Replace one part of results/NAME.json."""
    path = HERE / "results" / f"{name}.json"
    results = json.loads(path.read_text()) if path.exists() else {}
    short = json.loads(
        json.dumps(value), parse_float=lambda s: float(f"{float(s):.7g}")
    )
    path.write_text(json.dumps(results | {part: short}, indent=1) + "\n")
