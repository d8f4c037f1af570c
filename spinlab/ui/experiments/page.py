"""The Experiments page: a classic or a visitor's own sequence, with its data as they come."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping
from functools import cache, partial
from html import escape
from typing import Any

import tomli_w

from spinlab.core.readouts.measurements import READOUTS
from spinlab.experiments.classics import CLASSICS
from spinlab.files.csv_export import columns_of
from spinlab.files.setups import MAX_BYTES, setup_text
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import parse_number
from spinlab.ui.experiments import editor
from spinlab.ui.experiments.draft import Draft, view_of_upload
from spinlab.ui.experiments.results import BLANK, SLOTS, Results
from spinlab.ui.experiments.shared_runs import SharedRun, count_running, shared_run
from spinlab.ui.export.document import panel_group, story_html
from spinlab.ui.export.downloads import Download, files_menu
from spinlab.ui.export.table_pages import experiment_page, status_banner, story_of, warning_lines
from spinlab.ui.lab.setup_text import experiment_snippet
from spinlab.ui.runtime import component
from spinlab.ui.runtime.controls import Control, button, select, slider
from spinlab.ui.runtime.status_line import app_text, parameter_at_fault, progress_bar, status_line
from spinlab.ui.runtime.work_queue import StaticView
from spinlab.ui.shell.session import Action, Content, Page, Session, Upload
from spinlab.ui.shell.view import View, parse_selection, parse_view

_FIRST = "pairs"
_OWN = "own"
_FIRST_STEPS = [
    {"do": "pulse", "angle": "45 deg"},
    {"do": "hold", "duration": "100 ms", "rabi": "20 Hz"},
]
_MOST_UNDONE = 50
_POLL_SECONDS = 0.4
_ABSENCE = 15.0  # seconds without a sign from the tab, after which its experiment pauses
_DATA_FILES: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "page": (".html", experiment_page),
    "data": (".nc", lambda data: data),
    "table": (".csv", columns_of),
}
_OWN_STORY = {
    "Your own experiment.": "It starts from a ground state and goes through the steps below, from "
    "left to right. Click one to change it, or add another. It runs again after every change."
}


@cache
def _shipped(name: str) -> Draft:
    return Draft.of(CLASSICS[name].experiment.description.as_dict())


def classic_in(view: View) -> str | None:
    return view.classic or (None if view.steps else _FIRST)


def draft_in(view: View) -> Draft:
    return Draft.parse(view.steps) if view.steps else _shipped(view.classic or _FIRST)


def run_in(session: Session) -> SharedRun:
    view = session.view
    return shared_run(draft_in(view), classic_in(view), not view.steps, session.channel.served)


class ExperimentsPage(Page):
    downloads = ("page", "data", "table", "snippet", "setup")
    layout = component.layout("experiments.html").replace(
        "<!--plots-->", "".join(panel_group(group, count) for group, count in SLOTS.items())
    )

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._static_view = StaticView(session.channel, "experiments")
        self._section = 0  # the one that the side panel shows
        self._earlier: deque[tuple[str | None, str]] = deque(maxlen=_MOST_UNDONE)  # classic, steps
        self._own_steps = ""  # kept while a classic is shown
        self._inputs: tuple[str | None, str] | None = None
        self._run: SharedRun | None = None
        self._watcher: asyncio.Task[None] | None = None

    def sync(self, visible: bool) -> None:
        inputs = (self.session.view.classic, self.session.view.steps) if visible else None
        self.session.view.replay &= not visible
        if inputs != self._inputs:
            if self._watcher is not None:
                self._watcher.cancel()
            self._inputs, self._run = inputs, None
            self._watcher = self.session.channel.spawn(self._watch()) if visible else None

    def reset(self) -> None:
        self._section = 0

    async def _watch(self) -> None:
        channel = self.session.channel
        self._run = run = run_in(self.session)
        while not run.ended:
            await channel.present()
            with run.while_watched():
                while not run.ended and await channel.present(patience=_ABSENCE):
                    channel.draw()
                    await asyncio.sleep(_POLL_SECONDS)
        channel.draw()

    @property
    def _draft(self) -> Draft:
        return draft_in(self.session.view)

    @property
    def _results(self) -> Results | None:
        return self._run.results if self._run else None

    @property
    def _number(self) -> int:
        return min(self._section, len(self._draft.sections) - 1)

    def _keep(self, draft: Draft) -> None:
        """Put a changed draft into the view, and so into the link."""
        classic = classic_in(self.session.view)
        as_shipped = classic and draft == _shipped(classic)
        self._show(classic, "" if as_shipped else parse_view("steps", draft.text))

    def _show(self, classic: str | None, steps: str) -> None:
        view = self.session.view
        if (classic, steps) != (before := (classic_in(view), view.steps)):
            self._earlier.append(before)
        self._own_steps = self._own_steps if before[0] else view.steps
        view.classic, view.steps = classic, steps

    def _undo(self, _text: str) -> None:
        if self._earlier:
            self.session.view.classic, self.session.view.steps = self._earlier.pop()

    @property
    def actions(self) -> Mapping[str, Action]:
        draft = self._draft
        return {
            **{
                editor.control_key(number, key): partial(self._set_value, number, key)
                for number in range(len(draft.sections))
                for key in editor.shown_values(draft, number)
            },
            **{f"readout {name}": partial(self._set_readout, name) for name in READOUTS},
            **{
                f"show {dim}": partial(self._select, dim)
                for dim in (self._results.sizes if self._results else ())
            },
            "experiment": self._open,
            "section": self._choose_section,
            "undo": self._undo,
            "scan": self._switch_scan,
            "add_parameter": self._add_parameter,
            "add_step": self._add_step,
            "move_step": self._move_step,
            "remove_step": self._remove_step,
            "open_shot": self._open_shot,
            "experiment_save": self.save,
        }

    @property
    def uploads(self) -> Mapping[str, Upload]:
        return {"experiment_setup": Upload(MAX_BYTES, view_of_upload)}

    def _open(self, name: str) -> None:
        """A classic as it ships, or the visitor's own, which at first is made from the lab's cloud."""
        view, self._section = self.session.view, 0
        if name != _OWN:
            self._show(parse_view("classic", name), "")
        elif classic_in(view):
            first = Draft.of(Setup.of(self.session.model).as_dict() | {"steps": _FIRST_STEPS})
            self._show(None, self._own_steps or parse_view("steps", first.text))
        view.selected = ""

    def _choose_section(self, text: str) -> None:
        self._section = max(int(text), 0)

    def _set_value(self, number: int, key: str, text: str) -> None:
        self._keep(self._draft.with_text(number, key, text if text.strip() else None))

    def _set_readout(self, name: str, text: str) -> None:
        draft = self._draft
        names = [one for one in editor.readouts_of(draft) if one != name]
        if text == "true":
            names.append(name)
        self._keep(draft.with_text(len(draft.steps) + 1, "measure", " ".join(names) or None))

    def _switch_scan(self, control: str) -> None:
        _, number, key = control.split(" ", 2)
        if 0 <= int(number) <= len(self._draft.steps):
            self._keep(editor.with_scan_switched(self._draft, int(number), key))

    def _add_parameter(self, key: str) -> None:
        self._keep(editor.with_parameter(self._draft, self._number, key))

    def _add_step(self, do: str) -> None:
        """After the chosen step, or else at the end. A release stays the last."""
        if not do:
            return
        draft = self._draft
        steps = list(draft.steps)
        end = len(steps) - bool(steps and steps[-1].name == "release")
        place = len(steps) if do == "release" else min(self._number or end, end)
        steps.insert(place, editor.new_step(draft, do))
        self._keep(draft.with_steps(steps))
        self._section = place + 1

    def _move_step(self, text: str) -> None:
        (number, shift), steps = map(int, text.split()), list(self._draft.steps)
        if 0 < number <= len(steps) and 0 < number + shift <= len(steps):
            steps.insert(number - 1 + shift, steps.pop(number - 1))
            self._keep(self._draft.with_steps(steps))
            self._section = number + shift

    def _remove_step(self, text: str) -> None:
        if int(text) == self._number:  # which it is not after the first of a double click
            steps = [step for n, step in enumerate(self._draft.steps, 1) if n != self._number]
            self._keep(self._draft.with_steps(steps))
            self._section = 0

    def _select(self, dim: str, text: str) -> None:
        view, results = self.session.view, self._results
        if results is not None:
            value = parse_number(dim, text)
            if dim == "time" and dim not in results.table.scans:
                value = abs(results.data["time"].values - value).argmin()
            chosen = parse_selection(view.selected) | {dim: max(int(min(value, 1e9)), 0)}
            view.selected = _selection_text({d: i for d, i in chosen.items() if d in results.sizes})

    def _open_shot(self, _text: str) -> None:
        """Play the selected run in the lab, which takes the values of its start until it is left."""
        session, view, run = self.session, self.session.view, self._run
        if run and run.experiment and run.results:
            indices = dict(run.results.selection(parse_selection(view.selected)))
            view.classic, view.selected = classic_in(view), _selection_text(indices)
            view.page = "lab"
            session.save_setup()
            session.update_model(run.experiment.setup_at(indices).values)
            view.choose("mode", "real-time")
            view.replay, view.units, view.card = True, "um", None
            session.page("lab").reset()

    def download(self, kind: str) -> Download:
        if self._run and self._run.experiment:
            table = self._run.experiment.description.as_dict()
        elif kind == "setup":  # as it was typed, so that it can be mended elsewhere
            return Download("spinlab-experiment.toml", partial(tomli_w.dumps, self._draft.table()))
        else:
            raise ValueError("These steps have not been run, so only their set-up can be saved.")
        if kind == "setup":
            return Download("spinlab-experiment.toml", partial(setup_text, table))
        if kind == "snippet":
            return Download("spinlab_experiment.py", partial(experiment_snippet, table))
        if self._results is None:
            raise ValueError("There are no data to save yet.")
        data = self._results.data
        ending, content = _DATA_FILES[kind]
        state = "" if (data["status"] == "finished").all() else "-not-finished"
        return Download(f"spinlab-experiment{state}{ending}", partial(content, data))

    def _selectors(self, results: Results) -> list[Control]:
        """A control for each scan, the shot and the time, which choose the run that is drawn."""
        table, controls = results.table, []
        for dim, index in results.selection(parse_selection(self.session.view.selected)):
            size, key = results.sizes[dim], f"show {dim}"
            if dim in table.scans:
                readings = {str(i): table.reading(dim, i) for i in range(size)}
                controls.append(select(key, escape(dim), index, readings))
            elif dim == "shot" and size > 1:
                controls.append(slider(key, "Shot", index, 0, size - 1, 1, compact=True))
            elif dim != "shot":
                times = results.data["time"].values
                now, end = round(float(times[index]), 3), float(times[-1])
                step = end / (size - 1)
                controls.append(slider(key, "Time", now, 0, end, step, unit="ms", compact=True))
        noun = "shot" if "shot" in results.sizes else "run"
        return [*controls, button("open_shot", f"Play this {noun} in the lab")]

    def _status(self) -> str:
        run = self._run
        if run is not None and run.error:
            return status_line("bad", "Stopped" if run.total else "Cannot run", run.error)
        if run is None or not run.total:
            return status_line("busy", "Starting", "The steps are being checked.", progress_bar())
        if not run.ended or run.results is None:
            text = f"{run.done:,} of {run.total:,} runs are done."
            if (others := count_running() - 1) > 0:
                text += f" It takes turns with {others} more on this server."
            share = run.done / run.total if run.done else None
            return status_line("busy", "Running", text, progress_bar(share))
        if self._theory_warning and not run.results.table.flag():
            return status_line(
                "warn", "Take care", "The theory has a warning, which is listed below."
            )
        return status_banner(run.results.table)

    def _story(self) -> str:
        view, run, results = self.session.view, self._run, self._results
        if (name := classic_in(view)) is None:
            return story_html(_OWN_STORY)
        question = next(iter(story_of(CLASSICS[name]).items()))
        html = f"<h2>{escape(CLASSICS[name].title)}</h2>{story_html(dict([question]))}"
        if view.steps:
            beyond = bool(run and run.ended and results and not results.theory)
            how = ", beyond what its theory covers" if beyond else ""
            undo = f'<button data-act="experiment" data-value="{name}">Undo all changes</button>'
            html += f'<p class="changed">You have changed this classic{how}. {undo}</p>'
        return html

    def _notes(self) -> str:
        """What is read after the plots: the rest of a classic's story, and the runs' warnings."""
        name, results = classic_in(self.session.view), self._results
        story = dict(list(story_of(CLASSICS[name]).items())[1:]) if name else {}
        lines = warning_lines(results.table) if results else []
        if self._theory_warning:
            lines.append(f"In the theory: {app_text(self._theory_warning)}")
        return "".join(story_html({"Warning.": line}) for line in lines) + story_html(story)

    @property
    def _theory_warning(self) -> str:
        return self._results.theory.warning if self._results and self._results.theory else ""

    def content(self) -> Content:
        session, draft, run, results = self.session, self._draft, self._run, self._results
        if results is None:
            self._static_view.show(None, lambda: BLANK)
        else:
            look = results.selection(parse_selection(session.view.selected)), session.theme
            self._static_view.show((results, *look), partial(results.frame, *look))
        fault = None  # the section with a mistake
        if run and (run.error_step or parameter_at_fault(run.error)):
            fault = (run.error_step or 0) % len(draft.sections)
        chosen = classic_in(session.view) or _OWN
        names = {name: one.label for name, one in CLASSICS.items()} | {_OWN: "Your own"}
        forms = editor.section_controls(draft, self._number, fault == self._number) | {
            "classics": [
                button("experiment", label, sends=name, pressed=name == chosen)
                for name, label in names.items()
            ],
            "add_step": [
                editor.add_step_control(),
                button("undo", "Undo", disabled=not self._earlier),
            ],
            "selectors": self._selectors(results) if results else [],
            "files": files_menu(self.downloads, "experiment_save", "experiment_setup"),
        }
        texts = {
            "experiment_story": self._story(),
            "time_line": editor.time_line_html(
                draft, self._number, run.durations if run else [], fault
            ),
            "experiment_status": self._status(),
            "experiment_notes": self._notes(),
        }
        return Content(forms, texts, {"rendering": self._static_view.rendering})


def _selection_text(indices: Mapping[str, int]) -> str:
    return "|".join(f"{dim}:{index}" for dim, index in indices.items())
