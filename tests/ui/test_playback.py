"""The player in real Chromium: what it does without the server, and what a new mode can ask of it."""

import re

import pytest
from playwright.sync_api import expect

from benchmarks.harness import panel_serve
from tests.cases import ROOT
from tests.ui.page import built, curves, number, press, slow_line, status

pytestmark = pytest.mark.slow
_TOY_APP = f"""
import sys
sys.path.insert(0, {str(ROOT)!r})
from spinlab.ui.shell.routes import MODES, Route
MODES["toy"] = Route("Toy", "tests.ui.toy_mode:Toy")
from spinlab.ui.server import serve_session
serve_session()
"""


def test_pause_step_and_scrub_need_no_server_and_every_step_is_plotted(lab):
    page = lab("species=Na23&method=cngf&dt=0.01&speed=8&details=1&hide=nothing")
    clock, scrubber = page.locator('[data-key="clock"]'), page.get_by_label("Position in the run")
    expect(status(page)).to_contain_text("Converged")
    last = clock.inner_text()
    steps = int(re.sub(r"\D", "", last))
    assert len(curves(page, "E")[0]["x"]) == steps > 1000
    with slow_line(page):
        scrubber.press("Home")
        expect(clock).to_have_text("step 0")
        expect(status(page)).to_contain_text("Paused")
        start = curves(page, "total")
        press(page, "Single step")
        expect(clock).not_to_have_text("step 0")
        assert curves(page, "total") != start
        scrubber.press("End")
        expect(clock).to_have_text(last)
        expect(number(page, "energy")).to_have_text("15.3113")
        press(page, "Restart")
        expect(clock).not_to_have_text(last)
        expect(status(page)).to_contain_text("Converged")


def test_a_mode_is_one_file_and_one_line_and_the_pointer_cuts_its_endless_playback(visit, tmp_path):
    (tmp_path / "toy.py").write_text(_TOY_APP)
    with panel_serve(app=str(tmp_path / "toy.py")) as server:
        page = visit(server.url("mode=instant", route="toy"))
        expect(status(page)).to_contain_text("Converged")
        press(page, "Toy")
        clock = page.locator('[data-key="clock"]')
        expect(clock).to_have_text(re.compile(r"^[2-9]\."))
        frame = built(page).locator(".plot.profile").bounding_box()
        press(page, "Pause")
        before = float(clock.inner_text())
        page.mouse.move(frame["x"] + 200, frame["y"] + 100)
        page.mouse.down()
        page.mouse.move(frame["x"] + 300, frame["y"] + 0.55 * frame["height"], steps=8)
        page.mouse.up()
        page.wait_for_timeout(1500)
        press(page, "Single step")  # the seconds that were computed ahead are gone
        expect(status(page)).to_have_text(re.compile(r"height 0\.[34]"))
        assert 0 < float(clock.inner_text()) - before < 0.2
        assert 0.3 < max(curves(page, "hump")[0]["y"]) < 0.45
        press(page, "Instant")
        expect(number(page, "energy")).to_have_text("36.1461")
        assert server.complaints() == []
        page.close()


def test_spin_two_has_five_components_everywhere(lab):
    page = lab("mode=instant&species=Na23+F%3D2&magnetization=1.2&q=-5+Hz")
    expect(number(page, "share2")).to_have_text("0.8000")
    assert len(curves(page, "m = −2")) == 2  # in the cloud and in Populations
    press(page, "2D")
    expect(page.locator(".planes .bk-Figure")).to_have_count(2)
    expect(page.locator(".picture .key")).to_contain_text("No atoms are in m = +1, m = 0, m = −1")
    press(page, "²³Na")
    expect(number(page, "share1")).to_have_text("1.0000")  # M gives way to the smaller spin
    expect(page.locator(".planes .bk-Figure")).to_have_count(1)  # the others can never fill
