"""The numbers, labels and flags that plot_experiment draws, for every shape of data."""

import html
import re

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from bokeh.models import Plot
from playwright.sync_api import expect

import spinlab as sl
from spinlab.plots.images import ImagePlot
from spinlab.plots.style import component_line
from spinlab.plots.tables.means import mean_plots
from spinlab.plots.tables.plot_table import PlotTable
from spinlab.plots.tables.single_shots import side_by_side
from spinlab.ui.export import document
from tests.ui.page import curves

SODIUM = sl.Condensate(species="Na23", atoms=2000, magnetization=-1)
HOSTILE = "<img src=x onerror=alert(1)> {label} $$a$$ {{python}}"


def made_up(scans=None, shots=0, times=0, dim=1, spin=1):
    """Random data in the form of an experiment's."""
    random = np.random.default_rng(0)
    runs = (scans or {}) | ({"shot": np.arange(shots)} if shots else {})
    outer = runs | ({"time": np.linspace(0, 10, times)} if times else {})
    space = dict(zip("xyz"[:dim], (np.linspace(-3, 3, n) for n in (7, 6, 5)), strict=False))
    own = {
        "component": np.arange(spin, -spin - 1, -1),
        "spin_axis": list("xyz"),
        "k": np.arange(5.0),
    }
    coords = outer | space | own

    def variable(*dims, units="1"):
        dims = (*outer, *dims)
        return dims, random.random([len(coords[d]) for d in dims]), {"units": units}

    def texts(text):
        return tuple(runs), np.full([len(v) for v in runs.values()], text, object)

    unit = "atoms/µm" + f"^{dim}" * (dim > 1)
    data = {
        "populations": variable("component"),
        "energy": variable(units="Hz"),
        "density": variable("component", *space, units=unit),
        "spin_density": variable("spin_axis", *space, units=unit),
        "spin_spectrum": variable("k"),
        "status": texts("finished"),
        "warnings": texts(""),
    }
    return xr.Dataset(data, coords, {"shots": shots})


def means(data, name="populations"):
    return mean_plots(PlotTable.of(data), name)


def pictures(data, name):
    return side_by_side(PlotTable.of(data), name)


def heading(data, *names):
    return html.unescape(sl.plot_experiment(data, *names).opts.get("plot").kwargs["title"])


@pytest.fixture(scope="module")
def mixing():
    field = sl.Scan("B", [28, 6, 20], "uT")
    experiment = sl.Experiment(SODIUM).pulse("90 deg").hold("30 ms", field=field)
    return experiment.run(model="single-mode", shots=4, samples=5, seed=3)


def test_a_curve_is_the_mean_and_its_band_the_deviation_of_the_shots(mixing):
    figure = sl.plot_experiment(mixing, "populations")
    shots = mixing["populations"].sel(B=6, component=0)
    mean, deviation = shots.mean("shot").values, shots.std("shot", ddof=1).values
    layers = {layer.label: layer for layer in figure.values()[0]}
    assert layers["m = 0"]["y"] == pytest.approx(mean)
    assert layers["m = 0"]["x"] == pytest.approx(mixing["time"].values)
    assert layers["m = 0, spread"]["y"] == pytest.approx(mean - deviation)
    assert layers["m = 0, spread"]["upper"] == pytest.approx(mean + deviation)
    assert layers["m = 0"].opts.get("style").kwargs["color"] == component_line(0).color
    drawn = hv.render(figure.values()[0])
    assert drawn.title.text == "populations\nB = 6 µT, mean ± s.d. of 4 shots"
    assert drawn.xaxis[0].axis_label == "time (ms)"
    last = means(mixing)[-1]
    ends = mixing["populations"].isel(time=-1).sel(component=1, B=[6, 20, 28]).mean("shot")
    assert last.x_label == "B (µT)" and last.traces["m = +1"][0].tolist() == [6, 20, 28]
    assert last.traces["m = +1"][1] == pytest.approx(ends.values)


def test_a_cut_or_averaged_dataset_says_what_it_is(mixing):
    (plot,) = means(part := mixing.sel(B=20, component=-1, shot=2))
    assert plot.lines[0].color == component_line(-1).color and not plot.spreads
    assert plot.title == "populations, m = −1"
    assert plot.traces["m = −1"][1] == pytest.approx(part["populations"].values)
    assert "B = 20 µT" in heading(part) and "shot 2" in heading(part)
    assert "reduced from 4 shots" in heading(mixing.mean("shot", keep_attrs=True))
    assert len(sl.plot_experiment(mixing["populations"].sel(B=6))) == 1
    chosen = mixing.sel(B=6).where(mixing["shot"] > 0)
    assert "of 3 shots" in means(chosen)[0].title and "masked" in heading(chosen)


def test_runs_that_did_not_finish_are_left_out_and_counted():
    data = made_up({"a": [1, 2, 3, 4], "b": [1.0, 2, 4, 8, 9]}, shots=3)
    data["status"][0, 0], data["status"][1, 1, 0] = "pending", "unstable"
    data["warnings"][1, 1, 0] = "It ran away."
    plot, shares = means(data)[1], data["populations"].sel(component=0).values
    assert np.isnan(plot.values[0, 0]) and plot.missing_color != "transparent"
    assert plot.values[1, 1] == pytest.approx(shares[1, 1, 1:].mean())
    assert plot.values[4, 2] == pytest.approx(shares[2, 4].mean())
    assert [text for _, text in plot.x_ticks] == ["1", "2", "4", "8", "9"]
    assert "4 OF 60 RUNS NOT FINISHED (pending, unstable)" in plot.title
    assert "4 OF 60 RUNS" in heading(data, "energy") and "WARNINGS IN 1" in heading(data, "energy")
    titles = [plot.title for plot in pictures(data.isel(a=1, b=1), "density")[0]]
    assert [re.search(r"shot \d.*", t, re.S)[0] for t in titles] == [
        "shot 1",
        "shot 2",
        "shot 0\nUNSTABLE",
    ]


def test_nan_is_flagged_in_data_that_lost_their_status():
    data = made_up(shots=3, times=4)[["populations"]]
    data["populations"][1, 2:] = np.nan
    (plot,) = means(data)
    assert "1 OF 3 RUNS NOT FINISHED (incomplete)" in plot.title
    good = data["populations"].isel(shot=[0, 2]).sel(component=0).mean("shot")
    assert plot.traces["m = 0"][1] == pytest.approx(good.values)


def test_a_long_scan_is_a_map_in_time_and_many_shots_are_a_histogram():
    data = made_up({"q": np.linspace(1, 0, 9)}, times=4, spin=2)
    *maps, end = means(data)
    assert len(maps) == 5 and len(end.lines) == 5
    assert maps[0].values == pytest.approx(data["populations"].values[::-1, :, 0].T)
    assert maps[0].bounds[1::2] == pytest.approx((-1 / 16, 17 / 16))
    data = made_up(shots=50)
    (plot,) = means(data, "energy")
    assert plot.traces["value"][1].sum() == 2 * 50
    assert f"{float(data['energy'].mean()):.5g} ± " in plot.title


def test_the_spectrum_has_the_error_of_its_mean():
    data = made_up(shots=4, times=3)
    growth, last = means(data, "spin_spectrum")
    power = data["spin_spectrum"]
    assert growth.values == pytest.approx(np.log10(power.mean("shot").values))
    _, low, high = last.spreads["value"]
    assert high - low == pytest.approx(power[:, -1].std("shot", ddof=1).values)
    assert "s.e.m." in last.title


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_single_shots_stand_side_by_side(dim):
    data = made_up(shots=4, times=3, dim=dim)
    seen = data if dim == 1 else data.isel(time=-1)
    seen = seen[["density", "spin_density"]].sum("z") * 1.5 if dim == 3 else seen
    rows = pictures(data, "density")
    assert [len(row) for row in rows] == [3, 3, 3] and len({plot.top for plot in rows[2]}) == 1
    assert rows[2][1].values == pytest.approx(seen["density"].sel(component=-1, shot=1).values)
    unit = "atoms/µm" + "²" * (dim > 1)
    assert rows[2][1].title.startswith(
        "column " * (dim == 3) + f"density of m = −1 ({unit})\nshot 1"
    )
    fx, fy, fz = seen["spin_density"].sel(shot=2).transpose("spin_axis", ...).values
    across, _, along = (row[2] for row in pictures(data, "spin_density"))
    assert across.values == pytest.approx(np.hypot(fx, fy))
    assert along.values == pytest.approx(fz) and along.bottom == -along.top


def test_a_users_own_read_outs_are_drawn_whatever_their_shape():
    data = made_up(shots=2, times=3)
    for name, shape in {"pair": (2,), "long": (40,), "table": (8, 9), "cube": (7, 7, 7)}.items():
        dims = ("shot", "time", *(f"{name}_{i}" for i in range(len(shape))))
        data[name] = dims, np.arange(6 * np.prod(shape)).reshape(2, 3, *shape)
    data["wave"] = data["energy"] * (1 + 2j)
    data["mean"] = data["energy"].mean("shot")
    assert means(data, "mean")[0].traces["value"][1] == pytest.approx(data["mean"].values)
    (wave,) = means(data, "wave")
    assert wave.traces["Im"][1] == pytest.approx(2 * data["energy"].mean("shot").values)
    assert means(data, "pair")[0].traces["[1]"][1].tolist() == [4, 6, 8]
    assert [isinstance(plot, ImagePlot) for plot in means(data, "long")] == [True, False]
    assert pictures(data, "table")[0][1].values == pytest.approx(data["table"].values[1, -1])
    assert pictures(data, "cube")[0][0].values == pytest.approx(data["cube"].values[0, -1, ..., 0])


SCANS = {
    "none": {},
    "one value": {"B": [3.0]},
    "texts": {"_how": np.array([HOSTILE, HOSTILE + "!", "x"], object)},
    "three": {"a": [1, 10, 1000], "b": np.array(list("pqrstuvw"), object), "c": [2.0, 2.0]},
    "time": {"time": [1.0, 5.0, 2.0]},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scans", "shots", "times", "dim", "status"),
    [
        ("none", 0, 0, 1, "finished"),
        ("none", 0, 3, 2, "collapsed"),
        ("none", 2, 3, 1, "pending"),
        ("one value", 1, 2, 3, "finished"),
        ("texts", 0, 3, 1, "finished"),
        ("texts", 2, 0, 2, "pending"),
        ("three", 0, 2, 1, "finished"),
        ("time", 2, 0, 1, "finished"),
    ],
)
def test_every_shape_of_data_renders_and_saves(scans, shots, times, dim, status, tmp_path):
    data = made_up(SCANS[scans], shots, times, dim).drop_vars("density")
    data = data.isel(_how=[0, 1], missing_dims="ignore")
    data["status"][...] = status
    if status == "pending":
        data = data.map(lambda v: v * np.nan if v.dtype == float else v, keep_attrs=True)
    figure = sl.plot_experiment(data)
    titles = [panel.title.text for panel in hv.render(figure).select({"type": Plot})]
    assert len(titles) >= 4
    assert all((status in title.lower()) == (status != "finished") for title in titles)
    sl.write_html(data, path := tmp_path / "page.html")
    assert "<img src=x" not in path.read_text(encoding="utf-8")


def test_a_users_text_stays_text():
    data = made_up(SCANS["texts"], times=3).rename(energy=HOSTILE)
    title = sl.plot_experiment(data.isel(_how=0), HOSTILE).opts.get("plot").kwargs["title"]
    assert "<img" not in title and "&lt;img" in title
    drawn = hv.render(sl.plot_experiment(data, HOSTILE).values()[0])
    assert "{label}" in drawn.title.text and "$$" not in drawn.title.text
    assert len(drawn.legend[0].items) == 3


@pytest.mark.slow
def test_the_camera_counts_the_atoms_and_measure_is_drawn_too():
    bec = sl.Condensate(species="Na23", atoms=1000, dim=2, trap=(40, 40, 900), magnetization=1)
    data = sl.Experiment(bec).pulse("90 deg").release("5 ms").run()
    (row,) = pictures(data, "image")
    assert [re.search(r"(\d+) atoms", plot.title)[1] for plot in row] == ["250", "500", "250"]
    state = sl.measure(bec.solve(), "density", "width")
    (row,) = pictures(state, "density")
    assert [bool(plot.labels) for plot in row] == [False, True, True] and heading(state) == ""
    assert "STALLED" in heading(state.assign_attrs(status="stalled"), "width")


def test_what_cannot_be_drawn_is_refused(mixing):
    for arguments, words in (
        ((SODIUM,), "run()"),
        ((mixing, "density"), r"measure=\['density'\]"),
        ((mixing, "popultions"), "populations"),
        ((mixing.isel(shot=[]),), "no 'shot' left"),
        ((mixing["status"],), "no numbers"),
        ((sl.sweep(SODIUM, q=[0, 1]),), "plot_sweep"),
    ):
        with pytest.raises(ValueError, match=words):
            sl.plot_experiment(*arguments)


def python_of(path):
    return html.unescape(re.search(r"<pre>(.*?)</pre>", path.read_text(encoding="utf-8"), re.S)[1])


@pytest.mark.slow
def test_the_pages_sliders_move_through_scans_and_shots(mixing, visit, tmp_path):
    data = mixing.copy(deep=True)
    data["status"][0, 0], data["warnings"][0, 0] = "unstable", HOSTILE
    sl.write_html(data, path := tmp_path / "page.html")
    page = visit(path.as_uri(), offline=True)
    expect(page.locator(".status")).to_contain_text("1 OF 12 RUNS NOT FINISHED (unstable)")
    page.get_by_role("slider", name="B").press("End")
    expect(page.locator('h3[data-text="means"]')).to_contain_text("B = 28 µT, shot 0 · UNSTABLE")
    page.get_by_role("slider", name="shot").press("End")
    shots = mixing["populations"].sel(B=28, component=0).values
    assert curves(page, "m = 0, this shot")[0]["y"] == pytest.approx(shots[3])
    mean = next(line["y"] for line in curves(page, "m = 0") if len(line["x"]) == 6)
    assert mean == pytest.approx(shots[1:].mean(axis=0))
    expect(page.get_by_role("listitem")).to_contain_text(
        ["pulse: angle = 90 deg", "scan B", HOSTILE]
    )
    assert page.locator("img").count() == 0
    exec(python_of(path), names := {})
    xr.testing.assert_allclose(names["data"]["populations"], mixing["populations"])


@pytest.mark.slow
def test_the_pages_python_has_scans_of_the_start_and_marks_functions(tmp_path):
    experiment = sl.Experiment(SODIUM.copy(magnetization=None), atoms=sl.Scan("N", [500, 900]))
    experiment = experiment.prepare([1, 2, 1]).hold(sl.Scan("wait", [1, 2], "ms"), rabi=(1, 0.5))
    data = experiment.run(model="single-mode", measure={"F": "spin"})
    sl.write_html(data, path := tmp_path / "page.html")
    exec(python_of(path), names := {})
    xr.testing.assert_allclose(names["data"]["F"], data["F"])
    sl.write_html(sl.Experiment(SODIUM).hold(1, q=lambda t: t).run(model="single-mode"), path)
    assert "q=..." in python_of(path) and "a function of your own" in python_of(path)


@pytest.mark.slow
def test_shots_are_thinned_to_fit_the_page(monkeypatch, tmp_path):
    monkeypatch.setattr(document, "MOST_BYTES", 1_700_000)
    data = made_up({"B": [1, 2]}, shots=100, times=200)[["density", "status"]]
    sl.write_html(data, path := tmp_path / "page.html")
    kept = re.search(r"stop at (\d+) of the 100 values of shot", path.read_text(encoding="utf-8"))
    assert path.stat().st_size <= 1_700_000 and int(kept[1]) > 3
