"""`Experiment`: the steps of a sequence, checked as they are added."""

import copy
import functools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from spinlab.core.messages import emit_warnings
from spinlab.core.readouts.measurements import READOUTS
from spinlab.experiments.scan import Scan, at_point, frozen_value, scans_in
from spinlab.experiments.timeline import Timeline
from spinlab.model.condensate import Condensate
from spinlab.model.parameters import TABLE, checked, spin_in
from spinlab.model.setup import Setup
from spinlab.parsing.tables.potential_file import read_potential
from spinlab.parsing.units import has_unit

if TYPE_CHECKING:
    import xarray as xr

MOST_STEPS = 10_000
MOST_RUNS = 10_000_000
_MOST_SCANS = 20  # NumPy's arrays have a limited count of dimensions
_MOST_CHECKED = 200  # values of one scan that are tried when a step is added, besides its extremes
# The names in the data, which a scan cannot have. It may be called "time" where there is no such axis.
RESERVED = (
    *READOUTS, "energy", "status", "warnings", "image", "cutoff", "noise_modes", "shot", "component",
    "axis", "spin_axis", "spin_axis_2", "x", "y", "z", "k", "image_x", "image_y", "image_z",
)  # fmt: skip


class SequenceStep(NamedTuple):
    """One call of an Experiment's method `do`, with all of its arguments by name."""

    do: str
    arguments: Mapping[str, Any]


_Method = TypeVar("_Method", bound=Callable[..., Any])


def _with_stored_options(run: _Method) -> _Method:
    """Let the experiment's `run_options` take the place of the defaults in the method's signature."""

    @functools.wraps(run)
    def wrapper(self: "Experiment", **options: Any) -> Any:
        return run(self, **(self.run_options | options))

    return wrapper  # type: ignore[return-value]


class Experiment:
    """A sequence that starts from a ground state: prepare, pulse, hold, measure.

    An Experiment never changes: each step returns a longer one. Any value may be a `Scan`. Angles
    are radians or text such as "90 deg", and other values are as in a `Condensate`.

    Parameters
    ----------
    bec : Condensate or xarray.Dataset
        The cloud. The data of an earlier run give that run's experiment again, with its steps.
    **changes
        Parameters of the start that differ from the Condensate's.

    Attributes
    ----------
    steps : tuple
        Each has the method's name `do`, and its `arguments`.
    scans : dict
        The scans by name, in the order of the data's dimensions.
    run_options : dict
        Defaults for `run`, from the [run] table of the set-up that it was loaded from.

    Examples
    --------
    >>> bec = sl.Condensate(species="Na23", magnetization=-1)
    >>> field = sl.Scan("B", [10, 30], "uT")
    >>> mixing = sl.Experiment(bec).pulse("90 deg").hold("20 ms", field=field)
    >>> mixing.run(model="single-mode")["populations"].dims
    ('B', 'time', 'component')
    """

    _options: Mapping[str, Any] = {}
    classic: str | None = None  # the name of the classic whose theory its data are set beside

    def __init__(self, bec: Any, /, **changes: Any) -> None:
        steps: Iterable[SequenceStep] = ()
        if "experiment" in getattr(bec, "attrs", ()):
            from spinlab.experiments.plain_form import from_data

            values, steps = from_data(bec)
        elif isinstance(bec, Condensate):
            values = Setup.of(bec).values
        else:
            raise ValueError(
                f"An Experiment starts from a Condensate, got a {type(bec).__name__}. Write "
                "sl.Experiment(sl.Condensate(...))."
            )
        for name in changes.keys() - TABLE:
            checked(name, None)
        self._start = values | frozen_value(changes)
        self._steps: tuple[SequenceStep, ...] = ()
        self._scans = _with_scans({}, self._start)
        path = self._start["potential_file"]  # read now: it may change, and a worker may lack it
        self._table = (
            {"potential_file": read_potential(os.fsdecode(path))}
            if isinstance(path, str | os.PathLike)
            else {}
        )
        self._latest = Timeline(
            self.setup_at({})
        )  # the state of the steps so far, to check the next
        self._latest.setup.physics()
        first = (self._latest.setup.atom.spin, self._latest.setup.dim)
        for point in _trial_points(self._start):
            (setup := self.setup_at(point)).physics()
            if (setup.atom.spin, setup.dim) != first:
                raise ValueError(
                    "A scan cannot change the spin or the dimension, since the data share one set "
                    "of axes. Run an experiment for each."
                )
        for step in steps:
            vars(self).update(vars(self.then(*step)))

    @property
    def steps(self) -> tuple[SequenceStep, ...]:
        return self._steps

    @property
    def scans(self) -> dict[str, Scan]:
        return dict(self._scans)

    @property
    def start(self) -> dict[str, Any]:
        """The parameters of the starting cloud, some of which may be scans."""
        return dict(self._start)

    @property
    def run_options(self) -> dict[str, Any]:
        return dict(self._options)

    @property
    def run_table(self) -> dict[str, Any]:
        return ({"classic": self.classic} if self.classic else {}) | self.run_options

    def with_run_table(self, table: Mapping[str, Any]) -> "Experiment":
        """This experiment with the checked [run] table of a set-up."""
        other = copy.copy(self)
        other._options = {key: value for key, value in table.items() if key != "classic"}
        other.classic = table.get("classic")
        return other

    def prepare(self, populations: Any, phases: Any = 0) -> "Experiment":
        """Share the atoms out among the components, and keep the cloud's density.

        Parameters
        ----------
        populations : sequence of float
            The shares from m = F down. They are scaled to add up to 1.
        phases : angle or sequence of angles, default 0
            The phase of each component.
        """
        return self.then("prepare", {"populations": populations, "phases": phases})

    def pulse(self, angle: Any, phase: Any = 0) -> "Experiment":
        """Turn the spin at once, by exp(−iθ (f_y cos φ − f_x sin φ)).

        Parameters
        ----------
        angle : float or str
            θ.
        phase : float or str, default 0
            φ, the direction from x in which a spin along z is tipped.
        """
        return self.then("pulse", {"angle": angle, "phase": phase})

    def transfer(
        self, source: Any, target: Any, angle: Any = math.pi, phase: Any = 0
    ) -> "Experiment":
        """Apply a pulse between two components, which leaves the others alone.

        Parameters
        ----------
        source, target : int
            Their values of m.
        angle : float or str, default π
            The share sin²(angle/2) of the source's atoms moves to the target.
        phase : float or str, default 0
            The phase with which they arrive.
        """
        return self.then(
            "transfer", {"source": source, "target": target, "angle": angle, "phase": phase}
        )

    def imprint(self, phase: Any, component: Any = None, amplitude: Any = None) -> "Experiment":
        """Multiply the wave function by amplitude × exp(i phase), and keep its norm.

        Parameters
        ----------
        phase : str or float
            A formula of the position, such as "atan2(y, x)" or "pi/2*tanh(x/(0.5*um))".
        component : int, optional
            The m to act on. By default all.
        amplitude : str or float, optional
            Another formula, such as "tanh(r)" for the core of a vortex.
        """
        return self.then(
            "imprint", {"phase": phase, "component": component, "amplitude": amplitude}
        )

    def kick(self, momentum: Any) -> "Experiment":
        """Give the cloud a momentum along x.

        Parameters
        ----------
        momentum : float or str
            In trap units, ħ/a, or as a velocity such as "0.5 mm/s".
        """
        return self.then("kick", {"momentum": momentum})

    def noise(self, size: Any, seed: Any = 0) -> "Experiment":
        """Add a smooth random field to each component, the same in every shot.

        Parameters
        ----------
        size : float
            Its norm, such as 1e-3. For the vacuum's own noise, use `run(shots=...)` instead.
        seed : int, default 0
        """
        return self.then("noise", {"size": size, "seed": seed})

    def hold(self, duration: Any, **changes: Any) -> "Experiment":
        """Set some parameters at once, and wait. They last until a later step changes them.

        Parameters
        ----------
        duration : float or str
            In trap units, or with a unit such as "60 ms".
        **changes
            All that `Condensate.evolve` can change, with `extra`, `damping` and `loss`. In a
            function or a formula, t counts from the start of this step, also during later ones.
        """
        return self.then("hold", {"duration": duration, **changes})

    def ramp(self, duration: Any, **targets: Any) -> "Experiment":
        """Move some parameters steadily from their present values.

        Parameters
        ----------
        duration : float or str
            In trap units, or with a unit such as "5 ms".
        **targets
            Their values at the end. `field` is steady in B, and `trap` in the frequencies.
        """
        return self.then("ramp", {"duration": duration, **targets})

    def release(self, time: Any) -> "Experiment":
        """Switch the trap off, and photograph the cloud after a flight. It is the last step.

        Parameters
        ----------
        time : float or str
            The time of flight, in trap units or such as "20 ms". The picture is the data's `image`.
        """
        return self.then("release", {"time": time})

    def then(self, do: str, arguments: Mapping[str, Any]) -> "Experiment":
        """This experiment with one more step, given by its method's name and all of its arguments."""
        step, longer = SequenceStep(do, frozen_value(arguments)), copy.copy(self)
        try:
            if len(self._steps) == MOST_STEPS:
                raise ValueError(
                    f"An experiment has at most {MOST_STEPS:,} steps. Use a function of t."
                )
            if self._latest.flight is not None:
                raise ValueError("The cloud has been released, which is the last step.")
            longer._steps, longer._scans = (
                (*self._steps, step),
                _with_scans(self._scans, step.arguments),
            )
            for point in _trial_points(step.arguments):
                self._latest.branch().add(do, at_point(step.arguments, point))
            latest = self._latest.branch()
            latest.add(do, at_point(step.arguments, {}))
            longer._latest = latest.branch()  # without its actions, which pickle cannot take
        except ValueError as error:
            raise ValueError(f"Step {len(self._steps) + 1} ({do}): {error}") from None
        return longer

    def setup_at(self, point: Mapping[str, int]) -> Setup:
        """The starting cloud, with each scan at this index or else at its first value."""
        values = at_point(self._start, point) | self._table
        size = spin_in(values)
        return Setup({name: checked(name, value, size) for name, value in values.items()})

    def timeline(self, point: Mapping[str, int] | None = None) -> Timeline:
        """The steps in trap units, with each scan at this index or else at its first value."""
        timeline = Timeline(self.setup_at(point or {}), tuple(sorted((point or {}).items())))
        for do, arguments in self._steps:
            timeline.add(do, at_point(arguments, point or {}))
        return timeline

    @property
    def has_time_axis(self) -> bool:
        """Whether all its runs take the same time, which is not zero."""
        durations = [
            step.arguments["duration"] for step in self._steps if "duration" in step.arguments
        ]
        # A bare duration is in trap units, which a scan of the start's trap changes.
        moving_units = any(scans_in(self._start["trap"])) and not all(map(has_unit, durations))
        return self._latest.duration > 0 and not (any(scans_in(tuple(durations))) or moving_units)

    @_with_stored_options
    def run(
        self,
        *,
        shots: int = 0,
        seed: int = 0,
        samples: int = 100,
        tol: float = 1e-4,
        measure: Iterable[str] | Mapping[str, Callable[[Any], Any]] = (),
        model: str = "full",
        file: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
        cutoff: float | str | None = None,
    ) -> "xr.Dataset":
        """Run it for every point of the scans and every shot.

        Parameters
        ----------
        shots : int, default 0
            0 is the mean field. Otherwise each shot gets the vacuum's noise, after the instant
            steps that open the sequence (the truncated Wigner method).
        seed : int, default 0
            A shot's noise depends on this and on its own number alone.
        samples : int, default 100
            The data have this many even times after the start, over all holds and ramps.
        tol : float, default 1e-4
            The L² error aimed at for the last state, unless the motion itself amplifies errors.
        measure : sequence of str, or dict, optional
            More read-outs by name; see `spinlab.measure`. Or names and functions, each of which
            takes one shot's moment, as `propagate` yields it, and returns numbers.
        model : {"full", "single-mode"}, default "full"
            The single mode moves the spinor alone, and refuses whatever needs space.
        file : path, optional
            A NetCDF file that is kept up to date. If it holds part of this run, the run resumes.
        executor : concurrent.futures.Executor, optional
            Runs the jobs, such as a Dask client's. By default this machine's cores do.
        progress : bool, optional
            Show a bar. By default, in a terminal or a notebook.
        cutoff : float or str, optional
            The energy up to which modes get the vacuum's noise, in ħω or such as "200 Hz". By
            default it is a few times that of the highest mode that can grow.

        Returns
        -------
        xarray.Dataset
            In laboratory units. Its dimensions are the scans, `shot`, `time`, and each read-out's
            own. It always has `populations`, `energy`, `status` and `warnings`. Where a duration is
            scanned, only the end is measured. After Ctrl-C, runs not reached are "pending".
        """
        from spinlab.experiments.run_settings import checked_settings
        from spinlab.experiments.runner import ExperimentRun

        options = {"shots": shots, "seed": seed, "samples": samples, "tol": tol, "cutoff": cutoff}
        run = ExperimentRun(
            self, checked_settings(self, measure=measure, model=model, **options), file is not None
        )
        with run.executor_for(executor) as chosen:
            run.run(chosen, file, progress)
        emit_warnings(run.cautions())
        return run.table

    def plain(self) -> dict[str, Any]:
        """The start and the steps as the plain values of a set-up file."""
        from spinlab.experiments.plain_form import to_plain

        return to_plain(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a set-up with steps, which `spinlab.load` reads and `spinlab run` runs.

        Parameters
        ----------
        path : path
            A name that ends in .toml. Python functions cannot be saved: write formulas instead.
        """
        from spinlab.experiments.setup_file import save_experiment

        save_experiment(self, path)

    def __repr__(self) -> str:
        from spinlab.experiments.summary import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from spinlab.experiments.summary import as_html

        return as_html(self)


def _with_scans(known: Mapping[str, Scan], values: Mapping[str, Any]) -> dict[str, Scan]:
    scans = dict(known)
    for scan in scans_in(values):
        if scan.name in RESERVED:
            raise ValueError(
                f"The data have a {scan.name!r} of their own. Give the scan another name."
            )
        if len(first := scans.setdefault(scan.name, scan)) != len(scan):
            raise ValueError(
                f"Scans with the same name move together, but one {scan.name!r} has {len(first)} "
                f"values and another {len(scan)}. Give them as many, or another name."
            )
    if len(scans) > _MOST_SCANS:
        raise ValueError(
            f"An experiment has at most {_MOST_SCANS} scans. Give those that move together one name."
        )
    if (points := math.prod(map(len, scans.values()))) > MOST_RUNS:
        raise ValueError(f"The scans have {points:,} points; the limit is {MOST_RUNS:,} runs.")
    return scans


def _trial_points(values: Mapping[str, Any]) -> Iterator[dict[str, int]]:
    """Where to check these values: each scan's own in turn, or of a long scan many and its extremes."""
    for scan in scans_in(values):
        indices = set(
            np.linspace(0, len(scan) - 1, min(len(scan), _MOST_CHECKED)).astype(int).tolist()
        )
        if (labels := scan.coordinate()[0]).dtype != object:
            indices |= {int(labels.argmin()), int(labels.argmax())}
        yield from ({scan.name: index} for index in sorted(indices))
