"""The traces and the space-time picture of a live run, in bounded memory.

It keeps about one row for each pixel, however long the run lasts.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spinlab.core.grid import Field
from spinlab.core.readouts.measurements import centre_and_width
from spinlab.dynamics.moment import Moment
from spinlab.plots.real_time.run_charts import rgba_colours
from spinlab.ui.motion.axis_ranges import AxisRanges

_FIRST_SPAN, _LONGEST_SPAN = 4 * math.pi, 128 * math.pi  # 2 and 64 periods of the trap
_MOST_ROWS, _PROFILES, _COLUMNS = 640, 192, 144  # about the plots' sizes in pixels
# One pixel of the space-time picture: its RGBA word, and each density in per cent of `peak_density`.
_PIXEL = np.dtype([("colour", "u4"), ("percent", "u1", 8)])


class Traces(NamedTuple):
    """In trap units, with time as the first index, and then the component or the axis."""

    time: Field
    energy: Field
    populations: Field
    centre: Field
    width: Field


@dataclass(frozen=True, eq=False)
class HistoryBuffer:
    """An immutable history, whose time axis doubles when full, and in the end scrolls by half.

    Rows are bytes in a tuple, so that the histories of all frames share them.
    """

    first: float = 0.0  # the time at the left end of the axis
    span: float = _FIRST_SPAN
    rows: tuple[bytes, ...] = ()  # the fields of Traces at each time
    profiles: tuple[bytes, ...] = ()  # the space-time picture's rows, evenly spaced in time
    peak_density: float = 0.0  # at the start
    axis_ranges: AxisRanges = field(default_factory=AxisRanges)

    @property
    def traces(self) -> Traces:
        table: np.ndarray = np.frombuffer(b"".join(self.rows), np.float32)
        table = table.reshape(len(self.rows), -1)
        dim = len(self.axis_ranges.windows)
        return Traces(table[:, 0], table[:, 1], *np.split(table[:, 2:], [-2 * dim, -dim], axis=1))

    @property
    def space_time(self) -> np.ndarray:
        """Indexed [time, x], with the fields of _PIXEL."""
        return np.frombuffer(b"".join(self.profiles), _PIXEL).reshape(-1, _COLUMNS)

    @property
    def space_time_end(self) -> float:
        return self.first + len(self.profiles) * self.span / _PROFILES

    def with_moment(self, time: float, now: Moment) -> "HistoryBuffer":
        history = self
        while time > history.first + history.span:
            history = history._with_later_window()
        rows, grid, densities = history.rows, now.hamiltonian.grid, now.density
        if not rows or time - _time_of(rows[-1]) >= history.span / _MOST_ROWS or now.status:
            centre, width = centre_and_width(densities.sum(axis=0), grid)
            row = [time, now.energy, *now.populations, *centre, *width]
            rows += (np.array(row, np.float32).tobytes(),)
        history = replace(
            history, rows=rows, axis_ranges=self.axis_ranges.including(densities, grid)
        )
        before = self.axis_ranges if self.rows else history.axis_ranges
        return history._with_profiles(time, now, before) if grid.dim == 1 else history

    def _with_later_window(self) -> "HistoryBuffer":
        """Double the time axis and thin the rows, or at the longest span drop the older half."""
        if self.span < _LONGEST_SPAN:
            rows = self.rows[::2] if len(self.rows) > _MOST_ROWS / 2 else self.rows
            return replace(self, span=2 * self.span, rows=rows, profiles=self.profiles[::2])
        first = self.first + self.span / 2
        rows = tuple(row for row in self.rows if _time_of(row) >= first)
        return replace(self, first=first, rows=rows, profiles=self.profiles[_PROFILES // 2 :])

    def _with_profiles(self, time: float, now: Moment, before: AxisRanges) -> "HistoryBuffer":
        """Add the rows that are due, after resampling the old ones if the x range has widened."""
        (low, high), places = before.windows[0], _columns(self.axis_ranges.windows[0])
        profiles = self.profiles
        peak_density = self.peak_density or float(now.density.sum(axis=0).max())
        if profiles and (low, high) != self.axis_ranges.windows[0]:
            old = np.floor((places - low) / (high - low) * _COLUMNS).astype(int)
            wider = self.space_time.take(old, 1, mode="clip")
            wider[:, (old < 0) | (old >= _COLUMNS)] = 0
            profiles = tuple(row.tobytes() for row in wider)
        due = min(int((time - self.first) / self.span * _PROFILES) + 1, _PROFILES) - len(profiles)
        if due > 0:
            x = now.hamiltonian.grid.axes[0]
            sampled = np.array([np.interp(places, x, each, 0, 0) for each in now.density])
            profile = np.zeros(_COLUMNS, _PIXEL)
            profile["colour"] = rgba_colours(sampled / peak_density)
            profile["percent"][:, : len(sampled)] = np.rint(100 * sampled.T / peak_density).clip(
                0, 255
            )
            profiles += (profile.tobytes(),) * due
        return replace(self, profiles=profiles, peak_density=peak_density)


def _time_of(row: bytes) -> float:
    return float(np.frombuffer(row, np.float32)[0])


def _columns(window: tuple[float, float]) -> Field:
    """The x at the centre of each column of the space-time picture."""
    return window[0] + (np.arange(_COLUMNS) + 0.5) * (window[1] - window[0]) / _COLUMNS
