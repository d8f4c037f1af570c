"""The labelled table of an experiment: its read-outs over the scans, the shots and the times."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spinlab.core.grid import AXIS_NAMES, Field, Grid
from spinlab.core.potentials import Tabulated
from spinlab.core.readouts import measurements
from spinlab.core.readouts.measurements import READOUTS, unit_of
from spinlab.core.resources import free_memory
from spinlab.dynamics.trajectory import round_labels
from spinlab.experiments import shared_axes
from spinlab.experiments.jobs import ExperimentSettings, Outcome
from spinlab.experiments.timeline import Timeline
from spinlab.files import dataset_labels
from spinlab.model.scan import Scan
from spinlab.studies.axes import Axis, labelled_axis
from spinlab.studies.table import Index, LabelledTable

_ALWAYS_FITS = 32e6  # bytes
_ABOUT = {
    "cutoff": {"units": "Hz", "long_name": "cut-off of the vacuum's noise, as an energy"},
    "noise_modes": {"units": "1", "long_name": "modes with the vacuum's noise, in each component"},
}
_OTHER_SHAPE = (
    "The function for {!r} in measure gave another shape here than in other runs, as happens when "
    "the grid grows. Return a fixed count of numbers."
)


def scan_axis(scan: Scan) -> Axis:
    texts = [
        value.name
        if isinstance(value, Tabulated)
        else f"function {i}"
        if callable(value)
        else str(value)
        for i, value in enumerate(scan.values)
    ]
    return labelled_axis(scan.values, texts, scan.unit)


class ExperimentData(LabelledTable):
    """A read-out's variable is added when its first values arrive, or else as NaN at the end.

    Fields and images lie on `_grids`, in µm, by the prefix of their axes' names: "" or "image_".
    A grid gains whole cells on both sides if a run needs a wider box.
    """

    kind, entries, success = "experiment", "runs", ("finished", "finish")

    def __init__(
        self,
        scans: Mapping[str, Scan],
        timeline: Timeline,
        settings: ExperimentSettings,
        attributes: dict[str, Any],
    ) -> None:
        axes = {name: scan_axis(scan) for name, scan in scans.items()}
        axes |= {"shot": Axis(np.arange(settings.shots), {})} if settings.shots else {}
        super().__init__(axes, attributes)
        self.settings, self._setup = settings, timeline.setup
        self._scans = {name: len(scan) for name, scan in scans.items()}
        self._names = [*settings.readouts, *(["image"] if timeline.flight is not None else [])]
        self._grids: dict[str, Grid] = {}
        microns = self._setup.units.length * 1e6
        self._own_grid = shared_axes.scaled(self._setup.problem().grid, microns)
        self._require_room(self._own_grid, self._own_grid)
        if settings.samples:
            factor, unit = unit_of("time", self._setup.units, self._setup.dim)
            times = np.linspace(
                0, round_labels(np.array(timeline.duration * factor)), settings.samples + 1
            )
            self._set_axis("time", times, unit)
        self._add_readout("populations")
        self._add_readout("energy")
        self._add_variable("status", "pending", {}, {})
        self._add_variable("warnings", "", {}, {})

    def _set_axis(self, name: str, values: Field, unit: str) -> None:
        self.table.coords[name] = (name, round_labels(values), {"units": unit})

    @property
    def _needs_shared_axes(self) -> bool:
        """Whether several runs give values that depend on their grids."""
        dims = {dim for name in self._names for dim in self._own_dims(name)}
        return bool(dims & {"x", "k", "image_x"}) and self.total > 1

    def _own_dims(self, name: str) -> tuple[str, ...]:
        """Those of a built-in read-out. A user's own has none that are known in advance."""
        if name == "image":
            return ("component", *(f"image_{axis}" for axis in AXIS_NAMES[: self._setup.dim]))
        readout = self.settings.readouts[name]
        return READOUTS[readout].dims_in(self._setup.dim) if readout in READOUTS else ()

    def _own_shape(self, name: str, grid: Grid) -> tuple[int, ...]:
        labels = measurements.label_coordinates(self._setup.atom.spin, grid.dim)
        sizes = {dim: len(values) for dim, (_, values, *_) in labels.items()}
        sizes |= dict(zip(AXIS_NAMES, grid.shape, strict=False))
        sizes["k"] = len(measurements.spectrum_wavenumbers(grid))
        return tuple(sizes[dim.removeprefix("image_")] for dim in self._own_dims(name))

    def _times_of(self, name: str) -> dict[str, int]:
        samples = self.settings.samples
        return {"time": samples + 1} if samples and name != "image" else {}

    def _require_room(self, grid: Grid, image_grid: Grid) -> None:
        """Refuse built-in read-outs that would not fit in memory, on these grids."""
        shapes = (
            (*self._times_of(n).values(), *self._own_shape(n, image_grid if n == "image" else grid))
            for n in self._names
        )
        self._require_bytes(8 * (sum(map(math.prod, shapes)) + 2))

    def _require_bytes(self, each: int) -> None:
        if (size := each * self.total) > _ALWAYS_FITS and size > (free := 0.9 * free_memory()):
            raise ValueError(
                f"The data would take {size / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB of memory is "
                f"free: {int(free / each):,} of these {self.total:,} runs would fit. Use fewer "
                "shots, scan values or samples, or measure no densities."
            )

    def _add_readout(self, name: str, shape: tuple[int, ...] | None = None) -> None:
        """As NaN. Without the `shape` of its values, a user's own counts as one number."""
        setup, times = self._setup, self._times_of(name)
        readout = self.settings.readouts.get(name, "density")  # an image is a density too
        if callable(readout):
            own, attributes = {f"{name}_{axis}": n for axis, n in enumerate(shape or ())}, {}
            self._require_bytes(8 * math.prod((times | own).values()))
        else:
            shape = shape or self._own_shape(name, self._own_grid)
            own, known = dict(zip(self._own_dims(name), shape, strict=True)), READOUTS.get(readout)
            kind, meaning = known[1:3] if known else ("energy", "energy per atom")
            attributes = {"units": unit_of(kind, setup.units, setup.dim)[1], "long_name": meaning}
        labels = measurements.label_coordinates(setup.atom.spin, setup.dim)
        self.table.coords.update({dim: labels[dim] for dim in own if dim in labels})
        self._add_variable(name, np.nan, times | own, attributes)

    def _add_missing_readouts(self) -> None:
        """Those for which no run has given a value, as NaN."""
        grids = self._first_axes or [self._own_grid] * 2
        for name in [name for name in self._names if name not in self.table]:
            grid = grids[1] if name == "image" else grids[0]
            blank = np.full((1, *self._own_shape(name, grid)), np.nan)
            self._add_readout(name, self._on_table_axes(name, blank, grid).shape[1:])

    def _enter(self, index: Index, shots: Sequence[int], outcome: Outcome) -> None:
        """Put in the outcome of these shots at one point of the scans."""
        place: Any = (*index, list(shots)) if self.settings.shots else index
        rows = slice(None) if self.settings.shots else 0
        ends = list(zip(outcome.status, outcome.warnings, strict=True))
        for name, values in outcome.values.items():
            if name != "image" and not self.settings.samples:
                values = values[:, 0]
            if grid := outcome.image_grid if name == "image" else outcome.grid:
                values = self._on_table_axes(name, values, grid)
            if name not in self.table:
                self._add_readout(name, values.shape[1 + len(self._times_of(name)) :])
            if np.iscomplexobj(values):
                self.table[name] = self.table[name].astype(complex, copy=False)
            if (target := self.table.variables[name].values)[place].shape == values[rows].shape:
                target[place] = values[rows]
            else:
                ends = [("failed", _OTHER_SHAPE.format(name))] * len(shots)
        for name, value in outcome.about.items():
            if name not in self.table.coords:
                unknown = np.full(tuple(self._scans.values()), np.nan)
                self.table.coords[name] = (tuple(self._scans), unknown, _ABOUT[name])
            self.table[name].values[index] = round_labels(np.array(value))
        if outcome.notes:
            self.table.attrs.setdefault("notes", " ".join(outcome.notes))
        for shot, (status, warning) in zip(shots, ends, strict=True):
            self._set_status((*index, shot) if self.settings.shots else index, status, warning)
        if self.done == self.total:
            self._add_missing_readouts()

    def _on_table_axes(self, name: str, values: Field, grid: Grid) -> Field:
        """A read-out's values on `grid`. Whichever is narrower is padded: these, or the table's."""
        prefix, dims = "image_" if name == "image" else "", self._own_dims(name)
        if "k" in dims:
            k = measurements.spectrum_wavenumbers(self.settings.grid or grid)
            self._set_axis("k", k, "1/µm")
        if prefix + "x" not in dims:
            return values
        old = self._grids.get(prefix)
        new = self._grids[prefix] = shared_axes.widened(old or grid, grid)
        if new != old:
            axes = {prefix + axis: x for axis, x in zip(AXIS_NAMES, new.axes, strict=False)}
            fields = {
                key: (field.dims, shared_axes.padded(field.values, old, new), field.attrs)
                for key, field in self.table.data_vars.items()
                if old and prefix + "x" in field.dims
            }
            self.table = self.table.drop_dims(list(axes), errors="ignore").assign(fields)
            for axis, x in axes.items():
                self._set_axis(axis, x, "µm")
        return shared_axes.padded(values, grid, new)

    @property
    def _first_axes(self) -> list[Grid]:
        """The grids for fields and images that the jobs were given, if they have been chosen."""
        return [Grid(*sizes) for sizes in json.loads(self.table.attrs.get("first_axes", "[]"))]

    def _take_over(self, stored: xr.Dataset) -> None:
        pending = stored["status"].values == "pending"
        if pending.all():  # nothing is worth keeping, and a single run's axes are its own
            return
        if pending.any():  # the shape of a read-out that no run has given may be a guess
            later = [name for name in self._names if name in stored and name not in self.table]
            stored = stored.drop_vars([name for name in later if stored[name].isnull().all()])
        self.table = dataset_labels.tidy_experiment(stored).transpose(*self.sizes, ...)
        for name in _ABOUT.keys() & stored.coords.keys():  # sel has taken a scan from them
            self.table.coords[name] = stored[name].variable.set_dims(self._scans).copy()
        for prefix, first in zip(("", "image_"), self._first_axes, strict=False):
            if prefix + "x" in stored.dims:
                counts = [stored.sizes[prefix + name] + 1 for name in AXIS_NAMES[: first.dim]]
                widths = (np.multiply(counts, first.spacing) / 2).tolist()
                self._grids[prefix] = Grid(widths, counts, first.center)
