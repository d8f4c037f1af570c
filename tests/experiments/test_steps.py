"""Each step does what it says, alone and in a sequence; and a mistake is refused when it is added."""

import math

import numpy as np
import pytest

import spinlab as sl

SODIUM = sl.Condensate(species="Na23", atoms=2000, q=1)
MS = SODIUM.units.time * 1e3
UM = SODIUM.units.length * 1e6
POLAR = sl.Experiment(SODIUM)


@pytest.mark.parametrize("model", ["full", "single-mode"])
@pytest.mark.parametrize("species", ["Na23", "Na23 F=2"])
def test_a_pulse_tips_the_spin_towards_its_phase(species, model):
    size = sl.Condensate(species=species).spin
    up = sl.Experiment(SODIUM, species=species, magnetization=size)
    data = up.pulse("60 deg", phase=0.4).run(measure=["spin"], model=model)
    across = size * math.sin(math.pi / 3)
    assert data["spin"].values == pytest.approx(
        [across * math.cos(0.4), across * math.sin(0.4), size / 2]
    )
    assert data["populations"].dims == ("component",) and data["status"] == "finished"


def test_prepare_and_transfer_set_shares_and_phases():
    spinor = {"spinor": lambda moment: moment.psi[:, 128] / np.linalg.norm(moment.psi[:, 128])}
    data = (
        POLAR.prepare([1, 3, 0], [0, "90 deg", 0])
        .transfer(0, -1, math.pi / 2, 0.3)
        .run(measure=spinor)
    )
    part = math.sqrt(3 / 8) * 1j
    assert data["spinor"].values == pytest.approx([0.5, part, part * np.exp(0.3j)])


def test_a_hold_equals_evolve_in_laboratory_units():
    changes = {
        "q": "-5 Hz",
        "trap": (25, 400, 400),
        "damping": 0.02,
        "loss": "3 /s",
        "extra": "x*t",
    }
    run = SODIUM.evolve("6 ms", pulse=0.5, kick=0.3, noise=0.01, samples=4, **changes)
    names = ["density", "spin_density", "spin", "nematic", "centre", "width", "spin_spectrum"]
    experiment = POLAR.pulse(0.5).kick(0.3).noise(0.01).hold("6 ms", **changes)
    data, same = experiment.run(samples=4, tol=1e-6, measure=names), sl.measure(run, *names)
    assert data["time"].values == pytest.approx([0, 1.5, 3, 4.5, 6])
    assert data["populations"].sum("component").values == pytest.approx(
        np.exp(-3e-3 * data["time"].values)
    )
    assert data["energy"].values == pytest.approx(20 * run.energy, rel=1e-6)
    assert data["density"][0].sum() * np.diff(data["x"])[0] == pytest.approx(2000)
    for name in same.variables:
        assert data[name].attrs.get("units") == same[name].attrs.get("units")
        if same[name].dtype.kind == "f":
            assert data[name].values == pytest.approx(
                same[name].values, abs=1e-5 * abs(same[name].values).max()
            )


@pytest.mark.parametrize(
    "change", [{"p": lambda t: 3 * t}, {"extra": "0.3*x*sin(4*t)*(t > 0.7)"}, {"gradient": 0.2}]
)
def test_a_change_lasts_with_its_own_clock(change):
    options = {"samples": 2, "tol": 1e-7, "measure": ["spin", "centre"]}
    start = POLAR.pulse(1).hold(0.2)
    whole, parts = (
        start.hold(1, **change).run(**options),
        start.hold(0.4, **change).hold(0.6).run(**options),
    )
    for name in ("spin", "centre", "energy"):
        assert parts[name].values == pytest.approx(whole[name].values, abs=1e-5)


def test_a_ramp_is_steady_in_the_field_and_starts_from_the_present_value():
    options = {"samples": 4, "tol": 1e-7}
    start = POLAR.prepare([1, 2, 1]).hold(0.5, field="100 mG")
    ramped = start.ramp(1, field="30 uT", lattice_depth=2).hold(0.5).run(**options)
    by_hand = start.hold(
        1.5, field=lambda t: 0.1 + 0.2 * min(t, 1), lattice_depth=lambda t: 2 * min(t, 1)
    )
    for name, values in by_hand.run(**options)[["populations", "energy"]].items():
        assert ramped[name].values == pytest.approx(values.values, rel=1e-6)


def test_a_sample_on_an_instant_step_is_taken_after_it():
    data = POLAR.hold(0.1).hold(0.2).transfer(0, 1).hold(0.3).transfer(1, -1).run(samples=4)
    assert data["populations"].idxmax("component").values.tolist() == [0, 0, 1, 1, -1]


def test_an_echo_undoes_the_dephasing_of_a_gradient():
    start = sl.Experiment(SODIUM, q=0, magnetization=1).pulse("90 deg").hold(0.05, gradient=10)
    lengths = [
        np.linalg.norm(start.pulse(angle).hold(0.05).run(samples=1, measure=["spin"])["spin"][-1])
        for angle in (0, "180 deg")
    ]
    assert lengths[0] < 0.4 and lengths[1] > 0.99


def test_the_box_is_chosen_for_the_whole_sequence():
    data = (
        POLAR.hold(0.1)
        .kick(sl.Scan("k0", [0, 8, 1]))
        .hold(math.pi / 2)
        .run(samples=1, measure=["centre", "density"])
    )
    assert data["centre"][:, -1, 0].values == pytest.approx(np.array([0, 8, 1]) * UM, abs=1e-3)
    n = data["density"].isel(time=-1).sum("component")
    assert (n.sum("x") * np.diff(data["x"])[0]).values == pytest.approx(2000, rel=1e-6)
    assert ((n * data["x"]).sum("x") / n.sum("x")).values == pytest.approx(
        [0, 8 * UM, UM], abs=1e-3
    )


def test_an_imprinted_vortex_is_counted_and_keeps_its_hole_in_flight():
    disc = sl.Experiment(SODIUM, dim=2, trap=(20, 20, 400))
    wound = disc.imprint("atan2(y, x)", amplitude="tanh(2*r)").release(3)
    data = wound.run(measure=["vortices", "angular_momentum"])
    assert data["vortices"].values.tolist() == [0, 1, 0] and data[
        "angular_momentum"
    ] == pytest.approx(1)
    image = data["image"].sum("component")
    assert image.sel(image_x=0, image_y=0, method="nearest") < 0.05 * image.max()


def test_images_of_a_scan_share_their_axes():
    image = POLAR.release(sl.Scan("flight", [1, 30, 8], "ms")).run()["image"].sum("component")
    step, state = np.diff(image["image_x"])[0], SODIUM.solve()
    for time, row in zip((1, 30, 8), image, strict=True):
        alone = sl.time_of_flight(state, f"{time} ms")
        size = np.average(alone.axes[0] ** 2, weights=alone.density.sum(axis=0)) * UM**2
        assert row.sum() * step == pytest.approx(2000, rel=1e-5)
        assert np.average(image["image_x"] ** 2, weights=row) == pytest.approx(size, rel=1e-4)


def test_scans_become_dimensions_and_those_of_one_name_move_together():
    angle, atoms = sl.Scan("angle", [30, 90], "deg"), sl.Scan("N", [100, 200, 300])
    data = (
        sl.Experiment(SODIUM, atoms=atoms)
        .transfer(0, 1, angle)
        .transfer(1, -1, angle)
        .hold(0.01)
        .run(samples=1)
    )
    assert data["populations"].dims == ("N", "angle", "time", "component")
    assert data["angle"].attrs["units"] == "deg"
    assert data["populations"][1, :, 0, 2].values == pytest.approx(
        np.sin(np.radians([15, 45])) ** 4
    )


def test_a_scanned_duration_measures_only_the_end():
    wait = sl.Scan("time", [0, 2, 5], "ms")
    ramsey = (
        sl.Experiment(SODIUM, q=0, magnetization=1)
        .pulse("90 deg")
        .hold(wait, p="100 Hz")
        .pulse("90 deg")
    )
    for model in ("full", "single-mode"):
        spin = ramsey.run(measure=["spin"], model=model)["spin"].sel(spin_axis="z")
        assert spin.values == pytest.approx(
            -np.cos(2 * np.pi * 0.1 * np.array([0, 2, 5])), abs=1e-4
        )


def test_the_single_mode_is_the_limit_of_a_small_cloud():
    def gap(atoms):
        start = sl.Experiment(SODIUM, atoms=atoms).prepare([0.3, 0.6, 0.1])
        steps = start.ramp(1, q=0.05).hold(
            2, rabi=0.3, p=0.5, damping=0.05, loss=(0.1, atoms / 1e3, (atoms / 1e3) ** 2)
        )
        full, single = (steps.run(samples=6, model=model) for model in ("full", "single-mode"))
        return abs(full["populations"] - single["populations"]).max()

    assert gap(20) < min(gap(2000), 1e-3)


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda e: e.prepare([1, 0]), r"Step 2 \(prepare\): populations must be 3 shares"),
        (lambda e: e.pulse("a lot"), r"Step 2 \(pulse\): angle must be an angle"),
        (lambda e: e.transfer(0, 2), "target must be a whole value of m"),
        (lambda e: e.transfer(1, 1), "two different"),
        (lambda e: e.imprint("x*y"), "phase: The formula uses y"),
        (lambda e: e.imprint("x*t"), "takes no time"),
        (lambda e: e.imprint("sqrt(x)"), "phase .* must be finite"),
        (lambda e: e.imprint(0, amplitude=0), "leaves no atoms"),
        (lambda e: e.hold(-1), "0 or more"),
        (lambda e: e.hold(sl.Scan("T", [1, -1, 2])), "0 or more"),
        (lambda e: e.hold("3 Hz"), "is a time"),
        (lambda e: e.hold(1, feild=1), "Did you mean 'field'"),
        (lambda e: e.hold(1, atoms=5), "cannot change in real time"),
        (lambda e: e.hold(1, pulse=1), "a step of its own"),
        (lambda e: e.hold(1, rotation=0.3), "no plane"),
        (lambda e: e.hold(1, extra="y"), "uses y"),
        (lambda e: e.hold(1, loss=("1 /s", "1 /s")), "in place 2"),
        (lambda e: e.ramp(1, extra="x"), "only numbers can"),
        (lambda e: e.release(1).hold(1), r"Step 3 \(hold\): .* last step"),
        (lambda e: e.kick(sl.Scan("x", [1])), "another name"),
        (lambda e: e.kick(sl.Scan("a", [1])).kick(sl.Scan("a", [1, 2])), "move together"),
        (lambda e: sl.Experiment(SODIUM, dim=sl.Scan("d", [1, 2])), "one set of axes"),
        (lambda e: e.run(measure=["widht"]), "Did you mean 'width'"),
        (lambda e: e.run(shots=10_000_001), "limit is 10,000,000"),
        (
            lambda e: e.hold(1).run(shots=10**6, samples=10**4, measure=["density"]),
            "runs would fit",
        ),
        (lambda e: e.kick(1).run(model="single-mode"), r"Step 2 \(kick\) needs space"),
        (lambda e: e.hold(1, gradient=1).run(model="single-mode"), "gradient needs space"),
        (lambda e: e.run(model="single-mode", measure=["width"]), "'width' needs space"),
    ],
)
def test_a_mistake_is_refused_with_its_step(add, cause):
    with pytest.raises(ValueError, match=cause):
        add(POLAR.pulse(1))


def test_an_experiment_never_changes_and_lists_its_steps():
    bec = SODIUM.copy()
    short = sl.Experiment(bec).pulse("90 deg")
    longer = short.hold("5 ms", field=sl.Scan("B", [1, 2], "mG"), extra="x*(1<x)")
    bec.atoms = 5
    assert len(short.steps) == 1 and "atoms = 2000" in repr(longer)
    assert "2. hold     duration = 5 ms, field = scan B (1, 2 mG)" in repr(longer)
    assert "1&lt;x" in longer._repr_html_()


def test_a_jump_in_an_imprint_warns_and_does_not_grow_the_grid():
    with pytest.warns(sl.SpinlabWarning, match="outran the grid"):
        data = POLAR.imprint("pi*step(x - 0.01)").hold(0.1).run(samples=1, measure=["density"])
    assert data.sizes["x"] == SODIUM.problem().grid.shape[0]


def test_a_smooth_phase_step_leaves_a_grey_soliton():
    data = POLAR.imprint("pi/2*tanh(x/0.15)").hold(0.3).run(samples=1, measure=["density"])
    n = data["density"].sum("component").sel(x=slice(-2 * UM, 2 * UM))
    assert n[-1].min() < n[0].min() / 3


def test_a_ramp_reads_its_units_with_the_present_parameters():
    rates = ("0 /s", "1e-12 cm^3/s")
    squeezed = POLAR.hold(
        0, trap=(20, 1600, 1600), lattice_period="5 um", lattice_depth="1 Er", loss=rates
    )
    ramped, held = squeezed.ramp(0.1, lattice_depth="1 Er", loss=rates), squeezed.hold(0.1)
    assert ramped.run(samples=1)["energy"].values == pytest.approx(
        held.run(samples=1)["energy"].values
    )


def test_a_function_of_t_is_called_only_while_it_holds(tmp_path):
    steps = POLAR.hold(0.1, p=lambda t: [0, 1][int(19 * t)]).hold(0.1, p=0)
    assert steps.run(samples=1, file=tmp_path / "data.nc")["status"] == "finished"
