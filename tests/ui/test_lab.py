"""The lab page in real Chromium."""

import re
import runpy
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

import spinlab as sl
from tests.cases import ROOT
from tests.ui.page import box, curves, number, press, ranges, saved, status, type_in, unfold

pytestmark = pytest.mark.slow


def test_the_page_opens_running_and_a_slider_leads_to_the_right_energy(lab):
    page = lab("magnetization=0.49&details=1&speed=0.25")
    expect(status(page)).to_contain_text("Running")
    first = curves(page, "E")[0]["x"]
    clock = page.locator('[data-key="clock"]')
    expect(clock).to_have_text(re.compile(r"step \d\d"))
    expect(clock).not_to_have_text(clock.inner_text())
    assert curves(page, "E")[0]["x"][-1] > max(first, default=0)
    page.get_by_label("Speed").select_option("16")
    press(page, "²³Na")
    page.get_by_role("slider", name="Magnetization M").press("ArrowRight")
    expect(page.locator(".phase h2")).to_have_text("Antiferromagnetic")
    expect(status(page)).to_contain_text("reached the ground state")
    expect(number(page, "energy")).to_have_text("15.3113")
    assert curves(page, "ground state")[0]["y"] == pytest.approx([15.311293] * 2, abs=1e-6)


def test_pause_step_scrub_restart_and_pin(lab):
    page = lab("method=cngf&speed=0.5&details=1")
    clock = page.locator('[data-key="clock"]')
    expect(clock).to_have_text(re.compile(r"step \d\d"))
    press(page, "Pause")
    expect(status(page)).to_contain_text("Paused")
    page.wait_for_timeout(1000)
    step, energy = int(clock.inner_text().split()[1]), number(page, "energy").inner_text()
    press(page, "Single step")
    expect(clock).to_have_text(f"step {step + 1}")
    page.get_by_role("slider", name="Position in the run").press("ArrowLeft")
    expect(clock).to_have_text(f"step {step}")
    expect(number(page, "energy")).to_have_text(energy)
    press(page, "Pin this run")
    press(page, "²³Na")
    expect(page.locator(".pinned")).to_contain_text("⁸⁷Rb")
    expect(status(page)).to_contain_text("Running")
    assert len(curves(page, "E, pinned")[0]["x"]) == step
    page.get_by_label("Speed").select_option("16")
    expect(status(page)).to_contain_text("Converged")
    press(page, "Restart")
    expect(status(page)).to_contain_text("Running")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        (
            "species=Na23&magnetization=0.3&q=0.5&start=recommended&method=cngf&energy=error",
            "Stalled.* 0.272",
        ),
        ("method=bfsp&dt=0.05", "Oscillating.*Try Δt = 0.005, or the mode Instant"),
        ("dim=2&trap=50+50+1000&intervals=12", "too coarse.*Try Intervals = 24 24"),
        ("dim=2&trap=50+50+1000&couplings=-0.001+0", "Collapsed"),
        ("formula=x", "does not hold the cloud"),
    ],
)
def test_trouble_is_said_plainly(lab, query, words):
    expect(status(lab(f"{query}&speed=16"))).to_contain_text(re.compile(words))


def test_the_box_that_a_message_blames_is_marked_until_it_is_mended(lab):
    page = lab("mode=instant&atoms=1e5&half_width=16")
    expect(status(page)).to_contain_text(re.compile("box is too small.*Half-width = 24,"))
    expect(page.locator(".fold:has(.at-fault) summary")).to_have_text("Method and grid")
    wrong = page.locator('input[aria-invalid="true"]')
    expect(wrong).to_have_count(1)
    expect(box(unfold(page), "half_width")).to_have_attribute("aria-invalid", "true")
    type_in(page, "half_width", "40")
    expect(wrong).to_have_count(0)
    type_in(page, "formula", "t*x^2")
    expect(status(page)).to_contain_text("Cannot solve")
    expect(box(page, "formula")).to_have_attribute("aria-invalid", "true")
    type_in(page, "formula", "")
    type_in(page, "atoms", "-5")
    expect(page.locator(".refused")).to_contain_text("Atoms must be")
    expect(wrong).to_have_count(1)
    expect(box(page, "atoms")).to_have_attribute("aria-invalid", "true")


def test_typed_values_presets_and_hidden_controls(lab):
    page = unfold(lab("mode=instant"))
    expect(page.get_by_role("slider", name="Lattice depth")).to_be_visible()
    expect(page.get_by_role("slider", name="Lattice period")).to_have_count(0)
    press(page, "Gallery")
    page.get_by_role("button", name="Na23 1D lattice").click()
    press(page, "Instant")
    expect(number(page, "energy")).to_have_text("25.7290")
    expect(page.get_by_role("slider", name="Lattice period")).to_be_visible()
    type_in(page, "magnetization", "−0,3")
    expect(number(page, "energy")).to_have_text("25.6752")
    type_in(page, "atoms", "10,000")
    expect(page.locator(".refused")).to_contain_text("ambiguous")
    expect(box(page, "atoms")).to_have_value("10,000")
    type_in(page, "atoms", "2e4")
    expect(page.locator('[data-key="couplings"]')).to_contain_text("482")
    press(page, "⁸⁷Rb")
    expect(page.locator('[data-key="couplings"]')).to_contain_text("1771")
    slider = page.get_by_role("slider", name="Atoms N")
    slider.press("Home")
    for _ in range(12):
        slider.press("ArrowRight")
    expect(box(page, "atoms")).to_have_value("4")
    press(page, "Estimate error")
    expect(page.locator(".notice")).to_contain_text("±")
    type_in(page, "atoms", "10_000_000")
    expect(page.locator(".notice")).to_be_hidden()
    expect(box(page, "atoms")).to_have_value("1e7")
    type_in(page, "atoms", "1.2345e1")
    expect(box(page, "atoms")).to_have_value("12.3450")  # 12.345 would be refused as ambiguous


def test_a_dragged_slider_is_followed_and_zoom_survives(lab):
    page = lab("mode=instant&species=Na23&details=1&hide=nothing")
    expect(status(page)).to_contain_text("Converged")
    frame = page.locator(".plot.profile").bounding_box()
    page.mouse.move(frame["x"] + 250, frame["y"] + 100)
    page.mouse.down()
    page.mouse.move(frame["x"] + 400, frame["y"] + 250, steps=4)
    page.mouse.up()
    page.wait_for_timeout(500)
    (zoom,) = ranges(page, "x (")
    assert zoom[1] - zoom[0] < 8
    track = page.get_by_role("slider", name="Magnetization M").bounding_box()
    page.mouse.move(track["x"] + 0.75 * track["width"], track["y"] + 8)
    page.mouse.down()
    page.mouse.move(track["x"] - 20, track["y"] + 8, steps=20)
    expect(number(page, "share-1")).to_have_text("1.0000")  # before the button is let go
    page.mouse.up()
    assert ranges(page, "x (") == [zoom]
    assert page.locator(".plot.profile").bounding_box() == frame
    press(page, "Pin this run")
    press(page, "Switch to dark")
    expect(page.locator(".app")).to_have_attribute("data-theme", "dark")
    page.wait_for_timeout(1500)
    assert ranges(page, "x (") == [zoom] and curves(page, "total, pinned")


def test_the_link_reproduces_the_view(lab, visit):
    page = unfold(lab("mode=instant&details=1"))
    press(page, "Make my own species")
    type_in(page, "a2", "5,5")
    type_in(page, "field", "0.05")
    for name in ("Lab units", "Log error", "total", "Switch to dark"):
        press(page, name)
    expect(page).to_have_url(re.compile("theme=dark"))
    expect(status(page)).to_contain_text("Converged")
    other = unfold(visit(page.url))
    expect(other.locator(".app")).to_have_attribute("data-theme", "dark")
    expect(status(other)).to_contain_text("Converged")
    assert other.locator(".page.lab").inner_text() == page.locator(".page.lab").inner_text()
    assert curves(other, "total")[0]["x"]
    assert curves(other, "total") == curves(page, "total") and curves(other, "Thomas-Fermi") == [
        {"x": [], "y": []}
    ]


def test_a_broken_link_falls_back_and_text_stays_text(lab):
    attack = "<img src=x onerror=alert(1)>"
    own = {"species": attack, "mass": 3.816e-26, "a0": 2.646, "a2": 2.911}
    page = lab(urlencode(own | {"mode": "instant", "atoms": "many", "formula": attack, attack: 1}))
    expect(page.locator(".notice")).to_contain_text(
        re.compile(f"Atoms must be a number.*{re.escape(attack)}")
    )
    expect(number(page, "energy")).to_have_text("15.3113")
    press(page, "Close")
    press(page, "Details")
    press(page, "Pin this run")
    expect(page.locator(".pinned")).to_contain_text(attack)
    assert page.locator("img").count() == 0


def test_downloads_and_uploads(lab, tmp_path):
    page = lab("species=Na23&speed=16&method=bfsp&show=amplitude")
    expect(status(page)).to_contain_text("Converged")
    for name, file in (
        ("State (NetCDF)", "a.nc"),
        ("Python snippet", "a.py"),
        ("Set-up (TOML)", "a.toml"),
    ):
        saved(page, name).save_as(tmp_path / file)
    result = sl.load(tmp_path / "a.nc")
    assert runpy.run_path(tmp_path / "a.py")["result"].energy == pytest.approx(
        result.energy, abs=1e-12
    )
    assert len(saved(page, "History (CSV)").path().read_text().splitlines()) == result.steps + 2
    assert saved(page, "Profiles (CSV)").path().read_text().startswith("x,V,phi_plus1")

    press(page, "Instant")
    example = ROOT / "assets/double-well.toml"
    page.get_by_label("Open a set-up").set_input_files(example)
    expect(page.locator(".notice")).to_contain_text("Upload that")
    page.get_by_label("Upload a table").set_input_files(example.with_suffix(".csv"))
    expect(page.locator('[data-key="table_name"]')).to_contain_text("double-well.csv")
    page.get_by_label("Open a set-up").set_input_files(example)
    expect(number(page, "energy")).to_have_text(f"{sl.load(example).solve().energy:.4f}")
    page.get_by_label("Open a set-up").set_input_files(tmp_path / "a.toml")
    expect(number(page, "energy")).to_have_text("15.3113")


@pytest.mark.parametrize("query", ["lattice_depth=5", "dim=3", "dim=2&species=Na23+F%3D2"])
def test_everything_fits_a_projector(lab, query):
    page = lab(f"{query}&details=1")
    expect(number(page, "mu")).to_be_visible()
    for part in ("html", ".page.lab aside", ".page.lab main"):
        assert page.locator(part).evaluate(
            "(e) => e.scrollHeight <= e.clientHeight && e.scrollWidth <= e.clientWidth"
        )


@pytest.mark.parametrize("width", [390, 820])
def test_a_phone_and_a_tablet_follow_the_dark_setting_and_do_not_scroll_sideways(lab, width):
    page = lab("mode=instant", width=width, height=844, color_scheme="dark", has_touch=True)
    expect(page.locator(".app")).to_have_attribute("data-theme", "dark")
    page.get_by_role("button", name="²³Na", exact=True).tap()
    expect(number(page, "energy")).to_have_text("15.3113")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator(".plot.profile").bounding_box()["width"] > 0.8 * width
    page.get_by_role("slider", name="Magnetic field").scroll_into_view_if_needed()
    expect(page.locator(".plot.profile")).to_be_in_viewport(ratio=1)


def test_the_keyboard_reaches_every_control(lab):
    page = unfold(lab("mode=instant&details=1"))
    expect(status(page)).to_contain_text("Converged")
    controls = (
        page.locator(".top, aside, .bar")
        .locator("button, input, select, summary")
        .locator("visible=true")
    )
    controls.evaluate_all(
        "(all) => all.forEach((e) => e.addEventListener('focus', () => { e.reached = true }))"
    )
    for _ in range(controls.count() + 60):
        page.keyboard.press("Tab")
    assert (
        controls.evaluate_all(
            "(all) => all.length > 30 && "
            "all.filter((e) => !e.reached && e.checkVisibility()).map((e) => e.outerHTML)"
        )
        == []
    )


@pytest.mark.parametrize(
    "presses", [["Switch to dark", "N = 1"], ["Pin this run", "N = 1", "Unpin"]], ids=len
)
def test_axes_fit_the_data_again_after_a_plot_was_rebuilt(lab, presses):
    page = lab("mode=instant&atoms=1e6&details=1")
    expect(status(page)).to_contain_text("Converged")
    for name in presses:
        if name != "N = 1":
            press(page, name)
            page.wait_for_timeout(1000)
        else:
            type_in(page, "atoms", "1")
            expect(number(page, "energy")).to_have_text(re.compile(r"^0\.51"))
    for _ in range(100):
        if (right := ranges(page, "x (")[0][1]) < 8:
            break
        page.wait_for_timeout(100)
    assert right < 8


def test_back_returns_to_the_page_before(lab):
    page = lab("page=lessons")
    press(page, "Lab")
    expect(page).not_to_have_url(re.compile("lessons"))
    page.go_back()
    expect(page.locator(".app")).to_have_attribute("data-page", "lessons")
    page.go_forward()
    expect(page.locator(".app")).to_have_attribute("data-page", "lab")


def test_a_notice_lists_every_problem_and_leaves_with_the_next_change(lab):
    page = lab(
        "details=1&mode=instant&dim=7&magnetization=2&species=Rb85&atmos=5&theme=pink&trap=1+2"
    )
    for words in ("got 7.", "choose Own", "atmos", "pink", "Trap"):
        expect(page.locator(".notice")).to_contain_text(words)
    expect(status(page)).to_contain_text("Converged")
    press(page, "Pin this run")
    press(page, "2D")
    expect(page.locator(".notice")).to_be_hidden()
    expect(page.locator(".pinned")).to_contain_text("go back to 1D")
    page.locator(".menu summary").click()
    page.keyboard.press("Escape")
    expect(page.locator(".menu > div")).to_be_hidden()
