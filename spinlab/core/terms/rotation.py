"""The frame that turns with the trap."""

from dataclasses import dataclass

import numpy as np

from spinlab.core import checks
from spinlab.core.bases import fourier
from spinlab.core.grid import Field, Grid, Wave
from spinlab.core.messages import InputError, Setting
from spinlab.core.potentials import values_on_mesh, without_lattice
from spinlab.core.terms.base import Space, Symbol, Term


def angular_momentum_of(psi: Wave, grid: Grid) -> Wave:
    """L_z ψ = −i (x∂_y − y∂_x) ψ."""
    x, y = grid.coordinates[:2]
    return x * fourier.momentum(psi, grid, 1) - y * fourier.momentum(psi, grid, 0)


def cannot_hold(rotation: float) -> InputError:
    reason = ": the centrifugal force wins, since V − Ω²r²/2 does not rise towards the walls."
    return InputError(
        ("The trap cannot hold the cloud at ", Setting("rotation", rotation), reason),
        "In a harmonic trap, keep |rotation| below the smaller γ in the x-y plane; or add a "
        "steeper wall such as r^4.",
        parameter="rotation",
    )


def require_plane(rotation: float, dim: int) -> None:
    if rotation and dim == 1:
        reason = f"is {rotation:g}, but a 1D cloud has no plane to turn in."
        way_out = ("Use 2 or 3 dimensions, or ", Setting("rotation", 0), ".")
        raise checks.refusal("rotation", reason, way_out)


@dataclass(frozen=True)
class Rotation(Term):
    """−Ω φ†L_zφ, where Ω is the `rotation` about the z axis."""

    rotation: float = 0.0

    key = "rotation"
    degree, dilution = 2, None
    local = keeps_real = False
    has_derivatives = conserves_magnetization = spinless = True

    def force(self, psi: Wave, space: Space) -> Wave:
        return -self.rotation * angular_momentum_of(psi, space.grid)

    def along(self, axis: int, k: Field, space: Space) -> Symbol | None:
        x, y = space.grid.coordinates[:2]
        return Symbol(self.rotation * (y, -x)[axis] * k) if axis < 2 else None

    def check(self, space: Space) -> None:
        require_plane(self.rotation, space.grid.dim)
        if self.rotation:
            x, y = space.grid.coordinates[:2]
            trap = values_on_mesh(without_lattice(space.potential), space.grid.axes)
            felt = trap - self.rotation**2 * (x**2 + y**2) / 2
            rim = min(felt[[0, -1]].min(), felt[:, [0, -1]].min())
            if rim <= felt.min() + 1e-12 * np.abs(trap).max():
                raise cannot_hold(self.rotation)
