"""What the kernels share: a scratch block of points, and the spin algebra on one point.

Importing this file loads Numba. Points are copied in blocks to a scratch array with real and
imaginary parts apart, since the compiler can then prove that rows do not overlap, and takes several
points in each instruction. Sines are polynomials for the same reason.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from spinlab.core.grid import Field, Wave
from spinlab.dynamics.compiled import Part

BLOCK = 128  # points, so that the scratch array fits in the fastest cache
# Where its real rows hold V, and then B_z, B_x and B_y. The components come before them.
TRAP, FIELD = 10 * BLOCK, 11 * BLOCK
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
_SINE = tuple((-1) ** j / math.factorial(2 * j + 1) for j in range(7, 0, -1))
_COSINE = tuple((-1) ** j / math.factorial(2 * j) for j in range(8, 0, -1))
# π/2 in two parts, the first of which multiplies whole numbers without rounding.
_HALF_PI, _HALF_PI_REST = 1.5707963267341256, 6.077100506506192e-11
ROOT_HALF, _ROOT_THREE_HALVES = math.sqrt(0.5), math.sqrt(1.5)

_IN_ANY_ORDER: dict[str, Any] = {"fastmath": {"contract", "nsz", "reassoc"}}
inline: Any = numba.njit(forceinline=True, **_OPTIONS)
summing_inline: Any = numba.njit(forceinline=True, **(_OPTIONS | _IN_ANY_ORDER))


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Mark a loop that Python calls. `loader.py` compiles it, with these options."""
    function.options = _OPTIONS | options  # type: ignore[attr-defined]
    return function


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be taken in any order."""
    return kernel(function, **_IN_ANY_ORDER)


@inline
def bounds(count: int, part: Part) -> tuple[int, int]:
    """Where this part of so many points or lines starts and stops."""
    return count * part[0] // part[1], count * (part[0] + 1) // part[1]


@inline
def cis(angle: float) -> complex:
    """exp(i angle), to rounding."""
    quarters = np.rint(angle * (2 / math.pi))
    x = angle - quarters * _HALF_PI - quarters * _HALF_PI_REST
    y, s, c = x * x, _SINE, _COSINE
    sin = x + x * y * (
        (((((s[0] * y + s[1]) * y + s[2]) * y + s[3]) * y + s[4]) * y + s[5]) * y + s[6]
    )
    cos = 1 + y * (
        ((((((c[0] * y + c[1]) * y + c[2]) * y + c[3]) * y + c[4]) * y + c[5]) * y + c[6]) * y
        + c[7]
    )
    quadrant = quarters - 4 * np.rint(quarters / 4)  # −2 … 2
    a, b = 1 - abs(quadrant), quadrant * (2 - abs(quadrant))
    return complex(a * cos - b * sin, a * sin + b * cos)


@inline
def times(x: float, z: complex) -> complex:
    return complex(x * z.real, x * z.imag)


@inline
def square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def get(block: Field, row: int, i: int) -> complex:
    return complex(block[2 * row * BLOCK + i], block[(2 * row + 1) * BLOCK + i])


@inline
def put(block: Field, row: int, i: int, z: complex) -> None:
    block[2 * row * BLOCK + i], block[(2 * row + 1) * BLOCK + i] = z.real, z.imag


@inline
def load_row(block: Field, row: int, source: Wave, factor: complex) -> None:
    real, imag = block[2 * row * BLOCK :], block[(2 * row + 1) * BLOCK :]
    for i in range(len(source)):
        z = factor * source[i]
        real[i], imag[i] = z.real, z.imag


@inline
def store_row(block: Field, row: int, target: Wave, factor: complex) -> None:
    real, imag = block[2 * row * BLOCK :], block[(2 * row + 1) * BLOCK :]
    for i in range(len(target)):
        target[i] = factor * complex(real[i], imag[i])


@inline
def moments_one(a: complex, b: complex, c: complex) -> tuple[float, float, complex]:
    """n, F_z and F₊."""
    f_plus = times(2 * ROOT_HALF, a.conjugate() * b + b.conjugate() * c)
    return square(a) + square(b) + square(c), square(a) - square(c), f_plus


@inline
def moments_two(z: Any) -> tuple[float, float, complex, complex]:
    """n, F_z, F₊ and √5 A."""
    a, b, c, d, e = z
    n = square(a) + square(b) + square(c) + square(d) + square(e)
    f_z = 2 * (square(a) - square(e)) + square(b) - square(d)
    outer, inner = a.conjugate() * b + d.conjugate() * e, b.conjugate() * c + c.conjugate() * d
    f_plus = times(2.0, outer + times(_ROOT_THREE_HALVES, inner))
    return n, f_z, f_plus, times(2.0, a * e - b * d) + c * c


@inline
def get_five(block: Field, i: int) -> Any:
    return get(block, 0, i), get(block, 1, i), get(block, 2, i), get(block, 3, i), get(block, 4, i)


@inline
def dot_f_two(f_z: float, f_plus: complex, w: Any, factor: complex, z: Any) -> Any:
    """(F·f) w + factor z, for spin 2."""
    inner = times(_ROOT_THREE_HALVES, f_plus)
    return (
        times(2 * f_z, w[0]) + f_plus.conjugate() * w[1] + factor * z[0],
        times(f_z, w[1]) + f_plus * w[0] + inner.conjugate() * w[2] + factor * z[1],
        inner * w[1] + inner.conjugate() * w[3] + factor * z[2],
        times(-f_z, w[3]) + inner * w[2] + f_plus.conjugate() * w[4] + factor * z[3],
        times(-2 * f_z, w[4]) + f_plus * w[3] + factor * z[4],
    )


@inline
def dot_f_one(f_z: float, f_plus: complex, a: complex, b: complex, c: complex) -> Any:
    """(F·f) times the spinor (a, b, c)."""
    up = times(ROOT_HALF, f_plus)
    return times(f_z, a) + up.conjugate() * b, up * a + up.conjugate() * c, up * b - times(f_z, c)


@inline
def field_at(block: Field, i: int) -> tuple[float, complex]:
    """B_z and B_x + iB_y."""
    return block[FIELD + i], complex(block[FIELD + BLOCK + i], block[FIELD + 2 * BLOCK + i])


@inline
def _load_real(target: Field, source: Field) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inline
def load_potentials(block: Field, trap: Field, field: Field, first: int, last: int) -> None:
    """V and B at these points."""
    _load_real(block[TRAP:], trap[first:last])
    for row in range(len(field)):
        _load_real(block[FIELD + row * BLOCK :], field[row, first:last])
