"""Atomic species: the built-in atoms, the spellings of their names, and their couplings."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from spinlab.core import checks
from spinlab.core.messages import InputError, PerInterface
from spinlab.core.units import Units, quantity_text
from spinlab.parsing.text_files import builtin_str
from spinlab.parsing.units import BOHR_RADIUS, has_unit, to_bare

_LONGEST_USUAL = 15  # nm. The alkalis' lengths are below 6 nm, and in Bohr radii above 20.
_USUAL_G = {1: -0.5, 2: 0.5}  # of an alkali atom with nuclear spin 3/2
_NOT_GIVEN: Any = None  # a default that `__post_init__` replaces


@dataclass(frozen=True)
class Species:
    """An atom in one hyperfine level: one of your own, or a built-in one with values changed.

    Parameters
    ----------
    name : str
        Any name. If `mass`, `a0` or `a2` is left out, it must name a built-in atom ("Rb87", "Na23",
        "Li7", "Rb87 F=2" or "Na23 F=2"), which supplies every value that is not given.
    mass : float or str
        In kg, or with a unit: "87 u".
    a0, a2 : float or str
        The scattering lengths for total spin 0 and 2, in nm or with a unit: "101.8 bohr".
    zeeman : float or str, optional
        The quadratic Zeeman coefficient q/(hB²) in Hz/G², or with a unit: "72 Hz/G^2". It is 0 for
        an atom of your own, which then cannot be put in a `field`.
    a4 : float or str, optional
        The scattering length for total spin 4, which makes the atom spin 2.
    g : float, optional
        The Landé factor. The default is −½ for spin 1 and +½ for spin 2.

    Examples
    --------
    >>> sl.Species("Na23", a2="54.5 bohr").zeeman
    277.0
    >>> sl.Species("Soft sodium", 3.816e-26, 1.8, 2.4, -277, a4=3.4).spin
    2
    """

    name: str
    mass: float | str = _NOT_GIVEN
    a0: float | str = _NOT_GIVEN
    a2: float | str = _NOT_GIVEN
    zeeman: float = _NOT_GIVEN
    a4: float | str | None = field(default=None, kw_only=True)
    g: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not 0 < len(self.name.strip()) <= 100:
            raise ValueError(
                f"A species' name must be text of 1 to 100 characters, got {checks.quote(self.name)}."
            )
        values = vars(self)  # since the class is frozen
        values |= quantity_text(values) | {"name": builtin_str(self.name)}
        if missing := [name for name in ("mass", "a0", "a2") if values[name] is None]:
            atom = self._built_in(missing)
            values |= {n: v for n, v in vars(atom).items() if n == "name" or values[n] is None}
        if self.a4 is None and re.search(r"(?i)\b(F\s*=\s*|spin[\s=-]*)2\b", self.name):
            raise ValueError(
                f"The species {self.name!r} is named as spin 2, but a4 is missing. Two atoms of "
                "spin 2 scatter with total spin 0, 2 or 4: give a4 beside a0 and a2."
            )
        usual = {"zeeman": 0.0, "g": _USUAL_G[self.spin]}
        values |= {name: value for name, value in usual.items() if values[name] is None}
        if has_unit(self.zeeman):
            values["zeeman"] = _in_hz_per_square_gauss(str(self.zeeman))
        for name in ("mass", *self._lengths, "zeeman", "g"):
            with_unit = has_unit(value := values[name]) and name != "g"
            values[name] = builtin_str(value.strip()) if with_unit else checks.number(name, value)
        if not 1e-28 <= self.kilograms <= 1e-22:
            is_bare = isinstance(self.mass, float)
            raise checks.refusal(
                "mass",
                f"must be an atom's mass in kg, between 1e-28 and 1e-22, got {self.kilograms:g}.",
                f"For atomic mass units, write '{self.mass:g} u'." if is_bare else "",
            )
        for name, length in zip(self._lengths, self.nanometres, strict=True):
            if 0 < abs(length) < 1e-6 and not has_unit(getattr(self, name)):
                reason = f"must be in nanometres, got {length:g}, which looks like metres."
                raise checks.refusal(name, reason, f"Write {length * 1e9:g}.")

    def _built_in(self, missing: list[str]) -> "Species":
        """The atom of this name, which supplies every value that is not given."""
        try:
            atom = SPECIES[species_name(self.name)]
        except ValueError:
            raise ValueError(
                f"The species {self.name!r} lacks {' and '.join(missing)}. A species needs name, "
                "mass, a0, a2, and optionally zeeman, g and for spin 2 a4. To change only some "
                f"values, name a built-in atom: {', '.join(SPECIES)}."
            ) from None
        if self.a4 is not None and atom.spin == 1:
            raise ValueError(
                f"{atom.name} has spin 1, and so no a4. For spin 2 start from 'Rb87 F=2' or "
                "'Na23 F=2', or give mass, a0, a2 and a4."
            )
        return atom

    @property
    def spin(self) -> int:
        """The spin F: 2 if there is an `a4`, else 1."""
        return 1 if self.a4 is None else 2

    @property
    def _lengths(self) -> tuple[str, ...]:
        return ("a0", "a2", "a4")[: self.spin + 1]

    @property
    def kilograms(self) -> float:
        """The mass in kg."""
        return to_bare("mass", self.mass, "mass")

    @property
    def nanometres(self) -> tuple[float, ...]:
        """a0, a2 and for spin 2 a4, in nm."""
        return tuple(to_bare(a, getattr(self, a), "scattering length") for a in self._lengths)

    @property
    def cautions(self) -> tuple[str, ...]:
        """A warning if a bare scattering length is so long that it is probably in Bohr radii."""
        bare = [a for a in (self.a0, self.a2, self.a4) if isinstance(a, float)]
        if abs(length := max(bare, key=abs, default=0)) <= _LONGEST_USUAL:
            return ()
        return (
            f"The scattering length {length:g} of {self.name} was read in nm, but it looks like "
            f"Bohr radii. Write '{length:g} bohr', or '{length:g} nm' if that is meant.",
        )


def _in_hz_per_square_gauss(text: str) -> float:
    per_square = r"(.*)/\s*([^\W\d²]+)\s*(?:\^|\*\*)?\s*[2²]"
    if not (match := re.fullmatch(per_square, text.strip()[:200])):
        reason = "is a frequency per squared field, such as '72 Hz/G^2', got"
        raise checks.refusal("zeeman", f"{reason} {checks.quote(text)}.")
    gauss = to_bare("zeeman's divisor", f"1 {match[2]}", "field")
    return to_bare("zeeman", match[1], "frequency") / gauss**2


def species_fields(species: Species) -> dict[str, Any]:
    """The fields as a dictionary for a file, without `a4` and `g` where they are defaults."""
    implied = {"a4": None, "g": _USUAL_G[species.spin]}
    return {k: v for k, v in asdict(species).items() if k not in implied or v != implied[k]}


def _spin_two_atom(name: str, mass: float, zeeman: float, *in_bohr: float) -> Species:
    a0, a2, a4 = (length * BOHR_RADIUS * 1e9 for length in in_bohr)
    return Species(name, mass, a0, a2, zeeman, a4=a4)


SPECIES_KEYS = tuple(field.name for field in fields(Species) if field.name != "name")
# The sources are listed in docs/method.md.
SPECIES = {
    species.name: species
    for species in (
        Species("Rb87", 1.443e-25, 5.387, 5.313, 71.9),
        Species("Na23", 3.816e-26, 2.646, 2.911, 277),
        Species("Li7", 1.165e-26, 1.265, 0.360, 610),
        _spin_two_atom("Rb87 F=2", 1.443e-25, -71.9, 87.93, 91.28, 99.18),
        _spin_two_atom("Na23 F=2", 3.816e-26, -277, 34.9, 45.8, 64.5),
    )
}
# What a user should know on choosing a species.
REMARKS = {
    "Rb87 F=2": "Rb87 in F = 2 lies so near the border of cyclic and nematic that published "
    "scattering lengths disagree on the side. Ours make it cyclic.",
}
_ELEMENTS = {"rubidium": "rb", "sodium": "na", "lithium": "li"}
_SPELLING = re.compile(r"([0-9]*)([a-z]+?)([0-9]*)(?:(?:f|spin)=?([12]))?")


def species_name(text: object) -> str:
    """The table's name for any usual spelling: 87Rb, rb-87, ⁸⁷Rb (F = 2), rubidium 87 or just Rb."""
    if isinstance(text, str):
        letters = re.sub(
            r"[\s_^{}(),\-‐‑–−]", "", unicodedata.normalize("NFKC", text[:100])
        ).lower()
        if match := _SPELLING.fullmatch(letters):
            element, isotope = _ELEMENTS.get(match[2], match[2]), match[1] + match[3]
            for name, species in SPECIES.items():
                same = name[:2].lower() == element and isotope in ("", name.split()[0][2:])
                if same and species.spin == int(match[4] or 1):
                    return name
    own = PerInterface(
        "give Species(name, mass, a0, a2, zeeman)",
        command_line="give its name, mass, a0 and a2 under [species] in a set-up",
        app="choose Own",
    )
    unknown = checks.unknown("species", text, SPECIES).message
    raise InputError(unknown, ("For another atom, ", own, "."), unknown.kind, "species")


def checked_species(value: Any) -> str | Species:
    """A name from the table, or a Species, which may be given as a mapping."""
    if not isinstance(value, Mapping):
        return value if isinstance(value, Species) else species_name(value)
    for key in sorted(value.keys() - {"name", *SPECIES_KEYS}, key=str):
        hint = "A species has spin 2 when it has a4." if key in ("spin", "F") else ""
        raise InputError(
            checks.unknown("key of a species", key, ("name", *SPECIES_KEYS)).message, hint
        )
    if "name" not in value:
        raise ValueError(
            "A species needs name, mass, a0, a2, and optionally zeeman, g and for spin 2 a4, got "
            f"{checks.quote(list(value))}. With the name of a built-in atom, the rest is optional."
        )
    return Species(**value)


def atom_of(species: str | Species) -> Species:
    """The Species for a checked value of the parameter `species`."""
    return species if isinstance(species, Species) else SPECIES[species]


def frozen_factor(dropped: Iterable[float]) -> float:
    """c if each dropped axis is in its oscillator's ground state: the product of their √(γ/2π)."""
    return math.prod(math.sqrt(gamma / (2 * math.pi)) for gamma in dropped)


def couplings_per_atom(
    species: Species, trap: tuple[float, ...], dim: int, factor: float | None = None
) -> tuple[float, ...]:
    """β_n/N, β_s/N and β_a/N in a trap of these three frequencies, in Hz.

    Each is 4π/a times a combination of the scattering lengths, times the `factor` c of the dropped
    axes, which is the frozen one unless it is given.
    """
    frequency = min(trap)
    length = Units(species.kilograms, frequency, 1).length
    if species.spin == 1:
        a0, a2 = species.nanometres
        divisor, lengths = 3, (a0 + 2 * a2, a2 - a0, 0.0)
    else:
        a0, a2, a4 = species.nanometres
        divisor, lengths = 7, (4 * a2 + 3 * a4, a4 - a2, 7 * a0 - 10 * a2 + 3 * a4)
    factor = factor or frozen_factor(f / frequency for f in trap[dim:])
    scale = factor * 4 * math.pi * 1e-9 / (divisor * length)
    return tuple(scale * combination for combination in lengths)
