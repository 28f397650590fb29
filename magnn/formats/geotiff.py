"""Writing GeoTIFFs, and reading them back at a size fit for a picture."""

import errno
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling
from rasterio.errors import RasterioError
from rasterio.windows import Window

from magnn.survey import Grid

_BLOCK = 256
_CACHE_BYTES = 64 * 2**20  # GDAL would otherwise keep a twentieth of the machine's memory
_LONGEST_SIDE = 8192  # of a preview; browsers refuse much longer canvases


@dataclass(frozen=True, eq=False)
class Preview:
    """A raster that `write_geotiff` wrote, with cells `reduction` times as wide as the file's."""

    grid: Grid
    reduction: int
    units: str
    description: str
    tags: dict[str, str]


def write_geotiff(
    path: Path,
    grid: Grid,
    units: str = "",
    description: str = "",
    tags: Mapping[str, object] | None = None,
    sparse: bool = False,
) -> None:
    """Write a tiled, compressed float32 GeoTIFF with overviews, +y up, and NaN as nodata.

    Only a strip of the grid is in memory at a time. The overviews of a `sparse` map pick cells, since averages
    would fatten its features. Raises `OSError`, and leaves no file, unless the file is whole.
    """
    rows, columns = grid.shape
    factors = [2**level for level in range(1, max(math.ceil(math.log2(max(rows, columns) / _BLOCK)), 1) + 1)]
    profile = {
        "crs": grid.crs,
        "transform": grid.transform @ Affine(1, 0, -0.5, 0, -1, rows - 0.5),
        "dtype": "float32",
        "nodata": np.nan,
        "tiled": True,
        "blockxsize": _BLOCK,
        "blockysize": _BLOCK,
        "compress": "deflate",
        "zlevel": 1,
        "bigtiff": "if_safer",
    }
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, ZLEVEL_OVERVIEW=1, GDAL_TIFF_OVR_BLOCKSIZE=_BLOCK):
            with rasterio.open(path, "w", "GTiff", columns, rows, 1, **profile) as raster:
                raster.units, raster.descriptions = (units,), (description,)
                raster.update_tags(**(tags or {}))
                for top in range(0, rows, _BLOCK):
                    strip = grid.values[::-1][top : top + _BLOCK]
                    raster.write(strip, 1, window=Window(0, top, columns, len(strip)))
                raster.build_overviews(factors, Resampling.nearest if sparse else Resampling.average)
            _read_through(path, len(factors))
    except (RasterioError, CPLE_BaseError) as error:
        path.unlink(missing_ok=True)
        raise OSError(errno.EIO, f"{path.name} could not be written whole; the disk may be full") from error


def _read_through(path: Path, overviews: int) -> None:
    """Raise unless every block is there and inflates. GDAL only logs the writes that fail while it closes a file."""
    for level in (None, *range(overviews)):
        with rasterio.open(path, **({} if level is None else {"overview_level": level})) as raster:
            for (row, column), window in raster.block_windows(1):
                raster.block_size(1, row, column)  # raises for a block never written, which would read as nodata
                raster.read(1, window=window)


def read_preview(path: Path, most_cells: int) -> Preview:
    """Read the first band, halving its resolution until it has at most `most_cells`."""
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), rasterio.open(path) as raster:
        reduction, (rows, columns) = 1, raster.shape
        while rows * columns > max(most_cells, 1) or max(rows, columns) > _LONGEST_SIDE:
            reduction, rows, columns = 2 * reduction, (rows + 1) // 2, (columns + 1) // 2
        values = raster.read(1, out_shape=(rows, columns))[::-1]
        place = raster.transform @ Affine.scale(raster.width / columns, raster.height / rows)
        grid = Grid(
            values,
            (math.hypot(place.a, place.d), math.hypot(place.b, place.e)),
            place @ (0.5, rows - 0.5),
            raster.crs.to_string() if raster.crs else None,
            math.degrees(math.atan2(-place.d, place.a)),
        )
        return Preview(grid, reduction, raster.units[0] or "", raster.descriptions[0] or "", raster.tags())
