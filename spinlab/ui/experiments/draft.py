"""`Draft`: an experiment as the texts that a visitor has typed, which may hold mistakes.

It is also the link's key `steps`: the start's lines `key=text`, then each step's below its name in
brackets, and last those of [run]. A scan is written "scan B: 6, 12 uT" or "scan B: 0:30:7 uT". It is
checked by the same code as a set-up file, and then against the limits of a shared server.
"""

import math
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from spinlab.core import checks
from spinlab.core.messages import InputError, message_of
from spinlab.core.readouts.measurements import READOUTS
from spinlab.experiments.experiment import Experiment, experiment_of
from spinlab.experiments.jobs import ExperimentSettings
from spinlab.experiments.plan import ExperimentPlan
from spinlab.files.setups import parse_toml, toml_value
from spinlab.model.description import Description, describe, errors_at, is_scan
from spinlab.model.parameter_parsing import parse_range
from spinlab.model.parameters import DEFAULTS
from spinlab.parsing.numbers import as_text, parse_number
from spinlab.parsing.units import split_unit, split_values
from spinlab.ui.runtime import limits
from spinlab.ui.shell.view import parse_view

MOST_BYTES = 60_000_000
_MOST_RUNS = 20_000
WAY_OUT = "Or save the set-up under Files, and run it on your own computer with “spinlab run”."
ALWAYS_SHOWN = ("species", "atoms", "dim", "trap", "magnetization")
_LISTS = ("trap", "populations", "phases", "loss")
_SCAN = re.compile(r"scan\s+([^\W\d][^:]*?)\s*:\s*(.*)", re.I)


class StepTexts(NamedTuple):
    """The start, one step or the options of the run. An empty text means "not given"."""

    name: str
    texts: Mapping[str, str]


def scan_name(text: str) -> str | None:
    return match[1] if (match := _SCAN.fullmatch(text)) else None


def _scan_text(key: str, scan: Mapping[str, Any]) -> str:
    """The shortest text that reads back as this scan."""
    values, opening, unit = scan["values"], f"scan {scan['scan']}: ", scan.get("unit", "")
    each = [text_of(key, value) for value in values]
    for listed in (f"{each[0]}:{each[-1]}:{len(each)}", ", ".join(each), " | ".join(each)):
        with suppress(ValueError):
            text = f"{opening}{listed} {unit}".strip()
            reads_back = describe(value_of(key, text)) == describe(scan)
            if reads_back and (len(each) > 4 or ":" not in listed):
                return text
    return _one_line(key, scan)


def _one_line(key: str, value: Any) -> str:
    return re.sub(r"\s*\n\s*", " ", toml_value(key, value))


def text_of(key: str, value: Any) -> str:
    """A value of a set-up's dictionary as the text of its box. What has no simpler form is TOML."""
    if is_scan(value):
        return _scan_text(key, value)
    if value is None:
        return "none"
    if key == "measure":
        return " ".join(value)
    parts = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(part, Mapping | list | tuple) for part in parts):
        return _one_line(key, value)
    separator = "; " if any(isinstance(part, str) for part in parts) else ", "
    return " ".join(separator.join(as_text(part, key) for part in parts).split())


def _scan_values(name: str, text: str) -> dict[str, Any]:
    """The keys `values` and `unit` of a scan."""
    if "|" in text:
        return {"values": [part.strip() for part in text.split("|") if part.strip()]}
    if ":" in text:
        values, unit = parse_range(name, text, limits.SCAN_VALUES)
    elif parts := [split_unit(part) for part in split_values(name, text) if part]:
        if len({unit for _, unit in parts}) > 1:
            return {"values": [" ".join(part).strip() for part in parts]}
        values, unit = [parse_number(name, number) for number, _ in parts], parts[0][1]
    else:
        raise ValueError(f"The scan {checks.quote(name)} has no values. List some, as in 1, 2, 3.")
    return {"values": values} | ({"unit": unit} if unit else {})


def value_of(key: str, text: str) -> Any:
    """A box's text as a value of a set-up file, where numbers may still be text."""
    if match := _SCAN.fullmatch(text):
        return {"scan": match[1]} | _scan_values(match[1], match[2])
    if text.lower().startswith("scan"):
        raise ValueError(
            f"A scan needs a name and a colon, as in “scan B: 6, 12 uT”; got {checks.quote(text)}."
        )
    if key in _LISTS and re.fullmatch(r"[^\s,;\[]+(,[^\s,;]+){2,}( \w+)?", text):
        return text.replace(",", ", ")  # these have three values or more, so 50,50,1000 is a list
    if text.startswith(("[", "{")):
        with suppress(ValueError, RecursionError):  # "[20, 400, 400] Hz" is no TOML
            return tomllib.loads(f"value = {text}")["value"]
    return text


@dataclass(frozen=True)
class Draft:
    """Section 0 is the start, section n is step n, and the last holds the options of the run."""

    sections: tuple[StepTexts, ...]

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "Draft":
        """From a set-up's dictionary. The start's values that stand at their defaults are left out."""
        start = {
            key: value
            for key, value in table.items()
            if key not in ("steps", "run") and value is not None
            if key in ALWAYS_SHOWN or text_of(key, value) != text_of(key, DEFAULTS.get(key))
        }
        steps = [(step["do"], step) for step in table.get("steps", ())]
        sections = []
        for name, values in [("start", start), *steps, ("run", table.get("run", {}))]:
            texts = {k: text_of(k, v) for k, v in values.items() if k not in ("do", "classic")}
            sections.append(StepTexts(name, texts))
        return cls(tuple(sections))

    @classmethod
    def parse(cls, text: str) -> "Draft":
        """From a link's text. Its mistakes are found only by `experiment`."""
        start: dict[str, str] = {}
        run: dict[str, str] = {}
        steps, texts = [], start
        for line in filter(None, map(str.strip, text.splitlines())):
            if heading := re.fullmatch(r"\[(.*)\]", line):
                texts = run if heading[1] == "run" else {}
                if texts is not run:
                    steps.append(StepTexts(heading[1], texts))
            else:
                key, _, value = line.partition("=")
                texts[key.strip()] = value.strip()
        return cls((StepTexts("start", start), *steps, StepTexts("run", run)))

    @property
    def text(self) -> str:
        lines = []
        for name, texts in self.sections:
            lines += [f"[{name}]", *(f"{key}={text}" for key, text in texts.items())]
        return "\n".join(lines[1:])  # the start has no heading

    @property
    def steps(self) -> tuple[StepTexts, ...]:
        return self.sections[1:-1]

    def is_step(self, number: int) -> bool:
        return 0 < number <= len(self.steps)

    def with_steps(self, steps: list[StepTexts]) -> "Draft":
        return replace(self, sections=(self.sections[0], *steps, self.sections[-1]))

    def with_text(self, number: int, key: str, text: str | None) -> "Draft":
        """With one value set, or removed by None.

        Where a scan's text is repeated in other places, as for two equal holds, they change too.
        """
        old, sections = self.sections[number].texts.get(key, ""), []
        text = text if text is None else " ".join(text.split())
        follow = text is not None and scan_name(old) and scan_name(old) == scan_name(text)
        for place, (name, texts) in enumerate(self.sections):
            new = {k: text if follow and one == old else one for k, one in texts.items()}
            new |= {key: text} if place == number else {}
            sections.append(StepTexts(name, {k: one for k, one in new.items() if one is not None}))
        return Draft(tuple(sections))

    def _section_table(self, number: int) -> dict[str, Any]:
        name, texts = self.sections[number]
        table: dict[str, Any] = {}
        for key, text in texts.items():
            with errors_at(number, key, f"Step {number} ({name})" if self.is_step(number) else ""):
                table |= {key: value_of(key, text)} if text else {}
        return table

    def table(self) -> dict[str, Any]:
        """As the TOML of a set-up holds it."""
        start, *steps, run = map(self._section_table, range(len(self.sections)))
        steps = [{"do": step.name} | one for one, step in zip(steps, self.steps, strict=True)]
        return start | {"steps": steps, "run": run}

    def experiment(self, classic: str | None = None) -> Experiment:
        """The checked experiment, whose data are set beside this classic's theory."""
        if len(self.steps) > limits.STEPS:
            raise ValueError(
                f"This has {len(self.steps)} steps, and the app takes {limits.STEPS}. Remove some, "
                "or run the set-up with “spinlab run”."
            )
        table = self.table()
        table["run"] |= {"classic": classic} if classic else {}
        description = Description.from_dict(table)
        for name in description.tables():  # a visitor must never name a file of the server's
            raise InputError(
                f"An experiment in the app cannot use the table {checks.quote(name)}.",
                "Write the potential as a formula, or run the set-up with “spinlab run”.",
            )
        return experiment_of(description)

    def start_only(self) -> "Draft":
        return Draft((self.sections[0], StepTexts("run", {})))


def view_of_upload(name: str, data: bytes) -> dict[str, Any]:
    """The view's settings that show an uploaded set-up as an experiment.

    It is checked as a draft, within the server's limits, so a mistake in it can be mended on the page.
    """
    table = parse_toml(data, name).table
    try:
        draft, classic = Draft.of(table), table.get("run", {}).get("classic", "")
        steps, classic = parse_view("steps", draft.text), parse_view("classic", classic)
    except (AttributeError, KeyError, IndexError, TypeError):
        raise ValueError(
            f"{name} is not laid out as an experiment. Each step begins with [[steps]] and has a "
            'line such as do = "hold", and the options begin with [run].'
        ) from None
    except ValueError as error:
        raise InputError((f"{name}: ", message_of(error))) from None
    return {"page": "experiments", "classic": classic, "steps": steps, "selected": ""}


def most_grid_points(start: Experiment) -> int:
    """Over every value of the scans of an experiment without steps. Too many for a solve are refused."""
    places = [{name: i} for name, scan in start.scans.items() for i in range(len(scan))]
    problems = (start.setup_at(place).problem(limits.grid_points()) for place in places or [{}])
    return max(math.prod(problem.grid.intervals) for problem in problems)


def require_small_data(plan: ExperimentPlan, settings: ExperimentSettings, points: int) -> None:
    """`points` are those of its largest grid."""
    sizes = [len(scan) for scan in plan.scans.values()]
    if max(sizes, default=1) > limits.SCAN_VALUES or math.prod(sizes) > limits.SWEEP_POINTS:
        raise ValueError(
            f"The scans have {' × '.join(map(str, sizes))} values. This server takes "
            f"{limits.SCAN_VALUES} in one scan, and {limits.SWEEP_POINTS:,} in all. Use fewer. "
            + WAY_OUT
        )
    if (runs := math.prod(sizes) * max(settings.shots, 1)) > _MOST_RUNS:
        raise ValueError(
            f"The scans and the shots make {runs:,} runs, and this server takes {_MOST_RUNS:,}. "
            f"Use fewer. {WAY_OUT}"
        )
    setup = plan.setup_at({})
    grid, components = settings.grid or setup.problem().grid, 2 * setup.atom.spin + 1
    if settings.model == "full" and points > limits.moving_points():
        raise ValueError(
            f"This cloud needs a grid of {points:,} points, and this server moves "
            f"{limits.moving_points():,} at most. Use fewer dimensions, or the single mode. {WAY_OUT}"
        )
    lengths = {"space": points, "k": max(grid.intervals), "component": components}
    per_time = sum(
        math.prod(lengths.get(dim, 3) for dim in READOUTS[name].dims) if name in READOUTS else 1
        for name in settings.readouts
    )
    released = any(step.do == "release" for step in plan.steps)
    image = components * math.prod((settings.image_grid or grid).intervals[:2]) if released else 0
    if (size := 8 * runs * (per_time * (settings.samples + 1) + image)) > MOST_BYTES:
        raise ValueError(
            f"The data would take {size / 1e6:,.0f} MB, and this server keeps {MOST_BYTES / 1e6:g}. "
            f"Use fewer shots, samples or read-outs. {WAY_OUT}"
        )
