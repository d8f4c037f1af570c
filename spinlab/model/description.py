"""`Description`: a set-up, with the model's values, the steps and the options of the run.

`as_dict` turns it into numbers, text, lists and tables, laid out as in a set-up's TOML, and
`from_dict` reads those back, also as people type them. Files, links, flags, the app's boxes and the
record in an experiment's data all go through these two.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from spinlab.core import checks
from spinlab.core.messages import InputError, Message, Name, PerInterface, Wording, message_of
from spinlab.core.potentials import Tabulated
from spinlab.model.parameter_checks import split_parts
from spinlab.model.parameters import ALL_ROWS, MOST_STEPS, REQUIRED, RUN_DEFAULTS, STEPS, TABLE
from spinlab.model.scan import Scan, single_values
from spinlab.model.species import Species, checked_species, species_fields
from spinlab.parsing.formula import Formula
from spinlab.parsing.numbers import parse_number
from spinlab.parsing.text_files import builtin_str
from spinlab.parsing.units import has_unit, split_values

FREE = "free"  # stands for magnetization=None, since elsewhere None means "not given"
FUNCTION = "..."  # stands for a Python function
START, RUN = 0, -1  # beside the numbers of the steps, the two other places in a set-up
_SCAN_KEYS = ("scan", "values", "unit")
_EXPRESSIONS = ("angle", "phase", "phases", "amplitude", "rabi")  # may be pi/2, or a formula
_NUMBER = re.compile(r"[-+−]?[\d\s.,_]+([eE][-+]?\d+)?")


class SequenceStep(NamedTuple):
    """One call of an Experiment's method `do`, with all of its arguments by name."""

    do: str
    arguments: Mapping[str, Any]

    def as_dict(self) -> dict[str, Any]:
        """Without the arguments that stand at their defaults."""
        defaults = STEPS[self.do]
        given = {n: v for n, v in self.arguments.items() if v != defaults.get(n, REQUIRED)}
        return {"do": self.do} | describe(given)


class SetupError(InputError):
    """A mistake in a set-up. `step` is a step's number, START or RUN."""

    step = START


class _KeyWording(Wording):
    interface = "command_line"


def with_key_names(message: Message) -> PerInterface:
    """On the command line it has that interface's advice, but a set-up's keys never become flags."""
    return PerInterface(message, command_line=_KeyWording().text(message))


def setup_error(error: ValueError, step: int, key: str | None, heading: str = "") -> SetupError:
    """The error with its place, which is put before it if there is a `heading`."""
    message = message_of(error)
    opening = f"{heading}, {key}: " if heading and key else f"{heading}: " if heading else ""
    cause = PerInterface(opening, app=heading and f"{heading}: "), with_key_names(message)
    placed = SetupError(cause, kind=message.kind, parameter=key or message.parameter)
    placed.step = step
    return placed


@contextmanager
def errors_at(step: int, key: str | None, heading: str = "") -> Iterator[None]:
    """An error in this block becomes a `setup_error` with this place."""
    try:
        yield
    except ValueError as error:
        raise setup_error(error, step, key, heading) from None


@dataclass(frozen=True)
class Description:
    """Its values are as Python takes them, and have not been checked. A lone model has no `steps`."""

    start: Mapping[str, Any]
    steps: tuple[SequenceStep, ...] | None = None
    run_table: Mapping[str, Any] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        table: dict[str, Any] = describe(self.start)
        if table.get("magnetization", 0) is None:
            table["magnetization"] = FREE
        if self.steps is not None:
            table["steps"] = [step.as_dict() for step in self.steps]
        return table | ({"run": describe(self.run_table)} if self.run_table else {})

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Description":
        """Any mistake is a `SetupError`."""
        start = dict(table)
        steps, run = start.pop("steps", []), start.pop("run", {})
        if not isinstance(steps, list):
            cause = "Begin each step with [[steps]], in double brackets."
            raise SetupError(cause, parameter="steps")
        if len(steps) > MOST_STEPS:
            raise SetupError(f"It has {len(steps):,} steps; the limit is {MOST_STEPS:,}.")
        if not isinstance(run, dict):
            cause = "Begin the options of the run with [run], in single brackets."
            raise SetupError(cause, parameter="run")
        return cls(
            _read_keys(start, _read_parameter, START),
            tuple(_read_step(number, step) for number, step in enumerate(steps, 1)),
            _read_keys(run, read_option, RUN),
        )

    def tables(self) -> list[Any]:
        """Each path or table that is given as a `potential_file`, in order."""
        places = [self.start, *(step.arguments for step in self.steps or ())]
        return list(filter(None, single_values([one.get("potential_file") for one in places])))

    def with_tables(self, convert: Callable[[Any], Any]) -> "Description":
        """With each of `tables`, in turn, replaced by what `convert` makes of it."""

        def converted(value: Any) -> Any:
            if isinstance(value, Scan):
                return Scan(value.name, list(map(converted, value.values)))
            return value and convert(value)

        def within(values: Mapping[str, Any]) -> dict[str, Any]:
            return {k: converted(v) if k == "potential_file" else v for k, v in values.items()}

        start = within(self.start)
        steps = self.steps and tuple(SequenceStep(do, within(one)) for do, one in self.steps)
        return replace(self, start=start, steps=steps)


def describe(value: Any) -> Any:
    """A value as numbers, text, None, tuples and dictionaries. A table leaves only its name."""
    match value:
        case float() | int() | None:
            return value
        case Scan():
            unit = {"unit": value.unit} if value.unit else {}
            return {"scan": value.name, "values": describe(value.values)} | unit
        case Species():
            return species_fields(value)
        case Formula():
            return value.text
        case Tabulated():
            return value.name
        case str() | os.PathLike():
            return builtin_str(os.fspath(value))
        case Mapping():
            return {key: describe(item) for key, item in value.items()}
        case tuple() | list():
            return tuple(map(describe, value))
    return FUNCTION if callable(value) else value


def is_scan(value: Any) -> bool:
    """Whether this is the table of a scan, even one with a key missing or misspelt."""
    return isinstance(value, Mapping) and ("scan" in value or "values" in value)


def has_scan(value: Any) -> bool:
    """Whether there is the table of a scan anywhere in this value."""
    items = value.values() if isinstance(value, dict) else value
    return is_scan(value) or (isinstance(value, dict | list | tuple) and any(map(has_scan, items)))


def require_no_function(table: Mapping[str, Any], reason: str) -> None:
    """Refuse a set-up, given as a dictionary, in one of whose steps a Python function stood."""
    for number, step in enumerate(table.get("steps", ()), 1):
        for key in (key for key in step if FUNCTION in single_values(step[key])):
            raise setup_error(ValueError(reason), number, key, f"Step {number} ({step['do']})")


def read_value(key: str, value: Any) -> Any:
    """The inverse of `describe`, for any row of the tables. It reads typed text too, but checks nothing.

    Quoted numbers become numbers, and a list in one text a tuple. Units and formulas stay text.
    """
    if is_scan(value):
        return _read_scan(key, value, read_value)
    if not (isinstance(value, str) and key in ALL_ROWS):
        return _read_item(key, value)
    row, word = ALL_ROWS[key], value.strip().lower()
    if word == "none" and (row.default is None or key not in TABLE):
        return None
    if row.shape == "text":
        return value
    if key == "magnetization" and word in (FREE, "none"):
        return FREE if word == FREE else None
    if row.default in (None, ()) and word in ("", "none", "auto"):
        return row.default
    if row.shape == "formulas":
        items = split_parts(value)
    elif row.several and ";" in value:
        items = [item.strip() for item in value.split(";") if item.strip()]
    elif row.several and not (has_unit(value) and (row.kind or key == "loss")):
        items = split_values(key, value)
    else:
        items = [value]
    return _read_item(key, items[0] if len(items) == 1 and ";" not in value else items)


def _read_item(key: str, value: Any) -> Any:
    """A value, or a part of one, whose text holds no list."""
    if is_scan(value):
        return _read_scan(key, value, _read_item)
    if isinstance(value, Mapping):  # a species
        return {k: v if k == "name" else _read_item(k, v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return tuple(_read_item(key, item) for item in value)
    row = ALL_ROWS.get(key)
    if not isinstance(value, str) or (row and row.shape == "text"):
        return value
    takes_unit = key not in TABLE or TABLE[key].kind
    if (takes_unit and has_unit(value)) or (key in _EXPRESSIONS and not _NUMBER.fullmatch(value)):
        return value
    number = parse_number(key, value)
    return int(number) if row and isinstance(row.default, int) and number.is_integer() else number


def _read_scan(key: str, scan: Mapping[str, Any], read: Callable[[str, Any], Any]) -> Scan:
    for other in (other for other in scan if other not in _SCAN_KEYS):
        raise checks.unknown("key of a scan", other, _SCAN_KEYS)
    for missing in (missing for missing in _SCAN_KEYS[:2] if missing not in scan):
        example = '{ scan = "B", values = [6, 20], unit = "uT" }'
        raise ValueError(f"The scan lacks the key {missing}. Write it as in {example}.")
    values = scan["values"]
    values = split_values("values", values) if isinstance(values, str) else values
    if isinstance(values, list | tuple):
        values = [read(key, one) for one in values]
        values = [checked_species(one) if isinstance(one, dict) else one for one in values]
        for one in single_values(values):  # of a long scan, not every value is tried later
            if not isinstance(one, str | Species | None):
                checks.number(key, one)
    return Scan(scan["scan"], values, scan.get("unit"))


def _read_keys(
    table: Mapping[str, Any], read: Callable[[str, Any], Any], step: int, heading: str = ""
) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        with errors_at(step, key, heading):
            values[key] = read(key, value)
    return values


def _read_parameter(key: str, value: Any) -> Any:
    """A value of the start. For a key that is no parameter, the error says where it may belong."""
    if key in TABLE:
        return read_value(key, value)
    first = value[0] if isinstance(value, list) and value else value
    if key == "do" or (isinstance(first, dict) and "do" in first):
        raise ValueError(f"Unknown parameter {checks.quote(key)}. Begin each step with [[steps]].")
    if key in RUN_DEFAULTS:
        raise ValueError(
            f"{key} is no parameter of the cloud. Give it to spinlab run, as --{key}, or put it at "
            "the end of the set-up, below a line [run]."
        )
    raise checks.unknown("parameter", key, TABLE)


def _read_step(number: int, table: Any) -> SequenceStep:
    if not isinstance(table, Mapping) or "do" not in table:
        cause = f'It needs a line such as do = "hold". Choose from: {", ".join(STEPS)}.'
        raise setup_error(ValueError(cause), number, None, f"Step {number}")
    given = dict(table)
    if (do := str(given.pop("do")).strip().lower()) not in STEPS:
        unknown = checks.unknown("step", table["do"], STEPS)
        raise setup_error(unknown, number, "do", f"Step {number}")
    heading = f"Step {number} ({do})"

    def read(key: str, value: Any) -> Any:
        if key in STEPS:
            raise ValueError(f'{key} is a step of its own. Add one with do = "{key}".')
        if key in STEPS[do] or do in ("hold", "ramp"):  # which refuse what they cannot change
            return read_value(key, value) if key in ALL_ROWS else value
        if key not in TABLE:
            raise checks.unknown("key", key, STEPS[do])
        raise InputError(
            ("This step cannot change ", Name(key), "."),
            "Move it to the start, above the first [[steps]], or into a hold or a ramp.",
        )

    arguments = STEPS[do] | _read_keys(given, read, number, heading)
    for key in (key for key, value in arguments.items() if value is REQUIRED):
        missing = InputError(("The key ", Name(key), " is missing."), parameter=key)
        raise setup_error(missing, number, None, heading)
    return SequenceStep(do, arguments)


def read_option(key: str, value: Any) -> Any:
    """A value of the [run] table. A read-out is a name, or a table such as { size = "width" }."""
    if key not in (keys := (*RUN_DEFAULTS, "classic")):
        later = "A parameter of the cloud belongs above the first [[steps]]."
        unknown = checks.unknown("key of [run]", key, keys)
        raise InputError(unknown.message, later) if key in TABLE else unknown
    if key == "measure":
        names = value.replace(",", " ").split() if isinstance(value, str) else value
        if isinstance(names, list | tuple) and all(type(n) is str for n in single_values(names)):
            return list(names)
        wanted = 'must be a list of names, such as ["density", "width"]'
        raise checks.refusal(key, f"{wanted}, got {checks.quote(value)}.")
    if key not in ("model", "classic"):
        return read_value(key, value)
    if not isinstance(value, str):
        raise checks.refusal(key, f"must be a name in quotes, got {checks.quote(value)}.")
    return value.strip()


def value_text(value: Any) -> str:
    """What `describe` returns, in a few words."""
    if is_scan(value):
        each = [value_text(one) for one in value["values"]]
        listed = ", ".join(each if len(each) < 7 else [*each[:2], "…", each[-1]])
        return f"scan {value['scan']} ({listed} {value.get('unit', '')}".strip() + ")"
    if isinstance(value, Mapping):
        text = ", ".join(f"{key} = {value_text(one)}" for key, one in value.items() if key != "do")
        return f"({text})" if "mass" in value else text  # a species is one value among others
    if isinstance(value, tuple | list):
        return f"({', '.join(map(value_text, value))})"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "a function of t" if value == FUNCTION else str(value)
