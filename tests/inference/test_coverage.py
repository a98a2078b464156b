"""A quick, seeded slice of the coverage benchmark. Every family must join it."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from defglm._families import FAMILIES

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
import coverage_study as study
from coverage_data import DESIGNS, RESPONSES

SLICE = {
    "gaussian": "few large groups",
    "poisson": "many small groups",
    "binomial": "dispersion terms",
    "0/1": "clusters",
    "negative_binomial": "few rows",
    "gamma": "wrong tails",
    "tweedie": "sampling weights",
    "beta": "few rows",
    "zero-adjusted gamma": "dispersion terms",
}


def test_the_stored_results_have_every_family_and_design():
    assert {response.family for response in RESPONSES.values()} == set(FAMILIES)
    stored = study.records.read("coverage")
    assert set(zip(stored.family, stored.design)) == set(
        study.cells([*DESIGNS, study.SHUFFLED])
    )


def test_intervals_and_tests_hold_their_level():
    """On other seeds than the stored results. Each kind is pooled over the families."""
    table = pd.concat(
        study.cell(*cell, replicates=25, seed=1) for cell in SLICE.items()
    )
    assert not table.query("measure == 'failed'").rate.any()
    for kind in ("mean: coefficient", "mean: band", "null factor", "contrast", "tail"):
        rows = table[table.measure.str.contains(kind)]
        error = np.sqrt(np.sum(rows.se**2)) / len(rows)
        assert rows.rate.mean() == pytest.approx(0.95, abs=3 * error), kind
