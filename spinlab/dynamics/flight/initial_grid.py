"""Set up a flight: the moving, stretching frame, and the grid that it needs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spinlab.core import spin
from spinlab.core.bases import fourier
from spinlab.core.grid import Field, Grid, Wave
from spinlab.core.problem import Problem
from spinlab.core.readouts.measurements import centre_and_width
from spinlab.dynamics.flight.stretching import Scaling
from spinlab.dynamics.grid_growth import enlarged, regridded
from spinlab.dynamics.hamiltonian import Hamiltonian
from spinlab.dynamics.moment import observe
from spinlab.dynamics.stepping.kinetic_step import Basis, with_walls
from spinlab.dynamics.stepping.propagator import SplitHamiltonian

# By dimension: how far a grid is refined for the kink that a hard wall leaves on a cloud.
_MOST_POINTS_FOR_KINKS = {1: 2**16, 2: 2**15, 3: 2**17}


@dataclass(frozen=True, eq=False)
class Accuracy:
    """How closely a flight is followed."""

    # By dimension: the share of ⟨ξ²⟩ that may lie by the walls, and of the energy in the spectrum's tail.
    lost: dict[int, float]
    kink: float  # the tail that a sharp edge may leave, which is about the error of ⟨k²⟩
    # The sum of the steps' errors in φ, which is far above that of the image. None leaves them
    # unchecked, and as long as those of the app's real time.
    steps: float | None
    early: float  # once the grid must grow, it also grows for any loss above this share of `lost`
    warn_above: float  # the error of ⟨r²⟩ from which the image carries a warning
    fail_above: float  # the loss from which there is no image


PRECISE = Accuracy(
    lost={1: 1e-6, 2: 1e-5, 3: 2e-5},
    kink=5e-5,
    steps=3e-4,
    early=0.2,
    warn_above=1e-4,
    fail_above=0.03,
)
# Enough for the eye: a few per cent of the peak density.
PICTURE = Accuracy(
    lost={1: 4e-3, 2: 1e-2, 3: 1e-2},
    kink=1e-3,
    steps=None,
    early=0.8,
    warn_above=3e-2,
    fail_above=0.1,
)


@dataclass(frozen=True, eq=False)
class FlightStart:
    """The state on a grid whose origin is the cloud's centre. `tails` is its spectrum's tail.

    The coordinates stretch by `scaling`, which keeps up with the fastest atoms. The cloud's own
    width grows by about `spreading`.
    """

    psi: Wave
    grid: Grid
    centres: Field
    speeds: Field
    scaling: Scaling
    spreading: Scaling
    tails: Field


def flight_start(
    free: Problem, psi: Wave, time: float, most_points: int, accuracy: Accuracy
) -> FlightStart:
    """The state at the release, ready to fly. `free` has only the terms that stay on."""
    affordable = _MOST_POINTS_FOR_KINKS[free.grid.dim] // (4 if free.beta_n else 1)
    psi, grid, tails = _resolving_kinks(free, psi, min(affordable, most_points // 3), accuracy.kink)
    centres, speeds, spreading = _centre_and_scaling(
        Hamiltonian.of(replace(free, grid=grid)), psi, time
    )
    sizes, fastest = _extents(
        psi, grid, centres, speeds, spreading.rates, accuracy.lost[grid.dim] / 3
    )
    # The frame stretches at least as fast as the fastest atoms fly, so that they stay in the box.
    extra_pressure = np.maximum((fastest / sizes) ** 2 - spreading.last_rates**2, 0)
    scaling = replace(spreading, pressure=spreading.pressure + extra_pressure)
    grid = Grid(grid.half_width, grid.intervals, (grid.center - centres).tolist())
    # The cloud turns in phase space, and the fastest atoms start from its edge: a corner of √2.
    margin = 1.45 if grid.dim == 1 or grid.intervals != free.grid.intervals else 1.2
    wider = (margin * sizes + np.abs(grid.center)) / grid.half_width
    finer = margin * fastest * grid.spacing / np.pi
    factors = np.maximum([wider, finer], 1)
    while factors.max() > 1 and factors.prod() * math.prod(grid.intervals) > most_points / 1.2:
        factors = np.maximum(0.95 * factors, 1)
    larger = enlarged(grid, *factors.tolist())
    return FlightStart(
        regridded(psi, grid, larger), larger, centres, speeds, scaling, spreading, tails
    )


def _resolving_kinks(
    free: Problem, psi: Wave, most_points: int, kink: float
) -> tuple[Wave, Grid, Field]:
    """A cloud that leaned on a wall has a kink once the wall is gone, which takes many points."""
    grid = free.grid
    while True:
        splitting = SplitHamiltonian.of(
            Hamiltonian.of(replace(free, grid=grid)), Basis(grid, (False,) * grid.dim)
        )
        observables = observe(with_walls(psi, grid), splitting, None)
        tails = np.array([observables.in_tail(axis) for axis in range(grid.dim)])
        finer = enlarged(grid, [1] * grid.dim, np.where(tails > kink, 1.5, 1).tolist())
        if finer.intervals == grid.intervals or math.prod(finer.intervals) > most_points:
            return psi, grid, tails
        psi, grid = regridded(psi, grid, finer), finer


def _centre_and_scaling(
    hamiltonian: Hamiltonian, psi: Wave, time: float
) -> tuple[Field, Field, Scaling]:
    """The cloud's centre, its velocity, and how it will stretch."""
    grid, volume = hamiltonian.grid, hamiltonian.grid.cell_volume
    centres, widths = centre_and_width(spin.density(psi), grid)
    variances = np.maximum(widths, np.array(grid.spacing) / 2) ** 2
    speeds, rates, pressure = np.zeros((3, grid.dim))
    for axis, x in enumerate(grid.coordinates):
        momentum, xi = fourier.momentum(psi, grid, axis), x - centres[axis]
        speeds[axis] = np.vdot(psi, momentum).real * volume
        rates[axis] = np.vdot(xi * psi, momentum).real * volume / variances[axis]
        rest = spin.density(momentum - (speeds[axis] + rates[axis] * xi) * psi).sum() * volume
        pressure[axis] = max(rest, 0.25 / variances[axis]) / variances[axis]
    repulsion = sum(
        term.dilution * term.energy(psi, term.force(psi, hamiltonian), hamiltonian)
        for term in hamiltonian.terms
        if term.dilution is not None
    )
    if grid.dim > 1:  # λ must not collapse, even if the cloud does
        repulsion = max(
            repulsion, -0.5 * float((pressure * variances).min()) if grid.dim == 2 else 0
        )
    return (
        centres,
        speeds,
        Scaling(pressure, repulsion / variances, rates, any(hamiltonian.strengths.values()), time),
    )


def _extents(
    psi: Wave, grid: Grid, centres: Field, speeds: Field, rates: Field, share: float
) -> Field:
    """How far the cloud reaches from its centre, and in k from its local flow, along each axis.

    `share` of the mean square lies further out.
    """
    found, n = [], spin.density(psi)
    for axis, (x, step) in enumerate(zip(grid.coordinates, grid.spacing, strict=True)):
        others = tuple(a for a in range(grid.dim) if a != axis)
        xi, count = x - centres[axis], grid.intervals[axis]
        at_rest = psi * np.exp(-1j * (speeds[axis] * xi + rates[axis] * xi**2 / 2))
        power = spin.density(np.fft.fft(at_rest, count, axis + 1)).sum(axis=others)
        k = 2 * np.pi * np.fft.fftfreq(count, step)
        size = _reach(xi.ravel(), n.sum(axis=others), share)
        found.append((max(size, step), _reach(k, power, share)))
    return np.array(found).T


def _reach(x: Field, weights: Field, share: float) -> float:
    """The |x| beyond which lies this share of ⟨x²⟩."""
    order = np.argsort(-np.abs(x))
    beyond = np.cumsum((x**2 * weights)[order])
    return float(np.abs(x)[order][np.searchsorted(beyond, share * beyond[-1])])
