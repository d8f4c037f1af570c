"""The objective of the general path: E and its gradient for any terms, in the fields of a sector.

Each contact term is (β/2) Σ s_a² with s_a = uᵀQ_a u. So its force is β Σ s_a Q_a u and half its
Hessian is β Σ (s_a Q_a + 2 Q_a u uᵀQ_a), which are a few matrix products whatever the spin.
"""

import math
from functools import cached_property

import numpy as np

from spinlab.core.constraints import scale_factors
from spinlab.core.grid import Field
from spinlab.core.magnetic_field import transverse_field
from spinlab.core.problem import Problem
from spinlab.core.spin import density, matrices
from spinlab.core.terms import Contact, Level
from spinlab.core.terms.rabi import Rabi
from spinlab.solvers.auto.folded_grid import FoldedGrid
from spinlab.solvers.auto.objective import Evaluation, FlowPhase, Objective
from spinlab.solvers.auto.preconditioners import SLOPE_STENCIL
from spinlab.solvers.auto.sector import Advection, Sector, spin_velocity

_BLOCK = 2048  # points at a time, so that the products stay in the cache


class GeneralObjective(Objective):
    """Potentials, contact terms, rotation and `rabi` have tuned forms; others use their `force`."""

    def __init__(self, problem: Problem, sector: Sector) -> None:
        grid, copies = problem.grid, 1 + sector.is_complex
        mesh = FoldedGrid(grid, (0,) * grid.dim, dense=True)
        spinors = sector.state_of(np.eye(len(sector.places)))
        super().__init__(problem, mesh, spinors, problem.potential_values)
        self.sector, self.is_complex = sector, sector.is_complex
        levels = problem.levels(sector.components) - self.potential
        self.zeeman = np.tile(levels.mean(axis=1), copies)
        uniform = not np.ptp(levels, axis=1).max() > 1e-12 * (1 + np.abs(self.potential).max())
        self._slope = None if uniform else np.tile(levels, (copies, 1)) - self.zeeman[:, None]
        others = [t for t in problem.terms[1:] if not isinstance(t, Level | Contact | Rabi)]
        self._field_parts = _field_parts(problem, sector)
        self._advection = Advection(others, problem)
        self._others = self._advection.others
        self.coupling, self._betas, self._forms = _contacts(problem, sector)
        self._stack = self._forms.reshape(-1, len(self.m))
        self.stiff_coupling = problem.softest_coupling / grid.cell_volume
        spin_part = abs(problem.beta_s) * problem.spin + abs(problem.beta_a) / 5
        self.soft_coupling = spin_part / grid.cell_volume
        if problem.rabi:
            self.spin_gap = np.broadcast_to(abs(transverse_field(problem)), grid.shape).ravel()

    def scale_factors(self, masses: Field) -> Field:
        sector = self.sector
        by_component = masses.reshape(-1, len(sector.components)).sum(axis=0).tolist()
        magnetization = self.problem.magnetization if self.constrained_m else None
        factors = list(scale_factors(by_component, magnetization, sector.components))
        return np.array(factors * (1 + sector.is_complex))

    def force(self, u: Field) -> tuple[Field, float]:
        gradient, excess = super().force(u)
        for start in range(0, u.shape[1] if len(self._betas) else 0, _BLOCK):
            q_u, amplitudes = self._amplitudes(u[:, start : start + _BLOCK])
            weights = self._betas * amplitudes
            excess += float(np.vdot(weights, amplitudes)) / 2
            gradient[:, start : start + _BLOCK] += np.einsum("an,arn->rn", weights, q_u)
        for strength, matrix in self._field_parts:
            gradient += strength * (matrix @ u)
        if self.sector.is_complex:  # a real state carries no current
            self._advection.add_to(
                self.mesh.unflatten(gradient)[None], self.mesh.unflatten(u)[None]
            )
        if self._others:
            excess += self._add_others(u, gradient)
        return gradient, excess

    def _amplitudes(self, u: Field) -> tuple[Field, Field]:
        """Q_a u and s_a."""
        q_u = (self._stack @ u).reshape(-1, *u.shape)
        return q_u, np.einsum("arn,rn->an", q_u, u)

    def _add_others(self, u: Field, gradient: Field) -> float:
        """Terms with no fast form give their own force. Returns their excess of ⟨φ, Hφ⟩ over E."""
        problem, sector, root = self.problem, self.sector, math.sqrt(self.mesh.weight)
        excess, fields = 0.0, self.mesh.unflatten(u / root)
        for term in self._others:
            psi = sector.join(fields) if term.spinless else sector.state_of(fields)
            force = term.force(psi, problem)
            if term.degree != 2:
                excess += (term.degree / 2 - 1) * term.energy(psi, force, problem)
            parts = sector.split(force) if term.spinless else sector.fields_of(force)
            gradient += root * parts.reshape(u.shape)
        return excess

    def flow_at(self, point: Evaluation) -> FlowPhase | None:
        """In a transverse field: each component's mean momentum along x, and the dressed energy."""
        if not self.problem.rabi:
            return None
        n = np.einsum("ij,ij->j", point.u, point.u)
        mu = float(np.vdot(point.chemical, point.masses))
        energy = mu - float((self.potential + self.stiff_coupling * n) @ n)
        if not self.problem.raman:
            return FlowPhase(None, None, energy)
        grid = self.mesh.grid
        psi = self.sector.join(point.u.reshape(len(point.u), grid.shape[0], -1))
        k = np.angle(np.vecdot(psi[:, :-1], psi[:, 1:]).sum(axis=1)) / grid.spacing[0]
        phase = np.repeat(np.outer(k, grid.axes[0]).astype(np.float32), psi.shape[2], axis=1)
        return FlowPhase(np.cos(phase), np.sin(phase), energy)

    def bands(self, point: Evaluation) -> Field:
        u, size = point.u, len(point.u)
        q_u, amplitudes = self._amplitudes(u)
        vectors = np.concatenate([q_u, u[None]]).T
        weights = 2 * np.append(self._betas, self.coupling)
        blocks = (vectors * weights) @ vectors.mT
        flat = blocks.reshape(-1, size**2)
        flat += (self._betas * amplitudes).T @ self._forms.reshape(-1, size**2)
        for strength, matrix in self._field_parts:
            flat += strength[:, None] * matrix.ravel()
        diagonal = self._mean_field(point)
        if any(term.local for term in self._others):
            diagonal += self._mean_field_of_others(u)
        flat[:, :: size + 1] += diagonal.T
        bands = np.repeat(self._hopping[None], len(blocks), axis=0)
        for row in range(size):
            bands[:, row, : size - row] = blocks[:, row, row:]
        return bands

    def _mean_field_of_others(self, u: Field) -> Field:
        """A local term with no fast form enters the preconditioner as the potential that it makes."""
        psi = self.sector.state_of(u / math.sqrt(self.mesh.weight))
        force = np.sum([t.force(psi, self.problem) for t in self._others if t.local], axis=0)
        return (psi.conj() * force).real.sum(axis=0) / (density(psi) + 1e-300)

    @cached_property
    def _hopping(self) -> Field:
        """The bands that are the same at every point: spin-orbit coupling, by finite differences."""
        size, step = len(self.m), self.mesh.grid.spacing[0]
        matrix = -1j * spin_velocity(self.problem, 0) / step
        if not matrix.any():
            return np.zeros((size, 2 * size + 1))
        real = self.sector.real_matrix(matrix)
        rows = np.hstack([weight * real for weight in (*SLOPE_STENCIL, 0)])
        return np.array([row[start : start + 3 * size] for start, row in enumerate(rows)])


def _field_parts(problem: Problem, sector: Sector) -> list[tuple[Field, Field]]:
    """Ω_x at each point with f_x on the sector's fields, and the same for y, unless they vanish."""
    if not problem.rabi:
        return []
    field = np.broadcast_to(transverse_field(problem), problem.grid.shape).ravel()
    parts = zip((field.real, field.imag), matrices(problem.spin), strict=False)
    return [(part.copy(), sector.real_matrix(f)) for part, f in parts if part.any()]


def _contacts(problem: Problem, sector: Sector) -> tuple[float, Field, Field]:
    """The coupling of n², and each other β_a (as a column) and Q_a that acts in the sector."""
    size, volume = len(sector.places), problem.grid.cell_volume
    coupling, betas, forms = 0.0, [], []
    for term in problem.terms:
        if isinstance(term, Contact) and term.coupling:
            for form in term.forms(problem.spin)[:, sector.places][:, :, sector.places]:
                if (form == form[0, 0] * np.eye(size)).all():
                    coupling += term.coupling * float(form[0, 0]) ** 2
                else:
                    betas.append(term.coupling)
                    forms.append(form)
    column = np.reshape(betas, (-1, 1))
    return coupling / volume, column / volume, np.reshape(forms, (-1, size, size))
