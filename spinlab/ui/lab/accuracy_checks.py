"""Two checks of the state on the screen: its error from the grid, and whether it holds in 3D."""

import asyncio
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

import numpy as np

from spinlab.core.messages import Message
from spinlab.core.readouts.summary import component_name, reduction_note
from spinlab.core.result import Result
from spinlab.core.terms import Contact
from spinlab.core.units import Units
from spinlab.model.setup import Setup
from spinlab.plots.lines import LinePlot
from spinlab.plots.scales import Scale, scale_of
from spinlab.plots.state import Picture, density_unit, length_unit
from spinlab.plots.style import component_line
from spinlab.solvers.driver import solver_steps
from spinlab.solvers.methods import settings_for
from spinlab.solvers.step import SolveRecord, Step
from spinlab.studies.convergence import (
    Convergence,
    full_3d_problem,
    line_densities,
    run_convergence_study,
)
from spinlab.ui.lab.solve_source import ROTATING_TOL, share_done
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import app_text
from spinlab.ui.runtime.work_queue import StaticView
from spinlab.ui.shell.frame_builder import decimal_text, scientific_text
from spinlab.ui.shell.model_changes import is_complex
from spinlab.ui.shell.session import Session


class _SolveProgress:
    """Runs one solve after another in a thread, and can say from another how far they are."""

    def __init__(self, count: int, busy: str) -> None:
        self._count, self._finished, self._busy = count, 0, busy
        self._step: Step | None = None

    def finish(self, steps: Iterator[Step]) -> Result:
        for step in steps:
            self._step = step
        self._step, self._finished = None, self._finished + 1
        return step.result()

    def report(self) -> tuple[str, float | None]:
        step, number = self._step, min(self._finished + 1, self._count)
        share = share_done(step) if step else 0.0
        words = f"Solve {number} of {self._count} is at iteration {step.index if step else 0:,}."
        return f"{self._busy} {words}", None if share is None else (
            self._finished + share
        ) / self._count


def _reduced_and_full(
    setup: Setup, most_points: int | None, solves: _SolveProgress
) -> tuple[Result, Result]:
    """The ground state of the model, whatever a flow has reached, and that of the same atoms in 3D."""
    settings = settings_for("auto", ROTATING_TOL if is_complex(setup.values) else 1e-7, None, None)
    reduced = solves.finish(solver_steps(setup.run(settings, most_points), None))
    run = SolveRecord(full_3d_problem(setup, reduced, most_points), settings, setup.units)
    return reduced, solves.finish(solver_steps(run, None))


def _convergence_html(study: Convergence, units: Units | None, lab_units: bool) -> str:
    """E, μ and λ with the errors that a convergence study estimated."""
    given, scale = study.results["given"], scale_of("energy", units, lab_units)

    def with_error(key: str) -> str:
        value, error = getattr(given, key) * scale.factor, study.errors[key] * scale.factor
        digits = 1 - math.floor(math.log10(error)) if 0 < error < math.inf else 8
        return f"{decimal_text(value, min(max(digits, 0), 12))} ± {scientific_text(error)} {scale.unit}"

    values = ", ".join(
        f"<i>{symbol}</i> = {with_error(key)}".replace(" ", "\N{NO-BREAK SPACE}")
        for key, symbol in (("energy", "E"), ("mu", "μ"), ("lam", "λ"))
    )
    notes = escape(app_text(*study.warnings))
    return f"<b>The ground state,</b> with errors from a larger box and a finer grid:<br>{values}. {notes}"


def _comparison_column(
    result: Result, zero_point: float, energy: Scale, length: Scale
) -> dict[str, str]:
    if not result.converged:
        return {"Phase": result.status}
    x, n = result.problem.grid.axes[0], line_densities(result).sum(axis=0)
    width = math.sqrt(np.average((x - np.average(x, weights=n)) ** 2, weights=n))
    shares = zip(result.problem.components, result.populations, strict=True)
    contacts = (term.key for term in result.problem.terms if isinstance(term, Contact))
    interaction = sum(result.energy_parts[key] for key in contacts)
    return {
        "Phase": result.phase,
        **{f"Share in m = {component_name(m)}": decimal_text(share, 4) for m, share in shares},
        length.label("Width along x"): f"{width * length.factor:.4g}",
        energy.label("Interaction energy"): decimal_text(interaction * energy.factor, 3),
        energy.label("Energy*"): decimal_text((result.energy - zero_point) * energy.factor, 3),
        energy.label("μ*"): decimal_text((result.mu - zero_point) * energy.factor, 3),
    }


def _comparison_html(pair: tuple[Result, Result], zero_point: float, lab_units: bool) -> str:
    """A table of a 1D or 2D result beside the 3D one, less the latter's `zero_point` energy."""
    scales = [scale_of(kind, pair[0].units, lab_units) for kind in ("energy", "length")]
    reduced, full = (
        _comparison_column(pair[0], 0, *scales),
        _comparison_column(pair[1], zero_point, *scales),
    )
    rows = "".join(
        f"<tr><th>{name}</th><td>{reduced.get(name, '')}</td><td>{full.get(name, '')}</td></tr>"
        for name in reduced | full
    )
    head = f"<tr><th></th><th>{pair[0].problem.grid.dim}D</th><th>3D</th></tr>"
    footnote = "* In 3D, the zero-point energy of the dropped axes has been subtracted."
    return f"<table>{head}{rows}</table><small>{footnote}</small>"


def _comparison_frame(setup: Setup, pair: tuple[Result, Result], picture: Picture) -> Frame:
    picture = replace(picture, amplitude=False)
    length, density = length_unit(pair[0], picture), density_unit(pair[0], picture, 1)
    places = [result.problem.grid.axes[0] * length.factor for result in pair]
    densities = [line_densities(result) * density.factor for result in pair]
    top, across = max(map(np.max, densities)), np.concatenate(places)
    lines = tuple(map(component_line, pair[0].problem.components))
    plots = {
        f"check{i}": LinePlot(
            lines,
            length.label("x"),
            density.label("density along x"),
            {line.label: (x, n) for line, n in zip(lines, each, strict=True)},
            f"In {pair[i].problem.grid.dim}D",
            theme=picture.theme,
            unit=length.unit,
            x_range=(across.min(), across.max()),
            y_range=(-0.04 * top, 1.06 * top),
        )
        for i, (x, each) in enumerate(zip(places, densities, strict=True))
    }
    table = _comparison_html(pair, sum(setup.dropped_gammas) / 2, picture.microns)
    note = reduction_note(pair[0])
    note = app_text(note.cause if isinstance(note, Message) else note)  # its way out is this check
    warnings = app_text(*(("In 3D: ", warning) for warning in pair[1].warnings))
    return Frame(plots, {"check": table, "check_note": escape(warnings or note)})


class AccuracyChecks:
    """Runs one check at a time, in the queue of large solves."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._static_view = StaticView(session.channel, "check")
        self._task: asyncio.Task[None] | None = None
        self._checked: tuple[Setup, tuple[Result, Result]] | None = None

    def close(self, _text: str = "") -> None:
        """Cancel a running check and hide the last one, since the run has changed."""
        if self._task is not None:
            self._task.cancel()
            self._task, self._session.notice = None, ""
        self._checked = None

    def estimate(self, result: Result) -> None:
        """Solve again in a larger box and on a finer grid, and show the errors as a notice."""

        def work(solves: _SolveProgress) -> Any:
            return run_convergence_study(result.problem, solves.finish, self._session.most_points)

        def answer(study: Any) -> str:
            return _convergence_html(study, result.units, self._session.view.units == "um")

        busy = "Solving again in a larger box and on a finer grid…"
        self._start(work, answer, count=3, busy=busy, name="error estimate")

    def check_in_3d(self, _text: str) -> None:
        setup = Setup.of(self._session.model)
        if setup.dim == 3:
            raise ValueError("The model is already 3D.")

        def answer(pair: tuple[Result, Result]) -> str:
            self._checked = setup, pair
            return ""

        work = partial(_reduced_and_full, setup, self._session.most_points)
        self._start(work, answer, count=2, busy="Solving in 3D…", name="check in 3D")

    def _start(
        self,
        work: Callable[[_SolveProgress], Any],
        answer: Callable[[Any], str],
        *,
        count: int,
        busy: str,
        name: str,
    ) -> None:
        """`work` makes `count` solves. `busy` is said meanwhile, and `name` if it fails."""
        session, solves = self._session, _SolveProgress(count, busy)

        async def run() -> None:
            try:
                found = await session.run_with_progress(
                    lambda: work(solves), "heavy", solves.report
                )
                session.show_notice(answer(found))
            except (ValueError, MemoryError) as error:
                session.show_notice(f"No {name}. {escape(app_text(error))}")

        if self._task is None or self._task.done():
            self._task = session.channel.spawn(run())

    def show(self) -> bool:
        """Draw the reduced and the 3D answer side by side, and say whether there are any."""
        if self._checked is not None:
            picture = self._session.view.look(self._session.theme).picture
            draw = partial(_comparison_frame, *self._checked, picture)
            self._static_view.show((self._checked[1], picture), draw)
        return self._checked is not None
