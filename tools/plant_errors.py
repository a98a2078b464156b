"""Plant errors in a scratch copy of the book, and report any that no check catches.

tools/planted/NAME.toml lists the errors for chapter NAME. Each is planted alone, and
the chapter then has to fail an assertion. A change in a printed output does not count,
nor does a crash.
"""

import argparse
import contextlib
import io
import multiprocessing
import os
import shutil
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import jupytext
from IPython.core.interactiveshell import InteractiveShell
from nbformat import NotebookNode
from traitlets.config import Config

ROOT = Path(__file__).resolve().parents[1]
KINDS = ("displayed", "plotted", "threshold", "kernel")
# Imported once and inherited by every run. defglm is not, as it may be the one edited.
PRELOAD = ["sympy.stats", "scipy.stats", "pandas", "sklearn.base", "matplotlib.pyplot"]
PRELOAD += ["numba", "formulaic", "jupytext", "IPython"]
SKIP = shutil.ignore_patterns("__pycache__", "*.ipynb", ".ipynb_checkpoints")

Outcome = tuple[str, str]  # what became of an error, and where
SURVIVED: Outcome = "survived", "no cell failed"


@dataclass(frozen=True)
class Error:
    """One edit: `old`, which occurs once in `file`, becomes `new`."""

    chapter: str
    kind: str
    file: str
    old: str
    new: str

    def planted(self, root: Path) -> str:
        """Return the file's text with the error in it."""
        text = (root / self.file).read_text(encoding="utf-8")
        if (count := text.count(self.old)) != 1:
            raise ValueError(f"{self.file} holds {self.old!r} {count} times, not once")
        return text.replace(self.old, self.new)


def load(root: Path = ROOT) -> list[Error]:
    """Read every list of errors."""
    errors = []
    for path in sorted((root / "tools" / "planted").glob("*.toml")):
        for entry in tomllib.loads(path.read_text(encoding="utf-8"))["error"]:
            error = Error(path.stem, **{"file": f"book/text/{path.stem}.md", **entry})
            if error.kind not in KINDS:
                raise ValueError(f"{path.name}: kind must be one of {KINDS}")
            errors.append(error)
    return errors


def _cells(text: str) -> list[NotebookNode]:
    return jupytext.reads(text, fmt="md:myst").cells


def _execute(cells: list[NotebookNode], start: int, stop: int | None = None) -> Outcome:
    """Run some cells in this process's shell, up to the first failure."""
    for number, cell in list(enumerate(cells, start=1))[start:stop]:
        if cell.cell_type != "code":
            continue
        sink = io.StringIO()
        with contextlib.redirect_stdout(sink), contextlib.redirect_stderr(sink):
            result = InteractiveShell.instance().run_cell(cell.source)
        if failure := result.error_before_exec or result.error_in_exec:
            if isinstance(failure, AssertionError):
                return "caught", f"cell {number}"
            return "crashed", f"cell {number}: {failure!r}"
    return SURVIVED


def _branch(path: Path, edited: str, start: int) -> Outcome:
    """Carry on from a cell with an edited text, in a fork of this process."""
    original, context = path.read_text("utf-8"), multiprocessing.get_context("fork")
    path.write_text(edited, "utf-8")
    with ProcessPoolExecutor(1, context) as pool:
        outcome = pool.submit(_execute, _cells(edited), start).result()
    path.write_text(original, "utf-8")
    return outcome


def _session(path: Path, library: Path, edits: list[str]) -> list[Outcome]:
    """Run a chapter, and branch off just before each of the edits to its text.

    That spares each edit the cells above it. The chapter's own outcome comes first.
    """
    os.chdir(path.parents[1])
    sys.path[:0] = [str(path.parents[1]), str(library)]
    if (library / "compiled").exists():  # keep edited kernels out of any shared cache
        os.environ["NUMBA_CACHE_DIR"] = str(library / "compiled")
        sys.modules["numba"].config.reload_config()
    quiet = Config(HistoryManager={"enabled": False})
    InteractiveShell.instance(config=quiet, xmode="Minimal")
    cells, starts = _cells(path.read_text("utf-8")), []
    for edited in edits:
        same = [a.source == b.source for a, b in zip(cells, _cells(edited))]
        first = [*same, False].index(False)
        # A figure's cell checks the prose that follows it.
        starts.append(first if cells[first].cell_type == "code" else max(first - 1, 0))
    outcomes = [SURVIVED] * len(edits)
    for position in range(len(cells)):
        for k, start in enumerate(starts):
            if start == position:
                outcomes[k] = _branch(path, edits[k], start)
        if (own := _execute(cells, position, position + 1)) != SURVIVED:
            return [own]
    return [SURVIVED, *outcomes]


class Scratch:
    """Runs chapters on copies, which it keeps in `folder`."""

    def __init__(self, folder: Path, root: Path = ROOT) -> None:
        self.folder, self.root = folder, root
        self.context = multiprocessing.get_context("forkserver")
        self.context.set_forkserver_preload(PRELOAD)

    def _library(self, error: Error | None) -> Path:
        """Where defglm is. A copy compiles afresh, so chapters share one per edit."""
        if error is None or not error.file.startswith("defglm/"):
            return self.root
        copy = self.folder / f"library{hash((error.file, error.old, error.new))}"
        if not copy.exists():
            shutil.copytree(self.root / "defglm", copy / "defglm", ignore=SKIP)
            (copy / error.file).write_text(error.planted(self.root), "utf-8")
            (copy / "compiled").mkdir()
        return copy

    def _run(
        self, chapter: str, error: Error | None, edits: list[str]
    ) -> list[Outcome]:
        copy = Path(tempfile.mkdtemp(dir=self.folder))
        for folder in ("book", "benchmarks"):
            if (self.root / folder).exists():
                shutil.copytree(self.root / folder, copy / folder, ignore=SKIP)
        if error and error.file.startswith("book/"):
            (copy / error.file).write_text(error.planted(self.root), "utf-8")
        path = copy / "book" / "text" / f"{chapter}.md"
        with ProcessPoolExecutor(1, self.context) as pool:
            return pool.submit(_session, path, self._library(error), edits).result()

    def trial(self, chapter: str, errors: list[Error]) -> Iterator[Outcome]:
        """Yield caught, crashed, survived or untried for each error, and where."""
        in_text = [e for e in errors if e.file == f"book/text/{chapter}.md"]
        own, *early = self._run(chapter, None, [e.planted(self.root) for e in in_text])
        known = dict(zip(in_text, early))
        for error in errors:
            if own != SURVIVED:
                yield "untried", f"the chapter fails as it is, in {own[1]}"
            elif known.get(error, SURVIVED) != SURVIVED:
                yield known[error]
            else:  # its check may lie above it, or in what the chapter imports
                yield self._run(chapter, error, [])[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    parser.add_argument("--kind", nargs="+", choices=KINDS, default=KINDS)
    arguments = parser.parse_args()
    os.environ["MPLBACKEND"] = "agg"
    errors = [error for error in load() if error.kind in arguments.kind]
    listed = dict.fromkeys(error.chapter for error in errors)
    if unknown := set(arguments.names) - set(listed):
        parser.error(f"no such errors are listed for {', '.join(sorted(unknown))}")
    names, caught = arguments.names or list(listed), 0
    errors = [error for error in errors if error.chapter in names]
    with tempfile.TemporaryDirectory() as folder:
        scratch = Scratch(Path(folder))
        for chapter in names:
            print(chapter, flush=True)
            own = [error for error in errors if error.chapter == chapter]
            for error, (outcome, where) in zip(own, scratch.trial(chapter, own)):
                caught += outcome == "caught"
                edit = " ".join(f"{error.old}  ->  {error.new}".split())
                print(f"  {outcome:9}{error.kind:10}{edit}  [{where}]", flush=True)
    print(f"{caught} of {len(errors)} planted errors were caught")
    return int(caught < len(errors))


if __name__ == "__main__":
    sys.exit(main())
