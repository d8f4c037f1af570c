"""No step passes over a short pulse. A detuning p adds the phase ∫p dt between m = 1 and m = 0."""

import math

import numpy as np
import pytest

import spinlab as sl
from tests.dynamics.clouds import distance, sodium


def phase_gained(run, plain):
    overlaps = (plain.psi.conj() * run.psi).sum(axis=1)
    return np.angle(overlaps[0] / overlaps[1])


def square(start, width):
    return lambda t: (start <= t < start + width) / width


PULSES = {
    "long": square(1.6181, 0.03),
    "on samples": square(0.4, 0.2),
    "at the start": lambda t: (0 < t <= 2e-4) / 2e-4,
    "at the end": lambda t: (t > 2 - 2e-4) / 2e-4,
    **{f"shortest {i}": square(t, 2e-4) for i, t in enumerate(np.random.default_rng(0).random(4) * 1.9)},
    "gaussian": lambda t: math.exp(-(((t - 0.77) / 1e-4) ** 2)) / (1e-4 * math.sqrt(math.pi)),
    "wide gaussian": lambda t: math.exp(-(((t - 0.7) / 3e-3) ** 2)) / (3e-3 * math.sqrt(math.pi)),
    "triangle": lambda t: max(1 - abs(t - 1.234) / 1e-4, 0) / 1e-4,
    "train": lambda t: (t % 0.1 > 0.0995) / 0.01,
    "on a wave": lambda t: 50 * math.sin(3 * math.pi * t) + square(1.03, 0.1)(t),
}  # fmt: skip


@pytest.fixture(scope="module")
def small_cloud():
    return sl.solve(sl.Problem(sl.Grid(7, 40), beta_n=10, beta_s=1, q=1))


@pytest.fixture(scope="module")
def without_pulse(small_cloud):
    return sl.evolve(small_cloud, 2, pulse=0.7, samples=10)


@pytest.mark.slow
@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_in_a_function_meets_tol(name, small_cloud, without_pulse):
    run = sl.evolve(small_cloud, 2, p=PULSES[name], pulse=0.7, samples=10)
    assert phase_gained(run, without_pulse) == pytest.approx(1, abs=2e-6)


def test_a_pulse_with_units_and_with_a_fixed_step():
    bec, call = sl.Condensate(species="Na23"), {"pulse": 0.7, "samples": 3, "dt": 1e-3}
    run = bec.evolve(0.5, p=lambda t: "1 kHz" if 0.1 < t < 0.1002 else "1e-9 Hz", **call)
    assert phase_gained(run, bec.evolve(0.5, **call)) == pytest.approx(0.01, abs=1e-6)


@pytest.mark.parametrize(
    "window",
    ["(0.31 < t < 0.31 + 1e-6)", "(abs(t - 0.31) < 5e-7)", "(step(t - 0.31) - step(t - 0.310001))",
     "(mod(t + 0.69, 1) < 1e-6)", "exp(-((t - 0.31)/1e-4)^2)/(100*sqrt(pi))"],
)  # fmt: skip
def test_a_formula_s_pulse_may_be_as_short_as_it_likes(window):
    """A brief force is a kick, after which the centre of mass swings as Kohn says."""
    state = sodium()
    run = sl.evolve(state, 1, potential=sl.Formula(f"x^2/2 - 5e5*x*{window}"), samples=1)
    x, n = state.problem.grid.axes[0], (abs(run.psi) ** 2).sum(axis=0)
    assert np.average(x, weights=n) == pytest.approx(0.5 * math.sin(0.69), abs=2e-6)


def test_a_pulse_in_extra_equals_three_runs():
    bec, spot = sl.Condensate(species="Na23", half_width=12, intervals=256), "900*exp(-x^2)"
    whole = bec.evolve(1, extra=f"{spot}*(0.3 < t < 0.3001)", samples=1)
    parts = bec.evolve(1e-4, start=bec.evolve(0.3, samples=1), extra=spot, samples=1)
    parts = bec.evolve(0.6999, start=parts, extra="0", samples=1)
    assert distance(whole.psi, parts.psi, whole.problem.grid) < 2e-6


def test_a_bad_value_within_a_short_pulse_is_refused_at_once():
    with pytest.raises(ValueError, match="p must be"):
        sl.propagate(sodium(), 1, p=lambda t: None if 0.5 < t < 0.5002 else 0)


def test_a_large_detuning_costs_no_steps():
    run, plain = (
        sl.evolve(sodium(), 0.5, pulse=0.7, p=p, samples=1) for p in (2e4 * math.pi + 2, 0)
    )
    assert run.steps == plain.steps and phase_gained(run, plain) == pytest.approx(1, abs=1e-6)
