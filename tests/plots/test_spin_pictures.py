import holoviews as hv
import numpy as np
import pytest

import spinlab as sl
from spinlab.core import spin
from spinlab.plots.history import HistoryAxes, energy_plot
from spinlab.plots.planes import cross_section, image_plots
from spinlab.plots.result_plots import central_spinor, harmonics
from spinlab.plots.spin_and_phase import (
    ARROWS,
    RODS,
    arrow_strip,
    hue_codes,
    hue_palette,
    nematic_axes,
    spin_images,
)
from spinlab.plots.state import Picture, Snapshot
from spinlab.plots.style import LIGHT


@pytest.fixture(scope="module")
def turning():
    bec = sl.Condensate(dim=2, trap=(50, 50, 1000), atoms=1300, magnetization=1, rotation=0.45)
    return bec.solve(tol=1e-5)


def shafts(trace):
    points = (trace[0] + 1j * trace[1]).reshape(-1, 6)
    return points[:, 1] - points[:, 0]


def test_a_ferromagnet_has_tilted_arrows_and_a_polar_cloud_upright_rods():
    tilted = arrow_strip(sl.Condensate(magnetization=0.5).solve(), Picture()).traces
    assert np.angle(shafts(tilted[ARROWS])) == pytest.approx([np.pi / 6] * 17)
    assert len(tilted[RODS][0]) == 0
    polar = arrow_strip(sl.Condensate(species="Na23", q=0.1).solve(), Picture()).traces
    x, y = (values[:18] for values in polar[RODS])
    assert len(polar[ARROWS][0]) == 0 and np.ptp(y) > 4 * np.ptp(x)


@pytest.mark.parametrize(
    ("spinor", "axis"),
    [
        ((0, 1, 0), (0, 0, 1)),
        ((1, 0, -1), (1, 0, 0)),
        ((1, 0, 1), (0, 1, 0)),
        ((1, 0, 0, 0, 1), (0, 0, 1)),
        ((1, 0, 0, 2**0.5, 0), (0, 0, 0)),
    ],
)
def test_the_nematic_axis(spinor, axis):
    spinor = np.array(spinor)[:, None] / np.linalg.norm(spinor)
    assert abs(nematic_axes(spinor)[:, 0]) == pytest.approx(axis, abs=1e-12)


@pytest.mark.parametrize("size", [1, 2])
def test_a_ferromagnets_shape_is_a_ring_about_its_spin(size):
    theta, phi = np.random.default_rng(0).random((2, 50)) * [[np.pi], [2 * np.pi]]
    wave = spin.coherent(size, 0.6 * size) @ harmonics(size, theta, phi)
    along = 0.8 * np.sin(theta) * np.cos(phi) + 0.6 * np.cos(theta)
    peak = {1: 3 / 8, 2: 15 / 32}[size] / np.pi
    assert abs(wave) ** 2 == pytest.approx(peak * (1 - along**2) ** size)


def test_a_vortex_is_marked_and_its_phase_runs_through_every_hue(turning):
    cross = cross_section(Snapshot(turning.problem, turning.psi), Picture())
    x, y = image_plots(turning, cross, Picture())[0].traces["vortices"]
    assert (np.nanmax(x) + np.nanmin(x), np.nanmax(y) + np.nanmin(y)) == pytest.approx(
        (0, 0), abs=0.02
    )
    codes = hue_codes(cross.psi[0], cross.peak).astype(int)
    assert len(set(codes[codes % 20 == 19] // 20)) == 60 and hue_palette(LIGHT)[0] == LIGHT.paper
    assert abs(central_spinor(turning.psi)) == pytest.approx([1, 0, 0])


def test_a_2d_cloud_fills_its_frame_on_one_scale():
    result = sl.Condensate(dim=2, trap=(50, 50, 1000), magnetization=0.5, half_width=20).solve()
    cross = cross_section(result, Picture())
    assert (
        cross.window == pytest.approx((-6.6, -6.6, 6.6, 6.6), abs=0.1) and len(set(cross.tops)) == 1
    )
    own = cross_section(result, Picture(shared=False)).tops
    assert np.divide(own, own[2]) == pytest.approx([9, 6, 1])
    along, across = spin_images(result, cross, Picture())
    assert across.values.max() / along.values.max() == pytest.approx(3**0.5)


def test_a_search_shows_its_lowest_energy_and_a_flow_its_imaginary_time():
    result = sl.Condensate(species="Na23", magnetization=0.3, q=0.5).solve()
    assert np.diff(result.history.energy).max() > 1e-3
    assert np.diff(energy_plot(result.history, None, HistoryAxes(False)).traces["E"][1]).max() <= 0
    plot = energy_plot(result.history, 1.0, HistoryAxes(True, result.units, laboratory=True))
    assert (plot.x_label, plot.y_label) == ("imaginary time (ms)", "E (Hz)")
    assert plot.traces["ground state"][1] == pytest.approx([20, 20])


@pytest.mark.slow
def test_a_result_plots_its_spin_in_a_notebook(turning, caplog):
    line = sl.Condensate(species="Na23 F=2", magnetization=0.5).solve()
    stenger = sl.sweep(sl.Condensate(magnetization=None), p=[0, 0.2], q=[0, 1])
    views = [result.plot(show) for result in (line, turning) for show in ("spin", "phase")]
    views += [line.plot("shape", at=2), line.plot(theory=True), sl.plot_sweep(stenger, theory=True)]
    assert all(hv.render(view) is not None for view in views) and caplog.records == []
    with pytest.raises(ValueError, match="no atoms at"):
        line.plot("shape", at=50)
    with pytest.raises(ValueError, match="Did you mean 'spin'"):
        line.plot("spins")
