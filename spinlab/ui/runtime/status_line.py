"""The status line of every page, and the app's words for the library's errors and warnings."""

from collections.abc import Iterable
from html import escape
from typing import Any, Literal, Self, TypeAlias

from spinlab.core.messages import InputError, Message, Phrase, TypedWording
from spinlab.model.parameters import ALL_ROWS

Tone = Literal["", "busy", "good", "warn", "bad"]
PhraseOrError: TypeAlias = "Phrase | BaseException"

_LABELS = {name: row.label for name, row in ALL_ROWS.items()} | {
    "beta_n": "β_n",
    "beta_s": "β_s",
    "beta_a": "β_a",
    "method": "Method",
    "dt": "Δt",
    "kappa": "κ",
    "starts": "Guesses",
    "tol": "the tolerance",
    "max_steps": "the limit on steps",
}


class AppWording(TypedWording):
    """A visitor has controls in place of arguments."""

    interface = "app"

    def name(self, parameter: str) -> str:
        return _LABELS.get(parameter, parameter.replace("_", " "))

    def setting(self, parameter: str, value: Any) -> str:
        if (parameter, value) == ("method", "auto"):
            return "the mode Instant"
        if (parameter, value) == ("magnetization", None):
            value = "free"
        return f"{self.name(parameter)} = {self.value(value)}"


APP = AppWording()
# For an exception that is no refusal. Its own text is for the server's log.
OWN_FAULT = "spinlab has met a fault of its own, which is in the server's log."


def app_text(*sentences: PhraseOrError) -> str:
    """These messages or errors in the app's words, one after another."""
    return " ".join(map(APP.text, sentences))


def parameter_at_fault(message: PhraseOrError) -> str | None:
    message = message.message if isinstance(message, InputError) else message
    return message.parameter if isinstance(message, Message) else None


class Html(str):
    """Markup for the page. It keeps the `text` that a figure file shows in its place."""

    text: str

    def __new__(cls, html: str, text: str = "") -> Self:
        markup = super().__new__(cls, html)
        markup.text = text
        return markup


def text_of(markup: str) -> str:
    """The text of `Html`. Any other string is taken to have no markup."""
    return markup.text if isinstance(markup, Html) else markup


def status_line(
    tone: Tone,
    heading: str,
    text: "PhraseOrError | list[Phrase]",
    extra: str = "",
) -> Html:
    """A heading and a sentence, or a list of messages, all in the app's words and escaped.

    The controls of the parameters at fault are marked while it shows. `extra` is HTML to follow,
    such as a button or a progress bar. A figure file repeats only a warning or a failure.
    """
    messages = text if isinstance(text, list) else [text]
    words, at_fault = app_text(*messages), " ".join(filter(None, map(parameter_at_fault, messages)))
    marks = f' data-at-fault="{escape(at_fault)}"' if at_fault else ""
    content = f"<b>{heading}</b><span>{escape(words)}</span>{extra}"
    warning = f"{heading}: {words}" if tone in ("warn", "bad") else ""
    return Html(f'<div class="banner {tone}"{marks}>{content}</div>', warning)


def warnings_line(warnings: Iterable[Phrase]) -> str:
    """The status that lists each warning once, or an empty text if there are none."""
    distinct = list(dict.fromkeys(warnings))
    return status_line("warn", "Take care", distinct) if distinct else ""


def waiting_line(error: str | None, ahead: int, blank: bool) -> str:
    """The status that replaces a frame's own: an error, a queue, or that no frame has come yet."""
    if error is not None:
        return status_line("bad", "Cannot solve", error)
    if ahead:
        text = f"{ahead} ahead of yours on this server. It will go on by itself."
        return status_line("busy", "Queued", text)
    if blank:
        return status_line("busy", "Solving", "The cloud is being set up…", progress_bar())
    return ""


def progress_bar(share: float | None = None) -> str:
    """As HTML. `share` is from 0 to 1, or None where the end is not known."""
    value = "" if share is None else f' value="{min(max(share, 0), 1):.2f}"'
    return f'<progress{value} aria-label="Progress"></progress>'


def action_button(key: str, value: object, html: str, style: str = "") -> str:
    """A button inside a text, which sends `value` to the action of this key."""
    action = f'data-act="{key}" data-value="{escape(str(value))}"'
    opening = f'button class="{style}"' if style else "button"
    return f"<{opening} {action}>{html}</button>"
