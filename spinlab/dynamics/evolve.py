"""`evolve`, `propagate` and `Condensate.evolve`: a run of one hold."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import fields, replace
from itertools import chain
from typing import Any

from spinlab.core import checks
from spinlab.core.messages import emit_warnings
from spinlab.core.progress import progress_bar
from spinlab.core.result import Result
from spinlab.core.units import quantity_text
from spinlab.dynamics.changes import continuation, schedule_for
from spinlab.dynamics.grid_growth import GridGrowth
from spinlab.dynamics.hamiltonian import Schedule
from spinlab.dynamics.initial_state import ground_states, initial_state_of
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.recorder import MemoryRecorder, Recorder, RunOptions
from spinlab.dynamics.run import Listener, Run, first_grid
from spinlab.dynamics.stepping.diagnostics import stopped_warning
from spinlab.dynamics.trajectory import Trajectory
from spinlab.files.saving import sole_writer
from spinlab.model.setup import Setup
from spinlab.parsing.text_files import FilePath
from spinlab.parsing.units import to_bare

_OPTIONS = [field.name for field in fields(RunOptions)][1:-1]


def evolve(
    start: Any,
    duration: float,
    *,
    initial: Any = None,
    samples: int = 200,
    tol: float = 1e-6,
    dt: float | None = None,
    pulse: float | str = 0.0,
    kick: float = 0.0,
    noise: float = 0.0,
    seed: int = 0,
    damping: Any = 0.0,
    loss: Any = 0.0,
    file: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **changes: Any,
) -> Trajectory:
    """Solve i ∂ψ/∂t = Hψ from t = 0 to `duration`, on the start's grid.

    Parameters
    ----------
    start : Result, Trajectory or Problem
        A state; a run to go on from, with its last parameters; or a Problem with `initial`.
    duration : float
        In trap units, 1/ω.
    initial : array, Result or Trajectory, optional
        Any field to start from, with a row for each component. It is scaled to norm 1.
    samples : int, default 200
        How many moments to keep after the start.
    tol : float, default 1e-6
        The L² error aimed at for the last state, unless the motion itself amplifies errors.
    dt : float, optional
        In place of `tol`, the longest step of a second-order splitting.
    pulse : float or str, default 0
        At t = 0, turn the spin about y by this angle: radians, or text such as "90 deg".
    kick : float, default 0
        Then give the cloud this momentum along x, in ħ/a.
    noise : float, default 0
        Then add to each component a smooth random field of this norm.
    seed : int, default 0
        Of the noise.
    damping : float, default 0
        γ, from 0 to 1, in the term −γ (H − μ − mλ) ψ. It lowers E, and keeps N and M.
    loss : float or (float, float, float), default 0
        Γ, or (Γ, K₂, K₃) in trap units: dn/dt = −Γn − K₂n² − K₃n³.
    file : path, optional
        Write the frames there as they come. The same call goes on from what the file holds.
    progress : bool, optional
        Show a bar on long runs. By default, in a terminal or a notebook.
    **changes
        New values of the problem's parameters, in trap units. Any number, `damping` and `loss` too,
        may be a function of t, and a Formula may use t.

    Returns
    -------
    Trajectory
        After Ctrl-C it is the run so far, with status "stopped". Each of its `warnings` is also
        issued as a SpinlabWarning.

    Notes
    -----
    The method is the split-step Fourier method, with Blanes and Moan's scheme of fourth order
    (J. Comput. Appl. Math. 142, 313) and an adaptive step.

    Examples
    --------
    >>> state = sl.solve(sl.Problem(sl.Grid(12, 256), sl.Harmonic(), 241, 7.5, q=1))
    >>> run = sl.evolve(state, 12, q=-0.4, noise=1e-2)
    >>> bool(run.populations[:, 1].min() < 0.7)
    True
    """
    changes |= _dissipation(damping, loss)
    options = RunOptions(duration, samples, tol, dt, pulse, kick, noise, seed)
    schedule, is_state = Schedule.of(changes), isinstance(start, Result) and initial is None
    options = options.called(
        "sl.evolve(state, {})" if is_state else "sl.evolve(start, {})", changes
    )
    run = options.run_from(initial_state_of(start, initial))
    with sole_writer(file):
        trajectory = _record(run, options, schedule, file=file, progress=progress)
    emit_warnings(trajectory.warnings)
    return trajectory


def propagate(
    start: Any,
    duration: float,
    *,
    initial: Any = None,
    samples: int = 200,
    tol: float = 1e-6,
    dt: float | None = None,
    pulse: float | str = 0.0,
    kick: float = 0.0,
    noise: float = 0.0,
    seed: int = 0,
    damping: Any = 0.0,
    loss: Any = 0.0,
    **changes: Any,
) -> Iterator[Moment]:
    """The start and each sample of `evolve`, computed as they are asked for.

    Parameters
    ----------
    start, duration, initial, samples, tol, dt, pulse, kick, noise, seed, damping, loss, **changes
        As for `evolve`. They are checked at once.

    Returns
    -------
    iterator of Moment
        Each has `time`, `energy`, `populations` and `psi`. No Python warning is issued: look at a
        moment's `warnings`, and at the last one's `status`.

    Examples
    --------
    >>> state = sl.solve(sl.Problem(sl.Grid(12, 256), sl.Harmonic(), 241, 7.5))
    >>> [step.time for step in sl.propagate(state, 1, samples=2, kick=0.5)]
    [0.0, 0.5, 1.0]
    """
    options = RunOptions(duration, samples, tol, dt, pulse, kick, noise, seed)
    sequence = options.sequence(Schedule.of(changes | _dissipation(damping, loss)))
    run = options.run_from(initial_state_of(start, initial))
    moments = filter(_is_kept, run.moments(sequence, options.times))
    return chain([next(moments)], moments)  # the first raises all that can be refused


def evolve_condensate(
    model: Any,
    duration: float | str,
    *,
    start: Any = None,
    initial: Any = None,
    file: FilePath | None = None,
    progress: bool | None = None,
    **arguments: Any,
) -> Trajectory:
    """`Condensate.evolve`, without issuing its warnings."""
    setup, changes = Setup.of(model), quantity_text(arguments)
    given = {name: changes.pop(name) for name in _OPTIONS if name in changes}
    for name, kind in (("dt", "time"), ("kick", "velocity")):
        if isinstance(given.get(name), str):
            given[name] = to_bare(name, given[name], kind, setup.scales)
    options = RunOptions(to_bare("duration", duration, "time", setup.scales), **given)
    from_rest = start is None and initial is None
    options = options.called(
        "bec.evolve({})" if from_rest else "bec.evolve({}, start=start)", changes
    )
    if start is not None:
        start, schedule = continuation(setup, start, initial, changes)
    else:
        schedule = schedule_for(setup, changes)
        schedule.at(0.0)  # so that a bad value is refused before the solve
        if initial is not None:
            start = initial_state_of(setup.problem(), initial)
            start = replace(start, units=setup.units, setup=setup.as_dict())
    own, start_on = (
        (start.problem.grid, start.on) if start else ground_states(setup, model.result, progress)
    )
    growth, latest = GridGrowth.of(setup), -1.0
    grid = first_grid(start_on(own), options.sequence(schedule), growth)

    def publish(moment: Moment) -> None:
        """A run that went back to enlarge its grid catches up in silence."""
        nonlocal latest
        if _is_kept(moment) and (moment.time > latest or moment.status):
            latest, model.step = moment.time, moment

    with sole_writer(file):
        if file is not None:
            from spinlab.files.recording import stored_grid  # which loads xarray

            grid = stored if (stored := stored_grid(file)) and growth.allows(own, stored) else grid
        run = options.run_from(
            start_on(grid), growth, start_on=start_on, first=own, in_place=not file
        )
        return _record(run, options, schedule, publish, file=file, progress=progress)


def _record(
    run: Run,
    options: RunOptions,
    schedule: Schedule,
    *listeners: Listener,
    file: FilePath | None,
    progress: bool | None,
) -> Trajectory:
    """Play the run to its end or to Ctrl-C, and keep its samples in the file or else in memory."""
    sequence, duration = options.sequence(schedule), options.duration
    recorder: Recorder | None = None
    stored = 0  # the samples that the file held already

    def open_recorder() -> Recorder:
        if file is None:
            return MemoryRecorder(run, options)
        from spinlab.files.recording import recording

        if recorder:  # the file holds this run, on the grid that proved too small
            open_file.close()
            os.remove(os.path.realpath(os.path.expanduser(file)))
        return open_file.enter_context(recording(file, run.stepper, options, run.stepper.schedule))

    def keep(moment: Moment) -> None:
        nonlocal recorder, stored
        if moment.sample == 0:
            recorder = open_recorder()
            if (stored := recorder.rows) > options.samples:
                run.seed_remedy = ""  # the file has the warnings too
        if recorder and _is_kept(moment) and (moment.sample is None or moment.sample >= stored):
            recorder.add(moment)

    with ExitStack() as open_file, progress_bar(progress) as show:

        def show_progress(moment: Moment) -> None:
            show(moment.time / duration, f"t = {moment.time:.4g} of {duration:.4g}")

        try:
            last = run.play(sequence, options.times, keep, show_progress, *listeners)
        except KeyboardInterrupt:
            if recorder is None:
                raise
            stopped = stopped_warning(run.now.time, duration, run.now.units)
            last = replace(run.now, status="stopped", warnings=(*run.now.warnings, stopped))
        assert recorder
        return recorder.trajectory(last)


def _is_kept(moment: Moment) -> bool:
    return moment.sample is not None or moment.status is not None


def _dissipation(damping: Any, loss: Any) -> dict[str, Any]:
    """Those of the two that are given, as changes of the run's parameters."""
    given = {"damping": damping, "loss": loss}
    return {name: value for name, value in given.items() if any(checks.several(value))}
