"""The lesson files: what they claim, how they are read, and which sliders they name."""

import re
import threading
from importlib.resources import files

import numpy as np
import pytest

import spinlab as sl
from spinlab.model.parameters import PARAMETERS
from spinlab.ui.lab.solve_source import SolveSource
from spinlab.ui.pages.lesson_files import GROUPS, all_lessons, parse_lesson
from spinlab.ui.pages.lessons import menu_html, step_html
from spinlab.ui.shell.model_changes import APP_DEFAULTS
from spinlab.ui.shell.view import View
from tests.ui.motion.run_helpers import is_about_motion

LESSONS, PROBLEMS = all_lessons()
ALL_STEPS = {
    f"{name} {i}": step
    for name, lesson in LESSONS.items()
    for i, step in enumerate(lesson.steps, 1)
}
STEPS = {name: step for name, step in ALL_STEPS.items() if not is_about_motion(step.settings)}
SMALL = "# Mine\n## One\nset: q = 0,5\nask: Well?\nanswer: So.\n"
# What released links rely on: each lesson's name, and the number of the right choice in each step.
RELEASED = {
    "spinors": [2, 1, 2],
    "third-condition": [2, 2, 2],
    "magnets": [1, 2, 1, 2],
    "thomas-fermi": [2, 2, 2, 2],
    "lattice": [2, 2, 2],
    "field": [2, 1, 2, 2],
    "wrong-answers": [2, 2, 2, 2],
    "spin-two": [2, 1, 3, 2],
    "bucket": [2, 2, 2, 2],
    "spin-mixing": [3, 1, 2],
    "quench": [2, 2, 1, 2],
    "lattice-peaks": [2, 3, 2],
    "sound": [2, 2, 2, 3, 2],
}


def model_of(name, **changes):
    settings = {k: v for k, v in ALL_STEPS[name].settings.items() if k in PARAMETERS}
    return sl.Condensate(**APP_DEFAULTS | settings | changes)


def words_of(name):
    step = ALL_STEPS[name]
    return " ".join([step.text, step.question, *(text for text, _ in step.choices), step.answer])


def test_released_links_keep_their_lessons_steps_and_choices():
    right = {
        name: [[right for _, right in step.choices].index(True) + 1 for step in lesson.steps]
        for name, lesson in LESSONS.items()
    }
    assert (right, PROBLEMS) == (RELEASED, [])


def test_every_file_is_listed_with_the_physics_before_the_method():
    names = [file.name.removesuffix(".txt") for file in (files("spinlab.ui") / "lessons").iterdir()]
    assert sorted(names) == sorted(name for group in GROUPS.values() for name in group)
    html = menu_html(LESSONS, [])
    assert re.findall(r"<h3>(\w+)", html) == ["Physics", "Physics", "Method"]
    listed = re.findall(r'data-value="(.*?)"', html)
    assert (listed[0], listed[-2:]) == ("spinors", ["third-condition", "wrong-answers"])


def test_the_suggestions_lead_through_every_lesson_and_then_to_the_paper():
    target, visited = ("lesson", "spinors"), []
    while target[0] == "lesson":
        visited.append(name := target[1])
        last = step_html(LESSONS, name, len(LESSONS[name].steps), guess=1)
        (target,) = re.findall(r'class="item" data-act="(\w+)" data-value="(.*?)"', last)
        assert "Next lesson" not in step_html(LESSONS, name, 1, guess=1)
    assert (visited, target) == (list(LESSONS), ("page", "paper"))


@pytest.mark.parametrize("name", ALL_STEPS)
def test_a_step_is_in_whole_sentences_and_says_which_phase_it_means(name):
    step = ALL_STEPS[name]
    for text in (step.text, step.question, step.answer, *(text for text, _ in step.choices)):
        assert re.fullmatch(r"[A-Z].* .*[.?]", text)
    kinds = "wave's|magnetic|polar|nematic|cyclic|ferromagnetic"
    assert "phase" not in re.sub(f"({kinds}) phase|phase transition", "", words_of(name).lower())


@pytest.mark.slow
@pytest.mark.parametrize("name", STEPS)
def test_each_answer_says_what_the_lab_shows(name):
    step = STEPS[name]
    view = View(**{k: v for k, v in step.settings.items() if k not in PARAMETERS})
    solve_source = SolveSource(model_of(name), view, None)
    while not solve_source.ended:
        solve_source.advance(1, 20, 1, threading.Event())
    moment = solve_source.computed_states[-1].value
    result = moment.result
    shares = dict(zip(result.problem.components, result.populations, strict=True))
    shown = (
        vars(result)
        | result.energy_parts
        | {name: shares[m] for name, m in (("n_plus", 1), ("n_zero", 0), ("n_minus", -1))}
        | {name: getattr(result, name) for name in ("phase", "angular_momentum")}
        | {"vortices": len(result.vortices)}
    )
    shown["gap"] = moment.ground and result.energy - moment.ground.energy
    assert step.claims and sum(right for _, right in step.choices) == 1
    for quantity, text in step.claims.items():
        assert text in step.answer
        assert text == (
            shown[quantity]
            if isinstance(shown[quantity], str)
            else f"{shown[quantity]:z.{len(text.partition('.')[2])}f}"
        )


def spin_energy(name, **changes):
    """β_s n in the middle of the cloud."""
    model = model_of(name, **changes)
    return model.beta_s * (abs(model.solve().psi) ** 2).sum(axis=0).max()


def energy(name, **changes):
    return model_of(name, **changes).solve().energy


def q_of(name):
    return model_of(name).solve().problem.q


# The step, its words, the number that they mean, how far they are rounded, and our own value.
ASIDES = [
    ("magnets 3", "just the same energy", 15.2386, 1e-4, lambda s: energy(s, q=1)),
    ("thomas-fermi 2", "about a quarter", 0.25, 0.02,
     lambda s: model_of(s, atoms=1).solve().energy_parts["kinetic"]),
    ("thomas-fermi 4", "4.64 times", 4.64, 0.005,
     lambda s: model_of(s).solve().mu / model_of(s, atoms=1e4).solve().mu),
    ("lattice 1", "μ = 60", 60, 0.5, lambda s: model_of(s, lattice_depth=0).solve().mu),
    ("spin-mixing 2", "nine times", 9, 1e-9, lambda s: q_of(s) / q_of("spin-mixing 1")),
    ("quench 1", "q = 0.56", 0.56, 0.005, lambda s: -2 * spin_energy(s, q=1)),
    ("lattice-peaks 2", "4.7 µm", 4.7, 0.05, lambda s: model_of(s).solve().units.length * 1e6),
    ("sound 3", "a thirtieth", 30, 3, lambda s: model_of(s).beta_n / model_of(s).beta_s),
    ("sound 4", "c = 0.79", 0.79, 0.005, lambda s: spin_energy(s, q=1)),
    ("sound 4", "k = 2.1", 2.1, 0.05, lambda s: np.sqrt(2 * (3 - spin_energy(s, q=1)))),
    ("third-condition 3", "λ = 0.297", 0.297, 5e-4,
     lambda s: (energy(s, magnetization=0.51) - energy(s, magnetization=0.49)) / 0.02),
    ("wrong-answers 1", "lower in the third decimal", 0.005, 0.004,
     lambda s: 60.2300 - model_of(s).solve().mu),
    ("wrong-answers 4", "drops by about ten", 10, 1,
     lambda s: 178.12 - energy(s, half_width=None)),
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize(("name", "words", "said", "rounding", "measure"), ASIDES)
def test_the_other_numbers_in_a_step_are_true(name, words, said, rounding, measure):
    assert words in words_of(name)
    assert measure(name) == pytest.approx(said, abs=rounding)


@pytest.mark.slow
def test_the_sound_modes_follow_the_formula_in_their_lesson():
    assert "√(j(j+1)/2)" in words_of("sound 2")
    j = np.arange(1, 6)
    frequencies = sl.excitations(model_of("sound 2").solve(), count=5).frequencies
    assert frequencies == pytest.approx(np.sqrt(j * (j + 1) / 2), rel=0.01)


def test_a_teacher_adds_a_lesson_with_a_text_file(tmp_path, monkeypatch):
    (tmp_path / "mine.txt").write_bytes(SMALL.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "broken.txt").write_text(SMALL.replace("q =", "atom ="))
    monkeypatch.setenv("SPINLAB_LESSONS", str(tmp_path))
    lessons, problems = all_lessons()
    assert lessons["mine"].steps[0].settings == {"q": 0.5}
    assert problems == ["broken.txt, line 3: Unknown key 'atom'. Did you mean 'atoms'?"]


def test_a_teachers_lessons_follow_by_number_or_replace_ours(tmp_path, monkeypatch):
    for name in ("10-late.txt", "2-early.md", "5-field.txt"):
        (tmp_path / name).write_text(SMALL.replace("Mine", f"<i>{name}"))
    monkeypatch.setenv("SPINLAB_LESSONS", str(tmp_path))
    lessons, _ = all_lessons()
    assert list(lessons) == [*LESSONS, "early", "late"]
    assert lessons["field"].title == "<i>5-field.txt"
    assert re.findall("<h3>(.*?)<", menu_html(lessons, [])) == [*GROUPS, "From your lecturer"]
    assert "Next lesson: &lt;i&gt;10-late.txt" in step_html(lessons, "early", 1, guess=1)


@pytest.mark.parametrize(
    ("lines", "sliders"),
    [
        ("set: q = 0.5; atoms = 100; species = Na23", ("atoms",)),
        ("set: atoms = 100; field = 1\nbefore: field = 0", ("field",)),
        ("set: atoms = 100\nslider: q, trap", ("q", "trap")),
        ("set: atoms = 100\nslider: none", ()),
    ],
)
def test_a_step_has_the_sliders_that_it_changes_or_names(lines, sliders):
    lesson = parse_lesson(f"{SMALL}## Two\n{lines}\nask: Well?\nanswer: So.", "mine.txt")
    assert [step.sliders for step in lesson.steps] == [("q",), sliders]


def test_the_word_slider_in_a_teachers_prose_stays_prose():
    text = SMALL.replace("ask:", "Slider: try it.\nask:") + "slider: drag it."
    (step,) = parse_lesson(text, "mine.txt").steps
    assert (step.text, step.answer) == ("Slider: try it.", "So. slider: drag it.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Hello", "line 1"),
        ("# Only", "no steps"),
        (SMALL.replace("ask", "aks"), "Did you mean 'ask'"),
        (SMALL.replace("ask", "slider: atom\nask"), "line 4.*Did you mean 'atoms'"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(ValueError, match=message):
        parse_lesson(text, "mine.txt")
