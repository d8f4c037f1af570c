"""The generators of continuous symmetries, applied to a state: the usual zero modes.

Those of the phase and the spin are deflated, as a grid keeps them exactly. A grid breaks the
rotations of space a little, so their modes are found like any other, and recognised afterwards.
"""

import numpy as np

from spinlab.core import spin
from spinlab.core.bases import fourier
from spinlab.core.constraints import norm
from spinlab.core.grid import Grid, Wave
from spinlab.core.problem import Problem
from spinlab.core.terms.base import TrialSpace
from spinlab.spectra.hessian import Hessian

_SYMMETRY_TOL = 1e-6  # a term that breaks a symmetry by less than this share of its force keeps it
_INVARIANT = 1e-2  # a state that a rotation by one radian changes by less is itself symmetric
_HIGHEST_ROTATION = 0.1  # even a coarse grid moves the zero mode of a rotation by less
# The s for which L + s f may be conserved: 0 if space rotates alone, 1 under spin-orbit coupling,
# and the winding number of a transverse field, such as −1 in a Ioffe-Pritchard trap.
_SPIN_WINDINGS = (0, 1, -1, 2, -2, 3, -3)


def internal_generators(psi: Wave) -> list[Wave]:
    """The changes of the state with its phase, and with rotations of the spin about z, x and y."""
    f = spin.matrices(spin.spin_of(psi))
    return [1j * psi, *(1j * np.tensordot(f[axis], psi, 1) for axis in (2, 0, 1))]


def spatial_generators(hessian: Hessian) -> list[Wave]:
    """The changes of the state, at length one, under each rotation of space that keeps E."""
    problem, psi = hessian.problem, hessian.psi
    grid, generators = problem.grid, []
    for about in {1: (), 2: (2,), 3: (0, 1, 2)}[grid.dim]:
        if not problem.is_round((about + 1) % 3, (about + 2) % 3):
            continue
        windings = (0,) if problem.conserves_magnetization and about == 2 else _SPIN_WINDINGS
        winding = next((s for s in windings if _terms_allow(problem, about, s)), None)
        if winding is None:
            continue
        change = _angular_momentum(psi, grid, about, winding)
        change -= np.vdot(psi, change) * grid.cell_volume * psi
        length = norm(change, grid)
        if length > _INVARIANT:
            generators.append(1j * change / length)
    return generators


def is_rotation(psi: Wave, generators: list[Wave], omega: complex, u: Wave, v: Wave) -> bool:
    """Whether this mode is the zero mode of one of the `spatial_generators`, moved by the grid.

    Apart from the phase and the spin's angle about z, they must explain 80 % of its length.
    """
    if not generators or abs(omega) > _HIGHEST_ROTATION:
        return False
    changes = np.array([*internal_generators(psi)[:2], *generators]).reshape(-1, psi.size)
    vectors = np.hstack([changes, changes.conj()]).T
    z = np.r_[u.ravel(), v.ravel()]

    def misfit(some: Wave) -> float:
        return float(np.linalg.norm(z - some @ np.linalg.lstsq(some, z, rcond=1e-6)[0]))

    return misfit(vectors) < 0.2 * misfit(vectors[:, :2])


def _angular_momentum(psi: Wave, grid: Grid, about: int, winding: int) -> Wave:
    """(L + winding · f)ψ about an axis."""
    one, other = (about + 1) % 3, (about + 2) % 3
    x, y = grid.coordinates[one], grid.coordinates[other]
    total = x * fourier.momentum(psi, grid, other) - y * fourier.momentum(psi, grid, one)
    if winding:
        total += winding * np.tensordot(spin.matrices(spin.spin_of(psi))[about], psi, 1)
    return total


def _terms_allow(problem: Problem, about: int, winding: int) -> bool:
    """Whether the force of each term but the trap rotates with the state, under L + winding · f.

    It is tried on Gaussians off the centre, on a grid that resolves them to about 1e-8.
    """
    grid = Grid(7.0, [4 if i == about else 64 for i in range(problem.grid.dim)])
    space = TrialSpace(grid, problem.spin, problem.potential, np.zeros(grid.shape))
    random, rows = np.random.default_rng(0), []
    for _ in problem.components:
        centre = random.uniform(-0.2, 0.2, (grid.dim, 2)) @ np.array([1, 1j])
        offsets = [x - c for x, c in zip(grid.coordinates, centre, strict=True)]
        offsets[about : about + 1] = [x / 7 for x in offsets[about : about + 1]]
        rows.append(np.exp(2j * np.pi * random.random() - sum(x**2 for x in offsets) / 2))
    psi = np.array(rows)
    change = 1j * _angular_momentum(psi, grid, about, winding)
    for term in problem.terms[1:]:
        try:
            force = term.force(psi, space)
        except ValueError:  # a field that is not defined on all of this grid
            return False
        rotated = 1j * _angular_momentum(force, grid, about, winding)
        mismatch = np.linalg.norm(term.response(psi, change, space) - rotated)
        if mismatch > _SYMMETRY_TOL * np.linalg.norm(force):
            return False
    return True
