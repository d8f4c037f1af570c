"""The files of a live run: its web page, its figures, its history and the Python that repeats it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain, takewhile
from typing import Any

from spinlab.core.grid import AXIS_NAMES, Field
from spinlab.dynamics.recorder import MOST_SAMPLES
from spinlab.files.csv_export import component_key
from spinlab.ui.export.document import (
    About,
    playback_page,
    share_of_indices,
)
from spinlab.ui.export.downloads import (
    GIF_FRAMES,
    GIF_SECONDS,
    Download,
    FigureFrames,
    change_texts,
    figure_download,
    parameters_text,
    then_text,
    with_progress,
)
from spinlab.ui.lab import setup_text
from spinlab.ui.motion.cloud import Operations, RunSegment
from spinlab.ui.motion.run_frames import RunFrameBuilder
from spinlab.ui.motion.run_source import RunState
from spinlab.ui.runtime.frame_source import ComputedState
from spinlab.ui.runtime.frames import Frame

# By dimension: the seconds between a saved page's frames, and how many play at that rate.
_PLAYBACK = {1: (1 / 25, 750), 2: (1 / 15, 220), 3: (1 / 8, 100)}
_STEPS_A_SAMPLE, _ENOUGH_SAMPLES = 40, 200  # in a snippet, for smooth curves at little cost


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


def run_page(
    frames: Sequence[Frame], seconds: float, last: RunState, builder: RunFrameBuilder
) -> bytes:
    """The page that plays these frames, `seconds` apart, which lead to the `last` state."""
    python = snippet_of(last, builder.trace)
    about = About.of("Real time, from", last.cloud.given.as_dict(), python, builder.look.theme)
    return playback_page(frames, seconds, replace(about, title=about.title + history_text(last)))


def _page(computed_states: Sequence[ComputedState], builder: RunFrameBuilder) -> bytes:
    last = computed_states[-1].value
    seconds, count = _PLAYBACK[last.cloud.grid.dim]
    states, count = _playback_states(computed_states, seconds, count)
    # The last fifth of the progress bar is for packing the frames.
    frames = with_progress(map(builder.for_page().frame, states), count / 0.8)
    return run_page(list(frames), seconds, last, builder)


def _figure(
    kind: str, computed_states: Sequence[ComputedState], builder: RunFrameBuilder
) -> FigureFrames:
    """The last state, or for a GIF the run up to it."""
    last = computed_states[-1].value
    states, count = iter([last]), 1
    if kind == "gif":
        # A long run is sped up, as far as computing it again is affordable.
        affordable = math.prod(_PLAYBACK[last.cloud.grid.dim])
        span = min(computed_states[-1].at - computed_states[0].at, affordable)
        seconds = max(GIF_SECONDS, span / GIF_FRAMES)
        states, count = _playback_states(computed_states, seconds, GIF_FRAMES)
    parameters = parameters_text(last.cloud.given) + history_text(last)
    return FigureFrames("The cloud in real time", parameters, map(builder.frame, states), count)


def run_download(
    kind: str, computed_states: Sequence[ComputedState], builder: RunFrameBuilder
) -> Download:
    """The "page", "history", "snippet" or a figure of the run that these states are frames of."""
    last = computed_states[-1].value
    if kind == "snippet":
        return Download("spinlab_view.py", partial(snippet_of, last, builder.trace))
    if kind == "history":
        return Download("spinlab-real-time.csv", partial(history_columns, last))
    if kind == "page":
        return Download("spinlab.html", partial(_page, computed_states, builder))
    builder = builder.for_figure()
    return figure_download(kind, builder.look, partial(_figure, kind, computed_states, builder))


def history_text(run_state: RunState) -> str:
    """The end of a caption, which says what has been done to the cloud since it was made."""
    segments, changes = run_state.cloud.segments, run_state.cloud.changes
    pulse, kick, noise = reduce(
        Operations.then, (segment.operations for segment in segments), Operations()
    )
    earlier = {name for segment in segments for name in segment.changes}
    shares = ", ".join(f"{share:.3g}" for share in run_state.populations or ())
    happened = {
        f"populations {shares}": shares,
        **dict.fromkeys(change_texts(changes), True),
        f"damping {changes.get('damping', 0):g}": "damping" in changes,
        f"pulse {math.degrees(pulse):.0f}°": pulse,
        f"kick {kick:g}": kick,
        f"noise {noise:.2g}": noise,
        # These leave their mark on the cloud, even after they are switched off.
        "driven for a time": "rabi" in earlier - changes.keys(),
        "damped for a time": "damping" in earlier - changes.keys(),
        "stirred with a laser": "extra" in earlier,
    }
    return then_text([event for event, did in happened.items() if did])


def history_columns(run_state: RunState) -> dict[str, Field]:
    """The time, energy, populations, centre and width as they are plotted, in trap units."""
    traces, problem = run_state.history.traces, run_state.cloud.snapshot.problem
    columns = {"time": traces.time, "energy": traces.energy}
    for m, shares in zip(problem.components, traces.populations.T, strict=True):
        columns[f"populations_{component_key(m)}"] = shares
    for name, lengths in (("centre", traces.centre), ("width", traces.width)):
        columns |= {f"{name}_{AXIS_NAMES[axis]}": column for axis, column in enumerate(lengths.T)}
    return columns


def _samples(steps: int) -> int:
    """A divisor of the steps, since `evolve` would shorten them to land on any other sample."""
    divisors = [n for n in range(1, min(steps, MOST_SAMPLES) + 1) if steps % n == 0]
    wanted = min(steps / _STEPS_A_SAMPLE, _ENOUGH_SAMPLES)
    return next((n for n in divisors if n >= wanted), divisors[-1])


def _evolve_call(segment: RunSegment, origin: str, reverted: Mapping[str, Any]) -> str:
    """The line for one segment. `reverted` has the start's values of earlier changes."""
    done = {name: size for name, size in segment.operations._asdict().items() if size}
    if segment.seed and segment.operations.noise:
        done["seed"] = segment.seed
    named = {**reverted, **segment.changes, **done}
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
    if run_state.mode or run_state.populations:
        lines.insert(0, "from dataclasses import replace\n")
    return lines


def snippet_of(run_state: RunState, trace: str = "energy") -> str:
    """The Python that repeats a live run step for step, and measures the chosen trace."""
    cloud = run_state.cloud
    lines = [*_start_lines(run_state), "runs = []  # one for each thing that was done"]
    grid, dt, latest = cloud.start.problem().grid, None, "state"
    reverted: dict[str, Any] = {}
    for segment in (segment for segment in cloud.segments if segment.steps):
        if segment.grid != grid:
            sizes = f"{segment.grid.half_width}, {segment.grid.intervals}"
            lines.append(f"bec.half_width, bec.intervals = {sizes}")
        if segment.dt != dt:
            lines.append(f"dt = {segment.dt!r}")
        origin = f"{'start' if segment.grid == grid else 'initial'}={latest}"
        lines.append(_evolve_call(segment, origin, reverted))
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
