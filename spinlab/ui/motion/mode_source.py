"""The frame source and frame builder of a state's Bogoliubov modes.

The modes are found once, and then one of them is played in a loop.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Wave
from spinlab.core.messages import message_of
from spinlab.core.result import Result
from spinlab.model.setup import Setup
from spinlab.plots.scales import scale_of
from spinlab.plots.state import Snapshot
from spinlab.spectra.mode_names import level_names
from spinlab.spectra.modes import Mode, Modes
from spinlab.ui.lab.readouts import numbers_html
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.motion import starting_state
from spinlab.ui.motion.axis_ranges import AxisRanges
from spinlab.ui.motion.mode_ladder import ladder_html, rate_text
from spinlab.ui.runtime.frame_source import FrameSource, StepBudget
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import progress_bar, status_line, warnings_line
from spinlab.ui.shell.frame_builder import FrameBuilder, build_frame, clock_html

_LOOP_SECONDS = 2.4  # for one period, at any frequency
_FRAMES = {1: 72, 2: 36, 3: 24}  # in one loop, by dimension
_COST_RATIO = 8  # modes are allowed this many times fewer points than a state
_GROWTH = math.log(40)  # an unstable mode grows 40-fold in one loop


@dataclass(frozen=True, eq=False)
class ModeState:
    """One frame: the ground state, its modes once they are known, and the `share` of the loop."""

    state: Result
    quench: Mapping[str, Any]
    modes: Modes | None = None
    refusal: str = ""
    ring: int = 0
    share: float = 0.0

    @property
    def mode(self) -> Mode | None:
        return None if self.modes is None else starting_state.mode_of(self.modes, self.ring)


class ModeSource(FrameSource):
    """Finds the modes and loops one. `known` holds modes found earlier for the same set-up."""

    def __init__(
        self,
        start: Setup,
        changes: Mapping[str, Any],
        ring: int,
        most_points: int | None,
        known: ModeState | None = None,
    ) -> None:
        super().__init__()
        self.start, self.changes, self._most_points = start, changes, most_points
        self._mode_state = known and replace(known, ring=ring, share=0.0)
        self._ring, self._count = ring, 0
        self.live, self.loops = not ring, bool(ring)
        self.frame_seconds = _LOOP_SECONDS / _FRAMES[start.dim]
        self.heavy = known is None and (start.dim > 1 or bool(start.intervals))

    def compute_next(self, budget: StepBudget) -> tuple[ModeState, float, int]:
        with self.progress.working():
            return self._next_state(budget)

    def _next_state(self, budget: StepBudget) -> tuple[ModeState, float, int]:
        if self._mode_state is None:
            state = starting_state.ground_state(self.start, self._most_points, self.progress)
            quench = starting_state.problem_changes(state, self.start, self.changes)
            self._mode_state = ModeState(state, quench, ring=self._ring)
            if self.live and self.heavy:
                return self._mode_state, 0, 0
        mode_state = self._mode_state
        points = math.prod(mode_state.state.problem.grid.intervals)
        if self._most_points and points > (most := self._most_points // _COST_RATIO):
            refusal = (
                f"This state has {points:,} points, and this server finds modes on {most:,} at "
                "most. Use fewer atoms or intervals, or run spinlab on your own machine."
            )
            mode_state = replace(mode_state, refusal=refusal)
        if mode_state.modes is None and not mode_state.refusal:
            try:
                mode_state = replace(
                    mode_state,
                    modes=starting_state.lowest_modes(
                        mode_state.state, mode_state.quench, self.progress
                    ),
                )
            except ValueError as error:
                mode_state = replace(mode_state, refusal=message_of(error))
        self._mode_state, self.heavy = mode_state, False
        frames, self._count = _FRAMES[self.start.dim], self._count + 1
        self.ended = mode_state.mode is None or self._count > frames
        return replace(mode_state, share=(self._count - 1) / frames), _LOOP_SECONDS / frames, 0


def _time(mode: Mode, share: float) -> float:
    """The time in trap units at this share of the loop."""
    return share * (2 * math.pi / mode.frequency if mode.norm else _GROWTH / mode.growth_rate)


def _psi(mode: Mode, share: float) -> Wave:
    return mode.ringing(starting_state.amplitude_of(mode), _time(mode, share))


@lru_cache(8)
def _axis_ranges(mode: Mode) -> AxisRanges:
    """Ranges that hold the cloud throughout the loop."""
    axis_ranges, grid = AxisRanges(), mode.state.problem.grid
    for share in np.linspace(0, 1, 9):
        axis_ranges = axis_ranges.including(spin.squared(_psi(mode, share)), grid, shrinks=False)
    return axis_ranges


def _status(mode_state: ModeState, lab_units: bool) -> str:
    modes, mode = mode_state.modes, mode_state.mode
    if mode_state.refusal:
        return status_line("bad", "No modes", mode_state.refusal)
    if modes is None:
        text = "The state is found. Now its modes are being computed."
        return status_line("busy", "Solving", text, progress_bar())
    if warning := warnings_line([*mode_state.state.warnings, *modes.warnings]):
        return warning
    if mode is not None:
        name, rate = level_names(modes)[mode], rate_text(mode, lab_units)
        if not mode.norm:
            text = f"The state is unstable: this is the {name}, whose growth rate is {rate}."
            return status_line("bad", "Growing", f"{text} Run it in real time to see how it ends.")
        text = f"This is the {name}, at a frequency of {rate}. One period is played over and over."
        return status_line("busy", "Vibrating", text)
    if count := len(modes.unstable):
        some = f"{count} modes grow. The fastest are" if count > 1 else "One mode grows. It is"
        text = f"The least disturbance would destroy this state. {some} red: click to see one grow."
        return status_line("bad", "Unstable", text)
    return status_line(
        "good",
        "Stable",
        "No disturbance grows. Like a bell, the cloud rings only at certain frequencies: click a "
        "level to see that motion.",
    )


@dataclass(frozen=True)
class ModeFrameBuilder(FrameBuilder):
    """Draws the cloud, excited in the chosen mode if there is one, beside the level diagram."""

    def frame(self, mode_state: ModeState) -> Frame:
        modes, mode, lab_units = mode_state.modes, mode_state.mode, self.look.picture.microns
        state, clock = mode_state.state, ""
        if mode is None:
            cloud = state_frame(state, self.look)
        else:
            moving = Snapshot(mode.state.problem, _psi(mode, mode_state.share), state.units)
            cloud = _axis_ranges(mode).frame(moving, self.look)
            # The ladder leaves no room for the spin's shape, which would still be sent.
            cloud = replace(
                cloud, drawings={k: v for k, v in cloud.drawings.items() if k != "spinor"}
            )
            clock = clock_html(
                _time(mode, mode_state.share), scale_of("time", state.units, lab_units)
            )
        ladder = (
            "<p>No modes were found.</p>" if mode_state.refusal else "<p>Finding the modes…</p>"
        )
        if modes is not None:
            ladder = ladder_html(modes, mode_state.ring, lab_units)
        plots = dict.fromkeys(("populations", "energy", "cut", "space_time", "camera"))
        return build_frame(
            cloud | Frame(plots, {"ladder": ladder}),
            status=_status(mode_state, lab_units),
            numbers=numbers_html(state if modes is None else modes.state, lab_units),
            clock=clock,
            motion="ladder",
        )
