"""Run All on the Berlin chapter, in a real kernel whose loader has no counts."""

import copy
import shutil

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from tools.chapters import BOOK, ChapterError, _execute

pytestmark = pytest.mark.tooling

ADVICE = "Save the file in a folder, and set DEFGLM_DATA."
NO_COUNTS = f"""\
import defglm.datasets
found = []
def loader():
    if not found:
        raise FileNotFoundError({ADVICE!r})
    return found[0]
defglm.datasets.load_berlin_traffic = loader"""
LOAD = "from support.berlin_replay import load_counts\ncounts = load_counts()"


@pytest.fixture
def book(tmp_path, monkeypatch):
    monkeypatch.delenv("DEFGLM_REQUIRE_DATA", raising=False)
    for name in "support", "text":
        shutil.copytree(BOOK / name, tmp_path / name)
    for name in "style.py", "berlin.ipynb":
        shutil.copy(BOOK / name, tmp_path)
    return tmp_path


def run_all(book, cells):
    notebook = new_notebook(cells=[new_code_cell(NO_COUNTS), *copy.deepcopy(cells)])
    _execute(notebook, "berlin", book)
    return notebook.cells[1:]


def shown(cell):
    return [
        (output.get("text"), output.get("data"), output.get("metadata"))
        for output in cell.get("outputs", [])
    ]


@pytest.mark.parametrize("autosaved", [False, True])
def test_run_all_gives_short_advice_and_keeps_every_result(book, autosaved):
    path = book / "berlin.ipynb"
    stored = nbformat.read(path, as_version=4)
    if autosaved:  # between the clearing of the cells and the loading of the counts
        (book / ".ipynb_checkpoints").mkdir()
        path.rename(book / ".ipynb_checkpoints" / "berlin-checkpoint.ipynb")
        cleared = copy.deepcopy(stored)
        for cell in cleared.cells:
            cell.get("outputs", []).clear()
        nbformat.write(cleared, path)
    after = run_all(book, stored.cells)
    (load,) = (new for old, new in zip(stored.cells, after) if shown(old) != shown(new))
    (advice,) = load.outputs
    assert "load_counts()" in load.source
    assert advice.text.startswith(ADVICE) and "compute nothing" in advice.text
    assert len(advice.text.splitlines()) == 3


def test_an_edited_cell_stops_nothing_and_the_counts_end_the_replay(book):
    sources = [LOAD, "counts.head()", f"found.append(7)\n{LOAD}", "print(counts)"]
    _, edited, again, last = run_all(book, [*map(new_code_cell, sources)])
    assert edited.outputs[0].text.startswith("Not run")
    assert not again.outputs and last.outputs[0].text == "7\n"


def test_results_that_are_gone_are_not_promised(book):
    (book / "berlin.ipynb").unlink()
    (load,) = run_all(book, [new_code_cell(LOAD)])
    assert "fresh copy" in load.outputs[0].text


def test_required_data_forbid_the_replay(book, monkeypatch):
    monkeypatch.setenv("DEFGLM_REQUIRE_DATA", "1")
    with pytest.raises(ChapterError, match="FileNotFoundError"):
        run_all(book, [new_code_cell(LOAD)])
