"""A chapter runs from the site's archive alone, which holds the project and no more."""

import os
import shutil
import subprocess
import sys
from zipfile import ZipFile

import nbformat
import pytest

from tools.chapters import BOOK, ROOT
from tools.downloads import NAME, annotate_notebooks, project_files, write_archive

pytestmark = pytest.mark.tooling


@pytest.fixture
def unpacked(tmp_path):
    with ZipFile(write_archive(ROOT, tmp_path)) as archive:
        archive.extractall(tmp_path)
    return tmp_path / NAME


def names(root):
    return {path.relative_to(root).as_posix() for path in project_files(root)}


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a clone")
def test_no_file_of_the_project_is_left_out():
    tracked = subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True)
    assert {name for name in tracked.splitlines() if name[0] != "."} <= names(ROOT)


def test_stray_files_are_not_published(unpacked):
    strays = ["book/counts.RData", "book/counts.csv", "notes.md", "book/.old/a.ipynb"]
    before = names(unpacked)
    for stray in strays:
        (unpacked / stray).parent.mkdir(exist_ok=True)
        (unpacked / stray).touch()
    assert names(unpacked) == before


def test_a_downloaded_notebook_runs_in_the_archive(unpacked, tmp_path):
    """This chapter needs the style, the support files and the benchmarks' results."""
    (sources := tmp_path / "_sources" / "book").mkdir(parents=True)
    download = shutil.copy(BOOK / "performance.ipynb", sources)
    for _ in range(2):  # a second build adds no second note
        annotate_notebooks(sources.parent)
    notebook = nbformat.read(download, as_version=4)
    [note] = [cell.source for cell in notebook.cells if f"{NAME}.zip" in cell.source]
    assert "jupyter lab book/performance.ipynb" in note

    here = f"import defglm; assert defglm.__file__.startswith({str(unpacked)!r})"
    notebook.cells.append(nbformat.v4.new_code_cell(here))
    nbformat.write(notebook, copy := unpacked / "book" / "download.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval-lax", copy]
    variables = os.environ | {"PYTHONPATH": str(unpacked)}  # in place of installing it
    subprocess.run(command, cwd=unpacked, env=variables, check=True)
