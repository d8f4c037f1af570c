"""Run Davidson's method in all the blocks side by side, and collect the modes.

The blocks share a ceiling, the highest wanted frequency, so that none converges modes above it. In
2D and 3D they start from the modes of the same state on a coarser grid.
"""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from spinlab.core.bases import sine
from spinlab.core.grid import Field, Wave
from spinlab.solvers.auto.grid_hierarchy import coarse_to_fine
from spinlab.spectra import mode_kinds
from spinlab.spectra.blocks import Block, blocks_of, real_blocks
from spinlab.spectra.davidson import Davidson, RitzEstimate
from spinlab.spectra.hessian import Hessian
from spinlab.spectra.mode_kinds import DensityMatrixChange, Kind
from spinlab.spectra.stationary_state import polish
from spinlab.spectra.symmetries import internal_generators, is_rotation, spatial_generators

# Where the kinds mix, one kind is sought among at most so many modes, which takes minutes in 3D.
MOST_SEARCHED = 400
_COARSE_STEPS = 150  # several times the usual number: a slower coarse search is given up
_COARSE_TOL = 1e-3  # the loosest at which the coarse modes are still told apart
# A coarse grid is used only if the state's residual stays below these: when it is first put on that
# grid, when it has been polished there, and when it is put back on the fine grid.
_RESAMPLED, _COARSE_POLISHED, _INTERPOLATED = 0.03, 1e-7, 1e-2


class FoundMode(NamedTuple):
    frequency: complex
    u: Wave
    v: Wave
    norm: int
    residual: float


class Spectrum:
    """The search for the lowest `count` modes, of one `kind` or of all, and for all that grow.

    `is_cut_short` says that the lowest `MOST_SEARCHED` modes had too few of the kind.
    """

    def __init__(self, hessian: Hessian, count: int, tol: float, kind: Kind | None = None) -> None:
        self.hessian, self.tol, self.steps, self.is_cut_short = hessian, tol, 0, False
        self._count, self._kind = count, kind
        self._rotations = spatial_generators(hessian)
        self._searched = count + len(self._rotations)  # how many of the lowest modes to converge
        self._row_kinds = mode_kinds.kinds_of_rows(hessian)
        self._searches: list[Davidson] = []  # in the blocks that can have modes of the kind
        self._growth_searches: list[Davidson] = []  # in the others, only for modes that grow

    @property
    def is_mixed(self) -> bool:
        """Whether a kind is asked for that must be picked from blocks with modes of both kinds."""
        return self._kind is not None and None in self._row_kinds

    def _is_wanted(self, row: int) -> bool:
        return self._kind is None or self._row_kinds[row] in (None, self._kind)

    @property
    def rows_to_search(self) -> list[int]:
        """The rows of δ that can hold a wanted mode, or one that grows."""
        return [
            row
            for rows in self.hessian.coupled_rows
            if self._is_wanted(rows[0]) or not mode_kinds.is_hermitian(self.hessian, rows)
            for row in rows
        ]

    def refine(self) -> Generator[float, None, None]:
        """Iterate to convergence. After each piece, yield the worst residual over its bound."""
        yield from self._find_lowest()
        blocks = self._blocks(self._rows_that_may_grow())
        yield from self._start(self._growth_searches, blocks, 0, {})
        yield from self._converge(self._growth_searches, 0)

    def _find_lowest(self) -> Generator[float, None, None]:
        coarse = yield from self._coarse_searches()
        blocks = self._blocks([row for row in range(len(self._row_kinds)) if self._is_wanted(row)])
        width = math.ceil(self._searched / max(len(blocks), 1))
        yield from self._start(self._searches, blocks, width, coarse)
        yield from self._converge(self._searches, self._searched)
        while self.is_mixed and (found := len(self._lowest()[0])) < self._count:
            if len(_frequencies(self._searches)) < self._searched:  # the grid has no more
                return
            if self._searched >= MOST_SEARCHED:
                self.is_cut_short = True
                return
            # Extrapolate from the share found so far, by a factor large enough to be worth a round.
            factor = min(max(self._count / max(found, 0.5), 1.25), 2)
            self._searched = min(math.ceil(factor * self._searched), MOST_SEARCHED)
            yield from self._converge(self._searches, self._searched)

    def _rows_that_may_grow(self) -> list[int]:
        """The rows of the other kind that no sufficient condition shows to be stable."""
        rows = [row for row in self.rows_to_search if not self._is_wanted(row)]
        if rows and self._kind == "density" and "density" in self._row_kinds:
            is_minimum = all(search.is_minimum for search in self._searches)
            density_row = self._row_kinds.index("density")
            if is_minimum and mode_kinds.is_bounded_below(self.hessian, rows, density_row):
                return []
        return rows

    def _blocks(self, rows: list[int]) -> list[Block]:
        asymmetry = self.tol / 10  # ignoring so small a part of K leaves the residuals within tol
        wholes = blocks_of(self.hessian, asymmetry, rows)
        return [block for whole in wholes for block in real_blocks(whole, asymmetry)]

    def _start(
        self,
        searches: list[Davidson],
        blocks: list[Block],
        width: int,
        coarse: dict[object, Davidson],
    ) -> Iterator[float]:
        """Add a search for each block to `searches`, seeded for `width` modes."""
        generators = internal_generators(self.hessian.psi) if blocks else []
        for seed, block in enumerate(blocks):
            search = Davidson(block, self.tol, seed)
            search.start(generators, width, coarse.pop(block.key, None))
            searches.append(search)
            yield math.inf

    def _converge(self, searches: list[Davidson], count: int) -> Iterator[float]:
        """Converge the lowest `count` modes of these searches, and all that grow."""
        while True:
            busy = False
            for search in searches:
                known = np.r_[0, _frequencies(searches)]
                if search.improve(known[count] if len(known) > count else math.inf, max(count, 1)):
                    busy = True
                    yield max(each.error for each in searches)
            if not busy:
                return
            self.steps += 1

    def _coarse_searches(self) -> Generator[float, None, dict[object, Davidson]]:
        """The finished searches on a coarser grid, by block; none if they would not help."""
        if (found := _coarser_hessian(self.hessian)) is None:
            return {}
        hessian, grid_error = found
        tol = min(max(self.tol / 2, grid_error), _COARSE_TOL)
        coarse = Spectrum(hessian, self._count, tol, self._kind)
        for error in coarse._find_lowest():
            yield error * 2 * tol / self.tol
            if coarse.steps > _COARSE_STEPS:
                return {}
        highest = _frequencies(coarse._searches)[: coarse._searched].max(initial=0)
        if not _resolves(hessian, highest):
            return {}
        if self.is_mixed:
            self._searched = coarse._searched
        return {search.block.key: search for search in coarse._searches}

    def modes_so_far(self) -> tuple[list[FoundMode], list[FoundMode], int]:
        """As far as they are known: the lowest real modes, the growing ones, and the zero pairs."""
        real, zero_modes = self._lowest()
        growing = []
        entries = (e for e in _entries(self._searches + self._growth_searches) if e[0].imag > 0)
        for _, estimate, index in sorted(entries, key=lambda entry: -entry[0].imag):
            mode = self._mode(estimate, index)
            if not self._is_rotation(mode):
                growing.append(mode)
            elif self._is_of_kind(mode, estimate.block):
                zero_modes += 1
        nulls = sum(len(search.space.nulls) for search in self._searches)
        if self.is_mixed:  # the global phase counts as the one zero mode of the density
            nulls = min(nulls, 1) if self._kind == "density" else max(nulls - 1, 0)
        return real, growing, zero_modes + nulls

    def _lowest(self) -> tuple[list[FoundMode], int]:
        """The lowest real modes of the kind, and the number of rotations that were among them."""
        real = (entry for entry in _entries(self._searches) if not entry[0].imag)
        modes: list[FoundMode] = []
        rotations = 0
        for _, estimate, index in sorted(real, key=lambda entry: entry[0].real)[: self._searched]:
            mode = self._mode(estimate, index)
            if not self._is_of_kind(mode, estimate.block):
                continue
            if self._is_rotation(mode):
                rotations += 1
            elif len(modes) < self._count:
                modes.append(mode)
        return modes, rotations

    def _is_of_kind(self, mode: FoundMode, block: Block) -> bool:
        if self._kind is None or self._row_kinds[block.rows[0]] is not None:
            return self._is_wanted(block.rows[0])
        energy = mode.frequency.real * mode.norm
        change = DensityMatrixChange(self.hessian.problem, self.hessian.psi, mode.u, mode.v, energy)
        return change.is_density_mode == (self._kind == "density")

    def _is_rotation(self, mode: FoundMode) -> bool:
        return is_rotation(self.hessian.psi, self._rotations, mode.frequency, mode.u, mode.v)

    def _mode(self, estimate: RitzEstimate, index: int) -> FoundMode:
        """One mode of a block, with a row of u and v for each m, on the whole grid."""
        z, residual = estimate.vector(index)
        own = estimate.block.amplitudes(z)
        u, v = np.zeros((2, *self.hessian.psi.shape), own[0].dtype)
        u[estimate.block.rows], v[estimate.block.rows] = own
        u, v = self.hessian.from_basis(u), self.hessian.from_basis(v.conj()).conj()
        omega, norm = complex(estimate.ritz.omega[index]), int(estimate.ritz.norms[index])
        # The phase is ours to choose. With Re ω = 0, v = ū makes u + v̄ the pattern that grows.
        larger = v if norm < 0 else u
        peak = larger.flat[np.abs(larger).argmax()]
        phase = peak / abs(peak) if omega.real else np.exp(0.5j * np.angle(np.sum(u * v)))
        return FoundMode(omega, u / phase, v / phase, norm, residual)


def _frequencies(searches: list[Davidson]) -> Field:
    """The real frequencies of all these searches, rising."""
    return np.sort(np.concatenate([[], *(search.frequencies for search in searches)]))


def _entries(searches: list[Davidson]) -> list[tuple[complex, RitzEstimate, int]]:
    """Each frequency of these searches, with the estimate that has it and its index there."""
    estimates = [search.estimate for search in searches if search.estimate is not None]
    return [(omega, each, i) for each in estimates for i, omega in enumerate(each.ritz.omega)]


def _coarser_hessian(hessian: Hessian) -> tuple[Hessian, float] | None:
    """The Hessian on a coarser grid, and the residual that its state has on the finer one.

    None if there is no coarser grid that resolves the state and the potential, or in 1D, where it
    would save nothing.
    """
    problem, psi = hessian.problem, hessian.psi
    if problem.grid.dim == 1:
        return None
    problems = coarse_to_fine(problem, for_search=True, general=True)
    # A narrow well may bind a mode even where it holds no atoms. It shows in V's second difference.
    height = problem.potential_values - problem.potential_values.min()
    rough = any(
        (np.abs(np.diff(height, 2, axis)) > 1 + 0.05 * np.delete(height, [0, -1], axis)).any()
        for axis in range(height.ndim)
    )
    if len(problems) == 1 or rough:
        return None
    grid = problems[-2].grid
    coarse = Hessian.at(problems[-2], sine.resample(psi, problem.grid, grid))
    if coarse.residual > _RESAMPLED or not _resolves(coarse, 0):
        return None
    coarse = polish(coarse)
    if hessian.spin_basis is not None:
        coarse = mode_kinds.in_spin_basis(coarse, hessian.spin_basis)
        if coarse.spin_basis is None:
            return None
    error = Hessian.at(problem, sine.resample(coarse.psi, grid, problem.grid)).residual
    is_accurate = coarse.residual <= _COARSE_POLISHED and error <= _INTERPOLATED
    return (coarse, error) if is_accurate else None


def _resolves(hessian: Hessian, frequency: float) -> bool:
    """Whether the grid has waves half as long as any in a mode up to this frequency."""
    depth = max(-np.einsum("rrn->rn", hessian.local).min(), 0)
    highest = min(k[-1] for k in sine.wavenumbers(hessian.problem.grid))
    return bool(highest**2 / 2 > 4 * (frequency + depth))
