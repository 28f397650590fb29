"""Writing a run's maps, features and report."""

from magnn.commands.run import Run
from magnn.formats.geotiff import write_geotiff
from magnn.survey import DepthMap, Grid


def publish_raster(run: Run, name: str, grid: Grid) -> None:
    """Write `name`.tif."""
    with run.timed("writing"):
        write_geotiff(run.folder / f"{name}.tif", grid)


def publish_depth_map(run: Run, result: DepthMap) -> None:
    """Write the rasters of a depth map."""
    for name in ("surface", "depth", "sigma", "probability"):
        if (grid := getattr(result, name)) is not None:
            publish_raster(run, name, grid)


def publish_report(run: Run) -> None:
    """Write report.html from what the run has written and recorded. Call it last."""
