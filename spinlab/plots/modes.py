"""Bogoliubov modes as a diagram of levels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
from bokeh.core.properties import value

from spinlab.plots.lines import LinePlot
from spinlab.plots.style import FONT, LIGHT, PURPLE, Line
from spinlab.spectra.modes import Mode, Modes, level_names

KINDS = {"density": "#1a80c4", "spin": "#009e73", "nematic": PURPLE}
RED = "#d62728"
_BAR = 0.3  # the share of a column's width that its bars take; the names take the rest
_CROWDED = 0.045  # of the ladder's height: levels this close share a row


class LevelBar(NamedTuple):
    """The horizontal bar that stands for one mode."""

    mode: Mode
    left: float
    right: float
    height: float


def _level_rows(
    modes: Sequence[Mode], heights: Sequence[float], top: float, column: int
) -> list[list[LevelBar]]:
    """A column's bars in rows, from the bottom up. Bars that would overlap share a row."""
    groups: list[list[int]] = []
    for index in np.argsort(heights):
        if not groups or heights[index] - heights[groups[-1][0]] > _CROWDED * top:
            groups.append([])
        groups[-1].append(index)
    return [
        [
            LevelBar(modes[i], column + step * place, column + step * (place + 0.85), heights[i])
            for place, i in enumerate(group)
        ]
        for group in groups
        for step in [_BAR / (len(group) - 0.15)]
    ]


def _ladder(
    modes: Sequence[Mode],
    heights: np.ndarray,
    y_label: str,
    title: str,
    level_name: Mapping[Mode, str],
) -> hv.Overlay:
    """The modes as bars at these heights, with a column for each kind and a name beside each row."""
    kinds = [kind for kind in KINDS if any(mode.name.startswith(kind) for mode in modes)]
    top = float(heights.max(initial=0)) or 1.0
    pieces: dict[Line, list[tuple[float, float]]] = {}
    labels = []
    for column, kind in enumerate(kinds):
        own = [i for i, mode in enumerate(modes) if mode.name.startswith(kind)]
        floor = -_CROWDED * top / 2
        for row in _level_rows([modes[i] for i in own], heights[own].tolist(), top, column):
            for mode, left, right, height in row:
                ends = [(left, height), (right, height), (np.nan, np.nan)]
                pieces.setdefault(_line(mode, kind), []).extend(ends)
            shapes = [*dict.fromkeys(_short_name(level_name[bar.mode], kind) for bar in row)]
            floor = max(float(np.mean([bar.height for bar in row])), floor + _CROWDED * top)
            text = ", ".join(shapes[:2]) + ("…" if len(shapes) > 2 else "")
            labels.append((column + _BAR + 0.03, floor, text))
    traces = {line.label: tuple(np.transpose(points)) for line, points in pieces.items()}
    plot = LinePlot(
        tuple(pieces), "what moves", y_label, traces, title, legend=any(m.norm < 0 for m in modes)
    )
    names = hv.Labels(labels, ["x", "y"], "text").opts(
        text_align="left",
        text_color=LIGHT.faint,
        text_font=value(FONT),
        text_font_size="13px",
        default_tools=[],
    )
    options: dict[str, Any] = {
        "xlim": (-0.08, max(len(kinds), 1)),
        "ylim": (0, 1.08 * top),
        "xticks": [(column + _BAR / 2, kind) for column, kind in enumerate(kinds)],
        "gridstyle": {"xgrid_line_color": None},
        "width": 130 + 220 * max(len(kinds), 1),
        "height": 440,
    }
    ladder = plot.overlay(**options)
    return (ladder * names).opts(**ladder.opts.get("plot").kwargs)


def _short_name(name: str, kind: str) -> str:
    """A level's name without what its column and its colour say."""
    return name.replace(f"{kind} ", "").replace("wave with ", "").replace("growing ", "")


def _line(mode: Mode, kind: str) -> Line:
    """The style of a mode's bar. A mode of zero norm grows, and one of negative norm lowers E."""
    if mode.norm == 0:
        return Line("grows", RED, width=4)
    if mode.norm < 0:
        return Line("lowers the energy", "#e69f00", width=4)
    return Line(kind, KINDS[kind], width=4)


def plot_modes(modes: Modes) -> hv.Layout:
    """The frequencies, and beside them the growth rates of any unstable modes."""
    units = modes.state.units
    scale, unit = (units.frequency, "Hz") if units else (1.0, "ω")
    names = level_names(modes)
    title = "Mode frequencies" if modes.converged else f"NOT CONVERGED ({modes.status})"
    ladders = [_ladder(list(modes), scale * modes.frequencies, f"frequency ({unit})", title, names)]
    if len(modes.unstable):
        scale, unit = (1 / units.time, "1/s") if units else (1.0, "ω")
        rates = scale * modes.unstable.frequencies.imag
        ladders.append(
            _ladder(list(modes.unstable), rates, f"growth rate ({unit})", "Unstable modes", names)
        )
    return hv.Layout(ladders).opts(shared_axes=False)
