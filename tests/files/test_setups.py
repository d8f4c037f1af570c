import shutil
from urllib.parse import parse_qsl

import pytest

import spinlab as sl
from spinlab.model.parameter_parsing import query_of
from spinlab.model.setup import Setup
from spinlab.ui.shell.model_changes import read_settings
from tests.cases import ROOT


def test_a_setup_comes_back_as_it_was(tmp_path):
    own = sl.Species('a "b"\\', 1e-25, 3, 4, 5)
    bec = sl.Condensate(
        species=own, dim=2, q=0.1 + 0.2, couplings=(0.1, -1e-3), formula="r^2", intervals=(64, 48)
    )
    bec.save(tmp_path / "setup.toml")
    assert Setup.of(sl.load(tmp_path / "setup.toml")).values == Setup.of(bec).values


def test_a_table_is_found_beside_its_setup_after_a_move(tmp_path):
    (folder := tmp_path / "here").mkdir()
    bec = sl.Condensate(potential_file=shutil.copy(ROOT / "assets/double-well.csv", folder))
    bec.save(folder / "setup.toml")
    problem = bec.problem()
    assert sl.load(folder.rename(tmp_path / "there") / "setup.toml").problem() == problem


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_typed_values_in_quoted_strings(tmp_path, encoding):
    text = 'species = "²³Na"\r\natoms = "1e4"\r\nmagnetization = "−0,5"\r\ntrap = ["20", 400.000, "4e2"]\r\n'
    (path := tmp_path / "SETUP.TOML").write_bytes(text.encode(encoding))
    assert sl.load(path).solve().energy == pytest.approx(15.311293, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("atoms = 5\nmagnetisation = 0.5", "line 2: .*Did you mean 'magnetization'"),
        ('atoms = "10,000"', "line 1: .*ambiguous"),
        ("atoms = 10,000\n", "not valid TOML.*10,000"),
        ("# nothing", "sets nothing"),
        ("atoms = true", "must be a number"),
        ("[condensate]\natoms = 5", "Unknown parameter 'condensate'"),
        ("[species]\nname = 'x'\nmas = 1e-25", "Did you mean 'mass'"),
        ("[species]\nname = 'x'\nmass = 1e-25", "needs name, mass"),
        ("atoms = 10.000", "line 1: .*ambiguous"),
        ("atoms = +10.000", "line 1: .*ambiguous"),
        ("atoms = 12.345", r"Write 12345, or 12\.3450\."),
        ('potential_file = "C:\\Users\\a.csv"', "forward slashes"),
        ("a = " + "[\n" * 100_000, "not valid TOML"),
        ("#" * 1_000_001, "1 MB"),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes(tmp_path, text, message):
    (path := tmp_path / "setup.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        sl.load(path)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "assets").glob("*.toml")), ids=lambda path: path.name
)
def test_the_examples_solve(path):
    assert sl.load(path).solve().converged


def test_a_fractional_count_is_written_so_that_it_reads_back(tmp_path):
    sl.Condensate(atoms=12.345).save(path := tmp_path / "setup.toml")
    assert sl.load(path).atoms == 12.345


@pytest.mark.parametrize("atoms", [1.001, 12.345, 999.999, 1234.567, 12.5])
def test_a_fractional_count_travels_in_a_link(atoms):
    reading = read_settings(dict(parse_qsl(query_of({"atoms": atoms}))))
    assert reading.model == {"atoms": atoms} and not reading.problems
