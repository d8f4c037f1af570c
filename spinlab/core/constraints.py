"""Project a state onto the constraints ∫n = 1 and ∫F_z = M, and find their multipliers μ and λ.

A projection, as after every step, scales each component m with a factor σ_m. Two constraints
cannot fix all the factors. Bao and Lim close the system for spin 1 with σ₊σ₋ = σ₀², which for any
spin is σ_m = σ₀ r^m. A component's "mass" is its norm N_m = ∫|φ_m|².
"""

import math
from collections.abc import Sequence

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Grid, Wave

_NEGLIGIBLE = 1e-280  # a smaller share of the atoms is lost to underflow
_ROUNDING = 5e-15  # some 20 units in the last place, which a range of values of M can gather


class UnreachableError(ValueError):
    """No scaling of the components gives the wanted magnetization."""


def overlaps(a: Wave, b: Wave, grid: Grid) -> Field:
    """Re⟨a_m, b_m⟩ for each component."""
    return np.vecdot(a.reshape(len(a), -1), b.reshape(len(b), -1)).real * grid.cell_volume


def norm(psi: Wave, grid: Grid) -> float:
    """‖ψ‖, over all components."""
    return math.sqrt(overlaps(psi, psi, grid).sum())


def rounded_magnetization(magnetization: float) -> float:
    """M, or the whole number that it misses only by rounding, as in a range of values."""
    whole = round(magnetization)
    return float(whole) if abs(magnetization - whole) < _ROUNDING else magnetization


def multipliers(
    masses: Sequence[float], expectations: Sequence[float], m: Sequence[float] | None
) -> tuple[float, float]:
    """The μ and λ that make ‖Hφ − (μ + mλ)φ‖ smallest, from N_m and ⟨φ_m, (Hφ)_m⟩.

    Without the values of `m` the magnetization is free, and λ = 0. When a single component holds
    every atom only its μ + mλ is defined: that is μ, and λ = 0 again.
    """
    atoms, total = sum(masses), sum(expectations)
    if m is None:
        return total / atoms, 0.0
    # With m counted from the fullest component, no digits cancel as the others empty.
    origin = m[masses.index(max(masses))]
    mean = square = moment = 0.0
    for number, mass, expectation in zip(m, masses, expectations, strict=True):
        offset = number - origin
        mean += offset * mass
        square += offset * offset * mass
        moment += offset * expectation
    variance = atoms * square - mean * mean
    lam = (atoms * moment - mean * total) / variance if variance > 1e-24 else 0.0
    return (total - lam * (mean + origin * atoms)) / atoms, lam


def scale_factors(
    masses: Sequence[float], magnetization: float | None, m: Sequence[float] | None = None
) -> Sequence[float]:
    """The σ_m that bring components of these masses to norm 1 and this M (None: any).

    `m` gives their magnetic numbers, by default all those from F down to −F.
    """
    total = sum(masses)
    if not 0 < total < math.inf:
        raise UnreachableError(f"The state's norm is {total:g}. It must be finite and above zero.")
    root = math.sqrt(total)
    if magnetization is None:
        return [1 / root] * len(masses)
    least, target = _NEGLIGIBLE * total, rounded_magnetization(magnetization)
    shares = [mass / total if mass > least else 0.0 for mass in masses]
    if m is None and len(shares) == 3:
        factors = _spin_one_factors(shares, target)
    else:
        factors = _newton_factors(shares, target, m or spin.components(len(shares) // 2))
    if factors is None:
        raise UnreachableError(
            f"A state with populations ({', '.join(f'{share:.3g}' for share in shares)}) cannot be "
            f"scaled to magnetization {magnetization:g}, since an empty component stays empty. "
            "Start with atoms in every component."
        )
    return [factor / root for factor in factors]


def _spin_one_factors(shares: list[float], magnetization: float) -> Sequence[float] | None:
    """The σ_m of spin 1 in closed form, arranged to stay accurate as a component empties.

    With S = √(4(1−M²) N₊N₋ + M²N₀²) and M ≥ 0:
    σ₀² = (1−M²)/(N₀+S),  σ₊² = (1+M)(S + M N₀)/(2N₊(N₀+S)),  σ₋ = σ₀²/σ₊.
    """
    m = abs(magnetization)
    plus, zero, minus = shares[::-1] if magnetization < 0 else shares
    if m == 1 and plus:
        factors = (plus**-0.5, 0.0, 0.0)
    elif m == 0 and zero and not (plus and minus):
        factors = (0.0, zero**-0.5, 0.0)
    elif plus and (zero or minus):
        s = math.hypot(2 * math.sqrt((1 - m) * (1 + m) * plus) * math.sqrt(minus), m * zero)
        zero_squared = (1 - m) * (1 + m) / (zero + s)
        sigma_plus = math.sqrt((1 + m) / 2 * (s + m * zero) / (zero + s)) / math.sqrt(plus)
        sigma_minus = zero_squared / sigma_plus if minus else 0.0
        factors = (sigma_plus, math.sqrt(zero_squared) if zero else 0.0, sigma_minus)
    else:
        return None
    return factors[::-1] if magnetization < 0 else factors


def _newton_factors(
    shares: list[float], magnetization: float, m: Sequence[float]
) -> list[float] | None:
    """The σ_m for any spin, from the t = ln r² at which Σ (m − M) N_m e^(tm) = 0. None if there is none.

    The sum has a positive part (m > M) and a negative one. The difference of their logarithms rises
    with t in nearly a straight line, so Newton's method converges in a few steps. Bisection takes
    over if a step leaves the bracket.
    """
    offsets = [number - magnetization for number in m]
    occupied = [(d, math.log(share)) for d, share in zip(offsets, shares, strict=True) if share]
    above = [(d, size + math.log(d)) for d, size in occupied if d > 0]
    below = [(d, size + math.log(-d)) for d, size in occupied if d < 0]
    if not (above and below):
        alone = [s**-0.5 if s and d == 0 else 0.0 for d, s in zip(offsets, shares, strict=True)]
        return alone if any(alone) else None

    t, low, high = 0.0, -math.inf, math.inf
    for _ in range(100):
        (upper, rise), (lower, fall) = _log_sum(above, t), _log_sum(below, t)
        step = (lower - upper) / (rise - fall)
        low, high = (t, high) if step > 0 else (low, t)
        if abs(step) < 1e-9:  # Newton's method then leaves an error of about step²
            t += step
            break
        t = t + step if low < t + step < high else (low + high) / 2
    log_norm = _log_sum(occupied, t)[0]
    pairs = zip(offsets, shares, strict=True)
    factors = [math.exp((t * d - log_norm) / 2) if share else 0.0 for d, share in pairs]
    # Large logarithms cost a few digits of the norm.
    root = math.sqrt(sum(f * share * f for f, share in zip(factors, shares, strict=True)))
    return [factor / root for factor in factors]


def _log_sum(parts: list[tuple[float, float]], t: float) -> tuple[float, float]:
    """ln Σ e^(size + t·d), and its derivative by t."""
    exponents = [size + t * d for d, size in parts]
    top, total, slope = max(exponents), 0.0, 0.0
    for (d, _), exponent in zip(parts, exponents, strict=True):
        weight = math.exp(exponent - top)
        total += weight
        slope += d * weight
    return top + math.log(total), slope / total


def project(psi: Wave, grid: Grid, magnetization: float | None) -> Wave:
    """The state with each component scaled so that the norm is 1 and M is as given."""
    factors = scale_factors(overlaps(psi, psi, grid).tolist(), magnetization)
    return psi * spin.column(tuple(factors), psi)
