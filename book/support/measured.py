"""The benchmarks' results, as frames."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

_FOLDER = Path(__file__).parents[2] / "benchmarks" / "results"


def read(name: str) -> dict[str, Any]:
    return json.loads((_FOLDER / f"{name}.json").read_text())


def accuracy(method: str) -> pd.DataFrame:
    """Median errors by family and shape; `*_errors` holds those of each replicate."""
    rows = read("peers" if method.startswith("recorded") else "accuracy")[method]
    frame = pd.DataFrame(rows).set_index(["family", "shape"])
    for column in frame.filter(like="_errors"):
        frame[column] = [np.array(text.split(), float) for text in frame[column]]
    return frame


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(np.asarray(values, float)))))


def paired_ratio(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float, float]:
    """The median ratio of paired errors, and its 95% interval from order statistics."""
    ratios = np.sort(ours / theirs)
    k = int(stats.binom.ppf(0.025, len(ratios), 0.5))
    return float(np.median(ratios)), ratios[k - 1], ratios[-k]
