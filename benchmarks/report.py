"""What it costs to publish a result: GIS files, features, sections, figures and the page."""

import contextlib
import io
import math
import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import rasterio
from scipy import ndimage

from benchmarks.harness import SITES, Tables, seconds
from magnn.commands.publish import publish_depth_map, publish_raster, publish_report
from magnn.commands.run import Run
from magnn.settings import Settings
from magnn.survey import DepthMap, Grid, Soil

SPACING = (0.25, 0.25)


def measure(scratch: Path) -> Tables:
    """Each size runs in a new process, so that its peak of memory is its own."""
    rows = []
    for side in (192, 1265, 4000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(_publish, side, scratch / str(side)).result())
    return {"publishing": rows}


def _maps(side: int) -> dict[str, Grid]:
    """A reference site's plan, repeated, with specks; and noise in every map, which compresses worst."""
    with rasterio.open(SITES / "walls-britain" / "truth.asc") as raster:
        depth = raster.read(1, masked=True).astype(np.float32).filled(np.nan)
    random = np.random.default_rng(0)
    depth[random.random(depth.shape) < 0.002] = 0.8
    chance = ndimage.gaussian_filter(np.isfinite(depth).astype(np.float32), 0.8)
    tiles = {"depth": (depth, 0.01), "surface": (1.2 - 0.8 * chance, 0.01), "sigma": (0.1 + chance / 10, 0.01)}
    tiles |= {"probability": (chance, 0.01), "readings": (-3 * chance, 2.0), "cleaned": (-3 * chance, 1.0)}
    maps = {}
    for name, (tile, noise) in tiles.items():
        values = np.empty((side, side), np.float32)
        for row in range(side):
            values[row] = np.resize(tile[row % len(tile)], side) + noise * random.random(side, np.float32)
        maps[name] = Grid(values, SPACING)
    return maps


def _publish(side: int, folder: Path) -> dict[str, Any]:
    folder.mkdir()
    maps, run = _maps(side), Run("predict", [Path("survey.csv")], Settings(), folder)

    def everything() -> None:
        for name in ("readings", "cleaned"):
            publish_raster(run, name, maps[name])
        publish_depth_map(run, DepthMap(Soil(), *(maps[name] for name in ("surface", "depth", "sigma", "probability"))))
        publish_report(run)

    def bare_rasters() -> None:
        for name, grid in maps.items():
            profile = {"dtype": "float32", "compress": "deflate", "transform": grid.transform}
            with rasterio.open(folder / f"bare-{name}.tif", "w", "GTiff", side, side, 1, **profile) as raster:
                raster.write(grid.values, 1)

    before = psutil.Process().memory_info().rss
    with contextlib.redirect_stdout(io.StringIO()):
        time = seconds(everything)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # Linux counts KiB
    return {
        "area, ha": side**2 * math.prod(SPACING) / 1e4,
        "cells, millions": side**2 / 1e6,
        "features": run.results["features"],
        "CPU seconds": time,
        "times the bare rasters": time / seconds(bare_rasters),
        "added memory, MB": (peak - before) / 1e6,
        "report.html, MB": (folder / "report.html").stat().st_size / 1e6,
    }
