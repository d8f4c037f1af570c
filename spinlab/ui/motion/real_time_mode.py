"""The lab's mode "real-time": the controls act on a cloud that moves.

It turns the visitor's input into requests to a `RunSource`.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from spinlab.dynamics.pulses_and_kicks import checked_shares
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import parse_number
from spinlab.plots.state import length_unit
from spinlab.plots.style import MOST_COMPONENTS
from spinlab.ui.export.downloads import FIGURES, Download, setup_download, value_text
from spinlab.ui.lab.starting_populations import share_keys, with_share
from spinlab.ui.lab.state_view import picture_actions, picture_forms
from spinlab.ui.motion.axis_ranges import axes_in_view
from spinlab.ui.motion.cloud import Operations
from spinlab.ui.motion.run_files import run_download
from spinlab.ui.motion.run_frames import RunFrameBuilder
from spinlab.ui.motion.run_source import RunRequests, RunSource, RunState
from spinlab.ui.runtime import limits
from spinlab.ui.runtime.controls import Control, button, segments, slider, speeds, toggle
from spinlab.ui.shell.model_changes import model_changes
from spinlab.ui.shell.session import Action, Content, Page, Session
from spinlab.ui.shell.view import (
    View,
    is_new_cloud,
    parse_view,
    quenched_values,
    start_of,
    start_text,
)

_OPERATION_HINTS = {
    "pulse": "Send a radio pulse, which turns every spin about y by the angle beside this button.",
    "kick": "Push the whole cloud along x.",
    "noise": "Add faint random ripples to each component, as a real cloud has.",
}
_KICK, _NOISE = 1.0, 0.01
_TRACES = {"energy": "Energy", "centre": "Centre", "width": "Width"}
_TRACES_HINT = "Plot the energy, the centre of mass, or the cloud's rms width about that centre."
_SAME_MAGNETIZATION = 0.005  # half a step of its slider
_USUAL_FLIGHT = 5.0  # in trap units: the cloud grows about fivefold
_DRIVE_KEYS = ("rabi", "rabi_x", "rabi_y")
_SLOTS = ("profile", *(f"image{i}" for i in range(MOST_COMPONENTS)))


def _flight_ms(start: Setup, view: View) -> float:
    return view.flight or float(f"{_USUAL_FLIGHT * start.units.time * 1e3:.1g}")


def _flight_time(start: Setup, view: View) -> float | None:
    """The time of flight in trap units, or None while the cloud is in its trap."""
    return _flight_ms(start, view) / 1e3 / start.units.time if view.release else None


def _changes(start: Setup, now: Setup, view: View) -> dict[str, Any]:
    """What acts on the cloud: the parameters that differ from its start, and the damping."""
    return quenched_values(start, now) | ({"damping": view.damping} if view.damping else {})


def run_source_for(now: Setup, view: View, most_points: int | None) -> RunSource:
    """The run that a link opens on.

    No ground state has both a drive and a fixed M, so there the drive is switched on at t = 0.
    """
    start = start_of(now, view.quench_from)
    if start.magnetization is not None:
        start = Setup(start.values | {"rabi": ()})
    operations = Operations(view.pulse, view.kick, view.noise)
    requests = RunRequests(_changes(start, now, view), operations, flight=_flight_time(start, view))
    return RunSource(start, requests, view.ring, most_points, view.populations)


class RealTimeMode(Page):
    downloads = (*FIGURES, "page", "history", "snippet", "setup")

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._last_shown: RunState | None = None  # whose grid sets the sliders' ends
        self._open()

    def _open(self) -> None:
        """Play a new run, from the model and the view as they are."""
        session, view, self._values = self.session, self.session.view, Setup.of(self.session.model)
        most = session.most_points and min(session.most_points, limits.moving_points())
        self._view, self._run_source = view, run_source_for(self._values, view, most)
        self._streamer = session.play(self._run_source, self._on_shown)

    def _start_again(self, _text: str = "") -> None:
        """Make a new cloud: the start that the controls' present values describe."""
        view = self.session.view
        view.quench_from, view.ring, view.pulse, view.kick, view.noise = "", 0, 0.0, 0.0, 0.0
        self._open()

    def _request(self, **requests: object) -> None:
        if self._run_source.request(**requests):
            self._streamer.cut()

    def sync(self, visible: bool) -> None:
        session, view, run_source = self.session, self.session.view, self._run_source
        if view.mode != "real-time":
            # Another mode is taking over, and its ground state needs a free M in a drive.
            if view is self._view and session.model.rabi:
                session.update_model({"magnetization": None})
            return
        now = Setup.of(session.model)
        if view.populations and len(view.populations) != 2 * now.atom.spin + 1:
            view.populations = None  # they were for a species of the other spin
        seen = self._streamer.shown
        has_ended = view.release or run_source.error or (seen and seen.cloud.stepper.status)
        is_changed = now != self._values or view.damping != run_source.requests.changes.get(
            "damping", 0
        )
        is_new = is_new_cloud(run_source.given, now) or view.populations != run_source.populations
        if view is not self._view:  # a whole set-up was opened
            self._open()
        elif is_new or (has_ended and is_changed):
            self._start_again()
        else:
            self._values, view.quench_from = now, start_text(run_source.given, now)
            self._request(
                changes=_changes(run_source.given, now, view),
                flight=_flight_time(run_source.given, view),
            )
        builder = self._builder()
        self._streamer.configure(builder, builder.frame, view.speed, visible)

    def _builder(self) -> RunFrameBuilder:
        view = self._view
        return RunFrameBuilder(view.look(self.session.theme), view.pendulum, view.trace)

    def _on_shown(self, run_state: RunState) -> None:
        before = self.control_overrides()
        self._last_shown, self.session.model.step = run_state, run_state.cloud.stepper.now
        if self.control_overrides() != before:
            self.session.channel.draw()

    @property
    def actions(self) -> Mapping[str, Action]:
        # The Sweep page shares these keys, and solves for ground states.
        keys = (*_DRIVE_KEYS, "magnetization", "free") if self.session.view.page != "sweep" else ()
        return {
            **{key: partial(self._set_drive_or_magnetization, key) for key in keys},
            **picture_actions(
                self.session.view, self._last_shown.cloud.snapshot if self._last_shown else None
            ),
            **{
                key: partial(self._set_share, index)
                for index, key in enumerate(share_keys(self.session.model.spin))
            },
            "populations": self._set_populations,
            "do_pulse": lambda _: self._apply(Operations(math.radians(self._view.pulse_angle))),
            "do_kick": lambda _: self._apply(Operations(kick=_KICK)),
            "do_noise": lambda _: self._apply(Operations(noise=_NOISE)),
            "laser": self._move_laser,
            "start_again": self._start_again,
        }

    def _set_drive_or_magnetization(self, key: str, text: str) -> None:
        """Set one and leave the other. Here M is that of the start, which a drive may then turn."""
        model, lab_units = self.session.model, self.session.view.units == "um"
        if key in _DRIVE_KEYS:
            changes = model_changes(model, key, text, lab_units)
            changes.pop("magnetization", None)
        else:
            changes = model_changes(model.copy(rabi=()), key, text, lab_units)
        self.session.update_model(changes)

    def _set_populations(self, text: str) -> None:
        if (populations := parse_view("populations", text)) is not None:
            checked_shares(populations, self.session.model.spin)
        self.session.view.populations = populations

    def _set_share(self, index: int, text: str) -> None:
        view = self.session.view
        if view.populations:  # or the slider has left the screen since it was moved
            view.populations = with_share(view.populations, index, text)

    def _apply(self, operations: Operations) -> None:
        self._request(operations=self._run_source.requests.operations.then(operations))

    def _move_laser(self, text: str) -> None:
        """Send the laser spot to "x y" in the plot's units. An empty text switches it off."""
        if not text or self._last_shown is None:
            self._request(target=None)
            return
        state, look = self._last_shown.cloud.snapshot, self._builder().look
        unit = length_unit(state, look.picture).factor
        given = zip(axes_in_view(look, state.problem.grid.dim), text.split(), strict=False)
        self._request(target={name: parse_number(name, word) / unit for name, word in given})

    def download(self, kind: str) -> Download:
        """Files hold the run up to the frame that is on the screen."""
        if kind == "setup":
            return setup_download(self._values)
        if self._streamer.shown is None:
            raise ValueError("There is no run to save yet.")
        states = self._run_source.computed_states
        played = [computed for computed in states if computed.at <= self._streamer.at]
        return run_download(kind, played or states[:1], self._builder())

    def control_overrides(self) -> Mapping[str, Control]:
        """Hints on the controls whose values differ from those that the cloud was made with."""
        start, seen = self._run_source.given, self._last_shown
        overrides: dict[str, Control] = {}
        for name in quenched_values(start, self._values):
            if name == "rabi" and not start.rabi:  # its usual hint says more than "It was none"
                continue
            was = value_text(name, start.values[name])
            key = "trap_frequency" if name == "trap" else name
            overrides[key] = {"help": f"It was {was} when the cloud was made."}
        if seen is not None and start.magnetization is not None:
            now = seen.cloud.stepper.now.magnetization
            # In a drive M passes through its first value, and the label must not flicker then.
            if self._values.rabi or abs(now - start.magnetization) > _SAME_MAGNETIZATION:
                overrides["magnetization"] = {
                    "label": '<span class="long">Starting magnetization</span>',
                    "help": "The present M is below the plots.",
                }
        return overrides

    def _operation_controls(self) -> list[Control]:
        if not self._view.release:
            title = "Switch the trap off, and photograph the components after their flight."
            pulse, *others = (
                button(f"do_{name}", name.capitalize(), title=hint)
                for name, hint in _OPERATION_HINTS.items()
            )
            degrees = self._view.pulse_angle
            angle = slider("pulse_angle", "Pulse angle", degrees, 0, 180, 5, unit="°", compact=True)
            return [pulse, angle, *others, button("release", "Release", sends="1", title=title)]
        flight = _flight_ms(self._run_source.given, self._view)
        step = float(f"{0.2 * self._run_source.given.units.time * 1e3:.1g}")
        return [
            button("release", "Back to the trap", sends="0"),
            slider(
                "flight", "Flight time", flight, step, 100 * step, step, unit="ms", compact=True
            ),
        ]

    def content(self) -> Content:
        view, streamer = self._view, self._streamer
        title = (
            "Show what the populations would do if the cloud kept its shape, as a pendulum does."
        )
        again = "Start again, with the values that the controls show now."
        forms = {
            "operations": self._operation_controls(),
            "tools": [speeds(view.speed), button("start_again", "New cloud", title=again)],
            "populations": [toggle("pendulum", "Pendulum", view.pendulum) | {"title": title}],
            "energy": [
                segments("trace", "Trace", view.trace, _TRACES, bare=True, title=_TRACES_HINT)
            ],
            **(picture_forms(view, self._last_shown.cloud.snapshot) if self._last_shown else {}),
        }
        return Content(
            forms,
            {"pinned": ""} | ({"status": status} if (status := streamer.status) else {}),
            {"stale": streamer.shown is None, "transport": True},
            {slot: {"drag": "laser"} for slot in _SLOTS},
        )
