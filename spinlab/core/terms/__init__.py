"""The terms of the energy, one in each file of this folder.

A file here needs no registering. The fields of its term become parameters of `Problem`, its key
appears in `energy_parts`, and every method takes its `force`.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any

from spinlab.core.messages import InputError, Name, PerInterface, Setting
from spinlab.core.terms.base import PROPERTIES, Contact, Level, Space, Term, measured_properties

__all__ = ["Contact", "Level", "Space", "Term"]
# The terms that every tuned kernel and every theorem of the minimiser allows for.
BASIC_KEYS = ("kinetic", "potential", "zeeman", "density", "spin", "singlet")


def _find_terms() -> tuple[type[Term], ...]:
    modules = [import_module(f"{__name__}.{file.name}") for file in pkgutil.iter_modules(__path__)]
    terms = {
        kind.key: kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, type) and issubclass(kind, Term) and hasattr(kind, "key")
    }
    order = (*BASIC_KEYS, *sorted(terms.keys() - BASIC_KEYS))
    return tuple(fill_in_properties(terms[key]) for key in order)


def fill_in_properties(kind: type[Term]) -> type[Term]:
    """The same class, with the properties that it leaves undeclared filled in by measurement."""
    if not all(hasattr(kind, name) for name in PROPERTIES):
        for name, value in measured_properties(kind).items():
            if not hasattr(kind, name):
                setattr(kind, name, value)
            elif name == "degree" and abs(value - kind.degree) > 1e-9:
                raise ValueError(
                    f"The term {kind.key!r} declares degree = {kind.degree:g}, but its force grows "
                    f"as the power {value - 1:g} of φ. Write degree = {value:g}."
                )
    kind.has_derivatives = kind.along is not Term.along
    return kind


TERMS = _find_terms()
_FIELDS = {kind: [field.name for field in fields(kind)] for kind in TERMS}
# Each term's parameters, with the values at which they do nothing.
STRENGTHS = {field.name: field.default for kind in TERMS for field in fields(kind)}


def every_term(strengths: Mapping[str, Any]) -> list[Term]:
    """One term of each kind, present or not. A parameter that is not given has its default."""
    values = {**STRENGTHS, **strengths}
    return [kind(*(values[name] for name in names)) for kind, names in _FIELDS.items()]


def breaking_magnetization(strengths: Mapping[str, Any]) -> list[Term]:
    """The terms that these values switch on and that do not conserve M. Other keys are ignored."""
    terms = every_term(strengths)
    return [term for term in terms if not term.conserves_magnetization and term.is_switched_on]


def require_free_magnetization(strengths: Mapping[str, Any], magnetization: float | None) -> None:
    """Refuse a fixed M beside a term that does not conserve it."""
    if magnetization is not None and (terms := breaking_magnetization(strengths)):
        cause = (
            f" does not conserve the magnetization, so that cannot be held at {magnetization:g}."
        )
        in_python = "Leave it free: magnetization=None, or 'free' in a flag, a link or a set-up."
        in_flags = ("Leave it free: ", Setting("magnetization", "free"), ".")
        raise InputError(
            (Name(terms[0].key), cause),
            PerInterface(in_python, command_line=in_flags, app="Type free in its box."),
            parameter="magnetization",
        )


class WithTerms:
    """The properties of a whole Hamiltonian, from those of its `terms`, the kinetic one first."""

    terms: Any

    @property
    def is_local(self) -> bool:
        """Whether every term but the kinetic one acts point by point."""
        return all(term.local for term in self.terms[1:])

    @property
    def has_derivatives(self) -> bool:
        """Whether any term but the kinetic one has a derivative."""
        return any(term.has_derivatives for term in self.terms[1:])

    @property
    def keeps_real(self) -> bool:
        """Whether Hφ is real for every real φ."""
        return all(term.keeps_real for term in self.terms)

    @property
    def conserves_magnetization(self) -> bool:
        return all(term.conserves_magnetization for term in self.terms)
