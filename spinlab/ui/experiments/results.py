"""`Results`: a copy of an experiment's data so far, with the frames that visitors have asked for."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import xarray as xr

from spinlab.experiments.classics import CLASSICS
from spinlab.plots.experiments.table import ExperimentTable
from spinlab.plots.style import THEMES
from spinlab.ui.experiments.frames import ExperimentFrames, theory_frame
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


class Results:
    """It is made in a thread, since it draws the frame that a visitor sees first."""

    def __init__(self, data: xr.Dataset, theory: Theory | None) -> None:
        self.data, self.table = data, ExperimentTable.of(data)
        self.theory = theory
        self._lock, self._frames = threading.Lock(), None
        self._always, self.sizes, self._first = BLANK, {}, {}
        self.has_runs = "populations" in data
        if self.has_runs:
            self._frames = ExperimentFrames(self.table, single_values=False)
            self.sizes, self._first = self._frames.sizes, self.table.last_good_point()
            self._always |= self._frames.overview()
            if theory is not None:
                comparison = CLASSICS[theory.classic].analyse(data, theory.prediction)
                self._always |= theory_frame(comparison)
        self.frame = lru_cache(8)(self._frame)
        for plot in filter(None, self.frame(self.selection({}), "light").plots.values()):
            figure_of(plot)

    def selection(self, chosen: Mapping[str, int]) -> Selection:
        """The chosen indices, and for the rest the last complete point, shot 0 and the last time."""
        first = {"time": self.sizes.get("time", 1) - 1} | self._first | dict(chosen)
        return tuple((dim, min(first.get(dim, 0), size - 1)) for dim, size in self.sizes.items())

    def _frame(self, selection: Selection, theme: str) -> Frame:
        frame = self._always
        if self._frames is not None:
            with self._lock:
                frame |= self._frames.frames([dict(selection)])[0]
        shown: dict[str, Any] = {slot: frame.plots[slot] for slot in _NAMES}
        plots = {s: plot and replace(plot, theme=THEMES[theme]) for s, plot in shown.items()}
        return replace(frame, plots=plots)
