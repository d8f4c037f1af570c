"""Split K z = ω G z into independent blocks.

A mode moves Re δ and Im δ as Re(z e^(−iωt)), and G(a, b) = (ib, −ia). Components that K does not
couple go into different blocks, and so do the two parities along a mirror axis. Where K does not
mix Re δ and Im δ, z = (x, −iy) makes the block real: (P + Q) x = ωy and (P − Q) y = ωx. It then
has two parts, for x and for y, which G swaps.

A complex state can have real blocks too. A mirror in x or in y reverses a rotation, and one in x
the winding of a Raman field. So does complex conjugation. Together they leave K unchanged, if the
trap and the state have that symmetry. The changes δ then fall into those with Re δ even and Im δ
odd, and i times those, which K keeps apart and G swaps. With both mirrors, one complex block becomes
two real ones, with vectors of a quarter of the length.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from spinlab.core.grid import Field, Wave
from spinlab.solvers.auto.folded_grid import FoldedGrid
from spinlab.solvers.auto.sector import Sector
from spinlab.spectra.hessian import Hessian

_CACHED_VALUES = 60_000  # half a megabyte, so that input and output stay in a core's cache


@dataclass(frozen=True, eq=False)
class Part:
    """K on some of the real fields Re δ_m and Im δ_m. Calling it applies K to each row of an array.

    A row holds the fields one after another, weighted so that the dot product is the integral.
    """

    hessian: Hessian
    mesh: FoldedGrid
    indices: list[int]  # of its fields, among the real and then imaginary parts of all components
    local: Field

    @property
    def size(self) -> int:
        return self.local[0].size

    def fields(self, rows: Field) -> Field:
        return rows.reshape(len(rows), *self.local.shape[1:])

    @property
    def whole(self) -> "Part":
        """The part whose vectors are fields on the mesh. It is another only for a `MirrorPart`."""
        return self

    def to_whole(self, rows: Wave) -> Wave:
        """This part's vectors, as vectors of the `whole` part."""
        return rows

    def from_whole(self, rows: Field) -> Field:
        """Vectors of the `whole` part, projected on this one."""
        return rows

    def __call__(self, rows: Field) -> Field:
        fields = self.fields(rows)
        image = np.empty_like(fields)
        for some in batches(len(rows), self.size):
            np.einsum("rsn,ksn->krn", self.local, fields[some], out=image[some])
            image[some] += self.mesh.kinetic(fields[some])
            self.hessian.advection.add_to(self._on_grid(image[some]), self._on_grid(fields[some]))
            if self.hessian.nonlocal_terms:
                image[some] += self._nonlocal(fields[some])
        return image.reshape(rows.shape)

    def _on_grid(self, fields: Field) -> Field:
        return fields.reshape(*fields.shape[:2], *self.mesh.shape)

    def _nonlocal(self, fields: Field) -> Field:
        """The share of K from the nonlocal terms that have no fast form, by their own methods."""
        problem, psi = self.hessian.problem, self.hessian.psi[:, None]
        held = self.indices[: len(self.indices) // 2]
        sector = Sector(problem.spin, tuple(problem.components[row] for row in held), True)
        boxed = fields.swapaxes(0, 1).reshape(len(self.indices), len(fields), *self.mesh.shape)
        root, total = math.sqrt(problem.grid.cell_volume), np.zeros(boxed.shape)
        for term in self.hessian.nonlocal_terms:
            if term.spinless and term.degree == 2:
                total += sector.split(term.force(sector.join(boxed), problem))
            else:
                change = term.response(psi, sector.state_of(boxed / root), problem)
                total += root * sector.fields_of(change)
        return total.reshape(len(self.indices), len(fields), -1).swapaxes(0, 1)


def batches(count: int, size: int) -> list[slice]:
    """Slices of `count` vectors of this size, each with as many as fit into the cache."""
    step = max(1, _CACHED_VALUES // size)
    return [slice(start, start + step) for start in range(0, count, step)]


@dataclass(frozen=True, eq=False)
class Block:
    """The modes in some `rows` of the state, at one parity. It has two `parts` if real, else one.

    A vector z of the block has the first half of its fields (x, or a) and then the second.
    """

    rows: list[int]
    parts: tuple[Part, ...]

    @property
    def is_real(self) -> bool:
        return len(self.parts) == 2

    @property
    def mesh(self) -> FoldedGrid:
        return self.parts[0].mesh

    @property
    def key(self) -> tuple[object, ...]:
        """What identifies the same block on another grid."""
        return tuple(self.rows), self.mesh.parities, self.is_real

    @cached_property
    def pairs(self) -> int:
        """How many pairs ±ω the block has."""
        return sum(part.size for part in self.parts) // 2

    def symplectic(self, rows: Wave) -> Wave:
        """G without its i, on vectors of one part. In a real block it leads to the other part."""
        if self.is_real:
            return rows
        return np.hstack([rows[:, self.pairs :], -rows[:, : self.pairs]])

    def metric(self, z: Wave) -> Wave:
        """G z. The norm ∫|u|² − |v|² is z†G z."""
        return np.roll(z, self.pairs, axis=1) if self.is_real else 1j * self.symplectic(z)

    def apply(self, z: Wave) -> Wave:
        """K z."""
        if np.iscomplexobj(z):
            return self.apply(z.real) + 1j * self.apply(z.imag)
        pieces = np.hsplit(z, len(self.parts))
        return np.hstack([part(piece) for part, piece in zip(self.parts, pieces, strict=True)])

    def pieces_of(self, delta: Wave) -> list[Field]:
        """A change δ of the state, projected on each part."""
        fields = self.parts[0].hessian.to_basis(delta)[self.rows]
        for axis, parity in enumerate(self.mesh.parities, start=1):
            if parity:
                fields = (fields + parity * np.flip(fields, axis)) / 2
        folded = self.mesh.fold(fields).reshape(1, -1)
        return np.hsplit(np.hstack([folded.real, folded.imag]), len(self.parts))

    def amplitudes(self, z: Wave) -> tuple[Wave, Wave]:
        """u and v of one vector, for the block's rows, on the whole grid."""
        first, second = np.split(self.mesh.unfold(z.reshape(2 * len(self.rows), -1) / 2**0.5), 2)
        half_difference: Wave = second if self.is_real else 1j * second
        return first + half_difference, first - half_difference


def blocks_of(
    hessian: Hessian, asymmetry: float | None, only: list[int] | None = None
) -> list[Block]:
    """The blocks of K, folded along each axis where K is even to within `asymmetry`.

    With None, no axis is folded. `only` picks the blocks of some rows.
    """
    grid, count = hessian.problem.grid, len(hessian.psi)
    blocks = []
    for rows in hessian.coupled_rows:
        if only is not None and rows[0] not in only:
            continue
        imaginary = [row + count for row in rows]
        is_real = hessian.problem.is_local and not hessian.local[np.ix_(rows, imaginary)].any()
        groups = [rows, imaginary] if is_real else [rows + imaginary]
        local = np.array([hessian.local[np.ix_(indices, indices)] for indices in groups])
        local = local.reshape(*local.shape[:3], *grid.shape)
        choices = []
        for axis in range(-grid.dim, 0):
            # In 1D the preconditioner is banded, and folding would save nothing.
            wanted = asymmetry is not None and grid.dim > 1 and not hessian.nonlocal_terms
            wanted = wanted and hessian.advection.ignores(axis % grid.dim)
            mirrored = np.flip(local, axis)
            even = wanted and np.allclose(local, mirrored, rtol=1e-13, atol=asymmetry or 0)
            local = (local + mirrored) / 2 if even else local
            choices.append((1, -1) if even else (0,))
        for signs in itertools.product(*choices):
            mesh = FoldedGrid(grid, signs, dense=True)
            parts = zip(groups, np.ascontiguousarray(mesh.restrict(local)), strict=True)
            blocks.append(Block(rows, tuple(Part(hessian, mesh, *part) for part in parts)))
    return blocks


@dataclass(frozen=True, eq=False)
class MirrorPart(Part):
    """K on the span of the orthonormal rows of `basis`, which are vectors of the `whole` part."""

    basis: sparse.csr_array

    @cached_property
    def whole(self) -> Part:
        return Part(self.hessian, self.mesh, self.indices, self.local)

    @property
    def size(self) -> int:
        return int(self.basis.shape[0])

    def to_whole(self, rows: Wave) -> Wave:
        return np.ascontiguousarray(rows @ self.basis)

    def from_whole(self, rows: Field) -> Field:
        return np.ascontiguousarray(rows @ self.basis.T)

    def __call__(self, rows: Field) -> Field:
        return self.from_whole(self.whole(self.to_whole(rows)))


@dataclass(frozen=True, eq=False)
class MirrorBlock(Block):
    """A real block within the complex block `whole`.

    `signs` has the parity of Re δ in the first part, along each axis; 0 where there is none.
    """

    whole: Block
    signs: tuple[int, ...]

    @property
    def key(self) -> tuple[object, ...]:
        return *super().key, self.signs

    def pieces_of(self, delta: Wave) -> list[Field]:
        (piece,) = self.whole.pieces_of(delta)
        return [part.from_whole(piece) for part in self.parts]

    def amplitudes(self, z: Wave) -> tuple[Wave, Wave]:
        x, y = (p.to_whole(half) for p, half in zip(self.parts, np.split(z, 2), strict=True))
        return self.whole.amplitudes(x - 1j * y)


def real_blocks(block: Block, asymmetry: float) -> list[Block]:
    """The block split by each such symmetry that K has to within `asymmetry`; or else itself."""
    part, grid = block.parts[0], block.mesh.grid
    if block.is_real or part.hessian.nonlocal_terms or grid.dim == 1:
        return [block]
    local = part.local.reshape(*part.local.shape[:2], *block.mesh.shape)
    conjugate = np.repeat([1, -1], len(block.rows))
    conjugation = np.outer(conjugate, conjugate).reshape(*local.shape[:2], *[1] * grid.dim)
    axes = [
        axis
        for axis in range(grid.dim)
        if not block.mesh.parities[axis]
        and part.hessian.advection.is_reversed_by_mirror(axis)
        and np.allclose(local, conjugation * np.flip(local, axis + 2), 1e-13, asymmetry)
    ]
    if not axes:
        return [block]
    blocks: list[Block] = []
    for others in itertools.product((1, -1), repeat=len(axes) - 1):
        parity = dict(zip(axes, (1, *others), strict=True))
        signs = tuple(parity.get(axis, 0) for axis in range(grid.dim))
        real, imaginary = (_fields_of_parity(block, [s * way for s in signs]) for way in (1, -1))
        first = sparse.block_array([[real, None], [None, imaginary]], format="csr")
        times_i = sparse.block_array([[None, real], [-imaginary, None]], format="csr")
        parts = [MirrorPart(**vars(part), basis=basis) for basis in (first, times_i)]
        blocks.append(MirrorBlock(block.rows, tuple(parts), block, signs))
    return blocks


def _fields_of_parity(block: Block, signs: list[int]) -> sparse.csr_array:
    """An orthonormal basis, in rows, for one real field in each of the block's components."""
    factors = [sparse.eye_array(len(block.rows), format="csr")]
    for length, sign in zip(block.mesh.shape, signs, strict=True):
        line = np.eye(length)
        if sign:
            line = (line + sign * line[::-1])[: math.ceil(length / 2) if sign > 0 else length // 2]
            line /= np.linalg.norm(line, axis=1, keepdims=True)
        factors.append(sparse.csr_array(line))
    return reduce(lambda left, right: sparse.kron(left, right, format="csr"), factors)
