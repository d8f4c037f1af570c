"""The interaction between the spins."""

from dataclasses import dataclass

from spinlab.core import spin
from spinlab.core.grid import Field, Wave
from spinlab.core.terms.base import Contact, Space


@dataclass(frozen=True)
class Exchange(Contact):
    """(β_s/2) |F|², where F = φ†fφ is the spin density."""

    beta_s: float = 0.0

    key = "spin"
    keeps_real = conserves_magnetization = True

    @staticmethod
    def amplitudes(psi: Wave) -> Field:
        return spin.spin_density(psi)

    def force(self, psi: Wave, space: Space) -> Wave:
        """β_s (F·f) φ."""
        f_z, f_plus = spin.longitudinal(psi), spin.transverse(psi)
        return spin.apply_field(psi, self.beta_s * f_z, self.beta_s * f_plus)

    def flow(self, psi: Wave, time: float, space: Space) -> Wave:
        """F stands still, and the spin turns about it by the angle β_s |F| t."""
        return spin.rotate(psi, spin.longitudinal(psi), spin.transverse(psi), self.beta_s * time)

    def is_present(self, space: Space) -> bool:
        return True
