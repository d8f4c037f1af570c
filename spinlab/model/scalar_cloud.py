"""Ground states of one component on small spectral grids, for the matched reduction.

The match needs a 3D interaction energy to a few parts in a thousand, within milliseconds.
The general solver takes seconds, since its uniform grid spends 32 points or more on each axis. Here
a harmonic axis needs only 6 to 12: it is a discrete variable representation (DVR) on the even
states of an oscillator whose width is fitted to the cloud. Any other axis has a uniform grid.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np

from spinlab.core.grid import Field

# The search stops when it can lower E by less than this share of the cloud's energy scale. The
# interaction energy, whose error is of first order in the state's, is then good to about 1e-5.
_TOLERANCE = 1e-10
_MOST_ITERATIONS = 3000  # deep lattices with few atoms take a few hundred
_LARGEST_ANGLE = 0.3  # of a step on the unit sphere, within which E is close to a parabola


@dataclass(frozen=True)
class SpectralAxis:
    """The points of one axis, and an operator that is diagonal in a basis of as many functions.

    The operator has the eigenvalues `levels`, counted from the lowest. With the `potential` at the
    points it makes the axis's share of the Hamiltonian. Each transform takes an array and an axis.
    """

    points: Field
    volumes: Field
    levels: Field
    potential: Field
    to_basis: Callable[[Field, int], Field]
    to_points: Callable[[Field, int], Field]


class ScalarState(NamedTuple):
    """A ground state. `amplitude` is ψ times the root of each point's volume, so its norm is 1."""

    amplitude: Field
    density: Field
    interaction: float  # (β/2) ∫n²


def oscillator_axis(gamma: float, width: float, count: int, dims: int = 1) -> SpectralAxis:
    """The half-axis of a trap of frequency `gamma`, or with `dims` = 2 the radius of a round one.

    `width` is σ of the Gaussian ψ ∝ exp(−x²/2σ²) that fits the cloud best.
    """
    nodes, basis, weights = _laguerre_dvr(count, dims)
    # A Thomas-Fermi cloud ends before x² = 3.5 σ². The last point stands a little further out, and
    # for weak interactions the basis becomes the trap's own.
    frequency = 1 / (1 / gamma + max(width**2 - 1 / gamma, 0) * 4.2 / nodes[-1])
    return SpectralAxis(
        points=np.sqrt(nodes / frequency),
        volumes=weights * (math.pi / frequency) ** (dims / 2),
        levels=2 * frequency * np.arange(count),
        potential=(gamma**2 - frequency**2) * nodes / frequency / 2,
        to_basis=partial(_multiply, basis),
        to_points=partial(_multiply, basis.T),
    )


@cache
def _laguerre_dvr(count: int, dims: int) -> tuple[Field, Field, Field]:
    """Gauss-Laguerre nodes in s = x², the orthogonal matrix to the basis, and the nodes' volumes.

    The nodes are the eigenvalues of the Jacobi matrix (Golub and Welsch). The eigenvectors come
    from the three-term recurrence, which keeps their tiny entries accurate.
    """
    n, alpha = np.arange(count), dims / 2 - 1
    diagonal, beside = 2 * n + alpha + 1, np.sqrt(n * (n + alpha))
    nodes = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:], -1))
    rows = [np.zeros(count), np.exp(-nodes / 2)]
    for i in range(count - 1):
        rows.append(((diagonal[i] - nodes) * rows[-1] - beside[i] * rows[-2]) / beside[i + 1])
    weights = 1 / np.square(rows).sum(axis=0)
    return nodes, np.array(rows[1:]) * np.sqrt(weights), weights


def _multiply(matrix: Field, values: Field, axis: int) -> Field:
    if axis == values.ndim - 1:
        return values @ matrix.T
    stacked = values.reshape(math.prod(values.shape[:axis]), len(matrix), -1)
    return (matrix @ stacked).reshape(values.shape)


def uniform_axis(center: float, half_width: float, intervals: int, even: bool) -> SpectralAxis:
    """An axis between hard walls, in sine waves. For an `even` cloud only one half is kept."""
    from scipy import fft

    spacing = 2 * half_width / intervals
    if even:
        index = np.arange(intervals // 2) + 0.5
        points, k = center + spacing * index, math.pi * index / half_width
    else:
        index = np.arange(1.0, intervals)
        points, k = center - half_width + spacing * index, math.pi * index / (2 * half_width)

    def transform(values: Field, axis: int) -> Field:  # each is its own inverse
        if even:
            return fft.dct(values, 4, axis=axis, norm="ortho")
        return fft.dst(values, 1, axis=axis, norm="ortho")

    volumes = np.full(len(points), 2 * spacing if even else spacing)
    return SpectralAxis(points, volumes, (k**2 - k[0] ** 2) / 2, 0 * points, transform, transform)


class ScalarCloud:
    """The energy ∫ ½|∇ψ|² + Vn + (β/2)n² on a product of axes.

    `potential` adds to the axes' own, and broadcasts against the last of them.
    """

    def __init__(self, axes: Sequence[SpectralAxis], potential: Field | float = 0.0) -> None:
        self.axes = axes
        self.volumes: Field = reduce(np.multiply.outer, (axis.volumes for axis in axes))
        self._levels: Field = reduce(np.add.outer, (axis.levels for axis in axes))
        self.potential: Field = reduce(np.add.outer, (axis.potential for axis in axes)) + potential
        self.potential -= self.potential.min()

    def _in_basis(self, factors: Field, values: Field) -> Field:
        """Apply an operator that multiplies each basis function by its factor."""
        for i, axis in enumerate(self.axes):
            values = axis.to_basis(values, i)
        values *= factors
        for i, axis in enumerate(self.axes):
            values = axis.to_points(values, i)
        return values

    def ground_state(self, beta: float, start: Field) -> ScalarState:
        """Minimise at β ≥ 0 from the amplitude `start`, by conjugate gradients on the unit sphere.

        The directions are Polak and Ribière's, and each step is Newton's along a great circle. The
        preconditioner inverts the kinetic part between two roots of the inverse local part.
        """
        u, coupling = np.abs(start) / np.linalg.norm(start), beta / self.volumes
        kinetic = self._in_basis(self._levels, u)
        gap = min(axis.levels[1] for axis in self.axes)
        direction, last_gradient, last_size = np.zeros_like(u), u, math.inf
        for _ in range(_MOST_ITERATIONS):
            mean_field = coupling * u * u
            local = self.potential + mean_field
            residual = kinetic + local * u
            mu, interaction = np.vdot(u, residual), np.vdot(mean_field * u, u) / 2
            residual -= mu * u
            curvature = local + 2 * mean_field - mu
            scale = 2 * interaction + np.vdot(u, kinetic) + gap
            root = np.sqrt(scale / (scale + np.maximum(curvature, 0)))
            gradient = root * self._in_basis(1 / (scale + self._levels), root * residual)
            size = np.vdot(residual, gradient)
            if size < _TOLERANCE * (interaction + gap):
                return ScalarState(u, u * u / self.volumes, float(interaction))
            memory = max((size - np.vdot(residual, last_gradient)) / last_size, 0)
            direction = memory * direction - gradient
            direction -= np.vdot(u, direction) * u
            last_gradient, last_size = gradient, size
            unit = direction / np.linalg.norm(direction)
            kinetic_of_unit = self._in_basis(self._levels, unit)
            slope = np.vdot(residual, unit)
            second = np.vdot(unit, kinetic_of_unit + curvature * unit)
            angle = -slope / max(second, abs(slope) / _LARGEST_ANGLE)
            u = math.cos(angle) * u + math.sin(angle) * unit
            kinetic = math.cos(angle) * kinetic + math.sin(angle) * kinetic_of_unit
        raise ValueError(
            f"The one-component cloud did not converge in {_MOST_ITERATIONS} iterations. Use a "
            "shallower or smoother potential."
        )


def gaussian_widths(gammas: Sequence[float], beta: float) -> list[float]:
    """σ of each axis for the Gaussian of least energy in a harmonic trap, at β ≥ 0.

    With the interaction energy U, each has σ² = (U + √(U² + γ²))/γ², and U = β / (2 Π √(2π) σ).
    """

    def widths(energy: float) -> list[float]:
        return [math.sqrt(energy + math.hypot(energy, gamma)) / gamma for gamma in gammas]

    def interaction(energy: float) -> float:
        return beta / 2 / math.prod(math.sqrt(2 * math.pi) * width for width in widths(energy))

    energy = interaction(0.0)
    for _ in range(20):  # each geometric mean at least halves the error of ln U
        energy = math.sqrt(energy * interaction(energy))
    return widths(energy)
