"""The table of parameters, and the model that is made from it."""

import copy
import pickle

import numpy as np
import pytest

import spinlab as sl
from spinlab.core.messages import InputError
from spinlab.model.grid_choice import bounding_clouds
from spinlab.model.parameter_parsing import parse_parameter
from spinlab.model.parameters import TABLE


@pytest.mark.parametrize("row", [row for row in TABLE.values() if row.slider], ids=lambda r: r.name)
def test_both_ends_of_a_slider_are_accepted_and_are_params_soft_bounds(row):
    for end in row.slider[:2]:
        sl.Condensate(**{row.name: (end,) * 3 if row.name == "trap" else end})
    if row.shape not in ("tuple", "formulas"):
        declared = sl.Condensate.param[row.name]
        assert declared.get_soft_bounds() == row.slider[:2] and declared.bounds == row.bounds


def test_help_lists_every_parameter_with_its_default_and_unit():
    text = sl.Condensate.__doc__
    assert all(f"\n{name} : default {row.default!r}\n" in text for name, row in TABLE.items())
    assert "A bare number is in G; text may have the unit G, mG or µT." in " ".join(text.split())


def test_derived_values_follow_every_way_of_setting_a_parameter():
    bec, seen = sl.Condensate(), []
    per_atom = bec.beta_n / bec.atoms
    bec.param.watch(lambda _: seen.append(bec.beta_n / per_atom), "atoms")
    bec.atoms = 10
    with bec.param.update(atoms=20):
        pass
    assert seen == pytest.approx([10, 20, 10])


def test_the_chosen_grid_does_not_depend_on_earlier_choices():
    bec = sl.Condensate(atoms=123_456, lattice_depth=17.3)
    bounding_clouds._extent_in_formula.cache_clear()
    first = bec.problem().grid
    bounding_clouds._extent_in_formula.cache_clear()
    for atoms in (123_000, 124_000):
        bec.copy(atoms=atoms, lattice_depth=17.2).problem()
    assert bec.problem().grid == first


def test_the_range_of_the_magnetization_follows_the_species():
    bec = sl.Condensate(magnetization=1.5, species="Na23 F=2")
    assert bec.param["magnetization"].bounds == (-2, 2)
    assert sl.Condensate.param["magnetization"].bounds == (-1, 1)
    bec.species = "Na23"
    with pytest.raises(ValueError, match="between -1 and 1"):
        bec.problem()
    bec.magnetization = None
    assert bec.solve().problem.magnetization is None


@pytest.mark.parametrize(
    ("names", "betas"),
    [
        (["Na23 F=2", "²³Na (F = 2)", "sodium f2"], (242.966174, 12.061236, -13.028714)),
        (["Rb87 F=2", "87Rb, F=2"], (831.259571, 9.909985, 0.313607)),
    ],
)
def test_the_couplings_of_spin_two(names, betas):
    for name in names:
        problem = sl.Condensate(species=name).problem()
        assert problem.spin == 2
        # These are the rows of spin2.csv, whose atoms are a little heavier than the model's.
        ratios = np.divide((problem.beta_n, problem.beta_s, problem.beta_a), betas)
        assert ratios == pytest.approx(1, abs=5e-4) and np.ptp(ratios) < 2e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda bec: pickle.loads(pickle.dumps(bec))]
)
def test_copies_share_nothing_and_leave_the_watchers_behind(duplicate):
    bec = sl.Condensate(species="Rb87 F=2", magnetization=1.5, lattice_depth=(5, 0), dim=2)
    seen = []
    bec.param.watch(lambda event: seen.append(event.new), "q")
    bec.solve()
    other = duplicate(bec)
    assert repr(other) == repr(bec) and other.result.energy == bec.result.energy
    other.q = 0.3
    assert (bec.q, seen) == (0, [])


def test_the_error_of_lambda_allows_for_a_tiny_minority():
    # On one rim of the cloud or on both, the minority gives the same E to 1e-11.
    study = sl.convergence(
        sl.Condensate(
            atoms=209000,
            magnetization=-0.999999,
            q=-17,
            trap=(13.1, 672, 672),
            formula="x^2/2+0.159*x",
        )
    )
    for lam in (0.3372036, 0.3372247):
        assert abs(study.results["given"].lam - lam) < study.errors["lam"] < 2e-4


@pytest.mark.parametrize("name", TABLE)
@pytest.mark.parametrize("value", ["5 kg; (; 1; 2", {"x": 1}, 1j, [1, [2], 3]])
def test_every_refusal_carries_its_parameter(name, value):
    if name == "potential_file" and isinstance(value, str):
        value = 5  # any text names a file
    for give in (parse_parameter, lambda name, value: sl.Condensate(**{name: value})):
        with pytest.raises(InputError) as refusal:
            give(name, value)
        assert refusal.value.message.parameter == name


@pytest.mark.parametrize(
    ("values", "parameter"),
    [
        ({"formula": "y^2"}, "formula"),
        ({"formula": "x^2", "potential_file": "a.csv"}, "formula"),
        ({"potential_file": "absent.csv"}, "potential_file"),
        ({"couplings": (0.1, 0.01, 0.01)}, "couplings"),
        ({"lattice_depth": (1, 2)}, "lattice_depth"),
        ({"half_width": (8, 8)}, "half_width"),
        ({"rotation": 0.5}, "rotation"),
        ({"field": 1, "species": sl.Species("Own", "40 u", 2, 3)}, "field"),
    ],
)
def test_so_does_one_of_values_that_do_not_go_together(values, parameter):
    with pytest.raises(InputError) as refusal:
        sl.Condensate(**values).problem()
    assert refusal.value.message.parameter == parameter
