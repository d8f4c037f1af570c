"""The part of a frame that shows a state, and the controls of that view.

It has profiles in 1D, slices or a surface in 2D and 3D, and the card that names the magnetic phase.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import AXIS_NAMES, Field, Wave
from spinlab.core.readouts.phases import PHASES
from spinlab.core.result import Result
from spinlab.plots.lines import LinePlot
from spinlab.plots.planes import CrossSection, cross_section, cut_plot, isosurfaces, normal_axis
from spinlab.plots.result_plots import VIEWS, central_spinor
from spinlab.plots.scales import scale_of
from spinlab.plots.spin_and_phase import RODS, SPIN_DENSITY, arrow_strip
from spinlab.plots.state import OPTIONAL_CURVES, Picture, State, length_unit, with_single_mode
from spinlab.plots.style import MOST_COMPONENTS, component_line
from spinlab.studies.single_mode_theory import single_mode_ground_state
from spinlab.ui.runtime.controls import Control, Forms, segments, slider, toggle
from spinlab.ui.runtime.frames import Frame, Plot
from spinlab.ui.runtime.status_line import Html
from spinlab.ui.shell.frame_builder import key_html, legend_html, line_key
from spinlab.ui.shell.view import LOOK_KEYS, NOTHING_HIDDEN, Look, View, parse_view

_MESH_POINTS = {1: 96, 2: 28}  # per axis, at which a hover shows the local spin's shape
_HUE_KEY = Html('Wave phase: 0 <i class="hues"></i> 2π')  # a figure has a colour bar in its place
_RODS = "Rods mark spins that cancel."
_RODS_KEY = Html(f'<span class="rods">{_RODS}</span>', _RODS)


def _phase_words(state: State) -> tuple[str, str]:
    """The heading and the sentence of the card that names the magnetic phase."""
    if not isinstance(state, Result):
        return "The spin", "Its shape shows how the components combine."
    if state.converged:
        return state.phase.capitalize(), PHASES[state.phase]
    if state.status == "stopped":
        return "Settling…", "The spins have not yet found their arrangement."
    return "No answer", "The computation did not come to rest."


def _theory_html(state: State, look: Look) -> str:
    if not (look.theory and isinstance(state, Result) and state.converged):
        return ""
    if (model := single_mode_ground_state(state)) is None:
        return "The single-mode theory does not cover the fields or the rotation of this set-up."
    shares = ", ".join(f"{share:.3f}" for share in model.populations)
    text = f"<b>Single-mode theory:</b> the shares are {shares}"
    if not model.q and model.c_s > 0 and (model.spin == 2 or not model.magnetization):
        text += " (at q&nbsp;=&nbsp;0 others may be as low)"
    if (q := model.critical_q) is not None:
        scale = scale_of("energy", state.units, look.picture.microns)
        text += f", and the phase changes at <i>q</i>&nbsp;=&nbsp;{q * scale.factor:.3g}&nbsp;{scale.unit}"
    return f"{text}."


def _real_pairs(values: Wave) -> Field:
    """Spinors as a flat array in the order [point, m, real and imaginary part]."""
    return np.stack([values.real, values.imag], axis=-1).swapaxes(0, -2).ravel()


def _spinor_mesh(
    psi: Wave, axes: tuple[Field, ...], ends: list[tuple[float, float]]
) -> dict[str, Any]:
    """Unit spinors in bytes, on a coarse mesh between these ends; zero outside the cloud."""
    count = _MESH_POINTS[len(axes)]
    nearest = [
        np.minimum(x.searchsorted(np.linspace(*span, count) - (x[1] - x[0]) / 2), len(x) - 1)
        for x, span in zip(axes, ends, strict=True)
    ]
    coarse = psi[(slice(None), *np.ix_(*nearest))].reshape(len(psi), -1)
    n = spin.density(coarse)
    spinors = coarse / np.sqrt(np.where(n > 1e-3 * n.max(), n, np.inf))
    return {
        "field": np.rint(127 * _real_pairs(spinors) + 128).astype(np.uint8),
        "ends": [[float(low), float(high)] for low, high in ends],
        "count": count,
    }


def phase_frame(state: State, look: Look, cross: CrossSection | None = None) -> Frame:
    """The card with the phase's name and the spin's shape. `cross` is the plane on the screen."""
    drawing = {"centre": _real_pairs(central_spinor(state.psi)).astype(np.float32), "count": 0}
    if state.problem.grid.dim == 1:
        x = state.problem.grid.axes[0] * length_unit(state, look.picture).factor
        drawing |= _spinor_mesh(state.psi, (x,), [(x[0], x[-1])])
    elif cross is not None:
        drawing |= _spinor_mesh(cross.psi, cross.axes, [cross.window[::2], cross.window[1::2]])
    name, sentence = _phase_words(state)
    texts = {"phase": name, "phase_line": sentence, "theory": _theory_html(state, look)}
    return Frame(texts=texts, drawings={"spinor": drawing})


_THEORY = "Compare with the single-mode theory, in which all components have the same shape."
_VIEWS = "A slice cuts through the cloud. A column adds up all that lies behind, as a camera does."


def state_frame(
    state: State, look: Look, pinned: State | None = None, draft: bool = False
) -> Frame:
    """The plots and texts of picture.html for a state, over a `pinned` one if there is any."""
    dim, picture = state.problem.grid.dim, replace(look.picture, draft=draft)
    if pinned is not None and pinned.problem.grid.dim != dim:
        pinned = None
    if dim == 1:
        return _line_frame(state, look, picture, pinned) | phase_frame(state, look)
    if dim == 3 and look.view == "surface":
        return _surface_frame(state, look) | phase_frame(state, look)
    return _planes_frame(state, look, picture, pinned)


def _line_frame(state: State, look: Look, picture: Picture, pinned: State | None) -> Frame:
    draw = VIEWS[look.show][0]
    hidden = look.hide.split() if look.show == "density" else []

    def is_hidden(label: str) -> bool:
        return bool(hidden) and line_key(label) in hidden

    picture = replace(picture, omitted=tuple(filter(is_hidden, OPTIONAL_CURVES)))
    plot: LinePlot = draw(state, picture)
    if look.theory and look.show == "density":
        plot = with_single_mode(plot, state, picture)
    if pinned is not None:  # its components and their sum
        plot = plot.over(draw(pinned, picture), len(pinned.problem.components) + 1)
    components = map(component_line, state.problem.components)
    # A line that is neither drawn nor offered is left out, which spares the browser its layer.
    unused = () if look.details else set(hidden) - {line_key(line.label) for line in components}
    lines = tuple(line for line in plot.lines if line_key(line.label) not in unused)
    traces = {label: trace for label, trace in plot.traces.items() if not is_hidden(label)}
    plot = replace(plot, lines=lines, traces=traces, legend=False)
    strip = arrow_strip(state, picture)
    texts = {
        "caption": "The cloud",
        "legend": legend_html(plot, hidden, buttons=not look.fixed and look.show == "density"),
        "key": key_html(
            "Arrows show the spin; up is along the field.",
            _RODS_KEY if len(strip.traces[RODS][0]) else "",
        ),
    }
    return Frame({"profile": plot, "arrows": strip}, texts, {"layout": "line"}, draft=picture.draft)


def _planes_frame(state: State, look: Look, picture: Picture, pinned: State | None) -> Frame:
    problem, with_cut = state.problem, look.details or look.fixed
    is_column = picture.column and problem.grid.dim == 3
    show = "density" if is_column else look.show
    cross = cross_section(state, picture)
    images = VIEWS[show][1](state, cross, picture if with_cut else replace(picture, cut=None))
    empty = []
    # Empty components would crowd out the rest. Faint noise leaves M a little short of ±1.
    if problem.spin > 1 or abs(problem.magnetization or 0) > 0.999:
        empty = [image.title for image in images if image.labels]
        images = [image for image in images if not image.labels]
    one_bar = len(images) > 3 and picture.shared and images[0].colorbar  # more would crowd them
    if one_bar:
        images[:-1] = [replace(image, colorbar=False, bar_elsewhere=True) for image in images[:-1]]
    plots: dict[str, Plot | None] = {
        f"image{i}": replace(images[i], narrow=True) if i < len(images) else None
        for i in range(MOST_COMPONENTS)
    }
    cut = cut_plot(state, cross, picture) if with_cut else None
    if cut is not None and pinned is not None:
        behind = cut_plot(pinned, cross_section(pinned, picture), picture)
        cut = cut.over(behind, len(behind.lines))
    name = {"spin": cross.scale.label(SPIN_DENSITY), "phase": "the wave's phase"}
    caption = f"{name.get(show, cross.label)} {cross.where}".strip()
    unit = length_unit(state, picture).unit
    axes = f"{cross.names[0][0]} runs across and {cross.names[1][0]} up, in {unit}"
    key = [f"{axes}." if images[0].to_scale else f"{axes}, not to scale."]
    if show == "spin":
        key += [
            "Arrows show the spin, seen from the side; up is along the field.",
            _RODS_KEY if any(len(image.traces["rods"][0]) for image in images) else "",
        ]
    else:
        key += [
            _HUE_KEY if show == "phase" else "",
            "◯ marks a vortex." if cross.vortices else "",
            "All colours share one scale." if one_bar else "",
            f"No atoms are in {', '.join(empty)}." if empty else "",
        ]
    return Frame(
        plots | {"cut": cut},
        {"caption": caption[0].upper() + caption[1:], "key": key_html(*key)},
        {"layout": "planes", "components": len(images), "bars": sum(i.colorbar for i in images)},
        draft=picture.draft,
    ) | phase_frame(state, look, None if is_column else cross)


def _surface_frame(state: State, look: Look) -> Frame:
    surfaces = isosurfaces(state, look.level, look.picture.shared)
    length, lines = length_unit(state, look.picture), list(map(component_line, surfaces))
    drawing: dict[str, Any] = {
        "unit": length.unit,
        "bodies": [[line.label, list(bytes.fromhex(line.color[1:]))] for line in lines],
    }
    for i, surface in enumerate(surfaces.values()):
        drawing[f"vertices{i}"] = (surface.vertices * length.factor).astype("f4").ravel()
        drawing[f"faces{i}"] = surface.faces.astype("u4").ravel()
    below = ", ".join(
        component_line(m).label for m in state.problem.components if m not in surfaces
    )
    too_thin = f"These are too thin to reach the level: {below}." if below else ""
    key = key_html("Drag the picture to turn it.", too_thin)
    return Frame(
        texts={"caption": "Surfaces of equal density", "key": key},
        flags={"layout": "surface"},
        drawings={"surface": drawing},
    )


def picture_actions(view: View, state: State | None) -> dict[str, Callable[[str], None]]:
    """The action of each control of the picture, by its key."""
    return {key: partial(_set_look, view, state, key) for key in (*LOOK_KEYS, "line")}


def _set_look(view: View, state: State | None, key: str, text: str) -> None:
    """Set one key of the view from a control's text. A position is in the screen's unit."""
    if key == "line":  # only its name travels, so that quick clicks on a legend add up
        hidden = set(view.hide.split()) - {NOTHING_HIDDEN} ^ {text}
        key, text = "hide", " ".join(sorted(hidden)) or NOTHING_HIDDEN
    value = parse_view(key, text)
    if key in ("position", "cut") and state is not None:
        value /= length_unit(state, view.look().picture).factor
    view.choose(key, value)


def _position_slider(state: State, picture: Picture, key: str, axis: int, value: float) -> Control:
    grid = state.problem.grid
    x, step = grid.axes[axis], grid.spacing[axis]
    scale, unit = length_unit(state, picture)
    value = float(x[abs(x - value).argmin()])
    ends = float(x[0]) * scale, float(x[-1]) * scale + 1e-9
    control = slider(
        key, f"<i>{AXIS_NAMES[axis]}</i>", round(value * scale, 3), *ends, step * scale
    )
    title = f"The position is in {unit}."
    return control | {"compact": True, "unit": "µm" if unit == "µm" else "a", "title": title}


def units_switch(view: View) -> Control:
    title = "Trap units measure everything by the trap's frequency ω. Lab units are µm, Hz, ms and atoms."
    options = {"trap": "Trap units", "um": "Lab units"}
    return segments("units", "Units", view.units, options, bare=True, title=title)


def picture_forms(view: View, state: State) -> Forms:
    """The picture's controls that apply to this state, by their form in the layout."""
    dim, picture = state.problem.grid.dim, view.look().picture
    kind = view.view if dim == 3 else "slice"
    normal = normal_axis(view.plane) if dim == 3 else 2
    above = []
    if dim == 3:
        kinds = {"slice": "Slice", "column": "Column", "surface": "Surface"}
        above.append(segments("view", "View", kind, kinds, bare=True, title=_VIEWS))
    if kind == "surface":
        title = "The surface is drawn where the density has this share of its peak."
        above.append(
            slider("level", "Level", view.level, 0.01, 0.95, 0.01, compact=True, title=title)
        )
    elif dim == 3:
        planes = {plane: plane for plane in ("xy", "xz", "yz")}
        above.append(segments("plane", "Plane", view.plane, planes, bare=True))
    if dim == 3 and kind == "slice":
        above.append(_position_slider(state, picture, "position", normal, view.position))
    if (view.detailed or view.theory) and isinstance(state, Result):
        above.append(toggle("theory", "Theory", view.theory) | {"title": _THEORY})
    if kind == "slice":
        shows = {"density": "Density", "spin": "Spin"}
        has_currents = not state.problem.is_local or (dim > 1 and view.mode == "real-time")
        if view.detailed or has_currents or view.show == "phase":
            shows["phase"] = "Wave phase"
        if view.detailed or view.show == "amplitude":
            shows["amplitude"] = "Amplitude"
        above.append(segments("show", "Quantity", view.show, shows, bare=True))
    forms: Forms = {"picture": above, "planes": [], "cut": []}
    if dim == 1:
        return forms
    forms["cut"].append(_position_slider(state, picture, "cut", 1 if normal == 2 else 2, view.cut))
    shows_arrows = view.show == "spin" and kind == "slice"
    if (view.detailed or view.own_scales or view.contours) and not shows_arrows:
        if kind != "surface":
            forms["planes"].append(toggle("contours", "Contours", view.contours))
        forms["planes"].append(toggle("own_scales", "Separate scales", view.own_scales))
    return forms
