"""`ExperimentPlan`: an experiment's description, checked, and its steps in trap units."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any, Self

import numpy as np

from spinlab.core import checks
from spinlab.core.messages import InputError, message_of
from spinlab.core.potentials import Tabulated
from spinlab.core.readouts.measurements import READOUTS
from spinlab.experiments.timeline import Timeline
from spinlab.model.description import (
    RUN,
    Description,
    SequenceStep,
    errors_at,
    setup_error,
    value_text,
)
from spinlab.model.parameters import (
    DEFAULTS,
    MOST_STEPS,
    checked,
    checked_values,
    error_about,
    spin_in,
)
from spinlab.model.scan import Scan, at_point, frozen_value, scans_in
from spinlab.model.setup import Setup
from spinlab.parsing.potential_file import read_potential
from spinlab.parsing.units import has_unit
from spinlab.studies.axes import labelled_axis

CLASSICS_FOLDER = Path(__file__).with_name("classics") / "setups"
_COLOURS = {"hold": "#0072b2", "ramp": "#0072b2", "release": "#009e73"}
_MOST_LISTED = 40  # steps; of a longer sequence the middle is left out
MOST_RUNS = 10_000_000
_MOST_SCANS = 20  # NumPy's arrays have a limited count of dimensions
_MOST_CHECKED = 200  # values of one scan that are tried when a step is added, besides its extremes
# The names in the data, which a scan cannot have. It may be called "time" where there is no such axis.
RESERVED = (
    *READOUTS, "energy", "status", "warnings", "image", "cutoff", "noise_modes", "shot", "component",
    "axis", "spin_axis", "spin_axis_2", "x", "y", "z", "k", "image_x", "image_y", "image_z",
)  # fmt: skip


class ExperimentPlan:
    """It never changes. A mistake in a step is a `SetupError`."""

    def __init__(self, description: Description) -> None:
        start = DEFAULTS | frozen_value(description.start)
        spin = spin_in(at_point(start, {}))
        # In their stored form, so that 5 and "5" are one start, whichever way it was given.
        start |= {n: checked(n, v, spin) for n, v in start.items() if not any(scans_in(v))}
        run_table = dict(description.run_table)
        if name := run_table.get("classic"):
            with errors_at(RUN, "classic"):
                run_table["classic"] = classic_name(name)
        self.description = Description(start, (), run_table)
        self._scans = _with_scans({}, start)
        Description(start).with_tables(_table_in)  # to refuse now what cannot be read
        self._latest = Timeline(self.setup_at({}))  # the steps so far, to check the next one
        first = self._latest.setup
        for point in ({}, *_trial_points(start)):
            (setup := self.setup_at(point)).physics()
            if (setup.atom.spin, setup.dim) != (first.atom.spin, first.dim):
                raise InputError(
                    "A scan cannot change the spin or the dimension, since the data share one "
                    "set of axes.",
                    "Run an experiment for each.",
                    parameter="species" if setup.dim == first.dim else "dim",
                )
        for number, step in enumerate(description.steps or (), 1):
            try:
                self._append(step)
            except ValueError as error:
                key = self._key_at_fault(step, error)
                raise setup_error(error, number, key, f"Step {number} ({step.do})") from None

    @property
    def steps(self) -> tuple[SequenceStep, ...]:
        return self.description.steps or ()

    @property
    def scans(self) -> dict[str, Scan]:
        return dict(self._scans)

    @property
    def start(self) -> dict[str, Any]:
        """The parameters of the starting cloud, some of which may be scans."""
        return dict(self.description.start)

    @property
    def run_options(self) -> dict[str, Any]:
        return {key: one for key, one in self.description.run_table.items() if key != "classic"}

    @property
    def classic(self) -> str | None:
        """The name of the classic whose theory its data are set beside."""
        return self.description.run_table.get("classic")

    def with_tables(self) -> Self:
        """With each `potential_file` read now: the file may change, and a worker may lack it."""
        other = copy.copy(self)
        other.description = self.description.with_tables(_table_in)
        return other

    def then(self, do: str, arguments: Mapping[str, Any]) -> Self:
        """This experiment with one more step, given by its method's name and all of its arguments."""
        longer, number = copy.copy(self), len(self.steps) + 1
        with errors_at(number, None, f"Step {number} ({do})"):
            longer._append(SequenceStep(do, frozen_value(arguments)))
        return longer

    def _append(self, step: SequenceStep) -> None:
        if len(self.steps) == MOST_STEPS:
            raise ValueError(
                f"An experiment has at most {MOST_STEPS:,} steps. Use a function of t."
            )
        if self._latest.flight is not None:
            raise ValueError("The cloud has been released, which is the last step.")
        scans = _with_scans(self._scans, step.arguments)
        for point in (*_trial_points(step.arguments), {}):
            latest = self._latest.branch()
            latest.add(step.do, at_point(step.arguments, point))
        self._latest = latest.branch()  # without its actions, which pickle cannot take
        self._scans = scans
        self.description = replace(self.description, steps=(*self.steps, step))

    def _key_at_fault(self, step: SequenceStep, error: ValueError) -> str | None:
        """The key that makes this step fail. Those of a hold or a ramp are tried one more at a time."""
        if (key := message_of(error).parameter) in step.arguments:
            return key
        if "duration" not in step.arguments or self._latest.flight:
            return None
        arguments = {}
        for key in step.arguments:
            arguments[key] = step.arguments[key]
            try:
                copy.copy(self)._append(SequenceStep(step.do, arguments))
            except ValueError as other:
                if other.args == error.args:
                    return key
        return None

    def setup_at(self, point: Mapping[str, int]) -> Setup:
        """The starting cloud, with each scan at this index or else at its first value."""
        return Setup(checked_values(at_point(self.description.start, point)))

    def timeline(self, point: Mapping[str, int] | None = None) -> Timeline:
        """The steps in trap units, with each scan at this index or else at its first value."""
        timeline = Timeline(self.setup_at(point or {}), tuple(sorted((point or {}).items())))
        for do, arguments in self.steps:
            timeline.add(do, at_point(arguments, point or {}))
        return timeline

    @property
    def has_time_axis(self) -> bool:
        """Whether all its runs take the same time, which is not zero."""
        durations = tuple(given["duration"] for _, given in self.steps if "duration" in given)
        # A bare duration is in trap units, which a scan of the start's trap changes.
        moving_units = any(scans_in(self.start["trap"])) and not all(map(has_unit, durations))
        return self._latest.duration > 0 and not (any(scans_in(durations)) or moving_units)

    def _start_text(self) -> str:
        always, start = ("species", "atoms", "magnetization"), Description(self.start).as_dict()
        return value_text({n: v for n, v in start.items() if n in always or v != DEFAULTS[n]})

    def _listed_steps(self) -> list[tuple[int, SequenceStep]]:
        steps, half = list(enumerate(self.steps, 1)), _MOST_LISTED // 2
        return steps if len(steps) <= _MOST_LISTED else [*steps[:half], *steps[-half:]]

    def __repr__(self) -> str:
        lines = [f"{n:>4}. {step.do:<8} {arguments_text(step)}" for n, step in self._listed_steps()]
        if len(self.steps) > _MOST_LISTED:
            lines.insert(_MOST_LISTED // 2, "      …")
        return "\n".join([f"Experiment from the ground state of {self._start_text()}", *lines])

    def _repr_html_(self) -> str:
        """Holds and ramps are bars whose widths follow their durations, and instant steps are markers."""
        timeline, boxes = self.timeline(), []
        for number, step in self._listed_steps():
            action = timeline.actions[number - 1] if step.do != "release" else None
            share = getattr(action, "duration", 0) / (timeline.duration or 1)
            colour = _COLOURS.get(step.do, "#d55e00")
            fade = f"linear-gradient(90deg,{colour}11,{colour}55)"
            fill = fade if step.do == "ramp" else f"{colour}22"
            boxes.append(
                f'<div style="flex:{100 * share:.3g} 1 auto;max-width:100%;padding:.3em .6em;'
                f'background:{fill};border-top:4px solid {colour}"><b>{number}. {step.do}</b><br>'
                f"<small>{escape(arguments_text(step))}</small></div>"
            )
        return (
            f"<div><b>Experiment</b> from the ground state of {escape(self._start_text())}"
            f'<div style="display:flex;flex-wrap:wrap;gap:3px;margin-top:.4em">{"".join(boxes)}</div></div>'
        )


def arguments_text(step: SequenceStep) -> str:
    return value_text(step.as_dict())


def classic_name(text: Any) -> str:
    """The name of the classic that is spelt so."""
    names = sorted(path.stem for path in CLASSICS_FOLDER.glob("*.toml"))
    if (name := str(text).strip().lower().replace("_", "-").replace(" ", "-")) not in names:
        raise checks.unknown("classic", text, names)
    return name


def _table_in(source: Any) -> Tabulated:
    """The table of a `potential_file`, under the name that was given."""
    if isinstance(source := checked("potential_file", source), Tabulated):
        return source
    try:
        return replace(read_potential(source), name=source)
    except ValueError as error:
        raise error_about("potential_file", error) from None


def _with_scans(known: Mapping[str, Scan], values: Mapping[str, Any]) -> dict[str, Scan]:
    scans = dict(known)
    for key, scan in ((name, one) for name in values for one in scans_in(values[name])):
        if scan.name in RESERVED:
            cause = f"The data have a {scan.name!r} of their own."
            raise InputError(cause, "Give the scan another name.", parameter=key)
        if len(first := scans.setdefault(scan.name, scan)) != len(scan):
            raise InputError(
                f"Scans with the same name move together, but one {scan.name!r} has {len(first)} "
                f"values and another {len(scan)}. Give them as many, or another name.",
                parameter=key,
            )
    if len(scans) > _MOST_SCANS:
        raise ValueError(
            f"An experiment has at most {_MOST_SCANS} scans. Give those that move together one name."
        )
    if (points := math.prod(map(len, scans.values()))) > MOST_RUNS:
        raise ValueError(f"The scans have {points:,} points; the limit is {MOST_RUNS:,} runs.")
    return scans


def scan_numbers(scan: Scan) -> np.ndarray:
    """Its values as numbers in their one unit. If they are not such, the array holds texts."""
    return labelled_axis(scan.values, list(map(str, scan.values))).labels


def _trial_points(values: Mapping[str, Any]) -> Iterator[dict[str, int]]:
    """Where to check these values: each scan's own in turn, or of a long scan many and its extremes."""
    for scan in scans_in(values):
        count = min(len(scan), _MOST_CHECKED)
        indices = set(np.linspace(0, len(scan) - 1, count).astype(int).tolist())
        if (labels := scan_numbers(scan)).dtype != object:
            indices |= {int(labels.argmin()), int(labels.argmax())}
        yield from ({scan.name: index} for index in sorted(indices))
