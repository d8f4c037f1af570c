"""The record that a run in real time returns, and the joining of several."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from spinlab.core.grid import Field, Wave, read_only
from spinlab.core.messages import Message
from spinlab.core.problem import Problem
from spinlab.core.units import Units
from spinlab.dynamics.grid_growth import regridded

if TYPE_CHECKING:
    import xarray as xr

Status = Literal["finished", "stopped", "unstable", "collapsed"]
MOST_FRAME_BYTES = 500e6
FRAME_BYTES_PER_VALUE = 24  # ψ and its density


def time_text(time: float, units: Units | None) -> str:
    """A time for a message, also in ms where the units are known."""
    return f"t = {time:.4g}" + (f" ({time * units.time * 1e3:.4g} ms)" if units else "")


def round_labels(values: Field, digits: int = 12) -> Field:
    """An axis without the errors of rounding, so that 80 ms is 80 and not 79.9999999999997."""
    largest = float(np.abs(values).max(initial=0)) or 1.0
    return np.round(values, digits - 1 - math.floor(math.log10(largest))) + 0.0


def even_times(duration: float, samples: int) -> Field:
    """From 0 to exactly `duration`, with 0.3 in place of 0.30000000000000004."""
    inner = (float(f"{duration * index / samples:.15g}") for index in range(samples))
    return np.array([*inner, duration])


def one_message(sentences: Sequence[str]) -> str:
    """As one message, which keeps their parts."""
    parts = [part for sentence in sentences if sentence for part in (" ", sentence)]
    return Message(tuple(parts[1:])) if parts else ""


def kind_of(warning: str) -> str:
    """A warning in a file of an earlier release has no kind."""
    return warning.kind if isinstance(warning, Message) else ""


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """A run in real time, in trap units and per atom of the start.

    Attributes
    ----------
    time, energy, populations, magnetization : numpy.ndarray
        A row for the start and for each sample reached. `populations` has a column for each m.
    psi, problem
        The last state, and the Problem with the parameters of that time.
    frames : xarray.Dataset
        `psi` and `density` by time, component and position.
    states, frame_times
        The same states as a sequence of arrays, and their times.
    status : {"finished", "stopped", "unstable", "collapsed"}
    warnings, notes : tuple of str
        What went wrong; and the limits of the model that the start had noted.
    drift : float or None
        The most that E strayed from its first value, in ħω. None where E is not conserved: with a
        parameter that depends on t, damping or losses.
    steps, tol, dt
        The count of time steps, and the accuracy or the step that was asked for.
    walled : tuple of bool
        For each axis, whether the walls are the trap.
    units, setup
        The trap units and the model's parameters, if the run is a Condensate's.
    call, in_use
        The Python that made the run, and the parameters that it switched on.

    Examples
    --------
    >>> run = sl.Condensate(species="Na23").evolve(1, pulse=0.5, samples=10)
    >>> run.status, run.populations.shape
    ('finished', (11, 3))
    """

    problem: Problem
    psi: Wave
    time: Field
    energy: Field
    populations: Field
    status: Status
    warnings: tuple[str, ...]
    drift: float | None
    steps: int
    tol: float | None
    dt: float | None
    walled: tuple[bool, ...]
    frame_times: Field
    states: Sequence[Wave]
    units: Units | None = None
    setup: dict[str, Any] | None = None
    call: str = ""
    notes: tuple[str, ...] = ()
    in_use: tuple[str, ...] = ()

    @property
    def components(self) -> tuple[int, ...]:
        return self.problem.components

    @property
    def magnetization(self) -> Field:
        """∫F_z at each time."""
        return self.populations @ np.array(self.components)

    @cached_property
    def frames(self) -> "xr.Dataset":
        """`psi` and `density` by time, component and position. What is selected is read lazily."""
        from spinlab.files.trajectories import frames_of

        return frames_of(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write NetCDF, which `spinlab.load` and xarray read; or a film, if the name ends in .gif.

        Parameters
        ----------
        path : str or path
        overwrite : bool, default False
            Whether to replace a file of another kind.
        """
        if os.fspath(path).lower().endswith(".gif"):
            from spinlab.files.saving import save_file
            from spinlab.plots.real_time.animation import gif_of

            save_file(path, "film", map(gif_of, [self]), overwrite)  # drawn only if it is kept
            return
        from spinlab.files.trajectories import save_trajectory

        save_trajectory(self, path, overwrite)

    def plot(self) -> Any:
        """A HoloViews plot: the populations, the energy, and each component in space and time."""
        from spinlab.plots.real_time.run_charts import plot_trajectory

        return plot_trajectory(self)

    @property
    def flag(self) -> str:
        """A few words for the top of any picture of a run that needs care, or none."""
        if self.status != "finished":
            return f"NOT FINISHED ({self.status})"
        harmless = 1 if len(self.states) < len(self.time) else 0  # that the frames were thinned
        return "SEE THE WARNINGS" if len(self.warnings) > harmless else ""

    def __repr__(self) -> str:
        grid = self.problem.grid
        shares = zip(self.components, self.populations[-1], strict=True)
        drift = "not conserved in this run" if self.drift is None else f"drift {self.drift:.1e}"
        rows = {
            "status": f"{self.status} at {time_text(self.time[-1], self.units)}, {self.steps:,} steps",
            "energy": f"{self.energy[-1]:.8g} ({drift})",
            "populations": ", ".join(f"m = {m:+d}: {share:.6f}" for m, share in shares),
            "grid": " × ".join(map(str, grid.intervals))
            + f" intervals, half-width {' × '.join(f'{w:g}' for w in grid.half_width)}",
            "frames": f"{len(self.states):,}",
        }
        lines = [f"{name:<12} {text}" for name, text in rows.items()]
        lines += [f"{'note':<12} {sentence}" for sentence in self.notes]
        return "\n".join(lines + [f"{'warning':<12} {sentence}" for sentence in self.warnings])


def concatenate(runs: Iterable[Trajectory]) -> Trajectory:
    """Join runs that follow one another.

    Parameters
    ----------
    runs : iterable of Trajectory
        Each started where the one before ended.

    Returns
    -------
    Trajectory
        Its time counts from the first run's start, and all frames are on the last run's grid. Where
        two runs meet, the sample is the earlier one's, from before any pulse, kick or quench.

    Examples
    --------
    >>> bec = sl.Condensate(species="Na23")
    >>> first = bec.evolve(1, pulse=0.5, samples=10)
    >>> run = sl.concatenate([first, bec.evolve(2, start=first, kick=0.5, samples=10)])
    >>> float(run.time[-1]), run.populations.shape
    (3.0, (21, 3))
    """
    runs = list(runs)
    if not runs or not all(isinstance(run, Trajectory) for run in runs):
        raise ValueError("runs must be a list of one or more results of evolve.")
    last, grid = runs[-1], runs[-1].problem.grid
    if len({(run.components, run.problem.grid.dim, run.units) for run in runs}) > 1:
        raise ValueError("These runs differ in spin, dimension or units, so they are not one run.")
    if len(runs) == 1:
        return last
    starts = np.cumsum([0, *(run.time[-1] for run in runs)])

    def joined(name: str, offsets: Field = 0 * starts) -> Field:
        parts = (getattr(run, name)[min(i, 1) :] + offsets[i] for i, run in enumerate(runs))
        return read_only(np.concatenate(list(parts)))

    states = [
        regridded(psi, run.problem.grid, grid)
        for i, run in enumerate(runs)
        for psi in list(run.states)[min(i, 1) :]
    ]
    later = (w for run in runs[1:] for w in run.warnings if kind_of(w) != "inherited")
    warnings = dict.fromkeys([*runs[0].warnings, *later])
    return replace(
        last,
        time=read_only(round_labels(joined("time", starts), 14)),
        energy=joined("energy"),
        populations=joined("populations"),
        frame_times=read_only(round_labels(joined("frame_times", starts), 14)),
        states=states,
        status=next((run.status for run in runs if run.status != "finished"), last.status),
        warnings=tuple(warnings),
        drift=None,
        in_use=tuple(sorted({name for run in runs for name in run.in_use})),
        steps=sum(run.steps for run in runs),
        call="sl.concatenate(start)",
    )
