"""The stored form of a model: numbers, text and numpy arrays, with a format number.

The names and fields in `_RECORDS` and each term's `state` are the format. To change
one, raise `FORMAT`, add a module that converts the old state, and add a fixture.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from scipy import sparse

from .._families import Family, get_family
from .._inference.covariance import Covariance, Estimate, Inference, Normal
from .._input.design import Design
from .._input.model import Known
from .._input.plain import pack, unpack
from .._linalg.levels import Pairs
from .._report.effects import Predictor
from .._report.fitted import Fitted
from .._types import Deferred
from . import format1, format2, format3

FORMAT = 4
_RECORDS: dict[str, tuple[Any, str]] = {
    "covariance": (Covariance, "dense slopes own transform df level_df null unit ties"),
    "estimate": (Estimate, "coef covariance identify tests groups smoothing profiles"),
    "fitted": (
        Fitted,
        "known predictors columns noise true_mean total_weight warnings "
        "inference predictive penalty plug_in_score",
    ),
    "inference": (Inference, "estimates cross robust method warnings"),
    "known": (Known, "family trials exposure offset scale zero_model zeros"),
    "normal": (Normal, "centre covariance"),
    "pairs": (Pairs, "lower sizes"),
    "predictor": (Predictor, "name scale design coef edf centre smoothing"),
}
_NAMES = {record: name for name, (record, _) in _RECORDS.items()}
_PRESENT = {name: record for record, name in _NAMES.items()}
_BUILDERS = {2: format2.RECORDS, 3: _PRESENT | format3.RECORDS, 4: _PRESENT}


def save(attributes: dict[str, Any], ours: Collection[str]) -> dict[str, Any]:
    """An object's state. Attributes that are not `ours` are left to pickle."""
    plain = {k: _write(v) for k, v in attributes.items() if k in ours}
    rest = {k: v for k, v in attributes.items() if k not in ours}
    return {"_format": FORMAT, "_plain": plain, **rest}


def load(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes that a state of any format stands for."""
    rest = dict(state)
    number = rest.pop("_format", 1)  # format 1 numbered only fitted models
    if number == 1:
        return format1.from_format1(rest)
    if number not in _BUILDERS:
        raise ValueError(
            f"This model was stored in format {number!r} by a newer defglm, and this "
            f"one reads formats up to {FORMAT}; upgrade defglm to open it."
        )
    return {
        k: _read(v, _BUILDERS[number]) for k, v in rest.pop("_plain").items()
    } | rest


def _write(value: Any) -> Any:
    if isinstance(value, Deferred):  # computed now, so that no training data are stored
        return {"$": "deferred", "value": _write(value())}
    if isinstance(value, Design):
        return {"$": "design", "terms": pack(value.state())}
    if isinstance(value, Family):
        return {"$": "family", "name": value.name, "values": list(value.values)}
    if isinstance(value, sparse.csr_array):
        parts = [value.data, value.indices, value.indptr]
        return {"$": "sparse", "parts": parts, "size": value.shape[0]}
    if isinstance(value, list) and value and type(value[0]) in _NAMES:
        return {"$": "records", "items": list(map(_write, value))}
    if type(value) not in _NAMES:
        return pack(value)
    kind = _NAMES[type(value)]
    fields = {name: _write(getattr(value, name)) for name in _RECORDS[kind][1].split()}
    return {"$": kind, "fields": fields}


def _read(value: Any, builders: dict[str, Any]) -> Any:
    kind = value.get("$") if isinstance(value, dict) else None
    if kind == "deferred":
        return Deferred.of(_read(value["value"], builders))
    if kind == "design":
        return Design.from_state(unpack(value["terms"]))
    if kind == "family":
        family = get_family(value["name"])
        values = value.get("values", [value.get("value")])  # one, before format 4
        return replace(family, values=tuple(values[: len(family.extras)]))
    if kind == "sparse":
        return sparse.csr_array(tuple(value["parts"]), (value["size"],) * 2)
    if kind == "records":
        return [_read(item, builders) for item in value["items"]]
    if kind not in builders:
        return unpack(value)
    return builders[kind](**{k: _read(v, builders) for k, v in value["fields"].items()})
