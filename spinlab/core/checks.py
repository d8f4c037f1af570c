"""Check single values and names, with errors that give the value, the cause and the way out.

A check takes the argument's name and value, and returns the value in its stored form or raises
`InputError`. An unknown name gets a suggestion: a spelling, a synonym, or another way to ask. A
wrong one is worse than none, so a name that only resembles a choice (duration, rotation) gets none.
"""

import math
import re
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np

from spinlab.core.messages import InputError, Name, PerInterface, Phrase
from spinlab.core.units import quantity_text

# Squares and products of accepted values must stay far from overflow.
LARGEST = 1e15
# Each parameter's name, and other words for it. They are compared without case or underscores.
_SYNONYMS = {
    "atoms": "N n_atoms num_atoms atom_number number particles n_particles",
    "species": "element isotope",
    "magnetization": "M mz polarization polarisation",
    "dim": "d dims ndim dimension dimensions",
    "trap": "frequency frequencies freq trap_frequency trap_frequencies trap_freq omega_x omega_y "
    "omega_z fx fy fz",
    "field": "B bz b_field magnetic_field bias_field",
    "q": "quadratic_zeeman quadratic",
    "p": "linear_zeeman detuning",
    "gradient": "field_gradient b_gradient",
    "lattice_depth": "lattice V0",
    "lattice_period": "lattice_spacing lattice_constant",
    "half_width": "L box box_size length size extent",
    "intervals": "grid grid_size points n_points grid_points nx resolution",
    "rotation": "rotation_rate rotation_frequency angular_velocity",
    "spin_orbit": "soc kappa spin_orbit_coupling",
    "rabi": "rabi_frequency omega_r drive rf transverse_field",
    "raman": "raman_wavenumber k_raman",
    "reduction": "matched frozen",
    "formula": "potential V",
    "potential": "formula V trap",
    "couplings": "beta beta_n beta_s beta_a c0 c1 c2 interaction interactions",
    "beta_n": "c0",
}
# Words that are no parameter of the model, and what to write in their place.
_ADVICE = {
    "omega": "The trap's frequencies are trap, in Hz, and its rate of turning is rotation.",
    "zeeman": "The quadratic Zeeman shift is q and the linear one p; a magnetic field is field.",
    "wavelength": "Give lattice_period, which is half the wavelength for opposite beams.",
    "mu chemical_potential energy density": "It is a result. The number of atoms and the trap set it.",
    "temperature": "The model is at zero temperature, with no thermal cloud. In real time, damping "
    "stands in for one.",
    "vortex vortices winding": "Set rotation to get vortices, or give an initial state with one.",
}
# The same, where the advice is for Python alone.
_PYTHON_ADVICE = {
    "populations population fractions spinor": "The populations are a result. Set the "
    "magnetization; to start a run from other populations, give evolve a pulse or an initial state.",
    "duration time t t_max t_end t_final total_time": "A duration is the first argument of evolve, "
    "as in bec.evolve('100 ms').",
    "pulse kick noise seed samples": "It is an argument of evolve, as in bec.evolve(10, {word}=...).",
    "method tol max_steps starts": "It is an argument of solve, as in bec.solve({word}=...).",
    "dt initial progress": "It is an argument of solve and evolve, as in bec.solve({word}=...).",
    "tolerance": "Give tol to solve or evolve.",
    "time_step": "Give dt to solve or evolve.",
    "spin F hyperfine": "The species sets the spin, as in species='Na23 F=2'.",
    "mass a0 a2 a4 a_s scattering_length scattering_lengths": "It belongs to the species, as in "
    "species=Species('Na23', a2='54.5 bohr').",
    "damping loss": "It is an argument of evolve, as in bec.evolve(10, {word}=0.03).",
    "tof time_of_flight expansion": "Release a state with sl.time_of_flight(state, '20 ms').",
}
_ELSEWHERE = "It belongs to the species, the solver, a run or the result."
_SHORTEST_ABBREVIATION = 3  # letters: "mag" is meant as one, and "ma" may be anything


def refusal(name: str, reason: Phrase, way_out: Phrase = "") -> InputError:
    """The error about one parameter, whose sentence is its name and then `reason`."""
    return InputError((Name(name), " ", reason), way_out, parameter=name)


def quote(value: object) -> str:
    """A value as an error quotes it: its repr, cut short."""
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of more than 30 digits"
    value = quantity_text(value)
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def number(name: str, value: Any) -> float:
    """A finite real number."""
    value = quantity_text(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise refusal(name, f"must be a number, got {quote(value)}.")
    if not abs(value) <= LARGEST:  # type: ignore[operator]
        limit = f"no larger than {LARGEST:g} in size"
        raise refusal(name, f"must be a finite number {limit}, got {quote(value)}.")
    return float(value)


def positive(name: str, value: Any, smallest: float = 1 / LARGEST) -> float:
    """A finite number of at least `smallest`, which is greater than 0."""
    result = number(name, value)
    if result <= 0:
        raise refusal(name, f"must be greater than 0, got {result:g}.")
    if result < smallest:
        raise refusal(name, f"must be at least {smallest:g}, got {result:g}.")
    return result


def whole(name: str, value: Any, smallest: int) -> int:
    """An integer of at least `smallest`. A float such as 1e4 counts."""
    result = number(name, value)
    if result != math.floor(result) or result < smallest:
        raise refusal(name, f"must be a whole number, {smallest} or more, got {result:.15g}.")
    return int(result)


def spin(value: Any) -> int:
    """The spin F, which is 1 or 2."""
    if (result := number("spin", value)) not in (1, 2):
        raise refusal("spin", f"must be 1 or 2, got {result:g}.")
    return int(result)


def magnetization(value: Any, spin: int = 1) -> float | None:
    """M from −F to F, or None (also written "free"). An overshoot by rounding is clipped."""
    if value is None or (isinstance(value, str) and value.strip().lower() == "free"):
        return None
    result = number("magnetization", value)
    if abs(result) > spin + 1e-12:
        hints = ["That needs spin 2."] if abs(result) <= 2 else []
        if 2 <= abs(result) <= 100:
            hints.append(f"For {result:g} %, write {result / 100:g}.")
        reason = f"must be between -{spin} and {spin}, got {result:.15g}."
        raise refusal("magnetization", reason, " ".join(hints))
    return min(max(result, float(-spin)), float(spin))


def each_axis(name: str, check: Callable[[str, Any], Any], value: Any) -> Any:
    """Apply `check` to one value for all axes, or to each of a tuple with one per axis."""
    values = tuple(check(name, v) for v in several(value))
    if not 1 <= len(values) <= 3:
        raise refusal(name, f"takes one value, or one for each axis, got {quote(value)}.")
    return values[0] if len(values) == 1 else values


def several(value: Any) -> tuple[Any, ...]:
    """One value or a sequence of them, as a tuple. Quantities become text with a unit."""
    value = quantity_text(value)
    if isinstance(value, np.ndarray):
        return tuple(np.atleast_1d(value).tolist())
    return tuple(value) if isinstance(value, tuple | list) else (value,)


def per_axis(name: str, value: Any, dim: int) -> tuple[Any, ...]:
    """Exactly `dim` values: the given ones, or a single one repeated."""
    values = several(value)
    if len(values) not in (1, dim):
        raise refusal(
            name,
            f"has {len(values)} values, {quote(values)}, but the grid is {dim}D.",
            "Give one value, or one for each axis.",
        )
    return values * (dim // len(values))


def unknown(kind: str, value: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with a suggestion if one is likely.

    Its way out is the list of choices. `kind` is the parameter's name, or words such as "key".
    """
    names = list(dict.fromkeys(choices))
    hint = _suggestion(value, names, of_parameter=kind.startswith("parameter"))
    cause = f"Unknown {kind} {quote(value)}."
    return InputError(
        (cause, " ", hint) if hint else cause,
        way_out=f"Choose from: {', '.join(names)}.",
        kind="unknown name",
        parameter=kind if kind.isidentifier() and kind != "parameter" else None,
    )


def _suggestion(word: object, choices: list[str], *, of_parameter: bool) -> Phrase:
    """One sentence on what to write in place of `word`, or "" if nothing is likely.

    With `of_parameter`, the choices are parameters of a model, and the sentence may also name a
    synonym or say where the word belongs.
    """
    text = str(word)[:100]
    if of_parameter and not any(_key(choice) == _key(text) for choice in choices):
        for choice in choices:
            if _key(text) in map(_key, _SYNONYMS.get(choice, "").split()):
                return f"Did you mean {choice!r}?"
        if advice := _advice(text, typos=not _nearest_spelling(text, choices)):
            return advice
    return f"Did you mean {match!r}?" if (match := near_miss(text, choices)) else ""


def near_miss(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` misspells, or the only one that it abbreviates."""
    choices, key = list(choices), _key(word[:100])
    if match := _nearest_spelling(word[:100], choices):
        return match
    longer = [c for c in choices if _key(c).startswith(key) or key in re.split("[-_ ]", c.lower())]
    return longer[0] if len(longer) == 1 and len(key) >= _SHORTEST_ABBREVIATION else None


def _advice(text: str, typos: bool) -> Phrase:
    """The advice for this word, or with `typos` also for a misspelling of it."""
    advice = _ADVICE | _PYTHON_ADVICE
    groups = {word: words for words in advice for word in words.split()}
    word = _nearest_spelling(text, groups)
    if word is None or not (typos or _key(word) == _key(text)):
        return ""
    sentence: Phrase = advice[groups[word]].format(word=word)
    if groups[word] in _PYTHON_ADVICE:
        sentence = PerInterface(sentence, command_line=_ELSEWHERE, app=_ELSEWHERE)
    return sentence if _key(word) == _key(text) else (f"Did you mean {word!r}? ", sentence)


def _nearest_spelling(word: str, choices: Iterable[str]) -> str | None:
    """The nearest choice, if it is within the slips of the finger that its length allows."""
    key, found = _key(word), []
    for choice in choices:
        other = _key(choice)
        length = max(len(key), len(other))
        # One slip turns most short words into other words, so those may only repeat a letter.
        allowed = int(set(key) == set(other)) if length < 3 else 1 if length < 7 else 2
        slips = _edit_distance(key, other)
        # A slip seldom hits the first letter, while rhymes differ just there: station, rotation.
        if slips <= allowed and (key[:1] == other[:1] or (slips == 1 and length > 4)):
            found.append((slips, sorted(key) != sorted(other), choice))
    return min(found, key=lambda match: match[:2])[2] if found else None


def _key(word: str) -> str:
    return re.sub(r"[-_\s]", "", word.lower())


def _edit_distance(a: str, b: str) -> int:
    """Letters to insert, delete, replace or swap with a neighbour (optimal string alignment)."""
    rows = [list(range(len(b) + 1))]
    for i, letter in enumerate(a, start=1):
        row = [i]
        for j, other in enumerate(b, start=1):
            row.append(min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != other)))
            if i > 1 and j > 1 and (a[i - 2], letter) == (other, b[j - 2]):
                row[j] = min(row[j], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1]
