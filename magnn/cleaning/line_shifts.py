"""Sliding single traverses into line with their neighbours (Eder-Hinterleitner 1993), in fractions of a cell."""

import math

import numpy as np
from scipy import ndimage

from magnn.cleaning.matching import Matches, match_lines, slide, walked_lines
from magnn.cleaning.robust import TINY, t_statistic
from magnn.cleaning.traverses import Step, Traverses
from magnn.survey import Array

_SIGNIFICANT = 3.5  # standard errors
_STEPS = 18  # shifts tried on either side of none
_USUAL_SHIFT = 0.3  # m
_COST_OF_MOVING = 1.0  # in log likelihood: a line stays put unless the readings say otherwise
_NEIGHBOURS = 4  # pairs on either side, which show how the features run
_SAMPLED_CELLS = 120_000


def align_lines(survey: Traverses, forced: bool, reach: float) -> Step:
    """Shift each traverse by up to `reach` metres, if shifts found on half of each line also suit the other half."""
    walked = walked_lines(survey)
    if len(walked) < 5 or survey.values.shape[1] < 16:
        return Step("align", False, "The survey is too small to show shifted lines.", unit="m")
    options = np.linspace(-reach, reach, 2 * _STEPS + 1)
    if not forced and shifting(survey, reach) <= 1:
        return Step("align", False, "No single lines were found out of place.", unit="m")
    shifts = np.zeros((len(walked), len(survey.bands)))
    for number, band in enumerate(survey.bands):
        matches = match_lines(survey.values[walked, band], survey.along, reach)
        for _ in range(2):  # the second time, the features' run is judged from lines already in place
            likelihood = _likelihood(_scores(matches, options, shifts[:, number]), options)
            shifts[:, number] = options[_best_path(likelihood[None], options)[0]]
    moved = abs(shifts[abs(shifts) > TINY])
    if not moved.size:
        return Step("align", False, "No single lines were found out of place.", unit="m")
    slide(survey, walked, np.array([band.start for band in survey.bands]), shifts)
    size = math.sqrt(np.mean(moved**2))
    sentence = f"Shifted {moved.size} traverses into line, by {size:.2f} m rms and {moved.max():.2f} m at most."
    return Step("align", True, sentence, size, "m")


def shifting(survey: Traverses, reach: float) -> float:
    """Return the evidence, from a sample of the lines, that single ones are out of place. Over 1 means that some are."""
    walked, options = walked_lines(survey), np.linspace(-reach, reach, 2 * _STEPS + 1)
    count = max(_SAMPLED_CELLS // survey.values.shape[1], 40)
    walked = walked[max((len(walked) - count) // 2, 0) :][:count]
    gains = [np.zeros(0)]
    for band in survey.bands if len(walked) >= 5 else []:
        scores = _scores(match_lines(survey.values[walked, band], survey.along, reach), options, np.zeros(len(walked)))
        if scores.shape[1] < 2:
            continue
        halves = np.array_split(scores, 2, axis=1)
        paths = _best_path(np.stack([_likelihood(half, options) for half in halves]), options)
        for path, other in zip(paths, halves[::-1], strict=True):
            pairs, lag = np.arange(len(other)), np.diff(path)
            gains.append((other[pairs, :, 2 * _STEPS + lag] - other[pairs, :, 2 * _STEPS - lag]).ravel())
    return t_statistic(np.concatenate(gains)) / math.sqrt(2) / _SIGNIFICANT  # each half is used twice


def _scores(matches: Matches, options: Array, shifts: Array) -> Array:
    """How well each pair of lines, in each window, agrees with the pairs around it at each difference of shifts.

    Matching the lines themselves would shear the map until oblique walls crossed them squarely.
    """
    turn = np.exp(1j * np.outer(np.diff(shifts), matches.wavenumbers)).astype(np.complex64)
    placed = matches.spectra * turn[:, None]
    width = 2 * _NEIGHBOURS + 1
    around = ndimage.uniform_filter1d(placed.view(np.float32), width, axis=0, mode="constant").view(np.complex64)
    around -= placed / width
    return matches.scores(
        matches.spectra * np.conj(around), np.linspace(2 * options[0], 2 * options[-1], 4 * _STEPS + 1)
    )


def _likelihood(scores: Array, options: Array) -> Array:
    """The scores of each pair as log likelihoods, scaled by how well its windows agree."""
    total = scores.sum(1)
    pairs, apart = np.arange(len(total)), max(round(0.4 / (options[1] - options[0])), 1)
    best = total.argmax(1)
    loss = np.stack(
        [scores[pairs, :, best] - scores[pairs, :, (best + side).clip(0, 4 * _STEPS)] for side in (-apart, apart)]
    )
    # A difference of true log likelihoods has a variance of twice its mean.
    likelihood: Array = total * (2 * loss.mean() / (np.mean(loss**2) + TINY))
    return likelihood


def _best_path(likelihood: Array, options: Array) -> Array:
    """The likeliest of the `options` for every line, given (cases, pairs, differences), by dynamic programming."""
    each = np.arange(len(options))
    difference = each[:, None] - each + 2 * _STEPS  # [next line's option, this line's]
    prior = (-abs(options) / _USUAL_SHIFT - _COST_OF_MOVING * (each != _STEPS)).astype(np.float32)
    best, came_from = np.tile(prior, (len(likelihood), 1)), []
    for pair in range(likelihood.shape[1]):
        ways = likelihood[:, pair].take(difference, 1) + best[:, None]
        came_from.append(ways.argmax(2))
        best = ways.max(2) + prior
    path, cases = [best.argmax(1)], np.arange(len(best))
    for origin in reversed(came_from):
        path.append(origin[cases, path[-1]])
    return np.stack(path[::-1], 1)
