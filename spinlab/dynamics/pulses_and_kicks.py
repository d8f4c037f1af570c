"""What can be done to a cloud in an instant: pulses, kicks, noise. Each returns a new state.

A state may have an axis of shots after its components. Every operation keeps its norm.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spinlab.core import checks, spin
from spinlab.core.grid import Field, Grid, Wave
from spinlab.core.readouts.measurements import centre_and_width
from spinlab.dynamics.grid_growth import regridded

_WAVES = 24  # along each axis, in the noise


class Instant(NamedTuple):
    """An action that takes no time. `wavenumbers` gives the momenta that it adds to a density."""

    name: str
    operation: Callable[[Wave, Grid], Wave]
    wavenumbers: Callable[[Field, Grid], Field] = lambda _n, grid: np.zeros(grid.dim)
    arguments: tuple[Any, ...] = ()  # for a model that cannot use the operation as it is


def norms(psi: Wave, grid: Grid) -> Field:
    """‖ψ‖ of each shot, shaped to broadcast against the state."""
    axes = tuple(range(-grid.dim, 0))
    return np.sqrt(spin.density(psi).sum(axis=axes, keepdims=True) * grid.cell_volume)


def normalised(psi: Wave, grid: Grid) -> Wave:
    return psi / norms(psi, grid)


def moved_to(grid: Grid, psi: Wave, old: Grid) -> Wave:
    """The state on a larger grid, with the norm that it had on the `old` one."""
    moved = regridded(psi, old, grid)
    return psi if grid == old else moved * norms(psi, old) / (norms(moved, grid) + 1e-300)


def apply_pulse(psi: Wave, angle: float, phase: float = 0.0) -> Wave:
    """exp(−i angle (f_y cos φ − f_x sin φ)) ψ. For the phase φ = 0, a spin along z turns towards x."""
    m, states = np.linalg.eigh(spin.matrices(spin.spin_of(psi))[1])
    about_y = ((states * np.exp(-1j * angle * m)) @ states.conj().T).real
    about_z = np.exp(-1j * phase * np.array(spin.components(spin.spin_of(psi))))
    return np.tensordot(about_z[:, None] * about_y * about_z.conj(), psi, 1)


def apply_transfer(psi: Wave, source: int, target: int, angle: float, phase: float) -> Wave:
    """A pulse between the two components with these values of m, which leaves the others alone."""
    a, b = spin.spin_of(psi) - source, spin.spin_of(psi) - target
    cos, sin = math.cos(angle / 2), math.sin(angle / 2) * np.exp(1j * phase)
    result = psi.astype(complex)
    result[a], result[b] = cos * psi[a] - sin.conjugate() * psi[b], sin * psi[a] + cos * psi[b]
    return result


def checked_shares(populations: Any, size: int) -> Field:
    """A user's populations for atoms of this spin, scaled to add up to 1."""
    count = 2 * size + 1
    shares = np.array([checks.number("populations", v) for v in checks.several(populations)])
    if len(shares) != count or shares.min() < 0 or not shares.any():
        raise checks.refusal(
            "populations",
            f"must be {count} shares of the atoms, from m = {size} down, each 0 or more and "
            f"not all 0, got {checks.quote(populations)}.",
        )
    return shares / shares.sum()


def with_populations(psi: Wave, shares: Field, phases: Sequence[float]) -> Wave:
    """ψ_m = √(N_m n) exp(iθ_m), with the density n that the cloud has."""
    spinor = np.sqrt(shares) * np.exp(1j * np.array(phases))
    return spin.column(spinor, psi) * np.sqrt(spin.density(psi))


def apply_imprint(psi: Wave, grid: Grid, factor: Wave, component: int | None) -> Wave:
    """Multiply the component with this m, or all, by a factor on the grid."""
    result = psi.astype(complex)
    result[slice(None) if component is None else spin.spin_of(psi) - component] *= factor
    if not (after := norms(result, grid)).all():
        raise ValueError("The amplitude is zero wherever there are atoms, so none are left.")
    return result * (norms(psi, grid) / after)


def apply_kick(psi: Wave, grid: Grid, momentum: float) -> Wave:
    """Add this momentum along x."""
    if abs(momentum) >= (largest := math.pi / grid.spacing[0]):
        raise checks.refusal(
            "kick",
            f"is {momentum:g}, but this grid holds no momentum above {largest:.3g}, and would "
            "take it for a smaller one.",
            f"Use about {2 * abs(momentum) / largest:.2g} times the intervals along x, or a "
            "weaker kick.",
        )
    return psi * np.exp(1j * momentum * grid.coordinates[0])


def add_noise(psi: Wave, grid: Grid, size: float, seed: int) -> Wave:
    """Each component gains a field of this norm: the cloud's own components times random waves.

    So the noise is as smooth as the cloud, and the same on any grid that resolves it.
    """
    if checks.number("noise", size) < 0:
        raise checks.refusal("noise", f"must be 0 or more, got {size:g}.", "A usual size is 1e-3.")
    if psi.ndim > grid.dim + 1:
        return np.stack([add_noise(shot, grid, size, seed) for shot in psi.swapaxes(0, 1)], axis=1)
    random, norm = np.random.default_rng(seed), norms(psi, grid)
    waves = []
    moments = centre_and_width(spin.density(psi), grid)
    for x, step, centre, width in zip(grid.axes, grid.spacing, *moments, strict=True):
        shares = (np.arange(_WAVES) + random.random(_WAVES)) * 2 / _WAVES - 1
        # Up to k = 2.5, which covers the usual spin instabilities, or more in a narrow cloud.
        k = shares * min(max(2.5, 2 / max(width, step)), 1 / step)
        waves.append(np.exp(1j * np.outer(k, x - centre) - 2 * shares[:, None] ** 2))
    result = psi.astype(complex)
    for component in result:
        noise = sum(_random_field(random, waves) * source for source in psi)
        component += size * norm * normalised(np.asarray(noise)[None], grid)[0]
    return norm * normalised(result, grid)


def _random_field(random: np.random.Generator, waves: list[Wave]) -> Field:
    field = random.normal(size=(*[_WAVES] * len(waves), 2)) @ np.array([1, 1j])
    for on_axis in waves:
        field = np.tensordot(field, on_axis, (0, 0))
    return field


def disturbance(pulse: float = 0, kick: float = 0, noise: float = 0, seed: int = 0) -> Instant:
    """A pulse about y, a kick along x and noise, in this order."""

    def operation(psi: Wave, grid: Grid) -> Wave:
        psi = apply_pulse(psi, pulse) if pulse else psi
        psi = apply_kick(psi, grid, kick) if kick else psi
        return add_noise(psi, grid, noise, seed) if noise else psi

    return Instant("disturbance", operation, lambda _, grid: abs(kick) * np.eye(grid.dim)[0])
