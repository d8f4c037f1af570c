"""Pages to take home, opened from disk in real Chromium with the network off."""

import html
import re

import numpy as np
import pytest
from playwright.sync_api import expect

import spinlab as sl
from spinlab.ui.export import document
from tests.ui.page import curves, number, press, saved, status

pytestmark = pytest.mark.slow
SODIUM = sl.Condensate(species="Na23", magnetization=0.5)
TRAP = sl.Problem(sl.Grid(8, 64), sl.Harmonic() + sl.Lattice(2, 3), 50, 2, 0.3)


@pytest.fixture
def written(tmp_path):
    def write(data):
        sl.write_html(data, path := tmp_path / "page.html")
        return path

    return write


@pytest.fixture
def opened(visit):
    return lambda path: visit(path.as_uri(), offline=True)


def run_python_of(path):
    code = re.search(r"<pre>(.*?)</pre>", path.read_text(encoding="utf-8"), re.S)[1]
    exec(html.unescape(code), names := {})
    return names


def peak_of_the_cut(page):
    return max(next(line["y"] for line in curves(page, "m = +1") if line["x"][0] < 0))


def test_the_apps_flow_plays_and_scrubs_to_its_end(lab, opened, tmp_path):
    page = lab("species=Na23&speed=0.25&units=um")
    expect(status(page)).to_contain_text("Running")
    saved(page, "Save as web page").save_as(path := tmp_path / "flow.html")
    page.close()
    home = opened(path)
    clock, scrubber = home.locator('[data-key="clock"]'), home.get_by_label("Position in the run")
    expect(clock).to_have_text(re.compile(r"step \d\d"))
    scrubber.press("End")
    expect(home.locator(".status")).to_contain_text("reached the ground state")
    expect(number(home, "energy")).to_have_text("306.226")  # 15.3113 ħω, in Hz
    scrubber.press("Home")
    expect(clock).to_have_text("step 0")
    assert run_python_of(path)["result"].energy == pytest.approx(15.311293, abs=1e-6)


def test_a_3d_state_keeps_its_slices_and_text_stays_text(written, opened):
    name = "</script><img src=x onerror=alert(1)> {{python}}"
    species = sl.Species(name, 3.816e-26, 2.646, 2.911)
    result = SODIUM.copy(species=species, dim=3, trap=(100, 150, 200)).solve()
    page = opened(path := written(result))
    caption = page.locator(".picture h3")
    expect(caption).to_have_text("Density n at z = 0")
    centre = peak_of_the_cut(page)
    press(page, "xz")
    page.get_by_role("slider", name="Slice").press("End")
    expect(caption).to_have_text(f"Density n at y = {result.problem.grid.axes[1][-1]:.3g}")
    assert peak_of_the_cut(page) < 1e-3 * centre
    press(page, "Column")
    expect(caption).to_have_text("Density n in a column along y")
    press(page, "Surface")
    expect(page.locator(".surface canvas")).to_be_visible()
    expect(page.locator("h1")).to_contain_text(name)
    assert page.locator("img").count() == 0
    assert run_python_of(path)["result"].energy == pytest.approx(result.energy, abs=1e-12)


def test_sliders_move_through_a_sweep_that_was_sorted_and_turned(written, opened):
    table = sl.sweep(SODIUM, magnetization=[0, 0.25, 0.5], q=[-0.1, 0])
    page = opened(path := written(table.sortby("q", ascending=False).transpose("q", ...)))
    for m, q, keys in ((0, -0.1, ("Home", "Home")), (0.5, 0, ("End", "End"))):
        page.get_by_role("slider", name="magnetization M").press(keys[0])
        page.get_by_role("slider", name="Zeeman shift q").press(keys[1])
        energy = float(table["energy"].sel(magnetization=m, q=q))
        expect(number(page, "energy")).to_have_text(f"{energy:.4f}")
        up, down = (curves(page, name)[0] for name in ("m = +1", "m = −1"))
        assert np.trapezoid(np.subtract(up["y"], down["y"]), up["x"]) == pytest.approx(m, abs=1e-5)
    assert (
        page.locator(".picture").bounding_box()["y"] < page.locator(".panels").bounding_box()["y"]
    )
    again = run_python_of(path)["table"]
    np.testing.assert_allclose(again["energy"].transpose(*table["energy"].dims), table["energy"])


def test_the_sweep_page_saves_its_states(lab, opened, tmp_path):
    page = lab("page=sweep&species=Na23&sweep=magnetization&sweep_values=0:0.5:3")
    expect(status(page, "sweep")).to_contain_text("3 ground states")
    with page.expect_download() as download:
        press(page, "Save as web page")
    download.value.save_as(path := tmp_path / "sweep.html")
    home = opened(path)
    home.get_by_role("slider").press("End")
    expect(number(home, "energy")).to_have_text("15.3113")


def test_a_potential_that_the_plan_lacks_leaves_the_curves_and_says_why(written, opened):
    table = sl.sweep(TRAP, q=[-0.2, -0.1, 0])
    page = opened(written(table))
    expect(page.locator(".remark")).to_contain_text(re.compile("curves alone.*potential"))
    assert curves(page, "E")[0]["y"] == pytest.approx(table["energy"].values, abs=1e-8)
    expect(page.locator(".picture")).to_be_hidden()
    expect(page.get_by_role("slider")).to_have_count(0)


def test_states_are_thinned_to_fit(written, monkeypatch):
    monkeypatch.setattr(document, "MOST_BYTES", 1_600_000)
    path = written(sl.sweep(SODIUM, magnetization=np.linspace(0, 0.9, 60)))
    kept = re.search(r"stop at (\d+) of the 60 values", path.read_text(encoding="utf-8"))
    assert path.stat().st_size <= 1_600_000 and int(kept[1]) > 8


@pytest.mark.parametrize(
    "solve",
    [
        lambda: sl.solve(TRAP, "bfsp", dt=0.002),
        lambda: SODIUM.copy(dim=2, trap=(50, 70, 1000), formula="r^2/2 + x").solve(),
        lambda: SODIUM.copy(species="Rb87 F=2", magnetization=None, q="-5 Hz").solve(),
    ],
)
def test_a_page_holds_the_python_that_reproduces_it(written, solve):
    result = solve()
    assert run_python_of(written(result))["result"].energy == pytest.approx(result.energy, abs=1e-9)


def test_what_cannot_be_a_page_is_refused(written, tmp_path):
    three = sl.sweep(TRAP, q=[-1, 0], beta_n=[1, 2], magnetization=[0, 1])
    for data, words in ((SODIUM, "Solve first"), (three, "one or two"), (iter(()), "no steps")):
        with pytest.raises(ValueError, match=words):
            written(data)
    with pytest.raises(ValueError, match=r"must end in \.html"):
        sl.write_html(sl.solve(TRAP), tmp_path / "result.nc")
    assert not list(tmp_path.iterdir())


def test_a_slider_plays_round_its_values_until_it_is_paused_or_moved(written, opened):
    page = opened(written(table := sl.sweep(SODIUM, magnetization=[0, 0.25, 0.5])))
    slider, play = page.get_by_role("slider"), page.get_by_role("button", name="Play")
    pause = page.get_by_role("button", name="Pause")
    expect(slider).to_have_value("1")
    play.click()
    for energy in table["energy"].values[[-1, 0]]:  # the last value, and then the first
        page.wait_for_function(
            """(text) => document.querySelector('b[data-value="energy"]').textContent === text""",
            arg=f"{energy:.4f}",
        )
    pause.click()
    held = slider.input_value()
    page.wait_for_timeout(1200)
    assert slider.input_value() == held
    play.click()
    expect(pause).to_be_visible()
    slider.press("Home")
    slider.press("End")
    expect(play).to_be_visible()
