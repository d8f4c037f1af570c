"""`evolve` and `propagate`: real time for a state of a Problem, in trap units."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from spinlab.core import checks
from spinlab.core.messages import emit_warnings
from spinlab.core.result import Result
from spinlab.dynamics.driver import MemoryRecorder, Recorder, RunOptions, record, sampled_moments
from spinlab.dynamics.initial_state import initial_state_of
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.schedule import Schedule
from spinlab.dynamics.stepping.stepper import Stepper
from spinlab.dynamics.trajectory import Trajectory
from spinlab.files.atomic import sole_writer
from spinlab.parsing.numbers import read_angle
from spinlab.parsing.text_files import FilePath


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
    changes |= dissipation_of(damping, loss)
    options = RunOptions(duration, samples, tol, dt, read_angle("pulse", pulse), kick, noise, seed)
    schedule, solved = Schedule.of(changes), isinstance(start, Result) and initial is None
    options = options.called("sl.evolve(state, {})" if solved else "sl.evolve(start, {})", changes)
    stepper = options.stepper(initial_state_of(start, initial), schedule)
    with sole_writer(file), recorder_for(file, stepper, options, schedule) as recorder:
        run = record(stepper, options, recorder, progress)
    emit_warnings(run.warnings)
    return run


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
    changes |= dissipation_of(damping, loss)
    options = RunOptions(duration, samples, tol, dt, read_angle("pulse", pulse), kick, noise, seed)
    return sampled_moments(
        options.stepper(initial_state_of(start, initial), Schedule.of(changes)), options
    )


def recorder_for(
    file: FilePath | None, stepper: Stepper, options: RunOptions, schedule: Schedule
) -> AbstractContextManager[Recorder]:
    """What keeps the samples: the file, or without one the memory."""
    if file is None:
        return nullcontext(MemoryRecorder(stepper, options))
    from spinlab.files.recording import recording  # which loads xarray

    return recording(file, stepper, options, schedule)


def dissipation_of(damping: Any, loss: Any) -> dict[str, Any]:
    """Those of the two that are given, as changes of the run's parameters."""
    given = {"damping": damping, "loss": loss}
    return {name: value for name, value in given.items() if any(checks.several(value))}
