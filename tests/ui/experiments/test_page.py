"""The Experiments page in a browser."""

import re

import pytest
from playwright.sync_api import expect

import spinlab as sl
from tests.ui.page import box, built, curves, number, press, saved, status, type_in

SHORT = "steps=" + "%0A".join(
    ["atoms=1000", "magnetization=1", "[pulse]", "angle=90+deg", "[hold]", "duration=5+ms"]
)
PATIENCE = 300_000  # ms; the first experiment starts worker processes, at a low priority


def finished(page, text=""):
    expect(status(page, "experiments")).to_contain_text(f"Finished{text}", timeout=PATIENCE)
    return page


def steps(page):
    return page.locator(".time-line b")


def heading(page):
    return page.locator('h3[data-text="means"]')


def test_the_page_opens_on_a_classic_beside_its_theory_which_follows_a_change(lab):
    page = lab()
    press(page, "Experiments")
    finished(page, "All 1,000 runs")
    headline = page.locator('h3[data-text="headline"]')
    expect(headline).to_contain_text(str(sl.classic("pairs").compare(sl.classic("pairs").run())))
    assert len(curves(page, "mean of the shots")[0]["x"]) == 101
    before = headline.inner_text()
    steps(page).nth(2).click()
    type_in(page, "value 2 field", "100 mG")
    expect(page.locator(".changed")).to_contain_text("You have changed this classic.")
    expect(headline).to_contain_text(re.compile(f"^(?!{re.escape(before)}).*Bogoliubov"))
    page.get_by_label("Add a step").select_option("pulse")
    expect(page.locator(".changed")).to_contain_text("beyond what its theory covers")
    expect(headline).to_be_hidden()
    press(page, "Undo all changes")
    expect(headline).to_have_text(before)
    expect(page).to_have_url(re.compile("^(?!.*steps=).*classic=pairs"))


def test_steps_are_added_moved_removed_and_scanned_and_the_link_holds_it_all(lab, visit):
    page = finished(lab(SHORT))
    expect(heading(page)).to_contain_text("25.0% in m = +1, 50.0% in m = 0")
    page.get_by_label("Add a step").select_option("transfer")
    expect(steps(page)).to_have_text(["Start", "1. pulse", "2. hold", "3. transfer", "Run"])
    expect(heading(page)).to_contain_text("50.0% in m = +1, 25.0% in m = 0")
    press(page, "← Earlier")
    expect(steps(page)).to_have_text(["Start", "1. pulse", "2. transfer", "3. hold", "Run"])
    page.get_by_role("button", name="Remove").dblclick()
    expect(steps(page)).to_have_text(["Start", "1. pulse", "2. hold", "Run"])
    steps(page).nth(1).click()
    expect(box(page, "value 1 angle")).to_have_value("90 deg")
    page.get_by_role("button", name="Scan").first.click()
    finished(page, "All 5 runs")
    type_in(page, "value 1 angle", "scan angle: 0, 60, 180 deg")
    finished(page, "All 3 runs")
    page.get_by_label("angle", exact=True).select_option("1")
    expect(heading(page)).to_contain_text("angle = 60 deg · at the end, 56.")
    expect(page).to_have_url(re.compile("selected=angle%3A1"))
    expect(heading(finished(visit(page.url)))).to_have_text(heading(page).inner_text())


def test_a_mistake_is_marked_in_its_step_and_can_be_mended(lab):
    page = lab(SHORT.replace("5+ms", "5+<b>kg"))
    expect(status(page, "experiments")).to_contain_text(re.compile("Cannot runStep 2.*5 <b>kg"))
    page.locator(".at-fault").click()
    expect(box(page, "value 2 duration")).to_have_value("5 <b>kg")
    expect(box(page, "value 2 duration")).to_have_attribute("aria-invalid", "true")
    type_in(page, "value 2 duration", "5 ms")
    expect(box(finished(page), "value 2 duration")).not_to_have_attribute("aria-invalid", "true")


def test_a_shot_plays_in_the_lab_and_the_way_back_keeps_the_experiment(lab, visit):
    page = finished(lab(SHORT))
    press(page, "Play this run in the lab")
    expect(status(page)).to_contain_text("hold: duration = 5 ms")
    expect(box(page, "atoms")).to_have_value("1000")
    expect(page.locator('.lab [data-text="numbers"]')).to_contain_text("500")
    expect(page).to_have_url(re.compile("replay=1"))
    other = visit(page.url)
    expect(status(other)).to_contain_text("hold: duration = 5 ms")
    type_in(other, "atoms", "2000")  # another cloud, so the lab goes on by itself
    expect(number(built(other), "energy")).to_be_visible()
    expect(other).to_have_url(re.compile("^(?!.*replay).*page=lab"))
    press(page, "← Experiment")
    expect(steps(finished(page))).to_have_text(["Start", "1. pulse", "2. hold", "Run"])
    press(page, "Lab")
    expect(box(page, "atoms")).to_have_value("10000")  # the visitor's own again


def test_its_files_open_in_python_and_its_set_up_in_the_lab(lab, visit, tmp_path):
    page = finished(lab(SHORT))
    for label, name in [
        ("Data (NetCDF)", "data.nc"),
        ("Data (CSV)", "data.csv"),
        ("Set-up (TOML)", "mine.toml"),
        ("Save as web page", "page.html"),
    ]:
        saved(page, label).save_as(tmp_path / name)
    ours, theirs = sl.load(tmp_path / "mine.toml").run(), sl.load(tmp_path / "data.nc")
    assert theirs["populations"].values == pytest.approx(ours["populations"].values, abs=1e-9)
    assert "populations" in (tmp_path / "data.csv").read_text()
    expect(heading(visit((tmp_path / "page.html").as_uri()))).to_contain_text("50.0% in m = 0")
    other = lab()
    expect(box(other, "atoms")).to_be_visible()
    other.locator('[data-key="setup"] input[type=file]').set_input_files(tmp_path / "mine.toml")
    expect(steps(finished(other))).to_have_text(["Start", "1. pulse", "2. hold", "Run"])


def test_your_own_starts_from_the_labs_cloud(lab):
    page = lab("species=Na23&atoms=3000&page=experiments&classic=ramsey")
    press(page, "Your own")
    expect(page.locator(".time-line small").first).to_have_text("Na23, 3000 atoms, 1D")
    steps(finished(page)).last.click()
    page.get_by_label("Width").check()
    expect(page.locator("figcaption", has_text="width")).to_be_visible()
    press(page, "Your own")
    press(page, "Coreless vortex")
    press(page, "Your own")
    expect(page.locator("figcaption", has_text="width")).to_be_visible()
    for _ in range(3):
        press(page, "Undo")
    expect(page).to_have_url(re.compile("^(?!.*measure).*steps="))


def test_a_collapse_is_flagged_and_can_be_played(lab):
    page = lab(
        "steps=dim=2%0Aatoms=1000%0Atrap=50,50,1000%0A[hold]%0Aduration=3%0Acouplings=-60,+0"
    )
    expect(status(page, "experiments")).to_contain_text("Not finished", timeout=PATIENCE)
    press(page, "Play this run in the lab")
    expect(status(page)).to_contain_text("Not finished")
