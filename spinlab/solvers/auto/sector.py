"""A state as real fields: the sector of components that it occupies, and rotation acting on them.

A state with a symmetry about z, such as one in m = 2 and −1 alone, keeps it in a descent. So it can
be relaxed with fewer fields, and need only be tested against the rest afterwards.

Re φ and Im φ are held apart. A term of the form Σ w_i(x) p_i, such as −ΩL_z, acts on them by real
matrix products. Its own `force` would join and split them, at several times the cost.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spinlab.core import spin
from spinlab.core.bases import fourier
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem
from spinlab.core.terms import Term
from spinlab.solvers.auto.folded_grid import apply_on_axis

_DENSE_UP_TO = 512  # intervals for which a real matrix product beats two complex FFTs


@dataclass(frozen=True)
class Sector:
    """Its fields are the real parts of the `components`, and then any imaginary parts."""

    spin: int
    components: tuple[int, ...]
    is_complex: bool

    @classmethod
    def of(cls, psi: Wave) -> "Sector":
        """The components that are not exactly zero."""
        size = spin.spin_of(psi)
        occupied = tuple(m for m, phi in zip(spin.components(size), psi, strict=True) if phi.any())
        return cls(size, occupied, np.iscomplexobj(psi))

    @cached_property
    def rows(self) -> list[int]:
        """The index of each of its components in a full state."""
        return [self.spin - m for m in self.components]

    @cached_property
    def places(self) -> list[int]:
        """The index of each field among the real and then the imaginary parts of all components."""
        return self.rows + [row + 2 * self.spin + 1 for row in self.rows if self.is_complex]

    def split(self, occupied: Wave) -> Field:
        """The real fields of an array that holds only the sector's components."""
        if self.is_complex:
            return np.concatenate([occupied.real, occupied.imag])
        return occupied.real

    def join(self, fields: Field) -> Wave:
        """The inverse of `split`."""
        if not self.is_complex:
            return fields
        count = len(self.components)
        occupied = np.empty((count, *fields.shape[1:]), complex)
        occupied.real, occupied.imag = fields[:count], fields[count:]
        return occupied

    def real_matrix(self, matrix: Wave) -> Field:
        """A complex matrix on the components, as it acts on the sector's fields."""
        return real_form(matrix)[np.ix_(self.places, self.places)]

    def fields_of(self, psi: Wave) -> Field:
        """The real fields of a full state."""
        return self.split(psi[self.rows])

    def state_of(self, fields: Field) -> Wave:
        """The full state, with zeros outside the sector."""
        occupied = self.join(fields)
        psi = np.zeros((2 * self.spin + 1, *fields.shape[1:]), occupied.dtype)
        psi[self.rows] = occupied
        return psi


def real_form(matrix: Wave) -> Field:
    """A complex matrix, as it acts on real parts followed by imaginary parts."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def simplest_form(psi: Wave, negligible: float, *, turn: bool = True) -> Wave:
    """The state without components of a negligible share, and real if phases can make it so.

    They are a common phase and, if `turn`, a turn about z, which is a symmetry only while M is kept.
    """
    flat = psi.reshape(len(psi), -1)
    masses = np.vecdot(flat, flat).real
    psi = psi * spin.column(masses > negligible * masses.sum(), psi)
    if not np.iscomplexobj(psi):
        return psi
    turned = self_conjugate(psi, negligible, turn=turn)
    if turned is None:
        return psi
    return turned.real * np.sign(turned[masses.argmax()].real.sum() or 1)


def self_conjugate(
    psi: Wave, negligible: float, mirror: int | None = None, *, turn: bool = True
) -> Wave | None:
    """The state with phases that make it its own conjugate, or that of its image along `mirror`.

    A phase for all components and a turn about z, e^(i(α + mβ)), change no energy while M is
    conserved. Without `turn`, β is 0. None if more than a `negligible` share lacks the symmetry.
    """
    m = np.array(spin.components(spin.spin_of(psi)))
    flat = psi.reshape(len(psi), -1)
    image = flat if mirror is None else np.flip(psi, mirror + 1).reshape(flat.shape)
    masses = np.vecdot(flat, flat).real
    squares = np.einsum("ij,ij->i", flat, image)  # these have twice the phase to take away
    doubled = np.full((1, len(m)), np.angle(squares.sum()))
    if turn:
        first, second = np.argsort(-masses)[:2]
        gap, angles = m[second] - m[first], np.angle(squares)
        turns = (angles[second] - angles[first] + 2 * np.pi * np.arange(abs(gap))) / gap
        doubled = angles[first] + np.outer(turns, m - m[first])
    real_parts = (np.exp(-1j * doubled) @ squares).real
    if real_parts.max() < (1 - 2 * negligible) * masses.sum():
        return None
    return psi * spin.column(np.exp(-0.5j * doubled[real_parts.argmax()]), psi)


def _velocities(term: Term, problem: Problem) -> dict[int, Field]:
    """The w_i of each axis that has one. Empty if the term is not of this form."""
    if not (term.has_derivatives and term.spinless and term.degree == 2):
        return {}
    found, one = {}, np.ones((1,) * problem.grid.dim)
    for axis in range(problem.grid.dim):
        unit, other = (term.along(axis, k * one, problem) for k in (1, -2))
        if unit is None or other is None:
            continue
        if unit.matrix is not None or not np.array_equal(other.values, -2 * unit.values):
            return {}
        found[axis] = unit.values
    return found


def spin_velocity(problem: Problem, axis: int) -> Wave:
    """The matrix on the spin that multiplies p along this axis in H, such as κ f_x; or zeros."""
    size, one = len(problem.components), np.ones((1,) * problem.grid.dim)
    total = np.zeros((size, size), complex)
    for term in problem.terms[1:]:
        symbol = term.along(axis, one, problem)
        if symbol is not None and symbol.matrix is not None:
            total += np.mean(symbol.values) * symbol.matrix
    return total


class Advection:
    """The sum of those `terms` that have the form Σ w_i(x) p_i. `others` lists the rest."""

    def __init__(self, terms: Iterable[Term], problem: Problem) -> None:
        self._grid = problem.grid
        self._velocities: dict[int, Field] = {}
        self.others: list[Term] = []
        for term in terms:
            if not (own := _velocities(term, problem)):
                self.others.append(term)
            for axis, velocity in own.items():
                self._velocities[axis] = self._velocities.get(axis, 0) + velocity

    def ignores(self, axis: int) -> bool:
        """Whether it neither acts along this axis nor varies along it, so that it may be folded."""
        return all(i != axis and w.shape[axis] == 1 for i, w in self._velocities.items())

    def is_reversed_by_mirror(self, axis: int) -> bool:
        """Whether a mirror along this axis changes its sign, as complex conjugation does."""
        return all(
            np.array_equal(np.flip(w, axis), w if i == axis else -w)
            for i, w in self._velocities.items()
        )

    def add_to(self, total: Field, fields: Field) -> None:
        """Add w p (a + ib) = w ∂b − i w ∂a, in place.

        Both arrays are shaped (batch, field, *grid), with all real parts before the imaginary ones.
        """
        half = fields.shape[1] // 2
        for axis, velocity in self._velocities.items():
            slope = self._derivative(fields, axis)
            slope *= velocity
            total[:, :half] += slope[:, half:]
            total[:, half:] -= slope[:, :half]

    def _derivative(self, fields: Field, axis: int) -> Field:
        grid = self._grid
        if grid.intervals[axis] > _DENSE_UP_TO:
            return -fourier.momentum(fields, grid, axis).imag
        matrix = fourier.derivative_matrix(grid.intervals[axis], grid.spacing[axis])
        return apply_on_axis(matrix, fields, axis + 2)
