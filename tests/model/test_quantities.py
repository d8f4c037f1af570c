"""Parameters with laboratory units."""

import copy
import json
import pickle
from urllib.parse import parse_qsl

import numpy as np
import pytest
from scipy import constants as si

import spinlab as sl
from spinlab.cli import main
from spinlab.model.parameter_parsing import parse_parameter, parse_values, query_of, read_words
from spinlab.model.parameters import checked
from spinlab.model.setup import Setup

LAB = {
    "dim": 2,
    "atoms": 300,
    "trap": "20 25 400 Hz",
    "q": "-20 Hz",
    "p": "1 nK",
    "field": "30 mG",
    "lattice_depth": "0.5 Er",
    "lattice_period": (4.0, "8 µm"),
    "half_width": ("15 um", "0.012 mm"),
    "intervals": 32,
}


@pytest.mark.parametrize("frequency", [20, 22])
def test_a_value_keeps_its_unit_when_the_trap_changes(frequency):
    bec = sl.Condensate(
        **LAB, gradient="5 mG/cm", rotation="5 Hz", spin_orbit="0.1 mm/s", magnetization=None
    )
    bec.trap = (frequency, "25 Hz", "0.4 kHz")
    problem, omega = bec.problem(), 2 * np.pi * frequency
    length = np.sqrt(si.hbar / 1.443e-25 / omega)
    periods = np.array([4, 8e-6 / length])
    assert (bec.q, bec.lattice_period, bec.trap[2]) == ("-20 Hz", (4, "8 µm"), "0.4 kHz")
    assert problem.q == pytest.approx((-20 + 71.9 * 0.03**2) / frequency)
    assert problem.p == pytest.approx(1e-9 * si.k / si.h / frequency)
    assert problem.rotation == pytest.approx(5 / frequency)
    assert problem.spin_orbit == pytest.approx((1e-4 / length / omega,))
    force = si.value("Bohr magneton") * 5e-5 / 2
    assert problem.gradient == pytest.approx(force * length / si.hbar / omega)
    assert problem.grid.half_width == pytest.approx((15e-6 / length, 12e-6 / length))
    lattice = problem.potential.terms[1]
    np.testing.assert_allclose(
        [lattice.period, lattice.depth], [periods, np.pi**2 / 4 / periods**2]
    )
    assert bec.copy(species="Rb87 F=2").problem().gradient == -problem.gradient


def test_text_survives_copies_files_and_links(tmp_path):
    atom = sl.Species("Mine", "86.909 u", "101.8 bohr", 5.313, 71.9)
    bec = sl.Condensate(species=atom, **LAB)
    values = Setup.of(bec).values
    assert {name: values[name] for name in LAB} == LAB
    bec.save(tmp_path / "a.toml")
    bec.solve().save(tmp_path / "a.nc")
    result = sl.load(tmp_path / "a.nc")
    assert "frozen axes" in str(result)
    linked = {name: parse_parameter(name, text) for name, text in parse_qsl(query_of(LAB))}
    for other in (
        copy.copy(bec),
        pickle.loads(pickle.dumps(bec)),
        sl.load(tmp_path / "a.toml"),
        sl.Condensate(**result.setup),
        sl.Condensate(species=atom, **linked),
    ):
        assert Setup.of(other).values == values


def test_a_species_in_bohr_radii():
    atom = sl.Species("Rb", "86.9 u", "101.8 bohr", "100.4 a0")
    assert (atom.mass, atom.a0) == ("86.9 u", "101.8 bohr")
    energy = sl.Condensate(species=atom, atoms=1000).solve().energy
    assert energy == pytest.approx(7.826690, rel=1e-4)
    with pytest.warns(sl.SpinlabWarning, match="'101.8 bohr'"):
        sl.Condensate(species=sl.Species("Rb", 1.443e-25, 101.8, 100.4)).solve()
    assert not sl.Species("Resonant", 1.443e-25, "101.8 nm", "100.4 nm").cautions
    with pytest.raises(ValueError, match="u or kg"):
        sl.Species("Rb", "87 um", 5, 5)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("q", "5 mG", "Use Hz, kHz, nK, µK or Er"),
        ("q", ("5 Hz", "6 Hz"), "must be a number"),
        ("field", "5 Hz", "G, mG or µT"),
        ("trap", "20 400 Hz", "three frequencies"),
        ("trap", (20, 400, "-1 kHz"), "greater than 0"),
        ("lattice_depth", "-5 Er", "0 or more"),
        ("lattice_period", "5 Er", "nm, µm or bohr"),
        ("half_width", "0 um", "greater than 0"),
        ("atoms", "5 Hz", "must be a number"),
    ],
)
def test_a_wrong_unit_is_refused_when_it_is_set(name, value, message):
    bec = sl.Condensate()
    with pytest.raises(ValueError, match=message):
        setattr(bec, name, value)
    assert Setup.of(bec) == Setup.of(sl.Condensate())


def test_two_periods_have_no_one_recoil_energy():
    with pytest.raises(ValueError, match="Er has no single value"):
        sl.Condensate(**LAB | {"q": "0.1 Er"}).problem()


def test_the_words_of_flags():
    assert checked("q", read_words("q", ["-20", "Hz"])) == "-20 Hz"
    assert checked("trap", read_words("trap", ["20", "400", "400", "Hz"])) == "20 400 400 Hz"
    assert checked("trap", read_words("trap", ["20", "400", "0.4 kHz"])) == (20, 400, "0.4 kHz")
    for words in (
        ["0:20:3", "Hz"],
        ["0:20:3 Hz"],
        ["0Hz:20Hz:3"],
        ["0", "10", "20", "Hz"],
        ["0 Hz", "10 Hz", "20 Hz"],
    ):
        assert parse_values("q", words) == ["0 Hz", "10 Hz", "20 Hz"]
    for doubtful in ("500Hz:2kHz:3", "500:2kHz:3"):
        with pytest.raises(ValueError, match="one unit"):
            parse_values("q", [doubtful])


def test_flags_and_sweeps(capsys, tmp_path):
    def numbers(*words):
        assert main([*words, "--atoms", "500", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    bec = sl.Condensate(atoms=500)
    energies = [bec.copy(q=q).solve().energy for q in (-1, -0.5, 0)]
    one = numbers("solve", "--q", "-20", "Hz", "--trap", "0.02", "0.4", "0.4", "kHz")
    assert one["energy"] == energies[0]
    swept = numbers("sweep", "--q", "-20:0:3", "Hz", "--field", "0", "mG")
    assert (swept["q"], swept["q_unit"], swept["energy"]) == ([-20, -10, 0], ["Hz"] * 3, energies)
    assert parse_values("lattice_depth", ["1 0 Er", "2 0 Er"]) == ["1 0 Er", "2 0 Er"]

    for _ in ("computed", "resumed"):
        table = sl.sweep(bec, q=["-20 Hz", "-0.01 kHz", 0], file=tmp_path / "a.nc")
        assert (table.q.values.tolist(), table.q.units) == ([-20, -10, 0], "Hz")
        assert table.energy.values.tolist() == energies
    assert sl.sweep(bec, q=["-20 Hz", -0.5]).q.values.tolist() == ["-20 Hz", "-0.5"]


@pytest.mark.parametrize(
    ("name", "text", "same"),
    [
        ("q", "-20 Hz*h", "-20 Hz"),
        ("q", "1 nK kB", "1 nK"),
        ("field", "300 mGauss", 0.3),
        ("gradient", "5 mG cm^-1", "5 mG/cm"),
        ("gradient", "5 mG·cm⁻¹", "5 mG/cm"),
        ("half_width", "1e6 Bohr radii", "1e6 bohr"),
        ("trap", "(0.03, 0.4, 0.5) kHz", (30, 400, 500)),
        (
            "formula",
            "500 Hz*exp(-(x/5um)^2) + 3 nK*x^2/2 um^2",
            "500*Hz*exp(-(x/(5*um))^2) + 1.5*nK*(x/um)^2",
        ),
    ],
)
def test_units_as_on_paper(name, text, same):
    ours, theirs = (sl.Condensate(**{name: value}).problem() for value in (text, same))
    assert ours.physics == theirs.physics and ours.grid == theirs.grid
    assert ours.potential_values == pytest.approx(theirs.potential_values)


@pytest.mark.parametrize("text", ["72 Hz/G^2", "0.072 kHz/G²", "7.2 kHz / mT**2"])
def test_a_zeeman_coefficient_with_its_unit(text):
    assert sl.Species("Rb", "87 u", 5.4, 5.3, text).zeeman == pytest.approx(72)


def test_couplings_with_units_are_sent_to_the_species():
    with pytest.raises(ValueError, match="Species with those scattering lengths"):
        sl.Condensate(couplings=("100 bohr", "1 bohr"))
