"""The connected features of a depth map: their outlines and their measures."""

from collections.abc import Iterator
from typing import Any

import contourpy
import numpy as np
import shapely
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from magnn.errors import require
from magnn.storage import page_out_scratch
from magnn.surfaces.cuts import name_forms, part_cuts
from magnn.surfaces.patches import Patches
from magnn.survey import Array, DepthMap, Kind
from magnn.survey.feature import Feature
from magnn.survey.kind import KIND_OF_TARGET

_STRIP_CELLS = 1_000_000
_TOLERANCE = 0.4  # cells: straightens the stairs of a slanting edge, and keeps a corner
_MEANS = ("depth", "sigma", "probability", "top", "top_sigma", "base", "contrast")
_PIECE = np.dtype(
    [(name, float) for name in (*_MEANS, "cells", "relief", "least", "greatest", "rank", "column", "row")]
)


def find_features(result: DepthMap) -> list[Feature]:
    """Return the features of a depth map, numbered from 1 by falling area, with any spreads last.

    A feature is a set of cells of one kind that touch by a side or a corner. With the target "all", a pit is also
    parted from a ditch or a pit that it touches, if it is clearly wider or deeper. `find_iron` gives the iron.

    >>> import numpy as np
    >>> from magnn import DepthMap, Grid, Soil
    >>> tops = Grid([[0.4, 0.4, np.nan, 0.7]], spacing=(1, 1))
    >>> [(each.kind, each.area, each.depth) for each in find_features(DepthMap(Soil("walls"), tops, tops))]
    [('wall', 2.0, 0.4), ('wall', 1.0, 0.7)]
    """
    rows = [row for kind, marked in _masks(result) for row in _describe(result, kind, marked)]
    rows.sort(key=lambda row: (row["kind"] == "spread", -row["area"]))
    return [Feature(number, result.soil.target, **row) for number, row in enumerate(rows, 1)]


def _masks(result: DepthMap) -> Iterator[tuple[Kind, Array]]:
    """Masks in which each connected patch is one feature, with their kinds."""
    if result.soil.target != "all":
        yield KIND_OF_TARGET[result.soil.target], result.depth.surveyed
        return
    require(result.kind and result.top and result.base, 'A map of the target "all" needs its kind, top and base.')
    assert result.kind and result.top and result.base
    for kind in (Kind.WALL, Kind.BURNT, Kind.SPREAD):
        yield kind, result.kind.values == kind
    if cuts := Patches(result.kind.values == Kind.CUT, result.kind.spacing):
        cells = cuts.rows, cuts.columns
        parts = part_cuts(cuts, result.base.values[cells] - result.top.values[cells])
        for part in np.unique(parts):
            cuts.mask[cells] = parts == part
            yield Kind.CUT, cuts.mask


def _describe(result: DepthMap, kind: Kind, marked: Array) -> list[dict[str, Any]]:
    """The members of a `Feature` for each patch of `marked`."""
    if not marked.any():
        return []
    pieces, outlines, owners = _find_pieces(result, marked)
    page_out_scratch()  # or every map of a large survey would stay in memory while the next kind is worked on
    # Within each feature, the piece that holds its deepest point comes last.
    order = np.lexsort((pieces["rank"], owners))
    pieces, outlines = pieces[order], outlines[order]
    starts = np.flatnonzero(np.diff(owners[order], prepend=-1))
    stops = np.append(starts[1:], len(pieces))
    whole = outlines[starts]
    for at in np.flatnonzero(stops - starts > 1):
        whole[at] = shapely.union_all(outlines[starts[at] : stops[at]])

    if kind == Kind.CUT:
        places = pieces["column"][stops - 1], pieces["row"][stops - 1]
    else:
        places = tuple(shapely.get_coordinates(shapely.point_on_surface(whole)).T)
    transform, (dx, dy) = result.depth.transform, result.depth.spacing
    whole = shapely.transform(_straighten(whole), lambda xy: np.column_stack(transform @ tuple(xy.T)))
    cells = np.add.reduceat(pieces["cells"], starts)
    columns = {name: np.add.reduceat(pieces[name], starts) / cells for name in _MEANS}
    columns["confidence"] = columns.pop("probability")
    columns["x"], columns["y"] = transform @ places
    columns["depth_min"] = np.minimum.reduceat(pieces["least"], starts)
    columns["depth_max"] = np.maximum.reduceat(pieces["greatest"], starts)
    columns["area"], columns["volume"] = cells * dx * dy, np.add.reduceat(pieces["relief"], starts) * dx * dy
    columns = {name: values.round(7 if name == "contrast" else 4) for name, values in columns.items()}
    columns |= {"outline": whole, "kind": np.full(len(whole), kind.name.lower())}
    if kind == Kind.CUT and result.soil.target == "all":
        columns["form"] = name_forms(whole)
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _straighten(outlines: Array) -> Array:
    """Guarding the topology takes ten times as long, so it is kept for the outlines that come to harm without."""
    straight: Array = shapely.simplify(outlines, _TOLERANCE, preserve_topology=False)
    harmed = (shapely.get_type_id(straight) != shapely.GeometryType.POLYGON) | ~shapely.is_valid(straight)
    harmed |= shapely.is_empty(straight)
    harmed |= shapely.get_num_interior_rings(straight) != shapely.get_num_interior_rings(outlines)
    straight[harmed] = shapely.simplify(outlines[harmed], _TOLERANCE)
    return straight


def _find_pieces(result: DepthMap, mask: Array) -> tuple[Array, Array, Array]:
    """Work strip by strip, to bound memory. Return each piece's measures, its outline in cells, and its feature."""
    rows, columns = mask.shape
    height = max(_STRIP_CELLS // columns, 1)
    pieces, outlines, joins = [], [], []
    count, last_row = 0, np.zeros(columns + 2, int)
    for start in range(0, rows, height):
        stop = min(start + height, rows)
        # A strip begins with the last row of the one before, and blank cells close the outlines at the map's edges.
        marked = np.pad(mask[max(start - 1, 0) : stop], ((int(start == 0), int(stop == rows)), (1, 1)))
        if not marked.any():
            continue
        # Only the columns in and beside features are worked on, which for a rare kind are few.
        kept = np.flatnonzero(ndimage.binary_dilation(marked.any(0)))
        labels, found = ndimage.label(marked[:, kept], np.ones((3, 3)))
        own = labels[1 : 1 + stop - start]
        row, column = np.divmod(np.flatnonzero(own > 0), len(kept))
        pieces.append(_measure(result, row + start, kept[column] - 1, own[row, column] - 1, found))
        outlines.append(_trace(labels, found, kept - 1, start - 1))
        joins.append(np.stack([last_row[kept], labels[0] + count])[:, labels[0] > 0] - 1)
        last_row[kept] = labels[-1] + count
        count += found
    before, after = np.concatenate(joins, axis=1)
    graph = sparse.coo_array((np.ones(len(before)), (before, after)), shape=(count, count))
    return np.concatenate(pieces), np.concatenate(outlines), connected_components(graph, directed=False)[1]


def _measure(result: DepthMap, row: Array, column: Array, piece: Array, count: int) -> Array:
    """Sums and extremes over the cells of each of `count` pieces."""
    soil, values = result.soil, dict.fromkeys(_MEANS, np.full(len(piece), np.nan))
    for name in _MEANS if soil.target == "all" else ("depth", "sigma", "probability"):
        if grid := getattr(result, name):
            values[name] = grid.values[row, column].astype(float)
    depth = values["depth"]
    for name in ("sigma", "probability"):  # they speak of the depth, which a spread lacks
        values[name] = values[name] + 0 * depth
    relief = {"walls": soil.level - depth, "ditches": depth - soil.level, "all": values["base"] - values["top"]}
    pieces = np.zeros(count, _PIECE)
    for name, weights in (values | {"cells": None, "relief": np.fmax(relief[soil.target], 0)}).items():
        pieces[name] = np.bincount(piece, weights, count)
    # On a flat bottom, the deepest point is the one nearest the middle.
    middle = [np.bincount(piece, at, count)[piece] / pieces["cells"][piece] for at in (row, column)]
    rank = np.nan_to_num(depth) - 1e-9 * np.hypot(row - middle[0], column - middle[1])
    pieces["least"], pieces["greatest"], pieces["rank"] = np.inf, -np.inf, -np.inf
    with np.errstate(invalid="ignore"):
        np.minimum.at(pieces["least"], piece, depth)
        np.maximum.at(pieces["greatest"], piece, depth)
    np.maximum.at(pieces["rank"], piece, rank)
    best = rank == pieces["rank"][piece]
    pieces["column"][piece[best]], pieces["row"][piece[best]] = column[best], row[best]
    return pieces


def _trace(labels: Array, count: int, columns: Array, first_row: int) -> Array:
    """Return each label's polygon, which runs halfway between marked and blank cells."""
    tracer = contourpy.contour_generator(z=labels > 0, fill_type="ChunkCombinedOffsetOffset")
    # A level under a half joins cells that touch by a corner, as the labels do.
    traced: Any = tracer.filled(0.4, 2)
    (points,), (rings,), (polygons,) = traced
    points = np.rint(2 * points) / 2
    x, y = points[rings[polygons[:-1]]].T
    label = np.maximum(*(labels[side(y).astype(int), side(x).astype(int)] for side in (np.floor, np.ceil)))
    points = np.column_stack([np.interp(points[:, 0], np.arange(len(columns)), columns), points[:, 1] + first_row])
    offsets, outlines = (rings.astype(np.int64), polygons.astype(np.int64)), np.empty(count, object)
    outlines[label - 1] = shapely.from_ragged_array(shapely.GeometryType.POLYGON, points, offsets)
    return outlines
