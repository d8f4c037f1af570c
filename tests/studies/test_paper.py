import csv

import numpy as np
import pytest

import spinlab as sl
from spinlab.cli import main
from spinlab.model.parameter_parsing import query_of
from spinlab.studies.paper import PRINTED
from spinlab.ui.shell.model_changes import read_settings
from tests.cases import METHODS, reference


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    assert main(["paper", "--out", str(out)]) == 0
    return out


def rows(folder, stem):
    with (folder / f"{stem}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def last_values(folder, stem):
    return {(row["panel"], row["curve"]): float(row["value"]) for row in rows(folder, stem)}


@pytest.mark.slow
def test_the_tables(folder):
    ours = [row for number in PRINTED for row in rows(folder, f"table-{number}")]
    for row, expected in zip(ours, reference("tables"), strict=True):
        for name in ("printed_energy", "printed_mu", "exact_energy", "exact_mu", "exact_lam"):
            assert float(row[name]) == pytest.approx(expected[name], abs=1e-6)
        assert float(row["printed_lam"]) == pytest.approx(expected["printed_lam"], abs=2e-4)
        assert float(row["bfsp_energy"]) == pytest.approx(expected["printed_energy"], abs=2e-4)


@pytest.mark.slow
def test_the_figures(folder):
    assert [
        v for (panel, _), v in last_values(folder, "figure-1").items() if panel == "m = 0"
    ] == pytest.approx([0.375] * 4, abs=1e-3)
    assert sorted(last_values(folder, "figure-3").values()) == pytest.approx(
        [15.3209] * 4 + [36.1365] * 4, abs=1e-4
    )
    assert last_values(folder, "figure-9")["⁸⁷Rb", "E"] == pytest.approx(167.6776, abs=1e-4)
    assert {row["value"] for row in rows(folder, "figure-12") if row["panel"] == "²³Na, m = 0"} == {
        "0.0"
    }
    errors = {method: last_values(folder, "methods")["⁸⁷Rb", method] for method in METHODS}
    assert (
        max(errors["auto"], errors["flow"], errors["cngf"])
        < 1e-9
        < 1e-5
        < min(errors["bfsp"], errors["besp"])
    )
    for number in (4, 5, 6, 7, 10, 11):
        points = rows(folder, f"figure-{number}")
        for panel in {row["panel"] for row in points}:
            x, phi = np.array(
                [(row["x"], row["value"]) for row in points if row["panel"] == panel], float
            ).T
            assert (phi**2).sum() * (x[1] - x[0]) == pytest.approx(1)


def test_the_report_stands_alone(folder, visit):
    page = visit((folder / "report.html").as_uri())
    page.wait_for_function(
        "Bokeh.documents.length && Bokeh.documents.every((d) => d.is_idle)", timeout=180_000
    )
    assert page.locator("h2").count() == 17 and page.locator("table").count() == 4
    assert page.locator(".bk-Figure").count() == 44
    assert page.locator("mark").count() == 4


@pytest.mark.slow
def test_nothing_is_overwritten(folder, capsys):
    assert main(["paper", "--out", str(folder)]) == 2
    assert "--force" in capsys.readouterr().err


def test_a_figures_link_holds_its_parameters():
    figure = sl.paper("Figure 7")["Figure 7"]
    for panel in figure.panels:
        reading = read_settings(
            dict(pair.replace("+", " ").split("=") for pair in query_of(panel.lab).split("&"))
        )
        assert reading.problems == []
        assert np.array_equal(sl.Condensate(**reading.model).solve().psi[0], panel.curves[0].y)
