"""Writing GeoTIFFs."""

from pathlib import Path

import numpy as np
import rasterio
from affine import Affine

from magnn.survey import Grid


def write_geotiff(path: Path, grid: Grid, units: str = "", description: str = "") -> None:
    """Write a float32 GeoTIFF with +y up, and NaN as nodata."""
    rows, columns = grid.shape
    transform = grid.transform @ Affine(1, 0, -0.5, 0, -1, rows - 0.5)
    with rasterio.open(
        path, "w", "GTiff", columns, rows, 1, crs=grid.crs, transform=transform, dtype="float32", nodata=np.nan
    ) as raster:
        raster.write(grid.values[::-1], 1)
        raster.units, raster.descriptions = (units,), (description,)
