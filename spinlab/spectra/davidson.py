"""The block Davidson method for the lowest modes of K z = ω G z in one block.

K is the Hessian of the energy, and z†G z a mode's norm. Both are projected on a subspace, which
grows by these steps until every residual is within its bound:

1. Diagonalise K in the subspace. Its eigenvalues are called curvatures. A converged eigenvector of
   zero curvature is a zero mode, and is deflated: taken out of the problem with its partner G z.
2. Converge every eigenvector of negative curvature roughly, and the first of positive curvature,
   which shows that no negative one is left.
3. Solve K z = ω G z in the subspace (Rayleigh-Ritz). The modes that grow or have norm −1 are all
   converged, whatever their frequency. By Krein's count they use up the negative curvatures, so
   that a mismatch shows that one is missing. The other modes are minima of z†K z / z†G z, and are
   converged from the lowest up, with a few guard vectors above them so that none is skipped.
4. Apply the preconditioner, an approximation to K⁻¹, to the residuals that are too large, and add
   the results to the subspace.
5. If the subspace is full, restart from the present and the previous vectors, as LOBPCG does.

A small block, or a medium one that converges slowly, is diagonalised densely.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spinlab.core.grid import Field, Wave
from spinlab.spectra.blocks import Block
from spinlab.spectra.preconditioners import preconditioner_for
from spinlab.spectra.subspace import (
    Curvatures,
    Ritz,
    Subspace,
    real_rows,
    ritz_modes,
    row_space,
    unit_rows,
)

# Vectors converged roughly above the wanted ones. Two span a pair that a symmetry makes degenerate.
_GUARDS = 2
# A guard's residual, as a share of its distance from the wanted range. That share also bounds the
# amplitude of any wanted vector that could still be hidden in the guard.
_GUARD_RESIDUAL = 0.03
_DENSE_UP_TO = 130  # unknowns in a part, up to which one dense solve is faster than iterating
# After so many steps, iterating on has no advantage over a dense solve of up to so many unknowns,
# which takes seconds.
_SLOW_AFTER, _DENSE_IF_SLOW_UP_TO = 60, 2600
# An error that has not halved in so many steps has stalled, which means that the wanted modes end
# inside a cluster, as in a deep lattice. Each stall keeps more vectors at a restart, until the
# cluster fits. Their limit bounds the memory.
_STALL_STEPS, _EXTRA_PER_STALL, _MOST_EXTRA = 6, 8, 96
# A mode of norm −1 or 0 can mix with those of norm 1 up to about this multiple of its frequency.
# If it has not converged after so many steps, they are converged too, to this residual.
_NEIGHBOURS_UP_TO, _NEIGHBOURS_AFTER, _NEIGHBOUR_RESIDUAL = 1.1, 30, 1e-3
# A soft mode is long at norm 1, and rounding limits its residual in proportion. Beyond this length
# the bound on the residual grows likewise.
_LONG_MODE = 10
# A symmetry's change of a state of norm 1 is shorter than this only if it is mostly rounding error.
_SHORTEST_GENERATOR = 1e-3
_MINOR_RESIDUAL = 1e-3  # a part with a smaller share of a squared residual is not worth a vector


@dataclass(frozen=True, eq=False)
class RitzEstimate:
    """The modes of a block after one step. Later steps do not change it."""

    block: Block
    ritz: Ritz
    bases: list[Field]
    nulls: Field

    def vector(self, index: int) -> tuple[Wave, float]:
        """One mode's vector z, and its residual ‖K z − ω G z‖/‖z‖.

        Deflation took away z's share in the null vectors. It is restored by making the residual
        orthogonal to their partners.
        """
        block, omega, nulls = self.block, self.ritz.omega[index], self.nulls
        omega = omega if omega.imag else omega.real
        rows = [c[index] if c[index].imag.any() else c[index].real for c in self.ritz.coefficients]
        z = np.hstack([_combine(c[None], b) for c, b in zip(rows, self.bases, strict=True)])
        vectors = np.vstack([z, nulls])
        partners = block.metric(vectors)
        residuals = block.apply(vectors) - omega * partners
        overlaps = partners[1:].conj() @ residuals.T
        weights = np.r_[1, np.linalg.solve(overlaps[:, 1:], -overlaps[:, 0])]
        z = weights @ vectors
        length = float(np.linalg.norm(z))
        residual = float(np.linalg.norm(weights @ residuals)) / length
        return z if self.ritz.norms[index] else z / length, residual


def _combine(coefficients: Wave, basis: Field) -> Wave:
    """coefficients @ basis, without a complex copy of the basis."""
    rows = real_rows(coefficients) @ basis
    count = len(coefficients)
    return rows[:count] + 1j * rows[count:] if np.iscomplexobj(coefficients) else rows


class Davidson:
    """The iteration for one block: call `start`, and then `improve` until it returns False.

    `tol` bounds a mode's residual. `error` is the largest ratio of a residual to its bound, and
    `estimate` has the modes.
    """

    def __init__(self, block: Block, tol: float, seed: int) -> None:
        self.block, self.space = block, Subspace(block)
        self.estimate: RitzEstimate | None = None
        self.error = math.inf
        self._preconditioners = [preconditioner_for(part) for part in block.parts]
        self._zero, self._tol = block.parts[0].hessian.zero_curvature, tol
        self._random = np.random.default_rng(seed)
        self._steps = 0
        self._seeded = 0  # how many modes have had a random initial vector
        self._extra = 0  # further vectors to keep at a restart
        self._earlier_error = math.inf  # at the last test for a stall
        # The last step's vectors and the final ones, as coefficients in each part's basis.
        self._previous: list[Field] = []
        self._final: list[Field] = []
        self._curvatures: list[Curvatures] = []
        self._converged_for: tuple[int, float] | None = None  # so many modes, up to this frequency
        self._has_all_negative = False  # whether step 2 is done

    def start(self, generators: list[Wave], width: int, coarse: "Davidson | None") -> None:
        """Deflate those of the symmetries' `generators` that are null, and seed `width` modes.

        The initial vectors are random. A finished iteration of the same block on a `coarse` grid
        adds its own.
        """
        space = self.space
        for change in generators:
            for index, piece in enumerate(self.block.pieces_of(change)):
                length = np.linalg.norm(space.remove_zero_modes(piece))
                if length > _SHORTEST_GENERATOR:
                    image = space.remove_zero_modes(self.block.parts[index](piece / length))
                    if np.linalg.norm(image) <= self._zero:
                        space.deflate(index, piece / length)
        known = [space.removed[:0]] * len(self.block.parts)
        if coarse is not None:
            known = coarse.vectors_on(self.block)
            self._seeded, self._extra = max(coarse._seeded - _GUARDS, 0), coarse._extra
        self._expand(known, max(width, self._seeded) + _GUARDS)

    def vectors_on(self, finer: Block) -> list[Field]:
        """For each part, the final and the deflated vectors, on the same block of a finer grid."""
        space, found = self.space, []
        parts = zip(self.block.parts, finer.parts, self._final, space.bases, strict=True)
        for part, finer_part, rows, basis in parts:
            vectors = part.to_whole(np.vstack([space.removed, row_space(rows) @ basis]))
            fields = vectors.reshape(len(vectors) * len(part.indices), -1)
            fields = part.mesh.refine(fields, finer.mesh)
            found.append(finer_part.from_whole(fields.reshape(len(vectors), -1)))
        return found

    @property
    def frequencies(self) -> Field:
        """The present estimates of the real frequencies, rising."""
        if self.estimate is None:
            return np.empty(0)
        return self.estimate.ritz.omega[self.estimate.ritz.norms != 0].real

    @property
    def is_minimum(self) -> bool:
        """Whether K has no negative curvature in the subspace."""
        return all(part.values.min(initial=1) > 0 for part in self._curvatures)

    def improve(self, ceiling: float, count: int) -> bool:
        """One step for the modes up to the frequency `ceiling`, `count` of them at most.

        Returns False if they have converged, together with all that grow or have norm −1.
        """
        below = min(int(np.sum(self.frequencies <= ceiling)), count)
        done = self._converged_for
        if done and below <= done[0] and ceiling <= done[1]:
            return False
        self._converged_for = None
        directions, kept, errors = self._curvature_residuals()
        if directions is None:
            return True
        width = max(map(len, kept))
        self._has_all_negative |= max(errors) <= 1
        if self.estimate is not None and (self._has_all_negative or self.is_minimum):
            ritz, allowed = self._modes_to_keep(self.estimate.ritz, ceiling, count)
            residuals, error = self._mode_residuals(ritz, allowed)
            directions = _stack_each(directions, residuals)
            kept = _stack_each(kept, map(real_rows, ritz.coefficients))
            errors.append(error)
            width = max(width, len(ritz.omega))
            if below >= len(self.frequencies) and not self.space.is_complete:  # there is no guard
                errors.append(math.inf)
                width = max(width, self._seeded + _GUARDS)
            negative = sum(np.sum(part.values < 0) for part in self._curvatures)
            krein_mismatch = ritz.negative_directions != negative
        else:
            errors.append(math.inf)
            krein_mismatch = False
        self.error = max(errors)
        if self.space.is_complete or (self.error <= 1 and not krein_mismatch):
            self.error, self._converged_for, self._final = 0.0, (below, ceiling), kept
            return False

        directions = [self._precondition(index, rows) for index, rows in enumerate(directions)]
        if krein_mismatch:  # a vector z of negative curvature makes a mode only together with G z
            self.error = max(self.error, 2)  # any value above 1 says "not converged"
            partners = [
                self.block.symplectic(part.vectors[:, part.values < 0].T @ basis)
                for part, basis in zip(self._curvatures, self.space.bases, strict=True)
            ]
            directions = _stack_each(directions, partners[::-1])
        self._test_for_stall()
        self._restart_if_full(kept, max(map(len, directions)))
        self._expand(directions, width)
        return True

    def _test_for_stall(self) -> None:
        self._steps += 1
        if self._steps % _STALL_STEPS == 0:
            if math.inf > self.error > self._earlier_error / 2:
                self._extra = min(self._extra + _EXTRA_PER_STALL, _MOST_EXTRA)
            self._earlier_error = self.error

    def _curvature_residuals(self) -> tuple[list[Field] | None, list[Field], list[float]]:
        """Steps 1 and 2. For each part: the residuals to add, the vectors to keep, and the error.

        The residuals are None if a zero mode was deflated, since the subspace has changed.
        """
        space, directions, kept, errors = self.space, [], [], [0.0]
        for index, (values, vectors) in enumerate(self._curvatures):
            self._preconditioners[index].allow_for(values.min(initial=0))
            low = int(np.sum(values <= self._zero))
            # While more negative curvatures may turn up, their number can grow by half in a step.
            spare = _GUARDS + (low // 8 if self._has_all_negative else low // 2)
            values, rows = values[: low + spare], vectors[:, : low + spare].T
            residuals = rows @ space.images[index] - (values[:, None] * rows) @ space.bases[index]
            sizes = np.sqrt(np.vecdot(residuals, residuals))
            ratios = sizes / np.maximum(_GUARD_RESIDUAL * np.abs(values), self._zero)
            null = (np.abs(values) <= self._zero) & ((ratios <= 1) | space.is_complete)
            if null.any():
                space.deflate(index, rows[null] @ space.bases[index])
                self._previous = []
                self._expand([space.removed[:0]] * len(space.bases), self._seeded + int(null.sum()))
                return None, [], []
            errors.append(ratios[: low + 1].max(initial=0) if len(values) > low else math.inf)
            directions.append(residuals[(ratios > 1) & (errors[-1] > 1)])
            kept.append(vectors[:, : low + spare + self._extra].T)
        return directions, kept, errors

    def _modes_to_keep(self, ritz: Ritz, ceiling: float, count: int) -> tuple[Ritz, Field]:
        """The modes to keep, and the bound on each one's residual: infinite if it is only kept."""
        positive = ritz.norms > 0
        omega, rank = ritz.omega.real, np.cumsum(positive)
        below = min(int(np.sum(positive & (omega <= ceiling))), count)
        top = min(ceiling, omega[positive][below - 1]) if below == count else ceiling
        distance = np.where(positive & np.isfinite(top), omega - top, 0)
        allowed = np.maximum(_GUARD_RESIDUAL * distance, self._tol)
        # Neighbours are limited to four for each mode of norm −1 or 0, and one more with each step,
        # since a single such mode far up the spectrum has hundreds below it.
        neighbours = omega <= _NEIGHBOURS_UP_TO * omega[~positive].max(initial=0)
        neighbours &= rank <= below + 4 * np.sum(~positive) + self._steps
        allowed[positive & (rank > below + _GUARDS)] = math.inf
        if self._steps > _NEIGHBOURS_AFTER:
            tighter = positive & neighbours
            allowed[tighter] = np.minimum(allowed[tighter], _NEIGHBOUR_RESIDUAL)
        # The highest wanted mode converges at a rate set by its gap to the first one not kept.
        # Keeping a quarter more holds that gap to a fixed share of the frequency.
        most = below + 2 * _GUARDS + below // 4 + self._extra
        chosen = ~positive | neighbours | (rank <= most)
        return ritz.take(chosen), allowed[chosen]

    def _mode_residuals(self, ritz: Ritz, allowed: Field) -> tuple[list[Field], float]:
        """For each part, the residuals K z − ω G z that exceed their bounds; and the error."""
        space, bounded = self.space, np.isfinite(allowed)
        ritz, allowed = ritz.take(bounded), allowed[bounded]
        factors = ritz.omega[:, None] * (1 if self.block.is_real else 1j)
        residuals, squares = [], np.zeros(len(allowed))
        for index, own in enumerate(ritz.coefficients):
            other = factors * ritz.coefficients[-1 - index]
            rows = real_rows(own.astype(other.dtype)) @ space.images[index]
            rows -= self.block.symplectic(real_rows(other) @ space.bases[-1 - index])
            sizes = np.vecdot(rows, rows).reshape(1 + np.iscomplexobj(other), -1)
            squares += sizes.sum(axis=0)
            residuals.append((rows, sizes))
        ratios = np.sqrt(squares) / (allowed * np.maximum(1, ritz.lengths / _LONG_MODE))
        needed = [
            rows[((ratios > 1) & (sizes > _MINOR_RESIDUAL * squares)).ravel()]
            for rows, sizes in residuals
        ]
        return needed, float(ratios.max(initial=0))

    def _precondition(self, index: int, rows: Field) -> Field:
        return self._preconditioners[index](unit_rows(rows)) if len(rows) else rows

    def _restart_if_full(self, kept: list[Field], arriving: int) -> None:
        """Step 5, if the subspace has no room for so many `arriving` vectors."""
        space, previous, self._previous = self.space, self._previous, kept
        if previous and space.size + arriving > _capacity(max(map(len, kept))):
            padded = [
                np.pad(old, [(0, 0), (0, new.shape[1] - old.shape[1])])
                for old, new in zip(previous, kept, strict=True)
            ]
            bases = space.shrink(_stack_each(kept, padded))
            self._previous = [rows @ basis.T for rows, basis in zip(kept, bases, strict=True)]

    def _expand(self, directions: list[Field], width: int) -> None:
        """Add the directions, and random vectors until `width` modes have had one. Then project.

        Residuals alone would never find a mode of a symmetry that the subspace lacks.
        """
        space, size = self.space, self.block.parts[0].size
        per_mode = 1 if self.block.is_real else 2  # real vectors in each part
        slow = self._steps > _SLOW_AFTER and size <= _DENSE_IF_SLOW_UP_TO
        # At 8 unknowns for each kept vector, the subspace would grow to half of the whole space.
        if size <= max(_DENSE_UP_TO, 8 * per_mode * width) or slow:
            directions, self._previous = [np.eye(size) for _ in directions], []
        elif width > self._seeded:
            for index, rows in enumerate(directions):
                noise = self._random.standard_normal((per_mode * (width - self._seeded), size))
                # Two steps of inverse iteration leave mostly the low end of the spectrum.
                noise = space.remove_zero_modes(self._precondition(index, noise))
                directions[index] = np.vstack([rows, self._precondition(index, noise)])
        self._seeded = max(self._seeded, width)
        space.extend(directions, _capacity(per_mode * width + _GUARDS))
        self._curvatures = [Curvatures(*np.linalg.eigh(matrix)) for matrix in space.projected]
        softest = min(np.abs(part.values).min(initial=math.inf) for part in self._curvatures)
        self.estimate = None
        if self._zero < softest < math.inf:  # Rayleigh-Ritz divides by the curvatures
            ritz = ritz_modes(self._curvatures, space.overlap)
            self.estimate = RitzEstimate(self.block, ritz, space.bases, space.nulls)


def _stack_each(upper: Iterable[Field], lower: Iterable[Field]) -> list[Field]:
    """For each part, its rows of both."""
    return [np.vstack(pair) for pair in zip(upper, lower, strict=True)]


def _capacity(kept: int) -> int:
    """Room for the present and the previous vectors, two steps' residuals, and a few to spare."""
    return 4 * kept + 8
