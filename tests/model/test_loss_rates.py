"""Loss rates with laboratory units, as rates in trap units."""

import math

import pytest

import spinlab as sl
from spinlab.dynamics.changes import loss_in_trap_units, schedule_for
from spinlab.model.setup import Setup

RATES = ("0.5 /s", "1e-13 cm^3/s", "6e-30 cm^6/s")
SETUP = Setup.of(sl.Condensate())


@pytest.mark.parametrize("reduction", ["frozen", "matched"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_conversion(dim, reduction):
    bec = sl.Condensate(dim=dim, atoms=1e5, reduction=reduction)
    omega, c = 2 * math.pi * 20, bec.beta_n / bec.copy(dim=3).beta_n
    a = math.sqrt(1.054571817e-34 / (1.443e-25 * omega))
    expected = (
        0.5 / omega,
        c * 1e5 * 1e-19 / (a**3 * omega),
        c**2 * (2 / math.sqrt(3)) ** (3 - dim) * 1e10 * 6e-42 / (a**6 * omega),
    )
    assert loss_in_trap_units(RATES, Setup.of(bec)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "rates",
    [
        ("0.5 1/s", "1e-19 m**3/s", "6e-6 um^6/s"),
        ("0.5 s^-1", "1e-13 cm³ s⁻¹", "6e-30 cm⁶/s"),
        ("5e-4 per ms", "1e-16 cm3 / ms", "6e-30 cm^6 per second"),
    ],
)
def test_other_spellings(rates):
    assert loss_in_trap_units(rates, SETUP) == pytest.approx(loss_in_trap_units(RATES, SETUP))


@pytest.mark.parametrize("library", ["pint", "astropy.units"])
def test_quantities(library):
    units = pytest.importorskip(library)
    units = units.UnitRegistry() if library == "pint" else units
    rates = (0.5 / units.s, 1e-13 * units.cm**3 / units.s, 6e-30 * units.cm**6 / units.s)
    assert loss_in_trap_units(rates, SETUP) == pytest.approx(loss_in_trap_units(RATES, SETUP))


def test_one_rate_goes_by_its_unit_and_bare_numbers_stay():
    three_body = loss_in_trap_units(RATES, SETUP)[2]
    assert loss_in_trap_units(RATES[2], SETUP) == (0, 0, three_body)
    assert loss_in_trap_units((0.1, "2", RATES[2]), SETUP) == (0.1, 2, three_body)


def test_a_stiffer_dropped_trap_raises_the_rates_with_the_density():
    before = loss_in_trap_units(RATES, SETUP)
    after = schedule_for(SETUP, {"trap": (20, 800, 800), "loss": RATES}).at(0.0)["loss"]
    assert after == pytest.approx((before[0], 2 * before[1], 4 * before[2]))


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        ((RATES[0], RATES[2]), "in place 2"),
        ("3 um", "not that of a loss rate"),
        ("-1 /s", "0 or more"),
        ((*RATES, 1), "Γ or"),
    ],
)
def test_what_is_refused(rates, cause):
    with pytest.raises(ValueError, match=cause):
        loss_in_trap_units(rates, SETUP)
