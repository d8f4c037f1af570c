"""Legends for the live plots, in HTML."""

from collections.abc import Collection
from html import escape

from spinlab.plots.history import ABOVE
from spinlab.plots.lines import LinePlot
from spinlab.plots.state import SPIN

_SYMBOLS = {SPIN: "spin <i>F<sub>z</sub></i>", ABOVE: "<i>E − E<sub>g</sub></i>"}


def line_key(label: str) -> str:
    """A line's name in a link: plus1, 0, minus1, total, thomas-fermi."""
    return label.lower().removeprefix("m = ").replace("+", "plus").replace("−", "minus").split()[0]


def legend_html(plot: LinePlot, hidden: Collection[str] | None = None) -> str:
    """Bokeh's own legend is laid out again on every frame, which halves the frame rate.

    With `hidden`, the entries are buttons that hide and show their lines.
    """
    entries = []
    for line in (line for line in plot.lines if line.in_legend):
        dashes = " ".join(map(str, line.dash))
        stroke = f'stroke="{line.color}" stroke-width="{line.width}" stroke-dasharray="{dashes}"'
        sample = f'<svg viewBox="0 0 28 8"><path d="M0 4h28" {stroke}/></svg>'
        text, key = sample + _SYMBOLS.get(line.label, line.label), line_key(line.label)
        if hidden is None:
            entries.append(f"<span>{text}</span>")
        else:
            entries.append(
                f'<button data-act="line" data-value="{escape(key)}" '
                f'aria-pressed="{str(key not in hidden).lower()}">{text}</button>'
            )
    return "".join(entries)
