import math
import subprocess
import sys

import pytest

import spinlab as sl
from spinlab.model.parameter_parsing import parse_parameter, parse_values
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import parse_number
from spinlab.studies.paper_exhibits import PAPER_CASES


@pytest.mark.parametrize(
    ("species", "dim", "trap", "betas"),
    [
        ("Rb87", 1, (20, 400, 400), (885.343, -4.09139)),
        ("Na23", 1, (20, 400, 400), (240.763, 7.53452)),
        ("Rb87", 3, (200, 200, 200), (879.552, -4.06462)),
        ("Na23", 3, (200, 200, 200), (239.189, 7.48524)),
        ("Na23", 2, (200, 200, 400 * math.pi), (239.189, 7.48524)),
    ],
)
def test_couplings(species, dim, trap, betas):
    bec = sl.Condensate(species=species, dim=dim, trap=trap)
    assert (bec.beta_n, bec.beta_s) == pytest.approx(betas, rel=3e-6)


@pytest.mark.parametrize(
    ("species", "energy", "length"),
    [("Rb87", 36.146062, 2.4116e-6), ("Na23", 15.311293, 4.6896e-6)],
)
def test_laboratory_units_in_and_out(species, energy, length):
    result = sl.Condensate(species=species, magnetization=0.5).solve()
    assert result.energy == pytest.approx(energy, abs=1e-6)
    assert (result.units.length, result.units.time) == pytest.approx((length, 0.007958), rel=1e-4)
    assert f"{energy * 20:.6g} Hz" in str(result)


def test_presets_carry_the_papers_rounded_couplings():
    assert sl.Condensate(**PAPER_CASES["Na23 1D lattice"]).solve().energy == pytest.approx(
        25.72898994, abs=1e-7
    )


def test_a_field_adds_to_q():
    assert sl.Condensate(species="Na23", field=0.1, q=-0.1).problem().q == pytest.approx(
        277 * 0.01 / 20 - 0.1
    )


@pytest.mark.parametrize("name", ["87Rb", "rb-87", "⁸⁷Rb", " RB 87 ", "rubidium-87"])
def test_spellings(name):
    assert sl.Condensate(species=name).species == "Rb87"


def test_a_species_of_ones_own():
    own = sl.Condensate(species=sl.Species("<b>mine", 3.816e-26, 2.646, 2.911, 277))
    assert own.problem() == sl.Condensate(species="Na23").problem()
    assert "<b>mine" not in own.solve()._repr_html_()


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("species", "Rb85", "Unknown species 'Rb85'"),
        ("atoms", 0, "1 or more"),
        ("atoms", math.inf, "finite"),
        ("magnetization", math.nan, "finite"),
        ("magnetization", 50, "write 0.5"),
        ("magnetisation", 0.5, "Did you mean 'magnetization'"),
        ("dim", 4, "1, 2 or 3"),
        ("trap", (20, 400), "three frequencies"),
        ("trap", (20, -1, 400), "greater than 0"),
        ("lattice_depth", -1, "0 or more"),
        ("formula", "x +", "Cannot read"),
    ],
)
def test_a_bad_value_is_refused_and_the_old_one_stays(name, value, message):
    bec = sl.Condensate()
    with pytest.raises(ValueError, match=message):
        setattr(bec, name, value)
    with pytest.raises(ValueError, match=message):
        sl.Condensate(**{name: value})
    assert Setup.of(bec).values == Setup.of(sl.Condensate()).values


def test_a_dropped_axis_that_is_too_soft():
    with pytest.warns(sl.SpinlabWarning, match="freezes the y axis"):
        assert sl.Condensate(trap=(400, 20, 400)).solve().converged


def test_steps_are_published():
    bec, seen = sl.Condensate(), []
    bec.param.watch(lambda event: seen.append(event.new.index), "step")
    result = bec.solve()
    assert seen == list(range(result.steps + 1)) and bec.result is result


@pytest.mark.slow
def test_importing_and_solving_loads_no_panel():
    script = "import sys, spinlab; spinlab.Condensate().solve(); "
    script += "print({'panel', 'holoviews', 'xarray'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "set()\n"
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e4", 1e4),
        ("10_000", 1e4),
        ("10 000", 1e4),
        ("10⁴", 1e4),
        ("2×10^4", 2e4),
        ("0,5", 0.5),
        ("0,125", 0.125),
        ("−0.5", -0.5),
        ("1.0D+02", 100),
        (" +.5 ", 0.5),
    ],
)
def test_typed_numbers(text, value):
    assert parse_number("q", text) == value


@pytest.mark.parametrize(
    "text", ["10,000", "10.000", "1,000,000", "nan", "1e999", "", "ten", "5 Hz", "1,2,3"]
)
def test_doubtful_numbers_are_refused(text):
    with pytest.raises(ValueError, match="atoms"):
        parse_parameter("atoms", text)


def test_ranges():
    assert parse_values("q", ["−0,3:0.3:7", "2"]) == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 2]
    with pytest.raises(ValueError, match="limit"):
        parse_values("q", ["0:1:1e12"])
