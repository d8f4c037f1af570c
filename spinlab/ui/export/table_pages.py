"""The saved pages of a sweep and of an experiment's data, with sliders along the table's axes."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from spinlab.core.result import Result
from spinlab.experiments.classics import classic_of
from spinlab.experiments.classics.definition import Classic
from spinlab.experiments.record import stored_setup
from spinlab.model.description import has_scan, value_text
from spinlab.plots.style import THEMES
from spinlab.plots.tables import phase_diagrams, sweep_plots
from spinlab.plots.tables.plot_table import Place, PlotTable
from spinlab.studies.parallel import run_jobs
from spinlab.studies.sweep_plan import SweepPlan
from spinlab.ui.experiments.results import SLOTS, ExperimentFrames, theory_frame
from spinlab.ui.export import document
from spinlab.ui.export.document import About, Selector
from spinlab.ui.lab.setup_text import experiment_snippet, headline, sweep_snippet
from spinlab.ui.lab.solve_frames import status_html
from spinlab.ui.lab.solve_source import SolveState
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import app_text, status_line
from spinlab.ui.shell.frame_builder import numbers_html
from spinlab.ui.shell.view import Look

_MOST_WARNINGS = 20
SWEEP_SLOTS = tuple(f"sweep{i}" for i in range(4))
_MOST_FRAMES = 600  # of an experiment; each takes some hundredths of a second to draw


def _slider_stops(sizes: Mapping[str, int], most: float) -> dict[str, list[int]]:
    """At most so many settings in all. Scans keep more of their values than shots and times."""
    counts = dict(sizes)
    while math.prod(counts.values()) > max(most, 1):
        dim = max(counts, key=lambda d: (counts[d] - 1) * (3 if d in ("shot", "time") else 1))
        counts[dim] -= 1 + counts[dim] // 20
    return {
        dim: list(range(count)) if dim == "shot"
        else document.share_of_indices(sizes[dim], 0, count) if count > 1 else [sizes[dim] - 1]
        for dim, count in counts.items()
    }  # fmt: skip


def _slider_page(
    table: PlotTable,
    sizes: Mapping[str, int],
    draw: Callable[[list[Place], int], tuple[About, list[Frame]]],
    share: float,
    centred: bool,
) -> bytes:
    """A page with a slider for each of `sizes`, and at most this `share` of their settings.

    `draw` takes the settings, and the number of the one that is shown first. That is at the last
    time, the first shot, and the first value of each scan or, if `centred`, its middle one.
    """

    def make(share: float) -> tuple[About, bytes]:
        stops = _slider_stops(sizes, share * math.prod(sizes.values()) + 0.5)
        settings = itertools.product(*stops.values())
        places: list[Place] = [dict(zip(stops, setting, strict=True)) for setting in settings]
        first = {dim: len(at) - 1 if dim == "time" else 0 for dim, at in stops.items()}
        for dim in stops.keys() & table.scans:
            if centred and len(stops[dim]) > 2:
                first[dim] = len(stops[dim]) // 2
        about, frames = draw(places, places.index({dim: stops[dim][i] for dim, i in first.items()}))
        selectors = [Selector(table.name_of(d), len(at), first[d]) for d, at in stops.items()]
        reading = cache(table.reading)
        cells = [(n, [reading(*at) for at in place.items()]) for n, place in enumerate(places)]
        if thinned := ", ".join(
            f"{len(at):,} of the {sizes[dim]:,} values of {table.name_of(dim)}"
            for dim, at in stops.items()
            if len(at) < sizes[dim]
        ):
            note = f"To fit the page, the sliders stop at {thinned}. The curves use all the data."
            about = replace(about, note=f"{about.note} {note}".strip())
        return about, document.frame_set(frames, selectors, cells)

    return document.document(make, share)


def warning_lines(table: PlotTable) -> list[str]:
    """Each different warning once, with the first run that gave it."""
    texts, lines = table.warnings.values, []
    counts = Counter(text for text in texts.ravel().tolist() if text)
    for text, count in counts.most_common(_MOST_WARNINGS):
        first = zip(table.warnings.dims, np.argwhere(texts == text)[0].tolist(), strict=True)
        where = ", ".join(table.setting(str(dim), index) for dim, index in first)
        others = f" and {count - 1:,} more" if count > 1 else ""
        lines.append(f"{where}{others}: {text}" if where else text)
    if (rest := len(counts) - _MOST_WARNINGS) > 0:
        lines.append(f"{rest:,} more are in the data's warnings.")
    return lines


def status_banner(table: PlotTable) -> str:
    """How the runs ended, as HTML. It is empty if an average over the shots has hidden that."""
    runs, warned = table.status.size, int((table.warnings != "").sum())
    notes = f"{warned:,} of {runs:,} runs have warnings, which are listed below." if warned else ""
    notes = "See the warnings below." if warned and runs == 1 else notes
    if flag := table.flag():
        heading = "Not all finished" if runs > 1 else "Not finished"
        return status_line("bad", heading, f"{flag}. {notes}")
    if warned:
        return status_line("warn", "Take care", notes)
    if "shot" not in table.data.coords and table.data.attrs.get("shots"):
        return ""
    return status_line("good", "Finished", f"All {runs:,} runs." if runs > 1 else "")


def story_of(classic: Classic) -> dict[str, str]:
    """A classic's paragraphs, by their headings."""
    return {
        "The question.": classic.question,
        "What is seen.": classic.seen,
        "What we leave out.": f"{classic.left_out} {classic.sources}",
    }


def _about_experiment(table: PlotTable) -> About:
    """The page's title, set-up, steps, warnings and Python."""
    data = table.data
    try:
        setup = stored_setup(data.attrs)
    except (AttributeError, TypeError, ValueError):  # the attributes have been changed
        setup = {}
    start = {name: one for name, one in setup.items() if name not in ("steps", "run")}
    fixed = {name: value for name, value in start.items() if not has_scan(value)}
    subject = f"An experiment on {headline(fixed)}" if start else "Read-outs"
    return About(
        ", ".join([subject, *table.selection()]),
        {name: value if name in fixed else value_text(value) for name, value in start.items()}
        | {name: data.attrs[name] for name in ("model", "shots") if data.attrs.get(name)},
        experiment_snippet(setup) if start else "# These data do not say how they were made.\n",
        lists={
            "Steps": [f"{step.get('do')}: {value_text(step)}" for step in setup.get("steps", ())],
            "Warnings": warning_lines(table),
            "Notes": [data.attrs["notes"]] if data.attrs.get("notes") else [],
        },
    )


def experiment_page(data: xr.Dataset) -> bytes:
    """The chosen run beside the mean of its shots, and below that the read-outs over the whole scan."""
    table = PlotTable.of(data)
    builder, about = ExperimentFrames(table), _about_experiment(table)
    overview = builder.overview() | Frame(texts={"status": status_banner(table)})
    if classic := classic_of(data):
        comparison, story = classic.compare(data), story_of(classic)
        overview |= theory_frame(comparison) | Frame(texts={"headline": ""})  # the story has it
        story |= {"Our result.": str(comparison)} if str(comparison) else {}
        about = replace(about, title=classic.title, introduction=story)

    def draw(places: list[Place], first: int) -> tuple[About, list[Frame]]:
        frames = builder.frames(places)
        # A slot keeps its plot until a frame names it, so what never changes is sent just once.
        frames[first] |= overview
        counts = {
            group: max(sum(slot.startswith(group) for slot in frame.plots) for frame in frames)
            for group in sorted(SLOTS, key=lambda group: group != "clouds")  # next to the sliders
        }
        for index, frame in enumerate(frames):  # a histogram at one point, single values at another
            unused = {f"means{i}" for i in range(counts["means"])} - frame.plots.keys()
            frames[index] |= Frame(dict.fromkeys(unused), dict.fromkeys(unused, ""))
        return replace(about, panels=counts), frames

    total = math.prod(builder.sizes.values())
    sample = builder.frames([dict(builder.selection({}))])[0]
    share = min(document.share_that_fits(sample, total), _MOST_FRAMES / total)
    # Little happens at the ends of a classic's scans.
    return _slider_page(table, builder.sizes, draw, share, centred=bool(classic))


def sweep_frame(table: PlotTable, theme: str) -> Frame:
    """A sweep's plots in their slots, with the key of a phase diagram."""
    plots = sweep_plots.sweep_plots(table, THEMES[theme])
    key = phase_diagrams.phase_key(table, THEMES[theme]) if len(table.scans) == 2 else ""
    slots = dict.fromkeys(SWEEP_SLOTS) | dict(zip(SWEEP_SLOTS, plots, strict=False))
    return Frame(slots, {"phases": key})


class _NotRebuiltError(ValueError):
    """The plan does not lead to the table's states."""


class _SweepStates:
    """The frames of a sweep's states. Its table holds none, so they are solved again."""

    def __init__(self, table: PlotTable, look: Look, plan: SweepPlan | None) -> None:
        if plan is None:
            raise _NotRebuiltError("the table has lost its plan, which is its attribute 'plan'.")
        if gone := [name for name in plan.swept if name not in table.data.coords]:
            raise _NotRebuiltError(f"the table no longer says at which {gone[0]} it was solved.")
        self._table, self._look, self._plan = table, replace(look, fixed=True), plan
        self._frames: dict[tuple[int, ...], Frame] = {}

    def frames(self, places: list[Place]) -> list[Frame]:
        points = {tuple(place.values()): self._table.data.isel(place) for place in places}
        jobs = {
            key: partial(self._plan.solve, {name: point[name].item() for name in self._plan.swept})
            for key, point in points.items()
            if key not in self._frames
        }
        with closing(run_jobs(jobs)) as results:
            for key, result in results:
                if points[key]["converged"]:
                    self._require_energy(result, points[key]["energy"].item())
                self._frames[key] = self._frame(result)
        return [self._frames[key] for key in points]

    def _require_energy(self, result: Result | str, energy: float) -> None:
        if isinstance(result, str):
            raise _NotRebuiltError(f"its plan cannot be set up again. {app_text(result)}")
        if not math.isclose(result.energy, energy, rel_tol=1e-7, abs_tol=1e-7):
            raise _NotRebuiltError(
                "its plan does not hold the potential of a Problem. Sweep a Condensate, with a "
                "formula if need be."
                if self._plan.of_a_problem
                else "its plan now gives other energies: a table of the potential may have changed."
            )

    def _frame(self, result: Result | str) -> Frame:
        if isinstance(result, str):
            texts = {"status": status_line("bad", "Cannot solve", result), "numbers": ""}
            return Frame(texts=texts, flags={"stale": True})
        lab_units = self._look.picture.microns
        texts = {"status": status_html(SolveState(result), lab_units)}
        texts["numbers"] = numbers_html(result, lab_units)
        flags = {"stale": False, "final": result.converged}
        return state_frame(result, self._look, draft=True) | Frame({}, texts, flags)


def sweep_page(
    sweep: xr.Dataset,
    look: Look,
    values: dict[str, Any] | None = None,
    most_points: int | None = None,
) -> bytes:
    """A sweep's plots, with sliders through its states if they can be solved again.

    The app gives the model's `values`, so that no file named in the plan is read, and its limit
    `most_points` on the grid.
    """
    table, plan = sweep_plots.plot_table(sweep), SweepPlan.of(sweep)
    if len(table.scans) > 2:
        raise ValueError(
            f"A page holds a sweep of one or two parameters, and this one has "
            f"{', '.join(table.scans)}. Pick a part of it first, with table.sel(...)."
        )
    sizes, drawn = {d: table.data.sizes[d] for d in table.scans}, sweep_plots.drawn_dims(table)

    @cache
    def plots_at(**held: int) -> tuple[Frame, list[Any]]:
        part = table.at(held)
        return sweep_frame(part, look.theme), phase_diagrams.sweep_axes(part)

    def draw(states: _SweepStates | None, note: str, places: list[Place], _first: int) -> Any:
        frames = states.frames(places) if states else [Frame()] * len(places)
        for number, place in enumerate(places):
            frame, axes = plots_at(**{dim: at for dim, at in place.items() if dim not in drawn})
            if states:
                mark = [axis.places[place[dim]] for dim, axis in zip(drawn, axes, strict=True)]
                plots: Mapping[str, Any] = frame.plots
                frame |= Frame({s: sweep_plots.with_mark(p, mark) for s, p in plots.items() if p})
            frames[number] |= frame
        setup, python = sweep_snippet(table.data, plan, bool(states))
        kind = f"A sweep over {' and '.join(sizes) or 'one point'}:"
        return replace(About.of(kind, setup, python, look.theme), note=note), frames

    try:
        plan_to_solve = plan.within(values, most_points) if plan and values else plan
        states = _SweepStates(table, look, plan_to_solve)
        good = np.argwhere(table.finished.values).tolist() or [[0] * len(sizes)]
        (sample,) = states.frames([dict(zip(sizes, good[len(good) // 2], strict=True))])
        share = document.share_that_fits(sample, table.status.size)
        return _slider_page(table, sizes, partial(draw, states, ""), share, centred=True)
    except _NotRebuiltError as reason:
        if not drawn:
            raise ValueError(f"This sweep has no curves, and no states either: {reason}") from None
        note = f"This page has the curves alone. The states could not be solved again: {reason}"
        held = {dim: size for dim, size in sizes.items() if dim not in drawn}
        return _slider_page(table, held, partial(draw, None, note), 1.0, centred=True)
