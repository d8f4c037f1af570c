"""What a control, a link, a lesson or a gallery card does to the model's parameters and the view."""

from collections.abc import Mapping
from html import escape
from typing import Any, NamedTuple

from spinlab.core import checks
from spinlab.core.grid import AXIS_NAMES
from spinlab.core.messages import InputError, Message, message_of
from spinlab.core.terms import breaking_magnetization, every_term
from spinlab.dynamics.pulses_and_kicks import checked_shares
from spinlab.model.condensate import Condensate
from spinlab.model.description import describe
from spinlab.model.parameter_checks import each_value, is_quantity
from spinlab.model.parameter_parsing import parse_parameter, spin_given
from spinlab.model.parameters import PARAMETERS, TABLE
from spinlab.model.setup import Setup
from spinlab.model.species import SPECIES_KEYS, atom_of
from spinlab.parsing.numbers import parse_number
from spinlab.parsing.units import has_unit
from spinlab.plots.scales import UNITS, scale_of
from spinlab.ui.experiments.draft import text_of
from spinlab.ui.runtime.status_line import app_text
from spinlab.ui.shell.view import VIEW_KEYS, parse_view

# The app's defaults where they differ from the model's. They also fill the gaps in a link.
APP_DEFAULTS = {"magnetization": 0.5}
_MOST_PROBLEMS = 8
# The parameters whose slider comes once for each axis, by the key of that slider.
AXIS_KEYS = {
    f"{row.name}_{name}": (row.name, axis)
    for row in TABLE.values()
    if row.several and row.slider
    for axis, name in enumerate(AXIS_NAMES)
}
# The parameters whose number of axes does not follow the dimension.
AXIS_COUNTS = {"trap": 3, "rabi": 2}
BETA_KEYS = ("beta_n", "beta_s", "beta_a")
MODEL_KEYS = (*PARAMETERS, *SPECIES_KEYS, *AXIS_KEYS, *BETA_KEYS, "free", "trap_frequency")
USUAL_TRAPS = {1: (20, 400, 400), 2: (50, 50, 1000), 3: (200, 200, 200)}


def needing_free_magnetization(values: Mapping[str, Any]) -> str:
    """The label of a parameter among these that does not conserve M, or an empty text."""
    if not breaking_magnetization(values):
        return ""
    given = (name for name in TABLE if name in values)
    return next((TABLE[n].label for n in given if breaking_magnetization({n: values[n]})), "")


def is_complex(values: Mapping[str, Any]) -> bool:
    """Whether these parameters make the wave complex, so that its ground state takes a search."""
    return any(term.is_switched_on and not term.keeps_real for term in every_term(values))


def _scaled_trap(trap: tuple[float, ...], dim: int, along_x: float) -> tuple[float, ...]:
    """With this frequency along x. The other kept axes keep their ratio to it."""
    return (along_x, *(float(f"{f * along_x / trap[0]:.6g}") for f in trap[1:dim]), *trap[dim:])


def axis_values(model: Condensate, name: str) -> list[Any]:
    """A parameter's values as they were typed, one for each axis that it has."""
    row, count = TABLE[name], AXIS_COUNTS.get(name) or int(model.dim)
    value = getattr(model, name)  # a formula's spaces separate nothing
    values = list(each_value(name, value, row.shape != "formulas"))
    if row.shape == "axes" and len(values) == 1:
        return values * count
    return [*values, *[0.0] * count][:count]


def with_shown_unit(model: Condensate, name: str, text: str, laboratory: bool) -> str:
    """The text, with the unit that its control shows if it is a bare number."""
    kind = TABLE[name].kind
    if not (laboratory and kind in UNITS and any(map(str.isdigit, text))) or has_unit(text):
        return text
    if TABLE[name].shape == "formulas" and not is_quantity(text):
        return text
    setup = Setup.of(model)
    return f"{text} {scale_of(kind or '', setup.units, True, setup.atom.g or 0).unit}"


def _direct_changes(model: Condensate, key: str, text: str, laboratory: bool) -> dict[str, Any]:
    """The parameters that the control itself sets, not yet parsed."""
    setup = Setup.of(model)
    if key == "potential_file":  # a visitor must never name a file of the server's
        raise ValueError("A table of the potential has to be uploaded.")
    if key == "species" and text == "own":
        return {"species": describe(setup.atom) | {"name": "Own"}}
    if key in SPECIES_KEYS:
        return {"species": describe(setup.atom) | {key: text}}
    if key == "free":
        return {"magnetization": "free" if text == "true" else 0.0}
    if key == "trap_frequency":
        typed = parse_parameter("trap", [text] * 3)
        return {"trap": _scaled_trap(setup.trap, model.dim, setup.bare("trap", typed)[0])}
    if key in BETA_KEYS:
        betas = dict(zip(BETA_KEYS, setup.betas, strict=True)) | {key: parse_number(key, text)}
        return {"couplings": [beta / setup.atoms for beta in betas.values()][: model.spin + 1]}
    if key in AXIS_KEYS:
        name, axis = AXIS_KEYS[key]
        values = axis_values(model, name)
        values[axis : axis + 1] = [with_shown_unit(model, name, text, laboratory)]
        return {name: values}
    return {key: with_shown_unit(model, key, text, laboratory)}


def _for_dimension(model: Condensate, dim: int) -> dict[str, Any]:
    """What else changes with the dimension: the grid and table go, and the trap is reshaped."""
    changes: dict[str, Any] = {"half_width": None, "intervals": None, "potential_file": None}
    trap, usual, new = Setup.of(model).trap, USUAL_TRAPS[model.dim], USUAL_TRAPS[dim]
    if trap == _scaled_trap(usual, model.dim, trap[0]):  # at most the Trap slider was moved
        along_x = min([float(f"{new[0] * trap[0] / usual[0]:.6g}"), *new[dim:]])
        changes["trap"] = _scaled_trap(new, dim, along_x)
    if dim == 1:
        changes["rotation"] = 0.0
    for name in {name for name, _ in AXIS_KEYS.values()} - AXIS_COUNTS.keys():
        if len(checks.several(getattr(Setup.of(model), name))) > 1:
            values = axis_values(model, name)
            more = values[-1] if TABLE[name].shape == "axes" else 0.0
            changes[name] = tuple([*values, more, more][:dim])
    return changes


def model_changes(
    model: Condensate, key: str, text: str, laboratory: bool = False
) -> dict[str, Any]:
    """The parameters to set when this control is given this text."""
    asked = _direct_changes(model, key, text, laboratory)
    parsed = {name: parse_parameter(name, value, model.spin) for name, value in asked.items()}
    for name, value in parsed.items():
        # "0 Hz" is zero in any trap. As a bare zero, it counts as switched off.
        bare = Setup.of(model).bare(name, value)
        if bare in (0, ()):
            parsed[name] = bare
    same = all(getattr(model, name) == value for name, value in parsed.items())
    if same and not (key == "species" and model.couplings):
        return {}
    breaking = needing_free_magnetization(Setup.of(model).values)
    if parsed.get("magnetization") is not None and breaking:
        raise InputError(
            f"{breaking} does not conserve M.", "Set that to 0 first.", parameter="magnetization"
        )
    if needing_free_magnetization(parsed):
        parsed["magnetization"] = None
    if parsed.keys() & {"species", "trap", "dim", "reduction"}:
        parsed["couplings"] = None
    if "species" in parsed and model.magnetization is not None:
        spin = atom_of(parsed["species"]).spin
        parsed["magnetization"] = max(-spin, min(model.magnetization, spin))
    if "dim" in parsed:
        parsed |= _for_dimension(model, parsed["dim"])
    if parsed.get("formula"):
        parsed["potential_file"] = None
    return parsed


class ParsedSettings(NamedTuple):
    model: dict[str, Any]
    view: dict[str, Any]
    problems: list[Message]


def read_settings(texts: Mapping[str, str], spin: int = 1) -> ParsedSettings:
    """Every value that can be read, and a sentence for each that cannot.

    `spin` holds unless the texts name a species.
    """
    parsed = ParsedSettings({}, {}, [])
    given: dict[str, Any] = dict(texts)
    if own := {key: given.pop(key) for key in SPECIES_KEYS if key in given}:
        given["species"] = {"name": given.get("species", "Own"), **own}
    spin = spin_given(given, spin)
    for name, text in given.items():
        try:
            if name == "potential_file":  # a visitor must never name a file of the server's
                raise ValueError(
                    f"The table {checks.quote(text)} cannot travel in a link. Upload it under "
                    "“Own potential”."
                )
            if name in VIEW_KEYS:
                value = parse_view(name, text)
                if name == "populations" and value is not None:
                    checked_shares(value, spin)
                parsed.view[name] = value
            elif name in PARAMETERS:
                parsed.model[name] = parse_parameter(name, text, spin)
            else:
                raise InputError(checks.unknown("key", name, PARAMETERS + VIEW_KEYS).message.cause)
        except ValueError as error:
            parsed.problems.append(message_of(error))
    if needing_free_magnetization(parsed.model) and "magnetization" not in given:
        parsed.model["magnetization"] = None  # the only value that goes with it
    if parsed.view.get("lesson"):
        parsed.view.setdefault("page", "lessons")
    if parsed.view.get("steps", "").startswith("["):  # they name no cloud, so the link's is meant
        cloud = [f"{name}={text_of(name, given[name])}" for name in parsed.model if name in given]
        parsed.view["steps"] = "\n".join([*cloud, parsed.view["steps"]])
    if parsed.view.get("replay"):
        parsed.view["mode"] = "real-time"
    elif parsed.view.get("classic") or parsed.view.get("steps"):
        parsed.view.setdefault("page", "experiments")
    return parsed


def link_arguments(arguments: Mapping[str, list[bytes]]) -> dict[str, str]:
    """A request's query as text, less what servers and newsletters add to a link."""
    return {
        name: values[-1].decode(errors="replace")
        for name, values in list(arguments.items())[:100]
        if values and not name.startswith(("bokeh-", "utm_", "fbclid", "gclid"))
    }


def link_problems_html(problems: list[Message]) -> str:
    """The notice that lists what was wrong with a link."""
    lines = [escape(app_text(problem)) for problem in problems[:_MOST_PROBLEMS]]
    if more := len(problems[_MOST_PROBLEMS:]):
        lines.append(f"And {more} more.")
    return "<br>• ".join(
        ["<b>Part of this link could not be used,</b> so defaults stand in.", *lines]
    )
