"""Parse a formula into a list of NumPy operations, and run that list.

The text never reaches Python's compiler, so a formula from a link or a file cannot run code.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from spinlab.core import checks
from spinlab.core.messages import InputError, Phrase
from spinlab.parsing import formula_vocabulary as words
from spinlab.parsing.formula_vocabulary import Dimension, DimensionError
from spinlab.parsing.units import KINDS, find_unit

MAX_DEPTH = 50  # levels of nesting, which keeps the parser within Python's recursion limit
_COMPARISONS = ("<", "<=", ">", ">=")
# Functions whose argument may have a unit: those that raise it to a power, those whose arguments
# share it with the result, and those whose result has none.
_KEEPS_UNITS = {"abs": 1, "sqrt": 0.5, "square": 2}
_MATCHES_UNITS = ("min", "max", "mod", "hypot", "clip")
_DROPS_UNITS = ("sign", "step", "unitstep", "heaviside", "atan2")
_UNITS_HINT = (
    "V is an energy (Hz, kHz, nK, µK, Er), x a length (nm, µm, bohr) and t a time (ms, s), as in "
    "500*Hz*exp(-(x/(5*um))^2)*t/(10*ms)."
)

# In postfix order: a number, a variable's or unit's name, or a function with its count of arguments.
Instruction = float | str | tuple[words.Operation, int]


class Program(NamedTuple):
    """A parsed formula: its instructions, the units that it uses, and warnings on its reading."""

    instructions: tuple[Instruction, ...]
    units: tuple[tuple[str, str], ...]  # each unit's name and kind
    cautions: tuple[str, ...]


@lru_cache(maxsize=64)
def parse(text: str) -> Program:
    """Parse a formula, or raise a ValueError that says what is wrong with it."""
    return _Parser(text).program()


class _Parser:
    """Recursive descent with Python's precedence: comparison, sum, product, sign, power, atom.

    Each rule appends its instructions to `output`, and returns the dimension of their value.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.output: list[Instruction] = []
        self.units: dict[str, str] = {}
        self.cautions: list[str] = []
        self.calls: list[str] = []  # the functions whose brackets are open
        self.tokens = words.tokenise(self._decimal_points(words.normalise(text)))[::-1]

    def program(self) -> Program:
        if not self.tokens:
            raise self._error("it is empty. Write for example x**2/2.")
        try:
            dimension = self._comparison(0)
            self._expect("")
            dimension.require_energy()
        except DimensionError as error:
            raise self._error(f"{error}. {_UNITS_HINT}") from None
        return Program(tuple(self.output), tuple(self.units.items()), tuple(self.cautions))

    def _error(self, cause: Phrase) -> InputError:
        return InputError((f"Cannot read the formula {checks.quote(self.text)}: ", cause))

    def _decimal_points(self, text: str) -> str:
        """Read 0,5 as 0.5, except where a comma separates: in max(0,5), and in Mathematica's []."""
        inside = [("", False)]

        def replace(match: re.Match[str]) -> str:
            found, (function, separates) = match[0], inside[-1]
            if found[-1] in words.BRACKETS:
                name = words.canonical_name(match[1] or "")
                inside.append((name, name in words.ARGUMENTS or (bool(name) and found[-1] == "[")))
            elif found in words.BRACKETS.values():
                del inside[max(1, len(inside) - 1) :]
            elif not separates and "." not in found:
                decimal = found.replace(",", ".")
                if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", found):
                    raise self._error(
                        f"{found} is ambiguous. Write {found.replace(',', '')} or {decimal}."
                    )
                if hint := words.SECOND_ARGUMENT.get(function):
                    self.cautions.append(
                        f"In the formula, {found} was read as the number {decimal}, since "
                        f"{function} takes one argument. If you mean that, write {decimal}. {hint}"
                    )
                return decimal
            return found

        opening = r"(?:([A-Za-z]\w*)\s*(?:\*\*\s*[0-9]+\s*)?\.?)?[(\[{]"
        return re.sub(rf"{opening}|[)\]}}]|[0-9.]*[0-9],[0-9]+(?:\.[0-9])?", replace, text)

    def _take(self, *wanted: str) -> str | None:
        """Consume and return the next token if it is one of these."""
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def _expect(self, wanted: str) -> None:
        """Consume this token, or raise an error. "" stands for the end of the formula."""
        found = self.tokens.pop() if self.tokens else ""
        if found == wanted:
            return
        if not found or wanted == ",":
            raise self._error(f"a {wanted!r} is missing.")
        hint = words.HINTS.get(found, "")
        if found == "," and self.calls:
            name = self.calls[-1]
            count = ("one argument", "two arguments", "three")[words.ARGUMENTS.get(name, 1) - 1]
            hint = f"{name} takes {count}. {words.SECOND_ARGUMENT.get(name, '')}"
        elif not hint and (found[0].isalnum() or found in "([{|√"):
            hint = "Write products with *, as in 2*x."
        raise self._error(f"{checks.quote(found)} is not expected here. {hint}".strip())

    def _apply(self, operator: str) -> None:
        self.output.append((words.OPERATORS[operator], 2))

    def _comparison(self, depth: int) -> Dimension:
        """1 where it holds, else 0. As on paper, a < x < b is (a < x)*(x < b)."""
        left = self._sum(depth)
        middle: list[Instruction] = []
        while operator := self._take(*_COMPARISONS):
            chained = bool(middle)
            self.output += middle
            start = len(self.output)
            left += self._sum(depth)
            middle = self.output[start:]
            self._apply(operator)
            if chained:
                self._apply("*")
                if self._take(*_COMPARISONS) or len(self.output) > 10_000:
                    raise self._error("it chains too many comparisons. Multiply them instead.")
        return Dimension() if middle else left

    def _sum(self, depth: int) -> Dimension:
        dimension = self._product(depth)
        while operator := self._take("+", "-"):
            dimension += self._product(depth)
            self._apply(operator)
        return dimension

    def _product(self, depth: int) -> Dimension:
        dimension = self._signed(depth)
        while operator := self._take("*", "/"):
            dimension *= self._signed(depth) ** (1 if operator == "*" else -1)
            self._apply(operator)
        return dimension

    def _signed(self, depth: int) -> Dimension:
        if depth > MAX_DEPTH:
            raise self._error(f"it is nested more than {MAX_DEPTH} levels deep. Simplify it.")
        if sign := self._take("+", "-"):
            dimension = self._signed(depth + 1)
            if sign == "-":
                self.output.append((np.negative, 1))
            return dimension
        dimension = self._atom(depth)
        if self._take("**"):
            start = len(self.output)
            return self._power(dimension, self._signed(depth + 1), start)
        return dimension

    def _power(self, base: Dimension, exponent: Dimension, start: int) -> Dimension:
        """Append a power, whose exponent is `output[start:]`, and return its dimension."""
        exponent.require_dimensionless("an exponent")
        instructions = self.output[start:]
        self._apply("**")
        if any(isinstance(instruction, str) for instruction in instructions):
            base.require_dimensionless("the base of a varying power")
            return Dimension()
        with np.errstate(all="ignore"):
            value = float(run_instructions(instructions, {}))
        return base**value if abs(value) < 1e3 else Dimension()

    def _atom(self, depth: int) -> Dimension:
        """A bracketed formula, a number with any unit, a name, or a call of a function."""
        if not self.tokens:
            raise self._error("it ends where a number or a name should follow.")
        token = self.tokens.pop()
        name = words.canonical_name(token)
        if closing := words.BRACKETS.get(token) or (token == "|" and token):
            dimension = self._comparison(depth + 1)
            self._expect(closing)
            if token == "|":
                self.output.append((np.abs, 1))
            return dimension
        if re.fullmatch(words.NUMBER, token):
            self.output.append(float(name.replace("d", "e")))
            if self.tokens and self._may_be_unit(self.tokens[-1]) and find_unit(self.tokens[-1]):
                dimension = self._signed(depth + 1)  # x/5 um is x/(5*um), as on paper
                self._apply("*")
                return dimension
        elif name in words.VARIABLES and token != "T":
            self.output.append(name)
            return Dimension.of_variable(name)
        elif name in words.CONSTANTS:
            self.output.append(words.CONSTANTS[name])
        elif name in words.FUNCTIONS:
            return self._function(name, depth)
        elif name == "frac" and self.tokens[-1:] == ["{"]:
            dimension = self._atom(depth + 1) * self._atom(depth + 1) ** -1
            self._apply("/")
            return dimension
        elif token.isidentifier():
            return self._unit(token)
        else:
            raise self._error(f"{token!r} stands where a number or a name should.")
        return Dimension()

    def _unit(self, token: str) -> Dimension:
        """A name that is no variable, constant or function, and so must be a unit."""
        unit = find_unit(token) if self._may_be_unit(token) else None
        if unit is None:
            names = [*words.VARIABLES, *words.CONSTANTS, *words.FUNCTIONS, "Hz", "nK", "Er", "um"]
            if hint := words.HINTS.get(token.lower()):
                raise self._error(f"Unknown name {token!r}. {hint}")
            raise self._error(checks.unknown("name", token, names).message)
        kinds = [k for k in ("energy", "length", "time") if unit.measures in KINDS[k].measures]
        if not kinds:
            raise DimensionError(f"{token} is the unit of a {unit.measures}")
        self.output.append(token)
        self.units[token] = kinds[0]
        keeps = (*_KEEPS_UNITS, *_MATCHES_UNITS, *_DROPS_UNITS, "where", "pow")
        if unit.measures == "frequency" and any(name not in keeps for name in self.calls):
            # In sin(2*pi*50*Hz*t) a hertz is one per second, not the energy h × 1 Hz.
            self.output += [2 * np.pi, (np.divide, 2)]
            return Dimension.of_unit("time") ** -1
        return Dimension.of_unit(kinds[0])

    def _may_be_unit(self, token: str) -> bool:
        """Whether a token that spells a unit is meant as one.

        The m of 0.5*m*x^2 is a mass and a0 a parameter, but the m of 5e-6*m is a metre.
        """
        if token in ("m", "K", "J"):
            last = self.output[-1] if self.output else None
            return isinstance(last, float) and 0 < last < 1e-3
        return token.lower() not in ("a0", "a_0", "g", "sec")

    def _function(self, name: str, depth: int) -> Dimension:
        """A call, with an optional power after the name, as in sin^2(x)."""
        if not self._take("**"):
            return self._call(name, depth)
        braced = self._take("{")
        power = self.tokens.pop() if self.tokens else ""
        if not re.fullmatch("[1-9][0-9]?", power) or (braced and not self._take("}")):
            raise self._error(
                f"write the power after the brackets, as in {name}(x)^2. The inverse of sin is asin."
            )
        dimension = self._call(name, depth)
        self.output.append(float(power))
        self._apply("**")
        return dimension ** int(power)

    def _call(self, name: str, depth: int) -> Dimension:
        if not (opening := self._take(*words.BRACKETS)):
            raise self._error(f"{name} needs brackets, as in {name}(x).")
        self.calls.append(name)
        arguments, start = [self._comparison(depth + 1)], 0
        if name == "heaviside" and self.tokens[-1:] != [","]:
            name = "step"
        for _ in range(1, words.ARGUMENTS.get(name, 1)):
            self._expect(",")
            start = len(self.output)
            arguments.append(self._comparison(depth + 1))
        self._expect(words.BRACKETS[opening])
        self.calls.pop()
        if name == "heaviside" and self.output[start:] not in ([0], [0.5], [1]):
            raise self._error("heaviside's second argument is 0, 0.5 or 1. Write step(x - 1.5).")
        if name == "pow":
            return self._power(arguments[0], arguments[1], start)
        self.output.append((words.FUNCTIONS[name], len(arguments)))
        return _dimension_of(name, arguments)


def _dimension_of(function: str, arguments: list[Dimension]) -> Dimension:
    """The dimension of a function's value, given those of its arguments."""
    if function in _KEEPS_UNITS:
        return arguments[0] ** _KEEPS_UNITS[function]
    if function in _MATCHES_UNITS:
        return sum(arguments[1:], arguments[0])
    if function == "where":
        return arguments[1] + arguments[2]
    if function not in _DROPS_UNITS:
        arguments[0].require_dimensionless(f"{function}(…)")
    return Dimension()


def run_instructions(instructions: Sequence[Instruction], names: Mapping[str, Any]) -> Any:
    """Evaluate instructions on a stack. `names` has the values of the variables and units."""
    stack: list[Any] = []
    for instruction in instructions:
        if isinstance(instruction, tuple):
            function, count = instruction
            stack[-count:] = [function(*stack[-count:])]
        else:
            stack.append(names[instruction] if isinstance(instruction, str) else instruction)
    return stack[0]
