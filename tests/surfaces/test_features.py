import numpy as np
import pytest
import shapely
from scipy import ndimage

from magnn.errors import MagnnWarning
from magnn.surfaces import features as module
from magnn.surfaces.features import find_features
from magnn.surfaces.sections import cut_sections, lines_across
from magnn.survey import DepthMap, Grid, Soil

Y, X = np.mgrid[:120, :80] * np.array([0.2, 0.25])[:, None, None]


def depth_map(depth, target="ditches", sigma=None, probability=None, **place):
    soil, grid = Soil(target), Grid(depth, (0.25, 0.2), **place)
    others = (None if value is None else grid.with_values(np.full(grid.shape, value)) for value in (sigma, probability))
    return DepthMap(soil, grid.with_values(np.nan_to_num(depth, nan=soil.level)), grid, *others)


def test_a_conical_pit_has_the_measures_of_a_cone_in_its_true_place():
    radius = np.hypot(X - 5, Y - 12)
    pit = np.where(radius < 3, 0.5 + 2 * (1 - radius / 3), np.nan)
    (found,) = find_features(depth_map(pit, sigma=0.1, probability=0.8, origin=(1000, 2000), rotation=90))
    assert (found.x, found.y) == pytest.approx((1012, 1995))
    assert found.outline.centroid.coords[0] == pytest.approx((1012, 1995), abs=0.05)
    assert (found.area, found.outline.area, found.volume) == pytest.approx((9 * np.pi, 9 * np.pi, 6 * np.pi), rel=0.02)
    assert found.outline.length == pytest.approx(6 * np.pi, rel=0.04)  # stairs would be 27% longer
    assert (found.depth, found.depth_max, found.sigma, found.confidence) == pytest.approx((7 / 6, 2.5, 0.1, 0.8), 0.02)


def test_a_room_is_one_wall_with_a_hole_and_stands_on_the_floor():
    walls = np.full(X.shape, np.nan)
    walls[:40, :40], walls[4:36, 4:36], walls[100, 70] = 0.4, np.nan, 0.7
    room, speck = find_features(depth_map(walls, "walls"))
    assert (room.id, speck.id, len(room.outline.interiors)) == (1, 2, 1)
    assert (room.area, room.volume) == pytest.approx((576 * 0.05, 576 * 0.05 * 0.8))
    assert room.outline.contains(shapely.Point(room.x, room.y)) and np.isnan(room.sigma)


@pytest.mark.parametrize("strip_rows", [1, 7, 1000])
@pytest.mark.parametrize("share", [0.15, 0.45])
def test_random_cells_give_valid_outlines_that_hold_just_their_cells(monkeypatch, strip_rows, share):
    monkeypatch.setattr(module, "_STRIP_CELLS", 30 * strip_rows)
    random = np.random.default_rng(1).random((2, 40, 30))
    depth = np.where(random[0] < share, 0.5 + random[1], np.nan).astype(np.float32)
    labels, count = ndimage.label(np.isfinite(depth), np.ones((3, 3)))
    found = find_features(depth_map(depth))
    assert len(found) == count
    for feature in found:
        row, column = round(feature.y / 0.2), round(feature.x / 0.25)
        own = labels == labels[row, column]
        assert feature.outline.is_valid and feature.outline.geom_type == "Polygon"
        np.testing.assert_array_equal(shapely.intersects_xy(feature.outline, X[:40, :30], Y[:40, :30]), own)
        assert depth[row, column] == depth[own].max() == pytest.approx(feature.depth_max, abs=1e-4)
        assert feature.volume == pytest.approx((depth[own] - 0.5).sum() * 0.05, abs=1e-3)


@pytest.mark.parametrize("degrees", [0, 35, 90, 120])
def test_the_default_section_crosses_a_ditch_squarely(degrees):
    sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    along, across = (X - 10) * cosine + (Y - 12) * sine, (Y - 12) * cosine - (X - 10) * sine
    result = depth_map(np.where(abs(across) < 1.5, 2 - abs(across) - 0.01 * abs(along), np.nan))
    (section,) = cut_sections(result, lines_across(result, find_features(result)))
    deepest = section.distance[np.nanargmax(section.depth)]
    assert section.name == "1"
    assert section.surface == pytest.approx(np.maximum(2 - abs(section.distance - deepest), 0.5), abs=0.1)
    assert np.isnan(section.depth[[0, -1]]).all()


def test_a_named_line_may_bend_and_one_off_the_survey_is_told():
    with pytest.warns(MagnnWarning, match="Section far crosses no surveyed ground"):
        (section,) = cut_sections(depth_map(1 + X / 10), {"bent": [2, 2, 5, 6, 5, 9], "far": [90, 0, 95, 0]})
    assert (section.distance[-1], section.x[-1], section.y[-1]) == pytest.approx((8, 5, 9))
    assert section.depth == pytest.approx(1 + np.minimum(2 + 0.6 * section.distance, 5) / 10)
