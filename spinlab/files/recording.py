"""Write each sample of a run to its file as it comes, and resume from what the file holds.

The file itself is described in `trajectories`.
"""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import Grid, Wave
from spinlab.core.messages import InputError, Message
from spinlab.core.potentials import Potential, sample
from spinlab.dynamics.hamiltonian import DISSIPATION, Hamiltonian, Schedule
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.recorder import RunOptions, trajectory_of
from spinlab.dynamics.stepping.diagnostics import Fault, stopped_warning
from spinlab.dynamics.stepping.jump_detection import spot_checks
from spinlab.dynamics.stepping.stepper import Stepper
from spinlab.dynamics.trajectory import Trajectory
from spinlab.files import netcdf, problem_storage, saving, trajectories
from spinlab.files.trajectories import TrajectoryWriter, checksum, load_trajectory
from spinlab.parsing.text_files import FilePath


class OtherRunError(InputError):
    """The file holds another run, or something else, and so cannot be resumed."""


def stored_grid(file: FilePath) -> Grid | None:
    """The grid of the run in this file, or None if it holds no run."""
    with suppress(InputError), netcdf.opened(file) as dataset:
        if dataset.attrs["spinlab_kind"] == "trajectory":
            return problem_storage.stored_grid(dataset)
    return None


@contextmanager
def recording(
    file: FilePath, stepper: Stepper, options: RunOptions, schedule: Schedule
) -> Iterator["FileRecorder"]:
    """Open the file for this run. If it holds part of the run, the stepper is moved to its end."""
    saving.require_netcdf_name(file)
    recorder = FileRecorder(saving.require_writable(file), stepper, options, schedule)
    try:
        with closing(recorder.writer):
            yield recorder
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write {file}: {error.strerror or error}. It holds the run so far, and the "
            "same call goes on from there.",
        ) from error


def _identity(stepper: Stepper, options: RunOptions, schedule: Schedule) -> dict[str, Any]:
    """What a run must share with the one in a file, besides its first state, to be the same."""
    hamiltonians = [
        stepper.now.hamiltonian.with_values(schedule.at(time))
        for time in (spot_checks(options.duration) if schedule.moves else [0.0])
    ]
    known: dict[str, Any] = {
        "grid": asdict(stepper.initial.problem.grid),
        "physics": [_nonzero_parameters(hamiltonian) for hamiltonian in hamiltonians],
        "potential": [
            checksum(hamiltonian.potential_values.astype("f4")) for hamiltonian in hamiltonians
        ],
    }
    if schedule.moves:
        known["schedule"] = stepper.switches.checksum

    def sampled(part: Potential) -> int:  # of a parameter that depends on the position
        return checksum(sample(part, stepper.initial.problem.grid.axes).astype("f4"))

    return json.loads(json.dumps(asdict(replace(options, call="")) | known, default=sampled))


def _nonzero_parameters(hamiltonian: Hamiltonian) -> dict[str, Any]:
    values = hamiltonian.strengths | {name: getattr(hamiltonian, name) for name in DISSIPATION}
    return {name: value for name, value in values.items() if any(checks.several(value))}


class FileRecorder:
    """The `Recorder` that keeps the samples in a file."""

    def __init__(
        self, path: Path, stepper: Stepper, options: RunOptions, schedule: Schedule
    ) -> None:
        self._path, self._stepper, self._options, self._schedule = path, stepper, options, schedule
        identity = _identity(stepper, options, schedule)
        self._checkpoint = (self._resume if saving.has_content(path) else self._begin)(identity)
        self.writer = TrajectoryWriter(path, self._checkpoint.get("serial", 1))

    @property
    def rows(self) -> int:
        """How many samples need not be run: all of them, if the file's run has ended."""
        if self._checkpoint["status"] != "stopped":
            return self._options.samples + 1
        return self._checkpoint["rows"] if self._checkpoint["time"] else 0

    def _begin(self, identity: dict[str, Any]) -> dict[str, Any]:
        """Create the file, with the run's first sample, and return its checkpoint."""
        now = self._stepper.now
        run = trajectory_of(self._stepper, self._options, now, _row(now), [0.0], [now.psi])
        checkpoint = trajectories.checkpoint_of(run) | self._outcome(now)
        trajectories.write_trajectory(run, self._path, checkpoint, plan=json.dumps(identity))
        return checkpoint

    def _resume(self, identity: dict[str, Any]) -> dict[str, Any]:
        """Move the stepper to the file's last sample, if that is this run's. Return its checkpoint."""
        if not stored_grid(self._path):
            raise self._refusal("something else, or is damaged")
        with netcdf.opened(self._path) as dataset:
            stored = json.loads(dataset.attrs.get("plan", "{}"))
            checkpoint = trajectories.stored_checkpoint(dataset)
        if not stored:
            raise self._refusal("something else: a run that was saved after its end")
        if others := [name for name in identity | stored if stored.get(name) != identity.get(name)]:
            raise self._refusal(f"a run that differs in its {', '.join(others)}")
        run, stepper = load_trajectory(self._path, lazily=True), self._stepper
        distance = np.abs(run.states[0] - stepper.now.psi).max() / np.abs(stepper.now.psi).max()
        if distance > 1e-6 or run.units != stepper.initial.units:
            raise self._refusal("a run that differs in its start")
        faults = (Fault(**fault) for fault in checkpoint["troubles"])
        stepper.resume(run.psi, float(run.time[-1]), run.steps, faults)
        stepper.energy_drift = run.drift
        return checkpoint

    def _refusal(self, held: str) -> OtherRunError:
        return OtherRunError(
            f"{self._path} holds {held}, and is left as it is.",
            "To go on with a run, repeat the call that began it, with the same release of spinlab. "
            "Otherwise give another name, or remove the file.",
            kind="other work",
        )

    def add(self, moment: Moment) -> None:
        checkpoint = self._checkpoint | self._outcome(moment)
        if moment.time > self._checkpoint["time"]:
            index = checkpoint["rows"]
            self.writer.put(index, **{name: getattr(moment, name) for name in trajectories.ROW})
            self.writer.put_frame(index, moment.psi)
            checkpoint |= {"rows": index + 1, "frames": index + 1}
            checkpoint["checksum"] = checksum(_row(moment), checkpoint["checksum"])
            if self._schedule.moves or moment.status:
                description, tables = problem_storage.describe(moment.problem)
                checkpoint |= description
                if self._schedule.moves:  # a potential of the user's own kind is stored as values
                    self.writer.put(0, **{name: table[1] for name, table in tables.items()})
        self.writer.commit(checkpoint)
        self._checkpoint = checkpoint

    def _outcome(self, moment: Moment) -> dict[str, Any]:
        """The checkpoint's status and warnings, as they would stand if the run died now."""
        stepper, warnings = self._stepper, moment.warnings
        if not moment.status:
            sentence = stopped_warning(moment.time, self._options.duration, stepper.initial.units)
            sentence = Message(sentence, "The same call goes on from there.", sentence.kind)
            warnings = (*stepper.warnings, sentence)
        return {
            "time": moment.time,
            "status": moment.status or "stopped",
            **problem_storage.warning_fields(warnings),
            "troubles": [asdict(fault) for fault in stepper.faults],
            "drift": stepper.energy_drift,
            "steps": moment.steps,
        }

    def trajectory(self, last: Moment) -> Trajectory:
        run = load_trajectory(self._path, lazily=True)
        # A function in the potential stays one, where the file has only its values.
        return replace(run, problem=last.problem) if last.time == run.time[-1] else run


def _row(moment: Moment) -> Wave:
    return np.array([[moment.time, moment.energy, *moment.populations]])
