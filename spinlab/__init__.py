"""Ground states, motion and excitations of spinor Bose-Einstein condensates.

The names in ``__all__`` are the public interface. Each is imported on first use, so that
``import spinlab`` is instant and loads neither Panel nor SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spinlab._version import __version__

if TYPE_CHECKING:
    from spinlab.core.grid import Grid
    from spinlab.core.initial_guess import EqualStart, GaussianStart, RecommendedStart
    from spinlab.core.messages import SpinlabWarning
    from spinlab.core.potentials import Harmonic, Lattice, Potential
    from spinlab.core.problem import Problem
    from spinlab.core.result import Result
    from spinlab.dynamics.evolve import evolve, propagate
    from spinlab.dynamics.flight import time_of_flight
    from spinlab.dynamics.measure import measure
    from spinlab.dynamics.single_mode import single_mode
    from spinlab.dynamics.trajectory import Trajectory, concatenate
    from spinlab.experiments.classics import classic
    from spinlab.experiments.experiment import Experiment
    from spinlab.files.csv_export import write_csv
    from spinlab.files.pygpe import from_pygpe, to_pygpe
    from spinlab.loading import load
    from spinlab.model.condensate import Condensate
    from spinlab.model.scan import Scan
    from spinlab.model.species import Species
    from spinlab.parsing.formula import Formula
    from spinlab.plots.tables.experiment_plots import plot_experiment
    from spinlab.plots.tables.sweep_plots import plot_sweep
    from spinlab.solvers.driver import iterate, solve
    from spinlab.solvers.flow_starts import NudgedStart, SmoothStart
    from spinlab.spectra.driver import excitations
    from spinlab.spectra.modes import Modes
    from spinlab.studies.convergence import convergence
    from spinlab.studies.paper import paper
    from spinlab.studies.sweeps import spin2_diagram, sweep
    from spinlab.ui.export.writing import write_html
    from spinlab.ui.lab.slice_viewer import SliceViewer
    from spinlab.ui.shell.dashboard import Dashboard

_HOMES = {
    "Condensate": "model.condensate",
    "EqualStart": "core.initial_guess",
    "Experiment": "experiments.experiment",
    "classic": "experiments.classics",
    "Scan": "experiments.scan",
    "measure": "api.measure",
    "Formula": "parsing.formula",
    "GaussianStart": "core.initial_guess",
    "Grid": "core.grid",
    "Harmonic": "core.potentials",
    "Lattice": "core.potentials",
    "NudgedStart": "solvers.flow_starts",
    "SmoothStart": "solvers.flow_starts",
    "Modes": "spectra.modes",
    "Potential": "core.potentials",
    "Problem": "core.problem",
    "RecommendedStart": "core.initial_guess",
    "Result": "core.result",
    "Species": "model.species",
    "SpinlabWarning": "core.messages",
    "Trajectory": "dynamics.trajectory",
    "concatenate": "dynamics.trajectory",
    "evolve": "api.evolve",
    "single_mode": "dynamics.single_mode",
    "time_of_flight": "api.time_of_flight",
    "propagate": "api.evolve",
    "excitations": "api.excitations",
    "iterate": "solvers.driver",
    "load": "loading",
    "write_csv": "files.csv_export",
    "write_html": "ui.export.writing",
    "to_pygpe": "files.pygpe",
    "from_pygpe": "files.pygpe",
    "spin2_diagram": "studies.phase_diagram",
    "sweep": "studies.sweeps",
    "convergence": "studies.convergence",
    "Dashboard": "ui.shell.dashboard",
    "SliceViewer": "ui.lab.slice_viewer",
    "plot_experiment": "plots.experiments.experiment_plots",
    "plot_sweep": "plots.sweeps.sweep_plots",
    "paper": "studies.paper",
    "solve": "solvers.driver",
}

__all__ = [
    "Condensate",
    "Dashboard",
    "EqualStart",
    "Experiment",
    "Formula",
    "GaussianStart",
    "Grid",
    "Harmonic",
    "Lattice",
    "Modes",
    "NudgedStart",
    "Potential",
    "Problem",
    "RecommendedStart",
    "Result",
    "Scan",
    "SliceViewer",
    "SmoothStart",
    "Species",
    "SpinlabWarning",
    "Trajectory",
    "__version__",
    "classic",
    "concatenate",
    "convergence",
    "evolve",
    "excitations",
    "from_pygpe",
    "iterate",
    "load",
    "measure",
    "paper",
    "plot_experiment",
    "plot_sweep",
    "propagate",
    "single_mode",
    "solve",
    "spin2_diagram",
    "sweep",
    "time_of_flight",
    "to_pygpe",
    "write_csv",
    "write_html",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spinlab' has no attribute {name!r}")
    value = getattr(import_module(f"spinlab.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return list(__all__)
