"""Fewer than three fields, where a theorem says that nothing is lost.

Everything follows from |F|² = n² − A², with the singlet amplitude A = φ₀² − 2φ₊φ₋, and from
Σ|∇φ_m|² ≥ |∇√n|² (Lin and Chern, 2014, for q = 0).
"""

from dataclasses import dataclass

import numpy as np

from spinlab.core.grid import Field
from spinlab.core.problem import Problem

_ROUNDING = 1e-14  # an M this close to 0 or ±1 is rounding error, as from a range of values


@dataclass(frozen=True, eq=False)
class Reduction:
    """The state is `spinors` @ fields, and E_int = ∫ (coupling/2) n² − (beta_s/2) A².

    `signs` are the fields' signs in the lowest state. `convex` says that E is convex in the
    densities, so that a stationary state with those signs is the ground state. For three fields
    this holds only where A ≥ 0, which must be checked afterwards.
    """

    spinors: Field
    coupling: float
    beta_s: float
    signs: tuple[int, ...]
    convex: bool

    @property
    def size(self) -> int:
        return self.spinors.shape[1]

    def fields_of(self, psi: Field) -> Field:
        """The fields nearest to a three-component state, with the signs of the lowest state."""
        shares = {1: [[1, 1, 1]], 2: [[1, 0.5, 0], [0, 0.5, 1]], 3: np.eye(3)}[self.size]
        fields = np.sqrt(np.tensordot(np.array(shares), psi**2, 1))
        return fields * np.reshape(self.signs, (-1,) + (1,) * (psi.ndim - 1))


def reduction_for(problem: Problem) -> Reduction:
    m, q, beta_s = problem.magnetization, problem.q, problem.beta_s
    polarised = problem.beta_n + beta_s
    repulsive = problem.softest_coupling >= 0

    def single_mode(coupling: float, *populations: float) -> Reduction:
        return Reduction(np.sqrt(populations)[:, None], coupling, 0.0, (1,), coupling >= 0)

    if abs(m) > 1 - _ROUNDING or (q == 0 and beta_s <= 0):
        return single_mode(polarised, (1 + m) ** 2 / 4, (1 - m) * (1 + m) / 2, (1 - m) ** 2 / 4)
    if beta_s == 0 or (beta_s > 0 and abs(m) < _ROUNDING):
        if q > 0:
            return single_mode(problem.beta_n, max(m, 0), 1 - abs(m), max(-m, 0))
        return single_mode(problem.beta_n, (1 + m) / 2, 0, (1 - m) / 2)
    if beta_s > 0 and q <= 0:
        return Reduction(np.eye(3)[:, ::2], polarised, beta_s, (1, 1), repulsive)
    signs = (1, 1, 1) if beta_s < 0 else (1, 1, -1) if m > 0 else (-1, 1, 1)
    return Reduction(np.eye(3), polarised, beta_s, signs, repulsive and beta_s < 0 < q)
