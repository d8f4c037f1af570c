"""`spinlab run`: run an experiment from a set-up with steps, or again from its data file."""

import itertools
import json
import os
import sys
import textwrap
from argparse import ArgumentParser, Namespace
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spinlab.cli import common
from spinlab.core.messages import InputError, message_of
from spinlab.core.readouts.measurements import READOUTS
from spinlab.experiments.classics import CLASSICS, classic, classic_of
from spinlab.experiments.experiment import Experiment
from spinlab.experiments.record import stored_description
from spinlab.experiments.run_settings import stored_settings
from spinlab.experiments.runner import ExperimentRun
from spinlab.files.csv_export import require_free_side_files
from spinlab.files.saving import require_writable
from spinlab.files.setups import is_setup
from spinlab.loading import load
from spinlab.model.description import Description, read_option
from spinlab.model.parameters import ALL_ROWS, RUN_DEFAULTS
from spinlab.parsing.numbers import as_text

_WIDTH = 88  # characters of a classic's texts
_MOST_POINTS = 12  # of the scans, that the summary lists
_SEVERAL_WORDS = ("measure", "cutoff")
EXAMPLE = """\
SETUP may also be the name of a classic: spin-mixing, quench, pairs, spin-resonances,
ramsey, collective-mode, coreless-vortex or vortex-lattice. Options given here replace
those in a set-up's [run] table.

Or SETUP is an experiment's data file. That is run again with the tables and
options that it was made with, but for those given here.

examples:
  spinlab run ramsey --out ramsey.html
  spinlab run quench.toml --shots 100 --measure spin_density --out data.nc --out data.html
  spinlab run data.nc --seed 1 --atoms 50000 --out more.nc"""


def add_arguments(command: ArgumentParser) -> None:
    group = command.add_argument_group("the run")
    for name in RUN_DEFAULTS:
        row = ALL_ROWS[name]
        text = f"{row.help} Default {default}." if (default := as_text(row.default)) else row.help
        more: Any = {"nargs": "+", "action": "extend"} if name in _SEVERAL_WORDS else {}
        group.add_argument(f"--{name}", metavar="|".join(row.choices) or "X", help=text, **more)
    common.add_model(command)
    command.usage = "%(prog)s SETUP [options]"
    common.add_output(command, "tidy rows (.csv), a web page (.html)")


def run(arguments: Namespace) -> int:
    options = {}
    for name in RUN_DEFAULTS:
        if isinstance(words := getattr(arguments, name), list):
            if not arguments.setup and len(words) > 1 and "." in words[-1]:
                arguments.setup = words.pop()  # it came after a flag that takes several words
            words = " ".join(words)
        if words is not None:
            options[name] = read_option(name, words)
    changes = common.model_changes(common.model_flags(arguments))
    given = _description_in(arguments.setup)
    experiment = Experiment(replace(given, run_table={**given.run_table, **options}), **changes)
    work = ExperimentRun(experiment.with_tables(), stored_settings(experiment))

    for path in arguments.out:
        if path.lower().endswith((".gif", ".png", ".pdf", ".json", ".txt", ".xlsx")):
            raise ValueError(f"--out writes .nc, .csv and .html files, got {path}.")
    streamed, later = common.plan_outputs(arguments, ".csv", ".html", ".htm")
    for path in filter(common.is_csv, later):
        require_free_side_files(path, _field_names(work))
    resume = streamed is not None and _can_resume(work, streamed, arguments.force)
    text_of = _as_json if arguments.json else partial(_summary, experiment)
    try:
        work.run(None, streamed, progress=True, resume=resume)
    except OSError:  # as on a full disk
        if work.done == work.total:
            common.deliver(work.table, text_of(work.table), *later)
        raise

    data, status = work.table, work.table["status"].values
    if (status == "failed").all():
        raise InputError(work.first_warning())
    # Other files would stand in the way of the command that goes on.
    goes_on = streamed and {"pending", "stopped"} & set(status.flat)
    common.deliver(data, text_of(data), *([] if goes_on else later))
    common.warn(work.cautions())
    if goes_on:
        common.say(f"The same command goes on from {streamed}.", sys.stderr)
    return 0 if (status == "finished").all() else 1


def _description_in(path: str | None) -> Description:
    """The experiment of a set-up, a data file or a classic."""
    if not path:
        raise ValueError(
            "Give a set-up with steps, as in: spinlab run quench.toml --shots 100. Or name a classic: "
            f"{', '.join(CLASSICS)}."
        )
    if path.replace("-", "_").isidentifier() and not os.path.isfile(path):
        try:
            return classic(path).experiment.description
        except ValueError as error:
            raise ValueError(f"There is no file {path}. {error}") from None
    loaded = load(path)
    if isinstance(loaded, Experiment):
        return loaded.description
    if is_setup(path):
        raise ValueError(
            f'{path} has no steps. Add some, as in the lines [[steps]], do = "hold" and '
            'duration = "50 ms"; or find its ground state with spinlab solve.'
        )
    if not {"experiment", "identity"} <= getattr(loaded, "attrs", {}).keys():
        raise ValueError(
            f"{path} holds no experiment. Give a set-up with steps, or a file that spinlab run wrote."
        )
    try:
        return stored_description(loaded.attrs)
    except ValueError as error:
        raise ValueError(f"{path} cannot be run again. {error}") from None


def _field_names(work: ExperimentRun) -> list[str]:
    """The read-outs that get CSV files of their own."""
    fields = {name for name, readout in READOUTS.items() if {"space", "k"} & set(readout.dims)}
    names = [name for name, readout in work.settings.readouts.items() if readout in fields]
    return names + ["image" for step in work.experiment.steps if step.do == "release"]


def _can_resume(work: ExperimentRun, path: str, force: bool) -> bool:
    """False if the file holds something else, which --force allows to be overwritten."""
    exists = require_writable(path).exists()
    try:
        if exists:
            work.resume(path)
    except ValueError as error:
        if force:
            return False
        raise InputError(message_of(error), "--force overwrites it.") from None
    return True


def _summary(experiment: Experiment, data: xr.Dataset) -> str:
    """The steps, how the runs ended, and the last populations at each point of the scans."""
    counts = Counter(data["status"].values.flat)
    shots = data.sizes.get("shot")
    noise = f"{shots:,} shots from seed {data.attrs['seed']}" if shots else "mean field"
    rows = {
        "model": f"{data.attrs['model']}, {noise}",
        "runs": ", ".join(f"{count:,} {status}" for status, count in counts.items()),
        "data": ", ".join(str(n) for n in data.data_vars if n not in ("status", "warnings")),
        "note": data.attrs.get("notes"),
    }
    lines = [f"{name:<6} {text}" for name, text in rows.items() if text]
    when = f"at {data['time'].values[-1]:.6g} ms" if experiment.has_time_axis else "at the end"
    spread = ", as mean ± standard deviation over the shots" if shots and shots > 1 else ""
    heading = f"Populations {when}{spread}:"
    lines = [repr(experiment), "", *lines, "", heading, *_populations(experiment, data)]
    if known := classic_of(data):
        story = [known.title, known.question, known.seen, known.left_out, known.sources]
        texts = [*story, str(known.compare(data))]
        *opening, result = (textwrap.fill(text, _WIDTH) + "\n" for text in texts)
        lines = [*opening, *lines, "", result.rstrip()]
    return "\n".join(lines)


def _populations(experiment: Experiment, data: xr.Dataset) -> list[str]:
    """A table with a row for each point of the scans. Only the runs that finished count."""
    scans, shares = list(experiment.scans), data["populations"]
    if experiment.has_time_axis:
        shares = shares.isel(time=-1)
    headings = [f"{n} ({unit})" if (unit := data[n].attrs.get("units")) else n for n in scans]
    rows = [headings + [f"m = {m:+d}" if m else "m = 0" for m in data["component"].values]]
    shape = [data.sizes[name] for name in scans]
    for index in itertools.islice(np.ndindex(*shape), _MOST_POINTS):
        finished = np.ravel(data["status"].values[index] == "finished")
        values = shares.values[index].reshape(len(finished), -1)[finished]
        labels = (data[name].values[i] for name, i in zip(scans, index, strict=True))
        rows.append([f"{v:g}" if isinstance(v, float) else str(v) for v in labels])
        rows[-1] += map(_mean_and_spread, values.T)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "   ".join(map(str.rjust, row, widths)) for row in rows]
    if (more := int(np.prod(shape)) - _MOST_POINTS) > 0:
        lines.append(f"  and {more:,} more points, which --out or --json gives")
    return lines


def _mean_and_spread(values: np.ndarray) -> str:
    if not len(values):
        return "not finished"
    return f"{values.mean():z.6f}" + (f" ± {values.std(ddof=1):.6f}" if len(values) > 1 else "")


def _as_json(data: xr.Dataset) -> str:
    """Each coordinate and variable as nested lists, with their `dims` and `units` by name."""
    variables = {str(name): variable for name, variable in data.variables.items()}
    lists = {name: common.json_list(v.values) for name, v in variables.items()}
    dims = {name: v.dims for name, v in variables.items()}
    units = {name: v.attrs["units"] for name, v in variables.items() if "units" in v.attrs}
    return json.dumps(lists | {"dims": dims, "units": units})
