"""Matching the levels of survey squares along their shared edges."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from magnn.cleaning.robust import median, spread
from magnn.cleaning.traverses import Step, Traverses, spans
from magnn.survey import Array

_SIGNIFICANT = 5.0  # standard errors, for the plainest of a mosaic's many edges
_LEAST_PAIRS = 6


def match_levels(survey: Traverses, forced: bool) -> Step:
    """Add to each square the constant that best closes the steps at its edges."""
    rows, columns = spans(survey.joins, len(survey.values)), survey.bands
    number = np.arange(len(rows) * len(columns)).reshape(len(rows), len(columns))
    edges = np.concatenate(
        [
            _edges(survey.values, survey.seams, rows, number, survey.along),
            _edges(survey.values.T, survey.joins, columns, number.T, survey.across),
        ]
    )
    edges = edges[np.isfinite(edges).all(1)]
    if not len(edges):
        return Step("level", False, "No edges between squares were found.")
    before, after, step, error = edges.T
    error = np.maximum(error, survey.noise / 20)
    plain = (abs(step) > _SIGNIFICANT * error) & (abs(step) > max(survey.noise / 2, survey.signal() / 5))
    if not (forced or plain.any()):
        return Step("level", False, "The squares meet without steps.")
    offsets = _solve(before.astype(int), after.astype(int), step, error, number.size).reshape(number.shape)
    for row, lines in enumerate(rows):
        for column, samples in enumerate(columns):
            survey.values[lines, samples] -= np.float32(offsets[row, column])
    moved = offsets.ravel()[np.unique(edges[:, :2]).astype(int)]
    size = math.sqrt(np.mean(moved**2))
    return Step(
        "level", True, f"Matched the levels of {len(moved)} squares, which were off by {size:.2f} nT rms.", size
    )


def _edges(values: Array, cuts: tuple[int, ...], rows: list[slice], number: Array, spacing: float) -> Array:
    """For each edge that crosses the rows: the squares before and after it, its step in nT, and that step's error."""
    edges = []
    for column, cut in enumerate(cuts):
        room = min(cut, values.shape[1] - cut)
        reaches = [min(max(round(metres / spacing), least), room) for metres, least in ((1.0, 2), (4.0, 6))]
        near, far = (values[:, cut - reach : cut + reach] @ _step_filter(reach) for reach in reaches)
        for row, lines in enumerate(rows):
            (small, error), (large, wide_error) = _typical(near[lines]), _typical(far[lines])
            # A wall on the edge spoils the near measure and a broad anomaly the far one, each by making it larger.
            if abs(small - large) > 3 * math.hypot(error, wide_error):
                small, error = min(small, large, key=abs), abs(small - large) / 2
            elif wide_error < error:
                small, error = large, wide_error
            edges.append((number[row, column], number[row, column + 1], small, error))
    return np.array(edges).reshape(-1, 4)


def _step_filter(reach: int) -> Array:
    """The weights that fit a step in the middle of 2 * `reach` cells, beside a slope."""
    place = np.arange(2 * reach) - reach + 0.5
    weights: Array = np.linalg.pinv(np.stack([np.ones_like(place), place, place > 0], 1))[2].astype(np.float32)
    return weights


def _typical(steps: Array) -> tuple[float, float]:
    """The median step along an edge, and its standard error."""
    steps = steps[np.isfinite(steps)]
    if len(steps) < _LEAST_PAIRS:
        return math.nan, math.nan
    pairs = (steps[1:] + steps[:-1]) / 2  # heading stripes would split the steps into two crowds
    middle = float(median(pairs))
    return middle, 2 * spread(pairs - middle) / math.sqrt(min(len(steps), 40))  # close readings err together


def _solve(before: Array, after: Array, step: Array, error: Array, count: int) -> Array:
    """The offsets, of zero mean, that explain the steps best."""
    each = np.arange(len(step))
    entries = np.r_[np.ones(len(step)), -np.ones(len(step))], (np.r_[each, each], np.r_[after, before])
    difference = sparse.csr_array(entries, shape=(len(step), count))
    prior = sparse.eye_array(count) / (np.mean(step**2) + np.median(error) ** 2 / 100)
    weighted = difference.T @ sparse.diags_array(error**-2.0)
    offsets: Array = spsolve((weighted @ difference + prior).tocsc(), weighted @ step)
    return offsets
