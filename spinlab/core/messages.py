"""Errors and warnings as data, which Python, the command line and the app each put into words.

A `Message` is a string, in Python's wording. It also keeps its kind, the parameter at fault, and
its cause and way out as phrases, in which whatever depends on the reader is marked:

    Message(
        ("The time step ", Setting("dt", 0.5), " is too large."),
        way_out=("Try ", Setting("dt", 0.05), "."),
        kind="unstable",
        parameter="dt",
    )
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias


@dataclass(frozen=True)
class Name:
    """A parameter or an argument: `half_width`, `--half-width`, or a control's label."""

    parameter: str


@dataclass(frozen=True)
class Setting:
    """A parameter with a value: `dt=0.05`, `--dt 0.05`, or "Δt = 0.05"."""

    parameter: str
    value: Any


@dataclass(frozen=True)
class PerInterface:
    """Words that differ beyond the names. An interface that is left out takes Python's."""

    python: "Phrase"
    command_line: "Phrase | None" = None
    app: "Phrase | None" = None


Phrase: TypeAlias = "str | Name | Setting | PerInterface | tuple[Phrase, ...]"


class Wording:
    """Python's words for names and settings. The command line and the app override them."""

    interface: Literal["python", "command_line", "app"] = "python"

    def name(self, parameter: str) -> str:
        return parameter

    def setting(self, parameter: str, value: Any) -> str:
        return f"{parameter}={self.value(value)}"

    def value(self, value: Any) -> str:
        if isinstance(value, tuple):
            return f"({', '.join(map(self.value, value))})"
        return f"{value:g}" if isinstance(value, float) else repr(value)

    def text(self, phrase: "Phrase | BaseException") -> str:
        """A phrase, a message or an error in these words. Ordinary text stays as it is."""
        match phrase:
            case InputError():
                return self.text(phrase.message)
            case Message():
                return f"{self.text(phrase.cause)} {self.text(phrase.way_out)}".strip()
            case Name():
                return self.name(phrase.parameter)
            case Setting():
                return self.setting(phrase.parameter, phrase.value)
            case PerInterface():
                own = getattr(phrase, self.interface)
                return self.text(phrase.python if own is None else own)
            case tuple():
                return "".join(map(self.text, phrase))
        return str(phrase)


class TypedWording(Wording):
    """Values as they are typed into a flag or a box, with no quotes or brackets."""

    def value(self, value: Any) -> str:
        if isinstance(value, tuple | list):
            return " ".join(map(self.value, value))
        if value is None:
            return "none"
        return value if isinstance(value, str) else super().value(value)


PYTHON = Wording()


class Message(str):
    """An error or a warning. To quote one, put it into a phrase: an f-string keeps only its text."""

    cause: Phrase
    way_out: Phrase
    kind: str  # what code may test for, such as "box too small"
    parameter: str | None  # the one at fault, whose control the app marks

    def __new__(
        cls, cause: Phrase, way_out: Phrase = "", kind: str = "", parameter: str | None = None
    ) -> Self:
        message = super().__new__(cls, f"{PYTHON.text(cause)} {PYTHON.text(way_out)}".strip())
        message.cause, message.way_out = cause, way_out
        message.kind, message.parameter = kind, parameter
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (self.cause, self.way_out, self.kind, self.parameter)


class InputError(ValueError):
    """A refusal of what the user gave. Its `message` has the parts, as in `Message`."""

    def __init__(
        self,
        cause: Phrase,
        way_out: Phrase = "",
        kind: str = "invalid value",
        parameter: str | None = None,
    ) -> None:
        self.message = Message(cause, way_out, kind, parameter)
        super().__init__(str(self.message))

    def __reduce__(self) -> tuple[Any, ...]:
        message = self.message
        return type(self), (message.cause, message.way_out, message.kind, message.parameter)


def message_of(error: BaseException) -> Message:
    """The message of any error, also of one that has only its text."""
    return error.message if isinstance(error, InputError) else Message(str(error))


class SpinlabWarning(UserWarning):
    """The category of warnings about a result. The same sentence is in the result's `warnings`.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", sl.SpinlabWarning)  # to stop at the first
    """


def emit_warnings(sentences: Iterable[str]) -> None:
    """Issue each sentence as a SpinlabWarning, at the line that called the public function."""
    for sentence in sentences:
        warnings.warn(sentence, SpinlabWarning, stacklevel=3)
