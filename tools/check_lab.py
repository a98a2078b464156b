"""Read the chapters in JupyterLab, in Chromium, and report what is broken."""

import argparse
import io
import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nbformat
from PIL import Image
from playwright.sync_api import Error, Page

from tools.browser import (
    NO_BROWSER,
    SCREENS,
    find_browser,
    glaring_figures,
    open_tab,
    save_sheets,
    script,
    stuck_figures,
)
from tools.chapters import BOOK, toc_chapters

PATIENCE = 120  # seconds for the server to start, or a chapter to render
SETTINGS = {
    # Every cell is rendered, not only those in view.
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/themes": {"theme": "JupyterLab Dark"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}
RENDERED = """([cells, outputs]) =>
    [...document.querySelectorAll(".jp-MarkdownCell .myst")]
        .filter((cell) => cell.textContent).length == cells &&
    [...document.querySelectorAll(".jp-OutputArea-output")]
        .filter((output) => output.hasChildNodes()).length >= outputs"""
# JupyterLab sizes its panels by script, a moment after the window changes. Its side
# bars take 66 px.
RESIZED = """() =>
    Math.abs(document.querySelector(".jp-Notebook").offsetWidth - innerWidth) < 100"""


def check_chapters(
    book: Path, names: list[str], trust: bool = True, screenshots: Path | None = None
) -> Iterator[str]:
    """Yield each chapter's faults. `make lab` trusts the notebooks before it starts."""
    with (
        _serve(book, names, trust) as (origin, token),
        open_tab(origin) as (tab, events),
    ):
        tab.set_default_timeout(1000 * PATIENCE)
        for name in names:
            try:
                tab.set_viewport_size({"width": 1000, "height": 900})
                tab.goto(f"doc/tree/{name}.ipynb?token={token}&reset")
                _wait_until_rendered(tab, book / f"{name}.ipynb")
                notebook = tab.locator(".jp-Notebook")
                events += notebook.evaluate(script("inspect_content"))
                events += notebook.evaluate(script("inspect_myst"))
                if screenshots:
                    _photograph(tab, screenshots / f"{name}-lab")
                if trust:
                    events += [*glaring_figures(tab), *stuck_figures(tab)]
                    events += _shifting_sliders(tab)
                else:
                    events += _stuck_strips(tab)
            except Error as error:
                events.append(error.message.splitlines()[0])
                events += tab.locator(".jp-Dialog-body").all_inner_texts()  # the cause
            yield from (f"{name}: {event}" for event in dict.fromkeys(events))
            events.clear()


@contextmanager
def _serve(book: Path, names: list[str], trust: bool) -> Iterator[tuple[str, str]]:
    """Run JupyterLab on loopback over a copy of the book; give its URL and token."""
    with tempfile.TemporaryDirectory() as name:
        folder, token = Path(name), secrets.token_hex()
        copy = shutil.copytree(book, folder / "book")
        for plugin, values in SETTINGS.items():
            path = folder / "settings/@jupyterlab" / f"{plugin}.jupyterlab-settings"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(values))
        homes = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"]
        variables = os.environ | dict.fromkeys(homes, name)
        variables["JUPYTERLAB_SETTINGS_DIR"] = str(folder / "settings")
        variables["JUPYTER_TOKEN"] = token
        scripts = Path(sys.executable).parent
        if trust:
            sign = [scripts / "jupyter-trust", *(copy / f"{n}.ipynb" for n in names)]
            subprocess.run(sign, env=variables, check=True, capture_output=True)
        options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"]
        options += ["--LabApp.extension_manager=readonly"]
        options += ["--LabApp.notebook_starts_kernel=False"]
        command = [str(scripts / "jupyter-lab"), *options]
        with (
            open(folder / "log", "w") as log,
            subprocess.Popen(command, cwd=copy, env=variables, stderr=log) as server,
        ):
            try:
                yield _wait_for_address(server, folder), token
            finally:
                server.kill()  # it has no kernel to stop, and nothing to save


def _wait_for_address(server: subprocess.Popen[bytes], folder: Path) -> str:
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        time.sleep(0.2)
        if any(folder.glob("jpserver-*.html")):  # written just after the JSON
            return json.loads(next(folder.glob("jpserver-*.json")).read_text())["url"]
    raise RuntimeError(f"JupyterLab did not start:\n{(folder / 'log').read_text()}")


def _wait_until_rendered(tab: Page, path: Path) -> None:
    cells = nbformat.read(path, as_version=4).cells
    texts = sum(cell.cell_type == "markdown" for cell in cells)
    outputs = sum(
        len(cell.get("outputs", []))
        for cell in cells
        if not cell.metadata.get("jupyter", {}).get("outputs_hidden")
    )
    tab.wait_for_function(RENDERED, arg=[texts, outputs], polling=250)
    tab.wait_for_selector("#jupyterlab-splash", state="detached")


def _shifting_sliders(tab: Page) -> Iterator[str]:
    for size in SCREENS.values():
        tab.set_viewport_size(size)
        tab.wait_for_function(RESIZED)
        yield from tab.evaluate(script("inspect_sliders"))


def _stuck_strips(tab: Page) -> Iterator[str]:
    """In an untrusted notebook a movable figure must scroll instead."""
    for strip in tab.locator(".book-strip").all():
        before = strip.screenshot()
        strip.evaluate("(strip) => strip.scrollTo(strip.scrollWidth, 0)")
        if strip.screenshot() == before:
            yield "a movable figure does not scroll"


def _photograph(tab: Page, stem: Path) -> None:
    size = tab.viewport_size
    assert size
    cells = tab.locator(".jp-Notebook .jp-WindowedPanel-viewport")
    height = cells.evaluate("(cells) => cells.scrollHeight")
    tab.set_viewport_size({"width": size["width"], "height": height + size["height"]})
    save_sheets(Image.open(io.BytesIO(cells.screenshot())), stem)
    tab.set_viewport_size(size)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    parser.add_argument("--screenshots", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    names = arguments.names or toc_chapters()
    if not find_browser():
        parser.error(NO_BROWSER)
    if unknown := [name for name in names if not (BOOK / f"{name}.ipynb").exists()]:
        parser.error(f"no such chapter: {', '.join(unknown)}")
    faults = list(check_chapters(BOOK, names, screenshots=arguments.screenshots))
    print(*faults, f"{len(names)} chapters read, {len(faults)} faults", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
