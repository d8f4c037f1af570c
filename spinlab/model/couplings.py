"""From scattering lengths to the dimensionless β_n and β_s."""

import math

from spinlab.core.units import Units
from spinlab.model.species import Species


def couplings_per_atom(species: Species, trap: tuple[float, ...], dim: int) -> tuple[float, float]:
    """β_n/N = c·4π(a₀ + 2a₂)/3a and β_s/N = c·4π(a₂ − a₀)/3a.

    c has a factor √(γ/2π) for each dropped axis, which is taken to be in its oscillator's ground
    state.
    """
    frequency = min(trap)
    frozen = math.prod(math.sqrt(f / frequency / (2 * math.pi)) for f in trap[dim:])
    scale = frozen * 4 * math.pi * 1e-9 / (3 * Units(species.mass, frequency, 1).length)
    return scale * (species.a0 + 2 * species.a2), scale * (species.a2 - species.a0)
