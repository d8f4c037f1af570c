"""The picture on each classic's card, drawn from its data in the style of the gallery's cards."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from assets.gallery import SIZE, image_of, mixed_colors
from spinlab.experiments.classics.definition import Classic
from spinlab.plots.spin_and_phase import hue_codes, hue_palette
from spinlab.plots.style import THEMES, component_line

_DARK = THEMES["dark"]
_RESULT_COLORS = ("#b4a0f7", component_line(1).color)
_THEORY_COLOR = "#8c96a8"
_FAINTEST = 0.01  # of the peak: where a picture is cropped

Line = tuple[np.ndarray, np.ndarray, dict[str, object]]  # x, y and the options of `errorbar`


def _lines(lines: list[Line]) -> Image.Image:
    figure = Figure(figsize=(SIZE[0] / 100, SIZE[1] / 100), dpi=100, facecolor=_DARK.paper)
    axes = figure.add_axes((0.03, 0.06, 0.94, 0.88))
    axes.set_axis_off()
    for x, y, style in lines:
        axes.errorbar(x, y, **style)  # type: ignore[arg-type]
    (canvas := FigureCanvasAgg(figure)).draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _first_chart(classic: Classic, data: xr.Dataset) -> Image.Image:
    """Our results as dots on the theory's curve."""
    curves = classic.compare(data).charts[0].curves
    theories = [curve for curve in curves if curve.style == "theory"]
    results = [curve for curve in curves if curve.style != "theory"]
    dots = {"marker": "o", "markersize": 5, "linestyle": "none"}
    lines: list[Line] = [(curve.x, curve.y, {"color": _THEORY_COLOR}) for curve in theories]
    for curve, color in zip(results, _RESULT_COLORS, strict=False):
        lines.append((curve.x, curve.y, dots | {"color": color, "yerr": curve.error}))
    return _lines(lines)


def _single_shots(data: xr.Dataset) -> Image.Image:
    """The populations of m = 0 and +1 against time, in the first shots."""
    shots, times = data["populations"].isel(shot=slice(40)), data["time"].values
    return _lines(
        [
            (times, share, {"color": component_line(m).color, "alpha": 0.5, "linewidth": 1})
            for m in (0, 1)
            for share in shots.sel(component=m).values
        ]
    )


def _cropped(field: xr.DataArray, *axes: str) -> xr.DataArray:
    """The part along these axes that the cloud fills."""
    for axis in axes:
        size = abs(field).max([dim for dim in field.dims if dim != axis])
        reach = float(abs(field[axis][size > _FAINTEST * size.max()]).max())
        field = field.sel({axis: slice(-reach, reach)})
    return field


def _domains(data: xr.Dataset) -> Image.Image:
    """The first shot in space and time. The hue is the direction of the transverse spin."""
    spin = _cropped(data["spin_density"].isel(shot=0), "x").transpose("spin_axis", "x", "time")
    spin = spin.isel(time=slice(spin.sizes["time"] // 2, None))  # nothing shows before that
    transverse = spin.sel(spin_axis="x").values + 1j * spin.sel(spin_axis="y").values
    palette = np.array([list(bytes.fromhex(color[1:])) for color in hue_palette(_DARK)])
    codes = hue_codes(transverse, 0.6 * abs(transverse).max() ** 2).astype(int)
    return image_of(palette[codes]).resize(SIZE, Image.Resampling.LANCZOS)


def _fitted(colors: np.ndarray) -> Image.Image:
    return ImageOps.pad(image_of(colors), SIZE, Image.Resampling.BICUBIC, _DARK.paper)


def _camera(data: xr.Dataset) -> Image.Image:
    """The components side by side after the flight, each as bright as the others."""
    image = _cropped(data["image"], "image_x", "image_y").transpose(..., "image_x", "image_y")
    components = image["component"].values.tolist()
    return _fitted(
        np.vstack([mixed_colors(image.sel(component=[m]).values, [m]) for m in components])
    )


def _lattice(data: xr.Dataset) -> Image.Image:
    """The cloud at the end of the fastest rotation."""
    density = _cropped(data["density"].isel(rotation=-1, time=-1), "x", "y")
    return _fitted(mixed_colors(density.values, density["component"].values.tolist()))


# By the classic's name, where its picture is not its first chart.
_PAINTERS: dict[str, Callable[[xr.Dataset], Image.Image]] = {
    "quench": _domains,
    "pairs": _single_shots,
    "coreless-vortex": _camera,
    "vortex-lattice": _lattice,
}


def picture(classic: Classic, data: xr.Dataset) -> Image.Image:
    paint = _PAINTERS.get(classic.name)
    return paint(data) if paint else _first_chart(classic, data)
