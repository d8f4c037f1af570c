"""The field that turns an atom's spin at each point.

Its energy is Ω_x f_x + Ω_y f_y + Ω_z f_z, with Ω_z = −(p + bx) from the linear Zeeman shift. Arrays
are shaped to broadcast against the grid.
"""

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem
from spinlab.core.terms.rabi import Rabi


def transverse_field(problem: Problem, *, with_raman: bool = True) -> Wave:
    """Ω_x + iΩ_y, with or without its factor exp(iKx). It is zero if there is no `rabi`."""
    raman = problem.raman if with_raman and problem.rabi else 0.0
    return Rabi(problem.rabi, raman).transverse_field(problem)


def longitudinal_field(problem: Problem) -> Field:
    """Ω_z = −(p + bx)."""
    slope = problem.gradient * problem.grid.coordinates[0] if problem.gradient else 0.0
    return np.array(-problem.p - slope, ndmin=problem.grid.dim)


def rabi_varies(problem: Problem) -> bool:
    """Whether `rabi` itself depends on position, whatever K is."""
    field = transverse_field(problem, with_raman=False)
    return bool((field != field.flat[0]).any())


def largest_rabi_energy(problem: Problem) -> float:
    """F max|Ω_x + iΩ_y|, the largest eigenvalue of the transverse field's term."""
    return problem.spin * float(np.abs(transverse_field(problem)).max())


def rotate_about_z(psi: Wave, angle: Field) -> Wave:
    """exp(−i angle f_z) ψ. The angle may depend on position."""
    return psi * np.exp(-1j * spin.column(spin.components(spin.spin_of(psi)), psi) * angle)
