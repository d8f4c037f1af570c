"""The frames of an experiment's data: one run beside the mean of its shots, and the whole scan.

The plots come in groups, in slots such as `means0`, each with a caption of the same name.
"""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from html import escape
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spinlab.experiments.classics import CLASSICS
from spinlab.experiments.classics.definition import Comparison
from spinlab.plots.lines import LinePlot
from spinlab.plots.style import THEMES
from spinlab.plots.tables.experiment_plots import theory_plots
from spinlab.plots.tables.means import Plot, mean_plots, value_range
from spinlab.plots.tables.plot_table import Place, PlotTable, join
from spinlab.plots.tables.single_shots import is_empty, is_picture, needs_a_time, picture_plots
from spinlab.ui.runtime.frames import Frame, figure_of

# How many plots of each group the page has room for.
SLOTS = {"headline": 4, "clouds": 16, "means": 20, "scans": 16}
_NAMES = [f"{group}{i}" for group, count in SLOTS.items() for i in range(count)]
BLANK = Frame(dict.fromkeys(_NAMES), dict.fromkeys([*_NAMES, *SLOTS], ""))

Selection = tuple[tuple[str, int], ...]  # an index for each scan, the shot and the time


class Theory(NamedTuple):
    classic: str
    prediction: Any
    warning: str


def _panels(group: str, heading: str, plots: Sequence[Plot]) -> Frame:
    """Titles go into captions, since a plot with a new title would be rendered anew."""
    slots = {f"{group}{i}": plot for i, plot in enumerate(plots)}
    captions = {slot: escape(plot.title) for slot, plot in slots.items()}
    untitled = {slot: replace(plot, title="") for slot, plot in slots.items()}
    return Frame(untitled, captions | {group: escape(heading)}, draft=True)


def theory_frame(comparison: Comparison) -> Frame:
    """A classic's charts, below its headline number."""
    return _panels("headline", str(comparison), theory_plots(comparison))


class ExperimentFrames:
    """Draws the frames of a page. `sizes` holds the length of each slider's dimension.

    With `single_values`, a read-out that is one number for each point of the scans is also drawn
    at the chosen point, so that a saved page's sliders move something.
    """

    def __init__(self, table: PlotTable, single_values: bool = True) -> None:
        self._single_values = single_values or not table.scans
        self.table, names = table, table.readouts()
        self.pictures = [name for name in names if is_picture(table, name)]
        self.numbers = [name for name in names if name not in self.pictures]
        timed = ["time"] if any(needs_a_time(table, name) for name in self.pictures) else []
        self.sizes = {str(dim): table.data.sizes[dim] for dim in (*table.status.dims, *timed)}
        self._means: dict[tuple[int, ...], list[tuple[Plot, dict[str, Any]]]] = {}
        self._first = {"time": self.sizes.get("time", 1) - 1} | table.last_good_point()

    def selection(self, chosen: Mapping[str, int]) -> Selection:
        """The chosen indices, and for the rest the last complete point, shot 0 and the last time."""
        first = self._first | dict(chosen)
        return tuple((dim, min(first.get(dim, 0), size - 1)) for dim, size in self.sizes.items())

    def _means_at(self, place: Place) -> list[tuple[Plot, dict[str, Any]]]:
        """The plots of the means at one point of the scans, each with its curves [shot, x]."""
        point = {name: place[name] for name in self.table.scans}
        if (key := tuple(point.values())) not in self._means:
            self._means[key] = []
            for name in self.numbers:
                here = self.table.only(name).at(point)
                axes = here.continuous_dims(name) or (["time"] if here.has_time else [])
                if not (axes or "shot" in here.data.dims or self._single_values):
                    continue
                for plot in mean_plots(here, name):
                    shots = {}
                    if isinstance(plot, LinePlot) and axes and "shot" in here.data.dims:
                        end = here.at({"time": -1} if axes != ["time"] else {})
                        shots = {
                            n.label: v.transpose("shot", ...).values for n, v in end.series(name)
                        }
                        ends = value_range([*shots.values(), np.array(plot.y_range)], 0)
                        plot = replace(plot, y_range=ends)
                    self._means[key].append((plot, shots))
        return self._means[key]

    def _with_shot(self, plot: Plot, shots: Mapping[str, Any], shot: int) -> Plot:
        """A plot of means, with one shot's curves added as thin lines."""
        if not (shots and isinstance(plot, LinePlot)):
            return plot
        lines, traces = list(plot.lines), dict(plot.traces)
        for line in plot.lines:
            x, label = plot.traces[line.label][0], f"{line.label}, this shot"
            lines.append(replace(line, label=label, dash=(), width=1, in_legend=False, spread=""))
            traces[label] = (x, shots[line.label][shot, : len(x)])
        heading = f"{plot.title}\nthin lines: {self.table.setting('shot', shot)}"
        return replace(plot, lines=tuple(lines), traces=traces, title=heading)

    def _heading(self, place: Place) -> str:
        """The run that the sliders point at, how it ended, and its last populations."""
        run = self.table.only(
            "populations" if "populations" in self.numbers else self.table.readouts()[0]
        )
        run = run.at({dim: place[str(dim)] for dim in run.status.dims})  # type: ignore[misc]
        parts = [", ".join(run.fixed), run.flag(), "HAS WARNINGS" if run.warnings.item() else ""]
        if "populations" in self.numbers and not run.flag():
            last = {line.label: v.values.ravel()[-1] for line, v in run.series("populations")}
            # Of this run's own atoms, whose number differs from N by the noise and any losses.
            total = sum(last.values()) if len(last) >= 3 else 1.0
            shares = (f"{share / (total or 1):z.1%} in {label}" for label, share in last.items())
            parts.append(join("at the end" if run.has_time else "", *shares))
        return join(*parts, by=" · ")

    def frames(self, places: Sequence[Place]) -> list[Frame]:
        """A frame for each setting of the sliders. Their pictures share axes and colour scales."""
        pictures: list[list[Plot]] = [[] for _ in places]
        for name in self.pictures:
            dims = self.sizes if needs_a_time(self.table, name) else self.table.status.dims
            keys = [tuple((str(dim), place[str(dim)]) for dim in dims) for place in places]
            distinct = list(dict.fromkeys(keys))
            rows = picture_plots(self.table, name, list(map(dict, distinct)))
            drawn = dict(zip(distinct, rows, strict=True))
            for plots, key in zip(pictures, keys, strict=True):
                plots += [plot for plot in drawn[key] if not is_empty(plot)] or drawn[key]
        frames = []
        for place, clouds in zip(places, pictures, strict=True):
            means = [self._with_shot(*one, place.get("shot", 0)) for one in self._means_at(place)]
            frame = _panels("means", "", means) | _panels("clouds", "", clouds)
            first = "clouds" if clouds else "means"
            frames.append(frame | Frame(texts={first: escape(self._heading(place))}))
        return frames

    def overview(self) -> Frame:
        """The read-outs against the scans, at the last time."""
        table = self.table.at({"time": -1} if self.table.has_time else {})
        plots = [p for name in self.numbers for p in mean_plots(table, name) if table.scans]
        return _panels("scans", "Over the whole scan" if plots else "", plots)


class Results(ExperimentFrames):
    """A copy of an experiment's data so far, with the frames that visitors have asked for.

    It is made in a thread, since it draws the frame that a visitor sees first.
    """

    def __init__(self, data: xr.Dataset, theory: Theory | None) -> None:
        super().__init__(PlotTable.of(data), single_values=False)
        self.data, self.theory, self._lock = data, theory, threading.Lock()
        self._always = BLANK | self.overview()
        if theory is not None:
            self._always |= theory_frame(CLASSICS[theory.classic].analyse(data, theory.prediction))
        self.frame = lru_cache(8)(self._frame)
        for plot in filter(None, self.frame(self.selection({}), "light").plots.values()):
            figure_of(plot)

    def _frame(self, selection: Selection, theme: str) -> Frame:
        with self._lock:
            frame = self._always | self.frames([dict(selection)])[0]
        shown: dict[str, Any] = {slot: frame.plots[slot] for slot in _NAMES}
        plots = {s: plot and replace(plot, theme=THEMES[theme]) for s, plot in shown.items()}
        return replace(frame, plots=plots)
