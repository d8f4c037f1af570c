"""Bao and Lim's projection onto ∫n = 1 and ∫F_z = M, closed by the condition σ₊σ₋ = σ₀²."""

import math
from collections.abc import Sequence

import numpy as np

from spinlab.core.energy import overlaps
from spinlab.core.grid import Field, Grid

_EMPTY = 1e-280  # a smaller share of the atoms is lost to underflow


class UnreachableError(ValueError):
    """No scaling of the components gives the wanted magnetization."""


def scale_factors(masses: Sequence[float], magnetization: float) -> tuple[float, float, float]:
    """σ₊, σ₀, σ₋ for components with these masses, in a form that survives one dying out.

    With S = √(4(1−M²) N₊N₋ + M²N₀²) and M ≥ 0:
    σ₀² = (1−M²)/(N₀+S),  σ₊² = (1+M)(S + M N₀)/(2N₊(N₀+S)),  σ₋ = σ₀²/σ₊.
    """
    m = abs(magnetization)
    total = sum(masses)
    if not 0 < total < math.inf:
        raise UnreachableError(f"The state's norm is {total:g}. It must be finite and above zero.")
    least = _EMPTY * total
    plus, zero, minus = [mass / total if mass > least else 0.0 for mass in masses]
    if magnetization < 0:
        plus, minus = minus, plus

    if m == 1 and plus:
        factors = (plus**-0.5, 0.0, 0.0)
    elif m < 1e-100 and zero and not (plus and minus):
        factors = (0.0, zero**-0.5, 0.0)
    elif plus and (zero or minus):
        s = math.hypot(2 * math.sqrt((1 - m) * (1 + m) * plus) * math.sqrt(minus), m * zero)
        zero_squared = (1 - m) * (1 + m) / (zero + s)
        sigma_plus = math.sqrt((1 + m) / 2 * (s + m * zero) / (zero + s)) / math.sqrt(plus)
        sigma_minus = zero_squared / sigma_plus if minus else 0.0
        factors = (sigma_plus, math.sqrt(zero_squared) if zero else 0.0, sigma_minus)
    else:
        held = ", ".join(f"{mass / total:.3g}" for mass in masses)
        raise UnreachableError(
            f"A state with populations ({held}) cannot be scaled to magnetization "
            f"{magnetization:g}, since an empty component stays empty. Start with atoms in "
            "every component."
        )
    root = math.sqrt(total)
    first, middle, last = factors[::-1] if magnetization < 0 else factors
    return first / root, middle / root, last / root


def project(psi: Field, grid: Grid, magnetization: float) -> Field:
    factors = scale_factors(overlaps(psi, psi, grid).tolist(), magnetization)
    return psi * np.reshape(factors, (-1,) + (1,) * grid.dim)
