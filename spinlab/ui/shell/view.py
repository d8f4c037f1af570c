"""`View`: the app's own settings, beside the model's. Each is a key of the link.

The key `quench_from`, such as q:1|field:0.2, holds the values at which the cloud was made. The
controls show the present values, so a link with this key opens on a quench.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from spinlab.core import checks
from spinlab.core.initial_guess import GaussianStart
from spinlab.dynamics.changes import NEW_CLOUD
from spinlab.experiments.classics import classic
from spinlab.model.parameter_parsing import parse_parameter
from spinlab.model.parameters import PARAMETERS, TABLE
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import as_text, parse_number, read_angle
from spinlab.plots.state import Picture
from spinlab.plots.style import THEMES
from spinlab.solvers.methods import METHODS
from spinlab.studies.paper import EXHIBITS
from spinlab.ui.shell.routes import MODES, PAGES

_NEED_NEW_CLOUD = (*NEW_CLOUD, "potential_file")
_QUENCHABLE = tuple(name for name in PARAMETERS if name not in _NEED_NEW_CLOUD)


def _parse_quench(text: str) -> dict[str, Any]:
    values = {}
    for part in filter(str.strip, re.split(r"\|(?=\s*\w+\s*:)", text)):
        name, colon, value = (word.strip() for word in part.partition(":"))
        if not colon or name not in _QUENCHABLE:
            raise ValueError(
                f"quench_from takes name:value, with | between them, as in q:1|field:0.2; got "
                f"{checks.quote(part)}. The names are {', '.join(_QUENCHABLE)}."
            )
        values[name] = None if name == "formula" and not value else parse_parameter(name, value)
    return values


def checked_start(_name: str, text: str) -> str:
    _parse_quench(text)
    return text.strip()


def start_of(now: Setup, text: str) -> Setup:
    """The set-up before the quench that this `quench_from` text describes."""
    return Setup(now.values | _parse_quench(text))


def start_text(start: Setup, now: Setup) -> str:
    """The `quench_from` text for a cloud that was made with `start`."""
    return "|".join(
        f"{name}:{as_text(start.values[name], name)}" for name in quenched_values(start, now)
    )


def quenched_values(start: Setup, now: Setup) -> dict[str, Any]:
    """The new values of those changed parameters that can act on an existing cloud."""
    return {
        name: now.values[name] for name in _QUENCHABLE if now.values[name] != start.values[name]
    }


def is_new_cloud(start: Setup, now: Setup) -> bool:
    """Whether a parameter such as the species or the grid changed, which no quench can do."""
    return any(now.values[name] != start.values[name] for name in _NEED_NEW_CLOUD)


FLOWS = tuple(name for name, method in METHODS.items() if method.dt is not None)
SWEPT = tuple(name for name, row in TABLE.items() if row.slider and name != "trap")
MOST_STARTS = 200
_LONGEST_STEPS = 6000  # characters
NOTHING_HIDDEN = "nothing"  # an empty text cannot travel in a link
# Settings whose meaning depends on another go back to their default when that one changes.
_DEPENDENT = {
    "mode": (
        "levels",
        "ring",
        "quench_from",
        "populations",
        "pulse",
        "kick",
        "noise",
        "damping",
        "release",
        "hold",
        "replay",
    ),
    "levels": ("ring", "quench_from"),
    "classic": ("steps", "selected"),
    "method": ("dt",),
    "sweep": ("sweep_values", "sweep_q"),
    "plane": ("position", "cut"),
    "lesson": ("part", "guess"),
    "part": ("guess",),
    "details": ("energy",),
    "start": ("nudge",),
}


@dataclass(frozen=True)
class Look:
    """All that the picture of a state depends on, beside the state."""

    picture: Picture
    theme: str
    view: str
    hide: str
    level: float
    show: str = "density"  # or "spin" or "phase"; an amplitude is the picture's kind of density
    details: bool = False
    theory: bool = False
    fixed: bool = False  # in a saved page, where a legend has no buttons


@dataclass
class View:
    """The table of link keys in docs/classroom.md says what each field means."""

    page: str = "lab"
    theme: str | None = None  # None follows the browser
    mode: str = "watch"
    speed: float = 1.0
    method: str = "implicit"
    dt: float | None = None
    start: str | None = None  # see `start_name`
    kappa: float | None = None
    nudge: bool = False
    hold: bool = False  # the flow stays at its start, for a lesson's prediction
    starts: int | None = None
    show: str = "density"
    hide: str = "potential spin thomas-fermi total transverse"  # lines of the 1D picture
    details: bool = False  # more curves, the line cut and the solver's numbers
    theory: bool = False
    own_scales: bool = False
    units: str = "trap"
    energy: str = "value"
    view: str = "slice"
    plane: str = "xy"
    position: float = 0.0
    cut: float = 0.0
    contours: bool = False
    level: float = 0.2
    quench_from: str = ""  # the values at which the cloud was made
    populations: tuple[float, ...] | None = None  # at t = 0; None leaves the ground state's
    pulse: float = 0.0  # these three are what real time opens with
    kick: float = 0.0
    noise: float = 0.0
    pulse_angle: float = 45.0  # of the button Pulse, in degrees
    trace: str = "energy"  # what real time plots beside the populations
    damping: float = 0.0  # γ of real time
    release: bool = False
    flight: float | None = None  # in ms; None suits the trap
    pendulum: bool = False
    levels: bool = False  # the ladder of modes
    ring: int = 0  # its chosen level from 1, or from −1 a mode that grows
    card: str | None = None  # the gallery's entry whose title and instruction are shown
    lesson: str | None = None
    part: int = 1  # the lesson's step
    guess: int | None = None  # which of its answers was chosen, from 1
    exhibit: str = "Figure 4"
    sweep: str = "diagram"
    sweep_values: str | None = None  # None is the parameter's usual range
    sweep_q: str | None = None
    classic: str | None = None
    steps: str = ""  # the experiment as a draft's text; empty for the classic as it ships
    selected: str = ""  # the run that is drawn, as in B:2|shot:5|time:40
    replay: bool = False  # real time plays that run

    @property
    def detailed(self) -> bool:
        return self.details or self.energy == "error"

    @property
    def start_name(self) -> str:
        """The flow's start. Unless one is chosen, the paper's schemes take the paper's Gaussians."""
        is_smooth = self.method == "implicit" and self.kappa is None
        return self.start or ("smooth" if is_smooth else "gaussian")

    def changed_settings(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        return {
            f.name: value for f in fields(self) if (value := getattr(self, f.name)) != f.default
        }

    def choose(self, key: str, value: Any) -> None:
        """Set one setting, and reset those that depend on it."""
        if value != (self.detailed if key == "details" else getattr(self, key)):
            setattr(self, key, value)
            for dependent in _DEPENDENT.get(key, ()):
                setattr(self, dependent, getattr(View, dependent))

    def look(self, theme: str = "light") -> Look:
        picture = Picture(
            amplitude=self.show == "amplitude",
            microns=self.units == "um",
            plane=self.plane,
            position=self.position,
            column=self.view == "column",
            contours=self.contours,
            cut=self.cut,
            theme=THEMES[theme],
            shared=not self.own_scales,
        )
        show = "density" if picture.amplitude else self.show
        return Look(
            picture, theme, self.view, self.hide, self.level, show, self.detailed, self.theory
        )


def _one_of(*choices: str) -> Callable[[str, str], str]:
    def check(name: str, text: str) -> str:
        for choice in choices:
            if choice.lower() == text.strip().lower():
                return choice
        raise checks.unknown(name, text, choices)

    return check


def _between(low: float, high: float, name: str, text: str) -> float:
    value = parse_number(name, text)
    if not low <= value <= high:
        raise ValueError(f"{name} must be between {low:g} and {high:g}, got {value:g}.")
    return value


def _yes_or_no(name: str, text: str) -> bool:
    return _one_of("0", "1", "false", "true")(name, text) in ("1", "true")


def _count(most: int, name: str, text: str) -> int:
    return checks.whole(name, _between(1, most, name, text), 1)


def _numbers(name: str, text: str) -> tuple[float, ...]:
    return tuple(parse_number(name, word) for word in re.split(r",\s+|[\s;]+", text.strip()[:200]))


def _degrees(name: str, text: str) -> float:
    """A bare number is in degrees. "pi/2" and "1.2 rad" say otherwise."""
    try:
        angle = parse_number(name, text)
    except ValueError:
        try:
            angle = round(math.degrees(read_angle(name, text)), 9)
        except ValueError:
            raise ValueError(
                f"{name} must be an angle such as 90 (degrees) or pi/2, got {checks.quote(text)}."
            ) from None
    return _between(-360, 360, name, as_text(angle))


def _short_text(name: str, text: str) -> str:
    if len(text) > 200:
        raise ValueError(f"{name} is {len(text)} characters long; the limit is 200.")
    return text.strip()


def _steps_text(_name: str, text: str) -> str:
    if len(text) > _LONGEST_STEPS:
        raise ValueError(
            f"These steps take {len(text):,} characters, and a link holds {_LONGEST_STEPS:,}. Use "
            "fewer, or run the set-up with “spinlab run”."
        )
    return text.strip()


def parse_selection(text: str) -> dict[str, int]:
    """The index of each dimension in a text such as B:2|shot:5."""
    parts = [re.fullmatch(r"([^:]+):([0-9]{1,10})", part) for part in text.split("|") if part]
    if not all(parts):
        raise ValueError(
            f"selected takes name:index, with | between them, as in B:2|shot:5; got "
            f"{checks.quote(text)}."
        )
    return {part[1]: int(part[2]) for part in parts if part}


def _selection(_name: str, text: str) -> str:
    parse_selection(text := text.strip()[:2000])
    return text


_PARSERS: dict[str, Callable[[str, str], Any]] = {
    "page": _one_of(*PAGES),
    "theme": _one_of(*THEMES),
    "mode": _one_of(*MODES),
    "speed": partial(_between, 0.1, 20),
    "method": _one_of(*FLOWS),
    "dt": lambda name, text: checks.positive(name, parse_number(name, text)),
    "start": _one_of("smooth", "gaussian", "equal", "recommended"),
    "kappa": lambda name, text: GaussianStart(parse_number(name, text)).kappa,
    "show": _one_of("density", "amplitude", "spin", "phase"),
    "hide": _short_text,
    "units": _one_of("trap", "um"),
    "energy": _one_of("value", "error"),
    "view": _one_of("slice", "column", "surface"),
    "plane": _one_of("xy", "xz", "yz"),
    "position": parse_number,
    "cut": parse_number,
    **dict.fromkeys(("contours", "details", "theory", "own_scales", "nudge", "hold"), _yes_or_no),
    "starts": partial(_count, MOST_STARTS),
    "guess": partial(_count, 100),
    "level": partial(_between, 0.01, 0.95),
    "quench_from": checked_start,
    "populations": _numbers,
    "pulse_angle": _degrees,
    "trace": _one_of("energy", "centre", "width"),
    "pulse": partial(_between, -7, 7),
    "kick": partial(_between, -100, 100),
    "noise": partial(_between, 0, 1),
    "damping": partial(_between, 0, 1),
    "flight": partial(_between, 1e-3, 1e5),
    "ring": lambda name, text: checks.whole(name, _between(-200, 8, name, text), -200),
    **dict.fromkeys(("release", "pendulum", "levels"), _yes_or_no),
    "card": _short_text,
    "lesson": _short_text,
    "part": lambda name, text: checks.whole(name, parse_number(name, text), 1),
    "exhibit": _one_of(*EXHIBITS),
    "sweep": _one_of("diagram", "stenger", "spin2", *SWEPT),
    "sweep_values": _short_text,
    "sweep_q": _short_text,
    "classic": lambda _name, text: classic(text).name,
    "steps": _steps_text,
    "selected": _selection,
    "replay": _yes_or_no,
}
VIEW_KEYS = tuple(_PARSERS)
LOOK_KEYS = (
    "show",
    "hide",
    "units",
    "view",
    "plane",
    "position",
    "cut",
    "contours",
    "level",
    "own_scales",
    "theory",
)
RUN_KEYS = ("mode", "method", "dt", "start", "kappa", "nudge", "hold", "starts")


def parse_view(name: str, text: str) -> Any:
    """A setting's value from its text. A bad one is a ValueError."""
    if getattr(View, name) is None and text.strip().lower() in ("", "auto", "none"):
        return None
    return _PARSERS[name](name, text)
