"""`spinlab modes`: solve or load a state, and print or save its modes."""

import json
import threading
from argparse import ArgumentParser, Namespace
from typing import Any

from spinlab.cli import common
from spinlab.core import checks
from spinlab.core.result import Result
from spinlab.core.terms import STRENGTHS
from spinlab.loading import load
from spinlab.model.description import START, errors_at
from spinlab.model.parameter_parsing import read_words
from spinlab.model.parameters import TABLE, checked
from spinlab.parsing.numbers import parse_number
from spinlab.solvers.driver import run_to_end
from spinlab.spectra.driver import in_trap_units, modes_of
from spinlab.spectra.mode_kinds import checked_kind
from spinlab.spectra.modes import Modes
from spinlab.spectra.validation import checked_count

_JSON_FIELDS = (
    "names", "kind", "zero_modes", "growth_rate", "stable", "converged", "status", "warnings", "notes",
)  # fmt: skip
_QUENCH = """the modes of the same state just after this change, such as q=-8 Hz or field=0.1 G.
The field's shift is added to a q with a unit; a bare q alone is the total."""
EXAMPLE = """\
SETUP may also be a saved state.

examples:
  spinlab modes --species Na23 --magnetization 0.3 --count 12
  spinlab modes --species Rb87 --kind density
  spinlab modes --species Na23 --q 10 Hz --quench q=-8Hz"""


def add_arguments(command: ArgumentParser) -> None:
    common.add_model(command)
    group = command.add_argument_group("the modes")
    group.add_argument("--count", metavar="N", default="8", help="how many frequencies. Default 8.")
    text = "list only this kind of mode. Modes that grow are listed whatever their kind."
    group.add_argument("--kind", metavar="density|spin", help=text)
    group.add_argument("--quench", metavar="NAME=X", help=_QUENCH, **common.ASSIGNMENTS)
    common.add_solver(command)
    common.add_output(command)


def run(arguments: Namespace) -> int:
    count = checked_count(parse_number("count", arguments.count))
    kind, quench = checked_kind(arguments.kind), common.assignments("--quench", arguments.quench)
    changes = {name: _quench_value(name, words) for name, words in quench.items()}
    common.require_csv_or_netcdf(arguments.out, arguments.force)
    state = _state(arguments)
    common.warn(state.warnings)
    if not state.converged:
        common.warn(["There are no modes without a stationary state."])
        return 1
    changes, stop = in_trap_units(state, changes), threading.Event()  # which Ctrl-C sets
    modes = modes_of(state, count, progress=True, stop=stop, changes=changes, kind=kind)
    text = _as_json(modes) if arguments.json else str(common.with_flag_names(modes))
    common.warn(modes.warnings if arguments.json else ())
    common.deliver(modes, text, arguments.out)
    return 0 if modes.converged else 1


def _state(arguments: Namespace) -> Result:
    """The saved state that SETUP names, or else the solution of the set-up and the flags."""
    flags, path = common.model_flags(arguments), arguments.setup
    if not (path and path.lower().endswith(".nc")):
        steps = common.model_of(path, flags).iterate(**common.solver_options(arguments))
        return run_to_end(steps, progress=True)
    if flags:
        raise ValueError(
            f"{path} is solved already, so --{next(iter(flags))} would have no effect. Leave it "
            "out, or give it as --quench NAME=X."
        )
    loaded = load(path)
    state = getattr(loaded, "state", loaded)
    if not isinstance(state, Result):
        raise ValueError(f"{path} holds no single state. Give one that spinlab solve --out wrote.")
    return state


def _quench_value(name: str, words: list[str]) -> Any:
    if name not in (known := (*STRENGTHS, "field")):
        raise checks.unknown("parameter of a quench", name, known)
    if not words:
        raise ValueError(f"--quench {name}= has no value. Write it as in q=-0.4.")
    with errors_at(START, None, "--quench"):
        if name in TABLE:
            return checked(name, read_words(name, words))
        return parse_number(name, " ".join(words))


def _as_json(modes: Modes) -> str:
    numbers = common.json_fields(modes, ("frequencies", "norms", "residuals"))
    if units := modes.state.units:
        numbers["frequencies_hz"] = (modes.frequencies * units.frequency).tolist()
    numbers |= common.json_fields(modes, _JSON_FIELDS)
    numbers["unstable"] = [
        {"frequency": mode.frequency.real}
        | {name: getattr(mode, name) for name in ("growth_rate", "residual", "name")}
        for mode in modes.unstable
    ]
    return json.dumps(numbers, indent=2)
