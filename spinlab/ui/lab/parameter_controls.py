"""The slider or text box of any row of the model's table, in the units of the screen."""

import math
from typing import Any

from spinlab.core import checks
from spinlab.core.grid import AXIS_NAMES
from spinlab.core.readouts.summary import symbol_of
from spinlab.model.condensate import Condensate
from spinlab.model.parameter_checks import is_quantity
from spinlab.model.parameters import Parameter
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import as_text
from spinlab.parsing.units import has_unit, split_unit
from spinlab.plots.scales import UNITS, Scale, scale_of
from spinlab.ui.runtime.controls import Control, note, segments, slider, textbox
from spinlab.ui.shell.model_changes import AXIS_COUNTS, axis_values

_WITH_SYMBOL = (
    "atoms", "magnetization", "q", "field", "p", "gradient", "rotation", "spin_orbit", "rabi", "raman",
)  # fmt: skip
_LOWEST_TRAP, _HIGHEST_TRAP = 2.0, 2000.0  # Hz
# In place of the table's help, which also has to serve Python and the command line.
_HELP = {
    "atoms": "More atoms push the cloud wider.",
    "magnetization": "This is the average of m over all atoms.",
    "field": "A field turns pairs of up and down atoms into sideways ones (m = 0).",
    "q": "This extra energy of up and down atoms adds to the field's, and may be negative.",
    "p": "A positive p lowers the energy of spins that point up. It matters only if M is free.",
    "gradient": "A field that grows along x pulls up and down atoms to opposite sides.",
    "rotation": "Turn the trap, and vortices enter.",
    "lattice_depth": "Laser light cuts the cloud into slices.",
    "lattice_period": "This is the distance between two slices, in oscillator lengths a or in µm.",
    "trap": "The lowest frequency, ω, sets the trap units.",
    "spin_orbit": "This ties each atom's spin to its motion. M can then no longer be held fixed.",
    "rabi": "A field across the main one turns the spins. M can then no longer be held fixed.",
    "raman": "Two laser beams make the transverse field wind along x, K radians in each unit length.",
    "reduction": "Frozen axes cannot swell. Matched ones give the real 3D cloud's interaction energy.",
    "half_width": "The computed box reaches this far from the centre.",
    "intervals": "The grid cuts the box into this many parts. Give one number, or one for each axis.",
    "formula": "This potential energy replaces the trap. It may use units, as in 500*Hz.",
}


def round_step(size: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    decade = 10 ** math.floor(math.log10(size))
    return min((k * decade for k in (1, 2, 5, 10)), key=lambda step: abs(math.log(step / size)))


def symbol_label(words: str, name: str) -> str:
    """A control's label as HTML: these words, and the symbol of this parameter."""
    symbol, _, subscript = symbol_of(name).partition("_")
    return f"{words} <i>{symbol}{f'<sub>{subscript}</sub>' if subscript else ''}</i>"


def _help(row: Parameter) -> str:
    return _HELP.get(row.name, row.help)


def shown_scale(setup: Setup, row: Parameter, lab_units: bool) -> Scale:
    """The factor and unit in which this parameter's control shows it."""
    if not (lab_units and row.kind in UNITS):
        return Scale(1.0, row.unit)
    return scale_of(row.kind or "", setup.units, True, setup.atom.g or 0)


def _slider(
    row: Parameter, key: str, label: str, typed: Any, bare: float, scale: Scale, **more: Any
) -> Control:
    """A slider at the value `bare`, in trap units.

    Its box shows what was `typed`, which may have a unit, a word, or a value for each axis. While
    that holds a formula, there is only the box.
    """
    texts = (part for part in checks.several(typed) if isinstance(part, str))
    if row.shape == "formulas" and not all(map(is_quantity, texts)):
        return textbox(key, label, as_text(typed, row.name), parameter=row.name, **more)
    assert row.slider is not None
    low, high, step, log = row.slider
    if scale.factor != 1:
        step = round_step(step * abs(scale.factor))
        low, high = sorted(end * scale.factor / step for end in (low, high))
        low, high = math.ceil(low) * step, math.floor(high) * step
    place = bare if scale.factor == 1 else float(f"{bare * scale.factor:.5g}") + 0.0
    control = slider(key, label, place, low, high, step, log=log, unit=scale.unit, **more)
    control["parameter"] = row.name
    if has_unit(typed) and split_unit(typed)[1] == scale.unit:
        control["text"] = split_unit(typed)[0]
    elif not isinstance(typed, int | float):
        control |= {"text": as_text(typed), "unit": ""}
    return control


def _slider_positions(setup: Setup, name: str) -> tuple[float, ...]:
    """A parameter's values without their units. A formula counts as 0."""
    try:
        values = checks.several(getattr(setup, name) or 0)
        return tuple(value if isinstance(value, int | float) else 0 for value in values)
    except ValueError:  # a unit that has no meaning in this set-up, as the status says
        return (0,)


def _textbox(setup: Setup, row: Parameter, scale: Scale) -> Control:
    value = setup.as_dict()[row.name]
    if scale.factor != 1 and value is not None and not any(map(has_unit, checks.several(value))):
        value = [float(f"{each * scale.factor:.5g}") for each in checks.several(value)]
    hint = "r^2/2 + 30*exp(-x^2)" if row.name == "formula" else "chosen for you"
    compact = row.shape != "text"
    label = scale.label(row.label)
    return textbox(row.name, label, value, placeholder=hint, compact=compact, help=_help(row))


def trap_slider(model: Condensate) -> Control:
    """One slider for the whole trap: its frequency along x, which the other kept axes follow."""
    trap = Setup.of(model).trap
    help_line = "A higher frequency squeezes the cloud."
    if model.formula or model.potential_file is not None:
        help_line = "Your own potential holds the cloud. This frequency only sets the units."
    # A kept axis may not be stiffer than a frozen one.
    frozen = trap[model.dim :] if model.reduction == "frozen" else ()
    highest = min(frozen, default=_HIGHEST_TRAP) * trap[0] / max(trap[: model.dim])
    lowest = min(_LOWEST_TRAP, highest / 10)
    more = {"log": True, "unit": "Hz", "help": help_line, "parameter": "trap"}
    return slider("trap_frequency", "Trap", trap[0], lowest, highest, 0.025, **more)


def controls_of(model: Condensate, row: Parameter, lab_units: bool) -> list[Control]:
    """A row's controls: a switch, a text box, or a slider and one more for each axis."""
    setup, row = Setup.of(model), row.for_spin(model.spin)
    name, scale = row.name, shown_scale(setup, row, lab_units)
    if row.choices:
        options = {word: word.capitalize() for word in row.choices}
        return [segments(name, row.label, getattr(model, name), options, help=_help(row))]
    if row.slider is None:
        return [_textbox(setup, row, scale)]
    bare, typed, help_line = _slider_positions(setup, name), setup.as_dict()[name], _help(row)
    label = symbol_label(row.label, name) if name in _WITH_SYMBOL else row.label
    if not row.several or (model.dim == 1 and name not in AXIS_COUNTS):
        typed = typed if not isinstance(typed, tuple) or len(typed) > 1 else (*typed, 0.0)[0]
        return [_slider(row, name, label, typed, bare[0], scale, help=help_line)]
    each = axis_values(model, name)
    places = bare * len(each) if row.shape == "axes" else (*bare, 0, 0)
    axes = [
        _slider(row, f"{name}_{axis}", f"along <i>{axis}</i>", value, place, scale, compact=True)
        | {"name": f"{row.label} along {axis}"}
        for axis, value, place in zip(AXIS_NAMES, each, places, strict=False)
    ]
    if row.shape == "tuple":
        axes[-1]["help"] = help_line
        return [note(name, f"<b>{label}</b>"), *axes]
    if row.shape == "formulas":
        axes[-1]["help"] = "Each box also takes a formula, such as 0.5*x."
    is_single = len(set(each)) == 1 if row.shape == "axes" else not each[1]
    whole = each[0] if is_single else typed
    return [_slider(row, name, label, whole, bare[0], scale, help=help_line), *axes]
