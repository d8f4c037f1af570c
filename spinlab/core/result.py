"""`Result`, which every solve returns: the state, its numbers, its summary and its `History`."""

import os
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any, Literal, NamedTuple

import numpy as np

from spinlab.core import spin
from spinlab.core.checks import several
from spinlab.core.constraints import overlaps
from spinlab.core.grid import Field, Wave, read_only
from spinlab.core.messages import PYTHON, Wording
from spinlab.core.problem import Problem
from spinlab.core.readouts import summary
from spinlab.core.readouts.phases import phase_of
from spinlab.core.readouts.vortices import Vortex, find_vortices
from spinlab.core.resources import format_intervals
from spinlab.core.terms.rotation import angular_momentum_of
from spinlab.core.units import Units

Status = Literal["converged", "step limit", "stopped", "unstable", "collapsed"]
Optimality = Literal["ground state", "lowest found", "unchecked"]
_OPTIMALITY = {
    "ground state": "known to be the ground state",
    "lowest found": "the lowest state found from several starts",
    "unchecked": "where the flow came to rest; not checked for a lower state",
}


class SearchCount(NamedTuple):
    """A search reached its lowest state from `hits` of its `starts`."""

    hits: int
    starts: int


@dataclass(frozen=True, eq=False)
class History:
    """The course of a solve, with one row for the start and one for each step.

    Attributes
    ----------
    time : numpy.ndarray
        A flow's imaginary time in 1/ω, or the count of the minimiser's steps.
    energy, residual : numpy.ndarray
        In ħω.
    populations : numpy.ndarray
        A column for each component.
    """

    time: Field
    energy: Field
    populations: Field
    residual: Field

    @property
    def components(self) -> tuple[int, ...]:
        """The m of each column of `populations`."""
        return spin.components(self.populations.shape[1] // 2)

    def __len__(self) -> int:
        return len(self.time)

    def plot(self) -> Any:
        """A HoloViews plot of the populations and the energy against time."""
        from spinlab.plots.history import plot_history

        return plot_history(self)


def thin_history(history: History, rows: int, *, log_time: bool = True) -> History:
    """The history with at most this many rows, for a plot.

    They are evenly spaced in time or its logarithm, and kept in neighbouring pairs, so that an
    oscillation from step to step still shows.
    """
    if len(history) <= rows:
        return history
    spaced = np.geomspace if log_time else np.linspace
    marks = spaced(1, len(history) - 1, rows // 2).round().astype(int)
    kept = np.unique(np.r_[marks - 1, marks])
    return History(*(column[kept] for column in vars(history).values()))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A state that a solve has found, and its numbers, in trap units and per atom.

    Attributes
    ----------
    problem : Problem
    psi : numpy.ndarray
        A row for each of `problem.components`, on the grid's interior points. Every number below
        was measured on it.
    energy, energy_parts : float, dict
        E, and each term's share of it by name, in ħω.
    mu, lam : float
        The chemical potential μ and the multiplier λ of the magnetization, in ħω.
    populations : tuple of float
        The share of the atoms in each component.
    residual : float
        ‖Hφ − (μ + mλ)φ‖, which is 0 for a stationary state.
    status : {"converged", "step limit", "stopped", "unstable", "collapsed"}
    optimality : {"ground state", "lowest found", "unchecked"}
        What is known about a converged state: it is the lowest by a theorem, the lowest from
        several starts, or wherever a flow came to rest.
    steps, history : int, History
        The number of steps, and E, the populations and the residual at each.
    method, tol, dt, max_steps
        The solver's settings.
    warnings : tuple of str
    units, setup : Units and dict, or None
        The trap units and the model's parameters, if a Condensate was solved.
    search : SearchCount or None
        How many starts were tried, and how many of them reached this state.

    Examples
    --------
    >>> result = sl.Condensate(species="Na23", magnetization=0.5).solve()
    >>> round(result.energy, 6), result.phase
    (15.311293, 'antiferromagnetic')
    """

    problem: Problem
    psi: Wave
    energy: float
    energy_parts: dict[str, float]
    mu: float
    lam: float
    populations: tuple[float, ...]
    residual: float
    status: Status
    optimality: Optimality
    steps: int
    history: History
    method: str
    tol: float
    dt: float | None
    max_steps: int
    warnings: tuple[str, ...] = ()
    units: Units | None = None
    setup: dict[str, Any] | None = None
    search: SearchCount | None = None

    @property
    def converged(self) -> bool:
        """Whether the method's own stopping rule was met."""
        return self.status == "converged"

    @property
    def magnetization(self) -> float:
        """∫F_z, which is the problem's unless that is free."""
        return float(np.dot(self.problem.components, self.populations))

    @cached_property
    def spin_density(self) -> Field:
        """F_x, F_y and F_z on the grid."""
        return read_only(spin.spin_density(self.psi))

    @cached_property
    def phase(self) -> str:
        """The name of the state's phase, or "" if it did not converge."""
        return phase_of(self.problem, self.psi) if self.converged else ""

    @cached_property
    def angular_momentum(self) -> float:
        """⟨L_z⟩ per atom, in ħ."""
        grid = self.problem.grid
        if grid.dim == 1 or not np.iscomplexobj(self.psi):
            return 0.0
        return float(overlaps(self.psi, angular_momentum_of(self.psi, grid), grid).sum())

    @cached_property
    def vortices(self) -> tuple[Vortex, ...]:
        """Each one's `component`, `place` and `winding`; in 3D, in the densest x-y plane."""
        return find_vortices(self.psi, self.problem.grid)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a NetCDF-4 file, which `spinlab.load` and `xarray.open_dataset` read.

        Parameters
        ----------
        path : path
            Usually a name that ends in .nc. An older file is replaced once the new one is complete.
        overwrite : bool, default False
            Whether to replace a file of another kind.
        """
        from spinlab.files.results import save_result

        save_result(self, path, overwrite)

    def plot(self, show: str = "density", *, at: Any = None, theory: bool = False) -> Any:
        """Plot the state: along x in 1D, over the plane in 2D, and in a central slice in 3D.

        Parameters
        ----------
        show : {"density", "spin", "phase", "shape"}, default "density"
            "spin" is F_z, F⊥ and arrows. "shape" is |Σ φ_m Y_Fm|², coloured by its phase.
        at : float or sequence of float, optional
            Where the shape is taken, in oscillator lengths. By default at the cloud's centre.
        theory : bool, default False
            Add the single-mode approximation to the densities in 1D.

        Returns
        -------
        A HoloViews object.

        Examples
        --------
        >>> picture = sl.Condensate(species="Na23 F=2").solve().plot("shape")
        """
        from spinlab.plots.result_plots import plot_result

        return plot_result(self, show, at, theory)

    def __repr__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in _rows(self)
        )
        is_wrong = not self.converged or bool(self.warnings)
        return summary.html_card(_headline(self), body, is_wrong, bool(summary.frozen_note(self)))


def result_text(result: Result, wording: Wording = PYTHON) -> str:
    rows = (f"  {name:<12} {wording.text(text)}" for name, text in _rows(result))
    return "\n".join([_headline(result), *rows])


def _headline(result: Result) -> str:
    """Whether the solve converged, and how sure it is that this is the ground state."""
    steps = f"{summary.count_text(result.steps, 'step')} of {result.method}"
    if result.converged:
        text = _OPTIMALITY[result.optimality]
        if result.search is not None:
            text = f"the lowest found, in {result.search.hits} of {result.search.starts} starts"
        return f"Converged in {steps}: {text}"
    return f"NOT CONVERGED ({result.status}) after {steps}"


def _values_text(value: Any) -> str:
    """One number or several. Parts of which any is a formula stand in brackets."""
    if value is None:
        return "free"
    parts = several(value)
    if all(isinstance(part, int | float) for part in parts):
        return " ".join(f"{part:.6g}" for part in parts)
    texts = [f"{p:.6g}" if isinstance(p, float) else getattr(p, "text", repr(p)) for p in parts]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def _description(result: Result) -> list[tuple[str, str]]:
    table = [("phase", result.phase)] if result.converged else []
    if result.problem.magnetization is None:
        table.append(("M", f"{round(result.magnetization, 6) + 0.0:.6f}"))
    if result.problem.grid.dim > 1 and (result.vortices or not result.problem.keeps_real):
        count = len(result.vortices)
        turning = f"L_z = {round(result.angular_momentum, 6) + 0.0:.6f} ħ"
        table.append(("circulation", f"{turning}; {count} vort{'ex' if count == 1 else 'ices'}"))
    return table


def _rows(result: Result) -> list[tuple[str, str]]:
    """The lines of the summary below its headline: a name and a text for each."""
    problem, grid, units = result.problem, result.problem.grid, result.units

    def energy(value: float, digits: int) -> str:
        text = f"{round(value, digits) + 0.0:.{digits}f}"
        if units is None:
            return text
        value = float(text)
        return (
            f"{text} ħω = h × {value * units.frequency:.6g} Hz "
            f"= kB × {value * units.temperature * 1e9:.5g} nK"
        )

    populations = ", ".join(
        f"m = {summary.component_name(m)}: {share:.6f}"
        for m, share in zip(problem.components, result.populations, strict=True)
    )
    residual = f"{result.residual:.1e}"
    if result.converged and result.dt is not None and result.residual > result.tol:
        residual += (
            f" (this scheme stops off the true state, by a bias of order Δt = {result.dt:g})"
        )
    physics = [
        f"{summary.symbol_of(k)} = {_values_text(v)}" for k, v in problem.physics_in_use.items()
    ]
    widths = " × ".join(f"{width:g}" for width in grid.half_width)
    table = [
        ("energy E", energy(result.energy, 8)),
        ("parts", ", ".join(f"{name} {value:.6g}" for name, value in result.energy_parts.items())),
        ("μ", energy(result.mu, 6)),
        ("λ", energy(result.lam, 6)),
        ("populations", populations),
        *_description(result),
        ("residual", residual),
        ("problem", ", ".join(physics)),
        ("grid", f"{grid.dim}D, {format_intervals(grid.intervals)} intervals, half-width {widths}"),
    ]
    if units is not None:
        scales = f"length {units.length * 1e6:.5g} µm, time {units.time * 1e3:.5g} ms"
        table.append(("units", f"{scales}; {units.atoms:,.0f} atoms"))
    if result.setup is not None and grid.dim < 3 and not summary.is_matched(result):
        ratio = summary.over_level_spacing(result, result.mu)
        table.append(("frozen axes", f"μ/γ = {ratio:.3g} (the {grid.dim}D model assumes it small)"))
    if result.converged and (note := summary.reduction_note(result)):
        table.append(("note", note))
    table += [("note", note) for term in problem.potential.terms for note in term.notes]
    return table + [("warning", sentence) for sentence in result.warnings]
