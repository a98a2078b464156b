"""What keeps a chapter readable, as far as its source shows it."""

import re

import jupytext
import pytest
from pybtex.database import parse_file

from tools.chapters import BOOK, toc_chapters, twins

pytestmark = pytest.mark.tooling

MAX_BARS = 5  # "Show the code" bars; with more, a reader opens none
MAX_SET_UP = 12  # lines
ROLES = {"eq", "prf:ref", "ref"}  # those that JupyterLab renders too


@pytest.fixture(scope="module", params=toc_chapters())
def cells(request):
    return jupytext.read(twins(request.param)[0]).cells


def prose(cells):
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return re.sub(r"\s+", " ", text)


def test_few_cells_are_behind_a_bar(cells):
    tags = [tag for cell in cells for tag in cell.metadata.get("tags", [])]
    assert sum(tag.startswith("hide-") for tag in tags) <= MAX_BARS


def test_the_imports_are_short_or_folded(cells):
    first = next(cell for cell in cells if cell.cell_type == "code")
    pattern = r"^(?:import .*|from .* import (?:\([^)]*\)|.*))"
    lines = "\n".join(re.findall(pattern, first.source, re.M)).splitlines()
    assert len(lines) <= MAX_SET_UP or "hide-input" in first.metadata.get("tags", [])


def test_no_figure_lacks_a_caption(cells):
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    bare = sum("image/png" in output.get("data", {}) for output in outputs)
    assert not bare, "end each figure with style.caption or style.slider"


def test_only_roles_that_jupyterlab_knows(cells):
    assert set(re.findall(r"(?<![`\w\\])\{([\w:]+)\}`\w", prose(cells))) <= ROLES


def test_a_citation_names_its_author_and_year(cells):
    works = parse_file(BOOK / "references.bib").entries
    for text, key in re.findall(
        r"\[([^][]*)\]\(bibliography\.md#(.*?)\)", prose(cells)
    ):
        surname = works[key].persons["author"][0].rich_last_names[-1].render_as("text")
        assert surname in text and works[key].fields["year"] in text, (text, key)
