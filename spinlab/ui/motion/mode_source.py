"""A state's Bogoliubov modes: their level diagram, their frame source and their frames.

The modes are found once, and then one of them is played in a loop.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Wave
from spinlab.core.messages import message_of
from spinlab.core.result import Result
from spinlab.model.setup import Setup
from spinlab.plots.modes import KINDS, RED
from spinlab.plots.scales import scale_of
from spinlab.plots.state import Snapshot
from spinlab.spectra.modes import Mode, Modes, level_names
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.motion import starting_state
from spinlab.ui.motion.axis_ranges import AxisRanges
from spinlab.ui.runtime.frame_source import FrameSource, StepBudget
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import progress_bar, status_line, warnings_line
from spinlab.ui.shell.frame_builder import FrameBuilder, build_frame, clock_html, numbers_html

if TYPE_CHECKING:
    from spinlab.plots.slides import SlidePanel

_MOST_GROWING = 3
_LOOP_SECONDS = 2.4  # for one period, at any frequency
_FRAMES = {1: 72, 2: 36, 3: 24}  # in one loop, by dimension
_COST_RATIO = 8  # modes are allowed this many times fewer points than a state
_GROWTH = math.log(40)  # an unstable mode grows 40-fold in one loop


class LevelRow(NamedTuple):
    """One level of the diagram, which stands for all its degenerate modes."""

    number: int  # as the link's key `ring` has it
    mode: Mode
    name: str
    degeneracy: int

    @property
    def label(self) -> str:
        return f"{self.name} ({self.degeneracy} modes)" if self.degeneracy > 1 else self.name

    @property
    def height(self) -> float:
        """The frequency. Growing modes are drawn below zero, at minus their growth rate."""
        return self.mode.frequency if self.mode.norm else -self.mode.growth_rate


def rate_text(mode: Mode, lab_units: bool) -> str:
    """The mode's frequency, or its growth rate if it grows, with the unit."""
    units = mode.state.units
    if mode.norm:
        scale = scale_of("rotation", units, lab_units)
        return f"{mode.frequency * scale.factor:#.4g} {scale.unit}"
    if lab_units and units:
        return f"{mode.growth_rate / units.time:#.3g} /s"
    return f"{mode.growth_rate:#.3g} ω"


def _colour(mode: Mode) -> str:
    return KINDS.get(mode.name.split()[0], KINDS["density"]) if mode.norm else RED


def rows_of(modes: Modes) -> list[LevelRow]:
    """The highest level first, and growing modes last. A level's row stands for its first mode."""
    names = level_names(modes)
    rows: list[LevelRow] = []
    for listed, sign, most in ((modes, 1, None), (modes.unstable, -1, _MOST_GROWING)):
        levels: dict[str, LevelRow] = {}
        for number, mode in enumerate(listed, 1):
            row = levels.get(names[mode], LevelRow(sign * number, mode, names[mode], 0))
            levels[row.name] = row._replace(degeneracy=row.degeneracy + 1)
        rows += reversed(list(levels.values())[:most])
    return rows


def ladder_panel(modes: Modes, ring: int, lab_units: bool) -> "SlidePanel":
    """The diagram as a panel of an SVG, PNG or GIF figure."""
    from spinlab.plots.slides import Ladder, LadderLevel, SlidePanel

    scale = scale_of("rotation", modes.state.units, lab_units)
    levels = tuple(
        LadderLevel(
            row.height * scale.factor,
            f"{row.label}, {rate_text(row.mode, lab_units)}"
            + (" (shown)" if row.number == ring else ""),
            _colour(row.mode),
        )
        for row in rows_of(modes)
    )
    return SlidePanel("Modes", Ladder(levels, scale.label("frequency")))


def _button(row: LevelRow, ring: int, lab_units: bool) -> str:
    number, mode = row.number, row.mode
    remark = {0: "at a rate of", -1: "lowers the energy,"}.get(mode.norm, "")
    name = escape(row.label)
    return (
        f'<button data-act="ring" data-value="{0 if number == ring else number}" '
        f'aria-pressed="{str(number == ring).lower()}" style="--hue:{_colour(mode)}" '
        f'class="{"" if mode.norm else "grows"}"><span>{name}</span> '
        f"<b><small>{remark}</small> {rate_text(mode, lab_units)}</b></button>"
    )


def ladder_html(modes: Modes, ring: int, lab_units: bool) -> str:
    """The levels as an SVG to scale, each joined by a line to its button."""
    rows = rows_of(modes)
    heights = [row.height for row in rows]
    top, bottom = max([*heights, 1e-9]), min([*heights, 0.0])

    def level(height: float) -> float:
        return 4 + 92 * (top - height) / (top - bottom)

    paths = [f'<path class="zero" d="M0 {level(0):.1f}H55"/>']
    for row, ((number, mode, *_), height) in enumerate(zip(rows, heights, strict=True)):
        y, stroke = f"{level(height):.1f}", f'stroke="{_colour(mode)}"'
        paths += [
            f'<path class="lead" {stroke} d="M55 {y}L100 {100 * (row + 0.5) / len(rows):.1f}"/>',
            f'<path class="{"chosen" if number == ring else ""}" {stroke} d="M0 {y}H55"/>',
        ]
    opening = '<svg viewBox="0 0 100 100" preserveAspectRatio="none" aria-hidden="true">'
    buttons = "".join(_button(row, ring, lab_units) for row in rows)
    return f"{opening}{''.join(paths)}</svg><div>{buttons}</div>"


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
        axis_ranges = axis_ranges.including(spin.abs2(_psi(mode, share)), grid, shrinks=False)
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
