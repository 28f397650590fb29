import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from magnn.commands.publish import publish_raster, publish_report
from magnn.errors import InputError
from magnn.report import page
from magnn.report.layers import make_layer, north_arrow
from magnn.report.notebook import plot
from magnn.settings import Settings
from magnn.settings.report import ReportSettings
from magnn.survey import Grid


def rows_of(folder):
    with closing(sqlite3.connect(folder / "features.gpkg")) as package:
        return package.execute("SELECT id, depth, sigma, area, volume, confidence FROM features").fetchall()


def test_the_geopackage_holds_the_walls_in_the_surveys_crs(site, published, capsys):
    run = published(*site(origin=(412000, 142000), crs="EPSG:27700"))
    assert rows_of(run.folder) == [(1, 0.4, 0.1, 25.0, 20.0, 0.9), (2, 0.8, 0.1, 4.0, 1.6, 0.9)]
    info = pyogrio.read_info(run.folder / "features.gpkg")
    assert (info["crs"], info["geometry_type"]) == ("EPSG:27700", "Polygon")
    assert info["total_bounds"] == pytest.approx((412004.875, 142003.875, 412024.875, 142015.625), abs=1e-6)
    assert pd.read_csv(run.folder / "features.csv").y[0] == pytest.approx(142015, abs=0.3)
    assert re.search(r"\| 4120\d\d\.\d\d \| 14201\d\.\d\d \|", capsys.readouterr().out)
    assert run.results == {"features": 2, "feature_area": 29.0, "feature_volume": 21.6}
    section = pd.read_csv(run.folder / "sections.csv").query("section == 1")
    assert section.x.nunique() == 1 and section.depth.min() == 0.4 and section.surface.iloc[0] == 1.2


def test_no_features_no_crs_and_no_sigma_still_give_valid_files(site, published):
    run = published(*site(walls=False))
    publish_report(run)
    assert rows_of(run.folder) == [] and pyogrio.read_info(run.folder / "features.gpkg")["crs"] is None
    assert "No walls were found" in (run.folder / "report.html").read_text(encoding="utf-8")
    readings, result = site()
    run = published(readings, replace(result, sigma=None, probability=None))
    publish_report(run)
    assert rows_of(run.folder)[0] == (1, 0.4, None, 25.0, 20.0, None)
    assert "no error bars" in (run.folder / "report.html").read_text(encoding="utf-8")


def test_styles_and_units_lie_with_the_rasters(site, published):
    readings, result = site()
    run = published(readings, result)
    publish_raster(run, "residual", readings.with_values(readings.values / 100))
    publish_raster(run, "weights", readings, "kg", "Weight <of> soil")
    for name in ("cleaned", "residual"):
        items = ElementTree.parse(run.folder / f"{name}.qml").findall("pipe/rasterrenderer/*/colorrampshader/item")
        assert [(float(item.get("value")), item.get("color")) for item in items] == [(-5, "#ffffff"), (5, "#000000")]
    assert ElementTree.parse(run.folder / "features.qml").find("renderer-v2").get("attr") == "depth"
    for name, units in {"cleaned": "nT", "depth": "m", "sigma": "m", "weights": "kg"}.items():
        with rasterio.open(run.folder / f"{name}.tif") as raster:
            assert raster.units == (units,)
        assert (run.folder / f"{name}.qml").exists()


def test_the_print_figures_show_positive_dark_and_y_up(site, published):
    settings = Settings(report=ReportSettings(sections={"Trench 1": [15, 0, 15, 19]}))
    run = published(*site(), settings)
    publish_report(run)
    assert {path.stem for path in (run.folder / "figures").iterdir()} == {
        "readings",
        "cleaned",
        "depth",
        "sigma",
        "sections",
    }
    assert set(pd.read_csv(run.folder / "sections.csv").section) == {"Trench 1"}
    with Image.open(run.folder / "figures" / "cleaned.png") as image:
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
        grey = np.array(image.convert("L"), int)
    assert grey[600, 400] < 10 and grey[140, 1500] == pytest.approx(128, abs=8) and grey[1170, 1500] > 245


def test_the_page_keeps_to_its_size_by_coarsening(site, published, monkeypatch):
    monkeypatch.setattr(page, "_MAP_BYTES", 100_000)
    monkeypatch.setattr(page, "_PICTURE_BYTES", 50_000)
    random = np.random.default_rng(0)
    run = published(Grid(random.standard_cauchy((500, 500)), (0.25, 0.25)), site()[1])
    (run.folder / "figures").mkdir()
    Image.fromarray(random.integers(0, 255, (600, 600, 3), np.uint8)).save(run.folder / "figures" / "busy.png")
    run.tables["long"] = [{"n": number} for number in range(20_000)]
    publish_report(run)
    text = (run.folder / "report.html").read_text(encoding="utf-8")
    assert len(text) < 4 / 3 * 150_000 + 70_000
    assert "cleaned.tif has the full detail" in text and 'alt="Busy"' in text and "first 200 of 20000" in text


@pytest.mark.parametrize("values", [np.zeros((3, 3)), np.full((3, 3), np.nan), np.full((3, 3), 48123.0)])
@pytest.mark.parametrize("name", ["readings", "depth", "sigma", "magnetization", "other"])
def test_even_a_blank_map_has_a_scale(name, values):
    low, high = make_layer(name, Grid(values, (1, 1))).limits
    assert low < high and (np.isnan(values).all() or low <= values[0, 0] <= high)


def test_north_allows_for_the_grids_rotation():
    grid = Grid(np.zeros((2, 2)), (1, 1), crs="EPSG:27700", rotation=25)
    assert north_arrow(grid, 27) == (-2, "N")
    assert north_arrow(grid, None) == (0, "Grid N")
    assert north_arrow(replace(grid, crs=None), None) is None


def test_plot_draws_a_turned_grid_in_its_place_and_chooses_no_backend(site):
    backend = matplotlib.rcParams._get("backend")
    readings, result = site(origin=(100, 200), rotation=90)
    figure = plot(readings, azimuth=90)
    FigureCanvasAgg(figure).draw()
    pixels = np.array(figure.canvas.buffer_rgba(), int)[::-1]
    (dark_x, dark_y), (pale_x, pale_y) = figure.axes[0].transData.transform([(105, 196), (100.5, 180)]).astype(int)
    shades = [255 * (8 - reading) / 16 for reading in (5, -4.875)]
    assert figure.axes[0].images[0].get_clim() == (-8, 8)
    assert [pixels[dark_y, dark_x, 0], pixels[pale_y, pale_x, 0]] == pytest.approx(shades, abs=4)
    figure = plot(result)
    assert [axes.get_title() for axes in figure.axes[:2]] == ["Depth of features", "Uncertainty of depth"]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert matplotlib.rcParams._get("backend") is backend
    with pytest.raises(InputError, match="Grid or a DepthMap"):
        plot(readings.values)
