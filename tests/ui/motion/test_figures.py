"""The figures and animations under Files, and the names on the ladder."""

import io
import re
import threading
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import spinlab as sl
from spinlab.ui.export.solve_files import solve_download
from spinlab.ui.lab.solve_frames import SolveFrameBuilder
from spinlab.ui.lab.solve_source import SolveSource
from spinlab.ui.motion.mode_source import ladder_html, rows_of
from spinlab.ui.motion.run_files import run_download
from spinlab.ui.motion.run_frames import RunFrameBuilder
from spinlab.ui.shell.view import View
from tests.ui.motion.run_helpers import run_source_of

pytestmark = pytest.mark.slow


def computed_run(link, seconds):
    run_source = run_source_of(link)
    while run_source.end < seconds and not run_source.ended:
        run_source.advance(0.4, 1, 1, threading.Event())
    return run_source.computed_states


def words_of(svg):
    return " ".join(ElementTree.fromstring(svg).itertext())


def test_the_figure_of_a_run_has_its_curves_its_legend_and_its_parameters(monkeypatch):
    computed_states = computed_run(
        "species=Na23&atoms=1000&quench_from=field:0&field=0.1&pulse=1", 0.5
    )
    builder, drawn, save = RunFrameBuilder(View().look()), [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: drawn.append(f) or save(f, *a, **k))
    download = run_download("svg", computed_states, builder)
    svg = download.to_bytes()
    assert download.name == "spinlab.svg"
    for words in ("m = −1", "Na23 in 1D", "atoms 1000", "magnetic field 0.1 G", "pulse 57°"):
        assert words in words_of(svg)
    panels, traces = (
        {axes.get_title("left"): axes for axes in drawn[0].axes},
        computed_states[-1].value.history.traces,
    )
    assert panels["Energy"].lines[0].get_xydata() == pytest.approx(
        np.c_[traces.time, traces.energy]
    )
    assert panels["Populations"].lines[1].get_xydata() == pytest.approx(
        np.c_[traces.time, traces.populations[:, 1]]
    )
    assert Image.open(
        io.BytesIO(run_download("png", computed_states, builder).to_bytes())
    ).size == (
        2560,
        1440,
    )


def test_a_figure_says_that_its_run_went_wrong():
    computed_states = computed_run("species=Na23&atoms=1000&half_width=6&kick=4", 1)
    svg = run_download("svg", computed_states, RunFrameBuilder(View().look())).to_bytes()
    assert "Not reliable" in words_of(svg)


def test_the_animation_shows_the_cloud_swing():
    computed_states = computed_run("species=Na23&atoms=200&magnetization=1&kick=2", 0.8)
    gif = Image.open(
        io.BytesIO(run_download("gif", computed_states, RunFrameBuilder(View().look())).to_bytes())
    )
    centres = []
    for index in (0, gif.n_frames - 1):
        gif.seek(index)
        cloud = np.asarray(gif.convert("RGB"), int)[130:280, :450]
        centres.append(np.nonzero(cloud[..., 0] - cloud[..., 2] > 150)[1].mean())
    assert gif.n_frames >= 8 and centres[1] > centres[0] + 20


@pytest.mark.parametrize(
    ("dim", "look"), [(1, {}), (2, {"show": "phase"}), (3, {"view": "surface"})]
)
def test_a_ground_state_has_a_figure(dim, look):
    view = View(mode="instant", **look)
    model = sl.Condensate(species="Na23", atoms=300, dim=dim, trap=(100, 100, 100), q=0.5)
    solve_source = SolveSource(model, view, None)
    while not solve_source.ended:
        solve_source.advance(0, 1, 1, threading.Event())
    state, builder = solve_source.computed_states[-1].value, SolveFrameBuilder(view.look())
    words = words_of(solve_download("svg", solve_source, state, builder, view).to_bytes())
    assert ": polar" in words and "m = 0" in words and f"Na23 in {dim}D" in words


@pytest.mark.parametrize(
    ("model", "quench"),
    [
        ({"magnetization": 0.3}, {}),
        ({"q": 0.5}, {"q": -1.5}),
        ({"dim": 2, "trap": (50, 50, 1000), "atoms": 500, "magnetization": 0.3}, {}),
    ],
)
def test_no_two_levels_of_the_ladder_share_a_name(model, quench):
    modes = sl.excitations(sl.Condensate(species="Na23", **model).solve(), **quench)
    names = re.findall(r"<span>(.*?)(?: \(\d modes\))?</span>", ladder_html(modes, 0, False))
    assert len(names) == len(set(names)) > 2
    stable = [row for row in rows_of(modes) if row.mode.norm]
    levels = [row.mode.frequency for row in stable for _ in range(row.degeneracy)]
    assert sorted(levels) == pytest.approx(modes.frequencies, abs=1e-5)


def test_the_files_of_a_flow_that_jumped_hold_the_flow_and_mark_the_jump():
    model = sl.Condensate(
        species="Na23", atoms=12434, magnetization=0.09, field=0.573, trap=(83.7, 400, 400)
    )
    source, view = SolveSource(model, View(), None), View()
    while not source.ended:
        source.advance(1, 20, 1, threading.Event())
    state, builder = source.computed_states[-1].value, SolveFrameBuilder(view.look())
    svg, history = (
        solve_download(kind, source, state, builder, view).to_bytes() for kind in ("svg", "history")
    )
    assert "jump" in words_of(svg)
    assert len(history.splitlines()) == state.flow_end.steps + 2
