"""Verdicts, from their declaration in a cell to the claims page."""

import json

import numpy as np
import pytest
import sympy as sp

from book.support import verdicts
from book.support.verdicts import Evidence, verdict
from tools import claims

CLAIM = ("a-key", "3.2, A.1, eq. 7", "It is so.")


@pytest.fixture
def store(monkeypatch, tmp_path):
    """Write a one-cell notebook that holds every verdict declared so far."""
    outputs = []
    monkeypatch.setattr(
        verdicts, "display", lambda data, raw, metadata: outputs.append(metadata)
    )

    def write(source="assert x", tags=()):
        code = {"source": source, "metadata": {"tags": tags}}
        code["outputs"] = [{"metadata": metadata} for metadata in outputs]
        path = tmp_path / "one.ipynb"
        path.write_text(json.dumps({"cells": [{"source": "# A title"}, code]}))
        return [path]

    return write


def test_a_verdict_reaches_the_page(store):
    ratio = Evidence("Error ratio", 0.98, 0.912, 1.049, 11)
    verdict(*CLAIM, "Undecided", "It is close.", evidence=ratio, finding="A tie.")
    more = {"why": "It is a series.", "figure": "Map"}
    verdict("other", "5", "So is this.", "Holds when", "$v$ is small.", **more)
    page = claims.render(claims.collect(store()))
    for expected in [
        "Undecided</span> | 1 |",
        "Holds</span> | 0 |",
        '- A tie. <a href="one.html#verdict-a-key">',
        '<div class="claim in-3-2 in-a-1 undecided">',
        "says (Section 3.2, Appendix A.1, equation 7):* It is so.",
        "*What we find:* The statement is **undecided**. It is close.",
        "The statement **holds when** $v$ is small.\n\n*Why:* It is a series.",
        "*The check:* Error ratio: we estimate 0.98, with a 95% interval from 0.91 to "
        "1.05. The result agrees with the claim in 11 of the 20 repeats.",
        '*The check:* <a href="one.html#verdict-other">',
        '| Map | <a href="one.html#figure-other">A title</a> |',
    ]:
        assert expected in page


def test_a_finding_may_bring_its_own_link(store):
    finding = "The [winner changes](one.ipynb#winners)."
    verdict(*CLAIM, "Holds", finding=finding)
    assert f"- {finding}\n" in claims.render(claims.collect(store()))


@pytest.mark.parametrize(
    "where, words",
    [
        ("5", "Section 5"),
        ("A.1, A.2", "Appendices A.1 and A.2"),
        ("3.2, 5, eqs. 6, 7, 8", "Sections 3.2 and 5, equations 6, 7 and 8"),
    ],
)
def test_the_place_in_the_paper_is_spelled_out(where, words):
    assert f"({words})" in verdicts.paragraphs(where, "It is so.", "Yes.", "")[0]


@pytest.mark.parametrize(
    "check", [False, sp.false, [True, np.array([True, False])], np.nan < 1]
)
def test_a_false_check_stops_the_verdict(store, check):
    with pytest.raises(AssertionError, match="a-key"):
        verdict(*CLAIM, "Holds", check=check)
    assert not claims.collect(store())


@pytest.mark.parametrize("check", [0.3, "yes", [], np.array([]), (x for x in [False])])
def test_a_check_must_be_a_truth_value(check):
    with pytest.raises((TypeError, ValueError), match="a-key"):
        verdict(*CLAIM, "Holds", check=check)


def test_a_true_check_of_any_kind_passes(store):
    verdict(*CLAIM, "Holds", check=[True, sp.true, np.ones((2, 2)) > 0])
    assert len(claims.collect(store())) == 1


def test_a_malformed_verdict_is_refused():
    with pytest.raises(ValueError, match="one of"):
        verdict(*CLAIM, "True")
    with pytest.raises(ValueError, match="needs a detail"):
        verdict(*CLAIM, "Holds when")
    with pytest.raises(ValueError, match="outside its interval"):
        Evidence("Ratio", 2, 0.9, 1.1, 3)


@pytest.mark.parametrize(
    "source, tags, message",
    [
        ("verdict()", [], "no assert"),
        ("verdict(check=True)", [], "no assert"),
        ("assert x", ["hide-cell"], "hidden"),
    ],
)
def test_a_verdict_must_stand_beside_a_check(store, source, tags, message):
    verdict(*CLAIM, "Holds")
    with pytest.raises(claims.ClaimsError, match=message):
        claims.collect(store(source, tags))


def test_keys_are_unique(store):
    verdict(*CLAIM, "Holds")
    with pytest.raises(claims.ClaimsError, match="2 verdicts"):
        claims.collect(store() * 2)


def test_the_page_explains_every_ruling():
    assert tuple(claims.MEANINGS) == verdicts.RULINGS


def test_the_stored_page_is_current():
    page = claims.render(claims.collect(claims.notebooks()))
    stored = claims.PAGE.read_text(encoding="utf-8")
    assert stored == page, "book/claims.md is stale: run tools/claims.py"
