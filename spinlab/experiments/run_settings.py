"""Check the arguments of `Experiment.run`, and refuse before any work what cannot be done."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from spinlab.core import checks
from spinlab.core.messages import InputError, Name, PerInterface, Setting
from spinlab.core.readouts.measurements import READOUTS, checked_readout
from spinlab.core.units import quantity_text
from spinlab.dynamics.recorder import RunOptions
from spinlab.experiments.jobs import ExperimentSettings
from spinlab.experiments.plan import MOST_RUNS, RESERVED, ExperimentPlan
from spinlab.experiments.single_mode_model import SPATIAL_CHANGES, SPATIAL_STEPS, SPATIAL_TERMS
from spinlab.model.description import describe
from spinlab.model.parameters import ALL_ROWS, RUN_DEFAULTS
from spinlab.model.scan import single_values
from spinlab.parsing.units import has_unit, split_unit, to_bare


def stored_settings(experiment: ExperimentPlan) -> ExperimentSettings:
    """Those of `experiment.run()` without arguments."""
    return checked_settings(experiment, **(RUN_DEFAULTS | experiment.run_options))


def checked_settings(experiment: ExperimentPlan, **given: Any) -> ExperimentSettings:
    """`given` has every argument of `run` that decides the result; see RUN_DEFAULTS."""
    options = RunOptions(1.0, given["samples"], given["tol"], seed=given["seed"])
    shots = checks.whole("shots", given["shots"], 0)
    if (model := given["model"]) not in ALL_ROWS["model"].choices:
        raise checks.unknown("model", model, ALL_ROWS["model"].choices)
    if (runs := math.prod(map(len, experiment.scans.values())) * max(shots, 1)) > MOST_RUNS:
        cause = f"The scans and the shots make {runs:,} runs; the limit is {MOST_RUNS:,}."
        raise InputError(cause, "Use fewer.", parameter="shots")
    if "time" in experiment.scans and experiment.has_time_axis:
        raise ValueError("The data have a 'time' of their own. Give the scan another name.")
    if (cutoff := quantity_text(given["cutoff"])) is not None:
        scales = experiment.timeline().setup.scales
        checks.positive("cutoff", to_bare("cutoff", cutoff, "energy", scales))
        cutoff = cutoff if isinstance(cutoff, str) else float(cutoff)
    readouts = _readouts(given["measure"], experiment)
    if model == "single-mode":
        _require_no_space(experiment, readouts)
    return ExperimentSettings(
        shots=shots,
        seed=options.seed,
        samples=options.samples if experiment.has_time_axis else 0,
        tol=options.tol,
        model=model,
        cutoff=cutoff,
        readouts=readouts,
    )


def _readouts(measure: Any, experiment: ExperimentPlan) -> dict[str, Any]:
    """By their names in the data, from names, dictionaries, or a list of both."""
    found: dict[str, str | Callable[[Any], Any]] = {n: n for n in ("populations", "energy")}
    is_single = isinstance(measure, str | Mapping) or callable(measure)
    for item in [measure] if is_single else measure or ():
        if callable(item):
            raise ValueError("A function in measure needs a name: measure={'name': function}.")
        for name, readout in item.items() if isinstance(item, Mapping) else [(item, item)]:
            if readout == "image":
                if not any(step.do == "release" for step in experiment.steps):
                    step = PerInterface(".release(time)", 'do = "release"', "Release")
                    cause = "The image is taken after a flight."
                    raise InputError(cause, ("Add the step ", step, "."), parameter="measure")
                continue
            readout = readout if callable(readout) else checked_readout(readout)
            taken = name != readout and name in (*RESERVED, "time", *experiment.scans)
            # The dimensions of an array are called NAME_0, NAME_1 and so on.
            taken |= any(scan.rstrip("0123456789") == f"{name}_" for scan in experiment.scans)
            if taken or not (isinstance(name, str) and re.fullmatch(r"[^\W\d][\w .+-]*", name)):
                raise InputError(
                    f"A read-out cannot be called {checks.quote(name)}: the name must be a word that "
                    "the data do not have already.",
                    "Choose another.",
                    parameter="measure",
                )
            found[name] = readout
    return found


def _require_no_space(experiment: ExperimentPlan, readouts: Mapping[str, Any]) -> None:
    def refuse(*what: str | Name) -> None:
        cause = (*what, " needs space, which the single mode does not have.")
        raise InputError(cause, ("Use ", Setting("model", "full"), "."), parameter="model")

    for readout in readouts.values():
        if readout in READOUTS and READOUTS[readout].needs_space:
            refuse(f"The read-out {readout!r}")
    for name, value in experiment.start.items():
        if _is_spatial(name, value):
            refuse("The start's ", Name(name))
    for number, (do, arguments) in enumerate(experiment.steps, 1):
        if do in SPATIAL_STEPS:
            refuse(f"Step {number} ({do})")
        for name, value in arguments.items():
            if name in SPATIAL_CHANGES or _is_spatial(name, value):
                refuse(f"Step {number} ({do}): ", Name(name))


def _is_spatial(name: str, value: Any) -> bool:
    """Whether a term that needs space is switched on; for `rabi`, whether it depends on the position."""
    if name == "rabi":
        texts = (one for one in map(describe, single_values(value)) if isinstance(one, str))
        return any(re.search(r"(?<![A-Za-z_])[xyzr](?![\w(])", text) for text in texts)
    return name in SPATIAL_TERMS and any(
        split_unit(one)[0].strip("0.+- ") if has_unit(one) else one for one in single_values(value)
    )
