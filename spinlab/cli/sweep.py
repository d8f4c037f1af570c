"""`spinlab sweep`: tell the swept flags from the fixed ones, and solve every combination."""

import json
from argparse import ArgumentParser, Namespace
from typing import Any

from spinlab.cli import common
from spinlab.core.messages import InputError
from spinlab.files.csv_export import columns_of, csv_chunks
from spinlab.model.parameter_parsing import parse_values, spin_given, value_words
from spinlab.model.parameters import TABLE
from spinlab.parsing.numbers import parse_number
from spinlab.solvers.methods import settings_for
from spinlab.studies.sweeps import Sweep

EXAMPLE = """\
A parameter is swept when it has several values, or a range start:stop:count.
--trap, --couplings, --spin-orbit, --half-width and --intervals keep their one
meaning, though the last three also take a range. Two values of --rabi are its
x and y parts; more are swept. Quote a lattice's values for each axis:
--lattice-depth "10 0". A unit follows the values: --q 0:20:11 Hz.

example:
  spinlab sweep --species Na23 --magnetization 0:0.9:10 --q 0 0.1 --out table.csv"""


def add_arguments(command: ArgumentParser) -> None:
    common.add_model(command, sweeping=True)
    common.add_solver(command)
    common.add_output(command)
    command.add_argument("--modes", metavar="N", help="add the lowest N frequencies of each state")
    text = "go on with the NetCDF file of an interrupted sweep"
    command.add_argument("--resume", action="store_true", help=text)


def _is_swept(name: str, words: list[str]) -> bool:
    """Several words are several values, unless the parameter is usually a tuple, as --trap is."""
    row = TABLE[name]
    one_value = row.several and not isinstance(row.default, float)
    is_range = ":" in words[0] and row.shape != "text"
    if row.shape == "formulas" and not is_range:  # which has two parts at most
        return len(value_words(name, words)) > 2
    return is_range or (not one_value and len(words) > 1 and len(value_words(name, words)) > 1)


def run(arguments: Namespace) -> int:
    flags, out = common.model_flags(arguments), arguments.out
    swept = {name: words for name, words in flags.items() if _is_swept(name, words)}
    if not swept:
        given = " ".join(f"--{name} {' '.join(words)}" for name, words in flags.items())
        where = f" in {given}" if given else ""
        raise ValueError(
            f"Nothing to sweep{where}. Give several values with spaces "
            "between them, as in --q 0 0.1 0.2, or a range, as in --magnetization 0:0.9:10. Several "
            "values of --intervals, --half-width or --spin-orbit, and two of --rabi, are one for "
            "each axis, so sweep those by a range."
        )
    fixed = {name: words for name, words in flags.items() if name not in swept}
    if "species" in swept:  # the highest spin bounds the magnetization
        fixed["species"] = [max(swept["species"], key=lambda word: spin_given({"species": word}))]
    model = common.model_of(arguments.setup, fixed)
    axes = {name: parse_values(name, words, spin=model.spin) for name, words in swept.items()}
    modes: Any = None if arguments.modes is None else parse_number("modes", arguments.modes)
    plan = Sweep(model, axes, settings_for(**common.solver_options(arguments)), modes=modes)
    file = None if out is None or common.is_csv(out) else out
    if arguments.resume and file is None:
        raise ValueError("--resume needs the sweep's NetCDF file: give it as --out FILE.nc.")
    way_out = ", --resume to go on with it" if file else ""
    common.require_csv_or_netcdf(out, arguments.force or arguments.resume, way_out)
    plan.run(None, file, progress=True, resume=arguments.resume)
    if (plan.table["status"] == "failed").all():
        raise InputError(plan.first_warning())
    columns, text = columns_of(plan.table), None
    if arguments.json:
        text = json.dumps({name: common.json_list(values) for name, values in columns.items()})
    elif out is None:
        text = b"".join(csv_chunks(columns)).decode("utf-8-sig").replace("\r\n", "\n").rstrip("\n")
    common.deliver(plan.table, text, None if file else out)
    common.warn(plan.cautions())
    return 0 if plan.table["converged"].all() else 1
