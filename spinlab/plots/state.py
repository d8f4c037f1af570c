"""The options for drawing a state, and its density profiles in 1D."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spinlab.core import spin
from spinlab.core.bases import sine
from spinlab.core.grid import AXIS_NAMES, Field, Grid, Wave
from spinlab.core.initial_guess import thomas_fermi
from spinlab.core.problem import Problem
from spinlab.core.result import Result
from spinlab.core.units import Units
from spinlab.plots.lines import LinePlot
from spinlab.plots.scales import Scale, density_scale, scale_of
from spinlab.plots.style import LIGHT, PURPLE, Line, Theme, component_line
from spinlab.studies.single_mode_theory import single_mode_ground_state

EMPTY = 1e-8  # a smaller population is drawn as empty, not as noise blown up to full scale
SPIN, TRANSVERSE = "spin density", "transverse spin"
THOMAS_FERMI, POTENTIAL = "Thomas-Fermi", "potential (scaled)"
OPTIONAL_CURVES = (SPIN, TRANSVERSE, THOMAS_FERMI, POTENTIAL)
_FEWEST_INTERVALS = 512  # of a curve that looks smooth
_MOST_POINTS = 1024  # of a curve: about one for each pixel


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that a picture needs of a state, which need not be stationary."""

    problem: Problem
    psi: Wave
    units: Units | None = None


State = Result | Snapshot


@dataclass(frozen=True)
class Picture:
    """The options for drawing a state.

    In 3D, `plane` is cut at `position` along its normal, or with `column` integrated along it.
    `cut` is the height of a line cut through a plane. Both places are in trap units.
    """

    amplitude: bool = False
    microns: bool = False  # laboratory units: µm, Hz, ms and atoms
    plane: str = "xy"
    position: float = 0.0
    column: bool = False
    contours: bool = False
    cut: float | None = None
    theme: Theme = LIGHT
    draft: bool = False  # for a frame of a playback: no finer than the screen needs
    shared: bool = True  # one colour scale for all components
    cropped: bool = True  # a plane is shown as far as the cloud reaches, and not to its walls
    omitted: tuple[str, ...] = ()  # those of OPTIONAL_CURVES that need not be computed

    @property
    def quantity(self) -> tuple[str, str]:
        """The name and the symbol of what is drawn."""
        return ("amplitude", "|φ|") if self.amplitude else ("density", "n")

    @property
    def zoom_unit(self) -> str:
        """A plot's `unit`, whose change resets its zoom."""
        return "µm" if self.microns else ""


def place_text(state: State, picture: Picture, axis: int, index: int) -> str:
    """A grid point's place along one axis, such as "z = 1.5 µm"."""
    factor, unit = length_unit(state, picture)
    place = f"{state.problem.grid.axes[axis][index] * factor:.3g}".replace("-", "−")
    return f"{AXIS_NAMES[axis]} = {place}{' µm' if unit == 'µm' else ''}"


def length_unit(state: State, picture: Picture) -> Scale:
    return scale_of("length", state.units, picture.microns)


def density_unit(state: State, picture: Picture, dim: int) -> Scale:
    """The scale of a density in `dim` dimensions, or of an amplitude if the picture shows that."""
    factor, unit = density_scale(state.units, picture.microns, dim)
    if picture.amplitude:
        return Scale(factor**0.5, f"√({unit})" if unit else "")
    return Scale(factor, unit)


def resample(psi: np.ndarray, grid: Grid, shown: Grid) -> np.ndarray:
    """The same fields, real or complex, on another grid over the same box."""
    if np.iscomplexobj(psi):
        return resample(psi.real, grid, shown) + 1j * resample(psi.imag, grid, shown)
    return sine.resample(np.ascontiguousarray(psi, float), grid, shown)


@lru_cache(16)
def _smooth_grid(grid: Grid) -> Grid:
    return Grid(grid.half_width, _FEWEST_INTERVALS, grid.center)


def smooth_profile(state: State, picture: Picture) -> tuple[Field, Wave]:
    """A 1D state's x in the picture's unit, and ψ there, interpolated to draw smoothly."""
    grid, psi = state.problem.grid, state.psi
    shown = grid if grid.intervals[0] >= _FEWEST_INTERVALS else _smooth_grid(grid)
    psi = psi if shown is grid else resample(psi, grid, shown)
    stride = -(-psi.shape[1] // _MOST_POINTS)
    return shown.axes[0][::stride] * length_unit(state, picture).factor, psi[:, ::stride]


def spin_lines(count: int) -> tuple[Line, Line]:
    """F_z and F⊥. With five components, the first one's usual colour is taken."""
    return (
        Line(SPIN, "#cc79a7" if count < 5 else "#56b4e9", (12, 4, 3, 4), 2.5),
        Line(TRANSVERSE, PURPLE, (5, 3), 2.5),
    )


def _scaled_potential(state: State) -> Field:
    """The potential scaled from 0 to 1, and NaN where it is far above the cloud's mean potential."""
    potential = state.problem.potential_values - state.problem.potential_values.min()
    mean_potential = np.average(potential, weights=spin.density(state.psi))
    ceiling = min(potential.max(), 20 * mean_potential + 10) or 1.0
    return np.where(potential <= ceiling, potential / ceiling, np.nan)


def profile_plot(state: State, picture: Picture) -> LinePlot:
    """The components, their sum, F_z and F⊥, the Thomas-Fermi curve and the potential, in 1D."""
    problem, theme = state.problem, picture.theme
    x, psi = smooth_profile(state, picture)
    length = length_unit(state, picture)
    factor, _ = density = density_unit(state, picture, 1)
    stride = -(-problem.grid.shape[0] // _MOST_POINTS)
    own_x = problem.grid.axes[0][::stride] * length.factor

    def height_of(n: Field) -> Field:
        return factor * (np.sqrt(n) if picture.amplitude else n)

    densities = spin.abs2(psi)
    total = height_of(densities.sum(axis=0))
    signed = picture.amplitude and not np.iscomplexobj(psi)
    lines = [component_line(m) for m in problem.components]
    heights = factor * psi if signed else height_of(densities)
    traces = {line.label: (x, height) for line, height in zip(lines, heights, strict=True)}
    traces["total"] = (x, total)
    lines.append(Line("total", theme.ink, width=2.5))
    if not picture.amplitude:
        if SPIN not in picture.omitted:
            traces[SPIN] = (x, factor * (np.array(problem.components) @ densities))
        if TRANSVERSE not in picture.omitted:
            traces[TRANSVERSE] = (x, factor * np.abs(spin.transverse(psi)))
        lines += spin_lines(len(psi))
    if problem.softest_coupling > 0 and THOMAS_FERMI not in picture.omitted:
        approximation = height_of(thomas_fermi(problem)[::stride])
        # Far outside its range of validity it would dwarf the state itself.
        traces[THOMAS_FERMI] = (
            own_x,
            np.where(approximation < 2 * total.max(), approximation, np.nan),
        )
    if POTENTIAL not in picture.omitted:
        traces[POTENTIAL] = (own_x, _scaled_potential(state)[::stride] * total.max())
    lines += [
        Line(THOMAS_FERMI, "#e69f00" if len(psi) < 5 else "#a6761d", (6, 4), 2),
        Line(POTENTIAL, theme.faint, width=1.5, alpha=0.5),
    ]
    return LinePlot(
        tuple(lines),
        length.label("x"),
        density.label("amplitude φ" if signed else " ".join(picture.quantity)),
        traces,
        theme=theme,
        unit=length.unit,
        draft=picture.draft,
    )


def with_single_mode(plot: LinePlot, state: State, picture: Picture) -> LinePlot:
    """Behind each component, its single-mode share of the total, once the state has converged."""
    lines = [
        Line(f"{line.label}, single mode", line.color, width=9, alpha=0.25, in_legend=False)
        for line in map(component_line, state.problem.components)
    ]
    model = (
        single_mode_ground_state(state) if isinstance(state, Result) and state.converged else None
    )
    x, total = plot.traces["total"]
    traces = {
        line.label: (x, total * share ** (0.5 if picture.amplitude else 1))
        for line, share in zip(lines, model.populations if model else (), strict=False)
    }
    key = Line("single mode", picture.theme.faint, width=9, alpha=0.25)
    traces[key.label] = (x[:1], np.zeros(1))  # a legend has no sample of an empty line
    return replace(plot, lines=(*plot.lines, *lines, key), traces={**plot.traces, **traces})
