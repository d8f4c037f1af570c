"""The command line. It imports nothing heavy until a command runs, so that --help is instant."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from spinlab._version import __version__

BAD_INPUT = 2

# The model's parameters: the flag's placeholder, whether it takes several words, and its help.
MODEL_FLAGS = {
    "species": ("NAME", False, "Rb87 (the default), Na23 or Li7"),
    "atoms": ("N", False, "number of atoms (default 1e4)"),
    "magnetization": ("M", False, "from -1 to 1 (default 0)"),
    "dim": ("D", False, "1 (the default), 2 or 3"),
    "trap": ("HZ", True, "three frequencies (default 20 400 400)"),
    "lattice_depth": ("V", False, "in trap units (default 0)"),
    "lattice_period": ("D", False, "in trap units (default 4)"),
    "q": ("Q", False, "quadratic Zeeman shift in trap units (default 0)"),
    "field": ("GAUSS", False, "magnetic field; its shift adds to q"),
    "couplings": ("BETA", True, "beta_n/N and beta_s/N, in place of the species' own"),
    "formula": ("TEXT", False, "your own potential, such as 'x^2/2 + 5*exp(-x^2)'"),
    "potential_file": ("FILE", False, "a table of x and V, or an .npy array"),
    "half_width": ("L", True, "half the box, for all axes or each (default: chosen)"),
    "intervals": ("J", True, "grid intervals, for all axes or each (default: chosen)"),
}
_EXIT = "Exit status: 0 solved, 1 not converged, 2 bad input."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def _parse_optional(self, word: str) -> Any:
        """-1e-3, -0,5, -1:1:5 and -x^2 are values: our only short option is -h."""
        return super()._parse_optional(word) if word == "-h" or word.startswith("--") else None

    def error(self, message: str) -> NoReturn:
        if flag := re.search(r"unrecognized arguments:.*?(--[\w-]+)", message):
            from difflib import get_close_matches

            known = [f"--{name.replace('_', '-')}" for name in MODEL_FLAGS]
            message += "".join(
                f". Did you mean {close}?" for close in get_close_matches(flag[1], known, 1)
            )
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\nSee '{self.prog} --help'.\n")


def _add_solver(command: argparse.ArgumentParser, *, sweeping: bool) -> None:
    command.add_argument(
        "setup", nargs="?", metavar="SETUP", help="a TOML set-up; flags override it"
    )
    model = command.add_argument_group("the condensate")
    for name, (placeholder, several, text) in MODEL_FLAGS.items():
        model.add_argument(
            f"--{name.replace('_', '-')}",
            dest=name,
            metavar=placeholder,
            help=text,
            nargs="+" if several or sweeping else None,
        )
        if "_" in name:
            model.add_argument(
                f"--{name}", help=argparse.SUPPRESS, nargs="+" if several or sweeping else None
            )
    solver = command.add_argument_group("the solver")
    solver.add_argument(
        "--method", default="auto", help="auto (the default), flow, bfsp, besp, befd or cngf"
    )
    solver.add_argument("--tol", help="bound on the residual, or on the change in a step")
    solver.add_argument(
        "--max-steps", "--max_steps", metavar="N", help="give up after this many steps"
    )
    solver.add_argument("--dt", help="time step of a flow")
    command.add_argument(
        "--json", action="store_true", help="print the numbers as JSON, and nothing else"
    )
    command.add_argument(
        "--out", metavar="FILE", help="write NetCDF, or CSV if the name ends in .csv"
    )
    command.add_argument("--force", action="store_true", help="overwrite existing files")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="spinlab",
        description="Ground states of spin-1 Bose-Einstein condensates.",
        epilog=_EXIT,
    )
    parser.add_argument("--version", action="version", version=f"spinlab {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=text,
            usage=f"spinlab {name} {'[SETUP] ' * (name in ('solve', 'sweep'))}[options]",
            description=f"{text[0].upper()}{text[1:]}.",
            epilog=f"{example}\n\n{_EXIT}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    serve = command(
        "serve", "serve the live laboratory to a browser", "example:\n  spinlab serve --show"
    )
    serve.add_argument("--port", default="5006", help="default 5006")
    serve.add_argument(
        "--address", default="localhost", help="default localhost; 0.0.0.0 serves a room"
    )
    serve.add_argument(
        "--allow-websocket-origin",
        action="append",
        metavar="HOST:PORT",
        help="the name under which visitors reach this machine; may be repeated",
    )
    serve.add_argument(
        "--max-points", metavar="N", help="largest grid for a visitor (default 128^3)"
    )
    serve.add_argument("--lessons", metavar="DIR", help="a folder of your own lessons")
    serve.add_argument("--show", action="store_true", help="open a browser")

    solve = command(
        "solve",
        "find one ground state",
        "example:\n  spinlab solve --species Na23 --magnetization 0.5 --out state.nc",
    )
    _add_solver(solve, sweeping=False)
    solve.add_argument("--save-setup", metavar="FILE", help="also write the set-up as TOML")

    sweep = command(
        "sweep",
        "solve for every combination of several values",
        "A parameter is swept when it has several values, or a range start:stop:count.\n"
        "--trap, --couplings, --half-width and --intervals keep their one meaning,\n"
        "though the last two also take a range.\n\n"
        "example:\n  spinlab sweep --species Na23 --magnetization 0:0.9:10 --q 0 0.1 --out table.csv",
    )
    _add_solver(sweep, sweeping=True)
    sweep.add_argument(
        "--resume", action="store_true", help="go on with the NetCDF file of an interrupted sweep"
    )

    paper = command(
        "paper",
        "recompute every table and figure of Bao and Lim",
        "example:\n  spinlab paper --out report",
    )
    paper.add_argument(
        "--out", metavar="DIR", required=True, help="folder for report.html and the CSV files"
    )
    paper.add_argument(
        "--only", nargs="+", metavar="NAME", help="only these, such as table-2 figure-4 methods"
    )
    paper.add_argument("--force", action="store_true", help="overwrite existing files")
    return parser


def main(words: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that cannot show μ must not crash on it
            stream.reconfigure(errors="replace")
    arguments = build_parser().parse_args(words)
    try:
        from spinlab import commands

        return int(getattr(commands, arguments.command)(arguments))
    except BrokenPipeError:
        sys.stdout = None
        return 0
    except (ValueError, OSError, MemoryError) as error:
        cause = getattr(error, "strerror", None) and not error.filename and error.strerror  # type: ignore[union-attr]
        print(
            f"spinlab: error: {cause or str(error) or 'Out of memory. Use fewer intervals.'}",
            file=sys.stderr,
        )
        return BAD_INPUT
    except KeyboardInterrupt:
        print("spinlab: stopped.", file=sys.stderr)
        return 1
