"""The frame of every mode of the lab: a cloud's picture with its status, numbers, charts and keys.

Whatever a user may have written is escaped.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from html import escape
from typing import Any, Self

from spinlab.core.readouts.summary import component_name, is_matched
from spinlab.core.result import Result
from spinlab.core.units import Units
from spinlab.plots.history import ABOVE
from spinlab.plots.lines import LinePlot
from spinlab.plots.real_time.camera import CameraPlot
from spinlab.plots.scales import Scale, scale_of
from spinlab.plots.state import SPIN, TRANSVERSE
from spinlab.plots.style import Line, component_line
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import Html, app_text, status_line, text_of
from spinlab.ui.shell.view import Look

_LABEL_HTML = {
    SPIN: "spin <i>F<sub>z</sub></i>",
    TRANSVERSE: "spin <i>F</i><sub>⊥</sub>",
    ABOVE: "<i>E − E<sub>g</sub></i>",
}
_PARTS = {
    "kinetic": "kinetic",
    "potential": "trap",
    "density": "density",
    "spin": "spin",
    "zeeman": "Zeeman",
}
_HINTS = {
    "energy": "This is the energy per atom. In trap units, ħω is the spacing of the trap's levels.",
    "mu": "The chemical potential μ is the energy that it takes to add one atom.",
    "lam": "λ is the energy that it takes to raise the total magnetization by one.",
    "residual": "The residual says how far the state is from solving its equation. Zero is exact.",
    "turning": "This is the angular momentum per atom.",
    "free": "The magnetization M is the average of m over all atoms.",
}
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


@dataclass(frozen=True)
class FrameBuilder:
    """Draws a frame source's states. A subclass's fields are its further display settings.

    Equal builders draw equal frames, so a builder is also the key under which they are cached.
    """

    look: Look

    def frame(self, state: Any) -> Frame:
        raise NotImplementedError

    def for_page(self) -> Self:
        """The builder for a saved page, whose legends have no buttons."""
        return replace(self, look=replace(self.look, fixed=True))

    def for_figure(self) -> Self:
        """The builder for a figure file.

        Only a browser can draw a surface, so the column density takes its place. The line cut is
        kept only if *Details* is open.
        """
        look = self.look
        picture = replace(look.picture, cut=look.picture.cut if look.details else None)
        if look.view == "surface":
            look, picture = replace(look, view="column"), replace(picture, column=True)
        return replace(self, look=replace(look, picture=picture, fixed=True))


def build_frame(
    picture: Frame,
    *,
    status: str,
    numbers: str,
    clock: str = "",
    charts: Mapping[str, LinePlot] | None = None,
    paused: str = "",
    motion: str = "",
    final: bool = True,
) -> Frame:
    """A picture with what stands around it. The picture's own texts win over the usual ones.

    `charts` go to the slots of their names, each with a legend if it has several lines. `paused`
    is the sentence that replaces the status while the playback stands still. `motion` chooses the
    layout: "running", "released", "ladder" or none. Numbers that are not `final` are pale.
    """
    plots = {name: replace(plot, legend=False) for name, plot in (charts or {}).items()}
    texts = {"status": status, "numbers": numbers, "clock": clock, "energy_heading": "Energy"}
    for name, plot in plots.items():
        texts[f"{name}_legend"] = legend_html(plot) if len(plot.lines) > 1 else ""
    when_paused = {"status": status_line("busy", "Paused", paused)} if paused else {}
    return Frame(plots, texts, {"motion": motion, "final": final}, paused=when_paused) | picture


def time_text(time: float, scale: Scale) -> str:
    """A time in trap units as the screen shows it: "2.5", or "19.9 ms"."""
    return f"{time * scale.factor:.1f}{' ms' if scale.unit == 'ms' else ''}"


def clock_html(time: float, scale: Scale) -> Html:
    reading = time_text(time, scale)
    return Html(f"<i>t</i> = {reading}", f"t = {reading}")


def key_html(*sentences: str) -> Html:
    """The key below a picture. Empty sentences are left out."""
    spans = "".join(f"<span>{sentence}</span>" for sentence in sentences if sentence)
    return Html(spans, " ".join(filter(None, map(text_of, sentences))))


@lru_cache(256)
def line_key(label: str) -> str:
    """A line's name in a link: plus1, 0, minus1, total, thomas-fermi. Its pale twins share it."""
    name = label.partition(",")[0].lower()
    return name.removeprefix("m = ").replace("+", "plus").replace("−", "minus").split()[0]


def legend_html(plot: LinePlot, hidden: Collection[str] = (), buttons: bool = False) -> str:
    """A plot's legend. With `buttons`, each entry hides and shows its line.

    Bokeh's own legend is laid out again on every frame, which halves the frame rate.
    """
    return _legend(plot.lines, tuple(hidden), buttons)


@lru_cache(256)
def _legend(lines: tuple[Line, ...], hidden: tuple[str, ...], buttons: bool) -> str:
    entries = []
    for line in (line for line in lines if line.in_legend):
        dashes = " ".join(map(str, line.dash))
        stroke = f'stroke="{line.color}" stroke-width="{line.width}" stroke-dasharray="{dashes}"'
        if line.alpha < 0.5:
            stroke += ' opacity=".4"'
        sample = f'<svg viewBox="0 0 28 8"><path d="M0 4h28" {stroke}/></svg>'
        text, key = sample + _LABEL_HTML.get(line.label, line.label), line_key(line.label)
        if buttons:
            entries.append(
                f'<button data-act="line" data-value="{escape(key)}" '
                f'aria-pressed="{str(key not in hidden).lower()}">{text}</button>'
            )
        elif key not in hidden:
            entries.append(f"<span>{text}</span>")
    return "".join(entries)


def _ramp(colours: Sequence[str]) -> str:
    return f'<i class="ramp" style="background:linear-gradient(90deg,{",".join(colours)})"></i>'


@cache
def space_time_key(components: tuple[int, ...]) -> str:
    lines = map(component_line, components)
    entries = (f"{_ramp(('transparent', line.color))} {line.label}" for line in lines)
    return key_html(*entries, "A stronger colour means more atoms.")


def camera_key(camera: CameraPlot, empty: Sequence[int]) -> Html:
    """The colour key of the picture after a flight, which leaves out the `empty` components."""
    ramps = "".join(_ramp(palette[::51]) for palette in camera.palettes)
    top = f"{camera.top:,.0f}" if camera.top >= 100 else f"{camera.top:.3g}"
    start, end = "Colours run from 0", f"to {top} {camera.quantity}."
    names = " or ".join(component_line(m).label for m in empty)
    return key_html(
        Html(f'{start} <i class="ramps">{ramps}</i> {end}', f"{start} {end}"),
        f"No atoms are in {names}." if empty else "",
        "" if camera.to_scale else "The picture is not to scale.",
    )


def decimal_text(value: float, digits: int) -> str:
    """A number with this many decimals up to 999, and one fewer for each further digit."""
    digits = max(digits - max(len(f"{abs(value):.0f}") - 3, 0), 0)
    return f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "−")


def scientific_text(value: float, below: float = 1000) -> str:
    """A number written plainly from 0.01 up to `below`, and otherwise as 1.2×10⁻⁵."""
    if not 0 < abs(value) < float("inf") or 0.01 <= abs(value) < below:
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def tile(label: str, value: str, name: str, below: str = "", style: str = "") -> str:
    """One number below the plots. `name` chooses its tooltip, and `below` is its small print."""
    content = f'<span>{label}</span><b data-value="{name}">{value}</b><small>{below}</small>'
    hint = f' title="{_HINTS[name]}"' if name in _HINTS else ""
    return f'<div class="tile {name}"{hint} style="{style}">{content}</div>'


def _atoms(count: float) -> str:
    """A mean number of atoms, which need not be whole."""
    return scientific_text(count, below=1e7) if count >= 0.005 else "0"


def population_tiles(
    components: tuple[int, ...], shares: tuple[float, ...], units: Units | None, lab_units: bool
) -> str:
    tiles = []
    for m, share in zip(components, shares, strict=True):
        atoms = _atoms(share * units.atoms) if units else ""
        value, below = (
            decimal_text(share, 4),
            atoms and f"{atoms} {'atom' if atoms == '1' else 'atoms'}",
        )
        if lab_units and units:
            value, below = atoms, f"atoms, {100 * share:.1f} %"
        label, hue = f"<i>m</i> = {component_name(m)}", f"--hue:{component_line(m).color}"
        tiles.append(tile(label, value, f"share{m}", below, hue))
    return "".join(tiles)


def _vortex_count(result: Result) -> str:
    """Such as "1 vortex", or "vortices: 1 in m = 0, 2 in m = −1"."""
    counts = Counter(vortex.component for vortex in result.vortices)
    if len(counts) > 1:
        each = (f"{counts[m]} in m = {component_name(m)}" for m in sorted(counts, reverse=True))
        return f"vortices: {', '.join(each)}"
    return "1 vortex" if counts.total() == 1 else f"{counts.total() or 'no'} vortices"


def _further_tiles(result: Result) -> str:
    """Tiles for M if it is free, and for the angular momentum if the trap turns."""
    problem, tiles = result.problem, ""
    if problem.magnetization is None:
        tiles += tile(
            "<i>M</i>", decimal_text(result.magnetization, 4), "free", "chosen by the atoms"
        )
    if problem.rotation:
        below = _vortex_count(result)
        tiles += tile(
            "<i>L<sub>z</sub></i> (ħ)", decimal_text(result.angular_momentum, 3), "turning", below
        )
    return tiles


def numbers_html(result: Result | None, lab_units: bool = False) -> str:
    """All the tiles of a result, or a placeholder while there is none."""
    if result is None:
        return tile("Energy <i>E</i>", "…", "energy", "&nbsp;")
    grid, units, setup = result.problem.grid, result.units, result.setup
    scale = scale_of("energy", units, lab_units)

    def energy(value: float) -> str:
        return decimal_text(value * scale.factor, 4 if scale.unit == "ħω" else 3)

    parts = "".join(
        f"<span><span>{_PARTS.get(name, name.replace('_', ' '))}</span>"
        f"{energy(result.energy_parts[name])}</span>"
        for name in {**_PARTS, **result.energy_parts}
    )
    frozen = ""
    if setup is not None and grid.dim < 3 and not is_matched(result):
        trap = (units and units.trap) or setup["trap"]
        ratio = result.mu * min(trap) / min(trap[grid.dim :])
        meaning = f"γ is the dropped axes’ level spacing. The {grid.dim}D model needs a smaller μ."
        frozen = f'<abbr title="{meaning}">μ/γ = {scientific_text(ratio)}</abbr>'
    size = "×".join(map(str, grid.intervals))
    tiles = [
        tile(scale.label("Energy <i>E</i>"), energy(result.energy), "energy", parts),
        tile(scale.label("<i>μ</i>"), energy(result.mu), "mu", frozen),
        tile(scale.label("<i>λ</i>"), energy(result.lam), "lam"),
        population_tiles(result.problem.components, result.populations, units, lab_units),
        _further_tiles(result),
        tile("Residual", scientific_text(result.residual), "residual", f"grid {size}"),
    ]
    return "".join(tiles)


def notes_html(result: Result) -> str:
    """The notes on how a tabulated potential was read."""
    return escape(
        app_text(*(note for term in result.problem.potential.terms for note in term.notes))
    )
