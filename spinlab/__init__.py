"""Ground states, motion and excitations of spinor Bose-Einstein condensates.

The names in ``__all__`` are the public interface. Each is imported on first use, so that
``import spinlab`` is instant and loads neither Panel nor SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spinlab._version import __version__

if TYPE_CHECKING:
    from spinlab.core.grid import Grid as Grid
    from spinlab.core.initial_guess import EqualStart as EqualStart
    from spinlab.core.initial_guess import GaussianStart as GaussianStart
    from spinlab.core.initial_guess import RecommendedStart as RecommendedStart
    from spinlab.core.messages import SpinlabWarning as SpinlabWarning
    from spinlab.core.potentials import Harmonic as Harmonic
    from spinlab.core.potentials import Lattice as Lattice
    from spinlab.core.potentials import Potential as Potential
    from spinlab.core.problem import Problem as Problem
    from spinlab.core.result import Result as Result
    from spinlab.dynamics.evolve import evolve as evolve
    from spinlab.dynamics.evolve import propagate as propagate
    from spinlab.dynamics.flight import time_of_flight as time_of_flight
    from spinlab.dynamics.measure import measure as measure
    from spinlab.dynamics.single_mode import single_mode as single_mode
    from spinlab.dynamics.trajectory import Trajectory as Trajectory
    from spinlab.dynamics.trajectory import concatenate as concatenate
    from spinlab.experiments.classics import classic as classic
    from spinlab.experiments.experiment import Experiment as Experiment
    from spinlab.files.csv_export import write_csv as write_csv
    from spinlab.files.pygpe import from_pygpe as from_pygpe
    from spinlab.files.pygpe import to_pygpe as to_pygpe
    from spinlab.loading import load as load
    from spinlab.model.condensate import Condensate as Condensate
    from spinlab.model.scan import Scan as Scan
    from spinlab.model.species import Species as Species
    from spinlab.parsing.formula import Formula as Formula
    from spinlab.plots.tables.experiment_plots import plot_experiment as plot_experiment
    from spinlab.plots.tables.sweep_plots import plot_sweep as plot_sweep
    from spinlab.solvers.driver import iterate as iterate
    from spinlab.solvers.driver import solve as solve
    from spinlab.solvers.flow_starts import NudgedStart as NudgedStart
    from spinlab.solvers.flow_starts import SmoothStart as SmoothStart
    from spinlab.spectra.driver import excitations as excitations
    from spinlab.spectra.modes import Modes as Modes
    from spinlab.studies.convergence import convergence as convergence
    from spinlab.studies.paper import paper as paper
    from spinlab.studies.sweeps import spin2_diagram as spin2_diagram
    from spinlab.studies.sweeps import sweep as sweep
    from spinlab.ui.export.writing import write_html as write_html
    from spinlab.ui.lab.slice_viewer import SliceViewer as SliceViewer
    from spinlab.ui.shell.dashboard import Dashboard as Dashboard

_HOMES = {
    "Condensate": "model.condensate",
    "Dashboard": "ui.shell.dashboard",
    "EqualStart": "core.initial_guess",
    "Experiment": "experiments.experiment",
    "Formula": "parsing.formula",
    "GaussianStart": "core.initial_guess",
    "Grid": "core.grid",
    "Harmonic": "core.potentials",
    "Lattice": "core.potentials",
    "Modes": "spectra.modes",
    "NudgedStart": "solvers.flow_starts",
    "Potential": "core.potentials",
    "Problem": "core.problem",
    "RecommendedStart": "core.initial_guess",
    "Result": "core.result",
    "Scan": "model.scan",
    "SliceViewer": "ui.lab.slice_viewer",
    "SmoothStart": "solvers.flow_starts",
    "Species": "model.species",
    "SpinlabWarning": "core.messages",
    "Trajectory": "dynamics.trajectory",
    "classic": "experiments.classics",
    "concatenate": "dynamics.trajectory",
    "convergence": "studies.convergence",
    "evolve": "dynamics.evolve",
    "excitations": "spectra.driver",
    "from_pygpe": "files.pygpe",
    "iterate": "solvers.driver",
    "load": "loading",
    "measure": "dynamics.measure",
    "paper": "studies.paper",
    "plot_experiment": "plots.tables.experiment_plots",
    "plot_sweep": "plots.tables.sweep_plots",
    "propagate": "dynamics.evolve",
    "single_mode": "dynamics.single_mode",
    "solve": "solvers.driver",
    "spin2_diagram": "studies.sweeps",
    "sweep": "studies.sweeps",
    "time_of_flight": "dynamics.flight",
    "to_pygpe": "files.pygpe",
    "write_csv": "files.csv_export",
    "write_html": "ui.export.writing",
}
__all__ = [*_HOMES, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spinlab' has no attribute {name!r}")
    value = getattr(import_module(f"spinlab.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return list(__all__)
