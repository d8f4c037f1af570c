import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import spinlab as sl
from spinlab.cli import build_parser, main
from spinlab.model.parameters import PARAMETERS
from tests.cases import ROOT

SPINLAB = [sys.executable, "-m", "spinlab"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def test_the_flags_are_the_models_parameters():
    for name in PARAMETERS:
        parsed = build_parser().parse_args(["sweep", f"--{name.replace('_', '-')}", "1"])
        assert getattr(parsed, name) == ["1"]


def test_help_imports_nothing_heavy_and_there_is_a_version(run):
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", *SPINLAB[1:], "--help"], capture_output=True, text=True
    )
    assert "sweep" in imports.stdout and "numpy" not in imports.stderr
    assert run("--version")[:2] == (0, f"spinlab {sl.__version__}\n")


@pytest.mark.parametrize("m", ["0,5", "−0.5", "-5e-1", "-0,5"])
def test_json(run, m):
    status, out, _ = run(
        f"solve --species 23Na --atoms 10_000 --magnetization {m} --trap 20 400 4e2 --json"
    )
    numbers = json.loads(out)
    assert (status, numbers["converged"]) == (0, True)
    assert numbers["energy"] == pytest.approx(15.311293, abs=1e-6)


def test_flags_override_a_setup_and_files_are_not_overwritten(run):
    assert run("solve --species Na23 --lattice-depth 9 --save-setup a.toml --out a.nc")[0] == 0
    status, _, error = run("solve a.toml --lattice_depth 0 --out a.nc")
    assert (status, "--force" in error, sl.load("a.nc").setup["lattice_depth"]) == (2, True, 9)
    assert run("solve a.toml --lattice_depth 0 --out a.nc --force")[0] == 0
    assert sl.load("a.nc").energy == sl.Condensate(species="Na23").solve().energy


@pytest.mark.parametrize("value", ["-1e-3", "-0,5", "-1:1:5", "-x^2", "-", "-.5"])
def test_a_value_may_start_with_a_minus_sign(value):
    parse = build_parser().parse_args
    assert parse(["solve", "--formula", value, "--json"]).formula == value
    assert parse(["sweep", "--q", "0", value, "--dim=2"]).q == ["0", value]


def test_spin_2_and_a_free_magnetization(run):
    numbers = json.loads(run("solve --species Na23 F=2 --magnetization 1.5 --json")[1])
    assert (numbers["phase"], len(numbers["populations"])) == ("nematic", 5)
    line = "solve --species Na23 --magnetization free --p 0.3 --json --save-setup a.toml"
    numbers = json.loads(run(line)[1])
    assert numbers["magnetization"] == pytest.approx(0.5076, abs=5e-3)
    assert json.loads(run("solve a.toml --json")[1]) == numbers
    line = "sweep --species Rb87 F=2 Na23 F=2 --magnetization 2 --lattice-depth 0 1 --json"
    columns = json.loads(run(line)[1])
    assert columns["species"][1:3] == ["Rb87 F=2", "Na23 F=2"]
    assert (columns["lattice_depth"], columns["populations_minus2"]) == ([0, 1, 0, 1], [0] * 4)


def test_a_unit_may_be_a_word_of_its_own(run):
    assert json.loads(run("solve --q -20 Hz --json")[1]) == json.loads(
        run("solve --q -1 --json")[1]
    )
    columns = json.loads(run("sweep --q 2 Hz --p 0 10 Hz --magnetization 1 --json")[1])
    assert "q" not in columns and columns["energy_parts_zeeman"] == pytest.approx([0.1, -0.4])


def test_not_converged(run):
    status, out, _ = run("solve --method bfsp --dt 0,05")
    assert status == 1 and "NOT CONVERGED" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --atoms 10,000", "ambiguous"),
        ("solve --trap 20,400,400", "separated by spaces"),
        ("solve --magnetisation 0.5", "Did you mean --magnetization"),
        ("solve absent.toml", "does not exist"),
        ("solve --out absent/a.nc", "does not exist"),
        ("solve --dim 3 --intervals 5000 --half-width 8", "would fit"),
        ("solve --out a.toml", "--save-setup"),
        ("solve --out a.toml", "--out NAME.csv"),
        ("solve --save-setup a.nc", ".toml"),
        ("solve --trap 20 400 400 absent.toml", "does not exist"),
        ("sweep --q 0 1 --intervals 32 32", "one for each axis"),
        ("sweep --q 1", "Nothing to sweep"),
        (
            "sweep --q 0,0.1,0.2",
            "Nothing to sweep in --q 0,0.1,0.2. Give several values with spaces",
        ),
        ("sweep --q 0 1 --out a.toml", "ends in .nc"),
        ("solve --atoms 10 000", "without spaces"),
        ("solve --species Na23 F=2 --magnetization 2.5", "between -2 and 2"),
        ("solve --magnetization 1.5", "needs spin 2"),
        ("solve --q 1 200", "without spaces"),
        ("sweep --q 0:1", "start:stop:count"),
        ("paper --out here --only table-5", "Did you mean"),
        ("serve --port 99999", "65535"),
    ],
)
def test_mistakes(run, line, message):
    status, out, error = run(line)
    assert (status, out) == (2, "") and message in error


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve --half-width -1", "error: --half-width must be greater than 0"),
        ("solve --half-width 2", "try --half-width 3"),
        ("solve --half-width 2 --json", "try --half-width 3"),
        ("solve --method bfsp --max-steps 3", "Raise --max-steps"),
        ("solve --atoms 1e6", "Set --reduction matched"),
        ("sweep --q 0 1 --half-width 2 --out a.csv", "try --half-width 3"),
        ("evolve --duration 0.1 --half-width 2", "--half-width"),
        ("run pairs --measure density", "Use --model full"),
        ("solve --spin-orbit 1", "--magnetization free"),
        ("solve --trap 20", "such as 20 400 400"),
        ("solve --species K", "under [species] in a set-up"),
        ("solve own.toml", "own.toml, line 1: half_width must be"),
        ("evolve --duration 1 --then q=abc", "--then: q must be a number"),
        ("modes --half-width 2 --count 1", "try --half-width 3"),
    ],
)
def test_messages_name_flags_and_not_pythons_arguments(run, line, words):
    with open("own.toml", "w") as file:
        file.write("half_width = -1")
    _, out, error = run(line)
    assert words in out + error and "half_width=" not in out + error


@pytest.mark.parametrize(
    ("line", "setup", "words"),
    [
        ("evolve --duration 1 --then atoms=5", "", "atoms cannot change in real time"),
        ("evolve --duration 1 --then tof=2", "", "Unknown parameter 'tof'"),
        ("solve my.toml", "a2 = 3", "line 1: Unknown parameter 'a2'"),
        ("solve my.toml", 'species = "Cs"', "under [species] in a set-up"),
        ("solve my.toml", "half_width = -1", "line 1: half_width must be"),
        ("solve my.toml", '[[steps]]\ndo = "hold"\nduration = 1', "spinlab run my.toml"),
        ("run my.toml", '[[steps]]\ndo = "hold"\nduration = 1\ndim = 2', "set it at the start"),
        ("run my.toml", '[run]\nmeasure = ["image"]', 'do = "release"'),
    ],
)
def test_a_mistake_in_a_setup_or_a_change_names_its_key_and_no_python(run, line, setup, words):
    Path("my.toml").write_text(setup)
    status, _, error = run(line)
    assert status == 2 and words in error
    assert not any(python in error for python in ("sl.", "Condensate", "Species(", "release("))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_closed_or_full_output_costs_neither_the_file_nor_the_status(run, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed, open("/dev/full", "w") as full:
        monkeypatch.setattr(sys, "stdout", closed)
        assert run("solve --method bfsp --max-steps 3 --out a.nc")[0] == 1
        monkeypatch.setattr(sys, "stdout", full)
        status, _, error = run("solve --out b.nc")
    assert status == 2 and "No space left" in error
    assert sl.load("b.nc").converged and not sl.load("a.nc").converged


def test_force_replaces_a_file_of_another_kind(run):
    assert run("sweep --q 0 1 --out a.nc")[0] == 0
    assert [run(f"solve --out a.nc {more}")[0] for more in ("", "--force")] == [2, 0]
    assert sl.load("a.nc").converged
    assert run("evolve --duration 0.1 --file b.nc")[0] == 2


def test_the_implicit_flow(run):
    numbers = json.loads(
        run("solve --species Na23 --magnetization 0.5 --method implicit --json")[1]
    )
    assert numbers["energy"] == pytest.approx(15.311293, abs=1e-6)


def test_sweep(run):
    line = "sweep --species Na23 --magnetization -0.5:0.5:3 --q 0 -0,1 --trap 20 400 400"
    rows = list(csv.DictReader(run(line)[1].splitlines()))
    assert [float(row["energy"]) for row in rows[4:]] == pytest.approx(
        [15.311293, 15.211293], abs=1e-6
    )
    assert [run(f"{line} --out t.nc {more}")[0] for more in ("", "", "--resume", "--force")] == [
        0,
        2,
        0,
        0,
    ]
    assert (
        sl.load("t.nc")["energy"].values.ravel().tolist()
        == json.loads(run(f"{line} --json")[1])["energy"]
    )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs POSIX signals")
def test_ctrl_c_shows_progress_and_keeps_the_state(tmp_path):
    words = [
        *SPINLAB,
        "solve",
        "--dim",
        "3",
        "--method",
        "bfsp",
        "--tol",
        "1e-14",
        "--out",
        tmp_path / "a.nc",
    ]
    with subprocess.Popen(
        words,
        stderr=subprocess.PIPE,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert b"%" in process.stderr.read(10)
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert (process.returncode, sl.load(tmp_path / "a.nc").status) == (1, "stopped")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--dim", "3", "--half-width", "8", "--intervals", "256"], 2, "would fit"),
        (["--formula", "9^" * 49 + "9", "--half-width", "8", "--intervals", "64"], 2, "finite"),
        (
            [
                "--dim",
                "3",
                "--atoms",
                "1",
                "--half-width",
                "6",
                "--intervals",
                "96",
                "--formula",
                "r^2/2+" + "0*sin(r)*(" * 48 + "r" + ")" * 48,
            ],
            0,
            "",
        ),
        (["--potential-file", "/dev/zero"], 2, "not a regular file"),
        ([str(ROOT / "assets/double-well.toml")], 0, ""),
    ],
    ids=["grid", "tower", "deep formula", "device", "table"],
)
def test_the_limits_hold_under_a_cap_on_memory_and_time(words, status, message):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    done = subprocess.run(
        [*SPINLAB, "solve", *words], capture_output=True, text=True, preexec_fn=cap
    )
    assert done.returncode == status and message in done.stderr and "Traceback" not in done.stderr
