"""Declare a verdict on a statement of the paper, in the cell that checks it.

The cell's output shows the verdict and stores it as data. `tools/claims.py` collects
those records from the stored notebooks into the claims page.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from IPython.display import display

_OPENINGS = {  # how each ruling begins the sentence that says what we find
    "Holds": "The statement **holds**",
    "Holds when": "The statement **holds when**",
    "Corrected to": "The statement is **corrected to**",
    "Undecided": "The statement is **undecided**",
    "Not reproduced": "The statement is **not reproduced**",
}
RULINGS = tuple(_OPENINGS)
_PLACE = r"(?:[1-5]|[2-4A]\.\d)"  # a section of the paper
_WHERE = re.compile(rf"{_PLACE}(?:, {_PLACE})*(?:, eqs?\. \d+(?:, \d+)*)?")


@dataclass(frozen=True)
class Evidence:
    """An effect, its 95% Monte Carlo interval, and how many repeats agree.

    `measure` names the quantity, in a phrase that is clear without the chapter.
    """

    measure: str
    effect: float
    low: float
    high: float
    agree: int
    repeats: int = 20
    digits: int = 2

    def __post_init__(self) -> None:
        if not self.low <= self.effect <= self.high:
            raise ValueError(f"the effect lies outside its interval: {self!r}")
        if not 0 <= self.agree <= self.repeats:
            raise ValueError(f"agree must be between 0 and repeats: {self!r}")

    def __str__(self) -> str:
        effect, low, high = (
            f"{value:z.{self.digits}f}".replace("-", "−")
            for value in (self.effect, self.low, self.high)
        )
        return (
            f"{self.measure}: we estimate {effect}, with a 95% interval from {low} to "
            f"{high}. The result agrees with the claim in {self.agree} of the "
            f"{self.repeats} repeats."
        )


def verdict(
    key: str,
    where: str,
    statement: str,
    ruling: str,
    detail: str = "",
    *,
    why: str = "",
    check: Any = None,
    evidence: Evidence | Iterable[Evidence] = (),
    finding: str = "",
    figure: str = "",
) -> None:
    """Show a verdict, and store it for the claims page.

    `where` lists the paper's sections, then its equations: "3.2, A.1, eqs. 6, 7".
    `statement` is what the paper says, with any formula as it is printed there.
    `detail` says what we find. It continues the sentence that `ruling` begins, such as
    "The statement holds when". `why` gives the reason in a sentence or two. `check` is
    a truth value, or several; if one is false the cell fails.

    `finding` puts a sentence at the head of the claims page, with a link to this
    verdict. A finding that is wider than this statement must bring its own Markdown
    link to a chapter instead. `figure` names a figure of the paper; the claims page
    links that name to the last figure drawn in this cell or before it.
    """
    if not re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", key):
        raise ValueError(f"a key is lower-case words joined by hyphens, not {key!r}")
    if not _WHERE.fullmatch(where):
        raise ValueError(f"where must read like '3.2, A.1, eq. 7', not {where!r}")
    if ruling not in RULINGS:
        raise ValueError(f"the ruling must be one of {RULINGS}, not {ruling!r}")
    measured = [evidence] if isinstance(evidence, Evidence) else list(evidence)
    if ruling != "Holds" and not (detail or measured):
        raise ValueError(f"{ruling!r} needs a detail or evidence")
    if check is not None:
        _require(key, check)

    # After a ruling that is a whole sentence, a capital letter starts a new one.
    closed = ruling not in ("Holds when", "Corrected to") and detail[:1].isupper()
    joint = ". " if closed or not detail else "" if detail[0] in ".,:;" else " "
    record: dict[str, Any] = {
        "key": key,
        "where": where,
        "statement": " ".join(statement.split()),
        "ruling": ruling,
        "text": " ".join(f"{_OPENINGS[ruling]}{joint}{detail}".split()),
        "why": " ".join(why.split()),
        "evidence": [str(item) for item in measured],
        "finding": " ".join(finding.split()),
        "figure": figure,
    }
    lines = paragraphs(where, record["statement"], record["text"], record["why"])
    if measured:
        first, *others = record["evidence"]
        lines += [f"*The check:* {first}", *others]
    kind = ruling.lower().replace(" ", "-")
    body = "\n>\n".join(f"> {line}" for line in lines)
    # The div is empty because JupyterLab typesets no mathematics inside one.
    box = f'<div class="verdict {kind}" id="verdict-{key}"></div>\n\n{body}'
    display(
        {"text/markdown": box, "text/plain": "\n".join(lines)},
        raw=True,
        metadata={"verdict": record},
    )


def paragraphs(where: str, statement: str, text: str, why: str) -> list[str]:
    """What the paper says, what we find and why, for a chapter or the claims page."""
    return [
        f"*What the paper says ({_spell_out(where)}):* {statement}",
        f"*What we find:* {text}",
        *([f"*Why:* {why}"] if why else []),
    ]


def _spell_out(where: str) -> str:
    """Turn "3.2, A.1, eq. 7" into "Section 3.2, Appendix A.1, equation 7"."""
    places, *equations = (part.split(", ") for part in re.split(r", eqs?\. ", where))
    groups = [
        ("Section", "Sections", [place for place in places if place[0] != "A"]),
        ("Appendix", "Appendices", [place for place in places if place[0] == "A"]),
        ("equation", "equations", equations[0] if equations else []),
    ]
    return ", ".join(
        f"{several} {', '.join(numbers[:-1])} and {numbers[-1]}"
        if len(numbers) > 1
        else f"{one} {numbers[0]}"
        for one, several, numbers in groups
        if numbers
    )


def _require(key: str, check: Any) -> None:
    """Fail unless every part of `check` is true; an empty part proves nothing."""
    parts = check if isinstance(check, list | tuple) else [check]
    if not parts:
        raise ValueError(f"the check of {key!r} is empty")
    for number, part in enumerate(parts, start=1):
        values = np.ravel(part)
        if not (values.size and all(value in (True, False) for value in values)):
            raise TypeError(f"check {number} of {key!r} is not a truth value")
        if not all(values):
            raise AssertionError(f"check {number} of the verdict {key!r} failed")
