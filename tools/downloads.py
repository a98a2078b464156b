"""What the site offers for download: the notebooks, and an archive to run them in."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from sphinx.application import Sphinx

NAME = "defglm-book"
# Named, so that nothing else in a checkout is published, such as the Berlin counts.
FILES = (
    "CITATION.cff LICENSE Makefile README.md _config.yml _toc.yml conftest.py "
    ".importlinter pyproject.toml requirements.in requirements.txt"
)
FOLDERS = {
    "benchmarks": "*.py *.R panel_sets.csv results/*.csv results/*.json",
    "book": "*.py *.ipynb *.md *.bib *.cfg _static/* results/*.csv results/*.json",
    "defglm": "*.py py.typed",
    "tests": "*.py data/format* data/mgcv/*.csv data/r/*",
    "tools": "*.py *.js *.toml",
}
NOTE = f"""\
> **To run this chapter**, take `{NAME}.zip` from the menu that gave you this file.
> The notebook cannot run alone, and the archive holds it together with the library and
> the files that it reads. Unpack it, and with Python 3.11 or later:
>
> ```sh
> cd {NAME}
> make lab
> ```
>
> That installs the packages inside the folder and starts JupyterLab, where you open
> `{{page}}`. Without make, run `pip install -r requirements.txt` in a fresh
> environment, and then `jupyter lab {{page}}`.
"""


def project_files(root: Path) -> Iterator[Path]:
    yield from (root / name for name in FILES.split())
    for folder, patterns in FOLDERS.items():
        for pattern in patterns.split():
            for path in (root / folder).rglob(pattern):
                if not any(part[0] == "." for part in path.relative_to(root).parts):
                    yield path


def write_archive(root: Path, site: Path) -> Path:
    path = site / f"{NAME}.zip"
    with ZipFile(path, "w", ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(set(project_files(root))):
            archive.write(file, NAME / file.relative_to(root))
    return path


def annotate_notebooks(sources: Path) -> None:
    """Open each notebook with a note on how to run it."""
    for path in sources.rglob("*.ipynb"):
        notebook = json.loads(path.read_text(encoding="utf-8"))
        text = NOTE.format(page=path.relative_to(sources).as_posix())
        note = dict(cell_type="markdown", id="needs", metadata={}, source=text)
        cells = [cell for cell in notebook["cells"] if cell.get("id") != note["id"]]
        notebook["cells"] = [note, *cells]
        notebook["metadata"].pop("jupytext", None)  # the download has no text twin
        path.write_text(json.dumps(notebook, indent=1), encoding="utf-8")


def write_downloads(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        annotate_notebooks(Path(app.outdir, "_sources"))
        write_archive(Path(app.srcdir), Path(app.outdir))


def offer_archive(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: Any
) -> None:
    """Put the archive first in the theme's download menu."""
    for group in context.get("header_buttons", []):
        if group.get("label") == "download-buttons":
            button = {
                "type": "link",
                "url": context["pathto"](f"{NAME}.zip", 1),
                "text": ".zip, to run",
                "tooltip": "Download every chapter, with the library",
                "icon": "fas fa-file-zipper",
                "label": "download-archive-button",
            }
            group["buttons"].insert(0, button)
