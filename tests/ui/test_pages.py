"""The slice viewer, lessons, sweeps and the paper, in real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from spinlab.core.readouts.phases import PHASES
from spinlab.studies.paper_exhibits import case, solve_case
from tests.ui.page import RENDERERS, box, built, curves, number, press, ranges, status, type_in

pytestmark = pytest.mark.slow

_SOURCES = f"""(column) => {RENDERERS}.map((m) => m.data_source.data)
  .filter((data) => column in data).map((data) => data[column])"""
_PEAKS = f"() => ({_SOURCES})('image').map(([image]) => image.reduce((a, b) => b > a ? b : a, 0))"


def hovered(page, plot, across, down):
    """The tooltip's rows, with the pointer at these fractions of the plot's width and height."""
    expect(plot.locator("canvas").first).to_be_visible()
    built(page)
    frame = plot.bounding_box()
    page.mouse.move(
        frame["x"] + across * frame["width"], frame["y"] + down * frame["height"], steps=3
    )
    tooltip = page.get_by_role("tooltip")
    expect(tooltip).to_be_visible()
    names, values = (tooltip.locator(tag).all_inner_texts() for tag in ("span", "b"))
    return {name: value.replace("−", "-") for name, value in zip(names, values, strict=True)}


def test_the_slice_viewer(lab):
    page = lab("species=Na23&details=1")
    press(page, "3D")
    expect(status(page)).to_contain_text("This is the ground state")
    expect(page.locator(".cut canvas").first).to_be_visible()
    caption = page.locator(".picture h3")
    expect(caption).to_have_text("Density n at z = 0")
    assert built(page).evaluate(f"({_SOURCES})('text').flat()") == ["empty"]
    centre, solve = sorted(page.evaluate(_PEAKS)), curves(page, "E")
    assert centre[0] == 0 < centre[1]

    press(page, "xz")
    type_in(page, "position", "2,5")
    expect(caption).to_have_text(re.compile(r"at y = 2\.\d"))
    assert 0 < max(page.evaluate(_PEAKS)) < 0.9 * centre[2]
    assert curves(page, "E") == solve
    press(page, "Lab units")
    expect(caption).to_have_text(re.compile(r"at y = 3\.\d+ µm"))
    type_in(page, "position", "1.2")
    expect(caption).to_have_text(re.compile(r"at y = 1\.\d+ µm"))
    press(page, "Trap units")
    expect(caption).not_to_contain_text("µm")
    expect(status(page)).to_contain_text("Converged")

    frame = page.locator(".planes .plot").first.bounding_box()
    x, y = frame["x"] + 90, frame["y"] + 80
    page.mouse.move(x, y, steps=3)
    expect(page.get_by_role("tooltip")).to_contain_text(re.compile(r"density n \d"))
    page.mouse.down()
    page.mouse.move(x + 50, y + 50, steps=4)
    page.mouse.up()
    page.wait_for_timeout(500)
    zoomed = [r for r in ranges(page, "") if r[1] - r[0] < 5 and r[0] < 0 and r[3] - r[2] > 1]
    assert len(zoomed) == 3 and zoomed[0] == zoomed[1] == zoomed[2]

    page.get_by_label("Contours").check()
    press(page, "Column")
    expect(caption).to_have_text("Density n in a column along y")
    assert page.evaluate(f"({_SOURCES})('x').some((x) => Array.from(x).some(Number.isNaN))")

    press(page, "Surface")
    canvas = page.locator(".surface canvas")
    page.wait_for_function("(c) => c.width > 400", arg=canvas.element_handle())
    before = canvas.evaluate("(c) => c.toDataURL()")
    canvas.press("ArrowUp")
    page.wait_for_function(
        "([c, old]) => c.toDataURL() !== old", arg=[canvas.element_handle(), before]
    )


def test_a_lesson_asks_before_it_shows(lab, visit):
    page = lab("page=lessons")
    page.get_by_role("button", name="Ferromagnet and antiferromagnet").click()
    expect(number(page, "share1")).to_have_text("1.0000")  # the picture to predict from
    press(page, "No, every atom goes into m = 0.")
    expect(page.locator(".choice.right")).to_contain_text("sideways")
    expect(number(page, "share0")).to_have_text("0.5000")
    press(page, "Next step")
    expect(page).to_have_url(re.compile("part=2"))
    page.reload()
    expect(number(page, "share0")).to_have_text("0.5000")
    press(page, "It stays the same.")
    expect(number(page, "share0")).to_have_text("0.3750")
    expect(number(page, "energy")).to_have_text("36.1461")
    type_in(page, "magnetization", "0.8")
    expect(page).to_have_url(re.compile("magnetization=0.8"))
    phone = visit(page.url, width=390, height=844)
    expect(number(phone, "share0")).to_have_text("0.1800")
    expect(phone.locator(".choice.right")).to_be_visible()
    expect(phone.locator(".lesson").get_by_role("slider", name="Magnetization M")).to_be_visible()


@pytest.mark.parametrize("size", [(1366, 600), (390, 600)], ids=["laptop", "phone"])
def test_a_lesson_and_each_step_open_at_the_top(lab, size):
    page = lab("page=lessons&mode=instant", width=size[0], height=size[1])
    top, heading = page.get_by_role("button", name="← All lessons"), page.locator(".lesson h2")
    page.get_by_role("button", name="Atoms in a lattice").focus()
    page.get_by_role("button", name="Two constraints").scroll_into_view_if_needed()
    page.keyboard.press("Enter")
    for title in ("A shallow lattice", "A deep lattice", "Few atoms in deep wells"):
        expect(heading).to_have_text(title)
        expect(top).to_be_in_viewport(ratio=1)
        page.locator('.lesson [data-act="guess"]').first.click()
        onward = page.locator(".lesson nav button").last
        onward.focus()
        page.locator(".fold").last.scroll_into_view_if_needed()
        expect(top).not_to_be_in_viewport()
        page.keyboard.press("Enter")
    expect(heading).to_have_text("Turning slowly")  # the lesson that the last step suggested
    expect(top).to_be_in_viewport(ratio=1)
    expect(page).to_have_url(re.compile("lesson=bucket"))


def test_the_slider_that_a_step_names_stands_under_its_text(lab):
    page = lab("page=lessons&lesson=field&part=2&guess=1")
    slider = page.locator('.lesson [data-key="q"] input[type=range]')
    expect(number(page, "share0")).to_contain_text("0.4")
    expect(slider).to_have_value("0.1")
    expect(slider).to_be_in_viewport(ratio=1)
    expect(page.locator('.lab [data-key="q"]')).to_have_count(1)
    answer = page.locator(".answer").bounding_box()
    assert 0 < slider.bounding_box()["y"] - answer["y"] - answer["height"] < 70
    slider.fill("0.02")
    expect(number(page, "share0")).to_have_text("0.0000")
    press(page, "Take to the lab")
    expect(slider).to_be_hidden()
    expect(box(page, "q")).to_have_value("0.02")


def test_a_lesson_leaves_the_visitors_set_up_alone(lab):
    page = lab("mode=instant&species=Na23")
    press(page, "Lessons")
    page.get_by_role("button", name="What is a spinor condensate?").click()
    expect(number(page, "energy")).to_have_text("36.1461")
    press(page, "Lab")
    expect(number(page, "energy")).to_have_text("15.3113")


def test_a_sweep_fills_in_and_a_click_opens_the_point(lab):
    page = lab("page=sweep&species=Na23&sweep_values=0:1:5&sweep_q=-0.2:0.2:3")
    expect(status(page, "sweep")).to_contain_text("Computing")
    expect(status(page, "sweep")).to_contain_text("15 ground states")
    expect(page.locator(".phases span")).to_have_text(
        ["ferromagnetic", "polar", "antiferromagnetic", "mixed"]
    )
    expect(page.locator(".sweep .plot canvas").first).to_be_visible()
    frame = built(page).locator(".sweep .plot").first.bounding_box()
    expect(page.locator(".phases")).to_contain_text(PHASES["polar"])
    expect(page.locator(".sweep main")).to_contain_text("The magnetization M is the average of m.")
    shown = hovered(page, page.locator('[data-slot="sweep0"]'), 0.55, 0.48)
    assert shown["magnetic phase"] == "antiferromagnetic"
    assert float(shown["magnetization M"]) == pytest.approx(0.5, abs=0.125)  # within that cell
    page.mouse.click(frame["x"] + 0.55 * frame["width"], frame["y"] + 0.48 * frame["height"])
    expect(number(page, "energy")).to_have_text("15.3113")
    press(page, "Sweep")
    page.get_by_label("Sweep", exact=True).select_option("magnetization")
    expect(status(page, "sweep")).to_contain_text("41 ground states")
    (lam,) = curves(page, "λ")[:1]
    assert lam["y"][lam["x"].index(0.5)] == pytest.approx(0.29659, abs=1e-5)
    shown = hovered(page, page.locator('[data-slot="sweep0"]'), 0.55, 0.5)
    (magnetization, *shares) = map(float, shown.values())
    assert shares == pytest.approx([(1 + magnetization) / 2, 0, (1 - magnetization) / 2], abs=1e-5)


def test_a_table_shows_the_printed_values_before_ours(lab):
    page = lab("page=paper&exhibit=Table+2")
    rows = page.locator(".paper tbody tr")
    last = ["15.4962", "…", "…", "25.2527", "…", "…", "0.6049", "…", "…"]
    expect(rows.last.locator("td")).to_have_text(last)
    expect(status(page, "paper")).to_contain_text("of 10 runs for Table 2")
    expect(status(page, "paper").get_by_role("progressbar")).to_be_visible()
    expect(page.get_by_role("button", name="Download (CSV)")).to_be_disabled()
    ours = rows.first.locator("td").nth(1)
    expect(ours).not_to_have_text("…")
    assert float(ours.inner_text()) == pytest.approx(15.2485, abs=2e-4)


def test_the_paper_page_computes_and_opens_a_figure_in_the_lab(lab):
    page = lab("page=paper&exhibit=Figure+6")
    expect(status(page, "paper").get_by_role("progressbar")).to_be_visible()
    expect(page.locator(".paper .bk-Figure")).to_have_count(4)
    expect(page.locator(".paper header")).to_contain_text(
        re.compile(r"normalized gradient flow.*Weizhu Bao and Fong Yin Lim.* 30, 1925 \(2008\)")
    )
    shown = hovered(page, page.locator('[data-slot="paper2"]'), 0.55, 0.6)
    x, *amplitudes = map(float, shown.values())
    state = solve_case(case("Na23 1D", magnetization=0.5))
    nearest = abs(state.problem.grid.axes[0] - x).argmin()
    assert amplitudes == pytest.approx(state.psi[:, nearest], abs=1e-5) and amplitudes[0] > 0.1
    page.get_by_role("button", name="Table 2").click()
    expect(page.locator("table")).to_contain_text("15.320915.3209")
    page.get_by_role("button", name="Figure 6").click()
    press(page, "Open M = 0.9 in the lab")
    expect(number(page, "energy")).to_have_text("15.4962")
