"""A potential typed as text. It is read by a parser of our own, and never run as code."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import AXIS_NAMES, Field
from spinlab.core.messages import InputError, PerInterface
from spinlab.core.potentials import Potential
from spinlab.parsing.formula_parser import Instruction, Program, parse, run_instructions
from spinlab.parsing.formula_vocabulary import FUNCTIONS, OPERATORS
from spinlab.parsing.text_files import builtin_str
from spinlab.parsing.units import Scales, conversion_factor, require_unit

MAX_LENGTH = 1000
_SLAB = 65_536  # points evaluated at once, so that a deep formula holds only small temporaries


@dataclass(frozen=True, repr=False)
class Formula(Potential):
    """V written with x, y, z, r = |x|, pi, e, + - * / ^ and the usual functions.

    In a Condensate it may use units, and in real time `t`. `given` pairs those names with their
    values in trap units, once they are known.

    >>> double_well = sl.Formula("x^2/2 + 5*exp(-x^2)")
    >>> shaken = sl.Formula("(x - sin(t))^2/2")
    """

    text: str
    given: tuple[tuple[str, float], ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise checks.refusal(
                "formula", f"must be text like 'x**2/2', got {checks.quote(self.text)}."
            )
        if len(self.text) > MAX_LENGTH:
            raise ValueError(
                f"The formula has {len(self.text):,} characters; the limit is {MAX_LENGTH:,}. "
                "Shorten it, or give the potential as a table."
            )
        object.__setattr__(self, "text", builtin_str(self.text))
        object.__setattr__(self, "given", tuple(sorted(dict(self.given).items())))
        parse(self.text)

    def __repr__(self) -> str:
        given = f", given={self.given}" if self.given else ""
        return f"Formula(text={self.text!r}{given})"

    @property
    def _program(self) -> Program:
        return parse(self.text)

    @property
    def cautions(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._program.cautions

    @property
    def moves(self) -> bool:
        """Whether it depends on a time that is not yet given."""
        return "t" in self._program.instructions and "t" not in dict(self.given)

    def at(self, time: float) -> "Formula":
        """The potential at this time, in trap units. It no longer moves."""
        if "t" not in self._program.instructions:
            return self
        return replace(self, given=(*self.given, ("t", checks.number("t", time) + self._elapsed)))

    def from_time(self, time: float) -> "Formula":
        """The same formula for a clock that starts when its own t has reached this time."""
        return replace(self, given=(*self.given, ("elapsed", time))) if self.moves else self

    @property
    def _elapsed(self) -> float:
        return dict(self.given).get("elapsed", 0.0)

    def at_points(self, points: Sequence[Field]) -> Callable[[Field], Field]:
        """V at a few points, one array for each axis, as a function of times: a row for each."""
        self.at(0.0)._require_known(len(points))

        @np.errstate(all="ignore")
        def values(times: Field) -> Field:
            found = self._run(list(points), t=times[:, None] + self._elapsed)
            return np.broadcast_to(found, (len(times), len(points[0])))

        return values

    def conditions(self) -> list[Callable[[Field], Field]]:
        """Piecewise constant functions of t alone, which change wherever the formula switches."""

        @np.errstate(all="ignore")
        def values(instructions: Sequence[Instruction], times: Field) -> Field:
            return run_instructions(
                instructions, dict(self.given) | {"t": times[:, None] + self._elapsed}
            )

        return [partial(values, part) for part in time_conditions(self._program.instructions)]

    def in_trap_units(self, scales: Scales) -> "Formula":
        """With each of its units given the value that it has in this trap."""
        values = tuple(
            (name, conversion_factor(require_unit("formula", name, kind), kind, scales))
            for name, kind in self._program.units
        )
        return replace(self, given=self.given + values)

    def __call__(self, *coordinates: Field) -> Field:
        self._require_known(len(coordinates))
        coordinates = tuple(np.atleast_1d(x) for x in coordinates)
        values = np.empty(np.broadcast_shapes(*(x.shape for x in coordinates)))
        rows = max(1, _SLAB * len(values) // values.size)
        with np.errstate(all="ignore"):
            for start in range(0, len(values), rows):
                slab = slice(start, start + rows)
                values[slab] = self._run(
                    [x[slab] if x.ndim == values.ndim and len(x) > 1 else x for x in coordinates]
                )
        return values

    def _require_known(self, dim: int) -> None:
        for name in AXIS_NAMES[dim:]:
            if name in self._program.instructions:
                raise ValueError(
                    f"The formula uses {name}, but the problem is {dim}D. "
                    f"Remove {name}, or raise the dimension."
                )
        if self.moves:
            place = PerInterface("evolve.", "spinlab evolve.", "a step of an experiment.")
            raise InputError(
                "The formula uses the time t, but a ground state needs a potential that stands still.",
                ("Put a number in place of t, and give the moving formula to ", place),
                parameter="formula",
            )
        for name, _ in self._program.units:
            if name not in dict(self.given):
                raise ValueError(
                    f"The formula uses the unit {name}, whose value depends on the species and "
                    "the trap. Give it as Condensate(formula=...), or write it in trap units."
                )

    def _run(self, coordinates: list[Field], **others: Field) -> Field:
        names: dict[str, Any] = dict(self.given) | dict(zip(AXIS_NAMES, coordinates, strict=False))
        if "r" in self._program.instructions:
            names["r"] = np.sqrt(sum(x**2 for x in coordinates))
        return run_instructions(self._program.instructions, names | others)


_PIECEWISE_CONSTANT = [
    *(OPERATORS[name] for name in ("<", "<=", ">", ">=")),
    *(FUNCTIONS[name] for name in ("sign", "floor", "ceil", "step", "unitstep", "heaviside")),
]


def time_conditions(instructions: Sequence[Instruction]) -> Iterator[list[Instruction]]:
    """The parts of a program that depend on t alone and mark a switch, the innermost first.

    They are its comparisons and steps, the count of periods in a `mod`, which side a `min` or `max`
    takes, and the sign of each sum, whose zero is the middle of a pulse such as exp(−(t − 1)²/w²).
    """
    stack: list[list[Instruction]] = []
    for instruction in instructions:
        if not isinstance(instruction, tuple):
            stack.append([instruction])
            continue
        function, count = instruction
        arguments = [one for argument in stack[-count:] for one in argument]
        stack[-count:] = [[*arguments, instruction]]
        if "t" not in arguments or any(name in arguments for name in (*AXIS_NAMES, "r")):
            continue
        if function in _PIECEWISE_CONSTANT:
            yield stack[-1]
        elif function in (np.add, np.subtract):
            yield [*stack[-1], (np.sign, 1)]
        elif function in (np.minimum, np.maximum):
            yield [*arguments, (np.subtract, 2), (np.sign, 1)]
        elif function is np.mod:
            yield [*arguments, (np.floor_divide, 2)]
