"""The algebra of spin F. A state has one row for each m = F … −F, and may be complex."""

import math
from functools import cache
from typing import Any

import numpy as np

from spinlab.core.grid import Field, Wave, read_only


def components(spin: int) -> tuple[int, ...]:
    return tuple(range(spin, -spin - 1, -1))


def spin_of(rows: "Wave | tuple[float, ...]") -> int:
    """The spin of anything that has one row for each component."""
    return len(rows) // 2


def column(values: "Wave | tuple[float, ...]", psi: Wave) -> Wave:
    """One value for each component, shaped to multiply the state."""
    return np.reshape(values, (-1,) + (1,) * (psi.ndim - 1))


@cache
def ladder(spin: int) -> Field:
    """⟨m + 1|f₊|m⟩ for m = F − 1 … −F."""
    m = np.arange(spin - 1, -spin - 1, -1)
    return read_only(np.sqrt(spin * (spin + 1) - m * (m + 1)))


@cache
def matrices(spin: int) -> Wave:
    """f_x, f_y and f_z."""
    up = np.diag(ladder(spin), 1)
    return read_only(np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag(components(spin))]))


def abs2(values: Wave) -> Field:
    """|values|²."""
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


def density(psi: Wave) -> Field:
    """n = Σ |φ_m|²."""
    parts = (psi.real, psi.imag) if np.iscomplexobj(psi) else (psi,)
    n = np.einsum("m...,m...->...", parts[0], parts[0])
    return n if len(parts) == 1 else n + np.einsum("m...,m...->...", parts[1], parts[1])


def longitudinal(psi: Wave) -> Field:
    """F_z = Σ m |φ_m|²."""
    m = np.array(components(spin_of(psi)), float)
    return np.einsum("m,m...,m...->...", m, psi.conj(), psi).real


def transverse(psi: Wave) -> Wave:
    """F₊ = F_x + i F_y = φ†f₊φ."""
    return np.einsum("m,m...,m...->...", ladder(spin_of(psi)), psi[:-1].conj(), psi[1:])


def spin_density(psi: Wave) -> Field:
    """F_x, F_y and F_z."""
    f_plus = transverse(psi)
    return np.array([f_plus.real, f_plus.imag, longitudinal(psi)])


def apply_field(psi: Wave, v_z: Any, v_plus: Any) -> Wave:
    """(v·f) φ for a vector v, which may vary in space. v₊ is v_x + i v_y."""
    size = spin_of(psi)
    result = column(components(size), psi) * v_z * psi
    result = result.astype(np.result_type(psi, v_plus), copy=False)
    for upper, element in enumerate(ladder(size)):
        coupling = element / 2 * v_plus
        result[upper] += np.conj(coupling) * psi[upper + 1]
        result[upper + 1] += coupling * psi[upper]
    return result


def rotate(psi: Wave, v_z: Any, v_plus: Any, time: float) -> Wave:
    """exp(−it v·f) φ: the spin turns about v by the angle a = |v|t.

    It is the polynomial in f·v/|v| that equals exp(−iam) at each m, evaluated by Horner's rule.
    """
    length = np.sqrt(np.abs(v_plus) ** 2 + v_z**2 + 1e-300)
    v_z, v_plus = v_z / length, v_plus / length
    sin, drop = np.sin(time * length), np.cos(time * length) - 1
    if spin_of(psi) == 1:
        factors: tuple[Any, ...] = (drop, -1j * sin, 1)
    else:
        fourth, third = drop**2 / 6, -1j / 3 * sin * drop
        factors = (fourth, third, drop - fourth, 1j * sin * (drop / 3 - 1), 1)
    turned = factors[0] * psi
    for factor in factors[1:]:
        turned = apply_field(turned, v_z, v_plus) + factor * psi
    return turned


def pair_partner(psi: Wave) -> Wave:
    """(Sφ̄)_m = (−1)^m φ̄_−m/√(2F + 1): the partner that each atom needs for a pair of spin 0."""
    signs = tuple((-1) ** m / math.sqrt(len(psi)) for m in components(spin_of(psi)))
    return column(signs, psi) * psi[::-1].conj()


def singlet(psi: Wave) -> Wave:
    """A = Σ (−1)^m φ_m φ_−m/√(2F + 1)."""
    return np.einsum("m...,m...->...", psi, pair_partner(psi).conj())


def coherent(spin: int, magnetization: float) -> Field:
    """The spinor whose spin has its full length, tilted towards x until F_z = M."""
    up, down = (spin + magnetization) / (2 * spin), (spin - magnetization) / (2 * spin)
    ups = range(2 * spin, -1, -1)  # F + m
    return np.sqrt([math.comb(2 * spin, k) * up**k * down ** (2 * spin - k) for k in ups])


def two_components(spin: int, upper: int, lower: int, magnetization: float) -> Field:
    """The spinor with atoms in only these two components, and F_z = M."""
    share = (magnetization - lower) / (upper - lower)
    return np.sqrt([{upper: share, lower: 1 - share}.get(m, 0.0) for m in components(spin)])
