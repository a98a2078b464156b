"""The command that repeats the study, and the rule that judges its table."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from defglm.studies import true_dispersion

CELLS = [(0, "gaussian", 1, 250), (1, "gaussian", 1, 250)]


def with_t(t):
    """Twenty values with mean `t` and standard error 1."""
    spread = np.linspace(-1, 1, 20)
    return pd.Series(t + spread / stats.sem(spread))


@pytest.fixture
def repeats(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "book")
    return importlib.import_module("support.repeats")


@pytest.fixture
def judging(repeats):
    return importlib.import_module("support.judging")


def test_an_interrupted_run_resumes_to_the_same_file(repeats, tmp_path, monkeypatch):
    monkeypatch.setattr(repeats, "DRAWS", {2: ["bernoulli"], 3: ["pmle_log"]})
    whole, resumed = tmp_path / "whole.csv", tmp_path / "resumed.csv"
    repeats.complete(whole, CELLS)
    repeats.complete(resumed, CELLS[:1])
    repeats.complete(resumed, CELLS)
    assert resumed.read_text() == whole.read_text()
    table = repeats.load(whole)
    assert len(table) == table["dispersion"].nunique() == 4


def test_curves_are_described_by_what_was_put_into_them(repeats):
    x = repeats.GRID
    truth = true_dispersion(2, x)
    notch = 1 - 0.4 * np.exp(-(((x - 0.5) / 0.01) ** 2))
    ripple = np.where(np.abs(x - 0.5) > 0.4, 0.03, 0.01) * np.sin(40 * np.pi * x) ** 3
    found = repeats.describe(truth * notch * np.exp([ripple, -ripple]), truth)
    assert found["dip"] == pytest.approx(0.6) and found["dip_at"] == 0.5
    assert found["peak"] == pytest.approx(1)
    assert (found["bend"], found["fan"]) == pytest.approx((3, 3), rel=0.1)
    squared = repeats.describe(np.array([truth**2, truth**2]), truth)
    assert (squared["rough"], squared["bias"]) == pytest.approx((2, 1))


@pytest.mark.parametrize(
    ("values", "side"),
    [
        ([0.8] * 12 + [1.02] * 8, 1),  # the interval decides, however many agree
        ([0.99] * 19 + [3.0], 0),
        ([0.9] * 10 + [1.1] * 10, 0),
        ([1.2] * 12 + [0.98] * 8, -1),
    ],
)
def test_the_interval_decides(judging, values, side):
    found, evidence = judging.weigh("ratio", pd.Series(values), below=1)
    assert found == side and evidence.agree == sum(v < 1 for v in values)
    expected = stats.ttest_1samp(np.log(values), 0).confidence_interval()
    assert np.log([evidence.low, evidence.high]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("centre", "side"), [(-9, -1), (-5, 0), (0, 1), (5, 0), (9, -1)]
)
def test_a_range_has_two_ends(judging, centre, side):
    assert judging.weigh("t", with_t(centre), -5, 5, log=False).side == side


def test_a_claim_is_as_strong_as_its_weakest_part(judging):
    spread = np.linspace(0.95, 1.05, 20)
    parts = pd.DataFrame({"a": 0.8 * spread, "b": 1.3 * spread, "c": spread})
    side, evidence = judging.weigh("ratio", parts, below=1)
    assert side == -1 and evidence.measure.endswith("(b)")
    assert judging.weigh("ratio", parts[["a", "c"]], below=1).side == 0
    with pytest.raises(ValueError, match="20 finite values"):
        judging.weigh("ratio", parts[1:], below=1)


def test_two_protocols_make_one_ruling(judging):
    pairs = [(1, 1), (1, 0), (-1, 1), (0, 0), (0, -1), (-1, -1)]
    expected = ["Holds", *["Holds when"] * 2, *["Undecided"] * 2, "Not reproduced"]
    assert [judging.ruling(*pair) for pair in pairs] == expected


def judged(judging, first, second):
    """The claim that a mean is positive, from each condition's t in each set."""
    conditions = [
        judging.Condition("t", lambda t, k=k: t[k], above=0, log=False, when=f"k = {k}")
        for k in range(len(first))
    ]
    tables = (pd.concat(map(with_t, ts), axis=1) for ts in (first, second))
    return judging.Judgement("claim", conditions, *tables)


@pytest.mark.parametrize(
    ("t", "ruling", "borderline"),
    [
        (4.3, "Holds", False),
        (4.1, "Holds", True),  # twice the quantile of t is 4.19
        (2.2, "Holds", True),
        (2.0, "Undecided", True),
        (1.1, "Undecided", True),
        (1.0, "Undecided", False),  # and half of it is 1.05
        (-2.2, "Not reproduced", True),
        (-4.3, "Not reproduced", False),
    ],
)
def test_a_ruling_near_a_limit_is_marked(judging, t, ruling, borderline):
    found = judged(judging, [t], [t])
    assert (found.ruling, found.borderline) == (ruling, borderline)
    assert ("borderline" in found.remark) == borderline


@pytest.mark.parametrize(
    ("second", "remark"),
    [
        ([9, -9], "gives the same ruling"),
        ([-9, 9], "holds only when k = 1"),
        ([9, 9], 'gives the ruling "Holds"'),
    ],
)
def test_the_second_set_is_reported_and_does_not_rule(judging, second, remark):
    found = judged(judging, [9, 0], second)
    assert found.ruling == "Holds when" and remark in found.remark
    assert found.confirmed == (second == [9, -9])


@pytest.mark.parametrize("name", ["first", "second"])
def test_a_stored_set_is_complete(repeats, name):
    start, path = repeats.SETS[name]
    table = repeats.load(path)
    expected = {(start + r, *s) for r in range(20) for s in repeats.SETTINGS}
    assert set(table.index.droplevel("method")) == expected
    assert table.index.is_unique and table.notna().all(axis=None)


def test_the_command_keeps_the_sets_apart(repeats, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(repeats, "DRAWS", {2: ["bernoulli"]})
    monkeypatch.setattr(repeats, "SETTINGS", [("gaussian", 1, 250)])
    path = tmp_path / "table.csv"
    command = ["repeats.py", "--output", str(path), "--repeats", "1", "--jobs", "1"]
    monkeypatch.setattr("sys.argv", [*command, "--set", "second"])
    repeats.main()
    assert list(repeats.load(path).index.unique("repeat")) == [1000]
    monkeypatch.setattr("sys.argv", command)
    with pytest.raises(SystemExit):
        repeats.main()
    assert "starts at seed 1000" in capsys.readouterr().err
