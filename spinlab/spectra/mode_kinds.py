"""Tell density modes from spin modes: by the blocks of K where that can be done, and else by name.

A single-mode state f(x) ζ has the same spinor ζ everywhere. In a basis of the spin that begins with
ζ, the density modes δ = u(x) ζ are then a block of K by themselves. In any state, a block of empty
components has spin modes only. A block that is left out of the search must still be tested for
growth, unless `is_hermitian` or `is_bounded_below` shows that it is stable.

A mode's name says what it does to the local density matrix ρ = ψψ†. The trace of δρ is the change
δn of the density. The rest, δρ − ρ δn/n, is a change of the spin state: "spin" if the vector F takes
part in it, and else "nematic". The shape follows from a fit of polynomials, or in 1D from its nodes.
"""

from dataclasses import replace
from itertools import combinations_with_replacement, groupby
from typing import Any, Literal

import numpy as np
from scipy.linalg import null_space

from spinlab.core import checks, spin
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem
from spinlab.spectra.hessian import Hessian
from spinlab.spectra.stationary_state import if_stationary

Kind = Literal["density", "spin"]
# A state with a smaller share of its atoms outside one spinor is projected on that spinor, if it
# stays stationary. Polishing leaves far less there.
_SINGLE_MODE = 1e-8
_EMPTY = 1e-12  # of the largest amplitude: the rounding of a change of basis

_BULK = 1e-3  # of the peak density. The thinner edge of the cloud has no say in a name.
_CLEAR = 0.9  # the share of a profile that a shape must explain
_SAMPLES = 20_000  # random points of the bulk, which give each integral to about 1 %
# Sound has half its energy in the compression, even where it also carries spin domains along, and
# a spin wave has next to none.
_COMPRESSION = 1 / 5


def checked_kind(kind: Any) -> Kind | None:
    if kind is None:
        return None
    if isinstance(kind, str) and kind in ("density", "spin"):
        return "density" if kind == "density" else "spin"
    way_out = "The spin modes include the nematic ones. Leave it out for modes of every kind."
    raise checks.refusal("kind", f"must be 'density' or 'spin', got {checks.quote(kind)}.", way_out)


def in_own_spin_basis(hessian: Hessian) -> Hessian:
    """For a single-mode state, K in a basis that begins with its spinor. Any other is unchanged."""
    count = len(hessian.psi)
    psi = hessian.psi.reshape(count, -1)
    if hessian.has_nonlocal_spin_coupling or psi.any(axis=1).sum() == 1:
        return hessian
    weights, spinors = np.linalg.eigh(_real_if_close(psi @ psi.conj().T))
    if weights[:-1].sum() > _SINGLE_MODE * weights[-1]:
        return hessian
    spinor = spinors[:, -1]
    profile = spinor.conj() @ psi
    if abs(square := profile @ profile) > (1 - _SINGLE_MODE) * weights[-1]:
        spinor = spinor * np.sqrt(square / abs(square))  # which makes the profile real
    # The other spinors diagonalise the mean of P, which splits the spin modes further if it can.
    mean = hessian.local @ np.abs(profile) ** 2
    (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(mean, 2))
    others = null_space(spinor.conj()[None])
    mean_p = _real_if_close(others.conj().T @ (a + d + 1j * (c - b)) @ others)
    return in_spin_basis(hessian, np.column_stack([spinor, others @ np.linalg.eigh(mean_p)[1]]))


def in_spin_basis(hessian: Hessian, basis: Wave) -> Hessian:
    """K in this basis, about the state projected on the first spinor, if that is stationary."""
    spinor = basis[:, 0]
    profile = np.tensordot(spinor.conj(), hessian.psi, 1)
    projected = if_stationary(hessian, np.multiply.outer(spinor, _real_if_close(profile)))
    return hessian if projected is None else replace(projected, spin_basis=basis)


def _real_if_close(values: Wave) -> Wave:
    is_real = np.abs(values.imag).max() <= _SINGLE_MODE * np.abs(values).max()
    return values.real if is_real else values


def kinds_of_rows(hessian: Hessian) -> list[Kind | None]:
    """For each row of δ, the kind of all the modes in its block, or None if the block is mixed."""
    amplitudes = np.abs(hessian.to_basis(hessian.psi)).reshape(len(hessian.psi), -1).max(axis=1)
    occupied = np.flatnonzero(amplitudes > _EMPTY * amplitudes.max()).tolist()
    kinds: list[Kind | None] = [None] * len(amplitudes)
    for rows in hessian.coupled_rows:
        if not set(rows) & set(occupied):
            for row in rows:
                kinds[row] = "spin"
        elif rows == occupied and len(rows) == 1:
            kinds[rows[0]] = "density"
    return kinds


def is_hermitian(hessian: Hessian, rows: list[int]) -> bool:
    """Whether Q = 0 in these rows. Then P u = ωu, and every ω is real."""
    if any(term.degree != 2 for term in hessian.nonlocal_terms):
        return False
    local, real, imaginary = hessian.local, rows, [row + len(hessian.psi) for row in rows]
    twice_q = (
        local[np.ix_(real, real)] - local[np.ix_(imaginary, imaginary)],
        local[np.ix_(real, imaginary)] + local[np.ix_(imaginary, real)],
    )
    return all(np.abs(part).max() <= hessian.zero_curvature for part in twice_q)


def is_bounded_below(hessian: Hessian, rows: list[int], density_row: int) -> bool:
    """Whether K in these rows is at least P − Q of a real density block, at every point.

    Both have the same kinetic term. So if the density block has no negative curvature, neither has
    this one, and nothing in it grows.
    """
    count, local = len(hessian.psi), hessian.local
    if not hessian.problem.is_local or local[density_row, density_row + count].any():
        return False
    fields = rows + [row + count for row in rows]
    bound = local[density_row + count, density_row + count] - hessian.zero_curvature
    excess = np.moveaxis(local[np.ix_(fields, fields)], -1, 0)
    try:
        np.linalg.cholesky(excess - bound[:, None, None] * np.eye(len(fields)))
    except np.linalg.LinAlgError:
        return False
    return True


class DensityMatrixChange:
    """What a mode does to ρ, at points in the bulk of the cloud. `energy` is ω times the norm."""

    def __init__(self, problem: Problem, psi: Wave, u: Wave, v: Wave, energy: float) -> None:
        grid, n = problem.grid, spin.density(psi)
        compression = problem.beta_n * _square((psi.conj() * u + psi * v).sum(axis=0))
        self._is_sound = compression * grid.cell_volume > _COMPRESSION * energy > 0
        points = np.flatnonzero(n > _BULK * n.max())
        if grid.dim > 1 and len(points) > _SAMPLES:
            points = np.random.default_rng(0).choice(points, _SAMPLES, replace=False)
        indices = np.unravel_index(points, n.shape)
        self.positions = np.array([x[i] for x, i in zip(grid.axes, indices, strict=True)])
        self.n = n.ravel()[points]
        psi, u, v = (field.reshape(len(psi), -1)[:, points] for field in (psi, u, v))
        change = u[:, None] * psi.conj() + psi[:, None] * v
        self.of_density = np.trace(change)
        self.of_spin = change - self.of_density / self.n * psi[:, None] * psi.conj()

    @property
    def is_density_mode(self) -> bool:
        """Whether δn is at least half of ∫|δρ|², or the compression a fifth of the energy."""
        return self._is_sound or _square(self.of_density) >= _square(self.of_spin)


def name_of(problem: Problem, psi: Wave, u: Wave, v: Wave, energy: float) -> str:
    """A name such as "density dipole". `energy` is ω times the norm."""
    change = DensityMatrixChange(problem, psi, u, v, energy)
    if change.is_density_mode:
        kind, profile = "density", change.of_density
    else:
        vector = np.einsum("isr,rsn->in", spin.matrices(problem.spin), change.of_spin)
        kind = "spin" if _square(vector) > 1e-3 * _square(change.of_spin) else "nematic"
        profile = _spin_profile(problem, change)
    shape = _shape_by_fit(profile, change.n, change.positions)
    if problem.grid.dim == 1 and shape != "uniform":
        shape = _shape_by_nodes(profile)
    return f"{kind} {shape}".strip()


def _spin_profile(problem: Problem, change: DensityMatrixChange) -> Wave:
    """The profile that the entries of the spin's change have most in common.

    That is their first principal component. A spin may wind with a Raman field, which makes no
    nodes of the mode. So the frame that winds with it is used if the entries agree better there.
    """
    frames = [change.of_spin]
    if problem.raman and not problem.conserves_magnetization:
        phase = np.exp(1j * problem.raman * np.outer(problem.components, change.positions[0]))
        frames.append(phase[:, None] * change.of_spin * phase.conj())
    profiles = []
    for frame in frames:
        entries = frame.reshape(-1, len(change.n))
        profiles.append(np.linalg.eigh(entries @ entries.conj().T)[1][:, -1].conj() @ entries)
    return max(profiles, key=_square)


def _square(values: Wave) -> float:
    return float(np.vdot(values, values).real)


def _shape_by_fit(profile: Wave, n: Field, positions: Field) -> str:
    """The name of the lowest polynomial that, times an envelope, explains the profile; or "".

    The envelope is flat for sound in a large cloud, and n for a small cloud or a spin wave.
    """
    dim = len(positions)
    positions = positions - (positions @ n / n.sum())[:, None]
    positions /= np.sqrt(positions**2 @ n / n.sum())[:, None] + 1e-300
    envelopes = (n / n.max(), np.sqrt(n / n.max()), np.minimum(n / n.max() / 0.1, 1))
    monomials: list[tuple[int, ...]] = []
    for degree in range(3):
        newest = list(combinations_with_replacement(range(dim), degree))
        monomials += newest
        columns = np.array([positions[list(axes)].prod(axis=0) for axes in monomials])
        fits = [_fit(profile, columns * envelope) for envelope in envelopes]
        explained, weights = max(fits, key=lambda fit: fit[0])
        if explained > _CLEAR:
            if degree < 2:
                return ("uniform", "dipole")[degree]
            form = np.zeros((dim, dim))
            form[tuple(np.transpose(newest))] = _real(weights[-len(newest) :])
            # Breathing expands along every axis that moves; a quadrupole contracts along one.
            curvatures = np.linalg.eigvalsh(form + form.T)
            mixed = min(curvatures.max(), -curvatures.min()) > 0.1 * np.abs(curvatures).max()
            return "quadrupole" if mixed else "breathing"
    return ""


def _shape_by_nodes(profile: Wave) -> str:
    """The name of a 1D profile. Values below 5 % of the peak are ripples, and make no node."""
    wave = _real(profile)
    nodes = len(list(groupby(wave[np.abs(wave) > 0.05 * np.abs(wave).max()] > 0))) - 1
    return f"wave with {nodes} nodes" if nodes > 2 else ("", "dipole", "breathing")[nodes]


def _fit(profile: Wave, columns: Field) -> tuple[float, Wave]:
    """The share of the profile that a least-squares fit explains, and the weights of the fit."""
    weights = np.linalg.lstsq(columns @ columns.T, columns @ profile)[0]
    return _square(weights @ columns) / (_square(profile) or 1), weights


def _real(values: Wave) -> Field:
    """Complex amplitudes as real values, at the moment of the cycle when they are largest."""
    return (values * np.exp(-0.5j * np.angle(np.sum(values**2)))).real
