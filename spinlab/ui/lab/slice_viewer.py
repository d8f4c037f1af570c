"""`SliceViewer`: the lab's view of one result on its own, for a notebook."""

from typing import Any

import panel as pn

from spinlab.core import checks
from spinlab.core.result import Result
from spinlab.ui.lab.state_view import picture_actions, picture_forms, state_frame, units_switch
from spinlab.ui.runtime import component
from spinlab.ui.runtime.channel import Channel, Message
from spinlab.ui.runtime.component import AppComponent
from spinlab.ui.runtime.status_line import app_text, status_line
from spinlab.ui.runtime.work_queue import StaticView
from spinlab.ui.shell.view import LOOK_KEYS, View, parse_view


class SliceViewer(pn.viewable.Viewer):
    """Look through a result: slices, column densities, a line cut and, in 3D, an isosurface.

    Parameters
    ----------
    result : Result
        The state to show.
    **look
        The controls' first values, as in a link of the app:

        - `show`: "density" (default), "amplitude", "spin" or "phase".
        - `hide`: the 1D lines to hide, such as "total potential".
        - `units`: "trap" (default), or "um" for laboratory units.
        - `view`: in 3D, "slice" (default), "column" or "surface".
        - `plane`: in 3D, "xy" (default), "xz" or "yz".
        - `position`, `cut`: where the slice and the line cut lie, in oscillator lengths (default 0).
        - `level`: the surface's density, as a share of the peak (default 0.2).
        - `contours`, `own_scales`, `theory`: whether to draw contours, to scale each component's
          colours on their own, and to compare with the single-mode theory (default False).

    Examples
    --------
    >>> result = sl.Condensate(dim=3, trap=(200, 200, 200)).solve()
    >>> viewer = sl.SliceViewer(result, plane="xz")  # shows itself in a notebook
    """

    def __init__(self, result: Result, **look: Any) -> None:
        super().__init__()
        if not isinstance(result, Result):
            raise ValueError(
                f"SliceViewer takes a Result, got a {type(result).__name__}. Solve first."
            )
        for key in look.keys() - set(LOOK_KEYS):
            raise checks.unknown("setting", key, LOOK_KEYS)
        values = {key: parse_view(key, str(value)) for key, value in look.items()}
        self._view = View(details=True, **values)
        self._result, self._seen = result, 0
        self._errors: dict[str, str] = {}
        self._channel = Channel(component.layout("slices.html"), self._describe, self._receive)
        self._static_view = StaticView(self._channel, "picture")
        self._draw()
        self._channel.open_with_all_so_far()

    def __panel__(self) -> AppComponent:
        return self._channel.component

    def _draw(self) -> None:
        look = self._view.look()
        self._static_view.show(look, lambda: state_frame(self._result, look))
        self._channel.draw()

    def _receive(self, message: Message) -> None:
        actions, key = picture_actions(self._view, self._result), str(message.get("key"))
        if message["type"] == "set" and key in actions:
            self._seen, self._errors = message.get("seq", self._seen), {}
            try:
                actions[key](str(message.get("value")))
            except ValueError as error:
                self._errors = {key: app_text(error)}
        self._draw()

    def _describe(self) -> Message:
        forms = picture_forms(self._view, self._result)
        if self._result.units is not None:
            forms["picture"].append(units_switch(self._view))
        warnings = " ".join(self._result.warnings)  # in Python's words, as this is for a notebook
        return {
            "forms": forms,
            "texts": {"status": status_line("warn", "Take care", warnings) if warnings else ""},
            "flags": {"theme": "light", "details": True},
            "seen": self._seen,
            "errors": self._errors,
        }
