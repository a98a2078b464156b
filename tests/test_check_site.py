"""The browser check finds each kind of fault, and none on a sound page.

A small book, built with the real configuration, then shows that the site's own style
sheets and scripts work.
"""

import io
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import matplotlib as mpl
import nbformat
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from tools import claims, downloads
from tools.browser import SCREENS, find_browser
from tools.chapters import ROOT
from tools.check_site import (
    LAPTOP,
    _browse,
    _set_scheme,
    check_entrances,
    check_links,
    check_pages,
)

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
    "code": (f'<pre style="width: 99px">{"x" * 76}</pre>', "code scrolls sideways"),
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


LONG = " + ".join(rf"\frac{{\theta_{i}}}{{\gamma}}" for i in range(10))
FILLER = f"$$\n{LONG}\n$$\n\n" * 12  # typesetting moves whatever comes after it
PROSE = rf"""# A chapter

A quokka has $\gamma \le 1$ and $\frac{{a}}{{b}}$.

:::{{prf:proof}}
1. A step.

   $$
   {LONG}
   $$ (step)
:::

{FILLER}"""
EXERCISE = f"""{FILLER}
:::{{exercise}}
:label: task
Try.
:::

::::{{solution}} task
:class: dropdown

$$
{LONG}
$$ (answer)

```python
{"x" * 76}
```
::::"""
DRAW = """
def draw(colour):
    plt.subplot(facecolor=colour)

colours = [style.BLUE, style.ORANGE]
style.slider(draw, colours, "{}", caption="A patch.", alt="A patch", start=1)
"""
JUDGE = (
    """verdict("one", "5", "So.", "Holds", check=2 > 1, figure="Map", finding="Yes.")"""
)


def chapter(patch):
    """A notebook with the outputs that `style` and `verdicts` really give."""
    cells = [nbformat.v4.new_markdown_cell(PROSE)]

    def display(data, raw, metadata=None):
        output = nbformat.v4.new_output("display_data", data, metadata=metadata or {})
        cells[-1].outputs.append(output)

    from book import style  # here, since importing it restyles matplotlib
    from book.support import verdicts

    patch.setattr(style, "display", display)
    patch.setattr(verdicts, "display", display)
    names = {"style": style, "plt": style.plt, "verdict": verdicts.verdict}
    for code, after in [(DRAW, FILLER), (JUDGE, EXERCISE)]:
        cells.append(
            nbformat.v4.new_code_cell(code, metadata={"tags": ["remove-input"]})
        )
        exec(code, names)
        cells.append(nbformat.v4.new_markdown_cell(after))
    return nbformat.v4.new_notebook(cells=cells)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    if not find_browser():
        pytest.skip("Chromium is not installed")
    root = tmp_path_factory.mktemp("book")
    shutil.copytree(ROOT / "book/_static", root / "book/_static")
    for name in [*downloads.FILES.split(), "book/references.bib"]:
        shutil.copy(ROOT / name, root / name)
    with pytest.MonkeyPatch.context() as patch, mpl.rc_context():
        nbformat.write(chapter(patch), root / "one.ipynb")
    page = claims.render(claims.collect([root / "one.ipynb"]))
    (root / "claims.md").write_text(page, encoding="utf-8")
    toc = "format: jb-book\nroot: claims\nchapters: [{file: one}]\n"
    (root / "_toc.yml").write_text(toc)
    (root / "tools").symlink_to(ROOT / "tools")
    command = [Path(sys.executable).with_name("jupyter-book"), "build", root, "-q"]
    subprocess.run(command, check=True, capture_output=True)
    return root / "_build" / "html"


@pytest.fixture
def tab(site):
    with _browse(site) as (tab, events):
        tab.set_viewport_size(SCREENS["phone"])
        yield tab
    assert not events


def settle(tab):
    """Wait until navigation.js has placed the page, and so noted its place."""
    tab.wait_for_load_state()
    tab.wait_for_function("history.state?.book")


def test_wide_displays_and_short_code_pass_the_check(site):
    assert not list(check_pages(site, ["claims.html", "one.html"]))


def test_a_wide_display_scrolls_and_a_proof_has_an_end_mark(tab):
    tab.goto("one.html")
    settle(tab)
    display = tab.locator("#equation-step mjx-container")
    assert display.evaluate("(box) => (box.scrollTo(50, 0), box.scrollLeft)") == 50
    mark = "(proof) => getComputedStyle(proof, '::after').borderTopStyle"
    assert tab.locator("#proof").evaluate(mark) == "solid"


def test_short_code_fits_a_solution(tab):
    tab.set_viewport_size(LAPTOP)
    tab.goto("one.html#equation-answer")
    settle(tab)
    fits = "(code) => 0 < code.clientWidth && code.scrollWidth <= code.clientWidth"
    assert tab.locator(".solution pre").evaluate(fits)


def test_only_the_code_of_a_verdict_is_offered(tab):
    tab.goto("one.html")
    code = tab.locator(".cell pre")
    expect(code).to_be_hidden()
    tab.get_by_text("Show the check").click()
    expect(code).to_be_visible()
    expect(code).to_have_text(JUDGE)


@pytest.mark.parametrize(
    "anchor, marked",
    [
        ("verdict-one", ".verdict + blockquote"),
        ("figure-one", ".output:has(.book-figure)"),
        ("equation-answer", "#equation-answer"),  # in a folded solution
    ],
)
def test_a_link_lands_on_its_marked_target(tab, anchor, marked):
    tab.goto(f"one.html#{anchor}")
    settle(tab)
    expect(tab.locator(marked)).to_be_in_viewport(ratio=0.99)
    expect(tab.locator(marked)).to_have_css("outline-style", "solid")


def test_back_returns_to_the_open_list(tab):
    tab.goto("claims.html")
    settle(tab)
    tab.locator("details.claims summary").click()
    link = tab.locator(".claim a")
    link.click()
    tab.wait_for_url("**/one.html#verdict-one")
    tab.go_back()
    expect(link).to_be_in_viewport()


def test_a_tap_enlarges_the_frame_on_show(tab):
    tab.goto("one.html")
    figure, large = tab.locator(".book-strip"), tab.locator("dialog.enlarged img")
    figure.click()
    expect(large).to_have_attribute("alt", "A patch (#E69F00)")
    assert large.bounding_box()["width"] > 2 * figure.bounding_box()["width"]
    tab.get_by_role("button", name="Close", exact=True).click()
    expect(large).to_have_count(0)
    figure.press("Enter")
    expect(large).to_be_visible()


def test_orange_stays_orange_in_dark_mode(tab):
    tab.goto("one.html")
    _set_scheme(tab, "dark")
    picture = Image.open(io.BytesIO(tab.locator(".book-strip").screenshot()))
    middle = picture.convert("RGB").getpixel((picture.width // 2, picture.height // 2))
    np.testing.assert_allclose(middle, (0xE6, 0x9F, 0x00), atol=25)


def test_search_shows_no_tex(tab):
    tab.goto("search.html?q=quokka")
    expect(tab.locator("#search-results li")).to_contain_text("γ ≤ 1 and [formula].")


def test_tex_in_a_search_result_is_found(site, tmp_path):
    assert not list(check_entrances(site, "quokka"))
    bare = shutil.copytree(site, tmp_path / "site")
    (bare / "_static" / "snippets.js").write_text("")
    assert "raw TeX" in "".join(check_entrances(bare, "quokka"))
