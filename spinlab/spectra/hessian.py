"""The Hessian K of the energy: the change of Hφ − (μ + mλ)φ with a small change δ of the state.

K is half the second variation of E − μN − λM. It acts on real fields, Re δ and then Im δ, and is
symmetric. All that is local in it is one small matrix at each point.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from spinlab.core import spin
from spinlab.core.constraints import norm
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem, constrained_gradient, energies_and_force
from spinlab.core.terms import Contact, Level, Term
from spinlab.solvers.auto.sector import Advection, real_form
from spinlab.solvers.interface import rounding_floor

_ZERO_CURVATURE = 1e-8  # ten times the residual to which a state is polished
_ROUNDING = 1e-13  # the share of a matrix's largest entry that arithmetic may have spoilt


@dataclass(frozen=True, eq=False)
class Hessian:
    """K about the state `psi`, whose own Hφ − (μ + mλ)φ is `gradient`.

    With a `spin_basis`, a unitary matrix, the rows of δ are its amplitudes in the columns of that
    matrix, in place of m = F … −F. `psi` and `gradient` always have a row for each m.
    """

    problem: Problem
    psi: Wave
    mu: float
    lam: float
    gradient: Wave
    spin_basis: Wave | None = None

    @classmethod
    def at(cls, problem: Problem, psi: Wave) -> "Hessian":
        h_psi = energies_and_force(problem, psi)[1]
        return cls(problem, psi, *constrained_gradient(problem, psi, h_psi))

    @cached_property
    def residual(self) -> float:
        return norm(self.gradient, self.problem.grid)

    @property
    def zero_curvature(self) -> float:
        """The size up to which an eigenvalue of K cannot be told from 0."""
        return max(_ZERO_CURVATURE, 10 * self.residual, 3 * rounding_floor(self.problem.grid))

    def to_basis(self, delta: Wave) -> Wave:
        """A field with a row for each m, in the `spin_basis`."""
        basis = self.spin_basis
        return delta if basis is None else np.tensordot(basis.conj().T, delta, 1)

    def from_basis(self, delta: Wave) -> Wave:
        return delta if self.spin_basis is None else np.tensordot(self.spin_basis, delta, 1)

    @cached_property
    def advection(self) -> Advection:
        """The terms like −ΩL_z, which have a fast form."""
        return Advection([term for term in self.problem.terms[1:] if not term.local], self.problem)

    @property
    def nonlocal_terms(self) -> list[Term]:
        """The terms that do not act point by point, other than the kinetic one and `advection`."""
        return self.advection.others

    @property
    def has_nonlocal_spin_coupling(self) -> bool:
        """Whether a nonlocal term may couple the components, as spin-orbit coupling does."""
        return any(not term.spinless or term.degree != 2 for term in self.nonlocal_terms)

    @cached_property
    def coupled_rows(self) -> list[list[int]]:
        """The rows of δ, in groups that K does not couple to each other."""
        count = len(self.psi)
        linked = np.reshape(self.local.any(axis=2), (2, count, 2, count)).any(axis=(0, 2))
        groups, labels = connected_components(linked | self.has_nonlocal_spin_coupling)
        return [np.flatnonzero(labels == label).tolist() for label in range(groups)]

    @cached_property
    def local(self) -> Field:
        """The matrix of the local terms at each point, shaped (field, field, point)."""
        problem, count = self.problem, len(self.psi)
        flat = self.psi.reshape(count, -1)
        w = np.concatenate([flat.real, flat.imag])
        total = np.zeros((2 * count, *w.shape))
        for term in problem.terms:
            if isinstance(term, Contact):
                _add_contact(total, term, problem.spin, w)
            elif term.local and not isinstance(term, Level):
                total += self._from_response(term)
        m = np.array(problem.components)
        levels = problem.levels(problem.components) - (self.mu + self.lam * m)[:, None]
        diagonal = np.arange(2 * count)
        total[diagonal, diagonal] += np.tile(levels, (2, 1))
        if self.spin_basis is None:
            return total
        basis = real_form(self.spin_basis)
        total = basis.T @ np.tensordot(basis.T, total, 1)
        # A change of basis leaves no exact zeros, and the split into blocks needs them.
        noise = self.zero_curvature + _ROUNDING * np.abs(levels).max(axis=0)
        total[(np.abs(total) <= noise).all(axis=2)] = 0
        return total

    def _from_response(self, term: Term) -> Field:
        """The matrices of a local term with no fast form, from its response to uniform fields."""
        count, columns = len(self.psi), []
        for unit in np.vstack([np.eye(count), 1j * np.eye(count)]):
            delta = spin.column(unit, self.psi) * np.ones(self.psi.shape)
            change = term.response(self.psi, delta, self.problem).reshape(count, -1)
            columns.append(np.concatenate([change.real, change.imag]))
        matrices = np.array(columns)
        matrices[np.abs(matrices) < _ROUNDING * np.abs(matrices).max()] = 0
        return (matrices + matrices.swapaxes(0, 1)) / 2


def _add_contact(total: Field, term: Contact, size: int, w: Field) -> None:
    """Add β Σ (s_a Q_a + 2 Q_a w wᵀQ_a) to `total`, where s_a = wᵀQ_a w and w = (Re φ, Im φ)."""
    if not term.coupling:
        return
    forms = term.forms(size)
    q_w = forms @ w
    amplitudes = np.einsum("arn,rn->an", q_w, w)
    total += np.tensordot(term.coupling * forms, amplitudes, (0, 0))
    total += np.einsum("arn,asn->rsn", 2 * term.coupling * q_w, q_w)
