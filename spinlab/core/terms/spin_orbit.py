"""The coupling of the spin to the motion."""

from dataclasses import dataclass

import numpy as np

from spinlab.core import checks, spin
from spinlab.core.bases import fourier
from spinlab.core.grid import AXIS_NAMES, Field, Wave
from spinlab.core.terms.base import Space, Symbol, Term


def require_possible(kappa: tuple[float, ...], dim: int) -> None:
    if any(kappa[dim:]):
        reason = f"has {len(kappa)} values, {checks.quote(kappa)}, but the problem is {dim}D."
        way_out = "Give one for each axis that is coupled, starting with x."
        raise checks.refusal("spin_orbit", reason, way_out)


@dataclass(frozen=True)
class SpinOrbit(Term):
    """Σ κ_i φ†f_i(−i∂_i)φ, where `spin_orbit` lists κ for x and then any further axes."""

    spin_orbit: tuple[float, ...] = ()

    key = "spin_orbit"
    degree, dilution = 2, None
    local = keeps_real = conserves_magnetization = False
    has_derivatives = True

    def matrices(self, space: Space) -> dict[int, Wave]:
        """κ_i f_i for each coupled axis: what multiplies its momentum."""
        f = spin.matrices(space.spin)
        return {axis: kappa * f[axis] for axis, kappa in enumerate(self.spin_orbit) if kappa}

    def force(self, psi: Wave, space: Space) -> Wave:
        force = np.zeros(psi.shape, complex)
        for axis, matrix in self.matrices(space).items():
            force += np.tensordot(matrix, fourier.momentum(psi, space.grid, axis), 1)
        return force

    def along(self, axis: int, k: Field, space: Space) -> Symbol | None:
        matrix = self.matrices(space).get(axis)
        return None if matrix is None else Symbol(k, matrix)

    def check(self, space: Space) -> None:
        require_possible(self.spin_orbit, space.grid.dim)
        for axis in self.matrices(space):
            if not np.ptp(space.potential_values, axis).any():
                raise ValueError(
                    f"Only the box's walls hold the cloud along {AXIS_NAMES[axis]}, and spin-orbit "
                    "coupling needs a cloud that is clear of them. Add a trap, such as a steep "
                    "wall inside the box."
                )
