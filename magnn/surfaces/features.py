"""The connected features of a depth map: their outlines and their measures."""

from typing import Any

import contourpy
import numpy as np
import shapely
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from magnn.survey import Array, DepthMap
from magnn.survey.feature import Feature

_STRIP_CELLS = 1_000_000
_TOLERANCE = 0.4  # cells: straightens the stairs of a slanting edge, and keeps a corner
_SUMS = ("cells", "depth", "relief", "sigma", "probability")
_PIECE = np.dtype([(name, float) for name in (*_SUMS, "least", "greatest", "rank", "column", "row")])


def find_features(result: DepthMap) -> list[Feature]:
    """Return the features that `result.depth` marks, numbered from 1 by falling area."""
    pieces, outlines, owners = _find_pieces(result)
    if not len(pieces):
        return []
    # Within each feature, the piece that holds its deepest point comes last.
    order = np.lexsort((pieces["rank"], owners))
    pieces, outlines = pieces[order], outlines[order]
    starts = np.flatnonzero(np.diff(owners[order], prepend=-1))
    stops = np.append(starts[1:], len(pieces))
    whole = outlines[starts]
    for at in np.flatnonzero(stops - starts > 1):
        whole[at] = shapely.union_all(outlines[starts[at] : stops[at]])

    if result.soil.target == "ditches":
        places = pieces["column"][stops - 1], pieces["row"][stops - 1]
    else:
        places = tuple(shapely.get_coordinates(shapely.point_on_surface(whole)).T)
    transform, (dx, dy) = result.depth.transform, result.depth.spacing
    whole = shapely.transform(_straighten(whole), lambda xy: np.column_stack(transform @ tuple(xy.T)))
    cells, depth, relief, sigma, probability = (np.add.reduceat(pieces[name], starts) for name in _SUMS)
    measures = np.column_stack(
        [
            *(transform @ places),
            depth / cells,
            np.minimum.reduceat(pieces["least"], starts),
            np.maximum.reduceat(pieces["greatest"], starts),
            sigma / cells,
            cells * dx * dy,
            relief * dx * dy,
            probability / cells,
        ]
    ).round(4)
    order = np.argsort(-cells, kind="stable")
    rows: list[Any] = [[*measures[at].tolist(), whole[at]] for at in order]
    return [Feature(number, result.soil.target, *row) for number, row in enumerate(rows, 1)]


def _straighten(outlines: Array) -> Array:
    """Guarding the topology takes ten times as long, so it is kept for the outlines that come to harm without."""
    straight: Array = shapely.simplify(outlines, _TOLERANCE, preserve_topology=False)
    harmed = (shapely.get_type_id(straight) != shapely.GeometryType.POLYGON) | ~shapely.is_valid(straight)
    harmed |= shapely.is_empty(straight)
    harmed |= shapely.get_num_interior_rings(straight) != shapely.get_num_interior_rings(outlines)
    straight[harmed] = shapely.simplify(outlines[harmed], _TOLERANCE)
    return straight


def _find_pieces(result: DepthMap) -> tuple[Array, Array, Array]:
    """Work strip by strip, to bound memory. Return each piece's measures, its outline in cells, and its feature."""
    rows, columns = result.depth.shape
    height = max(_STRIP_CELLS // columns, 1)
    pieces, outlines, joins = [], [], []
    count, last_row = 0, np.zeros(columns + 2, int)
    for start in range(0, rows, height):
        stop = min(start + height, rows)
        # A strip begins with the last row of the one before, and blank cells close the outlines at the map's edges.
        marked = np.isfinite(result.depth.values[max(start - 1, 0) : stop])
        marked = np.pad(marked, ((int(start == 0), int(stop == rows)), (1, 1)))
        labels, found = ndimage.label(marked, np.ones((3, 3)))
        pieces.append(_measure(result, slice(start, stop), labels[1 : 1 + stop - start, 1:-1], found))
        outlines.append(_trace(labels, found, start))
        joins.append(np.stack([last_row, labels[0] + count])[:, marked[0]] - 1)
        last_row = labels[-1] + count
        count += found
    before, after = np.concatenate(joins, axis=1)
    graph = sparse.coo_array((np.ones(len(before)), (before, after)), shape=(count + 1, count + 1))
    return np.concatenate(pieces), np.concatenate(outlines), connected_components(graph, directed=False)[1][:count]


def _measure(result: DepthMap, strip: slice, labels: Array, count: int) -> Array:
    row, column = np.nonzero(labels)
    piece, depth = labels[row, column] - 1, result.depth.values[strip][row, column].astype(float)
    relief = np.maximum((depth - result.soil.level) * (1 if result.soil.target == "ditches" else -1), 0)
    sigma, probability = (
        np.full(len(piece), np.nan) if grid is None else grid.values[strip][row, column]
        for grid in (result.sigma, result.probability)
    )
    pieces = np.zeros(count, _PIECE)
    for name, weights in zip(_SUMS, (None, depth, relief, sigma, probability), strict=True):
        pieces[name] = np.bincount(piece, weights, count)
    # On a flat bottom, the deepest point is the one nearest the middle.
    middle = [np.bincount(piece, at, count)[piece] / pieces["cells"][piece] for at in (row, column)]
    rank = depth - 1e-9 * np.hypot(row - middle[0], column - middle[1])
    pieces["least"], pieces["greatest"], pieces["rank"] = np.inf, -np.inf, -np.inf
    np.minimum.at(pieces["least"], piece, depth)
    np.maximum.at(pieces["greatest"], piece, depth)
    np.maximum.at(pieces["rank"], piece, rank)
    best = rank == pieces["rank"][piece]
    pieces["column"][piece[best]], pieces["row"][piece[best]] = column[best], row[best] + strip.start
    return pieces


def _trace(labels: Array, count: int, start: int) -> Array:
    """Return each label's polygon, which runs halfway between marked and blank cells."""
    outlines = np.empty(count, object)
    if count:
        tracer = contourpy.contour_generator(z=labels > 0, fill_type="ChunkCombinedOffsetOffset")
        # A level under a half joins cells that touch by a corner, as the labels do.
        traced: Any = tracer.filled(0.4, 2)
        (points,), (rings,), (polygons,) = traced
        points = np.rint(2 * points) / 2
        x, y = points[rings[polygons[:-1]]].T
        label = np.maximum(*(labels[side(y).astype(int), side(x).astype(int)] for side in (np.floor, np.ceil)))
        offsets = rings.astype(np.int64), polygons.astype(np.int64)
        points += (-1, start - 1)
        outlines[label - 1] = shapely.from_ragged_array(shapely.GeometryType.POLYGON, points, offsets)
    return outlines
