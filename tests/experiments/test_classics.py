"""Each classic's headline number against a law that does not see its data."""

import math
from functools import cache

import numpy as np
import pytest

import spinlab as sl
from spinlab.cli import main
from spinlab.experiments.classics import CLASSICS
from spinlab.model.description import Description


@cache
def run(name, **options):
    classic = sl.classic(name)
    data = classic.run(**options)
    assert (data["status"] == "finished").all()
    return data, classic.compare(data)


def curves(chart):
    return {curve.label: curve for curve in chart.curves}


@pytest.mark.slow
def test_the_period_of_spin_mixing_is_the_pendulums():
    _, result = run("spin-mixing")
    assert result.ours == pytest.approx(result.theory, rel=2e-3)


@pytest.mark.slow
def test_the_domains_have_bogoliubovs_size():
    data, result = run("quench")
    assert abs(result.ours - result.theory) < 3 * result.error < 0.05 * result.theory
    first, second = data["spin_density"].isel(time=-1, shot=[0, 1]).sel(spin_axis="x").values
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.7  # each shot has domains of its own


@pytest.mark.slow
def test_pairs_grow_and_are_squeezed_as_bogoliubov_says():
    data, result = run("pairs")
    assert abs(result.ours - result.theory) < 3 * result.error < 0.12 * result.theory
    theory, shots = result.charts[1].curves
    early = data["time"].values < 45
    expected = np.interp(shots.x[early], theory.x, theory.y)
    assert expected.min() < -15
    # A variance from n shots scatters by √(2/n), which is 0.19 dB.
    assert shots.y[early] == pytest.approx(expected, abs=0.7)


@pytest.mark.slow
def test_the_resonances_lie_where_bogoliubov_puts_them():
    _, result = run("spin-resonances")
    theory, shots = result.charts[0].curves
    assert abs(result.ours - result.theory) < 4 * result.error
    deviations = (shots.y - np.interp(shots.x, theory.x, theory.y)) / shots.error
    assert np.sqrt(np.mean(deviations**2)) < 2
    assert shots.x[shots.y.argmax()] == pytest.approx(theory.x[theory.y.argmax()], abs=20)


@pytest.mark.slow
def test_ramsey_fringes_fade_as_for_atoms_at_rest_and_an_echo_restores_them():
    data, result = run("ramsey")
    assert result.ours == pytest.approx(result.theory, abs=2e-3)
    spin = (data["populations"] * data["component"]).sum("component")
    assert abs(spin.sel(echo=0).isel(T=-1)) < 0.05
    assert spin.sel(echo=180).values == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_the_width_rings_at_the_bogoliubov_frequency():
    _, result = run("collective-mode")
    assert result.ours == pytest.approx(result.theory, rel=1e-3)


@pytest.mark.slow
def test_the_wound_cloud_conserves_its_total_angular_momentum_and_shows_rings():
    data, result = run("coreless-vortex")
    assert result.ours == pytest.approx(result.theory, abs=1e-3)
    assert result.ours < -0.5
    image = data["image"]
    centre = image.sel(image_x=0, image_y=0, method="nearest") / image.max(("image_x", "image_y"))
    assert centre.sel(component=1) > 0.9
    assert (centre.sel(component=[0, -1]) < 0.05).all()


@pytest.mark.slow
def test_stirring_makes_as_many_vortices_as_the_ground_state_has_but_only_above_a_threshold():
    _, result = run("vortex-lattice")
    assert result.theory >= 5
    assert abs(result.ours - result.theory) <= 1
    vortices, momenta = map(curves, result.charts)
    assert vortices["stirred"].y[0] == 0 < vortices["ground state"].y[0]
    assert momenta["stirred"].y[0] == pytest.approx(momenta["no vortices"].y[0], rel=0.1)
    assert 0.7 < momenta["stirred"].y[-1] / momenta["rigid body"].y[-1] < 1


@pytest.mark.parametrize("name", CLASSICS)
def test_a_classic_tells_its_story_and_survives_its_file(name, tmp_path):
    classic = sl.classic(name.upper().replace("-", " "))
    assert "In the manner of" in classic.sources
    assert all(text in repr(classic) for text in (classic.question, classic.seen, classic.left_out))
    classic.experiment.save(tmp_path / "copy.toml")
    again = sl.load(tmp_path / "copy.toml")
    assert again.description == classic.experiment.description
    assert (again.classic, again.run_options) == (name, classic.experiment.run_options)


def test_an_unknown_classic_is_refused_with_the_names():
    with pytest.raises(ValueError, match=r"'pair'.*pairs"):
        sl.classic("pair")


def test_the_theory_follows_a_free_value_and_refuses_other_changes():
    classic = sl.classic("pairs")
    options = classic.experiment.run_options | {"shots": 300}
    table = classic.experiment.description.as_dict()
    table["steps"][1] |= {"field": "100 mG", "duration": "150 ms"}
    data = sl.Experiment(Description.from_dict(table)).run(**options)
    result = classic.compare(data)
    assert abs(result.ours - result.theory) < 4 * result.error
    assert math.isfinite(result.ours) and "±" in str(result)
    for other in (
        data.isel(shot=slice(10)),
        sl.Experiment(Description.from_dict(table)).pulse(0.1).run(**options),
    ):
        with pytest.raises(ValueError, match="does not cover these data"):
            classic.compare(other)


def test_arguments_of_run_override_the_set_ups_own():
    data = sl.classic("pairs").run(shots=3, samples=4)
    assert (data.sizes["shot"], data.sizes["time"], data.attrs["model"]) == (3, 5, "single-mode")


@pytest.mark.parametrize(
    ("table", "error"),
    [
        ("shots = -1", "line 5: shots"),
        ("shot = 3", "line 5.*shots"),
        ("atoms = 5", "belongs above the first"),
        ('measure = ["densty"]', "line 5.*density"),
        ('classic = "mine"', "line 5.*'mine'"),
    ],
)
def test_a_mistake_in_the_run_table_names_its_line(table, error, tmp_path):
    path = tmp_path / "bad.toml"
    path.write_text(f'[[steps]]\ndo = "hold"\nduration = 1\n[run]\n{table}\n')
    with pytest.raises(ValueError, match=error):
        sl.load(path)


def test_the_command_runs_a_classic_by_its_name(tmp_path, capsys):
    assert main(["run", "pairs", "--shots", "50", "--out", str(tmp_path / "pairs.nc")]) == 0
    data = sl.load(tmp_path / "pairs.nc")
    assert data.sizes["shot"] == 50
    assert str(sl.classic("pairs").compare(data)) in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_while_pairs_are_few_many_shots_on_the_resonance_meet_the_theory_closely():
    classic = sl.classic("spin-resonances")
    table = classic.experiment.description.as_dict()
    table["steps"][0]["q"]["values"], table["steps"][0]["duration"] = [-40], "6 ms"
    result = classic.compare(
        sl.Experiment(Description.from_dict(table)).run(shots=1000, samples=2, tol=1e-3)
    )
    assert abs(result.ours - result.theory) < 3 * result.error < 0.12 * result.theory
