"""The page in the browser: one Panel component that lays out controls, text and plots.

Python describes what is on the screen and the component draws it. Its controls are native
elements, so they take typed values and work with a keyboard and a screen reader, and changing
text does not make Bokeh lay out the plots again.
"""

import base64
import json
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any

import panel as pn
import param
from panel.custom import Children, JSComponent
from panel.io.state import set_curdoc

from spinlab.ui.widgets import Forms

_CHANGE_WITH_EVERY_FRAME = ("transport",)


def asset(name: str) -> str:
    return (files("spinlab.ui") / "static" / name).read_text(encoding="utf-8")


class Screen(JSComponent):
    """`template` has elements marked data-form, data-text and data-slot, which are filled by name."""

    template = param.String()
    slot_names = param.List()
    slots = Children()
    # JSON, which Bokeh sends much faster than nested dictionaries.
    forms = param.String(
        "{}", doc="The controls of each form, and the last input that they reflect."
    )
    frame = param.String(
        "{}", doc="The HTML of each text, the page's flags, and a ticket to return."
    )
    surface = param.String("", doc="The isosurface.")

    _esm = "\n".join(asset(name) for name in ("controls.js", "surface.js", "screen.js"))
    _stylesheets = [asset("style.css")]  # noqa: RUF012

    def __init__(
        self,
        template: str,
        slots: Sequence[str],
        on_message: Callable[[dict[str, Any]], None],
        **params: Any,
    ) -> None:
        columns = [pn.Column(sizing_mode="stretch_both", margin=0) for _ in slots]
        super().__init__(
            template=template, slot_names=list(slots), slots=columns, margin=0, **params
        )
        self._on_message = on_message

    def slot(self, name: str) -> pn.Column:
        return self.slots[self.slot_names.index(name)]

    def publish(
        self,
        forms: Forms,
        texts: dict[str, str],
        flags: dict[str, Any],
        *,
        seen: int,
        errors: dict[str, str],
        ticket: int = 0,
        query: str | None = None,
    ) -> None:
        """`flags` become data attributes for the style sheet, and `query` goes into the address."""
        live = {name: forms[name] for name in _CHANGE_WITH_EVERY_FRAME if name in forms}
        steady = {name: controls for name, controls in forms.items() if name not in live}
        self.param.update(
            forms=json.dumps({"forms": steady, "seen": seen, "errors": errors, "query": query}),
            frame=json.dumps({"forms": live, "texts": texts, "flags": flags, "ticket": ticket}),
        )

    def offer(self, name: str, data: bytes) -> None:
        """Hand the browser a file to save."""
        self._send_msg(json.dumps({"name": name, "data": base64.b64encode(data).decode()}))

    @classmethod
    def _patch_datamodel_ref(cls, props: Any, ref: str) -> None:
        # Panel would walk through every plot for nested data models on each update, which costs
        # as much as the rest of a frame. There are none.
        if f"__ref:{ref}" not in props.tags:
            props.tags.append(f"__ref:{ref}")

    def _process_bokeh_event(self, doc: Any, event: Any) -> None:
        # Panel would also mark the server busy and idle again. A message comes back for every
        # frame, so that is a tenth of the work for a class, and the page has a status of its own.
        with set_curdoc(doc):
            self._process_event(event)

    def _handle_msg(self, data: Any) -> None:
        if isinstance(data, dict):
            self._on_message(data)
