"""What the checks of the site and of JupyterLab share: a browser, and their eyes."""

import io
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Locator, Page, Route, ViewportSize, sync_playwright

BROWSERS = ["chromium", "chromium-browser", "google-chrome"]
NO_BROWSER = f"put one of {', '.join(BROWSERS)} on the PATH, or set CHROMIUM"
# Requests that the browser makes for itself pass no page's route.
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
FLAGS = [OFFLINE, "--disable-gpu"]  # an emulated GPU is slower than none
SCREENS: dict[str, ViewportSize] = {
    "desktop": {"width": 1366, "height": 900},
    "phone": {"width": 375, "height": 740},
}
SHEET = 1800, 1400  # pixels: about what a screen shows without shrinking it
MID_GREY = 128


def script(name: str) -> str:
    return Path(__file__).with_name(f"{name}.js").read_text(encoding="utf-8")


def find_browser() -> str | None:
    """Return the browser that CHROMIUM names, else the first one on the PATH."""
    names = [os.environ["CHROMIUM"]] if os.environ.get("CHROMIUM") else BROWSERS
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def open_tab(origin: str) -> Iterator[tuple[Page, list[str]]]:
    """Give a tab that reaches only the origin, and a list that collects its faults."""
    events: list[str] = []

    def block(route: Route) -> None:
        events.append(f"outside request {route.request.url}")
        route.abort()

    with sync_playwright() as playwright:
        launch = playwright.chromium.launch
        with launch(executable_path=find_browser(), args=FLAGS) as browser:
            tab = browser.new_page(base_url=origin, reduced_motion="reduce")
            tab.route(lambda url: not url.startswith(origin), block)
            yield tab, events


def stuck_figures(tab: Page) -> Iterator[str]:
    """Click near both ends of each slider; yield those whose picture stays put."""
    for figure in tab.locator(".book-figure:has(.book-strip)").all():
        slider = figure.locator("input[type=range]")
        if not figure.is_visible():  # in a folded solution
            continue
        if not (box := slider.bounding_box() if slider.count() else None):
            yield f"no slider on {_name(figure)}"
            continue
        views = set()
        for share in (0.01, 0.99):
            x = share * box["width"]
            slider.click(position={"x": x, "y": box["height"] / 2})
            views.add(figure.locator(".book-strip").screenshot())
        if len(views) == 1:
            yield f"the slider does not move {_name(figure)}"


def glaring_figures(tab: Page) -> Iterator[str]:
    """On a dark page, yield each figure whose ground is light."""
    for figure in tab.locator(".book-figure").all():
        if figure.is_visible():
            picture = figure.locator(".book-strip, img").first.screenshot()
            grey = np.asarray(Image.open(io.BytesIO(picture)).convert("L"))
            if np.median(grey[:, :3]) > MID_GREY:  # the margin, whatever is drawn
                yield f"light ground in dark mode: {_name(figure)}"


def _name(figure: Locator) -> str:
    return repr((figure.locator("img").first.get_attribute("alt") or "")[:60])


def save_sheets(column: Image.Image, stem: Path) -> None:
    """Cut a long picture into columns, and save them side by side on sheets."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    for stale in stem.parent.glob(f"{stem.name}-*.png"):
        stale.unlink()
    width, height = SHEET
    tops, across = range(0, column.height, height), max(1, width // column.width)
    for number, first in enumerate(range(0, len(tops), across), start=1):
        shown = tops[first : first + across]
        sheet = Image.new("RGB", (len(shown) * column.width, height), "grey")
        for place, top in enumerate(shown):
            sheet.paste(column, (place * column.width, -top))
        sheet.save(f"{stem}-{number}.png")
