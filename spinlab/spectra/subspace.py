"""The subspace in which a block is solved, and the modes within it by the Rayleigh-Ritz method.

A null vector n of K and its partner G n span one pair of zero modes, defective or not. On what is
orthogonal to both, K z = ω G z has the same other frequencies, and one pair fewer. So the zero
modes are deflated. Vectors are the rows of arrays throughout.

In the subspace K = U κ Uᵀ, and in the variables |κ|^½ Uᵀz it is S, a diagonal of signs. Then 1/ω is
an eigenvalue of S G. Where the state is a minimum S = 1, the problem is Hermitian, and each ω is an
upper bound that falls as the subspace grows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spinlab.core.grid import Field, Wave
from spinlab.core.resources import free_memory
from spinlab.spectra.blocks import Block

# Rounding splits a double eigenvalue by up to this share of it: the root of machine precision.
_ROUNDING = 1e-8
_SINGULAR = 1e-14  # of the largest 1/ω. A smaller one is rounding error, where G is singular.


def orthonormal(rows: Field, negligible: float = 1e-6) -> tuple[Field, float]:
    """An orthonormal basis for rows of length up to one, by diagonalising their Gram matrix.

    That matrix holds squares, so directions shorter than `negligible` are lost to rounding, and are
    dropped. Also returns the length of the shortest direction that is kept.
    """
    if not len(rows):
        return rows, 1.0
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    kept = squares > negligible**2
    lengths = np.sqrt(squares[kept])
    return (vectors[:, kept] / lengths).T @ rows, float(lengths.min(initial=1))


def unit_rows(rows: Field) -> Field:
    """The rows that are not zero, at length one."""
    lengths = np.sqrt(np.vecdot(rows, rows))
    if not lengths.all():
        rows, lengths = rows[lengths > 0], lengths[lengths > 0]
    return rows / lengths[:, None]


def real_rows(coefficients: Wave) -> Field:
    """Real combinations with the same span as these and their conjugates."""
    if np.iscomplexobj(coefficients):
        return np.vstack([coefficients.real, coefficients.imag])
    return coefficients


class VectorStack:
    """A stack of vectors with capacity to grow. A `view` that was taken never changes."""

    def __init__(self, rows: Field) -> None:
        self._store = self.view = rows

    def append(self, rows: Field, capacity: int) -> None:
        old, new = len(self.view), len(self.view) + len(rows)
        if new > len(self._store):
            shape = max(new, capacity), rows.shape[1]
            # K times the basis grows alike, and a step's own arrays are as large again. Below
            # 200 MB it is not worth asking the system.
            if (needed := 4 * 8 * shape[0] * shape[1]) > 2e8 and needed > free_memory():
                raise MemoryError
            self._store = np.empty(shape)
            self._store[:old] = self.view
        self._store[old:new] = rows
        self.view = self._store[:new]


class Subspace:
    """For each part of a block, an orthonormal basis (`bases`) and K times it (`images`).

    `projected` has K in each basis, and `overlap` G between the first and the last, without its i.
    `removed` spans the deflated directions within a part.
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        self.nulls = np.empty((0, 2 * block.pairs))  # whole vectors, one for each pair
        self.removed = np.empty((0, block.parts[0].size))
        self._clear()

    def _clear(self) -> None:
        self._bases = [VectorStack(self.removed[:0]) for _ in self.block.parts]
        self._images = [VectorStack(self.removed[:0]) for _ in self.block.parts]
        self.projected = [np.empty((0, 0)) for _ in self.block.parts]
        self.overlap = np.empty((0, 0))

    @property
    def bases(self) -> list[Field]:
        return [rows.view for rows in self._bases]

    @property
    def images(self) -> list[Field]:
        return [rows.view for rows in self._images]

    @property
    def size(self) -> int:
        return max(map(len, self.bases))

    @property
    def is_complete(self) -> bool:
        return all(len(basis) + len(self.removed) >= basis.shape[1] for basis in self.bases)

    def remove_zero_modes(self, rows: Field) -> Field:
        """The rows without their share in the zero modes. They are changed in place."""
        if len(self.removed):
            rows -= (rows @ self.removed.T) @ self.removed
        return rows

    def deflate(self, index: int, vectors: Field) -> None:
        """Take out these orthonormal null vectors of one part, and their partners."""
        block, bases = self.block, self.bases
        if not block.is_real:
            vectors = vectors[:1]  # the next may be this one's partner
        pieces = [vectors * (other == index) for other in range(len(block.parts))]
        self.nulls = np.vstack([self.nulls, np.hstack(pieces)])
        partners = [] if block.is_real else [block.symplectic(vectors)]
        self.removed = np.vstack([self.removed, vectors, *partners])
        self._clear()
        self.extend(bases, 0)

    def extend(self, directions: list[Field], capacity: int) -> None:
        """Add what is new in these directions for each part, by Gram-Schmidt in blocks."""
        fresh = []
        for index, rows in enumerate(directions):
            basis = self.bases[index]
            rows = unit_rows(rows)
            for _ in range(2):
                rows -= (rows @ basis.T) @ basis
                rows, least = orthonormal(self.remove_zero_modes(rows))
                if least > 0.02:  # else cancellation has cost digits, and a second pass is due
                    break
            image = self.remove_zero_modes(self.block.parts[index](rows))
            self._bases[index].append(rows, capacity)
            self._images[index].append(image, capacity)
            columns = self.bases[index] @ image.T
            self.projected[index] = _add_border(self.projected[index], columns, columns.T)
            fresh.append(rows)
        columns = self.bases[0] @ self.block.symplectic(fresh[-1]).T
        last = fresh[0] @ self.bases[1].T if self.block.is_real else -columns.T
        self.overlap = _add_border(self.overlap, columns, last)

    def shrink(self, coefficients: list[Field]) -> list[Field]:
        """Keep only these combinations. Returns the new bases in terms of the old."""
        kept = [row_space(rows) for rows in coefficients]
        for index, rows in enumerate(kept):
            self._bases[index] = VectorStack(rows @ self.bases[index])
            self._images[index] = VectorStack(rows @ self.images[index])
            self.projected[index] = rows @ self.projected[index] @ rows.T
        self.overlap = kept[0] @ self.overlap @ kept[-1].T
        return kept


def row_space(rows: Field) -> Field:
    """An orthonormal basis for rows of coefficients, by the singular value decomposition.

    Unlike `orthonormal`, it keeps the tiny differences between the vectors of successive steps.
    """
    _, values, vectors = np.linalg.svd(unit_rows(rows), full_matrices=False)
    return vectors[values > 1e-11]


def _add_border(matrix: Field, columns: Field, rows: Field) -> Field:
    """The matrix with these last columns and last rows added."""
    grown = np.empty((len(columns), rows.shape[1]))
    grown[: len(matrix), : matrix.shape[1]] = matrix
    grown[:, matrix.shape[1] :] = columns
    grown[len(matrix) :] = rows
    return grown


class Curvatures(NamedTuple):
    """K's eigenvalues in the subspace of one part, rising, and its eigenvectors as columns."""

    values: Field
    vectors: Field

    @property
    def whitening(self) -> Field:
        """U |κ|^(−½), which takes the variables in which K is S back to the basis."""
        return self.vectors / np.sqrt(np.abs(self.values))


@dataclass(frozen=True, eq=False)
class Ritz:
    """One ω of each ±ω, with Re ω ≥ 0 and rising; and for each part, a row of coefficients.

    A real ω has a norm of ±1. Any other has norm 0, and is scaled to length 1.
    """

    omega: Wave
    norms: Field
    coefficients: list[Wave]

    def take(self, chosen: Wave) -> "Ritz":
        return Ritz(self.omega[chosen], self.norms[chosen], [c[chosen] for c in self.coefficients])

    @property
    def lengths(self) -> Field:
        return np.sqrt(sum(np.vecdot(c, c).real for c in self.coefficients))

    @property
    def negative_directions(self) -> int:
        """How many negative eigenvalues of K these modes account for (Krein's count)."""
        growing = self.omega[self.omega.imag > 0]
        return int(2 * np.sum(self.norms < 0) + len(growing) + np.count_nonzero(growing.real))


def ritz_modes(curvatures: list[Curvatures], overlap: Field) -> Ritz:
    """The modes in the subspace. `overlap` is that of the `Subspace`."""
    whitenings = [part.whitening for part in curvatures]
    signs = [np.sign(part.values) for part in curvatures]
    coupling = whitenings[0].T @ overlap @ whitenings[-1]
    solve = _real_modes if len(curvatures) == 2 else _complex_modes
    omega, columns = solve(coupling, *signs)
    order = np.argsort(omega.real, kind="stable")
    omega, vectors, metric = omega[order], np.vstack(columns)[:, order], np.concatenate(signs)
    if metric.min() < 0:
        _separate_equal(omega, vectors, metric)

    real = omega.imag == 0
    energies = metric @ np.abs(vectors) ** 2  # z†K z = ω z†G z
    pieces = np.split(vectors, [len(signs[0])][: len(signs) - 1])
    rows = [piece.T @ whitening.T for piece, whitening in zip(pieces, whitenings, strict=True)]
    modes = Ritz(omega, np.sign(energies) * real, rows)
    sizes = np.where(real & (energies != 0), np.sqrt(np.abs(energies / omega)), modes.lengths)
    return Ritz(omega, modes.norms, [row / sizes[:, None] for row in rows])


def _real_modes(coupling: Field, first: Field, second: Field) -> tuple[Wave, list[Wave]]:
    """Solve S₁a = ω C b and S₂b = ω Cᵀa, given C and the diagonals of S₁ and S₂."""
    if first.min() > 0 and second.min() > 0:
        left, values, right = np.linalg.svd(coupling, full_matrices=False)
        kept = values > _SINGULAR * values[0]
        return 1 / values[kept], [left[:, kept], right[kept].T]
    if second.min() < 0 < first.min():
        omega, columns = _real_modes(coupling.T, second, first)
        return omega, columns[::-1]
    product = coupling.T @ (first[:, None] * coupling)
    if second.min() > 0:
        values, b = np.linalg.eigh(product)
    else:
        values, b = np.linalg.eig(second[:, None] * product)
    kept = np.abs(values) > _SINGULAR / 10 * np.abs(values).max()  # these are 1/ω²
    omega = _drop_rounding(np.emath.sqrt(1 / values[kept]))
    omega = np.where(omega.real == 0, 1j * np.abs(omega), omega) if omega.imag.any() else omega
    b, omega = b[:, kept][:, omega.imag >= 0], omega[omega.imag >= 0]
    return omega, [first[:, None] * (coupling @ b) * omega, b]


def _complex_modes(coupling: Field, signs: Field) -> tuple[Wave, list[Wave]]:
    """Solve S a = iω C a. Decaying modes are kept, as the left eigenvectors of growing ones."""
    if signs.min() > 0:
        values, vectors = np.linalg.eigh(1j * coupling)
    else:
        values, vectors = np.linalg.eig(signs[:, None] * coupling)
        values, vectors = 1j * values, vectors.astype(complex)
    finite = np.abs(values) > _SINGULAR * np.abs(values).max()
    omega = _drop_rounding(1 / values[finite])
    return omega[omega.real >= 0], [vectors[:, finite][:, omega.real >= 0]]


def _drop_rounding(omega: Wave) -> Wave:
    """The frequencies without real or imaginary parts that are only rounding error."""
    noise = _ROUNDING * np.abs(omega)
    real, imaginary = (np.where(np.abs(p) > noise, p, 0.0) for p in (omega.real, omega.imag))
    return real + 1j * imaginary if imaginary.any() else real


def _separate_equal(omega: Wave, vectors: Wave, metric: Field) -> None:
    """A general eigensolver gives any basis for a repeated ω. Make it orthogonal, in place."""
    equal = np.abs(omega[:, None] - omega) <= _ROUNDING / 10 * np.abs(omega)
    firsts = equal.argmax(axis=0)
    for first in np.flatnonzero(np.bincount(firsts) > 1):
        basis = np.linalg.qr(vectors[:, firsts == first])[0]
        if not omega[first].imag:
            basis = basis @ np.linalg.eigh(basis.conj().T @ (metric[:, None] * basis))[1]
        vectors[:, firsts == first] = basis
