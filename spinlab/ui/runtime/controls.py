"""Descriptions of controls, which pages put in their forms and static/js/controls.js draws.

A label and a note are our own HTML. Help lines, values, options and errors are shown as text.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spinlab.parsing.numbers import as_text, unambiguous

Control = dict[str, Any]
Forms = dict[str, list[Control]]

_SPEEDS = {0.25: "¼×", 0.5: "½×", 1: "1×", 2: "2×", 4: "4×", 16: "16×"}


def slider(
    key: str, label: str, value: float, low: float, high: float, step: float, **more: Any
) -> Control:
    """A slider with a box for a typed value, which may lie outside the slider's range.

    `more` may hold unit, help, log (then `step` is in decades), and compact.
    """
    text = f"{value:.10g}"
    if len(text) > 6:  # 1e7 fits the box, and is not mistaken for 1000000
        text = min(
            text,
            np.format_float_scientific(value, 9, trim="-", exp_digits=1).replace("+", ""),
            key=len,
        )
    return {
        "type": "slider",
        "key": key,
        "label": label,
        "value": value,
        "text": unambiguous(key, text),
        "min": low,
        "max": high,
        "step": step,
        **more,
    }


def segments(key: str, label: str, value: Any, options: Mapping[str, str], **more: Any) -> Control:
    """A row of buttons of which one is pressed. `options` has the label of each value."""
    return {
        "type": "segments",
        "key": key,
        "label": label,
        "value": as_text(value),
        "options": list(options.items()),
        **more,
    }


def select(key: str, label: str, value: Any, options: Mapping[str, str], **more: Any) -> Control:
    return segments(key, label, value, options, **more) | {"type": "select"}


def speeds(speed: float) -> Control:
    """The list of playback speeds, which the browser applies without waiting for the server."""
    options = {as_text(s): _SPEEDS.get(s, f"{s:g}×") for s in sorted({*_SPEEDS, speed})}
    return select("speed", "Speed", speed, options, bare=True)


def textbox(key: str, label: str, value: Any, **more: Any) -> Control:
    return {"type": "textbox", "key": key, "label": label, "value": as_text(value), **more}


def toggle(key: str, label: str, value: bool) -> Control:
    return {"type": "toggle", "key": key, "label": label, "value": value}


def button(key: str, text: str, **more: Any) -> Control:
    """`more` may hold icon, title, disabled, pressed, and `sends`, the text for its action."""
    return {"type": "button", "key": key, "value": text, **more}


def upload(key: str, label: str, limit: int, **more: Any) -> Control:
    return {"type": "upload", "key": key, "label": label, "limit": limit, **more}


def note(key: str, html: str) -> Control:
    return {"type": "note", "key": key, "value": html}
