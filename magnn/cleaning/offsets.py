"""The offset of each traverse in a band: whether there is one, and how large. Destriping and drift both use it."""

import math

import numpy as np
from scipy import fft, ndimage

from magnn.cleaning.robust import (
    MAD_TO_SIGMA,
    TINY,
    block_medians,
    even_step,
    expand_blocks,
    median,
    piece_means,
    running_median,
    spread,
)
from magnn.cleaning.traverses import Traverses, even_spans
from magnn.survey import Array

WIDEST_FEATURE = 7.0  # m: anything broader that runs the whole length of the traverses passes for drift
_LEAST_PIECES = 4
_LEAST_LINES = 5


def band_pieces(survey: Traverses, band: slice) -> tuple[Array, Array]:
    """Return which lines of a band were walked, and their means over each metre or so. None, if too few to judge."""
    pieces = piece_means(survey.values[:, band], min(survey.samples(1.0), max((band.stop - band.start) // 8, 1)))
    walked = np.flatnonzero(np.isfinite(pieces).any(1))
    if len(walked) < _LEAST_LINES or pieces.shape[1] < _LEAST_PIECES:
        walked = walked[:0]
    return walked, pieces[walked]


def proud_of_neighbours(pieces: Array) -> Array:
    """Return how far each inner line stands above the mean of the two beside it."""
    proud: Array = pieces[1:-1] - (pieces[2:] + pieces[:-2]) / 2
    return proud


def stripe_votes(proud: Array, least: float) -> Array:
    """Return 1 for each line that is offset the same way in all four quarters of its length, else 0; NaN if unknown.

    Offsets under `least` nT do not count. By chance one line in eight gets a 1, and a wall adds only its own few.
    """
    quarters = np.stack([median(proud[:, part]) for part in even_spans(proud.shape[1], 4)])
    agreed = (abs(np.sign(quarters).sum(0)) == 4) & (abs(median(quarters, 0)) > least)
    return np.where(np.isfinite(quarters).all(0), agreed, np.nan)


def stripe_evidence(votes: Array) -> float:
    """Return a score that passes 1 when more lines are offset than chance and buried features could explain."""
    count = np.count_nonzero(np.isfinite(votes))
    return float(np.nansum(votes) / (0.3 * count + 1.5 * math.sqrt(count) + TINY))


def least_stripe(survey: Traverses) -> float:
    """Return the offset in nT that is too small to be worth removing."""
    return max(0.15 * survey.noise, 0.05 * survey.signal(), 0.02)


def traverse_offsets(pieces: Array, survey: Traverses) -> Array:
    """Return each line's offset in nT, of zero mean, from its `pieces` (lines, about one a metre)."""
    half = survey.lines(WIDEST_FEATURE, 4)
    heading = _heading_error(pieces)
    pieces = pieces - heading[:, None]
    pieces -= _broad_anomalies(pieces, survey)
    levels, residual = _quiet_levels(pieces, survey)
    slow = running_median(levels, half)
    levels = slow + _without_features(levels - slow, survey)
    offsets: Array = heading + _wiener(levels - levels.mean(), residual)
    return offsets - offsets.mean()


def _heading_error(pieces: Array) -> Array:
    """The part that changes sign from line to line, as it does when the operator turns round."""
    sign = 1 - 2 * (np.arange(len(pieces), dtype=np.float32) % 2)
    swing = np.nan_to_num(median(proud_of_neighbours(pieces))) * sign[1:-1] / 2
    heading: Array = np.pad(running_median(swing, 7), 1, mode="edge") * sign
    return heading


def _broad_anomalies(pieces: Array, survey: Traverses) -> Array:
    """What varies along the lines and is shared by many of them: geology, and a single sensor's wide fields."""
    block = even_step(len(pieces), survey.lines(2 * WIDEST_FEATURE, 6)), even_step(pieces.shape[1], 3)
    coarse = np.nan_to_num(block_medians(pieces - median(pieces)[:, None], block))
    return expand_blocks(coarse, block, pieces.shape)


def _quiet_levels(pieces: Array, survey: Traverses) -> tuple[Array, Array]:
    """Each line's level where the ground is quiet, and what is left of the pieces, faded where it is not."""
    known = np.isfinite(pieces)
    levels = _likeliest_levels(pieces, survey)
    window = survey.lines(0.75) * 2 + 1, 3
    for _ in range(3):
        residual = np.where(known, pieces - levels[:, None], np.float32(0))
        scale = 2.5 * max(spread(residual[known]), survey.noise / 4)
        energy = np.minimum((residual / scale) ** 2, 100)
        weights = known / (1 + np.maximum(ndimage.uniform_filter(energy, window), energy / 2) ** 2)
        levels = levels + (weights * residual).sum(1) / weights.sum(1)
    return levels, weights * residual / weights.mean(1, keepdims=True).clip(0.3)


def _likeliest_levels(pieces: Array, survey: Traverses) -> Array:
    """A first guess at the levels, which holds even where a ditch takes up half a line and its median is a toss-up.

    Each third of a line offers a level. The best leaves little of the line unexplained, and is no large offset.
    """
    pieces = pieces[:, :: max(pieces.shape[1] // 36, 1)] if np.isfinite(pieces).all() else pieces
    count, whole = pieces.shape[1], median(pieces)
    thirds = [median(pieces[:, (np.arange(math.ceil(count / 3)) + k * count // 6) % count]) for k in range(6)]
    offers = np.stack([whole, *(np.where(np.isfinite(third), third, whole) for third in thirds)])
    slow = running_median(whole, survey.lines(WIDEST_FEATURE, 4))
    scale = 2 * max(spread(pieces - whole[:, None]), survey.noise / 4)
    misfit = np.stack([np.nanmean(1 - 1 / (1 + ((pieces - offer[:, None]) / scale) ** 2), 1) for offer in offers])
    cost = 6 * misfit + ((offers - slow) / max(spread(whole - slow), scale / 2)) ** 2 / 2
    chosen = ndimage.uniform_filter1d(cost, 2 * survey.lines(1.5) + 1, axis=1).argmin(0)
    levels: Array = offers[chosen, np.arange(len(pieces))]
    return levels


def _without_features(fast: Array, survey: Traverses) -> Array:
    """Leave out what runs the whole length of several lines, and is far stronger than the stripes around it."""
    usual = MAD_TO_SIGMA * running_median(abs(fast), survey.lines(15.0, 15))
    usual = np.maximum(usual, spread(fast))
    width = survey.lines(0.75, 2)
    feature = np.zeros(len(fast), bool)
    for sign in (1, -1):
        raised = ndimage.binary_opening(sign * fast > 1.5 * usual, np.ones(width))
        feature |= raised & (ndimage.uniform_filter1d(sign * fast, width) > 3.5 * usual)
    feature = ndimage.binary_dilation(feature, iterations=survey.lines(2.0))
    # On close lines a feature is smooth, so the stripes on it can still be told from it.
    rough = fast - ndimage.gaussian_filter1d(fast, 0.25 / survey.across)
    return np.where(feature, rough, fast)


def _wiener(levels: Array, residual: Array) -> Array:
    """Keep the share of the levels, at each wavelength across the lines, that the ground cannot account for.

    Ground looks alike in all directions, so its part in a line's mean is as large as its part in slow waves along
    that line. Those are measured, and owe nothing to stripes.
    """
    count, length = residual.shape
    waves = np.cos(np.pi * np.outer(np.arange(length) + 0.5, [2, 3, 4])) * math.sqrt(2) / length
    ground = (fft.dct(residual @ waves.astype(np.float32), axis=0, norm="ortho") ** 2).mean(1)
    spectrum = fft.dct(levels, norm="ortho")
    edges = np.unique([0, *(count >> octave for octave in range(12) if count >> octave >= 3), count])
    terms = np.diff(edges)
    ground, power = (np.add.reduceat(each, edges[:-1]) / terms for each in (ground, spectrum**2))
    white = max(power[-1] - ground[-1], 0)
    stripes = np.maximum(power - ground * (1 + 6 / np.sqrt(terms)), white)
    kept: Array = fft.idct(spectrum * (stripes / (stripes + ground + TINY)).repeat(terms), norm="ortho")
    return kept.astype(np.float32)
