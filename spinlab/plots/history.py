"""A solve's populations, energy and error, against imaginary time or the solver's iterations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import holoviews as hv
import numpy as np

from spinlab.core.grid import Field
from spinlab.core.result import History, Result, thin_history
from spinlab.core.units import Units
from spinlab.plots.lines import NOTHING, LinePlot
from spinlab.plots.scales import Scale, scale_of
from spinlab.plots.style import LIGHT, PURPLE, Line, Theme, component_line

ENERGY, ABOVE, JUMP = "E", "E − ground state", "jump"
_FLOOR = 1e-14  # rounding error; a logarithmic axis cannot show zero


@dataclass(frozen=True)
class HistoryAxes:
    """The horizontal axis and the units of a history's plots.

    It is `timed` for a flow in imaginary time. For the minimiser it counts iterations.
    """

    timed: bool
    units: Units | None = None
    laboratory: bool = False
    theme: Theme = LIGHT

    def scale(self, kind: str) -> Scale:
        return scale_of(kind, self.units, self.laboratory)

    def plot(
        self, history: History, lines: dict[Line, Any], label: str, log_y: bool = False
    ) -> LinePlot:
        """These lines against time or iteration.

        Each line has a value for each row of the history, or one constant, or None. A flow is fast
        at first and then slow, so its time axis is logarithmic and omits t = 0.
        """
        time, first = self.scale("time") if self.timed else Scale(1.0, ""), int(self.timed)
        x = history.time[first:] * time.factor
        traces = {
            line.label: (x, y[first:]) if np.ndim(y) else (x[[0, -1]], np.full(2, y))
            for line, y in lines.items()
            if y is not None and len(x)
        }
        if len(x) == 1 and not self.timed:  # a start that is already the answer would draw nothing
            traces = {label: (x[0] + np.arange(2.0), y[[0, 0]]) for label, (_, y) in traces.items()}
        name = time.label("imaginary time" if self.timed else "iteration")
        return LinePlot(
            tuple(lines), name, label, traces, "", self.timed, log_y, self.theme, unit=time.unit
        )

    def energies(self, history: History) -> Field:
        """A flow's energies. For the minimiser the lowest so far, since each new start jumps up."""
        return history.energy if self.timed else np.minimum.accumulate(history.energy)

    def populations(self, history: History) -> Field:
        """Indexed [row, m]. For the minimiser, those of the lowest state so far."""
        if self.timed:
            return history.populations
        is_lowest = history.energy <= self.energies(history)
        return history.populations[np.maximum.accumulate(np.arange(len(history)) * is_lowest)]


def populations_plot(history: History, clock: HistoryAxes) -> LinePlot:
    count = clock.scale("share")
    shares = zip(history.components, count.factor * clock.populations(history).T, strict=True)
    plot = clock.plot(
        history, {component_line(m): y for m, y in shares}, count.unit or "share of atoms"
    )
    return replace(plot, y_range=(-0.04 * count.factor, 1.04 * count.factor))


def energy_plot(history: History, ground: float | None, clock: HistoryAxes) -> LinePlot:
    """The energy, with a dashed line at the ground state's, if that is known."""
    scale = clock.scale("energy")
    level = None if ground is None else ground * scale.factor
    lines = {
        Line(ENERGY, PURPLE): clock.energies(history) * scale.factor,
        Line("ground state", clock.theme.faint, (6, 4), 2): level,
    }
    return clock.plot(history, lines, scale.label("E" if clock.timed else "lowest E"))


def error_plot(history: History, ground: float | None, clock: HistoryAxes) -> LinePlot:
    """The residual, and the energy above the ground state's, on a logarithmic axis."""
    scale = clock.scale("energy")

    def floored(values: Field) -> Field:
        return np.maximum(values, _FLOOR) * scale.factor

    above = None if ground is None else floored(clock.energies(history) - ground)
    lines = {
        Line(ABOVE, PURPLE): above,
        Line("residual", clock.theme.faint, (6, 4), 2.5): floored(history.residual),
    }
    return clock.plot(history, lines, scale.label("error"), log_y=True)


def plot_with_jump(plot_of: Callable[[History], LinePlot], flow: History, end: Result) -> LinePlot:
    """A flow's plot, followed by a gap, an upright dotted line, and the values of another state."""
    last = flow.time[-1] or 1.0
    span = max(last / flow.time[1], 10) if len(flow) > 1 else 10  # of the logarithmic axis
    times = last * span ** np.array([0, 0.05, 0.15])
    values = (end.energy, end.populations, end.residual)
    plot, after = plot_of(flow), plot_of(History(times, *(np.array([v] * 3) for v in values)))
    traces = {}
    for label, (x_after, y_after) in after.traces.items():
        x, y = plot.traces.get(label, NOTHING)
        traces[label] = np.r_[x, x_after[0], x_after], np.r_[y, np.nan, y_after]
    heights = np.concatenate([y for _, y in traces.values()])
    low, high = plot.y_range or (np.nanmin(heights), np.nanmax(heights))
    # A legend that lists the components has no room for it.
    mark = Line(JUMP, plot.theme.faint, (2, 4), 2.5, in_legend=len(plot.lines) < 3)
    traces[JUMP] = np.full(2, x_after[0] / span**0.025), np.array([low, high])
    return replace(plot, lines=(*plot.lines, mark), traces=traces)


def plot_history(history: History) -> hv.Layout:
    """The populations and the energy of a flow, or the residual and the energy of the minimiser.

    The minimiser jumps between starts, so its populations would tell nothing.
    """
    clock = HistoryAxes(timed=len(history) > 1 and bool(history.time[1] != 1))
    history = thin_history(history, 2000, log_time=clock.timed)
    first = populations_plot(history, clock) if clock.timed else error_plot(history, None, clock)
    plots = (first, energy_plot(history, None, clock))
    return hv.Layout([plot.overlay(width=440, height=320) for plot in plots]).opts(
        shared_axes=False
    )
