import holoviews as hv
import numpy as np
import pytest

import spinlab as sl
from spinlab.core.readouts.phases import PHASES
from spinlab.plots.planes import cross_section, cut_plot, image_plots, isosurfaces
from spinlab.plots.state import SPIN, Picture, Snapshot, profile_plot
from spinlab.plots.style import LIGHT, colormap
from spinlab.plots.tables.phase_diagrams import phase_colors
from tests.cases import trapped


@pytest.fixture(scope="module")
def cloud():
    return sl.Condensate(species="Na23", dim=3, trap=(100, 150, 200), magnetization=0.5).solve()


@pytest.mark.parametrize("microns", [False, True])
def test_density_is_the_square_of_the_amplitude_in_any_unit(microns):
    result = sl.Condensate(magnetization=0.5).solve()
    density, amplitude = (
        profile_plot(result, Picture(amplitude=a, microns=microns)).traces for a in (False, True)
    )
    areas = [
        np.trapezoid(*density[name][::-1]) for name in ("m = +1", "total", "Thomas-Fermi", SPIN)
    ]
    assert areas == pytest.approx(np.array([0.5625, 1, 1, 0.5]) * (1e4 if microns else 1), rel=1e-6)
    np.testing.assert_allclose(amplitude["m = 0"][1] ** 2, density["m = 0"][1], atol=1e-15)
    assert density["total"][0][-1] == pytest.approx(
        result.problem.grid.half_width[0] * (2.4116 if microns else 1), rel=0.01
    )


@pytest.mark.parametrize("plane", ["xy", "xz", "yz"])
def test_a_column_density_holds_every_atom(cloud, plane):
    cross = cross_section(cloud, Picture(column=True, plane=plane, microns=True))
    area = np.prod([axis[1] - axis[0] for axis in cross.axes])
    assert cross.values.sum(axis=(1, 2)) * area / 1e4 == pytest.approx(cloud.populations, abs=1e-6)


def test_a_column_through_a_vortex_has_no_ripples():
    grid = sl.Grid(5, (32, 32, 32))
    x, y, z = np.meshgrid(*grid.axes, indexing="ij")
    psi = np.multiply.outer([1, 0, 0], (x + 1j * y) * np.exp(-(x**2 + y**2 + z**2) / 2))
    cross = cross_section(Snapshot(sl.Problem(grid, beta_n=0), psi, None), Picture(column=True))
    r2 = np.add.outer(cross.axes[0] ** 2, cross.axes[1] ** 2)
    np.testing.assert_allclose(cross.values[0], np.sqrt(np.pi) * r2 * np.exp(-r2), atol=1e-6)


def test_a_slice_is_where_it_says_and_an_empty_component_is_labelled(cloud):
    grid = cloud.problem.grid
    picture = Picture(plane="xz", position=grid.axes[1][18], cut=0, contours=True)
    cross = cross_section(cloud, picture)
    x, cut = cut_plot(cloud, cross, picture).traces["m = +1"]
    np.testing.assert_allclose(
        np.interp(grid.axes[0], x, cut), cloud.psi[0, :, 18, len(grid.axes[2]) // 2] ** 2, atol=1e-5
    )
    plus, zero, _ = image_plots(cloud, cross, picture)
    assert (plus.labels, zero.labels[0][2], zero.values.max()) == ((), "empty", 0)
    assert len(plus.traces["contours"][0]) > 100


def test_the_isosurface_of_a_gaussian_is_a_sphere_that_faces_outwards():
    result = sl.solve(sl.Problem(sl.Grid((6, 6, 6), 32), magnetization=0.5))
    assert list(isosurfaces(result, 0.2)) == [1, 0]
    surface = isosurfaces(result, 0.1, shared=False)[-1]
    assert np.linalg.norm(surface.vertices, axis=1) == pytest.approx(np.log(10) ** 0.5, rel=0.02)
    a, b, c, d = surface.vertices[surface.faces.T]
    assert (np.vecdot(np.cross(c - a, d - b), a) > 0).all()


@pytest.mark.slow
def test_everything_renders(cloud, caplog):
    flat = sl.Condensate(dim=2, trap=(50, 50, 1000)).solve()
    stopped = next(sl.iterate(trapped(), "bfsp")).result()
    curves, diagram = (
        sl.sweep(trapped(), q=[-1, 0]),
        sl.sweep(trapped(), magnetization=[0, 1], q=[-1, 0]),
    )
    views = [
        stopped.plot(),
        flat.plot(),
        cloud.plot(),
        flat.history.plot(),
        sl.plot_sweep(curves),
        sl.plot_sweep(diagram),
    ]
    assert [
        len(list(hv.render(view).select({"type": type(hv.render(hv.Curve([])))}))) for view in views
    ] == [1, 3, 3, 2, 4, 2]
    assert "NOT CONVERGED" in hv.render(views[0]).title.text
    assert caplog.records == []


def test_a_run_with_losses_shows_its_total_and_its_page_the_drives_formula(tmp_path):
    start = sl.solve(sl.Problem(sl.Grid(8, 64), sl.Harmonic(), 20, 1, 1.0))
    run = sl.evolve(start, 0.5, rabi=sl.Formula("0.5*x"), loss=1, samples=4, tol=1e-3)
    total = next(curve for curve in run.plot().values()[0] if curve.label == "total")
    assert total["y"] == pytest.approx(np.exp(-run.time), rel=1e-3)
    sl.write_html(run, path := tmp_path / "run.html")
    assert "<dd>0.5*x</dd>" in path.read_text(encoding="utf-8")


def test_a_map_over_rabi_and_raman_has_a_colour_and_a_meaning_for_each_phase():
    assert len(set(colors := phase_colors(LIGHT).values())) == len(PHASES)
    assert colormap(LIGHT.faint, LIGHT)[105] not in colors
    bec = sl.Condensate(species="Na23", atoms=500, magnetization=None)
    figure = sl.plot_sweep(sl.sweep(bec, rabi=[8, 9], raman=[0, 1]))
    labels = [axis.label for axis in figure.values()[0].values()[0].kdims]
    assert labels == ["Rabi frequency Ωᵣ (ħω)", "Raman wavenumber K (1/a)"]
    assert PHASES["zero momentum"] in figure.opts.get("plot").kwargs["title"]
