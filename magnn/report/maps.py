"""A map as a matplotlib figure, with its colour bar, scale bar and north arrow."""

import math
from collections.abc import Sequence

import numpy as np
from affine import Affine
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Polygon, Rectangle
from matplotlib.ticker import MaxNLocator
from PIL import Image

from magnn.report.layers import Layer
from magnn.survey import Array

WIDTH = 6.3  # inches: the text width of an A4 page
INK = "#26231f"
_UNSURVEYED = "#e9eef2"
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.72, 0.25, 1.0, 0.4  # margins, inches

Bounds = tuple[float, float, float, float]


class _Raster(Artist):
    """Cells drawn straight to the output's pixels, several times faster than `imshow` does it."""

    def __init__(self, layer: Layer, colours: Array) -> None:
        super().__init__()
        self.layer, self.colours = layer, colours

    def draw(self, renderer: RendererBase) -> None:
        assert isinstance(self.axes, Axes)
        box, zoom = self.axes.bbox, renderer.get_image_magnification()
        to_pixels = Affine.scale(zoom) @ Affine.translation(-box.x0, -box.y0)
        to_pixels @= Affine(*self.axes.transData.get_matrix()[:2].ravel()) @ self.layer.grid.transform
        to_cells = Affine.translation(0.5, 0.5) @ ~to_pixels
        low, high = self.layer.limits
        codes = np.nan_to_num(((self.layer.grid.values - low) * (254 / (high - low))).clip(0, 254) + 1.5, copy=False)
        size = round(box.width * zoom), round(box.height * zoom)
        image = Image.fromarray(codes.astype(np.uint8)).transform(size, Image.Transform.AFFINE, tuple(to_cells)[:6])
        image.putpalette(bytes(4) + self.colours.tobytes(), "RGBA")
        context = renderer.new_gc()
        renderer.draw_image(context, box.x0, box.y0, np.array(image.convert("RGBA")))
        context.restore()


def map_size(bounds: Bounds) -> tuple[float, float]:
    """Return the width and height in inches of a figure for a map."""
    shape = (bounds[3] - bounds[1]) / (bounds[2] - bounds[0])
    return WIDTH, min(max((WIDTH - _LEFT - _RIGHT) * shape, 1.0), 7.5) + _BELOW + _ABOVE


def map_figure(layer: Layer, north: tuple[float, str] | None, ground: Layer | None = None) -> Figure:
    """Return a figure of one map. See `draw_map`."""
    figure = Figure(figsize=map_size(layer.grid.bounds))
    draw_map(figure, layer, north, ground)
    return figure


def draw_map(figure: FigureBase, layer: Layer, north: tuple[float, str] | None, ground: Layer | None = None) -> Axes:
    """Draw a map in its true coordinates on a figure of `map_size`, over a pale copy of `ground` if there is one."""
    west, south, east, top = layer.grid.bounds
    width, height = map_size(layer.grid.bounds)

    def place(left: float, bottom: float, wide: float, high: float) -> Axes:
        return figure.add_axes((left / width, bottom / height, wide / width, high / height))

    room = width - _LEFT - _RIGHT, height - _BELOW - _ABOVE
    scale = min(room[0] / (east - west), room[1] / (top - south))  # inches a metre
    axes = place(_LEFT, _BELOW, *room)
    axes.set(xlim=(west, west + room[0] / scale), ylim=(south, south + room[1] / scale), facecolor=_UNSURVEYED)
    if ground:
        axes.add_artist(_Raster(ground, _shades(("#ffffff", "#a8a8a8") if ground.units == "nT" else ["#ffffff"] * 2)))
    axes.add_artist(_Raster(layer, _shades(layer.colours)))
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.tick_params(labelsize=7, length=2.5, colors=INK)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5 if axis is axes.xaxis or room[1] > 2 else 2, steps=[1, 2, 5, 10]))

    # The margins are drawn in inches, on axes that show nothing of themselves.
    margins = place(0, 0, width, height)
    margins.set(xlim=(0, width), ylim=(0, height), navigate=False)
    margins.set_axis_off()
    _write(margins, _LEFT, height - 0.28, layer.title, size=11, ha="left", weight="bold")
    _colour_bar(margins, layer)
    _scale_bar(margins, scale)
    _north_arrow(margins, north)
    return axes


def _shades(colours: Sequence[str]) -> Array:
    """255 evenly spaced colours as bytes of red, green, blue and opacity."""
    stops, places = to_rgba_array(list(colours)), np.linspace(0, 254, len(colours))
    return np.column_stack([np.interp(range(255), places, 255 * part) for part in stops.T]).round().astype(np.uint8)


def _write(
    axes: Axes, x: float, y: float, text: str, size: float = 7, ha: str = "center", weight: str = "normal"
) -> None:
    axes.text(x, y, text, size=size, ha=ha, weight=weight, color=INK, parse_math=False)


def _colour_bar(margins: Axes, layer: Layer) -> None:
    left, length, bottom = _LEFT, 2.0, 0.42
    edges, shades = np.linspace(left, left + length, 256), _shades(layer.colours)[None]
    margins.pcolormesh(edges, [bottom, bottom + 0.11], shades, rasterized=True)
    margins.add_artist(Rectangle((left, bottom), length, 0.11, fill=False, linewidth=0.5, edgecolor=INK))
    for share, value in zip((0, 0.5, 1), np.linspace(*layer.limits, 3), strict=True):
        label = f"{value:.7g}".replace("-", "−") + (f" {layer.units}" if share == 1 else "")
        _write(margins, left + share * length, bottom - 0.15, label)


def _scale_bar(margins: Axes, scale: float) -> None:
    power = 10.0 ** math.floor(math.log10(1.7 / scale))
    metres = max(lead * power for lead in (1, 2, 5) if lead * power * scale <= 1.7001)
    left, length = 3.4, metres * scale
    for half, colour in enumerate((INK, "white")):
        corner = left + half * length / 2, 0.44
        margins.add_artist(Rectangle(corner, length / 2, 0.06, facecolor=colour, edgecolor=INK, linewidth=0.5))
    _write(margins, left, 0.27, "0")
    _write(margins, left + length, 0.27, f"{metres:g} m")


def _north_arrow(margins: Axes, north: tuple[float, str] | None) -> None:
    x, y = WIDTH - _RIGHT - 0.25, 0.48
    if north is None:
        _write(margins, x, 0.27, "north\nnot given")
        return
    turn = Affine.translation(x, y) @ Affine.rotation(-north[0]) @ Affine.scale(0.2)
    corners = [turn @ corner for corner in ((0, 1), (0.4, -0.9), (0, -0.5), (-0.4, -0.9))]
    margins.add_artist(Polygon(corners, facecolor=INK, linewidth=0))
    _write(margins, x, 0.13, north[1], weight="bold")
