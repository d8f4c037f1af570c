"""A sweep of two parameters, as a phase diagram."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spinlab.core.readouts.phases import PHASES
from spinlab.model.condensate import Condensate
from spinlab.model.species import SPECIES
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import joined_by_nan
from spinlab.plots.style import FONT, LIGHT, Theme, colormap, component_line, diverging_colormap
from spinlab.plots.tables.means import image_plot, statistics
from spinlab.plots.tables.plot_table import PlotAxis, PlotTable
from spinlab.studies.sweep_plan import SweepPlan

# A phase has the colour of the component that leads in it, where one does. Phases that can meet
# in a diagram differ in lightness too, for the colour-blind.
_COLORS = {
    "ferromagnetic": "#d55e00",
    "broken-axisymmetry": "#f0d722",
    "spin domains": "#cc79a7",
    "polar": "#009e73",
    "antiferromagnetic": "#1a80c4",
    "mixed": "#9a9a9a",
    "nematic": "#56b4e9",
    "cyclic": "#6a3db5",
    "vortex": "#e69f00",
    "coreless vortex": "#44aa99",
    "vortex lattice": "#332288",
    "plane wave": "#882255",
    "stripes": "#999933",
    "spin lattice": "#117733",
    "zero momentum": "#00c2d1",
}


def phase_colors(theme: Theme) -> dict[str, str]:
    """The colour of each phase, pale enough that its name can be read on top."""
    return {name: colormap(_COLORS.get(name, theme.faint), theme)[105] for name in PHASES}


def _phases_in(table: PlotTable, theme: Theme) -> list[tuple[str, str]]:
    """The name and the colour of each phase that occurs."""
    colors = enumerate(phase_colors(theme).items())
    return [pair for code, pair in colors if code in table.data["phase"].values]


def phase_key(table: PlotTable, theme: Theme) -> str:
    """The colour, the name and the meaning of each phase that occurs, as HTML."""
    return "".join(
        f'<div><span style="--hue:{color}">{name}</span><small>{PHASES[name]}</small></div>'
        for name, color in _phases_in(table, theme)
    )


def notebook_phase_key(table: PlotTable) -> str:
    """The same key with its style inline, since a notebook has none of the app's style sheets."""
    return "".join(
        f'<div style="font:13px/1.5 {FONT}"><b style="border-left:14px solid {color};'
        f'padding-left:6px">{name}</b>: {PHASES[name]}</div>'
        for name, color in _phases_in(table, LIGHT)
    )


def sweep_axes(table: PlotTable) -> list[PlotAxis]:
    """Where a sweep's points are drawn, along each of its parameters."""
    return [table.axis(dim, even=len(table.scans) > 1, ticks_if_short=False) for dim in table.scans]


def _phase_names(codes: np.ndarray, axes: list[PlotAxis]) -> Iterator[tuple[float, float, str]]:
    """Each name stands at the point furthest from its region's border."""
    from scipy.ndimage import distance_transform_edt

    for code, phase in enumerate(PHASES):
        depth = distance_transform_edt(np.pad(codes == code, 1))[1:-1, 1:-1]
        if depth.max() > 2:  # a thinner region has no room, and is named by the key alone
            deepest = np.argwhere(depth == depth.max())
            i, j = deepest[np.linalg.norm(deepest - deepest.mean(axis=0), axis=1).argmin()]
            yield float(axes[0].places[i]), float(axes[1].places[j]), phase


def crossings(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The x at which y changes its sign, by linear interpolation."""
    i = np.flatnonzero((y[:-1] * y[1:] <= 0) & (y[:-1] != y[1:]))
    return x[i] + (x[i + 1] - x[i]) * y[i] / (y[i] - y[i + 1])


def _critical_line(past: np.ndarray, other: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, ...]:
    """The single-mode theory's critical q for each value of the other parameter, from `past`[other, q].

    A lone point would not show, so it is drawn as a short dash.
    """
    heights = np.array([[*crossings(q, row), np.nan][0] for row in past])
    if (known := np.isfinite(heights)).sum() == 1:
        return other[known] + (other[1] - other[0]) * np.array([-1, 1]), heights[known][[0, 0]]
    return other, heights


def species_marks(beta_n: float) -> dict[str, tuple[float, float]]:
    """(β_s, β_a) of each species of spin 2, for as many atoms as give this β_n."""
    models = {name: Condensate(species=name) for name, atom in SPECIES.items() if atom.spin == 2}
    return {
        name: (beta_n * model.beta_s / model.beta_n, beta_n * model.beta_a / model.beta_n)
        for name, model in models.items()
    }


def border_ends(beta_s: Sequence[float], beta_a: Sequence[float]) -> list[tuple[float, float]]:
    """Where the analytic borders at q = 0, which start at the origin, leave these (low, high) ranges.

    They lie between ferromagnetic and cyclic, cyclic and nematic, and nematic and ferromagnetic.
    """
    lowest = min(max(beta_a[0], 20 * beta_s[0]), 0.0)
    ends = [(0.0, max(beta_a[1], 0.0)), (max(beta_s[1], 0.0), 0.0), (lowest / 20, lowest)]
    return [end for end in ends if any(end)]


def _with_borders(plot: ImagePlot, table: PlotTable) -> ImagePlot:
    """A map in β_s and β_a, with the analytic borders of spin 2 and a ring for each species."""
    plan, is_even = SweepPlan.of(table.data), not (plot.x_ticks or plot.y_ticks)
    if not (plan and is_even and "beta_s" in table.scans) or plan.fixed.get("q"):
        return plot
    order = 1 if table.scans[0] == "beta_s" else -1
    low, high = np.reshape(plot.bounds, (2, 2))
    ends = [[0, complex(*end[::order])] for end in border_ends(*np.c_[low, high][::order])]
    marks = {name: at[::order] for name, at in species_marks(plan.fixed.get("beta_n", 0)).items()}
    marks = {name: at for name, at in marks.items() if ((low < at) & (at < high)).all()}
    (width, height), turn = high - low, np.linspace(0, 2 * np.pi, 17)
    ring = 0.007 * width * np.cos(turn) + 0.011j * height * np.sin(turn)
    rings = np.array([complex(*at) for at in marks.values()])[:, None] + ring
    return replace(
        plot,
        traces={"theory": joined_by_nan(np.reshape(ends, (-1, 2))), "mark": joined_by_nan(rings)},
        labels=(*plot.labels, *((x, y + 0.045 * height, name) for name, (x, y) in marks.items())),
    )


def map_plots(table: PlotTable, theme: Theme) -> list[ImagePlot]:
    """The named phases, and a number that tells them apart."""
    data, dims, axes = table.data.transpose(*table.scans, ...), table.scans, sweep_axes(table)
    codes, traces = data["phase"].values, dict[str, Any]()
    if "past_critical" in data and "beta_a" not in dims:
        order = -1 if dims[0] in ("q", "field") else 1
        past = data["past_critical"].transpose(*dims[::order]).values
        traces["theory"] = _critical_line(past, *(axis.places for axis in axes[::order]))[::order]

    def plot_of(title: str, quantity: str, values: np.ndarray, **look: Any) -> ImagePlot:
        plot = image_plot(title, axes, values, (None, (0.0, len(PHASES))))
        plot = replace(plot, labels=(), strokes=("mark", "theory"), missing_color="transparent")
        return replace(plot, quantity=quantity, traces=traces, theme=theme, **look)

    phases = plot_of(
        "Magnetic phase", "magnetic phase", codes + 0.5,
        palette=tuple(phase_colors(theme).values()), colorbar=False, words=tuple(PHASES),
        labels=() if "pending" in table.status.values else tuple(_phase_names(codes, axes)),
    )  # fmt: skip
    if "beta_a" in dims:  # its phases are degenerate, so their populations tell nothing
        return [_with_borders(phases, table)]
    # Under a transverse field M may be zero throughout, and its map would be blank.
    if "magnetization" in data.data_vars and not (abs(data["magnetization"]) < 1e-4).all():
        top, values = float(data["component"].max()), statistics(table, data["magnetization"], dims)
        scale = {"palette": diverging_colormap(theme), "bottom": -top, "top": top}
        return [phases, plot_of("Magnetization M", "magnetization", values.mean, **scale)]
    shares, zero = data["populations"].where(table.finished), component_line(0)
    is_count = "given_unit" in data["populations"].attrs
    number = plot_of(
        f"{'Atoms' if is_count else 'Share of the atoms'} in {zero.label}",
        f"{'atoms' if is_count else 'share'} in {zero.label}",
        shares.sel(component=0).values,
        palette=colormap(zero.color, theme),
        top=float(shares.sum("component").max()) or 1.0,
    )
    return [phases, number]
