"""`spinlab evolve`: solve, then move the cloud in real time under the changes of --then."""

import json
from argparse import ArgumentParser, Namespace
from typing import Any

from spinlab.cli import common
from spinlab.core.messages import InputError, message_of
from spinlab.dynamics.changes import bare_value, require_changeable
from spinlab.dynamics.evolve import evolve_condensate
from spinlab.dynamics.hamiltonian import LinearRamp
from spinlab.files.recording import OtherRunError
from spinlab.files.saving import require_writable
from spinlab.model.description import START, errors_at, read_value
from spinlab.model.parameter_parsing import read_words
from spinlab.model.parameters import ALL_ROWS, TABLE, checked
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import parse_number
from spinlab.parsing.units import has_unit, split_unit, to_bare

EXAMPLE = (
    "example:\n  spinlab evolve --species Na23 --q 1 --duration 80 ms --then q=-8Hz --noise 1e-3 "
    "\\\n    --out quench.nc --out quench.gif"
)
_JSON_FIELDS = ("time", "energy", "populations", "status", "warnings", "notes", "drift", "steps")
_THEN = """parameters from t = 0, such as q=-0.4 'trap=0 400 400'. A:B is a steady ramp from A to B.
A formula may use t, and extra=FORMULA adds one to the trap. Here go also rabi=1kHz, damping=0.03
and 'loss=0.5 /s; 1e-13 cm^3/s'."""
_NUMBERS = {
    "samples": "how many moments to keep after the start; default 200",
    "tol": "the error aimed at for the last state; default 1e-6",
    "dt": "in place of --tol, the longest step",
    "pulse": "at t = 0, turn the spin about y by this angle: radians, or 90deg",
    "kick": "at t = 0, give the cloud this momentum along x",
    "noise": "at t = 0, add noise of this size, such as 1e-3",
    "seed": "of the noise",
}


def add_arguments(command: ArgumentParser) -> None:
    common.add_model(command)
    motion = command.add_argument_group("the motion")
    text = "in trap units, or with a unit: 80 ms"
    motion.add_argument("--duration", "--time", metavar="T", nargs="+", required=True, help=text)
    motion.add_argument("--then", metavar="NAME=VALUE", help=_THEN, **common.ASSIGNMENTS)
    for name, text in _NUMBERS.items():
        motion.add_argument(f"--{name}", metavar="X", help=text)
    common.add_output(command, "a .gif, a web page (.html), the populations as .csv")


def _change(name: str, words: list[str], setup: Setup, duration: float) -> Any:
    """One value of --then as an argument of `Condensate.evolve`. A:B becomes a linear ramp."""
    with errors_at(START, None, "--then"):
        require_changeable([name])
        if ":" in (text := " ".join(words)) and ALL_ROWS[name].shape != "text":
            first, last = (bare_value(setup, name, end) for end in _ramp_ends(name, text))
            return LinearRamp.between(name, first, last, duration)
        value = read_words(name, words)
        # The trap may be 0 here, which a ground state's may not.
        return checked(name, value) if name in TABLE and name != "trap" else value


def _ramp_ends(name: str, text: str) -> list[Any]:
    """The two ends of a ramp such as 0:20 Hz or 0Hz:20Hz, each with its unit."""
    if text.count(":") != 1:
        raise ValueError(f"A ramp is A:B, such as {name}=0.5:-0.5, got {text!r}.")
    first, last = text.split(":")
    first += f" {split_unit(last)[1]}" if has_unit(last) and not has_unit(first) else ""
    return [read_value(name, first), read_value(name, last)]


def run(arguments: Namespace) -> int:
    flags = common.model_flags(arguments)
    setup = Setup.of(model := common.model_of(arguments.setup, flags))
    duration = to_bare("duration", " ".join(arguments.duration), "time", setup.scales)
    changes = common.assignments("--then", arguments.then)
    options = {name: _change(name, words, setup, duration) for name, words in changes.items()}
    for name in _NUMBERS:
        if (text := getattr(arguments, name)) is not None:
            with_unit = name == "pulse" or (name in ("dt", "kick") and has_unit(text))
            options[name] = text if with_unit else parse_number(name, text)
    streamed, later = common.plan_outputs(arguments, ".gif", ".html", ".htm", ".csv")
    try:
        result = evolve_condensate(model, duration, file=streamed, progress=True, **options)
    except OtherRunError as error:
        if not (arguments.force and streamed):
            raise InputError(message_of(error), "--force overwrites it.") from None
        require_writable(streamed).unlink()
        result = evolve_condensate(model, duration, file=streamed, progress=True, **options)
    text = str(common.with_flag_names(result))
    if arguments.json:
        text = json.dumps(common.json_fields(result, _JSON_FIELDS))
        common.warn(result.warnings)
    goes_on = streamed and result.status == "stopped"  # other files would stand in its way
    common.deliver(result, text, *([] if goes_on else later))
    return 0 if result.status == "finished" else 1
