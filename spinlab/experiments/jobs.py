"""One job of an experiment: some shots at one point of the scans. This is all that a worker runs."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile
from typing import Any

import numpy as np

from spinlab.core.grid import Field, Grid
from spinlab.core.messages import message_of
from spinlab.core.readouts.measurements import READOUTS, Sample, unit_of
from spinlab.core.resources import WorkerMemoryError
from spinlab.dynamics.pulses_and_kicks import Instant
from spinlab.dynamics.trajectory import even_times, one_message, time_text
from spinlab.experiments.timeline import Timeline
from spinlab.model.setup import Setup

_MOST_CACHED = 8  # ground states and noise modes that the jobs of one process share
_FEW_ATOMS = 0.1  # the share of N at which the half atoms of the noise spoil the method


@dataclass(frozen=True, kw_only=True)
class ExperimentSettings:
    """The arguments of `Experiment.run` that a job needs, checked."""

    shots: int
    seed: int
    samples: int  # 0 where only the end is measured
    tol: float
    model: str
    cutoff: float | str | None
    readouts: Mapping[str, str | Callable[[Any], Any]]  # by their names in the data
    # Where the fields and the image of every job are sampled, in µm. None keeps a job's own grids.
    grid: Grid | None = None
    image_grid: Grid | None = None
    token: str = ""  # tells this run from others in a worker's cache


@dataclass
class Outcome:
    """A job's results, in laboratory units. The first axis of each array and list is the shot."""

    status: list[str]
    warnings: list[str]  # each a Message, or empty
    values: dict[str, Field] = field(default_factory=dict)
    about: dict[str, float] = field(default_factory=dict)  # the cut-off and the count of modes
    grid: Grid | None = None  # of the fields, in µm
    image_grid: Grid | None = None
    notes: tuple[str, ...] = ()
    samples: int = 0  # how many have been taken
    time: float = 0.0  # that has been reached, in trap units
    so_far: Sequence[str] = ()  # the warnings at the last sample

    def put(self, sample: int, settings: ExperimentSettings, found: Mapping[str, Field]) -> None:
        """Enter the read-outs of all shots. A sample that is never reached stays NaN."""
        for name, values in found.items():
            if sample == 0:
                shape = (len(values), settings.samples + 1, *values.shape[1:])
                self.values[name] = np.full(shape, np.nan)
            elif sample < self.samples:  # the run has gone back, to enlarge its grid
                self.values[name][:, sample:] = np.nan
            if np.iscomplexobj(values):  # also if the earlier samples were real
                self.values[name] = self.values[name].astype(complex, copy=False)
            self.values[name][:, sample] = values
        self.samples = sample + 1

    def end(self, status: str, warnings: Sequence[str]) -> None:
        """Give all shots this status, and these warnings before their own."""
        self.status = [status] * len(self.status)
        self.warnings = [one_message([*warnings, own]) for own in self.warnings]


def read_out(
    setup: Setup,
    settings: ExperimentSettings,
    known: Mapping[str, Field],
    sample_for: Callable[[str], Sample],
    moment_of: Callable[[int], Any],
) -> dict[str, Field]:
    """Every read-out at one time. Those that are `known` already are given in trap units."""
    found = {}
    for name, readout in settings.readouts.items():
        if callable(readout):
            moments = map(moment_of, range(len(known["energy"])))
            found[name] = np.array([_own_readout(name, readout, moment) for moment in moments])
            continue
        kind = "energy" if readout == "energy" else READOUTS[readout].kind
        values = (
            known[readout] if readout in known else READOUTS[readout].function(sample_for(readout))
        )
        found[name] = values * unit_of(kind, setup.units, setup.dim)[0]
    return found


def _own_readout(name: str, function: Callable[[Any], Any], moment: Any) -> Any:
    try:
        value = np.asarray(function(moment))
        return value if np.iscomplexobj(value) else value.astype(float)
    except Exception as error:
        raise ValueError(
            f"The function for {name!r} in measure failed ({type(error).__name__}: {error}). It "
            "takes a moment, with time, populations, energy and psi, and returns numbers."
        ) from error


def sample_times(timeline: Timeline, settings: ExperimentSettings) -> Field:
    if not settings.samples:
        return np.array([timeline.duration])
    return even_times(timeline.duration, settings.samples)


def method_warnings(timeline: Timeline, half_atoms: float) -> list[str]:
    """The limits of the truncated Wigner method that these shots meet."""
    sentences, atoms = [], timeline.setup.atoms
    if half_atoms > _FEW_ATOMS * atoms:
        sentences.append(
            f"There are too few atoms for the truncated Wigner method: the vacuum's noise adds "
            f"{half_atoms:.3g} to the {atoms:,.0f}. Use more atoms, or a lower cutoff."
        )
    later = dropwhile(lambda action: isinstance(action, Instant), timeline.actions)
    if any(
        isinstance(one, Instant) and one.name == "imprint" and one.arguments[0] for one in later
    ):
        sentences.append(
            "An imprint with an amplitude scales the vacuum's noise too, so later populations may be "
            "off by their half atoms. Put it before the first hold."
        )
    in_use = {name for interval in timeline.intervals for name in interval.schedule.in_use}
    if "loss" in in_use:
        sentences.append(
            "The losses add no noise of their own here. They shrink the vacuum's noise with the "
            "atoms, so later spreads come out too small, and a nearly empty component may be off by "
            "a part of its half atoms."
        )
    if "damping" in in_use:
        sentences.append(
            "The damping has no noise of its own here, so it cools the vacuum's noise away: spreads "
            "come out too small, and empty components slightly negative."
        )
    return sentences


Report = Callable[[float], None]  # takes the share of the job that is done
Model = Callable[[Timeline, ExperimentSettings, Sequence[int], Report, Outcome], None]
Parts = list[tuple[Sequence[int], Outcome]]


def run_job(
    model: Model,
    timeline_of: Callable[[], Timeline],
    settings: ExperimentSettings,
    shots: Sequence[int],
    report: Report | None = None,
    on_stop: Callable[[Parts], None] | None = None,
) -> Parts:
    """The shots' outcomes. If they fail together each is run alone, so that none costs another.

    Ctrl-C is passed on, after `on_stop` has been given what was measured until then.
    """
    outcome = Outcome(["stopped"] * len(shots), [""] * len(shots))
    try:
        model(timeline_of(), settings, shots, report or (lambda _: None), outcome)
    except KeyboardInterrupt:
        at = time_text(outcome.time, timeline_of().setup.units)
        outcome.end("stopped", [*outcome.so_far, f"The run was stopped at {at}."])
        if on_stop:
            on_stop([(shots, outcome)])
        raise
    except WorkerMemoryError:
        raise
    except Exception as error:  # whatever goes wrong here, the other runs are worth keeping
        reason = message_of(error) or type(error).__name__
        outcome = Outcome(["failed"] * len(shots), [reason] * len(shots))
    if len(shots) == 1 or set(outcome.status) == {"finished"}:
        return [(shots, outcome)]
    alone = (run_job(model, timeline_of, settings, [shot], report, on_stop) for shot in shots)
    return [part for parts in alone for part in parts]


_cache: OrderedDict[Hashable, tuple[threading.Lock, list[Any]]] = OrderedDict()
_cache_lock = threading.Lock()


def shared(key: Hashable, compute: Callable[[], Any]) -> Any:
    """Compute a value once for all the jobs of this process, which may ask at the same time."""
    with _cache_lock:
        lock, found = _cache.setdefault(key, (threading.Lock(), []))
        _cache.move_to_end(key)
        while len(_cache) > _MOST_CACHED:
            _cache.popitem(last=False)
    with lock:
        if not found:
            try:
                found.append(compute())
            except ValueError as error:  # every shot would otherwise fail as slowly again
                found.append(error)
    if isinstance(found[0], ValueError):
        raise found[0]
    return found[0]


def forget(token: str) -> None:
    """Drop what one run's jobs shared. Every key begins with its token."""
    with _cache_lock:
        for key in [key for key in _cache if key[0] == token]:  # type: ignore[index]
            del _cache[key]
