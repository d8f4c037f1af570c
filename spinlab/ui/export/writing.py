"""`write_html`, which chooses the kind of saved page for its data. Users and the commands call it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from spinlab.core.result import Result
from spinlab.dynamics.trajectory import Trajectory
from spinlab.files.atomic import require_writable, write_atomically
from spinlab.parsing.text_files import FilePath
from spinlab.plots.experiments.table import is_sweep
from spinlab.ui.export.experiment_page import experiment_page
from spinlab.ui.export.run_page import trajectory_page
from spinlab.ui.export.solve_files import flow_page, state_page, states_of
from spinlab.ui.export.sweep_page import sweep_page
from spinlab.ui.lab.setup_text import result_snippet
from spinlab.ui.lab.solve_frames import SolveFrameBuilder
from spinlab.ui.lab.solve_source import SolveState
from spinlab.ui.shell.view import View


def _result_page(result: Result) -> bytes:
    center = result.problem.grid.center
    view = View(position=center[-1], cut=center[min(1, len(center) - 1)])
    state = SolveState(result, watched=result.dt is not None)
    return state_page(state, SolveFrameBuilder(view.look()), result_snippet(result))


def _iterate_page(steps: Any) -> bytes:
    computed_states = states_of(steps)
    return flow_page(
        computed_states,
        SolveFrameBuilder(View().look()),
        result_snippet(computed_states[-1][1].result),
    )


def _dataset_page(table: xr.Dataset) -> bytes:
    if not is_sweep(table):
        return experiment_page(table)
    needed = {"energy", "mu", "lam", "populations", "converged", "phase", "status"}
    if missing := needed - set(table):
        raise ValueError(
            f"This Dataset is not a whole sweep: it has no {', '.join(sorted(missing))}. Give what "
            "spinlab.sweep returned, or a part picked with sel or isel."
        )
    if not table["energy"].size:
        raise ValueError("This sweep has no points left. Pick a larger part of it.")
    return sweep_page(table, View().look())


_PAGES: dict[Any, Any] = {
    Result: _result_page,
    Trajectory: trajectory_page,
    xr.Dataset: _dataset_page,
    Iterator | list: _iterate_page,
}


def write_html(data: Any, path: FilePath) -> None:
    """Write one web page that needs no Python, no server and no network.

    Parameters
    ----------
    data : Result, Trajectory, xarray.Dataset, or the steps of `iterate`
        - A Result keeps its line cuts in 2D, and its slices in 3D.
        - A Trajectory, or the steps of `iterate`, play and scrub.
        - A sweep of one or two parameters gets sliders, for which its states are solved again.
        - An experiment's data get sliders through the scans and the shots, and in 2D and 3D
          through time. The page lists the steps and the warnings. A part of the data, or the
          Dataset of `measure`, will do too.
    path : path
        A name that ends in .html. An existing file is replaced once the new one is complete.

    Notes
    -----
    Every page gives its set-up and the Python that reproduces it. It takes 25 MB at most: frames
    or the stops of the sliders are thinned to fit. An experiment's sliders have at most 600
    settings, and its means are always of all the shots.

    Examples
    --------
    >>> bec = sl.Condensate(species="Na23", magnetization=0.3)
    >>> sl.write_html(sl.sweep(bec, q=[0, 0.1, 0.2]), "sweep.html")
    """
    make = next((make for kind, make in _PAGES.items() if isinstance(data, kind)), None)
    if make is None:
        raise ValueError(
            "write_html takes a Result, a Trajectory, a sweep, an experiment's data or the steps of "
            f"iterate(), and then a path; got a {type(data).__name__}. Solve first, or run it, as "
            "in write_html(bec.solve(), 'page.html')."
        )
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The name of a web page must end in .html, got {path}.")
    require_writable(path)
    write_atomically(path, [make(data)])
