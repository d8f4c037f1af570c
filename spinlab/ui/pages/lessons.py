"""The Lessons page: the lab, with a lesson that sets its controls and asks for a prediction.

A lecturer may have written any of the text, so all of it is escaped.
"""

from collections.abc import Mapping
from html import escape
from itertools import groupby
from typing import Any

from spinlab.model.parameters import DEFAULTS
from spinlab.model.setup import Setup
from spinlab.ui.pages.lesson_files import Lesson, LessonStep, all_lessons
from spinlab.ui.runtime.controls import Control, Forms
from spinlab.ui.runtime.status_line import action_button
from spinlab.ui.shell.model_changes import APP_DEFAULTS, AXIS_KEYS, BETA_KEYS
from spinlab.ui.shell.session import Action, Content, Page, Session
from spinlab.ui.shell.view import VIEW_KEYS, View


def _prose(text: str) -> str:
    """Text as HTML in which no line breaks at an equals sign."""
    return escape(text).replace(" = ", "&nbsp;=&nbsp;")


def _lesson_button(name: str, lesson: Lesson, prefix: str = "") -> str:
    html = f"<b>{prefix}{escape(lesson.title)}</b><small>{escape(lesson.summary)}</small>"
    return action_button("lesson", name, html, "item")


def menu_html(lessons: Mapping[str, Lesson], problems: list[str]) -> str:
    """The lessons under their groups' headings, after any errors in a lecturer's files."""
    parts = [
        "<h2>Lessons</h2>",
        '<p class="hint">Each step asks you to predict what the atoms will do, and then shows you.</p>',
        *(f'<p class="error">{escape(problem)}</p>' for problem in problems),
    ]
    for group, members in groupby(lessons.items(), key=lambda item: item[1].group):
        parts += [f"<h3>{escape(group)}</h3>", *(_lesson_button(*member) for member in members)]
    return "".join(parts)


def _choices(step: LessonStep) -> str:
    texts = [text for text, _ in step.choices] or ["I have made my prediction: show me"]
    buttons = "".join(
        action_button("guess", i, _prose(text), "item") for i, text in enumerate(texts, 1)
    )
    hint = '<p class="hint">Until you choose, the picture shows the starting point.</p>'
    return buttons if step.before is None else buttons + hint


def _answer(step: LessonStep, guess: int) -> str:
    """The student's choice, the right one, and the explanation."""
    marks = "".join(
        f'<p class="choice {"right" if right else "wrong"}">{"✓" if right else "✗"} {_prose(text)}</p>'
        for i, (text, right) in enumerate(step.choices, 1)
        if right or i == guess
    )
    return f'{marks}<p class="answer">{_prose(step.answer)}</p>'


def _suggestion(lessons: Mapping[str, Lesson], name: str) -> str:
    """The lesson that follows in the list, or the Paper page after the last."""
    names = list(lessons)
    if later := names[names.index(name) + 1 :]:
        return _lesson_button(later[0], lessons[later[0]], "Next lesson: ")
    html = (
        "<b>Next: the paper</b><small>That was the last lesson. See the figures and tables of Bao "
        "and Lim computed afresh.</small>"
    )
    return action_button("page", "paper", html, "item")


def step_html(lessons: Mapping[str, Lesson], name: str, part: int, guess: int | None) -> str:
    """Step number `part` of a lesson, before or after the student's `guess`. Both count from 1."""
    lesson = lessons[name]
    step, count = lesson.steps[part - 1], len(lesson.steps)
    question = (
        action_button("lesson", "", "← All lessons", "link")
        + f"<small>{escape(lesson.title)} · step {part} of {count}</small>"
        + f"<h2>{escape(step.title)}</h2><p>{_prose(step.text)}</p>"
        + f'<p class="question">{_prose(step.question)}</p>'
    )
    if guess is None:
        return question + _choices(step)
    buttons = [
        action_button("lesson_keep", "", "Take to the lab", "link"),
        action_button("part", part - 1, "Back") if part > 1 else "",
        action_button("part", part + 1, "Next step", "primary")
        if part < count
        else action_button("lesson", "", "Finish") + _suggestion(lessons, name),
    ]
    return f"{question}{_answer(step, guess)}<nav>{''.join(buttons)}</nav>"


# A lesson may speak of any curve or number, so all are shown unless it sets these keys itself.
_SHOW_ALL = {"details": True, "hide": "transverse"}
# The setting that a control changes, where that differs from the control's key.
_SETTING_OF = (
    {key: name for key, (name, _) in AXIS_KEYS.items()}
    | dict.fromkeys(BETA_KEYS, "couplings")
    | {"trap_frequency": "trap"}
)


def _with_controls_moved(forms: Forms, settings: tuple[str, ...]) -> Forms:
    """The forms, with the controls of these settings moved to the form under the lesson's text."""
    moved: dict[str, list[Control]] = {name: [] for name in settings}
    kept: Forms = {form: [] for form in forms}
    for form, controls in forms.items():
        for control in controls:
            key: str = control["key"]
            moved.get(_SETTING_OF.get(key, key), kept[form]).append(control)
    return kept | {"lesson_controls": [control for group in moved.values() for control in group]}


class LessonsPage(Page):
    """A lesson works on a copy of the model, so the visitor's own set-up waits in the lab."""

    under = "lab"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._lessons, self._problems = all_lessons()
        self._position: tuple[str | None, int, bool] | None = None  # lesson, step, if answered
        self._overrides: dict[str, Any] = {}  # what the link set otherwise than its step does

    @property
    def _lesson(self) -> Lesson | None:
        return self._lessons.get(self.session.view.lesson or "")

    @property
    def _part(self) -> int:
        """The number of the step, from 1. A link to a step past the end opens the last one."""
        return min(self.session.view.part, len(self._lesson.steps)) if self._lesson else 1

    @property
    def _step(self) -> LessonStep | None:
        return self._lesson.steps[self._part - 1] if self._lesson else None

    @property
    def predicting(self) -> bool:
        """Whether the plots are hidden until the student predicts: the step has no "before"."""
        step = self._step
        return step is not None and step.before is None and self.session.view.guess is None

    def sync(self, visible: bool) -> None:
        session, view, step = self.session, self.session.view, self._step
        if view.page != "lessons":
            self._position = None
        elif (place := (view.lesson, view.part, view.guess is not None)) != self._position:
            if self._position is None or place[:2] != self._position[:2]:
                self._overrides = self._overrides_in_link(step) if step else {}
            self._position, session.link = place, {}
            if step is not None:
                self._open_step(step)
                return
            session.restore_setup()
            if view.lesson is not None:
                name = escape(view.lesson)
                session.notice = (
                    f"There is no lesson called “{name}” here. Choose one from the list."
                )

    def _overrides_in_link(self, step: LessonStep) -> dict[str, Any]:
        """The values that the link which opened this step sets otherwise than the step does."""
        session, link = self.session, dict(self.session.link)
        if link.get("lesson") != session.view.lesson:
            return {}
        if {"atoms", "trap"} <= link.keys():  # a copied link, where a missing value is an empty one
            link |= Setup.of(session.model).values
        if "guess" in link:
            return link
        usual = vars(View()) | DEFAULTS | APP_DEFAULTS | _SHOW_ALL
        known = [usual | settings for settings in (step.settings, step.before or step.settings)]
        return {key: value for key, value in link.items() if all(value != k[key] for k in known)}

    def _open_step(self, step: LessonStep) -> None:
        """Set the lab to the step's question, or to its answer once the student has chosen."""
        session, view = self.session, self.session.view
        own = step.before if view.guess is None and step.before else step.settings
        place = {key: getattr(view, key) for key in ("page", "lesson", "part", "guess")}
        session.save_setup()
        session.preset = tuple(key for key in _SHOW_ALL | own if key in VIEW_KEYS)
        session.open_setup(_SHOW_ALL | own | self._overrides | place)

    @property
    def actions(self) -> Mapping[str, Action]:
        return {"lesson_keep": self._take_to_lab}

    def _take_to_lab(self, _text: str) -> None:
        """Leave the lesson, and make its present set-up the visitor's own."""
        session = self.session
        values = Setup.of(session.model).values | session.view.changed_settings()
        session.restore_setup()
        session.open_setup(
            values | {"page": "lab", "lesson": None, "part": 1, "guess": None, "hold": False}
        )

    def content(self) -> Content:
        view = self.session.view
        if view.lesson is None or self._lesson is None:
            html, topic = menu_html(self._lessons, self._problems), "lessons"
        else:
            html = step_html(self._lessons, view.lesson, self._part, view.guess)
            topic = f"{view.lesson} {self._part}"
        # The browser scrolls back to the top whenever the topic changes.
        return Content(texts={"lesson": html}, flags={"topic": topic})

    def content_over(self, below: Content) -> Content:
        step = self._step
        forms = _with_controls_moved(below.forms, (step and step.sliders) or ())
        return below | self.content() | Content(forms)
