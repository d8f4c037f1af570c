"""The time line of a draft, the controls of its chosen section, and the changes that they make."""

import re
from contextlib import suppress
from html import escape
from itertools import count

from spinlab.core.readouts.measurements import READOUTS
from spinlab.dynamics.changes import CHANGEABLE
from spinlab.experiments.plan import RESERVED
from spinlab.model.parameter_parsing import spin_given
from spinlab.model.parameters import ALL_ROWS, DEFAULTS, REQUIRED, RUN_DEFAULTS, STEPS, TABLE
from spinlab.model.species import SPECIES
from spinlab.parsing.numbers import as_text, parse_number
from spinlab.parsing.units import split_unit
from spinlab.ui.experiments.draft import ALWAYS_SHOWN, Draft, StepTexts, scan_name, value_of
from spinlab.ui.runtime.controls import Control, button, note, select, textbox, toggle

# What each kind of step does, and the values with which a new one begins.
_STEPS: dict[str, tuple[str, dict[str, str]]] = {
    "prepare": ("Shares the atoms out among the components m.", {}),
    "pulse": ("Turns every atom's spin at once.", {"angle": "90 deg"}),
    "transfer": ("Moves atoms from one m to another.", {"source": "0", "target": "1"}),
    "imprint": ("Prints a phase onto the cloud.", {"phase": "pi/2*tanh(x)"}),
    "kick": ("Pushes the cloud along x.", {"momentum": "0.5"}),
    "noise": ("Adds a little noise, the same in every shot.", {"size": "0.001"}),
    "hold": ("Sets some parameters at once, and waits.", {"duration": "20 ms"}),
    "ramp": ("Moves some parameters steadily to new values.", {"duration": "20 ms", "q": "10 Hz"}),
    "release": ("Switches the trap off, and takes a picture.", {"time": "10 ms"}),
}
_CHOICES = {
    "species": {name: name for name in SPECIES},
    "dim": {"1": "1D", "2": "2D", "3": "3D"},
    **{name: {word: word for word in row.choices} for name, row in TABLE.items() if row.choices},
    "model": {"full": "Full", "single-mode": "Single mode"},
}
_SCAN_HELP = "List the values, or write first:last:count."
_SCAN_NAMES = {"time": "flight", "duration": "T", "field": "B", "component": "m"}


def control_key(number: int, key: str) -> str:
    """With the section's number, so that a late input cannot land in another section."""
    return f"value {number} {key}"


def _label_and_help(key: str) -> tuple[str, str]:
    if (row := ALL_ROWS.get(key)) is None:
        return escape(key), ""
    bare = f" A bare number is in {row.unit}." if row.unit else ""
    return row.label, "" if key in _CHOICES and key in TABLE else row.help + bare


def own_values(draft: Draft, number: int) -> dict[str, str]:
    """The values that a section always shows, with the texts of their defaults."""
    name = draft.sections[number].name
    ends = RUN_DEFAULTS if number else {key: DEFAULTS[key] for key in ALWAYS_SHOWN}
    defaults = STEPS.get(name, {}) if draft.is_step(number) else ends
    texts = {k: "" if v is REQUIRED else as_text(v) for k, v in defaults.items()}
    return texts | ({"angle": "180 deg"} if name == "transfer" else {})


def shown_values(draft: Draft, number: int) -> dict[str, str]:
    texts = own_values(draft, number) | dict(draft.sections[number].texts)
    return {key: text for key, text in texts.items() if key != "measure"}


def _addable(draft: Draft, number: int) -> list[str]:
    name, texts = draft.sections[number]
    known = TABLE if number == 0 else CHANGEABLE if name in ("hold", "ramp") else ()
    return [key for key in known if key not in texts and key != "potential_file"]


def with_parameter(draft: Draft, number: int, key: str) -> Draft:
    """With one more parameter in a section, at the value that it has so far."""
    if key not in _addable(draft, number):
        return draft
    earlier = [one.texts[key] for one in draft.sections[:number] if one.texts.get(key)]
    return draft.with_text(number, key, earlier[-1] if earlier else as_text(ALL_ROWS[key].default))


def new_step(draft: Draft, do: str) -> StepTexts:
    if do not in _STEPS:
        raise ValueError(f"There is no such step. Choose from: {', '.join(_STEPS)}.")
    if do != "prepare":
        return StepTexts(do, _STEPS[do][1])
    spin = spin_given({"species": draft.sections[0].texts.get("species", DEFAULTS["species"])})
    return StepTexts(do, {"populations": " ".join("01"[m == 0] for m in range(-spin, spin + 1))})


def _number_and_unit(text: str) -> tuple[float, str] | None:
    number, unit = split_unit(text)
    with suppress(ValueError):
        return None if " " in number else (parse_number("", number), unit)  # not a list
    return None


def with_scan_switched(draft: Draft, number: int, key: str) -> Draft:
    """A single value becomes a scan of five up to it, and a scan its last value."""
    text = shown_values(draft, number).get(key, "")
    if scan_name(text) is not None:
        scan = value_of(key, text)
        return draft.with_text(number, key, f"{as_text(scan['values'][-1])} {scan.get('unit', '')}")
    if (parts := _number_and_unit(text)) is None:
        raise ValueError("Only a number can be scanned this way. Write “scan name: a | b”.")
    taken = {scan_name(one) for section in draft.sections for one in section.texts.values()}
    stem, (value, unit) = _SCAN_NAMES.get(key, key), parts
    names = (f"{stem}{n}" if n > 1 else stem for n in count(1))
    name = next(one for one in names if one not in (*taken, *RESERVED))
    ends = f"{value / 5:.6g}:{value:.6g}" if value else "0:1"
    return draft.with_text(number, key, f"scan {name}: {ends}:5 {unit}")


def readouts_of(draft: Draft) -> list[str]:
    return draft.sections[-1].texts.get("measure", "").replace(",", " ").split()


def _value_controls(
    draft: Draft, number: int, key: str, text: str, at_fault: bool
) -> list[Control]:
    (label, help_line), name = _label_and_help(key), control_key(number, key)
    mark = {"parameter": key} if at_fault else {}
    if text in _CHOICES.get(key, ()):
        return [select(name, label, text, _CHOICES[key], help=help_line, **mark)]
    scanned = scan_name(text) is not None
    box = textbox(name, label, text, help=_SCAN_HELP if scanned else help_line, **mark)
    if number > len(draft.steps) or not (scanned or _number_and_unit(text)):
        return [box]
    title = "Run the experiment for several values of this."
    return [button("scan", "Scan", sends=name, pressed=scanned, title=title), box]


def section_controls(draft: Draft, number: int, at_fault: bool = False) -> dict[str, list[Control]]:
    """The forms "section", "step_order" and "readouts" of the side panel.

    If the section is `at_fault`, the box of the parameter in the status line is marked.
    """
    name, is_step = draft.sections[number].name, draft.is_step(number)
    is_run = number > len(draft.steps)
    heading, sentence = (
        (f"Step {number}: {escape(name)}", _STEPS.get(name, ("",))[0]) if is_step
        else ("Run and measure", "How often to repeat it, and what to record.") if is_run
        else ("Start", "The cloud begins in its ground state, with these values.")
    )  # fmt: skip
    controls = [note("section_heading", f"<h2>{heading}</h2>{sentence}")]
    for key, text in shown_values(draft, number).items():
        controls += _value_controls(draft, number, key, text, at_fault)
    if addable := _addable(draft, number):
        options = {"": "Add a parameter…"} | {key: _label_and_help(key)[0] for key in addable}
        controls += [
            select("add_parameter", "Add a parameter", "", options, bare=True),
            note("removal", "To remove a parameter, empty its box."),
        ]
    order = [
        button("move_step", "← Earlier", sends=f"{number} -1", disabled=number == 1),
        button("move_step", "Later →", sends=f"{number} 1", disabled=number == len(draft.steps)),
        button("remove_step", "Remove", sends=str(number)),
    ]
    toggles = [
        toggle(f"readout {key}", key.replace("_", " ").capitalize(), key in readouts_of(draft))
        | {"title": readout.meaning}
        for key, readout in READOUTS.items()
        if key != "populations"
    ]
    readouts = [note("readouts", "Measure, beside the populations:"), *toggles] if is_run else []
    return {"section": controls, "step_order": order if is_step else [], "readouts": readouts}


def add_step_control() -> Control:
    options = {do: f"{do}: {text[0].lower()}{text[1:-1]}" for do, (text, _) in _STEPS.items()}
    return select("add_step", "Add a step", "", {"": "Add a step…"} | options, bare=True)


def _summary(draft: Draft, number: int) -> str:
    """A section's values in a few words."""
    name, texts = draft.sections[number]
    if number == 0:
        values = shown_values(draft, 0)
        words = [values["species"], f"{values['atoms']} atoms", f"{values['dim']}D"]
        return ", ".join(words + [f"scan {n}" for t in texts.values() if (n := scan_name(t))])
    if not draft.is_step(number):
        shots = texts.get("shots") or "0"
        single = ", single mode" if texts.get("model") == "single-mode" else ""
        return ("no noise" if shots == "0" else f"{shots} shots") + single
    first = next(iter(own_values(draft, number)), None) if name != "transfer" else None
    parts = (t if key in (first, scan_name(t)) else f"{key} = {t}" for key, t in texts.items() if t)
    return re.sub(r"([^\s:]+):([^\s:]+):[0-9]+", r"\1 to \2", ", ".join(parts))  # of a range


def time_line_html(draft: Draft, chosen: int, durations: list[float], at_fault: int | None) -> str:
    """A button for each section. Holds and ramps are wider the longer they last."""
    boxes = []
    for number, (name, _) in enumerate(draft.sections):
        share = durations[number - 1] if 0 < number <= len(durations) else 0
        is_step = draft.is_step(number)
        kind = name if name in ("hold", "ramp", "release") else "instant" if is_step else "end"
        title = f"{number}. {name}" if is_step else "Run" if number else "Start"
        boxes.append(
            f'<button class="{kind}{" at-fault" if number == at_fault else ""}" data-act="section" '
            f'data-value="{number}" aria-pressed="{str(number == chosen).lower()}" '
            f'style="flex-grow:{100 * share:.3g}"><b>{escape(title)}</b>'
            f"<small>{escape(_summary(draft, number))}</small></button>"
        )
    return "".join(boxes)
