"""Excitations: the lowest 8 modes of sodium, against a dense solve and against the sine transform;
and the density modes of rubidium, against those of a scalar cloud.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.fft import dstn
from scipy.linalg import eigvals

import spinlab as sl
from benchmarks.timing import Row, peak_gigabytes, side_by_side
from spinlab.spectra.blocks import blocks_of
from spinlab.spectra.hessian import Hessian


def sodium(dim: int, tilt: float = 0.0) -> sl.Result:
    """A `tilt` takes away the trap's mirror axes, and with them the blocks of each parity."""
    grid = sl.Grid(((12, 8, 6)[dim - 1],) * dim, (256, 128, 48)[dim - 1])

    def potential(*x: np.ndarray) -> np.ndarray:
        slope = np.sin(sum(xi / number for number, xi in enumerate(x, 1)))
        return sum(xi**2 for xi in x) / 2 + tilt * slope

    return sl.solve(sl.Problem(grid, potential, 241, 7.5, 0.3, 0.5))


def _against_dense() -> Row:
    state = sodium(1)
    (block,) = blocks_of(Hessian.at(state.problem, state.psi), None)
    plus, minus = (part(np.eye(part.size)) for part in block.parts)
    p, q = (plus + minus) / 2, (plus - minus) / 2
    dense, ours = partial(eigvals, np.block([[p, q], [-q, -p]])), partial(sl.excitations, state)
    omega = np.sort(dense().real)
    assert np.allclose(ours().frequencies, omega[omega > 1e-3][:8], rtol=0, atol=1e-6)
    slow, *fast = side_by_side(dense, ours, ours, ours, rounds=3)
    return (
        "1D, 256 intervals, speed over `eigvals` of the full matrix",
        "≥ 20×",
        f"{slow / min(fast):.0f}× ({min(fast) * 1e3:.0f} ms)",
    )


def _in_transforms(state: sl.Result) -> str:
    values = np.random.default_rng(0).random(state.psi.shape)
    transform = partial(dstn, values, 1, axes=range(1, values.ndim), workers=2)

    def ours() -> None:
        modes = sl.excitations(state, progress=False)
        assert modes.stable and modes.residuals.max() <= 1e-6

    solve, *transforms = side_by_side(ours, *[transform] * 10, rounds=2)
    return f"{solve / min(transforms):,.0f}"


def _density_modes(name: str, bec: sl.Condensate) -> Row:
    """The scalar cloud has the same density, in one component and with no spin interaction."""
    state = bec.solve()
    problem = state.problem
    scalar = sl.solve(sl.Problem(problem.grid, problem.potential, problem.softest_coupling, 0, 1))
    ours, plain = (
        partial(sl.excitations, each, 2, kind="density", progress=False) for each in (state, scalar)
    )
    assert np.allclose(ours().frequencies, plain().frequencies, rtol=0, atol=1e-6)
    spinor_time, scalar_time = side_by_side(ours, plain, rounds=5)
    return (
        f"{name}, two density modes of rubidium, time over a scalar cloud's",
        "≤ 2×",
        f"{spinor_time / scalar_time:.1f}× ({spinor_time * 1e3:.0f} ms)",
    )


def rows() -> Iterator[Row]:
    yield _against_dense()
    # Before this process has grown, since a child starts with its parent's peak.
    peak = peak_gigabytes("from benchmarks.spectra import sodium; sl.excitations(sodium(3, 0))")
    yield "3D, 48³, peak memory of the process", "≤ 1.5 GB", peak
    for dim, name in ((2, "2D, 128²"), (3, "3D, 48³")):
        yield name, "≤ 5,000 transforms", _in_transforms(sodium(dim))
    yield "2D, 128², in a trap with no mirror axis", "", _in_transforms(sodium(2, 0.3))
    large = sl.Condensate(species="Rb87", atoms=2e6, intervals=1024)
    yield _density_modes("1D, 2 million atoms", large)
    yield _density_modes("2D", sl.Condensate(species="Rb87", dim=2))
