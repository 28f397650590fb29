"""The trust put in each reading, from 0 to 1."""

import math

import numpy as np

from magnn.errors import require
from magnn.survey.grid import Array, Grid


def checked_weights(grid: Grid, weights: Array | None) -> Array:
    """Return a caller's weights, or else ones, with 0 in the holes. Refuses readings that cannot be fitted."""
    require(not np.isinf(grid.values).any(), "The readings hold infinite values. Mark bad readings as NaN.")
    shape = grid.shape if weights is None else np.shape(weights)
    require(shape == grid.shape, f"Weights of shape {shape} do not fit readings of shape {grid.shape}.")
    checked = np.where(grid.surveyed, 1 if weights is None else weights, 0).astype(np.float32)
    require(((checked >= 0) & (checked <= 1)).all(), "Each reading's weight must be from 0 to 1.")
    require(checked.any(), "The survey has no usable readings. Check it with `magnn info`, or try clean=none.")
    return checked


def weighted_spread(values: Array, weights: Array) -> float:
    """Return the standard deviation of a map, each value counting by its weight. Holes do not count."""
    known = np.isfinite(values)
    return math.sqrt(np.cov(values[known], aweights=weights[known] + 1e-9, ddof=0))
