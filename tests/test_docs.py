import doctest
import inspect
import re
import shlex
import shutil
from importlib.util import find_spec

import pytest

import spinlab as sl
from spinlab.cli import build_parser, main
from spinlab.ui.pages.lesson_files import parse_lesson
from spinlab.ui.shell.view import VIEW_KEYS
from tests.cases import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "assets", tmp_path / "assets")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        if "pygpe" not in code or find_spec("pygpe"):  # it has no wheel for every Python
            exec(code, names)
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "spinlab" and words[0] in ("solve", "evolve", "modes", "sweep"):
            assert main(words) == 0
        elif program == "spinlab":
            build_parser().parse_args(words)
    for text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text, encoding="utf-8")
        if isinstance(loaded := sl.load("example.toml"), sl.Experiment):
            assert (loaded.run(model="single-mode", measure=[])["status"] == "finished").all()
        else:
            assert loaded.solve().converged
    for text in blocks(page, "lesson"):
        assert parse_lesson(text, page.name).steps


def anchors(page):
    text = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
    titles = re.findall(r"^#+ (.*)", text, re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_and_their_anchors_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (file, anchor)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in sl.__all__ if name != "__version__"])
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    if "pygpe" in name:
        pytest.importorskip("pygpe")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(sl, name))
    example = doctest.DocTestParser().get_doctest(text, {"sl": sl}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_every_public_name_and_link_key_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for name in sl.__all__:
        assert getattr(sl, name) and re.search(rf"(`|sl\.){name}\b", manual), name
    assert [key for key in VIEW_KEYS if f"`{key}`" not in manual] == []
