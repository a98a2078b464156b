"""The check of JupyterLab finds each kind of fault, and none in a sound chapter."""

import re
import shutil

import nbformat
import pytest

from tools.browser import find_browser
from tools.chapters import BOOK, run_chapter
from tools.check_lab import check_chapters

pytestmark = [
    pytest.mark.tooling,
    pytest.mark.skipif(not find_browser(), reason="Chromium is not installed"),
]

SOUND = r"""---
kernelspec: {display_name: Python 3, language: python, name: python3}
---
# Title

(first)=
## Section

:::{prf:proposition} Squares
:label: prop-squares

$$
x^2 \ge 0
$$ (squares)

:::

```{code-cell} ipython3
import matplotlib.pyplot as plt
import style

def draw(slope):
    plt.plot([0, 1], [0, slope])
    plt.ylim(0, 3)

draw(1)
style.caption("The line $y = x$.", alt='A "rising" line, <b>')
slopes = {"low": 1, "a slope that is rather higher": 2, "steep, " * 12: 3}
style.slider(lambda k: draw(slopes[k]), slopes, "{}", caption="Move it.", alt="A line")
```

See {prf:ref}`prop-squares`, {eq}`squares`, [above](#first) and [more](broken.ipynb).
"""
FAULTS = {
    "{cite:t}`Efr1986`": "not rendered: Efr",
    "{eq}`elsewhere`": "not rendered: elsewhere",
    r"$\nosuchmacro$": r"not rendered: \nosuchmacro",
    ":::{nosuch}\nx\n:::": "not rendered: nosuch - Unknown Directive",
    "text\n$$\na\n$$ (no-blank-line)": "raw markup (no-blank-line)",
    "[x](#nowhere)": "broken anchor #nowhere",
    "[x](claim-elsewhere)": "broken link claim-elsewhere",
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    book = tmp_path_factory.mktemp("book")
    shutil.copy(BOOK / "style.py", book)
    (book / "text").mkdir()
    (book / "text" / "sound.md").write_text(SOUND)
    run_chapter("sound", from_text=True, book=book)
    broken = nbformat.read(book / "sound.ipynb", as_version=4)
    del broken.metadata["jupytext"]
    outputs = broken.cells[1].outputs
    del outputs[1]  # the first caption
    html = outputs[1].data["text/html"]
    outputs[1].data["text/html"] = html.replace("oninput", "x")
    loose = re.sub("<span>.*?</span>", "", html)  # no room kept for the longest label
    outputs.append(nbformat.v4.new_output("display_data", {"text/html": loose}))
    broken.cells += map(nbformat.v4.new_markdown_cell, FAULTS)
    nbformat.write(broken, book / "broken.ipynb")
    return book


@pytest.fixture(scope="module")
def report(book):
    return list(check_chapters(book, ["sound", "broken"]))


def test_a_sound_chapter_passes(report):
    assert [fault for fault in report if fault.startswith("sound")] == []


@pytest.mark.parametrize(
    "fault",
    [
        *FAULTS.values(),
        "no caption",
        "the slider does not move",
        "the slider shifts in a window of 1366 px",
        "the slider shifts in a window of 375 px",
    ],
)
def test_a_fault_is_found(report, fault):
    assert any(line.startswith(f"broken: {fault}") for line in report), report


def test_an_untrusted_figure_still_moves(book):
    assert list(check_chapters(book, ["sound"], trust=False)) == []
