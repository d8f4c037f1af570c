import csv
import json
import threading
from dataclasses import replace
from html import escape

import holoviews as hv
import numpy as np
import pytest
import xarray as xr

import spinlab as sl
from spinlab.cli import main
from spinlab.core.cancellation import Cancelled, cancel_when
from spinlab.spectra import validation
from spinlab.spectra.davidson import Davidson
from spinlab.spectra.driver import modes_of
from tests.cases import trapped


@pytest.fixture(scope="module")
def domains():
    return sl.solve(trapped(m=0.3, q=0.5, width=12))


@pytest.fixture(scope="module")
def polar():
    return sl.Condensate(species="Na23", q="10 Hz").solve()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"count": 0}, "count must be a whole number, 1 or more"),
        ({"count": 2.5}, "whole number"),
        ({"count": 201}, "the limit is 200"),
        ({"tol": 0}, "tol must be greater than 0"),
        ({"q": 0.4}, "not stationary.*after the change of q"),
        ({"potential": sl.Harmonic(1.1)}, "after the change of potential"),
        ({"qq": 1}, "Did you mean 'q'"),
        ({"magnetization": 0}, "belongs to the state"),
        ({"q": lambda t: t}, "follow the ramp with evolve"),
        ({"q": "3 Hz"}, "no species or trap"),
        ({"rotation": 0.1}, "no plane to turn in"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_with_its_cause(domains, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sl.excitations(domains, **arguments)


@pytest.mark.filterwarnings("ignore::spinlab.SpinlabWarning")
def test_a_state_that_has_no_such_modes_is_refused(domains, monkeypatch):
    for state, cause in [
        (domains.problem, "must be a Result, got a Problem"),
        (sl.solve(domains.problem, max_steps=2), "not stationary.*'step limit'"),
        (sl.solve(domains.problem, tol=1e-2), "tol was too loose"),
        (sl.solve(trapped(), "bfsp"), "'bfsp' stops off the true state"),
        (sl.solve(sl.Problem(sl.Grid((4, 4), 32), sl.Harmonic(), -20, 0, 1)), "collapsed"),
    ]:
        with pytest.raises(ValueError, match=cause):
            sl.excitations(state)
    tiny = sl.solve(sl.Problem(sl.Grid(4, 8), sl.Harmonic(), 5, 1, 0.3))
    assert len(sl.excitations(tiny, 19)) == 19
    for count in (20, 50):
        with pytest.raises(ValueError, match="this grid has at most"):
            sl.excitations(tiny, count)
    plane = sl.solve(sl.Problem(sl.Grid((8, 8), 64), sl.Harmonic(), 100, 1, 0, 1))
    with pytest.raises(ValueError, match="falls from this state in about"):
        sl.excitations(plane, q=-100)
    monkeypatch.setattr(validation, "free_memory", lambda: 1e8)
    with pytest.raises(ValueError, match=r"count=\d+ would fit"):
        sl.excitations(plane, 200)


def test_a_solve_that_did_not_converge_says_so(domains):
    with pytest.warns(sl.SpinlabWarning, match="did not converge"):
        modes = sl.excitations(domains, max_steps=2)
    assert (modes.status, modes.converged, modes.stable) == ("step limit", False, False)
    assert modes.residuals.max() > 1e-6
    assert "NOT CONVERGED" in repr(modes) and "NOT CONVERGED" in modes._repr_html_()


@pytest.mark.parametrize("calls", [0, 4])
@pytest.mark.parametrize("how", ["Ctrl-C", "event"])
def test_a_solve_can_be_stopped(domains, monkeypatch, tmp_path, how, calls):
    stop, improve, seen = threading.Event(), Davidson.improve, []

    def interrupted(*arguments):
        if len(seen) == calls:
            if how == "Ctrl-C":
                raise KeyboardInterrupt
            stop.set()
        seen.append(1)
        return improve(*arguments)

    monkeypatch.setattr(Davidson, "improve", interrupted)
    with pytest.warns(sl.SpinlabWarning, match="stopped"):
        modes = sl.excitations(domains, stop=stop)
    assert (modes.status, modes.stable) == ("stopped", False)
    assert len(seen) <= calls + 1
    modes.save(tmp_path / "modes.nc")
    assert sl.load(tmp_path / "modes.nc").warnings == modes.warnings


def test_running_out_of_memory_is_a_status(domains, monkeypatch):
    def crowded(*_):
        raise MemoryError

    monkeypatch.setattr(Davidson, "improve", crowded)
    with pytest.warns(sl.SpinlabWarning, match="ran out of memory"):
        assert sl.excitations(domains).status == "out of memory"


def test_modes_that_the_grid_cannot_hold_are_warned_of():
    state = sl.solve(sl.Problem(sl.Grid(5, 128), sl.Harmonic(), 0, 0, 1))
    assert sl.excitations(state, 3).warnings == ()
    with pytest.warns(sl.SpinlabWarning, match="reach the walls of the box"):
        assert abs(sl.excitations(state, 30).frequencies[-1] - 10) > 0.01
    state = sl.solve(sl.Problem(sl.Grid(12, 48), sl.Harmonic(), 0, 0, 1))
    with pytest.warns(sl.SpinlabWarning, match="finer than the grid resolves"):
        assert abs(sl.excitations(state, 54).frequencies[-1] - 18) > 0.01


def test_a_long_solve_shows_a_bar(domains, monkeypatch, capsys):
    monkeypatch.setattr("spinlab.core.progress._QUIET_SECONDS", 0)
    sl.excitations(domains, progress=True)
    assert "%|" in capsys.readouterr().err


def test_a_quench_takes_the_units_of_the_condensate(polar):
    bare = sl.excitations(polar, q=-0.4)
    assert sl.excitations(polar, q="-8 Hz").growth_rate == bare.growth_rate > 0
    assert (bare.problem.q, bare.state.optimality) == (-0.4, "unchecked")
    fielded = sl.excitations(polar, field="100 mG").problem.q
    assert fielded == sl.Condensate(species="Na23", q="10 Hz", field=0.1).total_q


def test_a_free_spin_may_precess_after_a_quench():
    state = sl.solve(trapped((241, -4), None, 0.2, 12, 128))
    before, after = sl.excitations(state), sl.excitations(state, p=0.3)
    assert after.state.lam == pytest.approx(-0.3)
    assert after.frequencies == pytest.approx(before.frequencies, abs=1e-8)


def test_ringing_has_the_asked_amplitude(domains):
    mode = sl.excitations(domains)[1]
    times = np.linspace(0, np.pi / mode.frequency, 41)
    sizes = [np.linalg.norm(mode.ringing(0.01, t) - mode.state.psi) for t in times]
    assert max(sizes) * domains.problem.grid.cell_volume**0.5 == pytest.approx(0.01, rel=1e-2)


@pytest.mark.parametrize("changes", [{}, {"q": -0.4}], ids=str)
def test_modes_are_saved_and_loaded_bit_for_bit(polar, tmp_path, changes):
    modes = sl.excitations(polar, **changes)
    modes.save(path := tmp_path / "modes.nc")
    with xr.open_dataset(path) as dataset:
        dataset.sortby("component").sortby("mode", ascending=False).transpose().to_netcdf(
            tmp_path / "turned.nc"
        )
        dataset.isel(mode=[0, 1]).to_netcdf(tmp_path / "cut.nc")
    for again in (sl.load(path), sl.load(tmp_path / "turned.nc")):
        assert repr(again) == repr(modes) and again.problem == modes.problem
        for ours, theirs in ((modes, again), (modes.unstable, again.unstable)):
            for name in ("frequencies", "u", "v", "norms", "residuals"):
                assert np.array_equal(getattr(ours, name), getattr(theirs, name))
    with pytest.raises(ValueError, match="mode has 2 values in place of 8"):
        sl.load(tmp_path / "cut.nc")


def test_the_ladder_shows_every_level_and_growth_in_red(polar):
    modes = sl.excitations(polar, q=-0.4)
    hv.render(layout := modes.plot(), backend="bokeh")
    heights = [
        np.concatenate([curve["y"][::3] for curve in panel.traverse(specs=[hv.Curve])])
        for panel in layout
    ]
    assert np.sort(heights[0]) == pytest.approx(20 * modes.frequencies)
    assert heights[1].max() == pytest.approx(modes.growth_rate / polar.units.time)
    hv.render(replace(modes, status="stopped").plot(), backend="bokeh")


@pytest.mark.slow
def test_a_sweep_shows_a_mode_soften_at_a_transition(tmp_path):
    """The polar state's lowest spin wave goes as √q."""
    problem, q = trapped(m=0, width=12, intervals=128), [1e-4, 4e-4, 0.5]
    table = sl.sweep(problem, q=q, modes=3, file=tmp_path / "sweep.nc")
    lowest = table["frequencies"].sel(mode=0).values
    assert lowest[1] / lowest[0] == pytest.approx(2, rel=1e-3)
    assert table["frequencies"].values[2] == pytest.approx([0.84909313, 0.84909313, 0.85373738])
    assert table["growth_rate"].values.tolist() == [0, 0, 0]
    assert table["zero_modes"].values.tolist() == [1, 1, 1]
    xr.testing.assert_equal(sl.sweep(problem, q=q, modes=3, file=tmp_path / "sweep.nc"), table)
    xr.testing.assert_equal(sl.load(tmp_path / "sweep.nc"), table)
    with pytest.raises(ValueError, match="something other than this sweep"):
        sl.sweep(problem, q=q, modes=4, file=tmp_path / "sweep.nc")
    hv.render(layout := sl.plot_sweep(table), backend="bokeh")
    assert len(layout) == len(sl.plot_sweep(table.drop_dims("mode"))) + 1

    with pytest.warns(sl.SpinlabWarning, match="No modes: The state is not stationary"):
        biased = sl.sweep(trapped(), q=[0], method="bfsp", modes=2)
    assert biased["frequencies"].isnull().all() and biased["converged"].all()


def test_the_command_prints_a_table_in_hertz(polar, tmp_path, capsys):
    flags = ["modes", "--species", "Na23", "--q", "10", "Hz"]
    assert main([*flags, "--out", str(tmp_path / "modes.csv")]) == 0
    assert "20.0000" in next(
        s for s in capsys.readouterr().out.splitlines() if "density dipole" in s
    )
    with (tmp_path / "modes.csv").open() as file:
        written = [float(row["frequency_hz"]) for row in csv.DictReader(file)]
    assert written == pytest.approx(20 * sl.excitations(polar).frequencies)

    polar.save(saved := str(tmp_path / "state.nc"))
    for start in (flags, ["modes", saved]):
        assert main([*start, "--count", "3", "--quench", "q=-8", "Hz", "--json"]) == 0
        printed = json.loads(capsys.readouterr().out)
        assert printed["growth_rate"] == pytest.approx(sl.excitations(polar, q=-0.4).growth_rate)
        assert (len(printed["frequencies_hz"]), printed["stable"]) == (3, False)

    assert main([*flags, "--max-steps", "1"]) == 1
    for bad in (
        ["--count", "0"],
        ["--quench", "-1"],
        ["--quench", "atoms=5"],
        ["--quench", "beta_n=5"],
    ):
        assert main([*flags, *bad]) == 2
    assert main(["modes", saved, "--q", "1"]) == 2
    capsys.readouterr()
    assert main(["sweep", "--species", "Na23", "--q", "0.5", "1", "--modes", "2"]) == 0
    assert "frequencies_0,frequencies_1" in capsys.readouterr().out


def test_with_a_unit_q_is_the_models_and_keeps_the_fields_shift(capsys):
    bec = sl.Condensate(species="Na23", field="300 mG")
    state = bec.solve()
    modes = sl.excitations(state, 1, q="-20 Hz")
    assert modes.stable and modes.problem.q == pytest.approx(0.2465)
    assert sl.excitations(state, 1, q="-20 Hz", field="400 mG").problem.q == pytest.approx(1.216)
    assert sl.excitations(state, 1, q=0.5).problem.q == 0.5  # a bare q is the problem's
    swept = sl.sweep(bec, q=["-20 Hz"], modes=1)["frequencies"]
    assert swept.item() == pytest.approx(modes.frequencies[0], abs=1e-6)
    flags = ["--species", "Na23", "--field", "300", "mG", "--count", "1", "--json"]
    assert main(["modes", *flags, "--quench", "q=-20", "Hz"]) == 0
    assert json.loads(capsys.readouterr().out)["frequencies"] == pytest.approx(modes.frequencies)


def test_modes_show_their_states_note_on_frozen_axes(tmp_path):
    state = sl.Condensate(species="Na23", atoms=1e5, q=1).solve()
    for modes in (sl.excitations(state, 1), sl.excitations(state, 1, q=2)):
        modes.save(tmp_path / "modes.nc")
        (note,) = sl.load(tmp_path / "modes.nc").notes
        assert "not frozen" in note and note in repr(state)
        assert note in repr(modes) and escape(note) in modes._repr_html_()
    assert sl.excitations(sl.Condensate(atoms=100).solve(), 1).notes == ()


def test_the_modes_of_a_matched_cloud_keep_its_note_and_couplings():
    state = sl.Condensate(species="Na23", atoms=1e5, q=1, reduction="matched").solve()
    modes = sl.excitations(state, 1, q="30 Hz")
    assert (modes.problem.q, modes.problem.beta_n) == (1.5, state.problem.beta_n)
    (note,) = modes.notes
    assert "match" in note and note in repr(state)


def test_a_field_that_the_species_does_not_feel_is_refused():
    species = sl.Species("plain", mass="23 u", a0="50 bohr", a2="55 bohr")
    with pytest.raises(ValueError, match="no zeeman coefficient"):
        sl.excitations(sl.Condensate(species=species, q=1).solve(), field=0.1)


def test_a_search_is_cancelled_from_outside_and_a_stop_event_does_not_hide_that():
    state = sl.solve(sl.Problem(sl.Grid(12, 128), sl.Harmonic(), 241, 7.5, 0.3))
    for stop in (None, threading.Event()):
        with pytest.raises(Cancelled), cancel_when(lambda: True):
            sl.excitations(state, stop=stop)


def test_ctrl_c_passes_through_a_search_that_is_part_of_other_work():
    def interrupt(_share):
        raise KeyboardInterrupt

    state = sl.solve(sl.Problem(sl.Grid(12, 128), sl.Harmonic(), 241, 7.5, 0.3))
    with pytest.raises(KeyboardInterrupt):
        modes_of(state, on_progress=interrupt)
