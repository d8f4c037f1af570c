"""The command line. It imports nothing heavy until a command runs, so that --help is instant.

A command is a line in `COMMANDS`, and a module with `EXAMPLE`, `add_arguments(parser)` and
`run(arguments)`, which returns the exit status.
"""

import argparse
import sys
import warnings
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any, NoReturn

from spinlab._version import __version__
from spinlab.core.messages import SpinlabWarning

__all__ = ["build_parser", "main"]

COMMANDS = {
    "serve": "serve the live laboratory to a browser",
    "solve": "find one ground state",
    "modes": "list the frequencies of a state's excitations, and those that grow",
    "sweep": "solve for every combination of several values",
    "evolve": "move a ground state in real time",
    "run": "run an experiment: a set-up with steps, for many shots and scan points",
    "paper": "recompute every table and figure of Bao and Lim",
}
BAD_INPUT = 2
_EXIT = "Exit status: 0 done, 1 not converged or not finished, 2 bad input."
# argparse takes -1e-3, -0,5, -1:1:5 and -x^2 for flags. Our only short flag is -h, so any other such
# word goes through it behind this mark, which no real command line can hold.
_MARK = "\0"


class Parser(argparse.ArgumentParser):
    """It takes values like -1e-3, and names a misspelt flag. A `command` is imported on first use."""

    def __init__(self, command: str | None = None, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._command = command

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        if self._command is not None:
            module, self._command = import_module(f"{__name__}.{self._command}"), None
            self.epilog = f"{module.EXAMPLE}\n\n{_EXIT}"
            self.set_defaults(run=module.run)
            module.add_arguments(self)
        words = [
            _MARK + word if word.startswith("-") and word != "-h" and word[:2] != "--" else word
            for word in (sys.argv[1:] if args is None else args)
        ]
        parsed, unknown = super().parse_known_args(words, namespace)
        for name, value in vars(parsed).items():
            setattr(parsed, name, _unmarked(value))
        return parsed, _unmarked(unknown)

    def parse_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        parsed, unknown = self.parse_known_args(args, namespace)
        if unknown:
            from spinlab.core.checks import near_miss  # which loads NumPy

            flag = next((word.partition("=")[0] for word in unknown if word[:2] == "--"), "")
            known = [f"--{name.replace('_', '-')}" for name in vars(parsed)]
            known = [name for name in known if name not in ("--run", "--command", "--setup")]
            hint = f". Did you mean {close}?" if (close := near_miss(flag, known)) else ""
            self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
        return parsed

    def error(self, message: str) -> NoReturn:
        message = message.replace(repr(_MARK)[1:-1], "")
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\nSee '{self.prog} --help'.\n")


def _unmarked(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_unmarked, value))
    return value.removeprefix(_MARK) if isinstance(value, str) else value


def build_parser() -> argparse.ArgumentParser:
    """The parser of `spinlab` and its commands.

    >>> build_parser().parse_args(["solve", "--q", "-1e-3"]).q
    '-1e-3'
    """
    parser = Parser(
        prog="spinlab",
        description="Ground states, motion and experiments of spinor Bose-Einstein condensates.",
        epilog=_EXIT,
    )
    parser.add_argument("--version", action="version", version=f"spinlab {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, text in COMMANDS.items():
        commands.add_parser(
            name,
            command=name,
            help=text,
            usage="%(prog)s [options]",
            description=f"{text[0].upper()}{text[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
    return parser


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status.

    >>> status = main(["solve", "--species", "Na23"])  # doctest: +SKIP
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that cannot show μ must not crash on it
            stream.reconfigure(errors="replace")
    try:
        arguments = build_parser().parse_args(words)
        from spinlab.cli.common import report_error, warn

        try:
            with warnings.catch_warnings(action="always", category=SpinlabWarning):
                warnings.showwarning = lambda warning, *_: warn(warning.args[:1])
                return int(arguments.run(arguments))
        except (ValueError, OSError, MemoryError) as error:
            report_error(error)
            return BAD_INPUT
    except KeyboardInterrupt:
        print("spinlab: stopped.", file=sys.stderr)
        return 1
