"""The exact flows against the forces, and the compiled loops against the exact flows."""

import subprocess
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spinlab as sl
from spinlab.core import spin, terms
from spinlab.core.problem import energies_and_force, observables_of
from spinlab.core.terms import Contact, Level, Term
from spinlab.dynamics import compiled, hamiltonian
from spinlab.dynamics.compiled import axis_plans, loader
from spinlab.dynamics.moment import observe
from spinlab.dynamics.stepping.kinetic_step import Basis, kinetic_steps_of, with_walls
from spinlab.dynamics.stepping.local_step import local_step_of
from spinlab.dynamics.stepping.propagator import (
    BLANES_MOAN,
    Propagator,
    SplitHamiltonian,
    take_steps,
)
from tests.dynamics.clouds import distance, gaussian

SPINS = [{"spin": 1}, {"spin": 2, "beta_a": -7}]


def random_state(shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [0.4, 0.4j]


def integrated(force, psi, time):
    def slope(_, flat):
        return -1j * force(flat.reshape(psi.shape)).ravel()

    path = solve_ivp(slope, (0, time), psi.ravel(), "DOP853", rtol=1e-11, atol=1e-12)
    return path.y[:, -1].reshape(psi.shape)


@pytest.mark.parametrize("physics", SPINS)
def test_each_exact_flow_solves_its_own_force(physics):
    problem = sl.Problem(sl.Grid(1, 8), beta_n=2, beta_s=3, **physics)
    psi = random_state((len(problem.components), 7))
    psi[:, 0], psi[:, 1] = 0, np.eye(len(psi))[problem.spin]  # no atoms; and no spin
    for term in (term for term in problem.terms if isinstance(term, Contact)):
        exact = integrated(lambda state, term=term: term.force(state, problem), psi, 0.6)
        assert abs(term.flow(psi, 0.6, problem) - exact).max() < 1e-9


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"gradient": 0.7},
        {"gradient": 0.7, "rabi": (0.5, sl.Formula("x/3")), "raman": 0.2, "damping": 0.02},
        {"loss": (0.3, 0.2, 0.1), "damping": 0.02},
        {"damping": 0.02},
    ],
    ids=lambda more: " ".join(more),
)
@pytest.mark.parametrize("physics", SPINS)
@pytest.mark.parametrize("intervals", [(131,), (12, 25), (6, 5, 7)])
def test_the_compiled_loops_equal_the_readable_flows(intervals, physics, more, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setattr(compiled, "_PARALLEL_FROM", 0)
    monkeypatch.setattr(compiled, "threads", lambda: 3)
    grid = sl.Grid(9, intervals)
    problem = sl.Problem(grid, sl.Harmonic(9), 2, 3, q=0.4, p=-1, **physics)
    flows = SplitHamiltonian.of(
        hamiltonian.Hamiltonian.of(problem).with_values(more), Basis(grid, (False,) * grid.dim)
    )
    state = random_state((len(problem.components), 2, *intervals))  # two shots
    state[..., 1], state[..., 2] = 0, state[..., 2] * 1e-120
    both = (loader.compiled_kernels(), None)
    fused, plain = (flows.local.flow(state.copy(), 0.3, -0.1, kernels) for kernels in both)
    assert abs(fused - plain).max() < 1e-12
    fused, plain = (
        take_steps(state, Propagator(flows, kernels), BLANES_MOAN, 0.01, 1) for kernels in both
    )
    assert abs(fused - plain).max() < 1e-13
    fused, plain = (observe(state, flows, kernels).energy for kernels in both)
    assert fused == pytest.approx(plain, rel=1e-13)


@pytest.mark.parametrize("walled", [False, True])
@pytest.mark.parametrize("intervals", [(8,), (480,), (1024,), (45, 24), (50, 6, 40)])
def test_the_compiled_kinetic_flow_equals_scipy_s_transforms(intervals, walled, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setattr(compiled, "_PARALLEL_FROM", 0)
    monkeypatch.setattr(compiled, "threads", lambda: 4)
    grid, sines = sl.Grid(9, intervals), (walled, walled, False)[: len(intervals)]
    (drift,) = kinetic_steps_of(hamiltonian.Hamiltonian.of(sl.Problem(grid)), Basis(grid, sines))
    state = with_walls(random_state((3, *grid.shape)), grid)
    fused, plain = (
        drift.flow(state.copy(), 0.37, kernels) for kernels in (loader.compiled_kernels(), None)
    )
    assert axis_plans(intervals, sines) and abs(fused - plain).max() < 1e-14


@dataclass(frozen=True)
class ThreeBody(Term):
    beta_3: float = 0.0
    key, degree = "three_body", 6

    def force(self, psi, space):
        return self.beta_3 * spin.density(psi) ** 2 * psi


@dataclass(frozen=True)
class Coupler(Term):
    coupler: float = 0.0
    key = "coupler"

    def force(self, psi, space):
        return self.coupler * np.tensordot(spin.matrices(space.spin)[0], psi, 1)


@dataclass(frozen=True)
class Dressing(Level):
    dressing: float = 0.0
    key = "dressing"

    def level(self, m, space):
        return self.dressing * (m**2 + m + 1) * np.cos(space.grid.coordinates[0])


@pytest.mark.parametrize("term", [ThreeBody(9), Coupler(1.5), Dressing(1)], ids=lambda t: t.key)
def test_a_new_term_moves_the_cloud_with_no_other_edit(term, monkeypatch):
    grid = sl.Grid(7, 56)
    problem = sl.Problem(grid, beta_n=3, beta_s=2, q=0.5, gradient=0.2)
    (name,) = vars(term)
    start, plain = gaussian(grid, [1, 2, 0.5j]), hamiltonian.Hamiltonian.of(problem)
    monkeypatch.setitem(terms._FIELDS, terms.fill_in_properties(type(term)), [name])
    monkeypatch.setitem(terms.STRENGTHS, name, 0.0)
    more = hamiltonian.Hamiltonian(**vars(plain) | {"strengths": plain.strengths | vars(term)})
    assert term in local_step_of(more).others or isinstance(term, Level)

    def force(psi):
        return energies_and_force(problem, psi)[1] + term.force(psi, problem)

    exact, errors = integrated(force, start, 0.5), []
    flows, state = SplitHamiltonian.of(more, Basis(grid, (True,))), np.pad(start, [(0, 0), (1, 0)])
    for count in (8, 16):
        end = take_steps(
            state, Propagator(flows, loader.compiled_kernels()), BLANES_MOAN, 0.5 / count, count
        )
        errors.append(distance(end[:, 1:], exact, grid))
    assert errors[1] < min(errors[0] / 12, 1e-6)
    assert distance(end, 0, grid) == pytest.approx(1, abs=1e-13)
    whole = observables_of(problem, start).energy + term.energy(
        start, term.force(start, problem), problem
    )
    assert observe(end, flows, None).energy == pytest.approx(whole, abs=1e-6)


def test_runs_in_several_threads_equal_one_alone(monkeypatch):
    monkeypatch.setattr(compiled, "_PARALLEL_FROM", 0)
    monkeypatch.setattr(compiled, "threads", lambda: 2)
    grid, ends = sl.Grid((6, 6), 32), []
    problem, start = sl.Problem(grid, beta_n=5, beta_s=1), gaussian(grid, [1, 2, 1])

    def work():
        ends.append(sl.evolve(problem, 0.5, initial=start, samples=2).psi)

    work()
    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(ends) == 5 and all(np.array_equal(end, ends[0]) for end in ends)


RUN = """
import sys, time
import spinlab as sl
from spinlab.dynamics.compiled import loader
from spinlab.dynamics.stepping.stepper import Stepper
state = sl.solve(sl.Problem(sl.Grid(8, 64), beta_n=10, beta_s=1, q=1))
assert "numba" not in sys.modules
"""


@pytest.mark.slow
def test_it_runs_without_numba():
    code = """
sys.modules["numba"] = None
print(sl.evolve(state, 1, pulse=0.5, samples=2).populations[-1, 1], loader.compiled_kernels())
assert sl.time_of_flight(state, 3).density.any()
"""
    share, loops = subprocess.check_output([sys.executable, "-c", RUN + code], text=True).split()
    state = sl.solve(sl.Problem(sl.Grid(8, 64), beta_n=10, beta_s=1, q=1))
    here = sl.evolve(state, 1, pulse=0.5, samples=2).populations[-1, 1]
    assert loops == "None" and float(share) == pytest.approx(here, abs=1e-10)


@pytest.mark.slow
def test_a_stepper_need_not_wait_for_the_compiler():
    pytest.importorskip("numba")
    code = """
import threading
gate, has_numba = threading.Event(), loader._has_numba
loader._has_numba = lambda: gate.wait() and has_numba()
stepper = Stepper(state, wait=False)
stepper.advance(end=0.01)
assert "numba" not in sys.modules
gate.set()
while loader.compiled_kernels(wait=False) is None:
    time.sleep(0.05)
assert abs(stepper.advance(end=0.1).energy - state.energy) < 1e-8
"""
    subprocess.run([sys.executable, "-c", RUN + code], check=True, timeout=120)
