"""The lab: the model's controls at the side, and the chosen mode in the middle."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from spinlab.core import checks
from spinlab.core.potentials import Tabulated
from spinlab.files import setups
from spinlab.model.condensate import Condensate
from spinlab.model.parameters import TABLE
from spinlab.model.setup import Setup
from spinlab.parsing import potential_file
from spinlab.ui.experiments.draft import view_of_upload
from spinlab.ui.export.downloads import files_menu
from spinlab.ui.lab.parameter_controls import controls_of
from spinlab.ui.lab.sidebar import in_use, side_forms
from spinlab.ui.runtime import component
from spinlab.ui.runtime.controls import Forms, button, segments
from spinlab.ui.shell.routes import LEVELS, MODES, REPLAY, Route, labels
from spinlab.ui.shell.session import Action, Content, Page, Session, Upload
from spinlab.ui.shell.view import View

_MODES_HINT = (
    "Imaginary time shows the computer lowering the energy step by step. Instant shows only the "
    "result, the ground state. Real time shows how the atoms really move."
)
_MODE_FORMS = (
    "solver", "tools", "picture", "planes", "cut", "energy", "operations", "populations", "ladder",
)  # fmt: skip


def _route_of(view: View) -> Route:
    if view.replay:
        return REPLAY
    return LEVELS if view.levels and view.mode != "real-time" else MODES[view.mode]


def _read_table(model: Condensate, name: str, data: bytes) -> dict[str, Any]:
    """The parameters to set for an uploaded table of the potential."""
    table = potential_file.parse_potential(data, name)
    table.require_dimension(model.dim)
    return {"potential_file": table, "formula": None}


def _read_setup(model: Condensate, name: str, data: bytes) -> dict[str, Any]:
    """The parameters to set for an uploaded set-up. Those that it omits get their defaults.

    One with steps gives the settings that open it on the Experiments page.
    """
    if setups.parse_toml(data, name).is_experiment:
        return view_of_upload(name, data)
    parameters = Setup.of(Condensate()).values | setups.parse_setup(data, name)
    if wanted := parameters["potential_file"]:
        # The name is only compared with the visitor's own upload: no file of the server is read.
        wanted = wanted.replace("\\", "/").rpartition("/")[2]
        if not (
            isinstance(model.potential_file, Tabulated) and model.potential_file.name == wanted
        ):
            raise ValueError(
                f"This set-up uses the table {checks.quote(wanted)}. Upload that under “Own "
                "potential”, and then open the set-up again."
            )
        parameters["potential_file"] = model.potential_file
    return parameters


class Lab(Page):
    """It leaves the middle to a mode, itself a `Page`."""

    layout = component.layout("lab.html")

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._route = _route_of(session.view)
        self._mode: Page = self._route.load()(session)
        # Fixed when a set-up is opened, so that no control moves away from under the pointer.
        self._featured = in_use(session.model)
        self._side_inputs: tuple[object, ...] = ()
        self._side: Forms = {}

    @property
    def actions(self) -> Mapping[str, Action]:
        def remove_table(_text: str) -> None:
            self.session.model.potential_file = None

        def switch_details(_text: str) -> None:
            self.session.view.choose("details", not self.session.view.detailed)

        own = {"remove_table": remove_table, "switch_details": switch_details}
        return {"save": self._mode.save, **self._mode.actions, **own}

    @property
    def uploads(self) -> Mapping[str, Upload]:
        model = self.session.model
        return {
            "table": Upload(potential_file.MAX_BYTES, partial(_read_table, model)),
            "setup": Upload(setups.MAX_BYTES, partial(_read_setup, model)),
        }

    def sync(self, visible: bool) -> None:
        route, before = _route_of(self.session.view), self._route
        if route.home != before.home:
            self._mode.sync(False)
            self._route, self._mode = route, route.load()(self.session)
        self._mode.sync(visible)

    def reset(self) -> None:
        self._featured = in_use(self.session.model)
        self._mode.reset()

    def _side_forms(self) -> Forms:
        """The side panel, which takes 1 ms to describe and so is kept until its inputs change.

        No other control depends on the value of a fixed M, so a change of M alone renews only its
        own slider. The exception is a matched reduction, whose couplings may follow M.
        """
        model, view = self.session.model, self.session.view
        values = Setup.of(model).values
        only_own_slider = values["magnetization"] is not None and values["reduction"] != "matched"
        if only_own_slider:
            values = values | {"magnetization": "fixed"}
        if (inputs := (values, dict(vars(view)), self._featured)) != self._side_inputs:
            self._side_inputs, self._side = inputs, side_forms(model, view, self._featured)
        elif only_own_slider:
            (slider,) = controls_of(model, TABLE["magnetization"], view.units == "um")
            physics = [slider if c["key"] == slider["key"] else c for c in self._side["physics"]]
            self._side = self._side | {"physics": physics}
        return self._side

    def content(self) -> Content:
        view = self.session.view
        modes = [segments("mode", "Mode", view.mode, labels(MODES), bare=True, title=_MODES_HINT)]
        title = "Show more curves, and the solver's numbers."
        details = button("switch_details", "Details", pressed=view.detailed, title=title)
        # The forms that a mode fills start empty, so that none keeps another mode's controls.
        blank: Forms = {name: [] for name in _MODE_FORMS}
        overrides = self._mode.control_overrides()
        forms = blank | {
            name: [c | overrides[c["key"]] if c["key"] in overrides else c for c in controls]
            for name, controls in self._side_forms().items()
        }
        forms |= {"modes": modes, "details": [details], "files": files_menu(self._mode.downloads)}
        again = "Go back to the set-up that spinlab opens with."
        forms["reset"] = [button("reset", "Reset", title=again)] if view.page == "lab" else []
        flags = {"mode": view.mode, "details": view.detailed, "checked": False}
        return Content(forms, flags=flags) | self._mode.content()
