"""Approximate inverse Hessians: a banded one in 1D, and a blended one in 2D and 3D.

Each has `update`, which rebuilds it once the state has moved, and is called on a vector. `dtype`
and `memory` are the precision and the number of L-BFGS pairs that suit it.

In a deep lattice the blended one uses Bloch bands in place of sine waves. Moving atoms between deep
wells costs almost nothing, but in sine waves it looks as stiff as the zero-point energy. With the
lattice moved from V into T, those soft modes are the lowest band.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from spinlab.core.grid import Field, line_through
from spinlab.core.potentials import Lattice
from spinlab.core.problem import Problem
from spinlab.solvers.auto.folded_grid import Axis, FoldedGrid
from spinlab.solvers.auto.objective import Evaluation, FlowPhase, Objective

# Five-point stencils, from the centre outwards. That of h²T has the symbol s + s²/2, with
# s = 1 − cos kh, which is within a quarter of (kh)²/2 for every k. That of h∂ is of fourth order.
KINETIC_STENCIL = np.array([7 / 4, -1, 1 / 8])
SLOPE_STENCIL = (0, 2 / 3, -1 / 12)
SMALLEST_SHIFT = 1e-3  # lifts the zero modes, and lies below the usual lowest curvature
_BLENDED_STALE_AFTER = 0.1  # how far the state may move before the weights are rebuilt
_BANDED_STALE_AFTER = 3e-3  # how far the state may move before the matrix is rebuilt
_LONGEST_AXIS = 400  # beyond this, dense transforms cost more than the iterations they save


class BandedPreconditioner:
    """In 1D: nearly Newton's method.

    The objective's part of the Hessian and a five-point stencil for T make a banded matrix, which
    is factorised by Cholesky's method. Where it is not positive definite, as near a saddle, it is
    shifted until it is.
    """

    dtype = np.float64
    memory = 5

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._shift = 0.0
        # In a very wide box the modes lie closer than the usual shift.
        self._least = min(SMALLEST_SHIFT, 3 * float(objective.mesh.symbol[0]))
        self._built_at: Evaluation | None = None

    def update(self, point: Evaluation) -> None:
        old = self._built_at
        is_near = old is not None and np.vdot(old.u, point.u) > 1 - _BANDED_STALE_AFTER**2
        if is_near and self._shift < 0.05:
            return
        self._built_at = point
        bands = self.hessian(point)
        self._shift = max(self._shift / 4, 0.1 * point.residual, self._least)
        while (factor := banded_cholesky(bands, self._shift)) is None:
            self._shift *= 4
        self._factor = factor

        # The inverse is wanted within the constraints, so the response to their normals is cancelled.
        u, m = point.u, self._objective.m[:, None]
        normals = [u, (m - np.vdot(m, point.masses)) * u]
        if self._objective.constrained_m is None or np.vdot(normals[1], normals[1]) < 1e-24:
            del normals[1]
        rows = np.array([normal.T for normal in normals]).reshape(len(normals), -1)
        self._responses = lapack.dpbtrs(self._factor, rows.T, lower=1)[0]
        self._weights = np.linalg.inv(rows @ self._responses) @ rows

    def hessian(self, point: Evaluation) -> Field:
        """The lower bands, with the fields of each point next to each other."""
        size, step = len(point.u), self._objective.mesh.grid.spacing[0]
        bands = self._objective.bands(point)
        bands[:, :, : 2 * size + 1 : size] += KINETIC_STENCIL / step**2
        return bands.reshape(point.u.size, -1)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        solution = lapack.dpbtrs(self._factor, vector.T.ravel(), lower=1)[0]
        solution -= self._responses @ (self._weights @ solution)
        return solution.reshape(-1, len(vector)).T


class BlendedPreconditioner:
    """In 2D and 3D: an approximation to (T + a(x))⁻¹ from two shifted inverses.

        P = D₁ (T + α₁)⁻¹ D₁ + D₂ (T + α₂)⁻¹ D₂

    The local weights make it right for long waves (1/a) and for short ones (1/T). The stiffness a
    is 2βn for a change of density, along φ, and only |β_s| n for a turn of the spin, across φ; so
    each D is a small matrix. Single precision is enough here, and twice as fast.
    """

    dtype = np.float32
    memory = 10

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._u: np.ndarray | None = None
        self._flow: FlowPhase | None = None

    def update(self, point: Evaluation) -> None:
        u = self._without_flow(point.u.astype(np.float32))
        if self._u is not None and np.vdot(self._u, u) > 1 - _BLENDED_STALE_AFTER**2 / 2:
            return
        objective = self._objective
        self._flow = objective.flow_at(point)
        self._u = u = self._without_flow(point.u.astype(np.float32))
        n = np.einsum("ij,ij->j", point.u, point.u)
        mu = float(np.vdot(point.chemical, point.masses))
        mean_field = objective.stiff_coupling * n
        self._basis = basis = BandBasis(objective.mesh, objective.problem, mean_field.max())
        # With bands, the mean field's bump in each well would pass for a barrier.
        height = objective.potential - mu + (-basis.absorbed if basis.in_use else mean_field)
        if self._flow is not None:
            height = height + self._flow.energy
        outside = np.maximum(height, 0)
        stiff = outside + 2 * np.maximum(mean_field, 0)
        soft = outside + objective.soft_coupling * n if len(u) > 1 else stiff
        low = 1 + 0.1 * float(soft @ n)
        high = 1.5 * float(stiff @ n) + 4 * low

        # The directions with a stiffness of their own: φ, and in a transverse field also iφ, since
        # the field resists a turn of the spin but not a change of the phase.
        self._directions, stiffnesses = [u], [stiff]
        if objective.spin_gap is not None:
            soft = soft + objective.spin_gap
            high = max(high, float(soft @ n))
            if objective.is_complex:
                real, imaginary = np.split(u, 2)
                self._directions.append(np.concatenate([-imaginary, real]))
                stiffnesses.append(outside)
        own_weights = [blend_weights(stiffness, low, high) for stiffness in stiffnesses]
        floored = (n + 1e-12 * n.max()).astype(np.float32)
        self._terms = []
        weights = zip((low, high), blend_weights(soft, low, high), *own_weights, strict=True)
        for shift, across, *own in weights:
            inverse = (1 / (basis.symbol + shift)).astype(np.float32)
            self._terms.append((inverse, across, [(w - across) / floored for w in own]))

    def _without_flow(self, fields: np.ndarray, inverse: bool = False) -> np.ndarray:
        """The complex state times e^(−iθ), if the objective has a flow."""
        if (flow := self._flow) is None or flow.cos is None or flow.sin is None:
            return fields
        real, imaginary = fields.reshape(2, -1, fields.shape[1])
        cos, sin = flow.cos, -flow.sin if inverse else flow.sin
        return np.concatenate([cos * real + sin * imaginary, cos * imaginary - sin * real])

    def _weigh(
        self, vector: np.ndarray, across: np.ndarray, extras: list[np.ndarray]
    ) -> np.ndarray:
        """Apply one D: the weight `across`, plus one of `extras` on the part along each direction."""
        weighted = across * vector
        if len(vector) > 1:
            for direction, extra in zip(self._directions, extras, strict=True):
                overlap = np.einsum("ij,ij->j", direction, vector)
                overlap *= extra
                for row, field in zip(weighted, direction, strict=True):
                    row += overlap * field
        return weighted

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        vector, parts = self._without_flow(vector), []
        for inverse, across, extras in self._terms:
            spectrum = self._basis.transform(self._weigh(vector, across, extras))
            spectrum *= inverse
            parts.append(self._weigh(self._basis.transform(spectrum, inverse=True), across, extras))
        parts[0] += parts[1]
        return self._without_flow(parts[0], inverse=True)


Preconditioner = BandedPreconditioner | BlendedPreconditioner


def preconditioner_for(objective: Objective) -> Preconditioner:
    is_1d = objective.mesh.grid.dim == 1
    return BandedPreconditioner(objective) if is_1d else BlendedPreconditioner(objective)


def banded_cholesky(bands: Field, shift: float) -> Field | None:
    """The factor of the matrix with these lower bands plus `shift`, or None if that is not positive."""
    shifted = bands.copy()
    shifted[:, 0] += shift
    factor, failed = lapack.dpbtrf(shifted.T, lower=1, overwrite_ab=1)
    return None if failed else factor


def blend_weights(stiffness: Field, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """D₁ and D₂ with D₁² + D₂² = 1 and D₁²/α₁ + D₂²/α₂ = 1/(a + α₁), fading where a exceeds α₂."""
    softness = 1 / (stiffness + low).astype(np.float32)
    share = np.clip((softness - 1 / high) / (1 / low - 1 / high), 0, 1)
    return np.sqrt(share), np.sqrt((1 - share) * np.minimum(1, 2 * high * softness))


class Band(NamedTuple):
    """The eigenvectors (rows of `basis`) and eigenvalues of T plus the lattice along one axis."""

    basis: np.ndarray
    energies: Field  # from the bottom of the lowest band
    absorbed: Field  # the part of V that these energies hold


def _ripple(line: Field, folded: bool) -> Field:
    """V along an axis less the envelope through its minima: zero for a single well."""
    whole = np.r_[line, line[-2::-1]] if folded else line
    inner = whole[1:-1]
    minima = 1 + np.flatnonzero((inner < whole[:-2]) & (inner <= whole[2:]))
    if len(minima) < 2:
        return np.zeros_like(line)
    # With few points in a well its bottom lies between them, and would make the envelope ragged.
    left, middle, right = (whole[minima + shift] for shift in (-1, 0, 1))
    bottoms = middle - (left - right) ** 2 / (8 * (left + right - 2 * middle))
    above = whole - np.interp(np.arange(len(whole)), minima, bottoms)
    return np.clip(above, 0, above[minima[0] : minima[-1]].max())[: len(line)]


def _band(axis: Axis, lattice: Field, mean_field: float) -> Band | None:
    """None where sine waves do better: on a long axis, or if the mean field screens the lattice."""
    if axis.length > _LONGEST_AXIS or 0.8 * lattice.max() <= mean_field:  # screened by the atoms
        return None
    energies, vectors = np.linalg.eigh(axis.kinetic_matrix + np.diag(lattice))
    basis = np.ascontiguousarray(vectors.T, np.float32)
    return Band(basis, energies - energies[0], lattice - energies[0])


def _lattices(mesh: FoldedGrid, problem: Problem) -> list[Field]:
    """For each axis, the periodic part of V along it, on the points that the folded grid keeps.

    It is the sum of any given Lattice, and of what else oscillates on the line through V's minimum.
    """
    given = [t.by_axis(mesh.grid.dim) for t in problem.potential.terms if isinstance(t, Lattice)]
    box = mesh.restrict(problem.potential_values).reshape(mesh.shape)
    bottom = np.unravel_index(box.argmin(), box.shape)
    lines = []
    for i, (axis, x) in enumerate(zip(mesh.axes, mesh.grid.axes, strict=True)):
        known = sum((lattice[i](x[: axis.length]) for lattice in given), np.zeros(axis.length))
        rest = box[line_through(bottom, i)] - known
        lines.append(known - known.min() + _ripple(rest, axis.parity != 0))
    return lines


class BandBasis:
    """Per axis, the bands of V's ripple where it outweighs the mean field, else the sine waves."""

    def __init__(self, mesh: FoldedGrid, problem: Problem, mean_field: float) -> None:
        lines = zip(mesh.axes, _lattices(mesh, problem), strict=True)
        bands = [_band(axis, lattice, max(mean_field, 0)) for axis, lattice in lines]
        pairs = list(zip(bands, mesh.axes, strict=True))
        self.in_use = any(bands)
        self.symbol = np.ravel(sum(np.ix_(*(b.energies if b else a.symbol for b, a in pairs))))
        absorbed = (b.absorbed if b else np.zeros(a.length) for b, a in pairs)
        self.absorbed = np.ravel(sum(np.ix_(*absorbed)))

        bases = {i: band.basis for i, band in enumerate(bands) if band}
        self.transform = partial(mesh.transform, bases=bases)
