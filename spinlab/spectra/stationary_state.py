"""Prepare the state to linearise about: apply a quench, and polish the state.

A residual ε shifts a soft mode by far more than ε, and hides the zero modes. The polishing is by
Newton's method, which converges to a saddle point too, where a descent would leave it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from spinlab.core import checks, spin
from spinlab.core.cancellation import check_cancelled
from spinlab.core.constraints import norm, overlaps
from spinlab.core.grid import Field, Wave
from spinlab.core.messages import Name, PerInterface
from spinlab.core.potentials import Potential
from spinlab.core.problem import Problem, strength
from spinlab.core.result import Result
from spinlab.core.terms import STRENGTHS, breaking_magnetization
from spinlab.solvers.auto.sector import self_conjugate, simplest_form
from spinlab.spectra.blocks import Part, blocks_of
from spinlab.spectra.hessian import Hessian
from spinlab.spectra.preconditioners import Preconditioner, preconditioner_for
from spinlab.spectra.subspace import orthonormal, unit_rows

LARGEST_RESIDUAL = 1e-4  # of a state that counts as stationary, from which Newton's method is safe
_POLISHED = 1e-9  # a residual that moves even a soft mode by less than the default tol
_LONGEST_STEP = 0.05  # a longer Newton step would lead to another state
IN_TIME = PerInterface("with evolve", app="in real time")
_FIXED = ("magnetization", "spin", "grid")  # what no quench can change


def linearise(problem: Problem, psi: Wave) -> Hessian:
    """The Hessian about the state as it is.

    If M is free but conserved, a spin that precesses about z is stationary in a frame that rotates
    with it. Holding M at its value gives that frame, through λ.
    """
    hessian = Hessian.at(problem, psi)
    may_precess = problem.magnetization is None and problem.conserves_magnetization
    if may_precess and hessian.residual > LARGEST_RESIDUAL:
        mean = float(overlaps(psi, psi, problem.grid) @ problem.components)
        mean = min(max(mean, -problem.spin), problem.spin)  # rounding may put it just outside
        precessing = Hessian.at(replace(problem, magnetization=mean), psi)
        return precessing if precessing.residual <= LARGEST_RESIDUAL else hessian
    return hessian


def polish(hessian: Hessian) -> Hessian:
    """The Hessian about the nearest stationary state, as far as Newton's method reaches it."""
    hessian = _make_symmetries_exact(hessian)
    for _ in range(3):  # what is left of an unwanted component may show only after a step
        if hessian.residual <= _POLISHED:
            break
        better = _make_symmetries_exact(_newton(hessian))
        if better.residual > hessian.residual / 2:
            return min(better, hessian, key=lambda each: each.residual)
        hessian = better
    return hessian


def _make_symmetries_exact(hessian: Hessian) -> Hessian:
    """With the symmetries that the state nearly has made exact, so that K splits into blocks.

    Nearly empty components are emptied, and the state is made real if phases can do that.
    """
    problem, psi = hessian.problem, hessian.psi
    # A share of the atoms. The state's error is its residual over a curvature, of 0.01 or more.
    negligible = float(np.clip((100 * hessian.residual) ** 2, 1e-15, 1e-6))
    if problem.conserves_magnetization:
        simpler = simplest_form(psi, negligible)
    else:  # a rotation of the spin about z would change the energy
        phased = self_conjugate(psi, negligible, turn=False) if np.iscomplexobj(psi) else None
        simpler = psi if phased is None else phased.real
    has_mirrors = problem.has_derivatives or not problem.conserves_magnetization
    if np.iscomplexobj(simpler) and has_mirrors and not hessian.nonlocal_terms:
        simpler = _make_mirrors_exact(simpler, hessian, negligible)
    if simpler.dtype == psi.dtype and np.array_equal(simpler, psi):
        return hessian
    return if_stationary(hessian, simpler) or hessian


def if_stationary(hessian: Hessian, psi: Wave) -> Hessian | None:
    """The Hessian about a slightly changed state, or None if that is clearly less stationary."""
    changed = _at_norm_one(hessian.problem, psi)
    return changed if changed.residual <= max(10 * hessian.residual, _POLISHED) else None


def _make_mirrors_exact(psi: Wave, hessian: Hessian, negligible: float) -> Wave:
    """A complex state, with each mirror symmetry that it nearly has made exact.

    A mirror that reverses the rotation, or a field's winding, goes with complex conjugation. The
    first such mirror fixes the phase.
    """

    def parity(psi: Wave, image: Wave) -> int:
        overlap = np.vdot(psi, image).real / np.vdot(psi, psi).real
        return int(np.sign(overlap)) if abs(overlap) > 1 - 2 * negligible else 0

    may_turn, has_phase = hessian.problem.conserves_magnetization, False
    for axis in range(psi.ndim - 1):
        image = np.flip(psi, axis + 1)
        if not (hessian.advection.ignores(axis) and parity(psi, image)):
            if not has_phase:
                if (phased := self_conjugate(psi, negligible, axis, turn=may_turn)) is None:
                    continue
                psi, has_phase = phased, True
            image = np.flip(psi.conj(), axis + 1)
        if sign := parity(psi, image):
            psi = (psi + sign * image) / 2
    return psi


def _at_norm_one(problem: Problem, psi: Wave) -> Hessian:
    return Hessian.at(problem, psi / norm(psi, problem.grid))


def _newton(hessian: Hessian) -> Hessian:
    """The best of a few Newton steps. Along a curved valley the residual may first rise."""
    best = hessian
    for _ in range(4):
        step = _newton_step(hessian)
        if norm(step, hessian.problem.grid) > _LONGEST_STEP:
            break
        hessian = _at_norm_one(hessian.problem, hessian.psi + step)
        if hessian.residual < best.residual:
            best = hessian
        if best.residual <= _POLISHED:
            break
    return best


def _newton_step(hessian: Hessian) -> Wave:
    """Solve K δ = −(Hφ − (μ + mλ)φ) among the δ that keep N, M and the phases conjugate to them."""
    psi = hessian.psi
    held = [psi]
    if hessian.problem.magnetization is not None:
        held.append(spin.column(hessian.problem.components, psi) * psi)
    held += [1j * normal for normal in held]
    step = np.zeros((2 * len(psi), *psi.shape[1:]))
    for block in blocks_of(hessian, asymmetry=None):
        normals = zip(*(block.pieces_of(normal) for normal in held), strict=True)
        gradients = block.pieces_of(hessian.gradient)
        for part, gradient, rows in zip(block.parts, gradients, normals, strict=True):
            if np.linalg.norm(gradient) > _POLISHED / 10:
                basis = orthonormal(unit_rows(np.vstack(rows)))[0]
                change = _solve_constrained(part, basis, -gradient[0])
                step[part.indices] = block.mesh.unfold(change.reshape(len(part.indices), -1))
    real, imaginary = np.split(step, 2)
    return real + 1j * imaginary if imaginary.any() else real


def _solve_constrained(part: Part, normals: Field, target: Field) -> Field:
    """The x with K x = target that is orthogonal to the `normals`, by preconditioned MINRES.

    Unlike conjugate gradients, that method allows K to have negative eigenvalues.
    """

    def project(vector: Field) -> Field:
        check_cancelled()
        return vector - (normals @ vector) @ normals

    def constrained(operator: Part | Preconditioner) -> LinearOperator:
        def apply(vector: Field) -> Field:
            return project(operator(project(vector)[None])[0])

        return LinearOperator((part.size, part.size), apply, dtype=float)

    size = np.linalg.norm(target)
    accuracy = float(np.clip(_POLISHED / size / 100, 1e-6, 1e-2))
    matrix, inverse = constrained(part), constrained(preconditioner_for(part))
    return size * minres(matrix, project(target / size), M=inverse, rtol=accuracy, maxiter=300)[0]


def quench_problem(state: Result, changes: Mapping[str, Any]) -> Problem:
    """The state's problem with these `changes`, in trap units.

    A term that does not conserve M sets it free.
    """
    if not changes:
        return state.problem
    require_quench(changes)
    values = dict(changes)
    strengths = {name: strength(name, v) for name, v in values.items() if name in STRENGTHS}
    if breaking_magnetization(strengths):
        values["magnetization"] = None
    return replace(state.problem, **values)


def require_quench(changes: Mapping[str, Any], also: tuple[str, ...] = ()) -> None:
    """Refuse what no quench can change. `also` lists further names that the caller converts."""
    names = ("potential", *STRENGTHS, *also)
    for name, value in changes.items():
        if name in _FIXED:
            way_out = ("Solve with that ", Name(name), ", and give the result.")
            raise checks.refusal(name, "belongs to the state, and no quench changes it.", way_out)
        if name in ("damping", "loss"):
            follow = ", or follow a mode with evolve(problem, time, initial=mode.ringing(), ...)"
            reason = "belongs to real time, and modes are those of a cloud without it."
            raise checks.refusal(name, reason, ("Leave it out", PerInterface(follow, "", ""), "."))
        if name not in names:
            raise checks.unknown("parameter", name, names)
        if callable(value) and name != "potential" and not isinstance(value, Potential):
            reason = "is a function, but modes need a problem that stands still."
            raise checks.refusal(name, reason, ("Give a number, or follow the ramp ", IN_TIME, "."))
