"""Read the built book in Chromium, with no network, and report what is broken."""

import argparse
import io
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup
from PIL import Image
from playwright.sync_api import Error, Page, Response, ViewportSize

if not __package__:  # run as a script
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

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

SITE = Path(__file__).resolve().parents[1] / "_build" / "html"
LAPTOP: ViewportSize = {
    "width": 1280,
    "height": 800,
}  # the narrowest that code must fit
TEX = re.compile(r"\\[([]|\\[a-zA-Z]{2,}\{")


def list_pages(site: Path) -> list[str]:
    """Return every page but Sphinx's own files, which start with an underscore."""
    pages = (path.relative_to(site).as_posix() for path in site.rglob("*.html"))
    return sorted(page for page in pages if not page.startswith("_"))


def check_links(site: Path) -> Iterator[str]:
    """Yield each internal link that leads to no file, or to no anchor in it."""
    site = site.resolve()
    soups = {
        site / page: BeautifulSoup((site / page).read_bytes(), "html.parser")
        for page in list_pages(site)
    }
    anchors = {
        path: {"", *(tag["id"] for tag in soup.select("[id]"))}
        for path, soup in soups.items()
    }
    for path, soup in soups.items():
        for href in sorted({str(tag["href"]) for tag in soup.select("a[href]")}):
            url = urlsplit(href)
            if url.scheme or url.netloc:
                continue
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            if not (target.is_relative_to(site) and target.exists()):
                yield f"{path.relative_to(site)}: broken link {href}"
            elif target in anchors and unquote(url.fragment) not in anchors[target]:
                yield f"{path.relative_to(site)}: broken anchor {href}"


def check_pages(
    site: Path, pages: list[str], screenshots: Path | None = None
) -> Iterator[str]:
    """Yield the faults that show once each page is rendered."""
    with _browse(site) as (tab, events):
        for page in pages:
            try:
                tab.goto(page)
                for screen, size in (SCREENS | {"desktop": LAPTOP}).items():
                    tab.set_viewport_size(size)
                    events += tab.evaluate(script("inspect_page"))
                    events += tab.evaluate(script("inspect_sliders"))
                    if screenshots:
                        _photograph(tab, screenshots / f"{_short(page)}-{screen}")
                events += tab.locator("body").evaluate(script("inspect_content"))
                _set_scheme(tab, "dark")
                events += glaring_figures(tab)
                _set_scheme(tab, "light")
                events += stuck_figures(tab)
            except Error as error:
                events.append(error.message.splitlines()[0])
            yield from (f"{page}: {event}" for event in dict.fromkeys(events))
            events.clear()


def check_entrances(site: Path, term: str) -> Iterator[str]:
    """Yield what goes wrong on opening the book and on searching it for a term."""
    visits = [
        ("index.html", "article h1", "leads to no page"),
        (f"search.html?q={term}", "#search-results li p", "search finds nothing"),
    ]
    with _browse(site) as (tab, events):
        for page, selector, fault in visits:
            try:
                tab.goto(page)
                tab.wait_for_selector(selector, timeout=15_000)
                tab.wait_for_load_state("networkidle")  # each snippet is fetched
            except Error:
                events.append(fault)
            snippets = tab.locator("#search-results li").all_inner_texts()
            events += [
                f"raw TeX in {text[:60]!r}" for text in filter(TEX.search, snippets)
            ]
            yield from (f"{page}: {event}" for event in dict.fromkeys(events))
            events.clear()


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *arguments: Any) -> None:
        pass

    def handle(self) -> None:
        with suppress(ConnectionError):  # the browser left for another page
            super().handle()


@contextmanager
def _browse(site: Path) -> Iterator[tuple[Page, list[str]]]:
    """Serve the site on loopback; give a tab, and a list that collects its faults."""
    handler = partial(_QuietHandler, directory=str(site))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as http:
        origin = f"http://127.0.0.1:{http.server_port}/"
        threading.Thread(target=http.serve_forever, daemon=True).start()
        try:
            with open_tab(origin) as (tab, events):

                def note_missing(reply: Response) -> None:
                    if reply.status >= 400:
                        events.append(f"missing file {reply.url.removeprefix(origin)}")

                tab.on("response", note_missing)
                tab.on("pageerror", lambda e: events.append(f"script error {e}"))
                yield tab, events
        finally:
            http.shutdown()


def _short(page: str) -> str:
    """A name for a page's pictures. Sphinx has a search.html, and so has the API."""
    return page.removeprefix("book/").removesuffix(".html").replace("/", "-")


def _set_scheme(tab: Page, scheme: Literal["light", "dark"]) -> None:
    tab.emulate_media(color_scheme=scheme)
    follows = "(it) => (document.documentElement.dataset.theme ?? it) == it"
    tab.wait_for_function(follows, arg=scheme)


def _photograph(tab: Page, stem: Path) -> None:
    for scheme in ("dark", "light"):
        _set_scheme(tab, scheme)
        picture = tab.screenshot(full_page=True, animations="disabled")
        page = Image.open(io.BytesIO(picture))
        box = tab.locator("article, .bd-search-container").first.bounding_box()
        assert box
        column = page.crop(
            (box["x"] - 10, 0, box["x"] + box["width"] + 10, page.height)
        )
        save_sheets(column, stem.with_name(f"{stem.name}-{scheme}"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all pages")
    parser.add_argument("--site", type=Path, default=SITE, help="the built HTML")
    parser.add_argument("--term", default="dropout", help="what search must find")
    parser.add_argument(
        "--screenshots",
        type=Path,
        metavar="FOLDER",
        help="save each page at desktop and phone width, light and dark",
    )
    arguments = parser.parse_args()
    site, names = arguments.site, arguments.names
    if not find_browser():
        parser.error(NO_BROWSER)
    if not (site / "index.html").exists():
        parser.error(f"{site} holds no built book: run make html")
    pages = [page for page in list_pages(site) if page != "index.html"]  # a redirect
    if unknown := set(names) - {Path(page).stem for page in pages}:
        parser.error(f"no such page: {', '.join(sorted(unknown))}")
    pages = [page for page in pages if not names or Path(page).stem in names]
    faults = [
        *check_links(site),
        *check_entrances(site, arguments.term),
        *check_pages(site, pages, arguments.screenshots),
    ]
    print(*faults, f"{len(pages)} pages read, {len(faults)} faults", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
