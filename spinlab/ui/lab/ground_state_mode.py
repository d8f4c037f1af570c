"""The lab's two modes for ground states, "watch" and "instant", with their controls and files."""

from collections.abc import Mapping
from dataclasses import replace
from html import escape
from typing import NamedTuple

from spinlab.core.initial_guess import GaussianStart
from spinlab.core.readouts.summary import symbol_of
from spinlab.core.result import Result
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import as_text
from spinlab.ui.export.downloads import Download
from spinlab.ui.export.solve_files import SOLVE_DOWNLOADS, solve_download
from spinlab.ui.lab.accuracy_checks import AccuracyChecks
from spinlab.ui.lab.sidebar import solver_controls, species_label
from spinlab.ui.lab.solve_frames import SolveFrameBuilder
from spinlab.ui.lab.solve_source import SolveSource, SolveState
from spinlab.ui.lab.state_view import picture_actions, picture_forms
from spinlab.ui.lab.worker_solve import WorkerSolveSource
from spinlab.ui.runtime.controls import Control, button, segments, speeds
from spinlab.ui.runtime.frame_source import FrameSource
from spinlab.ui.runtime.shared_cache import shared_source
from spinlab.ui.runtime.worker_pool import ready_pool
from spinlab.ui.shell.frame_builder import numbers_html
from spinlab.ui.shell.session import Action, Content, Page, Session
from spinlab.ui.shell.view import RUN_KEYS

# The parameters by which the legend tells a pinned run from the present one.
_COMPARED = (
    "atoms", "magnetization", "q", "field", "lattice_depth", "lattice_period", "trap", "formula",
    "half_width", "intervals", "p", "gradient", "rotation", "spin_orbit", "couplings",
    "rabi", "raman", "reduction",
)  # fmt: skip
_ERROR_HINT = (
    "Log error shows how far the energy is above the ground state's, on a logarithmic axis."
)
_MODES_HINT = "Show how this state vibrates when it is disturbed, and whether it is stable."


class Pinned(NamedTuple):
    state: SolveState
    descriptions: list[str]


def _descriptions(source: SolveSource) -> list[str]:
    """The species and each setting as text, from which the legend picks what differs."""
    model, start = source.model, source.initial
    traits = [species_label(model)] + [
        f"{symbol_of(name)} = {as_text(getattr(model, name)) or 'none'}" for name in _COMPARED
    ]
    if source.watched:
        kind = f"κ = {start.kappa:g}" if isinstance(start, GaussianStart) else type(start).__name__
        traits += [source.settings.method, f"Δt = {source.settings.dt:g}", kind]
    return traits


class GroundStateMode(Page):
    downloads = SOLVE_DOWNLOADS

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._pinned: Pinned | None = None
        self._resets = session.resets
        self._accuracy_checks = AccuracyChecks(session)
        self._last_shown: Result | None = None  # its grid sets the ends of the slice's sliders
        self._restart()

    def _inputs_now(self) -> tuple[object, ...]:
        model, view = self.session.model, self.session.view
        return *Setup.of(model).values.values(), *(getattr(view, key) for key in RUN_KEYS)

    def _restart(self) -> None:
        session, view = self.session, self.session.view
        self._accuracy_checks.close()
        self._inputs = self._inputs_now()
        setup, most_points = Setup.of(session.model), session.most_points

        def make() -> SolveSource:
            if pool := ready_pool():
                return WorkerSolveSource(setup, view, most_points, pool)
            return SolveSource(setup, view, most_points)

        # A table is its owner's alone, and a file may have changed since it was last read.
        if setup.values["potential_file"] is not None or not session.channel.served:
            source: FrameSource = SolveSource(setup, view, most_points)
        else:
            source = shared_source((self._inputs, view.speed, most_points), make)
        assert isinstance(source, SolveSource)
        self._source = source
        self._streamer = session.play(source, self._on_shown)

    def reset(self) -> None:
        self._inputs = ()
        if self.session.view.page == "lessons" or self._resets != self.session.resets:
            self._pinned, self._resets = None, self.session.resets

    def sync(self, visible: bool) -> None:
        if self._inputs != self._inputs_now():
            self._restart()
        builder, speed = self._builder(), self.session.view.speed if self._source.watched else 1.0
        self._streamer.configure(builder, builder.frame, speed, visible)

    def _builder(self) -> SolveFrameBuilder:
        session, pinned = self.session, self._pinned and self._pinned.state
        view = session.view
        cautious = view.units == "um" or session.field_moved
        return SolveFrameBuilder(view.look(session.theme), view.energy == "error", pinned, cautious)

    def _on_shown(self, state: SolveState) -> None:
        self._last_shown, model = state.result, self.session.model
        model.step = state.step
        if state.result.status != "stopped":
            model.result = state.result

    @property
    def actions(self) -> Mapping[str, Action]:
        return {
            **picture_actions(self.session.view, self._last_shown),
            "pin": self._pin,
            "estimate": self._estimate,
            "check_3d": self._accuracy_checks.check_in_3d,
            "close_check": self._accuracy_checks.close,
        }

    def _pin(self, _text: str) -> None:
        state = None if self._pinned else self._streamer.shown
        # Without its step, which holds the solver and could not be sent to a worker process.
        self._pinned = state and Pinned(replace(state, step=None), _descriptions(self._source))

    def download(self, kind: str) -> Download:
        state, view = self._streamer.shown, self.session.view
        return solve_download(kind, self._source, state, self._builder(), view)

    def _estimate(self, _text: str) -> None:
        if (state := self._streamer.shown) is not None:
            self._accuracy_checks.estimate(state.result)

    def _tools(self) -> list[Control]:
        view = self.session.view
        pin = button(
            "pin",
            "Unpin" if self._pinned else "Pin this run",
            pressed=bool(self._pinned),
            title="Keep this run on the plots, to compare the next one with it.",
        )
        title = "Solve again in a larger box and on a finer grid."
        if self._source.watched:
            tools = [speeds(view.speed), pin]
        else:
            tools = [button("levels", "Modes", sends="1", title=_MODES_HINT), pin]
        if view.detailed:
            tools.append(button("estimate", "Estimate error", title=title))
        return tools

    def _pinned_label(self) -> str:
        if self._pinned is None:
            return ""
        species, *rest = self._pinned.descriptions
        if (dim := self._pinned.state.result.problem.grid.dim) != self._source.setup.dim:
            return f"pinned: {species} in {dim}D; go back to {dim}D to see its cloud"
        now = _descriptions(self._source)
        return ", ".join([f"pinned: {species}", *(trait for trait in rest if trait not in now)])

    def content(self) -> Content:
        view, source, streamer = self.session.view, self._source, self._streamer
        energies = {"value": "Value", "error": "Log error"}
        energy_view = segments(
            "energy", "Energy view", view.energy, energies, bare=True, title=_ERROR_HINT
        )
        forms = {
            "solver": solver_controls(view, source.settings),
            "tools": self._tools(),
            "energy": [energy_view] if view.detailed else [],
            **(picture_forms(view, self._last_shown) if self._last_shown else {}),
        }
        texts, blank = {"pinned": escape(self._pinned_label())}, streamer.shown is None
        if blank:
            texts["numbers"] = numbers_html(None)
        if source.error:
            texts |= {"frozen": "", "phase": "No state", "phase_line": ""}
        if status := streamer.status:
            texts["status"] = status
        flags = {
            "stale": blank,
            "transport": source.watched,
            "checked": self._accuracy_checks.show(),
        }
        return Content(forms, texts, flags)
