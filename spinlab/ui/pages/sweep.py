"""The Sweep page: ground states as curves against one parameter, or as a map against two."""

from collections.abc import Mapping
from functools import partial
from html import escape
from typing import Any

import xarray as xr

from spinlab.core.messages import Message, message_of
from spinlab.files.csv_export import columns_of
from spinlab.model.parameters import TABLE
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import as_text, parse_number
from spinlab.parsing.units import has_unit
from spinlab.plots.tables.phase_diagrams import sweep_axes
from spinlab.plots.tables.sweep_plots import in_laboratory_units, name_of, plot_table, with_theory
from spinlab.studies.sweeps import Sweep
from spinlab.ui.export.downloads import Download
from spinlab.ui.export.table_pages import SWEEP_SLOTS, sweep_frame, sweep_page
from spinlab.ui.lab.parameter_controls import shown_scale
from spinlab.ui.lab.sidebar import dimension_control, species_controls
from spinlab.ui.pages import sweep_kinds
from spinlab.ui.pages.sweep_kinds import BOXES, axis_texts, base_of
from spinlab.ui.runtime import component
from spinlab.ui.runtime.controls import Control, button, note, select, textbox, toggle
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import APP, status_line
from spinlab.ui.runtime.work_queue import BackgroundSolves, StaticView
from spinlab.ui.shell.model_changes import with_shown_unit
from spinlab.ui.shell.session import Action, Content, Page, Session
from spinlab.ui.shell.view import parse_view

_RANGE_HELP = "Write first:last:count, as in 0:1:11, or list the values."
_THEORY_HELP = "This simple theory assumes that the clouds of all m have the same shape."


def _frame(
    table: xr.Dataset | None, status: str, theme: str, theory: bool, laboratory: Setup | None
) -> Frame:
    """The plots of a sweep so far. The status is in the frame, so "Done" never labels older plots."""
    frame = Frame(dict.fromkeys(SWEEP_SLOTS), {"phases": "", "sweep_status": status})
    if table is None:
        return frame
    table = with_theory(table) if theory else table
    frame |= sweep_frame(plot_table(in_laboratory_units(table, laboratory)), theme)
    legend = sweep_kinds.theory_legend(table) if theory else ""
    return frame | Frame(texts={"phases": frame.texts["phases"] + legend})


def _in_shown_unit(text: str, factor: float) -> str:
    """Multiply the values and the ends of the ranges in a text, unless it has units or an error."""
    if factor == 1 or has_unit(text):
        return text
    try:
        words = [word.split(":") for word in text.split()]
        scaled = [[f"{parse_number('', end) * factor + 0.0:.4g}" for end in w[:2]] for w in words]
    except ValueError:
        return text
    return " ".join(":".join(ends + word[2:]) for ends, word in zip(scaled, words, strict=True))


class SweepPage(Page):
    """Sweeps the lab's set-up in worker processes, and draws the points as they finish."""

    layout = component.layout("sweep.html")

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._static_view = StaticView(session.channel, "sweep")
        self._inputs: Any = None
        self._sweep: Sweep | None = None
        self._batch: BackgroundSolves | None = None
        self._error = Message("")

    @property
    def _laboratory(self) -> Setup | None:
        """The set-up that converts the plots to laboratory units, or None for trap units."""
        model, view = self.session.model, self.session.view
        return Setup.of(model) if view.units == "um" and view.sweep != "spin2" else None

    def sync(self, visible: bool) -> None:
        session, texts = self.session, axis_texts(self.session.model, self.session.view)
        values = Setup.of(session.model).values if texts else {}
        inputs = {name: value for name, value in values.items() if name not in texts}, texts
        if self._batch is not None and (not visible or inputs != self._inputs):
            self._batch.cancel()
            self._batch = None
        if visible and inputs != self._inputs:
            self._inputs, self._sweep, self._error = inputs, None, Message("")
            try:
                self._sweep = sweep_kinds.plan(session.model, session.view, session.most_points)
            except ValueError as error:
                self._error = message_of(error)
        if visible and self._batch is None and self._sweep is not None:
            self._batch = BackgroundSolves(session.channel, self._sweep.jobs, self._sweep.record)

    @property
    def actions(self) -> Mapping[str, Action]:
        return {
            **{key: partial(self._set_values, key) for key in BOXES},
            "sweep_open": self._open_in_lab,
            "sweep_save": self._save,
            "sweep_page": self._save_page,
        }

    def _set_values(self, key: str, text: str) -> None:
        model, view = self.session.model, self.session.view
        if name := dict(zip(BOXES, axis_texts(model, view), strict=False)).get(key):
            text = with_shown_unit(model, name, text, view.units == "um")
        view.choose(key, parse_view(key, text))

    def _open_in_lab(self, text: str) -> None:
        """Open the point nearest to a click, whose text is "x y" in the plot's units."""
        if self._sweep is None:
            return
        session, table = self.session, in_laboratory_units(self._sweep.table, self._laboratory)
        axes, point = sweep_axes(plot_table(table)), {}
        for name, axis, at in zip(self._sweep.axes, axes, text.split(), strict=False):
            point[name] = self._sweep.axes[name][abs(axis.places - float(at)).argmin()]
        values = sweep_kinds.opened_point(session.model, session.view, point)
        session.open_setup(
            values | session.view.changed_settings() | {"page": "lab", "mode": "instant"}
        )

    def _save(self, _text: str) -> None:
        if self._sweep is not None:
            columns = partial(columns_of, self._sweep.snapshot(APP))
            self.session.send_file(Download("spinlab-sweep.csv", columns))

    def _save_page(self, _text: str) -> None:
        if self._sweep is not None:
            session, view, table = self.session, self.session.view, self._sweep.snapshot(APP)
            values = (
                None if view.sweep == "spin2" else Setup.of(base_of(session.model, view)).values
            )
            page = partial(sweep_page, table, view.look(session.theme), values, session.most_points)
            session.send_file(Download("spinlab-sweep.html", page))

    def _model_controls(self) -> list[Control]:
        """The species, the dimension, the swept values, and a note of what is held fixed."""
        model, view = self.session.model, self.session.view
        texts, setup = axis_texts(model, view), Setup.of(base_of(model, view))
        boxes = []
        for key, (name, text) in zip(BOXES, texts.items(), strict=False):
            scale = shown_scale(setup, TABLE[name], view.units == "um")
            label = name_of(name) if has_unit(text) else scale.label(name_of(name))
            shown = _in_shown_unit(text, scale.factor)
            boxes.append(textbox(key, label[0].upper() + label[1:], shown, help=_RANGE_HELP))
        rest = ", ".join(
            f"{name_of(name)}&nbsp;=&nbsp;{escape(as_text(value))} "
            f"{TABLE[name].unit if isinstance(value, float) else ''}".rstrip()
            for name, value in setup.as_dict().items()
            if TABLE[name].slider and name not in texts
            if name in ("atoms", "magnetization") or value != TABLE[name].default
        )
        return [
            *species_controls(model),
            dimension_control(model),
            *boxes,
            note("sweep_base", f"Everything else is as you left it in the lab ({rest})."),
            toggle("theory", "Show the single-mode theory", view.theory) | {"help": _THEORY_HELP},
        ]

    def _controls(self) -> list[Control]:
        kind = self.session.view.sweep
        return [
            select("sweep", "Sweep", kind, sweep_kinds.KINDS),
            *(
                [note("sweep_base", sweep_kinds.SPIN_TWO_NOTE)]
                if kind == "spin2"
                else self._model_controls()
            ),
            button("sweep_save", "Download (CSV)"),
            button("sweep_page", "Save as web page"),
        ]

    def _status(self, sweep: Sweep) -> str:
        if sweep.done < sweep.total and self._batch is not None:
            return self._batch.status_html(sweep.done, sweep.total, "points are done.")
        if cautions := sweep.cautions():
            return status_line("warn", "Done, with warnings", [*cautions])
        text = f"All {sweep.done} ground states are found. Click a point to open it in the lab."
        return status_line("good", "Done", text)

    def content(self) -> Content:
        sweep, view = self._sweep, self.session.view
        status = (
            status_line("bad", "Cannot sweep", self._error)
            if sweep is None
            else self._status(sweep)
        )
        table = None if sweep is None else sweep.table.copy(deep=True)
        look = status, self.session.theme, view.theory and view.sweep != "spin2"
        self._static_view.show(
            (None if table is None else table.attrs["plan"], view.units, *look),
            partial(_frame, table, *look, self._laboratory),
        )
        axes = tuple(axis_texts(self.session.model, view))
        return Content(
            {"sweep": self._controls()},
            {"sweep_introduction": sweep_kinds.introduction(view.sweep, axes)},
            {"rendering": self._static_view.rendering},
            {slot: {"tap": "sweep_open"} for slot in SWEEP_SLOTS},
        )
