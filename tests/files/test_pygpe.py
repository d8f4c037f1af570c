import dataclasses

import numpy as np
import pytest

import spinlab as sl
from tests.cases import NA, RB, trapped

spinone = pytest.importorskip("pygpe.spinone", reason="PyGPE needs h5py, which has no wheel here")

CASES = [
    trapped(RB, 0.3, 0.2),
    trapped(NA, 0.3, 0.1),
    sl.Problem(sl.Grid((7, 6), (42, 36)), sl.Harmonic((1, 1.4)), 100, 5, -0.3, 0.3),
]


def evolved(result, time=1.0):
    wavefunction, parameters = sl.to_pygpe(result)
    with np.errstate(invalid="ignore"):  # PyGPE divides 0 by 0 on the wall
        for _ in range(round(time / parameters["dt"])):
            spinone.step_wavefunction(wavefunction, parameters)
    wavefunction.ifft()
    fields = np.array(
        [wavefunction.plus_component, wavefunction.zero_component, wavefunction.minus_component]
    )
    return wavefunction, fields[(slice(None), *[slice(1, None)] * result.problem.grid.dim)]


@pytest.mark.slow
@pytest.mark.parametrize("problem", CASES)
def test_our_state_only_turns_its_phases_and_can_come_back_as_a_start(problem):
    result = sl.solve(problem)
    wavefunction, psi = evolved(result)
    for m, before, after in zip(problem.components, result.psi, psi, strict=True):
        np.testing.assert_allclose(
            after, before * np.exp(-1j * (result.mu + m * result.lam)), atol=5e-5
        )
    start = next(sl.iterate(problem, "flow", initial=sl.from_pygpe(wavefunction)))
    assert start.energy == pytest.approx(result.energy, abs=1e-7)


def test_a_wrong_sign_would_show():
    result = sl.solve(CASES[1])
    wrong = dataclasses.replace(result, psi=np.abs(result.psi))
    assert np.abs(np.abs(evolved(wrong)[1]) - wrong.psi).max() > 1e-2


def test_p_is_handed_over():
    result = sl.solve(dataclasses.replace(CASES[1], magnetization=None, p=0.5))
    np.testing.assert_allclose(evolved(result)[1], result.psi * np.exp(-1j * result.mu), atol=5e-5)


@pytest.mark.parametrize(("beta_a", "m"), [(-8, 0.5), (8, 0.5), (-8, 0)])
def test_a_spin_2_state_only_turns_its_phases_and_can_come_back(beta_a, m):
    from pygpe import spintwo

    problem = sl.Problem(
        sl.Grid(9, 64), sl.Harmonic(), 50, 4, m, 0.05, spin=2, beta_a=beta_a, p=0.1
    )
    result = sl.solve(problem)
    wavefunction, parameters = sl.to_pygpe(result)
    with np.errstate(invalid="ignore"):
        for _ in range(200):
            spintwo.step_wavefunction(wavefunction, parameters)
    wavefunction.ifft()
    back = sl.from_pygpe(wavefunction)
    rates = result.mu + result.lam * np.array(problem.components)[:, None]
    expected = result.psi * np.exp(-1j * rates * 200 * parameters["dt"])
    np.testing.assert_allclose(back.psi, expected, atol=2e-4)
    start = next(sl.iterate(problem, "flow", initial=back))
    assert start.energy == pytest.approx(result.energy, abs=1e-6)


@pytest.mark.parametrize("name", ["gradient", "rotation", "spin_orbit"])
def test_a_term_that_pygpe_lacks_is_refused(name):
    problem = sl.Problem(sl.Grid(6, (16, 16)), magnetization=None, **{name: 0.1})
    with pytest.raises(ValueError, match=f"{name}=.*PyGPE has no such term"):
        sl.to_pygpe(next(sl.iterate(problem)).result())


def test_a_model_in_place_of_its_state():
    with pytest.raises(ValueError, match="solved state"):
        sl.to_pygpe(sl.Condensate())


def test_a_transverse_field_is_refused_but_not_a_matched_cloud_or_the_end_of_a_lossy_run():
    bec = sl.Condensate(atoms=300, half_width=7, intervals=48, magnetization=None, raman=0.5)
    for rabi in (0.3, "0.1*x"):
        with pytest.raises(ValueError, match="PyGPE has no such term"):
            sl.to_pygpe(bec.copy(rabi=rabi).solve())
    with pytest.raises(ValueError, match="rabi"):
        sl.to_pygpe(bec.evolve(0.1, samples=1, rabi=0.3))
    matched = bec.copy(reduction="matched").solve()
    assert sl.to_pygpe(matched)[1]["c0"] == matched.problem.beta_n != bec.beta_n
    run = bec.evolve(0.1, samples=1, loss=1.0)
    _, psi = evolved(run, 0.1)
    np.testing.assert_allclose(psi, sl.evolve(run, 0.1, samples=1).psi, atol=1e-5)
