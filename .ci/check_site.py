"""Open every page of build/site from disk, in Chromium with the network off."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from html.parser import HTMLParser
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from PIL import Image
from playwright.sync_api import expect

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import spinlab as sl  # noqa: E402
from benchmarks.harness import chromium  # noqa: E402
from spinlab.experiments.classics import CLASSICS  # noqa: E402
from spinlab.ui.pages.gallery import all_entries  # noqa: E402
from tests.ui.page import FIGURES, built  # noqa: E402

SITE = ROOT / "build" / "site"
MOST_BYTES = 100e6
_BROWSERS = 2
_LAPTOP, _PHONE = {"width": 1366, "height": 768}, {"width": 390, "height": 844}
# A sum over all the numbers that the plots hold, which changes when a page plays.
_PLOTTED = f"""() => {FIGURES}.flatMap((figure) => figure.renderers)
  .flatMap((renderer) => Object.values(renderer.data_source?.data ?? {{}}))
  .flatMap((column) => typeof column[0] === "object" ? [...column] : [column])
  .map((values) => Array.from(values ?? []).reduce((sum, v, i) => sum + (v * (i + 1) || 0), 0))
  .reduce((a, b) => a + b, 0)"""
_PLOTS_HAVE_ROOM = """() => [...document.querySelectorAll(".plot:not(:empty, .arrows)")]
  .every((plot) => !plot.checkVisibility() || Math.min(plot.offsetWidth, plot.offsetHeight) > 100)"""


class Links(HTMLParser):
    """A page's addresses and anchors."""

    def __init__(self) -> None:
        super().__init__()
        self.addresses: list[str] = []
        self.anchors: set[str | None] = {""}

    def handle_starttag(self, tag: str, attributes: list[tuple[str, str | None]]) -> None:
        self.addresses += [v for name, v in attributes if v and name in ("href", "src", "srcset")]
        self.anchors.add(dict(attributes).get("id"))


@cache
def links_of(path: Path) -> Links:
    (links := Links()).feed(path.read_text(encoding="utf-8"))
    return links


def check_files(pages: list[Path]) -> None:
    for path in pages:
        for address in map(urlsplit, links_of(path).addresses):
            if not address.scheme:
                target = (path.parent / unquote(address.path)).resolve() if address.path else path
                assert target.is_file() and target.is_relative_to(SITE), (path, address)
                assert (
                    not address.fragment or unquote(address.fragment) in links_of(target).anchors
                ), (path, address)
    cards = {f"gallery/{key}.html" for key in all_entries()}
    cards |= {f"classics/{name}.html" for name in CLASSICS}
    assert cards <= set(links_of(SITE / "index.html").addresses)
    described = set().union(*(links_of(p).anchors for p in pages if p.parent.name == "reference"))
    assert {f"spinlab.{name}" for name in sl.__all__} - described == {"spinlab.__version__"}
    files = [file for file in SITE.rglob("*") if file.is_file()]
    assert sum(file.stat().st_size for file in files) < MOST_BYTES
    assert [file.name for file in files if b"BEGIN bokeh.min.js" in file.read_bytes()] == [
        "bokeh.js"
    ]
    assert Image.open(SITE / "common" / "cloud.webp").n_frames > 50


def plays(page: Any) -> None:
    """The plots change: by themselves in a recording, and else after Play."""
    page.locator(".plot canvas").locator("visible=true").first.wait_for()
    before = built(page).evaluate(_PLOTTED)
    if (sliders := page.locator('[data-key$=" play"] button:enabled')).count():
        sliders.last.click()
    else:
        page.get_by_role("button", name="Restart").click()
    page.wait_for_function(f"(before) => ({_PLOTTED})() !== before", arg=before, polling=100)
    assert not page.locator(".banner.bad").count()


def is_typeset(page: Any, source: Path) -> None:
    wanted = len(re.findall(r"^\$\$$", source.read_text(encoding="utf-8"), re.M)) // 2
    equations = page.locator("div.equation > svg")
    assert equations.count() == wanted
    assert all(10 < equation.bounding_box()["height"] < 90 for equation in equations.all())


def check_page(page: Any, path: Path) -> None:
    page.set_viewport_size(_LAPTOP)
    page.goto(path.as_uri() + ("?q=vortex" if path.stem == "search" else ""))
    if path.parent.name in ("gallery", "classics"):
        plays(page)
    if path.parent.name == "classics":
        expect(page.get_by_text(re.compile(r"Our result\. .* is .* gives"))).to_be_visible()
    if path.parent.name == "docs":
        is_typeset(page, ROOT / "docs" / f"{path.stem}.md")
    if path.stem == "search":
        expect(page.locator("#search-results")).to_contain_text("Ground states")
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    page.set_viewport_size(_PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") <= _PHONE["width"]
    page.wait_for_function(_PLOTS_HAVE_ROOM)


def open_pages(paths: list[Path]) -> None:
    allowed, troubles = (SITE.as_uri(), "blob:", "data:"), []
    with chromium() as browser:
        page = browser.new_page(offline=True)
        page.set_default_timeout(90_000)
        page.on("request", lambda r: r.url.startswith(allowed) or troubles.append(r.url))
        page.on(
            "console", lambda message: message.type == "error" and troubles.append(message.text)
        )
        page.on("pageerror", lambda error: troubles.append(str(error)))
        for path in paths:
            try:
                check_page(page, path)
                assert not troubles
            except Exception as error:
                error.add_note(f"On the page {path}. The browser reported: {troubles}")
                raise


def main() -> None:
    pages = sorted(SITE.rglob("*.html"))
    check_files(pages)
    with ThreadPoolExecutor(_BROWSERS) as threads:
        list(threads.map(open_pages, (pages[first::_BROWSERS] for first in range(_BROWSERS))))
    print(f"The site's {len(pages)} pages open from disk, with no error and no network.")


if __name__ == "__main__":
    main()
