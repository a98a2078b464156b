"""The rule that turns the repeats of the simulation study into rulings.

`findings.py` lists the claims to which it is applied.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .repeats import REPEATS
from .verdicts import Evidence, verdict

LEVEL = 0.95
STRETCHES = (0.5, 2)  # a ruling is borderline if these multiples of the width change it
MARGIN = 1.1  # errors within 10% of each other count as close
SUPPORTED, OPEN, CONTRADICTED = 1, 0, -1
NOISES = ["bernoulli", "gaussian"]
PROTOCOLS = {
    "written": ["bernoulli", "gaussian", "pmle"],
    "program": ["bernoulli", "gaussian", "pmle_gcv"],
    "alike": ["bernoulli_log", "gaussian_log", "pmle_log"],
}
TUNED = {"written": "as written", "program": "as in the program", "alike": "alike"}
JUDGED = ("program", "alike")
_NAME = {"gaussian": "Gaussian", "poisson": "Poisson", "bernoulli": "Bernoulli"}


class Outcome(NamedTuple):
    side: int  # SUPPORTED, OPEN or CONTRADICTED
    evidence: Evidence


def interval(
    values: Any, log: bool = True, stretch: float = 1
) -> tuple[float, float, float]:
    """The mean of the repeats (geometric, if `log`) and the ends of its t interval.

    `stretch` multiplies the interval's width, on the scale of the averaging.
    """
    x = np.log(values) if log else np.asarray(values)
    half = stretch * stats.t.ppf((1 + LEVEL) / 2, len(x) - 1) * stats.sem(x)
    mean, low, high = x.mean() + np.array([0, -half, half])
    return tuple(np.exp([mean, low, high])) if log else (mean, low, high)


def weigh(
    measure: str,
    values: pd.Series | pd.DataFrame,
    above: float = -np.inf,
    below: float = np.inf,
    log: bool = True,
    digits: int = 2,
    stretch: float = 1,
) -> Outcome:
    """Test whether the mean of `values`, one for each repeat, lies in a range.

    That is supported if the interval lies inside the range, and contradicted if it
    lies outside. A frame has a column for each case that the claim covers, and the
    weakest case decides. The count of repeats in the range is reported, not used.
    """
    cases = []
    for name, case in pd.DataFrame(values).items():
        if len(case) != REPEATS or not np.isfinite(case).all():
            raise ValueError(f"the rule needs {REPEATS} finite values of {measure!r}")
        effect, low, high = interval(case, log, stretch)
        room = min(low - above, below - high)  # positive if the interval is inside
        if high < above or low > below:
            side = CONTRADICTED
        else:
            side = SUPPORTED if room > 0 else OPEN
        label = measure
        if isinstance(values, pd.DataFrame):
            label += f", in the weakest case ({name})"
        agree = int(case.between(above, below, inclusive="neither").sum())
        evidence = Evidence(label, effect, low, high, agree, REPEATS, digits=digits)
        cases.append(((side, room), Outcome(side, evidence)))
    return min(cases, key=lambda case: case[0])[1]


def ruling(*sides: int) -> str:
    """The ruling on a claim, from its outcome under each condition."""
    if max(sides) == SUPPORTED:
        return "Holds" if min(sides) == SUPPORTED else "Holds when"
    return "Not reproduced" if max(sides) == CONTRADICTED else "Undecided"


def same_ruling(first: Sequence[int], second: Sequence[int]) -> bool:
    """Two rulings of "Holds when" are the same only if their conditions are."""
    held = [[side == SUPPORTED for side in sides] for sides in (first, second)]
    return ruling(*first) == ruling(*second) and held[0] == held[1]


@dataclass(frozen=True)
class Condition:
    """A claim under one condition, such as one way of tuning.

    `values` takes a table of repeats to the values that `weigh` tests. `when` names
    the condition, in words that continue "it holds only when".
    """

    measure: str
    values: Callable[[pd.DataFrame], Any]
    above: float = -np.inf
    below: float = np.inf
    log: bool = True
    digits: int = 2
    when: str = "one of its conditions is met"

    def outcomes(self, table: pd.DataFrame, stretches: Any = (1,)) -> list[Outcome]:
        values, limits = self.values(table), (self.above, self.below)
        return [
            weigh(self.measure, values, *limits, self.log, self.digits, stretch)
            for stretch in stretches
        ]


class Judgement:
    """A claim, ruled on with the first set of repeats and tried again on the second.

    `sides`, `evidence`, `effects` and `second_effects` have an entry for each
    condition.
    """

    def __init__(
        self,
        key: str,
        conditions: Sequence[Condition],
        first: pd.DataFrame,
        second: pd.DataFrame,
    ) -> None:
        outcomes, *stretched = zip(
            *(condition.outcomes(first, (1, *STRETCHES)) for condition in conditions)
        )
        self.key = key
        self.sides = [outcome.side for outcome in outcomes]
        self.evidence = [outcome.evidence for outcome in outcomes]
        self.effects = [evidence.effect for evidence in self.evidence]
        self.ruling = ruling(*self.sides)
        self.borderline = not all(
            same_ruling(self.sides, [outcome.side for outcome in others])
            for others in stretched
        )
        again = [condition.outcomes(second)[0] for condition in conditions]
        second_sides = [outcome.side for outcome in again]
        self.second_effects = [outcome.evidence.effect for outcome in again]
        self.second_ruling = ruling(*second_sides)
        self.confirmed = same_ruling(self.sides, second_sides)
        held = (c for c, side in zip(conditions, second_sides) if side == SUPPORTED)
        self.second_when = " or ".join(dict.fromkeys(c.when for c in held))

    @property
    def remark(self) -> str:
        """How far the ruling depends on the seeds."""
        if self.confirmed:
            again = "a second set of seeds gives the same ruling"
        elif self.second_ruling == "Holds when":
            again = f"with a second set of seeds it holds only when {self.second_when}"
        else:
            again = f'a second set of seeds gives the ruling "{self.second_ruling}"'
        if self.borderline:
            joint = "but" if self.confirmed else "and"
            return f"This ruling is **borderline**, {joint} {again}."
        return f"{again[0].upper()}{again[1:]}."

    def verdict(
        self,
        where: str,
        statement: str,
        detail: str,
        *,
        context: Sequence[Evidence] = (),
        **more: Any,
    ) -> None:
        """Show the ruling. `context` is evidence to list that does not decide it."""
        verdict(
            f"study-{self.key}",
            where,
            statement,
            self.ruling,
            f"{detail} {self.remark}",
            evidence=[*context, *self.evidence],
            **more,
        )


def where(frame: Any, **levels: Any) -> Any:
    """The rows whose index has these values; each is one value or a list."""
    for name, values in levels.items():
        frame = frame[frame.index.isin(np.atleast_1d(values), level=name)]
    return frame


def pool(values: Any, by: Any = (), log: bool = True, **levels: Any) -> Any:
    """Average over settings, and over any columns: a row for each repeat.

    Each combination of the index levels `by` gets a column.
    """
    by = [by] if isinstance(by, str) else list(by)
    values = pd.DataFrame(where(values, **levels))
    means = (np.log(values) if log else values).stack().groupby(["repeat", *by]).mean()
    if by:
        means = means.unstack(by)
        keys = (key if len(by) > 1 else [key] for key in means.columns)
        means.columns = [", ".join(map(_part, by, key)) for key in keys]
    return np.exp(means) if log else means


def _part(level: str, value: Any) -> str:
    name = _NAME.get(value, value)
    return {
        "family": f"{name} data",
        "scenario": f"Scenario {value}",
        "n": f"n = {value}",
        "method": "PMLE" if value == "pmle" else f"{name} dropout",
    }[level]


class Protocol:
    """The table under one way of tuning, with the methods under their plain names."""

    def __init__(self, table: pd.DataFrame, name: str) -> None:
        self.table, self.methods = table, PROTOCOLS[name]

    def __getitem__(self, column: str) -> pd.DataFrame:
        wide = self.table[column].unstack("method")[self.methods]
        return wide.set_axis(pd.Index(PROTOCOLS["written"], name="method"), axis=1)

    def versus(self, column: str = "dispersion") -> pd.DataFrame:
        """Dropout's values divided by PMLE's, with a column for each noise."""
        return self[column][NOISES].div(self[column]["pmle"], axis=0)

    def noises(self, column: str = "dispersion") -> pd.Series:
        """Bernoulli dropout's values divided by Gaussian dropout's."""
        return self[column]["bernoulli"] / self[column]["gaussian"]
