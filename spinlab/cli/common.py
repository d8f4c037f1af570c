"""What the commands share: the flags of a condensate, its solver and the output, and the wording."""

import argparse
import os
import re
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

import spinlab
from spinlab.core.messages import Message, Phrase, TypedWording
from spinlab.files.saving import require_netcdf_name, require_writable, write_atomically
from spinlab.files.setups import is_setup, load_setup
from spinlab.model.condensate import Condensate
from spinlab.model.description import FREE
from spinlab.model.parameter_parsing import read_words
from spinlab.model.parameters import RUN_DEFAULTS, TABLE, Parameter
from spinlab.parsing.numbers import as_text, parse_number
from spinlab.parsing.units import KINDS, find_unit
from spinlab.solvers.methods import METHODS

_SOLVER_FLAGS = {
    "tol": "bound on the residual, or on the change in a step",
    "max_steps": "give up after this many steps",
    "dt": "time step of a flow",
    "starts": "how many starts auto must try",
}
ASSIGNMENTS: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}  # as of --then
_OTHER_FLAGS = ("method", "duration", "pulse", "kick", "noise", "count", "kind", "modes", "port")


class CommandLineWording(TypedWording):
    """Flags in place of arguments, and values as they are typed after a flag."""

    interface = "command_line"

    def name(self, parameter: str) -> str:
        if parameter in (*TABLE, *RUN_DEFAULTS, *_SOLVER_FLAGS, *_OTHER_FLAGS):
            return f"--{parameter.replace('_', '-')}"
        return "--out" if parameter == "file" else parameter

    def setting(self, parameter: str, value: Any) -> str:
        name = self.name(parameter)
        text = FREE if (parameter, value) == ("magnetization", None) else self.value(value)
        return f"{name} {text}" if name.startswith("--") else f"{name}={text}"


COMMAND_LINE = CommandLineWording()


def add_model(command: ArgumentParser, *, sweeping: bool = False) -> None:
    """Add the set-up's name and a flag for each row of the table. A sweep's take several values."""
    command.usage = "%(prog)s [SETUP] [options]"
    text = "a TOML set-up; flags override it"
    command.add_argument("setup", nargs="?", metavar="SETUP", help=text)
    group = command.add_argument_group("the condensate")
    for name, row in TABLE.items():
        # A single value may be several words too, as in -20 Hz or Rb87 F=2.
        nargs = "+" if sweeping or row.several or row.kind or name == "species" else None
        metavar = "|".join(row.choices) or ("TEXT" if row.shape == "text" else "X")
        group.add_argument(COMMAND_LINE.name(name), metavar=metavar, help=_help(row), nargs=nargs)
        if "_" in name:
            group.add_argument(f"--{name}", help=argparse.SUPPRESS, nargs=nargs)


def _help(row: Parameter) -> str:
    """A flag's help: the row's own, its units and its default."""
    bare = row.unit if row.unit in ("Hz", "G") else "trap units"
    unit = f" In {bare}, or with a unit: {KINDS[row.kind].usual}." if row.kind else ""
    default = f" Default {text}." if (text := as_text(row.default)) else ""
    return f"{row.help}{unit}{default}".replace("%", "%%")


def add_solver(command: ArgumentParser) -> None:
    """Add the flags for the arguments of `solve`."""
    solver = command.add_argument_group("the solver")
    solver.add_argument("--method", default="auto", help=f"{', '.join(METHODS)}; default auto")
    for name, text in _SOLVER_FLAGS.items():
        spellings = dict.fromkeys([COMMAND_LINE.name(name), f"--{name}"])
        solver.add_argument(*spellings, metavar="X", help=text)


def solver_options(arguments: Namespace) -> dict[str, Any]:
    """The solver's flags as keywords of `solve`."""
    texts = {name: getattr(arguments, name) for name in _SOLVER_FLAGS}
    numbers = {n: None if text is None else parse_number(n, text) for n, text in texts.items()}
    return {"method": arguments.method, **numbers}


def model_flags(arguments: Namespace) -> dict[str, list[str]]:
    """The words of each parameter that was given."""
    texts = {name: text for name in TABLE if (text := getattr(arguments, name)) is not None}
    given = {name: [text] if isinstance(text, str) else text for name, text in texts.items()}
    for name, words in given.items():
        is_file = is_setup(words[-1]) or (TABLE[name].kind and os.path.isfile(words[-1]))
        if is_file and len(words) > 1 and not arguments.setup:
            arguments.setup = words.pop()  # it came after a flag that takes several words
    if "species" in given:  # Rb87 F=2 is one species, with or without quotes
        joined = re.sub(r"\n(?=[(,]?\s*[Ff]\s*=)", " ", "\n".join(given["species"]))
        given["species"] = joined.split("\n")
    return given


def model_changes(flags: dict[str, list[str]]) -> dict[str, Any]:
    """The values that these flags put in place of a set-up's. Either potential replaces the other."""
    own_trap = dict.fromkeys(("formula", "potential_file"))
    changes = own_trap if flags.keys() & own_trap else {}
    return changes | {name: read_words(name, words) for name, words in flags.items()}


def model_of(setup: str | None, flags: dict[str, list[str]]) -> Condensate:
    """The Condensate of a set-up file, or the default one, with the values of these flags."""
    strays = [
        word for name, words in flags.items() if TABLE[name].shape == "number" for word in words[1:]
    ]
    for word in strays + ([setup] if setup and not os.path.exists(setup) else []):
        if re.fullmatch(r"[-+.,0-9]+", word):
            raise ValueError(
                f"{word} is neither a flag's value nor a set-up file. Write a number without "
                "spaces, as in --atoms 10000. For several values, use spinlab sweep."
            )
    if setup and find_unit(setup) and not os.path.exists(setup):
        raise ValueError(
            f"The unit {setup} follows a value that takes none, or one that = joins to its flag. "
            "Leave it out, or write it as in --q -20 Hz."
        )
    return (load_setup(setup) if setup else Condensate()).copy(**model_changes(flags))


def assignments(flag: str, words: list[str]) -> dict[str, list[str]]:
    """The words of each value after a flag such as --then. A unit or more values may follow NAME=X."""
    given: dict[str, list[str]] = {}
    name = ""
    for word in words:
        if "=" in word:
            name, _, word = word.partition("=")
            if (name := name.strip().replace("-", "_")) in given:
                raise ValueError(f"{flag} has {name} twice. Give it once.")
        elif not name:
            raise ValueError(f"{flag} takes NAME=VALUE, such as q=-0.4, got {word!r}.")
        given.setdefault(name, []).extend([word] if word.strip() else [])
    return given


def add_output(command: ArgumentParser, kinds: str = "") -> None:
    """Add --json, --force and --out. With the `kinds` of file that it takes, --out may be repeated."""
    text = "print the numbers as JSON, and nothing else"
    command.add_argument("--json", action="store_true", help=text)
    if kinds:
        text = f"{kinds}, or NetCDF, from which the same command goes on after a stop. May be repeated."
        command.add_argument("--out", metavar="FILE", action="append", default=[], help=text)
    else:
        text = "write NetCDF, or CSV if the name ends in .csv"
        command.add_argument("--out", metavar="FILE", help=text)
    add_force(command)


def add_force(command: ArgumentParser) -> None:
    command.add_argument("--force", action="store_true", help="overwrite existing files")


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line. If its reader has left, as `head` does, the command still finishes its work."""
    stream = stream or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # Python flushes again at exit
        if not isinstance(error, BrokenPipeError):
            raise OSError(error.errno, f"Cannot print the output: {error.strerror}.") from None


def warn(messages: Iterable[Phrase]) -> None:
    for message in messages:
        say(f"warning: {COMMAND_LINE.text(message)}", sys.stderr)


def report_error(error: Exception) -> None:
    is_ours = isinstance(error, OSError) and error.strerror and not error.filename
    cause = error.strerror if is_ours else COMMAND_LINE.text(error)  # type: ignore[attr-defined]
    say(f"spinlab: error: {cause or 'Out of memory. Use fewer --intervals.'}", sys.stderr)


def with_flag_names(result: Any) -> Any:
    """A state, a run or modes, whose warnings and notes are in the command line's words."""

    def worded(one: str) -> Message:
        return Message(COMMAND_LINE.text(one), kind=getattr(one, "kind", ""))

    names = [name for name in ("warnings", "notes") if getattr(result, name, ())]
    return replace(result, **{name: tuple(map(worded, getattr(result, name))) for name in names})


def json_fields(result: Any, names: Iterable[str]) -> dict[str, Any]:
    """These attributes of a state, a run or modes, as --json prints them."""
    shown = with_flag_names(result)
    fields = {name: getattr(shown, name) for name in names}
    return {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in fields.items()}


def json_list(values: Any) -> Any:
    """An array as nested lists, with None for NaN, which JSON lacks."""
    return np.where(values != values, np.array(None), values).tolist()


def require_free(path: str | Path | None, force: bool, way_out: str = "") -> None:
    """Refuse, before any work, a file that cannot be written or that exists without --force."""
    if path is not None and require_writable(path).exists() and not force:
        raise ValueError(
            f"{path} already exists. Use --force to overwrite it{way_out}, or another name."
        )


def require_csv_or_netcdf(path: str | None, force: bool, way_out: str = "") -> None:
    if path is not None and not is_csv(path):
        require_netcdf_name(path)
    require_free(path, force, way_out)


def plan_outputs(arguments: Namespace, *endings: str) -> tuple[str | None, list[str]]:
    """Of several --out, the NetCDF file that is kept up to date, and those written at the end.

    `endings` are those of the command's other kinds of file.
    """
    paths = list({os.path.realpath(path): path for path in arguments.out}.values())
    files = [path for path in paths if not path.lower().endswith(endings)]
    for path in files:
        require_netcdf_name(path)
    streamed = files[0] if files else None
    later = [path for path in paths if path != streamed]
    for path in later:
        require_free(path, arguments.force)
    return streamed, later


def is_csv(path: str) -> bool:
    return path.lower().endswith(".csv")


def deliver(data: Any, text: str | None, *paths: str | None) -> None:
    """Print the text, and write the data to each file as its ending asks. Neither costs the other."""
    try:
        if text is not None:
            say(text)
    finally:
        for path in filter(None, paths):
            if is_csv(path):
                spinlab.write_csv(data, path, overwrite=True)
            elif path.lower().endswith((".html", ".htm")):
                spinlab.write_html(data, path, overwrite=True)
            elif hasattr(data, "data_vars"):
                from spinlab.files import netcdf  # which loads xarray

                write_atomically(path, [netcdf.to_bytes(data)])
            else:
                data.save(path, overwrite=True)
