"""Make the gallery's pictures from the entries' own states: `make gallery`, or name some keys."""

import sys
import threading
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from spinlab.core import spin
from spinlab.model.condensate import Condensate
from spinlab.model.parameters import PARAMETERS
from spinlab.model.setup import Setup
from spinlab.plots.planes import cross_section
from spinlab.plots.real_time.camera import camera_plot
from spinlab.plots.result_plots import central_spinor, shape_faces
from spinlab.plots.spin_and_phase import arrow_strip, hue_codes, hue_palette, spin_images
from spinlab.plots.state import Picture, State, smooth_profile
from spinlab.plots.style import THEMES, component_line
from spinlab.ui.lab.solve_source import ROTATING_TOL
from spinlab.ui.motion.real_time_mode import run_source_for
from spinlab.ui.motion.run_source import RunState
from spinlab.ui.pages.gallery import PICTURES, Entry, all_entries
from spinlab.ui.pages.sweep_kinds import plan
from spinlab.ui.runtime.frame_source import StepBudget
from spinlab.ui.shell.model_changes import APP_DEFAULTS
from spinlab.ui.shell.view import View

SIZE = (330, 210)
_WIDTH, _HEIGHT = (3 * side for side in SIZE)  # drawn large and shrunk, for smooth edges
_DARK = THEMES["dark"]
# The time at which a run is pictured, in trap units, where it is not 100.
_DURATIONS = {"stirring": 3.2, "quench-2d": 6, "rabi": 12.5, "crystallisation": 70}


def _rgb(color: str) -> np.ndarray:
    return np.array(list(bytes.fromhex(color[1:])), float)


def _strokes(image: Image.Image, x: np.ndarray, y: np.ndarray, color: str, width: int) -> None:
    """Draw a polyline, which NaNs break into pieces."""
    for piece in np.split(np.column_stack([x, y]), np.flatnonzero(np.isnan(x))):
        if points := [tuple(point) for point in piece[np.isfinite(piece[:, 0])]]:
            ImageDraw.Draw(image).line(points, color, width, "curve")


def _profiles(state: State) -> Image.Image:
    """A 1D state: its densities, the spin's arrows below them, and the spin's shape."""
    image = Image.new("RGB", (_WIDTH, _HEIGHT), _DARK.paper)
    x, psi = smooth_profile(state, Picture())
    densities = spin.abs2(psi)
    reach = 1.08 * abs(x[densities.sum(axis=0) > 3e-3 * densities.max()]).max()
    scale, floor = _WIDTH / 2 / reach, 0.74 * _HEIGHT
    heights = floor - 0.66 * _HEIGHT * densities / densities.max()
    rows = sorted(zip(state.problem.components, heights, strict=True), key=lambda row: row[1].min())
    for number, (m, y) in enumerate(row for row in rows if row[1].min() < floor - 2):
        color = component_line(m).color
        outline = list(zip(_WIDTH / 2 + scale * x, y, strict=True))
        ImageDraw.Draw(image, "RGBA").polygon(outline, f"{color}38")
        _strokes(image, _WIDTH / 2 + scale * x, y, color, max(11 - 3 * number, 5))
    for (x, y), color in zip(
        arrow_strip(state, Picture()).traces.values(), (_DARK.ink, "#b4a0f7"), strict=True
    ):
        _strokes(image, _WIDTH / 2 + scale * x, 0.87 * _HEIGHT - scale * y, color, 7)
    for corners, color in shape_faces(central_spinor(state.psi)):
        outline = [(0.865 * _WIDTH + 118 * x, 0.22 * _HEIGHT - 118 * y) for x, y in corners]
        ImageDraw.Draw(image).polygon(outline, color, color)
    return image


def mixed_colors(densities: np.ndarray, components: Iterable[int], peak: float = 0) -> np.ndarray:
    """Densities [component, x, y] as colours [x, y, rgb]. `peak` is the brightest density."""
    hues, paper = np.array([_rgb(component_line(m).color) for m in components]), _rgb(_DARK.paper)
    weights, n = np.moveaxis(densities, 0, -1) ** 2 + 1e-300, densities.sum(axis=0)
    mixed = weights @ hues / weights.sum(axis=-1, keepdims=True)
    return paper + (1.2 * mixed - paper) * (n / (peak or n.max()))[..., None] ** 0.7


def image_of(colors: np.ndarray) -> Image.Image:
    return Image.fromarray(colors.clip(0, 255).astype(np.uint8).swapaxes(0, 1)[::-1])


def _plane(state: State, show: str) -> Image.Image:
    """A 2D or 3D state, with the components' colours mixed by their densities."""
    cross = cross_section(state, Picture())
    if show == "phase":
        codes = hue_codes(cross.psi[cross.values.sum(axis=(1, 2)).argmax()], cross.peak)
        colors = np.array([_rgb(color) for color in hue_palette(_DARK)])[codes.astype(int)]
    else:
        colors = mixed_colors(cross.values, state.problem.components)
    scale = _HEIGHT / (cross.window[3] - cross.window[1])
    left, bottom, right, top = cross.bounds
    field = image_of(colors)
    size = round(scale * (right - left)), round(scale * (top - bottom))
    image = Image.new("RGB", (_WIDTH, _HEIGHT), _DARK.paper)
    corner = (_WIDTH - size[0]) // 2, (_HEIGHT - size[1]) // 2
    image.paste(field.resize(size, Image.Resampling.BICUBIC), corner)
    if show == "spin":
        x, y = spin_images(state, cross, Picture())[1].traces["spin"]  # seen from above
        _strokes(image, _WIDTH / 2 + scale * x, _HEIGHT / 2 - scale * y, _DARK.ink, 5)
    return image


def picture(state: State, show: str = "density") -> Image.Image:
    return _profiles(state) if state.problem.grid.dim == 1 else _plane(state, show)


def _staircase(model: Condensate) -> Image.Image:
    sweep = plan(model, View(sweep="rotation"), None)
    sweep.run(None, None, False)
    x, y = (sweep.table[name].values for name in ("rotation", "angular_momentum"))
    image = Image.new("RGB", (_WIDTH, _HEIGHT), _DARK.paper)
    places = _WIDTH * (0.08 + 0.84 * x / x.max()), _HEIGHT * (0.86 - 0.72 * y / y.max())
    _strokes(image, *places, "#b4a0f7", 14)
    return image


def model_and_view(entry: Entry) -> tuple[Condensate, View]:
    """What the app has when the entry is opened."""
    settings = entry.settings
    model = Condensate(**APP_DEFAULTS | {k: v for k, v in settings.items() if k in PARAMETERS})
    return model, View(**{k: v for k, v in settings.items() if k not in PARAMETERS})


def ground_state(entry: Entry) -> Image.Image:
    model, view = model_and_view(entry)
    if view.sweep == "rotation":
        return _staircase(model)
    return picture(model.solve(tol=ROTATING_TOL if model.rotation else None), view.show)


def _curves(
    traces: list[tuple[np.ndarray, np.ndarray]], components: tuple[int, ...]
) -> Image.Image:
    image = Image.new("RGB", (_WIDTH, _HEIGHT), _DARK.paper)
    xs, ys = np.hstack(traces)
    for (x, y), m in zip(traces, components, strict=True):
        across, up = 0.04 + 0.92 * (x - xs.min()) / np.ptp(xs), 0.9 - 0.8 * y / ys.max()
        _strokes(image, _WIDTH * across, _HEIGHT * up, component_line(m).color, 7 + 3 * m)
    return image


def run_states(entry: Entry, duration: float, seconds: float = 1 / 18) -> Iterator[RunState]:
    """Run the entry as the app does, up to a time in trap units. At speed 1 the app would show
    the states `seconds` apart."""
    model, view = model_and_view(entry)
    run_source = run_source_for(Setup.of(model), view, None)
    budget = StepBudget(seconds, 1e9, threading.Event())
    yield (now := run_source.compute_next(budget)[0])
    while not run_source.ended and now.cloud.time < duration:
        if entry.key == "stirring":  # the visitor drags the laser through the cloud
            run_source.request(target={"x": min(2.6 * now.cloud.time - 5, 3), "y": 0.0})
            run_source.cut(0)
        yield (now := run_source.compute_next(budget)[0])


def in_motion(entry: Entry) -> Image.Image:
    """Draw what tells the entry's run best."""
    model, view = model_and_view(entry)
    now = deque(run_states(entry, _DURATIONS.get(entry.key, 100)), maxlen=1)[0]
    state, components = now.cloud.snapshot, now.cloud.snapshot.problem.components
    if now.image:
        plot: Any = camera_plot(now.image)
        return _curves(list(plot.traces.values()), components)
    if view.pendulum or model.rabi:
        traces = now.history.traces
        return _curves([(traces.time, share) for share in traces.populations.T], components)
    if model.dim > 1:
        return picture(state, view.show)
    space_time = Image.fromarray(
        now.history.space_time["colour"][::-1, :, None].copy().view(np.uint8)
    )
    background = Image.new("RGBA", space_time.size, _DARK.paper)
    return Image.alpha_composite(background, space_time).convert("RGB")


# By an entry's mode, where its picture is not that of its ground state.
PAINTERS = {"real-time": in_motion}


def main(keys: list[str]) -> None:
    warnings.simplefilter("error")
    for key, entry in all_entries().items():
        if key in keys or not keys:
            image = PAINTERS.get(entry.settings["mode"], ground_state)(entry)
            small = image.resize(SIZE, Image.Resampling.LANCZOS).quantize(
                200, dither=Image.Dither.NONE
            )
            small.save(Path(str(PICTURES)) / f"{key}.png", optimize=True)


if __name__ == "__main__":
    main(sys.argv[1:])
