"""The Bogoliubov equations written out from a finite difference of Hφ, with no shortcut."""

from dataclasses import replace

import numpy as np

import spinlab as sl
from spinlab.core.problem import observables_of


def change_of_force(state, delta):
    """Of Hφ − (μ + mλ)φ. H is cubic, so that this difference is exact.

    δ may have an axis of several changes after that of the components.
    """
    problem = state.problem
    psi = state.psi.astype(complex) if delta.ndim == state.psi.ndim else state.psi[:, None] + 0j

    def across(h):
        ahead, behind = psi + h * delta, psi - h * delta
        return sum(t.force(ahead, problem) - t.force(behind, problem) for t in problem.terms)

    h = 2e-3 / np.abs(delta).max() if delta.any() else 1
    m = np.reshape(problem.components, (-1,) + (1,) * (delta.ndim - 1))
    return (8 * across(h) - across(2 * h)) / (12 * h) - (state.mu + m * state.lam) * delta


def residual(state, mode):
    def p_and_q(delta):
        plain, turned = change_of_force(state, delta), change_of_force(state, 1j * delta)
        return (plain - 1j * turned) / 2, (plain + 1j * turned) / 2  # Pδ and Qδ̄

    (p_u, q_ubar), (p_vbar, q_v) = p_and_q(mode.u + 0j), p_and_q(mode.v.conj() + 0j)
    upper = p_u + q_v - mode.frequency * mode.u
    lower = -(q_ubar + p_vbar).conj() - mode.frequency * mode.v
    return np.linalg.norm([upper, lower]) / np.linalg.norm([mode.u, mode.v])


def eigenvalues(state):
    """Every ω, from d/dt (Re δ, Im δ)."""
    size = state.psi.size
    units = np.vstack([np.eye(size), 1j * np.eye(size)]).reshape(-1, *state.psi.shape)
    batches = np.array_split(units.swapaxes(0, 1), len(units) // 32 + 1, axis=1)
    changes = np.concatenate([change_of_force(state, batch) for batch in batches], axis=1)
    rates = -1j * changes.swapaxes(0, 1).reshape(len(units), -1)
    return 1j * np.linalg.eigvals(np.hstack([rates.real, rates.imag]))


def assert_complete(modes, atol=2e-6):
    """The same real, growing and zero modes as the dense matrix has."""
    omega = eigenvalues(modes.state)
    omega = omega[np.argsort(np.abs(omega))]
    zeros, omega = np.split(omega, [2 * modes.zero_modes])
    assert np.abs(zeros).max() < 1e-3
    assert np.abs(omega[0]) > 3 * np.abs(zeros).max()
    real = np.sort(omega[(np.abs(omega.imag) < 1e-6) & (omega.real > 0)].real)
    np.testing.assert_allclose(modes.frequencies, real[: len(modes)], rtol=0, atol=atol)
    rates = np.sort(omega[(omega.imag > 1e-6) & (omega.real > -1e-6)].imag)[::-1]
    np.testing.assert_allclose(modes.unstable.frequencies.imag, rates, rtol=0, atol=atol)
    assert max(residual(modes.state, mode) for mode in [*modes, *modes.unstable]) < 1e-6


def holding(problem, psi):
    """A Result with this state in place of the problem's lowest."""
    start = next(sl.iterate(problem)).result()
    return replace(
        start, psi=psi, status="converged", warnings=(), **vars(observables_of(problem, psi))
    )


def with_spinor(problem, spinor, coupling=None):
    """The one-component ground state at this coupling, times a spinor."""
    scalar = sl.Problem(problem.grid, problem.potential, coupling or problem.beta_n, 0, 1)
    return holding(problem, np.multiply.outer(spinor, sl.solve(scalar).psi[0]))
