"""The starts that lead a flow to the ground state, and why a flow from another start may stall.

A flow keeps the symmetries of its start, and a real one seldom changes the signs of its components.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import AXIS_NAMES, Wave
from spinlab.core.initial_guess import GaussianStart, starting_state
from spinlab.core.magnetic_field import rotate_about_z, transverse_field
from spinlab.core.problem import Problem
from spinlab.core.readouts.summary import component_name
from spinlab.core.result import Result
from spinlab.solvers.auto import seeds

_EMPTY = 1e-7  # the population below which a component counts as empty
_ASYMMETRY = 1e-3  # the share of the atoms by which a symmetric state may differ from its mirror


@dataclass(frozen=True)
class SmoothStart:
    """The default start of "implicit": it fills the region of the ground state, with a higher peak.

    Notes
    -----
    It takes no parameters. The profile is Thomas-Fermi's times a Gaussian, so that no sharp front
    has to run into empty space, as from a narrow Gaussian. Every component has atoms, with the signs
    that the interaction favours. Where the ground state has two domains, as in a ferromagnet with
    q < 0, or a momentum, the start is nudged as by `NudgedStart`.

    Examples
    --------
    >>> sodium = sl.Condensate(species="Na23", magnetization=0.5, field=0.15)
    >>> flow = sodium.solve("implicit", initial=sl.SmoothStart())
    >>> abs(flow.energy - sodium.solve().energy) < 1e-9
    True
    """

    def __call__(self, problem: Problem) -> Wave:
        from scipy import ndimage

        # A spin that repels widens the cloud. A rim that had to fill from zero could take either sign.
        widest = replace(problem, beta_n=problem.beta_n + max(problem.beta_s, 0) * problem.spin**2)
        # Blurred over about a cell, since Thomas-Fermi's edge is sharper than any grid.
        envelope = ndimage.gaussian_filter(seeds.envelope(widest), 0.6, mode="constant")
        radius_squared = sum(x**2 for x in seeds.scaled_coordinates(problem, envelope))
        # In a harmonic trap this leaves a fifth of the amplitude at the rim, or more.
        profile = envelope * np.exp(
            -radius_squared / (2 + problem.grid.dim) / problem.grid.dim**0.5
        )
        if problem.spin == 1:
            # An antiferromagnet keeps atoms in m = 0 only if q > 0, and then φ₊φ₋ < 0.
            spinor = np.array([1, 0.4, -1 if problem.beta_s > 0 and problem.q > 0 else 1])
        else:
            mean_density = seeds.mean_density_of(problem, envelope)
            lowest = seeds.symmetric_spinors(problem, mean_density)[0]
            spinor = lowest + np.where(lowest < 0, -0.3, 0.3)
        psi = np.multiply.outer(spinor, profile)
        if problem.spin_orbit or (problem.beta_s < 0 and problem.q < 0):
            return NudgedStart(psi)(problem)
        if problem.rabi:  # the spin starts against the field
            psi = rotate_about_z(psi, np.angle(-transverse_field(problem)))
        return psi.real if problem.keeps_real else psi


@dataclass(frozen=True)
class NudgedStart:
    """An initial state with its symmetries broken, so that a flow can reach the ground state.

    No component is empty, each is pushed along x in proportion to m, and their phases differ. A
    rotating cloud also gets a vortex, one with spin-orbit coupling a wave, and one in a transverse
    field a part that follows the field.

    Parameters
    ----------
    start : optional
        The start to perturb: anything that `initial` takes in `solve`. By default
        `GaussianStart()`.

    Examples
    --------
    >>> bec = sl.Condensate(q=-0.5)
    >>> bec.solve("flow", initial=sl.NudgedStart(sl.GaussianStart())).phase
    'spin domains'
    """

    start: Any = field(default_factory=GaussianStart)

    def __call__(self, problem: Problem) -> Wave:
        psi, grid = starting_state(problem, self.start), problem.grid
        n, m = spin.density(psi), spin.column(problem.components, psi) / problem.spin
        offsets = [x - (n * x).sum() / n.sum() for x in grid.coordinates]
        x, *others = (x / np.sqrt((n * x**2).sum() / n.sum()) for x in offsets)
        # The sizes are arbitrary: large enough to act soon, and small enough to keep the profile.
        psi = (abs(psi) + 0.1 * np.sqrt(n)) * (1 + 0.6 * m * np.tanh(x + 0.1 * sum(others)))
        if problem.is_real and not problem.rabi:  # an antiferromagnet needs φ₊φ₋ < 0
            return psi * np.where((m < 0) & (problem.beta_s > 0), -1, 1)
        psi = psi * np.exp(2j * np.pi * np.random.default_rng(1).random(m.shape))
        if problem.rabi:  # a part that follows the field, and a part that does not
            psi = psi + rotate_about_z(abs(psi), np.angle(-transverse_field(problem)))
        if problem.rotation:  # a vortex off the centre
            psi = psi * (x - 0.3 + 1j * np.sign(problem.rotation) * others[0])
        if problem.spin_orbit:  # a wave at k = Fκ
            psi = psi * (1 + np.exp(1j * problem.spin * problem.spin_orbit[0] * offsets[0]))
        return psi


def _is_mirror_symmetric(result: Result, axis: int) -> bool:
    densities = spin.abs2(result.psi)
    return bool(abs(densities - np.flip(densities, axis + 1)).sum() < _ASYMMETRY * densities.sum())


def unbroken_symmetry(stalled: Result, ground: Result) -> str | None:
    """A clause that names a symmetry which the `stalled` state has and the `ground` state lacks.

    None if no such symmetry is found.
    """
    problem = stalled.problem
    if abs(ground.angular_momentum) > 0.1 > abs(stalled.angular_momentum):
        return "its start is round, and a vortex has to enter from one side"
    if problem.rabi and problem.raman and stalled.phase != ground.phase:
        return "it keeps the momenta of its start, and the lowest state has others"
    first = stalled.history.populations[0]
    for m, start, wanted in zip(problem.components, first, ground.populations, strict=True):
        if start < _EMPTY and wanted > 1e-3 and not problem.rabi:
            return f"m = {component_name(m)} starts empty, and an empty component stays empty"
    for axis in range(problem.grid.dim):
        if _is_mirror_symmetric(stalled, axis) and not _is_mirror_symmetric(ground, axis):
            name = AXIS_NAMES[axis]
            return f"it keeps the mirror symmetry {name} → −{name}, which the lowest state breaks"
    if problem.beta_s > 0 or problem.spin > 1 or problem.spin_orbit:
        return "its components all start in phase, and it cannot change their relative signs"
    return None
