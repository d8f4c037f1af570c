"""What the screen shows of a live run: the cloud, its charts, its status and its numbers."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spinlab.core.grid import AXIS_NAMES, Field
from spinlab.dynamics.flight import FlightFrame, Image
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.single_mode import require_uniform_field, single_mode
from spinlab.model.parameters import TABLE
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import NOTHING, LinePlot, joined_by_nan
from spinlab.plots.real_time.camera import camera_plot
from spinlab.plots.real_time.run_charts import (
    SpaceTimePlot,
    TimeSeries,
    energy_plot,
    lengths_plot,
    populations_plot,
)
from spinlab.plots.scales import Scale, scale_of
from spinlab.plots.state import Picture, Snapshot, length_unit
from spinlab.plots.style import Line
from spinlab.ui.export.downloads import parameter_words
from spinlab.ui.motion.axis_ranges import axes_in_view
from spinlab.ui.motion.cloud import Cloud
from spinlab.ui.motion.history_buffer import HistoryBuffer
from spinlab.ui.motion.run_source import RunState
from spinlab.ui.runtime.frames import Frame, Plot
from spinlab.ui.runtime.status_line import progress_bar, status_line, warnings_line
from spinlab.ui.shell.frame_builder import (
    FrameBuilder,
    build_frame,
    camera_key,
    clock_html,
    legend_html,
    population_tiles,
    space_time_key,
    tile,
    time_text,
)
from spinlab.ui.shell.frame_builder import decimal_text as fixed

LASER = Line("laser", "#e5202e", width=4, alpha=0.85, in_legend=False)
_CIRCLE = np.exp(2j * np.pi * np.arange(25) / 24)
# A circle with rays, so that the laser spot is not taken for the ring that marks a vortex.
_SPOT_OUTLINE = np.r_[_CIRCLE, np.outer(_CIRCLE[:-1:3], [np.nan, 1.3, 1.9]).ravel()]
_PIXELS = 200  # across a single plane, which fills its panel or the screen
_SPOT_PROFILE_X = np.linspace(-2.2, 2.2, 33)  # in widths of the spot
_HEADINGS = {"energy": "Energy", "centre": "Centre of mass", "width": "Width (rms)"}
_NO_PENDULUM = "<span>The pendulum needs a uniform drive.</span>"
_PAUSED = "A change acts from this moment, when you play on."
_BREAK_ROUNDNESS = {"trap", "lattice_depth", "formula", "gradient"}  # so that rotation can act
_OPERATIONS = ("a radio pulse", "a kick", "faint noise")  # in the order of Operations
_STIRRED = "The laser has stirred the cloud."
_DAMPED = "Damping takes energy out of the motion."
_GENTLER = "Press New cloud and be gentler, or use"
_FAULTS = {
    "walls": (
        "Not reliable",
        "The cloud reached the walls of the box along {axis} at {when}, and the box cannot grow. "
        f"{_GENTLER} a larger box or fewer atoms.",
    ),
    "grid": (
        "Not reliable",
        "The cloud outran the grid along {axis} at {when}: its ripples became finer than the grid, "
        "which cannot grow. "
        f"{_GENTLER} more intervals or fewer atoms.",
    ),
    "step": (
        "Not reliable",
        f"Even the shortest step was too long at {{when}}. {_GENTLER} fewer atoms.",
    ),
    "unstable": (
        "Blew up",
        f"The steps failed at {{when}}, so the run ends. {_GENTLER} fewer atoms.",
    ),
    "collapsed": (
        "Collapsed",
        "Attraction shrank the cloud to the size of a grid cell at {when}, so the run ends. Use "
        "fewer atoms or weaker attraction.",
    ),
}


@lru_cache(16)
def _pendulum(since: float, start: Moment, first: float, last: float) -> tuple[Field, Field] | None:
    """The single-mode populations from the time `since`, or None in a drive that varies in space."""
    try:
        require_uniform_field(start.hamiltonian)
    except ValueError:
        return None
    times = np.linspace(max(first, since), last, 320)
    return joined_by_nan(times + 1j * single_mode(start, times - since).T)


def time_series(history: HistoryBuffer, state: Snapshot, picture: Picture) -> TimeSeries:
    traces = history.traces
    return TimeSeries(
        time=traces.time,
        energy=traces.energy,
        populations=traces.populations,
        components=state.problem.components,
        time_scale=scale_of("time", state.units, picture.microns),
        energy_scale=scale_of("energy", state.units, picture.microns),
        share_scale=scale_of("share", state.units, picture.microns),
        window=(history.first, history.first + history.span),
    )


def space_time_plot(history: HistoryBuffer, state: Snapshot, picture: Picture) -> SpaceTimePlot:
    length, time = (scale_of(kind, state.units, picture.microns) for kind in ("length", "time"))
    left, right = (x * length.factor for x in history.axis_ranges.windows[0])
    bounds = (left, history.first * time.factor, right, history.space_time_end * time.factor)
    end = (history.first + history.span) * time.factor
    places, components = history.space_time, state.problem.components
    # Every third column is enough for the pointer, and keeps the frames small.
    percentages = {m: places["percent"][:, 1::3, row] for row, m in enumerate(components)}
    labels = length.label("x"), time.label("time")
    return SpaceTimePlot(*labels, places["colour"], bounds, end, percentages, picture.theme)


@dataclass(frozen=True)
class RunFrameBuilder(FrameBuilder):
    pendulum: bool = False
    trace: str = "energy"  # or "centre" or "width", which take the energy's place

    @property
    def _has_bars(self) -> bool:
        """Whether to draw colour bars, which cost the browser as much as the images themselves."""
        return self.look.show == "spin" or self.look.details or self.look.fixed

    def frame(self, run_state: RunState) -> Frame:
        if run_state.flight:
            return self._flight_frame(run_state, run_state.flight)
        picture, history, state = self.look.picture, run_state.history, run_state.cloud.snapshot
        # With the phase of the whole cloud left in, the colours of the wave's phase would flash.
        state = replace(state, psi=state.psi * np.exp(-1j * run_state.global_phase))
        cloud = history.axis_ranges.frame(state, self.look)
        only = cloud.plots.get("image0") if cloud.flags.get("components") == 1 else None
        if isinstance(only, ImagePlot) and not self.look.fixed:  # its title would cost it height
            caption = f"{cloud.texts['caption']} of {only.title}"
            cloud |= Frame(
                {"image0": replace(only.magnified(_PIXELS), title="")}, {"caption": caption}
            )
        series, end = time_series(history, state, picture), history.first + history.span
        # The pendulum starts where something was last done, and runs ahead to the end of the axis.
        pendulum = _pendulum(*run_state.last_change, history.first, end) if self.pendulum else None
        populations = populations_plot(series, picture.theme, pendulum)
        plots: dict[str, Plot | None] = {
            **{
                name: self._with_laser_spot(name, plot, run_state)
                for name, plot in cloud.plots.items()
            },
            "space_time": space_time_plot(history, state, picture) if history.profiles else None,
            "camera": None,
        }
        texts = {
            "energy_heading": _HEADINGS[self.trace],
            "space_time_key": space_time_key(state.problem.components),
        }
        if self.pendulum and pendulum is None:
            texts["populations_legend"] = legend_html(populations) + _NO_PENDULUM
        has_warning = run_state.cloud.stepper.warnings or run_state.refusal or run_state.released
        return build_frame(
            cloud | Frame(plots, texts, {} if self._has_bars else {"bars": 0}),
            status=status_html(run_state, picture),
            paused="" if has_warning else _PAUSED,
            numbers=numbers_html(run_state, picture),
            clock=clock_html(run_state.cloud.time, scale_for("time", run_state, picture)),
            charts={"populations": populations, "energy": self._trace_plot(run_state, series)},
            motion="running",
        )

    def _trace_plot(self, run_state: RunState, series: TimeSeries) -> LinePlot:
        picture, traces = self.look.picture, run_state.history.traces
        if self.trace == "energy":
            return energy_plot(series, picture.theme)
        lengths, scale = getattr(traces, self.trace), scale_for("length", run_state, picture)
        return lengths_plot(series, lengths, float(traces.width[0].max()), scale, picture.theme)

    def _flight_frame(self, run_state: RunState, flight: FlightFrame) -> Frame:
        """The camera's picture alone. In 2D and 3D it leaves out the empty components."""
        image, arrived = flight.image, run_state.image is not None
        rows = [i for i, share in enumerate(image.populations) if share > 0 or len(image.axes) == 1]
        camera = camera_plot(image, self.look.picture.theme, growth=flight.growth, rows=rows)
        texts = {"camera_heading": "After the flight" if arrived else "In flight"}
        if isinstance(camera, LinePlot):
            camera = replace(camera, legend=False, draft=not arrived)
            texts |= {"camera_legend": legend_html(camera), "camera_key": ""}
        else:
            empty = [m for i, m in enumerate(image.components) if i not in rows]
            texts |= {"camera_legend": "", "camera_key": camera_key(camera, empty)}
        return build_frame(
            Frame({"camera": camera}, texts, draft=not arrived),
            status=status_html(run_state, self.look.picture),
            numbers=numbers_html(run_state, self.look.picture),
            clock=f"{_milliseconds(image)} of flight",
            motion="released",
        )

    def _with_laser_spot(self, slot: str, plot: Plot | None, run_state: RunState) -> Plot | None:
        """The plot with the laser spot drawn in: a hill in 1D, and a circle in a plane."""
        spot, state = run_state.spot, run_state.cloud.snapshot
        unit = length_unit(state, self.look.picture).factor
        axes = axes_in_view(self.look, state.problem.grid.dim)
        shown = spot.level and spot.place.keys() == set(axes)
        centre = complex(*(spot.place[name] for name in axes)) if shown else 0j
        if slot == "profile" and isinstance(plot, LinePlot):
            top = plot.y_range[1] if plot.y_range else 1.0
            x = unit * (centre.real + spot.width * _SPOT_PROFILE_X)
            hill = (x, 0.9 * top * spot.share * np.exp(-(_SPOT_PROFILE_X**2))) if shown else NOTHING
            return replace(plot, lines=(*plot.lines, LASER), traces={**plot.traces, "laser": hill})
        if isinstance(plot, ImagePlot) and not self._has_bars:
            plot = replace(plot, colorbar=False, bar_elsewhere=False)
        if shown and isinstance(plot, ImagePlot):
            ring = unit * (centre + spot.width * _SPOT_OUTLINE)
            return replace(plot, traces={**plot.traces, "mark": (ring.real, ring.imag)})
        return plot


def scale_for(kind: str, run_state: RunState, picture: Picture) -> Scale:
    """The factor and unit in which the screen shows a quantity of this kind."""
    return scale_of(kind, run_state.cloud.snapshot.units, picture.microns)


def _milliseconds(image: Image) -> str:
    assert image.units is not None
    return f"{image.time * image.units.time * 1e3:.3g} ms"


def _fault_html(run_state: RunState, picture: Picture) -> str:
    """The fault that ended the run, or else the first, after which nothing is reliable."""
    stepper = run_state.cloud.stepper
    fault = next((t for t in stepper.faults if t.kind == stepper.status), stepper.faults[0])
    word, sentence = _FAULTS[fault.kind]
    when = f"t = {time_text(fault.time, scale_for('time', run_state, picture))}"
    sentence = sentence.format(axis=AXIS_NAMES[fault.axis or 0], when=when)
    return status_line("bad" if stepper.status else "warn", word, sentence)


def status_html(run_state: RunState, picture: Picture) -> str:
    """The most urgent thing to say: a refusal, a fault, a warning, or what the cloud is doing."""
    stepper, image = run_state.cloud.stepper, run_state.image
    if run_state.refusal and not stepper.status:
        return status_line("bad", "Not applied", run_state.refusal)
    if run_state.released and image is None:
        return _in_flight(run_state)
    if stepper.faults:
        return _fault_html(run_state, picture)
    if warning := warnings_line([*stepper.warnings, *(image.warnings if image else ())]):
        return warning
    if image is not None:
        return status_line(
            "good",
            "Released",
            f"A camera sees this {_milliseconds(image)} after the release, with the components "
            "pulled apart. Any change makes a new cloud.",
        )
    return _motion_html(run_state)


def _in_flight(run_state: RunState) -> str:
    bar = progress_bar(run_state.flight.progress if run_state.flight else 0)
    return status_line("busy", "In flight", "The trap is off, and the cloud flies apart.", bar)


def _cause(cloud: Cloud) -> str:
    """A sentence on the last thing that disturbed the cloud, or an empty text."""
    segments = cloud.segments
    for index in reversed(range(len(segments))):
        now, before = segments[index].changes, segments[index - 1].changes if index else {}
        if "extra" in now:
            return _STIRRED
        names = [n for n in TABLE if (n in now, now.get(n)) != (n in before, before.get(n))]
        causes = [f"a change of the {parameter_words(name)}" for name in names]
        causes += [
            words
            for words, size in zip(_OPERATIONS, segments[index].operations, strict=True)
            if size
        ]
        if causes:
            return f"The cloud was disturbed by {' and '.join(causes)}."
    return ""


def _motion_html(run_state: RunState) -> str:
    cloud = run_state.cloud
    if run_state.needs_seed:
        return status_line(
            "warn",
            "Needs a seed",
            "This state is unstable, but its empty components cannot fill until something disturbs "
            "them, as something would in a real cloud. Press Noise.",
        )
    if run_state.spot.level:
        return status_line("busy", "Stirring", "The laser spot pushes the atoms out of its way.")
    is_round = cloud.start.trap[0] == cloud.start.trap[1] and not cloud.start.formula
    is_damped = "damping" in cloud.changes
    is_round = is_round and not cloud.changes.keys() & _BREAK_ROUNDNESS
    if "rotation" in cloud.changes and is_round and not is_damped:
        return status_line(
            "busy",
            "Turning",
            "The view turns with the trap. A round trap cannot set the cloud turning, so hold the "
            "laser spot in the cloud, or squeeze the trap along x.",
        )
    damped = f" {_DAMPED}" if is_damped else ""
    if cloud.changes.get("rabi"):
        return status_line("busy", "Driven", f"The drive turns the spins, so M may change.{damped}")
    if cause := _cause(cloud):
        hint = "" if cause == _STIRRED else " Drag through it to stir it with a laser."
        undamped = f" No friction slows it down.{hint}"
        return status_line(
            "busy", "Damped" if is_damped else "Moving", cause + (damped or undamped)
        )
    if run_state.populations:
        text = "The cloud started with your populations, and the ground state's density."
        return status_line("busy", "Prepared", text + damped)
    if run_state.mode:
        text = f"The cloud started in one mode, the {run_state.mode.name}."
        return status_line("busy", "Moving", text + damped)
    return status_line(
        "good",
        "At rest",
        "The cloud is in its ground state. Drag through it, move a slider, or press a button.",
    )


def numbers_html(run_state: RunState, picture: Picture) -> str:
    now, energy = run_state.cloud.stepper.now, scale_for("energy", run_state, picture)
    state, grid = run_state.cloud.snapshot, "×".join(map(str, run_state.cloud.grid.intervals))
    # The spins go on mixing in flight, so the image has populations of its own.
    shares = (run_state.flight.image if run_state.flight else now).populations
    return (
        tile(energy.label("<i>E</i>"), fixed(now.energy * energy.factor, 3), "energy")
        + population_tiles(state.problem.components, shares, state.units, picture.microns)
        + tile("<i>M</i> now", fixed(now.magnetization, 4), "free", f"grid {grid}")
    )
