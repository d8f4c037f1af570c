"""`LocalStep`'s flow and energies, each as one compiled pass over the state.

They repeat the terms of `core/terms` and the losses, and are tested against those readable forms.
"""

import math
from typing import Any

import numpy as np

from spinlab.core.grid import Field, Wave
from spinlab.dynamics.compiled import LocalArrays, Part
from spinlab.dynamics.compiled.scratch_block import (
    BLOCK,
    FIELD,
    TRAP,
    bounds,
    cis,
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
    summing_kernel,
    times,
)

_SPARE = 7  # a complex row of the block for intermediate values
_TINY = 1e-200  # keeps the direction of a vector of length 0 finite


@inline
def _spin_one(block: Field, time: float, beta_n: float, beta_s: float) -> None:
    """The flow of V and the contact terms. A state of spin 1 has no m = 0 along its own F."""
    for i in range(BLOCK):
        a, b, c = get(block, 0, i), get(block, 1, i), get(block, 2, i)
        n, f_z, f_plus = moments_one(a, b, c)
        length = math.sqrt(f_z * f_z + square(f_plus) + _TINY)
        turn = cis(time * beta_s * length)
        phase = cis(-time * (block[TRAP + i] + beta_n * n))
        keep = times(turn.real, phase)
        mix = times(turn.imag / length, complex(phase.imag, -phase.real))
        w = dot_f_one(f_z, f_plus, a, b, c)
        put(block, 0, i, keep * a + mix * w[0])
        put(block, 1, i, keep * b + mix * w[1])
        put(block, 2, i, keep * c + mix * w[2])


@inline
def _put_rotated_two(
    block: Field, i: int, z: Any, f_z: float, f_plus: complex, time: float
) -> None:
    """Store exp(−it F·f) z for spin 2, by the polynomial of `spin.rotate`."""
    length = math.sqrt(f_z * f_z + square(f_plus) + _TINY)
    f_z, f_plus = f_z / length, times(1 / length, f_plus)
    turn = cis(time * length)
    sin, drop = turn.imag, turn.real - 1
    top = drop * drop * (1 / 6)
    w = dot_f_two(top * f_z, times(top, f_plus), z, complex(0, -sin * drop * (1 / 3)), z)
    w = dot_f_two(f_z, f_plus, w, complex(drop - top, 0), z)
    w = dot_f_two(f_z, f_plus, w, complex(0, sin * (drop * (1 / 3) - 1)), z)
    w = dot_f_two(f_z, f_plus, w, complex(1, 0), z)
    put(block, 0, i, w[0])
    put(block, 1, i, w[1])
    put(block, 2, i, w[2])
    put(block, 3, i, w[3])
    put(block, 4, i, w[4])


@inline
def _spin_two(block: Field, time: float, beta_n: float, beta_s: float, beta_a: float) -> None:
    for i in range(BLOCK):
        z = get_five(block, i)
        n, f_z, f_plus, pair = moments_two(z)
        # The singlet term and the common phase, which leave F as it is.
        rate = math.sqrt(abs(n * n - square(pair)) + _TINY)
        swing = cis(time * beta_a / 5 * rate)
        phase = cis(-time * (block[TRAP + i] + (beta_n + beta_a / 5) * n))
        keep = phase * complex(swing.real, swing.imag / rate * n)
        mix = times(swing.imag / rate, complex(phase.imag, -phase.real)) * pair
        z = (
            keep * z[0] + mix * z[4].conjugate(),
            keep * z[1] - mix * z[3].conjugate(),
            keep * z[2] + mix * z[2].conjugate(),
            keep * z[3] - mix * z[1].conjugate(),
            keep * z[4] + mix * z[0].conjugate(),
        )
        _put_rotated_two(block, i, z, f_z, f_plus, time * beta_s)


@inline
def _rotate_about_z(block: Field, rows: int, time: float) -> None:
    """exp(−it m B_z), one power of it at a time."""
    for i in range(BLOCK):
        put(block, _SPARE, i, cis(-time * block[FIELD + i]))
    for reach in range(rows // 2):
        for row in range(reach + 1):
            for i in range(BLOCK):
                put(block, row, i, get(block, row, i) * get(block, _SPARE, i))
            for i in range(BLOCK):
                lower = rows - 1 - row
                put(block, lower, i, get(block, lower, i) * get(block, _SPARE, i).conjugate())


@inline
def _rotate(block: Field, rows: int, time: float) -> None:
    """exp(−it B·f)."""
    if rows == 5:
        for i in range(BLOCK):
            b_z, b_plus = field_at(block, i)
            _put_rotated_two(block, i, get_five(block, i), b_z, b_plus, time)
        return
    for i in range(BLOCK):
        a, b, c = get(block, 0, i), get(block, 1, i), get(block, 2, i)
        b_z, b_plus = field_at(block, i)
        length = math.sqrt(b_z * b_z + square(b_plus) + _TINY)
        b_z, b_plus, turn = b_z * (1 / length), times(1 / length, b_plus), cis(time * length)
        drop, sin = turn.real - 1, turn.imag
        w = dot_f_one(b_z, b_plus, a, b, c)
        w = dot_f_one(
            b_z,
            b_plus,
            times(drop, w[0]) + times(sin, complex(a.imag, -a.real)),
            times(drop, w[1]) + times(sin, complex(b.imag, -b.real)),
            times(drop, w[2]) + times(sin, complex(c.imag, -c.real)),
        )
        put(block, 0, i, a + w[0])
        put(block, 1, i, b + w[1])
        put(block, 2, i, c + w[2])


@inline
def _surviving(n: float, two: float, three: float, two_first: bool) -> float:
    """The factor on the amplitude after the losses K₂t = `two` and K₃t = `three`."""
    if two_first:
        return 1 / math.sqrt(math.sqrt((1 + two * n) ** 2 + 2 * three * n * n))
    return 1 / math.sqrt(math.sqrt(1 + 2 * three * n * n) + two * n)


@inline
def _lose(block: Field, rows: int, two: float, three: float, two_first: bool) -> None:
    if rows == 3:
        for i in range(BLOCK):
            a, b, c = get(block, 0, i), get(block, 1, i), get(block, 2, i)
            factor = _surviving(square(a) + square(b) + square(c), two, three, two_first)
            put(block, 0, i, times(factor, a))
            put(block, 1, i, times(factor, b))
            put(block, 2, i, times(factor, c))
        return
    for i in range(BLOCK):
        z = get_five(block, i)
        factor = _surviving(moments_two(z)[0], two, three, two_first)
        put(block, 0, i, times(factor, z[0]))
        put(block, 1, i, times(factor, z[1]))
        put(block, 2, i, times(factor, z[2]))
        put(block, 3, i, times(factor, z[3]))
        put(block, 4, i, times(factor, z[4]))


@kernel
def local(state: Wave, arrays: LocalArrays, before: float, after: float, part: Part) -> None:
    """`LocalStep.flow` on a part of the points, for every shot."""
    trap, field, offsets, betas, loss, _ = arrays
    rows, time = len(state), before + after
    block = np.zeros(2 * (_SPARE + 1) * BLOCK)
    outer = np.empty((2, rows), np.complex128)  # the factors of Q and Γ, before and after
    for side, span in enumerate((before, after)):
        for row in range(rows):
            outer[side, row] = times(math.exp(-span * loss[0] / 2), cis(-span * offsets[row]))
    start, stop = bounds(len(trap), part)
    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        load_potentials(block, trap, field, first, last)
        for shot in range(state.shape[1]):
            for row in range(rows):
                load_row(block, row, state[row, shot, first:last], outer[0, row])
            if loss[1] or loss[2]:
                _lose(block, rows, before * loss[1], before * loss[2], two_first=True)
            if rows == 3:
                _spin_one(block, time, betas[0], betas[1])
            else:
                _spin_two(block, time, betas[0], betas[1], betas[2])
            if len(field) == 1:
                _rotate_about_z(block, rows, time)
            elif len(field) == 3:
                _rotate(block, rows, time)
            if loss[1] or loss[2]:
                _lose(block, rows, after * loss[1], after * loss[2], two_first=False)
            for row in range(rows):
                store_row(block, row, state[row, shot, first:last], outer[1, row])


@summing_kernel
def energies(state: Wave, arrays: LocalArrays, sums: Field) -> None:
    """For each shot, the sums over all points of V n + B·F and of the contact terms' energy."""
    trap, field, _, betas, _, _ = arrays
    # A direction that B lacks reads V in its place, with a weight of 0.
    has_z, has_xy = 1.0 if len(field) else 0.0, 1.0 if len(field) == 3 else 0.0
    b_z = field[0] if has_z else trap
    b_x, b_y = (field[1], field[2]) if has_xy else (trap, trap)
    for shot in range(state.shape[1]):
        level = contact = 0.0
        a, b, c = state[0, shot], state[1, shot], state[2, shot]
        if len(state) == 3:
            for i in range(len(trap)):
                n, f_z, f_plus = moments_one(a[i], b[i], c[i])
                level += trap[i] * n + has_z * b_z[i] * f_z
                level += has_xy * (b_x[i] * f_plus.real + b_y[i] * f_plus.imag)
                contact += betas[0] * n * n + betas[1] * (f_z * f_z + square(f_plus))
        else:
            d, e = state[3, shot], state[4, shot]
            for i in range(len(trap)):
                n, f_z, f_plus, pair = moments_two((a[i], b[i], c[i], d[i], e[i]))
                level += trap[i] * n + has_z * b_z[i] * f_z
                level += has_xy * (b_x[i] * f_plus.real + b_y[i] * f_plus.imag)
                contact += betas[0] * n * n + betas[1] * (f_z * f_z + square(f_plus))
                contact += betas[2] / 5 * square(pair)
        sums[0, shot], sums[1, shot] = level, contact / 2


@kernel
def density_flow(state: Wave, trap: Field, couplings: Field, time: float) -> None:
    """Multiply each flat row m by exp(−it (V + Σ G_mk n_k)), which changes no density."""
    angles = np.empty(BLOCK)
    for first in range(0, len(trap), BLOCK):
        levels = trap[first : first + BLOCK]
        for row in range(len(state)):
            for i in range(len(levels)):
                angles[i] = levels[i]
            for other in range(len(state)):
                source, coupling = state[other, first : first + BLOCK], couplings[row, other]
                for i in range(len(source)):
                    angles[i] += coupling * square(source[i])
            target = state[row, first : first + BLOCK]
            for i in range(len(target)):
                target[i] *= cis(-time * angles[i])
