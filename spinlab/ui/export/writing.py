"""`write_html`, which chooses the kind of saved page for its data, and the page of a `Trajectory`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spinlab.core.result import Result
from spinlab.dynamics.trajectory import Trajectory
from spinlab.files.saving import require_replaceable, save_file
from spinlab.parsing.text_files import FilePath
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import LinePlot
from spinlab.plots.real_time.run_charts import TimeSeries, energy_plot, populations_plot
from spinlab.plots.scales import scale_of
from spinlab.plots.state import Snapshot
from spinlab.plots.tables.plot_table import is_sweep
from spinlab.ui.export.document import About, document, playback, share_of_indices, share_that_fits
from spinlab.ui.export.solve_files import flow_page, state_page, states_of
from spinlab.ui.export.table_pages import experiment_page, sweep_page
from spinlab.ui.lab import setup_text
from spinlab.ui.lab.setup_text import model_lines, result_snippet
from spinlab.ui.lab.solve_frames import SolveFrameBuilder
from spinlab.ui.lab.solve_source import SolveState
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import Tone, status_line
from spinlab.ui.shell.frame_builder import build_frame, clock_html, population_tiles
from spinlab.ui.shell.view import View

_MOST_FRAMES, _FRAME_RATE, _SHORTEST = 1500, 25, 4.0  # a minute at most, and 4 s at least


def _status(run: Trajectory) -> str:
    if not run.flag:
        return status_line(
            "good", "Finished", "" if run.drift is None else f"E held to {run.drift:.0e}."
        )
    tone: Tone = "bad" if run.status in ("unstable", "collapsed") else "warn"
    word = "Take care" if run.status == "finished" else run.status.capitalize()
    return status_line(tone, word, list(run.warnings))


def _snippet(run: Trajectory) -> str:
    """The Python that repeats the run. A start of the user's own is left for them to fill in."""
    known = run.setup is not None and "(start" not in run.call and "start=" not in run.call
    lines = model_lines(run.setup or {}) if run.setup else ["import spinlab as sl"]
    if not known:
        lines.append("start = ...  # your own state or earlier run, which this page does not hold")
    call = run.call.replace("(state,", "(bec.solve()," if known else "(start,")
    return "\n".join([*lines, f"run = {call}", "print(run)", ""])


def _up_to(plot: LinePlot, time: float) -> LinePlot:
    """The curves up to this time, over those of the whole run."""
    traces = {name: (x[x <= time], y[x <= time]) for name, (x, y) in plot.traces.items()}
    return replace(plot, traces=traces).over(plot, len(plot.lines))


def _on_one_scale(frames: list[Frame]) -> list[Frame]:
    """The frames with one density scale throughout, so that a cloud that thins is seen to."""

    def top(plot: object) -> float:
        if isinstance(plot, LinePlot):
            return max(float(np.nanmax(y, initial=0)) for _, y in plot.traces.values())
        return plot.top if isinstance(plot, ImagePlot) and not plot.labels else 0.0

    def rescale(plot: LinePlot | ImagePlot) -> LinePlot | ImagePlot:
        if isinstance(plot, LinePlot):
            return replace(plot, y_range=(-0.04 * peak, 1.05 * peak))
        return replace(plot, top=peak)

    clouds = [
        {
            name: plot
            for name, plot in frame.plots.items()
            if isinstance(plot, LinePlot | ImagePlot) and name.startswith(("profile", "image"))
        }
        for frame in frames
    ]
    peak = max(top(plot) for cloud in clouds for plot in cloud.values())
    return [
        frame | Frame({name: rescale(plot) for name, plot in cloud.items()})
        for frame, cloud in zip(frames, clouds, strict=True)
    ]


def trajectory_page(run: Trajectory) -> bytes:
    laboratory = run.units is not None
    view = View(
        units="um" if laboratory else "trap", view="column" if run.psi.ndim > 3 else "slice"
    )
    look = view.look()
    look = replace(look, picture=replace(look.picture, cropped=False, cut=None))
    # No M is held: any component may fill.
    problem = replace(run.problem, magnetization=None)
    histories = {
        "populations": populations_plot(TimeSeries.of(run)),
        "energy": energy_plot(TimeSeries.of(run)),
    }
    status, clock = _status(run), scale_of("time", run.units, laboratory)

    def frame(index: int) -> Frame:
        time = run.frame_times[index]
        shares = tuple(run.populations[np.searchsorted(run.time, time)].tolist())
        cloud = state_frame(Snapshot(problem, run.states[index], run.units), look, draft=True)
        return build_frame(
            cloud | Frame(flags={"details": True}),
            status=status,
            numbers=population_tiles(run.components, shares, run.units, laboratory),
            clock=clock_html(time, clock),
            charts={name: _up_to(plot, time * clock.factor) for name, plot in histories.items()},
        )

    setup, count = setup_text.setup_of(run), len(run.states)
    title = f"Real time of {setup_text.headline(setup)}"

    def make(share: float) -> tuple[About, bytes]:
        chosen = share_of_indices(count, share)
        pace = max(len(chosen) / _FRAME_RATE, _SHORTEST) / (run.frame_times[-1] or 1)
        times = (run.frame_times[chosen] * pace).tolist()
        note = (
            f"This page holds {len(chosen):,} of the {count:,} frames."
            if len(chosen) < count
            else ""
        )
        frames = list(zip(times, _on_one_scale([frame(index) for index in chosen]), strict=True))
        return About(title, setup, _snippet(run), note=note), playback(frames)

    return document(make, min(share_that_fits(frame(count // 2), count), _MOST_FRAMES / count))


def _result_page(result: Result) -> bytes:
    center = result.problem.grid.center
    view = View(position=center[-1], cut=center[min(1, len(center) - 1)])
    state = SolveState(result, watched=result.dt is not None)
    return state_page(state, SolveFrameBuilder(view.look()), result_snippet(result))


def _iterate_page(steps: Any) -> bytes:
    states = states_of(steps)
    return flow_page(states, SolveFrameBuilder(View().look()), result_snippet(states[-1][1].result))


def _dataset_page(table: xr.Dataset) -> bytes:
    if not is_sweep(table):
        return experiment_page(table)
    needed = {"energy", "mu", "lam", "populations", "converged", "phase", "status"}
    if missing := needed - set(table):
        raise ValueError(
            f"This Dataset is not a whole sweep: it has no {', '.join(sorted(missing))}. Give what "
            "spinlab.sweep returned, or a part picked with sel or isel."
        )
    if not table["energy"].size:
        raise ValueError("This sweep has no points left. Pick a larger part of it.")
    return sweep_page(table, View().look())


_PAGES: dict[Any, Any] = {
    Result: _result_page,
    Trajectory: trajectory_page,
    xr.Dataset: _dataset_page,
    Iterator | list: _iterate_page,
}


def write_html(data: Any, path: FilePath, *, overwrite: bool = False) -> None:
    """Write one web page that needs no Python, no server and no network.

    Parameters
    ----------
    data : Result, Trajectory, xarray.Dataset, or the steps of `iterate`
        - A Result keeps its line cuts in 2D, and its slices in 3D.
        - A Trajectory, or the steps of `iterate`, play and scrub.
        - A sweep of one or two parameters gets sliders, for which its states are solved again.
        - An experiment's data get sliders through the scans and the shots, and in 2D and 3D
          through time. The page lists the steps and the warnings. A part of the data, or the
          Dataset of `measure`, will do too.
    path : path
        A name that ends in .html. An earlier page of spinlab's is replaced once the new one is
        complete.
    overwrite : bool, default False
        Whether to replace a file of another kind.

    Notes
    -----
    Every page gives its set-up and the Python that reproduces it. It takes 25 MB at most: frames
    or the stops of the sliders are thinned to fit. An experiment's sliders have at most 600
    settings, and its means are always of all the shots.

    Examples
    --------
    >>> bec = sl.Condensate(species="Na23", magnetization=0.3)
    >>> sl.write_html(sl.sweep(bec, q=[0, 0.1, 0.2]), "sweep.html")
    """
    make = next((make for kind, make in _PAGES.items() if isinstance(data, kind)), None)
    if make is None:
        raise ValueError(
            "write_html takes a Result, a Trajectory, a sweep, an experiment's data or the steps of "
            f"iterate(), and then a path; got a {type(data).__name__}. Solve first, or run it, as "
            "in write_html(bec.solve(), 'page.html')."
        )
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The name of a web page must end in .html, got {path}.")
    require_replaceable(path, "page", overwrite)
    save_file(path, "page", [make(data)], overwrite)
