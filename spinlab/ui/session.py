"""What the pages of one visitor's dashboard share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from spinlab.model.condensate import Condensate
from spinlab.ui.channel import Channel
from spinlab.ui.screen import Screen
from spinlab.ui.view import View
from spinlab.ui.widgets import Forms


class Content(NamedTuple):
    """What a page puts on the screen, beside its plots."""

    forms: Forms
    texts: dict[str, str]
    flags: dict[str, Any]

    def add(self, other: "Content") -> None:
        self.forms.update(other.forms)
        self.texts.update(other.texts)
        self.flags.update(other.flags)


@dataclass
class Session:
    model: Condensate
    view: View
    screen: Screen
    channel: Channel
    most_points: int | None
    # Set the model's and the view's values at once; every other value goes back to its default.
    open_setup: Callable[[dict[str, Any]], None]
    browser_theme: str = "light"
    notice: str = ""  # HTML
    offers: list[tuple[str, bytes]] = field(default_factory=list)

    @property
    def theme(self) -> str:
        return self.view.theme or self.browser_theme

    def tell(self, html: str) -> None:
        self.notice = html
        self.channel.draw()

    def offer(self, name: str, data: bytes) -> None:
        self.offers.append((name, data))
        self.channel.draw()
