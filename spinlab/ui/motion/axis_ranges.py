"""Axis ranges and colour scales that follow a moving cloud, but change seldom."""

from dataclasses import dataclass, replace

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import AXIS_NAMES, Field, Grid
from spinlab.core.potentials import Tabulated
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import LinePlot
from spinlab.plots.state import (
    SPIN,
    TRANSVERSE,
    Snapshot,
    density_unit,
    length_unit,
    resample,
)
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.runtime.frames import Frame, Plot
from spinlab.ui.shell.view import Look

# By dimension. Where the cloud ends for the eye, as a share of the peak density: a pale colour is
# lost sooner than a low curve. And the room beside it, as a share of its width.
_FAINTEST = {1: 8e-3, 2: 6e-2, 3: 3e-2}
_MARGIN = {1: 0.105, 2: 0.03, 3: 0.06}
_FEWEST_INTERVALS = 128  # below which the arrows would be unevenly spaced
_HEADROOM = 1.15  # a scale that has to grow goes this far above the peak

Window = tuple[float, float]


def axes_in_view(look: Look, dim: int) -> str:
    """The names of the axes that the picture spans, such as "xz"."""
    return look.picture.plane if dim == 3 else "".join(AXIS_NAMES[:dim])


def _window(old: Window | None, x: Field, profile: Field, dim: int) -> Window:
    """The old range if the visible cloud lies within it, and otherwise a wider one."""
    left, right = x[profile > _FAINTEST[dim] * profile.max()][[0, -1]].tolist()
    margin = _MARGIN[dim] * (right - left) + float(x[1] - x[0])
    if old and old[0] <= left and right <= old[1]:
        return old
    low, high = old or (left, right)
    return min(low, left - margin), max(high, right + margin)


@dataclass(frozen=True)
class AxisRanges:
    """The ranges, in trap units. `windows` span all places that the cloud has visited."""

    windows: tuple[Window, ...] = ()
    component: float = 0.0  # an upper bound of each component's recent density
    total: float = 0.0  # the same for the total density
    floor: float = 0.0  # a lower bound of F_z so far

    def including(self, densities: Field, grid: Grid, shrinks: bool = True) -> "AxisRanges":
        """Ranges that hold these densities too. If `shrinks`, a scale also follows a falling peak."""

        def above(old: float, peak: float) -> float:
            least = old / _HEADROOM**6 if shrinks else 0
            return old if least < peak <= old else _HEADROOM * peak

        n, axes = densities.sum(axis=0), range(grid.dim)
        windows = tuple(
            _window(
                self.windows[a] if self.windows else None,
                x,
                n.max(tuple(set(axes) - {a})),
                grid.dim,
            )
            for a, x in enumerate(grid.axes)
        )
        m = spin.components(spin.spin_of(densities))
        lowest = float(np.dot(m, densities).min()) if grid.dim == 1 else 0.0
        return AxisRanges(
            windows,
            above(self.component, float(densities.max())),
            above(self.total, float(n.max())),
            self.floor if lowest >= self.floor else _HEADROOM**2 * lowest,
        )

    def frame(self, state: Snapshot, look: Look) -> Frame:
        """`state_frame`, with these ranges in place of the state's own."""
        if state.problem.grid.dim == 1:
            state = self._crop(state)
        uncut = replace(look, picture=replace(look.picture, cut=None))
        frame = state_frame(state, uncut, draft=True) | Frame({"cut": None})
        plots = {
            slot: self._with_ranges(slot, plot, state, look) for slot, plot in frame.plots.items()
        }
        return replace(frame, plots=plots)

    def _crop(self, state: Snapshot) -> Snapshot:
        """A 1D state without the empty ends of a box that has grown for a few fast atoms."""
        problem, grid, psi = state.problem, state.problem.grid, state.psi
        if grid.intervals[0] < _FEWEST_INTERVALS:
            finer = Grid(grid.half_width, 4 * grid.intervals[0], grid.center)
            grid, psi = finer, resample(psi, grid, finer)
        reach = np.abs(np.subtract(self.windows[0], grid.center[0])).max()
        cells = int((grid.half_width[0] - reach) / grid.spacing[0])
        count = grid.intervals[0] - 2 * cells
        if (
            cells < 1
            or count < 16
            or any(isinstance(t, Tabulated) for t in problem.potential.terms)
        ):
            return state
        smaller = Grid(count * grid.spacing[0] / 2, count, grid.center)
        return Snapshot(replace(problem, grid=smaller), psi[:, cells:-cells], state.units)

    def _with_ranges(
        self, slot: str, plot: Plot | None, state: Snapshot, look: Look
    ) -> Plot | None:
        picture, dim = look.picture, state.problem.grid.dim
        unit, factor = length_unit(state, picture).factor, density_unit(state, picture, dim).factor
        power = 0.5 if picture.amplitude else 1
        if isinstance(plot, ImagePlot):
            x, y = (self.windows[AXIS_NAMES.index(name)] for name in axes_in_view(look, dim))
            plot = replace(plot, window=(x[0] * unit, y[0] * unit, x[1] * unit, y[1] * unit))
            if look.show != "density" or not picture.shared or (picture.column and dim == 3):
                return plot
            return replace(plot, top=factor * self.component**power)
        if slot != "profile" or not isinstance(plot, LinePlot) or look.show == "phase":
            return plot
        summed = plot.traces.keys() & {"total", SPIN, TRANSVERSE}
        top = factor * (self.total if summed else self.component) ** power
        top *= state.problem.spin if summed - {"total"} else 1
        bottom = min(factor * self.floor if SPIN in summed else 0, -0.04 * top)
        x_range = tuple((state.problem.grid.axes[0][[0, -1]] * unit).tolist())
        return replace(plot, y_range=(bottom, top), x_range=x_range)
