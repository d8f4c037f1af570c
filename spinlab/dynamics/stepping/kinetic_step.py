"""The spectral basis, and the flow in it of the terms that have derivatives.

An axis has plane waves while the cloud is clear of the walls, and otherwise sines. A state is held
with one more point at the start of each axis, on the wall. That makes the Fourier basis periodic on
the grid's own spacing, and gives its transform a length that factors well. On a sine axis that point
stays zero.

Alone, the kinetic term takes one transform. Rotation and spin-orbit coupling are split by
direction: along one axis each is diagonal in that axis's waves, and commutes with the kinetic term.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from spinlab.core import spin
from spinlab.core.bases.sine import workers
from spinlab.core.grid import Field, Grid, Wave
from spinlab.dynamics.compiled import AxisPlan, Kernels, axis_plans
from spinlab.dynamics.hamiltonian import Hamiltonian

_KEPT_FACTORS = 32  # a fourth-order step and its check need 12


def interior(dim: int) -> Any:
    """The index that leaves out the wall points."""
    return (..., *[slice(1, None)] * dim)


def with_walls(psi: Wave, grid: Grid) -> Wave:
    """A complex copy, with a wall point in front of each axis."""
    state = np.zeros((*psi.shape[: -grid.dim], *grid.intervals), complex)
    state[interior(grid.dim)] = psi
    return state


def extended(values: Field, shape: tuple[int, ...]) -> Field:
    """Values on the interior points, broadcast to a shape with walls, which get their neighbours'."""
    result = np.empty(shape)
    pairs = enumerate(zip(values.shape, shape, strict=True))
    short = [axis for axis, (given, wanted) in pairs if 1 < given < wanted]
    result[tuple(slice(int(axis in short), None) for axis in range(len(shape)))] = values
    for axis in short:
        layers = result.swapaxes(0, axis)
        layers[0] = layers[1]
    return result


@dataclass(frozen=True)
class Basis:
    """Which axes use `sines`, and for each the largest k that holds atoms, if `limits` are given.

    The empty waves beyond a limit get the kinetic energy of the limit, which allows longer steps.
    """

    grid: Grid
    sines: tuple[bool, ...]
    limits: tuple[float, ...] = ()

    @cached_property
    def wavenumbers(self) -> tuple[Field, ...]:
        """Shaped to broadcast against each other."""
        each = zip(self.sines, self.grid.intervals, self.grid.spacing, strict=True)
        return np.ix_(
            *(
                np.pi / (count * step) * np.arange(count)
                if sine
                else 2 * np.pi * fft.fftfreq(count, step)
                for sine, count, step in each
            )
        )

    def transform(self, state: Wave, axes: tuple[int, ...], *, back: bool = False) -> Wave:
        """To the waves of these axes or back from them. The state is overwritten.

        Neither way divides by the count of points: a round trip multiplies by `gain(axes)`.
        """
        if self.sines == (False,):  # NumPy's call has less overhead, which counts in 1D
            if back:
                return np.fft.ifft(state, norm="forward", out=state)
            return np.fft.fft(state, out=state)
        threads, first = workers(state), state.ndim - self.grid.dim
        if periodic := [first + axis for axis in axes if not self.sines[axis]]:
            how, norm = (fft.ifftn, "forward") if back else (fft.fftn, "backward")
            state = how(state, axes=periodic, norm=norm, overwrite_x=True, workers=threads)
        if walled := [first + axis for axis in axes if self.sines[axis]]:
            inner = tuple(slice(int(axis in walled), None) for axis in range(state.ndim))
            state[inner] = fft.dstn(state[inner], 1, axes=walled, overwrite_x=True, workers=threads)
        return state

    def gain(self, axes: tuple[int, ...]) -> int:
        """The factor that a transform and its inverse leave on the state."""
        return int(np.prod([self.grid.intervals[a] * (1 + self.sines[a]) for a in axes]))


@dataclass(frozen=True, eq=False)
class KineticStep:
    """An operator that is diagonal in the waves of `axes`, where it is the sum of `symbols`.

    With a `spin_basis`, it is diagonal in the spin states that are the columns of that matrix.
    """

    basis: Basis
    axes: tuple[int, ...]
    symbols: tuple[Field, ...]
    spin_basis: Wave | None = None
    factors: dict[tuple[complex, bool], list[Wave]] = field(default_factory=dict)

    def spectrum(self, state: Wave) -> Wave:
        if self.spin_basis is not None:
            state = np.tensordot(self.spin_basis.conj().T, state, 1)
        return self.basis.transform(state, self.axes)

    @cached_property
    def _plans(self) -> tuple[AxisPlan, ...]:
        """For the compiled flow, which takes a sum of one symbol for each axis."""
        counts = self.basis.grid.intervals
        separable = self.spin_basis is None and tuple(map(np.size, self.symbols)) == counts
        return axis_plans(counts, self.basis.sines) if separable else ()

    def flow(self, state: Wave, time: complex, kernels: Kernels | None) -> Wave:
        """exp(−it × the operator) on the state, which is overwritten."""
        if kernels and self._plans:
            for plan, table in zip(self._plans, self._factors(time, True), strict=True):
                kernels.convolve(state, plan, table)
            return state
        spectrum = self.spectrum(state)
        for factor in self._factors(time, False):
            by_component = factor.ndim > self.basis.grid.dim and spectrum.ndim > factor.ndim
            spectrum *= factor[:, None] if by_component else factor
        state = self.basis.transform(spectrum, self.axes, back=True)
        return state if self.spin_basis is None else np.tensordot(self.spin_basis, state, 1)

    def _factors(self, time: complex, compiled: bool) -> list[Wave]:
        """The exponentials of the symbols, cached, since steps repeat the same few times."""
        if (known := self.factors.get((time, compiled))) is not None:
            return known
        if len(self.factors) >= _KEPT_FACTORS:
            self.factors.clear()
        factors = [np.exp(-1j * time * symbol) for symbol in self.symbols]
        if compiled:
            factors = [plan.table(f.ravel()) for plan, f in zip(self._plans, factors, strict=True)]
        else:
            factors[0] /= self.basis.gain(self.axes)
            factors[:2] = [factors[0] * factors[1]] if len(factors) > 1 else factors
        self.factors[time, compiled] = factors
        return factors

    def energies(self, state: Wave) -> Field:
        """For each shot."""
        grid, power = self.basis.grid, spin.abs2(self.spectrum(state.copy()))
        power = power.reshape(len(state), -1, *grid.intervals).swapaxes(0, 1)
        total = sum((power * symbol).reshape(len(power), -1).sum(axis=1) for symbol in self.symbols)
        return np.asarray(total) * grid.cell_volume / self.basis.gain(self.axes)


def kinetic_steps_of(hamiltonian: Hamiltonian, basis: Basis) -> tuple[KineticStep, ...]:
    """The terms with derivatives, in as few parts as there can be. The parts do not commute."""
    grid = hamiltonian.grid
    scalar, coupled = [], []
    for axis, k in enumerate(basis.wavenumbers):
        if basis.limits:
            k = np.clip(k, -basis.limits[axis], basis.limits[axis])
        symbols = [
            symbol for term in hamiltonian.terms if (symbol := term.along(axis, k, hamiltonian))
        ]
        shaped = [(_on_walls_too(values, basis), matrix) for values, matrix in symbols]
        scalar.append(sum(values for values, matrix in shaped if matrix is None))
        coupled.append([(values, matrix) for values, matrix in shaped if matrix is not None])
    if not any(coupled) and sum(map(np.size, scalar)) == sum(grid.intervals):
        return (KineticStep(basis, tuple(range(grid.dim)), tuple(map(np.asarray, scalar))),)
    parts = []
    for axis, (shared, others) in enumerate(zip(scalar, coupled, strict=True)):
        if not others:
            parts.append(KineticStep(basis, (axis,), (np.asarray(shared),)))
        for values, matrix in others:
            levels, spin_basis = np.linalg.eigh(matrix)
            symbol = shared / len(others) + np.multiply.outer(levels, values)
            parts.append(KineticStep(basis, (axis,), (symbol,), spin_basis))
    return tuple(parts)


def _on_walls_too(values: Field, basis: Basis) -> Field:
    pairs = zip(values.shape, basis.grid.intervals, strict=True)
    return extended(values, tuple(1 if size == 1 else count for size, count in pairs))
