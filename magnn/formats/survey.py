"""Reading a magnetic survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio

from magnn.survey import Grid


@dataclass(frozen=True, eq=False)
class Survey:
    """Gridded readings in nT, and the files that they came from."""

    grid: Grid
    files: tuple[Path, ...]


def read_survey(paths: Path | str | Sequence[Path | str]) -> Survey:
    """Read a regular x, y, value table or a raster."""
    path = Path(paths if isinstance(paths, Path | str) else paths[0])
    if path.suffix == ".csv":
        x, y, value = pd.read_csv(path).to_numpy().T
        (xs, column), (ys, row) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
        values = np.full((len(ys), len(xs)), np.nan)
        values[row, column] = np.where(value == 2047.5, np.nan, value)
        return Survey(Grid(values, (xs[1] - xs[0], ys[1] - ys[0]), (xs[0], ys[0])), (path,))
    with rasterio.open(path) as raster:
        values = raster.read(1, masked=True).astype(np.float32).filled(np.nan)[::-1].copy()
        crs = raster.crs.to_string() if raster.crs else None
        return Survey(Grid(values, raster.res, raster.xy(raster.height - 1, 0), crs), (path,))
