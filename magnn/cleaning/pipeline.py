"""Choosing and running the cleaning steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from magnn.survey import Array, Grid


@dataclass(frozen=True, eq=False)
class Cleaned:
    """Readings in nT; a weight from 0 to 1 for each, 0 in holes; and the standard deviation of the noise in nT."""

    grid: Grid
    weights: Array
    noise: float


def clean(grid: Grid, steps: str | Sequence[str] = "auto") -> Cleaned:
    """Weigh the readings and estimate their white noise."""
    curvature = np.diff(np.diff(grid.values, 2, axis=0), 2, axis=1) / 6
    return Cleaned(grid, grid.surveyed.astype(np.float32), float(1.4826 * np.nanmedian(abs(curvature))))
