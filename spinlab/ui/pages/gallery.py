"""The gallery: its entries, its page, and the strip above the lab that describes the open entry.

The dashboard shows the page and the strip, which introduces spinlab while no entry is open. Each
entry has a picture static/gallery/KEY.png, made by `make gallery`.
"""

import base64
from collections.abc import Mapping
from functools import cache
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from spinlab.core import checks
from spinlab.studies.paper_exhibits import PAPER_CASES
from spinlab.ui.runtime import component
from spinlab.ui.shell.model_changes import read_settings
from spinlab.ui.shell.session import Action, Content, Page
from spinlab.ui.shell.view import View


class Entry(NamedTuple):
    """One card of the gallery."""

    key: str
    title: str
    line: str  # what is to be seen
    instruction: str  # what to try, shown with the line once the card is open
    link: str = ""  # the query of a link; its mode is "instant" unless it names one

    @property
    def page(self) -> str:
        return dict(parse_qsl(self.link)).get("page", "lab")

    @property
    def settings(self) -> dict[str, Any]:
        """The values of the model and of the view that the card opens with."""
        if self.title in PAPER_CASES:
            case = PAPER_CASES[self.title]
            mode = "watch" if case["dim"] == 1 else "instant"
            return case | {"mode": mode, "method": "cngf", "details": True}
        reading = read_settings(dict(parse_qsl(self.link)))
        if reading.problems:
            raise ValueError(f"The gallery's entry {self.key}: {reading.problems[0]}")
        return {"mode": "instant"} | reading.model | reading.view


_PANCAKE = "dim=2&trap=50 50 1000"
_MOVING = "mode=real-time"
_ELEMENTS = {"Rb87": "rubidium", "Na23": "sodium"}


def _paper_entry(name: str) -> Entry:
    case = PAPER_CASES[name]
    shape = "a thin cloud" if case["dim"] == 1 else "a round cloud"
    lattice = ", cut up by a lattice of light" if case["lattice_depth"] else ""
    line = f"The paper computes {shape} of {_ELEMENTS[case['species']]}{lattice}."
    instruction = (
        "The forces between atoms are the paper's. Move Magnetization, and watch Populations."
    )
    return Entry(name.lower().replace(" ", "-"), name, line, instruction)


# fmt: off
SECTIONS = {
    "Magnets made of atoms": (
        Entry("ferromagnet", "Ferromagnet", "All the spins line up, as they do in iron.",
              "Drag Spin coupling above zero, and they cancel instead.",
              "magnetization=0.3&couplings=0.0885 -0.001"),
        Entry("antiferromagnet", "Antiferromagnet", "Sodium's spins cancel as far as they can.",
              "Move Magnetization, and see that m = 0 stays empty.",
              "species=Na23&magnetization=0.3"),
        Entry("polar", "Polar", "A magnetic field turns every spin sideways.",
              "Raise Magnetization to force some of them out of the state m = 0.",
              "species=Na23&magnetization=0&field=0.1"),
        Entry("domains", "Spin domains", "The spins point up on one side and down on the other.",
              "Move Magnetization to shift the border between them.",
              "magnetization=0&q=-0.5"),
        Entry("gradient", "In a field gradient", "An uneven field sorts the atoms into three regions.",
              "Change Field gradient, and watch the middle one grow or shrink.",
              "species=Na23&magnetization=free&q=0.2&gradient=0.15"),
        Entry("cyclic", "Cyclic, spin 2", "These spins cancel in threes, and have no axis.",
              "Drag Pairing below zero, and watch the spin's shape change.",
              "species=Rb87 F=2&magnetization=0&couplings=0.08 0.002 0.004"),
    ),
    "Vortices and stripes": (
        Entry("vortex", "One vortex", "The wave's phase turns once around a hole.",
              "Press Density to see the hole, and lower Rotation until it leaves.",
              f"{_PANCAKE}&atoms=1300&magnetization=1&rotation=0.45&show=phase"),
        Entry("vortex-lattice", "Vortex lattice", "Some twenty vortices line up in triangles.",
              "Lower Rotation, and count how many remain.",
              f"{_PANCAKE}&atoms=6400&magnetization=1&rotation=0.82"),
        Entry("coreless", "Coreless vortex", "The spin turns over where a hole would be.",
              "Press Density to see which atoms fill the centre.",
              f"{_PANCAKE}&species=Li7&atoms=40000&magnetization=0.6&rotation=0.4&show=spin"),
        Entry("stripes", "Stripes", "Two waves run opposite ways, and interfere.",
              "Raise Spin-orbit coupling, and the stripes get finer.",
              "species=Na23&spin_orbit=1.5"),
        Entry("raman-stripes", "Raman stripes", "Two lasers send atoms both ways, and they interfere.",
              "The stripes are in m = 0. Raise Raman wavenumber, and they get finer.",
              "species=Na23&rabi=2.5&raman=2.5&q=-1.2"),
        Entry("field-vortex", "A vortex wound by a field", "The spins follow a field that winds.",
              "Drag Detuning below zero to turn the centre over. Press Density to see the rings.",
              f"{_PANCAKE}&atoms=2000&rabi=0.5*x; -0.5*y&p=0.7&show=spin"),
        Entry("staircase", "The staircase", "Angular momentum rises in steps as vortices enter.",
              "Each point is the ground state at one speed of rotation.",
              f"{_PANCAKE}&atoms=1300&magnetization=1&page=sweep&sweep=rotation"),
        Entry("ring", "A ring", "Any formula can be the trap.",
              "Change the 4 in Formula to give the ring another radius.",
              f"{_PANCAKE}&species=Na23&magnetization=0.3&q=0.3&formula=2*(r-4)^2"),
    ),
    "Clouds in motion": (
        Entry("spin-mixing", "Spin mixing", "Atoms swing between spin states like a pendulum.",
              "Move Magnetic field, and see the swing change in Populations.",
              f"{_MOVING}&species=Na23&atoms=500&magnetization=0&field=0.05&pulse=1.2&speed=4"
              "&pendulum=1"),
        Entry("rabi", "Rabi oscillation", "A radio wave turns the spins over and back.",
              "Raise Drive, and they turn faster. Raise Magnetic field, and the wave is out of tune.",
              f"{_MOVING}&species=Na23&magnetization=1&rabi=1"),
        Entry("quench", "Domains after a quench", "The field drops, and magnets grow from noise.",
              "It has just fallen from 0.6 G to 0.05 G. Wait a few seconds for the domains.",
              f"{_MOVING}&magnetization=0&quench_from=field:0.6&field=0.05&noise=0.01&speed=4"),
        Entry("lattice-peaks", "A lattice, released", "Slices of a cloud interfere, as light does.",
              "Lower Lattice depth, and the side peaks fade.",
              f"{_MOVING}&species=Na23&atoms=200&magnetization=0.3&q=0.03&lattice_depth=40"
              "&lattice_period=1&release=1"),
        Entry("stirring", "Stir it yourself", "A laser beam stirs vortices into the cloud.",
              "Drag through the cloud to move the beam, and then press Release.",
              f"{_MOVING}&{_PANCAKE}&magnetization=1"),
        Entry("crystallisation", "A vortex lattice forms", "An oval trap turns, and stirs the cloud.",
              "The view turns with it. Vortices soon enter, and Damping settles them into triangles.",
              f"{_MOVING}&dim=2&trap=52 50 1000&atoms=4000&magnetization=1&quench_from=rotation:0"
              "&rotation=0.8&damping=0.15&noise=0.00005"),
        Entry("quench-2d", "A quench in a plane", "Magnetic patches grow, each with its own direction.",
              "The Zeeman shift q has just dropped from 20 to 1. Watch the arrows appear.",
              f"{_MOVING}&{_PANCAKE}&species=Li7&atoms=20000&magnetization=0&quench_from=q:20&q=1"
              "&noise=0.01&show=spin"),
        Entry("sound", "Sound and spin waves", "The cloud has notes of its own, like a bell.",
              "Click a level on the right to see that vibration.",
              "species=Na23&magnetization=0.3&q=0.5&levels=1&ring=4"),
    ),
    "The cases of Bao and Lim": tuple(map(_paper_entry, PAPER_CASES)),
}
# fmt: on


def all_entries() -> dict[str, Entry]:
    return {entry.key: entry for entries in SECTIONS.values() for entry in entries}


PICTURES = files("spinlab.ui") / "static" / "gallery"


def _card(entry: Entry) -> str:
    """A card's HTML. Its picture is inlined, since a notebook has no server to fetch it from."""
    picture = base64.b64encode((PICTURES / f"{entry.key}.png").read_bytes()).decode()
    return (
        f'<button data-act="gallery_open" data-value="{entry.key}">'
        f'<img alt="" src="data:image/png;base64,{picture}">'
        f"<b>{escape(entry.title)}</b><small>{escape(entry.line)}</small></button>"
    )


@cache
def _cards() -> str:
    return "".join(
        f"<h2>{escape(title)}</h2>{''.join(map(_card, entries))}"
        for title, entries in SECTIONS.items()
    )


class Gallery(Page):
    layout = component.layout("gallery.html")

    @property
    def actions(self) -> Mapping[str, Action]:
        return {"gallery_open": self._open}

    def _open(self, key: str) -> None:
        if key not in (entries := all_entries()):
            raise checks.unknown("entry", key, tuple(entries))
        self.session.open_setup({"page": "lab", "card": key} | entries[key].settings)

    def content(self) -> Content:
        return Content(texts={"gallery": _cards()})


_ATOMS = (
    "This lab simulates a cloud of atoms so cold that they act as one wave, in which every atom"
)
_SPINS = {
    1: "is a tiny magnet, a spin, that can point up (m = +1), sideways (m = 0) or down (m = −1).",
    2: "is a tiny magnet, a spin, with five settings from up (m = +2) to down (m = −2).",
}


def introduction_html(spin: int) -> str:
    """The sentence above the lab that says what it is, and the way into the lessons."""
    sentence = f"{_ATOMS} {_SPINS[spin]}".replace(" = ", "&nbsp;=&nbsp;")
    return f'<p>{sentence}</p><button class="primary" data-act="first_lesson">Start the first lesson</button>'


def card_html(view: View) -> str:
    """The title and instruction of the open card, while its own page is on the screen."""
    entry = all_entries().get(view.card or "")
    if entry is None or entry.page != view.page:
        return ""
    return (
        f"<h2>{escape(entry.title)}</h2><p>{escape(entry.line)} {escape(entry.instruction)}</p>"
        '<button data-act="card" data-value="" aria-label="Hide this card">✕</button>'
    )
