"""``family="auto"``: fit each candidate, and keep the simplest that none clearly
beats."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._families import get_family
from .._families.candidates import Candidate, candidates
from .._families.zeros import ZERO_MODELS
from .._input.model import Data, Model, build, is_auto, read_known, read_pair, vector
from .._input.table import Table
from .._progress import tick
from .._report import warnings
from .._tuning.fit import Fit
from .._tuning.leave_one_out import leave_one_out
from .._types import Array
from . import fitting
from .fitting import Settings

# A lead in the summed log density is clear if it passes its standard error, kept within
# these limits. One outlier makes that error as large as the lead, so that without the
# upper limit heavy tails would never count (compare Sivula et al., 2020).
_CLEAR = (1.0, 4.0)
_LARGE_LEAD = 0.01  # for each row: in a small sample, simplicity may not cost more
_FEW_ZEROS = 10  # with fewer, their chance is a constant


class Trial(NamedTuple):
    """A candidate that was fitted."""

    model: Model
    data: Data
    settings: Settings
    fit: Fit
    log_density: Array  # of each row when it is left out


def select(
    params: dict[str, Any], table: Table, y: Any, weight: Any
) -> tuple[Trial, pd.DataFrame]:
    """The chosen family's fit, and the comparison that `families_` shows."""
    for name in ("shape", "power", "penalty"):
        if not is_auto(params[name]):
            raise ValueError(
                f"{name} belongs to one family; name it in place of 'auto'."
            )
    values = vector(y, "y", table.n)
    listed = _candidates(params, table, values)
    if params["zeros"] is None and any(c.zero_model for c in listed):
        many = np.sum(values == 0) >= _FEW_ZEROS
        params = params | {"zeros": (params["mean"] or ".") if many else "1"}
    # All candidates share the designs of one that has every predictor.
    widest = max(listed, key=lambda candidate: bool(candidate.zero_model))
    model, data = build(_params(params, widest), table, y, weight)
    if any(model.wide):
        raise ValueError("A sparse X with so many columns needs a named family.")
    trials: dict[Candidate, Trial] = {}
    failures: dict[Candidate, str] = {}
    errors = []
    for candidate in listed:
        tick(f"trying {candidate.label}")
        try:
            trial = trials[candidate] = _try(_params(params, candidate), model, data)
        except (ValueError, ArithmeticError) as error:
            failures[candidate] = str(error)
            errors.append(error)
            continue
        if cause := _flaw(trial):
            failures[candidate] = cause
    if not trials:
        raise errors[0]
    sound = {c: trial for c, trial in trials.items() if c not in failures}
    chosen = _choose(sound) if sound else next(iter(trials))
    return trials[chosen], _comparison(listed, sound, failures, chosen)


def _candidates(params: dict[str, Any], table: Table, y: Array) -> list[Candidate]:
    """Those that suit y, and that take every argument that the user gave."""
    trials, plain = None, {"zeros": None, "zero_model": ZERO_MODELS[0]}
    if params["trials"] is not None:
        trials = read_known(params | plain | {"family": "binomial"}).read(table)[0]
    listed = candidates(y, trials)
    if params["zeros"] is not None or params["zero_model"] != ZERO_MODELS[0]:
        wanted = params["zero_model"]  # the user asks for this model of the zeros
        names = dict.fromkeys(candidate.family for candidate in listed)
        suited = (name for name in names if wanted in get_family(name).zero_models)
        listed = [Candidate(name, wanted) for name in suited] or [
            Candidate(listed[0].family, wanted)
        ]
    given = {"exposure"} if params["exposure"] is not None else set()
    given |= (
        {"scale"} if isinstance(params["scale"], str) or params["scale"] != 1 else set()
    )
    suit = [c for c in listed if given <= set(get_family(c.family).takes)]
    if params["offset"] is not None:  # it has a meaning on one link's scale only
        links = [get_family(c.family).link_name for c in suit]
        link = "log" if "log" in links else next(iter(links), None)
        suit = [c for c, own in zip(suit, links) if own == link]
    fallback = "tweedie" if y.min() >= 0 and trials is None else listed[0].family
    return suit or [Candidate(fallback)]


def _params(params: dict[str, Any], candidate: Candidate) -> dict[str, Any]:
    own = params | {"family": candidate.family}
    if candidate.zero_model:
        return own | {"zero_model": candidate.zero_model}
    pairs = {k: read_pair(k, params[k], 3)[:2] for k in ("dropout", "smoothing")}
    return own | pairs | {"zeros": None, "zero_model": ZERO_MODELS[0]}


def _try(params: dict[str, Any], model: Model, data: Data) -> Trial:
    known = read_known(params)
    known.response.check(data.y, data.trials, "y")
    known.response.check_sample(data.y, data.trials)
    model, data = (
        replace(model, known=known),
        replace(data, zero_model=known.zero_model),
    )
    if not known.zero_model:
        model = replace(model, zeros=None)
        data = replace(data, W=None, groupings=data.groupings[:2])
    settings = Settings.read(params, model)
    fit = fitting.fit(known.family, data, settings)
    # Each estimated shape or power costs what Akaike's criterion charges for it.
    charge = len(known.family.unknown) / data.weight.sum()
    return Trial(model, data, settings, fit, leave_one_out(fit, data) - charge)


def _flaw(trial: Trial) -> str | None:
    if not np.isfinite(trial.log_density).all():
        return "A row that is left out has no finite log density."
    if trial.fit.point.likelihood.family.warnings(trial.data.y):
        return "Its density peaks at the values of y, so its score is too high."
    return warnings.failure(trial.fit, trial.data)


def _lead(one: Trial, other: Trial) -> tuple[float, float]:
    """The summed difference in log density, and its standard error."""
    gaps, weight = one.log_density - other.log_density, one.data.weight
    spread = weight**2 if one.model.sampling.weighted else weight
    mean = np.average(gaps, weights=weight)
    return float(weight @ gaps), float(np.sqrt(spread @ (gaps - mean) ** 2))


def _choose(trials: dict[Candidate, Trial]) -> Candidate:
    """The simplest of those that are not clearly behind. Among equals, the best."""
    scores = {c: trial.data.weight @ trial.log_density for c, trial in trials.items()}
    best, close = trials[max(scores, key=scores.__getitem__)], []
    for candidate, trial in trials.items():
        lead, error = _lead(best, trial)
        if lead <= min(np.clip(error, *_CLEAR), _LARGE_LEAD * trial.data.weight.sum()):
            close.append(candidate)
    return min(close, key=lambda candidate: (candidate.complexity, -scores[candidate]))


def _comparison(
    listed: list[Candidate],
    trials: dict[Candidate, Trial],
    failures: dict[Candidate, str],
    chosen: Candidate,
) -> pd.DataFrame:
    rows = []
    for candidate in listed:
        numbers = [np.nan] * 3
        if trial := trials.get(candidate):
            weight = trial.data.weight
            lead = np.divide(_lead(trial, trials[chosen]), weight.sum())
            numbers = [np.average(trial.log_density, weights=weight), *lead]
        status = f"failed: {failures[candidate]}" if candidate in failures else "fitted"
        status = "chosen" if candidate == chosen and trial else status
        rows.append([candidate.family, candidate.zero_model or "", *numbers, status])
    columns = ["family", "zero_model", "score", "difference", "se", "status"]
    return pd.DataFrame(rows, [candidate.label for candidate in listed], columns)
