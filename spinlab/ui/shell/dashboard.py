"""The whole app: it hands a visitor's input to the action of that key, and shows the pages."""

import weakref
from collections import ChainMap
from functools import cache, partial
from html import escape
from typing import Any
from urllib.parse import parse_qsl

import panel as pn

from spinlab.core import checks
from spinlab.core.potentials import Tabulated
from spinlab.model.condensate import Condensate
from spinlab.model.parameter_parsing import query_of
from spinlab.model.parameters import PARAMETERS
from spinlab.model.setup import Setup
from spinlab.ui.lab.state_view import units_switch
from spinlab.ui.pages.gallery import card_html, introduction_html
from spinlab.ui.pages.lesson_files import all_lessons
from spinlab.ui.runtime import component, limits
from spinlab.ui.runtime.channel import Channel, Message
from spinlab.ui.runtime.component import AppComponent
from spinlab.ui.runtime.controls import button, segments
from spinlab.ui.runtime.packets import Uploads
from spinlab.ui.runtime.shared_cache import BUSY_SECONDS, LOAD
from spinlab.ui.runtime.status_line import app_text
from spinlab.ui.runtime.work_queue import in_thread
from spinlab.ui.shell.model_changes import (
    APP_DEFAULTS,
    MODEL_KEYS,
    is_complex,
    link_arguments,
    link_problems_html,
    model_changes,
    read_settings,
)
from spinlab.ui.shell.routes import PAGES, labels
from spinlab.ui.shell.session import Action, Content, Page, Session, Upload
from spinlab.ui.shell.view import VIEW_KEYS, View, parse_view

_KEPT_TABLES = 3
_LATE = "<b>The server is busy,</b> so answers are late. Each slider's latest value will be shown."
_SLOW_MOTION = "<b>The server is busy,</b> so your run plays in slow motion."


@cache
def _layout() -> str:
    pages = "".join(route.load().layout for route in PAGES.values())
    return component.layout("dashboard.html").replace("<!--pages-->", pages)


def _frame_wait() -> float:
    """Seconds that the controls wait for a new run's first frame, to travel in the same message.

    The browser sends its next input only after that message, and skips the values in between. So a
    longer wait on a busy server also means fewer inputs.
    """
    return 1.0 if LOAD.has_queue else 0.25


class Dashboard(pn.viewable.Viewer):
    """The app, bound to a Condensate both ways: it follows the model, and its controls set it.

    Parameters
    ----------
    model : Condensate, optional
        Its `step` and `result` follow what is on the screen. By default the dashboard makes its
        own, and under a server it then takes its settings from the page's link.

    Notes
    -----
    It is a Panel `Viewer`, which shows itself in a notebook and can be part of a Panel layout.

    Examples
    --------
    >>> bec = sl.Condensate(species="Na23")
    >>> app = sl.Dashboard(bec)
    """

    def __init__(self, model: Condensate | None = None) -> None:
        super().__init__()
        if not isinstance(model, Condensate | None):
            raise ValueError(f"Dashboard takes a Condensate, got a {type(model).__name__}.")
        channel = Channel(_layout(), self._describe, self._receive)
        self._owns_address = model is None and channel.served
        channel.component.fills_window = self._owns_address
        parsed = read_settings(link_arguments(pn.state.session_args) if self._owns_address else {})
        self.model = model or Condensate(**(APP_DEFAULTS | parsed.model))
        view = View(**({"mode": "watch" if self.model.dim == 1 else "instant"} | parsed.view))  # type: ignore[arg-type]
        most_points = limits.grid_points() if channel.served else None
        self._session = session = Session(self.model, view, channel, most_points, self._refresh)
        session.link = parsed.model | parsed.view
        if parsed.problems:
            session.notice = link_problems_html(parsed.problems)
        self._own_actions: dict[str, Action] = {
            **{key: partial(self._set_model, key) for key in MODEL_KEYS},
            **{key: partial(self._set_view, key) for key in VIEW_KEYS},
            "switch_theme": self._switch_theme,
            "reset": self._reset,
            "open_link": self._open_link,
            "first_lesson": self._open_first_lesson,
            "dismiss": self._dismiss,
        }
        self._uploads = Uploads()
        self._tables: dict[str, Tabulated] = {}  # the last few uploads, which a link only names
        self._errors: dict[str, str] = {}
        self._seen = 0  # the number of the last input that was handled
        self._busy_dismissed = False

        # Weak, so that a long-lived model does not keep alive every dashboard ever shown for it.
        follow = weakref.WeakMethod(self._follow_model)
        self._watcher = self.model.param.watch(
            lambda *_: (method := follow()) and method(), list(PARAMETERS)
        )
        self._acting = False
        if channel.served:
            pn.state.on_session_destroyed(self._close)
        else:
            self._sync()
            model = self.model
            if session.streamer and model.dim == 1 and not (model.formula or model.potential_file):
                session.streamer.open_now()
            channel.open_with_all_so_far()

    def __panel__(self) -> AppComponent:
        return self._session.channel.component

    def _close(self, _context: Any) -> None:
        session = self._session
        self.model.param.unwatch(self._watcher)
        if session.streamer is not None:
            session.channel.post(session.streamer.close)
        session.channel.close()

    def _follow_model(self) -> None:
        if not self._acting:
            self._session.channel.post(self._refresh)

    def _refresh(self) -> None:
        self._sync()
        self._session.channel.draw_soon(_frame_wait())

    def _visible_pages(self) -> list[Page]:
        """The pages on the screen, the uppermost last."""
        top = self._session.page(self._session.view.page)
        return [self._session.page(top.under), top] if top.under else [top]

    def _sync(self) -> None:
        """Have every page follow the model and the view, and tell it whether it is visible."""
        saved = self._session.saved_setup
        if saved is not None and saved[1].page != self._session.view.page:
            self._session.restore_setup()
        *under, top = self._visible_pages()
        connected = self._session.channel.connected
        top.sync(connected)
        for page in self._session.pages.values():
            if page is not top:
                page.sync(connected and page in under and not top.predicting)

    def _receive(self, message: Message) -> None:
        session, kind = self._session, message["type"]
        streamer, at = session.streamer, message.get("at")
        if streamer and message.get("playback") == streamer.number and isinstance(at, int | float):
            streamer.play_to(at)
        if kind == "hello":
            session.browser_theme = "dark" if message.get("dark") else "light"
            if streamer is not None:
                streamer.resend()
        elif kind == "set":
            self._seen, self._errors = message.get("seq", self._seen), {}
            self._act(str(message.get("key")), str(message.get("value")))
        elif kind == "upload":
            self._receive_chunk(message)
        else:
            return
        self._sync()
        new_run = session.streamer is not streamer
        if kind == "set" and new_run and streamer is not None:
            session.notice = ""  # it was about the run before
        # A new run is about to send a frame, and the controls can travel with it.
        session.channel.draw_soon(_frame_wait() if new_run else 0)

    def _act(self, key: str, text: str) -> None:
        """Run a control's action. A ValueError is shown at that control."""
        # Not only the page on the screen: a click may be heard after its page was left.
        pages: list[Any] = [page.actions for page in self._session.pages.values()]
        actions = ChainMap(*pages, self._own_actions)
        self._acting = True
        try:
            if key not in actions:
                raise checks.unknown("control", key, tuple(actions))
            actions[key](text)
        except ValueError as error:
            self._errors = {key: app_text(error)}
        finally:
            self._acting = False

    def _set_view(self, key: str, text: str) -> None:
        self._session.view.choose(key, parse_view(key, text))

    def _set_model(self, key: str, text: str) -> None:
        session = self._session
        self._apply(model_changes(session.model, key, text, session.view.units == "um"))
        session.field_moved |= key == "field"

    def _reset(self, _text: str) -> None:
        """Back to the first screen. Only the theme stays."""
        self._session.resets += 1
        self._session.restore_setup()
        self._session.open_setup({"units": "trap"})

    def _open_link(self, query: str) -> None:
        """The browser's Back or Forward led to this address."""
        session, texts = self._session, dict(parse_qsl(query)[:100])
        table = self._tables.get(texts.get("potential_file", ""))
        if table is not None:
            del texts["potential_file"]
        parsed = read_settings(texts)
        values = parsed.model | parsed.view | ({"potential_file": table} if table else {})
        session.restore_setup()
        if values.get("page") == "lessons" and values.get("lesson"):
            session.save_setup()
        session.link = values
        session.open_setup({"units": "trap"} | values | {"theme": session.view.theme})
        session.notice = link_problems_html(parsed.problems) if parsed.problems else ""

    def _open_first_lesson(self, _text: str) -> None:
        self._session.view.page = "lessons"
        self._session.view.choose("lesson", next(iter(all_lessons()[0]), None))

    def _dismiss(self, _text: str) -> None:
        self._busy_dismissed = not self._session.notice
        self._session.show_notice("")

    def _busy_notice(self) -> str:
        """What to say of a busy server. The page is drawn again later, to take it back."""
        streamer = self._session.streamer
        notice = _LATE if LOAD.is_busy else ""
        if not notice and streamer and streamer.in_slow_motion:
            notice = _SLOW_MOTION
        self._busy_dismissed &= bool(notice)
        if not notice or self._busy_dismissed:
            return ""
        self._session.channel.draw_soon(BUSY_SECONDS)
        return notice

    def _switch_theme(self, _text: str) -> None:
        self._session.view.theme = "light" if self._session.theme == "dark" else "dark"

    def _apply(self, changes: dict[str, Any]) -> None:
        """Set these parameters, and reset those of the view's settings that they outdate."""
        view = self._session.view
        model = self._session.model
        turned_on = is_complex(changes) and not is_complex(Setup.of(model).values)
        if view.mode == "watch" and (turned_on or changes.get("dim", 0) > model.dim):
            view.mode = "instant"  # a flow takes thousands of slow steps here, or finds no vortex
        if changes:
            view.starts = None  # a longer search is for one state
            view.replay = False  # an experiment's shot is of its own cloud
        if changes.keys() & {"species", "dim"}:
            view.card = None  # its words were about another cloud
        self._session.update_model(changes)
        if isinstance(table := changes.get("potential_file"), Tabulated):
            others = [item for item in self._tables.items() if item[0] != table.name]
            self._tables = dict([*others, (table.name, table)][-_KEPT_TABLES:])

    def _receive_chunk(self, message: Message) -> None:
        session = self._session
        uploads = {key: how for page in session.pages.values() for key, how in page.uploads.items()}
        if (upload := uploads.get(str(message.get("key")))) is None:
            return
        try:
            if (data := self._uploads.add(message, upload.limit)) is not None:
                session.channel.spawn(self._open_upload(upload, str(message["name"])[:200], data))
        except ValueError as error:
            session.notice = escape(app_text(error))

    async def _open_upload(self, upload: Upload, name: str, data: bytes) -> None:
        try:
            values = await in_thread(upload.read, name, data)
            for key in values.keys() & VIEW_KEYS:
                setattr(self._session.view, key, values.pop(key))
            self._apply(values)
            self._refresh()
            self._session.show_notice("")
        except ValueError as error:
            self._session.show_notice(escape(app_text(error)))

    def _describe(self) -> Message:
        """All that the browser shows beside the frames, and the link for its address."""
        session, view, shown = self._session, self._session.view, self._visible_pages()
        other_theme = "light" if session.theme == "dark" else "dark"
        card = card_html(view)
        content = Content(
            {
                "pages": [segments("page", "Page", view.page, labels(PAGES), bare=True)],
                "units": [units_switch(view)],
                "header": [button("switch_theme", f"Switch to {other_theme}", icon="theme")],
            },
            {
                "notice": session.notice or self._busy_notice(),
                "introduction": card or introduction_html(session.model.spin),
                "sweep_card": card if view.page == "sweep" else "",
            },
            {
                "page": view.page,
                "section": shown[-1].under or view.page,
                "predicting": shown[-1].predicting,
                "theme": session.theme,
                "served": self._owns_address,
            },
        )
        for page in shown:
            content = page.content_over(content)
        page_key = ["page"] if view.classic or view.steps else []  # these keys would imply theirs
        stated = {key: getattr(view, key) for key in ("mode", *page_key, *session.preset)}
        link = Setup.of(session.model).as_dict() | stated | view.changed_settings()
        return vars(content) | {
            "seen": self._seen,
            "errors": self._errors,
            "query": query_of(link) if self._owns_address else None,
            "playback": session.streamer and session.streamer.number,
            "resets": session.resets,
            "speed": view.speed,
        }
