"""Approximations to (K + s)⁻¹, where the shift s makes them positive.

They follow the minimiser's two, but take many vectors at once, and a state that need not be a
minimum.
"""

import numpy as np
from scipy.linalg import lapack

from spinlab.core.grid import Field
from spinlab.core.spin import density
from spinlab.solvers.auto.preconditioners import (
    KINETIC_STENCIL,
    SLOPE_STENCIL,
    SMALLEST_SHIFT,
    BandBasis,
    banded_cholesky,
    blend_weights,
)
from spinlab.solvers.auto.sector import real_form, spin_velocity
from spinlab.spectra.blocks import Part, batches


class BandedInverse:
    """In 1D: the Cholesky factor of K + s, with finite differences for the derivatives."""

    def __init__(self, part: Part) -> None:
        self._part, bands, shift = part, _lower_bands(part), SMALLEST_SHIFT
        while banded_cholesky(bands, shift) is None:
            shift *= 2
        # A nearly singular matrix would return only its lowest vector.
        self._factor = banded_cholesky(bands, 1.5 * shift)

    def allow_for(self, lowest: float) -> None:
        """Nothing to do: the factorisation has found its own shift."""

    def __call__(self, rows: Field) -> Field:
        by_point = self._part.fields(rows).mT.reshape(rows.shape)
        solution = lapack.dpbtrs(self._factor, by_point.T, lower=1)[0].T
        return solution.reshape(len(rows), -1, len(self._part.indices)).mT.reshape(rows.shape)


def _lower_bands(part: Part) -> Field:
    """K in LAPACK's band storage, transposed, with the fields of each point next to each other."""
    problem, count = part.hessian.problem, len(part.indices)
    spacing = problem.grid.spacing[0]
    spin_orbit = real_form(-1j * spin_velocity(problem, 0))[np.ix_(part.indices, part.indices)]
    hops = [
        kinetic / spacing**2 * np.eye(count) + slope / spacing * spin_orbit
        for kinetic, slope in zip(KINETIC_STENCIL, SLOPE_STENCIL, strict=True)
    ]
    rows = np.repeat(np.hstack([*hops, 0 * spin_orbit])[None], part.local.shape[-1], axis=0)
    rows[:, :, :count] += np.moveaxis(part.local, -1, 0)
    width = 3 * count if spin_orbit.any() else 2 * count + 1
    return np.stack([rows[:, i, i : i + width] for i in range(count)], axis=1).reshape(-1, width)


class BlendedInverse:
    """In 2D and 3D: D₁ (T + α₁)⁻¹ D₁ + D₂ (T + α₂)⁻¹ D₂, in single precision.

    It stands for (T + a(x))⁻¹, where the stiffness a is an eigenvalue of K's local matrix. The
    weights D_i blend a low and a high α so that it is right for long waves (1/a) and for short ones
    (1/T). The numbers that set the α_i are empirical, and affect only the speed.
    """

    def __init__(self, part: Part) -> None:
        self._part, self._whole = part, part.whole
        hessian, mesh = part.hessian, part.mesh
        n = mesh.restrict(density(hessian.psi))
        mean_field = max(hessian.problem.softest_coupling, 0) * n
        self._basis = BandBasis(mesh, hessian.problem, mean_field.max())
        stiffness, directions = np.linalg.eigh(np.moveaxis(part.local, -1, 0))
        self._directions = np.moveaxis(directions, 0, -1).astype(np.float32, order="C")
        self._stiffness = stiffness.T.copy()
        if self._basis.in_use:  # the mean field's bump in each well would pass for a barrier
            self._stiffness -= self._basis.absorbed + mean_field
        self._share = n * mesh.weight / np.sum(n * mesh.weight)
        # About the energy of the longest wave that fits in the cloud.
        self._softest = 25 * float(n @ self._share) ** (2 / mesh.grid.dim)
        self._build(0.0)

    def allow_for(self, lowest: float) -> None:
        """Shift by about as much as K's lowest eigenvalue is negative."""
        if -lowest > self._shift + self._softest / 2:
            self._build(-1.1 * lowest)

    def _build(self, shift: float) -> None:
        self._shift = shift
        stiffness = np.maximum(self._stiffness + shift, 0)
        low = self._softest + 0.1 * float(stiffness[0] @ self._share)
        high = 1.5 * float(stiffness[-1] @ self._share) + 4 * low + 3
        self._terms = []
        for alpha, weight in zip((low, high), blend_weights(stiffness, low, high), strict=True):
            weighted = self._directions * weight
            weights = np.einsum("ren,sen->rsn", weighted, self._directions)
            self._terms.append((weights, (1 / (self._basis.symbol + alpha)).astype(np.float32)))

    def __call__(self, rows: Field) -> Field:
        fields = self._whole.fields(self._part.to_whole(rows))
        total = np.zeros(fields.shape)
        for some in batches(len(rows), self._whole.size):
            single = fields[some].astype(np.float32)
            for weights, inverse in self._terms:
                spectrum = (
                    self._basis.transform(np.einsum("rsn,ksn->krn", weights, single)) * inverse
                )
                back = self._basis.transform(spectrum, inverse=True)
                total[some] += np.einsum("rsn,ksn->krn", weights, back)
        return self._part.from_whole(total.reshape(len(rows), self._whole.size))


Preconditioner = BandedInverse | BlendedInverse


def preconditioner_for(part: Part) -> Preconditioner:
    return BandedInverse(part) if part.mesh.grid.dim == 1 else BlendedInverse(part)
