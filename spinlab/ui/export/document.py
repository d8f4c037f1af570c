"""A saved page as one HTML file: BokehJS, the app's own player, and the frames, compressed.

`playback` or `frame_set` packs the frames, and `document` makes the page of them.
"""

import base64
import gzip
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from html import escape
from typing import Any

from bokeh.resources import Resources

from spinlab._version import __version__
from spinlab.parsing.formula import Formula
from spinlab.parsing.numbers import as_text
from spinlab.plots.lines import even_indices
from spinlab.ui.lab.setup_text import headline
from spinlab.ui.runtime import component
from spinlab.ui.runtime.frames import Frame, frame_batch
from spinlab.ui.runtime.packets import part

MOST_BYTES = 25_000_000  # the usual limit of an e-mail attachment
_FRAMES_PER_BATCH = 256


@dataclass(frozen=True)
class About:
    """A page's title, set-up, Python and other texts, which are all escaped."""

    title: str
    setup: Mapping[str, Any]
    python: str
    theme: str = "light"
    note: str = ""
    introduction: Mapping[str, str] = field(default_factory=dict)  # paragraphs, by their headings
    lists: Mapping[str, Sequence[str]] = field(default_factory=dict)  # numbered, by heading
    panels: Mapping[str, int] = field(default_factory=dict)  # see `panel_group`

    @classmethod
    def of(cls, kind: str, setup: Mapping[str, Any], python: str, theme: str) -> "About":
        """With a title such as "Modes of Na23 in 1D, N = 10000", whose first words are `kind`."""
        return cls(f"{kind} {headline(setup)}", setup, python, theme)


@dataclass(frozen=True)
class Selector:
    """A control that chooses among the frames: a slider, or with `options` a row of buttons."""

    label: str
    count: int
    start: int = 0
    options: Sequence[str] = ()


# For one setting of the selectors: the number of its frame, and what each selector then reads.
# A selector that reads None has no meaning there, and is hidden.
Cell = tuple[int, Sequence[str | None]]


def share_of_indices(count: int, share: float, least: int = 2) -> list[int]:
    """Evenly spaced indices that make up this share of range(count), with both ends."""
    return even_indices(count, max(least, int(count * share)))


def _parts(frames: Sequence[tuple[float, Frame]], **place: Any) -> bytes:
    """The rendered figures, then the frames in batches, in the format of `runtime/packets.py`.

    Each frame comes with its time in seconds. `place` tells the player where a batch belongs.
    """
    batches = [
        frame_batch(frames[first : first + _FRAMES_PER_BATCH])
        for first in range(0, len(frames), _FRAMES_PER_BATCH)
    ]
    figures = {figure.number: figure.packed for each in batches for figure in each.figures}
    heading = part("place", **place)
    return b"".join([*figures.values(), *(heading + each.packed for each in batches)])


def playback(frames: Sequence[tuple[float, Frame]], loops: bool = False) -> bytes:
    """Frames that play and scrub, each with its time in seconds."""
    return _parts(frames, playback=1, end=frames[-1][0], loops=loops)


def frame_set(
    frames: Sequence[Frame], selectors: Sequence[Selector] = (), cells: Sequence[Cell] = ()
) -> bytes:
    """Frames that selectors choose among. `cells` runs through their settings, the last one fastest."""
    chooser = part(
        "frame_set", selectors=[vars(selector) for selector in selectors], cells=cells or [(0, ())]
    )
    return _parts([(0.0, frame) for frame in frames]) + chooser


def _encode(parts: bytes) -> str:
    return base64.b64encode(gzip.compress(parts, 4, mtime=0)).decode()


@cache
def scripts() -> dict[str, str]:
    """The code that every page holds, by the name of the file in which a site's pages share it."""
    # Not render_js(), which adds links to the files of every Panel model that is loaded.
    library = Resources(mode="inline", components=["bokeh"]).js_raw
    player = f"(() => {{\n{component.script('saved.js')}\n}})()"
    return {"bokeh.js": "\n;".join(library), "player.js": player}


@cache
def _script_elements() -> str:
    return "".join(f"<script>{code}</script>\n" for code in scripts().values())


def share_that_fits(sample: Frame, count: int) -> float:
    """An estimate of the share of `count` frames like this one that a page has room for."""
    bare, one = (len(_encode(frame_batch([(0.0, frame)]).packed)) for frame in (Frame(), sample))
    return min(1.0, 0.9 * (MOST_BYTES - len(_script_elements())) / ((one - bare + 1) * count))


def _value_text(value: Any) -> str:
    """A value of the set-up as text."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {as_text(each)}" for name, each in value.items())
    if isinstance(value, tuple | list) and any(isinstance(each, Formula) for each in value):
        return ", ".join(map(_value_text, value))
    return value.text if isinstance(value, Formula) else as_text(value)


def panel_group(name: str, count: int) -> str:
    """Room for plots in the slots `name0`, `name1`, ..., each below the text of the same name,
    and all below the text `name`."""
    figures = "".join(
        f'<figure><figcaption data-text="{name}{i}"></figcaption>'
        f'<div class="plot" data-slot="{name}{i}"></div></figure>'
        for i in range(count)
    )
    return f'<section class="card figures"><h3 data-text="{name}"></h3>{figures}</section>'


def story_html(paragraphs: Mapping[str, str]) -> str:
    return "".join(f"<p><b>{escape(h)}</b> {escape(text)}</p>" for h, text in paragraphs.items())


def _list_card(heading: str, items: Sequence[str]) -> str:
    rows = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<section class="card about"><h3>{escape(heading)}</h3><ol>{rows}</ol></section>'


def _page(about: About, parts: bytes) -> bytes:
    """static/html/saved.html with its fields filled in."""
    given = {name: value for name, value in about.setup.items() if value not in (None, (), [])}
    fields = {
        "title": escape(about.title),
        "theme": about.theme,
        "note": escape(about.note),
        "introduction": story_html(about.introduction),
        "setup": "".join(
            f"<div><dt>{escape(str(name))}</dt><dd>{escape(_value_text(value))}</dd></div>"
            for name, value in given.items()
        ),
        "panels": "".join(panel_group(*group) for group in about.panels.items() if group[1]),
        "lists": "".join(_list_card(*card) for card in about.lists.items() if card[1]),
        "python": escape(about.python),
        "version": __version__,
        "style": component.style_sheet(),
        "frames": _encode(parts),
        "scripts": _script_elements(),
    }
    # In one pass, so that a user's text is never searched for fields.
    page = re.sub(r"\{\{(\w+)\}\}", lambda found: fields[found[1]], component.layout("saved.html"))
    return page.encode(errors="replace")


def document(make: Callable[[float], tuple[About, bytes]], share: float = 1.0) -> bytes:
    """The page, within MOST_BYTES.

    `make` gives the texts and the packed frames for a share of the frames. It is asked for a
    smaller share until the page fits.
    """
    for _ in range(8):
        if len(page := _page(*make(share))) <= MOST_BYTES:
            return page
        share *= 0.85 * MOST_BYTES / len(page)
    raise ValueError(
        f"The page would be {len(page) / 1e6:.0f} MB even when thinned, and the limit is "
        f"{MOST_BYTES / 1e6:.0f} MB. Save a part of the data."
    )


def playback_page(
    frames: Sequence[Frame], seconds: float, about: About, loops: bool = False
) -> bytes:
    """A web page that plays these frames, `seconds` apart, thinned to fit its size limit."""

    def make(share: float) -> tuple[About, bytes]:
        return about, playback(
            [(i * seconds, frames[i]) for i in share_of_indices(len(frames), share)], loops
        )

    return document(make, min(1.0, 2 * share_that_fits(frames[0], len(frames))))
