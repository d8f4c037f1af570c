"""A run as an animated GIF: the cloud above, and the populations below. It needs no browser."""

from functools import cache
from typing import Any

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from spinlab.core import spin
from spinlab.core.grid import Field
from spinlab.dynamics.trajectory import Trajectory
from spinlab.plots.images import looping_gif
from spinlab.plots.lines import even_indices
from spinlab.plots.real_time.run_charts import EMPTY, has_losses
from spinlab.plots.scales import scale_of
from spinlab.plots.style import LIGHT, WARNING_COLOR, colormap, component_line

_MOST_FRAMES, _SECONDS = 200, 8.0  # 25 frames a second
_WIDTH, _MARGIN, _HEAD, _CLOUD, _CURVES = 720, 24, 44, 230, 110  # pixels
_SUPERSAMPLING = 2  # lines are drawn larger and shrunk, which smooths them
Box = tuple[float, float, float, float]


@cache
def _font() -> Any:
    return ImageFont.load_default(15 * _SUPERSAMPLING)


class _GifCanvas:
    """One frame, drawn with Pillow. Places and boxes are in the pixels of the finished GIF."""

    def __init__(self) -> None:
        size = (_WIDTH * _SUPERSAMPLING, (_HEAD + _CLOUD + _CURVES + 88) * _SUPERSAMPLING)
        self.image = Image.new("RGB", size, LIGHT.paper)
        self._draw = ImageDraw.Draw(self.image)

    def text(self, x: float, y: float, words: str, anchor: str, color: str = LIGHT.faint) -> None:
        words = words.replace("−", "-")  # the font that comes with Pillow has only ASCII
        self._draw.text((x * _SUPERSAMPLING, y * _SUPERSAMPLING), words, color, _font(), anchor)

    def curve(self, box: Box, x: Any, y: Any, color: str, width: float = 2.5) -> None:
        """x and y run from 0 to 1 across the box."""
        left, top, right, bottom = box
        across, up = left + (right - left) * np.array(x), bottom - (bottom - top) * np.array(y)
        points = (np.column_stack([across, up]) * _SUPERSAMPLING).ravel().tolist()
        self._draw.line(points, color, round(width * _SUPERSAMPLING))

    def field(self, box: Box, values: Field, color: str) -> None:
        """An image of values from 0 to 1, indexed [x, y]."""
        left, top, right, bottom = (round(side * _SUPERSAMPLING) for side in box)
        smooth = Image.fromarray(values.T[::-1].astype("f4")).resize(
            (right - left, bottom - top), Image.Resampling.BICUBIC
        )
        levels = (np.clip(np.asarray(smooth), 0, 1) * 255).astype("u1")
        colors = np.array([ImageColor.getrgb(c) for c in colormap(color, LIGHT)], "u1")
        self.image.paste(Image.fromarray(colors[levels]), (left, top))
        self._draw.rectangle((left, top, right, bottom), outline=LIGHT.rule, width=_SUPERSAMPLING)


def _frame_densities(run: Trajectory, index: int) -> Field:
    """The densities of one frame, summed along z in 3D, and no finer than the GIF can show."""
    n = spin.abs2(run.states[index])
    n = n.sum(axis=3) if n.ndim == 4 else n
    stride = -(-max(n.shape[1:]) // (1400 if n.ndim == 2 else 300))
    return n[(slice(None), *[slice(None, None, stride)] * (n.ndim - 1))].astype("f4")


def _draw_cloud(canvas: _GifCanvas, run: Trajectory, n: Field, peaks: Field) -> None:
    """Curves in 1D, or else an image of each component. `peaks` are those of the whole run."""
    grid, length = run.problem.grid, scale_of("length", run.units, True)
    lines, bottom = list(map(component_line, run.components)), _HEAD + _CLOUD
    sides = " x ".join(f"{2 * half * length.factor:.3g}" for half in grid.half_width[:2])
    what = "column density" if grid.dim == 3 else "density"
    caption = f"{what} across {sides} {'microns' if run.units else length.unit}"
    if grid.dim == 1:
        canvas.text(_WIDTH / 2, bottom + 6, caption, "mt")
        box = (_MARGIN, _HEAD, _WIDTH - _MARGIN, bottom)
        canvas.curve(box, [0, 1], [0, 0], LIGHT.faint, 1)
        # The lower rows are thinner, so that equal components both show.
        for line, row, width in zip(lines, n, np.linspace(4.5, 1.5, len(n)), strict=True):
            canvas.curve(box, np.linspace(0, 1, len(row)), row / peaks.max(), line.color, width)
        return
    pitch = (_WIDTH - 2 * _MARGIN) / len(n)
    shape = np.clip(grid.half_width[1] / grid.half_width[0], 0.25, 4)
    width = min(pitch - 8, _CLOUD / shape)
    canvas.text(_WIDTH / 2, bottom - (_CLOUD - width * shape) / 2 + 8, caption, "mt")
    for place, (line, values, peak) in enumerate(zip(lines, n, peaks, strict=True)):
        left, top = (
            _MARGIN + pitch * (place + 0.5) - width / 2,
            bottom - (_CLOUD + width * shape) / 2,
        )
        scaled = values / (peak if peak > EMPTY * peaks.max() else np.inf)
        canvas.field((left, top, left + width, top + width * shape), scaled, line.color)


def _frame(run: Trajectory, time: float, n: Field, peaks: Field) -> Image.Image:
    canvas, reading = _GifCanvas(), time * scale_of("time", run.units, True).factor
    unit = "ms" if run.units else "trap units"
    canvas.text(_MARGIN, 14, f"t = {reading:.1f} {unit}", "lt", LIGHT.ink)
    _draw_cloud(canvas, run, n, peaks)
    top = _HEAD + _CLOUD + 46
    box, end = (_MARGIN, top, _WIDTH - _MARGIN, top + _CURVES), run.time[-1] or 1
    for level in (0, 1):
        canvas.curve(box, [0, 1], [level, level], LIGHT.rule, 1)
    rows = even_indices(int(np.searchsorted(run.time, time, "right")), 1000)
    widths = np.linspace(4.5, 1.5, len(n))
    for place, (m, shares) in enumerate(zip(run.components, run.populations.T, strict=True)):
        line = component_line(m)
        canvas.text(_WIDTH - _MARGIN - 68 * (len(n) - 1 - place), 14, line.label, "rt", line.color)
        canvas.curve(box, run.time[rows] / end, shares[rows], line.color, widths[place])
    caption = "share of the atoms, 0 to 1, against time"
    if has_losses(run.populations):
        caption = "share of the starting atoms, 0 to 1, against time; black: all"
        canvas.curve(box, run.time[rows] / end, run.populations[rows].sum(axis=1), LIGHT.ink, 1.5)
    canvas.text(_MARGIN, box[3] + 8, caption, "lt")
    canvas.text(_WIDTH - _MARGIN, box[3] + 8, run.flag, "rt", WARNING_COLOR)
    return canvas.image.reduce(_SUPERSAMPLING).quantize(128, Image.Quantize.FASTOCTREE)


def gif_of(run: Trajectory) -> bytes:
    """The bytes of a GIF that loops."""
    chosen = even_indices(len(run.states), _MOST_FRAMES)
    densities = [_frame_densities(run, index) for index in chosen]
    peaks = np.max([n.reshape(len(n), -1).max(axis=1) for n in densities], axis=0)
    frames = [
        _frame(run, run.frame_times[index], n, peaks)
        for index, n in zip(chosen, densities, strict=True)
    ]
    return looping_gif(frames, min(max(1000 * _SECONDS / len(chosen), 40), 250))
