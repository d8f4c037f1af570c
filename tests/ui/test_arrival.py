"""The first screen, and finding one's way from it, in real Chromium."""

import re
import sys

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

from benchmarks.harness import listening
from tests.cases import ROOT
from tests.ui.page import box, built, curves, number, press, status, type_in

SLIDERS = ("Atoms N", "Magnetization M", "Magnetic field B", "Trap", "Lattice depth")
PLOTS = (".plot.profile", ".populations .plot", ".energy .plot")


def amber(page):
    return page.locator(".caution, .banner.warn")


def open_card(page, title):
    press(page, "Gallery")
    page.get_by_role("button", name=title).click()
    expect(page.locator(".lab .introduction h2")).to_have_text(title)


@pytest.mark.parametrize("size", [(1366, 768), (1920, 1080)], ids=str)
def test_the_first_screen_shows_everything_without_scrolling(lab, size):
    page = lab("speed=0.25", width=size[0], height=size[1])
    expect(status(page)).to_contain_text("Running")
    for plot in map(built(page).locator, PLOTS):
        expect(plot).to_be_in_viewport(ratio=0.99)
        assert plot.bounding_box()["height"] >= 170
    for part in (
        *(page.get_by_role("heading", name=name) for name in ("Populations", "Energy")),
        *(
            page.get_by_role("slider", name=n, exact=True)
            for n in (*SLIDERS, "Position in the run")
        ),
        *(page.get_by_role("button", name=n) for n in ("Reset", "Pin this run", "first lesson")),
        *map(page.locator, (".lab .introduction p", ".phase h2", ".shape canvas")),
    ):
        expect(part).to_be_in_viewport(ratio=0.99)
    before = [curves(page, name) for name in ("m = 0", "E")]
    clock = page.locator('[data-key="clock"]')
    page.get_by_label("Speed").select_option("16")
    expect(status(page)).to_contain_text("Converged")
    expect(clock).to_have_text(re.compile(r"step \d{2,3}"))
    after = [curves(page, name) for name in ("m = 0", "E")]
    assert all(
        a != b for x, y in zip(before, after, strict=True) for a, b in zip(x, y, strict=True)
    )
    assert after[1][0]["y"][-1] == pytest.approx(36.1461, abs=1e-4)
    expect(page.get_by_role("button", name="Check in 3D")).to_be_visible()
    expect(amber(page)).to_have_count(0)


def test_on_a_phone_the_histories_follow_the_cloud(lab):
    page = lab("mode=instant", width=390, height=844)
    expect(status(page)).to_contain_text("Converged")
    boxes = [built(page).locator(part).bounding_box() for part in (*PLOTS, ".lab aside")]
    assert [b["y"] for b in boxes] == sorted(b["y"] for b in boxes)
    assert min(b["height"] for b in boxes) >= 170


def test_the_note_turns_amber_for_lab_units_or_a_moved_field_until_reset(lab):
    page = lab("mode=instant&field=0.1")
    expect(page.locator(".frozen")).to_contain_text("not truly 1D")
    expect(amber(page)).to_have_count(0)
    for name, count in (("Lab units", 1), ("Trap units", 0)):
        press(page, name)
        expect(amber(page)).to_have_count(count)
    type_in(page, "field", "0.2")
    expect(amber(page)).to_contain_text("A lab would measure other values.")
    type_in(page, "trap_frequency", "40")
    expect(page).to_have_url(re.compile(r"trap=40\+400\+400"))
    press(page, "Pin this run")
    press(page, "Reset")
    expect(box(page, "trap_frequency")).to_have_value("20")
    expect(page.locator(".app")).to_have_attribute("data-mode", "watch")
    expect(status(page)).to_contain_text(re.compile("Running|reached the ground state"))
    expect(amber(page)).to_have_count(0)
    expect(page.locator(".pinned")).to_be_hidden()
    page.go_back()
    expect(box(page, "trap_frequency")).to_have_value("40")
    expect(box(page, "field")).to_have_value("0.2")


def test_back_restores_the_set_up_and_forward_the_card(lab):
    page = lab("mode=instant&species=Na23")
    expect(number(page, "energy")).to_have_text("15.3113")
    page.get_by_label("Upload a table").set_input_files(ROOT / "assets/double-well.csv")
    expect(page).to_have_url(re.compile("double-well"))
    type_in(page, "magnetization", "0.2")
    expect(number(page, "share1")).to_have_text("0.6000")
    expect(status(page)).to_contain_text("Converged")
    energy = number(page, "energy").inner_text()
    open_card(page, "Spin domains")
    page.go_back()
    expect(page.locator(".app")).to_have_attribute("data-page", "gallery")
    page.go_back()
    expect(box(page, "magnetization")).to_have_value("0.2")
    expect(number(page, "energy")).to_have_text(energy)
    page.go_forward()
    page.go_forward()
    expect(page.locator(".lab .introduction")).to_contain_text("Move Magnetization")
    expect(box(page, "q")).to_have_value("-0.5")


def test_the_first_lesson_is_one_click_away_and_back_leaves_it(lab):
    page = lab("mode=instant&atoms=777")
    press(page, "Start the first lesson")
    expect(page).to_have_url(re.compile("lesson=spinors"))
    page.go_back()
    expect(page.locator(".app")).to_have_attribute("data-page", "lab")
    expect(box(page, "atoms")).to_have_value("777")
    page.go_forward()
    expect(page.locator(".lab aside")).to_contain_text("step 1 of")
    press(page, "Lab")
    expect(box(page, "atoms")).to_have_value("777")


def test_spinlab_serve_keeps_a_link_at_its_root_and_a_lesson_needs_no_page(visit):
    command = [sys.executable, "-m", "spinlab", "serve", "--port", "{port}", "--workers", "0"]
    with listening(command) as server:
        page = visit(server.url("lesson=spinors", route=""))
        expect(page.locator(".lab aside")).to_contain_text("step 1 of")
        expect(page).to_have_title("spinlab")
        page.close()
        sockets = psutil.Process(server.pid).net_connections()
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} <= {"127.0.0.1", "::1"}
        assert "--address 0.0.0.0" in server.log.read_text() and server.complaints() == []


def test_hovering_gives_the_values_of_the_curves(lab):
    page = lab("mode=instant&species=Na23")
    expect(status(page)).to_contain_text("Converged")
    built(page).locator(".plot.profile").hover()
    x, up = (float(t.replace("−", "-")) for t in page.locator(".tooltip b").all_inner_texts()[:2])
    cloud = max(curves(page, "m = +1"), key=lambda curve: len(curve["x"]))
    assert up > 0.03 and up == pytest.approx(np.interp(x, cloud["x"], cloud["y"]), rel=1e-3)
    page.locator(".populations .plot").hover()
    expect(page.get_by_role("tooltip")).to_contain_text(re.compile(r"iteration.*m = \+1 0\.75m"))
    page.locator("h1").hover()
    expect(page.get_by_role("tooltip")).to_have_count(0)


@pytest.mark.parametrize("query", ["mode=instant", "mode=real-time", "mode=instant&levels=1"])
def test_the_picture_fills_the_screen_and_comes_back(lab, query):
    page = lab(query)
    expect(page.locator(".plot.profile canvas").first).to_be_visible()
    press(page, "Full screen")
    expect(page.locator(".lab aside")).to_be_hidden()
    picture = page.locator(".picture").bounding_box()
    assert picture["width"] > 0.6 * 1366 and picture["height"] > 0.8 * 768
    press(page, "Leave full screen")
    expect(page.locator(".lab aside")).to_be_visible()


def test_the_check_in_3d_shows_its_progress(lab):
    page = lab("mode=instant&atoms=1000&magnetization=1&trap=40+400+400")
    expect(status(page)).to_contain_text("Converged")
    # A short check's progress could pass between two looks, so the browser keeps every notice.
    page.locator(".notice").evaluate("""(notice) => {
      window.notices = []
      const observer = new MutationObserver(() => notices.push(notice.innerHTML))
      observer.observe(notice, {childList: true, subtree: true})
    }""")
    press(page, "Check in 3D")
    expect(page.locator(".check table")).to_be_visible()
    assert re.search("of 2 is at iteration.*<progress", " ".join(page.evaluate("notices")))
    expect(page.locator(".notice")).to_be_hidden()


def test_the_note_offers_the_match_which_agrees_with_3d_and_can_be_undone(lab):
    page = lab("mode=instant&atoms=3000&magnetization=1&trap=40+400+400&units=um")
    expect(amber(page)).to_have_count(1)
    press(page, "Match to 3D")
    expect(page.locator(".frozen")).to_contain_text("is matched to 3D")
    expect(page).to_have_url(re.compile("reduction=matched"))
    expect(amber(page)).to_have_count(0)
    press(page, "Check in 3D")
    for row in ("Width", "Interaction energy"):
        cells = page.locator(".check tr", has_text=row).locator("td")
        expect(cells).to_have_count(2)
        reduced, full = map(float, cells.all_inner_texts())
        assert reduced == pytest.approx(full, rel=0.03)
    press(page, "Close")
    press(page, "Undo match")
    expect(page.locator(".frozen")).to_contain_text("not truly 1D")
