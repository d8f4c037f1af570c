"""What the side panel shows, and what its controls do to the model."""

import threading
from dataclasses import replace

import pytest

import spinlab as sl
from spinlab.model.parameters import TABLE, Slider
from spinlab.ui.lab.setup_text import result_snippet
from spinlab.ui.lab.sidebar import in_use, side_forms
from spinlab.ui.lab.solve_frames import status_html
from spinlab.ui.lab.solve_source import ROTATING_TOL, SolveSource
from spinlab.ui.pages.gallery import PICTURES, all_entries
from spinlab.ui.shell.frame_builder import numbers_html
from spinlab.ui.shell.model_changes import APP_DEFAULTS, model_changes
from spinlab.ui.shell.view import View


def controls(model, **view):
    return {c["key"]: c for form in side_forms(model, View(**view)).values() for c in form}


def changed(model, key, text, laboratory=False):
    return model.copy(**model_changes(model, key, text, laboratory))


def test_the_first_screen_has_few_controls_and_a_set_up_adds_those_that_it_uses():
    def keys(model):
        return [c["key"] for c in side_forms(model, View(), in_use(model))["physics"]]

    sliders = ["atoms", "magnetization", "field", "trap_frequency", "lattice_depth"]
    first = ["species", "species", *sliders, "dim"]
    assert keys(sl.Condensate()) == first
    assert keys(sl.Condensate(dim=2, q=0.1)) == [*first, "rotation", "q"]


def test_every_row_of_the_table_has_a_control_with_its_range(monkeypatch):
    monkeypatch.setitem(TABLE, "p", replace(TABLE["p"], slider=Slider(-7, 7, 0.5)))
    shown = controls(sl.Condensate(dim=3, lattice_depth=1, species="Na23 F=2"))
    assert TABLE.keys() - shown.keys() == {"potential_file", "reduction"}  # 3D drops no axis
    assert {"beta_s", "beta_a", "table", "lattice_period_z", "spin_orbit_y"} <= shown.keys()
    assert (shown["p"]["max"], shown["magnetization"]["max"]) == (7, 2)


def test_the_trap_slider_scales_the_kept_axes_and_its_change_outlasts_a_new_dimension():
    cigar = changed(sl.Condensate(), "trap_frequency", "0.04 kHz")
    assert cigar.trap == (40, 400, 400) and controls(cigar)["trap_frequency"]["max"] == 400
    assert changed(cigar, "dim", "2").trap == (100, 100, 1000)
    oval = sl.Condensate(dim=2, trap=(50, 100, 1000))
    assert changed(oval, "trap_frequency", "25").trap == (25, 50, 1000)
    assert controls(oval)["trap_frequency"]["max"] == 500
    for text in ("0", "fast", "3 µm"):
        with pytest.raises(ValueError, match="trap"):
            changed(cigar, "trap_frequency", text)


@pytest.mark.parametrize("key", all_entries())
def test_a_card_has_the_sliders_that_it_names_in_the_open(key):
    entry = all_entries()[key]
    model = sl.Condensate(**APP_DEFAULTS | {k: v for k, v in entry.settings.items() if k in TABLE})
    forms = side_forms(model, View(), in_use(model))
    labels = {
        form: {c.get("label", "").partition(" <i>")[0] for c in forms[form]} - {""}
        for form in forms
    }
    named = {label for each in labels.values() for label in each if label in entry.instruction}
    assert named <= labels["physics"]
    quenched = {part.partition(":")[0] for part in entry.settings.get("quench_from", "").split("|")}
    assert quenched - {""} <= {control["key"] for control in forms["physics"]}
    assert entry.line.endswith(".") and entry.instruction.endswith(".")


def test_laboratory_units_on_the_sliders_and_in_the_boxes():
    model = sl.Condensate(q=0.5, p="3 nK", trap="20 400 400 Hz")
    shown = controls(model, units="um")
    assert [shown["q"][key] for key in ("text", "unit", "max")] == ["10", "Hz", 40]
    assert (shown["p"]["text"], shown["gradient"]["unit"]) == ("3 nK", "mG/cm")
    assert changed(model, "q", "-20", laboratory=True).q == "-20 Hz"
    assert changed(model, "q", "5 nK", laboratory=True).q == "5 nK"
    assert changed(model, "trap_x", "0.04 kHz").units.frequency == 40
    with pytest.raises(ValueError, match="Use Hz"):
        changed(model, "q", "3 µm")


def test_one_drag_turns_a_ferromagnet_into_an_antiferromagnet():
    model = sl.Condensate(magnetization=0.5)
    before = controls(model)["beta_s"]
    dragged = changed(model, "beta_s", str(before["max"]))
    assert (dragged.solve().phase, dragged.beta_n) == (
        "antiferromagnetic",
        pytest.approx(model.beta_n),
    )
    assert controls(dragged)["beta_s"]["min"] == before["min"] < model.beta_s
    assert changed(dragged, "species", "Rb87").couplings is None


def test_spin_orbit_coupling_frees_m_and_says_so():
    model = changed(sl.Condensate(magnetization=0.5), "spin_orbit", "1")
    assert model.magnetization is None and "spin-orbit" in controls(model)["magnetization"]["help"]
    with pytest.raises(ValueError, match="does not conserve M"):
        changed(model, "magnetization", "0.2")


def test_what_belongs_to_an_axis_follows_the_dimension():
    model = sl.Condensate(dim=2, trap=(50, 50, 1000), rotation=0.3, atoms=100)
    model = changed(changed(model, "lattice_depth_y", "5"), "spin_orbit_y", "1")
    assert (model.lattice_depth, model.spin_orbit) == ((0, 5), (0, 1))
    assert changed(model, "dim", "3").lattice_depth == (0, 5, 5)
    assert not changed(model, "dim", "1").problem().further_terms


@pytest.mark.slow
@pytest.mark.parametrize(("atoms", "word"), [(12, "Converged"), (1, "Too slow")])
def test_the_flow_of_a_few_atoms_ends(atoms, word):
    solve_source = SolveSource(
        sl.Condensate(atoms=atoms, magnetization=0.5), View(method="cngf"), None
    )
    while not solve_source.ended:
        solve_source.advance(1, 20, 1, threading.Event())
    last = solve_source.computed_states[-1].value
    assert word in status_html(last) and last.result.steps < 25_000


def test_half_an_atom_is_not_none():
    assert "0.5 atoms" in numbers_html(sl.Condensate(atoms=1).solve())


@pytest.mark.parametrize("key", all_entries())
def test_each_entry_of_the_gallery_has_a_picture_and_a_set_up(key):
    settings = all_entries()[key].settings
    sl.Condensate(
        **APP_DEFAULTS | {name: value for name, value in settings.items() if name in TABLE}
    )
    assert 1000 < len((PICTURES / f"{key}.png").read_bytes()) < 40_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "phase"),
    [
        ("domains", "spin domains"),
        ("cyclic", "cyclic"),
        ("stripes", "stripes"),
        ("coreless", "coreless vortex"),
        ("vortex-lattice", "vortex lattice"),
    ],
)
def test_the_gallery_shows_what_it_names(key, phase):
    values = {name: value for name, value in all_entries()[key].settings.items() if name in TABLE}
    result = sl.Condensate(**APP_DEFAULTS | values).solve(tol=ROTATING_TOL)
    assert result.phase == phase and (18 <= len(result.vortices) <= 24) == (key == "vortex-lattice")


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("units", ["trap", "um"])
def test_the_transverse_field_takes_numbers_pairs_and_formulas(dim, units):
    model = changed(sl.Condensate(dim=dim, trap=(50, 50, 1000)), "rabi", "2")
    shown = controls(model, units=units)
    assert model.magnetization is None and "transverse field" in shown["magnetization"]["help"]
    assert shown["rabi"]["value"] == shown["rabi_x"]["value"] == (2 if units == "trap" else 100)
    assert shown["rabi_y"]["value"] == 0 and "rabi_z" not in shown
    model = changed(model, "rabi_y", "-0.5*x", units == "um")
    shown = controls(model, units=units)
    assert [shown[key]["type"] for key in ("rabi", "rabi_x", "rabi_y")] == [
        "textbox", "slider", "textbox",
    ]  # fmt: skip
    assert changed(model, "rabi", shown["rabi"]["value"]).rabi == model.rabi == (2, "-0.5*x")


def test_the_side_panel_follows_the_match_to_3d():
    matched = sl.Condensate(dim=2, trap=(219, 219, 11.7), reduction="matched", atoms=100)
    shown = controls(matched)
    assert shown["reduction"]["value"] == "matched" and shown["trap_frequency"]["max"] > 219
    assert "reduction" not in controls(matched.copy(dim=3))
    assert "formula" in controls(sl.Condensate(reduction="matched", formula="-x^2"))


def test_the_python_of_a_problem_keeps_the_formulas_of_its_transverse_field():
    field = (sl.Formula("0.5*x"), 1.0)
    result = sl.solve(sl.Problem(sl.Grid(8, 64), beta_n=10, magnetization=None, rabi=field))
    exec(result_snippet(result), names := {})
    assert names["result"].energy == pytest.approx(result.energy, abs=1e-8)
