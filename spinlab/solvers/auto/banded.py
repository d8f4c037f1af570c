"""The preconditioner in 1D: nearly Newton's method. Half the Hessian of E is T + L(x), with

    L = V + g n − (μ + mλ − q m²) − β_s A S + 2g φφᵀ − 2β_s (Sφ)(Sφ)ᵀ.

All of L and a five-point stencil for T make a banded matrix, which is factorised exactly. Where
it is not positive definite, as near a saddle, it is shifted until it is.
"""

import numpy as np
from scipy.linalg import lapack

from spinlab.core.grid import Field
from spinlab.solvers.auto.landscape import Landscape, Point

# Its symbol s + s²/2, with s = 1 − cos kh, is within a quarter of (kh)²/2 for every k.
_STENCIL = np.array([7 / 4, -1, 1 / 8])
_SMALLEST_SHIFT = 1e-3
_STALE_AFTER = 3e-3  # how far the state may move before the matrix is rebuilt


class Banded:
    dtype = np.float64
    memory = 5

    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self._shift = 0.0
        self._built_at: Point | None = None

    def update(self, point: Point) -> None:
        old = self._built_at
        if old is not None and self._shift < 0.05 and np.vdot(old.u, point.u) > 1 - _STALE_AFTER**2:
            return
        self._built_at = point
        bands = self.hessian(point)
        self._shift = max(self._shift / 4, 0.1 * point.residual, _SMALLEST_SHIFT)
        while True:
            shifted = bands.copy()
            shifted[:, 0] += self._shift
            self._factor, failed = lapack.dpbtrf(shifted.T, lower=1, overwrite_ab=1)
            if not failed:
                break
            self._shift *= 4

        # The inverse is wanted within the constraints, so the response to their normals is cancelled.
        u, m = point.u, self._landscape.m[:, None]
        normals = [u, (m - np.vdot(m, point.masses)) * u]
        if len(u) == 1 or np.vdot(normals[1], normals[1]) < 1e-24:
            del normals[1]
        rows = np.array([normal.T for normal in normals]).reshape(len(normals), -1)
        self._responses = lapack.dpbtrs(self._factor, rows.T, lower=1)[0]
        self._weights = np.linalg.inv(rows @ self._responses) @ rows

    def hessian(self, point: Point) -> Field:
        """The lower bands, with the fields of each point next to each other."""
        landscape, u = self._landscape, point.u
        size, step = len(u), landscape.mesh.grid.spacing[0]
        bands = np.zeros((u.shape[1], size, 2 * size + 1))
        bands[:, :, ::size] = _STENCIL / step**2
        weighted = 2 * landscape.coupling * u
        mean_field = landscape.potential + landscape.coupling * np.einsum("ij,ij->j", u, u)
        diagonal = mean_field - point.chemical + weighted * u
        if size > 1:
            flipped = -u[::-1]
            exchange = landscape.beta_s * landscape.singlet(u)
            bands[:, 0, size - 1] += exchange
            if size == 3:
                flipped[1] = u[1]
                diagonal[1] -= exchange
            spin = 2 * landscape.beta_s * flipped
            diagonal -= spin * flipped
            for k in range(1, size):
                bands[:, :-k, k] += (weighted[:-k] * u[k:] - spin[:-k] * flipped[k:]).T
        bands[:, :, 0] += diagonal.T
        return bands.reshape(u.size, -1)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        solved = lapack.dpbtrs(self._factor, vector.T.ravel(), lower=1)[0]
        solved -= self._responses @ (self._weights @ solved)
        return solved.reshape(-1, len(vector)).T
