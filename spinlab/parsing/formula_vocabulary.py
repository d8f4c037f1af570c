"""What a formula is made of: its functions, constants and operators, and their dimensions.

Formulas pasted from Python, MATLAB, Mathematica, R or LaTeX are first rewritten in one spelling.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erf, erfc

from spinlab.core.grid import AXIS_NAMES
from spinlab.parsing.numbers import caret_powers

Operation = Callable[..., Any]


def _reciprocal(function: Operation) -> Operation:
    return lambda x: 1 / function(x)


def _as_float(comparison: Operation) -> Operation:
    """A comparison that gives 1.0 or 0.0, since NumPy cannot subtract or negate booleans."""
    return lambda a, b: 1.0 * comparison(a, b)


FUNCTIONS: dict[str, Operation] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "ln": np.log, "log10": np.log10,
    "log2": np.log2, "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin,
    "acos": np.arccos, "atan": np.arctan, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "sec": _reciprocal(np.cos), "csc": _reciprocal(np.sin), "cot": _reciprocal(np.tan),
    "sech": _reciprocal(np.cosh), "csch": _reciprocal(np.sinh), "coth": _reciprocal(np.tanh),
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh, "erf": erf, "erfc": erfc,
    "sign": np.sign, "floor": np.floor, "ceil": np.ceil, "square": np.square,
    "step": lambda x: np.heaviside(x, 0.5), "unitstep": lambda x: np.heaviside(x, 1.0),
    "heaviside": np.heaviside, "min": np.minimum, "max": np.maximum, "pow": np.power,
    "mod": np.mod, "atan2": np.arctan2, "hypot": np.hypot, "where": np.where, "clip": np.clip,
}  # fmt: skip
# The number of arguments of each function that takes more than one.
ARGUMENTS = {
    "min": 2, "max": 2, "pow": 2, "mod": 2, "atan2": 2, "hypot": 2, "heaviside": 2,
    "where": 3, "clip": 3,
}  # fmt: skip
# These take a second argument in other languages, which disagree about its place.
SECOND_ARGUMENT = {
    "log": "For another base, write log(x)/log(10).",
    "ln": "For another base, write log(x)/log(10).",
    "atan": "For the angle of a point, write atan2(y, x).",
}
CONSTANTS = {"pi": np.pi, "e": np.e}
VARIABLES = (*AXIS_NAMES, "r", "t")
OPERATORS: dict[str, Operation] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "<": _as_float(np.less), "<=": _as_float(np.less_equal),
    ">": _as_float(np.greater), ">=": _as_float(np.greater_equal),
}  # fmt: skip
BRACKETS = {"(": ")", "[": "]", "{": "}"}

_ALIASES = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "fabs": "abs", "absolute": "abs", "sgn": "sign", "ceiling": "ceil", "power": "pow",
    "minimum": "min", "maximum": "max", "fmin": "min", "fmax": "max", "pmin": "min", "pmax": "max",
    "heavisidetheta": "step", "boole": "abs", "ifelse": "where", "if": "where", "√": "sqrt",
}  # fmt: skip
_CONDITIONS = "Write a condition as a factor, as in 5*(x>0)*(x<2), or as where(x>0, 5, 0)."
# What an error recommends for a word or sign that a formula cannot hold.
HINTS = {
    **dict.fromkeys(("&", "?", "and", "or", "if", "else", "piecewise", "=", "!"), _CONDITIONS),
    "%": "For a remainder, write mod(x, 2).",
    "sinc": "Languages differ on sinc. Write sin(x)/x or sin(pi*x)/(pi*x), kept away from x = 0.",
    **dict.fromkeys(("h", "kb", "k_b"), "Hz and nK are energies already: write 50*Hz or 50*nK."),
    **dict.fromkeys(("rho", "ρ"), "For the distance from the z axis, write hypot(x, y)."),
    **dict.fromkeys(("phi", "theta", "φ", "θ"), "For the angle, write atan2(y, x)."),
    **dict.fromkeys(
        ("m", "hbar", "ħ", "omega", "ω", "w"),
        "In trap units ħ, the mass and ω are 1, so the harmonic trap is x^2/2.",
    ),
}

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{_DIGITS}\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
# MATLAB's and Julia's .* and sin.(x) are one token, whose dot is then dropped.
_TOKEN = re.compile(rf"{NUMBER}|[^\W\d]\w*|\*\*|(?<=[\w)\]| ])\.(?:\*\*|[-+*/(])|[<>]=|\S")
_SIGNS = str.maketrans({
    "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/", "^": "**", "π": " pi ",
    "≤": "<=", "≥": ">=", "$": " ",
})  # fmt: skip
_ARGUMENT_LIST = r"[(\[][\w, ]*[)\]]"
# Patterns and their replacements, applied in this order.
_REWRITES = (
    (rf"^[\s$]*(?![xyzrt]\b)\w*\s*(?:{_ARGUMENT_LIST})?\s*(?::?=(?!=)|<-(?=\s))", ""),  # V(x) =
    # The head of a function in Python, MATLAB or R.
    (rf"^\s*(?:lambda [\w, ]*:|(?:@|function)\s*{_ARGUMENT_LIST})", ""),
    (r";\s*$", ""),
    # A module's name before a function.
    (r"\b(?:(?:np|numpy|jnp|math|Math|scipy|sp|special|sympy|torch)\.|std::)+(?=[A-Za-z])", ""),
    (r"(?<=[0-9.])\*\^(?=[-+]?[0-9])", "e"),  # Mathematica's 1.5*^-3
    (r"\\(?:cdot|times)", "*"),  # LaTeX, as is the next
    (r"\\(?:left|right|[,;! ])|\\(?=[A-Za-z])", " "),
)


def normalise(text: str) -> str:
    """Remove what other languages put around a formula, and use ASCII operators."""
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return caret_powers(text).translate(_SIGNS)


def tokenise(text: str) -> list[str]:
    """Split a normalised formula into numbers, names and operators."""
    return [t[1:] if re.match(r"\.\D", t) else t for t in _TOKEN.findall(text)]


def canonical_name(token: str) -> str:
    """The name by which `FUNCTIONS` knows this token: "ArcSin" is "asin"."""
    name = token.lower() if token.isascii() else token
    return _ALIASES.get(name, name)


Powers = tuple[float, ...]  # of energy, length and time

_DIMENSIONLESS: Powers = (0, 0, 0)
_POWERS: dict[str, Powers] = {"energy": (1, 0, 0), "length": (0, 1, 0), "time": (0, 0, 1)}
_MOST_CANDIDATES = 64  # products multiply their number, so only the simplest are kept


class DimensionError(ValueError):
    """Units that do not fit together. The parser adds the formula to the message."""


@dataclass(frozen=True)
class Dimension:
    """The possible dimensions of a part of a formula, and whether any unit is written in it.

    A bare number is in trap units, so x may count as a length or as dimensionless, and a formula
    without units always passes. The operators give the dimension of a product, a power and a sum.
    """

    candidates: frozenset[Powers] = frozenset({_DIMENSIONLESS})
    has_units: bool = False

    @classmethod
    def of_unit(cls, kind: str) -> "Dimension":
        return cls(frozenset({_POWERS[kind]}), has_units=True)

    @classmethod
    def of_variable(cls, name: str) -> "Dimension":
        """A coordinate is a length or dimensionless, but t is only a time.

        Otherwise 50*Hz*t could pass for an energy, and be off by 2π.
        """
        candidates = {_POWERS["time"]} if name == "t" else {_POWERS["length"], _DIMENSIONLESS}
        return cls(frozenset(candidates))

    @property
    def _allowed(self) -> frozenset[Powers]:
        """The candidates. A part without units is in trap units, so it may be dimensionless."""
        return self.candidates if self.has_units else self.candidates | {_DIMENSIONLESS}

    def __mul__(self, other: "Dimension") -> "Dimension":
        products = {
            tuple(round(i + j, 9) for i, j in zip(a, b, strict=True))
            for a in self.candidates
            for b in other.candidates
        }
        simplest = sorted(products, key=lambda powers: sum(map(abs, powers)))[:_MOST_CANDIDATES]
        return Dimension(frozenset(simplest), self.has_units or other.has_units)

    def __pow__(self, exponent: float) -> "Dimension":
        scaled = (tuple(round(i * exponent, 9) for i in powers) for powers in self.candidates)
        return Dimension(frozenset(scaled), self.has_units)

    def __add__(self, other: "Dimension") -> "Dimension":
        ours, theirs = self._allowed, other._allowed
        if common := ours & theirs:
            candidates = common | ((ours | theirs) & {_DIMENSIONLESS})
        elif _DIMENSIONLESS in ours | theirs:
            candidates = theirs if _DIMENSIONLESS in ours else ours
        else:
            raise DimensionError("it adds or compares values whose units are of different kinds")
        return Dimension(candidates, self.has_units or other.has_units)

    def require_dimensionless(self, place: str) -> None:
        if _DIMENSIONLESS not in self._allowed:
            raise DimensionError(f"the units in {place} do not cancel")

    def require_energy(self) -> None:
        if not self._allowed & {_DIMENSIONLESS, _POWERS["energy"]}:
            raise DimensionError("its units do not make an energy")
