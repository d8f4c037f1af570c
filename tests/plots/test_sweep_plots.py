"""The numbers and labels that plot_sweep draws."""

import holoviews as hv
import numpy as np
import pytest

import spinlab as sl
from spinlab.model.setup import Setup
from spinlab.plots.tables.sweep_plots import (
    in_laboratory_units,
    plot_table,
    sweep_plots,
    with_theory,
)
from spinlab.studies.single_mode_theory import single_mode_ground_state

SMALL = sl.Condensate(species="Na23", atoms=500, half_width=8, intervals=64)


def plots_of(table):
    return sweep_plots(plot_table(table))


def test_a_sweep_over_m_has_no_jump_at_its_ends():
    table = sl.sweep(sl.Condensate(species="Na23"), magnetization=[-1, -0.9, 0.9, 1])
    _, energy, mu, lam = (next(iter(plot.traces.values()))[1] for plot in plots_of(table))
    assert np.isfinite(energy).all() and table["lam"].values[-1] == 0
    assert np.isnan([mu, lam]).tolist() == [[True, False, False, True]] * 2


def test_a_sweep_over_m_marks_the_critical_q_on_both_sides():
    table = sl.sweep(sl.Condensate(species="Na23", q=0.1), magnetization=[-0.8, -0.4, 0.4, 0.8])
    left, right = plots_of(with_theory(table))[0].traces["critical q"][0][::3]
    assert 0.4 < right < 0.8 and left == pytest.approx(-right)


def test_an_axis_and_its_critical_q_are_in_the_unit_that_was_given():
    bec = sl.Condensate(species="Na23", magnetization=0.6)
    critical = 20 * single_mode_ground_state(bec.solve()).critical_q
    given = with_theory(sl.sweep(bec, q=["0 Hz", "2 Hz", "4 Hz"]))
    converted = in_laboratory_units(with_theory(sl.sweep(bec, q=[0, 0.1, 0.2])), Setup.of(bec))
    for table, atoms in ((given, 1), (converted, 1e4)):
        plot = plots_of(table)[0]
        assert plot.x_label == "Zeeman shift q (Hz)"
        assert plot.traces["critical q"][0][:2] == pytest.approx([critical] * 2, rel=2e-3)
        assert plot.traces["m = +1, single mode"][1][0] == pytest.approx(0.8 * atoms)


def test_the_diagram_of_spin_2_has_its_borders_and_species():
    table = sl.spin2_diagram(beta_s=[-1, 3, 7], beta_a=[-8, 4])
    (plot,) = plots_of(table)
    assert [label[2] for label in plot.labels] == ["Rb87 F=2", "Na23 F=2"]
    ends = np.column_stack(plot.traces["theory"])[1::3]
    assert ends == pytest.approx(np.array([[0, 10], [9, 0], [-0.7, -14]]))
    (flipped,) = plots_of(table.transpose("beta_a", "beta_s", ...))
    np.testing.assert_allclose(flipped.traces["theory"], plot.traces["theory"][::-1])


def test_uneven_values_of_a_diagram_stand_at_equal_distances_with_their_labels():
    table = sl.sweep(SMALL, magnetization=[0.6, 0, 0.3], q=[-0.1, 0.001, 2])
    phases, share = plots_of(with_theory(table))
    assert not phases.x_ticks and phases.bounds[::2] == pytest.approx((-0.15, 0.75))
    assert phases.y_ticks == ((0, "−0.1"), (1, "0.001"), (2, "2"))
    table = table.sortby("magnetization")
    assert (
        np.take(phases.words, phases.values.astype(int)).tolist() == table["phase"].values.tolist()
    )
    assert share.values == pytest.approx(table["populations"].sel(component=0).values)
    assert 1 < phases.traces["theory"][1][-1] < 2


def test_each_of_a_few_species_gets_its_own_curves():
    table = sl.sweep(SMALL, species=["Na23", "Rb87"], q=[0.1, 0], modes=1)
    panels = sl.plot_sweep(table, theory=True).values()
    assert len(panels) == 10 and hv.render(panels[6]).title.text == "species = Rb87"
    curve = next(iter(panels[6]))
    assert curve["y"] == pytest.approx(table["energy"].sel(species="Rb87", q=[0, 0.1]).values)
    (_, energy, *_) = plots_of(table.isel(q=0))
    assert energy.x_ticks == ((0, "Na23"), (1, "Rb87"))


def test_points_that_did_not_converge_are_left_out():
    table = sl.sweep(SMALL, q=[0, 0.1, 0.2])
    table["status"][1] = "stalled"
    for plot in plots_of(table):
        assert all(np.isnan(y).tolist() == [False, True, False] for _, y in plot.traces.values())
