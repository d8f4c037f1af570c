"""`DampingStep._damp` as a compiled kernel, tested against that readable form.

It takes four passes over the points, since each needs sums over all of them from the pass before:
0. the populations, for the projection;
1. the projection, and the sums that give μ and λ;
2. half a step to the midpoint, and the sums there;
3. the whole step, with the slope at the midpoint.
"""

import math

import numpy as np

from spinlab.core.grid import Field, Wave
from spinlab.dynamics.compiled import Damping, LocalArrays, Part
from spinlab.dynamics.compiled.scratch_block import (
    BLOCK,
    TRAP,
    bounds,
    dot_f_one,
    dot_f_two,
    field_at,
    get,
    get_five,
    inline,
    kernel,
    load_potentials,
    load_row,
    moments_one,
    moments_two,
    put,
    square,
    store_row,
    summing_inline,
    times,
)

_FORCE = 7  # the first complex row of the block that holds Hψ


@inline
def _force(block: Field, rows: int, betas: tuple[float, float, float], ceiling: float) -> None:
    """Hψ without Q."""
    if rows == 3:
        for i in range(BLOCK):
            a, b, c = get(block, 0, i), get(block, 1, i), get(block, 2, i)
            n, f_z, f_plus = moments_one(a, b, c)
            b_z, b_plus = field_at(block, i)
            level = min(block[TRAP + i], ceiling) + betas[0] * n
            w = dot_f_one(b_z + betas[1] * f_z, b_plus + times(betas[1], f_plus), a, b, c)
            put(block, _FORCE, i, w[0] + times(level, a))
            put(block, _FORCE + 1, i, w[1] + times(level, b))
            put(block, _FORCE + 2, i, w[2] + times(level, c))
        return
    for i in range(BLOCK):
        z = get_five(block, i)
        n, f_z, f_plus, pair = moments_two(z)
        b_z, b_plus = field_at(block, i)
        level, pair = min(block[TRAP + i], ceiling) + betas[0] * n, times(betas[2] / 5, pair)
        v = dot_f_two(b_z + betas[1] * f_z, b_plus + times(betas[1], f_plus), z, level + 0j, z)
        put(block, _FORCE, i, v[0] + pair * z[4].conjugate())
        put(block, _FORCE + 1, i, v[1] - pair * z[3].conjugate())
        put(block, _FORCE + 2, i, v[2] + pair * z[2].conjugate())
        put(block, _FORCE + 3, i, v[3] - pair * z[1].conjugate())
        put(block, _FORCE + 4, i, v[4] + pair * z[0].conjugate())


@inline
def _heaviest(atoms: Field) -> int:
    """Counted from this component, nothing cancels as the others die out."""
    heaviest = 0
    for row in range(len(atoms)):
        heaviest = row if atoms[row] > atoms[heaviest] else heaviest
    return heaviest


@inline
def _shifts(atoms: Field, expected: Field, offsets: Field, keeps_m: bool, out: Field) -> None:
    """Q_m − μ − mλ, with the multipliers of `constraints.multipliers`."""
    origin = _heaviest(atoms)
    norm = total = mean = spread = tilt = 0.0
    for row in range(len(atoms)):
        m, energy = origin - row, expected[row] + offsets[row] * atoms[row]
        norm, total, tilt = norm + atoms[row], total + energy, tilt + m * energy
        mean, spread = mean + m * atoms[row], spread + m * m * atoms[row]
    spread = norm * spread - mean * mean
    lam = (norm * tilt - mean * total) / spread if keeps_m and spread > 1e-24 * norm**2 else 0.0
    for row in range(len(atoms)):
        out[row] = offsets[row] - (total - lam * mean) / norm - lam * (origin - row)


@inline
def _scale_factors(atoms: Field, kept: Field, keeps_m: bool, out: Field) -> None:
    """σ₀ r^m, as `constraints.scale_factors`. Here r is near 1, so Newton's method finds ln r²."""
    origin = _heaviest(kept)
    wanted = target = log = 0.0
    for row in range(len(kept)):
        wanted, target = wanted + kept[row], target + (origin - row) * kept[row]
    norm, ratio = 0.0, 1.0
    for _ in range(30):
        norm = mean = spread = 0.0
        for row in range(len(atoms)):
            m = origin - row
            weight = atoms[row] * ratio**m
            norm, mean, spread = norm + weight, mean + m * weight, spread + m * m * weight
        spread = spread / norm - (mean / norm) ** 2
        step = (target / wanted - mean / norm) / spread if keeps_m and spread > 1e-24 else 0.0
        if not abs(step) > 1e-14:
            break
        log += min(max(step, -0.5), 0.5)
        ratio = math.exp(log)
    for row in range(len(atoms)):
        out[row] = math.sqrt(wanted / norm * ratio ** (origin - row))


@kernel
def damp(
    state: Wave,
    arrays: LocalArrays,
    damping: Damping,
    scratch: tuple[Wave, Field],
    passes: tuple[int, int],
    part: Part,
) -> None:
    """This range of the passes, on a part of the points.

    `scratch` has the midpoint, and N_m and ⟨ψ_m, (Hψ)_m⟩ by pass, shot and part.
    """
    trap, field, offsets, betas, _, cell_volume = arrays
    amount, ceiling, kept, project, renew, keeps_m = damping
    (midpoint, sums), (own, parts) = scratch, part
    rows, block = len(state), np.zeros(2 * (_FORCE + 5) * BLOCK)
    earlier, factors = np.zeros((2, rows)), np.ones(rows)
    start, stop = bounds(len(trap), part)
    for shot in range(state.shape[1]):
        for this in range(passes[0], passes[1]):
            for row in range(rows):
                factors[row] = 1.0
                for kind in range(2):
                    earlier[kind, row] = 0.0
                    for other in range(parts if this else 0):
                        earlier[kind, row] += sums[this - 1, shot, other, kind, row]
            if this == 1 and project:
                _scale_factors(earlier[0], kept[shot], keeps_m, factors)
            elif this > 1:
                _shifts(earlier[0], earlier[1], offsets, keeps_m, factors)
            for row in range(rows if this == 2 and renew and own == 0 else 0):
                kept[shot, row] = earlier[0, row]

            for first in range(start, stop, BLOCK):
                last = min(first + BLOCK, stop)
                if this:
                    load_potentials(block, trap, field, first, last)
                for row in range(rows):
                    source = (midpoint if this == 3 else state)[row, shot, first:last]
                    load_row(block, row, source, complex(factors[row] if this == 1 else 1.0))
                    if this == 1 and project:
                        store_row(block, row, source, 1 + 0j)
                if this > 1:
                    _force(block, rows, betas, ceiling)
                    for row in range(rows):
                        shift = factors[row]
                        if this == 2:
                            for i in range(BLOCK):
                                z = get(block, row, i)
                                slope = get(block, _FORCE + row, i) + times(shift, z)
                                put(block, row, i, z - times(amount / 2, slope))
                            store_row(block, row, midpoint[row, shot, first:last], 1 + 0j)
                        else:
                            _subtract(state[row, shot, first:last], block, row, shift, amount)
                if this == 3:
                    continue
                if this:
                    _force(block, rows, betas, ceiling)
                for row in range(rows):
                    atoms, expected = _sums(block, row, last - first)
                    sums[this, shot, own, 0, row] += atoms * cell_volume
                    sums[this, shot, own, 1, row] += expected * cell_volume


@inline
def _subtract(target: Wave, block: Field, row: int, shift: float, amount: float) -> None:
    psi, force = block[2 * row * BLOCK :], block[2 * (_FORCE + row) * BLOCK :]
    for i in range(len(target)):
        j = np.uintp(BLOCK + i)
        target[i] -= times(amount, complex(force[i] + shift * psi[i], force[j] + shift * psi[j]))


@summing_inline
def _sums(block: Field, row: int, count: int) -> tuple[float, float]:
    psi, force = block[2 * row * BLOCK :], block[2 * (_FORCE + row) * BLOCK :]
    atoms = expected = 0.0
    for i in range(count):
        j = np.uintp(BLOCK + i)
        atoms += square(complex(psi[i], psi[j]))
        expected += psi[i] * force[i] + psi[j] * force[j]
    return atoms, expected
