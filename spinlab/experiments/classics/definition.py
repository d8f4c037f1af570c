"""`Classic`, a well-known experiment that ships as a set-up, and its `Comparison` with theory.

Each module of this package describes one or more. The theory of a classic sees only the set-up,
and never the data that it is compared with.
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from spinlab.core.grid import Field
from spinlab.experiments.experiment import Experiment, load_experiment
from spinlab.experiments.plan import CLASSICS_FOLDER
from spinlab.experiments.record import stored_setup
from spinlab.experiments.timeline import Timeline
from spinlab.model.description import Description, is_scan
from spinlab.model.parameters import DEFAULTS
from spinlab.model.scan import scans_in


class Series(NamedTuple):
    """Part of a chart. Our results are "points" or a "line"; `error` is a standard error."""

    label: str
    x: Field
    y: Field
    style: Literal["points", "line", "theory"]
    error: Field | None = None


class Chart(NamedTuple):
    title: str
    x_label: str
    y_label: str
    curves: tuple[Series, ...]
    log_x: bool = False
    log_y: bool = False


class ScanTheory(NamedTuple):
    """What a theory gives at the scan's own values, and as a `curve` over the finer values `x`."""

    at_scan: Field
    x: Field
    curve: Field


class Comparison(NamedTuple):
    """A classic's headline number beside that of an independent `law`, and charts of both.

    `ours` is NaN until the runs that it needs have finished. `error` is its standard error.
    """

    quantity: str
    ours: float
    theory: float
    unit: str
    law: str
    charts: tuple[Chart, ...]
    error: float = math.nan

    def __str__(self) -> str:
        if not (math.isfinite(self.ours) and math.isfinite(self.theory)):
            return ""
        measured = f"{self.ours:.4g}"
        if 0 < self.error < math.inf:
            places = max(1 - math.floor(math.log10(self.error)), 0)  # two digits of the error
            measured = f"{self.ours:.{places}f} ± {self.error:.{places}f}"
        ours, theory = (
            f"{number} {self.unit}".strip().replace("-", "−")
            for number in (measured, f"{self.theory:.4g}")
        )
        return f"{self.quantity} is {ours}. {self.law} gives {theory}."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Classic:
    """One of the field's well-known experiments, as `spinlab.classic` returns it.

    Attributes
    ----------
    name, title : str
    question, seen, left_out : str
        What the experiment asks, what a laboratory sees, and what our model leaves out.
    sources : str
        The papers in whose manner it is set up.
    path : pathlib.Path
        Its set-up file, to copy and change.
    experiment : Experiment
        That set-up, with the options of its run.
    """

    name: str
    label: str  # two or three words, for a button
    title: str
    question: str
    seen: str
    left_out: str
    sources: str
    predict: Callable[[Experiment], Any]  # the theory; what it returns can be pickled
    analyse: Callable[[xr.Dataset, Any], Comparison]  # takes the data and that prediction
    # The keys whose values the theory follows: of the start under 0, and of each step by its number.
    free: Mapping[int, tuple[str, ...]]

    @property
    def path(self) -> Path:
        return CLASSICS_FOLDER / f"{self.name}.toml"

    @cached_property
    def experiment(self) -> Experiment:
        return load_experiment(self.path)

    def run(self, **options: Any) -> xr.Dataset:
        """Run it, with any arguments of `Experiment.run` in place of the set-up's own."""
        return self.experiment.run(**options)

    def compare(self, data: xr.Dataset) -> Comparison:
        """The headline number of these data, `ours`, beside the `theory`. It prints as a sentence."""
        if not self.covers(data):
            raise ValueError(
                f"The theory of {self.name!r} does not cover these data. It needs the whole result, "
                f"with the classic's own steps, scans and read-outs, and follows a change of "
                f"{', '.join(key for keys in self.free.values() for key in keys)} alone."
            )
        return self.analyse(data, _prediction(self, data.attrs["experiment"]))

    def covers(self, data: xr.Dataset) -> bool:
        """Whether the theory holds for the experiment that made these data, and they are whole."""
        try:
            made = Description.from_dict(stored_setup(data.attrs))
            values = (made.start, *(step.arguments for step in made.steps or ()))
            sizes = {scan.name: len(scan) for scan in scans_in(values)}
            options = json.loads(data.attrs["identity"])
            sizes |= {"time": options["samples"] + 1} if options["samples"] else {}
            sizes |= {"shot": options["shots"]} if options["shots"] else {}
            whole = all(data.sizes.get(dim) == size for dim, size in sizes.items())
            has_runs = {"populations", "status"} <= set(data) and data.sizes["component"] >= 3
            present = replace(made, run_table={**made.run_table, "measure": list(data)})
            return whole and has_runs and self.follows(present)
        except (KeyError, TypeError, ValueError):
            return False

    def follows(self, other: Description) -> bool:
        """Whether the theory holds for this experiment, run with its own options."""
        own, options = self.experiment.run_options, other.run_table
        return (
            self._fixed_part(other) == self._fixed_part(self.experiment.description)
            and bool(options.get("shots")) == bool(own.get("shots"))
            and all(name in options.get("measure", ()) for name in own.get("measure", ()))
        )

    def _fixed_part(self, description: Description) -> list[dict[str, Any]]:
        """The start and the steps without the free values, and with only the name and unit of a scan."""
        start = Description({**DEFAULTS, **description.start}).as_dict()
        return [
            {key: value for key, value in table.items() if key not in self.free.get(number, ())}
            | {key: [v["scan"], v.get("unit")] for key, v in table.items() if is_scan(v)}
            for number, table in enumerate([start, *description.as_dict()["steps"]])
        ]

    def __repr__(self) -> str:
        texts = (self.title, self.question, self.seen, self.left_out, self.sources)
        return "\n\n".join([*texts, repr(self.experiment)])


@lru_cache(16)
def _prediction(classic: Classic, record: str) -> Any:
    return classic.predict(Experiment(Description.from_dict(json.loads(record))))


def timelines_of_scan(experiment: Experiment, name: str) -> list[Timeline]:
    """The steps in trap units, at each value of one scan."""
    return [experiment.timeline({name: i}) for i in range(len(experiment.scans[name]))]


def finished_values(data: xr.Dataset, name: str) -> xr.DataArray:
    """A read-out, with NaN for the runs that are not finished."""
    return data[name].where(data["status"] == "finished")


def spin_along_z(data: xr.Dataset) -> xr.DataArray:
    """F_z per atom, from the populations of the runs that are finished."""
    return (finished_values(data, "populations") * data["component"]).sum("component", skipna=False)


def mean_and_error(shots: xr.DataArray) -> tuple[Field, Field]:
    """The mean over the shots that are not NaN, and its standard error."""
    count = shots.count("shot")
    mean = shots.sum("shot") / count.where(count > 0)
    variance = ((shots - mean) ** 2).sum("shot") / (count - 1).where(count > 1)
    return mean.values, np.sqrt((variance / count).values)
