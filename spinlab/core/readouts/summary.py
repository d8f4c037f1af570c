"""The words of a summary: the symbols of quantities, and the notes on the dropped axes."""

from html import escape
from typing import Any, Protocol

from spinlab.core.grid import AXIS_NAMES
from spinlab.core.messages import Message, PerInterface, Phrase, Setting
from spinlab.core.potentials import Harmonic
from spinlab.core.problem import Problem
from spinlab.core.units import Units

_SYMBOLS = {
    "atoms": "N",
    "magnetization": "M",
    "field": "B",
    "gradient": "b",
    "formula": "V",
    "beta_n": "β_n",
    "beta_s": "β_s",
    "beta_a": "β_a",
    "rotation": "Ω",
    "spin_orbit": "κ",
    "rabi": "Ω_R",
    "raman": "K",
    "damping": "γ",
    "energy": "E",
    "mu": "μ",
    "lam": "λ",
}
# The range of `mean_field_ratio` in which the dropped axes count as frozen. At 0.5 a reduced model's μ is
# off by a tenth or more, and near −0.3 a cigar collapses.
_FROZEN = (-0.15, 0.5)


class Solution(Protocol):
    """What the notes need of a Result."""

    @property
    def problem(self) -> Problem: ...
    @property
    def energy_parts(self) -> dict[str, float]: ...
    @property
    def units(self) -> Units | None: ...
    @property
    def setup(self) -> dict[str, Any] | None: ...


def typeset_symbol(name: str) -> str:
    """The symbol with a true subscript where Unicode has one, such as βₙ, for a plot's label."""
    letter, _, subscript = symbol_of(name).partition("_")
    return letter + subscript.translate(str.maketrans("nsaR", "ₙₛₐᵣ"))


def symbol_of(name: str) -> str:
    """A symbol such as "β_n". A parameter that has none goes by its name, such as "lattice depth"."""
    return _SYMBOLS.get(name, name.replace("_", " "))


def component_name(m: int) -> str:
    """+1, 0 or −1."""
    return f"{m:+d}".replace("-", "−") if m else "0"


def mean_field_ratio(result: Solution) -> float | None:
    """The mean field that an atom feels, over the softest dropped axis' γ. None if none is known.

    Unlike μ/γ it ignores the potential's offset and q, and it is large under strong attraction.
    """
    if result.setup is None or result.problem.grid.dim == 3:
        return None
    felt = 2 * sum(result.energy_parts.get(key, 0.0) for key in ("density", "spin", "singlet"))
    return over_level_spacing(result, felt)


def over_level_spacing(result: Solution, energy: float) -> float:
    """An energy of a Condensate in 1D or 2D, over the γ of its softest dropped axis."""
    trap = (result.units and result.units.trap) or (result.setup or {})["trap"]
    return float(energy * min(trap) / min(trap[result.problem.grid.dim :]))


def is_matched(result: Solution) -> bool:
    """Whether the couplings are matched to a 3D cloud. Those of an attractive one cannot be."""
    asked = (result.setup or {}).get("reduction") == "matched"
    return asked and result.problem.grid.dim < 3 and result.problem.beta_n >= 0


def reduction_note(result: Solution) -> str:
    """What a reader should know of the dropped axes, whether they are frozen or matched."""
    return _matched_note(result) if is_matched(result) else frozen_note(result)


def _matched_note(result: Solution) -> str:
    setup, units, dim = result.setup or {}, result.units, result.problem.grid.dim
    if all(isinstance(term, Harmonic) for term in result.problem.potential.terms):
        note = "The cloud is matched to the 3D one in interaction energy and rms widths."
    else:
        note = (
            "The cloud is matched to the 3D one in interaction energy only: in this potential "
            "their widths may differ."
        )
    if setup.get("couplings"):
        note = (
            f"The couplings are used as given, as those of the {dim}D model. The match sets only "
            "the loss rates, and the 3D cloud that this one stands for."
        )
    trap = (units and units.trap) or ()
    if trap and min(trap) < min(trap[:dim]):
        note += (
            f" The trap units are those of the softest axis, {AXIS_NAMES[trap.index(min(trap))]}, "
            f"although it is dropped: ħω = h × {min(trap):g} Hz."
        )
    return note


def frozen_note(result: Solution) -> str:
    """A sentence if the model takes the dropped axes as frozen and they are not, else nothing."""
    ratio, dim = mean_field_ratio(result), result.problem.grid.dim
    if ratio is None or is_matched(result) or _FROZEN[0] < ratio < _FROZEN[1]:
        return ""
    axes = "y and z axes are" if dim == 1 else "z axis is"
    kind, fate = (
        ("repulsion", "swell sideways") if ratio > 0 else ("attraction", "shrink or collapse")
    )
    offer: Phrase = ""
    if result.problem.beta_n > 0:
        match = PerInterface(("Set ", Setting("reduction", "matched")), app="Press Match to 3D")
        offer = (" ", match, " to get the 3D cloud's interaction energy.")
    cause = (
        f"The {axes} not frozen, though the {dim}D model needs that: the {kind} is "
        f"{abs(ratio):.3g} times the level spacing there, so the real cloud would {fate}."
    )
    return Message((cause, offer), "Check it in 3D.", "not frozen", "reduction")


def count_text(count: int, noun: str) -> str:
    """Such as "1 step" or "1,200 steps"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def html_card(headline: str, rows: str, is_wrong: bool, has_note: bool, footer: str = "") -> str:
    """A summary for a notebook, with a red, amber or green bar. `rows` and `footer` are HTML."""
    colour = "#d55e00" if is_wrong else "#e69f00" if has_note else "#009e73"
    style = f"border-left:4px solid {colour};padding-left:.8em"
    return f'<div style="{style}"><b>{escape(headline)}</b><table>{rows}</table>{footer}</div>'
