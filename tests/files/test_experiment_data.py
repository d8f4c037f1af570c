import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import spinlab as sl

BEC = sl.Condensate(species="Na23", atoms=3000, half_width=9, intervals=48)
PULSE = sl.Experiment(BEC).pulse(sl.Scan("angle", [60, 30], "deg"))
OWN = {
    "coherence": lambda moment: np.vdot(moment.psi[0], moment.psi[1]),
    "coherence_real": lambda moment: 1.0,
    "coherence_imag": lambda moment: 2.0,
    "populations_0": lambda moment: 3.0,
    "pair": lambda moment: [4.0, 5.0],
    "profile": lambda moment: moment.psi[0],
}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spinlab.SpinlabWarning")]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Data of every kind, and their file."""
    path = tmp_path_factory.mktemp("data") / "data.nc"
    extra = sl.Scan("extra", ["-0.1*x", "x/10"])
    measure = ["density", "nematic", "width", "spin_spectrum", OWN]
    experiment = PULSE.hold(0.1, extra=extra).release(0.2)
    with ThreadPoolExecutor(1) as executor:
        return experiment.run(
            shots=2, samples=2, measure=measure, file=path, executor=executor
        ), path


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_data_come_back_whole_however_they_were_rearranged(stored, tmp_path):
    data, path = stored
    assert (data["status"] == "finished").all()
    loaded = sl.load(path)
    xr.testing.assert_identical(loaded, data)
    assert all(loaded[name].dtype == data[name].dtype for name in data)
    turned = xr.load_dataset(path).transpose().sortby("component").sortby("x", ascending=False)
    turned.to_netcdf(tmp_path / "turned.nc")
    xr.testing.assert_identical(sl.load(tmp_path / "turned.nc"), data)
    turned.drop_vars("component").to_netcdf(tmp_path / "cut.nc")
    with pytest.raises(ValueError, match=r"was changed .* component is gone"):
        sl.load(tmp_path / "cut.nc")


def test_damaged_data_are_refused(stored, tmp_path):
    data, path = stored
    whole = path.read_bytes()
    place = whole.index(data["energy"].values.tobytes()[:8])
    for broken in (whole[:-500], whole[:place] + b"12345678" + whole[place + 8 :]):
        (tmp_path / "broken.nc").write_bytes(broken)
        with pytest.raises(ValueError, match="truncated or damaged"):
            sl.load(tmp_path / "broken.nc")


def test_data_without_scans_shots_or_time(tmp_path):
    data = sl.Experiment(BEC).pulse(1).run(file=tmp_path / "data.nc")
    xr.testing.assert_identical(sl.load(tmp_path / "data.nc"), data)
    sl.write_csv(data, tmp_path / "data.csv")
    (row,) = rows_of(tmp_path / "data.csv")
    assert (float(row["energy (Hz)"]), row["status"]) == (data["energy"], "finished")


def test_csv_has_a_row_for_each_scan_point_shot_and_time(stored, tmp_path):
    data = stored[0].copy(deep=True)
    data["warnings"].values[0, 0, 1] = '=1+1, "quoted"\nand more'
    sl.write_csv(data.transpose(), tmp_path / "data.csv")
    rows = rows_of(tmp_path / "data.csv")
    assert list(rows[0])[:4] == ["angle (deg)", "extra", "shot", "time (ms)"]
    for header, values in {
        "time (ms)": data["time"].broadcast_like(data["energy"]),
        "energy (Hz)": data["energy"],
        "populations_0": data["populations"].sel(component=0),
        "populations_0_": data["populations_0"],
        "width_x (µm)": data["width"],
        "nematic_x_z (hbar^2)": data["nematic"].sel(spin_axis="x", spin_axis_2="z"),
        "coherence_imag": data["coherence"].imag,
        "pair_1": data["pair"][..., 1],
    }.items():
        assert [float(row[header]) for row in rows] == values.values.ravel().tolist()
    assert (rows[3]["extra"], rows[3]["warnings"]) == ("'-0.1*x", '\'=1+1, "quoted"\nand more')


def test_fields_and_images_get_files_of_their_own(stored, tmp_path):
    data = stored[0]
    sl.write_csv(data, tmp_path / "data.csv")
    assert len(list(tmp_path.glob("*.csv"))) == 5
    for name, header, values in [
        ("density", "density_minus1 (atoms/µm)", data["density"].sel(component=-1)),
        ("image", "image_plus1 (atoms/µm)", data["image"].sel(component=1)),
        ("spin_spectrum", "spin_spectrum (hbar^2)", data["spin_spectrum"]),
        ("profile", "profile_real", data["profile"].real),
    ]:
        rows = rows_of(tmp_path / f"data-{name}.csv")
        assert [float(row[header]) for row in rows] == values.values.ravel().tolist()
        assert rows[0]["status"] == "finished"
    sl.write_csv(data["density"].sel(angle=30).mean("shot"), tmp_path / "mean.csv")
    rows = rows_of(tmp_path / "mean.csv")
    assert len(rows) == 2 * 3 * data.sizes["x"] and rows[0]["angle (deg)"] == "30"
    assert float(rows[1]["x (µm)"]) == data["x"][1]


def test_csv_of_measure(tmp_path):
    run = BEC.evolve(0.1, samples=2, kick=1)
    data = sl.measure(run, "centre", "density")
    sl.write_csv(data, tmp_path / "run.csv")
    rows = rows_of(tmp_path / "run.csv")
    assert [float(row["centre_x (µm)"]) for row in rows] == data["centre"].values.ravel().tolist()
    assert (rows[0]["status"], len(rows_of(tmp_path / "run-density.csv"))) == ("finished", 3 * 47)
    state = sl.solve(BEC.problem())
    sl.write_csv(sl.measure(state), tmp_path / "state.csv")
    assert float(rows_of(tmp_path / "state.csv")[0]["energy (hbar omega)"]) == state.energy
