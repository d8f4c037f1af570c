"""The web pages, figures, CSV files and Python that real time and the excitations hand out.

`real_time_mode.py` and `excitations_mode.py` call it.
"""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain, takewhile
from typing import Any

from spinlab.core.grid import AXIS_NAMES
from spinlab.dynamics.driver import MOST_SAMPLES
from spinlab.files.csv_export import component_key, csv_chunks
from spinlab.model.parameters import TABLE
from spinlab.model.setup import Setup
from spinlab.ui.export import figures
from spinlab.ui.export.document import About, document, playback, share_of_indices, share_that_fits
from spinlab.ui.lab import setup_text
from spinlab.ui.motion.cloud import Operations, RunSegment
from spinlab.ui.motion.grid_sizing import on_grid
from spinlab.ui.motion.mode_source import ModeState
from spinlab.ui.motion.run_frames import RunFrameBuilder
from spinlab.ui.motion.run_source import RunState
from spinlab.ui.motion.starting_state import LEVELS
from spinlab.ui.runtime.frame_source import ComputedState
from spinlab.ui.runtime.frames import Frame

# By dimension: the seconds between a saved page's frames, and how many play at that rate.
_PLAYBACK = {1: (1 / 25, 750), 2: (1 / 15, 220), 3: (1 / 8, 100)}
_STEPS_A_SAMPLE, _ENOUGH_SAMPLES = 40, 200  # in a snippet, for smooth curves at little cost
# These leave their mark on the cloud, so a figure names them even after they are switched off.
_SWITCHED_OFF = {"rabi": "driven", "damping": "damped"}


def playback_page(
    frames: Sequence[Frame], seconds: float, about: About, loops: bool = False
) -> bytes:
    """A web page that plays these frames, `seconds` apart, thinned to fit its size limit."""

    def made(share: float) -> tuple[About, bytes]:
        return about, playback(
            [(i * seconds, frames[i]) for i in share_of_indices(len(frames), share)], loops
        )

    return document(made, min(1.0, 2 * share_that_fits(frames[0], len(frames))))


def _recomputed(now: RunState, last: RunState, spacing: float) -> Iterator[RunState]:
    """The states between two of one run, computed again, `spacing` apart in trap time."""
    first, due = len(now.cloud.segments) - 1, now.cloud.time + spacing
    done = now.cloud.segments[first].steps
    for segment, spot in zip(last.cloud.segments[first:], last.spots[first:], strict=True):
        while done < segment.steps:
            steps = min(max(round((due - now.cloud.time) / segment.dt), 1), segment.steps - done)
            rest = replace(segment, operations=Operations()) if done else segment
            now, done = now.followed_by(now.cloud.replayed(rest, steps), spot), done + steps
            if now.cloud.time > due - segment.dt:
                due = now.cloud.time + spacing
                yield now
        done = 0


def about(kind: str, start: Setup, python: str, theme: str) -> About:
    """The title, parameters and Python that a saved page shows beside its frames."""
    return About(f"{kind} {setup_text.headline(start.as_dict())}", start.as_dict(), python, theme)


def _playback_states(
    computed_states: Sequence[ComputedState], seconds: float, count: int
) -> tuple[Iterator[RunState], int]:
    """The run's states, `seconds` apart on the screen, and about how many they are.

    The server keeps few frames of the past, so the last `count` are computed again. Earlier ones
    play as a time lapse.
    """
    flight = [
        computed.value
        for computed in takewhile(lambda computed: computed.value.flight, reversed(computed_states))
    ]
    computed_states = [computed for computed in computed_states if not computed.value.flight]
    last = computed_states[-1].value
    begin = next(
        i
        for i, computed in enumerate(computed_states)
        if computed.at >= computed_states[-1].at - seconds * count
    )
    early = [computed_states[i].value for i in share_of_indices(begin + 1, count / 2 / (begin + 1))]
    count = max(round((computed_states[-1].at - computed_states[begin].at) / seconds), 1)
    spacing = max((last.cloud.time - early[-1].cloud.time) / count, early[-1].cloud.dt)
    states = chain(early, _recomputed(early[-1], last, spacing), [last], reversed(flight))
    return states, len(early) + count + len(flight)


class RunPage:
    """Makes the web page of a run, in a thread."""

    def __init__(self, computed_states: Sequence[ComputedState], builder: RunFrameBuilder) -> None:
        self.share_done = 0.0
        self._computed_states, self._builder = computed_states, builder

    def make(self) -> tuple[str, bytes]:
        last, look = self._computed_states[-1].value, replace(self._builder.look, fixed=True)
        seconds, count = _PLAYBACK[last.cloud.grid.dim]
        states, count = _playback_states(self._computed_states, seconds, count)
        builder, frames = replace(self._builder, look=look), []
        for run_state in states:
            frames.append(builder.frame(run_state))
            self.share_done = 0.8 * len(frames) / count  # the rest is for packing them
        python = snippet_of(last, builder.trace)
        described = about("Real time, from", last.cloud.given, python, look.theme)
        title = described.title + history_text(last.cloud.changes, last)
        return "spinlab.html", playback_page(frames, seconds, replace(described, title=title))


def run_figure(
    kind: str, computed_states: Sequence[ComputedState], builder: RunFrameBuilder
) -> figures.FigureFile:
    """A figure of the last state, or a GIF of the run up to it."""
    builder = builder.for_figure()
    last = computed_states[-1].value
    parameters = figures.parameters_text(last.cloud.given) + history_text(last.cloud.changes, last)

    def figure_frames(_stop: threading.Event) -> figures.FigureFrames:
        states, count = iter([last]), 1
        if kind == "gif":
            # A long run is sped up, as far as computing it again is affordable.
            span = min(
                computed_states[-1].at - computed_states[0].at,
                math.prod(_PLAYBACK[last.cloud.grid.dim]),
            )
            seconds = max(figures.GIF_SECONDS, span / figures.GIF_FRAMES)
            states, count = _playback_states(computed_states, seconds, figures.GIF_FRAMES)
        frames = map(builder.frame, states)
        return figures.FigureFrames("The cloud in real time", parameters, frames, count)

    return figures.FigureFile(kind, builder.look, figure_frames)


def history_text(changes: Mapping[str, Any], run_state: RunState | None = None) -> str:
    """The end of a caption, which says what has been done to the cloud since it was made."""
    segments = run_state.cloud.segments if run_state else ()
    pulse, kick, noise = reduce(
        Operations.then, (segment.operations for segment in segments), Operations()
    )
    earlier = {name for segment in segments for name in segment.changes} - changes.keys()
    shares = ", ".join(f"{share:.3g}" for share in (run_state and run_state.populations) or ())
    done = [
        *[f"populations {shares}"] * bool(shares),
        *(
            f"{figures.parameter_words(name)} {figures.value_text(name, value)}"
            for name, value in changes.items()
            if name in TABLE
        ),
        *[f"damping {changes.get('damping', 0):g}"] * ("damping" in changes),
        *[f"pulse {math.degrees(pulse):.0f}°"] * bool(pulse),
        *[f"kick {kick:g}"] * bool(kick),
        *[f"noise {noise:.2g}"] * bool(noise),
        *(f"{words} for a time" for name, words in _SWITCHED_OFF.items() if name in earlier),
        *["stirred with a laser"] * any("extra" in segment.changes for segment in segments),
    ]
    return f". Then: {'; '.join(done)}" if done else ""


def history_csv(run_state: RunState) -> bytes:
    """The time, energy, populations, centre and width as they are plotted, in trap units."""
    traces, problem = run_state.history.traces, run_state.cloud.snapshot.problem
    columns = {"time": traces.time, "energy": traces.energy}
    for m, shares in zip(problem.components, traces.populations.T, strict=True):
        columns[f"populations_{component_key(m)}"] = shares
    for name, lengths in (("centre", traces.centre), ("width", traces.width)):
        columns |= {f"{name}_{AXIS_NAMES[axis]}": along for axis, along in enumerate(lengths.T)}
    return b"".join(csv_chunks(columns))


def _samples(steps: int) -> int:
    """A divisor of the steps, since `evolve` would shorten them to land on any other sample."""
    divisors = [n for n in range(1, min(steps, MOST_SAMPLES) + 1) if steps % n == 0]
    wanted = min(steps / _STEPS_A_SAMPLE, _ENOUGH_SAMPLES)
    return next((n for n in divisors if n >= wanted), divisors[-1])


def _evolve_call(segment: RunSegment, origin: str, reverted: Mapping[str, Any]) -> str:
    """The line for one segment. `reverted` has the start's values of earlier changes."""
    done: Mapping[str, Any] = segment.operations._asdict() | {
        "seed": segment.seed * bool(segment.operations.noise)
    }
    named = {
        **reverted,
        **segment.changes,
        **{name: value for name, value in done.items() if value},
    }
    arguments = [
        f"{segment.steps} * dt",
        origin,
        "dt=dt",
        f"samples={_samples(segment.steps)}",
        *(f"{name}={value!r}" for name, value in named.items()),
    ]
    return f"runs.append(bec.evolve({', '.join(arguments)}))"


def _start_lines(run_state: RunState) -> list[str]:
    """The Python up to `state`, the cloud at t = 0."""
    lines = [*setup_text.model_lines(run_state.cloud.start.as_dict()), "state = bec.solve()"]
    if run_state.mode:
        lines.append(f"state = replace(state, psi={run_state.mode.python})")
    if run_state.populations:
        lines = [
            "import numpy as np\n",
            *lines,
            f"shares = {list(run_state.populations)}  # at the start, from the highest m down",
            "density = (abs(state.psi) ** 2).sum(axis=0)",
            "state = replace(state, psi=np.sqrt(np.multiply.outer(shares, density)))",
        ]
    replaces = bool(run_state.mode or run_state.populations)
    return ["from dataclasses import replace\n"] * replaces + lines


def snippet_of(run_state: RunState, trace: str = "energy") -> str:
    """The Python that repeats a live run step for step, and measures the chosen trace."""
    cloud = run_state.cloud
    lines = [*_start_lines(run_state), "runs = []  # one for each thing that was done"]
    grid, dt, latest = cloud.start.problem().grid, None, "state"
    reverted: dict[str, Any] = {}
    for segment in (segment for segment in cloud.segments if segment.steps):
        if segment.grid != grid:
            larger = on_grid(cloud.start, segment.grid)
            lines.append(f"bec.half_width, bec.intervals = {larger.half_width}, {larger.intervals}")
        if segment.dt != dt:
            lines.append(f"dt = {segment.dt!r}")
        lines.append(
            _evolve_call(
                segment, f"{'start' if segment.grid == grid else 'initial'}={latest}", reverted
            )
        )
        lasting = segment.changes.keys() - {"damping"}  # which ends with its call of `evolve`
        reverted = {name: cloud.start.values.get(name) for name in sorted(lasting)}
        grid, dt, latest = segment.grid, segment.dt, "runs[-1]"
    lines += ["run = sl.concatenate(runs)  # the whole run", "print(run)"]
    if trace != "energy":
        lines.append(f'{trace} = sl.measure(run, "{trace}")["{trace}"]  # in µm, against ms')
    if run_state.flight is None:
        return "\n".join([*lines, "run.plot()  # shows in a notebook", ""])
    flight = f"image = sl.time_of_flight(run, {run_state.flight.image.time!r})"
    return "\n".join(
        [*lines, flight, "(run.plot() + image.plot()).cols(2)  # shows in a notebook", ""]
    )


def modes_snippet(start: Setup, mode_state: ModeState) -> str:
    """The Python that finds the modes on the screen."""
    changes = "".join(f", {name}={value!r}" for name, value in mode_state.quench.items())
    call = f"modes = sl.excitations(bec.solve(), {LEVELS}{changes})"
    shown = ["print(modes)", "modes.plot()  # shows in a notebook", ""]
    return "\n".join([*setup_text.model_lines(start.as_dict()), call, *shown])
