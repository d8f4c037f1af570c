"""The saved page of a `Trajectory`, which plays and scrubs. `write_html` calls it."""

from dataclasses import replace

import numpy as np

from spinlab.dynamics.trajectory import Trajectory
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import LinePlot
from spinlab.plots.real_time.run_charts import TimeSeries, energy_plot, populations_plot
from spinlab.plots.scales import scale_of
from spinlab.plots.state import Snapshot
from spinlab.ui.export.document import About, document, playback, share_of_indices, share_that_fits
from spinlab.ui.lab import setup_text
from spinlab.ui.lab.readouts import population_tiles
from spinlab.ui.lab.setup_text import model_lines
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import status_line
from spinlab.ui.shell.frame_builder import build_frame, clock_html
from spinlab.ui.shell.view import View

_MOST_FRAMES, _FRAME_RATE, _SHORTEST = 1500, 25, 4.0  # a minute at most, and 4 s at least


def _status(run: Trajectory) -> str:
    if not run.flag:
        return status_line(
            "good", "Finished", "" if run.drift is None else f"E held to {run.drift:.0e}."
        )
    tone = "bad" if run.status in ("unstable", "collapsed") else "warn"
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

    def scaled(plot: LinePlot | ImagePlot) -> LinePlot | ImagePlot:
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
        frame | Frame({name: scaled(plot) for name, plot in cloud.items()})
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
        budget = max(len(chosen) / _FRAME_RATE, _SHORTEST) / (run.frame_times[-1] or 1)
        times = (run.frame_times[chosen] * budget).tolist()
        note = f"This page holds {len(chosen):,} of the {count:,} frames." * (len(chosen) < count)
        frames = list(zip(times, _on_one_scale([frame(index) for index in chosen]), strict=True))
        return About(title, setup, _snippet(run), note=note), playback(frames)

    return document(make, min(share_that_fits(frame(count // 2), count), _MOST_FRAMES / count))
