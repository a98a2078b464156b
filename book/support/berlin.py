"""The Berlin chapter's stored fits, and its measures of the fitted curves."""

import json
from pathlib import Path
from typing import Any

import numpy as np

DETECTOR = ["site", "direction"]
FIT = [*DETECTOR, "noise"]
# Other chapters read this, so that they run without the counts.
STORED = Path(__file__).resolve().parents[1] / "results" / "berlin_fits.json"


def _records(study: Any) -> list[dict[str, Any]]:
    hourly = study.curves.query("hour % 1 == 0").groupby(FIT)
    coefficients = study.coefficients.groupby([*FIT, "block"])["value"]
    records = []
    for key, fit in study.fits.set_index(FIT).iterrows():
        numbers = {
            "dropout": fit[["mean", "dispersion"]],
            "mean_coef": coefficients.get_group((*key, "mean")),
            "dispersion_coef": coefficients.get_group((*key, "dispersion")),
            "mu": hourly.get_group(key)["mu"],
            "gamma": hourly.get_group(key)["gamma"],
        }
        rounded = {k: [float(f"{x:.6g}") for x in v] for k, v in numbers.items()}
        records.append(dict(zip(FIT, key)) | rounded)
    return records


def store_fits(study: Any) -> None:
    """Rewrite the stored fits from a result of `berlin_study`."""
    lines = ",\n".join(json.dumps(record) for record in _records(study))
    STORED.write_text(f"[\n{lines}\n]\n", encoding="utf-8")


def check_stored_fits(study: Any) -> None:
    """Fail unless the stored fits are the study's, to the solver's precision."""
    remedy = "The stored fits are stale: call support.berlin.store_fits(study)."
    stored = json.loads(STORED.read_text(encoding="utf-8"))
    for old, new in zip(stored, _records(study), strict=True):
        assert [old[name] for name in FIT] == [new[name] for name in FIT], remedy
        for name in new.keys() - set(FIT):
            floor = 1e-3 if name.endswith("coef") else 0  # coefficients pass through 0
            np.testing.assert_allclose(
                old[name], new[name], 1e-3, floor, err_msg=remedy
            )
