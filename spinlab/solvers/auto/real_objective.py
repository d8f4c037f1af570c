"""The theorems that replace a spinor with one to three real fields, and the energy of those fields.

Everything follows from Σ w_m |∇φ_m|² ≥ |∇√(Σ w_m n_m)|² for weights w ≥ 0 (Lin and Chern, 2014, for
spin 1 at q = 0), and from |F|²/F² + (2F + 1)|A|² ≤ n², which for spin 1 is an equality. So a spinor
that is best for the interaction and for the field at once is the ground state's at every point.
"""

from dataclasses import dataclass

import numpy as np

from spinlab.core import spin
from spinlab.core.constraints import rounded_magnetization, scale_factors
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem
from spinlab.solvers.auto.folded_grid import FoldedGrid
from spinlab.solvers.auto.objective import Evaluation, Objective


@dataclass(frozen=True, eq=False)
class ReducedVariables:
    """The state is `spinors` @ fields, and E_int = ∫ (coupling/2) n² − (beta_s/2) (φ₀² − 2φ₊φ₋)².

    `signs` are the fields' signs in the lowest state. `convex` says that E is convex in the
    densities, so that a stationary state with those signs is the ground state. For three fields
    this holds only where φ₀² ≥ 2φ₊φ₋, which must be checked afterwards.
    """

    spinors: Field
    coupling: float
    beta_s: float
    signs: tuple[int, ...]
    convex: bool

    @property
    def size(self) -> int:
        return self.spinors.shape[1]

    def fields_of(self, psi: Wave) -> Field:
        """The fields nearest to a state, with the signs of the lowest state."""
        upper = np.linspace(1, 0, len(psi))
        shares = {1: [np.ones(len(psi))], 2: [upper, 1 - upper], 3: np.eye(3)}[self.size]
        fields = np.sqrt(np.tensordot(np.array(shares), spin.abs2(psi), 1))
        return fields * spin.column(self.signs, fields)


def reduced_variables_for(problem: Problem) -> ReducedVariables | None:
    """The fewest real fields that hold the ground state, or None if no theorem applies."""
    if problem.further_terms:
        return None
    size, m, q, beta_s = problem.spin, problem.magnetization, problem.q, problem.beta_s
    polarised, repulsive = problem.beta_n + beta_s * size**2, problem.softest_coupling >= 0
    if (spinor := _single_mode_spinor(problem)) is not None:
        f_squared, a_squared = (spin.spin_density(spinor) ** 2).sum(), spin.singlet(spinor) ** 2
        coupling = problem.beta_n + beta_s * f_squared + problem.beta_a * a_squared
        return ReducedVariables(spinor[:, None], float(coupling), 0.0, (1,), bool(coupling >= 0))
    if q <= 0 and _favours_singlet_pairs(problem):
        outermost = np.eye(2 * size + 1)[:, :: 2 * size]
        exchange = beta_s * size**2 - problem.beta_a / 5
        return ReducedVariables(outermost, polarised, exchange, (1, 1), repulsive)
    convex = repulsive and beta_s < 0 <= q
    if size == 1 and (convex or has_two_domain_kinds(problem)):
        signs = (1, 1, 1) if beta_s < 0 else (1, 1, -1) if (m or 0) > 0 else (-1, 1, 1)
        return ReducedVariables(np.eye(3), polarised, beta_s, signs, convex)
    return None


def has_two_domain_kinds(problem: Problem) -> bool:
    """Whether three real fields divide into the two kinds of domain that the tuned search knows."""
    return problem.magnetization is not None and not problem.gradient


def _favours_singlet_pairs(problem: Problem) -> bool:
    """Whether at any F_z the interaction is least with the most singlet pairs, as in m = ±F."""
    return problem.beta_a <= min(0, 20 * problem.beta_s)


def _single_mode_spinor(problem: Problem) -> Field | None:
    """The spinor that the ground state has at every point, if there is one."""
    size, q, p, beta_s, beta_a = problem.spin, problem.q, problem.p, problem.beta_s, problem.beta_a
    m = None if problem.magnetization is None else rounded_magnetization(problem.magnetization)
    if m is not None and abs(m) == size:
        return spin.coherent(size, m)
    if problem.gradient:
        return None
    aligned = beta_s <= 0 and beta_a >= 20 * beta_s
    if m is None:
        if aligned and (p or q) and abs(p) >= q * (2 * size - 1):  # the field favours m = ±F too
            return spin.coherent(size, size if p >= 0 else -size)
        if p and not (_favours_singlet_pairs(problem) and abs(p) <= q):
            return None
        m = 0.0
    if aligned and q == 0:
        return spin.coherent(size, m)
    if beta_s == beta_a == 0 and q > 0:
        lower = min(int(np.floor(m)), size - 1)
        return spin.two_components(size, lower + 1, lower, m)
    if _favours_singlet_pairs(problem) and (m == 0 or beta_s == beta_a == 0):
        return spin.two_components(size, *((1, 0) if q > 0 else (size, -size)), m)
    if beta_s >= 0 and beta_a > 0 and m == q == 0:
        return spin.two_components(size, 2, -1, 0)  # cyclic: F = A = 0
    return None


class RealObjective(Objective):
    """The energy of `variables`, on half of each axis that is `folded`, in few array passes.

        Hφ = (T + V + Z + g n) φ − β_s A Sφ,    Sφ = (−φ₋, φ₀, −φ₊),    A = φ·Sφ,

    where Z is the Zeeman shift, and `variables` gives g and β_s.
    """

    def __init__(
        self, problem: Problem, variables: ReducedVariables, folded: tuple[bool, ...]
    ) -> None:
        if problem.further_terms:
            raise ValueError("The tuned kernel takes no further term. Use GeneralObjective.")
        mesh = FoldedGrid(problem.grid, folded)
        super().__init__(problem, mesh, variables.spinors, problem.potential_values)
        self.variables = variables
        self.coupling = variables.coupling / mesh.weight
        self.beta_s = variables.beta_s / mesh.weight
        self.stiff_coupling = (variables.coupling - max(variables.beta_s, 0)) / mesh.weight
        self.soft_coupling = abs(variables.beta_s) / mesh.weight
        if problem.gradient:
            x = np.broadcast_to(problem.grid.coordinates[0], problem.grid.shape)
            self._slope = np.outer(-problem.gradient * self.m, mesh.restrict(x))

    def singlet(self, u: Field) -> Field:
        """A = u·Su."""
        amplitude = u[0] * u[-1]
        amplitude *= -2
        if len(u) == 3:
            amplitude += u[1] * u[1]
        return amplitude

    def scale_factors(self, masses: Field) -> Field:
        shares, magnetization = masses.tolist(), self.problem.magnetization
        if self.constrained_m is None or magnetization is None:
            return np.array(scale_factors(shares, None))
        if len(shares) == 3:
            return np.array(scale_factors(shares, magnetization))
        outermost = [shares[0], 0, shares[1]]
        return np.array(scale_factors(outermost, magnetization / self.constrained_m[0])[::2])

    def force(self, u: Field) -> tuple[Field, float]:
        gradient, excess = super().force(u)
        if len(u) > 1:
            singlet = self.singlet(u)
            exchange = self.beta_s * singlet
            excess -= float(exchange @ singlet) / 2
            gradient[0] += np.multiply(exchange, u[-1], out=singlet)
            gradient[-1] += np.multiply(exchange, u[0], out=singlet)
            if len(u) == 3:
                gradient[1] -= np.multiply(exchange, u[1], out=singlet)
        return gradient, excess

    def bands(self, point: Evaluation) -> Field:
        """V + g n − (μ + mλ − Z) − β_s A S + 2g φφᵀ − 2β_s (Sφ)(Sφ)ᵀ."""
        u, size = point.u, len(point.u)
        bands = np.zeros((u.shape[1], size, 2 * size + 1))
        weighted = 2 * self.coupling * u
        diagonal = self._mean_field(point) + weighted * u
        if size > 1:
            flipped = -u[::-1]
            exchange = self.beta_s * self.singlet(u)
            bands[:, 0, size - 1] = exchange
            if size == 3:
                flipped[1] = u[1]
                diagonal[1] -= exchange
            spin_part = 2 * self.beta_s * flipped
            diagonal -= spin_part * flipped
            for k in range(1, size):
                bands[:, :-k, k] += (weighted[:-k] * u[k:] - spin_part[:-k] * flipped[k:]).T
        bands[:, :, 0] = diagonal.T
        return bands
