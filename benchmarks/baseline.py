"""The paper's scheme in plain NumPy and SciPy, from its best start. It uses nothing of spinlab's."""

import numpy as np
from scipy.fft import dst, idst


def thomas_fermi_start(
    potential: np.ndarray, h: float, beta_n: float, beta_s: float, m: float
) -> np.ndarray:
    """Thomas-Fermi, with the components split as in the exact ground state."""
    beta = beta_n + min(beta_s, 0)
    low, high = potential.min(), potential.max()
    for _ in range(60):
        mu = (low + high) / 2
        low, high = (mu, high) if h * np.maximum(mu - potential, 0).sum() < beta else (low, mu)
    ferromagnetic = [(1 + m) ** 2 / 4, (1 - m * m) / 2, (1 - m) ** 2 / 4]
    shares = ferromagnetic if beta_s < 0 else [(1 + m) / 2, 0, (1 - m) / 2]
    return np.sqrt(np.outer(shares, np.maximum(mu - potential, 0) / beta))


def bfsp(
    potential: np.ndarray,
    half_width: float,
    beta_n: float,
    beta_s: float,
    m: float,
    dt: float = 0.005,
) -> tuple[np.ndarray, int]:
    """The state and the number of steps, in 1D."""
    h = 2 * half_width / (len(potential) + 1)
    kinetic = (np.pi * np.arange(1, len(potential) + 1) / (2 * half_width)) ** 2 / 2
    phi = thomas_fermi_start(potential, h, beta_n, beta_s, m)
    for step in range(1, 200_001):
        plus, zero, minus = phi
        squares = phi**2
        n = squares.sum(axis=0)
        b = (
            potential
            + (beta_n + beta_s) * n
            - beta_s * np.array([2 * squares[2], squares[1], 2 * squares[0]])
        )
        c = beta_s * np.array([minus * squares[1], 2 * plus * zero * minus, plus * squares[1]])
        alpha = (b.max(axis=1) + b.min(axis=1))[:, None] / 2
        new = idst(dst(phi + dt * ((alpha - b) * phi - c), 1) / (1 + dt * (alpha + kinetic)), 1)
        n_plus, n_zero, n_minus = h * (new**2).sum(axis=1)
        s = np.sqrt(4 * (1 - m * m) * n_plus * n_minus + (m * n_zero) ** 2)
        zero_squared = (1 - m * m) / (n_zero + s)
        sigma = np.sqrt((1 + m) * (s + m * n_zero) / (2 * n_plus * (n_zero + s)))
        new *= np.array([[sigma], [np.sqrt(zero_squared)], [zero_squared / sigma]])
        change = np.sqrt(h * ((new - phi) ** 2).sum())
        phi = new
        if change <= 1e-7:
            return phi, step
    raise RuntimeError("The baseline did not converge.")
