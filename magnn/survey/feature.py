"""One wall, ditch or pit of a depth map."""

from dataclasses import dataclass

import shapely


@dataclass(frozen=True)
class Feature:
    """Marked cells that touch, by a side or a corner. Lengths are in metres, and depths are below ground.

    (`x`, `y`) is a ditch's deepest point, or a point well inside a wall. `depth`, `sigma` and `confidence` (the
    probability) are means over the cells; the last two are NaN if the map has none. `volume` lies inside the outline,
    between the feature's depth and the floor or the topsoil's base.
    """

    id: int
    target: str
    x: float
    y: float
    depth: float
    depth_min: float
    depth_max: float
    sigma: float
    area: float
    volume: float
    confidence: float
    outline: shapely.Polygon
