"""Read-outs averaged over shots: curves with bands, maps, histograms and spectra.

Only runs that finished enter a mean.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from spinlab.core.grid import Field
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import LinePlot
from spinlab.plots.style import LIGHT, PURPLE, Line, colormap, diverging_colormap, other_line
from spinlab.plots.tables.plot_table import PlotAxis, PlotTable, Series, join, literal, unit_of

Plot = LinePlot | ImagePlot
ColourScale = tuple[str | None, tuple[float, float]]  # a colour or None for diverging, and its ends
_MISSING = "#b4b9c2"  # grey, since the page's white is the colour of zero
_MOST_MARKERS = 30  # points of a scan that are drawn one by one, with error bars
_FEWEST_IN_A_HISTOGRAM = 30  # shots
_DECADES = 6  # of a spectrum's colour scale, which spans the growth from the vacuum's noise


class Statistics(NamedTuple):
    """Over the shots that finished. `spread` is None without shots."""

    mean: Field
    spread: Field | None


Curves = Sequence[tuple[Line, Statistics]]


def statistics(table: PlotTable, values: xr.DataArray, dims: Sequence[str]) -> Statistics:
    """The mean and the sample standard deviation, or for a spectrum the mean's standard error.

    A spectrum scatters by as much as its mean, so its deviation would hide the curve. Without
    shots, a run that went wrong is drawn in time as far as it got, and is otherwise left out.
    """
    if "shot" in values.dims or not ("time" in dims and table.has_time):
        values = values.where(table.finished)
    values = values.broadcast_like(table.status)
    if "shot" not in values.dims:
        return Statistics(_finite(values.transpose(*dims).values), None)
    shots = _finite(values.transpose("shot", *dims).values)
    count = np.isfinite(shots).sum(axis=0)
    mean = np.nansum(shots, axis=0) / np.where(count, count, np.nan)
    variance = np.nansum((shots - mean) ** 2, axis=0) / np.where(count > 1, count - 1, np.nan)
    return Statistics(mean, np.sqrt(variance / (np.maximum(count, 1) if "k" in dims else 1)))


def _finite(values: Field) -> Field:
    return np.where(np.isfinite(values), values, np.nan)


def title(table: PlotTable, subject: str, detail: str = "") -> str:
    """Up to three lines: what is drawn; where and how; and what went wrong."""
    return join(subject, join(*table.fixed, detail), table.flag(), by="\n")


def _averaging(table: PlotTable, how: str) -> str:
    """Such as "mean ± s.d. of 8 shots"."""
    if "shot" not in table.status.dims:
        return ""
    counts = table.finished.sum("shot").values
    fewest, most = int(counts.min()), int(counts.max())
    number = f"{most:,}" if fewest == most else f"up to {most:,}"
    return f"{how} of {number} {'shot' if most == 1 else 'shots'}"


def _subject(name: str) -> str:
    return literal(name.replace("spin_", "spin ").replace("angular_", "angular "))


def value_range(arrays: Sequence[Field], flattest: float = 1e-6) -> tuple[float, float]:
    """The ends of an axis for these values. It spans at least this share of their size, and 1e-9,
    so that the integration's own error does not look like a motion."""
    values = np.concatenate([np.ravel(array) for array in arrays])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    if max(-low, high) < 1e-9:
        return -1.0, 1.0
    margin = max(0.05 * (high - low), (flattest * max(-low, high) - (high - low)) / 2)
    return low - margin, high + margin


def _on_one_scale(plots: list[LinePlot], kind: str) -> list[Plot]:
    heights = [y for plot in plots for _, y in plot.traces.values()]
    heights += [end for plot in plots for _, *ends in plot.spreads.values() for end in ends]
    ends = value_range(heights, 0.02 if kind == "energy" else 1e-3)
    return [replace(plot, y_range=ends) for plot in plots]


def line_plot(
    table: PlotTable, dim: str, curves: Curves, y_label: str, points: bool = False
) -> LinePlot:
    """Against one dimension. A short scan is drawn with `points` and error bars, as texts are."""
    x, x_label, ticks = table.axis(dim)
    points = points or (dim in table.scans and (len(x) <= _MOST_MARKERS or bool(ticks)))
    # Later markers are smaller, so that equal values, as those of m = ±1 often are, all show.
    sizes = np.linspace(10, 5, len(curves)).tolist() if len(curves) > 1 else [7.0]
    width = 0 if ticks else 2 if points else 2.5  # texts have no order, so no line joins them
    styled = [
        (replace(line, marker_size=size, markers=points, width=width), x, values)
        for (line, values), size in zip(curves, sizes, strict=False)
    ]
    geometric = points and x[0] > 0 and x[-1] >= 100 * x[0] and np.median(x) < 0.2 * x[-1]
    margin = 0.5 if ticks else 0.04 * (x[-1] - x[0]) if points else 0
    return replace(
        spread_plot(styled, x_label, y_label),
        log_x=bool(geometric),
        x_range=(x[0] / 1.3, x[-1] * 1.3) if geometric else (x[0] - margin, x[-1] + margin),
        x_ticks=ticks,
    )


def spread_plot(
    curves: Sequence[tuple[Line, Field, Statistics]], x_label: str, y_label: str
) -> LinePlot:
    """Each line's mean at its x, with error bars if it has markers and else with a band."""
    lines, traces, spreads = [], {}, {}
    for line, x, (mean, spread) in curves:
        traces[line.label] = (x, np.atleast_1d(mean))
        if spread is not None:
            line = replace(line, spread="bars" if line.markers else "band")
            spreads[line.label] = (x, *np.atleast_1d(mean - spread, mean + spread))
        lines.append(line)
    return LinePlot(tuple(lines), x_label, y_label, traces, spreads=spreads)


def _mean_curves(table: PlotTable, name: str, subject: str, dim: str, curves: Curves) -> LinePlot:
    how = _averaging(table, "mean ± s.e.m." if dim == "k" else "mean ± s.d.")
    plot = line_plot(table, dim, curves, table.label(name))
    return replace(plot, title=title(table, subject, how))


def _curve_plot(table: PlotTable, name: str, dim: str) -> LinePlot:
    """Each part of a read-out against the one dimension that the table has left."""
    curves = [(line, statistics(table, values, [dim])) for line, values in table.series(name)]
    subject = _part_name(name, curves[0][0]) if len(curves) == 1 else _subject(name)
    return _mean_curves(table, name, subject, dim, curves)


def _curve_families(table: PlotTable, name: str, dim: str, scan: str) -> list[LinePlot]:
    """Against `dim`, for each value of a short scan: a panel each if the read-out has several
    parts, which then keep their colours, and otherwise a curve each."""
    parts = [table.at({scan: i}) for i in range(table.data.sizes[scan])]
    if len(series := table.series(name)) > 1:
        return [_curve_plot(part, name, dim) for part in parts]
    unit, curves = unit_of(table.data[scan]), []
    for i, (part, label) in enumerate(zip(parts, table.short_labels(scan), strict=True)):
        failure = f" ({part.flag().lower()})" if part.flag() and part.status.size == 1 else ""
        line = other_line(f"{label} {unit}".strip() + failure, i)
        curves.append((line, statistics(part, series[0].values.isel({scan: i}), [dim])))
    subject = f"{_part_name(name, series[0].line)}, for each {literal(scan)}"
    return [_mean_curves(table, name, subject, dim, curves)]


def _part_name(name: str, line: Line) -> str:
    return join(_subject(name), "" if line.label == "value" else line.label)


def image_plot(
    heading: str, axes: Sequence[PlotAxis], values: Field, scale: ColourScale
) -> ImagePlot:
    """Values [across, up] on even axes."""
    (left, right), (bottom, top) = (
        (x[0] - (x[1] - x[0]) / 2, x[-1] + (x[1] - x[0]) / 2) for x, _, _ in axes
    )
    (color, ends), known = scale, np.isfinite(values).any()
    return ImagePlot(
        title=heading,
        x_label=axes[0].label,
        y_label=axes[1].label,
        palette=colormap(color, LIGHT) if color else diverging_colormap(LIGHT),
        values=values,
        bounds=(left, bottom, right, top),
        top=ends[1],
        labels=() if known else (((left + right) / 2, (bottom + top) / 2, "no data"),),
        to_scale=False,
        bottom=ends[0],
        quantity="value",
        strokes=(),
        missing_color=_MISSING,
        x_ticks=axes[0].ticks,
        y_ticks=axes[1].ticks,
    )


def _maps(table: PlotTable, name: str, dims: Sequence[str]) -> list[Plot]:
    """The mean of each part of a read-out over two dimensions."""
    axes, plots, kind = [table.axis(dim, even=True) for dim in dims], [], table.kind(name)
    for line, values in table.series(name):
        mean, label = statistics(table, values, dims).mean, table.label(name)
        low, high = (float(end.reduce(mean, axis=None)) for end in (np.fmin, np.fmax))
        color: str | None = line.color if "component" in values.coords else PURPLE
        if kind == "spin_spectrum" and high > 0:
            mean = np.log10(np.maximum(mean, high / 10**_DECADES))
            label, low, high = f"spin spectrum: log₁₀ {label}", np.nanmin(mean), np.nanmax(mean)
        elif kind not in ("populations", "energy") and min(-low, high) > 0.05 * (high - low):
            color, low, high = None, min(low, -high), max(high, -low)
        if not high - low > 1e-3 * max(-low, high) + 1e-9:
            low, high = value_range([mean], 0.02)
        subject = label if line.label == "value" else f"{line.label}: {label}"
        missing = "grey: no data" if np.isnan(mean).any() else ""
        heading = title(table, subject, join(_averaging(table, "mean"), missing))
        plots.append(image_plot(heading, axes, mean, (color, (low, high))))
    return list(plots)


def _histogram(table: PlotTable, name: str, series: Series) -> LinePlot:
    shots = series.values.values[table.finished.values & np.isfinite(series.values.values)]
    bins = min(int(np.sqrt(len(shots))) + 2, 40)
    counts, edges = np.histogram(shots, bins, value_range([shots]))
    x, y = np.repeat(edges, 2), np.r_[0, np.repeat(counts, 2), 0].astype(float)
    line = replace(series.line, dash=(), width=2, spread="band")
    mean, spread = map(float, statistics(table, series.values, []))  # type: ignore[arg-type]
    detail = f"{_averaging(table, 'mean ± s.d.')}:\n{mean:.5g} ± {spread:.2g}".replace("\n-", "\n−")
    return LinePlot(
        (line,),
        table.label(name),
        "shots",
        {line.label: (x, y)},
        title(table, _part_name(name, line), detail),
        y_range=(0, 1.05 * max(y.max(), 1)),
        spreads={line.label: (x, np.zeros_like(y), y)},
    )


def _single_values(table: PlotTable, name: str) -> list[Plot]:
    """A read-out with no axis: histograms of many shots, or else a point for each part."""
    series = table.series(name)
    if int(table.finished.sum()) >= _FEWEST_IN_A_HISTOGRAM:
        return [_histogram(table, name, one) for one in series]
    points = []
    for place, (line, values) in enumerate(series):
        marker = replace(line, markers=True, width=0, in_legend=False)
        points.append((marker, np.array([float(place)]), statistics(table, values, [])))
    plot = replace(
        # The ticks say it all, and HoloViews refuses an empty label.
        spread_plot(points, " ", table.label(name)),
        title=title(table, _subject(name), _averaging(table, "mean ± s.d.")),
        x_range=(-0.5, len(series) - 0.5),
        x_ticks=tuple(enumerate(line.label for line, _ in series)),
    )
    return _on_one_scale([plot], table.kind(name))


def _plots_over(table: PlotTable, name: str, dims: Sequence[str]) -> list[Plot]:
    """Over the dimensions that are left, which are two at most. The first lies across."""
    if not dims:
        return _single_values(table, name)
    if len(dims) == 1:
        return _on_one_scale([_curve_plot(table, name, dims[0])], table.kind(name))
    if table.is_map(dims):
        return _maps(table, name, dims)
    return _on_one_scale(_curve_families(table, name, *dims), table.kind(name))


def _cropped_spectrum(table: PlotTable, name: str) -> PlotTable:
    """Without the high k that hold less than a thousandth of the peak's power."""
    spectra = table.data[name].fillna(0)
    power = spectra.mean([dim for dim in spectra.dims if dim != "k"]).values
    last = np.flatnonzero(power >= 1e-3 * power.max()).max(initial=0)
    return replace(table, data=table.data.isel(k=slice(int(1.3 * last) + 4)))


def mean_plots(table: PlotTable, name: str) -> list[Plot]:
    """The panels of a read-out that has at most one axis of its own, as a spectrum has k.

    They show its course in time, and its last value against the scans. A panel has room for two
    dimensions, so the longest scans are drawn, and the others held at one value.
    """
    table, own = table.only(name), table.continuous_dims(name)
    table = _cropped_spectrum(table, name) if own == ["k"] else table
    point, sizes = table.last_good_point(), table.data.sizes
    scans = sorted(table.scans, key=lambda dim: (table.has_texts(dim), -sizes[dim]))

    def over(dims: list[str], **others: int) -> list[Plot]:
        held = {dim: index for dim, index in point.items() if dim not in dims[:2]}
        return _plots_over(table.at(held | others), name, dims[:2])

    if not table.has_time:
        return over([*own, *scans])
    if len(scans) > 1 and not own:
        return over(["time"]) + over(scans, time=-1)
    at_the_end = over([*own, *scans], time=-1) if own or scans else []
    return over(["time", *own, *scans]) + at_the_end
