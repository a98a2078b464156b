"""Write book/claims.md from the verdicts stored in the chapters' notebooks."""

import argparse
import ast
import json
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

if not __package__:  # run as a script
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from book.support.verdicts import paragraphs

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "book" / "claims.md"
MEANINGS = {
    "Holds": "We derived or reproduced the statement, under the paper's conditions.",
    "Holds when": "The statement needs a condition that the paper does not give.",
    "Corrected to": "The printed statement has an error, and we give the right form.",
    "Undecided": "Our experiment can neither confirm the statement nor refute it.",
    "Not reproduced": "Our computation contradicts the statement.",
}
SECTIONS = {
    "1": "Introduction",
    "2.1": "Double exponential families",
    "2.2": "The extended GLM",
    "3.1": "Dropout",
    "3.2": "Dropout in the mean",
    "3.3": "Dropout in both",
    "4": "Application",
    "4.1": "Simulations",
    "4.2": "Traffic data",
    "5": "Conclusion",
    "A.1": "The dropout objective",
    "A.2": "Fisher information",
    "A.3": "Approximations",
    "A.4": "The algorithm",
    "A.5": "Simulation design",
    "A.6": "Further plots",
}
OPENING = """\
<!-- Written by tools/claims.py from the chapters. Edit the verdict in its chapter. -->

# Claims and verdicts

We checked {count} statements of
[Lütke Schwienhorst et al. (2024)](bibliography.md#LutKocKleNot2024), the paper on
which this book is based. The paper regularises a generalised linear model by
*dropout*, which multiplies the features by random noise during the fit. It compares
dropout with *penalised maximum likelihood estimation* (PMLE), which fits the same model
with a smoothness penalty. Each statement gets one of five verdicts."""
GUIDE = """\
Each entry gives what the paper says, what we find, and why. We put the paper's
statements in our own words, and use the symbols of the [notation](notation.md) page.
The entry ends with a link to the same verdict in its chapter, where *Show the check*
opens the code behind it.

Some verdicts rest on random data. We then repeat the experiment independently, and
report an estimate, its 95% interval, and the number of repeats that agree with the
claim. The interval shows the uncertainty that comes from having only so many repeats.

The paper's simulation study compares the methods by their root mean squared error
(RMSE). The results depend on how each method's penalty is tuned, so we judge the
study's claims under two ways of tuning. The first follows the authors' program, which
tunes dropout by cross-validation and PMLE by generalised cross-validation (GCV). In the
second the methods are *tuned alike*: all use cross-validation, with candidates drawn on
a log scale.

By [our rule](simulation.ipynb#simulation-rule), the study supports a claim if the whole
95% interval lies in the claimed range. When a claim covers several settings, the
*weakest case* decides, which is the setting that supports it least. A ruling is
*borderline* if halving or doubling the width of the intervals would change it.

Open a chapter's list below, or use the menus to filter all the lists."""
FIGURES = "Each link leads to our version of the figure, drawn by this book's code."
# The style sheet does the filtering. A script only unfolds what is left.
UNFOLD = "document.querySelectorAll('details.claims').forEach(d => d.open = true)"


class ClaimsError(Exception):
    """A chapter's verdicts cannot be listed; the message is meant for its author."""


@dataclass(frozen=True)
class Claim:
    """One record of `support.verdicts.verdict`, and the chapter that holds it."""

    chapter: str
    title: str
    key: str
    where: str
    statement: str
    ruling: str
    text: str
    evidence: list[str]
    finding: str
    figure: str
    why: str = ""

    @property
    def sections(self) -> list[str]:
        return self.where.split(", eq")[0].split(", ")

    def link(self, text: str, target: str = "verdict") -> str:
        """Link to the verdict, or to its "figure", which sphinx_book.py anchors."""
        return f'<a href="{self.chapter}.html#{target}-{self.key}">{text}</a>'


def notebooks() -> list[Path]:
    """Return the stored chapters, in reading order."""
    toc = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
    files = [page["file"] for part in toc["parts"] for page in part["chapters"]]
    paths = (ROOT / f"{file}.ipynb" for file in [toc["root"], *files])
    return [path for path in paths if path.exists()]


def collect(paths: Iterable[Path]) -> list[Claim]:
    """Read the verdicts of these notebooks."""
    claims = [claim for path in paths for claim in _read(path)]
    for key, count in Counter(claim.key for claim in claims).items():
        if count > 1:
            raise ClaimsError(f"{count} verdicts have the key {key!r}")
    for claim in claims:
        if unknown := set(claim.sections) - set(SECTIONS):
            raise ClaimsError(f"{claim.key}: the paper has no section {min(unknown)}")
    return claims


def _read(path: Path) -> Iterator[Claim]:
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    prose = "\n".join("".join(c["source"]) for c in cells if "outputs" not in c)
    heading = re.search(r"^# (.+)", prose, re.MULTILINE)
    for cell in cells:
        for output in cell.get("outputs", []):
            if not (record := output.get("metadata", {}).get("verdict")):
                continue
            name = f"{path.stem}: the cell of {record['key']!r}"
            if not _checks_something("".join(cell["source"])):
                raise ClaimsError(f"{name} has no assert, check= or evidence=")
            if any(
                re.fullmatch("(hide|remove)-(cell|output)", tag)
                for tag in cell["metadata"].get("tags", [])
            ):
                raise ClaimsError(f"{name} is hidden, so no link could show it")
            yield Claim(path.stem, heading[1] if heading else path.stem, **record)


def _checks_something(source: str) -> bool:
    nodes = list(ast.walk(ast.parse(source)))
    tests = [node.test for node in nodes if isinstance(node, ast.Assert)]
    tests += [
        node.value
        for node in nodes
        if isinstance(node, ast.keyword) and node.arg in ("check", "evidence")
    ]
    return not all(isinstance(test, ast.Constant) for test in tests)


def render(claims: Sequence[Claim]) -> str:
    """Return the text of the page."""
    blocks = [OPENING.format(count=len(claims)), _tally(claims)]
    if findings := [c for c in claims if c.finding]:
        blocks += ["## The main findings", "\n".join(map(_headline, findings))]
    blocks += ["## Every verdict", GUIDE, _filters(claims)]
    for chapter in dict.fromkeys(claim.chapter for claim in claims):
        blocks += _group([claim for claim in claims if claim.chapter == chapter])
    blocks.append('<p class="claims-none">No statement matches both menus.</p>\n</div>')
    if figures := [c for c in claims if c.figure]:
        rows = (f"| {c.figure} | {c.link(c.title, 'figure')} |" for c in figures)
        head = "| Figure in the paper | Chapter that redraws it |\n| --- | --- |\n"
        blocks += ["## The paper's figures", FIGURES, head + "\n".join(rows)]
    return "\n\n".join(blocks) + "\n"


def _slug(text: str) -> str:
    return re.sub("[ .]", "-", text.lower())


def _headline(claim: Claim) -> str:
    """A finding links to its verdict, unless it brings a link of its own."""
    if re.search(r"\]\(\w+\.ipynb", claim.finding):
        return f"- {claim.finding}"
    return f"- {claim.finding} {claim.link('See the verdict')}."


def _tally(claims: Sequence[Claim]) -> str:
    counts = Counter(claim.ruling for claim in claims)
    rows = (
        f'| <span class="ruling {_slug(ruling)}">{ruling}</span> '
        f"| {counts[ruling]} | {meaning} |"
        for ruling, meaning in MEANINGS.items()
    )
    return "| Verdict | Count | Meaning |\n| --- | ---: | --- |\n" + "\n".join(rows)


def _filters(claims: Sequence[Claim]) -> str:
    """Open the list with two menus, and the style rules that make them work."""
    cited = {section for claim in claims for section in claim.sections}
    menus = {
        "Verdict": {_slug(ruling): ruling for ruling in MEANINGS},
        "Section of the paper": {
            f"in-{_slug(number)}": f"{number} {name}"
            for number, name in SECTIONS.items()
            if number in cited
        },
    }
    lines = ['<div id="claim-list">', '<div class="claims-filter">']
    for label, options in menus.items():
        lines.append(f'<label>{label} <select onchange="{UNFOLD}">')
        lines.append('<option value="all">All</option>')
        lines += [f'<option value="{k}">{text}</option>' for k, text in options.items()]
        lines.append("</select></label>")
    lines += ["</div>", "<style>"]

    def chosen(*names: str) -> str:
        return "#claim-list" + "".join(f':has([value="{n}"]:checked)' for n in names)

    rulings, sections = menus.values()
    lines += [
        f"{chosen(name)} :is(.claim, .claims):not(.{name}) {{ display: none; }}"
        for name in [*rulings, *sections]
    ]
    pairs = {(_slug(c.ruling), f"in-{_slug(s)}") for c in claims for s in c.sections}
    lines += [  # a chapter may have both, but in different statements
        f"{chosen(a, b)} .claims:not(:has(.{a}.{b})) {{ display: none; }}"
        for a, b in sorted(pairs)
    ]
    for ruling in rulings:
        empty = [f'[value="{s}"]' for s in sections if (ruling, s) not in pairs]
        if empty:
            lines.append(
                f"{chosen(ruling)}:has(:is({', '.join(empty)}):checked) .claims-none "
                "{ display: block; }"
            )
    return "\n".join([*lines, "</style>"])


def _classes(claims: Sequence[Claim]) -> str:
    names = {_slug(claim.ruling) for claim in claims}
    names |= {f"in-{_slug(s)}" for claim in claims for s in claim.sections}
    return " ".join(sorted(names))


def _group(claims: Sequence[Claim]) -> list[str]:
    counts = Counter(claim.ruling for claim in claims)
    tally = " ".join(
        f'<span class="ruling {_slug(ruling)}">{ruling}: {counts[ruling]}</span>'
        for ruling in MEANINGS
        if counts[ruling]
    )
    blocks = [
        f'<details class="claims {_classes(claims)}">\n'
        f"<summary><b>{claims[0].title}</b> <span>{tally}</span></summary>"
    ]
    for claim in claims:
        blocks += [
            f'<div class="claim {_classes([claim])}">',
            *paragraphs(claim.where, claim.statement, claim.text, claim.why),
            *_check(claim),
            "</div>",
        ]
    return [*blocks, "</details>"]


def _check(claim: Claim) -> list[str]:
    """The paragraphs on the check: any measurements, then the way to its code."""
    first, *others = [*claim.evidence, f"{claim.link('See the code in the chapter')}."]
    return [f"*The check:* {first}", *others]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="only list these chapters' verdicts"
    )
    names = parser.parse_args().names
    try:
        claims = collect([PAGE.with_name(f"{n}.ipynb") for n in names] or notebooks())
    except (ClaimsError, FileNotFoundError) as error:
        print(error, file=sys.stderr)
        return 1
    if names:
        for claim in claims:
            print(f"{claim.key} [{claim.where}] {claim.statement}")
            lines = filter(None, [claim.text, claim.why, *claim.evidence])
            print(*(f"    {line}" for line in lines), sep="\n")
    else:
        PAGE.write_text(render(claims), encoding="utf-8", newline="\n")
        print(f"{PAGE.relative_to(ROOT)}: {len(claims)} verdicts")
    return 0


if __name__ == "__main__":
    sys.exit(main())
