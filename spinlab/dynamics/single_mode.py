"""The single-mode approximation: the cloud keeps its shape, and one spinor moves for all points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.cancellation import check_cancelled
from spinlab.core.grid import Field, Grid, Wave
from spinlab.core.messages import InputError
from spinlab.core.terms import Contact
from spinlab.core.terms.rabi import Rabi
from spinlab.dynamics.hamiltonian import Hamiltonian
from spinlab.dynamics.trajectory import Trajectory


@dataclass(frozen=True)
class Profile:
    """The shared density n, of norm 1, by what the spinor's equation needs of it."""

    squared: float  # ∫n²
    cubed: float  # ∫n³

    @classmethod
    def of(cls, n: Field, grid: Grid) -> "Profile":
        n = n / (n.sum() * grid.cell_volume)
        return cls(*(float((n**power).sum()) * grid.cell_volume for power in (2, 3)))

    def force(self, spinors: Wave, hamiltonian: Hamiltonian, precession: float = 0.0) -> Wave:
        """Hζ without p, for spinors in columns, in a frame that has turned about z by `precession`."""
        force = hamiltonian.strengths["q"] * _m(spinors) ** 2 * spinors
        for term in hamiltonian.terms:
            # The density term only adds a phase that all components share.
            if isinstance(term, Contact) and term.key != "density":
                force += self.squared * term.force(spinors, hamiltonian)
            elif isinstance(term, Rabi):
                field = term.transverse_field(hamiltonian).flat[0]
                force += spin.apply_field(spinors, 0.0, field * np.exp(1j * precession))
        return force

    def spin_energies(self, spinors: Wave, hamiltonian: Hamiltonian) -> Field:
        """For each spinor, the energy of q, p, the transverse field and the spin's interactions."""
        q, p = hamiltonian.strengths["q"], hamiltonian.strengths["p"]
        energies = ((q * _m(spinors) - p) * _m(spinors) * spin.abs2(spinors)).sum(axis=0)
        for term in hamiltonian.terms:
            if isinstance(term, Contact) and term.key != "density":
                energies += (
                    self.squared * term.coupling / 2 * (term.amplitudes(spinors) ** 2).sum(0)
                )
            elif isinstance(term, Rabi):
                field = term.transverse_field(hamiltonian).flat[0]
                energies += (np.conj(field) * spin.transverse(spinors)).real
        return energies

    def slope(self, spinors: Wave, hamiltonian: Hamiltonian, precession: float) -> Wave:
        """dζ/dt, with damping and losses."""
        force = self.force(spinors, hamiltonian, precession)
        slope, n = -1j * force, spin.density(spinors)
        if hamiltonian.damping:
            force -= hamiltonian.strengths["p"] * _m(spinors) * spinors
            force -= (spinors.conj() * force).real.sum(axis=0) / n * spinors
            if hamiltonian.conserves_magnetization:
                across = (_m(spinors) - spin.longitudinal(spinors) / n) * spinors
                lam = (across.conj() * force).real.sum(axis=0) / (spin.density(across) + 1e-24)
                force -= lam * across
            slope -= hamiltonian.damping * force
        if any(loss := hamiltonian.loss):
            slope -= (
                (loss[0] + loss[1] * self.squared * n + loss[2] * self.cubed * n**2) / 2 * spinors
            )
        return slope


def _m(spinors: Wave) -> Wave:
    return spin.column(spin.components(spin.spin_of(spinors)), spinors)


def evolve_spinors(
    spinors: Wave,
    profile: Profile,
    hamiltonian_at: Callable[[float], Hamiltonian],
    times: Sequence[float],
    rtol: float = 1e-9,
    switches: Sequence[tuple[float, float]] = (),
) -> Iterator[Wave]:
    """The spinors, one in each column, at each of these rising times, from t = 0.

    The method is Dormand and Prince's of eighth order, in the frame that precesses with p, so that
    a large p costs no steps. It starts anew at each of the `switches`: the times around a jump.
    """
    from scipy.integrate import DOP853

    def slope(time: float, values: Wave) -> Wave:
        hamiltonian = hamiltonian_at(time)
        change = profile.slope(values[1:].reshape(spinors.shape), hamiltonian, values[0].real)
        return np.concatenate([[hamiltonian.strengths["p"]], change.ravel()])

    def in_laboratory(values: Wave) -> Wave:
        return np.exp(1j * values[0].real * _m(spinors)) * values[1:].reshape(spinors.shape)

    values, waiting = np.concatenate([[0j], spinors.ravel()]), list(times)[::-1]
    within = [switch for switch in switches if switch[1] < times[-1]]
    for (_, start), (end, _) in pairwise([(0.0, 0.0), *within, (times[-1], 0.0)]):
        solver = DOP853(slope, start, values, max(end, start), rtol=rtol, atol=1e-3 * rtol)
        while solver.status == "running" and end > start:
            check_cancelled()
            solver.step()
            curve = solver.dense_output() if waiting and waiting[-1] <= solver.t else None
            while curve and waiting and waiting[-1] <= solver.t:
                yield in_laboratory(curve(waiting.pop()))
        values = solver.y if solver.status != "failed" else values * np.nan
    for _ in waiting:
        yield in_laboratory(values)


def shared_spinor(psi: Wave, grid: Grid) -> Wave:
    """The state's own populations, with the phases of the spinor that most of its atoms share."""
    rows = psi.reshape(len(psi), -1)
    overlaps = rows @ rows.conj().T * grid.cell_volume
    phases = np.angle(np.linalg.eigh(overlaps)[1][:, -1])
    return np.sqrt(overlaps.diagonal().real) * np.exp(1j * phases)


def single_mode(state: Any, times: Any = None) -> Field:
    """The populations that the single-mode approximation predicts after a state.

    Parameters
    ----------
    state : Result, Trajectory, or a step of `propagate`
        The start, which moves under its own parameters. Of a Trajectory it is the first frame.
    times : sequence of float, optional
        In trap units, each 0 or more. By default, a Trajectory's own.

    Returns
    -------
    numpy.ndarray
        The share of each component, with a row for each time.

    Notes
    -----
    For spin 1 this is the pendulum E = c N₀ (1 − N₀ + √((1 − N₀)² − M²) cos θ) + q (1 − N₀), with
    c = β_s ∫n² (Zhang et al., Phys. Rev. A 72, 013602). It holds for a cloud smaller than the spin
    healing length.

    Examples
    --------
    >>> run = sl.Condensate(species="Na23", atoms=500, q=1).evolve(5, pulse=0.5, q=0.05)
    >>> bool(abs(sl.single_mode(run) - run.populations).max() < 0.01)
    True
    """
    is_run, grid = isinstance(state, Trajectory), state.problem.grid
    psi = state.states[0] if is_run else state.psi
    times = np.atleast_1d(np.asarray(state.time if is_run and times is None else times, float))
    if times.ndim > 1 or not (np.isfinite(times).all() and times.size and times.min() >= 0):
        raise ValueError("times must be a list of times in trap units, each 0 or more.")
    hamiltonian = getattr(state, "hamiltonian", None) or Hamiltonian.of(state.problem)
    require_uniform_field(hamiltonian)
    rising, order = np.unique(times, return_inverse=True)
    spinor, profile = shared_spinor(psi, grid)[:, None], Profile.of(spin.density(psi), grid)
    path = evolve_spinors(spinor, profile, lambda _: hamiltonian, rising.tolist())
    return spin.abs2(np.hstack(list(path))).T[order]


def require_uniform_field(hamiltonian: Hamiltonian) -> None:
    for term in hamiltonian.terms:
        if isinstance(term, Rabi) and np.ptp(term.transverse_field(hamiltonian)):
            raise InputError(
                "The single mode has no space, so its rabi must be the same at every point, and "
                "raman 0.",
                "Use the full model.",
                parameter="rabi",
            )
