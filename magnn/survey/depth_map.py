"""The answer of a committee or an inversion."""

from dataclasses import dataclass

from magnn.survey.grid import Grid
from magnn.survey.soil import Soil


@dataclass(frozen=True, eq=False)
class DepthMap:
    """Maps on one grid, in metres below ground. All are NaN on unsurveyed ground.

    `surface` is the expected buried surface everywhere, `soil.level` where there is nothing.
    `depth` is the depth to a wall's top or a ditch's base, and NaN where there is no feature.
    `sigma` is one standard deviation of that depth, and `probability` the chance of a feature.
    """

    soil: Soil
    surface: Grid
    depth: Grid
    sigma: Grid | None = None
    probability: Grid | None = None
