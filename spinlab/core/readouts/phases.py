"""Name a state's phase from the state itself.

The rules are listed in docs/ground-states.md. They look only at the bulk of the cloud, where n is
above a tenth of its peak.
"""

import numpy as np
from scipy import fft

from spinlab.core import magnetic_field, spin
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem
from spinlab.core.readouts.vortices import find_vortices, plane_of

# Each name, with one sentence in everyday words.
PHASES = {
    "ferromagnetic": "Every atom's spin points the same way, like a magnet.",
    "broken-axisymmetry": "The spins tilt away from the field, and only partly line up.",
    "spin domains": "The components have separated into regions of their own.",
    "polar": "Every atom is in m = 0, so the cloud has an axis but no magnetism.",
    "antiferromagnetic": "Opposite spins, m = +1 and −1, mix and cancel as far as they can.",
    "mixed": "Several components share the cloud, in none of the pure arrangements.",
    "nematic": "The spins cancel in pairs as far as they can, and leave an axis.",
    "cyclic": "The spins cancel in threes as far as they can, and never pair up.",
    "vortex": "The cloud turns around a hole, where the density falls to zero.",
    "coreless vortex": "One component turns around a core that another one fills.",
    "vortex lattice": "The rotation is carried by many equal vortices in a regular pattern.",
    "plane wave": "All atoms move one way, with their spin locked against the motion.",
    "stripes": "Two opposite waves interfere, and the components form stripes.",
    "spin lattice": "Waves in several directions interfere, and the components form a lattice.",
    "zero momentum": "The lasers mix the components into one dressed state, which is at rest.",
}
_BULK = 0.1  # of the peak density
_EMPTY = 1e-7  # a share of the atoms that counts as none; converged states are cleaner than that
_MOST_ADMIXED = 1e-3  # the same under spin-orbit coupling, which leaves no component quite empty
_MOST_TILTED = 0.05  # the same where q and a transverse field compete for the spin's axis
_LEAST_STRIPED = 0.01  # the variance of the local spin state: 0.5 % of the atoms in a second wave
_ONE_WAVE = 0.25  # the same variance, up to which the cloud can count as a single wave
_AT_REST = 0.05  # of FK: a smaller quasimomentum counts as zero
_DOMAINS = 0.7  # the range of a local share; a trapped cyclic state alone can come near 2/3
_MOST_SAMPLES = 300  # points at which the axis of a cyclic state is sought


def phase_of(problem: Problem, psi: Wave) -> str:
    """The first name in `PHASES` that fits: by waves or vortices, else by the local spin state."""
    n = spin.density(psi)
    bulk = n > _BULK * n.max()
    kappa = max(map(abs, problem.spin_orbit), default=0)
    name = _spin_orbit_phase(problem, psi) if kappa else _vortex_phase(problem, psi)
    # The coupling mixes a share of order κ² into the other components.
    empty = max(_EMPTY, min(kappa**2, _MOST_ADMIXED))
    if problem.rabi:
        return name or _dressed_phase(problem, psi, n, bulk, empty)
    return name or _spin_phase(psi[:, bulk] / np.sqrt(n[bulk]), n[bulk], problem.beta_s, empty)


def _dressed_phase(problem: Problem, psi: Wave, n: Field, bulk: np.ndarray, empty: float) -> str:
    """In a transverse field: by Raman's quasimomenta, or by the spin state about the field's axis."""
    spinors = psi / np.sqrt(np.maximum(n, 1e-300))
    length = bulk.reshape(len(bulk), -1).any(axis=1).sum() * problem.grid.spacing[0]
    # If the field makes less than half a turn across the cloud, no momentum can be told from zero.
    is_raman = abs(problem.raman) * length > np.pi
    if is_raman:  # to the frame that turns with the field
        spinors = magnetic_field.rotate_about_z(
            spinors, -problem.raman * problem.grid.coordinates[0]
        )
    if is_raman and _has_stripes(problem, spinors, bulk, length):
        return "stripes"
    spinors, n = spinors[:, bulk], n[bulk]
    if np.ptp(spin.abs2(spinors), axis=1).max() > _DOMAINS:
        return "spin domains"
    if is_raman and _variance(spinors) > _ONE_WAVE:  # several waves, but no room for a stripe
        return "mixed"
    if is_raman:  # a cloud at rest has the quasimomentum K⟨f_z⟩
        share = abs(np.average(spin.longitudinal(spinors), weights=n)) / problem.spin
        return "plane wave" if share > _AT_REST else "zero momentum"

    parts = (magnetic_field.transverse_field(problem), magnetic_field.longitudinal_field(problem))
    field_plus, field_z = (np.broadcast_to(part, bulk.shape)[bulk] for part in parts)
    strength = np.hypot(abs(field_plus), field_z)
    mean_transverse, mean_strength = np.average([abs(field_plus), strength], axis=1, weights=n)
    if mean_strength > abs(problem.q):  # the field sets the axis, so turn it to z
        axis = -1j * np.exp(1j * np.angle(field_plus)) * np.arctan2(abs(field_plus), field_z)
        spinors = spin.rotate(spinors, 0.0, axis, 1.0)
    # The weaker of q and the field tilts the state, by about their ratio, and so does the kinetic
    # energy in a field that is not uniform.
    tilt = 2 * mean_transverse * abs(problem.q) / max(mean_strength, abs(problem.q), 1e-100) ** 2
    tolerated = min(tilt**2, _MOST_TILTED)
    if problem.raman or problem.gradient or magnetic_field.rabi_varies(problem):
        tolerated = max(tolerated, _MOST_ADMIXED)
    return _spin_phase(spinors, n, problem.beta_s, max(empty, tolerated), max(_EMPTY, tolerated))


def _variance(spinors: Wave) -> float:
    """The variance of the density matrix ρ = χχ† over unit spinors in columns: 1 − Tr ⟨ρ⟩²."""
    return float(1 - spin.abs2(spinors @ spinors.conj().T / spinors.shape[1]).sum())


def _has_stripes(problem: Problem, spinors: Wave, bulk: np.ndarray, length: float) -> bool:
    """Whether the spin state, in the frame that turns with the field, oscillates along x.

    One dressed wave has the same density matrix ρ everywhere, and two make it oscillate at
    the difference of their momenta. The median of |∂ρ| sees that, but not a wall between domains.
    """
    variance = _variance(spinors[:, bulk])
    overlaps = (spinors[:, 1:].conj() * spinors[:, :-1]).sum(axis=0)[bulk[1:] & bulk[:-1]]
    if variance < _LEAST_STRIPED or not overlaps.size:
        return False
    change = 2 * np.median(1 - spin.abs2(overlaps))  # |Δρ|² between neighbouring points
    wavenumber = np.sqrt(max(change, 0) / variance) / problem.grid.spacing[0]
    return bool(wavenumber * length > 2 * np.pi)


def _spin_phase(
    spinors: Wave, n: Field, beta_s: float, empty: float, shortfall: float = _EMPTY
) -> str:
    """From the unit spinors in the bulk, one a column, and the density at each.

    A share below `empty` counts as none, and a spin within `shortfall` of its full length as full.
    """
    total_spin = spin.spin_of(spinors)
    shares = spin.abs2(spinors)
    if np.ptp(shares, axis=1).max() > _DOMAINS:
        return "spin domains"
    transverse = spin.abs2(spin.transverse(spinors))
    length = np.sqrt(transverse + spin.longitudinal(spinors) ** 2) / total_spin
    if length.min() > 1 - shortfall:
        return "ferromagnetic"

    def vanishes(values: Field) -> bool:
        return bool(np.average(values, weights=n) <= empty)

    outermost_alone = vanishes(shares[1:-1].sum(axis=0))
    if total_spin == 1 and vanishes(shares[0] + shares[2]):
        return "polar"
    if total_spin == 1 and outermost_alone:
        return "antiferromagnetic"
    unpaired = total_spin == 2 and vanishes(5 * spin.abs2(spin.singlet(spinors)))
    if unpaired and _is_cyclic(spinors, n, empty):  # A = 0 is necessary, and quick to test
        return "cyclic"
    if total_spin == 2 and (outermost_alone or vanishes(length**2)):
        return "nematic"
    return "broken-axisymmetry" if beta_s < 0 and not vanishes(transverse) else "mixed"


def _is_cyclic(spinors: Wave, n: Field, empty: float) -> bool:
    """Whether at each point some rotation leaves only m = 2 and m = −1, both occupied.

    The axis is along F unless that vanishes, and it always points to a zero of the Majorana
    polynomial, since m = −2 is empty. The first is accurate for a long F and the second for a
    short one, so all are tried.
    """
    chosen = np.linspace(0, len(n) - 1, min(len(n), _MOST_SAMPLES)).astype(int)
    spinors, n = spinors[:, chosen], n[chosen]
    along_f = spin.spin_density(spinors).T[:, None]
    axes = np.concatenate([along_f, -along_f, _majorana_axes(spinors)], axis=1)
    bases = np.linalg.eigh(np.tensordot(axes, spin.matrices(2), 1))[1]  # m = −2 … 2 along each
    shares = spin.abs2(np.einsum("pamk,mp->pak", bases.conj(), spinors))[..., [4, 1]]
    pair = shares[np.arange(len(n)), shares.sum(axis=2).argmax(axis=1)]
    others, fewer = np.average([1 - pair.sum(axis=1), pair.min(axis=1)], axis=1, weights=n)
    return bool(others <= empty < fewer)


def _majorana_axes(spinors: Wave) -> Field:
    """For each spinor of spin 2, the four axes along which m = −2 is empty, not normalised.

    The amplitude of m = −2 along (θ, φ) is a quartic in w = −tan(θ/2) exp(iφ). Its roots are the
    eigenvalues of its companion matrix.
    """
    coefficients = spinors.T[:, ::-1] * np.sqrt([1, 4, 6, 4, 1])  # of w⁰ … w⁴
    leading = coefficients[:, 4:]
    leading = np.where(abs(leading) < 1e-12, 1e-12, leading)  # keeps a root at θ = π finite
    companion = np.tile(np.eye(4, k=-1, dtype=complex), (len(leading), 1, 1))
    companion[..., -1] = -coefficients[:, :4] / leading
    w = np.linalg.eigvals(companion)
    return np.stack([-2 * w.real, -2 * w.imag, 1 - abs(w) ** 2], axis=-1)


def _vortex_phase(problem: Problem, psi: Wave) -> str | None:
    """By the number of vortices and whether their cores are empty. None if there is no vortex."""
    vortices = find_vortices(psi, problem.grid)
    if not vortices:
        return None
    counts = [sum(v.component == m for v in vortices) for m in problem.components]
    if max(counts) >= 3 and len(vortices) > 2 * problem.spin * (sum(map(bool, counts)) - 1):
        return "vortex lattice"
    n, (x, y) = spin.density(plane_of(psi)), problem.grid.axes[:2]
    for vortex in vortices:
        i, j = np.abs(x - vortex.place[0]).argmin(), np.abs(y - vortex.place[1]).argmin()
        near = n[max(i - 2, 0) : i + 3, max(j - 2, 0) : j + 3]
        if n[i, j] < 0.2 * min(near.max(), n.max() / 2):  # all components vanish here
            return "vortex"
    return "coreless vortex"


def _spin_orbit_phase(problem: Problem, psi: Wave) -> str | None:
    """By the distribution of momenta: one wave, two opposite ones, or more. None for no wave."""
    grid, kappa = problem.grid, problem.spin_orbit
    spectrum = fft.fftn(psi, axes=range(1, psi.ndim))
    spectrum /= np.linalg.norm(spectrum)
    power = spin.density(spectrum)
    k = np.ix_(*map(fft.fftfreq, grid.shape, np.divide(grid.spacing, 2 * np.pi)))[: len(kappa)]
    mean = np.array([(power * a).sum() for a in k])
    moments, directions = np.linalg.eigh([[(power * a * b).sum() for a in k] for b in k])
    largest_k = problem.spin * max(map(abs, kappa))  # where a free atom's energy is lowest
    is_plane_wave = mean @ mean > max(0.1 * largest_k**2, 0.5 * min(moments[-1], largest_k**2))

    # Spin waves of wavenumber k add −k² to the spin-orbit energy, and k² to ⟨k²⟩ beyond what the
    # density's shape gives. A smooth cloud can mimic the first and a domain wall the second, so
    # both are required. Momenta far beyond Fκ, as from a lattice, are left out.
    n, k_squared = spin.density(psi), sum(a**2 for a in k)
    width = _rms_width(n, grid.coordinates, directions[:, -1])
    near = k_squared < (1.5 * largest_k + 2 / width) ** 2
    spins = spin.spin_density(spectrum)
    energy = sum(c * (near * a * f).sum() for c, a, f in zip(kappa, k, spins, strict=False))
    envelope = spin.abs2(fft.fftn(np.sqrt(n)))
    excess = (near * k_squared * (power - envelope / envelope.sum())).sum()
    wavenumber = min(abs(energy), abs(excess), largest_k**2) ** 0.5
    if wavenumber * 4 * width < np.pi:  # the cloud, four widths across, holds no whole stripe
        return _vortex_phase(problem, psi) or ("plane wave" if is_plane_wave else None)
    if is_plane_wave:
        return "plane wave"
    if len(moments) == 1 or moments[-2] < 0.5 * moments[-1]:
        return "stripes"
    name = _vortex_phase(problem, psi)
    return "spin lattice" if name == "vortex lattice" else name


def _rms_width(n: Field, coordinates: tuple[Field, ...], direction: Field) -> float:
    position = sum(c * x for c, x in zip(direction, coordinates, strict=False))
    centre = (n * position).sum() / n.sum()
    return max(float((n * (position - centre) ** 2).sum() / n.sum()) ** 0.5, 1e-12)
