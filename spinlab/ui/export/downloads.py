"""The files that the app hands out: their menu, their encoding, and the progress of making them.

The name of a download holds nothing that a user typed.
"""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from spinlab.core.cancellation import check_cancelled
from spinlab.files import netcdf, setups
from spinlab.files.csv_export import csv_chunks
from spinlab.model.setup import Setup
from spinlab.ui.runtime.controls import Control, button, upload
from spinlab.ui.runtime.frames import Frame

FIGURES = ("svg", "png", "gif")
LABELS = {
    "svg": "Figure (SVG)",
    "png": "Figure (PNG)",
    "gif": "Animation (GIF)",
    "page": "Save as web page",
    "state": "State (NetCDF)",
    "profiles": "Profiles (CSV)",
    "history": "History (CSV)",
    "data": "Data (NetCDF)",
    "table": "Data (CSV)",
    "modes": "Modes (NetCDF)",
    "snippet": "Python snippet",
    "setup": "Set-up (TOML)",
}
_SLOW = {".html": "Writing the page…", ".gif": "Drawing the animation…"}
_BEING_MADE: "ContextVar[Download]" = ContextVar("download")


@dataclass
class Download:
    """A file's name, and the function that makes its content in a thread.

    That is a Dataset for a name in .nc, columns by their headings for .csv, and else text or bytes.
    """

    name: str
    content: Callable[[], Any]
    share_done: float | None = None

    @property
    def meanwhile(self) -> str:
        """What to say while it is made, or nothing for a kind of file that takes no time."""
        return _SLOW.get(PurePath(self.name).suffix, "")

    def to_bytes(self) -> bytes:
        token = _BEING_MADE.set(self)
        try:
            content = self.content()
        finally:
            _BEING_MADE.reset(token)
        if self.name.endswith(".nc"):
            return netcdf.to_bytes(content)
        if self.name.endswith(".csv"):
            return b"".join(csv_chunks(content))
        return content.encode() if isinstance(content, str) else content


def with_progress(frames: Iterable[Frame], count: float) -> Iterator[Frame]:
    """These frames, of which each fills 1/`count` of a download's progress bar."""
    download = _BEING_MADE.get(None)
    for done, frame in enumerate(frames, 1):
        check_cancelled()
        if download is not None:
            download.share_done = done / count
        yield frame


def setup_download(setup: Setup) -> Download:
    return Download("spinlab-setup.toml", lambda: setups.setup_text(setup.plain()))


def files_menu(kinds: Iterable[str], save: str = "save", opens: str = "setup") -> list[Control]:
    """A button for each kind of download, and the upload of a set-up, with these keys."""
    buttons = (button(save, LABELS[kind], sends=kind) for kind in kinds)
    return [*buttons, upload(opens, "Open a set-up…", setups.MAX_BYTES)]
