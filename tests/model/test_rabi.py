"""The transverse field, `rabi` and `raman`, from each way of writing it to the chosen grid."""

import math
from urllib.parse import parse_qsl

import numpy as np
import pytest

import spinlab as sl
from spinlab.cli import main
from spinlab.model.parameter_parsing import parse_parameter, query_of, read_words
from spinlab.model.parameters import checked


def free(**values):
    return sl.Condensate(magnetization=None, **values)


@pytest.mark.parametrize(
    ("given", "bare"),
    [
        (0.3, (0.3,)),
        ("0.3", (0.3,)),
        ((0, 2), (0, 2)),
        ("40 Hz", (2,)),
        ("0 Hz", ()),
        (None, ()),
        ("20 40 Hz", (1, 2)),
        (("0.02 kHz", 3), (1, 3)),
        ("1/4 + 20*Hz", (1.25,)),
        ("2*x", (sl.Formula("2*x"),)),
        (sl.Formula("x"), (sl.Formula("x"),)),
        ((0, "0.5*x"), (0, sl.Formula("0.5*x"))),
        (["1 -x/9"], (sl.Formula("1 - x/9"),)),
    ],
)
def test_each_spelling_reaches_the_problem_and_survives_a_set_up_and_a_link(given, bare, tmp_path):
    bec = free(rabi=given)
    assert bec.problem().rabi == bare
    bec.save(tmp_path / "a.toml")
    assert sl.load(tmp_path / "a.toml").rabi == bec.rabi
    link = dict(parse_qsl(query_of({"rabi": bec.rabi})))
    assert free(rabi=parse_parameter("rabi", link.get("rabi", ""))).problem().rabi == bare


@pytest.mark.parametrize(
    ("words", "stored"),
    [
        (["0.5*x", "-0.5*y"], ("0.5*x", "-0.5*y")),
        (["0.5*x -0.5*y"], ("0.5*x", "-0.5*y")),
        (["0.5*x - 0.5*y"], ("0.5*x - 0.5*y",)),
        (["x", "y"], ("x", "y")),
        (["1", "kHz"], "1 kHz"),
        (["1", "2", "kHz"], ("1 kHz", "2 kHz")),
        (["x", "2", "kHz"], ("x", "2 kHz")),
        (["1", "2 kHz"], (1, "2 kHz")),
        (["0", "0.5"], (0, 0.5)),
    ],
)
def test_the_words_after_the_flag(words, stored):
    assert checked("rabi", read_words("rabi", words)) == stored


@pytest.mark.parametrize(
    "text", ["2 /um", "2/µm", "2 1/um", "2 um^-1", "2 µm⁻¹", "2 per um", "2 rad/um", "2e6 /m"]
)
def test_a_wavenumber_per_length(text):
    bec = free(raman=parse_parameter("raman", text))
    assert bec.problem().raman == pytest.approx(2e6 * bec.units.length)


def test_a_formula_with_units():
    bec = free(rabi="40*Hz*x/(10*um)")
    (field,) = bec.problem().rabi
    assert field(np.array([10e-6 / bec.units.length])) == pytest.approx(2)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"rabi": 1, "magnetization": 0}, "does not conserve the magnetization"),
        ({"rabi": (1, 2, 3)}, "along z is p"),
        ({"rabi": 1j}, "real number"),
        ({"rabi": "3 um"}, "unit of a length"),
        ({"rabi": "2*pi*1 kHz"}, "already Ω/2π"),
        ({"rabi": "0.5*x -0.5*y"}, "one formula or two parts"),
        ({"rabi": "1,000"}, "ambiguous"),
        ({"rabi": "x +"}, "Cannot read the formula"),
        ({"rabi": "y"}, "In rabi.*1D"),
        ({"rabi": "sin(t)"}, "In rabi.*time t"),
        ({"rabi": "sqrt(x)"}, "In rabi.*nan"),
        ({"rabi": "x^2"}, "rabi grows faster"),
        ({"raman": "3 um"}, "raman is a wavenumber"),
    ],
)
def test_what_is_refused(values, cause):
    with pytest.raises(ValueError, match=cause):
        sl.Condensate(**{"magnetization": None} | values).problem()


@pytest.mark.parametrize(
    "values",
    [
        {"rabi": 1, "raman": 6, "q": -17},
        {"rabi": (1, "6*x"), "atoms": 300, "gradient": 0.5},
        {"rabi": ("3*cos(7*x)", "3*sin(7*x)"), "atoms": 300},
        {"rabi": "40*exp(-(x-9)^2)", "atoms": 1000},
    ],
)
@pytest.mark.slow
def test_the_chosen_grid_allows_for_the_field(values):
    study = sl.convergence(free(species="Na23", **values))
    given = study.results["given"]
    assert not given.warnings and study.errors["energy"] < 2e-6 * abs(given.energy)


def test_a_run_switches_the_field_on_from_a_fixed_magnetization():
    bec = sl.Condensate(magnetization=1, atoms=100)
    in_ms = 1e-3 / bec.units.time
    for rabi, angle in [
        ("20 Hz", 1),
        (lambda t: 2 * t, 1),
        ((0, "3*t^2"), 1),
        (("0 Hz", lambda t: 0.5), 0.5),
        ("20*Hz*t/ms", 0.5 / in_ms),
    ]:
        up, _, down = bec.evolve(1, rabi=rabi, samples=1).populations[-1]
        assert up - down == pytest.approx(math.cos(angle), abs=1e-5)


def test_a_run_that_switches_on_raman_beams_has_a_grid_for_them():
    run = sl.Condensate(magnetization=1, atoms=100, raman=40).evolve(0.01, rabi=5, samples=1)
    assert run.status == "finished" and not run.warnings


def test_an_experiment_ramps_the_field_and_keeps_a_formula_s_clock():
    start = sl.Experiment(sl.Condensate(magnetization=1, atoms=100))
    for experiment in (start.ramp(1, rabi="40 Hz"), start.hold(0.5, rabi="2*t").hold(0.5, p=0)):
        up, _, down = experiment.run(samples=1)["populations"].values[-1]
        assert up - down == pytest.approx(math.cos(1), abs=1e-3)


def test_a_sweep_labels_energies_by_number_and_formulas_by_text():
    table = sl.sweep(free(atoms=100), rabi=["0 Hz", "20 Hz"])
    assert table["rabi"].values.tolist() == [0, 20]
    assert np.diff(table["energy"]) == pytest.approx(-1)
    table = sl.sweep(free(atoms=100), rabi=["x/4", (1, "x/4")])
    assert table["rabi"].values.tolist() == ["x/4", "1; x/4"] and table["converged"].all()


def test_the_command_line_prints_the_field(capsys):
    main(
        [
            "solve",
            "--atoms",
            "100",
            "--magnetization",
            "free",
            "--rabi",
            "1",
            "-0.1*x",
            "--raman",
            "0.2",
            "/um",
        ]
    )
    assert "= (1, -0.1*x), K = 0.48" in capsys.readouterr().out
    main(["evolve", "--atoms", "100", "--duration", "1", "--samples", "1", "--then", "rabi=0:40Hz"])
    assert "finished" in capsys.readouterr().out.lower()
