"""`Page`, the base of every page and mode, and `Session`, which one visitor's pages share."""

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from html import escape
from typing import Any, ClassVar, NamedTuple, TypeVar

from spinlab.core import checks
from spinlab.model.condensate import Condensate
from spinlab.model.parameters import PARAMETERS, checked, spin_in
from spinlab.model.setup import Setup
from spinlab.ui.export.downloads import Download
from spinlab.ui.runtime.channel import Channel
from spinlab.ui.runtime.controls import Control, Forms
from spinlab.ui.runtime.frame_source import FrameSource
from spinlab.ui.runtime.status_line import app_text, progress_bar
from spinlab.ui.runtime.streamer import Streamer
from spinlab.ui.runtime.work_queue import QueueName, in_thread, work_queue
from spinlab.ui.shell.model_changes import APP_DEFAULTS
from spinlab.ui.shell.routes import PAGES
from spinlab.ui.shell.view import VIEW_KEYS, View

_PROGRESS_EVERY = 0.5  # seconds

Value = TypeVar("Value")
Action = Callable[[str], None]  # takes the control's text; a ValueError is shown at the control


@dataclass(frozen=True)
class Content:
    """What a page shows beside its frames. Its texts and flags override a frame's.

    `pointer` names, for a plot's slot, the actions that hear of a "tap", a "drag" or a "hover".
    Their text is "x y" in the plot's units, and empty when a drag or a hover ends.
    """

    forms: Forms = field(default_factory=dict)
    texts: Mapping[str, str] = field(default_factory=dict)
    flags: Mapping[str, Any] = field(default_factory=dict)
    pointer: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def __or__(self, other: "Content") -> "Content":
        merged: Any = {name: {**mine, **vars(other)[name]} for name, mine in vars(self).items()}
        return Content(**merged)


class Upload(NamedTuple):
    """How a page takes an uploaded file."""

    limit: int  # bytes
    read: Callable[[str, bytes], dict[str, Any]]  # in a thread: name and data to new settings


class Page:
    """A page of the app, or a mode of the lab. It is made when a visitor first opens it."""

    layout: ClassVar[str] = ""  # HTML: one element of class "page", with `data-section` its key
    under: ClassVar[str | None] = None  # the page whose layout this one uses, as a lesson the lab's
    downloads: ClassVar[tuple[str, ...]] = ()  # the kinds of file in its menu

    def __init__(self, session: "Session") -> None:
        self.session = session

    @property
    def actions(self) -> Mapping[str, Action]:
        """What each control does, by its key. The keys of a link need no action."""
        return {}

    @property
    def uploads(self) -> Mapping[str, Upload]:
        return {}

    def download(self, kind: str) -> Download:
        """The file of one of its `downloads`, with what is on the screen now."""
        raise NotImplementedError

    def save(self, kind: str) -> None:
        """The action of the menu's buttons."""
        if kind not in self.downloads:
            raise checks.unknown("kind of file", kind, self.downloads)
        self.session.send_file(self.download(kind))

    @property
    def predicting(self) -> bool:
        """Whether the page under this one is covered, and so should do no work."""
        return False

    def sync(self, visible: bool) -> None:
        """Follow the model and the view, after any input. A page out of sight does no work."""

    def reset(self) -> None:
        """Called when a whole set-up is opened, as by a link, a card or Reset."""

    def content(self) -> Content:
        """The controls, texts and flags that the page shows now."""
        return Content()

    def content_over(self, below: Content) -> Content:
        """This page's content joined to that of the shell and of the page under it."""
        return below | self.content()

    def control_overrides(self) -> Mapping[str, Control]:
        """Of a mode: fields that replace those of the side panel's controls, by their key."""
        return {}


@dataclass
class Session:
    """One visitor's model, view and connection, and the services that their pages need."""

    model: Condensate
    view: View
    channel: Channel
    most_points: int | None  # the host's limit on the grid
    changed: Callable[[], None]  # has the pages follow the model and the view
    browser_theme: str = "light"
    notice: str = ""  # HTML
    streamer: Streamer | None = None
    pages: dict[str, Page] = field(default_factory=dict)
    link: Mapping[str, Any] = field(default_factory=dict)  # the values that opened the page
    preset: tuple[str, ...] = ()  # of the view: keys that the link must state even at their default
    saved_setup: tuple[Condensate, View] | None = None  # the visitor's own, during a lesson
    resets: int = 0  # how often the visitor has pressed Reset
    field_moved: bool = False  # by the visitor, since the set-up was opened

    @property
    def theme(self) -> str:
        return self.view.theme or self.browser_theme

    def page(self, key: str) -> Page:
        if key not in self.pages:
            self.pages[key] = PAGES[key].load()(self)
        return self.pages[key]

    def play(self, source: FrameSource, on_shown: Callable[[Any], None]) -> Streamer:
        """Start a new playback. No frame of the old one is sent after this."""
        if self.streamer is not None:
            self.streamer.close(keep_place=True)
        source.progress.on_change = partial(self.channel.post, self.channel.draw)
        self.streamer = Streamer(self.channel, source, on_shown)
        return self.streamer

    def update_model(self, changes: Mapping[str, Any]) -> None:
        """Set all these parameters, or none if one is bad. The species goes first: it bounds M."""
        spin = spin_in({"species": self.model.species, **changes})
        names = sorted(changes, key=lambda name: name != "species")
        self.model.param.update({name: checked(name, changes[name], spin) for name in names})

    def save_setup(self) -> None:
        """Save the visitor's model and view, and work on copies until this page is left."""
        if self.saved_setup is None:
            self.saved_setup, self.model = (self.model, replace(self.view)), self.model.copy()

    def restore_setup(self) -> None:
        """Restore what `save_setup` saved, if anything."""
        if self.saved_setup is not None:
            (self.model, view), self.saved_setup, self.preset = self.saved_setup, None, ()
            now = {key: getattr(self.view, key) for key in ("page", "theme", "units")}
            self.view = replace(view, lesson=None, part=1, guess=None, **now)
            for page in self.pages.values():
                page.reset()

    def open_setup(self, values: Mapping[str, Any]) -> None:
        """Set these values of the model and the view, and reset all others but theme and units."""
        look = {key: values[key] for key in VIEW_KEYS if key in values}
        kept = {"theme": self.view.theme, "units": self.view.units}
        self.view = View(**(kept | look))  # type: ignore[arg-type]
        self.field_moved = False
        opening = Setup.of(Condensate(**APP_DEFAULTS)).values
        self.update_model(opening | {key: values[key] for key in PARAMETERS if key in values})
        for page in self.pages.values():
            page.reset()
        self.channel.post(self.changed)

    def show_notice(self, html: str) -> None:
        """Show a notice at the foot of the page, or remove it with an empty text."""
        self.notice = html
        self.channel.draw()

    async def run_with_progress(
        self,
        work: Callable[[], Value],
        queue: QueueName,
        report: Callable[[], tuple[str, float | None]],
    ) -> Value:
        """Do work in a thread, in its turn. Meanwhile the notice has a progress bar and the seconds.

        `report` gives a sentence in HTML and the share that is done, or None if that is unknown.
        """
        began, shown, ahead = time.monotonic(), None, 0

        def on_wait(count: int) -> None:
            nonlocal ahead
            ahead = count

        async def update() -> None:
            nonlocal shown
            await asyncio.sleep(_PROGRESS_EVERY if queue == "files" else 0)  # most files take less
            while True:
                queued = f"Queued: {ahead} ahead of yours on this server.", None
                sentence, share = queued if ahead else report()
                shown = f"{sentence} {progress_bar(share)} {time.monotonic() - began:.0f} s"
                self.show_notice(shown)
                await asyncio.sleep(_PROGRESS_EVERY)

        task = asyncio.create_task(update())
        try:
            async with work_queue(queue).turn(on_wait):
                return await in_thread(work)
        finally:
            task.cancel()
            if self.notice == shown:
                self.show_notice("")

    def send_file(self, download: Download) -> None:
        """Make a file, and hand it to the browser. A slow one queues with the sweeps."""
        queue: QueueName = "batch" if download.meanwhile else "files"

        def report() -> tuple[str, float | None]:
            return download.meanwhile or "Preparing the file…", download.share_done

        async def work() -> None:
            try:
                data = await self.run_with_progress(download.to_bytes, queue, report)
                await self.channel.offer(download.name, data)
            except ValueError as error:
                self.show_notice(escape(app_text(error)))

        self.channel.spawn(work())
