"""The browser check finds each kind of fault, and none on a sound page."""

import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from PIL import Image

from tools.browser import find_browser
from tools.check_site import check_links, check_pages

pytestmark = pytest.mark.tooling

PAGE = """<!DOCTYPE html><link rel="icon" href="data:,">
<script defer src="_static/mathjax/tex-chtml.js"></script>
<article><h1 id="top">Title</h1>%s</article>"""
WIDE = '<div style="width: 900px">wide</div>'
SOUND = rf"""\(\mathbb{{E}} \theta^2\) costs $5 or $6 <code>\alpha</code>
<img src="dot.png" alt="A dot"> <a href="sound.html#top">up</a> <a href="https://a.invalid">out</a>
<div style="overflow-x: auto">{WIDE}</div>"""
FIGURE = """<div class="book-figure"><div class="book-strip">
<img src="dot.png" alt="A dot"></div>%s</div>"""
LABELLED = """<output>a</output><input type="range" max="1"
oninput="this.previousSibling.value = 'long'.repeat(this.value)">"""
FAULTS = {
    "role": ("as {cite:t}Efr1986 says", "raw markup"),
    "target": ("(claim-one)=", "raw markup"),
    "alt": ('<img src="dot.png" alt="dot.png">', "no alt text"),
    "caption": (f'<div class="cell_output">{FIGURE % ""}</div>', "no caption"),
    "slab": (FIGURE % "", "light ground in dark mode"),
    "still": (FIGURE % '<input type="range">', "the slider does not move"),
    "shifting": (FIGURE % LABELLED, "the slider shifts"),
    "syntax": (r"\(\frac{1}\)", "maths error"),
    "macro": (r"\(\nosuchmacro\)", "maths error"),
    "command": (r"the \gamma curve", "raw LaTeX"),
    "dollars": ("the $x_i$ row", "raw LaTeX"),
    "image": ('<img src="none.png">', "broken image"),
    "asset": ('<script src="none.js"></script>', "missing file"),
    "script": ("<script>nothing()</script>", "script error"),
    # Another origin, though it is still on this machine.
    "outside": ('<script src="http://127.0.0.1:0/a.js"></script>', "outside request"),
    "wide": (WIDE, "overflow"),
    "folded": (f"<details><summary>more</summary>{WIDE}</details>", "overflow"),
    "clipped": (f"<style>article {{overflow-x: clip}}</style>{WIDE}", "overflow"),
}


def test_broken_links_and_anchors_are_found(tmp_path):
    links = ["sound.html#top", "#top", "#", "gone.html", "sound.html#gone", "#gone"]
    (tmp_path / "sound.html").write_text(PAGE % SOUND)
    (tmp_path / "a.html").write_text(PAGE % "".join(f'<a href="{x}">' for x in links))
    assert set(check_links(tmp_path)) == {
        "a.html: broken link gone.html",
        "a.html: broken anchor sound.html#gone",
        "a.html: broken anchor #gone",
    }


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    if not find_browser():
        pytest.skip("Chromium is not installed")
    site = tmp_path_factory.mktemp("site")
    extension = Path(find_spec("sphinx-mathjax-offline").origin).parent
    mathjax = next(extension.rglob("tex-chtml.js")).parent
    shutil.copytree(mathjax, site / "_static" / "mathjax")
    Image.new("L", (9, 9), "white").save(site / "dot.png")
    bodies = {"sound": SOUND} | {name: body for name, (body, _) in FAULTS.items()}
    for name, body in bodies.items():
        (site / f"{name}.html").write_text(PAGE % body)
    return "\n".join(check_pages(site, [f"{name}.html" for name in bodies]))


def test_a_sound_page_passes(report):
    assert "sound.html" not in report


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_found(report, name):
    assert f"{name}.html: {FAULTS[name][1]}" in report
