"""The saved page of a sweep: its curves, and sliders that move through its states.

`write_html` and the Sweep page call it.
"""

import itertools
import math
import threading
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spinlab.core.result import Result
from spinlab.plots.images import evenly_spaced
from spinlab.plots.style import THEMES
from spinlab.plots.sweeps.maps import map_plots, phase_key
from spinlab.plots.sweeps.sweep_plots import curve_plots, marked
from spinlab.plots.sweeps.tables import label_of
from spinlab.studies.parallel import run_jobs
from spinlab.studies.sweep_plan import SweepPlan
from spinlab.ui.export.document import (
    About,
    Selector,
    document,
    frame_set,
    share_of_indices,
    share_that_fits,
)
from spinlab.ui.lab import readouts, setup_text, status_line
from spinlab.ui.lab.solve_source import SolveState
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.runtime.controls import banner
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.shell.view import Look

_SLOTS = 4
Index = tuple[int, ...]


class _NotRebuiltError(ValueError):
    """The plan does not lead to the table's states."""


def _is_numeric(table: xr.Dataset, name: str) -> bool:
    return table[name].dtype.kind in "iuf"


def _text(label: Any) -> str:
    if isinstance(label, str):
        return label
    return f"{0.0 if abs(label) < 1e-14 else label:.6g}".replace("-", "−")


class _SweepFrames:
    """The frames of a sweep's page. Its table holds no states, so they are solved again."""

    def __init__(self, table: xr.Dataset, look: Look, plan: SweepPlan | None) -> None:
        self.names = [str(name) for name in table["energy"].dims]
        if len(self.names) > 2:
            raise ValueError(
                f"A page holds a sweep of one or two parameters, and this one has "
                f"{', '.join(self.names)}. Pick a part of it first, with table.sel(...)."
            )
        self.numeric = [name for name in self.names if _is_numeric(table, name)]
        self.table = table.sortby(self.numeric) if self.numeric else table
        self.shape = self.table["energy"].shape
        self.look, self.plan = replace(look, fixed=True), plan
        self.states: dict[Index, Frame] = {}
        self._curves: dict[Index, list[Any]] = {}
        self._labels = [self.table[name].values.tolist() for name in self.names]
        self.is_map = len(self.numeric) == 2 and all(
            evenly_spaced(np.array(a)) for a in self._labels
        )
        self._key = phase_key(self.table, THEMES[look.theme]) if self.is_map else ""

    def point(self, index: Index) -> dict[str, Any]:
        """The labels of every swept parameter, also of those that were picked out of the table."""
        assert self.plan is not None
        if gone := [name for name in self.plan.swept if name not in self.table.coords]:
            raise _NotRebuiltError(f"the table no longer says at which {gone[0]} it was solved.")
        picked = {n: self.table[n].item() for n in self.plan.swept if n not in self.names}
        return picked | {n: a[i] for n, a, i in zip(self.names, self._labels, index, strict=True)}

    def keep(self, index: Index, result: Result | str) -> None:
        """Store the frame of a state, or of the error in its place. Its energy must match the
        table.
        """
        assert self.plan is not None
        energy = self.table["energy"].values[index]
        if self.table["converged"].values[index]:
            if isinstance(result, str):
                raise _NotRebuiltError(f"its plan cannot be set up again. {result}")
            if not math.isclose(result.energy, energy, rel_tol=1e-7, abs_tol=1e-7):
                raise _NotRebuiltError(
                    "its plan does not hold the potential of a Problem. Sweep a Condensate, with "
                    "a formula if need be."
                    if self.plan.of_a_problem
                    else "its plan now gives other energies: a table of the potential may have changed."
                )
        if isinstance(result, str):
            texts = {"status": banner("bad", "Cannot solve", result), "numbers": ""}
            self.states[index] = Frame(texts=texts, flags={"stale": True})
            return
        texts = {
            "status": status_line.status_html(SolveState(result), self.look.picture.microns),
            "numbers": readouts.numbers_html(result, self.look.picture.microns),
        }
        flags = {"stale": False, "final": result.converged}
        self.states[index] = state_frame(result, self.look, draft=True) | Frame({}, texts, flags)

    def solve(self, indices: list[Index], stop: threading.Event | None) -> None:
        """Solve and draw those of these points that have no frame yet."""
        assert self.plan is not None
        jobs = {i: partial(self.plan.solve, self.point(i)) for i in indices if i not in self.states}
        with closing(run_jobs(jobs)) as results:
            for index, result in results:
                self.keep(index, result)
        if stop is not None and stop.is_set():
            raise ValueError("The page was not finished.")

    def curves(self, index: Index) -> Frame:
        """A map of both parameters, or curves along the first numeric one, with this point marked."""
        here = dict(zip(self.names, index, strict=True))
        along = self.names if self.is_map else self.numeric[:1]
        across = {name: i for name, i in here.items() if name not in along}
        if (key := tuple(across.values())) not in self._curves:
            draw: Any = map_plots if self.is_map else curve_plots
            theme = THEMES[self.look.theme]
            self._curves[key] = draw(self.table.isel(across), theme) if along else []
        place = [self._labels[self.names.index(name)][here[name]] for name in along]
        plots = [marked(plot, place) if self.states else plot for plot in self._curves[key]]
        slots = {f"sweep{i}": plots[i] if i < len(plots) else None for i in range(_SLOTS)}
        return Frame(slots, {"phases": self._key})

    def parts(self, kept: list[list[int]]) -> bytes:
        """The packed frames and sliders, for these indices along each parameter."""
        indices = list(itertools.product(*kept))
        selectors = [
            Selector(label_of(self.table, name), len(places), len(places) // 2)
            for name, places in zip(self.names, kept, strict=True)
        ]
        cells = [
            (
                n,
                [
                    _text(a[i]) if len(k) > 1 else None
                    for a, i, k in zip(self._labels, index, kept, strict=True)
                ],
            )
            for n, index in enumerate(indices)
        ]
        frames = [self.states.get(index, Frame()) | self.curves(index) for index in indices]
        return frame_set(frames, selectors, cells)


def sweep_page(
    table: xr.Dataset,
    look: Look,
    values: dict[str, Any] | None = None,
    most_points: int | None = None,
    stop: threading.Event | None = None,
) -> bytes:
    """The page of a sweep, or of its curves alone if its states cannot be solved again.

    The app gives the model's `values`, so that no file named in the plan is read, and its limit
    `most_points` on the grid.
    """
    plan = SweepPlan.of(table)
    rebuilt = plan.within(values, most_points) if plan and values else plan
    points = _SweepFrames(table.squeeze(), look, rebuilt)
    size = math.prod(points.shape)

    def about(note: str) -> About:
        setup, python = setup_text.sweep_snippet(points.table, plan, bool(points.states))
        swept = " and ".join(points.names) or "one point"
        title = f"A sweep over {swept}: {setup_text.headline(setup)}"
        return About(title, setup, python, look.theme, note)

    def with_states(share: float) -> tuple[About, bytes]:
        kept = [share_of_indices(count, share ** (1 / len(points.shape))) for count in points.shape]
        points.solve(list(itertools.product(*kept)), stop)
        shown = math.prod(map(len, kept))
        note = f"To fit the page, the sliders stop at {shown:,} of the sweep's {size:,} states."
        return about(note * (shown < size)), points.parts(kept)

    try:
        if plan is None:
            raise _NotRebuiltError("the table has lost its plan, which is its attribute 'plan'.")
        converged = np.argwhere(np.atleast_1d(points.table["converged"].values))
        first = tuple(converged[len(converged) // 2].tolist() if len(converged) else [0, 0])[
            : len(points.shape)
        ]
        points.solve([first], stop)
        return document(with_states, share_that_fits(points.states[first], size))
    except _NotRebuiltError as reason:
        if not points.numeric:
            raise ValueError(f"This sweep has no curves, and no states either: {reason}") from None
        points.states.clear()
        note = f"This page has the curves alone. The states could not be solved again: {reason}"
        along = points.names if points.is_map else points.numeric[:1]
        kept = [
            [0] if name in along else list(range(count))
            for name, count in zip(points.names, points.shape, strict=True)
        ]
        return document(lambda _: (about(note), points.parts(kept)))
