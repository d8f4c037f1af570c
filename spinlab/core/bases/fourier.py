"""First derivatives, by Fourier's method.

They are not diagonal in the sine basis, so they are taken in the Fourier basis on the same points,
with one wall added, where φ = 0. On a box that holds the cloud the two bases agree.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from spinlab.core.bases import sine
from spinlab.core.grid import Field, Grid, Wave, read_only

_DENSE_UP_TO = 200  # intervals for which a matrix product beats two FFTs


def wavenumbers(intervals: int, spacing: float) -> Field:
    """The eigenvalues k of −i∂. The Nyquist mode is its own mirror image, and so gets k = 0."""
    k = 2 * np.pi * fft.fftfreq(intervals, spacing)
    if intervals % 2 == 0:
        k[intervals // 2] = 0
    return k


@lru_cache(32)
def derivative_matrix(intervals: int, spacing: float) -> Field:
    """∂ on the interior points: real and antisymmetric."""
    first = fft.ifft(1j * wavenumbers(intervals, spacing)).real
    points = np.arange(intervals - 1)
    return read_only(first[points[:, None] - points])


def momentum(psi: Wave, grid: Grid, axis: int) -> Wave:
    """−i∂ψ along one axis of the grid, which makes up the last axes of ψ."""
    count, step, array_axis = grid.intervals[axis], grid.spacing[axis], axis - grid.dim
    turned = np.swapaxes(psi, array_axis, -1)
    if count <= _DENSE_UP_TO:
        moved = turned @ (-1j * derivative_matrix(count, step).T)
    else:
        spectrum = fft.fft(turned, count, workers=sine.workers(psi))
        spectrum *= wavenumbers(count, step)
        moved = fft.ifft(spectrum, overwrite_x=True, workers=sine.workers(psi))[..., :-1]
    return np.swapaxes(moved, array_axis, -1)
