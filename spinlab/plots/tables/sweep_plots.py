"""`plot_sweep`: a sweep as curves against one parameter, or as a phase diagram over two."""

from collections.abc import Sequence
from dataclasses import replace

import holoviews as hv
import numpy as np
import xarray as xr

from spinlab.core.readouts.phases import PHASES
from spinlab.core.readouts.summary import typeset_symbol
from spinlab.model.parameters import TABLE
from spinlab.model.setup import Setup
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import LinePlot, joined_by_nan
from spinlab.plots.modes import KINDS, RED
from spinlab.plots.scales import UNITS, scale_of
from spinlab.plots.style import LIGHT, PURPLE, Line, Theme
from spinlab.plots.tables import phase_diagrams
from spinlab.plots.tables.means import Plot, line_plot, statistics
from spinlab.plots.tables.plot_table import PlotTable
from spinlab.studies.single_mode_theory import SingleMode
from spinlab.studies.sweep_plan import SweepPlan

# The words before the symbol on an axis. Other parameters go by their label in the table.
_WORDS = {
    "magnetization": "magnetization",
    "atoms": "atoms",
    "q": "Zeeman shift",
    "field": "field",
    "p": "linear Zeeman shift",
    "rotation": "rotation",
    "spin_orbit": "spin-orbit coupling",
    "rabi": "Rabi frequency",
    "raman": "Raman wavenumber",
    "beta_n": "repulsion",
    "beta_s": "spin coupling",
    "beta_a": "pairing",
}
_ENERGIES = ("energy", "mu", "lam")


def name_of(name: str) -> str:
    """A parameter in words with its symbol, such as "Zeeman shift q"."""
    if name in _WORDS:
        return f"{_WORDS[name]} {typeset_symbol(name)}"
    return TABLE[name].label.lower() if name in TABLE else name


def in_laboratory_units(table: xr.Dataset, setup: Setup | None) -> xr.Dataset:
    """The table in Hz, µm and atoms, for this set-up's trap. An axis given in a unit keeps it."""
    if setup is None:
        return table
    table = table.copy()
    kinds = dict.fromkeys(_ENERGIES, "energy")
    kinds |= {name: TABLE[name].kind or "" for name in map(str, table["energy"].dims)}
    if "atoms" not in table.dims:
        kinds |= dict.fromkeys({"populations", "single_mode"} & set(map(str, table)), "share")
    for name, kind in kinds.items():
        if (kind in UNITS or kind == "share") and "given_unit" not in table[name].attrs:
            scale = scale_of(kind, setup.units, True, setup.atom.g or 0)
            values = table[name].values * scale.factor
            table[name] = (table[name].dims, values, {"given_unit": scale.unit})
    return table


def with_theory(table: xr.Dataset) -> xr.Dataset:
    """The table with two more variables, from the single-mode approximation.

    `single_mode` holds its populations, and `past_critical` by how much q exceeds its critical
    value. Both are NaN where the theory makes no prediction.
    """
    if (plan := SweepPlan.of(table)) is None:
        raise ValueError(
            "The theory needs the sweep's plan, and this table has lost that attribute. Leave "
            "theory out, or sweep again."
        )
    dims, components = table["energy"].dims, table["component"].values.tolist()
    shares = np.full((*table["energy"].shape, len(components)), np.nan)
    past = np.full(table["energy"].shape, np.nan)
    repulsion = table["energy_parts"].sel(part="density").transpose(*dims).values
    labels = {name: table[name].values for name in plan.swept if name in table.coords}
    is_diagram = len(drawn_dims(plot_table(table))) == 2  # which has no room for populations
    for index in map(tuple, np.argwhere(table["converged"].values)):
        at = dict(zip(dims, index, strict=True))
        physics = plan.physics({k: v.item(at.get(k, 0)) for k, v in labels.items()})
        # The energy of the repulsion is β_n ∫n²/2.
        model = SingleMode.of(physics, 2 * repulsion[index] / (physics["beta_n"] or np.nan))
        if model is None:
            continue
        if not is_diagram:
            known = dict(enumerate(model.populations))
            shares[index] = [known.get(model.spin - m, 0.0) for m in components]
        free = model.spin == 1 and model.magnetization is None
        if (critical := model.border_q(model.p) if free else model.critical_q) is not None:
            past[index] = model.q - critical
    return table.assign(single_mode=((*dims, "component"), shares), past_critical=(dims, past))


def plot_table(sweep: xr.Dataset) -> PlotTable:
    """With the names and units that its plots show, and each phase as its place in PHASES."""
    sweep = sweep.drop_dims("part", errors="ignore").copy()
    if "mode" in sweep.dims:  # named as a read-out's own dimension, and so no parameter
        sweep = sweep.rename(mode="frequencies_0")
    codes, phases = {name: code for code, name in enumerate(PHASES)}, sweep["phase"]
    sweep["phase"] = (phases.dims, np.vectorize(codes.get, [float])(phases.values, np.nan))
    for name in (*map(str, sweep["energy"].dims), *_ENERGIES):
        own = "ħω" if name in _ENERGIES else TABLE[name].unit if name in TABLE else ""
        unit = sweep[name].attrs.get("given_unit", "oscillator lengths" if own == "a" else own)
        words = typeset_symbol(name) if name in _ENERGIES else name_of(name)
        sweep[name].attrs = {"long_name": words, "units": unit}
    return PlotTable.of(sweep)


def drawn_dims(table: PlotTable) -> list[str]:
    """The two parameters of a phase diagram, or the one that curves run along."""
    dims = sorted(table.scans, key=table.has_texts)
    return dims if len(dims) == 2 and table.is_map(dims, fewest=2) else dims[:1]


def sweep_plots(table: PlotTable, theme: Theme = LIGHT) -> list[Plot]:
    """The plots over all the parameters that the table has left, which are two at most."""
    if len(table.scans) == 2:
        return [*phase_diagrams.map_plots(table, theme)]
    plots = _curve_plots(table, table.scans[0], theme) if table.scans else []
    return [replace(p, title="", y_range=None, theme=theme, unit=p.x_label) for p in plots]


def _curve_plots(table: PlotTable, dim: str, theme: Theme) -> list[LinePlot]:
    """The quantity that the parameter changes most comes first."""
    data = table.data

    def plot_of(values: xr.DataArray, symbol: str, label: str) -> LinePlot:
        y = statistics(table, values.round(8), [dim])
        return line_plot(table, dim, [(Line(symbol, PURPLE), y)], label, points=True)

    plots = [_populations(table, dim, theme)]
    if has_free_m := "magnetization" in data.data_vars:
        plots.append(plot_of(data["magnetization"], "M", "magnetization M"))
    turning = data.get("angular_momentum")
    if turning is not None and (dim == "rotation" or abs(turning).max() > 1e-6):
        plots.insert(0, plot_of(turning, "L", "angular momentum per atom (ħ)"))
    # At the ends of M's range only μ + mλ has a meaning, and a result calls that μ.
    top = data["component"].values.max()
    inside = ~data[dim].isin([-top, top]) if dim == "magnetization" else True
    for name in _ENERGIES[:2] if has_free_m else _ENERGIES:
        values = data[name].where(name == "energy" or inside)
        plots.append(plot_of(values, typeset_symbol(name), table.label(name)))
    return [*plots, _frequencies(table, dim)] if "frequencies" in data else plots


def _populations(table: PlotTable, dim: str, theme: Theme) -> LinePlot:
    """With the single-mode theory behind them, if the table holds it."""
    data, series = table.data, table.series("populations")
    shares = [(line, statistics(table, values, [dim])) for line, values in series]
    label = data["populations"].attrs.get("given_unit", "share of the atoms")
    plot, x = line_plot(table, dim, shares, label, points=True), table.axis(dim).places
    if "single_mode" not in data:
        return plot
    key = Line("single mode", theme.faint, width=10, alpha=0.25)
    extra = {}
    for line, values in table.series("single_mode"):
        band = replace(key, label=f"{line.label}, single mode", color=line.color, in_legend=False)
        extra[band] = (x, values.values)
    extra[key] = (x[:1], np.zeros(1))  # a legend has no sample of an empty line
    top = np.nanmax([0, *data["populations"].values.flat])
    strokes = phase_diagrams.crossings(x, data["past_critical"].values)[:, None] + [0, 1j * top]
    extra[Line("critical q", theme.ink, (6, 4), 2)] = joined_by_nan(strokes)
    return _with_lines(plot, extra)


def _frequencies(table: PlotTable, dim: str) -> LinePlot:
    """The modes' frequencies as one line with gaps, and the growth rate."""
    x, data = table.axis(dim).places, table.data.where(table.finished)
    levels = data["frequencies"].transpose(..., dim).values.reshape(-1, len(x))
    growth = (Line("growth rate", RED), statistics(table, data["growth_rate"], [dim]))
    curves = [growth] if data["growth_rate"].max() > 0 else []
    plot = line_plot(table, dim, curves, "frequency (ω)", points=True)
    line = Line("frequencies", KINDS["density"], width=2, markers=True)
    return _with_lines(plot, {line: joined_by_nan(x + 1j * levels)})


def _with_lines(plot: LinePlot, lines: dict[Line, tuple[np.ndarray, np.ndarray]]) -> LinePlot:
    traces = {line.label: trace for line, trace in lines.items()}
    return replace(plot, lines=(*plot.lines, *lines), traces={**plot.traces, **traces})


def with_mark(plot: Plot, place: Sequence[float]) -> Plot:
    """A plot with a vertical line at one value of the sweep, or a frame around one cell of its map."""
    if isinstance(plot, ImagePlot):
        half_cell = np.ptp(np.reshape(plot.bounds, (2, 2)), axis=0) / plot.values.shape / 2
        x, y = (place + half_cell * [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]).T
        return replace(plot, traces={**plot.traces, "mark": (x, y)})
    heights = np.concatenate([y for _, y in plot.traces.values()])
    ends = np.array([np.fmin.reduce(heights), np.fmax.reduce(heights)])
    line = Line("this state", plot.theme.ink, width=2, alpha=0.6, in_legend=False)
    return _with_lines(plot, {line: (np.full(2, place[0]), ends)})


def plot_sweep(table: xr.Dataset, *, theory: bool = False) -> hv.Layout:
    """Draw a sweep: curves against one parameter, or a phase diagram over two.

    Parameters
    ----------
    table : xarray.Dataset
        What `sweep` returned, or a part of it with one or two parameters. Texts, and in a diagram
        uneven numbers, are set out at equal distances.
    theory : bool, default False
        Add the single-mode theory: its populations, and its critical q.

    Returns
    -------
    holoviews.Layout
        The populations, the energy and the chemical potentials, with M, ⟨L_z⟩ and the modes'
        frequencies where the sweep has them. For two parameters, the magnetic phases with their
        key, and M or the share in m = 0. If one of the two is a few texts, such as species, each
        of those gets its own curves.

    Notes
    -----
    Points that did not converge are left out. A diagram in `beta_s` and `beta_a` always has the
    analytic borders and the species of spin 2.

    Examples
    --------
    >>> table = sl.sweep(sl.Condensate(species="Na23", magnetization=0.5), q=[0, 0.1, 0.2])
    >>> picture = sl.plot_sweep(table, theory=True)
    """
    if len(dims := table["energy"].squeeze().dims) not in (1, 2):
        raise ValueError(
            f"plot_sweep draws one or two parameters, and this sweep has {dims}. Pick a part of "
            "it first, with table.sel(...) or table.isel(...)."
        )
    whole = plot_table(with_theory(table) if theory else table)
    parts, is_diagram = [whole], len(drawn_dims(whole)) == 2
    for dim in set(whole.scans) - set(drawn_dims(whole)):
        parts = [whole.at({dim: index}) for index in range(whole.data.sizes[dim])]
    plots = [
        replace(p, title=p.title or "".join(part.fixed))
        for part in parts
        for p in sweep_plots(part)
    ]
    size = {"width": 440 if len(plots) > 1 else 660, "height": 400 if is_diagram else 300}
    layout = hv.Layout([plot.overlay(**size) for plot in plots]).cols(2)
    key = phase_diagrams.notebook_phase_key(whole) if is_diagram else ""
    return layout.opts(title=key, shared_axes=False)
