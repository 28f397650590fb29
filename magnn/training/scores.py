"""How near a depth map comes to the truth. Imports neither torch nor Lightning."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from magnn.survey import Array, DepthMap, Grid, Soil

Scores = dict[str, float | None]

SHALLOWEST_DITCH = 0.2  # m below the topsoil: the feather edge of a ditch is neither a hit nor a miss
NINETY_PERCENT = 1.645  # half the width of a normal distribution's 90% interval, in standard deviations


def is_feature(depth: Array, soil: Soil) -> Array:
    """True where a depth in metres counts as a wall or a ditch. NaN does not."""
    return depth < soil.floor - 1e-3 if soil.target == "walls" else depth > soil.topsoil + SHALLOWEST_DITCH


@dataclass(frozen=True)
class Tally:
    """Counts and sums of squares over compared places. Tallies add, so many maps can be scored one at a time."""

    places: int = 0
    real: int = 0
    marked: int = 0
    hits: int = 0
    hits_with_sigma: int = 0
    covered: int = 0
    surface_squares: float = 0.0
    blank_squares: float = 0.0
    depth_squares: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))

    def scores(self) -> Scores:
        """Return the figures that `score` describes."""

        def rms(squares: float, count: int) -> float | None:
            return (squares / count) ** 0.5 if count else None

        return {
            "rms": rms(self.surface_squares, self.places),
            "rms_of_blank_map": rms(self.blank_squares, self.places),
            "f1": 2 * self.hits / (self.real + self.marked) if self.real else None,
            "depth_error": rms(self.depth_squares, self.hits),
            "coverage": self.covered / self.hits_with_sigma if self.hits_with_sigma else None,
            "marked": self.marked / self.places if self.places else None,
        }


def tally_points(result: DepthMap, x: Array, y: Array, depth: Array) -> Tally:
    """Compare a map with true depths in metres at points, NaN where there is no feature.

    Points on unsurveyed ground are left out.
    """
    soil, surface = result.soil, result.surface.sample(x, y)
    surveyed = np.isfinite(surface)
    x, y, depth, surface = (np.asarray(values, dtype=float)[surveyed] for values in (x, y, depth, surface))
    true_surface, found = np.nan_to_num(depth, nan=soil.level), result.depth.sample(x, y, order=0)
    real, marked = is_feature(depth, soil), is_feature(found, soil)
    hits = real & marked
    error = (found - depth)[hits]
    sigma = np.full(error.shape, np.nan) if result.sigma is None else result.sigma.sample(x[hits], y[hits], order=0)
    counted = (surveyed, real, marked, hits, np.isfinite(sigma), abs(error) <= NINETY_PERCENT * sigma)
    squares = (float(np.square(e).sum()) for e in (surface - true_surface, true_surface - soil.level, error))
    return Tally(*(int(mask.sum()) for mask in counted), *squares)


def tally(result: DepthMap, truth: Grid) -> Tally:
    """Compare a map with a grid of true depths, at the truth's cells."""
    total = Tally()
    rows, columns = truth.shape
    band = max(2**20 // columns, 1)  # bounds the memory
    for first in range(0, rows, band):
        part = truth.window(slice(first, first + band), slice(None))
        total += tally_points(result, *part.centres(), part.values)
    return total


def score(result: DepthMap, truth: Grid) -> Scores:
    """Score a map against true depths in metres, which are NaN or `soil.level` where there is no feature.

    `rms` is of the surface over all surveyed cells, and `rms_of_blank_map` is what marking nothing would score.
    `f1` is the overlap of marked and true features. `depth_error` is the rms on the cells rightly marked, and
    `coverage` the share of those whose truth lies in the 90% interval. `marked` is the share of cells marked.
    A figure with nothing to count is None.
    """
    return tally(result, truth).scores()


def score_all(pairs: Iterable[tuple[DepthMap, Grid]]) -> Scores:
    """Score several maps against their truths as if they were one."""
    return sum((tally(result, truth) for result, truth in pairs), Tally()).scores()
