"""Removing the instrument's drift: along each traverse, and slowly from one line to the next."""

import math

import numpy as np
from scipy import ndimage

from magnn.cleaning.offsets import (
    WIDEST_FEATURE,
    band_pieces,
    least_stripe,
    proud_of_neighbours,
    stripe_evidence,
    stripe_votes,
    traverse_offsets,
)
from magnn.cleaning.robust import median, running_median, spread, stretch
from magnn.cleaning.traverses import Step, Traverses, even_spans
from magnn.survey import Array

_SECTION = 25.0  # m of a traverse, over which drift is taken to be steady


def remove_drift(survey: Traverses, forced: bool) -> Step:
    """Subtract the slope or slow wander of each traverse, and the wander of the level across the lines."""
    least, signal = least_stripe(survey), survey.signal()
    bands = [(band, *band_pieces(survey, band)) for band in survey.bands]
    bands = [(band, walked, pieces) for band, walked, pieces in bands if len(walked) and pieces.shape[1] >= 8]
    if not bands:
        return Step("drift", False, "The survey is too small to show drift.")
    votes = np.concatenate([_slope_votes(pieces, _sections(survey, band, pieces), least) for band, _, pieces in bands])
    sloping = forced or stripe_evidence(votes) > 1
    squares, count, wandering = 0.0, 0, False
    for band, walked, pieces in bands:
        width = band.stop - band.start
        drift = _wander(pieces, survey, 0.0 if forced else signal / 2)[:, None]
        wandering |= bool(drift.any())
        if sloping:
            drift = drift + _slopes(pieces, _sections(survey, band, pieces), width, survey)
        if drift.any():
            survey.values[walked, band] -= drift
        squares, count = squares + float(np.mean(drift**2)) * len(walked) * width, count + len(walked) * width
    if not (sloping or wandering):
        return Step("drift", False, "No drift was found.")
    size = math.sqrt(squares / count)
    where = " and ".join(["along the traverses"] * sloping + ["from line to line"] * wandering)
    return Step("drift", True, f"Removed a drift of {size:.2f} nT rms {where}.", size)


def _sections(survey: Traverses, band: slice, pieces: Array) -> list[slice]:
    wanted = round((band.stop - band.start) * survey.along / _SECTION)
    return even_spans(pieces.shape[1], min(max(wanted, 2), pieces.shape[1] // 4))


def _slope_votes(pieces: Array, sections: list[slice], least: float) -> Array:
    """Whether each section of each line is offset from the rest of that line."""
    proud = proud_of_neighbours(pieces)
    proud -= median(proud)[:, None]
    if len(sections) == 2:  # the halves mirror each other, and are one vote: the first against the second
        half = proud.shape[1] // 2
        return stripe_votes((proud[:, :half] - proud[:, -half:]) / 2, least)
    return np.concatenate([stripe_votes(proud[:, part], least) for part in sections])


def _slopes(pieces: Array, sections: list[slice], width: int, survey: Traverses) -> Array:
    """The drift along each line, straight between the middles of its sections, and of zero mean."""
    pieces = pieces - median(pieces)[:, None]
    offsets = np.full((len(pieces), len(sections)), np.nan, np.float32)
    for number, part in enumerate(sections):
        walked = np.isfinite(pieces[:, part]).mean(1) > 0.5
        if walked.sum() >= 5:
            offsets[walked, number] = traverse_offsets(pieces[walked, part], survey)
    known = np.isfinite(offsets)
    offsets -= np.nansum(offsets, 1, keepdims=True) / known.sum(1, keepdims=True).clip(1).astype(np.float32)
    centres = np.array([(part.start + part.stop) / 2 for part in sections]) * width / pieces.shape[1] - 0.5
    return stretch(np.nan_to_num(offsets), centres, width, axis=1)


def _wander(pieces: Array, survey: Traverses, least: float) -> Array:
    """The slow change of level across the lines that all parts of them share, if over `least` nT rms; else zeros."""
    half, line = survey.lines(WIDEST_FEATURE, 4), np.arange(len(pieces))
    none = np.zeros(len(pieces), np.float32)
    if len(pieces) < 4 * half:
        return none
    slow = []
    for part in even_spans(pieces.shape[1], 4):
        levels = median(pieces[:, part])
        known = np.isfinite(levels)
        if known.mean() > 0.5:
            levels = np.interp(line, line[known], levels[known])
            # A steady slope is the regional trend's, and would bend the ends of a running median.
            levels -= np.polynomial.Polynomial.fit(line, levels, 1)(line)
            slow.append(ndimage.gaussian_filter1d(running_median(levels, half), half / 4, mode="nearest"))
    if len(slow) < 3:
        return none
    shared = np.median(slow, axis=0)
    shared -= shared.mean()
    size = spread(shared)
    return shared.astype(np.float32) if size > max(least, 4 * spread(np.diff(slow, axis=0))) else none
