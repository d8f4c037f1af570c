"""Pictures of single shots: densities, the spin density and the camera's image.

A cloud in 1D is drawn in space and time, one in 2D as a plane, and one in 3D as a column density
along z.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from spinlab.core.grid import Field
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import LinePlot, even_indices
from spinlab.plots.style import PURPLE, Line
from spinlab.plots.tables.means import ColourScale, Plot, image_plot, title, value_range
from spinlab.plots.tables.plot_table import (
    SPACE,
    Place,
    PlotAxis,
    PlotTable,
    Series,
    literal,
    unit_of,
    with_unit,
)

SIDE_BY_SIDE = 3
_TRANSVERSE = Line("|F⊥|", PURPLE)
_ZERO = "zero everywhere"
_FAINTEST = 3e-3  # of the peak: where the cloud ends, for the eye
_EMPTY = 1e-10  # of the fullest component: less is drawn as empty, and not as magnified rounding
_MOST_PIXELS = 400  # along one side of a picture; a finer grid is averaged in blocks


def is_picture(table: PlotTable, name: str) -> bool:
    """Whether a read-out is drawn shot by shot: a field in space, or a user's table of numbers."""
    dims = table.continuous_dims(name)
    return len(dims) > 1 or any(dim in SPACE for dim in dims)


def needs_a_time(table: PlotTable, name: str) -> bool:
    """Whether it changes in time, and its picture has no axis left for that."""
    in_time = table.has_time and "time" in table.data[name].dims
    return in_time and len(table.continuous_dims(name)) > 1


def _parts(table: PlotTable, name: str) -> list[Series]:
    """A run's pictures, with two dimensions at most. A spin density gives |F⊥|, Fx and Fz."""
    series, dims = table.series(name), table.continuous_dims(name)
    for dim in dims[2:]:
        x = table.data[dim].values
        if dim in SPACE:
            widths = xr.DataArray(np.gradient(x), dims=dim)
            series = [Series(n, (v * widths).sum(dim, skipna=False)) for n, v in series]
        else:
            series = [Series(line, values.isel({dim: 0})) for line, values in series]
    parts = {one.line.label: one for one in series}
    if {"Fx", "Fy"} <= parts.keys():
        size = np.hypot(parts["Fx"].values, parts.pop("Fy").values)
        return [Series(_TRANSVERSE, size), *parts.values()]  # type: ignore[arg-type]
    return series


def _quantity(table: PlotTable, name: str) -> tuple[str, str]:
    """The name and the unit of the values drawn."""
    dims, unit = table.continuous_dims(name), unit_of(table.data[name])
    words = {"density": "density", "image": "density", "spin_density": "spin density"}
    quantity = words.get(table.kind(name), literal(name))
    if len(dims) < 3:
        return quantity, unit
    if dims[2] in SPACE:
        return f"column {quantity}", re.sub("³$", "²", unit)
    return f"{quantity}[…{', 0' * (len(dims) - 2)}]", unit


def _window(sizes: Field, axis: int) -> slice:
    """The cells along an axis that the cloud reaches, and an eighth more on each side."""
    reach = sizes.max(axis=tuple(other for other in range(sizes.ndim) if other != axis))
    first, last = np.flatnonzero(reach >= _FAINTEST * reach.max())[[0, -1]]
    margin = (last - first) // 8 + 2
    return slice(max(first - margin, 0), last + margin + 1)


def _block_means(values: Field, axis: int) -> Field:
    """With no more than _MOST_PIXELS along this axis. A last block that is not full is dropped."""
    count = values.shape[axis]
    size = -(-count // _MOST_PIXELS)
    blocks = np.moveaxis(values, axis, 0)[: count - count % size]
    return np.moveaxis(blocks.reshape(-1, size, *blocks.shape[1:]).mean(axis=1), 0, axis)


def picture_plots(table: PlotTable, name: str, places: Sequence[Place]) -> list[list[Plot]]:
    """The pictures [place][part] of a read-out, all with the same axes and colour scales.

    Each place names one run, and a time if the read-out `needs_a_time`.
    """
    table = table.only(name)
    runs, dims = [table.at(place) for place in places], table.continuous_dims(name)[:2]
    dims = ["time", *dims] if "time" in runs[0].data.dims else dims
    lines = [part.line for part in _parts(runs[0], name)]
    counts = [table.data.sizes[dim] for dim in dims]
    values: np.ndarray = np.empty((len(runs), len(lines), *counts), np.float32)
    for row, run in zip(values, runs, strict=True):
        row[:] = [part.values.transpose(*dims).values for part in _parts(run, name)]
    axes = [table.axis(dim, even=len(dims) > 1) for dim in dims]
    cell = np.prod([np.ptp(x) / (len(x) - 1) for x in (table.data[dim].values for dim in dims)])
    totals = values.reshape(*values.shape[:2], -1).sum(axis=2, dtype=float) * cell
    sizes = np.nan_to_num(np.fmax.reduce(np.abs(values), axis=(0, 1)))
    for index, (dim, axis) in enumerate(zip(dims, axes, strict=True)):
        if axis.ticks:
            continue
        cells = np.arange(len(axis.places))[_window(sizes, index) if dim in SPACE else slice(None)]
        values, x = values.take(cells, index + 2), axis.places[cells]
        if len(dims) > 1:
            values, x = _block_means(values, index + 2), _block_means(x, 0)
        axes[index] = axis._replace(places=x)
    quantity, unit = _quantity(table, name)
    subject = f"camera: {quantity}" if name == "image" else quantity
    if len(dims) == 1:
        label, ends = with_unit(quantity, unit), value_range([values])
        subject += " after the flight" if name == "image" else ""
        thin, (x, x_label, _) = tuple(replace(line, width=2) for line in lines), axes[0]
        blank = LinePlot(thin, x_label, label, {}, y_range=ends, draft=True)
        traces = [{n.label: (x, y) for n, y in zip(lines, rows, strict=True)} for rows in values]
        pairs = zip(runs, traces, strict=True)
        return [[replace(blank, title=title(run, subject), traces=own)] for run, own in pairs]
    counts_atoms = name == "image" and unit.startswith("atoms")
    scales = _colour_scales(values, lines, signed=table.kind(name) not in ("density", "image"))
    plots: list[list[Plot]] = []
    for run, pictures, atoms in zip(runs, values, totals, strict=True):
        plots.append([])
        for line, picture, count, scale in zip(lines, pictures, atoms, scales, strict=True):
            heading = with_unit(subject + _part_suffix(line), unit)
            detail = f"{count:,.0f} atoms" if counts_atoms and np.isfinite(count) else ""
            plot = _picture(title(run, heading, detail), axes, picture, scale)
            shape = np.ptp(plot.bounds[::2]) / np.ptp(plot.bounds[1::2])
            to_scale = dims[0] in SPACE and not (axes[0].ticks or axes[1].ticks) and 0.6 < shape < 3
            plots[-1].append(replace(plot, to_scale=bool(to_scale)))
    return plots


def _part_suffix(line: Line) -> str:
    if line.label == "value":
        return ""
    return f" of {line.label}" if line.label.startswith("m =") else f" {line.label}"


def _colour_scales(values: Field, lines: Sequence[Line], signed: bool) -> list[ColourScale | None]:
    """For each part, over all places. An empty part has none."""
    known = np.moveaxis(np.nan_to_num(values, posinf=0, neginf=0), 1, 0).reshape(len(lines), -1)
    tops = np.abs(known).max(axis=1)
    scales: list[ColourScale | None] = []
    for line, part, top in zip(lines, known, tops.tolist(), strict=True):
        if top <= _EMPTY * max(tops.max(), signed):
            scales.append(None)
        elif signed and (line.label.startswith("F") or part.min() < -0.02 * top):
            scales.append((None, (-top, top)))
        else:
            scales.append((line.color, (0.0, top)))
    return scales


def _picture(
    heading: str, axes: Sequence[PlotAxis], values: Field, scale: ColourScale | None
) -> ImagePlot:
    plot = image_plot(heading, axes, values, scale or (None, (-1.0, 1.0)))
    if scale or plot.labels:
        return plot
    left, bottom, right, top = plot.bounds
    return replace(plot, labels=(((left + right) / 2, (bottom + top) / 2, _ZERO),))


def is_empty(plot: Plot) -> bool:
    """Whether a picture is of a component that holds no atoms in any of the runs shown."""
    return isinstance(plot, ImagePlot) and any(text == _ZERO for *_, text in plot.labels)


def _best_shots(table: PlotTable, point: Place) -> list[dict[str, int]]:
    """The first few shots at a point of the scans, with those that finished first."""
    if "shot" not in table.status.dims:
        return [{}]
    order = np.argsort(~table.finished.isel(point).values, kind="stable")
    return [{"shot": shot} for shot in order[:SIDE_BY_SIDE].tolist()]


def side_by_side(table: PlotTable, name: str) -> list[list[Plot]]:
    """Rows of pictures: of a few shots, of a few values of the first scan, or else of a few times.

    With both shots and a scan, the scan gets one row, of |F⊥| or of the middle component.
    """
    table = table.only(name)
    point, sizes = table.last_good_point(), table.data.sizes
    end = {"time": sizes["time"] - 1} if needs_a_time(table, name) else {}
    shots = [point | shot | end for shot in _best_shots(table, point)]
    points = [
        point | {scan: i}
        for scan in table.scans[:1]
        for i in even_indices(sizes[scan], SIDE_BY_SIDE)
    ]
    scanned = [one | _best_shots(table, one)[0] | end for one in points]
    times = (
        [{"time": index} for index in even_indices(sizes["time"], SIDE_BY_SIDE)] if end else shots
    )
    plots = picture_plots(table, name, shots if len(shots) > 1 else scanned or times)
    across = len(plots) > 1 and len(plots[0]) > 1 and name == "image"  # as the camera has them
    rows = plots if across or len(plots) == 1 else list(map(list, zip(*plots, strict=True)))
    if len(shots) > 1 and scanned:
        spin = table.kind(name) == "spin_density"
        rows.append(
            [row[0 if spin else len(row) // 2] for row in picture_plots(table, name, scanned)]
        )
    return rows
