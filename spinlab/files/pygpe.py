"""Hand a ground state to PyGPE for real-time dynamics, and take one of its states as a start.

PyGPE's grid is periodic, with J points from −L to L − h. That is our grid with one wall added,
where the state is zero.
"""

from typing import Any

import numpy as np

from spinlab.core.grid import Grid
from spinlab.core.result import Result
from spinlab.core.starts import StateStart

_COMPONENTS = ("plus_component", "zero_component", "minus_component")


def to_pygpe(result: Result, dt: float | None = None) -> tuple[Any, dict[str, Any]]:
    """The wavefunction and the parameters that `pygpe.spinone.step_wavefunction` takes.

    The norm is one, so c0 = β_n and c2 = β_s. PyGPE's x is measured from the box's centre. The
    default `dt` is half the step at which its splitting becomes unstable, and at most 0.001.
    """
    try:
        from pygpe import spinone
    except ImportError:
        raise ImportError("PyGPE is not installed. Install it with: pip install pygpe") from None
    try:
        import cupy as arrays  # PyGPE computes on the GPU whenever it can
    except ImportError:
        arrays = np

    problem, grid = result.problem, result.problem.grid
    if any(count % 2 for count in grid.intervals):
        raise ValueError(
            f"PyGPE needs an even number of points on each axis, but intervals is "
            f"{grid.intervals}. Solve again with even intervals."
        )
    sizes = (
        (grid.intervals[0], grid.spacing[0]) if grid.dim == 1 else (grid.intervals, grid.spacing)
    )
    wall = [(1, 0)] * grid.dim
    wavefunction = spinone.SpinOneWavefunction(spinone.Grid(*sizes))
    wavefunction.set_wavefunction(
        *(arrays.asarray(np.pad(phi, wall), complex) for phi in result.psi)
    )
    wavefunction.fft()
    fastest = sum((np.pi / step) ** 2 / 2 for step in grid.spacing)
    return wavefunction, {
        "c0": problem.beta_n,
        "c2": problem.beta_s,
        "p": 0.0,
        "q": problem.q,
        "trap": arrays.asarray(np.pad(problem.potential_values, wall, mode="edge")),
        "n0": 1.0,
        "dt": min(1e-3, np.pi / 2 / fastest) if dt is None else dt,
        "t": 0.0,
    }


def from_pygpe(wavefunction: Any) -> StateStart:
    """A start for `solve`, on any grid. After stepping, call the wavefunction's `ifft()` first."""
    if not all(hasattr(wavefunction, name) for name in _COMPONENTS):
        raise ValueError(
            f"from_pygpe takes a SpinOneWavefunction, got a {type(wavefunction).__name__}."
        )
    fields = [getattr(wavefunction, name) for name in _COMPONENTS]
    psi = np.array([field.get() if hasattr(field, "get") else field for field in fields])
    counts = psi.shape[1:]
    steps = [getattr(wavefunction.grid, f"grid_spacing_{axis}") for axis in "xyz"[: len(counts)]]
    grid = Grid(
        [count * step / 2 for count, step in zip(counts, steps, strict=True)],
        counts,
        [-(count % 2) * step / 2 for count, step in zip(counts, steps, strict=True)],
    )
    return StateStart(psi[(slice(None), *[slice(1, None)] * grid.dim)], grid)
