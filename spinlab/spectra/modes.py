"""`Modes` and `Mode`, the records that `excitations` returns, and their tables as text and HTML."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any, Literal

import numpy as np

from spinlab.core import checks
from spinlab.core.constraints import norm
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem
from spinlab.core.readouts.summary import count_text, html_card
from spinlab.core.result import Result
from spinlab.spectra.mode_kinds import Kind, name_of

Status = Literal["converged", "step limit", "stopped", "out of memory"]
Columns = tuple[Wave, Wave, Wave, Wave, Field]  # frequencies, u, v, norms and residuals
_LARGEST_EXPONENT = 50  # of a growing mode, which by then is all of ψ; more could overflow
_DEGENERATE = 1e-5  # modes of one name whose frequencies are this close make one level


@dataclass(frozen=True, eq=False)
class Mode:
    """One Bogoliubov mode: the state changes by δ = u e^(−iωt) + v̄ e^(iω̄t).

    Attributes
    ----------
    state : Result
        The state that was linearised about.
    frequency : float or complex
        ω, in units of the softest trap frequency. It is complex if the mode grows.
    u, v : ndarray
        The amplitudes, shaped like `state.psi`.
    norm : int
        ∫|u|² − |v|²: 1, or −1 if the mode lowers the energy, or 0 if it grows.
    residual : float
        The error of the Bogoliubov equations, over the mode's length.

    Examples
    --------
    >>> mode = sl.excitations(sl.Condensate(species="Na23", q=2).solve())[0]
    >>> round(mode.frequency, 6), mode.name
    (1.0, 'density dipole')
    """

    state: Result = field(repr=False)
    frequency: Any  # a float, or a complex number if the mode grows
    u: Wave = field(repr=False)
    v: Wave = field(repr=False)
    norm: int
    residual: float

    @property
    def growth_rate(self) -> float:
        """Im ω: the amplitude grows as e^(growth_rate · t)."""
        return float(self.frequency.imag)

    @cached_property
    def name(self) -> str:
        """What moves (density, spin or nematic), and then its shape where that is clear."""
        energy = self.frequency.real * self.norm
        return name_of(self.state.problem, self.state.psi, self.u, self.v, energy)

    def ringing(self, amplitude: float = 0.1, time: float = 0.0) -> Wave:
        """The state with this mode excited, to first order in the amplitude.

        Parameters
        ----------
        amplitude : float, default 0.1
            The largest L² size that the change of ψ reaches. For a growing mode, its size at t = 0.
        time : float, default 0
            In trap units.

        Returns
        -------
        ndarray
            ψ at norm 1, in the frame that rotates with μ + mλ. To follow it beyond first order,
            give it to `evolve` as `initial`.
        """
        amplitude, time = checks.number("amplitude", amplitude), checks.number("time", time)
        state, u, v = self.state, self.u, self.v
        grid = state.problem.grid
        # ‖u e^(−iθ) + v̄ e^(iθ)‖² = ‖u‖² + ‖v‖² + 2 Re(e^(−2iθ) ∫uv)
        cross = np.sum(u * v)
        cross_term = abs(cross) if self.frequency.real else cross.real
        size = np.sqrt(norm(u, grid) ** 2 + norm(v, grid) ** 2 + 2 * cross_term * grid.cell_volume)
        growth = min(self.growth_rate * time, _LARGEST_EXPONENT)
        factor = np.exp(-1j * self.frequency.real * time + growth)
        psi = state.psi + amplitude / size * (factor * u + np.conj(factor * v))
        return psi / norm(psi, grid)


@dataclass(frozen=True, eq=False, repr=False)
class ModeList:
    """Modes of one state, as arrays with a row for each. An index or a loop gives a `Mode`."""

    state: Result
    frequencies: Wave
    u: Wave
    v: Wave
    norms: Wave
    residuals: Field

    @cached_property
    def _modes(self) -> tuple[Mode, ...]:
        columns = self.frequencies.tolist(), self.u, self.v, self.norms.tolist()
        rows = zip(*columns, self.residuals.tolist(), strict=True)
        return tuple(Mode(self.state, *row) for row in rows)

    @property
    def names(self) -> tuple[str, ...]:
        """The `name` of each mode."""
        return tuple(mode.name for mode in self)

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, index: int) -> Mode:
        return self._modes[index]

    def __iter__(self) -> Iterator[Mode]:
        return iter(self._modes)

    def __repr__(self) -> str:
        return f"ModeList([{', '.join(map(repr, self))}])"


@dataclass(frozen=True, eq=False, repr=False)
class Modes(ModeList):
    """The lowest Bogoliubov modes of a state, and all that grow, as `excitations` returns them.

    An index or a loop gives a `Mode`.

    Attributes
    ----------
    frequencies : ndarray
        The lowest real, positive ω, rising, in units of the softest trap frequency.
    u, v : ndarray
        The amplitudes, with a row for each mode, shaped like `state.psi`.
    norms : ndarray
        ∫|u|² − |v|² of each: 1, or −1 for a mode that lowers the energy.
    residuals : ndarray
        The error of the Bogoliubov equations, over each mode's length.
    kind : {None, "density", "spin"}
        The kind to which the arrays above and `zero_modes` are limited, if any.
    zero_modes : int
        The number of pairs at ω = 0.
    unstable : ModeList
        Every mode that grows, of any kind, the fastest first. It has the same arrays, with complex
        frequencies and ∫|u|² + |v|² = 1.
    state : Result
        What was linearised about: the given state, polished, in the problem after any quench.
    status : {"converged", "step limit", "stopped", "out of memory"}
        How the search ended, after `steps` steps towards residuals of `tol`.
    warnings, notes : tuple of str
        Why the modes may be wrong; and remarks, such as on the limits of the model.

    Examples
    --------
    >>> modes = sl.excitations(sl.Condensate(species="Na23", q=0.5).solve(), q=-0.4)
    >>> modes.stable, modes.zero_modes, modes.unstable[0].name.split()[0]
    (False, 1, 'spin')
    """

    zero_modes: int
    unstable: ModeList
    status: Status
    steps: int
    tol: float
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    kind: Kind | None = None

    @property
    def problem(self) -> Problem:
        """The problem that the modes belong to, after any quench."""
        return self.state.problem

    @property
    def converged(self) -> bool:
        """Whether the search reached `tol`."""
        return self.status == "converged"

    @property
    def growth_rate(self) -> float:
        """The largest Im ω of any mode, whatever the `kind`, in trap units; or 0."""
        return float(self.unstable.frequencies.imag.max(initial=0))

    @property
    def stable(self) -> bool:
        """Whether no mode of any kind grows. It is False if the search did not converge."""
        return self.converged and not len(self.unstable)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a NetCDF-4 file, which `spinlab.load` and `xarray.open_dataset` read.

        Parameters
        ----------
        path : str or path
            The file's name, which should end in .nc.
        overwrite : bool, default False
            Whether to replace a file of another kind.
        """
        from spinlab.files.results import save_modes

        save_modes(self, path, overwrite)

    def plot(self) -> Any:
        """A HoloViews level diagram of the frequencies, with the growing modes in red."""
        from spinlab.plots.modes import plot_modes

        return plot_modes(self)

    def __repr__(self) -> str:
        rows = _table(self)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(["", *map(str.rjust, row[:-1], widths), row[-1]]) for row in rows]
        lines += [f"  note: {sentence}" for sentence in self.notes]
        return "\n".join([_headline(self), *lines, *(f"  warning: {s}" for s in self.warnings)])

    def _repr_html_(self) -> str:
        body = "".join(
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for number, row in enumerate(_table(self))
            for tag in ["td" if number else "th"]
        )
        notes = "".join(f"<p>Note: {escape(sentence)}</p>" for sentence in self.notes)
        notes += "".join(f"<p>Warning: {escape(sentence)}</p>" for sentence in self.warnings)
        is_wrong = bool(self.warnings) or not self.stable
        return html_card(_headline(self), body, is_wrong, bool(self.notes), footer=notes)


def level_names(modes: Modes) -> dict[Mode, str]:
    """A name for each mode, growing ones included, that only those of the same level share.

    Levels of the same kind and shape are counted: upwards, or the fastest growing one first.
    """
    names = {}
    for listed, prefix in ((modes, ""), (modes.unstable, "growing ")):
        levels: dict[str, list[complex]] = {}
        ranks = {}
        for mode in listed:
            found = levels.setdefault(mode.name, [])
            if not found or abs(found[-1] - mode.frequency) > _DEGENERATE:
                found.append(mode.frequency)
            ranks[mode] = len(found)
        for mode, rank in ranks.items():
            kind, _, shape = mode.name.partition(" ")
            name = {"": f"{kind} wave", "uniform": f"uniform {kind} wave"}.get(shape, mode.name)
            names[mode] = (
                f"{_ordinal(rank)} {prefix}{name}" if len(levels[mode.name]) > 1 else prefix + name
            )
    return names


def _ordinal(number: int) -> str:
    endings = {} if 11 <= number % 100 <= 13 else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{endings.get(number % 10, 'th')}"


def _headline(modes: Modes) -> str:
    if not modes.converged:
        return f"NOT CONVERGED ({modes.status}) after {modes.steps:,} steps"
    zero = f"{count_text(modes.zero_modes, 'pair')} of zero modes"
    if modes.kind:
        zero = f"{modes.kind} modes, with {zero}"
    if modes.stable:
        return f"Stable: nothing grows; {zero}"
    count, units = len(modes.unstable), modes.state.units
    time = 1 / modes.growth_rate
    every = f"{time:.4g}/ω" if units is None else f"{time * units.time * 1e3:.4g} ms"
    growing = "1 mode grows," if count == 1 else f"{count} modes grow, the fastest"
    return f"UNSTABLE: {growing} by a factor e every {every}; {zero}"


def _table(modes: Modes) -> list[list[str]]:
    """A header, the growing modes, and then the others under their index."""
    units, every = modes.state.units, [*modes.unstable, *modes]

    def rates(unit: float, digits: int) -> list[str]:
        return [f"{m.growth_rate / unit:.{digits}f}" if m.growth_rate else "" for m in every]

    columns = {"mode": ["grows"] * len(modes.unstable) + list(map(str, range(len(modes))))}
    columns["ω"] = [f"{mode.frequency.real:.6f}" for mode in every]
    if units:
        columns["ω/2π (Hz)"] = [f"{mode.frequency.real * units.frequency:.4f}" for mode in every]
    if len(modes.unstable):
        columns["growth rate"] = rates(1, 6)
        if units:
            columns["rate (1/s)"] = rates(units.time, 4)
    columns["norm"] = [f"{mode.norm:+d}" if mode.norm else "0" for mode in every]
    columns["residual"] = [f"{mode.residual:.0e}" for mode in every]
    columns["name"] = [mode.name for mode in every]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]
