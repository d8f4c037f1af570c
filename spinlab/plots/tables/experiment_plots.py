"""`plot_experiment`: the panels of an experiment's data, laid out as one figure for a notebook."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from html import escape
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models.annotations.legends import ColorBar

from spinlab.experiments.classics import classic_of
from spinlab.experiments.classics.definition import Chart, Comparison
from spinlab.plots.lines import LinePlot
from spinlab.plots.style import WARNING_COLOR, Line, other_line, title_option
from spinlab.plots.tables.means import Plot, Statistics, mean_plots, spread_plot
from spinlab.plots.tables.plot_table import PlotTable, is_sweep, join
from spinlab.plots.tables.single_shots import SIDE_BY_SIDE, is_picture, side_by_side

_WIDTH, _HEIGHT = 240, 180  # of a panel's frame, in pixels: three panels fill a notebook's width
_TITLE_WIDTH = 39  # characters
_THEORY_DASHES = ((), (6, 5))
_THEORY_COLOR = "#8c8c8c"  # grey, which shows on both themes and lets our results stand out


def plot_experiment(data: xr.Dataset | xr.DataArray, *readouts: str) -> hv.Layout:
    """Draw an experiment's data as a paper would.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        What `Experiment.run` or `spinlab.measure` returned, or any part or average of it.
    *readouts : str
        The names of the read-outs to show. By default, all that the data hold.

    Returns
    -------
    holoviews.Layout
        It shows in a notebook, and ``holoviews.save`` writes it to a file.

    Notes
    -----
    A number, such as a population, is drawn against time, and its last value against the scans:
    as curves, or over two dimensions as a map. A curve is the mean of the shots, and its band or
    bars are ± one standard deviation of the shots; for `spin_spectrum`, ± the standard error of
    the mean. Thirty or more shots of a single value give a histogram.

    `density`, `spin_density` and `image` are drawn for three single shots, or three values of a
    scan: in space and time in 1D, as planes in 2D, and as column densities along z in 3D.

    The whole data of a `spinlab.classic` begin with its comparison with theory, unless read-outs
    are named.

    Each panel's title gives the values at which the other dimensions are held. To choose them,
    cut the data first with ``sel`` or ``isel``. Runs that did not finish are left out of the means,
    are grey in a map, and are counted in the titles.

    Examples
    --------
    >>> bec = sl.Condensate(species="Na23", magnetization=-1)
    >>> mixing = sl.Experiment(bec).pulse("90 deg").hold("20 ms", field=sl.Scan("B", [10, 30], "uT"))
    >>> data = mixing.run(model="single-mode")
    >>> figure = sl.plot_experiment(data)
    >>> figure = sl.plot_experiment(data.sel(component=0), "populations")
    """
    table = PlotTable.of(data)
    if is_sweep(table.data):
        raise ValueError("These data are a sweep of ground states. Draw them with plot_sweep.")
    names = table.readouts(readouts)
    means = [plot for n in names if not is_picture(table, n) for plot in mean_plots(table, n)]
    pictures = [row for n in names if is_picture(table, n) for row in side_by_side(table, n)]
    classic = classic_of(data) if isinstance(data, xr.Dataset) and not readouts else None
    theory = theory_plots(classic.compare(data)) if classic else []  # type: ignore[arg-type]
    panels = [
        panel
        for plots in ([*theory, *means], *pictures)
        for first in range(0, len(plots), SIDE_BY_SIDE)
        for panel in _row(plots[first : first + SIDE_BY_SIDE])
    ]
    while isinstance(panels[-1], hv.Empty):
        panels.pop()
    layout = hv.Layout(panels).cols(SIDE_BY_SIDE)
    return layout.opts(title=title_option(_heading(table)), shared_axes=False, toolbar="right")


def _heading(table: PlotTable) -> str:
    """What holds for the whole figure, as HTML."""
    warned = int((table.warnings != "").sum())
    where = "data['warnings']" if "status" not in table.data.attrs else "data.attrs['warnings']"
    count = f" IN {warned:,} OF {table.warnings.size:,} RUNS" if table.warnings.size > 1 else ""
    flags = escape(join(table.flag(), f"WARNINGS{count}: see {where}" if warned else "", by=". "))
    in_red = flags and f'<span style="color:{WARNING_COLOR}">{flags}</span>'
    return join(escape(", ".join(table.selection())), in_red, by="<br>")


def theory_plots(comparison: Comparison) -> list[Plot]:
    """A classic's results beside its theory."""
    return list(map(_chart_plot, comparison.charts))


def _chart_plot(chart: Chart) -> LinePlot:
    theories = [curve for curve in chart.curves if curve.style == "theory"]
    results = [curve for curve in chart.curves if curve.style != "theory"]
    curves = [
        (Line(curve.label, _THEORY_COLOR, dash, width=2), curve.x, Statistics(curve.y, None))
        for curve, dash in zip(theories, _THEORY_DASHES, strict=False)
    ]
    for number, curve in enumerate(results):
        points = curve.style == "points"
        line = replace(other_line(curve.label, number), markers=points, width=0 if points else 2.5)
        curves.append((line, curve.x, Statistics(curve.y, curve.error)))
    x = np.concatenate([curve.x for curve in chart.curves]).astype(float)
    low, high = np.nanmin(x), np.nanmax(x)
    margin = 0.03 * (high - low) or 1
    ends = (low / 1.3, high * 1.3) if chart.log_x else (low - margin, high + margin)
    plot = spread_plot(curves, chart.x_label, chart.y_label)
    return replace(plot, title=chart.title, log_x=chart.log_x, log_y=chart.log_y, x_range=ends)


def _key_columns(plot: Plot) -> tuple[int, int]:
    """The count of columns that fit the key above a panel, and of the rows that it then takes."""
    lines = plot.lines if isinstance(plot, LinePlot) else ()
    lengths = [len(line.label) for line in lines if line.in_legend]
    columns = max(1, min(3, _TITLE_WIDTH // (max(lengths, default=0) + 6)))
    return columns, -(-len(lengths) // columns) if len(lengths) > 1 else 0


def _title_lines(title: str) -> list[str]:
    """A title's lines, broken at a comma where that is possible."""
    lines: list[str] = []
    for paragraph in title.split("\n"):
        first, *rest = re.split("(?<=,) ", paragraph)
        lines.append(first)
        for clause in rest:
            joined = f"{lines[-1]} {clause}"
            lines[-1:] = [joined] if len(joined) <= _TITLE_WIDTH else [lines[-1], clause]
    return [part for line in lines for part in textwrap.wrap(line, _TITLE_WIDTH)]


def _row(plots: Sequence[Plot]) -> list[Any]:
    """Panels with equal margins, since Bokeh cuts off a panel that it has had to align."""
    pairs = [(plot, _title_lines(plot.title)) for plot in plots]
    top = max(22 + 16 * len(lines) + 27 * _key_columns(plot)[1] for plot, lines in pairs)
    slanted = any(map(_has_long_ticks, plots))
    margins = {"min_border_top": top, "min_border_bottom": 140 if slanted else 56}
    panels = [_panel(replace(plot, title="\n".join(lines)), margins) for plot, lines in pairs]
    return [*panels, *(hv.Empty() for _ in range(SIDE_BY_SIDE - len(panels)))]


def _has_long_ticks(plot: Plot) -> bool:
    return max((len(text) + 1 for _, text in plot.x_ticks), default=0) * len(plot.x_ticks) > 36


def _panel(plot: Plot, margins: Mapping[str, int]) -> hv.Overlay:
    options: dict[str, Any] = {"frame_width": _WIDTH, "frame_height": _HEIGHT}
    if isinstance(plot, LinePlot):
        limits = {"xlim": plot.x_range, "ylim": plot.y_range}
        options |= {name: ends for name, ends in limits.items() if ends}
    elif plot.to_scale:
        left, bottom, right, top = plot.bounds
        options["frame_height"] = round(_WIDTH * (top - bottom) / (right - left))
    if _has_long_ticks(plot):
        options["xrotation"] = 40

    def use_smaller_type(rendered: Any, _element: Any) -> None:
        figure = rendered.state
        figure.update(min_border_left=66, **margins)
        figure.title.update(text_font_size="12.5px", text_font_style="normal")
        figure.axis.axis_label_text_font_size = "13px"
        figure.axis.major_label_text_font_size = "12px"
        for bar in figure.select(ColorBar):
            bar.major_label_text_font_size = "12px"
        for legend in figure.legend:
            columns = _key_columns(plot)[0]
            legend.update(label_text_font_size="12px", ncols=columns, glyph_width=20, spacing=7)

    return plot.overlay(use_smaller_type, **options)
