"""Lets a reader run the Berlin chapter without its counts, and keep its results.

Run All clears every cell before the first one runs, and an error abandons the rest.
Autosave would then write an empty notebook. So without the counts no cell may fail:
each shows the outputs that the notebook had stored for it.
"""

import os
import sys
from pathlib import Path

import nbformat
import pandas as pd
from IPython import get_ipython
from IPython.display import display

from defglm.datasets import load_berlin_traffic

NOTEBOOK = Path(__file__).resolve().parents[1] / "berlin.ipynb"
_RESTORE = "Take berlin.ipynb from a fresh copy of the book to see them again."


def load_counts(notebook: Path = NOTEBOOK) -> pd.DataFrame | None:
    """Load the counts, or say how to get them and make later cells replay.

    A missing or damaged file is still an error outside a notebook, and wherever
    DEFGLM_REQUIRE_DATA is set, since a replay checks nothing.
    """
    shell = get_ipython()
    steps = shell.input_transformers_cleanup if shell else []
    steps[:] = [step for step in steps if not isinstance(step, _Replay)]
    try:
        return load_berlin_traffic()
    except (FileNotFoundError, ValueError) as error:
        if not hasattr(shell, "kernel") or os.environ.get("DEFGLM_REQUIRE_DATA"):
            raise
        advice = f"{error}\nThen restart Jupyter and run the chapter again."
    stored = _stored_outputs(notebook)
    shell.user_ns["_berlin_replay"] = replay = _Replay(stored)
    steps.insert(0, replay)
    if any(stored.values()):
        state = "Until then, the cells below show stored results and compute nothing."
    else:
        state = f"The stored results have been cleared. {_RESTORE}"
    print(advice, state, sep="\n", file=sys.stderr)
    return None


def _stored_outputs(notebook: Path) -> dict[str, list]:
    """Each code cell's outputs, by its source.

    Autosave may already have written the cleared cells. It leaves alone the checkpoint
    that Jupyter makes on opening a notebook, so that fills any gaps.
    """
    checkpoint = notebook.parent / ".ipynb_checkpoints"
    stored: dict[str, list] = {}
    for path in notebook, checkpoint / f"{notebook.stem}-checkpoint.ipynb":
        cells = nbformat.read(path, as_version=4).cells if path.is_file() else []
        for cell in cells:
            if cell.cell_type == "code" and not stored.get(cell.source.strip()):
                outputs = [out for out in cell.outputs if out.output_type != "error"]
                stored[cell.source.strip()] = outputs
    return stored


class _Replay:
    """An IPython input transformer that swaps a cell's code for its stored outputs."""

    def __init__(self, stored: dict[str, list]) -> None:
        self.stored = stored

    def __call__(self, lines: list[str]) -> list[str]:
        source = "".join(lines).strip()
        if not source or "load_counts" in source:  # the reader may try again
            return lines
        return [f"_berlin_replay.show({source!r})\n"]

    def show(self, source: str) -> None:
        if source not in self.stored:
            print("Not run: the Berlin counts are missing.", file=sys.stderr)
        for output in self.stored.get(source, []):
            if output.output_type == "stream":
                print(output.text, end="", file=getattr(sys, output.name), flush=True)
            else:
                display(dict(output.data), metadata=dict(output.metadata), raw=True)
