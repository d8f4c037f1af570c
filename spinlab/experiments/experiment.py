"""`Experiment`: a method for each kind of step, and `run`."""

import functools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from spinlab.core.messages import SpinlabWarning
from spinlab.experiments.plan import ExperimentPlan
from spinlab.experiments.record import stored_description
from spinlab.experiments.run_settings import checked_settings
from spinlab.files.setups import read_setup, save_setup
from spinlab.model.condensate import Condensate
from spinlab.model.description import RUN, Description, errors_at
from spinlab.model.parameters import RUN_DEFAULTS
from spinlab.model.setup import Setup

if TYPE_CHECKING:
    import xarray as xr

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _with_stored_options(run: _Method) -> _Method:
    """Let the experiment's `run_options` take the place of the defaults in the method's signature."""

    @functools.wraps(run)
    def wrapper(self: "Experiment", **options: Any) -> Any:
        return run(self, **(self.run_options | options))

    return wrapper  # type: ignore[return-value]


class Experiment(ExperimentPlan):
    """A sequence that starts from a ground state: prepare, pulse, hold, measure.

    An Experiment never changes: each step returns a longer one. Any value may be a `Scan`. Angles
    are radians or text such as "90 deg", and other values are as in a `Condensate`.

    Parameters
    ----------
    bec : Condensate or xarray.Dataset
        The cloud. The data of an earlier run give that run's experiment again, with its steps, the
        tables that it read, and the options that it was run with.
    **changes
        Parameters of the start that differ from the Condensate's.

    Attributes
    ----------
    steps : tuple
        Each has the method's name `do`, and its `arguments`.
    scans : dict
        The scans by name, in the order of the data's dimensions.
    run_options : dict
        Defaults for `run`, from the data or the [run] table that it was made from.

    Examples
    --------
    >>> bec = sl.Condensate(species="Na23", magnetization=-1)
    >>> field = sl.Scan("B", [10, 30], "uT")
    >>> mixing = sl.Experiment(bec).pulse("90 deg").hold("20 ms", field=field)
    >>> mixing.run(model="single-mode")["populations"].dims
    ('B', 'time', 'component')
    """

    def __init__(self, bec: Any, /, **changes: Any) -> None:
        if isinstance(bec, Condensate):
            bec = Description(Setup.of(bec).values)
        elif "experiment" in getattr(bec, "attrs", ()):
            bec = stored_description(bec.attrs)
        elif not isinstance(bec, Description):
            raise ValueError(
                f"An Experiment starts from a Condensate, got a {type(bec).__name__}. Write "
                "sl.Experiment(sl.Condensate(...))."
            )
        super().__init__(replace(bec, start={**bec.start, **changes}))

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
        arguments = {"source": source, "target": target, "angle": angle, "phase": phase}
        return self.then("transfer", arguments)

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
        arguments = {"phase": phase, "component": component, "amplitude": amplitude}
        return self.then("imprint", arguments)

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
            A NetCDF file that is kept up to date. If it holds part of this very run, the run resumes.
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
        from spinlab.experiments.runner import ExperimentRun  # which loads xarray

        options = {"shots": shots, "seed": seed, "samples": samples, "tol": tol, "cutoff": cutoff}
        settings = checked_settings(self, measure=measure, model=model, **options)
        run = ExperimentRun(self.with_tables(), settings, file is not None)
        run.run(executor, file, progress)
        for caution in run.cautions():
            warnings.warn(
                caution, SpinlabWarning, stacklevel=3
            )  # at the user's line, past the wrapper
        return run.table

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a set-up with steps, which `spinlab.load` reads and `spinlab run` runs.

        Parameters
        ----------
        path : path
            A name that ends in .toml. Python functions cannot be saved: write formulas instead.
        overwrite : bool, default False
            Whether to replace a file of another kind.
        """
        save_setup(self.description, path, overwrite)


def experiment_of(description: Description) -> Experiment:
    """The Experiment of a set-up, whose options of the run are checked too, one more at a time."""
    experiment, options = Experiment(description), dict(RUN_DEFAULTS)
    for key, value in experiment.run_options.items():
        options[key] = value
        with errors_at(RUN, key):
            checked_settings(experiment, **options)
    return experiment


def load_experiment(path: str | os.PathLike[str]) -> Experiment:
    file = read_setup(path)
    with file.naming_lines():
        return experiment_of(file.description())
