"""Reads the lessons: those that ship, and a lecturer's own.

A lesson is a plain text file, whose format is in docs/classroom.md.
"""

import itertools
import math
import os
import re
from dataclasses import dataclass, field
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from spinlab.core import checks
from spinlab.core.messages import InputError, message_of
from spinlab.model.parameters import PARAMETERS, TABLE, spin_in
from spinlab.parsing.text_files import decode, require_size
from spinlab.ui.runtime.limits import LESSONS_VARIABLE
from spinlab.ui.runtime.status_line import app_text
from spinlab.ui.shell.model_changes import read_settings

# The lessons in spinlab/ui/lessons, by group, in the order in which a student should take them.
GROUPS = {
    "Physics: the cloud at rest": (
        "spinors", "magnets", "thomas-fermi", "field", "lattice", "bucket", "spin-two",
    ),
    "Physics: the cloud in motion": ("spin-mixing", "quench", "lattice-peaks", "sound"),
    "Method: how the computer finds the answer": ("third-condition", "wrong-answers"),
}  # fmt: skip
LECTURERS_GROUP = "From your lecturer"
_LINE_KEYS = ("set", "before", "ask", "wrong", "right", "answer", "claim")
# The settings that have a slider in the lab, and all that a `slider:` line may name.
_WITH_SLIDER = (*(name for name, row in TABLE.items() if row.slider), "couplings", "dt", "kappa")
_WITH_CONTROL = (*PARAMETERS, "dt", "kappa")
_MAX_BYTES = 1_000_000


@dataclass
class LessonStep:
    """One question of a lesson, with the set-up that answers it."""

    title: str
    settings: dict[str, Any]  # everything set so far in the lesson
    before: dict[str, Any] | None = None  # what is shown while the student predicts
    text: str = ""
    question: str = ""
    choices: list[tuple[str, bool]] = field(default_factory=list)  # text, and whether it is right
    answer: str = ""
    claims: dict[str, str] = field(default_factory=dict)  # what the tests check in the answer
    sliders: tuple[str, ...] | None = None  # the settings whose controls stand under the text


@dataclass
class Lesson:
    """A titled sequence of steps, and the heading under which the list of lessons shows it."""

    title: str
    summary: str = ""
    steps: list[LessonStep] = field(default_factory=list)
    group: str = LECTURERS_GROUP


def parse_lesson(text: str, name: str) -> Lesson:
    """Read a lesson from the text of its file. A ValueError gives `name` and the faulty line."""
    lesson, continued = None, "text"
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        try:
            if line.startswith("# ") and lesson is None:
                lesson = Lesson(line[2:])
            elif line and lesson is None:
                raise ValueError("a lesson starts with its title, as in '# My lesson'.")
            elif line and lesson is not None:
                continued = _read_line(lesson, line, continued)
        except ValueError as error:
            raise InputError((f"{name}, line {number}: ", message_of(error))) from None
    if lesson is None or not lesson.steps:
        raise ValueError(f"{name} has no steps. Start each one with a line like '## First step'.")
    for last, step in itertools.pairwise([None, *lesson.steps]):
        assert step is not None
        if step.sliders is None:
            step.sliders = _changed_sliders(step, last)
        step.before = step.before or _default_before(step, last)
        if not (step.question and step.answer):
            raise ValueError(
                f"{name}: the step {step.title!r} needs an 'ask:' and an 'answer:' line."
            )
    return lesson


def _changed_sliders(step: LessonStep, last: LessonStep | None) -> tuple[str, ...]:
    """The settings with a slider that differ from the step's `before:` line, or from the last step."""
    earlier = step.before or (last.settings if last else {})
    return tuple(
        key for key, value in step.settings.items()
        if key in _WITH_SLIDER and (key not in earlier or earlier[key] != value)
    )  # fmt: skip


def _named_sliders(text: str) -> tuple[str, ...]:
    """The settings that a `slider:` line lists."""
    names = re.findall(r"[^\s,;]+", text)
    if names == ["none"]:
        return ()
    for name in names:
        if name not in _WITH_CONTROL:
            raise checks.unknown("slider", name, _WITH_CONTROL)
    return tuple(names)


def _default_before(step: LessonStep, last: LessonStep | None) -> dict[str, Any] | None:
    """What a student can predict from without seeing the answer: a flow's start, or the last step."""
    mode = step.settings.get("mode", "watch")
    if mode == "watch" or (mode == "instant" and last is None):
        return step.settings | {"mode": "watch", "hold": True}
    return last.settings if last else None


def _read_line(lesson: Lesson, line: str, continued: str) -> str:
    """Add a line to the lesson. Returns the field that a plain line after it would continue."""
    if line.startswith("## "):
        lesson.steps.append(
            LessonStep(line[3:], dict(lesson.steps[-1].settings) if lesson.steps else {})
        )
        return "text"
    if not lesson.steps:
        lesson.summary = f"{lesson.summary} {line}".strip()
        return continued
    step = lesson.steps[-1]
    keyed = re.match(r"([A-Za-z]+):\s*(.*)", line)
    key, rest = (keyed[1].lower(), keyed[2]) if keyed else ("", line)
    # Only in lower case and before the question: anywhere else, "slider:" is a lecturer's prose.
    if keyed and keyed[1] == "slider" and continued == "text":
        step.sliders = (*(step.sliders or ()), *_named_sliders(rest))
        return continued
    if key not in _LINE_KEYS:
        if keyed and keyed[1].islower() and continued == "text":
            raise checks.unknown("kind of line", key, (*_LINE_KEYS, "slider"))
        key, rest = "", line
    if key in ("set", "before"):
        reading = read_settings(_pairs(rest), spin_in(step.settings))
        if reading.problems:
            raise InputError(reading.problems[0])
        if key == "set":
            step.settings |= reading.model | reading.view
        else:
            step.before = step.settings | reading.model | reading.view
    elif key == "claim":
        step.claims |= _pairs(rest)
    elif key in ("right", "wrong"):
        step.choices.append((rest, key == "right"))
    else:
        continued = {"ask": "question", "answer": "answer"}.get(key, continued)
        setattr(step, continued, f"{getattr(step, continued)} {rest}".strip())
    return continued


def _pairs(text: str) -> dict[str, str]:
    """The names and values in a text such as "q = 1; atoms = 100"."""
    pairs = [part.partition("=") for part in text.split(";") if part.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError(f"write name = value, with ; between them; got {checks.quote(text)}.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _file_order(file: Traversable) -> tuple[float, str]:
    """Sort key: by the number that begins the file's name, and then by name."""
    number = re.match(r"\d+(?=-)", file.name)
    return int(number[0]) if number else math.inf, file.name


def all_lessons() -> tuple[dict[str, Lesson], list[str]]:
    """Every lesson by its name in a link, and an error message for each file that cannot be read.

    Those that ship come first, in the order of `GROUPS`. The lecturer's follow, in the order of
    their file names; one that has the name of a shipped lesson takes its place.
    """
    shipped = files("spinlab.ui") / "lessons"
    paths = [shipped / f"{name}.txt" for names in GROUPS.values() for name in names]
    group_of = {name: group for group, names in GROUPS.items() for name in names}
    lessons, problems = {}, []
    if own := os.environ.get(LESSONS_VARIABLE):
        if Path(own).is_dir():
            paths += sorted(Path(own).iterdir(), key=_file_order)
        else:
            problems.append(f"The host's folder of lessons ({LESSONS_VARIABLE}) does not exist.")
    for file in paths:
        stem, _, suffix = file.name.rpartition(".")
        if suffix.lower() in ("txt", "md") and file.is_file():
            name = re.sub(r"^\d+-", "", stem)
            try:
                data = file.read_bytes()
                require_size(file.name, len(data), _MAX_BYTES)
                lessons[name] = parse_lesson(decode(data, file.name), file.name)
                lessons[name].group = group_of.get(name, LECTURERS_GROUP)
            except (ValueError, OSError) as error:
                problems.append(app_text(error))
    return lessons, problems
