"""The pairing of two atoms of spin 2 into a total spin of 0."""

from dataclasses import dataclass

import numpy as np

from spinlab.core import checks, spin
from spinlab.core.grid import Field, Wave
from spinlab.core.messages import Name, Setting
from spinlab.core.terms.base import Contact, Space


@dataclass(frozen=True)
class Singlet(Contact):
    """(β_a/2) |A|², where A = Σ (−1)^m φ_m φ_−m/√5 is the amplitude of spin-0 pairs."""

    beta_a: float = 0.0

    key = "singlet"
    keeps_real = conserves_magnetization = True

    @staticmethod
    def amplitudes(psi: Wave) -> Field:
        amplitude = spin.singlet(psi)
        return np.array([amplitude.real, amplitude.imag])

    def force(self, psi: Wave, space: Space) -> Wave:
        return self.beta_a * spin.singlet(psi) * spin.pair_partner(psi)

    def flow(self, psi: Wave, time: float, space: Space) -> Wave:
        """ψ and its partner Sψ̄ swing into each other at the rate β_a √(n²/25 − |A|²/5)."""
        fifth, amplitude = spin.density(psi) / 5, spin.singlet(psi)
        turn = time * self.beta_a
        angle = turn * np.sqrt(np.maximum(fifth**2 - spin.abs2(amplitude) / 5, 0))
        swing = (
            1j * turn * np.sinc(angle / np.pi) * (fifth * psi - amplitude * spin.pair_partner(psi))
        )
        return np.exp(-1j * turn * fifth) * (np.cos(angle) * psi + swing)

    def is_present(self, space: Space) -> bool:
        return space.spin == 2

    def check(self, space: Space) -> None:
        if self.beta_a and space.spin == 1:
            raise checks.refusal(
                "beta_a",
                f"is {self.beta_a:g}, but spin 1 has no singlet coupling of its own: it is part of "
                "beta_n and beta_s.",
                ("Leave ", Name("beta_a"), " out, or set ", Setting("spin", 2), "."),
            )
