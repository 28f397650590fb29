"""One call that draws a grid or a depth map."""

import io
import math
from dataclasses import replace

from matplotlib.figure import Figure

from magnn.errors import require
from magnn.report.layers import Layer, make_layer, north_arrow
from magnn.report.maps import draw_map, map_size
from magnn.survey import DepthMap, Grid

_MOST_CELLS = 4_000_000


class _NotebookFigure(Figure):
    """Shows itself in Jupyter, which an ordinary Figure does only once pyplot has chosen a backend."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def plot(
    result: Grid | DepthMap,
    name: str = "readings",
    *,
    units: str | None = None,
    title: str | None = None,
    azimuth: float | None = None,
) -> Figure:
    """Return a matplotlib figure of a grid, or of a depth map's features with their sigma beside them.

    `name` says what a grid holds, as in a result folder ("cleaned", "magnetization", "residual" and so on), and so
    chooses its colours, units and title. `azimuth` is the bearing of the grid's +y axis, in degrees clockwise from
    true north, for the north arrow. `figure.axes[0]` is the map, in the grid's own coordinates.
    """
    require(isinstance(result, Grid | DepthMap), f"plot draws a Grid or a DepthMap, not a {type(result).__name__}.")
    if isinstance(result, DepthMap):
        panels = [(_layer("depth", result.depth, units, title), _layer("surface", result.surface))]
        panels += [(_layer("sigma", result.sigma), panels[0][1])] if result.sigma else []
    else:
        panels = [(_layer(name, result, units, title), None)]  # type: ignore[list-item]
    width, height = map_size(panels[0][0].grid.bounds)
    figure = _NotebookFigure(figsize=(width * len(panels), height))
    parts = figure.subfigures(1, len(panels), squeeze=False, wspace=0)[0]
    for part, (layer, ground) in zip(parts, panels, strict=True):
        draw_map(part, layer, north_arrow(layer.grid, azimuth), ground)
    return figure


def _layer(name: str, grid: Grid, units: str | None = None, title: str | None = None) -> Layer:
    stride = math.ceil(math.sqrt(grid.values.size / _MOST_CELLS))
    spacing = grid.spacing[0] * stride, grid.spacing[1] * stride
    return make_layer(name, replace(grid, values=grid.values[::stride, ::stride], spacing=spacing), units, title)
