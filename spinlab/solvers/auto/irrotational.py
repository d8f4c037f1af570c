"""A rotating cloud that has no vortex, and the test that spares the search for them.

Let φ be a stationary state of one component with coupling g ≥ 0, and H = T + V − ΩL_z + g|φ|² its
mean-field Hamiltonian. Any other state ψ, with density n, has

    E[ψ] − E[φ] = ⟨ψ, (H − μ) ψ⟩ + (g/2) ∫ (n − |φ|²)².

So no state lies lower, with or without vortices, if μ is the lowest eigenvalue of H. That carries
over to a spinor wherever one spin state is best at every point (`ReducedVariables` of size 1). For
other spinors the same test, on each component, is evidence and no proof. It holds for a narrow or
slowly turning cloud. A cloud that fails it is searched in full.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.bases import sine
from spinlab.core.constraints import overlaps
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem, energies_and_force
from spinlab.core.result import SearchCount
from spinlab.solvers.auto import seeds
from spinlab.solvers.auto.descent import Minimiser, descend_to
from spinlab.solvers.auto.folded_grid import FoldedGrid, mirror_axes
from spinlab.solvers.auto.grid_hierarchy import cropped_to_cloud
from spinlab.solvers.auto.objective import Evaluation, FlowPhase, Objective
from spinlab.solvers.auto.real_objective import reduced_variables_for
from spinlab.solvers.auto.sector import Advection
from spinlab.solvers.interface import SolverState

# The residual of both descents of the test. An eigenvalue that lies below μ by less than some tens
# of this can be missed, and would lower E only by about the square of that gap.
_RESIDUAL = 2e-5
_MOST_ITERATIONS = 1000  # after which the test fails; a cigar of 20 to 1 takes about 300
# Ω times the cloud's lesser variance in the plane. The test fails from about 0.5 in a round cloud,
# and sooner in any other, so that beyond this it is not worth making.
_WIDEST = 0.8
_AT_REST: dict[str, Any] = {"rotation": 0.0}
_EMPTY = 1e-6  # a component, or a point, with less than this share of the density holds no atoms


class ScalarObjective(Objective):
    """The real and imaginary part of one field, which multiplies a fixed real `spinor`.

    `alpha` is that of the expected flow α∇(xy), and only speeds a descent. `potential` stands in
    for V. With coupling 0, a descent finds the lowest eigenvalue.
    """

    def __init__(
        self, problem: Problem, spinor: Field, coupling: float, alpha: float, potential: Field
    ) -> None:
        self._advection = Advection(problem.further_terms, problem)
        if self._advection.others:
            raise ValueError("The tuned kernel takes only rotation. Use GeneralObjective.")
        even = mirror_axes(potential)
        folded = (even[i] and self._advection.ignores(i) for i in range(potential.ndim))
        mesh = FoldedGrid(problem.grid, tuple(folded))
        super().__init__(problem, mesh, np.outer(spinor, [1, 1j]), potential)
        self.coupling = self.stiff_coupling = coupling / mesh.weight
        self.soft_coupling = 0.0
        x, y = problem.grid.coordinates[:2]
        parts = np.cos(alpha * x * y), np.sin(alpha * x * y), _flow_energy(problem, alpha)
        whole = (np.broadcast_to(part, problem.grid.shape) for part in parts)
        self._flow = FlowPhase(*(self.mesh.restrict(part).astype(np.float32) for part in whole))

    def flow_at(self, point: Evaluation) -> FlowPhase:
        return self._flow

    def scale_factors(self, masses: Field) -> Field:
        return np.full(2, masses.sum() ** -0.5)

    def force(self, u: Field) -> tuple[Field, float]:
        gradient, excess = super().force(u)
        self._advection.add_to(self.mesh.unflatten(gradient)[None], self.mesh.unflatten(u)[None])
        return gradient, excess

    def fields_of(self, phi: Wave) -> Field:
        return self.mesh.fold(np.array([phi.real, phi.imag]))


class IrrotationalFlow:
    """The one-component cloud without vortices, relaxed on the coarsest grid.

    `is_lowest` says whether it passes the test, and `is_single_mode` whether the spinor's ground
    state is then this field times a fixed spinor.
    """

    def __init__(self, problem: Problem) -> None:
        self._hierarchy = cropped_to_cloud(problem)
        self._coarse = coarse = self._hierarchy[0]
        variables = reduced_variables_for(replace(coarse, **_AT_REST))
        self.is_single_mode = variables is not None and variables.size == 1
        self._spinor, self._coupling = np.eye(len(problem.components))[0], problem.softest_coupling
        if variables is not None and self.is_single_mode:
            self._spinor, self._coupling = variables.spinors[:, 0], variables.coupling

        amplitude = seeds.envelope(coarse, seeds.rotating_frame_potential(coarse))
        self._alpha = _shear(coarse, amplitude)
        x, y = coarse.grid.coordinates[:2]
        objective = self._objective(coarse)
        start = objective.fields_of(amplitude * np.exp(1j * self._alpha * x * y))
        self._point = descend_to(objective, start, _RESIDUAL, _MOST_ITERATIONS)
        real, imaginary = objective.mesh.unfold(self._point.u)
        self._phi = real + 1j * imaginary
        effective_potential = coarse.potential_values + self._coupling * spin.abs2(self._phi)
        is_stationary = self._point.residual <= _RESIDUAL
        self.is_lowest = is_stationary and _is_lowest(coarse, self._phi, effective_potential)

    def _objective(self, problem: Problem) -> ScalarObjective:
        potential = problem.potential_values
        return ScalarObjective(problem, self._spinor, self._coupling, self._alpha, potential)

    def states(self, tol: float) -> Iterator[SolverState]:
        """For a single mode: the descent to the problem's own grid."""
        objectives = [self._objective(grid_level) for grid_level in self._hierarchy]
        minimiser = Minimiser(objectives, tol)
        yield minimiser.state(objectives[0], self._point)
        phi = sine.resample(self._phi, self._coarse.grid, minimiser.problem.grid)
        finest = objectives[-1]
        point = yield from minimiser.relax(finest, finest.fields_of(phi), minimiser.tol)
        yield from minimiser.converge(point, "lowest found", SearchCount(1, 1))

    def problem_at_rest(self) -> Problem:
        """On the coarsest grid, with the flow's own energy added to V."""
        coarse, flow = self._coarse, _flow_energy(self._coarse, self._alpha)
        return replace(coarse, potential=coarse.potential_values + flow, **_AT_REST)

    @property
    def phase(self) -> Wave:
        """The factor that sets a state of `problem_at_rest` flowing."""
        return np.exp(1j * np.angle(self._phi))


def irrotational_flow(problem: Problem) -> IrrotationalFlow | None:
    """None unless the problem is a repulsive one with rotation alone, and passes the test."""
    further = [term.key for term in problem.further_terms]
    if further != ["rotation"] or problem.softest_coupling < 0:
        return None
    n = seeds.envelope(problem, seeds.rotating_frame_potential(problem)) ** 2
    n /= n.sum()
    variances = [np.sum(n * x**2) - np.sum(n * x) ** 2 for x in problem.grid.coordinates[:2]]
    if abs(problem.rotation) * min(variances) > _WIDEST:
        return None
    flow = IrrotationalFlow(problem)
    return flow if flow.is_lowest else None


def each_component_is_lowest(problem: Problem, psi: Wave) -> bool:
    """Whether each occupied component is the lowest state of the potential that it feels.

    A component in a shell, say, takes up circulation long before the whole cloud does.
    """
    levels = problem.levels(problem.components).reshape(psi.shape)
    interaction = energies_and_force(problem, psi)[1] - levels * psi
    for term in problem.terms:
        if not term.local:
            interaction -= term.force(psi, problem)
    n = spin.abs2(psi)
    # Beyond a component's own edge the quotient is noise, and the softest coupling stands in.
    floor = _EMPTY * n.reshape(len(n), -1).max(axis=1)
    outside = problem.softest_coupling * n.sum(axis=0)
    for m in np.flatnonzero(overlaps(psi, psi, problem.grid) > _EMPTY):
        work = (psi[m].conj() * interaction[m]).real
        effective_potential = levels[m] + (work + floor[m] * outside) / (n[m] + floor[m])
        if not _is_lowest(problem, psi[m], effective_potential):
            return False
    return True


def _shear(problem: Problem, amplitude: Field) -> float:
    """α = Ω⟨x² − y²⟩/⟨x² + y²⟩. The flow in a rotating ellipse is α∇(xy)."""
    wide, high = (float(np.sum((amplitude * x) ** 2)) for x in problem.grid.coordinates[:2])
    return float(problem.rotation * (wide - high) / (wide + high))


def _flow_energy(problem: Problem, alpha: float) -> Field:
    """v²/2 − Ω(r × v) for the flow v = α∇(xy)."""
    x, y = problem.grid.coordinates[:2]
    return np.asarray(alpha**2 * (x**2 + y**2) / 2 - problem.rotation * alpha * (x**2 - y**2))


def _is_lowest(problem: Problem, phi: Wave, potential: Field) -> bool:
    """Whether φ is the lowest eigenvector of T + potential − ΩL_z.

    The Rayleigh quotient has no local minimum but the lowest, so one random start decides.
    """
    spinor, alpha = np.eye(len(problem.components))[0], _shear(problem, np.abs(phi))
    objective = ScalarObjective(problem, spinor, 0.0, alpha, potential)
    own = objective.at(objective.fields_of(phi))
    # φ is an eigenvector only to within its residual, and so lies a little above its eigenvalue.
    threshold = own.energy - max(1e-7, min(100 * own.residual**2, 1e-3))
    random, places = np.random.default_rng(0), seeds.scaled_coordinates(problem, np.abs(phi))
    noise = seeds.complex_random_field(places, random)
    noise = noise + 0.3 * random.normal(size=(*phi.shape, 2)) @ np.array([1, 1j])
    start = objective.fields_of(phi * noise)
    end = descend_to(objective, start, _RESIDUAL, _MOST_ITERATIONS, threshold)
    return end.residual <= _RESIDUAL and end.energy >= threshold
