import re
from pathlib import Path

import numpy as np
import pytest

import spinlab as sl
from spinlab.experiments.record import attributes_of
from spinlab.experiments.run_settings import stored_settings

DESIGN = """\
species = "Na23"
magnetization = -1

[[steps]]
do = "pulse"
angle = "90 deg"

[[steps]]
do = "hold"
duration = "60 ms"
field = { scan = "B", values = [6, 20, 28, 40], unit = "uT" }
"""
BEC = sl.Condensate(species="Na23", magnetization=-1)
MIXING = sl.Experiment(BEC).pulse("90 deg").hold("60 ms", field=sl.Scan("B", [6, 20, 28, 40], "uT"))
ROUND_TRIPS = {
    "no step": lambda: sl.Experiment(BEC),
    "every step": lambda: (
        sl.Experiment(sl.Condensate(species="Rb87 F=2", magnetization=None, rabi="0.1*x"))
        .prepare([1, 2, 3.125, 0, 0], ["pi/2", 0, "10 deg", 1.571, 0])
        .pulse(1.571, "-pi/4")
        .transfer(0, -1, phase=0.125)
        .imprint("pi*tanh(x/(2*um))", 2, 1.234)
        .kick("0.1 mm/s")
        .noise(1e-3, 7)
        .hold(1.125, extra="x*sin(t)", rabi="0.2*cos(t)", damping=0.01, formula="x^4")
        .hold("1 ms", formula=None, rabi=("5 Hz", 1.234), loss=("0.5 /s", 0, "6e-30 cm^6/s"))
        .hold(0, damping=None, loss=None, extra=None)
        .ramp(2, trap=(0, 400, 400), q="-3 Hz", raman="0.1 /um")
        .release("5 ms")
    ),
    "scans of the start": lambda: sl.Experiment(
        BEC,
        q=0,
        atoms=sl.Scan("N", [12.345, 1000]),
        trap=(sl.Scan("f", ["20 Hz", "0.03 kHz"]), 400, 400),
        magnetization=sl.Scan("M", [None, "free", 0.5]),
        species=sl.Scan("atom", ["Rb87", sl.Species("Na23", a2="54.5 bohr")]),
    ),
    "a scan in a species": lambda: sl.Experiment(
        BEC, species={"name": "Na23", "a2": sl.Scan("a2", [2.8, 2.911])}
    ).prepare(sl.Scan("shares", [(1, 0, 0), (0, 1, 0.5)])),
    "a long scan": lambda: MIXING.pulse(sl.Scan("angle φ", np.linspace(0, 3, 900))),
}


def identity(experiment):
    return attributes_of(experiment, stored_settings(experiment), call=True)["identity"]


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "steps.toml").write_bytes(text.encode(encoding))
        return sl.load(tmp_path / "steps.toml")

    return read


def test_the_file_is_as_documented(tmp_path, load):
    assert load(DESIGN).steps == MIXING.steps
    MIXING.save(tmp_path / "saved.toml")
    assert (tmp_path / "saved.toml").read_text().endswith(DESIGN.partition("\n\n")[2])


@pytest.mark.parametrize("name", ROUND_TRIPS)
def test_an_experiment_comes_back_as_it_was(tmp_path, name):
    experiment = ROUND_TRIPS[name]()
    experiment.save(tmp_path / "saved.toml")
    loaded = sl.load(tmp_path / "saved.toml")
    assert (loaded.start, loaded.steps) == (experiment.start, experiment.steps)
    assert identity(loaded) == identity(experiment)  # so that either resumes the other


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ('duration = "0,5"\nq = "−1e-1"\ndamping = "0,03"', {"q": -0.1, "damping": 0.03}),
        ('duration = 0.5\ntrap = "0 400 400"\nloss = "0,1 0 2"',
         {"trap": (0, 400, 400), "loss": (0.1, 0, 2)}),
        ('duration = 0.5\ntrap = ["0,5", 400, "4e2"]\nq = 10.000', {"trap": (0.5, 400, 400), "q": 10}),
        ('duration = 0.5\nloss = "0.5 /s; 1e-13 cm^3/s"', {"loss": ("0.5 /s", "1e-13 cm^3/s")}),
        ('duration = 0.5\nrabi = "0,5; x"', {"rabi": (0.5, "x")}),
        ('duration = 0.5\nq = { scan = "s", values = ["0,5", 1.125], unit = "Hz" }',
         {"q": sl.Scan("s", [0.5, 1.125], "Hz")}),
        ('duration = 0.5\n[steps.q]\nscan = "s"\nvalues = "0,5 2 Hz"',
         {"q": sl.Scan("s", ["0,5 Hz", "2 Hz"])}),
    ],
)  # fmt: skip
def test_values_are_read_as_people_type_them(load, typed, meant):
    (step,) = load(f'[[steps]]\ndo = "Hold"\n{typed}').steps
    assert step == ("hold", {"duration": 0.5} | meant)


def test_a_setup_copied_from_a_web_page(load):
    copied = "```toml\n" + DESIGN.replace(" = ", "\u00a0=\u202f") + "```\n"
    assert load(copied).steps == MIXING.steps
    with pytest.raises(ValueError, match="line 7: Step 1"):
        load(copied.replace("90 deg", "right"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_usual_encoding(load, encoding):
    text = DESIGN.replace(" deg", "°").replace("uT", "µT").replace("\n", "\r\n")
    experiment = load(text, encoding)
    assert (experiment.steps[0].arguments["angle"], experiment.scans["B"].unit) == ("90°", "µT")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"pulse"', '"puls"', "line 5: Step 1, do: Unknown step 'puls'. Did you mean"),
        ('do = "hold"\n', "", "line 8: Step 2: It needs a line such as do"),
        ("angle =", "angel =", "line 6: Step 1 (pulse), angel: Unknown key"),
        ('angle = "90 deg"', "", "line 4: Step 1 (pulse): The key angle is missing"),
        ('"90 deg"', '"90 ms"', "line 6: Step 1 (pulse), angle: angle must be an angle"),
        ('"90 deg"', '"1,571"', "line 6: Step 1 (pulse), angle: angle is '1,571', which is ambiguous"),
        ('"90 deg"', "1\natoms = 5", "line 7: Step 1 (pulse), atoms: This step cannot change atoms"),
        ('"60 ms"', "inf", "line 10: Step 2 (hold), duration: duration must be a finite"),
        ('"60 ms"', "1e14", "line 10: Step 2 (hold), duration: duration must be 0 or more"),
        ('"60 ms"', "true", "line 10: Step 2 (hold), duration: duration must be a number"),
        ('"60 ms"', "1979-05-27", "line 10: Step 2 (hold), duration: duration must be a number"),
        ('"60 ms"', '1\nextra = "x^"', "line 11: Step 2 (hold), extra: "),
        ('"60 ms"', "1\nrotation = 0.5", "line 11: Step 2 (hold), rotation: "),
        ('"60 ms"', "1\npulse = 0.5", "line 11: Step 2 (hold), pulse: pulse is a step of its own"),
        ('"uT"', '"ms"', "line 11: Step 2 (hold), field: field is a magnetic field"),
        ("28,", "nan,", "line 11: Step 2 (hold), field: field must be a finite"),
        ("28,", "9" * 400 + ",", "line 11: Step 2 (hold), field: field must be a finite"),
        ("values", "value", "line 11: Step 2 (hold), field: Unknown key of a scan 'value'"),
        ('scan = "B", ', "", "line 11: Step 2 (hold), field: The scan lacks the key scan"),
        ("= -1", "= -2", "line 2: magnetization must be between"),
        ("magnetization = -1", "atoms = 10.000", "line 2: atoms is '10.000', which is ambiguous"),
        ("magnetization = -1", 'atoms = { scan = "N", values = [5, 10.000] }', "line 2: atoms is '10.000'"),
        ("magnetization = -1", 'atoms = { scan = "N", values = [5, 0] }', "line 2: atoms must be 1 or more"),
        ("magnetization = -1", 'dim = { scan = "d", values = [1, 2] }', "line 2: A scan cannot change"),
        ("magnetization = -1", "shots = 100", "line 2: shots is no parameter of the cloud"),
        ("magnetization = -1", 'potential_file = "lost.csv"', "line 2: "),
        ("[[steps]]", "[[step]]", "line 4: Unknown parameter 'step'. Begin each step with [[steps]]"),
    ],
)  # fmt: skip
def test_an_error_names_the_file_the_line_the_step_and_the_key(load, old, new, message):
    with pytest.raises(ValueError, match=re.escape(f"steps.toml, {message}")):
        load(DESIGN.replace(old, new))


def test_steps_in_a_list_and_malformed_steps(load):
    listed = 'steps = [\n  { do = "kick", momentum = 1 },\n  { do = "noise", size = -1 },\n]'
    for text, message in {
        listed: r"line 3: Step 2 \(noise\), size",
        '[steps]\ndo = "kick"': "line 1: Begin each step with",
        '[[steps]]\ndo = "kick"\ndo = "pulse"\n': "line 3.*given twice",
        "steps = [1]": "line 1: Step 1: It needs",
        '[[steps]]\ndo = "kick"\nmomentum = 1\n' * 10_001: "10,001 steps; the limit is 10,000",
        "steps = []\nq = " + "[" * 100 + "]" * 100: "nested too deeply",
    }.items():
        with pytest.raises(ValueError, match=message):
            load(text)


def test_what_cannot_be_saved_is_refused_with_the_way_out(tmp_path):
    for q in (lambda t: t, sl.Scan("shape", [0.0, np.sin])):
        with pytest.raises(ValueError, match=r"Step 3 \(hold\), q: a Python function.*ramp"):
            MIXING.hold(1, q=q).save(tmp_path / "saved.toml")
    with pytest.raises(ValueError, match="over 1 MB"):
        MIXING.pulse(sl.Scan("a", np.linspace(0, 1, 70_001))).save(tmp_path / "saved.toml")
    with pytest.raises(ValueError, match=r"must end in \.toml"):
        MIXING.save(tmp_path / "saved.nc")
    assert not list(tmp_path.iterdir())


def test_tables_are_named_relative_to_the_setup(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old/setups").mkdir(parents=True)
    x = np.linspace(-30, 30, 61)
    for name, scale in (("a", 0.5), ("b", 0.7)):
        np.savetxt(f"old/{name}.csv", np.c_[x, scale * x**2], delimiter=",")
    later = sl.Scan("table", ["old/a.csv", "old/b.csv"])
    experiment = sl.Experiment(BEC, potential_file="old/a.csv").hold(1, potential_file=later)
    experiment.save("old/setups/steps.toml")
    Path("old").rename("new")
    timeline = sl.load("new/setups/steps.toml").timeline({"table": 1})
    start, held = timeline.setup.potential(), timeline.intervals[0].schedule.at(0)["potential"]
    assert (start(np.ones(1)), held(np.ones(1))) == (0.5, 0.7)
